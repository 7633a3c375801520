"""The PSFs of fluorescence microscopes: each is the illumination times the light that is detected."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Array
from .checks import positive
from .diffraction import Intensity, Microscope, in_micrometres, microscope, psf_shape, sampled, voxel_size

# How far from its centre a widefield PSF reaches by default, unless its core needs more.
_USUAL_PLANES, _USUAL_PIXELS = 24, 48
# The depleting laser's wavelength over the emission's, as 592 nm is for GFP and 775 nm for far-red dyes.
_DEPLETION = 1.15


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
    vectorial: bool = False,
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
    vectorial
        Whether to allow for polarisation, which widens the PSF by about a tenth at NA 1.4.

    Examples
    --------
    >>> widefield(1.4, 520, (0.2, 0.065, 0.065), size=(9, 31, 31)).shape
    (9, 31, 31)
    """
    scope = microscope(na, wavelength, immersion, sample, depth, vectorial)
    return _with_haze(scope.intensity, scope, scope.airy_radius, voxel_size(spacing), size, reverse)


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
    vectorial: bool = False,
) -> Array:
    """The PSF of a confocal microscope: the illumination times the emission that passes the pinhole.

    `excitation` is in nanometres, by default the emission's `wavelength`. `pinhole` is its diameter in
    Airy units, 1.22 `wavelength` / `na`. The other arguments are those of `widefield`.
    """
    scope = microscope(na, wavelength, immersion, sample, depth, vectorial)
    laser, opening = _laser(scope, excitation), _opening(scope, pinhole)

    def intensity(z: Array, r: Array) -> Array:
        return laser.intensity(z, r) * scope.through(opening, z, r)

    spot = min(scope.airy_radius, laser.airy_radius)
    return _sectioned(intensity, scope, spot, 1 + pinhole / 2, voxel_size(spacing), size, reverse)


def spinning_disk(
    na: float,
    wavelength: float,
    spacing: float | Sequence[float],
    *,
    excitation: float | None = None,
    pinhole: float = 1.0,
    pitch: float = 5.0,
    immersion: float | None = None,
    sample: float | None = None,
    depth: float = 0.0,
    size: int | Sequence[int] | None = None,
    reverse: bool = False,
    vectorial: bool = False,
) -> Array:
    """The PSF of a spinning disc: a confocal one, with the haze that leaks through the other pinholes.

    `pitch` is the distance between pinholes in their diameters, 5 on Yokogawa's usual disc. Beyond a
    pinhole's own hexagonal cell, the others count by their share of the disc. See `confocal` for the rest.
    """
    scope = microscope(na, wavelength, immersion, sample, depth, vectorial)
    laser, opening = _laser(scope, excitation), _opening(scope, pinhole)
    if not 1.5 <= positive(pitch, "pitch") <= 50:
        raise ValueError(f"pitch is in pinhole diameters, from 1.5 to 50 and usually 5, not {pitch:g}")
    cell = 2 * opening * pitch * math.sqrt(math.sqrt(3) / (2 * math.pi))

    def intensity(z: Array, r: Array) -> Array:
        beyond = np.maximum(scope.light() - scope.through(cell, z, r), 0)
        return laser.intensity(z, r) * (scope.through(opening, z, r) + (opening / cell) ** 2 * beyond)

    spot = min(scope.airy_radius, laser.airy_radius)
    return _with_haze(intensity, scope, spot, voxel_size(spacing), size, reverse)


def two_photon(
    na: float,
    excitation: float,
    spacing: float | Sequence[float],
    *,
    immersion: float | None = None,
    sample: float | None = None,
    depth: float = 0.0,
    size: int | Sequence[int] | None = None,
    reverse: bool = False,
    vectorial: bool = False,
) -> Array:
    """The PSF of a two-photon microscope with no pinhole: the square of the laser's intensity.

    `excitation` is the laser's wavelength in nanometres. The other arguments are those of `widefield`.
    """
    in_micrometres(excitation, "excitation")
    laser = microscope(na, excitation, immersion, sample, depth, vectorial)
    return _sectioned(
        lambda z, r: laser.intensity(z, r) ** 2,
        laser,
        laser.airy_radius,
        1,
        voxel_size(spacing),
        size,
        reverse,
    )


def sted(
    na: float,
    wavelength: float,
    spacing: float | Sequence[float],
    *,
    saturation: float = 5.0,
    excitation: float | None = None,
    pinhole: float = 1.0,
    immersion: float | None = None,
    sample: float | None = None,
    depth: float = 0.0,
    size: int | Sequence[int] | None = None,
    reverse: bool = False,
    vectorial: bool = False,
) -> Array:
    """The PSF of a STED microscope with a vortex doughnut, which narrows it across the axis alone.

    Of the confocal signal, 1 / (1 + `saturation` · doughnut) survives. The doughnut is scaled so that the
    width follows the square-root law, the confocal one over √(1 + `saturation`). See `confocal` for the rest.
    """
    scope = microscope(na, wavelength, immersion, sample, depth, vectorial)
    laser, opening = _laser(scope, excitation), _opening(scope, pinhole)
    if saturation != 0 and positive(saturation, "saturation") > 200:
        raise ValueError(f"saturation is from 0 to 200, and usually below 30, not {saturation:g}")
    depleting = replace(scope, wavelength=_DEPLETION * scope.wavelength)
    focus, near = np.array(scope.focus()[:1]), np.linspace(0, scope.airy_radius, 41)
    profile = (laser.intensity(focus, near) * scope.through(opening, focus, near))[0]
    half_width = np.interp(-profile[0] / 2, -np.minimum.accumulate(profile), near)
    # Near the axis the doughnut is a parabola, and that is made 1 at the confocal half width.
    unit = depleting.doughnut(focus, near)[0, 1] * (half_width / near[1]) ** 2

    def intensity(z: Array, r: Array) -> Array:
        undepleted = laser.intensity(z, r) * scope.through(opening, z, r)
        return undepleted / (1 + saturation / unit * depleting.doughnut(z, r))

    spot = laser.airy_radius * min(2 / math.sqrt(1 + saturation), 1)
    return _sectioned(intensity, scope, spot, 1 + pinhole / 2, voxel_size(spacing), size, reverse)


