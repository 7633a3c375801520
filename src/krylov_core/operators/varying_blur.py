"""The operator of a field of PSFs."""

import numpy as np

from ..base.arrays import Array, Shape
from .blur import Blur
from .convolutions import Convolutions
from .psf_field import Psf, PsfField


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
        self._convolutions: dict[np.dtype, Convolutions] = {}

    @property
    def sharpest(self) -> Array:
        return self.field.sharpest

    def within(self, window: tuple[slice, ...]) -> Blur:
        spans = [slice(*span.indices(size)) for span, size in zip(window, self.range_shape, strict=True)]
        return VaryingBlur(self.field.part(spans), tuple(span.stop - span.start for span in spans), "unknown")

    def _convolve(self, array: Array, adjoint: bool) -> Array:
        if array.dtype not in self._convolutions:
            origin = tuple(part.start for part in self.frame)
            self._convolutions[array.dtype] = Convolutions(self.field, array.shape, origin, array.dtype)
        convolutions = self._convolutions[array.dtype]
        return convolutions.adjoint(array) if adjoint else convolutions.forward(array)


def blur_of(psf: Psf, shape: Shape, boundary: str) -> Blur:
    """The operator of one PSF, or of a field."""
    return VaryingBlur(psf, shape, boundary) if isinstance(psf, PsfField) else Blur(psf, shape, boundary)
