"""The prior of `auto` on a volume: a framelet penalty that relaxes where the iterate shows something."""

import numpy as np

from ..base import parallel
from ..base.arrays import Array
from ..kernels.gram import Gram
from ..kernels.padded_blur import PaddedBlur
from ..kernels.stencils import detail, smooth
from ..kernels.volume_framelet import VolumeFramelet
from .assumptions import Model
from .tuning import TUNED

# Planes revised at once, and how far a weight looks across them.
_SLAB, _REACH = 11, 2


class VolumePrior:
    """The penalty on a blur's grid, and its split Bregman variables. With a `floor`, the volume is sparse."""

    gram = Gram(high_pass=True)

    def __init__(self, blur: PaddedBlur, model: Model, start: Array, floor: Array | float | None) -> None:
        self._model, self._floor, self._scales = model, floor, model.axis_scales(3)
        slope, mixed = TUNED.volume_slope_band, TUNED.volume_mixed_bands
        # Low-pass, slope and bend, down by across. Mixed high orders hold little but noise.
        bands = np.array([[0, slope, 1], [slope, 1, mixed], [1, mixed, mixed]])
        self._weights, self._penalized = blur.zeros(), blur.unknowns
        self._framelet = VolumeFramelet(self._weights, bands, self._scales)
        self._knee = model.knee(TUNED.volume_knee, blur.psf)
        self._weights[self._penalized] = 1 / self._roughness(start, self._penalized)

    def grey_levels(self, threshold: float) -> float:
        """The shrinkage's threshold, in grey levels."""
        # A sparse volume's solution is many times brighter than its data, so it needs longer thresholds.
        if self._floor is not None:
            threshold *= TUNED.volume_threshold * (TUNED.points_threshold if self._model.bright_points else 1)
        return threshold * self._model.scale

    def sweep(self, u: Array, relaxations: tuple[float, float], threshold: float) -> None:
        """Take one step, and replace u with Wᵀ(d − b)."""
        self._framelet(u, threshold, relaxations)

    def revise(self, u: Array, fit: Array) -> None:
        """Weigh each voxel's penalty by the iterate u and its blur, in slabs, whose temporaries are small."""
        first, last, _ = self._penalized[0].indices(len(u))

        def one_slab(start: int) -> None:
            stop, top = min(start + _SLAB, last), max(start - _REACH, 0)
            wide, region = slice(top, stop + _REACH), (slice(start - top, stop - top), *self._penalized[1:])
            self._reweigh(u[wide], fit[wide], self._weights[wide], region)

        parallel.spread(one_slab, range(first, last, _SLAB), parallel.useful_threads(u.size))

    def _reweigh(self, u: Array, fit: Array, weights: Array, region: tuple[slice, ...]) -> None:
        if self._floor is None:
            activity, knee = smooth(detail(u, self._scales), (1, 1), (1,)), self._knee
        else:
            # Detail along the axis is so uncertain there that weighing by it would sharpen the noise.
            activity, knee = smooth(u, (1,), (1,)), TUNED.brightness_knee * self._model.scale
            activity -= self._floor
            np.maximum(activity, 0, out=activity)
        activity = activity[region]
        activity += knee * self._roughness(fit, region)
        np.divide(knee, activity, out=weights[region])

    def _roughness(self, fit: Array, region: tuple[slice, ...]) -> Array | float:
        """How much rougher the noise lets each voxel of the region be than is typical."""
        if not self._model.noise.gain or self._floor is not None:
            return 1.0
        return self._model.relative_noise(smooth(fit, (1, 2))[region]) ** 0.5
