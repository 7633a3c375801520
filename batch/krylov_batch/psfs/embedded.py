"""PSFs within an output's provenance, which ``--psf`` names as in ``sharp.tif#psf-0``."""

import base64
import math
import os
import re
import zlib
from typing import Any

import numpy as np

import krylov_core as kc
from krylov_core.host import Psf, require_memory

from ..io import PathLike, read_provenance
from .fields import described, description


def packed(psf: Psf) -> dict[str, Any]:
    """Plain data that give the PSF back to its last bit."""
    values, stated = (psf.psfs, description(psf)) if isinstance(psf, kc.psf.PsfField) else (psf, {})
    data = zlib.compress(np.asarray(values, "<f8").tobytes(), 1)
    return stated | {"shape": list(values.shape), "data": base64.b64encode(data).decode()}


def embedded_name(path: PathLike, number: int) -> str:
    """The PSFs are numbered through the channels of one series after another."""
    return f"{os.fspath(path)}#psf-{number}"


def read_embedded(name: PathLike) -> Psf | None:
    """None if the name is of another kind."""
    if not (parts := re.fullmatch(r"(.+)#psf-(\d+)", os.fspath(name), re.DOTALL)) or os.path.exists(name):
        return None
    psfs = [psf for image in read_provenance(parts[1])["images"] for psf in image["psfs"]]
    try:
        stated = psfs[int(parts[2])]
        require_memory(3 * (size := 8 * math.prod(stated["shape"])), "holding it", "give another --psf")
        data = zlib.decompressobj().decompress(base64.b64decode(stated["data"]), size + 1)
        return described(np.frombuffer(data, "<f8").reshape(stated["shape"]).copy(), stated)
    except (LookupError, TypeError, ValueError, zlib.error) as error:
        raise ValueError(f"cannot read the PSF {name} ({error}); give another --psf") from error
