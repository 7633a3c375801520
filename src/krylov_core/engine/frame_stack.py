"""The checked arguments of `combine`: its frames in linear grey levels, and the way back."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, Mask, image_array
from ..base.memory import require_memory
from ..model.noise import NoiseModel
from ..operators.binning import Upsample, checked_factors, repeated
from ..operators.blur import normalised_psf
from ..pixels.layout import Layout
from ..pixels.levels import Levels
from ..pixels.missing import fill_missing, valid_pixels
from .burst import Burst
from .job import Job

_SMALLEST = 8
# In single precision, for each pixel of a frame and for each of the result.
_FRAME_BYTES, _RESULT_BYTES = 48, 100


class FrameStack:
    """`data` and `valid` have the axes (frame, channel, ...). `options` are for restoring their sum."""

    def __init__(
        self,
        frames: Any,
        upsample: Upsample = 1,
        align: bool = True,
        mask: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        frames = _stacked(frames)
        self._layout = layout = Layout.of(
            frames.shape[1:], 2, options.get("channel_axis"), options.get("alpha")
        )
        self.ndim = ndim = 2 + len(layout.stack_shape)
        if ndim > 3 or min(layout.plane_shape) < _SMALLEST:
            raise ValueError(
                f"a frame has shape {layout.shape}; give images or volumes of {_SMALLEST} pixels or more "
                "across, and name any channels with channel_axis"
            )
        self.factors, self._align = checked_factors(upsample, ndim), bool(align)
        self.upsampled = max(self.factors) > 1
        # A wrong option is refused before the work.
        options = {"method": "auto"} | options | {"psf_per_channel": None}
        job = Job(frames[0], np.ones((1,) * ndim), **options)
        needed = frames[0].size * (_FRAME_BYTES * len(frames) + _RESULT_BYTES * math.prod(self.factors))
        require_memory(
            needed * job.dtype.itemsize / 4, f"combining {len(frames)} frames", "crop them, or use fewer"
        )
        self.spacing = np.array(job.spacing or (1.0,) * ndim)
        self.options: dict[str, Any] = options | {"channel_axis": layout.channel_axis, "alpha": False}
        self.options["spacing"] = self.spacing / self.factors
        self.settings: dict[str, Any] = {
            "upsample": list(self.factors),
            "align": self._align,
            "alpha": layout.alpha,
        }
        self.settings["spacing"] = self.spacing.tolist()

        frames, self.valid = self._by_channel(frames, mask)
        self._levels = Levels.measure(frames[0], self.valid[0], "lowest")
        if job.encoding not in ("linear", 1):
            self._levels = Levels.of_picture(frames, self.valid, job.encoding)
            self.options.setdefault("data_range", self._levels.setting())
        with np.errstate(invalid="ignore"):
            greys = (self._levels.to_grey(frame, job.dtype) for frame in frames)
            self.data = np.stack([fill_missing(*pair, ndim) for pair in zip(greys, self.valid, strict=True)])

    def _by_channel(self, frames: Array, mask: ArrayLike | None) -> tuple[Array, Mask]:
        """The frames and their valid pixels. Alpha is set aside."""
        axis = self._layout.channel_axis
        axis = None if axis is None else axis % (frames.ndim - 1) + 1
        valid = valid_pixels(frames, mask, replace(self._layout, shape=frames.shape, channel_axis=axis))
        frames, valid = (
            each[:, None] if axis is None else np.moveaxis(each, axis, 1)
            for each in (frames, np.ones(frames.shape, bool) if valid is None else valid)
        )
        if self._layout.alpha:
            self._alpha, seen = frames[0, -1:], frames[:, -1:] != 0
            frames, valid = frames[:, :-1], valid[:, :-1] & (seen | ~seen.any())
        if not (usable := valid.all(1).reshape(len(valid), -1).any(1)).all():
            raise ValueError(
                f"every pixel of frame {usable.argmin()} is NaN, infinite or masked; leave it out"
            )
        return frames, valid

    def checked_psfs(self, psfs: Any) -> list[Array]:
        """One for each frame."""
        listed = isinstance(psfs, list | tuple | np.ndarray) and len(psfs) and np.ndim(psfs[0]) == self.ndim
        each, count = [normalised_psf(psf) for psf in (psfs if listed else [psfs])], len(self.data)
        if len(each) not in (1, count) or any(psf.ndim != self.ndim for psf in each):
            raise ValueError(
                f"give one PSF, or one for each of the {count} frames, with the {self.ndim} axes of a frame; "
                "if one of those holds channels, name it with channel_axis"
            )
        return each * (count // len(each))

    def burst(self, psfs: Sequence[Array] | None) -> Burst:
        """With no `psfs` it is a first look, on the frames' own grid."""
        return Burst(self.data, self.valid, psfs, self.factors if psfs else (1,) * self.ndim, self._align)

    def state_noise(self, noise: NoiseModel) -> None:
        """Put it among the options, unless the caller has described the noise."""
        own = {"noise_level": noise.noise_level * self._levels.unit, "gain": noise.gain * self._levels.unit}
        own |= {"offset": self._levels.value(noise.offset)} if noise.gain else {}
        if self.options["method"] == "auto" and not self.options.keys() & {
            "noise",
            "channels",
            "offset",
            *own,
        }:
            self.options |= own | {"noise_correlation": 0.0, "hot_pixels": False}

    def to_user(self, channels: Array) -> Array:
        return self._laid_out(self._levels.to_user(channels.astype(float)))

    def to_grey(self, image: Array) -> Array:
        axis = self._layout.channel_axis
        return self._levels.to_grey(image[None] if axis is None else np.moveaxis(image, axis, 0), float)

    def with_alpha(self, image: Array) -> Array:
        """The result with the first frame's opacity, if that has any."""
        if not self._layout.alpha:
            return image
        alpha = self._laid_out(repeated(self._alpha, self.factors).astype(image.dtype))
        return np.concatenate([image, alpha], self._layout.channel_axis)

    def _laid_out(self, channels: Array) -> Array:
        axis = self._layout.channel_axis
        return channels[0] if axis is None else np.moveaxis(channels, 0, axis)


def _stacked(frames: Any) -> Array:
    if isinstance(frames, list | tuple):
        if len(shapes := {np.shape(frame) for frame in frames}) != 1:
            raise ValueError(
                f"give frames of one shape, not {sorted(shapes)}; crop them, or pad them with NaN"
            )
        frames = np.stack([image_array(frame, "frames") for frame in frames])
    frames = image_array(frames, "frames")
    if frames.ndim < 3:
        raise ValueError(f"frames must be several images along the first axis, not of shape {frames.shape}")
    return frames
