"""Perform a run's tasks on Dask's local threads or on a cluster, a bounded number at a time."""

import itertools
import queue
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol

import dask.threaded

from ..output.journal import Done
from .plan import Capacity
from .tasks import Tasks, single_threaded_blas

# What `perform` yields: each task's end, and None at least every `POLL_SECONDS`.
Ends = Generator[Done | None, None, None]

POLL_SECONDS = 0.1
_GRAPH_TASKS = 4096


class Executor(Protocol):
    def capacity(self, workers: int | None, memory: float | None) -> Capacity:
        """What there is to work with, within the caller's limits."""

    def perform(self, tasks: Tasks, stage: str, numbers: Iterable[int]) -> Ends:
        """Start the tasks. Closing the generator stops them."""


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


def next_end(ended: queue.SimpleQueue[Any]) -> Any:
    try:
        return ended.get(timeout=POLL_SECONDS)
    except queue.Empty:
        return None


@contextmanager
def executor_for(scheduler: Any) -> Iterator[Executor]:
    """The executor for a scheduler's address or file, a `Client` or a cluster; by default the current one."""
    if scheduler is None and "distributed" in sys.modules:
        try:
            scheduler = sys.modules["distributed"].default_client()
        except ValueError:
            scheduler = None
    if scheduler is None or scheduler == "threads":
        yield LocalThreads()
        return
    from .cluster import Cluster, connected  # dask.distributed takes a second to import.

    with connected(scheduler) as client, Cluster(client) as cluster:
        yield cluster
