"""The frame of every dock: scrolling controls above a fixed Run button, progress bar and status line."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import napari
from napari.layers import Layer
from napari.utils import notifications
from qtpy.QtCore import QEvent, QSize, Qt, QTimer, Signal
from qtpy.QtWidgets import (
    QCheckBox,
    QDockWidget,
    QFrame,
    QMainWindow,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from .. import DISPLAY_NAME, PLUGIN
from ..jobs.worker import Receiver, Runner, Work
from ..messages import explain, plain, sentence, without_flags
from ..napari_internals import guard_removals, unwrapped
from .activity import Activity
from .basics import Section, Status, button, column, escaped, fill, paragraph, row, warning

_WIDTH = 340
_STOPPED = "Stopped, because the image was removed."

Kind = TypeVar("Kind", bound="Panel")


class Panel(QWidget):
    """A dock that runs one job at a time. Subclasses call `lay_out` and define `run`."""

    closed = Signal()
    title = ""  # As in the manifest.
    cancelled = "Cancelled."

    def __init__(self, napari_viewer: napari.Viewer, action: str = "Run") -> None:
        super().__init__()
        self.viewer = unwrapped(napari_viewer)
        guard_removals(self.viewer)
        self.status, self.details = Status(), Status(most_lines=6)
        self.details_section = Section("Details", self.details)
        self.details_section.hide()
        self.run_button = self.button(action, self.run)
        self.run_button.setStyleSheet("QPushButton { font-weight: bold; padding: 6px; }")
        self.cancel_button = button("Cancel", self.cancel)
        self.cancel_button.setStyleSheet("QPushButton { padding: 6px 14px; }")
        self.progress = QProgressBar()
        self._running = row(self.progress, self.cancel_button)
        self._running.hide()
        self._sources: Sequence[Layer] = ()
        self.runner = Runner(self)
        self.runner.progressed.connect(self._show_progress)
        self.runner.busy_changed.connect(self._show_busy)
        self.runner.failed.connect(self.fail)
        self.activity = Activity(self.runner, self.title, self.cancel)
        self.closed.connect(self.activity.update)
        self.viewer.layers.events.removed.connect(self._layer_removed)

    def lay_out(self, *controls: QWidget, footer: tuple[QWidget, ...] = ()) -> None:
        """Fill the dock. What is in the `footer` stays in view, as the Run button does."""
        body = QWidget()
        layout = QVBoxLayout(body)
        fill(layout, *controls)
        layout.setContentsMargins(0, 0, 4, 0)
        layout.addStretch()
        self.scroll_area = QScrollArea()
        self.scroll_area.setWidget(body)
        self.scroll_area.setWidgetResizable(True)
        self.scroll_area.setFrameShape(QFrame.Shape.NoFrame)
        self.scroll_area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        outer = QVBoxLayout(self)
        fill(
            outer,
            self.scroll_area,
            column(self.status, self.details_section, *footer, self.run_button, self._running),
        )
        outer.setContentsMargins(8, 6, 6, 6)
        outer.setStretch(0, 1)
        self.setMinimumWidth(_WIDTH)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def run(self) -> None:
        """Do what the Run button says."""
        raise NotImplementedError

    def button(self, text: str, action: Callable[[], object], tooltip: str = "") -> QPushButton:
        """A button whose errors are reported as a job's are."""

        def attempt() -> None:
            try:
                action()
            except Exception as error:
                self.fail(error)

        return button(text, attempt, tooltip)

    def start(
        self, sources: Sequence[Layer], work: Work, on_result: Receiver, on_interim: Receiver | None = None
    ) -> None:
        """Run `work` in the background, for as long as its `sources` stay in the viewer."""
        self._sources = sources
        self.runner.start(work, on_result, on_interim)

    def cancel(self) -> None:
        """Stop the job and leave the layers as they were before it."""
        if self.runner.busy:
            self.runner.cancel()
            self.say(self.cancelled)

    def say(self, text: str, warnings: Sequence[str] = (), details: str = "") -> None:
        """Set the status line, and what its fold holds. Warnings are notified too."""
        sentences = [sentence(warning) for warning in warnings]
        self.status.write("".join([paragraph(escaped(text))] * bool(text) + [*map(warning, sentences)]))
        self.details.setText(without_flags(details))
        self.details_section.setVisible(bool(details))
        # napari draws one notification over another.
        if sentences:
            notifications.show_warning(plain("\n".join(sentences)))

    def drop_status(self) -> None:
        """What was said of one image must not stand under the name of another."""
        if not self.runner.busy and self.status.text() != _STOPPED:
            self.say("")

    def fail(self, error: Exception) -> None:
        """Report an error. The library's own name their remedy; others keep their traceback."""
        message = explain(error)
        self.say("")
        self.status.write(warning(message, "failed"))
        if isinstance(error, ValueError | TypeError | OSError | MemoryError):
            notifications.show_error(plain(message))
        else:
            notifications.notification_manager.receive_error(type(error), error, error.__traceback__)

    def open_dock(self, kind: type[Kind]) -> Kind:
        """Bring another of the plugin's docks to the front."""
        window = self.viewer.window
        panel = next((each for each in window.dock_widgets.values() if isinstance(each, kind)), None)
        if panel is None:
            # The menus and `add_plugin_dock_widget` each know a dock by a name of their own. It gets
            # the kind that this dock has, so that whatever opened this one finds that one too.
            by_program = window.dock_widgets.get(f"{self.title} ({PLUGIN})") is self
            panel = kind(self.viewer)
            window.add_dock_widget(panel, name=f"{kind.title} ({PLUGIN if by_program else DISPLAY_NAME})")
        if (dock := panel.parentWidget()) is not None:
            dock.show()
            dock.raise_()
        return panel

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, 640)

    def event(self, event: QEvent | None) -> bool:
        # napari closes a dock by taking the widget out of it, and sends no close event.
        if event is not None and event.type() == QEvent.Type.ParentChange:
            if self.parent() is None:
                self.cancel()
                self.closed.emit()
            else:
                timer = QTimer(self)
                timer.setSingleShot(True)
                timer.timeout.connect(self._join_other_panels)
                timer.start()
        return super().event(event)

    def _join_other_panels(self) -> None:
        """Become a tab beside the plugin's other docks: stacked, none would fit on a laptop."""
        dock, window = self.parent(), self.window()
        if not isinstance(dock, QDockWidget) or not isinstance(window, QMainWindow):
            return
        for other in window.findChildren(QDockWidget):
            beside = other is not dock and window.dockWidgetArea(other) == window.dockWidgetArea(dock)
            if beside and isinstance(other.widget(), Panel) and other.isVisible() and not other.isFloating():
                window.tabifyDockWidget(other, dock)
                dock.raise_()
                return

    def _show_busy(self, busy: bool) -> None:
        going, coming = (self.run_button, self._running) if busy else (self._running, self.run_button)
        coming.show()
        # Left to Qt, the keyboard would pass to the next control, where a shortcut changes a value.
        if going.isAncestorOf(self.focusWidget()):
            (self.cancel_button if busy else self.run_button).setFocus()
        going.hide()
        if busy:
            self.say("Working…")
            self._show_progress(None, "Working…")
        else:
            self._sources = ()

    def _show_progress(self, fraction: float | None, text: str) -> None:
        self.progress.setMaximum(0 if fraction is None else 100)
        self.progress.setValue(round(100 * (fraction or 0)))
        self.status.setText(text)

    def _layer_removed(self, event: Any) -> None:
        if event.value in self._sources:
            self.runner.cancel()
            self.say(_STOPPED)


def keep_box() -> QCheckBox:
    """The choice between updating a dock's layers and adding more."""
    box = QCheckBox("Keep earlier results")
    box.setToolTip("Add new layers on each run, instead of updating those of the last run.")
    return box
