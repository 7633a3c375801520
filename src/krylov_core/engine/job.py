"""The checked arguments of `restore`, and the inverse problem of each plane."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..base.arrays import Array, Mask, Shape, computed, image_array, real_array
from ..base.memory import require_memory
from ..base.options import Options
from ..filters.temporal import borrowed, neighbours
from ..iteration.problem import Problem
from ..measure.frames import compare_frames
from ..measure.regions import best_plane
from ..methods import find_method
from ..methods.method import Method
from ..model.channel import ChannelModel
from ..operators.binning import Upsample, checked_factors, coarser_psf
from ..operators.blur import Blur, checked_boundary
from ..operators.convolutions import values_per_pixel
from ..operators.psf_field import Psf, PsfField
from ..operators.varying_blur import blur_of
from ..pixels.amount import checked_amount
from ..pixels.colours import are_colours, colour_regions, colours_are_open
from ..pixels.encoding import Encoding, checked_encoding
from ..pixels.layout import Grouping, Layout
from ..pixels.levels import Levels
from ..pixels.missing import fill_missing, valid_pixels
from .flaws import Piece, lamp_of, rows_in_step, with_gaps
from .pipeline import working_dtype
from .psfs import checked_psf, moved, narrowed, stacked, unstacked

# Under a field a solver keeps its last iterate and that one's blur, and the blocks need room to work.
_FIELD_GRIDS = {2: 11, 3: 14}
_MOST_SHIFT = 20


@dataclass(frozen=True)
class Channel:
    """A stack of planes, and the one model that they share."""

    index: int
    stack: Array
    valid: Mask | None
    model: ChannelModel
    blur: Blur
    # The plane that the model is estimated from.
    reference: Shape
    # Where the picture is wholly transparent.
    clear: Mask | None = None
    # The reference plane's problem as calibration left it, so that the solve need not filter it again.
    prepared: Problem | None = None
    # The planes that get a narrower PSF, and how much less variance their blur has.
    sharper: Mapping[Shape, float] = field(default_factory=dict)

    @property
    def levels(self) -> Levels:
        assert self.model.levels is not None
        return self.model.levels

    @property
    def options(self) -> Options:
        return self.model.options


class Job:
    """All that is known of one call of `restore` before any estimating. `given` has each channel's model."""

    def __init__(
        self,
        image: ArrayLike,
        psf: ArrayLike,
        method: str,
        *,
        channel_axis: int | None = None,
        alpha: bool | None = None,
        mask: ArrayLike | None = None,
        boundary: str | None = None,
        spacing: Sequence[float] | None = None,
        upsample: Upsample = 1,
        encoding: Encoding = "linear",
        colours: bool | None = None,
        dtype: DTypeLike = "float32",
        channels: Sequence[Mapping[str, Any]] | None = None,
        psf_per_channel: bool | None = None,
        rough: bool | None = None,
        adapt_psf: bool | None = None,
        amount: float = 1.0,
        time_axis: int | None = None,
        _piece: Piece | None = None,
        **options: Any,
    ) -> None:
        self.method, self._piece = find_method(method), _piece or Piece()
        self.psf_per_channel = bool(psf_per_channel)
        self.psfs = unstacked(psf) if psf_per_channel else [checked_psf(psf)]
        ndim = self.psfs[0].ndim
        if self.method.one_psf and any(isinstance(psf, PsfField) for psf in self.psfs):
            raise ValueError(
                f"method {self.method.name!r} inverts one PSF by FFT, so it cannot take a PSF that varies; "
                f"use {self.method.one_psf!r} or 'auto'"
            )
        self.boundary = checked_boundary(self.method.boundary if boundary is None else boundary)
        self.spacing = checked_spacing(spacing, ndim)
        self.upsample = checked_factors(upsample, ndim)
        self.upsampled = max(self.upsample) > 1
        if self.upsampled and not (
            self.method.upsamples and all(isinstance(at, np.ndarray) for at in self.psfs)
        ):
            raise ValueError("upsample needs the method 'auto' and a PSF that does not vary; leave it out")
        self.encoding = checked_encoding(encoding)
        if not isinstance(colours, bool | np.bool_ | None):
            raise ValueError(f"colours must be True or False, or left out to be judged, not {colours!r}")
        self.colours = None if colours is None else bool(colours)
        if not isinstance(adapt_psf, bool | np.bool_ | None):
            raise ValueError(f"adapt_psf must be True or False, not {adapt_psf!r}")
        self.adapt_psf, self.amount = bool(adapt_psf), checked_amount(amount)
        self.dtype = working_dtype(dtype)
        # A lazy array is sized up before it is loaded.
        shape = tuple(image.shape) if hasattr(image, "shape") else real_array(image, "image").shape
        self.layout = Layout.of(shape, ndim, channel_axis, alpha)
        if psf_per_channel and len(self.psfs) != self.layout.channels:
            raise ValueError(
                f"psf_per_channel needs one PSF for each of the image's {self.layout.channels} channels, "
                f"not {len(self.psfs)}; check channel_axis"
            )
        self.time_axis, self._time = time_axis, self.layout.in_stack(time_axis)
        self._divide(options, channels, bool(rough))
        self._blurs = [blur_of(psf, self.result_layout.plane_shape, self.boundary) for psf in self.psfs]
        # What an array's own mask hides is filled in, as under `mask`.
        self.source = computed(image)
        self.image = real_array(self.source, "image")
        self.valid = valid_pixels(image_array(self.source, "image"), mask, self.layout)
        could_be = self.layout.grouping(self.encoding, self.colours) is Grouping.SHARED_PSF
        if could_be and colours_are_open(
            options | {"channels": channels, "psf_per_channel": psf_per_channel}
        ):
            self.colours = self._shows_colours()
            self._divide(options, channels, bool(rough))
        if self.amount < 1 and (self.upsampled or any(any(model.shift) for model in self.given)):
            raise ValueError("amount cannot mix the input into finer or aligned pixels; leave it out")

    def _divide(
        self, options: Mapping[str, Any], channels: Sequence[Mapping[str, Any]] | None, rough: bool
    ) -> None:
        """Give each channel its model, or the colours one between them."""
        joint = self.layout.grouping(self.encoding, self.colours) is Grouping.JOINT
        if joint and self.method.colours and channels is None and not self.psf_per_channel:
            self.layout = replace(self.layout, together=True)
        self.given = tuple(
            self._model(self.psfs[index if self.psf_per_channel else 0], own, rough)
            for index, own in enumerate(_per_channel(options, channels, self.layout))
        )
        self._require_memory()

    def _shows_colours(self) -> bool:
        windows = (
            self.image[at] if self.valid is None else np.where(self.valid[at], self.image[at], np.nan)
            for at in colour_regions(self.layout.shape, -1, -3, -2)
        )
        return are_colours(windows, -1)

    @property
    def psf(self) -> Psf | list[Psf]:
        """What `restore` takes to repeat the job."""
        return stacked(self.psfs) if self.psf_per_channel else self.psfs[0]

    @property
    def result_layout(self) -> Layout:
        sides = zip(self.layout.shape, self.factors, strict=True)
        return replace(self.layout, shape=tuple(size * k for size, k in sides))

    @property
    def factors(self) -> Shape:
        """`upsample` for every axis of the image."""
        axis = self.layout.channel_axis
        factors = [*(1,) * len(self.layout.stack_shape), *self.upsample]
        if axis is not None:
            factors.insert(axis % len(self.layout.shape), 1)
        return tuple(factors)

    @property
    def outgrows_single_precision(self) -> bool:
        """Whether float32 would lose a faint signal on a large offset, which the image's own type holds."""
        if self.dtype != np.float32 or np.can_cast(self.image.dtype, np.float32):
            return False
        view = self.layout.channel
        return any(
            Levels.measure(
                view(self.image, at), None if self.valid is None else view(self.valid, at), "lowest"
            ).faint
            for at in range(self.layout.channels)
        )

    def channel(self, index: int, model: ChannelModel) -> Channel:
        """One channel, with its grey levels measured unless its `model` has them."""
        stack = self.layout.channel(self.image, index)
        valid = None if self.valid is None else self.layout.channel(self.valid, index)
        clear = self._transparent(stack.shape)
        if clear is not None:
            valid = ~clear if valid is None else valid & ~clear
        levels = model.levels
        if levels is None and self.encoding not in ("linear", 1):
            levels = Levels.of_picture(self.image, self.valid, self.encoding)
        # Under a zero boundary an offset is not the same scene made brighter.
        origin = "zero" if self.boundary == "zero" else self.method.origin
        levels = replace(levels or Levels.measure(stack, valid, origin), encoding=self.encoding)
        if self.dtype == np.float32 and max(-levels.low, levels.high) > 1e37:
            raise ValueError("the image's values are too large for float32; pass dtype='float64'")
        blur = self._blurs[index if self.psf_per_channel else 0]
        if any(model.shift):
            blur = self._moved(model.psf, model.shift)
        model = replace(model, levels=levels)
        if not self.adapt_psf:
            return Channel(
                index, stack, valid, model, blur, best_plane(stack, valid, self.layout.stack_shape), clear
            )
        frames = compare_frames(stack, valid, self.layout.stack_shape)
        narrowable = isinstance(model.psf, np.ndarray) and model.psf.size > 1
        sharper = {plane: -frames.excess[plane] for plane in frames.sharper if narrowable}
        return Channel(index, stack, valid, model, blur, frames.typical, clear, sharper=sharper)

    def plane_order(self, channel: Channel) -> list[Shape]:
        """The channel's planes, led by its reference."""
        return sorted(np.ndindex(self.layout.stack_shape), key=lambda plane: plane != channel.reference)

    def problem(self, channel: Channel, plane: Shape) -> Problem:
        """One plane in grey levels, with its flaws mended."""
        valid = None if channel.valid is None or channel.valid[plane].all() else channel.valid[plane].copy()
        with np.errstate(invalid="ignore", over="ignore"):
            data = channel.levels.to_grey(self._recorded(channel, plane, valid), self.dtype)
        if valid is not None:
            data = fill_missing(data, valid, self.layout.ndim)
        if shift := getattr(channel.options, "row_shift", None):
            data, valid = rows_in_step(data, valid, shift, self._piece.origin[-2])
        blank = None if channel.clear is None else channel.clear[plane]
        error = channel.model.psf_error
        blur, finer = channel.blur, None
        if plane in channel.sharper:
            psf = narrowed(np.asarray(channel.model.psf), channel.sharper[plane] * self.upsample[-1] ** 2)
            blur = self._moved(psf, channel.model.shift)
        if self.upsampled:
            blur, finer = (
                Blur(coarser_psf(blur.psf, self.upsample), self.layout.plane_shape, self.boundary),
                blur,
            )
        return Problem(
            blur, data, valid, channel.levels, self.spacing, finer=finer, blank=blank, psf_error=error
        )

    def _moved(self, psf: Psf, shift: Sequence[float]) -> Blur:
        """The blur on the result's grid. The `shift` is in the image's own pixels."""
        finer = [distance * k for distance, k in zip(shift, self.upsample, strict=False)]
        return blur_of(moved(psf, finer), self.result_layout.plane_shape, self.boundary)

    def own_psf(self, psf: Psf) -> Psf:
        """What a PSF amounts to on the image's own grid."""
        return coarser_psf(np.asarray(psf), self.upsample) if self.upsampled else psf

    def _recorded(self, channel: Channel, plane: Shape, valid: Mask | None) -> Array:
        """The plane's values under a steady lamp, with what it borrows from other frames."""
        data, time = channel.stack[plane], self._time
        lamp = self._piece.lamp or lamp_of(data, valid, self.own_psf(channel.model.psf), channel.options)
        if time is not None:
            frames = neighbours(plane[time], self.layout.stack_shape[time])
            others = (
                with_gaps(channel.stack[at], None if channel.valid is None else channel.valid[at])
                for at in ((*plane[:time], frame, *plane[time + 1 :]) for frame in frames)
            )
            data = borrowed(with_gaps(data, valid), others)
        return data if lamp is None else lamp.evened(data, self._piece.origin[0])

    def settings(self, models: Sequence[ChannelModel]) -> dict[str, Any]:
        """The keywords that repeat this job, given each channel's model."""
        settings: dict[str, Any] = {"method": self.method.name, "boundary": self.boundary}
        if self.dtype != np.float32:
            settings["dtype"] = self.dtype.name
        if self.encoding != "linear":
            settings["encoding"] = self.encoding
        if self.colours is not None:
            settings["colours"] = self.colours
        if self.spacing is not None:
            settings["spacing"] = list(self.spacing)
        if self.upsampled:
            settings["upsample"] = list(self.upsample)
        if self.psf_per_channel:
            settings["psf_per_channel"] = True
        if self.amount < 1:
            settings["amount"] = self.amount
        if self.adapt_psf:
            settings["adapt_psf"] = True
        if self.time_axis is not None:
            settings["time_axis"] = int(self.time_axis)
        each = [model.settings() for model in models]
        if self.layout.channel_axis is None:
            return settings | each[0]
        settings |= {"channel_axis": self.layout.channel_axis, "alpha": self.layout.alpha}
        return settings | (each[0] if self.layout.together else {"channels": each})

    def _transparent(self, shape: Shape) -> Mask | None:
        """Where alpha is 0, in a channel's `shape`. An alpha that is 0 throughout is unused."""
        if not self.layout.alpha:
            return None
        clear = replace(self.layout, together=False).channel(self.image, -1) == 0
        if clear.all() or not clear.any():
            return None
        return np.broadcast_to(clear[..., np.newaxis, :, :] if self.layout.together else clear, shape)

    def _model(self, psf: Psf, given: Mapping[str, Any], non_parametric: bool) -> ChannelModel:
        options = dict(given)
        data_range = options.pop("data_range", None)
        levels = None if data_range is None else Levels.parse(data_range)
        shift, untouched = (
            _checked_shift(options.pop("shift", None), psf.ndim),
            options.pop("untouched", False),
        )
        if not isinstance(untouched, bool | np.bool_):
            raise ValueError(f"untouched must be True or False, not {untouched!r}")
        parsed, colours = (
            self.method.options.parse(options, self.method.name),
            3 if self.layout.together else 1,
        )
        return ChannelModel(
            psf,
            parsed,
            levels,
            colours,
            non_parametric=non_parametric,
            shift=shift,
            untouched=bool(untouched),
        )

    def _require_memory(self) -> None:
        widest = max(self.psfs, key=lambda psf: psf.size).shape
        plane = max(
            peak_memory(self.method, self.result_layout.plane_shape, psf, self.given[0].options)
            for psf in self.psfs
        )
        plane *= self.given[0].colours
        # The input, the result and the filtered copy are held whole.
        needed = (plane + 12 * math.prod(self.result_layout.shape)) * self.dtype.itemsize / 4
        job = f"restoring an image of shape {self.layout.shape} with a PSF of shape {widest}"
        require_memory(needed, job, "crop the image or the PSF, or restore it in tiles with `krylov batch`")


