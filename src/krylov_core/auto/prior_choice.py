"""Choose between the priors: does the image show emitted light, or lit surfaces?

Light adds, so emitters are bright spots and ridges on a dark background: their detail is skewed towards
the bright side, and most pixels lie near the darkest. A surface's edge has a dark side for every bright one.
A logistic regression weighs that, and whether photons were counted. `benchmarks/fit_prior.py` fits it.

Spots and filaments are most skewed at the finest scale. Extended objects are not, and may as well be a test
chart or a lit object on black, so for them cross validation has the last word.
"""

import math
from typing import cast

import numpy as np

from ..base import parallel
from ..base.arrays import Array
from ..base.checkpoint import checkpoint
from ..iteration.problem import Problem
from ..measure.regions import crops_by_contrast
from ..noise.outliers import detect_outliers
from ..operators.blur import Blur
from ..pixels.missing import fill_missing
from .assumptions import Model
from .emission import local_mean
from .options import AutoOptions
from .split_bregman import solver_for

_SIDES = {2: (384, 384), 3: (32, 128, 128)}
# The sigmas, in pixels, between which detail is taken.
_SCALES = (1.5, 3.0, 6.0)
# For the `features`, after a constant.
_COEFFICIENTS = (-5.19, 4.8, 2.06, 3.51, 3.34)
_MOST_PHOTONS = 65_536
_RECTILINEAR = 0.5
_TRIAL_SIDES = {2: (160, 160), 3: (32, 64, 64)}
_HELD_OUT, _FEWEST_HELD_OUT, _TRIAL_STEPS = 0.15, 100, 32
# The advantage of edges that refutes emission. The same script shows how seldom extended emitters reach it.
_REFUTED = 0.02


def features(data: Array, model: Model) -> list[float]:
    """The skew of the detail at two scales, the skew of the values, and whether there is shot noise."""
    crop = data[crops_by_contrast(data, None, _SIDES[data.ndim])[0]]
    fine, middle, coarse = (local_mean(crop, sigma, [0.4, 1, 1][-data.ndim :]) for sigma in _SCALES)
    dark, median, bright = np.quantile(fine.ravel()[:: fine.size // 50_000 | 1], [0.02, 0.5, 0.995])
    lean = (bright + dark - 2 * median) / ((bright - dark) or 1)
    # No camera holds more photons in a pixel: a smaller gain stands for some other error.
    counted = model.noise.gain * _MOST_PHOTONS > bright - dark
    return [_skew(fine - middle), _skew(middle - coarse), float(lean), float(counted)]


def _skew(detail: Array) -> float:
    """From −1 to 1: the energy on the bright side less that on the dark side, over their sum."""
    return float(np.sum(detail * np.abs(detail), dtype=float) / (np.sum(np.square(detail), dtype=float) or 1))


def _squareness(volume: Array) -> float:
    """The lateral slopes' fourfold moment: 1 if all lie along the axes, 0 if no direction is favoured."""
    down, across = np.gradient(np.pad(local_mean(volume.mean(0), _SCALES[0], [1, 1]), 1, "edge"))
    energy = down**2 + across**2
    return float(1 - 8 * np.sum((down * across) ** 2 / (energy + 1e-12)) / (energy.sum() or 1))


def looks_emitted(found: list[float]) -> bool:
    """The regression's verdict on an image's `features`."""
    return bool(np.dot(_COEFFICIENTS, [1, *found]) > 0)


def chosen_prior(problem: Problem, edges: AutoOptions, emission: AutoOptions) -> str:
    """``emission`` or ``edges``, given the options of each. Colours and encoded pictures have edges."""
    blur, model = cast(Blur, problem.operator), Model.of(problem, edges)
    if model.picture or problem.colours:
        return "edges"
    if model.faintness == 1:
        # So few photons vouch for no edge, and hide the skew.
        return "emission"
    data = detect_outliers(problem.data, problem.valid, blur.sharpest, model.noise, model.scale)[1]
    found = features(data, model)
    if not looks_emitted(found):
        return "edges"
    # In a volume the prior for edges favours the axes, and turns balls into boxes.
    rival = found[0] < found[1] and (data.ndim == 2 or _squareness(data) > _RECTILINEAR)
    return "edges" if rival and advantage_of_edges(problem, data, edges, emission) > _REFUTED else "emission"


def advantage_of_edges(problem: Problem, data: Array, edges: AutoOptions, emission: AutoOptions) -> float:
    """How much better, at the least, the prior for edges predicts pixels that are held out of one crop.

    It is a share of the errors' variance, less two standard errors.
    """
    crop = crops_by_contrast(data, problem.valid, _TRIAL_SIDES[data.ndim])[0]
    data, blur = np.ascontiguousarray(data[crop]), cast(Blur, problem.operator).within(crop)
    valid = np.ones(data.shape, bool) if problem.valid is None else problem.valid[crop]
    held_out = valid & (np.random.default_rng(0).random(data.shape) < _HELD_OUT)
    # Light from beyond the crop is ill explained near its faces, under either prior.
    rim = [min(width // 2, size // 5) for width, size in zip(blur.psf.shape, data.shape, strict=True)]
    inner = tuple(slice(width, size - width) for width, size in zip(rim, data.shape, strict=True))
    judged = held_out[inner]
    # With next to no blur, a held-out pixel is a hole to fill, which is another task.
    if np.count_nonzero(judged) < _FEWEST_HELD_OUT or np.abs(blur.psf).max() > 0.5:
        return 0.0
    fitted = valid & ~held_out
    filled = fill_missing(data, fitted)

    def fit(options: AutoOptions) -> Array:
        solver = solver_for(Problem(blur, filled, fitted), Model.of(problem, options))
        for _ in solver.iterate(cast(float, options.mu), _TRIAL_STEPS):
            checkpoint()
        return solver.fit[inner][judged]

    fits = np.array(parallel.spread(fit, [emission, edges]))
    errors = np.square(fits - data[inner][judged]) / Model.of(problem, edges).variance(fits.mean(0))
    gains = (errors[0] - errors[1]) / (errors.mean() or 1)
    return float(gains.mean() - 2 * gains.std() / math.sqrt(gains.size))
