"""All that the plugin needs of napari beyond its public interface. pyproject.toml bounds its version."""

import weakref
from functools import partial
from typing import Any

import napari
from qtpy.QtOpenGLWidgets import QOpenGLWidget

_guarded: weakref.WeakSet[napari.Viewer] = weakref.WeakSet()


def unwrapped(viewer: napari.Viewer) -> napari.Viewer:
    """The viewer behind the proxy that a dock is given, which wraps each layer anew and so hides identity."""
    return getattr(viewer, "__wrapped__", viewer)


def guard_removals(viewer: napari.Viewer) -> None:
    """From now on, make the canvas's context current before any layer goes.

    napari 0.9 frees a layer's OpenGL objects in whichever context is current, and after a repaint that
    is the window's. The canvas then draws from freed memory, and crashes.
    """
    qt_viewer = getattr(viewer.window, "_qt_viewer", None)
    if viewer not in _guarded and qt_viewer is not None and (canvas := qt_viewer.findChild(QOpenGLWidget)):
        _guarded.add(viewer)
        viewer.layers.events.removing.connect(partial(_make_current, weakref.ref(canvas)))


def _make_current(reference: weakref.ref[QOpenGLWidget], event: Any) -> None:
    if (canvas := reference()) is not None:
        canvas.makeCurrent()
