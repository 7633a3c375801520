"""Where to start when part of the image is not seen by the data.

The papers start from 0 or from Aᵀf. Both are black in a hole or an unknown margin, and a penalty
that moves a pixel by under a grey level a step would not fill them before the iterations stop.
"""

from dataclasses import replace

from ..arrays import Array, Mask
from ..missing import fill_missing
from ..operators.blur import Blur
from ..problem import Problem


def warm_start(problem: Problem) -> Array | None:
    """A smooth image that spans the gaps; None for the problems that the papers consider."""
    blur, valid = problem.operator, problem.valid
    if not isinstance(blur, Blur):
        return None
    has_holes = (
        valid is not None and not (valid if problem.impulses is None else valid | problem.impulses).all()
    )
    if not has_holes and blur.boundary != "unknown":
        return None
    data = problem.data if valid is None else fill_missing(problem.data, valid)
    return Blur(blur.psf[(slice(None, None, -1),) * data.ndim], blur.domain_shape).forward(
        blur.first_guess(data)
    )


def withholding(problem: Problem, rows: Mask) -> Problem:
    """The problem without some scattered rows, which count as impulses and not as holes."""
    return replace(
        problem.without(rows), impulses=rows if problem.impulses is None else problem.impulses | rows
    )


def first_direction(problem: Problem) -> Array:
    """The first vector of a generalized Krylov space: Aᵀf, unless there are gaps to span."""
    start = warm_start(problem)
    return problem.A.adjoint(problem.f) if start is None else start
