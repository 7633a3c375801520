"""Fit parametric PSFs to a picture's power spectrum.

Natural scenes fall off by nearly the same power of the frequency, and are a little soft even in focus.
Only these two facts tell a Gaussian's width; a disk or a streak also leaves zeros. Points, filaments and
cells each have a slope of their own, so there the width rests on the spectrum's curvature.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ...base.arrays import Array
from ...measure.widths import principal_axes
from ..compass import Point, compass_search
from ..crop import Crop
from ..found import FoundPsf
from . import families
from .likelihood import Likelihood, Periodogram, Term, noise_floor

# Means and spreads over scenes, checked by benchmarks/blind.py. SOFTNESS is a variance in square pixels.
NATURAL_SLOPE, ANY_SLOPE, SOFTNESS = (2.4, 0.05), (1.5, 0.7), (0.3, 0.06)
# Objects of one size bend the spectrum, at about this squared angular frequency.
_BEND = 0.1
SPECTRUM_SCATTER = 0.35
# The spread of the terms by which a scene's power depends on direction.
_ANISOTROPY = 0.3
# The lobes between a blur's zeros stay below this many times their neighbours' median.
_PEAK = 3.0


@dataclass(frozen=True)
class Fit:
    """A PSF, its cost under the likelihood, and the point in its family that gives it."""

    found: FoundPsf
    cost: float
    point: Point = ()


def picture_likelihood(crop: Crop, tile: int, natural: bool = True) -> Likelihood:
    """The likelihood on tiles of that side, of a power law that is `natural`, or of any slope and bent."""
    periodogram = Periodogram(crop.image, crop.valid, (tile, tile))
    periodogram.power = _without_peaks(periodogram.power)
    # Compression wipes out fine detail in a pattern of its own, which a level floor hides.
    periodogram.power += max(crop.noise**2 - noise_floor(periodogram), 0)
    down, across = periodogram.frequencies
    rows, columns = periodogram.tile
    angle = np.arctan2(down, across)
    squares = np.maximum(4 * (np.sin(np.pi * down) ** 2 + np.sin(np.pi * across) ** 2), 1e-9)
    # Horizons, walls and a JPEG's blocks put power on the axes.
    on_axes = [np.exp(-((each * size / 1.2) ** 2)) for each, size in ((down, rows), (across, columns))]
    scene = [
        Term(np.ones(1)),
        Term(-np.log(squares) / 2, *(NATURAL_SLOPE if natural else ANY_SLOPE)),
        Term(-squares, *SOFTNESS),
        *(Term(wave(turns * angle), 0, _ANISOTROPY) for turns in (2, 4) for wave in (np.cos, np.sin)),
        *(Term(each, 0, 1) for each in on_axes),
    ]
    if not natural:
        scene.append(Term(-np.log(squares + _BEND) / 2, 0, ANY_SLOPE[1]))
    # Demosaicing, resampling and compression all smooth the noise.
    noise = [Term(np.ones(1)), Term(6 - squares, 0, 0.1)]
    used = (np.hypot(down * rows, across * columns) > 2.4) & ((across > 0) | (down > 0))
    return Likelihood(periodogram, used, scene, noise, SPECTRUM_SCATTER)


def _without_peaks(power: Array) -> Array:
    """A half spectrum without the narrow peaks of the scene's repeats. A blur makes troughs, not peaks."""
    opposite = np.roll(power[::-1, 2:0:-1], 1, axis=0)
    whole = np.pad(np.hstack([opposite, power]), [(2, 2), (0, 0)], "wrap")
    # A 5 × 5 median. Every given PSF is checked through here, and scipy.ndimage is slow to import.
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(whole, [(0, 0), (2, 2)], "symmetric"), (5, 5))
    return np.minimum(power, _PEAK * np.median(windows[:, opposite.shape[1] :], (2, 3)))


