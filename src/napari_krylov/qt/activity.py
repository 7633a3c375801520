"""Mirror a dock's job in napari's own progress display, from which it can be cancelled too."""

from collections.abc import Callable
from typing import Any

from napari.utils import cancelable_progress
from qtpy.QtCore import QObject, QTimer

from ..jobs.worker import Runner

_TICK_MILLISECONDS = 250


class Activity(QObject):
    """napari's bars run the event loop whenever they change, so only this object's own timer touches them."""

    def __init__(self, runner: Runner, title: str, cancel: Callable[[], None]) -> None:
        parent: Any = runner
        super().__init__(parent)
        self.bar: cancelable_progress | None = None
        self._runner, self._title, self._cancel = runner, title, cancel
        self._fraction: float | None = None
        self._updating = False
        self._timer = QTimer(self)
        self._timer.setInterval(_TICK_MILLISECONDS)
        self._timer.timeout.connect(self.update)
        runner.progressed.connect(self._note)
        runner.busy_changed.connect(self._begin)

    def update(self) -> None:
        """Open, move or close the bar, as the job stands."""
        if self._updating:
            return
        self._updating = True
        try:
            if self.bar is not None and self.bar.is_canceled:
                self._cancel()
            elif self._runner.busy:
                if self.bar is None:
                    self.bar = cancelable_progress(
                        total=100, desc=self._title, bar_format="{percentage:.0f}%"
                    )
                if self._fraction is not None:
                    self.bar.update(round(100 * self._fraction) - self.bar.n)
            if not self._runner.busy:
                self._timer.stop()
                bar, self.bar = self.bar, None
                if bar is not None:
                    bar.close()
        finally:
            self._updating = False

    def _note(self, fraction: float | None, text: str) -> None:
        self._fraction = fraction

    def _begin(self, busy: bool) -> None:
        if busy:
            self._fraction = None
            self._timer.start()
