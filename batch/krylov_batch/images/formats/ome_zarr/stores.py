"""Open a Zarr array or group, read-only, in a folder, in a zip or at a URL."""

import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, ZipStore

from .places import METADATA_FILES, enclosing_zip

Node = zarr.Array | zarr.Group


def open_node(location: str | Path) -> Node:
    """The array or group at a local path or a URL."""
    try:
        if isinstance(location, str):
            return _open_url(location)
        if (archive := enclosing_zip(location)) is None:
            return zarr.open(LocalStore(location, read_only=True), mode="r")
        inside = location.relative_to(archive).as_posix() if location != archive else _zip_root(archive)
        return zarr.open(ZipStore(archive, mode="r"), path=inside, mode="r")
    except ImportError as error:
        raise ValueError(f"cannot open {location}: {error}") from error
    except Exception as error:  # Each file system has errors of its own.
        raise ValueError(
            f"cannot open {location} as a Zarr store ({type(error).__name__}: {error}); check that it "
            "is complete, within reach, and holds zarr.json, .zgroup or .zarray"
        ) from error


def local_path(node: Node) -> Path | None:
    """The folder or zip file that holds a node, if it is on this machine."""
    if isinstance(node.store, LocalStore):
        return (node.store.root / node.path).resolve()
    if isinstance(node.store, FsspecStore) and "file" in np.atleast_1d(node.store.fs.protocol):
        return Path(node.store.path, node.path).resolve()
    return node.store.path.resolve() if isinstance(node.store, ZipStore) and node.store.path else None


def read_file(group: zarr.Group, name: str) -> bytes | None:
    """A file that lies in a store beside its arrays."""
    found = sync((group.store_path / name).get())
    return None if found is None else found.to_bytes()


def _open_url(url: str) -> Node:
    import fsspec

    if url.lower().endswith(".zip") and "::" not in url:
        with fsspec.open(url) as archive:
            url = f"zip://{_zip_root(archive)}::{url}"
    return zarr.open(_RangeChecked.from_url(url.rstrip("/"), read_only=True), mode="r")


def _zip_root(archive: Any) -> str:
    """The outermost Zarr node: zipping a store's folder leaves it one level down."""
    with zipfile.ZipFile(archive) as opened:
        names = map(PurePosixPath, opened.namelist())
    roots = [name.parent.parts for name in names if name.name in METADATA_FILES]
    outermost = min(roots, key=len, default=())
    return "/".join(outermost)


class _RangeChecked(FsspecStore):
    """Plain web servers answer a request for part of a shard with all of it."""

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        found = await super().get(key, prototype, byte_range)
        if found is None or byte_range is None or isinstance(byte_range, OffsetByteRequest):
            return found
        if not isinstance(byte_range, RangeByteRequest):
            return found[max(len(found) - byte_range.suffix, 0) :]
        too_long = len(found) > byte_range.end - byte_range.start
        return found[byte_range.start : byte_range.end] if too_long else found
