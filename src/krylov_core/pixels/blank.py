"""Blank regions: drawn boxes, and the margins that registration, rotation and stitching leave.

A background that is really black fades into the picture, because it came through the same blur. A
margin that a program filled in ends in a step.
"""

import numpy as np

from ..base.arrays import Array, Mask
from .boxes import drawn_boxes

# This many equal pixels in a row do not come about by noise.
_RUN = 12
# Under a blur, the picture changes no more over the two pixels beside a black region than over the next two.
_STEP = 2.5
_FEWEST_CROSSINGS = 8


def blank_regions(data: Array, valid: Mask | None = None) -> Mask | None:
    """The pixels that a program filled in, or None."""
    margins, boxes = _margins(data, valid), drawn_boxes(data, valid)
    return boxes if margins is None else margins if boxes is None else margins | boxes


def _margins(data: Array, valid: Mask | None) -> Mask | None:
    """The constant regions that touch the frame and end in a step, with the rim blended into them."""
    fill = _fill_value(data, valid)
    if fill is None:
        return None
    from scipy import ndimage

    filled = data == fill if valid is None else (data == fill) & valid
    regions, count = ndimage.label(filled)
    at_frame = np.zeros(count + 1, bool)
    for face, labels in zip(_faces(filled), _faces(regions), strict=True):
        at_frame[labels[_runs(face)]] = True
    regions[~at_frame[regions]] = 0
    crossings = [_crossings(data, regions, axis, way) for axis in range(data.ndim) for way in (1, -1)]
    labels, steep, blended = map(np.concatenate, zip(*crossings, strict=True))
    total = np.bincount(labels, minlength=count + 1)
    is_blank = (2 * np.bincount(labels, steep, count + 1) > total) & (total >= _FEWEST_CROSSINGS)
    if not is_blank.any():
        return None
    blank = is_blank[regions]
    return _with_rim(blank) if blended[is_blank[labels]].mean() > 0.25 else blank


def _with_rim(blank: Mask) -> Mask:
    """A wedge's rim runs on along the frame, as far as its outermost line outruns the next."""
    from scipy import ndimage

    wider = ndimage.binary_dilation(blank, np.ones((3,) * blank.ndim, bool))
    for axis in (-2, -1):
        for inward in (np.s_[:], np.s_[::-1]):
            lines = np.moveaxis(blank, axis, 0)[inward]
            reach = np.count_nonzero(lines[0] & ~lines[:2][-1], -1).max() + 1
            np.moveaxis(wider, axis, 0)[inward][0] |= ndimage.maximum_filter1d(lines[0], 2 * reach + 1)
    return wider


def _faces(array: Array) -> list[Array]:
    """The outermost lines of a plane, or planes of a volume."""
    return [np.moveaxis(array, axis, 0)[end] for axis in range(array.ndim) for end in (0, -1)]


def _runs(flags: Mask) -> Mask:
    """Where `_RUN` true flags in a row begin."""
    starts = np.zeros(flags.shape, bool)
    if flags.shape[-1] >= _RUN:
        sums = np.cumsum(np.insert(flags, 0, False, -1), -1)
        starts[..., : 1 - _RUN] = sums[..., _RUN:] - sums[..., :-_RUN] == _RUN
    return starts


def _fill_value(data: Array, valid: Mask | None) -> float | None:
    """The value that most often runs along the frame."""
    faces = _faces(data)
    if valid is not None:
        faces = [np.where(known, face, np.nan) for face, known in zip(faces, _faces(valid), strict=True)]
    running = np.concatenate([face[..., 1:][_runs(face[..., 1:] == face[..., :-1])] for face in faces])
    values, counts = np.unique(running, return_counts=True)
    return values[counts.argmax()] if values.size else None


def _crossings(data: Array, regions: Array, axis: int, way: int) -> tuple[Array, Mask, Mask]:
    """For each exit from a region along `axis`: its label, whether it is a step, and a blended one."""
    data, regions = (np.moveaxis(array, axis, 0)[::way] for array in (data, regions))
    last = max(len(data) - 4, 0)
    first, *others = np.nonzero((regions[:last] > 0) & (regions[1 : last + 1] == 0))
    fill, one, two, three, four = (data[(first + step, *others)].astype(float) for step in range(5))
    rise = np.abs(two - fill)
    steep = rise > _STEP * np.maximum(np.abs(four - two), np.abs(three - two))
    return regions[(first, *others)], steep, np.abs(two - one) > 0.2 * rise
