"""The prior of `auto`: a framelet penalty that relaxes where the iterate has something to show."""

import numpy as np

from ...base import parallel
from ...base.arrays import Array
from ...fast.padded_blur import PaddedBlur
from ...fast.stencils import detail, smooth
from ...fast.weighted_framelet import WeightedFramelet
from ..model.assumptions import Model
from ..model.tuning import TUNED
from .colour import to_colours, to_opponents

# Planes revised at once, and how far a weight looks across them.
_SLAB, _REACH = 11, 2


class Prior:
    """The penalty on a blur's grid, and its split Bregman variables.

    Colours are penalized as brightness and two differences, under one map of weights: they share their edges.
    """

    def __init__(self, blur: PaddedBlur, model: Model, start: Array, floor: Array | float | None) -> None:
        self._model, self._floor, ndim = model, floor, blur.psf.ndim
        self.high_pass = ndim == 3
        self._colours = len(blur.grid) > ndim
        sizes = np.array(model.spacing or (1,) * ndim)
        self._scales = (sizes.min() / sizes).tolist()
        bands = _bands(model, ndim)
        self._weights = blur.zeros()[0].copy() if self._colours else blur.zeros()
        self._framelets = [
            WeightedFramelet(self._weights, bands * weight, self._scales)
            for weight in ((1, TUNED.chroma_weight, TUNED.chroma_weight) if self._colours else (1,))
        ]
        # A known margin is a copy of the image, or nothing, and takes no penalty of its own.
        self._penalized = (blur.frame if blur.known_margin else blur.reach)[-ndim:]
        self._sparse_volume = ndim == 3 and floor is not None
        # The sharper the PSF, the more of the noise reaches the iterate, where it must not pass for detail.
        self._knee = max(
            TUNED.detail_knee * model.scale,
            TUNED.knee_sigmas * model.typical_noise * float(np.linalg.norm(blur.psf)) ** 0.5,
        )
        self._weights[self._penalized] = self._weight(self._noise(start, self._penalized))

    def threshold(self, stride: float) -> float:
        """The shrinkage's threshold, in grey levels."""
        # A sparse volume's solution is many times brighter than its data, so it needs longer strides.
        if self._sparse_volume:
            stride *= TUNED.volume_stride * (TUNED.points_stride if self._model.ground else 1)
        return stride * self._model.scale

    def sweep(self, u: Array, relaxations: tuple[float, float], threshold: float) -> None:
        """Take one step, and replace u with Wᵀ(d − b)."""
        planes = to_opponents(u) if self._colours else u[np.newaxis]
        for framelet, plane in zip(self._framelets, planes, strict=True):
            framelet(plane, threshold, relaxations)
        if self._colours:
            u[...] = to_colours(planes)

    def revise(self, u: Array, fit: Array) -> None:
        """Weigh each pixel's penalty by the iterate u and its blur."""
        if self._weights.ndim == 2:
            self._reweigh(u, fit, self._weights, self._penalized)
            return
        # A slab at a time, whose temporaries are small.
        first, last, _ = self._penalized[0].indices(len(u))

        def one_slab(start: int) -> None:
            stop, top = min(start + _SLAB, last), max(start - _REACH, 0)
            wide, region = slice(top, stop + _REACH), (slice(start - top, stop - top), *self._penalized[1:])
            self._reweigh(u[wide], fit[wide], self._weights[wide], region)

        parallel.spread(one_slab, range(first, last, _SLAB), parallel.useful_threads(u.size))

    def _reweigh(self, u: Array, fit: Array, weights: Array, region: tuple[slice, ...]) -> None:
        model, noise = self._model, self._noise(fit, region)
        knee: Array | float
        if self._sparse_volume:
            # Detail along the axis is so uncertain there that weighing by it would sharpen the noise.
            activity, knee = smooth(u, (1,), (1,)), TUNED.brightness_knee * model.scale
            activity -= self._floor
            np.maximum(activity, 0, out=activity)
        else:
            if self._colours:
                activity = np.sqrt(sum(np.square(detail(plane, self._scales)) for plane in u) / len(u))
            else:
                activity = detail(u, self._scales)
            activity = smooth(activity, (1, 1), (1,))
            knee = self._knee * noise ** (TUNED.picture_weight if model.picture else TUNED.shot_knee)
        activity = activity[region]
        activity += knee
        np.divide(knee * self._weight(noise), activity, out=weights[region])

    def _noise(self, fit: Array, region: tuple[slice, ...]) -> Array | float:
        """The noise at each pixel of the region, over the typical noise."""
        model = self._model
        if not model.noise.gain or self._sparse_volume:
            return 1.0
        brightness = smooth(fit.mean(0) if self._colours else fit, (1, 2))[region]
        return np.sqrt(model.variance(brightness) / model.typical_noise**2)

    def _weight(self, noise: Array | float) -> Array | float:
        """Dark data weigh more, by the square of this. Unanswered, that leaves worms there."""
        return noise ** -(TUNED.picture_weight if self._model.picture else TUNED.shot_weight)


def _bands(model: Model, ndim: int) -> Array:
    """The weights of low-pass, slope and bend, down by across. Mixed high orders hold little but noise."""
    slope, mixed, strength = TUNED.slope_band, TUNED.mixed_bands, 1.0
    if ndim == 3:
        slope, mixed = TUNED.volume_slope_band, TUNED.volume_mixed_bands
    elif model.noise.gain and not model.picture:
        # Counted photons mostly come from smooth things, such as cells. Slopes and mixed bands draw edges
        # along the axes, which faint data cannot contradict. The bends make up the strength.
        relaxed = 1 - TUNED.faint_relief * model.faintness
        slope, mixed, strength = relaxed * TUNED.shot_slope_band, relaxed * mixed, relaxed**-0.5
    return strength * np.array([[0, slope, 1], [slope, 1, mixed], [1, mixed, mixed]])
