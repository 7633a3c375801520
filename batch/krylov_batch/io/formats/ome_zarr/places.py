"""Tell from a name whether it leads to a Zarr store, without loading Zarr."""

from pathlib import Path

METADATA_FILES = ("zarr.json", ".zgroup", ".zarray")


def is_url(location: str) -> bool:
    return "://" in location or "::" in location


def is_zarr_folder(path: Path) -> bool:
    return any((path / name).is_file() for name in METADATA_FILES)


def enclosing_zip(path: Path) -> Path | None:
    """The zip file that `path` is, or leads into."""
    return next(
        (each for each in (path, *path.parents) if each.suffix.lower() == ".zip" and each.is_file()), None
    )
