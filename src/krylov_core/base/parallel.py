"""Threads: how many a call may use, and a pool that is safe under concurrent calls and forks."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from numbers import Integral
from typing import TypeVar

from numba.core.compiler_lock import global_compiler_lock as _jit

Item = TypeVar("Item")
Value = TypeVar("Value")

# Below this many pixels, handing work to another thread costs more than it saves.
SHARED_PIXELS = 150_000
# What the engine imports inside functions, so that it starts sooner.
DEFERRED_IMPORTS = ["resource", "scipy.interpolate", "scipy.ndimage", "scipy.optimize", "scipy.sparse.linalg"]

_local = threading.local()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def allowed_threads() -> int:
    """The threads that this thread may use at most."""
    return getattr(_local, "limit", None) or _cores()


def useful_threads(pixels: int) -> int:
    """The threads worth using on a job of that size."""
    return 1 if pixels < SHARED_PIXELS else min(allowed_threads(), 1 + pixels // SHARED_PIXELS)


@contextmanager
def limit(threads: int | None) -> Iterator[None]:
    """Let the calling thread use at most `threads` threads; None changes nothing."""
    if threads is not None and (not isinstance(threads, Integral) or threads < 1):
        raise ValueError(f"threads must be a whole number from 1, or None for all cores, not {threads!r}")
    previous = getattr(_local, "limit", None)
    _local.limit = threads or previous
    try:
        yield
    finally:
        _local.limit = previous


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_cores(), thread_name_prefix="krylov")


def _finish_imports() -> None:
    """Wait for the imports that another thread may be making, and leave it none to begin."""
    for name in DEFERRED_IMPORTS if threading.active_count() > 1 else ():
        import_module(name)


if hasattr(os, "register_at_fork"):
    # A child inherits the pool and every lock, but none of the threads. So a fork waits until no other
    # thread is importing, compiling or loading a kernel. The last `before` to be registered runs first.
    os.register_at_fork(after_in_child=_pool.cache_clear)
    os.register_at_fork(before=_jit.acquire, after_in_parent=_jit.release, after_in_child=_jit.release)
    os.register_at_fork(before=_finish_imports)


def spread(job: Callable[[Item], Value], items: Sequence[Item], threads: int | None = None) -> list[Value]:
    """``[job(item) for item in items]``, shared between the caller and the pool.

    Results do not depend on the number of threads as long as `items` does not.
    """
    threads = min(threads or allowed_threads(), len(items))
    if threads <= 1:
        return [job(item) for item in items]

    def run_share(index: int) -> list[Value]:
        share = items[index * len(items) // threads : (index + 1) * len(items) // threads]
        with limit(1):
            return [job(item) for item in share]

    futures = {index: _pool().submit(run_share, index) for index in range(1, threads)}
    values = run_share(0)
    for index, future in futures.items():
        # Where other callers keep the pool busy, doing the share here beats waiting.
        values += run_share(index) if future.cancel() else future.result()
    return values


def bands(length: int, pixels: int) -> list[tuple[int, int]]:
    """Cut `length` rows, `pixels` in all, into (start, stop) pairs, whatever the thread count."""
    count = 1
    while count < 32 and 8 * count <= length and count**2 * SHARED_PIXELS <= pixels:
        count *= 2
    return [(index * length // count, (index + 1) * length // count) for index in range(count)]


def over_bands(job: Callable[[int, int], Value], length: int, pixels: int) -> list[Value]:
    """``job(start, stop)`` for each of the `bands`, on as many threads as it is worth."""
    return spread(lambda band: job(*band), bands(length, pixels), useful_threads(pixels))
