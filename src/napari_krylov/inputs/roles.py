"""Guess what each layer is for, and which belong together."""

import re
from collections.abc import Sequence

import numpy as np
from napari.layers import Image, Layer

from ..notes import identity, notes, source_of

# Measured kernels of camera shake reach about 100 pixels. One saved as a picture no longer sums to 1.
_WIDEST_KERNEL = 255
_WIDEST_PICTURED_KERNEL = 101


def is_psf(layer: Layer) -> bool:
    """Whether a layer seems to hold a PSF rather than a picture."""
    if notes(layer):
        return notes(layer).get("role") == "PSF"
    named = re.search("psf|kernel", layer.name.lower())
    return bool(named and not _looks_like_a_scene(layer)) or _looks_like_a_kernel(layer)


def is_recording(layer: Layer) -> bool:
    """Whether a layer seems to hold a measured spot or beads."""
    return not notes(layer) and (is_psf(layer) or "bead" in layer.name.lower())


def is_picture(layer: Layer) -> bool:
    """Whether a layer seems to be something to restore."""
    if notes(layer):
        return notes(layer).get("role") == "degraded"
    return not is_psf(layer) and not is_truth(layer)


def is_original(layer: Layer) -> bool:
    """Whether a layer seems to be a clean picture: the user's own, or a sample's truth."""
    return not is_psf(layer) and (not notes(layer) or (is_truth(layer) and notes(layer)["tool"] == "sample"))


def is_truth(layer: Layer) -> bool:
    """Whether a layer seems to show what a restoration should give."""
    return notes(layer).get("role") == "truth" or ("truth" in layer.name.lower() and not notes(layer))


def is_free(layer: Layer) -> bool:
    """Whether a PSF or a truth was made for no image in particular."""
    return not notes(layer).get("source")


def belongs(layer: Layer, image: Layer, layers: Sequence[Layer]) -> bool:
    """Whether a PSF or a truth was made for `image` or along with it, or so for the image's own source."""
    made, its = notes(layer), notes(image)
    if made.get("tool") == "psf" and made["source"] == identity(image):
        return True
    if its.get("role") == "degraded":
        return all(made.get(key) == its.get(key) for key in ("tool", "source", "run"))
    source = source_of(image, layers)
    return source is not None and belongs(layer, source, layers)


def _rim(plane: np.ndarray) -> np.ndarray:
    return np.concatenate([plane[0], plane[-1], plane[:, 0], plane[:, -1]]).astype(float)


def _looks_like_a_scene(layer: Layer) -> bool:
    """A plane that is larger than most kernels, and has no even background along its rim."""
    data = layer.data
    if not isinstance(data, np.ndarray) or layer.ndim != 2 or min(data.shape[:2]) <= _WIDEST_PICTURED_KERNEL:
        return False
    plane = data[..., 0] if data.ndim == 3 else data
    step = -(-max(plane.shape) // _WIDEST_KERNEL)
    low, high = np.quantile(_rim(plane), [0.25, 0.75])
    return bool(high - low > 0.05 * np.ptp(plane[::step, ::step].astype(float)))


def _looks_like_a_kernel(layer: Layer) -> bool:
    """Small, and either summing to 1 or a lone mark on a black background."""
    data = layer.data
    if not isinstance(layer, Image) or not isinstance(data, np.ndarray) or layer.ndim > 3:
        return False
    if max(data.shape) > _WIDEST_KERNEL or not data.size:
        return False
    if data.dtype.kind == "f" and abs(data.sum(dtype=float) - 1) < 0.01 and data.min() >= -0.01 * data.max():
        return True
    if layer.ndim > 2 or not 2 < min(data.shape[:2]) <= max(data.shape) <= _WIDEST_PICTURED_KERNEL:
        return False
    plane = (data[..., 0] if layer.rgb else data).astype(float)
    peak = plane.max()
    return bool(np.abs(_rim(plane)).mean() < 0.01 * peak and np.mean(plane > peak / 2) < 0.1)
