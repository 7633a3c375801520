"""The one loop over a solver's iterates: stopping, history, progress and cancelling."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from ..base import parallel
from ..base.arrays import Array, distance, norm
from ..base.checkpoint import watched
from ..base.options import Options
from ..model.flags import Flag
from .problem import Step, Steps

Item = TypeVar("Item")
Value = TypeVar("Value")

# An iterate this many times larger than the first has left the data behind.
_RUNAWAY = 1e8
_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Progress:
    """What a callback is told. The callback cancels by returning True or raising StopIteration.

    `stage` is ``searching`` while parameters are chosen, then ``solving``. `fraction` estimates
    the part of the whole call that is done, and never falls.
    """

    stage: str
    fraction: float
    iteration: int = 0
    mu: float | None = None
    _render: Callable[[], Array] | None = field(default=None, repr=False)

    @property
    def image(self) -> Array | None:
        """The whole image as it stands, in the input's shape and units; None while searching."""
        return None if self._render is None else self._render()


Callback = Callable[[Progress], object]


class Cancelled(Exception):
    """Unwinds a search after the callback has asked to stop."""


class Monitor:
    """A call's link to its user. The callback runs on the calling thread alone."""

    def __init__(self, callback: Callback | None = None) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of one argument, not {callback!r}")
        self.cancelled = False
        self.warnings: list[Flag] = []
        self.render: Callable[[Array], Array] = np.copy
        self._callback = callback
        self._owner = threading.get_ident()
        self._span = (0.0, 1.0)
        self._fraction = self._spent = 0.0

    def warn(self, flag: Flag) -> None:
        """Note a reason not to trust the result."""
        if flag not in self.warnings:
            self.warnings.append(flag)

    def spend(self, share: float) -> None:
        """Say that this share of the call is over. Later spans divide the rest."""
        self._spent = share

    def enter(self, start: float, stop: float) -> None:
        """Say which part of the call the next reports cover."""
        rest = 1 - self._spent
        self._span = (self._spent + rest * start, min(self._spent + rest * stop, 1.0))

    def searching(self, done: float = 0.0) -> None:
        """Report that a search is the fraction `done` along, and raise `Cancelled` if it should stop."""
        self._report("searching", done)
        if self.cancelled:
            raise Cancelled

    def solving(self, iteration: int, done: float, step: Step) -> None:
        """Report an iterate of the final solve."""
        render = self.render
        self._report("solving", done, iteration, step.mu, lambda: render(step.x))

    def map(self, job: Callable[[Item], Value], items: Sequence[Item], at_once: int = 0) -> list[Value]:
        """Run a search's independent jobs, one thread each and at most `at_once`, reporting as they end."""

        def single_threaded(item: Item) -> Value:
            with parallel.limit(1):
                return job(item)

        threads = parallel.allowed_threads()
        with ThreadPoolExecutor(min(at_once or threads, threads), "krylov-search") as pool:
            futures = [pool.submit(single_threaded, item) for item in items]
            try:
                while True:
                    ended, pending = wait(futures, _POLL_SECONDS, FIRST_EXCEPTION)
                    for future in ended:
                        future.result()
                    self.searching(len(ended) / len(futures))
                    if not pending:
                        return [future.result() for future in futures]
            except BaseException:
                self.cancelled = True
                pool.shutdown(cancel_futures=True)
                raise

    def _report(
        self,
        stage: str,
        done: float,
        iteration: int = 0,
        mu: float | None = None,
        render: Callable[[], Array] | None = None,
    ) -> None:
        if self._callback is None or self.cancelled or threading.get_ident() != self._owner:
            return
        start, stop = self._span
        self._fraction = max(self._fraction, start + (stop - start) * done)
        try:
            answer = self._callback(Progress(stage, self._fraction, iteration, mu, render))
        except StopIteration:
            answer = True
        self.cancelled = answer is True or answer is np.True_


@dataclass(frozen=True)
class Record:
    """One iteration: the relative `change` of the image, and `seconds` since the solver began.

    `residual` is ‖Ax − f‖. It and `objective` are in grey levels from 0 to 255, and are None where
    the method does not compute them.
    """

    iteration: int
    seconds: float
    change: float
    residual: float | None
    objective: float | None
    mu: float | None


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. `step` is the last sound iterate, or None if there was none."""

    step: Step | None
    stop_reason: str
    history: tuple[Record, ...]


def drive(steps: Steps, options: Options, monitor: Monitor, *, trial: bool = False) -> Outcome:
    """Run a solver until it should stop.

    A `trial` is one solve of a search: it shows no iterates, and raises `Cancelled` when cancelled.
    """
    history: list[Record] = []
    last: Step | None = None
    first_size = last_size = 0.0
    began = time.perf_counter()

    def still_working() -> None:
        if trial or last is None:
            monitor.searching()
        else:
            monitor.solving(len(history), len(history) / options.max_iterations, last)
        if monitor.cancelled:
            raise Cancelled

    with closing(steps), np.errstate(all="ignore"):
        for iteration in range(1, options.max_iterations + 1):
            try:
                with watched(still_working):
                    step = next(steps)
            except StopIteration as stop:
                return Outcome(last, stop.value, tuple(history))
            except Cancelled:
                if trial:
                    raise
                return Outcome(last, "cancelled", tuple(history))
            size = norm(step.x)
            first_size = first_size or size
            if not math.isfinite(size) or size > _RUNAWAY * first_size:
                return Outcome(last, "diverged", tuple(history))
            change = _change(step, last, last_size)
            last, last_size = step, size
            seconds = time.perf_counter() - began
            history.append(Record(iteration, seconds, change, step.residual, step.objective, step.mu))
            converged = change < options.tolerance if step.converged is None else step.converged
            if trial:
                monitor.searching()
            else:
                monitor.solving(iteration, 1.0 if converged else iteration / options.max_iterations, step)
            if monitor.cancelled or converged:
                return Outcome(last, "cancelled" if monitor.cancelled else "converged", tuple(history))
    return Outcome(last, "max_iterations", tuple(history))


def _change(step: Step, last: Step | None, last_size: float) -> float:
    if step.change is not None:
        return step.change
    if last is None:
        return math.inf
    moved = distance(step.x, last.x)
    return moved / last_size if last_size else (math.inf if moved else 0.0)
