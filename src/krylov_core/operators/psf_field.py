"""PSFs at the nodes of a grid, and the rule that gives every point its own."""

import copy
import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, Shape, real_array
from ..base.lazy import lazy_property
from .blur import normalised_psf
from .envelope import Envelope

# Nodes are often put on the image's edge or a little past it: by this share of its size, or these pixels.
_OVERHANG, _SLACK = 0.1, 8


class PsfField:
    """A PSF that changes with place. Make one with `varying`.

    Attributes
    ----------
    psfs
        The grid's axes, then the PSF's. Each PSF sums to 1.
    centres
        For each axis of the image, where the nodes lie.
    image_shape
        The image that the field was made for, with None for any size; or None if that is not known.
    shape, ndim, size, grid
        The first three are those of one PSF; `grid` is the number of nodes along each axis.
    mean, sharpest, envelope
        Two PSFs that stand for the field, and bounds on its OTFs. A `part` keeps the whole's.
    """

    def __init__(
        self, psfs: ArrayLike, centres: Sequence[ArrayLike], image_shape: Sequence[int | None] | None = None
    ) -> None:
        self.centres = _checked_centres(centres)
        self.psfs = _checked_psfs(psfs, tuple(map(len, self.centres)))
        self.image_shape = _checked_image_shape(image_shape, self.ndim)
        each = self.psfs.reshape(-1, *self.shape)
        self.mean: Array = each.mean(0)
        self.sharpest: Array = max(each, key=lambda psf: float(np.square(psf).sum())).copy()

    @property
    def ndim(self) -> int:
        return len(self.centres)

    @property
    def grid(self) -> Shape:
        return self.psfs.shape[: self.ndim]

    @property
    def shape(self) -> Shape:
        return self.psfs.shape[self.ndim :]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @lazy_property
    def envelope(self) -> Envelope:
        return Envelope(self.psfs.reshape(-1, *self.shape))

    def __repr__(self) -> str:
        return f"<PsfField: {_by(self.grid)} PSFs of {_by(self.shape)} pixels>"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, PsfField)
            and self.image_shape == other.image_shape
            and all(map(np.array_equal, (self.psfs, *self.centres), (other.psfs, *other.centres)))
        )

    def __array__(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("this needs one PSF, not a field of them; take the one at a place with field.at(...)")

    def at(self, *position: float) -> Array:
        """The PSF of the point at `position`, in pixels."""
        if len(position) != self.ndim:
            raise ValueError(f"give {self.ndim} coordinates, one for each axis, not {len(position)}")
        psf = self.psfs
        for axis, place in enumerate(position):
            nodes, weights = self.weights(axis, np.array([place]))
            psf = np.einsum("n,n...", weights[:, 0], psf[nodes])
        return psf

    def weights(self, axis: int, places: Array) -> tuple[slice, Array]:
        """The nodes that count at some rising `places` along an axis, and a row of weights for each."""
        nodes = self._around(axis, places[0], places[-1])
        centres = self.centres[axis][nodes]
        return nodes, np.array([np.interp(places, centres, row) for row in np.eye(len(centres))])

    def part(self, window: Sequence[slice]) -> "PsfField":
        """The field of ``image[window]``, with only the nodes whose light reaches it.

        `window` has a slice for each of the PSF's axes, with no step and no negative index.
        """
        if len(window) != self.ndim or not all(map(_is_plain, window)):
            raise ValueError(
                f"window must be {self.ndim} slices, with no step and no negative index, not {window!r}"
            )
        nodes, centres, sizes = [], [], []
        for axis, (span, whole) in enumerate(
            zip(window, self.image_shape or (None,) * self.ndim, strict=True)
        ):
            start = span.start or 0
            stop = min((end for end in (span.stop, whole) if end is not None), default=math.inf)
            if stop <= start:
                raise ValueError(f"the window {window!r} holds nothing of the image that the field is for")
            reach = self.shape[axis] // 2
            nodes.append(self._around(axis, start - reach, stop - 1 + reach))
            centres.append(_frozen(self.centres[axis][nodes[-1]] - start))
            sizes.append(None if stop == math.inf else int(stop - start))
        part = copy.copy(self)
        part.psfs, part.centres = _frozen(self.psfs[tuple(nodes)].copy()), tuple(centres)
        part.image_shape, part.envelope = tuple(sizes), self.envelope
        return part

    def require_fit(self, shape: Shape) -> None:
        """Refuse an image, of that `shape` along the PSF's axes, for which the field cannot be meant."""
        remedy = "make a field for this image, or for a crop take field.part(window)"
        if len(shape) != self.ndim:
            raise ValueError(f"shape {shape} must have as many axes as the PSFs, of shape {self.shape}")
        if self.image_shape is not None:
            if any(own not in (None, size) for own, size in zip(self.image_shape, shape, strict=True)):
                raise ValueError(
                    f"the field of PSFs was made for an image of size {_by(self.image_shape)}, and this one "
                    f"is {_by(shape)}; {remedy}"
                )
            return
        sides = [
            (centres, size) for centres, size in zip(self.centres, shape, strict=True) if len(centres) > 1
        ]
        if any(centres[-1] > size + max(_OVERHANG * size, _SLACK) for centres, size in sides):
            fault = "reach outside"
        elif sides and all(_covers_half(centres, size) for centres, size in sides):
            fault = "lie in one corner of"
        else:
            return
        ranges = ", ".join(f"{centres[0]:g} to {centres[-1]:g}" for centres in self.centres)
        raise ValueError(
            f"the field of PSFs was made for another image size: its centres ({ranges}) {fault} this image "
            f"of shape {_by(shape)}; {remedy}, or if they are meant so give its image_shape"
        )

    def _around(self, axis: int, first: float, last: float) -> slice:
        centres = self.centres[axis]
        start, stop = np.searchsorted(centres, first, "right") - 1, np.searchsorted(centres, last) + 1
        return slice(max(int(start), 0), min(int(stop), len(centres)))


Psf = Array | PsfField


def varying(
    psfs: ArrayLike, centres: Sequence[ArrayLike], image_shape: Sequence[int | None] | None = None
) -> PsfField:
    """A PSF that changes across the image or with depth, which `restore` takes in place of an array.

    Each point of the scene spreads by the multilinear interpolation of the nodes around it, and
    beyond the outer nodes by the nearest.

    Parameters
    ----------
    psfs
        The grid's axes, then the PSF's: 4 axes for an image and 6 for a volume. Each is scaled to sum 1.
    centres
        For each axis of the image, the nodes' positions in pixels, rising. An axis along which
        nothing changes has one node.
    image_shape
        The image that the field is for, so that any other is refused; None along an axis allows any size.
        Without it, an image is refused if it ends well before the last node, or is twice the grid's size.

    Examples
    --------
    >>> import krylov_core as kc
    >>> kc.psf.varying([[kc.psf.gaussian(s, size=15) for s in (1, 1.5, 2)]], [[0], [0, 100, 199]])
    <PsfField: 1 x 3 PSFs of 15 x 15 pixels>
    """
    return PsfField(psfs, centres, image_shape)


def unit_psf(psf: ArrayLike) -> Array:
    """As `normalised_psf`, but a PSF that sums to 1 keeps its last bits, so that it repeats its result."""
    scaled, given = normalised_psf(psf), np.array(psf, float)
    return given if abs(given.sum() - 1) < 1e-12 else scaled


def _checked_centres(centres: Any) -> tuple[Array, ...]:
    lists = list(centres) if np.iterable(centres) and not isinstance(centres, str) else []
    if len(lists) not in (2, 3) or not all(map(np.iterable, lists)):
        raise ValueError(
            "centres must hold one list of positions for each of the image's 2 or 3 axes, such as "
            "[[0, 255, 511], [0, 511]]"
        )
    checked = []
    for axis, given in enumerate(lists):
        places = real_array(given, f"centres[{axis}]").astype(float)
        if places.ndim != 1 or not np.isfinite(places).all():
            raise ValueError(f"centres[{axis}] must be a flat list of finite positions, in pixels")
        if (wrong := np.flatnonzero(np.diff(places) <= 0)).size:
            raise ValueError(
                f"the centres along axis {axis} are out of order: {places[wrong[0] + 1]:g} follows "
                f"{places[wrong[0]]:g}; they must be strictly increasing, with the PSFs in the same order"
            )
        checked.append(_frozen(places))
    return tuple(checked)


def _checked_psfs(psfs: ArrayLike, grid: Shape) -> Array:
    try:
        given = np.asarray(psfs)
    except ValueError as error:
        raise ValueError("the PSFs of a field must all have one shape; pad the smaller with zeros") from error
    given = real_array(given, "psfs")
    if given.ndim != 2 * len(grid) or given.shape[: len(grid)] != grid:
        raise ValueError(
            f"psfs has shape {given.shape}, which does not match the centres: they make a grid of "
            f"{_by(grid)}, so it must have these {len(grid)} axes first and then the PSF's {len(grid)}"
        )
    checked = np.empty(given.shape)
    for node in np.ndindex(grid):
        try:
            checked[node] = unit_psf(given[node])
        except ValueError as error:
            raise ValueError(f"at node {node} of the field, {error}") from None
    return _frozen(checked)


def _checked_image_shape(shape: Any, ndim: int) -> tuple[int | None, ...] | None:
    if shape is None:
        return None
    if np.shape(shape) != (ndim,) or not all(
        n is None or (isinstance(n, Integral) and int(n) > 0) for n in shape
    ):
        raise ValueError(f"image_shape must be {ndim} sizes in pixels, one for each axis, not {shape!r}")
    return tuple(None if size is None else int(size) for size in shape)


def _covers_half(centres: Array, size: int) -> bool:
    """Whether the nodes are laid out from edge to edge of an image that is at most half this size."""
    from_the_edge = centres[0] <= (centres[1] - centres[0]) / 2
    return bool(from_the_edge and centres[0] + centres[-1] <= size / 2 and size > 4 * _SLACK)


def _is_plain(span: Any) -> bool:
    return isinstance(span, slice) and span.step in (None, 1) and min(span.start or 0, span.stop or 0) >= 0


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


def _by(sizes: Sequence[int | None]) -> str:
    return " x ".join("any" if size is None else str(size) for size in sizes)
