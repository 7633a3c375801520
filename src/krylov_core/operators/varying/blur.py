"""The operator of a field of PSFs."""

import math

import numpy as np
from scipy import fft

from ...base import parallel
from ...base.arrays import Array, Shape
from ..blur import Blur, transfer_function
from .blocks import Block, blocks
from .field import Psf, PsfField


class VaryingBlur(Blur):
    """The blur by a field from `psf.varying`, giving an image of `shape`.

    ``A x = Σ hₙ ∗ (wₙ x)``, where wₙ falls linearly from 1 at node n to 0 at its neighbours, and x has
    the margin that the boundary gives it. It costs a few convolutions, whatever the number of nodes:
    principal PSFs stand for those of each region, to a ten-thousandth of their light. The adjoint is exact.
    `psf` is the field's mean.
    """

    def __init__(self, field: PsfField, shape: Shape, boundary: str = "reflexive") -> None:
        if not isinstance(field, PsfField):
            raise TypeError("field must come from krylov_core.psf.varying; for one PSF use Blur")
        field.require_fit(tuple(shape))
        super().__init__(field.mean, shape, boundary)
        self.field = field
        self._pieces: dict[np.dtype, list[_Piece]] = {}

    def within(self, window: tuple[slice, ...]) -> Blur:
        spans = [slice(*span.indices(size)) for span, size in zip(window, self.range_shape, strict=True)]
        return VaryingBlur(self.field.part(spans), tuple(span.stop - span.start for span in spans), "unknown")

    def _convolve(self, array: Array, adjoint: bool) -> Array:
        if array.dtype not in self._pieces:
            origin = tuple(part.start for part in self.frame)
            self._pieces[array.dtype] = [
                _Piece(block, self.extended_shape, array.dtype)
                for block in blocks(self.field, self.extended_shape, origin)
            ]
        pieces, threads = self._pieces[array.dtype], parallel.useful_threads(array.size)
        out = np.zeros(self.extended_shape, array.dtype)
        results = parallel.spread(
            lambda piece: piece.gathered(array) if adjoint else piece.spread(array), pieces, threads
        )
        for piece, result in zip(pieces, results, strict=True):
            out[piece.box if adjoint else piece.lit] += result
        return out


class _Piece:
    """One block's convolutions. Its light falls on `lit`, and wraps around only into the scene's margin."""

    def __init__(self, block: Block, scene: Shape, dtype: np.dtype) -> None:
        self.box, self._maps = block.box, block.maps.astype(dtype)
        self.lit = tuple(
            slice(max(span.start - width // 2, 0), min(span.stop + (width - 1) // 2, size))
            for span, width, size in zip(block.box, block.psfs.shape[1:], scene, strict=True)
        )
        self._lit_shape = tuple(span.stop - span.start for span in self.lit)
        self._inner = tuple(
            slice(span.start - lit.start, span.stop - lit.start)
            for span, lit in zip(self.box, self.lit, strict=True)
        )
        # At the scene's edge the light that is cut off needs room too, unless the block spans the axis.
        self._grid = tuple(
            fft.next_fast_len(min(span.stop - span.start + width - 1, size), real=True)
            for span, width, size in zip(block.box, block.psfs.shape[1:], scene, strict=True)
        )
        self._transfers = [transfer_function(psf.astype(dtype), self._grid) for psf in block.psfs]

    def spread(self, scene: Array) -> Array:
        workers, weighed = parallel.useful_threads(math.prod(self._grid)), np.zeros(self._grid, scene.dtype)
        total = np.zeros_like(self._transfers[0])
        for weights, transfer in zip(self._maps, self._transfers, strict=True):
            np.multiply(scene[self.box], weights, out=weighed[self._inner])
            total += transfer * fft.rfftn(weighed, workers=workers)
        return fft.irfftn(total, self._grid, workers=workers)[tuple(map(slice, self._lit_shape))]

    def gathered(self, image: Array) -> Array:
        workers = parallel.useful_threads(math.prod(self._grid))
        spectrum = fft.rfftn(image[self.lit], self._grid, workers=workers)
        total = np.zeros_like(image[self.box])
        for weights, transfer in zip(self._maps, self._transfers, strict=True):
            total += (
                weights * fft.irfftn(spectrum * transfer.conj(), self._grid, workers=workers)[self._inner]
            )
        return total


def blur_of(psf: Psf, shape: Shape, boundary: str) -> Blur:
    """The operator of one PSF, or of a field."""
    return VaryingBlur(psf, shape, boundary) if isinstance(psf, PsfField) else Blur(psf, shape, boundary)
