"""Image files, the command line, and the runner that restores large images tile by tile with Dask.

The names in ``__all__`` are the public interface. They load on first use, which keeps the command quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .in_memory.files import restore_file
    from .in_memory.opened import open_image
    from .runner.output.opening import RestoredImage, open_restored
    from .runner.run.report import BatchProgress, BatchReport, TilesFailed
    from .runner.to_dask import restore_array
    from .runner.to_store import restore_store

__all__ = [
    "BatchProgress",
    "BatchReport",
    "RestoredImage",
    "TilesFailed",
    "open_image",
    "open_restored",
    "restore_array",
    "restore_file",
    "restore_store",
]

_MODULES = {
    "BatchProgress": "runner.run.report",
    "BatchReport": "runner.run.report",
    "RestoredImage": "runner.output.opening",
    "TilesFailed": "runner.run.report",
    "open_image": "in_memory.opened",
    "open_restored": "runner.output.opening",
    "restore_array": "runner.to_dask",
    "restore_file": "in_memory.files",
    "restore_store": "runner.to_store",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
