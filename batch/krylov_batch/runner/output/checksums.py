"""Checksums of pixels, of an input's files, and of the code that restores them."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np

import krylov_core as kc
from krylov_core.host import Array


def digest(*parts: Array | str) -> int:
    """A 64-bit checksum of arrays and text."""
    checksum = hashlib.sha256()
    for part in parts:
        if isinstance(part, str):
            checksum.update(part.encode(errors="surrogateescape") + b"\0")
        else:
            checksum.update(f"{part.shape}{part.dtype}".encode())
            checksum.update(np.ascontiguousarray(part).view(np.uint8).data)
    return int.from_bytes(checksum.digest()[:8])


def stamp(paths: Iterable[Path], format: int = 3) -> str | None:
    """A checksum of the full names, sizes and dates of the files at or under the paths.

    A copy can keep its modification time, but not the time at which its status changed. Records before
    `format` 3 had neither that nor the paths' own names, so another input could pass for theirs.
    """
    total, found = 0, False
    for index, path in enumerate(paths):
        found = True
        for name, status in _files(path, str(index)):
            identity = f" {path.absolute()} {status.st_ctime_ns}" if format >= 3 else ""
            total ^= digest(f"{name} {status.st_size} {status.st_mtime_ns}{identity}")
    return f"{total:016x}" if found else None


def _files(path: Path, name: str) -> Iterator[tuple[str, os.stat_result]]:
    with suppress(FileNotFoundError):
        if not path.is_dir():
            yield name, path.stat()
            return
        for entry in path.iterdir():
            if not entry.name.startswith("."):
                yield from _files(entry, f"{name}/{entry.name}")


def _sources() -> int:
    packages = (Path(kc.__file__).parent, Path(__file__).parents[2])
    paths = (path for package in packages for path in sorted(package.rglob("[!.]*.py"), key=Path.as_posix))
    return digest(*(path.read_text("utf-8") for path in paths))


# Read on import, since an upgrade may replace the files under a running process.
_SOURCES = _sources()


def code() -> str:
    """This installation of napari-krylov. Two builds of one version may differ, so its source counts."""
    return f"{kc.__version__} ({_SOURCES:016x})"


def engine() -> str:
    """All that the pixels depend on, besides the input and the settings."""
    return ", ".join([code(), *(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))])
