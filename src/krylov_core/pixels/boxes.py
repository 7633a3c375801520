"""Boxes that a program drew into a picture: a scale bar, a label, a tile that a mosaic lacks.

Light never leaves an exact rectangle of the darkest or the brightest value amid noise.
"""

import numpy as np

from ..base.arrays import Array, Mask

_THINNEST, _SHORTEST = 3, 12
# A side's step is this many times what the picture changes between the next two lines.
_STEP = 2.5


def drawn_boxes(data: Array, valid: Mask | None = None) -> Mask | None:
    """The boxes in any plane, with whatever is written in them."""
    planes, found = data.reshape(-1, *data.shape[-2:]), None
    for fill in {data.min(), data.max()}:
        filled = (data == fill if valid is None else (data == fill) & valid).reshape(planes.shape)
        for index in np.flatnonzero(_may_hold_box(filled)):
            for box in _outlined(filled[index]):
                if _stands_out(planes[index], box, float(fill)):
                    found = np.zeros(planes.shape, bool) if found is None else found
                    found[index][box] = True
    return None if found is None else found.reshape(data.shape)


def _may_hold_box(filled: Mask) -> Mask:
    """For each plane, whether it has as many solid squares as the smallest box."""
    if not filled.any() or min(filled.shape[1:]) < _THINNEST:
        return np.zeros(len(filled), bool)
    solid = filled[:, :-2] & filled[:, 1:-1] & filled[:, 2:]
    solid = solid[..., :-2] & solid[..., 1:-1] & solid[..., 2:]
    return np.array([np.count_nonzero(plane) > _SHORTEST - _THINNEST for plane in solid])


def _outlined(filled: Mask) -> list[tuple[slice, slice]]:
    """The bounding boxes of the regions that fill the whole outline of theirs."""
    from scipy import ndimage

    regions = ndimage.label(filled)[0]
    large = np.bincount(regions.ravel()) >= _THINNEST * _SHORTEST
    large[0] = False
    boxes = ndimage.find_objects((np.cumsum(large, dtype=regions.dtype) * large)[regions])
    return [
        box
        for box in boxes
        if min((part := filled[box]).shape) >= _THINNEST
        and max(part.shape) >= _SHORTEST
        and part[[0, -1]].all()
        and part[:, [0, -1]].all()
    ]


def _stands_out(plane: Array, box: tuple[slice, slice], fill: float) -> bool:
    """Whether the picture around the box is noisy, and mostly meets it in a step."""
    rows, columns = box
    outwards = (
        plane[: rows.start, columns][::-1],
        plane[rows.stop :, columns],
        plane[rows, : columns.start].T[::-1],
        plane[rows, columns.stop :].T,
    )
    sides = [side[:3] for side in outwards if len(side) >= 3]
    if not sides:
        return False
    one, two, three = np.concatenate(sides, 1, dtype=float)
    change = np.maximum(np.abs(two - one), np.abs(three - two))
    return bool(np.mean(np.abs(one - fill) > _STEP * change) > 0.5 and np.mean(change > 0) > 0.25)
