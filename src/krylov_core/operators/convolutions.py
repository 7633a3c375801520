"""Spatially varying convolution on a periodic grid, by FFT overlap-add over the field's blocks."""

import itertools
import math

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from ..base import parallel
from ..base.arrays import Array, Shape
from .blocks import Block, blocks, spans
from .blur import transfer_function
from .psf_field import PsfField

Box = tuple[slice, ...]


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
