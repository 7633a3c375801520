"""Mix the input back into its restoration."""

from numbers import Real

import numpy as np

from ..base.arrays import Array


def checked_amount(amount: object) -> float:
    if isinstance(amount, bool) or not isinstance(amount, Real) or not 0 <= float(amount) <= 1:
        raise ValueError(f"amount must be a number from 0, the input, to 1, the whole result; not {amount!r}")
    return float(amount)


def mixed(image: Array, restored: Array, amount: float) -> Array:
    """The weighted mean of the stored values. Where the input has none, the result stands."""
    if amount == 1:
        return restored
    before = np.where(np.isfinite(image), image, restored).astype(restored.dtype)
    return (1 - amount) * before + amount * restored
