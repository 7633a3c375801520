"""PSFs given by a formula. Sizes are in pixels; each PSF sums to 1 and is centred at ``size // 2``."""

import math
from collections.abc import Sequence
from functools import cache
from numbers import Real

import numpy as np

from ..base.arrays import Array, Shape
from .checks import checked_shape, per_axis, positive, shape_for

# Of the Bessel function J₁.
_FIRST_ZERO = 3.8317059702
_quadrature = cache(np.polynomial.legendre.leggauss)


def offsets(shape: Shape) -> tuple[Array, ...]:
    """Each axis's distances from the centre, shaped to broadcast against the others."""
    return np.ix_(*(np.arange(width, dtype=float) - width // 2 for width in shape))


def gaussian(
    sigma: float | Sequence[float], *, size: int | Sequence[int] | None = None, angle: float = 0.0
) -> Array:
    """A Gaussian, cut off at three standard deviations unless `size` gives its shape.

    One `sigma` gives a round 2-D PSF; two or three give one for each axis, as (z,) y, x. The
    ellipse is then turned anticlockwise by `angle` degrees.

    >>> gaussian(1.6).shape, gaussian((3, 1.2, 1.2)).shape
    ((11, 11), (19, 9, 9))
    """
    psf = np.exp(-0.5 * _elliptical(per_axis(sigma, "sigma"), angle, 3, size))
    return psf / psf.sum()


def disk(radius: float, *, soft: bool = False) -> Array:
    """Defocus: equal weight on the pixels whose centres lie within `radius`.

    With `soft`, a pixel on the rim counts by how much of it lies within, as on a sensor.
    """
    radius = positive(radius, "radius")
    y, x = offsets(shape_for([radius - 0.5 if soft else math.floor(radius)] * 2))
    inside = np.clip(radius + 0.5 - np.hypot(y, x), 0, 1) if soft else y**2 + x**2 <= radius**2
    return inside / inside.sum()


def box(size: int | Sequence[int]) -> Array:
    """The average over a square of side `size`, or over a box with one size for each axis."""
    shape = checked_shape(per_axis(size, "size"))
    return np.full(shape, 1 / math.prod(shape))


def motion(length: float, angle: float = 0.0) -> Array:
    """Steady motion over `length` pixels, at `angle` degrees anticlockwise from the horizontal.

    A pixel's weight falls from 1 on the path to 0 one pixel away from it.
    """
    half = max(positive(length, "length") - 1, 0) / 2
    down, right = _direction(angle)
    y, x = offsets(shape_for([half * abs(down), half * abs(right)]))
    along = np.clip(y * down + x * right, -half, half)
    psf = np.maximum(1 - np.hypot(y - along * down, x - along * right), 0)
    return psf / psf.sum()


def moffat(
    alpha: float | Sequence[float],
    beta: float = 2.5,
    *,
    size: int | Sequence[int] | None = None,
    angle: float = 0.0,
) -> Array:
    """Atmospheric seeing, (1 + r²/α²)^−β, cut off at a thousandth of its peak unless `size` is given.

    Two values of `alpha`, as y and x, give an ellipse, which is turned anticlockwise by `angle` degrees.
    """
    alphas, beta = per_axis(alpha, "alpha", 2), positive(beta, "beta")
    with np.errstate(over="ignore"):
        reach = float(np.sqrt(np.power(1000.0, 1 / beta) - 1))
    psf = (1 + _elliptical(alphas, angle, reach, size)) ** -beta
    return psf / psf.sum()


def airy(radius: float, defocus: float = 0.0, *, size: int | Sequence[int] | None = None) -> Array:
    """Diffraction at a round pupil, cut off at three times `radius` unless `size` is given.

    `radius` is that of the first dark ring in focus, 0.61 λ / NA. `defocus` is the wavefront's error at the
    pupil's rim, in waves, up to 1.

    >>> airy(3).shape, bool(airy(3)[9, 12] < 1e-9)
    ((19, 19), True)
    """
    from scipy import special

    radius = positive(radius, "radius")
    if not isinstance(defocus, Real) or not abs(defocus) <= 1:
        raise ValueError(f"defocus must be from -1 to 1 waves, not {defocus!r}; for more, use a disk")
    y, x = offsets(shape_for([3 * radius] * 2, size))
    squares, places = np.unique(y**2 + x**2, return_inverse=True)
    phases = np.sqrt(squares) * _FIRST_ZERO / radius
    # The Hankel transform of the pupil, by Gauss-Legendre quadrature over its radius.
    nodes, weights = _quadrature(16 * math.ceil(min(phases[-1] / 32 + 1, 64)))
    rho = (nodes + 1) / 2
    pupil = weights * rho * np.exp(2j * np.pi * defocus * rho**2)
    psf = np.square(np.abs(special.j0(np.outer(phases, rho)) @ pupil))[places].reshape(y.size, x.size)
    return psf / psf.sum()


def delta() -> Array:
    """No blur, for removing noise alone."""
    return np.ones((1, 1))


def _direction(angle: float) -> tuple[float, float]:
    """A unit step at `angle`, as (down, right). Rounding makes the right angles exact."""
    if not isinstance(angle, Real) or not math.isfinite(angle):
        raise ValueError(f"angle must be a finite number of degrees, not {angle!r}")
    return round(-math.sin(math.radians(angle)), 12), round(math.cos(math.radians(angle)), 12)


def _elliptical(
    widths: Sequence[float], angle: float, reach: float, size: int | Sequence[int] | None
) -> Array:
    """Squared distances from the centre, in units of `widths`, out to `reach` of them."""
    down, right = _direction(angle)
    *depth, tall, wide = widths
    extents = [*depth, math.hypot(tall * right, wide * down), math.hypot(tall * down, wide * right)]
    *z, y, x = offsets(shape_for([reach * each for each in extents], size))
    turned = [*z, y * right - x * down, y * down + x * right]
    with np.errstate(over="ignore"):
        return np.asarray(sum((each / width) ** 2 for each, width in zip(turned, widths, strict=True)))
