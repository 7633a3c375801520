"""Pair each input file with its output, and keep the receipt that says it is done."""

import dataclasses
import hashlib
import json
import os
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from ...io import image_files, matching
from ...io.formats.ome_zarr.places import is_url, is_zarr_folder
from ..output.checksums import digest
from ..output.record import check_format
from ..places import WORK, Folder

FORMAT = 1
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
    format: int = FORMAT

    @classmethod
    def read(cls, folder: Folder, entry: Entry) -> Self | None:
        if (text := folder.read(entry.receipt)) is None:
            return None
        fields = {}
        with suppress(ValueError):
            fields = json.loads(text)
        check_format(fields.get("format"), FORMAT, f"the record of {entry.output()}")
        with suppress(TypeError):
            return cls(**fields)
        return None

    def save(self, folder: Folder, entry: Entry) -> None:
        folder.write(entry.receipt, json.dumps(dataclasses.asdict(self)).encode())

    def intact(self, folder: Folder) -> bool:
        """Whether the files that it names are still there, whole."""
        sizes = self.sizes.items()
        return all(folder.holds(key) and (folder.path / key).stat().st_size == size for key, size in sizes)


def entries(source: Any) -> tuple[list[Entry], list[str]]:
    """The image files in a folder or a glob, and the names of what else is there.

    Files that would share an output keep their suffix in its name.
    """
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
    names = [each.relative_to(root).as_posix() for each in paths]
    stems = [re.sub(r"(\.ome)?\.[^./]+$", "", each, flags=re.IGNORECASE) for each in names]
    counts = Counter(map(str.casefold, stems))
    trios = zip(paths, names, stems, strict=True)
    listed = [Entry(path, name, stem if counts[stem.casefold()] == 1 else name) for path, name, stem in trios]
    others = set(found) - {*paths, *(folder for path in paths for folder in path.parents)}
    return listed, sorted(other.name for other in others if not other.name.startswith("."))


def content_digest(paths: Iterable[Path]) -> str:
    """A checksum of these files' bytes."""
    parts = []
    for path in paths:
        with path.open("rb") as file:
            parts.append(hashlib.file_digest(file, "sha256").hexdigest())
    return f"{digest(*parts):016x}"
