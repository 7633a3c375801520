"""Lower the mu that cross validation found, since it cannot see an error that neighbours share."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, norm
from .assumptions import Model
from .tuning import TUNED

# A `mismatch` below the first is within the scatter of its few hundred frequencies.
_CHANCE = 1.2
# Under an exact PSF, held-out pixels of a busy scene are missed by up to the first, in sigmas of the noise.
_UNEXPLAINED = (1.48, 1.95)
# Under an exact PSF the best mu of a plane is under this many times the usual one.
_MOST_USUAL = 4.0
# A camera's fixed pattern is no stronger than its other noise. More is the scene.
_MOST_PATTERN = 2.0


@dataclass(frozen=True)
class Findings:
    """What the path showed. Of its three values of mu, one that was not reached is infinite."""

    # Where held-out pixels were best predicted, the estimated error was least, and noise grew.
    predicted: float
    safest: float
    amplified: float
    # At the first of those: the residual's `mismatch` and fixed pattern, and the held-out pixels' error.
    mismatch: float
    pattern: float
    error: float
    noise_known: bool


def usual_mu(noise_level: float, scale: float) -> float:
    """Roughly the best mu for a photograph."""
    return 10 / max(noise_level / scale, 0.05) ** 1.5 / scale


def corrected_mu(found: Findings, model: Model, psf: Array, nonparametric: bool) -> tuple[float, float]:
    """mu, and the share of a plane's texture to put back."""
    flat_factor = TUNED.impulse_factor if model.noise.has_impulses else TUNED.plane_factor
    mu = found.predicted * (flat_factor if psf.ndim == 2 else TUNED.volume_factor)
    # A camera's fixed pattern cannot be predicted, and yet it is no white noise: it comes out as dots.
    mu /= min(max(found.pattern, 1), _MOST_PATTERN) ** TUNED.pattern_exponent
    mu = min(mu, found.amplified, TUNED.risk_factor * TUNED.sharp_factor ** norm(psf) * found.safest)
    # Under a sharp PSF a hole cannot be filled, however right the model.
    missed = max(found.error * (1 - min(norm(psf), 1)), model.typical_noise)
    psf_error = (
        float(np.interp(missed / model.typical_noise, _UNEXPLAINED, (0, 1))) if found.noise_known else 0.0
    )
    off = np.clip(1 + TUNED.mismatch_slope * (found.mismatch - _CHANCE), 1, TUNED.most_mismatch_divisor)
    mu /= max(float(off), TUNED.psf_error_divisor**psf_error) * (
        TUNED.picture_divisor if model.picture else 1
    )
    if psf.ndim == 2 and not model.noise.has_impulses:
        # Noise that neighbours share, or a PSF that is off, can be predicted ever better, into deep ringing.
        mu = min(mu, _MOST_USUAL * usual_mu(missed, model.scale))
    if nonparametric:
        mu, psf_error = min(mu, TUNED.found_mu / model.scale), 1.0
    # A camera's processing is as much a departure from the model as an inexact PSF is.
    texture = float(
        np.interp(max(psf_error, model.picture), (0, 1), (TUNED.full_texture, model.uncertain_texture))
    )
    return float(mu), texture + model.faintness * (1 - texture)
