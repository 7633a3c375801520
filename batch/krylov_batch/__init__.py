"""Image files, the command line, and the runner that restores large images tile by tile with Dask.

The names in ``__all__`` are the public interface. They load on first use, which keeps the command quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .lazy import restore_array
    from .report import BatchProgress, BatchReport, TilesFailed
    from .restored import RestoredImage, open_restored
    from .runner import restore_store

__all__ = [
    "BatchProgress",
    "BatchReport",
    "RestoredImage",
    "TilesFailed",
    "open_restored",
    "restore_array",
    "restore_store",
]

_MODULES = {
    "BatchProgress": "report",
    "BatchReport": "report",
    "RestoredImage": "restored",
    "TilesFailed": "report",
    "open_restored": "restored",
    "restore_array": "lazy",
    "restore_store": "runner",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
