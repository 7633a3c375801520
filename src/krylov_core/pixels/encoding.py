"""The curves by which pictures store light: sRGB, or a plain gamma."""

import math
from numbers import Real

import numpy as np

from ..base.arrays import Array

# "linear", "srgb", or the exponent that turns stored values into light, such as 2.2.
Encoding = str | float

# IEC 61966-2-1.
_TOE, _TOE_SLOPE, _LIFT, _EXPONENT = 0.04045, 12.92, 0.055, 2.4
_GAMMAS = (0.2, 5.0)


def checked_encoding(encoding: Encoding) -> Encoding:
    """`encoding` in its plain form, or an error that lists the choices."""
    if isinstance(encoding, str) and encoding.lower() in ("linear", "srgb"):
        return encoding.lower()
    if isinstance(encoding, Real) and not isinstance(encoding, bool):
        gamma = float(encoding)
        if math.isfinite(gamma) and _GAMMAS[0] <= gamma <= _GAMMAS[1]:
            return gamma
    raise ValueError(
        f"encoding must be 'linear', 'srgb' or a gamma from {_GAMMAS[0]:g} to {_GAMMAS[1]:g} such as 2.2, "
        f"not {encoding!r}"
    )


def decode(stored: Array, encoding: Encoding) -> Array:
    """The light that stored values stand for. White is 1 in both, and the curve is odd about black."""
    if encoding in ("linear", 1):
        return stored
    size = np.abs(stored)
    if encoding != "srgb":
        return np.copysign(size**encoding, stored)
    curved = ((size + _LIFT) / (1 + _LIFT)) ** _EXPONENT
    return np.copysign(np.where(size <= _TOE, size / _TOE_SLOPE, curved), stored)


def encode(light: Array, encoding: Encoding) -> Array:
    """The inverse of `decode`."""
    if encoding in ("linear", 1):
        return light
    size = np.abs(light)
    if encoding != "srgb":
        return np.copysign(size ** (1 / float(encoding)), light)
    curved = (1 + _LIFT) * size ** (1 / _EXPONENT) - _LIFT
    return np.copysign(np.where(size <= _TOE / _TOE_SLOPE, size * _TOE_SLOPE, curved), light)
