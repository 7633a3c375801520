"""Choose between the priors: does the image show emitted light, or lit surfaces?

Light adds, so emitters are bright spots and ridges on a dark background: their detail is skewed towards
the bright side, and most pixels lie near the darkest. A surface's edge has a dark side for every bright one.
A logistic regression weighs that, and whether photons were counted. `benchmarks/fit_prior.py` fits it.
"""

import numpy as np

from ..base.arrays import Array
from ..measure.regions import crops_by_contrast
from .assumptions import Model
from .emission import local_mean

_SIDES = {2: (384, 384), 3: (32, 128, 128)}
# The sigmas, in pixels, between which detail is taken.
_SCALES = (1.5, 3.0, 6.0)
# For the `features`, after a constant.
_COEFFICIENTS = (-5.19, 4.8, 2.06, 3.51, 3.34)


def features(data: Array, model: Model) -> list[float]:
    """The skew of the detail at two scales, the skew of the values, and whether there is shot noise."""
    crop = data[crops_by_contrast(data, None, _SIDES[data.ndim])[0]]
    fine, middle, coarse = (local_mean(crop, sigma, [0.4, 1, 1][-data.ndim :]) for sigma in _SCALES)
    dark, median, bright = np.quantile(fine.ravel()[:: fine.size // 50_000 | 1], [0.02, 0.5, 0.995])
    lean = (bright + dark - 2 * median) / ((bright - dark) or 1)
    return [_skew(fine - middle), _skew(middle - coarse), float(lean), float(model.noise.gain > 0)]


def _skew(detail: Array) -> float:
    """From −1 to 1: the energy on the bright side less that on the dark side, over their sum."""
    return float(np.sum(detail * np.abs(detail), dtype=float) / (np.sum(np.square(detail), dtype=float) or 1))


def likelier_prior(data: Array, model: Model) -> str:
    """``emission`` or ``edges``, for `data` whose outliers are repaired. Colours and pictures have edges."""
    if model.picture or model.colours:
        return "edges"
    return "emission" if np.dot(_COEFFICIENTS, [1, *features(data, model)]) > 0 else "edges"
