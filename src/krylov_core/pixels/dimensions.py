"""What the names of an array's dimensions mean, as xarray's and OME-Zarr's have them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..base.arrays import Array, image_array

UNKNOWN = "Q"

_NAMES = {
    "T": ("t", "time", "frame"),
    "C": ("c", "ch", "channel", "channels", "s", "rgb", "rgba", "band"),
    "Z": ("z", "depth"),
    "Y": ("y", "row", "height"),
    "X": ("x", "col", "column", "width"),
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names}
# Blur acts along the last axes. Rows and columns keep their order, which is also the PSF's.
_RANKS = {"T": 0, "C": 1, UNKNOWN: 1, "Z": 2, "Y": 3, "X": 3}


def letters_of(names: Sequence[object]) -> str:
    """The letter that each axis's name stands for, or `UNKNOWN`."""
    letters = [_LETTERS.get(str(name).lower(), UNKNOWN) for name in names]
    return "".join(letter if letters.count(letter) == 1 else UNKNOWN for letter in letters)


@dataclass(frozen=True)
class Arranged:
    """An image with the axes that blur acts along last, and the `reading` arguments that then suit it.

    `order` is None unless axes had to move. `letters` name those besides the channels', if they have names.
    """

    image: Any
    reading: dict[str, Any]
    order: list[int] | None = None
    letters: str = ""

    @classmethod
    def of(
        cls, image: Any, channel_axis: Any = None, mask: Any = None, time_axis: Any = None, **_: Any
    ) -> Self:
        letters = letters_of(getattr(image, "dims", ()))
        if channel_axis is None and "C" in letters and len(letters) > 2:
            channel_axis = letters.index("C")
        reading, axes = {"channel_axis": channel_axis, "mask": mask}, range(len(letters))
        if not {"Y", "X"} <= set(letters) or channel_axis not in (None, *range(-len(axes), len(axes))):
            return cls(image, reading)
        fixed = None if channel_axis is None else axes[int(channel_axis)]
        order = sorted((axis for axis in axes if axis != fixed), key=lambda axis: _RANKS[letters[axis]])
        named = "".join(letters[axis] for axis in order)
        if fixed is not None:
            order.insert(fixed, fixed)
        if order == list(axes):
            return cls(image, reading, None, named)
        if time_axis in range(-len(axes), len(axes)):
            reading["time_axis"] = order.index(axes[time_axis])
        if np.ndim(mask) == len(axes):
            reading["mask"] = np.asarray(mask).transpose(order)
        return cls(image_array(image, "image").transpose(order), reading, order, named)

    def require_depth(self, ndim: int) -> None:
        if "T" in self.letters[-ndim:]:
            raise ValueError(
                "the PSF has 3 dimensions, but the image's third is named as time; give a 2-D PSF, or pass "
                "a plain array to blur across frames"
            )

    def as_given(self, array: Array | None) -> Any:
        """An array of the arranged shape, with its axes as the caller had them."""
        return array if array is None or self.order is None else array.transpose(np.argsort(self.order))
