"""The parametric PSFs and their descriptions, each as a function of the point that a search varies."""

import math
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...measure.widths import extent, principal_axes
from ..compass import Point
from ..found import FoundPsf

_NARROWEST = 0.2


def ellipse(point: Point) -> tuple[float, float, float]:
    """The long and short widths and the angle, from a log width and two elongations that pass through 0."""
    width, upright, diagonal = point[:3]
    stretch, angle = math.hypot(upright, diagonal), math.degrees(math.atan2(diagonal, upright) / 2)
    return math.exp(width + stretch), math.exp(width - stretch), round(angle) % 180


def gaussian(point: Point) -> FoundPsf:
    """A Gaussian. The point is a log sigma, or an `ellipse` of sigmas."""
    long, short, angle = ellipse((*point, 0, 0))
    long, short = max(long, _NARROWEST), max(short, _NARROWEST)
    if long < 1.01 * short:
        return FoundPsf.of(f"gaussian:{long:.3g}", f"Gaussian blur, sigma {long:.2g} px")
    return FoundPsf.of(
        f"gaussian:{short:.3g}x{long:.3g},angle={angle}",
        f"Oval Gaussian blur, sigma {long:.2g} by {short:.2g} px at {angle}°",
    )


def moffat_arguments(point: Point) -> dict[str, Any]:
    """The point is an `ellipse` of half widths at half maximum, and log beta."""
    long, short, angle = ellipse(point)
    beta = min(max(math.exp(point[3]), 1.5), 20)
    alpha = 1 / math.sqrt(2 ** (1 / beta) - 1)
    return {"alpha": (short * alpha, long * alpha), "beta": beta, "angle": angle}


def seeing(point: Point) -> FoundPsf:
    """A Moffat profile; see `moffat_arguments`."""
    (short, long), beta, angle = moffat_arguments(point).values()
    spec = f"moffat:{short:.3g}x{long:.3g},{beta:.2g},angle={angle}"
    if long < 1.04 * short:
        spec = f"moffat:{math.sqrt(long * short):.3g},{beta:.2g}"
    return FoundPsf.of(spec, f"A spot with a halo, {2 * math.exp(point[0]):.1f} px wide at half its height")


def diffraction(point: Point) -> FoundPsf:
    """An Airy pattern. The point is the log of its first dark ring's radius, and its defocus in waves."""
    radius = math.exp(point[0])
    return FoundPsf.of(
        f"airy:{radius:.3g},{point[1]:.2g}", f"Diffraction, first dark ring at {radius:.1f} px"
    )


def defocus(radius: float, soft: bool = True) -> FoundPsf:
    return FoundPsf.of(f"disk:{radius:.3g}{',soft=1' * soft}", f"Defocus, radius {radius:.2g} px")


def square(side: int) -> FoundPsf:
    return FoundPsf.of(f"box:{side}", f"Square blur, {side} px")


def streak(point: Point) -> FoundPsf:
    """Straight motion. The point is the vector from one end to the other, rightwards and upwards."""
    length, angle = max(math.hypot(*point), 1), round(math.degrees(math.atan2(point[1], point[0])), 1) % 180
    return FoundPsf.of(
        f"motion:{length:.1f},{angle:.1f}", f"Straight motion, {length:.0f} px at {angle:.0f}°"
    )


def free(psf: Array) -> FoundPsf:
    """A non-parametric kernel, called camera shake if it is long or fills little of its own ellipse."""
    long, short, _ = principal_axes(psf)
    is_shake = long > 1.6 * short or 1 / np.square(psf).sum() < 0.7 * 4 * math.pi * long * short
    return FoundPsf(psf, f"{'Camera shake' if is_shake else 'Irregular blur'}, {extent(psf)} px")
