"""The forms in which callers give PSFs and settings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...io import Metadata
from ...psfs import Blur, blurs_for, by_channel, issue, listed_psfs
from .channel_recipe import Settings


def with_encoding(settings: Settings, metadata: Metadata) -> Settings:
    """With the picture's own encoding, unless the settings name one or are those of a result in none."""
    of_result = "channels" in settings or {"boundary", "data_range", "max_iterations"} <= set(settings)
    if "encoding" in settings or of_result or metadata.encoding == "linear":
        return settings
    return settings | {"encoding": metadata.encoding}


def channel_blurs(psf: Any, metadata: Metadata, names: Sequence[str], **how: Any) -> list[Blur]:
    """`blurs_for` the named channels, from an array, a spec or a file, or from a list or a dict of those."""
    if isinstance(psf, Mapping):
        psf = by_channel(psf, names, issue)
    given = listed_psfs(psf)
    if not all(isinstance(each, str) for each in given) and len(given) not in (1, len(names)):
        raise ValueError(
            f"there are {len(given)} PSFs for {len(names)} channel{'s' * (len(names) > 1)}; give one PSF or "
            "one for each channel, and give a 3-D PSF as one array"
        )
    blurs = blurs_for(given, metadata, len(names), **how)
    return [blur.astype(float) if isinstance(blur, np.ndarray) else blur for blur in blurs]
