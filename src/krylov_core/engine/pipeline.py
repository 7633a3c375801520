"""Take one problem through a method's filter, rule and solver."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ..base.arrays import Array, Mask
from ..base.checkpoint import watched
from ..base.options import Options
from ..iteration.driver import Cancelled, Monitor, Outcome, drive
from ..iteration.problem import Problem
from ..methods.method import Method
from ..model.flags import Flag
from ..operators.binning import repeated
from .result import RestorationWarning

# From the least worrying to the most.
STOP_REASONS = ("converged", "discrepancy", "breakdown", "max_iterations", "diverged", "cancelled")


@dataclass(frozen=True)
class Solved:
    """One problem's result, in the user's units."""

    image: Array
    filtered: Array | None
    impulses: Mask | None
    options: Options
    outcome: Outcome
    mu: float | None
    blank: Mask | None = None


def working_dtype(dtype: DTypeLike) -> np.dtype:
    """Check the ``dtype`` argument."""
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = ""
    if name not in ("float32", "float64"):
        raise ValueError(
            f"dtype must be 'float32' or 'float64', not {dtype!r}; convert the result afterwards"
        )
    return np.dtype(name)


def prepare(method: Method, problem: Problem, options: Options, monitor: Monitor) -> tuple[Problem, Options]:
    """Filter the data and fill in the options that were left open. May raise `Cancelled`."""
    if reason := method.refusal(problem, options):
        raise ValueError(f"method {method.name!r} {reason}")
    with watched(monitor.searching):
        problem, options = method.filter(problem, options)
        return problem, method.rule(problem, options, monitor)


def search_share(options: Options) -> float:
    """The part of a plane's progress that filling in these options stands for."""
    return 0.5 * (None in options.settings().values())


def run(
    method: Method, problem: Problem, options: Options, monitor: Monitor, span: tuple[float, float]
) -> Solved:
    """Prepare and solve one problem, reporting progress over `span` of the call."""
    start, stop = span
    middle = start + (stop - start) * search_share(options)
    monitor.enter(start, middle)
    try:
        problem, options = prepare(method, problem, options, monitor)
    except Cancelled:
        return _solved(problem, options, Outcome(None, "cancelled", ()))
    monitor.enter(middle, stop)
    return run_prepared(method, problem, options, monitor)


def run_prepared(method: Method, problem: Problem, options: Options, monitor: Monitor) -> Solved:
    """Solve what `prepare` has returned."""
    outcome = drive(method.solver(problem, options), options, monitor)
    for warning in outcome.step.warnings if outcome.step else ():
        monitor.warn(warning)
    if outcome.stop_reason == "diverged":
        text = (
            f"{method.name} diverged after {len(outcome.history)} iterations, so the image is its last "
            "finite iterate; regularize more strongly or use method 'auto'"
        )
        monitor.warn(Flag("diverged", text))
    return _solved(problem, options, outcome)


def _solved(problem: Problem, options: Options, outcome: Outcome) -> Solved:
    step, operator = outcome.step, problem.finer or problem.operator
    image = step.x if step else problem.start
    if image is None:
        image = problem.data if problem.colours or problem.finer else operator.first_guess(problem.data)
        image = repeated(image, problem.upsample) if problem.finer else image
    filtered, impulses = problem.filtered, problem.impulses
    if step is not None and step.impulses is not None:
        filtered, impulses = step.filtered, step.impulses
    if filtered is None or impulses is None or not impulses.any():
        filtered = impulses = None
    else:
        filtered = problem.levels.to_user(filtered)
    mu = step.mu if step is not None and step.mu is not None else getattr(options, "mu", None)
    return Solved(
        problem.levels.to_user(operator.visible(image)),
        filtered,
        impulses,
        options,
        outcome,
        mu,
        problem.blank,
    )


def summary(method: Method, solved: Solved) -> str:
    """What was found and chosen, in one line."""
    outcome = solved.outcome
    if outcome.stop_reason == "cancelled":
        return f"{method.name} was cancelled after {len(outcome.history)} iterations."
    found = f"{method.describe(solved.options)} " if method.describe else ""
    if solved.impulses is not None:
        count = int(np.count_nonzero(solved.impulses))
        found += f"Repaired {count} pixel{'s' * (count != 1)} ({100 * count / solved.impulses.size:.2g}%). "
    chosen = "" if solved.mu is None else f" with mu = {solved.mu:.3g}"
    reason = outcome.stop_reason.replace("max_iterations", "iteration limit")
    return f"{found}Ran {method.name}{chosen} for {len(outcome.history)} iterations ({reason})."


def issue_warnings(flags: Iterable[str]) -> None:
    """Issue a call's warnings at its caller's line."""
    for flag in flags:
        warnings.warn(flag, RestorationWarning, stacklevel=3)
