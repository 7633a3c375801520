"""The continuation schedule. It is fixed beforehand, so that a pixel depends on its surroundings alone."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..iteration.problem import Problem
from ..measure.widths import variances
from ..operators.blur import Blur
from .assumptions import Model
from .parts import equivalent
from .tuning import EMISSION, TUNED

STEPS_PER_REVISION = 4
_LONGEST_RAMP = 60
# In grey levels.
_EXACT = 0.5
_BRIEF, LONG = 56, 128


class Penalties(NamedTuple):
    """See `SplitBregman.advance`."""

    mu: float
    threshold: float
    penalty_divisor: float = 1.0


def step_count(problem: Problem, model: Model) -> int:
    """Whatever has no data of its own settles slowly: impulses, holes, a wide margin, a volume's depth."""
    blur = problem.operator
    if not isinstance(blur, Blur):
        # Data that are nearly exact make the problem stiff.
        exact = model.typical_noise < _EXACT * model.scale * equivalent(problem).density ** 0.5
        return 192 if exact else 48
    psf = blur.psf
    if blur.boundary == "periodic":
        # Opposite edges learn of each other only through a third splitting.
        return 240
    if model.emission and not model.noise.has_impulses:
        return EMISSION.steps
    if psf.ndim == 3:
        return 56 if model.bright_points else 32
    wide = max(np.count_nonzero(psf.sum(axis) > 0.01 * psf.sum(axis).max()) for axis in (0, 1)) > 16
    holes = model.noise.has_impulses or problem.rows < 0.8 * problem.data.size
    return 80 if wide or holes or _has_glare(model, psf) else 32


def continuation(model: Model, psf: Array, mu: float, steps: int) -> Iterator[Penalties]:
    """Start smooth and weakly coupled, where holes and the margin fill in quickly, and sharpen towards mu."""
    first, last = _first_penalties(model, psf, mu), Penalties(mu, TUNED.last_threshold)
    ramp = min(steps * (0.5 + TUNED.longer_ramp * math.log10(first.penalty_divisor)), _LONGEST_RAMP)
    for step in range(steps):
        pairs = zip(first, last, strict=True)
        yield Penalties(*(a * (b / a) ** (step / ramp) for a, b in pairs)) if step < ramp else last


def rising_penalties(steps: int, coupling_share: float) -> Iterator[tuple[float, float]]:
    """For emission, the penalty parameters of the data and of the prior: at the start and after each step.

    That prior's weights span many decades, and a penalty parameter serves only those near it. So both rise
    geometrically, from values that suit the brightest objects to those that suit the background, as the
    shifts of an alternating direction method do.
    """
    ramp = min(EMISSION.ramp * steps, _LONGEST_RAMP)
    for step in range(steps + 1):
        left = max(1 - step / ramp, 0)
        coupling = coupling_share * EMISSION.coupling / EMISSION.coupling_rise**left
        yield coupling, EMISSION.penalty / EMISSION.penalty_rise**left


def reweighs(step: int, steps: int) -> bool:
    """Whether the prior follows the iterate at that one of so many `steps`.

    Each time it does, the edges shift a little. That multiplies the differences between a tile and the
    whole, and keeps a long run from coming to rest.
    """
    if step >= LONG:
        return step.bit_count() == 1
    return steps <= _BRIEF or step % (2 * STEPS_PER_REVISION) == 0


def _first_penalties(model: Model, psf: Array, mu: float) -> Penalties:
    if psf.ndim == 3:
        return Penalties(TUNED.volume_start * mu, TUNED.last_threshold)
    mu = min(mu, TUNED.first_mu / model.scale)
    if _has_glare(model, psf):
        # The light that was cut off must be gathered from far, and may be many times white.
        return Penalties(mu, TUNED.clipped_threshold, TUNED.clipped_divisor)
    # The margin fills in as heat spreads, in a time that grows with the square of its width.
    penalty_divisor = min(
        max(max(variances(psf, about_centre=True)) / TUNED.narrow_variance, 1), TUNED.most_divisor
    )
    return Penalties(mu, TUNED.first_threshold * penalty_divisor, penalty_divisor)


def _has_glare(model: Model, psf: Array) -> bool:
    """Whether blown-out highlights are blurred into their surroundings."""
    return model.noise.clipped and psf.size > 1
