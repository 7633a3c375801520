"""What `solve` checks of an operator, a start and a regularizer, and of a real solution to complex data."""

import math
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, dot, real_array
from ..iteration.problem import Problem
from ..methods import METHODS
from ..methods.method import Method
from ..model.flags import Flag
from ..operators.adapters import ComplexDomain, Foreign, Normalised, dot_test
from ..operators.base import Operator
from ..operators.blur import Blur

_PROBES = 3
# The adjoint's relative error, in the Frobenius norm, that is worth a warning.
_MISMATCH = 0.01
# How many times stronger than chance an imaginary part must be, and its least share of the data's energy.
_EVIDENT, _LEAST_SHARE = 3.0, 1e-4


def checked_start(start: ArrayLike, operator: Operator) -> Array:
    """`start` as real unknowns of the operator. Under an unknown boundary it may lack the margin."""
    if isinstance(operator, ComplexDomain):
        parts = [checked_start(part, operator.operator) for part in (np.real(start), np.imag(start))]
        return operator.parted(parts[0] + 1j * parts[1])
    x, shape = real_array(start, "start"), operator.domain_shape
    if isinstance(operator, Blur) and x.shape == operator.range_shape:
        x = operator.first_guess(x)
    if x.shape not in (shape, (math.prod(shape),)):
        raise ValueError(f"start has shape {x.shape}; give it the solution's shape {shape}")
    if not np.isfinite(x).all():
        raise ValueError("start holds NaN or infinite values; replace them, or leave it out")
    return x.reshape(shape)


def checked_regularizer(regularizer: Any, method: Method, operator: Operator) -> Operator:
    """L as an operator on the unknowns, once the method is known to take one."""
    if not method.general_penalty:
        able = ", ".join(name for name, row in METHODS.items() if row.general_penalty)
        raise ValueError(
            f"method {method.name!r} has a penalty of its own; with a regularizer use one of {able}"
        )
    shape = (operator.operator if isinstance(operator, ComplexDomain) else operator).domain_shape
    if np.shape(regularizer)[1:] != (math.prod(shape),):
        raise ValueError(
            f"regularizer must have a column for each of the {math.prod(shape)} unknowns, "
            f"not shape {np.shape(regularizer)}"
        )
    L: Operator = Foreign(regularizer, None, shape)
    L = ComplexDomain(L) if isinstance(operator, ComplexDomain) else L
    sample = L.forward(np.random.default_rng(0).standard_normal(L.domain_shape))
    if not (np.isfinite(sample).all() and sample.any()):
        raise ValueError("regularizer is zero, or gives NaN or infinite values; check its entries")
    return Normalised(L, 1.0, np.iscomplexobj(sample))


def adjoint_warnings(problem: Problem) -> list[Flag]:
    """A dot test gives the adjoint's relative error over the root of the number of rows."""
    flags = []
    for name, operator in (("operator", problem.operator), ("regularizer", problem.regularizer)):
        if operator is None:
            continue
        tests = [dot_test(operator, seed) for seed in range(_PROBES)]
        error = math.hypot(*tests) * math.sqrt(math.prod(operator.range_shape) / _PROBES)
        if not error < _MISMATCH:
            text = (
                f"the {name}'s adjoint is wrong by roughly {error:.0%}, so the result may be meaningless; "
                "rmatvec must apply the conjugate transpose, as operators.dot_test checks"
            )
            flags.append(Flag("wrong-adjoint", text))
    return flags


def phase_warnings(problem: Problem, x: Array) -> list[Flag]:
    """Whether an imaginary part would explain what the real x leaves of complex data.

    The residual is projected back on the imaginary part. That is set against its projection on the real
    part, and against the same for the shuffled residual, which is what noise would give.
    """
    from scipy import ndimage

    A, residual = problem.A, problem.f - problem.A.forward(x)
    if dot(residual, residual) < _LEAST_SHARE * dot(problem.f, problem.f):
        return []
    turned, shuffled = np.stack([residual[1], -residual[0]]), np.zeros_like(residual)
    rows = cast(Any, ... if problem.valid is None else problem.valid)
    shuffled[rows] = (
        np.random.default_rng(0).permutation(residual[rows].ravel()).reshape(residual[rows].shape)
    )
    back = [A.adjoint(values) for values in (turned, residual, shuffled)]
    # An image stands out from noise at its coarser scales, and a vector may do so as it is.
    for width in (1, 5):
        imaginary, *chance = (
            np.square(ndimage.uniform_filter(each, width)).sum(dtype=float) for each in back
        )
        if imaginary > _EVIDENT * max(chance):
            text = "no real x explains the data, which show a phase; pass dtype='complex64' to solve for it"
            return [Flag("needs-complex", text)]
    return []
