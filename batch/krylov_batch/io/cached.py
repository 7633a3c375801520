"""Keep what is slow to open, without sending it between processes."""

import os
import threading
import weakref
from collections.abc import Callable
from functools import lru_cache
from typing import Any

_ALL: "weakref.WeakSet[Cached]" = weakref.WeakSet()


class Cached:
    """A function whose latest values are kept by each process, and are not sent between processes."""

    def __init__(self, function: Callable[..., Any], kept: int | None = None) -> None:
        self._arguments = (function, kept)
        self.clear()
        _ALL.add(self)

    def clear(self) -> None:
        self._function, self.lock = lru_cache(self._arguments[1])(self._arguments[0]), threading.RLock()

    def __call__(self, *arguments: Any) -> Any:
        with self.lock:
            return self._function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments


def _clear_all() -> None:
    for each in _ALL:
        each.clear()


# A forked child must neither wait for a lock of its parent's threads nor share a file's position with them.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_clear_all)
