"""From a call's arguments to the plane or volume of each channel that its blur is estimated from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import parallel
from ..base.arrays import Array, Mask, image_array
from ..base.checkpoint import watched
from ..base.options import suggestion
from ..engine.job import checked_spacing
from ..engine.pipeline import issue_warnings
from ..iteration.driver import Callback, Monitor
from ..measure.frames import compare_frames
from ..measure.widths import extent
from ..operators.blur import normalised_psf
from ..optics.microscopes import MICROSCOPES
from ..pixels.dimensions import Arranged
from ..pixels.encoding import Encoding, checked_encoding
from ..pixels.layout import Layout
from ..pixels.levels import DataRange, Levels
from ..pixels.missing import valid_pixels
from .choice import FAMILIES, estimate_plane
from .crop import prepared_crop
from .field.depth import estimate_depth_field
from .field.plane import estimate_field
from .found import FoundPsf
from .trails import find_trails
from .volume.choice import estimate_volume

ESTIMATES = ("auto", *FAMILIES, *MICROSCOPES)

# The part of the search for a field that goes to the PSF of the whole image.
_WHOLE = 0.2


def estimate(
    image: ArrayLike,
    model: str = "auto",
    *,
    guess: ArrayLike | None = None,
    vary: bool = False,
    channel_axis: int | None = None,
    alpha: bool | None = None,
    mask: ArrayLike | None = None,
    spacing: Sequence[float] | None = None,
    encoding: Encoding = "linear",
    callback: Callback | None = None,
    threads: int | None = None,
    **optics: Any,
) -> Any:
    """Find the PSF from the blurred image. It is centred and sums to 1.

    Warnings are issued as a `RestorationWarning`. Colours and the planes of a stack share the PSF; other
    channels must be passed one at a time. The arguments not listed are those of `restore`.

    Parameters
    ----------
    image
        Its last two axes are the image, or three if `spacing` or `guess` has three.
    model
        ``gaussian``, ``disk``, ``moffat``, ``motion`` or ``free``; ``auto`` chooses among these and no
        blur at all. A microscope's name, such as ``confocal``, fits its PSF, starting from `optics`.
    guess
        An approximate PSF to refine.
    vary
        Give a `PsfField`, which changes across a plane or with a stack's depth. Where the image shows
        no clear change, the result is still one array, with a warning.
    callback
        Called with a `Progress`. Returning True cancels, by raising an exception.
    **optics
        What is known of the microscope, as for `widefield` and the other models.

    Examples
    --------
    >>> import numpy as np, krylov_core as kc
    >>> rings = np.hypot(*np.indices((128, 128))) ** 1.5 // 90 % 3
    >>> kc.psf.estimate(kc.simulate(rings, kc.psf.disk(3), gaussian=0.01).observed, "disk").shape
    (7, 7)
    """
    reading: dict[str, Any] = {
        "channel_axis": channel_axis,
        "alpha": alpha,
        "mask": mask,
        "encoding": encoding,
    }
    search = Search(image, model, guess=guess, vary=vary, spacing=spacing, **reading, **optics)
    if search.layout.channels > 1:
        raise ValueError(
            f"each of the image's {search.layout.channels} channels has a PSF of its own; pass one channel "
            "at a time, or let restore(image) find them all"
        )
    with parallel.limit(threads):
        (found,) = search.run(Monitor(callback))
    issue_warnings(found.warnings)
    return found.psf


def find_psfs(
    image: ArrayLike,
    model: str = "auto",
    *,
    callback: Callback | None = None,
    threads: int | None = None,
    **arguments: Any,
) -> list[FoundPsf]:
    """One PSF for all colours, or else one for each channel. The `arguments` are those of `Search`.

    Warnings are returned and not issued. Raises `Cancelled` if the callback cancels.
    """
    with parallel.limit(threads):
        return Search(image, model, **arguments).run(Monitor(callback))


class Search:
    """The checked arguments of `estimate`.

    Colours share one PSF unless `psf_per_channel`.
    """

    def __init__(
        self,
        image: ArrayLike,
        model: str = "auto",
        *,
        guess: ArrayLike | None = None,
        vary: bool = False,
        channel_axis: int | None = None,
        alpha: bool | None = None,
        mask: ArrayLike | None = None,
        spacing: Sequence[float] | None = None,
        encoding: Encoding = "linear",
        data_range: DataRange | None = None,
        colours: bool | None = None,
        psf_per_channel: bool | None = None,
        **optics: Any,
    ) -> None:
        self.model, self.vary, self.optics = _checked_model(model), vary, optics
        self.guess = None if guess is None else normalised_psf(guess)
        ndim = blur_axes(spacing) if self.guess is None else self.guess.ndim
        self.spacing, self.encoding = checked_spacing(spacing, ndim), checked_encoding(encoding)
        if optics and ndim == 2 and model not in MICROSCOPES:
            raise TypeError(
                f"unexpected argument {next(iter(optics))!r}; optics need the model 'widefield' or "
                "'confocal', or a spacing of three values"
            )
        self.levels = None if data_range is None else Levels.parse(data_range)
        given = Arranged.of(image, channel_axis, mask)
        given.require_depth(ndim)
        self.image = image_array(given.image, "image")
        channel_axis, mask = given.reading["channel_axis"], given.reading["mask"]
        if self.image.ndim < ndim:
            raise ValueError(f"a blur of {ndim} axes cannot be found in an image of shape {self.image.shape}")
        layout = Layout.of(self.image.shape, ndim, channel_axis, alpha)
        self.valid = valid_pixels(self.image, mask, layout)
        if layout.alpha and (seen := layout.channel(self.image, -1) != 0).any():
            seen = np.broadcast_to(np.expand_dims(seen, layout.channel_axis or 0), layout.shape)
            self.valid = seen if self.valid is None else self.valid & seen
        shared = bool(layout.grouping(self.encoding, colours)) and not psf_per_channel
        self.layout = replace(layout, together=shared)

    def run(self, monitor: Monitor, share: float = 1.0) -> list[FoundPsf]:
        """The search takes that `share` of the call's progress."""
        count, found = self.layout.channels, []
        for index in range(count):
            monitor.enter(share * index / count, share * (index + 1) / count)
            monitor.searching()
            with watched(monitor.searching):
                found.append(self._of_channel(index, monitor.searching))
        return found

    def _of_channel(self, index: int, report: Callable[[float], None]) -> FoundPsf:
        stack = self.layout.channel(self.image, index)
        known = None if self.valid is None else self.layout.channel(self.valid, index)
        frames = compare_frames(stack, known, self.layout.stack_shape)
        valid = None if known is None else known[frames.typical]
        found = self._of_frame(index, stack[frames.typical], valid, report)
        return replace(found, warnings=found.warnings + frames.flags)

    def _of_frame(
        self, index: int, data: Array, valid: Mask | None, report: Callable[[float], None]
    ) -> FoundPsf:
        if self.layout.ndim == 3 or self.model in MICROSCOPES:
            return self._of_volume(data, valid, _own_optics(self.optics, index, self.layout.channels), report)
        levels = self.levels
        if levels is None and self.encoding not in ("linear", 1):
            levels = Levels.of_picture(data, valid, self.encoding)
        levels = replace(levels or Levels.measure(data, valid, "lowest"), encoding=self.encoding)
        share = _WHOLE if self.vary else 1

        def first(done: float) -> None:
            report(share * done)

        if self.model in ("auto", "free") and (trails := find_trails(data, valid, levels)):
            whole = FoundPsf(
                trails.psf, f"Camera shake, {extent(trails.psf)} px, from {trails.count} light trails"
            )
        else:
            whole = estimate_plane(prepared_crop(data, valid, levels, first), self.model, self.guess, first)
        if not self.vary:
            return whole
        return estimate_field(
            data, valid, levels, self.model, whole, lambda done: report(share + (1 - share) * done)
        )

    def _of_volume(
        self, volume: Array, valid: Mask | None, optics: dict[str, Any], report: Callable[[float], None]
    ) -> FoundPsf:
        deep = self.vary and volume.ndim == 3
        search = estimate_depth_field if deep else estimate_volume
        found = search(
            volume, valid, self.model, spacing=self.spacing, guess=self.guess, report=report, **optics
        )
        if not self.vary or deep:
            return found
        return estimate_field(volume, valid, Levels.measure(volume, valid, "lowest"), "auto", found, report)


def blur_axes(spacing: Sequence[float] | None) -> int:
    """With no PSF to say so, the blur has two axes unless the spacing has three."""
    return 3 if np.shape(spacing) == (3,) else 2  # type: ignore[arg-type]


def _checked_model(model: str) -> str:
    if not isinstance(model, str):
        raise TypeError(f"model is a name such as 'disk', not {type(model).__name__}; pass a PSF as guess=")
    if model not in ESTIMATES:
        raise ValueError(f"unknown model {model!r}. {suggestion(model, ESTIMATES)}")
    return model


def _own_optics(optics: Mapping[str, Any], index: int, count: int) -> dict[str, Any]:
    """A list with a value for each channel gives this channel's. A `size` is one for each axis."""
    return {
        name: value[index] if name != "size" and np.shape(value) == (count,) else value
        for name, value in optics.items()
    }
