"""The directional weighted median filter (DWMF), for random-valued impulses."""

import numpy as np

from ..base.arrays import Array, Mask
from ..base.jit import inlined, kernel
from .planes import over_bands, padded_planes

THRESHOLD = 510.0
PASSES = 6
_DECAY = 0.8
_DIRECTIONS = ((1, 1), (0, 1), (-1, 1), (1, 0))


def dwmf(image: Array, threshold: float = THRESHOLD, passes: int = PASSES) -> tuple[Array, Mask]:
    """Filter each plane of a finite float array; return the result and the pixels found noisy.

    The default threshold is for grey levels from 0 to 255. A pass reads only the previous pass's
    image, so the result does not depend on the order of the pixels.
    """
    filtered, found = image, np.zeros(image.shape, bool)
    for index in range(passes):
        filtered = _one_pass(filtered, found, threshold * _DECAY**index)
    return filtered, found


def _one_pass(image: Array, found: Mask, threshold: float) -> Array:
    padded = padded_planes(image, 2)
    filtered = padded[:, 2:-2, 2:-2].copy()
    marks = found.reshape(filtered.shape)

    def filter_band(plane: int, start: int, stop: int) -> None:
        gamma, values = np.empty(filtered.shape[2], padded.dtype), np.empty(11, padded.dtype)
        _filter_rows(padded[plane], filtered[plane], marks[plane], start, stop, threshold, gamma, values)

    over_bands(filter_band, filtered)
    return filtered.reshape(image.shape)


@inlined
def _weighted_median(padded: Array, i: int, j: int, values: Array) -> float:
    """The 3×3 median, counting twice the two neighbours in the direction that varies least."""
    least = np.inf
    for down, across in _DIRECTIONS:
        near, opposite = padded[i + down, j + across], padded[i - down, j - across]
        # Differences keep the variance accurate under a large offset.
        a = np.float64(opposite) - near
        b = np.float64(padded[i + 2 * down, j + 2 * across]) - near
        c = np.float64(padded[i - 2 * down, j - 2 * across]) - near
        variance = 4 * (a * a + b * b + c * c) - (a + b + c) ** 2
        if variance < least or least == np.inf:
            least, values[9], values[10] = variance, near, opposite
    for down in range(3):
        for across in range(3):
            values[3 * down + across] = padded[i + down - 1, j + across - 1]
    # The median is the largest value with at most five below it.
    median = -np.inf
    for k in range(11):
        below = 0
        for other in range(11):
            below += values[other] < values[k]
        median = max(median, values[k] if below <= 5 else -np.inf)
    return median


@kernel
def _filter_rows(
    padded: Array, out: Array, found: Mask, start: int, stop: int, limit: float, gamma: Array, values: Array
) -> None:
    """Replace pixels whose least directional difference exceeds `limit`. See `plain.dwmf`."""
    columns = out.shape[1]
    for i in range(start, stop):
        centre = padded[i + 2, 2:]
        for j in range(columns):
            gamma[j] = np.inf
        for down, across in _DIRECTIONS:
            a, b = padded[i + 2 + down, 2 + across :], padded[i + 2 - down, 2 - across :]
            c, d = padded[i + 2 + 2 * down, 2 + 2 * across :], padded[i + 2 - 2 * down, 2 - 2 * across :]
            for j in range(columns):
                near = abs(a[j] - centre[j]) + abs(b[j] - centre[j])
                total = near + near + abs(c[j] - centre[j]) + abs(d[j] - centre[j])
                gamma[j] = total if total < gamma[j] else gamma[j]
        for j in range(columns):
            if gamma[j] > limit:
                found[i, j] = True
                out[i, j] = _weighted_median(padded, i + 2, j + 2, values)
