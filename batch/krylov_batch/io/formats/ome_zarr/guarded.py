"""A Zarr store that never passes off a failure as an absent key, which Zarr would read as the fill value."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress
from functools import partial
from typing import Self

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import FsspecStore, LocalStore

from .network import Retries, is_denial, url_options

_NEVER_WRITTEN = ".krylov-absent"


class GuardedStore(Store):
    """Wraps `inner`. It is no `WrapperStore`, whose newer methods would go around `get`."""

    supports_deletes = supports_listing = supports_writes = True

    def __init__(self, inner: Store, read_only: bool = True, retries: Retries | None = None) -> None:
        super().__init__(read_only=read_only)
        # A worker has a current folder of its own.
        relative = isinstance(inner, LocalStore) and not inner.root.is_absolute()
        self.inner = LocalStore(inner.root.absolute(), read_only=read_only) if relative else inner  # type: ignore[attr-defined]
        self.retries = retries or Retries()
        self.denied = False

    @classmethod
    def at(cls, url: str, read_only: bool = True, anonymous: bool = False) -> Self:
        """The store at any URL that fsspec opens."""
        options = url_options(url)
        if anonymous:
            options |= (
                {url.rpartition("::")[2].split(":")[0]: {"anon": True}} if "::" in url else {"anon": True}
            )
        return cls(FsspecStore.from_url(url.rstrip("/"), options, read_only, ()), read_only)

    def with_read_only(self, read_only: bool = False) -> Self:
        return type(self)(self.inner, read_only, self.retries)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GuardedStore) and self.inner == other.inner

    def __str__(self) -> str:
        return str(self.inner)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        try:
            found = await self.retries(key, partial(self.inner.get, key, prototype, byte_range))
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            return None
        except Exception as error:
            if is_denial(error) and await self._denies_absent_keys(prototype):
                self.denied = True
                return None
            raise
        # Only a chunk, whose name ends in its index, can never be an empty file.
        is_chunk = key[-1:].isdigit()
        return _whole(key, found, byte_range) if found is not None and is_chunk else found

    async def _denies_absent_keys(self, prototype: BufferPrototype) -> bool:
        """A bucket that may not be listed answers 403 for what it does not hold."""
        try:
            await self.retries(_NEVER_WRITTEN, partial(self.inner.get, _NEVER_WRITTEN, prototype))
        except Exception as error:
            return is_denial(error)
        return False

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return await self.retries(key, partial(self.inner.exists, key))

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await self.retries(key, partial(self.inner.set, key, value))

    async def delete(self, key: str) -> None:
        self._check_writable()
        with suppress(FileNotFoundError):
            await self.retries(key, partial(self.inner.delete, key))

    async def delete_dir(self, prefix: str) -> None:
        self._check_writable()
        with suppress(FileNotFoundError):
            await self.retries(prefix, partial(self.inner.delete_dir, prefix))

    def list(self) -> AsyncIterator[str]:
        return self.inner.list()

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        return self.inner.list_prefix(prefix)

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return self.inner.list_dir(prefix)


def _whole(key: str, found: Buffer, byte_range: ByteRequest | None) -> Buffer:
    """The bytes that were asked for. Plain web servers answer a request for part of a shard with all."""
    wanted = 1
    if isinstance(byte_range, RangeByteRequest):
        wanted = byte_range.end - byte_range.start
        found = found[byte_range.start : byte_range.end] if len(found) > wanted else found
    elif not (byte_range is None or isinstance(byte_range, OffsetByteRequest)):
        wanted = byte_range.suffix
        found = found[max(len(found) - wanted, 0) :]
    if len(found) < wanted:
        raise OSError(f"{key} is empty or cut short")
    return found
