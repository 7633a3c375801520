"""One crop on the path of mu, and two estimates of its error at each step.

Held-out pixels need no model of the noise, but they measure how well holes are filled: under a sharp
PSF, or coarse noise, that asks for too high a mu. So the fitted pixels also get a little more noise,
of known sign, and how much of it the fit follows gives Stein's unbiased estimate of the error.
"""

from typing import cast

import numpy as np

from ..base.arrays import Array, Mask, Shape, dot, norm
from ..iteration.problem import Problem
from ..kernels.stencils import smooth
from ..model.noise import NoiseModel
from ..operators.blur import Blur
from ..pixels.levels import WHITE
from .assumptions import Model
from .schedule import STEPS_PER_REVISION
from .split_bregman import EdgesBregman
from .tuning import TUNED

_HELD_OUT = 0.15
_THRESHOLD = 8.0
_HAZE_GAPS, _BACKGROUND_GAPS = (1, 2), (1, 2, 4)
# The added noise, as a fraction of the data's own. It adds a sixth to the variance.
_PROBE = 0.4
# Noise measured at under a thousandth of the contrast may be the scene, and then the estimate is wrong.
_FAINTEST = 0.25
# The share of blown-out pixels nearby at which an error counts half.
_BLOWN = 0.005


class Trial:
    """A crop with some of its pixels held out, and its residuals at each mu so far."""

    def __init__(
        self, problem: Problem, psf: Array, model: Model, crop: tuple[slice, ...], seed: int
    ) -> None:
        self._data = data = np.ascontiguousarray(problem.data[crop])
        valid = None if problem.valid is None else problem.valid[crop]
        held_out, noise = _held_out(data.shape, psf, seed), model.noise
        known = not noise.has_impulses and model.typical_noise > _FAINTEST * model.scale
        self._probe = _probe(data, model, seed) if psf.ndim == 2 and known else None
        probed = data if self._probe is None else data + _PROBE * self._probe
        blur = cast(Blur, problem.operator).within(crop[-psf.ndim :])
        self.solver = EdgesBregman(blur, probed, valid, model, held_out)
        self._weights = _weights(self.solver.term.repaired, model, psf)
        judged = held_out & ~noise.saturated(data)
        self._judged = np.flatnonzero(judged if valid is None else judged & valid)
        self._errors: list[Array] = []
        self._background = _darker_half(self.solver.term.repaired, psf.ndim) if model.bright_points else None
        # Each is weighed, and 0 where a pixel is not fitted.
        self.residuals: list[Array] = []

    @property
    def share(self) -> float:
        """The part of the typical noise's variance that `residuals` would hold if they were that noise."""
        return float(self.solver.measured.mean())

    def advance(self, mu: float, noise: NoiseModel) -> None:
        """Run up to the next reweighting, with the latest estimate of the `noise`."""
        for _ in range(STEPS_PER_REVISION):
            self.solver.advance(mu, _THRESHOLD, noise=noise)

    def record(self) -> tuple[Array, Array]:
        """The fitted pixels' residuals now, and at each mu so far those of the sound held-out pixels."""
        residual, measured = self.solver.fit - self._data, self.solver.measured
        if self.solver.blur.psf.ndim == 3:
            # Haze settles slowly and planes flicker. A higher mu would mend both, but amplify noise.
            weights = measured.astype(residual.dtype)
            residual -= smooth(residual * weights, _HAZE_GAPS) / (smooth(weights, _HAZE_GAPS) + 1e-3)
        residual *= self._weights
        self._errors.append(residual.take(self._judged))
        self.residuals.append(residual * measured)
        return residual[measured], np.array(self._errors)[:, ~self.solver.term.impulses.take(self._judged)]

    def fixed_pattern(self, index: int) -> float:
        """The power of that mu's errors summed through a volume's planes, over what chance would give."""
        errors, data = self._errors[index], self._data
        if self.solver.blur.psf.ndim == 2 or not errors.any():
            return 1.0
        # An edge along z is missed in every plane too, but in few columns: the median leaves those out.
        columns = self._judged % data[0].size
        sums = (np.bincount(columns, errors)[columns] / np.sqrt(np.bincount(columns)[columns])) ** 2
        return float(np.median(sums) / max(np.median(np.square(errors)), 1e-30))

    def background_error(self) -> float:
        """The squared error at the held-out pixels of a volume's background, if it has one, else 0."""
        if self._background is None or self.solver.blur.psf.ndim == 2:
            return 0.0
        return norm(self._errors[-1][(self._background & ~self.solver.term.impulses).take(self._judged)]) ** 2

    def background_noise(self) -> float:
        """How many times as uneven as in the data a plane's background is now, if it has one, else 0."""
        if self._background is None or self.solver.blur.psf.ndim == 3:
            return 0.0
        solver = self.solver
        now, before = (
            np.abs(image - smooth(image, _BACKGROUND_GAPS))[self._background].mean()
            for image in (solver.splitting.u[solver.blur.frame], solver.term.repaired)
        )
        return float(now / max(before, 0.5 * solver.model.typical_noise, 1e-6))

    def risk(self) -> float:
        """The squared error of the last recorded fit, but for a constant; 0 where it cannot be estimated."""
        if self._probe is None:
            return 0.0
        residual = self.residuals[-1]
        return dot(residual, residual + (2 / _PROBE) * self._weights * self._probe)


def _held_out(shape: Shape, psf: Array, seed: int) -> Mask:
    """Pixels in small groups, so that their neighbours do not give away noise that they share.

    A group is as wide as the PSF can bridge. It runs through all planes, as a camera's fixed pattern does.
    """
    plane, bridged = shape[-2:], 0.6 / norm(psf.reshape(-1, *psf.shape[-2:]).sum(0))
    width = int(np.clip(min(bridged, min(plane) / 8), 1, 2 if psf.ndim == 3 else 3))
    groups = np.random.default_rng(seed).random([-(-size // width) for size in plane]) < _HELD_OUT
    return np.broadcast_to(groups[np.ix_(*(np.arange(size) // width for size in plane))], shape)


def _darker_half(data: Array, ndim: int) -> Mask:
    even = smooth(data, _BACKGROUND_GAPS, _BACKGROUND_GAPS[:2] * (ndim == 3))
    return even <= np.median(even)


def _probe(data: Array, model: Model, seed: int) -> Array:
    """Each pixel's standard deviation, from its own count, with a random sign that its colours share."""
    signs = 2 * np.random.default_rng([seed, 1]).integers(0, 2, data.shape[-2:], np.int8) - 1
    probe = np.multiply(
        signs, np.sqrt(model.noise.variance(data)), out=np.empty_like(data), casting="same_kind"
    )
    probe[model.noise.saturated(data + np.abs(probe))] = 0
    return probe


def _weights(data: Array, model: Model, psf: Array) -> Array | float:
    """Errors count for less where the noise is strong, and for little around bright or blown-out points.

    Those settle slowly, which a higher mu would seem to mend.
    """
    if not (model.noise.gain or model.bright_points or model.noise.clipped):
        return 1.0
    even = smooth(data, (1, 2))
    evenness = 1 if model.picture else TUNED.evenness
    weights = (model.typical_noise**2 / model.variance(even)) ** (evenness / 2) if model.noise.gain else 1.0
    if model.bright_points:
        weights /= 1 + np.square((even - np.median(even)) / (TUNED.bright * WHITE * model.scale))
    if model.noise.clipped and psf.size > 1:
        blown = smooth(model.noise.saturated(data).astype(data.dtype), (1, 2, 4, 8))
        weights /= 1 + np.square(blown / _BLOWN)
    return weights
