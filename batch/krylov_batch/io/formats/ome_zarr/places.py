"""Tell from a name whether it leads to a Zarr store, without loading Zarr."""

import os
import re
from pathlib import Path

METADATA_FILES = ("zarr.json", ".zgroup", ".zarray")
ZIPS = (".zip", ".ozx")


def plain_name(location: str | os.PathLike[str]) -> str:
    """Without ``file://``, and without the slash that it puts before a Windows drive."""
    return re.sub(r"^file://(/(?=[A-Za-z]:))?", "", os.fspath(location))


def is_url(location: str) -> bool:
    """A file's own name may hold "::", with which fsspec chains its protocols."""
    return "://" in location or bool(
        re.match(r"(zip|tar|\w*cached?)::", location) and not os.path.exists(location)
    )


def is_zarr_folder(path: Path) -> bool:
    return any(os.path.isfile(path / name) for name in METADATA_FILES)


def enclosing_zip(path: Path) -> Path | None:
    """The zip file that `path` is, or leads into."""
    return next(
        (at for at in (path, *path.parents) if at.suffix.lower() in ZIPS and os.path.isfile(at)), None
    )
