"""How quickly the napari plugin answers: a calibrated 256² preview, and Cancel.

Run it on an idle machine: ``python benchmarks/preview.py``, under ``xvfb-run -a`` if there is no display.
It exits with 1 if a target is missed.
"""

import statistics
import sys
import time

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer
from skimage import data

import krylov_core as kc

REPEATS = 9


def wait_until(condition):
    while not condition():
        loop = QEventLoop()
        QTimer.singleShot(1, loop.quit)
        loop.exec()


def preview_seconds(viewer, panel, change):
    """From a change of a control until the preview layer holds the new picture."""
    times, layer = [], viewer.layers["image preview"]
    for index in range(REPEATS):
        before, began = layer.data, time.perf_counter()
        change(index)
        wait_until(lambda before=before: layer.data is not before)
        times.append(time.perf_counter() - began)
        wait_until(lambda: not panel.preview.busy)
    return statistics.median(times)


def cancel_seconds(viewer, panel):
    """From a press of Cancel until the worker is free for the next job."""
    panel.method.write({"mu": 5.0, "max_iterations": 1_000_000, "tolerance": 0})
    panel.run_button.click()
    wait_until(lambda: any(layer.name.endswith("restoring") for layer in viewer.layers))
    began = time.perf_counter()
    panel.cancel_button.click()
    panel.start((), lambda task: "", panel.say)
    wait_until(lambda: not panel.runner.busy)
    return time.perf_counter() - began


def main():
    viewer = napari.Viewer()
    panel = viewer.window.add_plugin_dock_widget("napari-krylov", "Restore")[1]
    image = kc.simulate(data.camera()[100:366, 120:386], kc.psf.gaussian(1.5), gaussian=0.02).observed
    viewer.add_image(image, name="image")
    panel.preview.switch.click()
    wait_until(lambda: not panel.preview.busy)
    viewer.reset_view()
    wait_until(lambda: not panel.preview.busy)
    assert viewer.layers["image preview"].data.shape == (256, 256)
    slider, width = panel.method.smoothness.slider, panel.psf.boxes["gaussian"][0]
    rows = [
        ("preview, new smoothness", preview_seconds(viewer, panel, lambda at: slider.setValue(at + 1)), 0.2),
        ("preview, new PSF", preview_seconds(viewer, panel, lambda at: width.setValue(1.1 + at / 10)), 0.2),
    ]
    viewer.add_image(np.tile(image, (8, 8)), name="large")
    rows.append(("cancel, 2048²", cancel_seconds(viewer, panel), 1.0))
    viewer.close()
    for name, seconds, target in rows:
        print(f"{name:<26}{seconds:6.3f} s   target {target} s")
    return int(any(seconds > target for _, seconds, target in rows))


if __name__ == "__main__":
    sys.exit(main())
