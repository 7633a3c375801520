"""The data term of `auto`: the loss, and the weight of each pixel in it."""

import math

import numpy as np

from ..base.arrays import Array, Mask
from ..kernels.data_step import Loss
from ..kernels.stencils import smooth
from ..noise.level import MAD_TO_SIGMA, finest_detail
from ..noise.outliers import detect_outliers, outlier_weights
from .assumptions import Model

# No pixel that may be an impulse pulls harder than a residual of this many sigmas, or than this slope.
_HUBER_SIGMAS, _HUBER_SLOPE = 2.0, 8.0
# A row's weight falls with the square of its residual beyond this many sigmas.
_ROW_SIGMAS = 4.0
_NEARBY = (1, 2, 4)


def data_loss(model: Model, mu: float, coupling: float) -> Loss:
    """A pixel's loss, over the penalty ``coupling · mu`` on z = Cu."""
    knee = math.inf
    if model.noise.random_rate:
        knee = max(_HUBER_SIGMAS * model.typical_noise, _HUBER_SLOPE / mu)
    return Loss(model.loss_weight / coupling, knee / coupling, model.shift)


class DataTerm:
    """The pixel weights that `data_step` takes, and the outliers."""

    def __init__(self, data: Array, valid: Mask | None, psf: Array, model: Model) -> None:
        self.data, self.model, self._valid = data, model, valid
        noise = model.noise
        # 1 for a measurement, −1 for a lower bound, 0 for a pixel that is missing.
        self._usable = 1 - 2 * noise.saturated(data).view(np.int8)
        self.impulses, self.repaired = detect_outliers(data, valid, psf, noise, model.scale)
        only_extremes = noise.salt_pepper_rate and not noise.random_rate
        self._hot = self.impulses & ~noise.extremes(data) if only_extremes else None
        if valid is not None:
            self._usable *= valid
        # The weight of a sound pixel.
        self.full = _evening_weights(self.repaired, model) if noise.uneven_noise else 1.0

    def first_weights(self) -> Array:
        weights = np.multiply(self._usable, ~self.impulses, dtype=self.data.dtype)
        weights *= self.full
        return weights

    def measured(self, weights: Array) -> Mask:
        """The pixels that those `weights` fit as they are."""
        return weights == self.full

    def revise(self, fit: Array, weights: Array, mu: float) -> None:
        """Judge the impulses again by `fit`, the blurred iterate, and overwrite `weights`."""
        model = self.model
        if not model.noise.has_impulses:
            return
        inlier = outlier_weights(self.data, fit, self.measured(weights), model.noise, model.scale, mu)
        if self._hot is not None:
            inlier[self._hot] = 0
        self.impulses = inlier < 1 if self._valid is None else (inlier < 1) & self._valid
        np.multiply(inlier, self._usable, out=weights)
        weights *= self.full


class RowTerm(DataTerm):
    """For data that are no image, where an outlier shows in its residual alone."""

    def __init__(self, data: Array, valid: Mask | None, model: Model) -> None:
        self.data, self.model, self.repaired, self.full = data, model, data, 1.0
        self._usable = (1 - 2 * model.noise.saturated(data).view(np.int8)) * (
            True if valid is None else valid
        )
        self.impulses = np.zeros(data.shape, bool)

    def revise(self, fit: Array, weights: Array, mu: float) -> None:
        if self.model.noise.has_impulses:
            sizes, usable = np.abs(self.data - fit), self._usable > 0
            typical = MAD_TO_SIGMA * float(np.median(sizes[usable])) if usable.any() else 0.0
            limit = _ROW_SIGMAS * np.maximum(typical, np.sqrt(self.model.variance(fit)))
            self.impulses = usable & (sizes > limit)
            weights[...] = np.square(limit / np.maximum(sizes, limit)) * self._usable


def _evening_weights(data: Array, model: Model) -> Array:
    """The model's variance over that of the finest detail nearby, where that is plainly the larger."""
    rim = [(0, 0)] * (data.ndim - 2) + [(1, 1)] * 2
    if min(data.shape[-2:]) < 3:
        return np.ones_like(data)
    squares = np.pad(np.square(finest_detail(data)), rim, "edge") / model.variance(smooth(data, (1,)))
    excess = smooth(squares, _NEARBY)
    return 1 / np.clip(2 * (excess - 1), 1, np.maximum(excess, 1))
