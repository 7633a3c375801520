"""A method: a filter, a parameter rule and a solver, with the options that they share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..base.arrays import Shape
from ..base.options import Options, OptionSpec, option_specs
from ..iteration.driver import Monitor
from ..iteration.problem import Problem, Steps
from ..pixels.levels import Origin


def _no_filter(problem: Problem, options: Any) -> tuple[Problem, Any]:
    return problem, options


def _no_rule(problem: Problem, options: Any, monitor: Monitor) -> Any:
    return options


def _any_operator(problem: Problem, options: Any) -> str | None:
    return None


def _with_full_margin(shape: Shape, psf_shape: Shape) -> int:
    return math.prod(size + width - 1 for size, width in zip(shape, psf_shape, strict=True))


def _modest_memory(pixels: int, ndim: int, options: Any) -> int:
    return (2 * 3**ndim + 16) * 4 * pixels


@dataclass(frozen=True, kw_only=True)
class Method:
    """One row of the method table.

    Users may rely on `name`, `family`, `description`, `source`, `boundary`, `options` and
    `option_specs`; the other fields are the engine's.

    Attributes
    ----------
    filter
        Repairs or drops impulses, and fills in the options that it chose.
    rule
        Fills in the options left as None. Given its own result it must do no work, which is how
        settings repeat a result and how the planes of a stack share one search.
    refusal
        Says why the method cannot use a problem's operator, and names a method that can.
    memory
        Peak bytes in single precision, from the number of unknowns, their axes and the options.
    unknowns
        Their number, margin included, from the shapes of the image and of the PSF.
    describe
        Says what was found and chosen, given the filled-in options.
    local
        Whether, with fixed settings, a pixel's result depends on its surroundings alone. Tiles of
        other methods need blending.
    colours
        Whether it restores a picture's three colours together.
    upsamples
        Whether it can solve on a finer grid than the data's.
    general_penalty
        Whether its paper states it for any regularization operator L.
    one_psf
        If it cannot take a field of PSFs, the nearest method that can.
    """

    name: str
    family: str
    description: str
    source: str
    options: type[Options]
    solver: Callable[[Problem, Any], Steps]
    filter: Callable[[Problem, Any], tuple[Problem, Any]] = _no_filter
    rule: Callable[[Problem, Any, Monitor], Any] = _no_rule
    refusal: Callable[[Problem, Any], str | None] = _any_operator
    memory: Callable[[int, int, Any], int] = _modest_memory
    unknowns: Callable[[Shape, Shape], int] = _with_full_margin
    describe: Callable[[Any], str] | None = None
    boundary: str = "reflexive"
    origin: Origin = "near-zero"
    local: bool = False
    colours: bool = False
    upsamples: bool = False
    general_penalty: bool = False
    one_psf: str | None = None

    @property
    def option_specs(self) -> tuple[OptionSpec, ...]:
        """Each option's name, type, default, range and help."""
        return option_specs(self.options)
