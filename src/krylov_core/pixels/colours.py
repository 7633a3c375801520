"""Tell a picture's colours from three stains, by how coherent their detail is.

Shading and texture change red, green and blue in step. Stains do so only where they are colocalized.
"""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..base.arrays import Array, Shape
from .missing import fill_missing

# From benchmarks/colours.py.
COHERENT = 0.7
# The band is a difference of Gaussians on a grid of half the resolution: periods of about 8 to 25 pixels.
_BAND = (1.0, 2.0)
# The area, on that grid, of one independent sample of the band.
_CELL = 2 * math.pi * _BAND[0] * _BAND[1]
_STANDARD_ERRORS = 2
_SIDE, _MOST_ALONG, _NARROWEST = 256, 3, 8


def colours_are_open(settings: Mapping[str, Any]) -> bool:
    """Whether these keywords of `restore` leave it to the data whether three channels are colours.

    The settings of a result do not, whichever release made them.
    """
    of_result = settings.get("channels") is not None or all(
        settings.get(name) is not None for name in ("mu", "data_range")
    )
    stated = settings.get("colours") is not None or settings.get("encoding", "linear") != "linear"
    return not (stated or of_result or settings.get("psf_per_channel"))


def colour_regions(shape: Shape, channel_axis: int, y: int, x: int) -> list[tuple[slice, ...]]:
    """Windows spread over the middle plane. Every front end reads the same ones, and so decides alike."""

    def along(size: int) -> list[slice]:
        count = min(math.ceil(size / _SIDE), _MOST_ALONG)
        side = min(size // count, _SIDE)
        starts = ((2 * at + 1) * size // (2 * count) - side // 2 for at in range(count))
        return [slice(start, start + side) for start in starts]

    spans = [[slice(size // 2, size // 2 + 1)] for size in shape]
    spans[channel_axis], spans[y], spans[x] = [slice(0, 3)], along(shape[y]), along(shape[x])
    return list(itertools.product(*spans))


def are_colours(windows: Iterable[Array], channel_axis: int) -> bool:
    """Whether the pixels in an image's `colour_regions` are those of a picture."""
    planes = (np.moveaxis(window, channel_axis, 0).squeeze() for window in windows)
    return coherence(each for each in planes if each.ndim == 3) > COHERENT


def coherence(windows: Iterable[Array]) -> float:
    """The lower correlation of band-passed detail between the middle channel and either of the others.

    The channels come first. Red and blue are not compared, since a strong hue leaves little of one of them.
    Covariances are taken between two interleaved halves of the pixels, whose noise is independent, so that
    noise does not dilute them. Detail that is lost in the noise gives 0.
    """
    bands = [_band(each) for each in windows if min(each.shape[1:]) >= _NARROWEST]
    if not bands:
        return 0.0
    halves, power = (np.concatenate(parts, -1) for parts in zip(*bands, strict=True))
    if not power.size or not (typical := power.mean(-1)).all():
        return 0.0
    # A few bright things that show in every channel, such as beads or a scale bar, must not decide.
    one, other = halves / np.sqrt(1 + (power / typical[:, None]).mean(0))
    covariance = (one @ other.T + other @ one.T) / 2
    noise = np.square(one - other).sum(-1) / 2
    variance = covariance.diagonal().clip(0) + _STANDARD_ERRORS * noise / math.sqrt(one.shape[1] / _CELL)
    return float((covariance / np.sqrt(np.outer(variance, variance))).diagonal(1).min())


def _band(window: Array) -> tuple[Array, Array]:
    """At each pixel with data: the detail of both halves in each channel, and its local power."""
    from scipy import ndimage

    rows, columns = (size // 2 * 2 for size in window.shape[1:])
    known = np.isfinite(window := window[:, :rows, :columns].astype(float))
    data = fill_missing(window, known, 2)
    data -= data[:, :1, :1].copy()
    # The two diagonals of a 2 × 2 block have the same centre.
    halves = np.stack([data[:, ::2, ::2] + data[:, 1::2, 1::2], data[:, ::2, 1::2] + data[:, 1::2, ::2]])
    fine, coarse = (ndimage.gaussian_filter(halves, (0, 0, sigma, sigma)) for sigma in _BAND)
    detail = fine - coarse
    power = ndimage.gaussian_filter(np.square(detail).mean(0), (0, _BAND[1], _BAND[1]))
    seen = known.reshape(3, rows // 2, 2, columns // 2, 2).any((2, 4)).all(0)
    return detail[..., seen], power[:, seen]
