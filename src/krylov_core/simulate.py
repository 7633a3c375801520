"""Make test data as a camera would: blur the whole scene, crop it, then add noise."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from .base.arrays import Array, Mask, real_array
from .engine.psfs import checked_psf
from .metrics import nominal_levels
from .operators.blur import Blur, checked_boundary
from .operators.psf_field import Psf, PsfField
from .operators.varying_blur import blur_of
from .pixels.layout import Layout
from .pixels.levels import DataRange, Levels


@dataclass(frozen=True)
class Simulation:
    """Arrays of one shape, in the scene's units.

    `observed` is the degraded image and `blurred` the same before noise, both float32. `truth` is the
    part of the scene that they show, in the scene's type. `impulses` marks the pixels that were hit.
    """

    observed: Array
    blurred: Array
    truth: Array
    impulses: Mask


def simulate(
    scene: ArrayLike,
    psf: ArrayLike | PsfField,
    *,
    gaussian: float = 0.0,
    salt_and_pepper: float = 0.0,
    random_valued: float = 0.0,
    photons: float | None = None,
    quantize: bool = False,
    data_range: DataRange | None = None,
    boundary: str = "unknown",
    channel_axis: int | None = None,
    seed: int = 0,
) -> Simulation:
    """Blur `scene`, then add shot noise, Gaussian noise and impulses, in that order.

    Parameters
    ----------
    scene, psf, channel_axis
        As for `restore`: stacks and channels are blurred plane by plane, and alpha passes through.
        A field's centres are positions in the result, so that the same field restores it.
    gaussian
        The level ‖noise‖ / ‖blurred image‖ of white Gaussian noise; 0.02 is the papers' "2%".
    salt_and_pepper, random_valued
        The chance that a pixel turns black or white, and that it takes a uniform value between.
    photons
        The expected photon count of a white pixel, for Poisson noise.
    quantize
        Round to whole numbers and clip to `data_range`, as an integer file would.
    data_range
        White, or (black, white). By default 255 for uint8, else zero to the scene's largest value.
    boundary
        With ``unknown`` the result is smaller than the scene by the PSF's width less one, so its
        border holds light from outside the frame. The other boundaries keep the shape.
    seed
        The same seed gives the same noise.

    Examples
    --------
    >>> simulate(np.eye(20), np.ones((5, 5)), gaussian=0.01).observed.shape
    (16, 16)
    """
    scene, psf = real_array(scene, "scene"), checked_psf(psf)
    if not np.isfinite(scene).all():
        raise ValueError("scene holds NaN or infinite values; replace them, or crop them away")
    _check_noise(gaussian, salt_and_pepper, random_valued, photons, seed)
    layout = Layout.of(scene.shape, psf.ndim, channel_axis, None)
    blur = _camera(psf, layout, checked_boundary(boundary))

    def channels_first(array: Array) -> Array:
        return (
            array[np.newaxis] if layout.channel_axis is None else np.moveaxis(array, layout.channel_axis, 0)
        )

    def as_given(array: Array) -> Array:
        return array[0] if layout.channel_axis is None else np.moveaxis(array, 0, layout.channel_axis).copy()

    whole, colours = channels_first(scene), slice(layout.channels)
    frame = (slice(None),) * (whole.ndim - psf.ndim) + blur.frame
    truth = (whole[frame] if boundary == "unknown" else whole).copy()
    blurred = truth.astype(float)
    for plane in np.ndindex(layout.channels, *layout.stack_shape):
        blurred[plane] = blur.forward(whole[plane].astype(float))

    levels, rng = nominal_levels(whole[colours], data_range), np.random.default_rng(seed)
    observed, impulses = blurred.copy(), np.zeros(blurred.shape, bool)
    noisy = observed[colours]
    if photons is not None:
        gain = (levels.high - levels.low) / photons
        noisy[...] = levels.low + gain * rng.poisson(np.maximum(noisy - levels.low, 0) / gain)
    if gaussian:
        error = rng.standard_normal(noisy.shape)
        noisy += error * (gaussian * np.linalg.norm(blurred[colours]) / np.linalg.norm(error))
    impulses[colours] = _add_impulses(noisy, salt_and_pepper, random_valued, levels, rng)
    if quantize:
        np.clip(noisy.round(), levels.low, levels.high, out=noisy)
    return Simulation(
        *map(as_given, (observed.astype(np.float32), blurred.astype(np.float32), truth, impulses))
    )


def _camera(psf: Psf, layout: Layout, boundary: str) -> Blur:
    shape = layout.plane_shape
    if boundary == "unknown":
        shape = tuple(size - width + 1 for size, width in zip(shape, psf.shape, strict=True))
        if min(shape) < 1:
            raise ValueError(
                f"a PSF of shape {psf.shape} leaves nothing of a scene of shape {layout.plane_shape} after "
                "cropping; use a smaller PSF, or boundary='reflexive' to keep the shape"
            )
    return blur_of(psf, shape, boundary)


def _add_impulses(
    image: Array, salt_and_pepper: float, random_valued: float, levels: Levels, rng: np.random.Generator
) -> Mask:
    lot = rng.random(image.shape)
    extreme, hit = lot < salt_and_pepper, lot < salt_and_pepper + random_valued
    image[hit] = rng.uniform(levels.low, levels.high, np.count_nonzero(hit))
    image[extreme] = rng.choice([levels.low, levels.high], np.count_nonzero(extreme))
    return hit


def _check_noise(
    gaussian: float, salt_and_pepper: float, random_valued: float, photons: float | None, seed: int
) -> None:
    fractions = {"gaussian": gaussian, "salt_and_pepper": salt_and_pepper, "random_valued": random_valued}
    for name, value in fractions.items():
        if not isinstance(value, Real) or not 0 <= value <= 1:
            raise ValueError(f"{name} must be a fraction from 0 to 1, such as 0.02 for 2%, not {value!r}")
    if salt_and_pepper + random_valued > 1:
        raise ValueError("salt_and_pepper and random_valued add up to more than 1; lower one of them")
    if photons is not None and not (isinstance(photons, Real) and 0 < photons <= 1e15):
        raise ValueError(
            f"photons must be above 0 and at most 1e15, not {photons!r}; None adds no shot noise"
        )
    if not isinstance(seed, Integral) or seed < 0:
        raise ValueError(f"seed must be a whole number, 0 or more, not {seed!r}")