class FamilyFits:
    """Fits each family by compass search, up to half as wide as the `tile` of the periodogram."""

    def __init__(self, crop: Crop, tile: int, natural: bool = True) -> None:
        self.likelihood, self.widest = picture_likelihood(crop, tile, natural), tile / 2

    def scored(self, found: FoundPsf) -> Fit:
        return Fit(found, self.likelihood.cost(found.psf))

    def circle(self) -> Fit:
        """A round Gaussian."""
        return self._fit(families.gaussian, _log_spaced(0.3, self.widest / 4, 1.5), (0.1,), 1)

    def oval(self, circle: Fit) -> Fit:
        """An elliptical Gaussian, starting from the round one."""
        return self._fit(families.gaussian, [(*circle.point, 0, 0)], (0.08, 0.08, 0.08), 1)

    def sized(self, family: Callable[[Point], FoundPsf], start: Point) -> Fit:
        """The best log size, which is the first number of the point `start`."""
        fit = self._fit(lambda size: family((*size, *start[1:])), [start[:1]], (0.12,), 1)
        return replace(fit, point=(*fit.point, *start[1:]))

    def disk(self) -> Fit:
        """Defocus, with a soft rim as on a sensor, or with a hard one as programs make it."""
        radii = _log_spaced(1.2, self.widest / 2, 1.08)
        soft = self._fit(lambda point: families.defocus(math.exp(point[0])), radii, (0.02,), 2)
        hard = self.scored(families.defocus(max(round(math.exp(soft.point[0])), 1), soft=False))
        return replace(hard, point=soft.point) if hard.cost < 0.8 * soft.cost else soft

    def box(self, disk: Fit) -> Fit:
        """A square about as wide as that disk."""
        nearest = round(0.85 * math.exp(disk.point[0]))
        sides = [2 * half + 1 for half in (nearest - 1, nearest) if half > 0] or [3]
        return min((self.scored(families.square(side)) for side in sides), key=lambda fit: fit.cost)

    def motion(self, *hints: Array) -> Fit:
        """Straight motion, starting from the cepstrum and from `hints`, which are approximate PSFs."""
        starts = self._cepstral_troughs()
        for long, _, angle in map(principal_axes, hints):
            lengths = max(long * math.sqrt(12), 2) * np.array([0.9, 1, 1.1])
            starts += list(zip(lengths * math.cos(angle), lengths * math.sin(angle), strict=True))
        return self._fit(families.streak, starts, (0.8, 0.8), 3)

    def _cepstral_troughs(self) -> list[Point]:
        """The cepstrum's deepest troughs. Straight motion leaves one at its own length and angle."""
        periodogram = self.likelihood.periodogram
        cepstrum = fft.irfft2(np.log(periodogram.power + self.likelihood.floor), periodogram.tile)
        down, across = np.meshgrid(*(fft.fftfreq(size, 1 / size) for size in periodogram.tile), indexing="ij")
        length = np.hypot(down, across)
        allowed = (down <= 0) & (length >= 2.5) & (length <= max(self.widest, 3))
        deepest = np.argsort((cepstrum * np.sqrt(length))[allowed], kind="stable")[:6]
        return list(zip(across[allowed][deepest], -down[allowed][deepest], strict=True))

    def _fit(
        self, family: Callable[[Point], FoundPsf], starts: Iterable[Point], steps: Point, halvings: int
    ) -> Fit:
        def cost(point: Point) -> float:
            psf = family(point).psf
            return self.likelihood.cost(psf) if max(psf.shape) < 4 * self.widest + 40 else math.inf

        least, point = compass_search(cost, min(starts, key=cost), steps, halvings)
        return Fit(family(point), least, point)


def _log_spaced(low: float, high: float, ratio: float) -> list[Point]:
    """Logarithms from `low` to `high`."""
    logs = np.arange(math.log(low), math.log(max(high, low) * ratio**0.5), math.log(ratio))
    return [(each,) for each in logs.tolist()]
