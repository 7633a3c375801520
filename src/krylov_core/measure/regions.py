"""Choose the part of a large image, or the plane of a series, from which something is estimated.

Noise and regularization need any part that shows the specimen, so those are ranked by contrast. A blur
needs edges in every direction, so its region of interest is chosen by the structure tensor.
"""

import itertools
import math

import numpy as np

from ..base.arrays import Array, Mask, Shape

Window = tuple[slice, ...]

_PLANES_COMPARED = 32
_CROPS_ALONG = 8
_BLOCKS_ACROSS = 48


def block_sides(shape: Shape) -> list[int]:
    """The blocks over which `block_contrast` averages."""
    return [max(1, min(8, size // 4)) for size in shape]


def block_contrast(image: Array, valid: Mask | None = None) -> float:
    """The spread of block means, which noise hardly moves, times the `valid` share; -1 if that is 0."""
    if valid is not None and not valid.all():
        if not valid.any():
            return -1.0
        return block_contrast(np.where(valid, image, np.median(image[valid]))) * float(valid.mean())
    for axis, (size, block) in enumerate(zip(image.shape, block_sides(image.shape), strict=True)):
        starts = np.arange(0, size, block)
        image = np.add.reduceat(image, starts, axis, float).take(np.arange(size // block), axis) / block
    return float(image.std())


def best_plane(stack: Array, valid: Mask | None, stack_shape: Shape) -> Shape:
    """The index, along the leading axes of `stack_shape`, of the plane or volume with the most contrast.

    Of a long series only 32 evenly spaced ones are compared.
    """
    planes = list(np.ndindex(stack_shape))
    if len(planes) == 1:
        return planes[0]
    compared = planes[:: math.ceil(len(planes) / _PLANES_COMPARED)]
    return max(compared, key=lambda plane: _contrast(stack, valid, plane))


def crops_by_contrast(image: Array, valid: Mask | None, sides: Shape) -> list[Window]:
    """Crops of at most `sides` on an even grid, up to eight along an axis, the most contrasted first."""
    spans = []
    for size, side in zip(image.shape, map(min, sides, image.shape), strict=True):
        starts = np.linspace(0, size - side, min(_CROPS_ALONG, math.ceil(size / side))).astype(int)
        spans.append([slice(start, start + side) for start in starts.tolist()])
    return sorted(itertools.product(*spans), key=lambda crop: -_contrast(image, valid, crop))


def region_of_interest(image: Array, valid: Mask | None, sides: Shape) -> Window:
    """The window of those `sides` whose structure tensor has the largest determinant.

    That is the one with the most valid edges in every direction. An axis that is hardly longer than its
    side is taken whole.
    """
    sides = tuple(size if size < 1.15 * side else side for size, side in zip(image.shape, sides, strict=True))
    if sides == image.shape:
        return (slice(None),) * image.ndim
    blocks = [math.ceil(side / _BLOCKS_ACROSS) for side in sides]
    coarse = _block_means(image, blocks)
    usable = np.isfinite(coarse) & (True if valid is None else _block_means(valid, blocks) > 0.9)
    slopes = np.gradient(np.pad(np.where(usable, coarse, np.nan), 1, "edge"))
    down, across = (np.nan_to_num(slope[(slice(1, -1),) * image.ndim]) for slope in slopes[-2:])
    # Edges count by their height and not by its square, or one lamp would outweigh a whole street.
    height = np.hypot(down, across) + 1e-30
    spans = [side // block for side, block in zip(sides, blocks, strict=True)]
    yy, xx, xy = (_window_sums(each / height, spans) for each in (down**2, across**2, down * across))
    best = np.unravel_index(np.argmax(yy * xx - xy**2), yy.shape)
    starts = [
        min(int(at) * block, size - side)
        for at, block, size, side in zip(best, blocks, image.shape, sides, strict=True)
    ]
    return tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True))


def _block_means(image: Array, blocks: list[int]) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        for axis, block in enumerate(blocks):
            whole = image.swapaxes(0, axis)[: image.shape[axis] // block * block]
            image = whole.reshape(-1, block, *whole.shape[1:]).mean(axis=1, dtype=float).swapaxes(0, axis)
    return image


def _window_sums(values: Array, spans: list[int]) -> Array:
    for axis, span in enumerate(spans):
        running = np.insert(np.cumsum(values, axis), 0, 0, axis).swapaxes(0, axis)
        values = (running[span:] - running[:-span]).swapaxes(0, axis)
    return values


def _contrast(image: Array, valid: Mask | None, part: Window | Shape) -> float:
    return block_contrast(image[part], None if valid is None else valid[part])
