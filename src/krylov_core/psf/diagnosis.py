"""Tell, cheaply, when a PSF is plainly not ready for use."""

from collections.abc import Sequence

import numpy as np

_SAME_SIZE = 0.02


def spacing_mismatch(psf_spacing: Sequence[float], image_spacing: Sequence[float]) -> str | None:
    """A warning if the two voxel sizes differ."""
    if np.allclose(psf_spacing, image_spacing, rtol=_SAME_SIZE, atol=0):
        return None
    own, wanted = (" x ".join(f"{size:.4g}" for size in sizes) for sizes in (psf_spacing, image_spacing))
    return (
        f"the PSF's voxel size, {own}, differs from the image's, {wanted}, so it describes another blur; "
        "resample it with `krylov psf FILE OUT --like IMAGE` or krylov_core.psf.prepare"
    )
