"""Compare a result with its data: the blurred result, the noise, and the figures that they give."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..auto.assumptions import Model
from ..auto.options import AutoOptions
from ..base.arrays import Array, Mask, Shape
from ..base.options import Options
from ..iteration.problem import Problem
from ..measure.regions import Window
from ..model.noise import NoiseModel
from ..noise.estimate import estimate_noise, estimate_picture_noise
from ..operators.blur import Blur

# The sides, in pixels, of the blocks that show the residual's coarse scales, dim parts and regions.
_COARSE, _DIM, _REGION = 4, 12, 24
# A difference of sums counts from this many standard deviations.
_SIGNIFICANT = 5.0
# The noise, in grey levels, of a picture that has none but its rounding.
_ROUNDING = 0.5


def blur_and_factors(problem: Problem) -> tuple[Blur, Shape]:
    """The blur on the result's grid, and how many of its pixels lie along each axis of one of the data's."""
    blur: Any = problem.finer or problem.operator
    return blur, problem.upsample


def binned(array: Array, sides: Shape) -> Array:
    """The means of whole blocks along the last axes."""
    for axis, side in enumerate(sides, array.ndim - len(sides)):
        if (side := min(side, array.shape[axis])) > 1:
            lines = np.moveaxis(array, axis, 0)
            end = len(lines) // side * side
            array = np.moveaxis(sum(lines[at:end:side] for at in range(side)) / side, 0, axis)  # type: ignore[arg-type]
    return array


def part(array: Array, window: Window) -> Array:
    """A window along the last axes."""
    return array[(slice(None),) * (array.ndim - len(window)) + window]


def finer_window(window: Window, factors: Shape) -> Window:
    return tuple(slice(span.start * k, span.stop * k) for span, k in zip(window, factors, strict=True))


def blurred(blur: Blur, extended: Array) -> Array:
    """`blur.forward` of a plane or a volume, or of each colour."""
    if extended.ndim == blur.psf.ndim:
        return blur.forward(extended)
    return np.stack([blur.forward(each) for each in extended])


def stated_noise(problem: Problem, options: Options) -> NoiseModel | None:
    """The noise model that the solve used, if the method has one."""
    return Model.of(problem, options).noise if isinstance(options, AutoOptions) else None


def measured_noise(problem: Problem, window: Window) -> NoiseModel:
    """The noise in a window of the data, whatever the method was told about it."""
    measure = estimate_picture_noise if problem.levels.curved else estimate_noise
    valid = None if problem.valid is None else part(problem.valid, window)
    blur: Any = problem.operator
    noise = measure(part(problem.data, window), valid, blur.sharpest, colours=bool(problem.colours))
    zero = problem.levels.level(0.0)
    return noise.with_offset(max(noise.offset, zero)) if noise.gain else replace(noise, offset=zero)


@dataclass(frozen=True)
class Comparison:
    """Samples of the data, the result and its blur, the `fit`, in grey levels and on the data's grid.

    Only the last two axes need be contiguous in the image. Pixels that are not `sound` count for nothing.
    """

    data: Array
    image: Array
    fit: Array
    sound: Mask
    noise: NoiseModel
    # The image's contrast, over 255 grey levels.
    scale: float = 1.0

    def without(self, dropped: Mask) -> Self:
        return replace(self, sound=self.sound & ~dropped)

    @property
    def variance(self) -> Array:
        """Of the noise. An expected count is uncertain by a fraction of a photon, so it is never 0."""
        least = 0.3 * self.noise.gain**2 + (0.01 * self.scale) ** 2
        return np.broadcast_to(self.noise.variance(self.fit) + least, self.fit.shape)


def far_from_fit(sample: Comparison) -> Mask:
    """Pixels beyond four times the spread of those that fit best, which impulses leave as it is."""
    # Clipping at black leaves pixels with no noise at all.
    distance = np.abs(sample.data - sample.fit)[sample.sound & (sample.data > sample.data.min())]
    # A quarter of a Gaussian's values lie within 0.32 standard deviations.
    spread = np.quantile(distance[:: distance.size // 4000 | 1], 0.25) / 0.32 if distance.size else 0.0
    return sample.sound & (np.abs(sample.data - sample.fit) > 4 * max(spread, _ROUNDING))


def are_impulses(sample: Comparison, suspects: Mask) -> bool:
    """Impulses are spread over the range of values, or lie at its ends. Photons thin out towards its top."""
    data, fit = sample.data[suspects], sample.fit[suspects]
    room = np.where(data > fit, sample.data.max(), sample.data.min()) - fit
    # Of values spread evenly, 40% go this far.
    return data.size > 0 and bool(np.mean(np.abs(data - fit) > 0.6 * np.abs(room)) > 0.2)


@dataclass(frozen=True)
class Figures:
    """What a `Comparison` shows. Each is 0 for a perfect result, or for one of which too little is seen.

    Attributes
    ----------
    light, dim_light
        The share of the data's light that the fit gains, in all and in the darker half. A change that
        noise could explain counts as none.
    size, coarse, worst
        The residual's root mean square over what may be expected: of pixels, of blocks of 4 × 4, which
        white noise leaves the same, and in the worst region of 24 × 24.
    rings
        The area in which the result is well below a flat background, over that of the objects on it.
    """

    light: float = 0.0
    dim_light: float = 0.0
    size: float = 0.0
    coarse: float = 0.0
    worst: float = 0.0
    rings: float = 0.0

    @classmethod
    def of(cls, sample: Comparison, tolerance: float) -> Self:
        """Besides the noise, the fit may miss the share `tolerance` of the data's local contrast."""
        if np.count_nonzero(sample.sound) < _REGION**2:
            return cls()
        weight = sample.sound.astype(np.float32)
        residual = np.where(sample.sound, sample.data - sample.fit, 0)
        light, side = sample.fit - sample.noise.offset, min(_COARSE, *weight.shape[-2:])
        share, mean, square, fit, fit_square, variance = (
            binned(each, (side, side))
            for each in (
                weight,
                residual,
                np.square(residual),
                light * weight,
                np.square(light, dtype=float) * weight,
                sample.variance * weight,
            )
        )
        floor = (_ROUNDING * sample.scale) ** 2 * share
        region = (_REGION // _COARSE,) * 2
        seen, level, power = (binned(each, region) + 1e-12 for each in (share, fit, fit_square))
        allowed = binned(floor, region) + tolerance**2 * np.maximum(power - level**2 / seen, 0)
        noise = binned(variance, region)
        fine = binned(square, region) / (noise + allowed + 1e-12)
        coarse = binned(np.square(mean), region) / (noise / side**2 + allowed + 1e-12)

        blocks = [
            binned(each, (_DIM // _COARSE,) * 2).ravel() for each in (share, fit, mean, variance, floor)
        ]
        brightness = (blocks[1] + blocks[2] / 2) / (blocks[0] + 1e-12)
        dim = brightness <= np.median(brightness[blocks[0] > 0]) if blocks[0].any() else blocks[0] > 0
        return cls(
            light=_gain(side**2, share, fit, mean, variance, floor),
            dim_light=_gain(_DIM**2, *(each[dim] for each in blocks)),
            size=math.sqrt(np.average(fine, weights=seen)),
            coarse=math.sqrt(np.average(coarse, weights=seen)),
            worst=math.sqrt(fine[seen > 0.5].max(initial=0)),
            rings=_rings(sample),
        )


def _gain(pixels: int, share: Array, fit: Array, residual: Array, variance: Array, floor: Array) -> float:
    """From the means of blocks of so many `pixels`. Light far below the noise is no base for a share."""
    gained, count = -float(residual.sum()), float(share.sum())
    spread = math.sqrt(variance.sum() / pixels)
    if abs(gained) <= _SIGNIFICANT * spread + math.sqrt(floor.sum() * count):
        return 0.0
    return gained / max(abs(float(fit.sum()) - gained), math.sqrt(variance.sum() * count) / 2)


def _rings(sample: Comparison) -> float:
    whole = binned(sample.sound.astype(np.float32), (2, 2)) == 1
    if np.count_nonzero(whole) < _REGION**2 / 4:
        return 0.0
    data, image = (binned(each, (2, 2))[whole] for each in (sample.data, sample.image))
    lowest, background, middle = np.quantile(data[:: data.size // 4000 | 1], [0.002, 0.2, 0.4])
    sigma = math.sqrt(sample.noise.variance(background) + (_ROUNDING * sample.scale) ** 2)
    # A mean of four pixels has half the noise, and these quantiles of noise are 2.6 of that apart.
    if middle - lowest > 2.6 * sigma:
        return 0.0
    objects = np.count_nonzero(data > background + 3 * sigma)
    return np.count_nonzero(image < background - 3 * sigma) / max(objects, 0.01 * data.size)
