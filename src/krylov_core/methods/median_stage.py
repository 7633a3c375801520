"""The first phase of the two-phase methods: a median filter finds the impulses."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, Mask, norm
from ..filters.adaptive import amf
from ..filters.directional import dwmf
from ..noise.blocks import sample_blocks
from ..noise.impulse_tests import salt_and_pepper
from ..operators.blur import Blur
from ..options import Options, option
from ..problem import Problem
from ..solvers.start import withholding

_FILTER_NAMES = {"salt-and-pepper": "adaptive", "random-valued": "directional weighted"}


@dataclass(frozen=True, kw_only=True)
class MedianOptions(Options):
    noise: str | None = option(
        None,
        "The kind of impulse, which picks the adaptive or the directional median filter.",
        choices=tuple(_FILTER_NAMES),
    )


def drop_impulses(problem: Problem, options: Any) -> tuple[Problem, Any]:
    """Remove from A and f the rows that the directional filter finds noisy."""
    filtered, impulses = _filter(problem, "random-valued")
    return replace(withholding(problem, impulses), filtered=filtered) if impulses.any() else problem, options


def replace_impulses(problem: Problem, options: MedianOptions) -> tuple[Problem, MedianOptions]:
    """Take the filtered image for the data."""
    noise = options.noise or _impulse_kind(problem)
    filtered, impulses = _filter(problem, noise)
    return replace(problem, data=filtered, filtered=filtered, impulses=impulses), replace(
        options, noise=noise
    )


def describe_filter(options: Any) -> str:
    return f"Used the {_FILTER_NAMES[options.noise]} median filter, for {options.noise} noise."


def neighbours_agree(problem: Problem) -> bool:
    """Whether a smooth scene gives smooth data. Neighbouring Fourier samples, say, vouch for nothing."""
    operator = problem.operator
    if isinstance(operator, Blur):
        return True
    flat = operator.forward(np.ones(operator.domain_shape))
    return all(norm(np.diff(flat, axis=axis)) < 0.5 * norm(flat) for axis in range(flat.ndim)[-2:])


def _filter(problem: Problem, noise: str) -> tuple[Array, Mask]:
    if not neighbours_agree(problem):
        return problem.data, np.zeros(problem.data.shape, bool)
    filtered, impulses = amf(problem.data) if noise == "salt-and-pepper" else dwmf(problem.data)
    return filtered, impulses if problem.valid is None else impulses & problem.valid


def _impulse_kind(problem: Problem) -> str:
    data = problem.data
    is_image = data.ndim > 1 and min(data.shape[-2:]) > 2
    peppered = is_image and salt_and_pepper(sample_blocks(data, problem.valid))[2] > 0
    return "salt-and-pepper" if peppered else "random-valued"
