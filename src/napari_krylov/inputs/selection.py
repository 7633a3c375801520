"""The part of an image that a job works on, and how its axes map to the engine's."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from krylov_batch.defaults import names_stains, prior_default
from krylov_batch.io import Metadata
from krylov_core.host import Array, Shape, colours_are_open, unmasked

from .origin import full_resolution
from .recording import axis_letters, encoding, file_metadata, proportions

Scope = Literal["plane", "planes", "volume"]
Region = tuple[range, ...]


def axis_order(viewer: ViewerModel, layer: Layer) -> list[int]:
    """The layer's axes in the viewer's order, which ends with those on screen."""
    missing = viewer.dims.ndim - layer.ndim
    return [axis - missing for axis in viewer.dims.order if axis >= missing]


def channel_axis(viewer: ViewerModel, layer: Image) -> int | None:
    """The axis that is known to hold the layer's channels, unless it is on screen."""
    letters = axis_letters(layer)
    axes = [axis for axis in axis_order(viewer, layer)[:-2] if letters[axis] in "CS"]
    return axes[0] if axes and not layer.rgb else None


def depth_axes(viewer: ViewerModel, layer: Image) -> list[int]:
    """The axes that can make a volume of the plane on screen, the likeliest first."""
    shape = full_resolution(layer).shape
    axes = [axis for axis in reversed(axis_order(viewer, layer)[:-2]) if shape[axis] > 1]
    letters = axis_letters(layer)
    axes = [axis for axis in axes if axis != channel_axis(viewer, layer)]
    return sorted(axes, key=lambda axis: (letters[axis] != "Z", letters[axis] == "T"))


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


