"""Open a Zarr array or group, read-only, in a folder, in a zip or at a URL."""

import asyncio
import os
import re
import zipfile
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, ZipStore

from .guarded import GuardedStore
from .network import Retries
from .places import METADATA_FILES, ZIPS, enclosing_zip

Node = zarr.Array | zarr.Group


def open_node(location: str | Path) -> Node:
    """The array or group at a local path or a URL. A public bucket needs no credentials."""
    in_s3 = isinstance(location, str) and re.search(r"(^|::)s3a?://", location) is not None
    unsigned = in_s3 and os.environ.get("AWS_NO_SIGN_REQUEST", "").lower() in ("yes", "true", "1")
    try:
        return _open_at(location, unsigned)
    except ValueError as error:
        if in_s3 and not unsigned and re.search("Credential|Permission|answers 403", str(error)):
            with suppress(ValueError):
                return _open_at(location, anonymous=True)
        raise


def _open_at(location: str | Path, anonymous: bool) -> Node:
    store, inside = None, ""
    try:
        if isinstance(location, str):
            store = GuardedStore.at(_into_zip(location, anonymous), anonymous=anonymous)
        elif (archive := enclosing_zip(location)) is None:
            store = GuardedStore(LocalStore(location, read_only=True))
        else:
            inside = location.relative_to(archive).as_posix() if location != archive else _zip_root(archive)
            store = GuardedStore(sync(ZipStore.open(archive, mode="r")))
        return _open(store, inside)
    except ImportError as error:
        raise ValueError(f"cannot open {location}: {error}") from error
    except Exception as error:  # Each file system has errors of its own.
        denied = "; the server answers 403, so check your access to it" if store and store.denied else ""
        raise ValueError(
            f"cannot open {location} as a Zarr store ({type(error).__name__}: {error}); check that it "
            f"is complete, within reach, and holds zarr.json, .zgroup or .zarray{denied}"
        ) from error


def reopened(node: Node) -> Node:
    """A node that the caller opened, as it now is in its store, and guarded."""
    if isinstance(node.store, GuardedStore):
        return node
    return _open(
        GuardedStore(node.store, retries=Retries(reached=True)), node.path, node.metadata.zarr_format
    )


def confirm_visible(array: zarr.Array) -> None:
    """Raise unless the array's own metadata can be read: only then is an absent chunk truly absent."""
    if read_file(array, ".zarray" if array.metadata.zarr_format == 2 else "zarr.json") is None:
        raise FileNotFoundError(
            f"{array.store_path} cannot be seen; it was moved, or this machine does not share its path"
        )


def local_path(node: Node) -> Path | None:
    """The folder or zip file that holds a node, if it is on this machine."""
    store = node.store.inner if isinstance(node.store, GuardedStore) else node.store
    if isinstance(store, LocalStore):
        return (store.root / node.path).resolve()
    if isinstance(store, FsspecStore) and "file" in np.atleast_1d(store.fs.protocol):
        return Path(store.path, node.path).resolve()
    return store.path.resolve() if isinstance(store, ZipStore) and store.path else None


def remote_path(node: Node) -> str | None:
    """Where a node lies in a bucket or on a server, in the terms of its file system."""
    store = node.store.inner if isinstance(node.store, GuardedStore) else node.store
    return f"{store.path}/{node.path}".rstrip("/") if isinstance(store, FsspecStore) else None


def read_file(node: Node, name: str) -> bytes | None:
    """A file that lies in a store beside its arrays."""
    found = sync((node.store_path / name).get())
    return None if found is None else found.to_bytes()


def members(group: zarr.Group) -> dict[str, Node]:
    """All that lies below a group. A web server cannot list it, but consolidated metadata may name it."""
    names: list[str] = []
    for consolidated in (False, True):
        try:
            listing = zarr.open_group(group.store, path=group.path, mode="r", use_consolidated=consolidated)
            names = names or [name for name, _ in listing.members(max_depth=None)]
        except ConnectionError:
            raise
        except Exception:  # Each file system refuses a listing in its own way.
            continue
    return {name: node for name in names if (node := group.get(name)) is not None}


def _open(store: Store, path: str, zarr_format: Any = None) -> Node:
    """Consolidated metadata is ignored, since nothing updates it when an array grows."""
    try:
        return zarr.open_array(store, path=path, mode="r", zarr_format=zarr_format)
    except (FileNotFoundError, zarr.errors.NodeTypeValidationError):
        return zarr.open_group(store, path=path, mode="r", zarr_format=zarr_format, use_consolidated=False)


def _into_zip(url: str, anonymous: bool) -> str:
    if not url.lower().endswith(ZIPS) or "::" in url:
        return url
    import fsspec

    def root() -> str:
        with fsspec.open(url, **({"anon": True} if anonymous else {})) as archive:
            return _zip_root(archive)

    return f"zip://{sync(Retries()(url, lambda: asyncio.to_thread(root)))}::{url}"


def _zip_root(archive: Any) -> str:
    """The outermost Zarr node: zipping a store's folder leaves it one level down."""
    with zipfile.ZipFile(archive) as opened:
        names = map(PurePosixPath, opened.namelist())
    roots = [name.parent.parts for name in names if name.name in METADATA_FILES]
    outermost = min(roots, key=len, default=())
    return "/".join(outermost)
