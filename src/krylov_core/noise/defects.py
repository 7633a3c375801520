"""Sensor defects and cosmic rays: ridges and grooves sharper than anything that came through the PSF.

A cut through a defect is a flat-footed bump, one to three pixels wide. A cut through a star, however
bright, has flanks, and the PSF says how steep they must be. Faint defects are found by averaging
along the rows, the columns or the planes that they run through.
"""

import math
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from ..base import parallel
from ..base.arrays import Array, Mask
from ..base.jit import kernel
from ..kernels.stencils import as_rows, smooth_along
from ..model.noise import NoiseModel

_SIGMAS = 6.0
_WIDTHS = (1, 2, 3)
# A bump must rise this many times as much as its flanks, and three times as much as the PSF's own does.
_LEAST_STEEPNESS, _SAFETY = np.array([3.0, 4.0, 12.0]), 3.0
# Past this, the PSF's own cut cannot be told from a defect.
_MOST_STEEPNESS = 30.0
_LINE_GAPS, _DEPTH_GAPS = (1, 2, 4, 8), (1, 2, 4)
_SHORTEST_LINE, _LINE_WINDOW, _FEWEST_PLANES = 24, 129, 6
# Where the feet are clipped the flanks are hidden, so a bump must rise this many times as high.
_CLIPPED = 12.0


def sharp_defects(data: Array, psf: Array, noise: NoiseModel, least: float) -> Mask:
    """Clusters and tracks in each plane that stand out by `least` and by the noise."""
    plane = _brightest_plane(psf)
    needed = [_steepness(plane, axis) for axis in (-2, -1)]
    found = _bumps(data, -2, needed[0], noise, 1.0, least) | _bumps(data, -1, needed[1], noise, 1.0, least)
    # A cut through the rim of a disc, or across a streak, is a bump too; the cut at right angles is not.
    own = np.pad(plane / plane.max(), 6).astype(data.dtype)
    if np.isinf(needed).any() and not _peaks(own, _LEAST_STEEPNESS / _SAFETY, NoiseModel(), 0.02).any():
        found |= _peaks(data, _LEAST_STEEPNESS, noise, least)
    return found


def _peaks(data: Array, steepness: Array, noise: NoiseModel, least: float) -> Mask:
    return _bumps(data, -2, steepness, noise, 1.0, least) & _bumps(data, -1, steepness, noise, 1.0, least)


