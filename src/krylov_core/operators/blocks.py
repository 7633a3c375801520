"""A field as a few convolutions in each block of the scene.

Between neighbouring nodes only four PSFs count, or eight in a volume, however large the grid. So the
scene is cut at the nodes. Where they are too close for that, a block spans several cells, and a few
principal PSFs stand for all of its nodes.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, Shape
from .psf_field import PsfField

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
