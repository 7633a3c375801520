"""Changes in the illumination from plane to plane of a stack: a lamp's flicker, and bleaching.

The planes' mean brightness is the specimen's axial profile blurred by the PSF's, so it is smooth. Flicker is
white, and is the same share of the light everywhere in a plane. A Gaussian process separates the two.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, Shape
from .widths import fwhm

_SIDE, _BLOCKS, _FEWEST_PLANES = 256, 8, 8
# The specimen's correlation lengths, in planes, and the ratios of its power to the flicker's.
_LENGTHS, _RATIOS = (0.5, 4.0, 32.0), np.logspace(-3, 9, 49)
# What flicker needs: a gain in log likelihood, each quadrant's correlation with the rest, and a likely size.
_CLEAR_GAIN, _AGREEMENT, _FLICKER = 6.0, 0.6, (0.002, 0.15)
# Bleaching is a fall of at least this share, which is exponential to within this part of itself.
_LEAST_FALL, _STEADINESS = 0.1, 0.08
# A PSF whose planes hold light this many times further than its core reaches has no optical sectioning.
_HAZY = 3.0


@dataclass(frozen=True)
class Lamp:
    """Each plane's illumination, which multiplies the values above `offset`. Those at `top` are saturated.

    `flicker` is its standard deviation, and `fall` the share that the last plane has lost. `bleached` says
    whether that fall is among the `gains`.
    """

    gains: Array
    offset: float = 0.0
    top: float = math.inf
    flicker: float = 0.0
    fall: float = 0.0
    bleached: bool = False

    def evened(self, volume: Array, first: int = 0) -> Array:
        """A volume that begins at the plane `first`, as under a steady lamp."""
        if (self.gains == 1).all():
            return volume
        gains = self.gains.take(range(first, first + len(volume)), mode="wrap")[:, np.newaxis, np.newaxis]
        gains = gains.astype(np.result_type(volume.dtype, np.float32))
        even = np.minimum((volume - gains.dtype.type(self.offset)) / gains + self.offset, self.top)
        return np.where(volume == self.top, volume, even)


def lamp_window(shape: Shape) -> tuple[slice, ...]:
    """The part of each plane that the lamp is measured in, by the tiles of a volume as by the whole."""
    return tuple(slice(max(size - _SIDE, 0) // 2, min((size + _SIDE) // 2, size)) for size in shape[-2:])


def measure_lamp(planes: Iterable[Array], psf: Array, flicker: bool, bleaching: bool) -> Lamp:
    """From each plane's `lamp_window`, with NaN where pixels are missing. It mends only what is asked for."""
    blocks, top = _block_means(planes)
    gains = np.ones(len(blocks))
    if len(blocks) < _FEWEST_PLANES or not np.isfinite(blocks).all() or not np.ptp(blocks, 0).any():
        return Lamp(gains)
    axial, offset = psf.sum((1, 2)), 0.0
    is_hazy = bool(np.sum(axial > axial.max() / 2) >= _HAZY * fwhm(psf)[0])
    if flicker and len(axial) > 1 and _is_common(bends := np.diff(blocks, 2, axis=0)):
        offset = _offset(blocks, bends, bends.mean((1, 2)))
        gains = _flicker(blocks.mean((1, 2)) - offset, axial, is_hazy)
    spread, fall = float(gains.std()), 0.0
    blocks = (blocks - offset) / gains[:, np.newaxis, np.newaxis] + offset
    ramp = np.linspace(-0.5, 0.5, len(blocks))
    if bleaching and np.mean(np.tensordot(ramp, blocks, 1) < 0) > 0.9:
        offset = offset if spread else _offset(blocks, blocks - blocks.mean(0), ramp)
        fall = _fall(blocks.mean((1, 2)) - offset, ramp)
    # Without sectioning every plane gets the whole specimen's light, so only bleaching makes that fall.
    bleached = fall > 0 and is_hazy
    return Lamp(gains * (1 - fall * bleached) ** (ramp + 0.5), offset, top, spread, fall, bleached)