def faint_defects(data: Array, psf: Array, noise: NoiseModel, least: float) -> Iterator[Mask]:
    """Bad rows, bad columns and, in a volume, pixels that are bad in every plane.

    `data` must be rid of its `sharp_defects`, which averaging would draw out into lines.
    """
    plane = _brightest_plane(psf)
    for along, across in ((-2, -1), (-1, -2)):
        if data.shape[along] >= _SHORTEST_LINE:
            steepness = _steepness(plane.sum(along, keepdims=True), across)
            lines = smooth_along(data, along, _LINE_GAPS)
            found = _bumps(lines, across, steepness, noise, _noise_share(_LINE_GAPS), least)
            # A few pixels are the tip of something whose flanks are clipped.
            yield found & (np.count_nonzero(found, along, keepdims=True) >= _SHORTEST_LINE // 2)
            if np.isfinite(steepness[0]):
                yield _bad_borders(lines, across, least)
    if psf.ndim == 3 and len(data) >= _FEWEST_PLANES:
        columns, share = smooth_along(data, 0, _DEPTH_GAPS), _noise_share(_DEPTH_GAPS)
        peaks = [_bumps(columns, axis, _steepness(plane, axis), noise, share, least) for axis in (-2, -1)]
        yield peaks[0] & peaks[1]


def _bad_borders(lines: Array, across: int, least: float) -> Mask:
    """An outermost row or column has one foot, like any edge of the scene. A bad one steps all along."""
    found = np.zeros(lines.shape, bool)
    if lines.shape[across] >= 10:
        for inward in (np.s_[:], np.s_[::-1]):
            first, second, third, fourth = np.moveaxis(lines, across, 0)[inward][:4]
            flank = np.maximum(np.abs(second - third), np.abs(third - fourth))
            steps = np.abs(first - second) > np.maximum(_LEAST_STEEPNESS[-1] * flank, least)
            np.moveaxis(found, across, 0)[inward][0] = steps.mean(-1, keepdims=True) > 0.5
    return found


def whole_lines(found: Mask) -> Mask:
    """`found`, with the gaps closed in its rows and columns: the scene's edges hide parts of a bad line."""
    from scipy import ndimage

    whole = found.copy()
    for axis in (-2, -1):
        lines = np.moveaxis(found, axis, -1)
        likely = np.count_nonzero(lines, -1) >= _SHORTEST_LINE
        share = ndimage.uniform_filter1d(lines[likely].astype(np.float32), _LINE_WINDOW)
        np.moveaxis(whole, axis, -1)[likely] |= share > _SHORTEST_LINE / _LINE_WINDOW
    return whole


def _brightest_plane(psf: Array) -> Array:
    planes = psf.reshape(-1, *psf.shape[-2:])
    return planes[planes.max((1, 2)).argmax()]


@lru_cache
def _noise_share(gaps: tuple[int, ...]) -> float:
    """What is left of white noise's variance at the end of a line, where smoothing repeats the last pixel."""
    return float(np.square(smooth_along(np.eye(4 * sum(gaps)), 0, gaps)[sum(gaps) // 3]).sum())


def _steepness(plane: Array, axis: int) -> Array:
    """For each width, how many times its flanks a bump along `axis` must rise to be a defect."""
    cuts = np.moveaxis(plane / plane.max(), axis, -1).astype(float)
    return _steepness_of_cuts(cuts.tobytes(), len(cuts))


@lru_cache(maxsize=16)
def _steepness_of_cuts(values: bytes, count: int) -> Array:
    """Every crop, plane and tile asks this about the same PSF."""
    cuts = np.pad(np.frombuffer(values).reshape(count, -1), ((0, 0), (6, 6)))
    own = []
    for width in _WIDTHS:
        window = np.lib.stride_tricks.sliding_window_view(cuts, width + 6, -1)
        rise = window[..., 3:-3].min(-1) - np.maximum(window[..., 2], window[..., -3])
        flank = np.abs(np.diff(window))[..., [0, 1, -2, -1]].max(-1)
        own.append(np.max(rise / (flank + 1e-9), where=rise > 0.02, initial=0))
    # Points side by side make a wider bump that is as steep as each.
    needed = np.maximum(_SAFETY * np.maximum.accumulate(own), _LEAST_STEEPNESS)
    return np.where(needed > _MOST_STEEPNESS, np.inf, needed)


def _bumps(data: Array, axis: int, steepness: Array, noise: NoiseModel, share: float, least: float) -> Mask:
    """`share` is the part of the noise's variance that is left in `data`."""
    found = np.zeros(data.shape, bool)
    if np.isinf(steepness).all() or data.shape[axis] < 10:
        return found
    # A few photons on a black background are not an outlier, however small their variance.
    floor = max(least, (_SIGMAS + 1) * noise.gain * share**0.5)
    spread = _SIGMAS**2 * share
    ceiling = np.inf if noise.saturation is None else noise.saturation - 1e-3
    limits = floor, spread * noise.noise_level**2, spread * noise.gain, noise.offset, ceiling
    rows = as_rows(np.ascontiguousarray(data))
    numbers = steepness.astype(data.dtype), tuple(map(data.dtype.type, limits))
    mark = partial(_mark_rows, rows, as_rows(found), data.shape[-2], axis == -2, *numbers)
    parallel.over_bands(mark, math.prod(data.shape[:-1]), data.size)
    return found


@kernel
def _mark_rows(
    data: Array,
    found: Mask,
    height: int,
    down: bool,
    steepness: Array,
    limits: tuple[float, ...],
    start: int,
    stop: int,
) -> None:
    """Row k of `cut` holds each pixel's neighbour k − 5 steps along the axis, or the last that there is.

    See `plain.bumps`.
    """
    floor, variance, gain, offset, ceiling = limits
    width, real = data.shape[1], data.dtype.type
    cut, rising = np.empty((11, width), data.dtype), np.empty(width, np.bool_)
    for row in range(start, stop):
        for k in (5, 2, 8, 4, 6):
            _shifted(data, row, height, down, k - 5, cut[k])
        # Nearly all pixels fail this first look, which the compiler vectorizes.
        for j in range(width):
            a, b, c, d, e = cut[2, j], cut[4, j], cut[5, j], cut[6, j], cut[8, j]
            rise = max(c - max(min(a, b), min(d, e)), min(max(a, b), max(d, e)) - c)
            rising[j] = (rise > floor) & (rise * rise > variance)
        if not rising.any():
            continue
        for k in (0, 1, 3, 7, 9, 10):
            _shifted(data, row, height, down, k - 5, cut[k])
        for j in range(width):
            if not rising[j]:
                continue
            for size in range(1, 4):
                for first in range(6 - size, 6):
                    low = high = cut[first, j]
                    for k in range(first + 1, first + size):
                        low, high = min(low, cut[k, j]), max(high, cut[k, j])
                    before, after = cut[first - 1, j], cut[first + size, j]
                    rise = max(low - max(before, after), min(before, after) - high)
                    foot = max(before, after)
                    toes = cut[first - 2, j], cut[first + size + 1, j]
                    clipped = gain == 0 and abs(min(toes)) < 1e-3 if low > foot else max(toes) > ceiling
                    if rise > floor * (_CLIPPED if clipped else 1.0):
                        # The feet are noisy too, and a low count has a long tail.
                        noise = variance + gain * max(max(foot, (foot + low) / 2) - offset, real(0))
                        # Two steps to a side, or the dip between two bright points would count.
                        flank = real(0)
                        for k in (first - 3, first - 2, first + size, first + size + 1):
                            flank = max(flank, abs(cut[k, j] - cut[k + 1, j]))
                        if rise * rise > noise and rise > steepness[size - 1] * flank:
                            found[row, j] = True


@kernel
def _shifted(data: Array, row: int, height: int, down: bool, step: int, out: Array) -> None:
    width = data.shape[1]
    if down:
        source = data[row - row % height + min(max(row % height + step, 0), height - 1)]
        for j in range(width):
            out[j] = source[j]
        return
    source, middle = data[row, 5 + step :], out[5:]
    for j in range(width - 10):
        middle[j] = source[j]
    for end in range(10):
        j = end if end < 5 else width - 10 + end
        out[j] = data[row, min(max(j + step, 0), width - 1)]
