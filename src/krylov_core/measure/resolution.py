"""The resolution of one image along each axis, by Fourier ring correlation (FRC).

Adding noise like the image's own to one copy, and taking it from another, splits the image into two halves
with independent noise. Their expected correlation in a ring is (P − N) / (P + N), for the image's power P
and the noise's N, so no random numbers need be drawn. The resolution is where it first falls below 1/7.
"""

import math
from functools import reduce

import numpy as np
from scipy import fft

from ..base.arrays import Array, Mask
from ..model.noise import NoiseModel
from ..operators.blur import transfer_function
from .spectra import taper

THRESHOLD = 1 / 7

# A sector reaches 30° to each side of its axis.
_SECTOR = math.cos(math.pi / 6)
# The OTF power below which a frequency holds only noise, and the share of such that measures it.
_STOPPED, _ENOUGH = 1e-6, 0.05
_BANDS = np.linspace(0.02, 0.5, 9)


def resolution(data: Array, variance: Array, noise: NoiseModel, psf: Array) -> tuple[float, ...]:
    """The finest reliable period along each axis, in pixels: 2 at best, and infinite if there is none."""
    window = reduce(np.multiply.outer, map(taper, data.shape))
    power = np.square(np.abs(fft.rfftn((data - np.average(data, weights=window)) * window)))
    steps = [*map(fft.fftfreq, data.shape[:-1]), fft.rfftfreq(data.shape[-1])]
    *depth, rows, columns = np.abs(np.meshgrid(*steps, indexing="ij"))
    radius = np.hypot(rows, columns)
    floor = max(float(np.sum(variance * window**2)), 1e-30) * noise.spectrum(radius)
    stopped = np.square(np.abs(transfer_function(psf, data.shape))) < _STOPPED
    if stopped.mean() > _ENOUGH and not noise.noise_correlation:
        # This is surer than the noise model. The median of an exponential variable is ln 2 of its mean.
        floor = np.full(power.shape, max(np.median(power[stopped]) / math.log(2), 1e-30))

    def limit(frequency: Array, among: Mask, width: float) -> float:
        return _crossing(frequency[among], power[among], floor[among], width)

    level = depth[0] < 1.5 / len(data) if depth else True
    width = max(3 / min(data.shape[-2:]), 0.01)
    limits = [limit(radius, (along >= _SECTOR * radius) & level, width) for along in (rows, columns)]
    if depth:
        # A widefield microscope passes nothing along the axis itself, so the best band around it counts.
        band = np.digitize(radius, _BANDS)
        limits.insert(0, max(limit(depth[0], band == at, 1 / len(data)) for at in range(1, len(_BANDS))))
    return tuple(1 / each if each else math.inf for each in limits)


def _crossing(frequency: Array, power: Array, floor: Array, width: float) -> float:
    """The frequency at which the correlation, in rings of that `width`, first falls below the threshold."""
    ring = np.rint(frequency / width).astype(int)
    counts = np.bincount(ring)
    places, P, N = (
        np.bincount(ring, each)[counts > 0] / counts[counts > 0] for each in (frequency, power, floor)
    )
    correlation = (P - N) / (P + N)
    # The first ring has lost its mean.
    if not (below := np.flatnonzero(correlation[1:] < THRESHOLD) + 1).size:
        return 0.5 * (len(places) > 1)
    pair = [below[0], below[0] - 1]
    if below[0] == 1:
        return 0.0
    return min(float(np.interp(THRESHOLD, correlation[pair], places[pair])), 0.5)
