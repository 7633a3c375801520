"""The iteration of `auto`: split Bregman steps, with the weights and the impulses revised as it goes."""

import math

import numpy as np

from ..base.arrays import Array, Mask
from ..fast.data_step import Loss
from ..fast.splitting import Relaxations, Splitting
from ..fast.stencils import detail, smooth
from ..fast.weighted_framelet import WeightedFramelet
from ..noise.model import equals
from ..noise.suspects import first_suspects, revised_belief
from ..operators.blur import Blur
from ..pixels.missing import fill_missing
from .model import Model

STEPS_PER_REVISION = 4

_RELAXATION = 1.8
# The penalty on z = Cu as a fraction of mu. Missing pixels fill in sooner the smaller it is.
_COUPLING = 0.13
# The detail, and in a photon-limited volume the brightness, at which the penalty is halved.
_DETAIL_KNEE, _BRIGHTNESS_KNEE = 8.0, 120.0
# Such a volume's solution is many times brighter than its data, so it needs longer strides.
_VOLUME_STRIDE = 5.0
# No pixel that may be an impulse pulls harder than a residual of this many sigmas, or than this slope.
_HUBER_SIGMAS, _HUBER_SLOPE = 2.0, 8.0


class Descent:
    """One image on its way to a solution. Pixels in `held_out` are judged, but never fitted."""

    def __init__(
        self, blur: Blur, data: Array, valid: Mask | None, model: Model, held_out: Mask | None = None
    ) -> None:
        self.model, self.data, self.steps = model, data, 0
        noise = model.noise
        self._valid = valid
        # 1 for a measurement, −1 for a lower bound, 0 for a pixel that is missing or held out.
        self._usable = 1 - 2 * equals(data, noise.saturation).view(np.int8)
        self.impulses, start = first_suspects(data, valid, blur.psf, noise, model.scale)
        if noise.salt_pepper_rate and not noise.random_rate:
            self._hot: Mask | None = self.impulses & ~noise.extremes(data)
        else:
            self._hot = None
        if valid is not None:
            self._usable *= valid
        if held_out is not None:
            self._usable *= ~held_out
            start = fill_missing(start, ~held_out)
        # Heavy noise would take more steps to shrink away than there are.
        gaps = [gap for gap in (1, 2, 4) if model.typical_noise > 10 * gap * model.scale]
        start = smooth(start, gaps, gaps[:1])
        trust = np.multiply(self._usable, ~self.impulses, dtype=data.dtype)
        self.splitting = Splitting(blur, data, trust, start, model.floor)
        sizes = np.array(model.spacing or (1,) * data.ndim)
        self._prior = WeightedFramelet(self.splitting.grid, data.dtype, (sizes.min() / sizes).tolist())
        # A known margin is a copy of the image, or nothing, and takes no penalty of its own.
        self._penalized = self.splitting.reach if blur.boundary == "unknown" else self.splitting.frame
        self._prior.weights[self._penalized] = 1
        self._sparse_volume = data.ndim == 3 and model.nonnegative

    @property
    def fit(self) -> Array:
        """The blurred iterate, within the frame."""
        return self.splitting.z[self.splitting.frame]

    @property
    def measured(self) -> Mask:
        """The pixels that are being fitted as they are."""
        return self.splitting.trust[self.splitting.frame] == 1

    def advance(self, mu: float, stride: float) -> None:
        """Take one step. The `stride`, the shrinkage's threshold, sets the pace and not the solution."""
        model = self.model
        if self.steps and self.steps % STEPS_PER_REVISION == 0:
            self._reweight()
            if model.noise.has_impulses:
                self._revise_impulses(mu)
        threshold = stride * model.scale * (_VOLUME_STRIDE if self._sparse_volume else 1)

        def sweep(u: Array, relaxations: Relaxations) -> None:
            self._prior(u, threshold, relaxations)

        knee = (
            max(_HUBER_SIGMAS * model.typical_noise, _HUBER_SLOPE / mu)
            if model.noise.random_rate
            else math.inf
        )
        loss = Loss(model.loss_weight / _COUPLING, knee / _COUPLING, model.shift)
        self.splitting.step(sweep, loss, _COUPLING * mu * threshold, _RELAXATION)
        self.steps += 1

    def finish(self) -> None:
        """Free the framelet's variables, which are half of the memory. No step can follow."""
        del self._prior

    def _reweight(self) -> None:
        """Relax the penalty where the iterate has something to show."""
        u, model = self.splitting.u, self.model
        if self._sparse_volume:
            # Detail along the axis is so uncertain there that weighing by it would sharpen the noise.
            activity, knee = smooth(u, (1,), (1,)), _BRIGHTNESS_KNEE * model.scale
            activity -= model.noise.offset
            np.maximum(activity, 0, out=activity)
        else:
            activity, knee = smooth(detail(u, self._prior.scales), (1, 1), (1,)), _DETAIL_KNEE * model.scale
        activity += knee
        np.divide(knee, activity[self._penalized], out=self._prior.weights[self._penalized])

    def _revise_impulses(self, mu: float) -> None:
        belief = revised_belief(self.data, self.fit, self.measured, self.model.noise, self.model.scale, mu)
        if self._hot is not None:
            belief[self._hot] = 0
        self.impulses = belief < 1 if self._valid is None else (belief < 1) & self._valid
        np.multiply(belief, self._usable, out=self.splitting.trust[self.splitting.frame])