def light_sheet(
    na: float,
    wavelength: float,
    spacing: float | Sequence[float],
    *,
    thickness: float = 2.0,
    immersion: float | None = None,
    sample: float | None = None,
    depth: float = 0.0,
    size: int | Sequence[int] | None = None,
    reverse: bool = False,
    vectorial: bool = False,
) -> Array:
    """The PSF of a light sheet: the detecting objective's, times a Gaussian sheet in its plane of focus.

    `thickness` is the sheet's full width at half maximum in micrometres. z is that objective's axis, so a
    skewed stack must be deskewed first. The other arguments are those of `widefield`.
    """
    scope = microscope(na, wavelength, immersion, sample, depth, vectorial)
    voxel, focus = voxel_size(spacing), scope.focus()[0]
    if not 0.1 <= positive(thickness, "thickness") <= 100:
        raise ValueError(f"thickness is the sheet's in micrometres, from 0.1 to 100, not {thickness:g}")

    def intensity(z: Array, r: Array) -> Array:
        return scope.intensity(z, r) * 0.5 ** (2 * (z[:, np.newaxis] - focus) / thickness) ** 2

    # The sheet has fallen to a thousandth there.
    return _with_haze(intensity, scope, scope.airy_radius, voxel, size, reverse, 1.6 * thickness)


MICROSCOPES: dict[str, Callable[..., Array]] = {
    model.__name__: model for model in (widefield, confocal, spinning_disk, two_photon, sted, light_sheet)
}
# What each is called in a sentence's first word.
TITLES = dict(
    zip(
        MICROSCOPES,
        ("Widefield", "Confocal", "Spinning disc", "Two-photon", "STED", "Light sheet"),
        strict=True,
    )
)


def sizing_light(model: str) -> str:
    """The argument of a model whose wavelength sets the size of its PSF."""
    return "excitation" if model == "two_photon" else "wavelength"


def assumed_light(model: str, known: Mapping[str, Any]) -> float:
    """That wavelength where it is not known: green fluorescent protein's, or else the laser's.

    The light that excites is bluer, and too narrow a PSF does less harm than too wide a one.
    """
    return 920.0 if model == "two_photon" else known.get("excitation", 510.0)


def _laser(scope: Microscope, excitation: float | None) -> Microscope:
    return (
        scope if excitation is None else replace(scope, wavelength=in_micrometres(excitation, "excitation"))
    )


def _opening(scope: Microscope, pinhole: float) -> float:
    """The pinhole's radius in the sample."""
    if positive(pinhole, "pinhole") > 20:
        raise ValueError(
            f"pinhole is in Airy units, usually near 1, not {pinhole:g}; use widefield if it is open"
        )
    return pinhole * scope.airy_radius


def _with_haze(
    intensity: Intensity,
    scope: Microscope,
    spot: float,
    voxel: tuple[float, ...],
    size: int | Sequence[int] | None,
    reverse: bool,
    furthest: float = math.inf,
) -> Array:
    """A PSF with a cone of light above and below its focus."""
    focus, blur = scope.focus()
    exact = 3 * scope.focal_depth + blur
    reach = min(max(min(10 * scope.focal_depth, _USUAL_PLANES * voxel[0]), 1.5 * exact), furthest)
    cone = min(reach * min(math.tan(math.asin(scope.na / scope.immersion)), 1.0), _USUAL_PIXELS * voxel[-1])
    shape = psf_shape(reach, max(6 * scope.airy_radius, cone if len(voxel) == 3 else 0), voxel, size)

    def fading(z: Array, r: Array) -> Array:
        # Every plane holds the same light, and a sudden end to that would be restored as a bright sheet.
        distance = np.abs(z - focus)
        end = distance.max() + voxel[0]
        start = max(exact, end / 2)
        faded = np.maximum(distance - start, 0) / max(end - start, voxel[0])
        return intensity(z, r) * np.cos(np.pi / 2 * faded)[:, np.newaxis] ** 2

    return sampled(fading, spot, focus, voxel, shape, reverse)


def _sectioned(
    intensity: Intensity,
    scope: Microscope,
    spot: float,
    wider: float,
    voxel: tuple[float, ...],
    size: int | Sequence[int] | None,
    reverse: bool,
) -> Array:
    """A PSF that ends near its focus."""
    focus, blur = scope.focus()
    shape = psf_shape(max(2 * scope.focal_depth, blur) * wider, 3 * scope.airy_radius * wider, voxel, size)
    return sampled(intensity, spot, focus, voxel, shape, reverse)
