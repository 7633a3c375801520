"""The record in an output's root attributes: what was asked, what was chosen, and how far the run got."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import zarr

import krylov_core as kc
from krylov_core.host import Array

FORMAT = 1
KEY = "krylov"

_ASKED_FOR = {
    "input": "another input, or one whose shape, type, axes or pixel size has changed",
    "psf": "another PSF",
}


@dataclass(kw_only=True)
class Record:
    """The fields are described in docs/batch.md."""

    format: int = FORMAT
    status: str = "unfinished"
    version: str = kc.__version__
    run: str
    request: dict[str, Any]
    input_stamp: str | None
    input_digest: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    psf: list[str] = field(default_factory=list)
    other_calibrations: list[dict[str, Any]] = field(default_factory=list)
    tile: list[int]
    halo: list[int]
    blend: list[int]
    clipped: int = 0
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, store: Path) -> Self | None:
        """The store's record; None if something else wrote the store."""
        try:
            fields: Any = zarr.open(store, mode="r").attrs.get(KEY)
        except (OSError, ValueError):
            return None
        if not isinstance(fields, dict):
            return None
        if isinstance(fields.get("format"), int) and fields["format"] > FORMAT:
            raise ValueError(
                f"{store} has format {fields['format']}, and this version of napari-krylov knows formats up "
                f"to {FORMAT}; upgrade it, or start again with --overwrite"
            )
        with suppress(TypeError):
            # The run's name becomes part of a path.
            if str((record := cls(**fields)).run).isalnum():
                return record
        raise ValueError(f"the record in {store} is damaged; start again with --overwrite")

    def attributes(self) -> dict[str, Any]:
        return {KEY: plain(dataclasses.asdict(self))}

    def save(self, store: Path) -> None:
        zarr.open_group(store, mode="r+").update_attributes(self.attributes())

    def difference(self, request: dict[str, Any], sizes: dict[str, Any]) -> str | None:
        """In words, the first way in which this record's run is not the one now asked for."""
        if self.version != kc.__version__ and self.status != "complete":
            return f"version {self.version} of napari-krylov, not {kc.__version__}"
        then = {**self.request, **self.request["settings"], "tile": self.tile, "halo": self.halo}
        now = {**request, **request["settings"], **plain(sizes)}
        for name in dict.fromkeys([*now, *self.request["settings"]]):
            if name != "settings" and then.get(name) != now.get(name):
                values = (
                    f"{name} {'not set' if at is None else at}" for at in (then.get(name), now.get(name))
                )
                return _ASKED_FOR.get(name, "other settings ({}, and now {})".format(*values))
        return None


def psf_path(kind: int, channel: int) -> str:
    """Where the output keeps the PSF for a channel of one kind of image."""
    return f"{KEY}/psf-{kind}-{channel}" if kind else f"{KEY}/psf-{channel}"


def plain(value: Any) -> Any:
    """`value` as it reads back from JSON."""

    def listed(item: object) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        raise TypeError(
            f"the settings are recorded in the output, so they must be plain values, not {item!r}"
        )

    return json.loads(json.dumps(value, default=listed))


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


def stamp(paths: Iterable[Path]) -> str | None:
    """A checksum of the names, sizes and modification times of the files at or under the paths."""
    total, found = 0, False
    for index, path in enumerate(paths):
        found = True
        for name, status in _files(path, str(index)):
            total ^= digest(f"{name} {status.st_size} {status.st_mtime_ns}")
    return f"{total:016x}" if found else None


def _files(path: Path, name: str) -> Iterator[tuple[str, os.stat_result]]:
    if path.is_dir():
        for entry in path.iterdir():
            if not entry.name.startswith("."):
                yield from _files(entry, f"{name}/{entry.name}")
    elif path.exists():
        yield name, path.stat()
