"""Quick checks that a PSF is ready for use."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, Shape
from ..measure.background import level_and_noise
from ..measure.widths import brightest_voxel
from ..model.flags import Flag
from ..operators.blur import normalised_psf
from ..operators.psf_field import PsfField

_REMEDY = "prepare it with `krylov psf FILE OUT` or krylov_core.psf.prepare"
_SAME_SIZE = 0.02
# Smaller arrays have no room for both a spot and its surroundings.
_NARROWEST = 9
_MOST_OFFSET_LIGHT = 0.25
_LEAST_SHIFT = 2.5


def diagnose(
    psf: ArrayLike, spacing: Sequence[float] | None = None, image_spacing: Sequence[float] | None = None
) -> list[Flag]:
    """Warnings about a PSF that sits on an offset, is off centre or has another voxel size than the image.

    A field is judged by its mean, since distortion may well move some of its PSFs off centre.

    >>> diagnose(np.ones((9, 9)))
    []
    """
    psf = normalised_psf(psf.mean if isinstance(psf, PsfField) else psf)
    found = [] if spacing is None or image_spacing is None else [spacing_mismatch(spacing, image_spacing)]
    if is_wrapped(psf):
        found.append(
            Flag(
                "psf-wrapped", f"the PSF is centred on its corner, as for an FFT, not at size // 2; {_REMEDY}"
            )
        )
    elif min(psf.shape[-2:]) >= _NARROWEST:
        level, noise = surroundings(psf, brightest_voxel(psf))
        height = psf.max() - level
        # Only a spot on an even floor can be judged: a blur such as a box or a shake has no one centre.
        if noise < 0.1 * height and np.mean(psf > level + height / 2) < 0.15:
            found += [_offset(level * psf.size), _shift(psf - level - max(0.1 * height, 4 * noise))]
    return [message for message in found if message]


def spacing_mismatch(spacing: Sequence[float], image_spacing: Sequence[float]) -> Flag | None:
    """A warning if the two voxel sizes differ, along the last axes that both have."""
    shared = min(len(spacing), len(image_spacing))
    if np.allclose(spacing[-shared:], image_spacing[-shared:], rtol=_SAME_SIZE, atol=0):
        return None
    own, wanted = (" x ".join(f"{size:.4g}" for size in sizes) for sizes in (spacing, image_spacing))
    return Flag(
        "psf-spacing-differs",
        f"the PSF's voxel size, {own}, differs from the image's, {wanted}, so it describes another blur; "
        "resample it with `krylov psf FILE OUT --like IMAGE` or krylov_core.psf.prepare",
    )


def surroundings(psf: Array, peak: Shape) -> tuple[float, float]:
    """The level and the noise of the rim of the planes near focus, where a PSF has the least light."""
    near = psf if psf.ndim == 2 else psf[max(peak[0] - 2, 0) : peak[0] + 3]
    rim = np.ones(psf.shape[-2:], bool)
    depth = max(1, min(rim.shape) // 16)
    rim[depth:-depth, depth:-depth] = False
    return level_and_noise(near[..., rim])


def is_wrapped(psf: Array) -> bool:
    """Whether the PSF is a spot at index 0 that continues at the far end of each axis."""
    peak, corner = psf.flat[0], (0,) * (psf.ndim - 2)
    if min(psf.shape[-2:]) < _NARROWEST or peak < psf.max():
        return False
    middle = psf[(*corner, psf.shape[-2] // 2, psf.shape[-1] // 2)]
    return bool(middle < 0.01 * peak and min(psf[(*corner, -1, 0)], psf[(*corner, 0, -1)]) > 0.05 * peak)


def _offset(share: float) -> Flag | None:
    if share < _MOST_OFFSET_LIGHT:
        return None
    return Flag(
        "psf-offset",
        f"the PSF sits on an offset that holds about {min(share, 0.99):.0%} of its light; {_REMEDY}",
    )


def _shift(excess: Array) -> Flag | None:
    """A spot is off centre if it lies further from the centre than it is wide."""
    places = np.nonzero(excess > 0)
    weights = excess[places]
    offsets = np.transpose(places) - np.array(excess.shape) // 2
    shift = np.average(offsets, axis=0, weights=weights)
    width = np.sqrt(np.average((offsets - shift) ** 2, axis=0, weights=weights))
    if not (np.abs(shift) > np.maximum(_LEAST_SHIFT, 1.5 * width[-2:].max())).any():
        return None
    amounts = ", ".join(str(round(each)) for each in shift)
    return Flag(
        "psf-off-centre", f"the PSF is off centre by ({amounts}) pixels, which shifts the result; {_REMEDY}"
    )