def centred(span: range, length: int, full: int) -> range:
    """A range of that length about the same middle, moved or cut to lie between 0 and `full`."""
    start = max(min((span.start + span.stop - length) // 2, full - length), 0)
    return range(start, min(start + length, full))


class _Stacked:
    """Arrays of one shape, seen as one with a further, last axis. It reads only what is asked for."""

    def __init__(self, arrays: tuple[Any, ...]) -> None:
        self._arrays = arrays
        self.shape = (*arrays[0].shape, len(arrays))
        self.ndim, self.dtype = len(self.shape), np.result_type(*(array.dtype for array in arrays))

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        within, which = index[: self.ndim - 1], (*index[self.ndim - 1 :], slice(None))[0]
        if isinstance(which, slice):
            return np.stack([array[within] for array in self._arrays[which]], -1, dtype=self.dtype)
        return np.asarray(self._arrays[which][within], self.dtype)


@dataclass(frozen=True, eq=False)
class Selection:
    """A box in an image's data. It holds no layer, so a worker can use it.

    `arrays` are those of the image's layers. Several are channels, which follow the layers' axes as the
    colours of an `rgb` layer do. `region` has a range for each of a layer's axes, and the blur acts along
    `spatial`.
    """

    arrays: tuple[Any, ...]
    region: Region
    spatial: tuple[int, ...]
    rgb: bool
    channel: int | None
    spacing: tuple[float, ...] | None
    encoding: str | float
    stated: Metadata
    # Which of its image's channels this is, if it is only one of several.
    channel_index: int | None = None
    # Whether a lone axis of planes is to be named as time.
    in_time: bool = False

    @classmethod
    def of(cls, viewer: ViewerModel, layers: Sequence[Image], scope: Scope, depth: int | None = None) -> Self:
        """The plane on screen, every such plane, or every volume that they form with the axis `depth`."""
        layer, arrays = layers[0], tuple(map(full_resolution, layers))
        spatial = axis_order(viewer, layer)[-2:]
        if scope == "volume":
            spatial.append(depth_axes(viewer, layer)[0] if depth is None else depth)
        spatial.sort()
        region = tuple(range(size) for size in arrays[0].shape[: layer.ndim])
        channel = channel_axis(viewer, layer) if len(layers) == 1 else None
        sizes = proportions(layer, spatial)
        spacing = sizes if sizes and not np.allclose(sizes, sizes[0], atol=0) else None
        whole = cls(
            arrays, region, tuple(spatial), layer.rgb, channel, spacing, encoding(layer), file_metadata(layer)
        )
        return whole.at(position(viewer, layer)) if scope == "plane" else whole

    def at(self, point: Sequence[int]) -> Self:
        """The one plane or volume through `point`, in each channel."""
        others = (axis for axis in range(len(point)) if axis not in (*self.spatial, self.channel))
        return self.cropped({axis: range(point[axis], point[axis] + 1) for axis in others})

    def only(self, index: int) -> Self:
        """One of the channels."""
        if self.channel is None:
            return replace(self, arrays=self.arrays[index : index + 1], channel_index=index)
        narrowed = self.cropped({self.channel: range(index, index + 1)})
        return replace(narrowed, channel=None, channel_index=index)

    def cropped(self, ranges: Mapping[int, range]) -> Self:
        """The same data, with other ranges along some axes."""
        return replace(self, region=tuple(ranges.get(axis, span) for axis, span in enumerate(self.region)))

    def resized(self, lengths: Sequence[int]) -> Self:
        """A box about the same middle, with these lengths along the blur's axes if the data allow."""
        pairs = zip(self.spatial, lengths, strict=True)
        return self.cropped({at: centred(self.region[at], size, self.data.shape[at]) for at, size in pairs})

    def contains(self, other: Self) -> bool:
        """Whether `other` is a part of this box, in the same data and with the same axes."""
        pairs = zip(self.region, other.region, strict=True)
        return (
            self.shares_data(other)
            and (self.spatial, self.spacing) == (other.spatial, other.spacing)
            and all(mine.start <= its.start and its.stop <= mine.stop for mine, its in pairs)
        )

    def shares_data(self, other: Self) -> bool:
        """Whether both are boxes in the same channels of the same arrays."""
        same_arrays = list(map(id, self.arrays)) == list(map(id, other.arrays))
        return same_arrays and self.channel_index == other.channel_index

    @property
    def data(self) -> Any:
        """The whole image, not loaded."""
        return _Stacked(self.arrays) if self.split else self.arrays[0]

    @property
    def split(self) -> bool:
        """Whether each channel is a layer."""
        return len(self.arrays) > 1

    @property
    def is_whole(self) -> bool:
        return self._box_shape == tuple(self.data.shape)

    @property
    def plane_shape(self) -> Shape:
        return tuple(len(self.region[axis]) for axis in self.spatial)

    @property
    def size(self) -> int:
        return math.prod(self._box_shape)

    @property
    def channels(self) -> dict[str, Any]:
        """The keywords of `restore` that say where the channels of `load` are."""
        if self.rgb or self.split:
            return {"channel_axis": -1, "alpha": self.rgb and self.data.shape[-1] == 4}
        axis = None if self.channel is None else self._order.index(self.channel)
        return {"channel_axis": axis, "alpha": False}

    @property
    def time_axis(self) -> int | None:
        """The first axis of `load` along which planes or volumes follow each other, if it has one."""
        others = (*self.spatial, self.channel)
        return next(
            (at for at, axis in enumerate(self._order) if axis < len(self.region) and axis not in others),
            None,
        )

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords of `restore` that the layer decides."""
        return self.channels | ({"spacing": list(self.spacing)} if self.spacing else {})

    def with_defaults(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """`settings`, with what the layer suggests where they leave it open."""
        settings = ({} if self.encoding == "linear" else {"encoding": self.encoding}) | dict(settings)
        settings |= prior_default(replace(self.stated, encoding=settings.get("encoding", "linear")), settings)
        # The library judges any three channels on the last axis, but only an RGB layer may be a picture.
        last = self.channels["channel_axis"] in (-1, len(self.region) - 1)
        three = self.data.shape[-1 if self.channel is None else self.channel] - self.channels["alpha"] == 3
        if last and three and colours_are_open(settings) and (not self.rgb or names_stains(self.stated)):
            settings["colours"] = False
        return settings

    @property
    def letters(self) -> str:
        """A letter of "tczyx" for each axis of the data, such that the blur acts along (z,) y and x."""
        named = dict(zip(self.spatial, "zyx"[-len(self.spatial) :], strict=True))
        if self.rgb or self.split or self.channel is not None:
            named[len(self.region) if self.channel is None else self.channel] = "c"
        others = [axis for axis in reversed(range(len(self.data.shape))) if axis not in named]
        free = [
            letter
            for letter in ("tzc" if self.in_time and len(others) == 1 else "ztc")
            if letter not in named.values()
        ]
        if len(others) > len(free):
            raise ValueError("this layer has more axes than time, channel, z, y and x; split it first")
        named |= dict(zip(others, free, strict=False))
        return "".join(named[axis] for axis in sorted(named))

    @property
    def loaded_axes(self) -> str:
        """A letter for each axis of `load`, as image files have them."""
        letters = ["Q"] * (len(self._order) + self._looks_like_colour)
        last = len(letters) - (self.rgb or self.split)
        letters[last - len(self.spatial) : last] = "ZYX"[-len(self.spatial) :]
        if (axis := self.channels["channel_axis"]) is not None:
            letters[axis] = "S" if self.rgb else "C"
        return "".join(letters)

    def load(self) -> Array:
        """The pixels, read-only, with axes in the order stack, spatial, colour."""
        image = unmasked(self.data[self._index]).transpose(self._transposition)
        if self._looks_like_colour:
            image = image[..., None, :, :]
        image.flags.writeable = False
        return image

    def unload(self, image: Array, finer: Sequence[int] = ()) -> Array:
        """An array shaped as `load` gives it, or `finer` along the blur's axes, with the layer's axes."""
        shape = np.multiply(self._box_shape, self.factors(finer))
        ordered = image.reshape([shape[axis] for axis in self._order])
        return ordered.transpose(np.argsort(self._transposition)).reshape(shape)

    def factors(self, finer: Sequence[int]) -> list[int]:
        """Factors for the blur's axes, as factors for all of the data's."""
        own = dict(zip(self.spatial, finer, strict=False))
        return [own.get(axis, 1) for axis in range(len(self.data.shape))]

    def expression(self, array: str) -> str:
        """Python for what `load` returns, given Python for the layer's array."""
        if not self.is_whole or len(self._order) < len(self._box_shape):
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
        is_stack = self.channels["channel_axis"] is None and len(self._order) > len(self.spatial) == 2
        return is_stack and self.plane_shape[-1] in (3, 4)
