"""The light near an objective's focus, in a sample that need not match the immersion, and its voxel grid.

A point at `depth` in the sample, seen with the objective focused at z, gives the scalar amplitude

    U(r, z) = ∫₀^NA J₀(k s r) exp(i k [depth √(n_sample² − s²) − z √(n_immersion² − s²)]) s ds,

which is Gibson and Lanni's model for the coverslip and oil that the objective was designed for. The vectorial
model is Richards and Wolf's, with Fresnel's coefficients at the sample, for a dye that turns freely.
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
_MOST_TERMS = 2**25
_MOST_NODES = 4096

# The light at each z, in rows, and each distance from the axis.
Intensity = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Microscope:
    """The objective, the light and the point's depth in the sample. Lengths are in micrometres."""

    na: float
    wavelength: float
    immersion: float
    sample: float
    depth: float
    vectorial: bool = False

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

        s, _, pupils = self._pupils(z, r.max())
        x = 2 * np.pi / self.wavelength * np.outer(s, r)
        rings = [special.j0(x)]
        if self.vectorial:
            rings.append(special.j1(x))
            rings.append(np.divide(2 * rings[1], x, out=np.ones_like(x), where=x > 0) - rings[0])
        return np.asarray(sum(map(_squared_integral, pupils, rings)))

    def doughnut(self, z: Array, r: Array) -> Array:
        """The scalar intensity behind a vortex plate, which is dark all along the axis."""
        from scipy import special

        s, _, pupils = replace(self, vectorial=False)._pupils(z, r.max())
        return _squared_integral(pupils[0], special.j1(2 * np.pi / self.wavelength * np.outer(s, r)))

    def light(self) -> float:
        """The integral of `intensity` over any whole plane, by Parseval's theorem."""
        _, areas, pupils = self._pupils(np.zeros(1), 0.0)
        power = sum(float(np.sum(np.abs(pupil) ** 2 / areas)) for pupil in pupils)
        return power * self.wavelength**2 / (np.pi * math.asin(self.na / self.immersion))

    def through(self, opening: float, z: Array, r: Array) -> Array:
        """The light that passes a round hole of radius `opening`, whose centre is r off the axis."""
        step = r[1]
        if opening < 2 * step:
            return np.pi * opening**2 * self.intensity(z, r)
        rings = np.arange(step / 2, r[-1] + opening + step, step)
        if len(r) * len(rings) > _MOST_TERMS:
            raise ValueError("it spans too many wavelengths to compute; give a smaller size or spacing")
        # The arc of each ring of light that falls in the hole.
        with np.errstate(divide="ignore"):
            cosine = np.add.outer(rings**2 - opening**2, r**2) / (2 * np.outer(rings, r))
        arcs = rings[:, np.newaxis] * np.arccos(np.clip(np.nan_to_num(cosine), -1, 1))
        return 2 * step * (self.intensity(z, rings) @ arcs)

    def _pupils(self, z: Array, radius: float) -> tuple[Array, Array, list[Array]]:
        """The nodes s, their weights s ds, and at each z the weighted pupil for each Bessel function."""
        k = 2 * np.pi / self.wavelength
        longest = self.na * radius + self.immersion * np.abs(z).max() + self.sample * self.depth
        # Near the focus, most of the depth's path and of the defocus cancel.
        squares = np.linspace(0, self.na**2, 33)
        paths = self.depth * np.sqrt(np.maximum(self.sample**2 - squares, 0))
        paths = paths - np.outer([z.min(), z.max()], np.sqrt(self.immersion**2 - squares))
        count = 48 + int(k * (self.na * radius + 2 * np.abs(np.diff(paths)).sum(axis=1).max()) / 2)
        if (
            k * longest / 2 > _MOST_NODES
            or count * (_RADIAL_SAMPLES * radius / self.airy_radius + len(z)) > _MOST_TERMS
        ):
            raise ValueError(
                "it spans too many wavelengths to compute; give a smaller size, spacing or depth"
            )
        # The ray's angle is a smoother variable than s where the aperture is nearly the index.
        nodes, weights = _quadrature(-(-count // 16) * 16)
        angle = (nodes + 1) / 2 * math.asin(self.na / self.immersion)
        s, axial = self.immersion * np.sin(angle), self.immersion * np.cos(angle)
        # Beyond the sample's critical angle the root is imaginary, and the wave dies away with depth.
        inside, areas = np.sqrt(self.sample**2 - s**2 + 0j), weights * s * axial
        pupil = np.exp(1j * k * (self.depth * inside - np.outer(z, axial))) * areas
        if not self.vectorial:
            return s, areas, [pupil]
        across = 2 * axial / (axial + inside)
        along = 2 * axial * self.immersion / (axial * self.sample**2 + inside * self.immersion**2)
        factors = across + along * inside, math.sqrt(2) * along * s, across - along * inside
        return s, areas, [pupil * (factor / np.sqrt(axial)) for factor in factors]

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


def _squared_integral(pupil: Array, rings: Array) -> Array:
    return (pupil.real.copy() @ rings) ** 2 + (pupil.imag.copy() @ rings) ** 2


@lru_cache(32)
def _quadrature(count: int) -> tuple[Array, Array]:
    from scipy import special

    return special.roots_legendre(count)


def psf_shape(
    reach: float, radius: float, voxel: tuple[float, ...], size: int | Sequence[int] | None
) -> Shape:
    lengths = (reach, radius, radius)[-len(voxel) :]
    return shape_for([length / step for length, step in zip(lengths, voxel, strict=True)], size)


def sampled(
    intensity: Intensity,
    spot: float,
    focus: float,
    voxel: tuple[float, ...],
    shape: Shape,
    reverse: bool,
) -> Array:
    """A round PSF on the voxel grid, averaged over each pixel's area as a detector does.

    `spot` is the radius of its finest feature.
    """
    z = (np.arange(shape[0]) - shape[0] // 2) * voxel[0] if len(shape) == 3 else np.zeros(1)
    if reverse not in (False, True):
        raise ValueError(
            f"reverse is 1 for a stack recorded towards the coverslip, or else 0, not {reverse!r}"
        )
    # By symmetry one quadrant is enough.
    halves = (shape[-2] // 2 + 1, shape[-1] // 2 + 1)
    r, shares = _pixel_shares(halves, voxel[-2:], spot)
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
    na: float,
    wavelength: float,
    immersion: float | None,
    sample: float | None,
    depth: float,
    vectorial: bool = False,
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
    if vectorial not in (False, True):
        raise ValueError(
            f"vectorial is 1 for the vectorial model, or 0 for the scalar one, not {vectorial!r}"
        )
    # In a matched sample the depth changes nothing.
    return Microscope(
        na,
        in_micrometres(wavelength, "wavelength"),
        immersion,
        sample,
        depth * (sample != immersion),
        bool(vectorial),
    )


def in_micrometres(nanometres: float, name: str) -> float:
    if not 100 <= positive(nanometres, name) <= 20_000:
        raise ValueError(f"{name} is in nanometres, such as 520 for green, not {nanometres:g}")
    return nanometres / 1000


def voxel_size(spacing: float | Sequence[float]) -> tuple[float, ...]:
    voxel = per_axis(spacing, "spacing")
    if max(voxel[-2:]) > 30 or min(voxel) < 1e-3:
        raise ValueError(f"spacing is in micrometres at the sample, such as 0.13 for 130 nm, not {spacing}")
    return voxel
