"""Fit the axial and lateral widths of a 3-D PSF: of a guess, or of a Gaussian."""

import math

import numpy as np

from ...base.arrays import Array
from ...measure.widths import fwhm
from ...optics.measured import resampled
from ...optics.models import gaussian
from ..compass import Point, compass_search
from ..found import FoundPsf
from .likelihood import StackLikelihood

# A guess is taken to be right within about this factor, as a logarithm, and at worst within the second.
_SPREAD, _FURTHEST = 0.25, 1.0
# Too wide a PSF does more harm than too narrow a one: the cost of each factor e.
_WIDTH_COST = 8.0
# A guess stands unless another PSF gains this much.
_CLEAR_GAIN = 4.0
_STARTS = (0, -0.3, -0.6, 0.3)
_SIGMAS = (0.3, 12.0)


def size_in_words(psf: Array) -> str:
    deep, *wide = fwhm(psf)
    return f"{np.mean(wide):.1f} px wide and {deep:.1f} planes deep"


def stretched(psf: Array, axial: float, lateral: float) -> Array:
    factors = (axial, lateral, lateral)
    shape = tuple(
        2 * math.ceil(size // 2 * factor) + 1 for size, factor in zip(psf.shape, factors, strict=True)
    )
    light = np.maximum(resampled(psf, np.array(psf.shape) // 2, shape, [1 / each for each in factors]), 0)
    return light / light.sum()


def refined_guess(likelihood: StackLikelihood, guess: Array) -> tuple[float, FoundPsf]:
    """The cost of the best stretch of `guess`, and that stretch."""

    def cost(point: Point) -> float:
        if max(map(abs, point)) > _FURTHEST:
            return math.inf
        prior = sum((each / _SPREAD) ** 2 / 2 + _WIDTH_COST * each / 2 for each in point)
        return likelihood.cost(stretched(guess, *np.exp(point))) + prior

    as_given = likelihood.cost(guess)
    best, point = compass_search(cost, min(((each, each) for each in _STARTS), key=cost), (0.15, 0.15), 2)
    if best > as_given - _CLEAR_GAIN:
        return as_given, FoundPsf(guess, "The guess, unchanged")
    axial, lateral = np.exp(point)
    words = f"The guess, {lateral:.2f} times as wide and {axial:.2f} times as deep"
    return best, FoundPsf(stretched(guess, axial, lateral), words)


def fitted_gaussian(likelihood: StackLikelihood) -> tuple[float, FoundPsf]:
    """The cost of the best Gaussian, and that Gaussian. It is no narrower than light allows."""
    least = np.maximum(likelihood.sampling.narrowest, _SIGMAS[0])
    harmless = likelihood.sampling.harmless

    def sigmas(point: Point) -> list[float]:
        axial, lateral = np.exp(point).clip(least, _SIGMAS[1]).round(2).tolist()
        return [axial, lateral, lateral]

    def cost(point: Point) -> float:
        axial, lateral, _ = widths = sigmas(point)
        return likelihood.cost(gaussian(widths)) + _WIDTH_COST * math.log(axial * max(lateral, harmless)) / 2

    laterals = [0.7, 1.5, *(each * harmless for each in (1.5, 2.5) if each * harmless > 2)]
    starts = [tuple(np.log(np.maximum((z, x), least)).tolist()) for z in (0.7, 1.5, 3) for x in laterals]
    best, point = compass_search(cost, min(starts, key=cost), (0.2, 0.2), 2)
    axial, lateral, _ = sigmas(point)
    words = f"Gaussian blur, sigma {lateral:.2g} px and {axial:.2g} planes"
    return best, FoundPsf.of(f"gaussian:{axial:g}x{lateral:g}x{lateral:g}", words)
