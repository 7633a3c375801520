"""The root mean square error of the data, which the discrepancy principle needs.

Given too low a value, that principle goes on until the image is ruined. The noise of a typical
pixel is too low where the noise is uneven, and where the edges hold light from outside the frame.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from ..arrays import Array, dot
from ..driver import Monitor
from ..noise.level import finest_detail
from ..operators.blur import Blur
from ..problem import Problem
from ..solvers.filtered_residuals import cgls

_PILOT_STEPS = 40
# The residual has stalled when a step leaves this much of it.
_STALLED = 0.96
# It sits at the edges when its root mean square is this many times that of the interior.
_AT_THE_EDGES = 1.2


def data_error(problem: Problem, monitor: Monitor) -> float:
    """In grey levels."""
    blur = problem.operator
    if not isinstance(blur, Blur):
        return problem.noise_level
    noise = max(problem.noise_level, _uneven_noise(problem, blur))
    return noise if blur.boundary == "unknown" else _with_boundary_error(problem, blur, noise, monitor)


def _uneven_noise(problem: Problem, blur: Blur) -> float:
    """The finest detail's energy, impulses and shot noise included, less what the scene could put there."""
    if min(blur.range_shape[-2:]) < 3:
        return 0.0
    data = problem.data if problem.valid is None else np.where(problem.valid, problem.data, np.nan)
    point = np.pad(blur.psf, 2)
    # No scene is rougher than separate points, whose detail and slopes are the PSF's own.
    roughest = _energy(finest_detail(point), np.nansum) / _slope_energy(point, np.nansum)
    excess = _energy(finest_detail(data), _mean) - roughest * _slope_energy(data, _mean)
    return math.sqrt(max(excess, 0.0))


def _mean(values: Array) -> float:
    return np.nansum(values, dtype=float) / (np.count_nonzero(~np.isnan(values)) or 1)


def _energy(values: Array, total: Callable[[Array], float]) -> float:
    return float(total(values**2))


def _slope_energy(image: Array, total: Callable[[Array], float]) -> float:
    return sum(_energy(np.diff(image, axis=axis), total) for axis in (-2, -1))


def _with_boundary_error(problem: Problem, blur: Blur, noise: float, monitor: Monitor) -> float:
    """`noise`; or, if CGLS stalls above it because of the edges, the level at which it stalls."""
    sides = zip(blur.range_shape, blur.psf.shape, strict=True)
    margins = [min(width - 1, size // 4) for size, width in sides]
    interior = tuple(
        slice(margin, size - margin) for margin, size in zip(margins, blur.range_shape, strict=True)
    )
    previous = math.inf
    for index, step in enumerate(itertools.islice(cgls(problem), _PILOT_STEPS)):
        monitor.searching(index / _PILOT_STEPS)
        level = (step.residual or 0.0) / math.sqrt(problem.rows)
        if not level > 1.05 * noise:
            break
        if level > _STALLED * previous:
            inner = (problem.A.forward(step.x) - problem.f)[interior]
            rows = inner.size if problem.valid is None else int(problem.valid[interior].sum())
            if rows and level**2 * rows > _AT_THE_EDGES**2 * dot(inner, inner):
                return level
        previous = level
    return noise
