"""The output folder: whether it may be written, the lock on it, and clearing it safely."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from ..images.formats.ome_zarr.places import METADATA_FILES, is_url, is_zarr_folder

_WORK = ".krylov"


class Target:
    """An output store's folder. What a run needs only until it ends lies in the subfolder `work`."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.name = os.fspath(location).removeprefix("file://")
        if is_url(self.name) or self.name.lower().endswith(".zip"):
            raise ValueError(
                f"the output must be a folder, on a file system that every worker sees, not {self.name}; "
                "zip or upload it afterwards"
            )
        self.path = Path(self.name).expanduser().resolve()
        self.work = self.path / _WORK
        self._lock = self.work / "lock"
        self._scaffolding = self.work / "scaffolding"

    def check_apart(self, places: Iterable[Path]) -> None:
        """Refuse a target that is, holds or lies inside any part of the input."""
        above = {_identity(folder) for folder in self.path.parents}
        own = _identity(self.path)
        checked: set[Path] = set()
        for place in map(Path.resolve, places):
            folders = {place, *place.parents} - checked
            checked |= folders
            if _identity(place) in above or own in map(_identity, folders):
                raise ValueError(
                    f"the output {self.name} overlaps the input {place}, which is never written to; "
                    "choose an output outside it"
                )

    def check_replaceable(self) -> None:
        """Refuse anything but a Zarr store, an empty folder or nothing."""
        if not self.path.exists() or self.occupied or self._scaffolding.exists():
            return
        if not self.path.is_dir() or any(entry != self.work for entry in self.path.iterdir()):
            raise FileExistsError(
                f"{self.name} exists and is not a Zarr store, so not even --overwrite replaces it; "
                "choose another output"
            )

    @property
    def occupied(self) -> bool:
        """Whether there is a Zarr store here."""
        return is_zarr_folder(self.path) and not self._scaffolding.exists()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out. The system frees the lock when its holder dies, however it dies."""
        made = [folder for folder in (self.work, *self.work.parents) if not folder.exists()]
        self.work.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self._lock)
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise BlockingIOError(
                f"another run is writing to {self.name}; wait for it to end, or choose another output"
            ) from None
        try:
            yield
        finally:
            # Unlinking first leaves no moment at which a newcomer could lock a file that then goes.
            with suppress(OSError):
                self._lock.unlink()
            lock.release()
            with suppress(OSError):
                for folder in made or [self.work]:
                    folder.rmdir()

    @contextmanager
    def rebuilding(self) -> Iterator[None]:
        """Empty the store. Until the block ends, what it holds counts as nothing."""
        self._scaffolding.touch()
        # Without its root, a half-deleted store cannot pass for a whole one.
        for name in (*METADATA_FILES, ".zattrs", ".zmetadata"):
            (self.path / name).unlink(missing_ok=True)
        _remove(entry for entry in self.path.iterdir() if entry != self.work)
        self.clear_work(keep=self._scaffolding)
        yield
        self._scaffolding.unlink()

    def clear_work(self, keep: Path | None = None) -> None:
        _remove(entry for entry in self.work.iterdir() if entry not in (self._lock, keep))

    def sweep(self) -> None:
        """Delete the temporary files of writers that were killed."""
        _remove(self.path.rglob("*.partial"))

    def free_bytes(self) -> int:
        return shutil.disk_usage(next(path for path in (self.path, *self.path.parents) if path.exists())).free


def _identity(path: Path) -> object:
    """The same for two names of one file, on a file system that ignores case or through a second mount."""
    try:
        status = path.stat()
    except OSError:
        return path
    return (status.st_dev, status.st_ino) if status.st_ino else path


def _remove(entries: Iterable[Path]) -> None:
    for entry in list(entries):
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        else:
            entry.unlink(missing_ok=True)
