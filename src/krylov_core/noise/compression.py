"""The error of JPEG compression, which spares flat blocks and so escapes the fit of their spectra."""

import numpy as np

from ..base.arrays import Array

_GRID = 8
_FEWEST_LINES = 1000
_BLOCKY = 1.06
_ERROR_PER_JUMP = 0.8


def compression_noise(blocks: Array) -> float:
    """The standard deviation of JPEG's error, or 0. It is smooth within an 8×8 square, and jumps between.

    `blocks` must lie a multiple of 8 pixels apart.
    """
    jumps = []
    for axis in (1, 2):
        # A third difference leaves little of the picture, and twice a jump.
        squares = np.square(np.moveaxis(np.diff(blocks, 3, axis), axis, 0), dtype=float)
        known = np.isfinite(squares).all(0)
        if len(squares) < _GRID or np.count_nonzero(known) < _FEWEST_LINES:
            return 0.0
        phases = np.arange(len(squares)) % _GRID
        means = np.bincount(phases, squares[:, known].mean(1)) / np.bincount(phases)
        roots = np.bincount(phases, np.sqrt(np.sqrt(squares[:, known])).mean(1)) / np.bincount(phases)
        # One strong edge moves the mean square at its phase, but not the mean root.
        inside = (roots.argmax() + np.arange(2, 7)) % _GRID
        if roots.max() <= _BLOCKY * roots[inside].max():
            return 0.0
        jumps.append((means[roots.argmax()] - means[inside].mean()) / 4)
    return _ERROR_PER_JUMP * max(float(np.mean(jumps)), 0.0) ** 0.5
