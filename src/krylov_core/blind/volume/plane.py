"""The PSF of a single plane whose optics are known: in focus, unless the plane clearly is not."""

import math

from ...base.arrays import Array
from ..compass import Point, compass_search
from ..found import FoundPsf
from .instrument import Setup
from .rings import StackLikelihood

# In focal depths. Nearer than the first, defocus leaves no zeros and looks like a soft specimen.
_DEFOCUS = [0.7 * 1.12**step for step in range(18)]
_CLEAR_GAIN = 10.0


def of_plane(likelihood: StackLikelihood, setup: Setup, focused: FoundPsf) -> FoundPsf:
    """`likelihood` is that of a stack of this one plane. A pinhole shows nothing that is out of focus."""
    if setup.model == "confocal":
        return focused
    scope, pixel = setup.scope, setup.arguments["spacing"]
    slope = math.tan(math.asin(scope.na / scope.immersion))

    def defocused(point: Point) -> Array:
        distance = math.exp(point[0]) * scope.focal_depth
        radius = math.ceil(min((distance * slope + 3 * scope.airy_radius) / min(pixel), 64))
        psf = setup.but(spacing=(distance, *pixel), size=(3, 2 * radius + 1, 2 * radius + 1)).psf[:1]
        return psf / psf.sum()

    def cost(point: Point) -> float:
        return (
            likelihood.cost(defocused(point))
            if _DEFOCUS[0] <= math.exp(point[0]) <= _DEFOCUS[-1]
            else math.inf
        )

    best, point = compass_search(cost, min(((math.log(each),) for each in _DEFOCUS), key=cost), (0.04,), 1)
    if best > likelihood.cost(focused.psf[None]) - _CLEAR_GAIN:
        return focused
    distance = math.exp(point[0]) * scope.focal_depth
    return FoundPsf(
        defocused(point)[0], f"{focused.words}, {distance:.2g} µm out of focus", None, focused.doubts
    )
