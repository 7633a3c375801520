"""Solve A x ≈ f for any linear operator."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .base import parallel
from .base.arrays import Array, Mask, Shape, image_array, unmasked
from .base.memory import require_memory
from .base.options import Options, option
from .engine.operator_checks import adjoint_warnings, checked_regularizer, checked_start, phase_warnings
from .engine.pipeline import issue_warnings, run, summary, working_dtype
from .engine.result import Result
from .iteration.driver import Callback, Monitor
from .iteration.problem import Problem
from .methods import METHODS, find_method
from .operators import Blur, Operator, RowMask, SampledFourier, VaryingBlur
from .operators.adapters import ComplexDomain, Foreign, Normalised
from .parameters.unexplained import GeneralProblem
from .pixels.layout import Layout
from .pixels.levels import DataRange, Levels
from .pixels.missing import fill_missing, valid_pixels
from .restore import restore

# A blur's norm is in this range, and a blur given as a matrix should be treated as the same problem.
_NEAR_ONE = (0.7, 1.5)
# The papers' 100 steps suit a tight frame. Any other L converges more slowly, and a vector's steps are cheap.
_GENERAL_STEPS = 300


@dataclass(frozen=True, kw_only=True)
class _Arguments(Options):
    """The numbers of `solve`, checked as a method's options are."""

    operator_norm: float | None = option(None, "", above=0)


def solve(
    operator: Any,
    data: ArrayLike,
    method: str | None = None,
    *,
    shape: Shape | None = None,
    mask: ArrayLike | None = None,
    start: ArrayLike | None = None,
    regularizer: Any = None,
    data_range: DataRange | None = None,
    operator_norm: float | None = None,
    dtype: DTypeLike = "float32",
    callback: Callback | None = None,
    threads: int | None = None,
    **options: Any,
) -> Result:
    """Recover x from ``data ≈ A x``.

    Parameters
    ----------
    operator
        A, square or not: one of `operators`, a SciPy or PyLops linear operator, or a dense or
        sparse matrix. With a `Blur` this is `restore`.
    data
        One value for each row of A; complex if A is. NaN and infinite values are missing.
    method
        A name in `METHODS`. The default is ``auto`` for an image or a volume, or ``fwsb`` if its
        options are given, and ``cgls`` for a vector.
    shape
        The shape of x, which tells the penalties which unknowns are neighbours. By default it is
        the operator's own, else that of the data if A is square, else a vector's.
    mask
        False where a value is missing.
    start
        The first iterate, in place of the method's own.
    regularizer
        L, in any form that A may have, for a penalty on Lx: in the ℓp-ℓq methods, ``gks`` and ``ks``.
    data_range
        The value in x that becomes grey level 255. Measured from a first guess by default.
    operator_norm
        A and the data are divided by this, so that defaults and ``mu`` mean what they do for a
        blur. By default it is ‖A‖₂, or 1 if that is near 1.
    dtype
        ``float32`` or ``float64``; or ``complex64`` or ``complex128`` for a complex x.
    callback, threads, **options
        As in `restore`.

    Examples
    --------
    >>> A = np.array([[2.0, 0.0], [1.0, 1.0], [0.0, 3.0]])
    >>> solve(A, A @ [1.0, 2.0]).image.round(3)
    array([1., 2.], dtype=float32)
    """
    values = _numbers(data)
    if not isinstance(operator, Operator):
        operator = Foreign(operator, values.shape, shape)
    elif shape is not None and np.ravel(shape).tolist() != list(operator.domain_shape):
        raise ValueError(f"shape is {shape} but the operator acts on {operator.domain_shape}; leave it out")
    values, valid = _laid_out(values, mask, operator.range_shape)
    while isinstance(operator, RowMask):
        operator, valid = operator.operator, valid & operator.keep
    if isinstance(operator, SampledFourier):
        valid = valid & operator.sampled

    is_complex, precision = _precision(dtype)
    if isinstance(operator, Blur):
        boundary = options.pop("boundary", operator.boundary)
        if boundary != operator.boundary or operator_norm not in (None, 1):
            raise ValueError("a Blur has its own boundary and norm; leave out boundary and operator_norm")
        if start is None and regularizer is None and not is_complex:
            psf = operator.field if isinstance(operator, VaryingBlur) else operator.psf
            options |= {"boundary": boundary, "dtype": dtype, "callback": callback, "threads": threads}
            return restore(values, psf, method or "auto", mask=valid, data_range=data_range, **options)

    row = find_method(_default_method(operator, options) if method is None else method)
    if regularizer is not None and len(operator.domain_shape) == 1:
        options.setdefault("max_iterations", _GENERAL_STEPS)
    parsed = row.options.parse(options, row.name)
    levels = None if data_range is None else _levels(data_range, operator)
    given_norm = _Arguments(operator_norm=operator_norm).operator_norm
    unknowns = ComplexDomain(operator) if is_complex else operator
    needed = row.memory(math.prod(unknowns.domain_shape), len(unknowns.domain_shape), parsed)
    require_memory(needed * precision.itemsize / 4, f"solving with {row.name}", "use method 'cgls'")

    monitor = Monitor(callback)
    with parallel.limit(threads):
        A = _normalised(unknowns, values, given_norm)
        problem = _problem(A, values, valid, levels, precision)
        if start is not None:
            problem = replace(
                problem, start=problem.levels.to_grey(checked_start(start, unknowns), precision)
            )
        if regularizer is not None:
            problem = replace(problem, regularizer=checked_regularizer(regularizer, row, unknowns))
        for flag in adjoint_warnings(problem):
            monitor.warn(flag)
        monitor.render = lambda x: problem.levels.to_user(A.visible(x))
        solved = run(row, problem, parsed, monitor, (0.0, 1.0))
        if A.split and not is_complex and solved.outcome.step and not monitor.cancelled:
            for flag in phase_warnings(problem, solved.outcome.step.x):
                monitor.warn(flag)
    if solved.filtered is not None and solved.impulses is not None:
        filtered, impulses = solved.filtered * A.divisor, solved.impulses
        if A.split:
            filtered, impulses = filtered[0] + 1j * filtered[1], impulses[0] | impulses[1]
        solved = replace(solved, filtered=np.where(impulses, filtered, values), impulses=impulses)

    settings = {"method": row.name, "data_range": problem.levels.setting(), "operator_norm": A.divisor}
    if shape is not None:
        settings["shape"] = list(operator.domain_shape)
    if is_complex or precision != np.float32:
        settings["dtype"] = np.dtype(dtype).name
    issue_warnings(monitor.warnings)
    return Result(
        image=solved.image,
        filtered=solved.filtered,
        impulses=solved.impulses,
        mu=solved.mu,
        iterations=len(solved.outcome.history),
        stop_reason=solved.outcome.stop_reason,
        history=solved.outcome.history,
        settings=settings | solved.options.settings(),
        summary=summary(row, solved),
        warnings=tuple(monitor.warnings),
    )


