"""The iteration of `auto`: split Bregman steps over a blur, a data term and a prior."""

from functools import partial

import numpy as np

from ..base.arrays import Array, Mask
from ..kernels.padded_field import padded
from ..kernels.splitting import Splitting
from ..kernels.stencils import smooth
from ..operators.blur import Blur
from ..pixels.missing import fill_missing
from .assumptions import Model
from .background import ground
from .data_term import DataTerm
from .plane_prior import PlanePrior
from .tuning import TUNED
from .volume_prior import VolumePrior

STEPS_PER_REVISION = 4

_RELAXATION = 1.8


class Descent:
    """One image on its way to a solution. Pixels in `held_out` are judged, but never fitted."""

    def __init__(
        self, blur: Blur, data: Array, valid: Mask | None, model: Model, held_out: Mask | None = None
    ) -> None:
        self.model, self.data, self.steps = model, data, 0
        self.term = DataTerm(data, valid, blur.sharpest, model, held_out)
        start, ndim = self.term.repaired, blur.psf.ndim
        self.blur = padded(blur, data.dtype, len(data) if data.ndim > ndim else 0)
        self.floor: Array | float | None = model.floor
        if model.ground:
            least = -np.inf if model.floor is None else model.floor
            floors = self.blur.continued(np.maximum(ground(start, blur.psf), least), "edge")
            # A volume's haze is no ground, and one plane of floors saves memory.
            self.floor = floors.min(0) if ndim == 3 else floors
        if held_out is not None:
            start = fill_missing(start, ~held_out, ndim)
        # Heavy noise would take more steps to shrink away than there are.
        gaps = [gap for gap in (1, 2, 4) if model.typical_noise > 10 * gap * model.scale]
        start = smooth(start, gaps, gaps[:1] * (ndim == 3))
        self.splitting = Splitting(self.blur, data, self.term.first_trust(), start, self.floor)
        self.blur.begin(self.splitting.u)
        # Missing pixels fill in sooner under a weak coupling.
        flat = TUNED.impulse_coupling if model.noise.has_impulses else TUNED.coupling
        self._coupling = (flat if ndim == 2 else TUNED.volume_coupling) * self.blur.coupling_share
        prior = PlanePrior if ndim == 2 else partial(VolumePrior, floor=self.floor)
        self._prior: PlanePrior | VolumePrior = prior(self.blur, model, self.splitting.z)

    @property
    def fit(self) -> Array:
        """The blurred iterate, within the frame."""
        return self.splitting.z[self.splitting.frame]

    @property
    def measured(self) -> Mask:
        """The pixels that are being fitted as they are."""
        return self.splitting.weights == 1

    def advance(self, mu: float, stride: float, looseness: float = 1.0, reweigh: bool = True) -> None:
        """Take one step. The `stride`, the shrinkage's threshold, sets the pace and not the solution.

        So does the `looseness`, which divides the coupling: what has no data of its own then moves faster.
        Without `reweigh`, a revision leaves the prior as it is.
        """
        splitting = self.splitting
        if self.steps and self.steps % STEPS_PER_REVISION == 0:
            if reweigh:
                self._prior.revise(splitting.u, splitting.z)
            self.term.revise(self.fit, splitting.weights, mu)
        threshold = self._prior.threshold(stride)
        sweep = partial(self._prior.sweep, threshold=threshold)
        coupling = self._coupling / looseness
        loss, ratio = self.term.loss(mu, coupling), coupling * mu * threshold
        splitting.step(sweep, loss, ratio, _RELAXATION, self._prior.high_pass)
        self.steps += 1

    def finish(self) -> None:
        """Free the framelet's variables, which are half of the memory. No step can follow."""
        del self._prior
