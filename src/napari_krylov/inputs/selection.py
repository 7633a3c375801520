"""The part of a layer that a job works on, and how its axes map to the engine's."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from krylov_core.host import Array, Shape

from .recording import axis_letters, proportions

Scope = Literal["plane", "planes", "volume"]
Region = tuple[range, ...]


def full_resolution(layer: Image) -> Any:
    """The layer's array, not loaded. Converting multiscale data itself gives the coarsest level."""
    return layer.data[0] if layer.multiscale else layer.data


def axis_order(viewer: ViewerModel, layer: Layer) -> list[int]:
    """The layer's axes in the viewer's order, which ends with those on screen."""
    missing = viewer.dims.ndim - layer.ndim
    return [axis - missing for axis in viewer.dims.order if axis >= missing]


def depth_axes(viewer: ViewerModel, layer: Image) -> list[int]:
    """The axes that can make a volume of the plane on screen, the likeliest first."""
    shape = full_resolution(layer).shape
    axes = [axis for axis in reversed(axis_order(viewer, layer)[:-2]) if shape[axis] > 1]
    letters = axis_letters(layer)
    return sorted(axes, key=lambda axis: (letters[axis] != "Z", letters[axis] in "CS", letters[axis] == "T"))


def to_pixels(viewer: ViewerModel, layer: Layer, point: Sequence[float], units: Any = None) -> Array:
    """A point in `units`, by default the viewer's, as an index of the layer, whose units may differ."""
    own = list(point[-layer.ndim :])
    units = units or viewer.dims.units
    if units is not None and tuple(units[-layer.ndim :]) != tuple(layer.units):
        pairs = zip(own, units[-layer.ndim :], layer.units, strict=True)
        own = [(at * world).m_as(unit) if world.is_compatible_with(unit) else at for at, world, unit in pairs]
    return np.asarray(layer.world_to_data(own))


def position(viewer: ViewerModel, layer: Image) -> list[int]:
    """The pixel of the layer that is nearest to where the sliders stand."""
    indices = np.rint(to_pixels(viewer, layer, viewer.dims.point)).astype(int)
    return np.clip(indices, 0, np.subtract(full_resolution(layer).shape[: layer.ndim], 1)).tolist()


