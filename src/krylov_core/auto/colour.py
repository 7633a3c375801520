"""Red, green and blue as brightness and two differences. Nearly all of the detail is in the first."""

import numpy as np

from ..base.arrays import Array

# Orthonormal, so that a tight frame of the opponents is one of the colours.
_OPPONENTS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def to_opponents(image: Array) -> Array:
    """A new stack of planes: the three opponents of three colours, or a grey plane alone."""
    return image[np.newaxis].copy() if image.ndim == 2 else _mixed(_OPPONENTS, image)


def to_colours(planes: Array) -> Array:
    """The inverse of `to_opponents`."""
    return planes[0] if len(planes) == 1 else _mixed(_OPPONENTS.T, planes)


def _mixed(matrix: Array, planes: Array) -> Array:
    return np.einsum("ij,jyx->iyx", matrix.astype(planes.dtype), planes)
