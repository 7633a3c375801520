"""The default method, and the two full-space split Bregman methods that it builds on."""

import math
from functools import partial
from typing import Any

from ..auto.options import AutoOptions
from ..auto.report import describe
from ..auto.rule import choose, drop_blank_regions
from ..auto.solver import solve
from ..base.arrays import Shape
from ..iteration.problem import Problem
from ..kernels.padded_blur import padded_shape
from ..operators.blur import Blur
from ..parameters.default_mu import l1_mu, l2_mu
from ..solvers.bregman import ConjugateGradientOptions
from ..solvers.exact_bregman import exact_bregman
from .method import Method
from .split_bregman import PAPER, mu_from


def _needs_blur(problem: Problem, options: Any, instead: str) -> str | None:
    if isinstance(problem.operator, Blur):
        return None
    return f"works by FFT, so it needs an operators.Blur; for this operator use {instead!r}"


def _needs_image(problem: Problem, options: Any) -> str | None:
    if len(problem.operator.domain_shape) in (2, 3):
        return None
    return "restores images and volumes; give the solution's shape, or for a vector use 'cgls' or 'gks'"


def _auto_memory(pixels: int, ndim: int, options: AutoOptions) -> int:
    # Revising the impulses takes temporaries, and is not ruled out until the rates are known to be 0.
    sound = options.random_rate == options.salt_pepper_rate == 0
    return pixels * ((120 if ndim == 2 else 72) + (0 if sound else 32))


def _padded_pixels(shape: Shape, psf_shape: Shape) -> int:
    return math.prod(padded_shape(shape, psf_shape))


_row = partial(Method, boundary="unknown", local=True, unknowns=_padded_pixels)
_paper_row = partial(_row, family="Split Bregman", source=PAPER, options=ConjugateGradientOptions)

ROWS = (
    _row(
        name="auto",
        family="Automatic",
        description="Measures the noise, drops impulses, derives mu from the spectrum, solves. Start here.",
        source="This project, on split Bregman with a reweighted framelet penalty",
        options=AutoOptions,
        filter=drop_blank_regions,
        rule=choose,
        solver=solve,
        refusal=_needs_image,
        memory=_auto_memory,
        describe=describe,
        origin="lowest",
        colours=True,
        upsamples=True,
    ),
    _paper_row(
        name="sb-l2",
        description="Framelet split Bregman for Gaussian noise, the linear step solved by FFT.",
        rule=mu_from(l2_mu),
        solver=partial(exact_bregman, l1=False),
        one_psf="sb-l2-cg",
        refusal=partial(_needs_blur, instead="sb-l2-cg"),
    ),
    _paper_row(
        name="sb-l1",
        description="Framelet split Bregman for impulse noise, the linear step solved by FFT.",
        rule=mu_from(l1_mu),
        solver=partial(exact_bregman, l1=True),
        one_psf="sb-l1-cg",
        refusal=partial(_needs_blur, instead="sb-l1-cg"),
    ),
)
