"""Perform a run's tasks on Dask's local threads, a bounded number at a time."""

import itertools
import queue
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask.threaded

from ..output.journal import Done
from ..planning.plan import Capacity
from .executor import Ends, next_end
from .tasks import Tasks, single_threaded_blas

_GRAPH_TASKS = 4096


class LocalThreads:
    """Dask's threaded scheduler. The solvers release the GIL, so no process or port is needed."""

    def capacity(self, workers: int | None, memory: float | None) -> Capacity:
        return Capacity.of_this_machine(workers, memory)

    def perform(self, tasks: Tasks, stage: str, numbers: Iterable[int]) -> Ends:
        ended: queue.SimpleQueue[Done | None] = queue.SimpleQueue()
        stop = threading.Event()

        def task(batch: deque[int]) -> None:
            # Dask starts independent tasks in any order, and storage is quickest in its own.
            if done := tasks.perform(stage, batch.popleft(), stop):
                ended.put(done)

        def schedule(waiting: Iterator[int]) -> None:
            with ThreadPoolExecutor(tasks.plan.workers, "krylov-tile") as pool:
                while not stop.is_set() and (batch := deque(itertools.islice(waiting, _GRAPH_TASKS))):
                    graph = {(stage, number): (partial(task, batch),) for number in batch}
                    dask.threaded.get(graph, list(graph), pool=pool, callbacks=())

        # Dask's scheduler blocks, and this thread must stay free to report and to cancel.
        with single_threaded_blas(), ThreadPoolExecutor(1, "krylov-dask") as scheduler:
            scheduling = scheduler.submit(schedule, iter(numbers))
            scheduling.add_done_callback(lambda _: ended.put(None))
            try:
                while not (scheduling.done() and ended.empty()):
                    yield next_end(ended)
                scheduling.result()
            finally:
                stop.set()
