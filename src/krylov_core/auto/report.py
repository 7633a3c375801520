"""What `auto` tells its user: what it found, and when the result should not be trusted."""

import numpy as np

from ..model.flags import Flag
from .assumptions import Model
from .options import AutoOptions
from .scene_spectrum import Spectrum
from .weight import Balance

SETTLED = 0.02
NOT_CONVERGED = Flag("not-converged", "the solver did not converge; raise max_iterations")

# In grey levels, and as a share of the noise's power.
_NO_NOISE, _NO_SIGNAL = 0.05, 0.02
# The PSF's squared relative error, times its share of the variance: both must be near 1.
_MISMATCH = 0.65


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
    prior = "emitted light" if options.prior == "emission" else "edges"
    return f"Noise: {'mixed; ' if options.noise == 'mixed' else ''}{', and '.join(parts)}. Prior: {prior}."


def _percent(fraction: float) -> str:
    return f"{100 * fraction:.2g}%"


def spectrum_warnings(spectrum: Spectrum, found: Balance, model: Model) -> list[Flag]:
    """Warnings that arise while mu is chosen."""
    flags = []
    if model.typical_noise < _NO_NOISE * model.scale:
        flags.append(
            Flag(
                "no-noise",
                "the image seems to have no noise, as after denoising or resampling; "
                "raise smoothness if the result rings",
            )
        )
    elif np.mean(spectrum.scene * spectrum.otf_power) < _NO_SIGNAL * spectrum.noise:
        flags.append(Flag("only-noise", "the image shows little but noise; check the channel"))
    if spectrum.psf_error**2 * (1 - found.noise_share) > _MISMATCH:
        flags.append(
            Flag(
                "residual-not-white",
                "the residual is far from white noise, so the PSF probably does not match the blur, or the "
                "image was compressed or resampled; check the PSF's size and direction",
            )
        )
    return flags
