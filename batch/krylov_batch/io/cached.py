"""Keep what is slow to open, without sending it between processes."""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any


class Cached:
    """A function whose latest values are kept by each process, and are not sent between processes."""

    def __init__(self, function: Callable[..., Any], kept: int | None = None) -> None:
        self._arguments = (function, kept)
        self._function = lru_cache(kept)(function)
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        with self._lock:
            return self._function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments
