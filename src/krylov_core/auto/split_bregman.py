"""Over-relaxed split Bregman (Goldstein and Osher, 2009) over a blur, a data term and a reweighted prior."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..base.arrays import Array, Mask
from ..kernels.padded_field import padded
from ..kernels.splitting import Splitting
from ..kernels.stencils import smooth
from ..model.noise import NoiseModel
from ..operators.blur import Blur
from ..pixels.missing import fill_missing
from .assumptions import Model
from .background import background_floor
from .data_term import DataTerm, data_loss
from .plane_prior import PlanePrior
from .tuning import TUNED
from .volume_prior import VolumePrior

STEPS_PER_REVISION = 4

_RELAXATION = 1.8


class SplitBregman:
    """The state of the iteration on one image. Pixels in `held_out` are judged, but never fitted."""

    def __init__(
        self, blur: Blur, data: Array, valid: Mask | None, model: Model, held_out: Mask | None = None
    ) -> None:
        self.model, self.data, self.steps = model, data, 0
        self.term = DataTerm(data, valid, blur.sharpest, model, held_out)
        start, ndim = self.term.repaired, blur.psf.ndim
        self.blur = padded(blur, data.dtype, len(data) if data.ndim > ndim else 0)
        self.floor: Array | float | None = model.floor
        if model.bright_points:
            least = -np.inf if model.floor is None else model.floor
            floors = self.blur.continued(np.maximum(background_floor(start, blur.psf), least), "edge")
            # A volume's haze is no background, and one plane of floors saves memory.
            self.floor = floors.min(0) if ndim == 3 else floors
        if held_out is not None:
            start = fill_missing(start, ~held_out, ndim)
        # Heavy noise would take more steps to shrink away than there are.
        gaps = [gap for gap in (1, 2, 4) if model.typical_noise > 10 * gap * model.scale]
        start = smooth(start, gaps, gaps[:1] * (ndim == 3))
        self.splitting = Splitting(self.blur, data, self.term.first_weights(), start, self.floor)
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

    def advance(
        self,
        mu: float,
        threshold: float,
        penalty_divisor: float = 1.0,
        reweigh: bool = True,
        noise: NoiseModel | None = None,
    ) -> None:
        """Take one step. The shrinkage `threshold` sets the rate of convergence and not the solution.

        So does `penalty_divisor`, which lowers the penalty parameter of z = Cu, so that pixels with no data
        fill in faster. Without `reweigh` the prior's weights stay as they are. A search passes its latest
        estimate of the `noise`.
        """
        splitting = self.splitting
        model = self.model if noise is None else replace(self.model, noise=noise)
        if self.steps and self.steps % STEPS_PER_REVISION == 0:
            if reweigh:
                self._prior.revise(splitting.u, splitting.z)
            self.term.revise(self.fit, splitting.weights, mu, model)
        threshold = self._prior.grey_levels(threshold)
        sweep = partial(self._prior.sweep, threshold=threshold)
        coupling = self._coupling / penalty_divisor
        loss, ratio = data_loss(model, mu, coupling), coupling * mu * threshold
        splitting.step(sweep, loss, ratio, _RELAXATION, self._prior.high_pass)
        self.steps += 1

    def finish(self) -> None:
        """Free the framelet's variables, which are half of the memory. No step can follow."""
        del self._prior
