"""What `auto` tells its user: what it found, and when the result should not be trusted."""

import numpy as np

from ..base.arrays import Array
from .assumptions import Model
from .options import AutoOptions
from .search.path import Choice

SETTLED = 0.02

_MISMATCH = 5.0
_RESIDUAL_SIGMAS = 2.0
_LIGHT_KEPT = 0.15


def describe(options: AutoOptions) -> str:
    """The noise, in plain words."""
    parts = []
    if options.salt_pepper_rate:
        parts.append(f"salt-and-pepper noise on about {_percent(options.salt_pepper_rate)} of the pixels")
    if options.random_rate:
        parts.append(f"random-valued impulses on about {_percent(options.random_rate)} of the pixels")
    if options.gain:
        numbers = (
            f"gain {options.gain:.3g}, offset {options.offset:.4g}, read noise {options.noise_level:.3g}"
        )
        parts.append(f"Poisson (shot) noise with {numbers}")
    elif options.noise == "mixed" or not parts:
        parts.append(f"Gaussian noise of standard deviation {options.noise_level:.3g}")
    if options.saturation not in (None, options.salt):
        parts.append(f"pixels saturated at {options.saturation:.6g}")
    return f"Noise: {'mixed; ' if options.noise == 'mixed' else ''}{', and '.join(parts)}."


def _percent(fraction: float) -> str:
    return f"{100 * fraction:.2g}%"


def search_warnings(choice: Choice) -> list[str]:
    """Doubts that arise while mu is chosen."""
    doubts = []
    if choice.edge == "lowest":
        doubts.append(
            "mu is at the smooth edge of its search: the image shows little but noise, or the PSF is far off"
        )
    if choice.edge == "highest":
        doubts.append(
            "mu is at the sharp edge of its search: the image seems to have no noise, as after a "
            "denoising or resampling; raise smoothness if the result rings"
        )
    if choice.mismatch > _MISMATCH:
        doubts.append(
            "the residual is far from white noise, so the PSF probably does not match the blur, or the "
            "image was compressed or resampled; check the PSF's size and direction"
        )
    return doubts


def solve_warnings(residual: Array, fit: Array, change: float, model: Model) -> tuple[str, ...]:
    """Doubts about a finished solve, given the `residual` and the `fit` at a sample of the fitted pixels."""
    doubts = []
    # Half a grey level is the rounding of a picture with no other noise.
    variance = model.noise.variance(fit) + (0.5 * model.scale) ** 2
    if residual.size and np.mean(np.square(residual) / variance) > _RESIDUAL_SIGMAS**2:
        doubts.append(
            "the residual is far larger than the noise, so the result does not explain the image; "
            "check the PSF, or lower smoothness"
        )
    if change > SETTLED:
        doubts.append("the solver did not converge; raise max_iterations")
    return tuple(doubts)


def thin_stack_warnings(x: Array, data: Array, psf: Array, model: Model) -> tuple[str, ...]:
    """A stack much thinner than its PSF does not show which of its light came from outside."""
    if 2 * len(data) > len(psf):
        return ()
    dark = min(model.noise.offset, float(data.min()))
    restored, recorded = (float(image.mean(dtype=float)) - dark for image in (x, data))
    if abs(restored - recorded) <= _LIGHT_KEPT * recorded:
        return ()
    return (
        "the stack has too few planes to tell its own light from that above and below it, so brightness "
        "is not kept; record more planes, or restore each with a 2-D PSF",
    )
