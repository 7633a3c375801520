"""Over-relaxed split Bregman (Goldstein and Osher, 2009) over a linear step, a data term and a prior."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from ..base.arrays import Array, Mask
from ..iteration.problem import Problem
from ..kernels.splitting import Splitting
from ..kernels.stencils import smooth
from ..operators.blur import Blur
from .assumptions import Model
from .background import background_floor, lower_envelope
from .data_term import data_loss
from .emission import EmissionPrior, axis_scales, length_scale, local_mean
from .parts import Parts, parts_for
from .plane_prior import PlanePrior
from .schedule import LONG, STEPS_PER_REVISION, continuation, reweighs, rising_penalties
from .tuning import EMISSION, TUNED
from .volume_prior import VolumePrior

_RELAXATION = 1.8


class SplitBregman(ABC):
    """The state of the iteration on one image. `model` is that of the prior, and `term` has the data's."""

    _prior: object

    def __init__(self, parts: Parts, start: Array | None = None) -> None:
        self.blur, self.term, self.model, self.steps = parts.step, parts.term, parts.model, 0
        self.data, self.floor = parts.term.data, self._floor(parts.image)
        start = self._start(parts.image) if start is None else start
        self.splitting = Splitting(self.blur, self.data, self.term.first_weights(), start, self.floor)

    @abstractmethod
    def iterate(self, mu: float, steps: int) -> Iterator[bool]:
        """Take so many steps. After each, yield whether the continuation has ended."""

    @abstractmethod
    def _floor(self, data: Array) -> Array | float | None:
        """The least value of the solution."""

    @abstractmethod
    def _start(self, data: Array) -> Array:
        """The first iterate."""

    @property
    def fit(self) -> Array:
        """The blurred iterate, where there are data."""
        return self.splitting.z[self.blur.data_frame]

    @property
    def measured(self) -> Mask:
        """The pixels that are being fitted as they are."""
        return self.term.measured(self.splitting.weights)

    def finish(self) -> None:
        """Free the prior's variables, which are half of the memory. No step can follow."""
        del self._prior


class EdgesBregman(SplitBregman):
    """The iteration under the reweighted ℓ1 framelet penalty."""

    def __init__(self, parts: Parts, start: Array | None = None) -> None:
        super().__init__(parts, start)
        model, ndim = self.model, self.blur.psf.ndim
        # Missing pixels fill in sooner under a weak coupling.
        flat = TUNED.impulse_coupling if model.noise.has_impulses else TUNED.coupling
        self._coupling = (flat if ndim == 2 else TUNED.volume_coupling) * self.blur.coupling_share
        prior = PlanePrior if ndim == 2 else partial(VolumePrior, floor=self.floor)
        self._prior: PlanePrior | VolumePrior = prior(self.blur, model, self.splitting.u)

    def _floor(self, data: Array) -> Array | float | None:
        if not self.model.bright_points:
            return self.model.floor
        least = -np.inf if self.model.floor is None else self.model.floor
        floors = self.blur.continued(np.maximum(background_floor(data, self.blur.psf), least), "edge")
        # A volume's haze is no background, and one plane of floors saves memory.
        return floors.min(0) if self.blur.psf.ndim == 3 else floors

    def _start(self, data: Array) -> Array:
        # Heavy noise would take more steps to shrink away than there are.
        gaps = [gap for gap in (1, 2, 4) if self.model.typical_noise > 10 * gap * self.model.scale]
        return smooth(data, gaps, gaps[:1] * (self.blur.psf.ndim == 3))

    def iterate(self, mu: float, steps: int) -> Iterator[bool]:
        before = None
        for penalties in continuation(self.model, self.blur.psf, mu * self.blur.density, steps):
            self.advance(*penalties, reweighs(self.steps, steps))
            yield penalties == before
            before = penalties

    def advance(
        self, mu: float, threshold: float, penalty_divisor: float = 1.0, reweigh: bool = True
    ) -> None:
        """Take one step. The shrinkage `threshold` sets the rate of convergence and not the solution.

        So does `penalty_divisor`, which lowers the penalty parameter of z = Cu, so that pixels with no data
        fill in faster. Without `reweigh` the prior's weights stay as they are.
        """
        splitting, model = self.splitting, self.term.model
        if self.steps and self.steps % STEPS_PER_REVISION == 0:
            if reweigh:
                self._prior.revise(splitting.u, self.blur.on_grid(splitting.z, splitting.u))
            self.term.revise(self.fit, splitting.weights, mu)
        threshold = self._prior.grey_levels(threshold)
        sweep = partial(self._prior.sweep, threshold=threshold)
        coupling = self._coupling / penalty_divisor
        loss, ratio = data_loss(model, mu, coupling), coupling * mu * threshold
        splitting.step(sweep, loss, ratio, _RELAXATION, self._prior.gram)
        self.steps += 1


class EmissionBregman(SplitBregman):
    """The iteration under the prior for emitted light."""

    _prior: EmissionPrior

    def _floor(self, data: Array) -> Array:
        model, blur = self.model, self.blur
        levels = lower_envelope(data, length_scale(model, blur.psf), axis_scales(model, blur.psf))
        pads = [(part.start, whole - part.stop) for part, whole in zip(blur.frame, blur.grid, strict=True)]
        self._background, floor = (np.pad(level, pads[-level.ndim :], "edge") for level in levels)
        if not model.bright_points:
            floor[...] = -np.inf
        return floor if model.floor is None else np.maximum(floor, model.floor)

    def _start(self, data: Array) -> Array:
        psf = self.blur.psf
        return local_mean(
            data, EMISSION.first_window * length_scale(self.model, psf), axis_scales(self.model, psf)
        )

    def iterate(self, mu: float, steps: int) -> Iterator[bool]:
        splitting, model = self.splitting, self.term.model
        self._prior = EmissionPrior(self.blur, self.model, splitting.u, self._background, mu)
        # The mu at which the other prior's loss turns linear at two sigmas, as outliers need.
        robust_mu = 4 / math.sqrt(model.variance(np.array(model.reference)))
        for before, now in pairwise(rising_penalties(steps, self.blur.coupling_share)):
            revising = self.steps % STEPS_PER_REVISION == 0
            if self.steps and revising:
                self.term.revise(self.fit, splitting.weights, robust_mu)
            kept = before[0] / now[0], before[1] / now[1]
            reweigh = revising and (self.steps < LONG or self.steps.bit_count() == 1)
            sweep = partial(self._prior.sweep, rho=before[1], kept=kept[1], reweigh=reweigh)
            loss = data_loss(model, robust_mu, before[0])
            splitting.step(sweep, loss, now[0] / now[1], EMISSION.relaxation, self._prior.gram, kept)
            self.steps += 1
            yield before == now


def solver_for(problem: Problem, model: Model) -> SplitBregman:
    """The iteration under the model's prior."""
    start = problem.start
    if start is not None and isinstance(problem.operator, Blur):
        start = np.ascontiguousarray(problem.operator.visible(start))
    return (EmissionBregman if model.emission else EdgesBregman)(parts_for(problem, model), start)
