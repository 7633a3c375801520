"""The weight mu of the data term, in closed form from the noise model and the PSF's uncertainty.

Under a Laplace prior, the most probable image has mu = detail / variance: the scale of the scene's detail
over the variance of the data's errors. Both are taken from the Wiener filter of the fitted spectra.
`benchmarks/fit_mu.py` fits the factors and the two exponents by which the best mu departs from that.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..base.arrays import dot
from .assumptions import Model
from .scene_spectrum import Spectrum
from .tuning import TUNED


@dataclass(frozen=True)
class Balance:
    """What a Wiener filter makes of a `Spectrum`, where it turns from passing to blocking.

    Attributes
    ----------
    variance
        The power of the noise there, plus that of the scene which the PSF's error lets through.
    noise_share
        The part of `variance` that is noise.
    otf
        The OTF's root mean square there.
    detail
        The amplitude of the scene that the filter loses, for each frequency that it passes.
    sound
        The share of the pixels that hold data. The fewer they are, the more each must weigh.
    """

    variance: float
    noise_share: float
    otf: float
    detail: float
    sound: float


def balance(spectrum: Spectrum) -> Balance:
    signal = spectrum.scene * spectrum.otf_power
    errors = spectrum.noise + spectrum.psf_error**2 * spectrum.leakage * spectrum.scene
    passed, lost = signal / (signal + errors), errors / (signal + errors)
    turning = passed * lost / dot(passed, lost)
    variance = dot(turning, errors)
    return Balance(
        variance,
        spectrum.noise / variance,
        otf=math.sqrt(dot(turning, spectrum.otf_power)),
        detail=math.sqrt(dot(lost, spectrum.scene) / passed.sum()),
        sound=spectrum.sound,
    )


def map_weight(found: Balance, model: Model, ndim: int) -> float:
    """mu. Under shot noise it is the weight at the model's reference brightness."""
    deviation = math.sqrt(found.variance)
    volume = TUNED.sparse_volume_factor if model.bright_points else TUNED.volume_factor
    # The prior's weights follow the noise's deviation, so one of the two is that at the reference.
    reference = math.sqrt(model.variance(np.array(model.reference)) / found.noise_share)
    return float(
        (TUNED.plane_factor if ndim == 2 else volume)
        * found.detail
        / (deviation * reference)
        * found.otf**TUNED.otf_exponent
        * (model.scale / deviation) ** TUNED.contrast_exponent
        / math.sqrt(found.sound)
    )


def usual_mu(noise_level: float, scale: float) -> float:
    """Roughly the best mu for a photograph, where its spectrum is not at hand."""
    return 10 / max(noise_level / scale, 0.05) ** 1.5 / scale


def texture_share(found: Balance, model: Model) -> float:
    """The second stage takes the PSF's error for texture, so less of it is kept where that error prevails."""
    texture = TUNED.full_texture * found.noise_share
    return float(texture + model.faintness * (1 - texture))