def _block_means(planes: Iterable[Array]) -> tuple[Array, float]:
    """A grid of means for each plane, and the highest value if pixels pile up there."""
    means, tops = [], []
    for plane in planes:
        known = np.isfinite(plane)
        sums = np.stack([np.where(known, plane, 0), known], dtype=float)
        for axis in (1, 2):
            sums = np.add.reduceat(sums, np.arange(_BLOCKS) * sums.shape[axis] // _BLOCKS, axis)
        means.append(sums[0] / np.where(sums[1] > 0, sums[1], np.nan))
        highest = float(plane[known].max()) if known.any() else -math.inf
        tops.append((highest, np.count_nonzero(plane == highest)))
    highest = max(tops)[0]
    piled = sum(count for value, count in tops if value == highest) >= _BLOCKS
    return np.array(means), highest if piled else math.inf


def _is_common(bends: Array) -> bool:
    half = _BLOCKS // 2
    quadrants = bends.reshape(-1, 2, half, 2, half).sum((2, 4)).reshape(-1, 4)
    others = quadrants.sum(1, keepdims=True) - quadrants
    norms = np.linalg.norm(quadrants, axis=0) * np.linalg.norm(others, axis=0)
    return bool(np.median(np.sum(quadrants * others, 0) - _AGREEMENT * norms) > 0)


def _offset(blocks: Array, changes: Array, pattern: Array) -> float:
    """The brightness at which a block would not follow the `pattern` at all: the camera's offset."""
    changes, level = changes.reshape(len(pattern), -1), blocks.mean(0).ravel()
    if level.max() < 2 * level.min():
        # That would be extrapolated too far. With none, the planes' means are evened out all the same.
        return 0.0
    shares = pattern @ changes / (pattern @ pattern)
    scatter = np.std(changes - np.outer(pattern, shares), axis=0)
    weights = 1 / (scatter + 0.1 * scatter.mean() + 1e-30)
    (slope, start), *_ = np.linalg.lstsq(np.c_[level * weights, weights], shares * weights)
    darkest = float(blocks.min())
    return float(np.clip(-start / slope, min(darkest, 0), darkest)) if slope else 0.0


def _flicker(light: Array, axial: Array, is_hazy: bool) -> Array:
    """Each plane's gain; 1 throughout unless flicker explains the profile clearly better than a specimen."""
    count, steady = len(light), np.ones(len(light))
    if light.min() <= 0:
        return steady
    places = np.arange(count + len(axial) - 1)
    blur = np.array([np.pad(axial[::-1], (at, count - 1 - at)) for at in range(count)])
    blur *= (light.mean() / light)[:, np.newaxis]
    fits, without = [], math.inf
    for length in _LENGTHS:
        prior = np.exp(-np.abs(places[:, np.newaxis] - places) / length)
        powers, modes = np.linalg.eigh(blur @ prior @ blur.T)
        amounts = modes.T @ (1 - light.mean() / light)
        variances = 1 + np.outer(_RATIOS, np.maximum(powers, 0))
        costs = (count * np.log(np.mean(amounts**2 / variances, 1)) + np.log(variances).sum(1)) / 2
        fits.append((costs.min(), modes @ (amounts / variances[costs.argmin()])))
        without = min(without, costs[-1])
    cost, excess = min(fits, key=lambda fit: fit[0])
    # With sectioning, what five planes alone show may be a thin layer of the specimen.
    is_spread = is_hazy or np.convolve(excess**2, np.ones(5)).max() < 0.75 * np.sum(excess**2)
    if cost > without - _CLEAR_GAIN or not is_spread or not _FLICKER[0] < excess.std() < _FLICKER[1]:
        return steady
    gains = 1 / (1 - np.minimum(excess, 0.5))
    return np.asarray(gains / gains.mean())


def _fall(light: Array, ramp: Array) -> float:
    if light.min() <= 0:
        return 0.0
    rate, level = np.polyfit(ramp, np.log(light), 1)
    is_steady = np.std(np.log(light) - rate * ramp - level) < _STEADINESS * -rate
    return -math.expm1(rate) if is_steady and -math.expm1(rate) > _LEAST_FALL else 0.0
