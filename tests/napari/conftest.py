"""A real viewer for the plugin's tests. Qt is imported by the fixtures, not during collection."""

import gc
import os
import sys
import warnings

import pytest
from viewer_driving import menu_entry, spin

from krylov_core import RestorationWarning


@pytest.fixture(scope="session")
def display(tmp_path_factory):
    problem = None
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        problem = "there is no display; run `xvfb-run -a python -m pytest`"
    else:
        # The user's own window size and preferences are neither read nor overwritten.
        os.environ["NAPARI_CONFIG"] = str(tmp_path_factory.mktemp("napari") / "settings.yaml")
        try:
            import napari.qt  # noqa: F401
        except ImportError as error:
            problem = f"napari cannot start ({error}); install the 'napari' extra and Qt's libraries"
    if problem:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(problem)


@pytest.fixture(scope="session")
def shared_viewer(display):
    import napari

    viewer = napari.Viewer(show_welcome_screen=False)
    viewer.window.resize(1366, 768)
    # It grows by a pixel when it first shows progress, and the canvas would shrink between two screenshots.
    viewer.window.main_menu.window().statusBar().setFixedHeight(24)
    yield viewer
    gc.unfreeze()
    viewer.close()
    spin()


@pytest.fixture
def notified(display, monkeypatch):
    """The notifications that napari is asked to show."""
    from napari.utils.notifications import notification_manager

    records = []
    monkeypatch.setattr(notification_manager, "dispatch", records.append)
    return records


@pytest.fixture
def viewer(shared_viewer, notified, monkeypatch):
    """The viewer, empty. An exception in a Qt slot, or an error that the test left unread, fails the test."""
    # Runs are cut short here to save time, and the library says so.
    warnings.simplefilter("ignore", RestorationWarning)
    # napari collects garbage whenever a layer goes, and need not search the libraries' objects each time.
    gc.collect()
    gc.freeze()
    escaped = []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: escaped.append(error))
    # Painting in software is a third of a test's time, so it is left to the tests that ask for `painted`.
    shared_viewer.window.main_menu.window().setUpdatesEnabled(False)
    yield shared_viewer
    for panel in list(shared_viewer.window.dock_widgets.values()):
        shared_viewer.window.remove_dock_widget(panel)
    shared_viewer.dims.ndisplay = 2
    shared_viewer.canvas.grid.enabled = False
    shared_viewer.layers.clear()
    spin()
    if escaped:
        raise escaped[0]
    assert not [record.message for record in notified if record.severity == "error"]


@pytest.fixture
def painted(viewer):
    """The window is drawn, as for a test that looks at it or uses the mouse."""
    viewer.window.main_menu.window().setUpdatesEnabled(True)


@pytest.fixture
def dock(viewer):
    """Opens one of the plugin's docks from the Plugins menu. A Gaussian blur saves the time of a search."""

    def opened(name, blur="gaussian"):
        title = f"{name} (Krylov)"
        if title not in viewer.window.dock_widgets:
            menu_entry(viewer.window.plugins_menu, title).trigger()
            picker = getattr(viewer.window.dock_widgets[title], "psf", None)
            if picker and blur and picker.kind.value == "find":
                picker.kind.value = blur
        spin(0.02)
        viewer.reset_view()
        return viewer.window.dock_widgets[title]

    return opened


@pytest.fixture
def dialog(display, monkeypatch):
    """Answers the next file dialog with a path, or else with the one that it suggests."""
    from qtpy.QtWidgets import QFileDialog

    def answer(path=None):
        for name in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, name, lambda _, title, start, *more: (str(path or start), ""))

    return answer
