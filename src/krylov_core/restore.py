"""Restore an image: its channels, and the planes of each, through one method."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import parallel
from .arrays import Array, Mask, Shape
from .driver import Callback, Cancelled, Monitor
from .job import Channel, Job
from .levels import DataRange, Levels
from .options import Options
from .pipeline import STOP_REASONS, Solved, issue_warnings, prepare, run, summary
from .psf.diagnosis import diagnose
from .result import Result


def restore(
    image: ArrayLike,
    psf: ArrayLike,
    method: str = "auto",
    *,
    channel_axis: int | None = None,
    alpha: bool | None = None,
    mask: ArrayLike | None = None,
    boundary: str | None = None,
    data_range: DataRange | None = None,
    spacing: Sequence[float] | None = None,
    dtype: DTypeLike = "float32",
    callback: Callback | None = None,
    threads: int | None = None,
    **options: Any,
) -> Result:
    """Remove a known blur, and noise, from an image.

    Parameters
    ----------
    image
        Any array of real numbers; it is never modified. Axes before the PSF's are a stack, whose
        planes share one set of settings. NaN and infinite pixels are missing data.
    psf
        The 2-D or 3-D point spread function, centred at index ``size // 2``. It is scaled to sum 1.
    method
        A name in `METHODS`.
    channel_axis
        The axis of the channels, each of which gets its own settings. With a 2-D PSF, a picture
        whose last axis has length 3 or 4 is taken as RGB or RGBA.
    alpha
        Whether the last channel is opacity, and passes through. By default it is when there are
        four channels on the last axis.
    mask
        False where a pixel is missing; of the image's shape, or that of one plane.
    boundary
        What lies outside the frame: ``unknown``, ``reflexive``, ``periodic`` or ``zero``. Each
        method has its default.
    data_range
        The value of white, or (black, white), which become the grey levels 0 to 255 that ``mu``
        and thresholds refer to. Measured by default.
    spacing
        The pixel's size along each axis of the PSF, in any one unit.
    dtype
        ``float32`` or ``float64``: the precision of the work and of the result.
    callback
        Called with a `Progress`, at least once an iteration. Returning True cancels, and the
        result then holds the image as it stood.
    threads
        The most threads to use; all cores by default. The result does not depend on it.
    **options
        The method's own options; see ``METHODS[method].option_specs``. ``channels``, a list with
        a dict for each channel, sets ``data_range`` and options channel by channel.

    Examples
    --------
    >>> import numpy as np, krylov_core as kc
    >>> image = np.random.default_rng(0).normal(100, 1, (40, 50))
    >>> result = kc.restore(image, np.ones((3, 3)))
    >>> result.image.shape
    (40, 50)
    """
    if data_range is not None:
        options["data_range"] = data_range
    axes: dict[str, Any] = {"channel_axis": channel_axis, "alpha": alpha, "spacing": spacing}
    monitor = Monitor(callback)
    with parallel.limit(threads):
        job = Job(image, psf, method, mask=mask, boundary=boundary, dtype=dtype, **axes, **options)
        for fault in diagnose(job.psf):
            monitor.warn(fault)
        canvas = _Canvas(job)
        for index in range(job.layout.channels):
            _restore_channel(job, job.channel(index), canvas, monitor)
    return canvas.result(issue_warnings(monitor))


def calibrate(
    image: ArrayLike,
    psf: ArrayLike,
    method: str = "auto",
    *,
    callback: Callback | None = None,
    threads: int | None = None,
    **options: Any,
) -> dict[str, Any]:
    """The settings that `restore` would choose for the same arguments, without the final solve.

    If the callback cancels, the options not yet chosen stay None.
    """
    monitor = Monitor(callback)
    chosen = []
    with parallel.limit(threads):
        job = Job(image, psf, method, **options)
        count = job.layout.channels
        for channel in map(job.channel, range(count)):
            monitor.enter(channel.index / count, (channel.index + 1) / count)
            problem = job.problem(channel, job.plane_order(channel)[0])
            try:
                filled = prepare(job.method, problem, channel.options, monitor)[1]
            except Cancelled:
                filled = channel.options
            chosen.append((channel.levels, filled))
    issue_warnings(monitor)
    return job.settings(chosen)


def _restore_channel(job: Job, channel: Channel, canvas: "_Canvas", monitor: Monitor) -> None:
    options = channel.options
    for plane in job.plane_order(channel):
        if monitor.cancelled:
            break
        monitor.render = partial(canvas.preview, channel, plane)
        span = (canvas.planes_done / job.layout.planes, (canvas.planes_done + 1) / job.layout.planes)
        solved = run(job.method, job.problem(channel, plane), options, monitor, span)
        options = solved.options
        canvas.paint(channel, plane, solved)
    canvas.chosen.append((channel.levels, options))


class _Canvas:
    """Gathers the planes' results. Planes that are not reached keep the input's values."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.image = self._input()
        self.filtered: Array | None = None
        self.impulses: Mask | None = None
        self.chosen: list[tuple[Levels, Options]] = []
        self.planes_done = 0
        self._leading: dict[int, tuple[float | None, str]] = {}
        self._worst: tuple[int, int, Any] = (-1, 0, ())

    def _input(self) -> Array:
        with np.errstate(over="ignore"):
            return self.job.image.astype(self.job.dtype, order="C")

    def preview(self, channel: Channel, plane: Shape, x: Array) -> Array:
        image = self.image.copy()
        self.job.layout.channel(image, channel.index)[plane] = channel.levels.to_user(
            self.job.blur.visible(x)
        )
        return image

    def paint(self, channel: Channel, plane: Shape, solved: Solved) -> None:
        view = partial(self.job.layout.channel, index=channel.index)
        view(self.image)[plane] = solved.image
        if solved.impulses is not None and solved.filtered is not None:
            if self.filtered is None or self.impulses is None:
                self.filtered, self.impulses = self._input(), np.zeros(self.image.shape, bool)
            np.copyto(view(self.filtered)[plane], solved.filtered, where=solved.impulses)
            view(self.impulses)[plane] = solved.impulses
        self.planes_done += 1
        self._leading.setdefault(channel.index, (solved.mu, summary(self.job.method, solved)))
        history = solved.outcome.history
        fared = (STOP_REASONS.index(solved.outcome.stop_reason), len(history), history)
        self._worst = max(self._worst, fared, key=lambda entry: entry[:2])

    def result(self, warnings: tuple[str, ...]) -> Result:
        rank, iterations, history = self._worst
        mus, lines = zip(*self._leading.values(), strict=True)
        has_channels = self.job.layout.channel_axis is not None
        if has_channels:
            lines = tuple(f"Channel {index}: {line}" for index, line in enumerate(lines))
        if self.job.layout.alpha:
            lines += ("The last channel was kept as it is, as alpha.",)
        return Result(
            image=self.image,
            filtered=self.filtered,
            impulses=self.impulses,
            mu=mus if has_channels else mus[0],
            iterations=iterations,
            stop_reason=STOP_REASONS[rank],
            history=history,
            settings=self.job.settings(self.chosen),
            summary="\n".join(lines),
            warnings=warnings,
        )
