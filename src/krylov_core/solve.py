"""Solve A x ≈ f for an operator that is not a blur."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from . import parallel
from .arrays import real_array
from .driver import Callback, Monitor
from .levels import Levels
from .methods import find_method
from .operators.base import Operator
from .pipeline import issue_warnings, run, summary, working_dtype
from .problem import Problem
from .result import Result


def solve(
    operator: Operator,
    data: ArrayLike,
    method: str,
    *,
    data_range: float | None = None,
    dtype: DTypeLike = "float32",
    callback: Callback | None = None,
    threads: int | None = None,
    **options: Any,
) -> Result:
    """Recover x from ``data ≈ operator.forward(x)``; the keywords are those of `restore`."""
    row, monitor = find_method(method), Monitor(callback)
    parsed = row.options.parse(options, method)
    values = real_array(data, "data")
    if data_range is None:
        levels = Levels.measure(operator.first_guess(values), None, "zero")
    else:
        levels = Levels.parse(data_range)
    problem = Problem(operator, levels.to_grey(values, working_dtype(dtype)), levels=levels)
    monitor.render = lambda x: levels.to_user(operator.visible(x))
    with parallel.limit(threads):
        solved = run(row, problem, parsed, monitor, (0.0, 1.0))
    return Result(
        image=solved.image,
        filtered=solved.filtered,
        impulses=solved.impulses,
        mu=solved.mu,
        iterations=len(solved.outcome.history),
        stop_reason=solved.outcome.stop_reason,
        history=solved.outcome.history,
        settings={"method": method, "data_range": levels.setting(), **solved.options.settings()},
        summary=summary(row, solved),
        warnings=issue_warnings(monitor),
    )
