"""Filter a plane, or its colours, in groups of similar patches, on as many threads as are allowed."""

import math
from itertools import pairwise

import numpy as np

from ..base import parallel
from ..base.arrays import Array
from ..base.checkpoint import checkpoint
from ..base.jit import kernel
from .groups import GROUP, REACH, SIDE, filter_groups, match

# A patch that covers an edge pixel looks this far beyond it.
MARGIN = SIDE + REACH

_BAND_ROWS = 80
_BANDS_AT_ONCE = 16
_WINDOW = np.outer(np.kaiser(SIDE, 2), np.kaiser(SIDE, 2))
# The pilot's weight, which counts only where no patch falls.
_FALLBACK = 1e-4


class PatchGroups:
    """Groups of patches that are similar in `guide`. Every array is padded by `MARGIN` on each side.

    A regular grid of reference patches would make a pixel's result depend on where its tile begins.
    They are placed at the local maxima of a scrambling of `key` instead, which moves with the image.
    """

    def __init__(self, guide: Array, key: Array) -> None:
        self._width, top, end = guide.shape[1], REACH + 1, len(guide) - MARGIN
        # An even number of equal bands keeps two threads equally busy.
        count = 2 * math.ceil((end - top) / (2 * _BAND_ROWS))
        self._bands = list(pairwise(top + index * (end - top) // count for index in range(count + 1)))

        def grouped(band: tuple[int, int]) -> Array:
            rows = self._rows(band)
            places = _references(key[rows], band[1] - band[0])
            groups = np.empty((len(places), GROUP), np.int64)
            match(guide[rows], places, groups)
            return groups.astype(np.int32)

        self._groups = []
        for first in range(0, len(self._bands), _BANDS_AT_ONCE):
            self._groups += parallel.spread(grouped, self._bands[first : first + _BANDS_AT_ONCE])
            checkpoint()

    def wiener(
        self,
        noisy: Array,
        pilot: Array,
        variance: Array,
        spectra: Array,
        regions: Array | None,
        overlap: float,
        evident: float,
    ) -> Array:
        """`noisy`, with each coefficient kept as far as the `pilot`'s stands out from the noise.

        The noise has the local `variance` times a spectrum's entry for each of a patch's DCT frequencies.
        If there are several `spectra`, `regions` holds each pixel's index into them.
        """
        real = noisy.dtype
        # Members overlap, so their mean holds more than its share of the noise.
        shares = [overlap] + [1] * (GROUP - 1)
        shape = _WINDOW.astype(real), real.type(evident)
        middle = SIDE // 2 * (self._width + 1)

        def filtered(index: int) -> Array:
            rows, groups = self._rows(self._bands[index]), self._groups[index].astype(np.int64)
            sums = np.zeros((2, *noisy[rows].shape), real)
            labels = 0 if regions is None else regions[rows].take(groups[:, 0] + middle)
            for label in np.unique(labels):
                own = groups if regions is None else groups[labels == label]
                variances = variance[rows].take(own[:, 0] + middle)
                table = np.ascontiguousarray(np.multiply.outer(shares, spectra[label].T), real)
                filter_groups(noisy[rows], pilot[rows], own, variances, table, *shape, *sums)
            return sums

        total, weight = pilot * real.type(_FALLBACK), np.full_like(pilot, _FALLBACK)
        for first in range(0, len(self._bands), _BANDS_AT_ONCE):
            indices = range(first, min(first + _BANDS_AT_ONCE, len(self._bands)))
            for index, sums in zip(indices, parallel.spread(filtered, indices), strict=True):
                rows = self._rows(self._bands[index])
                total[rows] += sums[0]
                weight[rows] += sums[1]
            checkpoint()
        total /= weight
        return total

    @staticmethod
    def _rows(band: tuple[int, int]) -> slice:
        """All that the patches of a band's groups can touch."""
        return slice(band[0] - REACH, band[1] + MARGIN)


def _references(key: Array, count: int) -> Array:
    """The flat offsets of about one pixel in thirteen, in the `count` rows that follow the first `REACH`."""
    mixed = key[1:-1, 1:-1] * 4.1231 + key[:-2, 1:-1] * 2.2361 + key[2:, 1:-1] * 2.6458
    mixed += key[1:-1, :-2] * 3.3166 + key[1:-1, 2:] * 1.7321
    places = np.empty(count * key.shape[1] // 4 + 8, np.int64)
    return places[: _maxima(np.sin(mixed, out=mixed), count, places)]


@kernel
def _maxima(values: Array, count: int, places: Array) -> int:
    """List the local maxima that are clear of rounding. `values` lacks the key's rim. See `plain.maxima`."""
    width, found = values.shape[1] + 2, 0
    clear = np.empty(width - MARGIN - REACH, values.dtype)
    for row in range(REACH, REACH + count):
        a, b, c, d, e = (
            values[row - 3, REACH - 3 :],
            values[row - 2, REACH - 3 :],
            values[row - 1, REACH - 3 :],
            values[row, REACH - 3 :],
            values[row + 1, REACH - 3 :],
        )
        for j in range(clear.size):
            sides = max(max(max(b[j + 1], b[j + 2]), b[j + 3]), max(max(d[j + 1], d[j + 2]), d[j + 3]))
            ends = max(max(max(c[j], c[j + 1]), max(c[j + 3], c[j + 4])), max(a[j + 2], e[j + 2]))
            clear[j] = c[j + 2] - max(sides, ends)
        for j in range(clear.size):
            if clear[j] > 2e-3:
                places[found] = row * width + REACH + j
                found += 1
    return found
