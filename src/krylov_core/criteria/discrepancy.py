"""The discrepancy principle: fit the data to within the noise, and no closer."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.options import Options, option
from ..iteration.problem import Problem, Steps
from .gcv import diagonalize

_LOG_RANGE = 25.0
_BISECTIONS = 50


def safety_factor(default: float) -> Any:
    """The `eta` field, for options that change its default."""
    return option(
        default, "The residual that is close enough, as a multiple of the noise's norm.", above=0, maximum=100
    )


@dataclass(frozen=True, kw_only=True)
class DiscrepancyOptions(Options):
    """The options of a method that needs to know the noise."""

    noise_level: float | None = option(
        None,
        "The noise's standard deviation, in the data's own units. With 0 the method fits the data "
        "until another limit stops it.",
        minimum=0,
    )
    eta: float = safety_factor(1.05)

    def grey_noise(self, problem: Problem) -> float:
        return (self.noise_level or 0.0) / problem.data_levels.unit

    def discrepancy(self, problem: Problem) -> float:
        """δ = η‖e‖."""
        return self.eta * self.grey_noise(problem) * math.sqrt(problem.rows)


def describe_noise(options: Any) -> str:
    if options.noise_level is None:
        return "Took mu as given."
    return f"Took the noise as {options.noise_level:.3g}."


def until_discrepancy(steps: Steps, delta: float) -> Steps:
    """`steps`, ended by the first whose residual is at most δ."""
    with closing(steps):
        while True:
            try:
                step = next(steps)
            except StopIteration as stop:
                return stop.value
            if step.residual is not None and step.residual <= delta:
                yield step
                return "discrepancy"
            yield step


def discrepancy_search(
    residual_for: Callable[[float], float], delta: float, mu: float, halvings: int
) -> float:
    """Halve μ until the residual falls to δ, or stops falling."""
    residual = residual_for(mu)
    for _ in range(halvings):
        if residual <= delta:
            break
        previous, residual = residual, residual_for(mu / 2)
        if residual > previous:
            break
        mu /= 2 ** (1 if residual > delta else (previous - delta) / (previous - residual))
    return mu


def discrepancy_tikhonov(
    gram: Array, penalty: Array, least_squares: Array, slack: float
) -> tuple[float, Array]:
    """The μ and y of a projected Tikhonov problem whose squared residual exceeds the least by `slack`.

    The problem is to minimize ``(y − ŷ)ᵀ gram (y − ŷ) + μ yᵀ penalty y``, with ŷ = `least_squares`.
    """
    balance = np.trace(gram) / (np.trace(penalty) or math.inf)
    if not balance > 0:
        return 0.0, least_squares
    X, fit = diagonalize(gram, balance * penalty)
    t = X.T @ (gram + balance * penalty) @ least_squares

    def damped(log_mu: float) -> Array:
        penalized = math.exp(log_mu) * (1 - fit)
        return t * penalized / (fit + penalized)

    # The residual rises with μ, so bisection cannot fail.
    low, high = -_LOG_RANGE, _LOG_RANGE
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if fit @ damped(middle) ** 2 < slack else (low, middle)
    return float(balance * math.exp(low)), least_squares - X @ damped(low)
