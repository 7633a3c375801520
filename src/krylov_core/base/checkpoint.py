"""Let a long iteration be cancelled from within.

The driver hears from a solver once an iteration, which on a large image can be seconds apart. Inner
loops call `checkpoint`, and need no link to the driver for it.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SECONDS = 0.2

_local = threading.local()


@contextmanager
def watched(check: Callable[[], None]) -> Iterator[None]:
    """Have this thread's checkpoints call `check`, which may raise, once the block has run for a while."""
    previous = getattr(_local, "check", None)
    _local.check, _local.due = check, time.perf_counter() + _SECONDS
    try:
        yield
    finally:
        _local.check = previous


def checkpoint() -> None:
    """A point at which the work in hand may be abandoned."""
    check = getattr(_local, "check", None)
    if check is not None and time.perf_counter() >= _local.due:
        check()
        _local.due = time.perf_counter() + _SECONDS
