"""Keep napari from crashing when one layer takes the place of another.

On removing a layer, napari 0.9 frees its OpenGL objects in whichever context is current, and after a
repaint that is the window's, not the canvas's. The canvas then draws from freed memory.
"""

import weakref
from functools import partial
from typing import Any

import napari
from qtpy.QtOpenGLWidgets import QOpenGLWidget

_guarded: weakref.WeakSet[napari.Viewer] = weakref.WeakSet()


def guard_removals(viewer: napari.Viewer) -> None:
    """From now on, make the canvas's context current before any layer goes."""
    qt_viewer = getattr(viewer.window, "_qt_viewer", None)
    if viewer not in _guarded and qt_viewer is not None and (canvas := qt_viewer.findChild(QOpenGLWidget)):
        _guarded.add(viewer)
        viewer.layers.events.removing.connect(partial(_make_current, weakref.ref(canvas)))


def _make_current(reference: weakref.ref[QOpenGLWidget], event: Any) -> None:
    if (canvas := reference()) is not None:
        canvas.makeCurrent()
