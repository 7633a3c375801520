"""What a run asks of whatever performs its tasks."""

import queue
from collections.abc import Generator, Iterable
from typing import Any, Protocol

from ..output.journal import Done
from ..planning.plan import Capacity
from .tasks import Tasks

# What `perform` yields: each task's end, and None at least every `POLL_SECONDS`.
Ends = Generator[Done | None, None, None]

POLL_SECONDS = 0.1


class Executor(Protocol):
    def capacity(self, workers: int | None, memory: float | None) -> Capacity:
        """What there is to work with, within the caller's limits."""

    def perform(self, tasks: Tasks, stage: str, numbers: Iterable[int]) -> Ends:
        """Start the tasks. Closing the generator stops them."""


def next_end(ended: queue.SimpleQueue[Any]) -> Any:
    try:
        return ended.get(timeout=POLL_SECONDS)
    except queue.Empty:
        return None
