"""Press buttons and wait, as a user does."""

import threading
import time

import numpy as np
from skimage import data

import krylov_core as kc

# Only a hang reaches this, even while kernels compile on a busy machine.
PATIENCE = 300
PSF = kc.psf.gaussian(1.5)


def spin(seconds=0.0):
    """Run the event loop, deferred deletions included."""
    from qtpy.QtCore import QEventLoop, QTimer

    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        spin(0.01)


def run(panel):
    """Press the dock's main button and wait for the end."""
    press(panel, panel.run_button)


def press(panel, button):
    assert button.isVisible()
    button.click()
    settle(panel)


def settle(panel):
    wait_until(lambda: not panel.runner.busy)


def choose(box, value):
    """Pick an entry of a drop-down list with the mouse."""
    box.value = value
    box.activated.emit(box.currentIndex())


def menu_entry(menu, text):
    """The action with that text, in a menu or in its submenus."""
    for action in menu.actions():
        if found := (action if action.text() == text else action.menu() and menu_entry(action.menu(), text)):
            return found
    return None


def complaint(notified):
    """The one error that was notified, which is then no longer pending."""
    (error,) = (record for record in notified if record.severity == "error")
    notified.remove(error)
    return error.message


def names(viewer):
    return [layer.name for layer in viewer.layers]


def shown(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


def canvas_pixels(viewer):
    """What the canvas shows, as RGB."""
    spin(0.05)
    return viewer.screenshot(flash=False)[..., :3].astype(float)


def clipboard():
    from qtpy.QtWidgets import QApplication

    return QApplication.clipboard().text()


def scene(shape=(56, 64)):
    """Part of a photograph; each further plane is a shifted part."""
    planes = [
        data.camera()[100 + 3 * index :, 200:][: shape[-2], : shape[-1]]
        for index in range(int(np.prod(shape[:-2])))
    ]
    return np.reshape(planes, shape)


def degraded(shape=(56, 64), **noise):
    return kc.simulate(scene(shape), PSF, boundary="reflexive", **(noise or {"gaussian": 0.02})).observed


class Gated:
    """A lazy array whose reads off the main thread wait until `opened` is set, as on a slow disk."""

    def __init__(self, array):
        self._array = array
        self.shape, self.dtype, self.ndim, self.size = array.shape, array.dtype, array.ndim, array.size
        self.reached, self.opened = threading.Event(), threading.Event()

    def __getitem__(self, index):
        if threading.current_thread().name.startswith("napari-krylov"):
            self.reached.set()
            assert self.opened.wait(PATIENCE)
        return self._array[index]


class _Endless:
    """A lazy square of noise that refuses to be read in bulk."""

    dtype, ndim = np.dtype("uint8"), 2

    def __init__(self, side):
        self.shape, self.size = (side, side), side**2

    def __getitem__(self, index):
        part = np.broadcast_to(0, self.shape)[index]
        assert part.size < 2**23, "too much of a huge layer was read"
        return np.random.default_rng(0).integers(90, 110, part.shape, self.dtype)

    def __array__(self, dtype=None, copy=None):
        return self[:, :]


def huge_pyramid():
    """A multiscale image of a million pixels a side."""
    return [_Endless(2**power) for power in range(20, 7, -1)]
