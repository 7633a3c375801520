"""The error that a wrong boundary condition adds to the noise.

A photograph's edges hold light from outside the frame. Where the noise is low, no sensible image
fits them to within it, and the discrepancy principle would go on until the image is ruined.
"""

import itertools
import math

from ..arrays import dot
from ..driver import Monitor
from ..operators.blur import Blur
from ..problem import Problem
from ..solvers.filtered_residuals import cgls

_PILOT_STEPS = 40
# The residual has stalled when a step leaves this much of it.
_STALLED = 0.96
# It sits at the edges when its root mean square is this many times that of the interior.
_AT_THE_EDGES = 1.2


def noise_and_boundary_error(problem: Problem, monitor: Monitor) -> float:
    """The noise level; or, if CGLS stalls above it because of the edges, the level at which it stalls."""
    blur, noise = problem.operator, problem.noise_level
    if not isinstance(blur, Blur) or blur.boundary == "unknown":
        return noise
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
