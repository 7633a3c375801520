"""Perform tasks through dask.distributed. Only task numbers travel; workers read and write the stores."""

import itertools
import os
import queue
import time
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Self

from distributed import Client, Future, KilledWorker, WorkerPlugin, get_worker

from krylov_core.host import machine_memory

from ..output.journal import Done
from ..planning.plan import Capacity
from .executor import Ends, next_end
from .tasks import Stop, Tasks, single_threaded_blas

# Enough tasks wait at the scheduler to keep every thread busy and to make an adaptive cluster grow.
_WAITING_PER_THREAD = 3
_FEWEST_WAITING = 32
_RECOUNT_SECONDS = 5.0
# Dask pauses a worker at 80% of its memory limit.
_USABLE_MEMORY = 0.7


@contextmanager
def connected(scheduler: Any) -> Iterator[Client]:
    """The caller's own client, left open, or a new one that lasts for the block."""
    if isinstance(scheduler, Client):
        yield scheduler
        return
    is_file = isinstance(scheduler, os.PathLike) or str(scheduler).lower().endswith(".json")
    if is_file and not os.path.isfile(scheduler):
        raise FileNotFoundError(f"there is no scheduler file {scheduler}; start `dask scheduler` first")
    where = {"scheduler_file": os.fspath(scheduler)} if is_file else {"address": scheduler}
    try:
        client = Client(set_as_default=False, timeout=10, **where)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"cannot reach a Dask scheduler at {scheduler} ({error}); start one with `dask scheduler`, or "
            "leave out --scheduler to run on this machine"
        ) from error
    with client:
        yield client


class _Briefing(WorkerPlugin):
    """Carries a run to each worker once, also to those that join later, and stops it when it is withdrawn."""

    def __init__(self, tasks: Tasks) -> None:
        self.tasks = tasks

    def setup(self, worker: Any) -> None:
        self.stop = Stop()
        self._undo = ExitStack()
        self._undo.enter_context(single_threaded_blas())

    def teardown(self, worker: Any) -> None:
        self.stop.set()
        self._undo.close()


def _perform(briefing_name: str, stage: str, number: int) -> Done | None:
    briefing: Any = get_worker().plugins[briefing_name]
    return briefing.tasks.perform(stage, number, briefing.stop)


class Cluster:
    """A client's workers. Each of their threads takes one single-threaded task at a time."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._briefing: str | None = None
        self._briefed: object = None
        self._limit: int | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._briefing is not None and self._client.status == "running":
            with suppress(OSError, ValueError):
                self._client.unregister_worker_plugin(self._briefing)

    def capacity(self, workers: int | None, memory: float | None) -> Capacity:
        self._limit = workers
        described = self._client.scheduler_info()["workers"].values()
        each = [
            (memory or _USABLE_MEMORY * (at["memory_limit"] or machine_memory()), at["nthreads"])
            for at in described
        ]
        # While its workers wait in a queue, the cluster is taken to be like this machine.
        memory, threads = min(
            each, key=lambda pair: pair[0] / pair[1], default=(memory or machine_memory() / 2, 1)
        )
        return Capacity(memory, threads, cluster=min(self._threads(), workers or self._threads()))

    def perform(self, tasks: Tasks, stage: str, numbers: Iterable[int]) -> Ends:
        name, waiting, attempt = self._brief(tasks), iter(numbers), uuid.uuid4().hex
        ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        pending: dict[Future, int] = {}
        room, counted = 0, -_RECOUNT_SECONDS
        try:
            while True:
                if self._client.status != "running":
                    raise _lost()
                if time.monotonic() - counted >= _RECOUNT_SECONDS:
                    room = self._limit or max(_FEWEST_WAITING, _WAITING_PER_THREAD * self._threads())
                    counted = time.monotonic()
                for number in itertools.islice(waiting, max(room - len(pending), 0)):
                    key = (f"krylov-{stage}-{attempt}", number)
                    future = self._client.submit(_perform, name, stage, number, key=key)
                    pending[future] = number
                    future.add_done_callback(ended.put)
                if not pending:
                    return
                future = next_end(ended)
                yield None if future is None else self._collect(future, stage, pending)
        finally:
            for future in pending:
                future.release()

    def _collect(self, future: Future, stage: str, pending: dict[Future, int]) -> Done | None:
        try:
            done = future.result()
        except KilledWorker:
            done = Done(
                stage, pending[future], error="each worker that took it died; give the workers more memory"
            )
        except CancelledError as error:
            raise _lost() from error
        except ImportError as error:
            raise _unequipped(error) from error
        del pending[future]
        future.release()
        return done

    def _threads(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def _brief(self, tasks: Tasks) -> str:
        if self._briefing is None or tasks.recipes is not self._briefed:
            # Named after the output, so that a new run displaces what a killed one left behind.
            self._briefing, self._briefed = f"krylov {tasks.store.target.location}", tasks.recipes
            try:
                self._client.register_plugin(_Briefing(tasks), name=self._briefing)
            except (ImportError, AttributeError) as error:
                raise _unequipped(error) from error
        return self._briefing


def _unequipped(error: Exception) -> ValueError:
    return ValueError(
        f"the workers cannot run this ({error}); install this version of napari-krylov for them and for "
        "the scheduler, and restart them"
    )


def _lost() -> ConnectionError:
    return ConnectionError("the Dask scheduler was lost; start it again, and repeat the command to resume")
