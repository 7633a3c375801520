"""An even sample of small blocks, on which the noise of an image of any size is measured quickly."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..base.arrays import Array, Mask
from ..pixels.missing import fill_missing

SIDE = 16
_MOST = 400


def sample_blocks(data: Array, valid: Mask | None) -> Array:
    """Blocks from the planes of `data`, with NaN where pixels are missing. They overlap by half."""
    window = tuple(min(size, SIDE) for size in data.shape[-2:])

    def sample(array: Array) -> Array:
        planes = array.reshape(-1, *array.shape[-2:])
        blocks = sliding_window_view(planes, window, (1, 2))[:, :: SIDE // 2, :: SIDE // 2]
        count = blocks[..., 0, 0].size
        chosen = np.sort(np.random.default_rng(0).choice(count, min(count, _MOST), replace=False))
        return blocks[np.unravel_index(chosen, blocks.shape[:3])]

    return sample(data) if valid is None else np.where(sample(valid), sample(data), np.nan)


def filled(blocks: Array) -> Array:
    """Each NaN replaced by a mean of the nearest pixels, with the blocks taken as one tall image."""
    rows = blocks.reshape(-1, blocks.shape[-1])
    return fill_missing(rows, np.isfinite(rows)).reshape(blocks.shape)


def neighbours(blocks: Array, down: int, across: int) -> Array:
    """For each pixel inside the rims, its neighbour in that direction."""
    rows, columns = blocks.shape[1:]
    return blocks[:, 1 + down : rows - 1 + down, 1 + across : columns - 1 + across]


def ring(combine: np.ufunc, blocks: Array) -> Array:
    """For each pixel inside the rims, its eight neighbours combined, as by `np.fmax`."""
    # Shifts of the flat array keep the loops long. They wrap only into the rims.
    width = blocks.shape[-1]
    flat = np.pad(blocks.ravel(), width + 1)
    beside = combine(flat[:-2], flat[2:])
    row = combine(beside, flat[1:-1])
    around = combine(combine(row[: -2 * width], row[2 * width :]), beside[width:-width])
    return neighbours(around.reshape(blocks.shape), 0, 0)


def quantum(blocks: Array) -> float:
    """The smallest step between two values, such as one count; almost 0 for continuous data."""
    steps = np.diff(np.unique(blocks[:: 1 + len(blocks) // 64]))
    steps = steps[steps > 0]
    return float(steps.min(initial=steps.sum()))
