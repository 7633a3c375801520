"""The pace of the final solve: fixed beforehand, so that a pixel depends on its surroundings alone."""

import math
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from ..base.arrays import Array
from ..iteration.problem import Problem
from ..operators.blur import Blur
from .assumptions import Model
from .split_bregman import STEPS_PER_REVISION
from .tuning import TUNED

_LONGEST_RAMP = 60
_BRIEF, _LONG = 56, 128


class Pace(NamedTuple):
    """See `Descent.advance`."""

    mu: float
    stride: float
    looseness: float = 1.0


def step_count(problem: Problem, model: Model) -> int:
    """Whatever has no data of its own settles slowly: impulses, holes, a wide margin, a volume's depth."""
    blur = cast(Blur, problem.operator)
    psf = blur.psf
    if blur.boundary == "periodic":
        # Opposite edges learn of each other only through a third splitting.
        return 240
    if psf.ndim == 3:
        return 56 if model.ground else 32
    wide = max(np.count_nonzero(psf.sum(axis) > 0.01 * psf.sum(axis).max()) for axis in (0, 1)) > 16
    holes = model.noise.has_impulses or problem.rows < 0.8 * problem.data.size
    return 80 if wide or holes or _spills(model, psf) else 32


def paces(model: Model, psf: Array, mu: float, steps: int) -> Iterator[Pace]:
    """Start smooth and loose, where holes and the margin fill in quickly, and sharpen towards mu."""
    first, last = _outset(model, psf, mu), Pace(mu, TUNED.last_stride)
    ramp = min(steps * (0.5 + TUNED.longer_ramp * math.log10(first.looseness)), _LONGEST_RAMP)
    for step in range(steps):
        pairs = zip(first, last, strict=True)
        yield Pace(*(a * (b / a) ** (step / ramp) for a, b in pairs)) if step < ramp else last


def reweighs(step: int, steps: int) -> bool:
    """Whether the prior follows the iterate at that one of so many `steps`.

    Each time it does, the edges shift a little. That multiplies the differences between a tile and the
    whole, and keeps a long run from coming to rest.
    """
    if step >= _LONG:
        return step.bit_count() == 1
    return steps <= _BRIEF or step % (2 * STEPS_PER_REVISION) == 0


def _outset(model: Model, psf: Array, mu: float) -> Pace:
    if psf.ndim == 3:
        return Pace(TUNED.volume_start * mu, TUNED.last_stride)
    mu = min(mu, TUNED.first_mu / model.scale)
    if _spills(model, psf):
        # The light that was cut off must be gathered from far, and may be many times white.
        return Pace(mu, TUNED.clipped_stride, TUNED.clipped_looseness)
    # The margin fills in as heat spreads, in a time that grows with the square of its width.
    looseness = min(max(_variance(psf) / TUNED.narrow_variance, 1), TUNED.most_looseness)
    return Pace(mu, TUNED.first_stride * looseness, looseness)


def _spills(model: Model, psf: Array) -> bool:
    """Whether blown-out highlights are blurred into their surroundings."""
    return model.noise.clipped and psf.size > 1


def _variance(psf: Array) -> float:
    """The larger of the two axes' second moments about the PSF's middle."""
    profiles = (np.abs(psf).sum(axis) for axis in (0, 1))
    return max(float(np.average((np.arange(len(p)) - len(p) // 2) ** 2, weights=p)) for p in profiles)
