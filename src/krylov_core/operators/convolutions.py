"""Spatially varying convolution on a periodic grid, by FFT overlap-add over blocks of the scene.

Between neighbouring nodes only four PSFs count, or eight in a volume, however large the grid. So the
scene is cut at the nodes. Where they are too close for that, a block spans several cells, and a few
principal components stand for all of its PSFs.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from ..base import parallel
from ..base.arrays import Array, Shape
from .blur import transfer_function
from .psf_field import PsfField

Box = tuple[slice, ...]
# The most light that the principal PSFs may put in the wrong place, as a share of a point's.
TOLERANCE = 1e-4
# A narrower block costs more in margins and in calls than it saves in PSFs.
_LEAST_SIDE, _LEAST_WIDTHS = 40, 2


@dataclass(frozen=True)
class Block:
    """The part `box` of a scene x spreads as ``Σ psfs[k] ∗ (maps[k] · x[box])``.

    The first PSF sums to 1, and its map is 1. The others sum to 0, so that no light is lost by leaving
    some out. A map has length 1 along an axis on which nothing changes.
    """

    box: tuple[slice, ...]
    psfs: Array
    maps: Array


def spans(field: PsfField, axis: int, size: int, origin: int) -> list[slice]:
    """The blocks along one axis of a scene, whose index `origin` is the image's 0."""
    least, cuts = max(_LEAST_SIDE, _LEAST_WIDTHS * field.shape[axis]), [0]
    for centre in field.centres[axis] if field.grid[axis] > 1 else ():
        if cuts[-1] + least <= (cut := math.ceil(centre) + origin) <= size - least:
            cuts.append(cut)
    return [slice(*ends) for ends in itertools.pairwise([*cuts, size])]


def blocks(field: PsfField, shape: Shape, origin: Shape) -> Iterator[Block]:
    """The blocks that cover a scene of `shape`, in which the image begins at `origin`."""
    along = [spans(field, axis, *ends) for axis, ends in enumerate(zip(shape, origin, strict=True))]
    for box in itertools.product(*along):
        yield _block(field, box, origin)


def _block(field: PsfField, box: tuple[slice, ...], origin: Shape) -> Block:
    places = [np.arange(span.start, span.stop) - first for span, first in zip(box, origin, strict=True)]
    nodes, ramps = zip(*itertools.starmap(field.weights, enumerate(places)), strict=True)
    near = field.psfs[nodes]
    psfs, shares = _principal(near.reshape(-1, field.size))
    maps = shares.reshape(-1, *near.shape[: field.ndim])
    for ramp in ramps:
        maps = np.einsum("kn...,ni->k...i", maps, ramp if len(ramp) > 1 else ramp[:, :1])
    return Block(box, psfs.reshape(-1, *field.shape), maps)


def _principal(rows: Array) -> tuple[Array, Array]:
    """The mean of the `rows` and the fewest principal components; and how much of each every row holds."""
    mean = rows.mean(0)
    left = rows - mean
    shares = np.linalg.svd(left, full_matrices=False)[0].T
    components = [mean]
    for share in shares:
        if np.abs(left).sum(1).max() <= TOLERANCE:
            break
        components.append(np.einsum("n,ni", share, left))
        left -= np.outer(share, components[-1])
    return np.array(components), np.vstack([np.ones(len(rows)), shares[: len(components) - 1]])


class Convolutions:
    """The blur of a scene of `shape`, in which the image begins at `origin`.

    Light that leaves by one edge enters by the other, unless the FFT needs a longer axis anyway.
    """

    def __init__(self, field: PsfField, shape: Shape, origin: Shape, dtype: DTypeLike) -> None:
        self._pieces = [_Piece(block, shape, np.dtype(dtype)) for block in blocks(field, shape, origin)]

    def forward(self, scene: Array) -> Array:
        image, threads = np.zeros_like(scene), parallel.useful_threads(scene.size)
        lights = parallel.spread(lambda piece: piece.spread(scene), self._pieces, threads)
        for piece, light in zip(self._pieces, lights, strict=True):
            for there, here in piece.lit:
                image[there] += light[here]
        return image

    def adjoint(self, image: Array) -> Array:
        scene, threads = np.empty_like(image), parallel.useful_threads(image.size)
        parallel.spread(lambda piece: piece.gather(image, scene), self._pieces, threads)
        return scene


