"""Where each format keeps the JSON document that says how an output was made.

An image that is written carries its own part in ``metadata.extras[KEY]``. No reader passes that on, since it
would be untrue of the next output.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import krylov_core as kc

from .atomic import PathLike
from .image import Image

FORMAT, VERSION = "napari-krylov provenance", 1
KEY = "provenance"
# A private TIFF tag, a PNG chunk that editors must drop, a JPEG segment, and a FITS extension.
TIFF_TAG, PNG_CHUNK, JPEG_SEGMENT, FITS_NAME = 65112, b"krYL", 15, "KRYLOV"
MARK = json.dumps({"format": FORMAT})[:-1].encode()


def document_of(images: Sequence[Image]) -> bytes:
    """In ASCII; empty if the images have no provenance. They name their PSFs by their places in one list."""
    psfs: list[Any] = []
    parts = []
    for part in filter(None, (image.metadata.extras.get(KEY) for image in images)):
        psfs.extend(psf for psf in part["psfs"] if psf not in psfs)
        parts.append(part | {"psfs": [*map(psfs.index, part["psfs"])]})
    document = {"format": FORMAT, "version": VERSION, "software": kc.__version__, "images": parts}
    return json.dumps(document | {"psfs": psfs}, allow_nan=False).encode() if parts else b""


def checked(text: bytes, path: PathLike) -> dict[str, Any]:
    """The document that a file held."""
    if not text:
        raise ValueError(
            f"{path} does not say how it was made: it is no output of this program, was saved again by "
            "another, or is NPY; give a file from `krylov restore --save-settings`"
        )
    try:
        document = json.loads(text)
        if (version := document["version"]) <= VERSION:
            parts = [
                part | {"psfs": [document["psfs"][at] for at in part["psfs"]]} for part in document["images"]
            ]
            return {"software": document["software"], "images": [parts[0], *parts[1:]]}
    except (ValueError, TypeError, LookupError) as error:
        raise ValueError(f"the provenance in {Path(path).name} is damaged; copy the file again") from error
    raise ValueError(
        f"the provenance in {path} has version {version}, and this program reads up to {VERSION}; "
        "upgrade napari-krylov"
    )
