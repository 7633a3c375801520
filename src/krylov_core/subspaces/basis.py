"""A growing stack of long vectors: the columns of a tall matrix V."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..base import parallel
from ..base.arrays import Array, Shape, norm
from ..base.checkpoint import checkpoint
from ..kernels.buffers import aligned_empty, aligned_zeros
from . import kernels

# Entries that one thread takes at a time. It is fixed, so that sums do not depend on the threads.
SHARE = 65_536
# Reading this many entries of V takes as long as the work on one pixel that `useful_threads` assumes.
_ENTRIES_A_PIXEL = 40


class Basis:
    """Up to `capacity` arrays of `shape`, allocated at once. Coefficients are in double precision.

    Passes over V are limited by memory traffic. A `compact` V halves it by rounding each vector to
    16-bit multiples of its own unit, and offers no weighted Gram matrices.
    """

    def __init__(self, shape: Shape, dtype: DTypeLike, capacity: int, compact: bool = False) -> None:
        self.shape, self.capacity, self.compact = tuple(shape), capacity, compact
        self.dtype: np.dtype = np.dtype(dtype)
        self._length = math.prod(shape)
        self._count = 0
        self.units = np.ones(capacity)
        # An odd multiple of 32 between vectors keeps them aligned, and out of each other's cache sets.
        stride = 32 * (-(-self._length // 32) | 1)
        self.vectors = (
            aligned_empty((capacity, stride), np.int16)
            if compact
            else aligned_zeros((capacity, stride), dtype)
        )

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> Array:
        """One vector, which must not be written to."""
        index = range(self._count)[index]
        stored = self.vectors[index, : self._length].reshape(self.shape)
        return np.multiply(stored, self.units[index], dtype=self.dtype) if self.compact else stored

    @property
    def full(self) -> bool:
        return self._count == self.capacity

    def truncate(self, count: int) -> None:
        """Keep the first `count` vectors."""
        self._count = min(self._count, count)

    def resize(self, count: int) -> None:
        """Count in the vectors that a kernel has written to `vectors` and `units`."""
        self._count = count

    def append(self, vector: Array, scale: float = 1.0) -> Array:
        """Add ``scale * vector`` as it is, and return what was stored, which must not be written to."""
        stored = row = self.vectors[self._count, : self._length]
        if self.compact:
            stored = np.empty(self._length, self.dtype)
            self.units[self._count] = kernels.round_into(self._flat(vector), row, scale, stored)
        else:
            np.multiply(vector.reshape(-1), scale, out=row)
        self._count += 1
        return stored.reshape(self.shape)

    def extend(self, vector: Array, reference: float = 0.0) -> Array:
        """Add the unit vector along the part of `vector` that is orthogonal to an orthonormal V.

        Returns the coefficients h with ``vector = V h``, one more than V had. The last is zero, and
        nothing is added, if that part is mere rounding error: of `vector`, or of one of norm `reference`.
        """
        rest = np.asarray(vector, self.dtype)
        coefficients = np.zeros(self._count + 1)
        size = norm(rest)
        floor = 8 * np.finfo(self.dtype).eps * max(size, reference)
        # A second pass is needed only after cancellation, and two are enough.
        for _ in range(2 if self._count else 0):
            along = self.project(rest)
            rest = self.combine(-along, rest)
            coefficients[:-1] += along
            before, size = size, norm(rest)
            if size > 0.5 * before:
                break
        if size > max(floor, np.finfo(self.dtype).tiny) and self._count < self._length:
            self.append(rest, 1 / size)
            coefficients[-1] = size
        return coefficients

    def combine(self, y: Array, origin: Array | None = None) -> Array:
        """V y, or ``origin + V y``, as a new array. A short y uses the first vectors."""
        if len(y) > self._count:
            raise ValueError(f"{len(y)} coefficients for {self._count} vectors")
        start = np.zeros(self._length, self.dtype) if origin is None else self._flat(origin)
        x = np.empty(self._length, self.dtype)
        self._summed(
            kernels.accumulate, 0, self._length, np.ascontiguousarray(y, float), self.units, start, x
        )
        return x.reshape(self.shape)

    def project(self, x: Array) -> Array:
        """Vᵀ x."""
        return self._summed(kernels.project, 0, self._length, self.units[: self._count], self._flat(x))

    def project_pair(self, x: Array, other: Array) -> Array:
        """Vᵀ x and Vᵀ `other` in one pass, as rows."""
        pair = self._flat(x), self._flat(other)
        return self._summed(kernels.project_pair, 0, self._length, self.units[: self._count], *pair)

    def gram(self, weights: Array) -> Array:
        """Vᵀ diag(weights) V."""
        return self.banded_gram(self._flat(weights)[None], np.zeros(1, np.int64), 0)

    def banded_gram(self, diagonals: Array, offsets: Array, top: int) -> Array:
        """What the rows from `top` on add to VᵀSV, for a symmetric, banded S.

        ``diagonals[d, i]`` is ``S[top + i, top + i + offsets[d]]``.
        """
        assert not self.compact
        stop = top + diagonals.shape[1]
        lower = np.tril(self._summed(kernels.gram, top, stop, self._count, diagonals, offsets, top))
        return lower + np.tril(lower, -1).T

    def _flat(self, x: Array) -> Array:
        flat = np.asarray(x, self.dtype).ravel()
        if flat.size != self._length:
            raise ValueError(f"{flat.size} entries for vectors of {self._length}")
        return flat if flat.flags.writeable else flat.copy()

    def _summed(self, kernel: Callable[..., Any], start: int, stop: int, *arguments: object) -> Array:
        """Run a kernel over the entries `start` to `stop`, in shares, and add up what it returns."""
        checkpoint()
        if stop - start <= SHARE:
            return kernel(self.vectors, *arguments, start, stop)

        def one_share(left: int) -> Array:
            checkpoint()
            return kernel(self.vectors, *arguments, left, min(left + SHARE, stop))

        threads = parallel.useful_threads((stop - start) * self._count // _ENTRIES_A_PIXEL)
        parts = parallel.spread(one_share, range(start, stop, SHARE), threads)
        return parts[0] if parts[0] is None else sum(parts[1:], parts[0])
