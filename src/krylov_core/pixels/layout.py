"""How an array divides into channels, and each channel into a stack of planes or volumes."""

import math
from dataclasses import dataclass
from enum import IntEnum
from numbers import Integral
from typing import Self

import numpy as np

from ..base.arrays import Array, Shape
from .encoding import Encoding

# An array with three or four columns and at least this many rows and planes is a colour picture.
_SMALLEST_PICTURE = 16


class Grouping(IntEnum):
    """What an image's channels share. It is true if they are the colours of a picture."""

    INDEPENDENT = 0
    # They passed through one lens at one time.
    SHARED_PSF = 1
    # They share their edges too, and a method that can restores them as one.
    JOINT = 2


def colour_grouping(
    channels: int, encoding: Encoding, colours: bool | None, *, ndim: int = 2, rgb: bool = False
) -> Grouping:
    """Whether channels are colours; every front end asks here.

    `colours` is the user's word or the data's, if there is one. `ndim` counts the PSF's axes. `rgb` says that
    the channels are stored or named as colours are.
    """
    if channels != 3 or ndim != 2 or colours is False:
        return Grouping.INDEPENDENT
    if colours or encoding != "linear":
        return Grouping.JOINT
    return Grouping.SHARED_PSF if rgb else Grouping.INDEPENDENT


@dataclass(frozen=True)
class Layout:
    """`ndim` counts the PSF's axes. With `alpha`, the last channel passes through.

    With `together`, the three colours count as one channel, whose planes have a first axis of colours.
    """

    shape: Shape
    ndim: int
    channel_axis: int | None
    alpha: bool
    together: bool = False

    @classmethod
    def of(cls, shape: Shape, ndim: int, channel_axis: int | None, alpha: bool | None) -> Self:
        """Check the arguments against the shape, and recognise RGB and RGBA pictures."""
        pictorial = len(shape) >= 3 and shape[-1] in (3, 4)
        if channel_axis is None and ndim == 2 and pictorial and min(shape[-3:-1]) >= _SMALLEST_PICTURE:
            channel_axis = -1
        # Many libraries give a grey picture one channel.
        if channel_axis is None and len(shape) > ndim and shape[-1] == 1 < min(shape[-ndim - 1 : -1]):
            channel_axis = -1
        if channel_axis is not None:
            if not isinstance(channel_axis, Integral) or not -len(shape) <= channel_axis < len(shape):
                raise ValueError(
                    f"channel_axis must be an axis of the image, whose shape is {shape}, not {channel_axis!r}"
                )
            channel_axis = int(channel_axis)
        if (axes := len(shape) - (channel_axis is not None)) < ndim:
            raise ValueError(
                f"the PSF has {ndim} dimensions but the image, of shape {shape}, has only {axes} spatial "
                "ones; give a PSF with no more dimensions than the image, such as its central plane"
            )
        if alpha is None:
            alpha = pictorial and shape[-1] == 4 and channel_axis in (-1, len(shape) - 1)
        if alpha and (channel_axis is None or shape[channel_axis] < 2):
            raise ValueError("alpha=True needs a channel_axis with at least two channels")
        return cls(shape, ndim, channel_axis, bool(alpha))

    @property
    def channels(self) -> int:
        """The channels to restore."""
        return 1 if self.channel_axis is None or self.together else self.shape[self.channel_axis] - self.alpha

    def grouping(self, encoding: Encoding, colours: bool | None) -> Grouping:
        """In a bare array, colours lie along the last axis."""
        last = self.channel_axis in (-1, len(self.shape) - 1)
        return colour_grouping(self.channels, encoding, colours, ndim=self.ndim, rgb=last)

    @property
    def _channel_shape(self) -> Shape:
        axis = None if self.channel_axis is None else self.channel_axis % len(self.shape)
        return tuple(size for index, size in enumerate(self.shape) if index != axis)

    @property
    def plane_shape(self) -> Shape:
        return self._channel_shape[-self.ndim :]

    @property
    def stack_shape(self) -> Shape:
        return self._channel_shape[: -self.ndim]

    @property
    def planes(self) -> int:
        """The planes to restore, over all channels."""
        return self.channels * math.prod(self.stack_shape)

    def in_stack(self, time_axis: int | None) -> int | None:
        """The place of the array's `time_axis` in `stack_shape`."""
        if time_axis is None:
            return None
        count = len(self.shape)
        axes = [axis for axis in range(count) if self.channel_axis not in (axis, axis - count)][: -self.ndim]
        is_axis = isinstance(time_axis, Integral) and not isinstance(time_axis, bool)
        if not is_axis or not -count <= time_axis < count or time_axis % count not in axes:
            raise ValueError(
                f"time_axis must be an axis of the image, of shape {self.shape}, that is neither the "
                f"channels' nor among the PSF's last {self.ndim}, not {time_axis!r}"
            )
        return axes.index(time_axis % count)

    def channel(self, array: Array, index: int) -> Array:
        """A view of one channel of an array of this shape."""
        if self.channel_axis is not None and self.together:
            return np.moveaxis(array, self.channel_axis, -3)[..., :3, :, :]
        return array if self.channel_axis is None else np.moveaxis(array, self.channel_axis, 0)[index]
