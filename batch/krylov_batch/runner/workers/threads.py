"""Perform a run's tasks on this machine's threads."""

import queue
import threading
import time
from collections.abc import Iterable

from ..output.journal import Done
from ..planning.plan import Capacity
from .executor import POLL_SECONDS, Ends, next_end
from .tasks import Stop, Tasks, single_threaded_blas

# How long a task that reads or writes is waited for, once it has been asked to stop.
_GRACE_SECONDS = 2.0


class LocalThreads:
    """The solvers release the GIL, so no process or port is needed.

    A pool's threads would be waited for at exit, however long a stalled read took.
    """

    def __init__(self, most: int | None = None) -> None:
        self._most = most

    def capacity(self, workers: int | None, memory: float | None) -> Capacity:
        return Capacity.of_this_machine(workers, memory)

    def perform(self, tasks: Tasks, stage: str, numbers: Iterable[int]) -> Ends:
        ended: queue.SimpleQueue[Done | BaseException | int] = queue.SimpleQueue()
        stop, waiting, turn = Stop(), iter(numbers), threading.Lock()

        def take() -> int | None:
            with turn:
                return None if stop.is_set() else next(waiting, None)

        def work(own: int) -> None:
            try:
                for number in iter(take, None):
                    if done := tasks.perform(stage, number, stop):
                        ended.put(done)
            except BaseException as error:
                ended.put(error)
            ended.put(own)

        running = {
            own: threading.Thread(target=work, args=(own,), name=f"krylov-tile-{own}", daemon=True)
            for own in range(self._most or tasks.plan.workers)
        }
        with single_threaded_blas():
            try:
                for thread in running.values():
                    thread.start()
                while running:
                    if isinstance(end := next_end(ended), BaseException):
                        raise end
                    if isinstance(end, int):
                        running.pop(end).join()
                    else:
                        yield end
            finally:
                stop.set()
                deadline = time.monotonic() + _GRACE_SECONDS
                for thread in running.values():
                    while thread.is_alive() and (time.monotonic() < deadline or thread.ident in stop.solving):
                        thread.join(POLL_SECONDS)
