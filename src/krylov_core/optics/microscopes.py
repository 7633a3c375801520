"""Widefield and confocal PSFs from scalar diffraction, with a sample that need not match the immersion.

A point at `depth` in the sample, seen with the objective focused at z, gives the amplitude

    U(r, z) = ∫₀^NA J₀(k s r) exp(i k [depth √(n_sample² − s²) − z √(n_immersion² − s²)]) s ds,

which is Gibson and Lanni's model for the coverslip and oil that the objective was designed for.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from ..base.arrays import Array, Shape
from .checks import per_axis, positive, shape_for

# Radial samples, and samples of a pixel's area, across the radius of the Airy disk.
_RADIAL_SAMPLES = 40
_AREA_SAMPLES = 8
# How far from its centre a widefield PSF reaches by default, unless its core needs more.
_USUAL_PLANES, _USUAL_PIXELS = 24, 48
_MOST_TERMS = 2**25
_MOST_NODES = 4096


@dataclass(frozen=True)
class Microscope:
    """The objective, the light and the point's depth in the sample. Lengths are in micrometres."""

    na: float
    wavelength: float
    immersion: float
    sample: float
    depth: float

    @property
    def airy_radius(self) -> float:
        return 0.61 * self.wavelength / self.na

    @property
    def focal_depth(self) -> float:
        """The distance from the focus to the first dark point on the axis, without aberration."""
        return self.wavelength / (self.immersion - math.sqrt(self.immersion**2 - self.na**2))

    @property
    def aberration(self) -> float:
        """The wavefront's root-mean-square error, in waves, that no refocusing removes."""
        return self.depth * float(self._paths()[1].std()) / self.wavelength

    @property
    def depth_per_focus(self) -> float:
        """How far the sharpest plane moves into the sample when the objective moves by 1."""
        return 1 / self._paths()[0]

    def _paths(self) -> tuple[float, Array]:
        """The optical path that 1 µm of depth adds across the pupil: its share of defocus, and the rest."""
        squares = np.linspace(0, min(self.na, self.sample) ** 2, 64, endpoint=False)
        path, defocus = (np.sqrt(index**2 - squares) for index in (self.sample, self.immersion))
        path, defocus = path - path.mean(), defocus - defocus.mean()
        share = float(path @ defocus / (defocus @ defocus))
        return share, path - share * defocus

    def intensity(self, z: Array, r: Array) -> Array:
        """|U|², with a row for each z and a column for each r."""
        from scipy import special

        k = 2 * np.pi / self.wavelength
        longest = self.na * r.max() + self.immersion * np.abs(z).max() + self.sample * self.depth
        # Near the focus, most of the depth's path and of the defocus cancel.
        squares = np.linspace(0, self.na**2, 33)
        paths = self.depth * np.sqrt(np.maximum(self.sample**2 - squares, 0))
        paths = paths - np.outer([z.min(), z.max()], np.sqrt(self.immersion**2 - squares))
        count = 48 + int(k * (self.na * r.max() + 2 * np.abs(np.diff(paths)).sum(axis=1).max()) / 2)
        if k * longest / 2 > _MOST_NODES or count * (len(r) + len(z)) > _MOST_TERMS:
            raise ValueError(
                "it spans too many wavelengths to compute; give a smaller size, spacing or depth"
            )
        # The ray's angle is a smoother variable than s where the aperture is nearly the index.
        nodes, weights = _quadrature(-(-count // 16) * 16)
        angle = (nodes + 1) / 2 * math.asin(self.na / self.immersion)
        s, axial = self.immersion * np.sin(angle), self.immersion * np.cos(angle)
        # Beyond the sample's critical angle the root is imaginary, and the wave dies away with depth.
        path = self.depth * np.sqrt(self.sample**2 - s**2 + 0j) - np.outer(z, axial)
        pupil = np.exp(1j * k * path) * (weights * s * axial)
        rings = special.j0(k * np.outer(s, r))
        return (pupil.real.copy() @ rings) ** 2 + (pupil.imag.copy() @ rings) ** 2

    @lru_cache(16)  # noqa: B019
    def focus(self) -> tuple[float, float]:
        """Where the image is brightest on the axis, and how far from there it stays a fifth as bright."""
        if self.depth == 0:
            return 0.0, 0.0
        paraxial = self.depth * self.immersion / self.sample
        reach = 2 * abs(paraxial - self.depth) + 2 * self.focal_depth
        z = paraxial + np.linspace(-reach, reach, min(2 * int(25 * reach / self.focal_depth) + 1, 4001))
        axis = self.intensity(z, np.zeros(1))[:, 0]
        around = z[axis.argmax()] + (z[1] - z[0]) * np.linspace(-1, 1, 41)
        best = around[self.intensity(around, np.zeros(1)).argmax()]
        return float(best), float(np.abs(z[axis > axis.max() / 5] - best).max())


@lru_cache(32)
def _quadrature(count: int) -> tuple[Array, Array]:
    from scipy import special

    return special.roots_legendre(count)


def widefield(
    na: float,
    wavelength: float,
    spacing: float | Sequence[float],
    *,
    immersion: float | None = None,
    sample: float | None = None,
    depth: float = 0.0,
    size: int | Sequence[int] | None = None,
    reverse: bool = False,
) -> Array:
    """The PSF of a widefield fluorescence microscope, centred on its brightest plane.

    Parameters
    ----------
    na
        The objective's numerical aperture.
    wavelength
        Of the emitted light, in nanometres.
    spacing
        The voxel size (z, y, x) in micrometres. One or two sizes give the plane of focus alone.
    immersion
        The immersion medium's refractive index. By default air up to NA 0.95, water up to 1.27, else oil.
    sample, depth
        The sample's refractive index, by default the immersion's, and the distance in micrometres from
        the coverslip. Together they give spherical aberration. z grows away from the coverslip.
    size
        The shape in voxels. By default it holds the cone of light for up to ten focal depths each way.
        The cone has no end, so its outer half along z, beyond three focal depths, fades to zero.
    reverse
        Whether the stack was recorded towards the coverslip, which mirrors the aberration.

    Examples
    --------
    >>> widefield(1.4, 520, (0.2, 0.065, 0.065), size=(9, 31, 31)).shape
    (9, 31, 31)
    """
    scope = microscope(na, wavelength, immersion, sample, depth)
    focus, blur = scope.focus()
    voxel = voxel_size(spacing)
    exact = 3 * scope.focal_depth + blur
    reach = max(min(10 * scope.focal_depth, _USUAL_PLANES * voxel[0]), 1.5 * exact)
    cone = min(reach * min(math.tan(math.asin(scope.na / scope.immersion)), 1.0), _USUAL_PIXELS * voxel[-1])
    shape = _shape(reach, max(6 * scope.airy_radius, cone if len(voxel) == 3 else 0), voxel, size)

    def intensity(z: Array, r: Array) -> Array:
        # Every plane holds the same light, and a sudden end to that would be restored as a bright sheet.
        distance = np.abs(z - focus)
        end = distance.max() + voxel[0]
        start = max(exact, end / 2)
        faded = np.maximum(distance - start, 0) / max(end - start, voxel[0])
        return scope.intensity(z, r) * np.cos(np.pi / 2 * faded)[:, np.newaxis] ** 2

    return _sampled(intensity, scope, focus, voxel, shape, reverse)


def confocal(
    na: float,
    wavelength: float,
    spacing: float | Sequence[float],
    *,
    excitation: float | None = None,
    pinhole: float = 1.0,
    immersion: float | None = None,
    sample: float | None = None,
    depth: float = 0.0,
    size: int | Sequence[int] | None = None,
    reverse: bool = False,
) -> Array:
    """The PSF of a confocal microscope: the illumination times the emission that passes the pinhole.

    `excitation` is in nanometres, by default the emission's `wavelength`. `pinhole` is its diameter in
    Airy units, 1.22 `wavelength` / `na`. The other arguments are those of `widefield`.
    """
    scope = microscope(na, wavelength, immersion, sample, depth)
    laser = (
        scope if excitation is None else replace(scope, wavelength=_in_micrometres(excitation, "excitation"))
    )
    if positive(pinhole, "pinhole") > 20:
        raise ValueError(
            f"pinhole is in Airy units, usually near 1, not {pinhole:g}; use widefield if it is open"
        )
    opening = pinhole * scope.airy_radius

    def intensity(z: Array, r: Array) -> Array:
        step = r[1]
        if opening < 2 * step:
            return laser.intensity(z, r) * scope.intensity(z, r)
        rings = np.arange(step / 2, r[-1] + opening + step, step)
        if len(r) * len(rings) > _MOST_TERMS:
            raise ValueError("it spans too many wavelengths to compute; give a smaller size or spacing")
        # The arc of each ring of emitted light that falls in the pinhole, when that is r off the axis.
        with np.errstate(divide="ignore"):
            cosine = np.add.outer(rings**2 - opening**2, r**2) / (2 * np.outer(rings, r))
        arcs = rings[:, np.newaxis] * np.arccos(np.clip(np.nan_to_num(cosine), -1, 1))
        return laser.intensity(z, r) * (scope.intensity(z, rings) @ arcs)

    focus, blur = scope.focus()
    voxel, wider = voxel_size(spacing), 1 + pinhole / 2
    shape = _shape(max(2 * scope.focal_depth, blur) * wider, 3 * scope.airy_radius * wider, voxel, size)
    return _sampled(
        intensity, min(scope, laser, key=lambda each: each.wavelength), focus, voxel, shape, reverse
    )


def _shape(reach: float, radius: float, voxel: tuple[float, ...], size: int | Sequence[int] | None) -> Shape:
    lengths = (reach, radius, radius)[-len(voxel) :]
    return shape_for([length / step for length, step in zip(lengths, voxel, strict=True)], size)


def _sampled(
    intensity: Callable[[Array, Array], Array],
    scope: Microscope,
    focus: float,
    voxel: tuple[float, ...],
    shape: Shape,
    reverse: bool,
) -> Array:
    """A round PSF on the voxel grid, averaged over each pixel's area as a detector does."""
    z = (np.arange(shape[0]) - shape[0] // 2) * voxel[0] if len(shape) == 3 else np.zeros(1)
    if reverse not in (False, True):
        raise ValueError(
            f"reverse is 1 for a stack recorded towards the coverslip, or else 0, not {reverse!r}"
        )
    # By symmetry one quadrant is enough.
    halves = (shape[-2] // 2 + 1, shape[-1] // 2 + 1)
    r, shares = _pixel_shares(halves, voxel[-2:], scope.airy_radius)
    quadrant = (shares @ intensity(focus + (-z if reverse else z), r).T).T.reshape(-1, *halves)
    rows, columns = (np.abs(np.arange(width) - width // 2) for width in shape[-2:])
    psf = quadrant[:, rows[:, np.newaxis], columns].reshape(shape)
    return psf / psf.sum()


@lru_cache(8)
def _pixel_shares(halves: Shape, pixel: tuple[float, ...], airy_radius: float) -> tuple[Array, Any]:
    """Radii, and the sparse matrix that averages a profile at those radii over each pixel of a quadrant."""
    from scipy import sparse

    parts = math.ceil(_AREA_SAMPLES * max(pixel) / airy_radius)
    if math.prod(halves) * parts**2 > _MOST_TERMS:
        raise ValueError("it spans too many wavelengths to compute; give a smaller size or spacing")
    step = airy_radius / _RADIAL_SAMPLES
    y, x = (
        ((np.arange(half * parts) + 0.5) / parts - 0.5) * size / step
        for half, size in zip(halves, pixel, strict=True)
    )
    count = int(math.hypot(np.abs(y).max(), np.abs(x).max())) + 3
    columns, bands = np.tile(np.arange(len(x)) // parts, 2 * parts), []
    for band in y.reshape(-1, parts):
        beyond, ring = np.modf(np.hypot(band[:, np.newaxis], x).ravel())
        places = columns, np.concatenate([ring, ring + 1]).astype(int)
        bands.append(sparse.csr_array((np.concatenate([1 - beyond, beyond]), places), (halves[1], count)))
    return np.arange(count) * step, sparse.vstack(bands, "csr") / parts**2


def microscope(
    na: float, wavelength: float, immersion: float | None, sample: float | None, depth: float
) -> Microscope:
    na = positive(na, "na")
    immersion = (1.0 if na <= 0.95 else 1.333 if na <= 1.27 else 1.515) if immersion is None else immersion
    sample = immersion if sample is None else sample
    for name, index in (("immersion", immersion), ("sample", sample)):
        if not 1 <= positive(index, name) <= 2.5:
            raise ValueError(
                f"{name} is a refractive index, such as 1.33 for water or 1.515 for oil, not {index:g}"
            )
    if not 1e-3 <= na < immersion:
        raise ValueError(
            f"na must be from 0.001 to below the immersion index {immersion:g}, not {na:g}; check both"
        )
    if not isinstance(depth, Real) or not 0 <= float(depth) <= 1e4:
        raise ValueError(f"depth is in micrometres from the coverslip, from 0 to 10000, not {depth!r}")
    # In a matched sample the depth changes nothing.
    return Microscope(
        na, _in_micrometres(wavelength, "wavelength"), immersion, sample, depth * (sample != immersion)
    )


def _in_micrometres(nanometres: float, name: str) -> float:
    if not 100 <= positive(nanometres, name) <= 20_000:
        raise ValueError(f"{name} is in nanometres, such as 520 for green, not {nanometres:g}")
    return nanometres / 1000


def voxel_size(spacing: float | Sequence[float]) -> tuple[float, ...]:
    voxel = per_axis(spacing, "spacing")
    if max(voxel[-2:]) > 30 or min(voxel) < 1e-3:
        raise ValueError(f"spacing is in micrometres at the sample, such as 0.13 for 130 nm, not {spacing}")
    return voxel
