"""How an output was made: from what, with which PSFs and settings, and with what flags. It holds no path."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from krylov_core.host import Flag, Psf

from .io import PROVENANCE, Image, PathLike, base_name
from .psfs import are_distinct, packed, same_psf


def origin(name: PathLike, files: Sequence[Path], image: Image) -> dict[str, str]:
    """The input's name, and the SHA-256 of its file if it is one file, or else of its pixels."""
    if len(files) == 1 and files[0].is_file():
        with files[0].open("rb") as file:
            return {"name": base_name(name), "sha256": hashlib.file_digest(file, "sha256").hexdigest()}
    checksum = hashlib.sha256()
    for plane in np.ndindex(image.shape[:-2]):
        checksum.update(np.asarray(image.pixels[(*plane, ...)], image.dtype.newbyteorder("<")).tobytes())
    return {"name": base_name(name), "pixels_sha256": checksum.hexdigest()}


def with_provenance(
    result: Image,
    source: Mapping[str, str],
    settings: Mapping[str, Any],
    psfs: Sequence[Psf],
    warnings: Iterable[str],
    **remarks: Any,
) -> Image:
    """`result`, such that writing it records all this. `source` is an `origin`, and `psfs` each channel's.

    The `remarks` are plain data, of which any that are empty are left out.
    """
    names, shared = result.channel_names, all(same_psf(psf, psfs[0]) for psf in psfs[1:])
    part = {
        "input": dict(source),
        "settings": {"encoding": "linear"}
        | {key: at for key, at in settings.items() if key != "psf_per_channel"},
        "channel_names": list(names) if are_distinct(names) else [],
        # Their texts may name paths.
        "flags": [*dict.fromkeys(Flag.of(warning).name for warning in warnings)],
        **{name: value for name, value in remarks.items() if value},
        "psfs": [*map(packed, psfs[:1] if shared else psfs)],
    }
    return result.having(extras={**result.metadata.extras, PROVENANCE: part})
