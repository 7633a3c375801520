"""Pair each input file with its output, and keep the receipt that says it is done."""

import dataclasses
import hashlib
import json
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path
from typing import Any, Self

from ...io import folded, image_files, matching
from ...io.formats.ome_zarr.places import is_url, is_zarr_folder
from ..output.checksums import digest
from ..output.record import check_format
from ..output.store import FILTERED, IMPULSES, RESTORED
from ..places import WORK, Folder

FORMAT = 2
RECEIPTS = f"{WORK}/files"


@dataclass(frozen=True)
class Entry:
    """An input file, its `name` within the input, and its output's `stem` within the output."""

    path: Path
    name: str
    stem: str

    def output(self, product: str = "") -> str:
        return ".".join(filter(None, (self.stem, product.rpartition("/")[2], "ome.tif")))

    @property
    def receipt(self) -> str:
        return f"{RECEIPTS}/{digest(self.stem):016x}.json"

    @property
    def store(self) -> str:
        """Where its tiles gather until it is written."""
        return f"{WORK}/{digest(self.stem):016x}.zarr"


@dataclass(frozen=True)
class Receipt:
    """The fields are described in docs/batch.md."""

    request: dict[str, Any]
    input_stamp: str | None
    input_digest: str
    sizes: dict[str, int]
    report: dict[str, Any]
    sections: list[Any]
    source: str | None = None
    engine: str | None = None
    flags: Sequence[str] = ()
    format: int = FORMAT

    @classmethod
    def read(cls, folder: Folder, key: str) -> Self | None:
        fields = {}
        with suppress(ValueError):
            fields = json.loads(folder.read(key) or "")
        check_format(fields.get("format"), FORMAT, f"{folder.name}/{key}")
        with suppress(TypeError):
            return cls(**fields)
        return None

    @property
    def stem(self) -> str:
        return next(iter(self.sizes)).removesuffix(".ome.tif")

    def save(self, folder: Folder, entry: Entry) -> None:
        folder.write(entry.receipt, json.dumps(dataclasses.asdict(self)).encode())

    def intact(self, folder: Folder) -> bool:
        """Whether the files that it names are still there, whole."""
        sizes = self.sizes.items()
        return all(folder.holds(key) and (folder.path / key).stat().st_size == size for key, size in sizes)


def entries(source: Any, folder: Folder) -> tuple[list[Entry], list[str]]:
    """The image files in a folder or a glob, for the output `folder`, and the names of what else is there."""
    name = os.path.expanduser(source) if isinstance(source, str | os.PathLike) else "://"
    if is_url(name) or is_zarr_folder(Path(name)):
        raise ValueError(
            "--format ome-tiff takes image files, a folder of them or a glob; write OME-Zarr instead"
        )
    path = Path(name).absolute()
    found = [path] if os.path.isfile(path) else matching(name)
    if not (paths := image_files(found)):
        raise FileNotFoundError(f"{source} holds no image files; check the name")
    # The glob's fixed part, so that a file keeps its output's name when others are added.
    root = next(
        at for at in (path, *path.parents) if at.is_dir() and all(each.is_relative_to(at) for each in paths)
    )
    named = {each.relative_to(root).as_posix(): each for each in paths}
    stems = _stems(named, folder)
    listed = [Entry(path, name, stems[name]) for name, path in named.items()]
    others = set(found) - {*paths, *(folder for path in paths for folder in path.parents)}
    return listed, sorted(other.name for other in others if not other.name.startswith("."))


def _stems(paths: Mapping[str, Path], folder: Folder) -> dict[str, str]:
    """Each input's output: the one that it has already, or else a name that no other file's products need.

    That is its name without the suffix, or failing that with it, or with a number too.
    """
    short = {name: re.sub(r"(\.ome)?\.[^./]+$", "", name, flags=re.IGNORECASE) for name in paths}
    sharing = defaultdict(list)
    for name, stem in short.items():
        sharing[folded(stem)].append(name)
    stems: dict[str, str] = {}
    taken: set[str] = set()
    for receipt in filter(None, (Receipt.read(folder, key) for key in folder.entries(RECEIPTS))):
        # Format 1 does not name its input.
        rivals = [receipt.stem] if receipt.stem in paths else sharing[folded(receipt.stem)]
        if receipt.source is None and len(rivals) > 1:
            rivals = [name for name in rivals if content_digest([paths[name]]) == receipt.input_digest]
        stems |= dict.fromkeys([receipt.source] if receipt.source else rivals[:1], receipt.stem)
        taken |= _claims(receipt.stem)
    for name in sorted(paths.keys() - stems.keys(), key=lambda name: (len(short[name]), name)):
        alone = len(sharing[folded(short[name])]) == 1
        choices = chain([short[name]] * alone, [name], (f"{name}-{number}" for number in count(2)))
        stems[name] = next(stem for stem in choices if not _claims(stem) & taken)
        taken |= _claims(stems[name])
    return stems


def _claims(stem: str) -> set[str]:
    return {folded(Entry(Path(), "", stem).output(product)) for product in (RESTORED, FILTERED, IMPULSES)}


def content_digest(paths: Iterable[Path]) -> str:
    """A checksum of these files' bytes."""
    parts = []
    for path in paths:
        with path.open("rb") as file:
            parts.append(hashlib.file_digest(file, "sha256").hexdigest())
    return f"{digest(*parts):016x}"
