"""The root mean square error of the data, which the discrepancy principle needs.

Given too low a value, that principle goes on until the image is ruined. The noise of a typical
pixel is too low where the noise is uneven, and where the edges hold light from outside the frame.
"""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import dot, norm
from ..iteration.driver import Monitor
from ..iteration.problem import Problem
from ..noise.level import finest_detail
from ..operators.blur import Blur
from ..solvers.filtered_residuals import cgls
from .unexplained import noise_bounds

# Gaussian noise gives this ratio of the two measures, or less.
_UNEVEN = 1.04
_LEVEL = 0.85
_PILOT_STEPS = 40
# The residual has stalled when a step leaves this much of it.
_STALLED = 0.96
# It sits at the edges when its root mean square is this many times that of the interior.
_AT_THE_EDGES = 1.2


def with_noise_level(problem: Problem, options: Any, monitor: Monitor) -> Any:
    """The rule that measures the noise unless it was given."""
    if options.noise_level is not None:
        return options
    return replace(options, noise_level=data_error(problem, monitor) * problem.data_levels.unit)


def data_error(problem: Problem, monitor: Monitor) -> float:
    """Estimate the data's root mean square error, in grey levels: noise and boundary error together."""
    blur = problem.operator
    if not isinstance(blur, Blur):
        return problem.noise_level
    noise = max(problem.noise_level, _uneven_noise(problem))
    return noise if blur.boundary == "unknown" else _with_boundary_error(problem, blur, noise, monitor)


def _uneven_noise(problem: Problem) -> float:
    """Impulses and shot noise, which raise the finest detail's mean square above its median; else 0."""
    detail = finest_detail(problem.data, problem.valid)
    detail = detail[np.isfinite(detail)]
    level = norm(detail) / math.sqrt(detail.size or 1)
    if level <= _UNEVEN * problem.noise_level:
        return 0.0
    # Edges and stars raise it too, but what is left of them keeps falling as they are fitted.
    sooner, later = itertools.islice(noise_bounds(problem, fewest=0.02 * problem.rows), 2)
    return min(level, later) if _LEVEL * sooner <= later < math.inf else 0.0


def _with_boundary_error(problem: Problem, blur: Blur, noise: float, monitor: Monitor) -> float:
    """`noise`; or, if CGLS stalls above it because of the edges, the level at which it stalls."""
    sides = zip(blur.range_shape, blur.psf.shape, strict=True)
    margins = [min(width - 1, size // 4) for size, width in sides]
    interior = tuple(
        slice(margin, size - margin) for margin, size in zip(margins, blur.range_shape, strict=True)
    )
    previous = math.inf
    for index, step in enumerate(itertools.islice(cgls(replace(problem, start=None)), _PILOT_STEPS)):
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
