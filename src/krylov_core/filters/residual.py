"""Denoisers for the residual of an iteration."""

import math

import numpy as np

from ..base.arrays import Array

_WIENER_WINDOW = 9


def soft_threshold(values: Array, mu: float) -> Array:
    """Soft thresholding Sμ, which moves every value μ/2 towards zero."""
    return values - np.clip(values, -mu / 2, mu / 2)


def median(residual: Array) -> Array:
    """The 3×3 median in each plane, with zeros outside it as in MATLAB's medfilt2."""
    padded = np.pad(residual, [(0, 0)] * (residual.ndim - 2) + [(1, 1)] * min(residual.ndim, 2))
    if residual.ndim == 1:
        return _middle(*_neighbours(padded))
    # With each column of three sorted, the median of nine is the middle of three candidates.
    above, centre, below = padded[..., :-2, :], padded[..., 1:-1, :], padded[..., 2:, :]
    least, most = np.minimum(np.minimum(above, centre), below), np.maximum(np.maximum(above, centre), below)
    a, b, c = _neighbours(least)
    d, e, f = _neighbours(most)
    middles = _middle(*_neighbours(_middle(above, centre, below)))
    return _middle(np.maximum(np.maximum(a, b), c), middles, np.minimum(np.minimum(d, e), f))


def wiener(residual: Array) -> Array:
    """The local Wiener filter on 9×9 windows, as in MATLAB's wiener2: the noise is the mean variance."""
    from scipy import ndimage  # Slow to import, and few runs need it.

    window = [1] * (residual.ndim - 2) + [_WIENER_WINDOW] * min(residual.ndim, 2)
    mean = ndimage.uniform_filter(residual, window, mode="constant")
    variance = ndimage.uniform_filter(residual**2, window, mode="constant") - mean**2
    noise = float(variance.mean(dtype=float))
    if not 0 < noise < math.inf:
        return mean
    return mean + (1 - noise / np.maximum(variance, noise)) * (residual - mean)


def _neighbours(values: Array) -> tuple[Array, Array, Array]:
    return values[..., :-2], values[..., 1:-1], values[..., 2:]


def _middle(a: Array, b: Array, c: Array) -> Array:
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
