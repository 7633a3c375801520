"""Fit the PSFs that have a formula to a picture's power spectrum.

Natural scenes fall off by nearly the same power of the frequency, and are a little soft even in focus.
Only these two facts tell a Gaussian's width; a disk or a streak also leaves zeros.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...base.arrays import Array
from ..compass import Point, compass_search
from ..evidence import Crop
from ..found import FoundPsf
from .spectrum import Likelihood, Periodogram, Term

# Fitted by benchmarks/blind.py: means and spreads over scenes. SOFTNESS is a variance in square pixels.
SLOPE, SLOPE_SPREAD = 2.4, 0.05
SOFTNESS, SOFTNESS_SPREAD = 0.3, 0.06
ROUGHNESS = 0.35
_LEANING = 0.3
# An ellipse must gain this much on a circle, as a cost and for each telling frequency.
_OVAL = 6.0, 0.02
_NARROWEST = 0.2


@dataclass(frozen=True)
class Fit:
    estimate: FoundPsf
    cost: float


def picture_likelihood(
    crop: Crop, tile: int, extra: Sequence[Callable[[Array, Array], Term]] = ()
) -> Likelihood:
    """The likelihood of a natural scene. `extra` terms of its spectrum follow the constant."""
    periodogram = Periodogram(crop.image, crop.valid, (tile, tile), 1.0)
    down, across = periodogram.frequencies
    rows, columns = periodogram.tile
    angle = np.arctan2(down, across)
    squares = np.maximum(4 * (np.sin(np.pi * down) ** 2 + np.sin(np.pi * across) ** 2), 1e-9)
    # Horizons, walls and a JPEG's blocks put power on the axes.
    on_axes = [np.exp(-((each * size / 1.2) ** 2)) for each, size in ((down, rows), (across, columns))]
    scene = [
        Term(np.ones(1)),
        *(term(down, across) for term in extra),
        Term(-np.log(squares) / 2, SLOPE, SLOPE_SPREAD),
        Term(-squares, SOFTNESS, SOFTNESS_SPREAD),
        *(Term(wave(turns * angle), 0, _LEANING) for turns in (2, 4) for wave in (np.cos, np.sin)),
        *(Term(each, 0, 1) for each in on_axes),
    ]
    # Demosaicing, resampling and compression all smooth the noise.
    noise = [Term(np.ones(1)), Term(6 - squares, 0, 0.1)]
    used = (np.hypot(down * rows, across * columns) > 2.4) & ((across > 0) | (down > 0))
    return Likelihood(periodogram, used, scene, noise, ROUGHNESS)


class Lens:
    """The best PSF of each family, up to `widest` pixels across."""

    def __init__(self, likelihood: Likelihood, widest: float) -> None:
        self.likelihood, self.widest = likelihood, widest

    def gaussian(self) -> Fit:
        """Round, unless an ellipse is clearly better."""
        widths = _ladder(0.3, self.widest / 4, 1.5)
        cost, (width,) = self._best(_round_gaussian, ((each,) for each in widths), (0.1,), 2)
        circle = Fit(_round_gaussian((width,)), cost)
        oval = self._fit(_oval_gaussian, [(width, 0, 0)], (0.08, 0.08, 0.08), 2)
        return oval if oval.cost < cost - self.margin(*_OVAL) else circle

    def moffat(self) -> Fit:
        starts = [(each, 0, 0, math.log(3)) for each in _ladder(0.6, self.widest / 6, 1.5)]
        return self._fit(_moffat, starts, (0.1, 0.1, 0.1, 0.4), 1)

    def disk(self) -> Fit:
        soft = self._fit(_soft_disk, ((each,) for each in _ladder(1.2, self.widest / 2, 1.08)), (0.02,), 2)
        radius = round(_size(soft.estimate.psf) / 2)
        return min(
            soft, self._judged(FoundPsf.of(f"disk:{radius}", _defocus(radius))), key=lambda fit: fit.cost
        )

    def box(self) -> Fit:
        sides = range(3, max(min(int(self.widest), 25), 3) + 1, 2)
        fits = (self._judged(FoundPsf.of(f"box:{side}", f"Square blur, {side} px")) for side in sides)
        return min(fits, key=lambda fit: fit.cost)

    def motion(self, hint: Array | None = None) -> Fit:
        """`hint` is a PSF that may be roughly right."""
        starts = self._echoes()
        if hint is not None:
            long, _, angle = principal_axes(hint)
            length = max(long * math.sqrt(12), 2)
            starts += [
                (length * share * math.cos(angle), length * share * math.sin(angle))
                for share in (0.9, 1, 1.1)
            ]
        return self._fit(_motion, starts, (0.8, 0.8), 3)

    def margin(self, least: float, share: float) -> float:
        """A gain in cost that chance and a scene's quirks do not reach."""
        return least + share * self.likelihood.weight

    def _echoes(self) -> list[Point]:
        """The deepest troughs of the cepstrum. A streak leaves one at its own length."""
        periodogram = self.likelihood.periodogram
        cepstrum = fft.irfft2(np.log(periodogram.power + self.likelihood.floor), periodogram.tile)
        down, across = np.meshgrid(*(fft.fftfreq(size, 1 / size) for size in periodogram.tile), indexing="ij")
        length = np.hypot(down, across)
        allowed = (down <= 0) & (length >= 2.5) & (length <= max(self.widest, 3))
        deepest = np.argsort((cepstrum * np.sqrt(length))[allowed], kind="stable")[:6]
        return list(zip(across[allowed][deepest], -down[allowed][deepest], strict=True))

    def _judged(self, estimate: FoundPsf) -> Fit:
        return Fit(estimate, self.likelihood.cost(estimate.psf))

    def _fit(self, model: "Model", starts: Iterable[Point], steps: Point, halvings: int) -> Fit:
        cost, point = self._best(model, starts, steps, halvings)
        return Fit(model(point), cost)

    def _best(
        self, model: "Model", starts: Iterable[Point], steps: Point, halvings: int
    ) -> tuple[float, Point]:
        def cost(point: Point) -> float:
            psf = model(point).psf
            return self.likelihood.cost(psf) if max(psf.shape) < 4 * self.widest + 40 else math.inf

        return compass_search(cost, min(starts, key=cost), steps, halvings)


