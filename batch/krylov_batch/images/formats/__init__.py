"""The table of file formats. A format is one module, imported on demand, and its row here.

The module has ``read(path) -> Source``, which reads no pixels yet, and if the format can be written,
``write(file, image, name)``. Zarr is a folder or a URL and not a file, so it stands apart in `ome_zarr`.
"""

import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType

from ..model.image import Refusal, Source


@dataclass(frozen=True)
class Format:
    """`signature` matches a file's start. `types` are those that a picture format is limited to."""

    name: str
    module: str
    suffixes: tuple[str, ...]
    signature: bytes
    writer: str | None = None
    types: tuple[str, ...] = ()

    def load(self, module: str) -> ModuleType:
        return importlib.import_module(f".{module}", __package__)


FORMATS = (
    Format("TIFF", "tiff.reading", (".tif", ".tiff"), rb"II|MM", "tiff.writing"),
    Format("PNG", "pictures", (".png",), rb"\x89PNG", "pictures", ("uint8", "uint16")),
    Format("JPEG", "pictures", (".jpg", ".jpeg"), rb"\xff\xd8\xff", "pictures", ("uint8",)),
    Format("NPY", "npy", (".npy",), rb"\x93NUMPY", "npy"),
)
SUFFIXES = {suffix: each for each in FORMATS for suffix in each.suffixes}

_HEAD_BYTES = 1024


def format_of(path: Path) -> Format:
    """The format that a file's content shows."""
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}; check the name and the folder")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for each in FORMATS:
        if re.match(each.signature, head, re.DOTALL):
            return each
    *others, last = (each.name for each in FORMATS)
    cause = f"it is not a {', '.join(others)} or {last} file" if head else "it is empty"
    raise ValueError(f"cannot read {path}: {cause}; export the image in one of those formats")


def open_file(path: Path) -> Source:
    """The images in one file, and in any other files that it names as its parts."""
    kind = format_of(path)
    with explaining_damage(path, f"{kind.name} file"):
        source: Source = kind.load(kind.module).read(path.absolute())
    files = tuple(dict.fromkeys((path.absolute(), *source.pixel_files)))
    return replace(source, name=str(path), places=files, pixel_files=files).as_series()


@contextmanager
def explaining_damage(name: object, kind: str = "file") -> Iterator[None]:
    """Turn the errors of many types that decoders raise into one message."""
    try:
        yield
    except Refusal as error:
        raise ValueError(f"cannot read {name}: {error}") from error
    except (MemoryError, Warning):
        raise
    except Exception as error:
        raise ValueError(
            f"cannot read {name}: this {kind} is truncated or damaged ({error}); copy or export it again"
        ) from error
