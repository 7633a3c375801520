"""The prior of `auto`: a framelet penalty that relaxes where the iterate has something to show."""

import numpy as np

from ...base.arrays import Array
from ...fast.padded_blur import PaddedBlur
from ...fast.stencils import detail, smooth
from ...fast.weighted_framelet import WeightedFramelet
from ..model.assumptions import Model
from ..model.tuning import TUNED
from .colour import to_colours, to_opponents


class Prior:
    """The penalty on a blur's grid, and its split Bregman variables.

    Colours are penalized as brightness and two differences, under one map of weights: they share their edges.
    """

    def __init__(self, blur: PaddedBlur, model: Model, start: Array) -> None:
        self._model, ndim = model, blur.psf.ndim
        self._colours = len(blur.grid) > ndim
        sizes = np.array(model.spacing or (1,) * ndim)
        self._scales = (sizes.min() / sizes).tolist()
        # Counted photons mostly come from smooth things, such as cells, whose slopes are no fault.
        slope = TUNED.shot_slope_band if model.noise.gain and not model.picture else TUNED.slope_band
        mixed = TUNED.mixed_bands
        # Low-pass, slope and bend, down by across. Mixed high orders hold little but noise.
        bands = np.array([[0, slope, 1], [slope, 1, mixed], [1, mixed, mixed]])
        self._weights = blur.zeros()[0].copy() if self._colours else blur.zeros()
        self._framelets = [
            WeightedFramelet(self._weights, bands * weight, self._scales)
            for weight in ((1, TUNED.chroma_weight, TUNED.chroma_weight) if self._colours else (1,))
        ]
        # A known margin is a copy of the image, or nothing, and takes no penalty of its own.
        self._penalized = (blur.frame if blur.known_margin else blur.reach)[-ndim:]
        self._sparse_volume = ndim == 3 and model.nonnegative
        # The sharper the PSF, the more of the noise reaches the iterate, where it must not pass for detail.
        self._knee = max(
            TUNED.detail_knee * model.scale,
            TUNED.knee_sigmas * model.typical_noise * float(np.linalg.norm(blur.psf)) ** 0.5,
        )
        self._weights[self._penalized] = self._weight(self._noise(start))

    def threshold(self, stride: float) -> float:
        """The shrinkage's threshold, in grey levels."""
        # A sparse volume's solution is many times brighter than its data, so it needs longer strides.
        return stride * self._model.scale * (TUNED.volume_stride if self._sparse_volume else 1)

    def sweep(self, u: Array, relaxations: tuple[float, float], threshold: float) -> None:
        """Take one step, and replace u with Wᵀ(d − b)."""
        planes = to_opponents(u) if self._colours else u[np.newaxis]
        for framelet, plane in zip(self._framelets, planes, strict=True):
            framelet(plane, threshold, relaxations)
        if self._colours:
            u[...] = to_colours(planes)

    def revise(self, u: Array, fit: Array) -> None:
        """Weigh each pixel's penalty by the iterate u and its blur."""
        model, noise = self._model, self._noise(fit)
        knee: Array | float
        if self._sparse_volume:
            # Detail along the axis is so uncertain there that weighing by it would sharpen the noise.
            activity, knee = smooth(u, (1,), (1,)), TUNED.brightness_knee * model.scale
            activity -= model.noise.offset
            np.maximum(activity, 0, out=activity)
        else:
            if self._colours:
                activity = np.sqrt(sum(np.square(detail(plane, self._scales)) for plane in u) / len(u))
            else:
                activity = detail(u, self._scales)
            activity = smooth(activity, (1, 1), (1,))
            knee = self._knee * noise ** (TUNED.picture_weight if model.picture else TUNED.shot_knee)
        activity = activity[self._penalized]
        activity += knee
        np.divide(knee * self._weight(noise), activity, out=self._weights[self._penalized])

    def _noise(self, fit: Array) -> Array | float:
        """The noise at each penalized pixel, over the typical noise."""
        model = self._model
        if not model.noise.gain or self._sparse_volume:
            return 1.0
        brightness = smooth(fit.mean(0) if self._colours else fit, (1, 2))[self._penalized]
        return np.sqrt(model.variance(brightness) / model.typical_noise**2)

    def _weight(self, noise: Array | float) -> Array | float:
        """Dark data weigh more, by the square of this. Unanswered, that leaves worms there."""
        return noise ** -(TUNED.picture_weight if self._model.picture else TUNED.shot_weight)
