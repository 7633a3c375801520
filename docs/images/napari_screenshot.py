"""Make napari.png: a real viewer after one press of Run, with the sample beside its restoration.

Run ``xvfb-run -a -s "-screen 0 1600x1000x24" python docs/images/napari_screenshot.py``.
"""

import os
import tempfile
from pathlib import Path

import PIL.Image
from qtpy.QtCore import QEventLoop, QTimer

from napari_krylov.__main__ import open_viewer


def wait(seconds):
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def screenshot():
    viewer = open_viewer(sample="salt-and-pepper")
    viewer.window.resize(1366, 768)
    (panel,) = viewer.window.dock_widgets.values()
    panel.run_button.click()
    while panel.runner.busy:
        wait(0.1)
    viewer.layers["astronaut"].visible = False
    for role in ("noisy", "restored"):
        viewer.layers[f"astronaut {role}"].name_overlay.visible = True
    viewer.canvas.grid.enabled, viewer.canvas.grid.shape = True, (1, 2)
    wait(0.5)
    viewer.scene.camera.center, viewer.scene.camera.zoom = (200, 220), 1.8
    wait(0.5)
    pixels = viewer.window.screenshot(flash=False)
    viewer.close()
    return PIL.Image.fromarray(pixels[..., :3])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        # napari's default settings, not the user's.
        os.environ["NAPARI_CONFIG"] = os.path.join(folder, "settings.yaml")
        picture = screenshot().quantize(96, PIL.Image.Quantize.MAXCOVERAGE, kmeans=3)
    picture.save(Path(__file__).with_name("napari.png"), optimize=True)