class _Piece:
    """One block, at the start of an FFT grid of its own. `lit` pairs boxes of the scene and of that grid."""

    def __init__(self, block: Block, scene: Shape, dtype: np.dtype) -> None:
        self._box, self._maps = block.box, block.maps[1:].astype(dtype)
        sides = list(zip(block.box, block.psfs.shape[1:], scene, strict=True))
        self._grid = tuple(_fft_length(*side) for side in sides)
        self._inner = tuple(slice(span.stop - span.start) for span in block.box)
        self.lit: list[tuple[Box, ...]] = [
            tuple(zip(*pairs, strict=True)) for pairs in itertools.product(*(_lit(*side) for side in sides))
        ]
        self._transfers = [transfer_function(psf.astype(dtype), self._grid) for psf in block.psfs]

    def spread(self, scene: Array) -> Array:
        workers, weighed = parallel.useful_threads(math.prod(self._grid)), np.zeros(self._grid, scene.dtype)
        weighed[self._inner] = scene[self._box]
        total = fft.rfftn(weighed, workers=workers)
        total *= self._transfers[0]
        for weights, transfer in zip(self._maps, self._transfers[1:], strict=True):
            np.multiply(scene[self._box], weights, out=weighed[self._inner])
            spectrum = fft.rfftn(weighed, workers=workers)
            spectrum *= transfer
            total += spectrum
            del spectrum
        del weighed
        return fft.irfftn(total, self._grid, workers=workers, overwrite_x=True)

    def gather(self, image: Array, scene: Array) -> None:
        workers, light = parallel.useful_threads(math.prod(self._grid)), np.zeros(self._grid, image.dtype)
        for there, here in self.lit:
            light[here] = image[there]
        spectrum = fft.rfftn(light, workers=workers)
        del light
        for index, transfer in enumerate(self._transfers):
            product = transfer.conj()
            product *= spectrum
            term = fft.irfftn(product, self._grid, workers=workers, overwrite_x=True)[self._inner]
            if index:
                term *= self._maps[index - 1]
                scene[self._box] += term
            else:
                scene[self._box] = term
            del product, term


def _fft_length(span: slice, width: int, size: int) -> int:
    return int(fft.next_fast_len(min(span.stop - span.start + width - 1, size), real=True))


def _lit(span: slice, width: int, size: int) -> list[tuple[slice, slice]]:
    """Along one axis, where a block's light falls in the scene, and where it lies in the block's grid."""
    if span == slice(0, size):
        return [(span, span)]
    length, before, after = span.stop - span.start, width // 2, (width - 1) // 2
    # Cuts are further from the edges than a PSF reaches, so each of these three is in one piece.
    first, last = (span.start - before) % size, span.stop % size
    pairs = [(span, slice(length)), (slice(last, last + after), slice(length, length + after))]
    if last:
        pairs = [(slice(span.start, last + after), slice(length + after))]
    return [*pairs, (slice(first, first + before), slice(-before, None))] if before else pairs


def values_per_pixel(field: PsfField, image_shape: Shape) -> float:
    """At most how many numbers `Convolutions` holds, in transfer functions and maps, for each unknown."""
    along, pixels = [], 1
    for axis, (length, width) in enumerate(zip(image_shape, field.shape, strict=True)):
        sides, size, first = [], length + width - 1, (width - 1) // 2
        pixels *= size
        for span in spans(field, axis, size, first):
            nodes = len(field.weights(axis, np.array([span.start, span.stop - 1]) - first)[1])
            sides.append((nodes, _fft_length(span, width, size), (span.stop - span.start) ** (nodes > 1)))
        along.append(sides)
    total = 0
    for block in itertools.product(*along):
        nodes, transfer, weights = map(math.prod, zip(*block, strict=True))
        total += min(nodes, field.size) * (transfer + weights) - weights
    return total / pixels
