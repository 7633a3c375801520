"""An output in an object store, where a write is whole and lasting but nothing can be locked."""

import asyncio
import json
import math
import os
import posixpath
import socket
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import psutil
from zarr.core.sync import sync

from ...io.formats.ome_zarr.guarded import GuardedStore
from .target import LOCK, Target

_RENEW_SECONDS, _LEASE_SECONDS = 10, 60
_DELETED_AT_ONCE = 64


class Bucket(Target):
    local = False

    def __init__(self, url: str) -> None:
        self.location = self.name = url.rstrip("/")
        if not urlsplit(self.name).path:
            raise ValueError(f"{url} is a whole bucket; name an output in it, as in {self.name}/sharp.zarr")
        try:
            self._store = GuardedStore.at(self.name, read_only=False)
        except ImportError as error:
            raise ValueError(f"cannot write to {url}: {error}") from error
        self._lost = False

    def zarr_store(self) -> GuardedStore:
        return self._store

    def read(self, key: str) -> bytes | None:
        with suppress(FileNotFoundError, IsADirectoryError):
            return self._call("_cat_file", self._full(key))
        return None

    def write(self, key: str, content: bytes, **options: str) -> None:
        if self._lost:
            raise self._taken()
        try:
            self._call("_pipe_file", self._full(key), content, **options)
        except FileNotFoundError as error:
            raise FileNotFoundError(f"cannot write to {self.name} ({error}); create its bucket") from error

    def write_beside(self, suffix: str, content: bytes) -> None:
        self._call("_pipe_file", self._full("") + suffix, content)

    def entries(self, folder: str = "") -> list[str]:
        with suppress(FileNotFoundError):
            inside = self._full(folder) + "/"
            paths = (path.rstrip("/") for path in self._call("_ls", inside, detail=False))
            return [posixpath.join(folder, at.removeprefix(inside)) for at in paths if at.startswith(inside)]
        return []

    def remove(self, keys: Iterable[str]) -> None:
        async def delete(paths: list[str]) -> None:
            await asyncio.gather(*(self._request("_rm_file", path) for path in paths))

        for key in keys:
            found = self._call("_find", self._full(key))
            for start in range(0, len(found), _DELETED_AT_ONCE):
                sync(delete(found[start : start + _DELETED_AT_ONCE]))

    def check_apart(self, places: Iterable[Path | str]) -> None:
        own = self._full("") + "/"
        for place in (place for place in places if isinstance(place, str)):
            # A bucket may also be read through its web address.
            other = (urlsplit(place).path if place.startswith("http") else place).strip("/") + "/"
            if other != "/" and (own.startswith(other) or other.startswith(own)):
                raise self._overlap(place)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """A lease, which lapses unless it is renewed, or as soon as its holder is seen to be dead."""
        holder = {"host": socket.gethostname(), "process": os.getpid(), "token": uuid.uuid4().hex}
        done = threading.Event()

        def claim(**options: str) -> None:
            self.write(LOCK, json.dumps(holder | {"time": time.time()}).encode(), **options)

        def held() -> bool:
            return self._lease().get("token") == holder["token"]

        def renew() -> None:
            while not (done.wait(_RENEW_SECONDS) or self._lost):
                with suppress(OSError):
                    self._lost = not held()
                    claim()

        if (lease := self._lease()) and _is_live(lease):
            raise self._taken(f", which takes {_LEASE_SECONDS} s to show if it was killed")
        with suppress(FileExistsError):
            claim(mode="overwrite" if lease else "create")
        if not held():
            raise self._taken()
        renewing = threading.Thread(target=renew, name="krylov-lease", daemon=True)
        renewing.start()
        try:
            yield
        finally:
            done.set()
            renewing.join(_RENEW_SECONDS)
            with suppress(OSError):
                if held():
                    self.remove([LOCK])

    def flush(self) -> None:
        pass

    def free_bytes(self) -> float:
        return math.inf

    def _lease(self) -> dict[str, Any]:
        return json.loads(self.read(LOCK) or "{}")

    def _full(self, key: str) -> str:
        inner: Any = self._store.inner
        return posixpath.join(inner.path, key).rstrip("/")

    async def _request(self, method: str, path: str, *arguments: Any, **options: Any) -> Any:
        inner: Any = self._store.inner
        return await self._store.retries(
            path, partial(getattr(inner.fs, method), path, *arguments, **options)
        )

    def _call(self, method: str, path: str, *arguments: Any, **options: Any) -> Any:
        try:
            return sync(self._request(method, path, *arguments, **options))
        except (FileNotFoundError, FileExistsError, IsADirectoryError):
            raise
        except Exception as error:  # Each client library has errors of its own.
            raise OSError(
                f"cannot use {self.name} ({type(error).__name__}: {error}); check its address, your "
                "credentials and the network, and repeat the command"
            ) from error


def _is_live(lease: dict[str, Any]) -> bool:
    here = lease["host"] == socket.gethostname()
    return time.time() - lease["time"] < _LEASE_SECONDS and (not here or psutil.pid_exists(lease["process"]))
