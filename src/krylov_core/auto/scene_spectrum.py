"""The scene's power spectrum, and the PSF's error, fitted to the data's spectrum by Whittle's likelihood.

The data's expected power is ``S · (|H|² + ε² · E) + N``. S is the scene's spectrum, a power law; H the OTF;
N the noise's spectrum, which is known; and ε the PSF's relative error, ‖δh‖ / ‖h‖. That error lets the scene
through where the OTF blocks it. Its spectrum E is level, but vanishes where the OTF passes everything.
"""

from dataclasses import dataclass
from functools import reduce
from typing import cast

import numpy as np
from scipy import fft, special

from ..base.arrays import Array, Shape, dot
from ..iteration.problem import Problem
from ..measure.regions import crops_by_contrast
from ..measure.spectra import Score, fit_spectrum, taper
from ..noise.outliers import detect_outliers
from ..operators.blur import Blur, transfer_function
from .assumptions import Model
from .colour import to_opponents

_WINDOW = {2: (128, 128), 3: (32, 64, 64)}
_MOST_WINDOWS = 16
# The share of a window that is tapered.
_TAPERED = 0.5
# In cycles a pixel. Lower frequencies say little of the detail, and the taper smears them.
_LOWEST = 0.03
# A scene is no exact power law, so its spectrum counts as only this many independent frequencies.
_INDEPENDENT = 3000
# Were the slope free, too wide a PSF would pass for a scene of very fine detail, and raise mu.
_SLOPE_RANGE = 1.5
# The prior's precisions for the logarithm of S, for its slope, and for the logit of ε², which is under 1.
# A volume's spectrum is far from isotropic, which is easily mistaken for an error in the PSF.
_PRECISIONS = {2: np.array([1e-3, 10, 2]), 3: np.array([1e-3, 10, 100])}
# Filled gaps look like an error in the PSF, so the data count as far as a patch of so many pixels has none.
_FOOTPRINT = 64
_TINY = 1e-12


@dataclass(frozen=True)
class Spectrum:
    """S, |H|² and E at each frequency; the noise's mean variance; and the likeliest ε."""

    scene: Array
    otf_power: Array
    leakage: Array
    noise: float
    psf_error: float
    # The share of the pixels that are neither outliers nor missing.
    sound: float
    # The power of the frequency with which S falls, less the number of axes. Sharp edges give 1.
    steepness: float


def fit_scene(problem: Problem, model: Model) -> Spectrum:
    """Fit the brightness of the windows with most contrast, with their outliers and gaps filled."""
    blur = cast(Blur, problem.operator)
    psf = blur.psf
    outliers, data = detect_outliers(problem.data, problem.valid, blur.sharpest, model.noise, model.scale)
    image = to_opponents(data)[0] if problem.colours else data
    # A window spans the PSF at least twice, or its taper would fill the OTF's zeros.
    sides = tuple(
        max(side, 2 * width * (psf.ndim == 2))
        for side, width in zip(_WINDOW[psf.ndim], psf.shape, strict=True)
    )
    crops = crops_by_contrast(image, None, sides)[:_MOST_WINDOWS]
    shape = image[crops[0]].shape
    tapers = [taper(size, _TAPERED) for size in shape]
    window = reduce(np.multiply.outer, [each / np.linalg.norm(each) for each in tapers])
    frequency = _frequencies(shape)
    # The one frequency of a single pixel is fitted too.
    fitted = frequency >= min(_LOWEST, frequency.max())
    powers = (np.abs(fft.rfftn((image[crop] - image[crop].mean()) * window)[fitted]) ** 2 for crop in crops)
    power = sum(powers, np.array(_TINY)) / len(crops)
    colours = (slice(None),) * (data.ndim - psf.ndim)
    noise = float(np.mean([np.mean(model.variance(data[colours + crop])) for crop in crops]))
    otf_power, frequency = _smeared_otf_power(psf, tapers)[fitted], frequency[fitted] + _TINY
    leakage, floor = dot(psf, psf) * (1 - otf_power), noise * model.noise.spectrum(frequency)
    # Middle frequencies are few beside the finest, and matter more.
    weights = frequency ** (-psf.ndim / 2)
    weights *= _INDEPENDENT / weights.sum()
    fall = -np.log(2 * np.pi * frequency)

    def scene_at(theta: Array) -> Array:
        # A scene of sharp edges has a slope of one more than its dimension.
        return np.exp(theta[0] + (psf.ndim + 1 + _SLOPE_RANGE * np.tanh(theta[1])) * fall)

    def expected(theta: Array) -> tuple[Array, Score]:
        scene = scene_at(theta)
        leaked = special.expit(theta[2]) * leakage * scene
        signal = scene * otf_power + leaked
        tilt = _SLOPE_RANGE * (1 - np.tanh(theta[1]) ** 2) * fall
        slopes = np.stack([signal, signal * tilt, leaked * special.expit(-theta[2])]) / (signal + floor)
        return signal + floor, lambda ratio: (slopes @ (weights * (ratio - 1)), slopes * weights @ slopes.T)

    level = np.log(dot(weights, power) / dot(weights, otf_power * scene_at(np.zeros(2))))
    start = np.array([level, 0, special.logit(problem.psf_error**2)])
    theta = fit_spectrum(
        expected, power, weights, start, (start, _PRECISIONS[psf.ndim]), steps=30, tolerance=(0.01, 0)
    )[1]
    sound = max(problem.rows - int(np.count_nonzero(outliers)), 1) / data.size
    error = special.expit(start[2] + (theta[2] - start[2]) * sound**_FOOTPRINT) ** 0.5
    return Spectrum(
        scene_at(theta),
        otf_power,
        leakage,
        noise,
        float(error),
        sound,
        1 + _SLOPE_RANGE * float(np.tanh(theta[1])),
    )


def _frequencies(shape: Shape) -> Array:
    """The size of each frequency of a real FFT, in cycles a pixel, as a finite difference sees it."""
    axes = [*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])]
    return np.sqrt(reduce(np.add.outer, [np.sin(np.pi * axis) ** 2 for axis in axes])) / np.pi


def _smeared_otf_power(psf: Array, tapers: list[Array]) -> Array:
    """|H|², smeared as the `tapers` smear a spectrum: the PSF's autocorrelation is multiplied by theirs."""
    doubled = tuple(2 * len(each) for each in tapers)
    lags = fft.irfftn(np.abs(transfer_function(psf.astype(float), doubled)) ** 2, doubled)
    lags *= reduce(
        np.multiply.outer,
        [fft.irfft(np.abs(fft.rfft(each, 2 * len(each))) ** 2) / dot(each, each) for each in tapers],
    )
    return fft.rfftn(lags).real[(slice(None, None, 2),) * psf.ndim].clip(_TINY, 1)
