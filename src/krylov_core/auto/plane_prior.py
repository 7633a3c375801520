"""The prior of `auto` on a plane: a framelet penalty that relaxes across edges, but not along them."""

import numpy as np

from ..base import parallel
from ..base.arrays import Array
from ..kernels.buffers import aligned_zeros
from ..kernels.gram import Gram
from ..kernels.orientation import REACH, orientation
from ..kernels.padded_blur import PaddedBlur
from ..kernels.steered_framelet import SteeredFramelet
from ..kernels.stencils import detail, smooth
from .assumptions import Model
from .colour import to_colours, to_opponents
from .tuning import TUNED

# Pixels revised at once, whose temporaries stay in one core's cache.
_SLAB_PIXELS = 120_000


class PlanePrior:
    """The penalty on a blur's grid, and its split Bregman variables.

    Colours are penalized as brightness and two differences, under one steering: they share their edges.
    """

    gram = Gram()

    def __init__(self, blur: PaddedBlur, model: Model, start: Array) -> None:
        self._model, self._scales, self._penalized = model, model.axis_scales(2), blur.unknowns
        self._knee = model.knee(TUNED.detail_knee, blur.psf)
        self._steering = aligned_zeros((4, *blur.grid[-2:]), blur.dtype)
        self._steering[2] = 1
        self._steering[:2, *self._penalized] = 1 / self._noise(start, self._penalized)
        self._framelets = [
            SteeredFramelet(self._steering, _bands(model) * weight)
            for weight in ((1, TUNED.chroma_weight, TUNED.chroma_weight) if start.ndim == 3 else (1,))
        ]

    def grey_levels(self, threshold: float) -> float:
        """The shrinkage's threshold, in grey levels."""
        return threshold * self._model.scale

    def sweep(self, u: Array, relaxations: tuple[float, float], threshold: float) -> None:
        """Take one step, and replace u with Wᵀ(d − b)."""
        planes = to_opponents(u) if u.ndim == 3 else u[np.newaxis]
        for framelet, plane in zip(self._framelets, planes, strict=True):
            framelet(plane, threshold, relaxations)
        if u.ndim == 3:
            u[...] = to_colours(planes)

    def revise(self, u: Array, fit: Array) -> None:
        """Steer each pixel's penalty by the iterate u and its blur."""
        rows, columns = u.shape[-2:]
        first, last, _ = self._penalized[0].indices(rows)
        height = max(_SLAB_PIXELS // columns, 8 * REACH)

        def one_slab(start: int) -> None:
            stop, top = min(start + height, last), max(start - REACH, 0)
            wide = (..., slice(top, stop + REACH), slice(None))
            region = slice(start - top, stop - top), self._penalized[1]
            with parallel.limit(1):
                self._steer(u[wide], fit[wide], self._steering[wide], region)

        parallel.spread(one_slab, range(first, last, height), parallel.useful_threads(u.size))

    def _steer(self, u: Array, fit: Array, steering: Array, region: tuple[slice, ...]) -> None:
        planes, noise = u.reshape(-1, *u.shape[-2:]), self._noise(fit, region)
        details = [detail(plane, self._scales) for plane in planes]
        sizes = details[0] if u.ndim == 2 else np.sqrt(np.mean(np.square(details), 0))
        activity = smooth(sizes, (1,))[region] / (self._knee * noise**TUNED.shot_knee)
        across, along, cosine, sine = steering[:, *region]
        cosine[...], sine[...], disorder = orientation(planes)[:, *region]
        # Dark data weigh more, by the square of this. Unanswered, that leaves amplified noise there.
        weight = 1 / noise
        np.divide(weight, 1 + activity, out=across)
        # Where no direction stands out, the two weights are nearly equal.
        stiffness = TUNED.along_edges - (TUNED.along_edges - 1) * disorder
        np.divide(weight * stiffness, 1 + TUNED.along_relief * activity * disorder, out=along)
        down, sideways = self._scales
        if down != sideways:
            across *= down + (sideways - down) * cosine**2
            along *= down + (sideways - down) * sine**2

    def _noise(self, fit: Array, region: tuple[slice, ...]) -> Array | float:
        """The noise at each pixel of the region, over the typical noise."""
        if not self._model.noise.gain:
            return 1.0
        return self._model.relative_noise(smooth(fit.mean(0) if fit.ndim == 3 else fit, (1, 2))[region])


def _bands(model: Model) -> Array:
    """The weights of a `SteeredFramelet`'s bands. High orders hold little but noise."""
    # Counted photons mostly come from smooth objects, such as cells, which slopes would cut into terraces.
    slope = TUNED.shot_slope_band if model.noise.gain and not model.picture else TUNED.slope_band
    # The fainter the data, the more so. The other bands make up the strength.
    relaxed = 1 - TUNED.faint_relief * model.faintness
    return np.array([relaxed * slope, TUNED.bend_band, TUNED.third_band, TUNED.fourth_band]) / relaxed**0.5
