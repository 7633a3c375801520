"""The first phase of the two-phase methods: a median filter finds the impulses."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.arrays import norm
from ..base.options import Options, option
from ..filters.adaptive import amf
from ..filters.directional import dwmf
from ..iteration.problem import Problem
from ..operators.blur import Blur
from ..solvers.start import withholding

# Salt and pepper are two values, and a handful of hot pixels says nothing about their kind.
_TWO_VALUES, _HANDFUL = 0.6, 5


@dataclass(frozen=True, kw_only=True)
class MedianOptions(Options):
    noise: str | None = option(
        None,
        "The kind of impulse. With gaussian there are none, and the median filter is left out.",
        choices=("salt-and-pepper", "random-valued", "gaussian"),
    )


def drop_impulses(problem: Problem, options: MedianOptions) -> tuple[Problem, MedianOptions]:
    """Remove from A and f the rows that the directional filter finds noisy."""
    options = _with_noise(problem, options)
    if options.noise == "gaussian":
        return problem, options
    filtered, found = dwmf(problem.data)
    impulses = found if problem.valid is None else found & problem.valid
    return replace(withholding(problem, impulses), filtered=filtered), options


def replace_impulses(problem: Problem, options: MedianOptions) -> tuple[Problem, MedianOptions]:
    """Take the filtered image for the data."""
    options = _with_noise(problem, options)
    if options.noise == "gaussian":
        return problem, options
    filtered, found = amf(problem.data) if options.noise == "salt-and-pepper" else dwmf(problem.data)
    impulses = found if problem.valid is None else found & problem.valid
    return replace(problem, data=filtered, filtered=filtered, impulses=impulses), options


def describe_impulses(options: Any) -> str:
    return "Used no median filter." if options.noise == "gaussian" else f"Filtered {options.noise} impulses."


def neighbours_agree(problem: Problem) -> bool:
    """Whether A maps a smooth scene to smooth data, as a median filter needs. Fourier sampling does not."""
    operator = problem.operator
    if isinstance(operator, Blur):
        return True
    flat = operator.forward(np.ones(operator.domain_shape))
    return all(norm(np.diff(flat, axis=axis)) < 0.5 * norm(flat) for axis in range(flat.ndim)[-2:])


def _with_noise(problem: Problem, options: MedianOptions) -> MedianOptions:
    return options if options.noise else replace(options, noise=_impulse_kind(problem))


def _impulse_kind(problem: Problem) -> str:
    """Judge by the directional filter's first pass. Its later passes also take corners for impulses."""
    if not neighbours_agree(problem):
        return "gaussian"
    found = dwmf(problem.data, passes=1)[1]
    values = problem.data[found if problem.valid is None else found & problem.valid]
    if not values.size:
        return "gaussian"
    commonest = np.sort(np.unique(values, return_counts=True)[1])[-2:].sum()
    return "salt-and-pepper" if commonest > max(_TWO_VALUES * values.size, _HANDFUL) else "random-valued"
