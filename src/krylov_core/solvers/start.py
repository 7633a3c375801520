"""What to do where part of the image is not seen by the data: a hole, or an unknown margin.

The papers have no such gaps. Their starting points, 0 and Aᵀf, are black there, and a penalty that
moves a pixel by under a grey level a step would not fill a gap before the iterations stop.
"""

from dataclasses import replace

import numpy as np

from ..base.arrays import Array, Mask
from ..iteration.problem import Problem
from ..operators.blur import Blur
from ..pixels.missing import fill_missing


def withholding(problem: Problem, rows: Mask) -> Problem:
    """The problem without some scattered rows, which count as impulses and not as holes."""
    impulses = rows if problem.impulses is None else problem.impulses | rows
    return replace(problem.without(rows), impulses=impulses)


def _measured(problem: Problem) -> Mask:
    if problem.valid is None:
        return np.ones(problem.data.shape, bool)
    return problem.valid if problem.impulses is None else problem.valid | problem.impulses


def warm_start(problem: Problem) -> Array | None:
    """A smooth image that spans the gaps of a blurred one; None if there are none."""
    blur = problem.operator
    if not isinstance(blur, Blur) or (blur.boundary != "unknown" and _measured(problem).all()):
        return None
    data = problem.data if problem.valid is None else fill_missing(problem.data, problem.valid)
    return Blur(np.flip(blur.psf), blur.domain_shape).forward(blur.first_guess(data))


def first_direction(problem: Problem) -> Array:
    """The first vector of a generalized Krylov space: Aᵀf, unless there are gaps to span."""
    start = warm_start(problem)
    return problem.A.adjoint(problem.f) if start is None else start


def darkening_of_holes(problem: Problem, start: Array) -> Array | None:
    """The slope of ‖Wu‖₁'s low-pass part where no data oppose it; None if there are no holes.

    Left alone, it makes black the cheapest filling of any hole more than a few pixels wide.
    """
    measured = _measured(problem)
    if not isinstance(problem.operator, Blur) or measured.all():
        return None
    return np.sign(start) * np.clip(problem.operator.adjoint((~measured).astype(start.dtype)), 0, 1)
