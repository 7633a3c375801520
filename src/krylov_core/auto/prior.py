"""The prior of `auto`: a framelet penalty that relaxes where the iterate has something to show."""

import numpy as np

from ..base.arrays import Array
from ..fast.padded_blur import PaddedBlur
from ..fast.stencils import detail, smooth
from ..fast.weighted_framelet import WeightedFramelet
from .model import Model

# The detail, and in a photon-limited volume the brightness, at which the penalty is halved.
_DETAIL_KNEE, _BRIGHTNESS_KNEE = 8.0, 120.0
# Such a volume's solution is many times brighter than its data, so it needs longer strides.
_VOLUME_STRIDE = 5.0


class Prior:
    """The penalty on a blur's grid, and its split Bregman variables."""

    def __init__(self, blur: PaddedBlur, model: Model) -> None:
        self._model, ndim = model, len(blur.grid)
        sizes = np.array(model.spacing or (1,) * ndim)
        self._framelet = WeightedFramelet(blur.grid, blur.dtype, (sizes.min() / sizes).tolist())
        # A known margin is a copy of the image, or nothing, and takes no penalty of its own.
        self._penalized = blur.frame if blur.known_margin else blur.reach
        self._framelet.weights[self._penalized] = 1
        self._sparse_volume = ndim == 3 and model.nonnegative

    def threshold(self, stride: float) -> float:
        """The shrinkage's threshold, in grey levels."""
        return stride * self._model.scale * (_VOLUME_STRIDE if self._sparse_volume else 1)

    def sweep(self, u: Array, relaxations: tuple[float, float], threshold: float) -> None:
        """Take one step, and replace u with Wᵀ(d − b)."""
        self._framelet(u, threshold, relaxations)

    def revise(self, u: Array) -> None:
        """Weigh each pixel's penalty by the iterate."""
        model = self._model
        if self._sparse_volume:
            # Detail along the axis is so uncertain there that weighing by it would sharpen the noise.
            activity, knee = smooth(u, (1,), (1,)), _BRIGHTNESS_KNEE * model.scale
            activity -= model.noise.offset
            np.maximum(activity, 0, out=activity)
        else:
            activity = smooth(detail(u, self._framelet.scales), (1, 1), (1,))
            knee = _DETAIL_KNEE * model.scale
        activity += knee
        np.divide(knee, activity[self._penalized], out=self._framelet.weights[self._penalized])
