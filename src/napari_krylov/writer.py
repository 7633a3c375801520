"""File > Save for pictures: napari's own writer cannot put floating-point values in a PNG or a JPEG file."""

from dataclasses import replace
from typing import Any

import numpy as np

from krylov_batch import io as images

from .inputs.origin import ORIGIN
from .jobs.saving import usual_white
from .notes import KEY


def write_picture(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Write an image layer. Its white is the upper contrast limit, or the usual white that lies near."""
    data = np.asarray(data[0] if attributes.get("multiscale") else data).squeeze()
    recorded = attributes.get("metadata", {})
    stated = recorded[ORIGIN].metadata.encoding if ORIGIN in recorded else "linear"
    metadata = replace(
        images.Metadata.guess(data.shape),
        encoding=recorded.get(KEY, {}).get("settings", {}).get("encoding", stated),
        white=usual_white(attributes["contrast_limits"][1]) if data.dtype.kind == "f" else None,
    )
    dtype = "uint8" if metadata.white == 255 else None
    images.write_image(path, data, metadata, dtype=dtype, overwrite=True)
    return [path]