@dataclass(frozen=True)
class Selection:
    """A box in a layer's data. It holds no layer, so a worker can use it.

    `region` has a range for each of the layer's axes, colour aside. The blur acts along `spatial`.
    """

    data: Any
    region: Region
    spatial: tuple[int, ...]
    rgb: bool
    channel: int | None
    spacing: tuple[float, ...] | None
    # Which channel this is, once the box has been narrowed to one.
    channel_index: int | None = None

    @classmethod
    def of(cls, viewer: ViewerModel, layer: Image, scope: Scope, depth: int | None = None) -> Self:
        """The plane on screen, every such plane, or every volume that they form with the axis `depth`."""
        data = full_resolution(layer)
        spatial = axis_order(viewer, layer)[-2:]
        if scope == "volume":
            spatial.append(depth_axes(viewer, layer)[0] if depth is None else depth)
        spatial.sort()
        region = tuple(range(size) for size in data.shape[: layer.ndim])
        channels = [
            axis for axis, letter in enumerate(axis_letters(layer)) if letter in "CS" and axis not in spatial
        ]
        channel = channels[0] if channels and not layer.rgb else None
        sizes = proportions(layer, spatial)
        spacing = sizes if sizes and not np.allclose(sizes, sizes[0], atol=0) else None
        whole = cls(data, region, tuple(spatial), layer.rgb, channel, spacing)
        return whole.at(position(viewer, layer)) if scope == "plane" else whole

    def at(self, point: Sequence[int]) -> Self:
        """The one plane or volume through `point`."""
        stack = {axis: range(at, at + 1) for axis, at in enumerate(point) if axis not in self.spatial}
        index = self.channel_index if self.channel is None else point[self.channel]
        return replace(self.cropped(stack), channel=None, channel_index=index)

    def cropped(self, ranges: Mapping[int, range]) -> Self:
        """The same data, with other ranges along some axes."""
        return replace(self, region=tuple(ranges.get(axis, span) for axis, span in enumerate(self.region)))

    def contains(self, other: Self) -> bool:
        """Whether `other` is a part of this box, in the same data and with the same axes."""
        pairs = zip(self.region, other.region, strict=True)
        return (
            self.data is other.data
            and (self.spatial, self.spacing) == (other.spatial, other.spacing)
            and all(mine.start <= its.start and its.stop <= mine.stop for mine, its in pairs)
        )

    @property
    def plane_shape(self) -> Shape:
        return tuple(len(self.region[axis]) for axis in self.spatial)

    @property
    def size(self) -> int:
        return math.prod(self._box_shape)

    @property
    def channels(self) -> dict[str, Any]:
        """The keywords of `restore` that say where the channels of `load` are."""
        if self.rgb:
            return {"channel_axis": -1, "alpha": self.data.shape[-1] == 4}
        axis = None if self.channel is None else self._order.index(self.channel)
        return {"channel_axis": axis, "alpha": False}

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords of `restore` that the layer decides."""
        return self.channels | ({"spacing": list(self.spacing)} if self.spacing else {})

    @property
    def letters(self) -> str:
        """A letter of "tczyx" for each axis of the data, such that the blur acts along (z,) y and x."""
        named = dict(zip(self.spatial, "zyx"[-len(self.spatial) :], strict=True))
        if self.rgb or self.channel is not None:
            named[len(self.region) if self.channel is None else self.channel] = "c"
        others = [axis for axis in reversed(range(len(self.data.shape))) if axis not in named]
        free = [letter for letter in "ztc" if letter not in named.values()]
        if len(others) > len(free):
            raise ValueError("this layer has more axes than time, channel, z, y and x; split it first")
        named |= dict(zip(others, free, strict=False))
        return "".join(named[axis] for axis in sorted(named))

    def load(self) -> Array:
        """The pixels, read-only, with axes in the order stack, spatial, colour."""
        image = np.asarray(self.data[self._index]).transpose(self._transposition)
        if self._looks_like_colour:
            image = image[..., None, :, :]
        image.flags.writeable = False
        return image

    def unload(self, image: Array) -> Array:
        """An array shaped as `load` gives it, with the layer's axes again."""
        ordered = image.reshape([self._box_shape[axis] for axis in self._order])
        return ordered.transpose(np.argsort(self._transposition)).reshape(self._box_shape)

    def expression(self, array: str) -> str:
        """Python for what `load` returns, given Python for the layer's array."""
        if self._box_shape != self.data.shape or len(self._order) < len(self._box_shape):
            parts = (f"{at.start}:{at.stop}" if isinstance(at, slice) else str(at) for at in self._index)
            array += f"[{', '.join(parts)}]"
        if self._transposition != sorted(self._transposition):
            array = f"np.transpose({array}, {self._transposition})"
        return f"np.expand_dims({array}, -3)" if self._looks_like_colour else array

    @property
    def _box_shape(self) -> Shape:
        return (*map(len, self.region), *self.data.shape[len(self.region) :])

    @property
    def _order(self) -> list[int]:
        """The layer's axes as the engine gets them. Stack axes of length 1 are left out."""
        others = (axis for axis in range(len(self.region)) if axis not in self.spatial)
        stack = [axis for axis in others if axis == self.channel or len(self.region[axis]) > 1]
        return [*stack, *self.spatial, *range(len(self.region), len(self.data.shape))]

    @property
    def _index(self) -> tuple[int | slice, ...]:
        spans = enumerate(self.region)
        return tuple(slice(at.start, at.stop) if axis in self._order else at.start for axis, at in spans)

    @property
    def _transposition(self) -> list[int]:
        return [sorted(self._order).index(axis) for axis in self._order]

    @property
    def _looks_like_colour(self) -> bool:
        """Whether the engine would take a narrow stack for RGB, unless an axis of length 1 is put in."""
        is_stack = not self.rgb and len(self._order) > len(self.spatial) == 2
        return is_stack and self.plane_shape[-1] in (3, 4)
