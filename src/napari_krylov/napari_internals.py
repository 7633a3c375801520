"""All that the plugin needs of napari beyond its public interface. pyproject.toml bounds its version."""

import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

import napari
from napari.utils.task_status import Status
from qtpy.QtOpenGLWidgets import QOpenGLWidget

_guarded: weakref.WeakSet[napari.Viewer] = weakref.WeakSet()


def unwrapped(viewer: napari.Viewer) -> napari.Viewer:
    """The viewer behind the proxy that a dock is given, which wraps each layer anew and so hides identity."""
    return getattr(viewer, "__wrapped__", viewer)


def canvas_of(viewer: napari.Viewer) -> QOpenGLWidget | None:
    qt_viewer = getattr(viewer.window, "_qt_viewer", None)
    return None if qt_viewer is None else qt_viewer.findChild(QOpenGLWidget)


def close_button_of(dock: Any) -> Any:
    return getattr(getattr(dock, "title", None), "close_button", None)


def hold_window(viewer: napari.Viewer, provider: str, reason: str) -> Callable[[], object]:
    """Have napari ask before its window closes, until the function that is returned is called."""
    task = viewer.window._register_task_status(provider, Status.BUSY, reason)
    return partial(viewer.window._update_task_status, task, Status.COMPLETED)


def guard_removals(viewer: napari.Viewer) -> None:
    """From now on, make the canvas's context current before any layer goes.

    napari 0.9 frees a layer's OpenGL objects in whichever context is current, and after a repaint that
    is the window's. The canvas then draws from freed memory, and crashes.
    """
    if viewer not in _guarded and (canvas := canvas_of(viewer)):
        _guarded.add(viewer)
        viewer.layers.events.removing.connect(partial(_make_current, weakref.ref(canvas)))


def _make_current(reference: weakref.ref[QOpenGLWidget], event: Any) -> None:
    if (canvas := reference()) is not None:
        canvas.makeCurrent()