Model = Callable[[Point], FoundPsf]


def principal_axes(psf: Array) -> tuple[float, float, float]:
    """The standard deviations along and across a PSF, and its angle in radians."""
    places = np.indices(psf.shape).reshape(2, -1)
    weights = np.maximum(psf, 0).ravel()
    offsets = places - np.average(places, axis=1, weights=weights)[:, np.newaxis]
    variances, axes = np.linalg.eigh((offsets * weights) @ offsets.T / weights.sum())
    short, long = np.sqrt(np.maximum(variances, 0)).tolist()
    return long, short, math.atan2(-axes[0, 1], axes[1, 1])


def gaussian_estimate(long: float, short: float, angle: float = 0.0) -> FoundPsf:
    """`angle` is that of the long axis, in degrees."""
    long, short = max(long, _NARROWEST), max(short, _NARROWEST)
    if f"{long:.2f}" == f"{short:.2f}":
        return FoundPsf.of(f"gaussian:{long:.3g}", f"Gaussian blur, sigma {long:.2g} px")
    return FoundPsf.of(
        f"gaussian:{short:.3g},{long:.3g},angle={angle % 180:.0f}",
        f"Oval Gaussian blur, sigma {long:.2g} by {short:.2g} px at {angle % 180:.0f}°",
    )


def ellipse(point: Point) -> tuple[float, float, float]:
    """The long and short widths and the angle, from a log width and two elongations that pass through 0."""
    width, upright, diagonal = point[:3]
    stretch = math.hypot(upright, diagonal)
    return (
        math.exp(width + stretch),
        math.exp(width - stretch),
        math.degrees(math.atan2(diagonal, upright) / 2),
    )


def moffat_spec(point: Point) -> str:
    """The point is an `ellipse` of half widths at half maximum, and log beta."""
    long, short, angle = ellipse(point)
    beta = min(max(math.exp(point[3]), 1.5), 20)
    alpha = 1 / math.sqrt(2 ** (1 / beta) - 1)
    if long < 1.02 * short:
        return f"moffat:{math.sqrt(long * short) * alpha:.3g},{beta:.2g}"
    return f"moffat:{short * alpha:.3g}x{long * alpha:.3g},{beta:.2g},angle={angle % 180:.0f}"


def _moffat(point: Point) -> FoundPsf:
    return FoundPsf.of(moffat_spec(point), f"Seeing, {2 * math.exp(point[0]):.2g} px at half maximum")


def _round_gaussian(point: Point) -> FoundPsf:
    return gaussian_estimate(math.exp(point[0]), math.exp(point[0]))


def _oval_gaussian(point: Point) -> FoundPsf:
    return gaussian_estimate(*ellipse(point))


def _soft_disk(point: Point) -> FoundPsf:
    radius = max(math.exp(point[0]), 0.5)
    return FoundPsf.of(f"disk:{radius:.3g},soft=1", _defocus(radius))


def _defocus(radius: float) -> str:
    return f"Defocus, radius {radius:.2g} px"


def _motion(point: Point) -> FoundPsf:
    length, angle = max(math.hypot(*point), 1), math.degrees(math.atan2(point[1], point[0])) % 180
    return FoundPsf.of(
        f"motion:{length:.1f},{angle:.1f}", f"Straight motion, {length:.0f} px at {angle:.0f}°"
    )


def _size(psf: Array) -> float:
    """The diameter of a disk."""
    return 2 / math.sqrt(math.pi * psf.max())


def _ladder(low: float, high: float, ratio: float) -> list[float]:
    """Logarithms from `low` to `high`."""
    return np.arange(math.log(low), math.log(max(high, low) * ratio**0.5), math.log(ratio)).tolist()