def peak_memory(method: Method, plane_shape: Shape, psf: Psf | Shape, options: Options) -> int:
    """The bytes that `method` needs, in single precision, for one plane or volume and its margin.

    Of a single PSF the shape is enough.
    """
    psf_shape = psf if isinstance(psf, tuple) else psf.shape
    unknowns = method.unknowns(plane_shape, psf_shape)
    needed = method.memory(unknowns, len(plane_shape), options)
    if isinstance(psf, PsfField):
        needed += round(4 * unknowns * (_FIELD_GRIDS[psf.ndim] + values_per_pixel(psf, plane_shape)))
    return needed


def checked_spacing(spacing: Sequence[float] | None, ndim: int) -> tuple[float, ...] | None:
    if spacing is None:
        return None
    try:
        sizes = np.asarray(spacing, float)
    except (TypeError, ValueError):
        sizes = np.zeros(0)
    if sizes.shape != (ndim,) or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ValueError(
            f"spacing must be {ndim} positive sizes, one for each axis of the PSF, not {spacing!r}"
        )
    return tuple(sizes.tolist())


def _checked_shift(shift: Any, ndim: int) -> tuple[float, ...]:
    if shift is None:
        return ()
    sizes = np.asarray(shift)
    if sizes.shape != (ndim,) or sizes.dtype.kind not in "iuf" or not (np.abs(sizes) <= _MOST_SHIFT).all():
        raise ValueError(
            f"shift must be {ndim} distances of at most {_MOST_SHIFT} pixels, one for each axis of the PSF, "
            f"not {shift!r}"
        )
    return tuple(sizes.astype(float).tolist())


def _per_channel(
    shared: Mapping[str, Any], channels: Sequence[Mapping[str, Any]] | None, layout: Layout
) -> list[Mapping[str, Any]]:
    if channels is None:
        return [shared] * layout.channels
    if not isinstance(channels, Sequence) or not all(isinstance(own, Mapping) for own in channels):
        raise TypeError(f"channels must be a list with one dict of options a channel, not {channels!r}")
    if len(channels) != layout.channels:
        raise ValueError(
            f"channels holds settings for {len(channels)} channels but the image has {layout.channels}; "
            "use settings made for this kind of image, or set channel_axis"
        )
    return [{**own, **shared} for own in channels]
