"""Run jobs off the main thread, and hand their progress and results back to it."""

import math
import time
import weakref
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import psutil
from numba.core import event
from qtpy.QtCore import QCoreApplication, QObject, QTimer, Signal

import krylov_core as kc
from krylov_core.host import machine_memory

_POLL_MILLISECONDS = 10
_PAUSE_SECONDS = 0.3
_SECONDS_BETWEEN_PICTURES = 0.3
# A shorter job is not worth the time that napari takes to add and remove a layer.
_SECONDS_BEFORE_A_PICTURE = 1.0
# Drawing the evolving image may take this share of a job's time.
_DRAWING_SHARE = 0.05
_COMPILING = "Compiling for this computer. This takes some seconds, and only happens after installing…"
_STAGES = {"searching": "Choosing the settings…", "solving": "Restoring…"}


class TooLarge(ValueError):
    """The chosen part of a layer cannot be worked on in this machine's memory."""


def require_room(needed: float) -> None:
    """Raise `TooLarge` unless that many bytes are free."""
    free = min(psutil.virtual_memory().available, machine_memory())
    if needed > free:
        raise TooLarge(
            f"this needs about {needed / 1e9:,.1f} GB of memory and {free / 1e9:,.1f} GB is free; "
            "work on one plane or a crop, or restore it tile by tile with Batch"
        )


class _Compiler(event.Listener):
    """Knows when numba is compiling a kernel, as it does not for one that is cached on disk."""

    def __init__(self) -> None:
        self._depth = 0
        self._ended = -math.inf

    @property
    def working(self) -> bool:
        # The gaps between one kernel and the next would make the message flicker.
        return self._depth > 0 or time.monotonic() < self._ended + _PAUSE_SECONDS

    def on_start(self, _: event.Event) -> None:
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        self._depth, self._ended = max(self._depth - 1, 0), time.monotonic()


_compiler = _Compiler()
event.register("numba:compile", _compiler)


class Task:
    """A job's link to the main thread. The job overwrites the fields and the main thread polls them."""

    def __init__(self) -> None:
        self.cancelled = False
        self.progress: tuple[float | None, str] = (None, "Working…")
        self.interim: Any = None
        self._next_picture = time.monotonic() + _SECONDS_BEFORE_A_PICTURE

    def report(self, fraction: float | None, text: str) -> bool:
        """Say how far the job is, None meaning unknown, and learn whether it should stop."""
        self.progress = (fraction, text)
        return self.cancelled

    def pause(self) -> bool:
        """Wait a moment before work that the user's next move would waste, and learn whether to stop."""
        deadline = time.monotonic() + _PAUSE_SECONDS
        while not self.cancelled and time.monotonic() < deadline:
            time.sleep(_POLL_MILLISECONDS / 1000)
        return self.cancelled

    def follow(self, progress: kc.Progress) -> bool:
        """A callback for the engine that reports its progress."""
        return self.report(progress.fraction, _STAGES[progress.stage])

    def watch(self, progress: kc.Progress) -> bool:
        """As `follow`, and now and then hands over the evolving image."""
        began = time.monotonic()
        if began >= self._next_picture and (image := progress.image) is not None:
            self.interim = image
            spent = time.monotonic() - began
            self._next_picture = began + max(_SECONDS_BETWEEN_PICTURES, spent / _DRAWING_SHARE)
        return self.follow(progress)


Work = Callable[[Task], Any]
Receiver = Callable[[Any], object]


@dataclass
class _Job:
    task: Task
    future: Future[Any]
    on_result: Receiver
    on_interim: Receiver | None
    shown: Any = None


class Runner(QObject):
    """Runs one job at a time.

    Cancelling abandons the job at once, even where it cannot be interrupted, as in a slow read. It
    stops at its next report, and the following job waits for that. Jobs never touch Qt, so they can
    outlive their widget.
    """

    progressed = Signal(object, str)
    failed = Signal(object)
    busy_changed = Signal(bool)

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self._pool = ThreadPoolExecutor(1, "napari-krylov")
        # At most one job, in a list that `destroyed` can reach once this object is gone.
        self._jobs: list[_Job] = []
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._poll)
        # The collector would empty a lambda or a partial before Qt calls it, which crashes.
        self.destroyed.connect(weakref.finalize(self, _abandon, self._jobs))
        application: Any = QCoreApplication.instance()
        application.aboutToQuit.connect(self.cancel)

    @property
    def busy(self) -> bool:
        return bool(self._jobs)

    def start(self, work: Work, on_result: Receiver, on_interim: Receiver | None = None) -> None:
        """Replace the current job. The receivers are called on the main thread."""
        _abandon(self._jobs)
        task = Task()
        self._jobs.append(_Job(task, self._pool.submit(work, task), on_result, on_interim))
        self._timer.start()
        self.busy_changed.emit(True)

    def cancel(self) -> None:
        """Drop the current job; none of its receivers is called again."""
        if self.busy:
            _abandon(self._jobs)
            self._timer.stop()
            self.busy_changed.emit(False)

    def _poll(self) -> None:
        job = self._jobs[0]
        try:
            if job.future.done():
                self.cancel()
                job.on_result(job.future.result())
                return
            self.progressed.emit(*((None, _COMPILING) if _compiler.working else job.task.progress))
            if job.on_interim and (interim := job.task.interim) is not job.shown:
                job.shown = interim
                job.on_interim(interim)
        except Exception as error:
            self.cancel()
            self.failed.emit(error)


def _abandon(jobs: list[_Job]) -> None:
    for job in jobs:
        job.task.cancelled = True
        job.future.cancel()
    jobs.clear()
