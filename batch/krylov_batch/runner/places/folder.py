"""An output in a folder."""

import errno
import os
import posixpath
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock
from zarr.storage import LocalStore

from ...io import atomic, file_identity
from .target import LOCK, WORK, Target

# What the Finder and Explorer leave in a folder that they show.
_OF_THE_DESKTOP = re.compile(r"\.DS_Store|\._.+|Thumbs\.db|desktop\.ini", re.IGNORECASE)


class Folder(Target):
    local = True

    def __init__(self, name: str) -> None:
        self.name = name
        self.location = self.path = Path(name).expanduser().resolve()

    def zarr_store(self) -> LocalStore:
        return LocalStore(self.path)

    def read(self, key: str) -> bytes | None:
        return (self.path / key).read_bytes() if self.holds(key) else None

    def holds(self, key: str) -> bool:
        return (self.path / key).is_file()

    def write(self, key: str, content: bytes) -> None:
        (self.path / key).parent.mkdir(parents=True, exist_ok=True)
        with atomic(self.path / key, overwrite=True) as file:
            file.write(content)

    def write_beside(self, suffix: str, content: bytes) -> None:
        with atomic(f"{self.path}{suffix}", overwrite=True) as file:
            file.write(content)

    def entries(self, folder: str = "") -> list[str]:
        names = os.listdir(self.path / folder) if (self.path / folder).is_dir() else []
        return [posixpath.join(folder, name) for name in names if not _OF_THE_DESKTOP.fullmatch(name)]

    def remove(self, keys: Iterable[str]) -> None:
        for entry in map(self.path.joinpath, keys):
            if entry.is_dir() and not entry.is_symlink():
                # On a foreign disk macOS deletes "._name" along with "name", which trips the first pass.
                shutil.rmtree(entry, ignore_errors=True)
                if entry.exists():
                    shutil.rmtree(entry)
            else:
                entry.unlink(missing_ok=True)

    def check_apart(self, places: Iterable[Path | str]) -> None:
        above = {file_identity(folder) for folder in self.path.parents}
        own = file_identity(self.path)
        checked: set[Path] = set()
        for place in (place.resolve() for place in places if isinstance(place, Path)):
            folders = {place, *place.parents} - checked
            checked |= folders
            if file_identity(place) in above or own in map(file_identity, folders):
                raise self._overlap(place)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system frees the lock when its holder dies, however it dies."""
        work = self.path / WORK
        made = [folder for folder in (work, *work.parents) if not folder.exists()]
        work.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.path / LOCK)
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise self._taken() from None
        try:
            yield
        finally:
            # Unlinking first leaves no moment at which a newcomer could lock a file that then goes.
            with suppress(OSError):
                (self.path / LOCK).unlink()
            lock.release()
            with suppress(OSError):
                for folder in made or [work]:
                    folder.rmdir()

    def flush(self) -> None:
        for folder, _, names in os.walk(self.path):
            for path in (Path(folder, name) for name in names):
                if path.suffix == ".partial":
                    path.unlink(missing_ok=True)
                # Where locks are POSIX's, closing any handle of the file would free it.
                elif path != self.path / LOCK:
                    _sync(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
            if os.name != "nt":
                _sync(Path(folder), os.O_RDONLY)

    def free_bytes(self) -> float:
        return shutil.disk_usage(next(path for path in (self.path, *self.path.parents) if path.exists())).free


def _sync(path: Path, mode: int) -> None:
    handle = os.open(path, mode)
    try:
        os.fsync(handle)
    except OSError as error:
        # Some network file systems cannot flush a folder.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(handle)
