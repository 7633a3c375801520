"""Shot noise: a variance that rises in a straight line with the brightness."""

import numpy as np

from ..base.arrays import Array
from .blocks import neighbours, ring
from .level import finest_detail

_CELL = 8
_BINS = 12
_FEWEST_CELLS = 4
# The variance must rise this much over the image's range for the slope to matter.
_RISE = 1.7
# Impulses spread evenly over the range are 4 times as wild at its ends as at its middle, and no more.
_PHOTON_RISE = 4.0


def shot_noise(blocks: Array, demanded: bool) -> tuple[float, float, float] | None:
    """The gain, the offset and the read noise; None if constant noise explains the data as well."""
    means, variances = _cells(neighbours(blocks, 0, 0)), _cells(finest_detail(blocks) ** 2)
    known = np.isfinite(means) & (variances > 0)
    brightness, variance, counts = _binned(means[known], variances[known])
    if len(brightness) < 3:
        return None
    above, weights = brightness - brightness[0], np.sqrt(np.minimum(counts, 40))
    # Detail that leaks through the PSF, as from stars, adds a variance that grows with the square.
    terms = above[:, None] ** np.arange(3) * _fit(above, variance, weights)
    gain = terms[-1, 1] / above[-1]
    sloped, flat = (
        np.average(np.abs(np.log(variance / fit)), weights=weights)
        for fit in (terms.sum(1), np.median(variance))
    )
    shown = np.count_nonzero(terms[:, 1] > np.maximum((_RISE - 1) * terms[:, 0], terms[:, 2]))
    if gain <= 0 or not (demanded or (shown >= min(2, len(above) - 2) and sloped < 0.5 * flat)):
        return None
    intercept = terms[0, 0] - gain * brightness[0]
    # The line reaches zero at offset − read²/gain. That must lie below the darkest cell, and the fit may not.
    silent = min(-intercept / gain, brightness[0] - 0.5 * variance[0] / gain, np.nanmin(means))
    offset = max(silent, min(_least_offset(blocks, gain), np.nanmin(means)))
    return float(gain), float(offset), float(np.sqrt(gain * (offset - silent)))


def spikes_are_photons(blocks: Array) -> bool:
    """Whether an image that seems full of impulses only has few photons.

    Impulses are as wild on a dark part as on a bright one. Shot noise dies down in the dark.
    """
    means, variances = _cells(neighbours(blocks, 0, 0)), _cells(finest_detail(blocks) ** 2)
    known = np.isfinite(means) & np.isfinite(variances)
    if np.count_nonzero(known) < 4 * _FEWEST_CELLS:
        return False
    # Neighbouring cells, because a cell's own impulses raise its mean and its variance together.
    count = len(means) // len(blocks)
    others = np.roll(means.reshape(-1, count), 1, 1).ravel()
    known &= np.isfinite(others)
    ranked = variances[known][np.argsort(others[known])]
    fifth = max(len(ranked) // 5, 1)
    return bool(ranked.size and ranked[-fifth:].mean() > _PHOTON_RISE * ranked[:fifth].mean())


def _fit(x: Array, y: Array, weights: Array) -> Array:
    """A parabola's nonnegative coefficients, fitted robustly in relative error; a line's if it will do."""
    powers = x[:, None] ** np.arange(3)
    candidates = []
    for columns in ([0, 1], [0, 2], [0, 1, 2])[: len(x) - 1]:
        coefficients, fitted = np.zeros(3), y
        for _ in range(4):
            scales = weights / fitted / np.hypot(1, np.log(y / fitted) / 0.2)
            coefficients[columns] = np.linalg.lstsq(powers[:, columns] * scales[:, None], y * scales)[0]
            fitted = np.maximum(powers @ coefficients, y.min() / 2)
        if coefficients[0] > 0 and coefficients.min() >= 0:
            misfit = np.average(np.abs(np.log(y / fitted)), weights=weights) + (
                0.03 if columns[-1] == 2 else 0
            )
            candidates.append((misfit, coefficients))
    return min(candidates, key=lambda entry: entry[0], default=(0, np.array([np.median(y), 0, 0])))[1]


def _cells(values: Array) -> Array:
    """The means over square cells, of the pixels that are known."""
    count, rows, columns = values.shape
    down, across = min(rows, _CELL), min(columns, _CELL)
    whole = values[:, : rows - rows % down, : columns - columns % across]
    cells = (
        whole.reshape(count, -1, down, columns // across, across)
        .transpose(0, 1, 3, 2, 4)
        .reshape(-1, down * across)
    )
    known = np.count_nonzero(np.isfinite(cells), axis=1)
    return np.nansum(cells, axis=1, dtype=float) / np.where(2 * known > down * across, known, np.nan)


def _binned(means: Array, variances: Array) -> tuple[Array, Array, Array]:
    """Brightness, variance and count for bins of cells, leaving out the cells that detail has inflated."""
    rows = []
    if means.size:
        order = np.argsort(means)
        edges = means.min() + np.ptp(means) * np.linspace(0, 1, _BINS + 1)[1:] ** 2
        start = 0
        for stop in np.searchsorted(means[order], edges + 1e-9, "right"):
            if stop - start >= _FEWEST_CELLS:
                members, start = order[start:stop], stop
                plain = members[variances[members] < 3 * np.quantile(variances[members], 0.35)]
                rows.append((means[plain].mean(), variances[plain].mean(), len(plain)))
    brightness, variance, counts = np.reshape(rows, (-1, 3)).T
    return brightness, variance, counts


def _least_offset(blocks: Array, gain: float) -> float:
    """A lower bound on the offset, from the dark blocks: photons skew the noise, and reading does not."""
    centre = neighbours(blocks, 0, 0)
    means = centre.mean((1, 2))
    if not np.isfinite(means).any():
        return -np.inf
    dark = means <= np.nanquantile(means, 0.3)
    cubes = (centre[dark] - ring(blocks[dark]).mean(0)).astype(float) ** 3 * 64 / 63
    if not np.isfinite(cubes).all():
        cubes = cubes[np.isfinite(cubes)]
    skew = max(cubes.mean(), 0) + 3 * cubes.std() / np.sqrt(cubes.size)
    return float(means[dark].mean() - 1.2 * skew / gain**2)
