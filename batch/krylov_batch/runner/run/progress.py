"""Turn the ends of tasks into reports to the caller, and the caller's answer into a cancel."""

import time

import numpy as np

from .report import BatchCallback, BatchProgress

# The part of a whole run that each stage covers.
_SPANS = {
    "checking": (0.0, 0.01),
    "calibrating": (0.01, 0.03),
    "restoring": (0.03, 0.94),
    "blending": (0.94, 0.96),
    "pyramid": (0.96, 1.0),
}


class Stopped(Exception):
    """The callback has asked to stop. Unlike the engine's own signal, it passes through a search."""


class Watch:
    """A run's link to its caller. Any report raises `Stopped` if the callback asks to stop."""

    def __init__(self, callback: BatchCallback | None) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of one argument, not {callback!r}")
        self._callback = callback
        self._fraction = 0.0

    def share(self, index: int, count: int) -> "Watch":
        """A watch for one of `count` runs in a row, whose files are counted in place of its tasks."""

        def pass_on(progress: BatchProgress) -> None:
            done = (index + progress.fraction) / count
            left = (time.monotonic() - self._shared) * (1 / done - 1) if index else None
            self._fraction = max(self._fraction, done)
            self._report(BatchProgress(progress.stage, self._fraction, index, count, left))

        if index == 0:
            self._shared = time.monotonic()
        return Watch(pass_on)

    def estimating(self, part: float) -> None:
        """Finding the blur is the first half of calibrating."""
        self._tell("calibrating", part / 2)

    def calibrating(self, part: float = 0.0) -> None:
        self._tell("calibrating", part)

    def waiting(self) -> None:
        """Give the caller a chance to cancel, between a stage's tasks and the next stage."""
        self.advance(0)

    def begin(self, stage: str, done: int, total: int) -> None:
        """Start counting a stage's tasks, of which an earlier run has `done` some."""
        self._stage, self._done, self._total = stage, done, total
        self._began = self._latest = time.monotonic()
        self._inherited = done
        self.advance(0)

    def advance(self, ended: int) -> None:
        self._done += ended
        if ended:
            self._latest = time.monotonic()
        seconds_left = None
        if self._done > self._inherited:
            start, stop = _SPANS[self._stage]
            pace = (self._latest - self._began) / (self._done - self._inherited)
            afterwards = self._total * (1 - stop) / (stop - start) if self._stage == "restoring" else 0
            waited = min(time.monotonic() - self._latest, pace)
            seconds_left = max(pace * (self._total - self._done + afterwards) - waited, 0.0)
        self._tell(self._stage, self._done / max(self._total, 1), self._done, self._total, seconds_left)

    def _tell(
        self, stage: str, part: float, done: int = 0, total: int = 0, left: float | None = None
    ) -> None:
        start, stop = _SPANS[stage]
        self._fraction = max(self._fraction, start + (stop - start) * part)
        self._report(BatchProgress(stage, self._fraction, done, total, left))

    def _report(self, progress: BatchProgress) -> None:
        if self._callback is None:
            return
        try:
            answer = self._callback(progress)
        except StopIteration:
            answer = True
        if answer is True or answer is np.True_:
            raise Stopped
