"""Make napari.png, napari_inspect.png and napari_compare.png from a real viewer.

Run ``xvfb-run -a -s "-screen 0 1600x1000x24" python docs/images/napari_screenshot.py``.
"""

import os
import tempfile
from pathlib import Path

import numpy as np
import PIL.Image
from qtpy.QtCore import QEventLoop, QTimer
from scipy import ndimage
from skimage import data

from napari_krylov.__main__ import open_viewer
from napari_krylov.widgets.compare import ComparePanel


def wait(seconds):
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def run(panel, button=None):
    (button or panel.run_button).click()
    while panel.runner.busy:
        wait(0.1)


def save(viewer, name, centre, zoom):
    wait(0.5)
    viewer.scene.camera.center, viewer.scene.camera.zoom = centre, zoom
    wait(0.5)
    picture = PIL.Image.fromarray(viewer.window.screenshot(flash=False)[..., :3])
    picture = picture.quantize(192, PIL.Image.Quantize.MAXCOVERAGE, kmeans=3)
    picture.save(Path(__file__).with_name(name), optimize=True)


def shaken_photograph(folder):
    """A JPEG, blurred in linear light along a hooked path."""
    time, path = np.linspace(0, 1, 400), np.zeros((21, 21))
    np.add.at(
        path, (np.rint(7 + 22 * time - 18 * time**2).astype(int), np.rint(4 + 12 * time).astype(int)), 1
    )
    shake = ndimage.gaussian_filter(path / path.sum(), 0.5)
    light = ndimage.convolve((data.astronaut() / 255) ** 2.2, shake[..., None])
    noisy = 255 * light ** (1 / 2.2) + np.random.default_rng(0).normal(0, 1.5, light.shape)
    name = os.path.join(folder, "astronaut.jpg")
    PIL.Image.fromarray(np.rint(noisy).clip(0, 255).astype(np.uint8)).save(name, quality=95)
    return name


def main(folder):
    viewer = open_viewer([shaken_photograph(folder)])
    viewer.window.resize(1366, 768)
    (restore,) = viewer.window.dock_widgets.values()
    run(restore)
    restore.inspector.curtain.click()
    save(viewer, "napari.png", (170, 225), 2.2)

    viewer.layers.clear()
    viewer.theme = "light"
    for layer in viewer.open_sample("napari-krylov", "stack")[::2]:
        layer.data = layer.data[6:26, 30:102, 30:102]
    viewer.reset_view()
    run(restore)
    restore.inspect_button.click()
    inspector = restore.inspector
    inspector.view.value = "xz"
    inspector.view.activated.emit(1)
    inspector.profile.switch.click()
    restored, y = viewer.layers["vesicles restored"].data, viewer.dims.current_step[1]
    z, x = np.unravel_index(restored[4:-4, y, 8:-8].argmax(), restored[4:-4, y, 8:-8].shape)
    inspector.profile.shapes.add_lines([[[z + 4, y, x + 1], [z + 4, y, x + 15]]])
    run(restore, inspector.points_button)
    save(viewer, "napari_inspect.png", (2.85, 3.55), 90)
    restore.inspect_button.click()

    viewer.layers.clear()
    viewer.theme = "dark"
    viewer.open_sample("napari-krylov", "gaussian")
    compare = restore.open_dock(ComparePanel)
    compare.mode.value, compare.sweep.method.value = "settings", "sb-l2"
    compare.sweep.values.setText("1, 3, 10, 30, 100")
    run(compare)
    save(viewer, "napari_compare.png", (170, 260), 1.5)
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        # napari's default settings, not the user's.
        os.environ["NAPARI_CONFIG"] = os.path.join(folder, "settings.yaml")
        main(folder)
