"""A plane as overlapping regions, each small enough for one PSF to stand for it.

Regions are placed by the field's nodes, and so lie in the same places in a tile as in the whole image.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from ..base import parallel
from ..base.arrays import Array, Shape
from ..base.checkpoint import checkpoint
from ..operators.blur import transfer_function
from ..operators.psf_field import PsfField

# The space between two nodes is cut into at most this many parts, each at least this wide.
# benchmarks/varying.py scans them.
_MOST_PARTS, _LEAST_SIDE = 5, 24
# A damped inverse reaches further than its PSF.
_LEAST_MARGIN = 16


class Regions:
    """The regions of a plane of `shape`, in which the image begins at `origin`."""

    def __init__(self, field: PsfField, shape: Shape, origin: Shape) -> None:
        self._shape = shape
        self._margins = [max(width, _LEAST_MARGIN) for width in field.shape]
        self._field = field
        self._places = [
            _middles(centres, -first, size - 1 - first)
            for centres, size, first in zip(field.centres, shape, origin, strict=True)
        ]
        self._middles = [places + first for places, first in zip(self._places, origin, strict=True)]

    def psfs(self) -> Iterator[Array]:
        """The PSF at each region's middle, row by row."""
        (rows, down), (columns, across) = itertools.starmap(self._field.weights, enumerate(self._places))
        nodes = self._field.psfs[rows, columns]
        for row in down.T:
            line = _blend(row, nodes)
            yield from (_blend(column, line) for column in across.T)

    def labels(self) -> Array:
        """For each pixel, the index of the nearest region."""
        down, across = (
            np.searchsorted((middles[1:] + middles[:-1]) / 2 + 1e-6, np.arange(size)).astype(np.int32)
            for middles, size in zip(self._middles, self._shape, strict=True)
        )
        return np.add.outer(down * len(self._middles[1]), across)

    def inverse(self, z: Array, ratio: float) -> Array:
        """The blend of each region's u that minimizes ``ratio ‖Cu − z‖² + ‖u‖²``. z may have colours."""
        rows, columns = (_tents(*axis) for axis in zip(self._middles, self._shape, strict=True))
        u = np.zeros_like(z)

        def inverted(job: tuple[Array, tuple[slice, slice]]) -> Array:
            psf, box = job
            sides = list(zip(box, self._margins, strict=True))
            seen = [slice(max(span.start - margin, 0), span.stop + margin) for span, margin in sides]
            grid = tuple(
                fft.next_fast_len(span.stop - span.start + 2 * margin, real=True) for span, margin in sides
            )
            transfer = transfer_function(psf.astype(z.dtype), grid)
            spectrum = fft.rfft2(z[..., seen[0], seen[1]], grid)
            spectrum *= transfer.conj() / (np.square(np.abs(transfer)) + 1 / float(ratio))
            inner = [
                slice(span.start - wide.start, span.stop - wide.start)
                for span, wide in zip(box, seen, strict=True)
            ]
            return fft.irfft2(spectrum, grid, overwrite_x=True)[..., *inner]

        psfs = self.psfs()
        for down, row_weights in rows:
            jobs = [(next(psfs), (down, across)) for across, _ in columns]
            parts = parallel.spread(inverted, jobs, parallel.useful_threads(z.size))
            for part, (across, column_weights) in zip(parts, columns, strict=True):
                u[..., down, across] += part * np.outer(
                    row_weights.astype(z.dtype), column_weights.astype(z.dtype)
                )
            checkpoint()
        return u


def _blend(weights: Array, items: Array) -> Array:
    return np.asarray(sum(weights[index] * items[index] for index in np.flatnonzero(weights)))


def _middles(centres: Array, first: int, last: int) -> Array:
    """The nodes, and places between those that are far apart, as far as they count from `first` to `last`."""
    between = [
        np.linspace(a, b, int(np.clip((b - a + 1e-6) // _LEAST_SIDE, 1, _MOST_PARTS)), endpoint=False)
        for a, b in itertools.pairwise(centres)
    ]
    places = np.concatenate([*between, centres[-1:]])
    return places[max(np.searchsorted(places, first, "right") - 1, 0) : np.searchsorted(places, last) + 1]


def _tents(middles: Array, size: int) -> list[tuple[slice, Array]]:
    """Along one axis, each region's extent and its weights there, which fall to 0 at its neighbours."""
    tents = []
    for index in range(len(middles)):
        start = max(math.ceil(middles[index - 1]), 0) if index else 0
        stop = min(math.ceil(middles[index + 1]), size) if index + 1 < len(middles) else size
        weights = np.interp(np.arange(start, stop), middles, np.arange(len(middles)) == index)
        tents.append((slice(start, stop), weights))
    return tents
