"""An even sample of small blocks, on which the noise of an image of any size is measured quickly."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..base.arrays import Array, Mask

_SIDE = 16
_MOST = 512


def sample_blocks(data: Array, valid: Mask | None) -> Array:
    """Blocks from the planes of `data`, each with a rim of one pixel, and NaN where pixels are missing."""
    window = tuple(min(size, _SIDE + 2) for size in data.shape[-2:])

    def sample(array: Array) -> Array:
        planes = array.reshape(-1, *array.shape[-2:])
        blocks = sliding_window_view(planes, window, (1, 2))[:, ::_SIDE, ::_SIDE]
        count = blocks[..., 0, 0].size
        chosen = np.sort(np.random.default_rng(0).choice(count, min(count, _MOST), replace=False))
        return blocks[np.unravel_index(chosen, blocks.shape[:3])]

    return sample(data) if valid is None else np.where(sample(valid), sample(data), np.nan)


def neighbours(blocks: Array, down: int, across: int) -> Array:
    """For each pixel inside the rims, its neighbour in that direction."""
    rows, columns = blocks.shape[1:]
    return blocks[:, 1 + down : rows - 1 + down, 1 + across : columns - 1 + across]


def ring(blocks: Array) -> Array:
    """All eight neighbours, on a new first axis."""
    steps = [(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1) if down or across]
    return np.stack([neighbours(blocks, *step) for step in steps])


def ring_range(blocks: Array, skipped: int) -> tuple[Array, Array]:
    """The lowest and highest neighbour, but for the `skipped` at each end; NaN if any is missing."""
    around = ring(blocks)
    # A pass of bubble sort in each direction settles one more at each end.
    for done in range(skipped + 1):
        for index in (*range(done, 7 - done), *range(5 - done, done - 1, -1)):
            pair = around[index], around[index + 1]
            around[index], around[index + 1] = np.minimum(*pair), np.maximum(*pair)
    return around[skipped], around[7 - skipped]


def quantum(blocks: Array) -> float:
    """The smallest step between two values, such as one count; almost 0 for continuous data."""
    sample = blocks[:, :: 1 + blocks.size // 20_000]
    steps = np.diff(np.unique(sample[np.isfinite(sample)]))
    return float(steps.min()) if steps.size else 0.0
