"""The level of white noise, from detail too fine to have come through a blur."""

import numpy as np

from ..base.arrays import Array, Mask

MAD_TO_SIGMA = 1.4826
_SAMPLE = 250_000


def finest_detail(data: Array, valid: Mask | None = None) -> Array:
    """Second differences along the last two axes, scaled to keep white noise's variance.

    The result is two pixels smaller along each of those axes that has three or more, and NaN
    wherever a missing pixel took part.
    """
    detail = data if valid is None else np.where(valid, data, np.nan)
    axes = [axis for axis in range(data.ndim) if data.shape[axis] >= 3][-2:]
    for axis in axes:
        detail = np.diff(detail, 2, axis) / 6**0.5
    return detail if axes else np.zeros_like(data)


def noise_level(data: Array, valid: Mask | None = None) -> float:
    """The noise's standard deviation. Exactly flat regions, black or saturated, do not count."""
    detail = finest_detail(data, valid).ravel()
    detail = np.abs(detail[:: detail.size // _SAMPLE | 1])
    live = detail[detail > 0]
    # Where scarcely any pixel varies, those that do are edges and not noise.
    if live.size < max(1, 0.05 * np.count_nonzero(np.isfinite(detail))):
        return 0.0
    return MAD_TO_SIGMA * float(np.median(live))
