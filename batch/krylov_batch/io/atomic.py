"""Write a file completely or not at all, and replace one only when asked."""

import errno
import os
import sys
import unicodedata
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from urllib.parse import urlsplit

PathLike = str | os.PathLike[str]


def file_identity(path: PathLike) -> object:
    """The same for two names of one file: through links or mounts, or where the system ignores case."""
    with suppress(OSError):
        if (status := os.stat(path)).st_ino:
            return status.st_dev, status.st_ino
    real = os.path.realpath(path)
    return real if sys.platform == "linux" else folded(real)


def base_name(path: PathLike) -> str:
    """The last part of a path or an address, without any query, which might hold a password."""
    name = os.fspath(path)
    return Path(urlsplit(name).path if "://" in name else os.path.abspath(name)).name


def folded(name: str) -> str:
    """The same for names that Windows or macOS cannot tell apart."""
    return unicodedata.normalize("NFC", name.casefold())


def check_target(path: PathLike, overwrite: bool = False) -> None:
    """Raise OSError unless `path` can be written. Call it before any long work."""
    real = Path(os.path.realpath(path))
    if real.exists() and not real.is_file():
        raise OSError(f"{path} is a folder or a device; give the name of a file")
    if real.exists() and not overwrite:
        raise _taken(path)
    if not real.parent.is_dir():
        raise FileNotFoundError(
            f"the folder {Path(path).parent} does not exist; create it, or choose another"
        )
    if not os.access(real.parent, os.W_OK | os.X_OK):
        raise PermissionError(f"the folder {Path(path).parent} is not writable; choose another")


@contextmanager
def atomic(path: PathLike, overwrite: bool = False) -> Iterator[BinaryIO]:
    """A binary file that takes the name `path` only when the block ends without an error."""
    check_target(path, overwrite)
    real = Path(os.path.realpath(path))
    partial = real.with_name(f".krylov-{uuid.uuid4().hex[:12]}.partial")
    try:
        with partial.open("xb+") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if not overwrite and real.exists():
            raise _taken(path)
        partial.replace(real)
    except FileExistsError:
        raise
    except OSError as error:
        # NumPy reports a short write without an error number.
        full = error.errno in (None, errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "free some space, or choose another disk" if full else "choose another place"
        if isinstance(error, PermissionError) and real.exists():
            # Windows replaces no file that is open.
            remedy = "close it in any program that shows it, or choose another name"
        raise OSError(f"could not write {path} ({error.strerror or error}); {remedy}") from error
    finally:
        partial.unlink(missing_ok=True)


def _taken(path: PathLike) -> FileExistsError:
    return FileExistsError(f"{path} already exists; pass --overwrite to replace it, or choose another name")
