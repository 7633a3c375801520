"""Choose mu by solving with some rows withheld: plain cross validation, and the modified kind.

Each fold votes for the candidate that scores lowest, and mu is the mean of the votes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base import parallel
from ..base.arrays import Array, Mask, norm
from ..base.options import option
from ..criteria.search_range import RangeOptions
from ..iteration.driver import Monitor, drive
from ..iteration.problem import Problem, Steps
from ..solvers.start import withholding
from ..subspaces import SubspaceOptions, basis_bytes

Solver = Callable[[Problem, Any], Steps]

# A small solve is mostly Python, which threads only take turns at.
_PIXELS_A_THREAD = 4096


def fold_count(default: int) -> Any:
    return option(default, "How many times to withhold pixels and score every mu.", minimum=1, maximum=100)


def candidate_count(default: int) -> Any:
    return option(default, "How many values of mu to try.", minimum=1, maximum=100)


@dataclass(frozen=True, kw_only=True)
class ValidationOptions(RangeOptions, SubspaceOptions):
    folds: int = fold_count(8)
    candidates: int = candidate_count(8)
    holdout: float = option(0.005, "The fraction of the pixels that a fold withholds.", above=0, maximum=0.5)
    seed: int = option(0, "Decides which pixels are withheld.", minimum=0, maximum=2**31 - 1)


def solves_at_once(pixels: int, options: ValidationOptions) -> int:
    """As many solves as threads help with, while their spaces together stay within the memory limit."""
    fitting = int(options.memory_limit * 1e9 / basis_bytes(pixels, options))
    return max(1, min(parallel.allowed_threads(), fitting, pixels // _PIXELS_A_THREAD))


def cross_validate(
    problem: Problem, options: Any, monitor: Monitor, solver: Solver, mus: Array, order: int
) -> float:
    """Score each mu by the ℓ1 or ℓ2 norm of its misfit on the withheld rows, as SB-GKS-CV does."""

    def score(fold: int, mu: float) -> float:
        rows = _withheld(problem, options, fold)
        x = _solution(withholding(problem, rows), replace(options, mu=mu), monitor, solver)
        misfit = (problem.A.forward(x) - problem.f)[rows]
        return norm(misfit) if order == 2 else float(np.abs(misfit).sum(dtype=float))

    return _mean_vote(problem, options, monitor, mus, score)


def modified_cross_validate(
    problem: Problem, options: Any, monitor: Monitor, solver: Solver, mus: Array
) -> float:
    """Score each mu by how far apart two solutions lie that lack different rows, as MM-GKS-MCV does."""

    def score(fold: int, mu: float) -> float:
        pair = (withholding(problem, _withheld(problem, options, 2 * fold + side)) for side in range(2))
        first, second = (_solution(part, replace(options, mu=mu), monitor, solver) for part in pair)
        return norm(first - second)

    return _mean_vote(problem, options, monitor, mus, score)


def _withheld(problem: Problem, options: ValidationOptions, draw: int) -> Mask:
    """Random rows that depend on the seed and the draw alone, so on no thread's timing."""
    count = max(1, int(options.holdout * problem.rows))
    chosen = np.random.default_rng([options.seed, draw]).choice(problem.rows, count, replace=False)
    rows = np.zeros(problem.data.shape, bool)
    rows.flat[chosen if problem.valid is None else np.flatnonzero(problem.valid)[chosen]] = True
    return rows


def _solution(problem: Problem, options: Any, monitor: Monitor, solver: Solver) -> Array:
    step = drive(solver(problem, options), options, monitor, trial=True).step
    return np.full(problem.operator.domain_shape, np.nan) if step is None else step.x


def _mean_vote(
    problem: Problem,
    options: ValidationOptions,
    monitor: Monitor,
    mus: Array,
    score: Callable[[int, float], float],
) -> float:
    if problem.rows < 2 or mus.min() == mus.max():
        return float(mus.mean())
    jobs = [(fold, mu) for fold in range(options.folds) for mu in mus.tolist()]
    single_precision_pixels = math.prod(problem.operator.domain_shape) * problem.data.itemsize // 4
    scores = monitor.map(lambda job: score(*job), jobs, solves_at_once(single_precision_pixels, options))
    table = np.nan_to_num(np.reshape(scores, (options.folds, len(mus))), nan=np.inf)
    return float(mus[table.argmin(axis=1)].mean())
