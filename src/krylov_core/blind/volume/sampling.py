"""How finely a stack is sampled, for its own detail and for light.

A specimen's image is alike from plane to plane and noise is not, even if it was smoothed within each plane.
So the band of the image ends where the power stops depending on the axial frequency.
"""

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array

# At NA 1.49 and 400 nm, the band 2 NA / wavelength is 7.5 cycles a micrometre, and the Airy disc's sigma,
# 0.21 wavelength / NA, is 0.056 µm. A closed pinhole gains √2 on both. A spot is twice as deep as wide.
_LIGHT_BAND, _LIGHT_SIGMAS = 10.5, (0.08, 0.04)
# Pixels that are fine for light, in micrometres. The noise is measured beyond the band, which needs room.
_FINE_PIXELS, _WIDEST_BAND = (0.005, 0.06), 0.35
_FEWEST_ROWS = 5


@dataclass(frozen=True)
class Sampling:
    """`band` is the highest lateral frequency with detail, in cycles a pixel.

    `narrowest` holds the least axial and lateral sigma that light allows, in planes and pixels, or zeros.
    `noise` is the noise's power in each ring.
    """

    band: float
    narrowest: tuple[float, float]
    noise: Array

    @property
    def harmless(self) -> float:
        """A lateral sigma that hardly changes the band, so that a narrower PSF is no safer."""
        return 1 / (2 * np.pi * self.band)


def measure_sampling(
    power: Array, counts: Array, radii: Array, voxel: tuple[float, float] | None
) -> Sampling:
    """`power` has a row for each axial frequency, and a column for each ring of `counts` values at `radii`.

    The `voxel`, axial and lateral, is taken for micrometres under a light microscope only if the stack has
    no detail finer than light then passes. Electrons, STED and most other units fail that test.
    """
    top = power[len(power) // 2 :].mean(axis=0)
    white = np.full(len(top), top[-2:].mean())
    if len(power) < _FEWEST_ROWS or not top.all():
        return Sampling(0.5, (0, 0), white)
    # The first row also holds the camera's fixed pattern.
    low = power[1 : max(len(power) // 4, 2)]
    detailed = low.mean(axis=0) > top * (1.15 + 4 * np.sqrt(2 / counts / len(low)))
    band = float(radii[detailed].max()) if detailed.any() else 0.5
    fine = voxel is not None and _FINE_PIXELS[0] < voxel[1] < _FINE_PIXELS[1]
    if voxel is None or not fine or band > min(_LIGHT_BAND * voxel[1], _WIDEST_BAND):
        return Sampling(band, (0, 0), white)
    # Under the image, the noise goes on as the Gaussian that fits it just outside.
    outside = np.flatnonzero(radii > band)
    near = outside[: max(np.count_nonzero(radii[outside] < 2 * band), 3)]
    slope = min(np.polyfit(radii[near] ** 2, np.log(top[near]), 1, w=np.sqrt(counts[near]))[0], 0)
    shape = np.exp(slope * radii**2)
    under = np.minimum(shape * np.average(top[near] / shape[near], weights=counts[near]), 2 * top)
    narrowest = (_LIGHT_SIGMAS[0] / voxel[0], _LIGHT_SIGMAS[1] / voxel[1])
    return Sampling(band, narrowest, np.where(radii > band, top, under))