def _default_method(operator: Operator, options: dict[str, Any]) -> str:
    if isinstance(operator, Blur):
        return "auto"
    if sum(size > 1 for size in operator.domain_shape) < 2:
        return "cgls"
    # fwsb was once the default, and its mu means something else. Settings of auto name their method.
    names = {spec.name for spec in METHODS["fwsb"].option_specs}
    own = names - {spec.name for spec in METHODS["auto"].option_specs} | {"mu"}
    return (
        "fwsb"
        if (options.keys() & own and options.keys() <= names) or len(operator.domain_shape) > 3
        else "auto"
    )


def _precision(dtype: DTypeLike) -> tuple[bool, np.dtype]:
    """Whether x is complex, and the type of its parts."""
    for whole, part in ((np.complex64, np.float32), (np.complex128, np.float64)):
        with suppress(TypeError):
            if np.dtype(dtype) == whole:
                return True, np.dtype(part)
    return False, working_dtype(dtype)


def _numbers(data: ArrayLike) -> Array:
    return unmasked(data) if np.iscomplexobj(data) else image_array(data, "data")


def _laid_out(values: Array, mask: ArrayLike | None, shape: Shape) -> tuple[Array, Mask]:
    """The data and their valid entries in the operator's `shape`. They may be given as one line."""
    if values.shape != shape and not values.size == max(values.shape, default=1) == math.prod(shape):
        raise ValueError(f"data has shape {values.shape} but the operator gives arrays of shape {shape}")
    valid = valid_pixels(np.abs(values), mask, Layout(values.shape, values.ndim, None, False))
    return values.reshape(shape), np.ones(shape, bool) if valid is None else valid.reshape(shape)


def _levels(data_range: DataRange, operator: Operator) -> Levels:
    levels = Levels.parse(data_range)
    if levels.low and not isinstance(operator, Blur):
        raise ValueError("data_range must be one number here, as only a blur lets an offset pass unchanged")
    return levels


def _normalised(operator: Operator, values: Array, divisor: float | None) -> Normalised:
    """The operator as a real one of norm near 1, once it is known to suit the data."""
    sample = operator.forward(np.random.default_rng(0).standard_normal(operator.domain_shape))
    if not np.isfinite(sample).all():
        raise ValueError("operator gives NaN or infinite values; check its entries")
    if not sample.any():
        raise ValueError("operator is zero, so the data say nothing about x; check its entries")
    split = np.iscomplexobj(sample)
    if not split and np.iscomplexobj(values) and values.imag.any():
        raise TypeError("data is complex but the operator is real; pass dtype='complex64' for a complex x")
    if divisor is None:
        # The power method squares the norm, which must neither overflow nor vanish.
        peak = float(np.abs(sample).max())
        divisor = (
            1.0
            if isinstance(operator, SampledFourier | Blur)
            else peak * Normalised(operator, peak, split).spectral_norm
        )
        divisor = 1.0 if _NEAR_ONE[0] < divisor < _NEAR_ONE[1] else divisor
    return Normalised(operator, divisor, split)


def _problem(A: Normalised, values: Array, valid: Mask, levels: Levels | None, dtype: np.dtype) -> Problem:
    if not valid.any():
        raise ValueError("every value that the operator measures is NaN, infinite or masked")
    known = np.where(valid, values, 0)
    f = (A.parts(known) if A.split else known.real).astype(float) / A.divisor
    rows = None if valid.all() else np.ascontiguousarray(np.broadcast_to(valid, f.shape))
    if levels is None:
        size = float(np.abs(f).max()) or 1.0
        guess = (A if rows is None else RowMask(A, rows)).first_guess(f / size)
        levels = Levels.measure(size * guess, None, "zero")
    if dtype == np.float32 and not 1e-35 < levels.high < 1e35:
        raise ValueError("the solution's values are out of the range of float32; pass dtype='float64'")
    data = levels.to_grey(f, dtype)
    data = data if rows is None or A.split else fill_missing(data, rows)
    if isinstance(A.operator, Blur):
        return Problem(A.operator, data, rows, levels)
    return GeneralProblem(A, data, rows, levels)
