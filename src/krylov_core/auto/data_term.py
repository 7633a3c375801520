"""The data term of `auto`: which pixels count, and how hard each pulls."""

import math

import numpy as np

from ..base.arrays import Array, Mask
from ..kernels.data_step import Loss
from ..noise.outliers import first_suspects, revised_belief
from .assumptions import Model

# No pixel that may be an impulse pulls harder than a residual of this many sigmas, or than this slope.
_HUBER_SIGMAS, _HUBER_SLOPE = 2.0, 8.0


class DataTerm:
    """`trust` weighs each pixel, as in `data_step`. Pixels in `held_out` are judged, but never fitted."""

    def __init__(
        self, data: Array, valid: Mask | None, psf: Array, model: Model, held_out: Mask | None = None
    ) -> None:
        self.data, self.model, self._valid = data, model, valid
        noise = model.noise
        # 1 for a measurement, −1 for a lower bound, 0 for a pixel that is missing or held out.
        self._usable = 1 - 2 * noise.saturated(data).view(np.int8)
        self.impulses, self.repaired = first_suspects(data, valid, psf, noise, model.scale)
        only_extremes = noise.salt_pepper_rate and not noise.random_rate
        self._hot = self.impulses & ~noise.extremes(data) if only_extremes else None
        if valid is not None:
            self._usable *= valid
        if held_out is not None:
            self._usable *= ~held_out

    def first_trust(self) -> Array:
        return np.multiply(self._usable, ~self.impulses, dtype=self.data.dtype)

    def loss(self, mu: float, coupling: float) -> Loss:
        """A pixel's loss, over the penalty ``coupling · mu`` on z = Cu."""
        model = self.model
        knee = math.inf
        if model.noise.random_rate:
            knee = max(_HUBER_SIGMAS * model.typical_noise, _HUBER_SLOPE / mu)
        return Loss(model.loss_weight / coupling, knee / coupling, model.shift)

    def revise(self, fit: Array, trust: Array, mu: float) -> None:
        """Judge the impulses again by `fit`, the blurred iterate, and overwrite `trust`."""
        if not self.model.noise.has_impulses:
            return
        belief = revised_belief(self.data, fit, trust == 1, self.model.noise, self.model.scale, mu)
        if self._hot is not None:
            belief[self._hot] = 0
        self.impulses = belief < 1 if self._valid is None else (belief < 1) & self._valid
        np.multiply(belief, self._usable, out=trust)
