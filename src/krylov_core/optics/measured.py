"""Turn a recording of one point source into a PSF."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, Mask, Shape, real_array
from ..measure.background import pixel_noise
from ..measure.widths import brightest_voxel
from .checks import per_axis, shape_for
from .diagnosis import is_wrapped, surroundings

_SIGNIFICANT = 3.0
_LIGHT_KEPT = 0.999


def prepare(
    psf: ArrayLike,
    *,
    spacing: float | Sequence[float] | None = None,
    image_spacing: float | Sequence[float] | None = None,
    background: float | None = None,
    size: int | Sequence[int] | None = None,
) -> Array:
    """Subtract a measured PSF's background, centre it, crop it to its support, resample and normalise it.

    Parameters
    ----------
    psf
        A plane or a volume that shows one point source.
    spacing, image_spacing
        Its voxel size and that of the image to restore, in one unit. Give both to resample.
    background
        The camera's offset. By default it is measured on the rim of the planes near focus.
    size
        The shape of the result. By default the smallest odd one that holds the light above the noise.

    Examples
    --------
    >>> recording = np.full((20, 20), 100.0)
    >>> recording[4:7, 11:14] += np.outer([1, 2, 1], [1, 2, 1])
    >>> (16 * prepare(recording)).round(2)
    array([[1., 2., 1.],
           [2., 4., 2.],
           [1., 2., 1.]])
    """
    recording = checked_recording(psf, "psf")
    steps = _steps(spacing, image_spacing, recording.ndim)
    if background is not None and not (isinstance(background, Real) and math.isfinite(background)):
        raise ValueError(
            f"background must be a finite number, not {background!r}; leave it out to have it measured"
        )
    light, peak = _light(np.fft.fftshift(recording) if is_wrapped(recording) else recording, background)
    centre = spot_centre(light, peak)
    radii = [
        max(reach / step - 0.5 - 1e-6, 0) for reach, step in zip(_support(light, centre), steps, strict=True)
    ]
    kernel = np.maximum(resampled(light, centre, shape_for(radii, size), steps), 0)
    return kernel / kernel.sum()


def checked_recording(image: ArrayLike, name: str) -> Array:
    """`image` as a plane or a volume of finite floats."""
    array = real_array(image, name)
    if array.ndim not in (2, 3):
        raise ValueError(
            f"{name} must have 2 or 3 dimensions, not shape {array.shape}; give one channel of one frame"
        )
    if min(array.shape[-2:]) < 3:
        raise ValueError(f"{name}, of shape {array.shape}, is too small to prepare; use it as it is")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinite values; replace them with the background level")
    return array.astype(np.result_type(array.dtype, np.float32))


def smoothed_noise(noise: float, ndim: int) -> float:
    """What is left of white noise after a Gaussian filter one pixel wide."""
    return noise / (2 * math.sqrt(math.pi)) ** (ndim / 2)


def core(light: Array, peak: Shape) -> Mask:
    """The connected region around `peak` that is more than half as bright."""
    from scipy import ndimage

    labels = ndimage.label(light > light[peak] / 2, np.ones((3,) * light.ndim))[0]
    return labels == labels[peak]


def spot_centre(light: Array, peak: Shape) -> Array:
    """The centre of the spot at `peak`, between pixels. Its tails may be lopsided, and do not count."""
    from scipy import ndimage

    near = ndimage.binary_dilation(core(light, peak), np.ones((3,) * light.ndim, bool))
    weights = np.maximum(light[near] / light[peak] - 0.2, 0) ** 2
    return np.average(np.argwhere(near), axis=0, weights=weights)


def resampled(light: Array, centre: Array, shape: Shape, steps: Sequence[float]) -> Array:
    """The light that falls in each voxel of a grid of `shape`, `steps` old voxels wide, around `centre`.

    The running sum is interpolated monotonically: no light is lost, and nothing rings or aliases.
    """
    from scipy import interpolate

    for axis, (middle, width, step) in enumerate(zip(centre, shape, steps, strict=True)):
        count = light.shape[axis]
        running = np.insert(np.cumsum(light, axis, float), 0, 0, axis)
        spline = interpolate.PchipInterpolator(np.arange(count + 1), running, axis)
        edges = middle + 0.5 + (np.arange(width + 1) - width // 2 - 0.5) * step
        light = np.diff(spline(edges.clip(0, count)), axis=axis)
    return light


def _light(recording: Array, background: float | None) -> tuple[Array, Shape]:
    """The recording less its background and noise, and where it is brightest.

    Merely clipping the noise at zero would leave a floor that, in a large volume, outweighs the spot.
    """
    from scipy import ndimage

    smooth = ndimage.gaussian_filter(recording, 1.0, output=float)
    brightest = brightest_voxel(smooth)
    level, noise = surroundings(recording, brightest)
    # What varies slowly on the rim is the PSF's own tail, not noise.
    noise = min(noise, pixel_noise(recording[..., [0, -1], :]))
    smooth_noise = smoothed_noise(noise, recording.ndim)
    if background is not None:
        level = background
    light, smooth = recording.astype(float) - level, smooth - level
    if not smooth[brightest] > max(3 * _SIGNIFICANT * smooth_noise, 1e-6 * abs(level)):
        raise ValueError(
            "no spot stands out from the background; give a recording of one bead with a margin around it, "
            "or set the background if there is no margin"
        )
    if noise > 0:
        significant = smooth > _SIGNIFICANT * smooth_noise
        # A camera's first frame and edge columns are often bright: as thin sheets, they do not survive this.
        bulky = ndimage.binary_opening(significant, iterations=2) | core(smooth, brightest)
        labels = ndimage.label(ndimage.binary_dilation(bulky, iterations=2, mask=significant))[0]
        faint = ndimage.gaussian_filter(np.minimum(light, _SIGNIFICANT * noise), 1.0)
        light = np.where(smooth > _SIGNIFICANT * noise, light, faint)
        light[labels != labels[brightest]] = 0
    light = np.maximum(light, 0)
    return light, brightest_voxel(np.where(core(smooth, brightest), light, 0))


def _support(light: Array, centre: Array) -> list[float]:
    """How far the light reaches along each axis. A faint trace does not enlarge the recording."""
    reaches = []
    for axis, middle in enumerate(centre):
        profile = np.moveaxis(light, axis, 0).reshape(light.shape[axis], -1).sum(axis=1)
        distance = np.abs(np.arange(len(profile)) - middle)
        order = distance.argsort()
        shares = np.cumsum(profile[order]) / profile.sum()
        most, all_but_a_trace = distance[order[np.searchsorted(shares, [0.98, _LIGHT_KEPT])]]
        reaches.append(float(np.clip((len(profile) - 1) // 2, most, all_but_a_trace)) + 0.5)
    return reaches


def _steps(
    spacing: float | Sequence[float] | None, image_spacing: float | Sequence[float] | None, ndim: int
) -> list[float]:
    if image_spacing is None:
        return [1.0] * ndim
    if spacing is None:
        raise ValueError("resampling needs the PSF's own spacing too; give both, or neither")
    old, new = per_axis(spacing, "spacing", ndim), per_axis(image_spacing, "image_spacing", ndim)
    return [wanted / own for own, wanted in zip(old, new, strict=True)]
