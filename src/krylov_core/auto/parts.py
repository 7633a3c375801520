"""The linear step and the data term that suit a problem: a blur, a blur on finer pixels, or any operator."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from ..base.arrays import Array
from ..iteration.problem import Problem
from ..kernels.padded_binning import PaddedBinning
from ..kernels.padded_blur import PaddedBlur
from ..kernels.padded_field import padded
from ..kernels.padded_operator import PaddedOperator, equivalent_blur
from ..model.noise import NoiseModel
from ..operators.blur import Blur
from .assumptions import Model
from .data_term import DataTerm, RowTerm


class Equivalent(NamedTuple):
    """An operator as the priors see it: `equivalent_blur`'s two values, and a soft image of the scene."""

    psf: Array
    density: float
    image: Array


@dataclass(frozen=True)
class Parts:
    """The priors know only of blurred images. `image` and `model` are those of one that tells as much."""

    step: PaddedBlur
    term: DataTerm
    image: Array
    model: Model


def equivalent(problem: Problem) -> Equivalent:
    """It is measured once for a search and its solve."""
    if Equivalent not in problem.shared:
        blur = equivalent_blur(problem.A, problem.data.dtype)
        image = PaddedOperator(problem.A, blur, problem.data.dtype).as_image(problem.f)
        problem.shared[Equivalent] = Equivalent(*blur, image)
    return problem.shared[Equivalent]


def parts_for(problem: Problem, model: Model) -> Parts:
    operator, data = problem.operator, problem.data
    if not isinstance(operator, Blur):
        psf, density, image = equivalent(problem)
        noise = NoiseModel(noise_level=model.typical_noise / density**0.5)
        step = PaddedOperator(problem.A, (psf, density), data.dtype, image)
        return Parts(step, RowTerm(problem.f, problem.valid, model), image, replace(model, noise=noise))
    term = DataTerm(data, problem.valid, operator.sharpest, model)
    if problem.finer is None:
        return Parts(padded(operator, data.dtype, problem.colours), term, term.repaired, model)
    binning = PaddedBinning(problem.finer, operator.range_shape, data.dtype, problem.colours)
    sizes = model.spacing or (1.0,) * operator.psf.ndim
    spacing = tuple(size / k for size, k in zip(sizes, problem.upsample, strict=True))
    finer = replace(
        model,
        noise=model.noise.amplified(binning.density**-0.5),
        spacing=spacing if model.spacing or len(set(spacing)) > 1 else None,
        feature_size=model.feature_size * problem.upsample[-1],
    )
    return Parts(binning, term, binning.as_image(term.repaired), finer)
