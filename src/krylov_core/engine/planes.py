"""The second stage: solve every plane of every channel under its model, and gather the results."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Array, Mask, Shape
from ..iteration.driver import Monitor
from ..measure.frames import frame_names
from ..measure.widths import fwhm
from ..model.channel import ChannelModel
from ..operators.binning import repeated
from ..operators.psf_field import Psf, PsfField
from ..pixels.amount import mixed
from ..pixels.missing import wide_gaps
from .calibration import calibrate_channels
from .checks import check
from .job import Channel, Job
from .pipeline import STOP_REASONS, Solved, run, run_prepared, search_share, summary
from .result import Result


def solve_channels(job: Job, channels: Iterable[Channel], monitor: Monitor) -> Result:
    """The result for calibrated `channels`, with the warnings that `monitor` has gathered."""
    canvas = _Canvas(job)
    for channel in channels:
        _solve_channel(job, channel, canvas, monitor)
        # Its prepared problem must go before the next one is made.
        del channel
    return canvas.result(tuple(monitor.warnings))


def restore_planes(job: Job, monitor: Monitor) -> Result:
    """Calibrate and solve, taking the job's PSFs on trust."""
    return solve_channels(job, calibrate_channels(job, job.given, monitor), monitor)


def _solve_channel(job: Job, channel: Channel, canvas: "_Canvas", monitor: Monitor) -> None:
    options, total = channel.model.options, job.layout.planes
    canvas.models.append(channel.model)
    canvas.narrowed.update(channel.sharper)
    if channel.model.untouched:
        canvas.leave(channel)
        return
    named = {flag.name for flag in channel.model.flags}
    for plane in job.plane_order(channel):
        if monitor.cancelled and canvas.planes_done:
            break
        monitor.render = partial(canvas.preview, channel, plane)
        start, stop = canvas.planes_done / total, (canvas.planes_done + 1) / total
        earlier = len(monitor.warnings)
        if plane == channel.reference and (problem := channel.prepared) is not None:
            monitor.enter(start + search_share(job.given[channel.index].options) / total, stop)
            solved = run_prepared(job.method, problem, options, monitor)
            problem.shared.clear()
            problem = problem if problem.impulses is None else job.problem(channel, plane)
        else:
            solved = run(job.method, problem := job.problem(channel, plane), options, monitor, (start, stop))
        said = [at for at in monitor.warnings[earlier:] if at.name == "not-converged"]
        monitor.warnings[earlier:] = [at for at in monitor.warnings[earlier:] if at not in said]
        # Each kind of warning is given once for a channel, with the figures of the first plane to earn it.
        for flag in (*said, *check(problem, solved)):
            if flag.name not in named:
                named.add(flag.name)
                monitor.warn(flag.about(f"channel {channel.index}") if job.layout.channels > 1 else flag)
        del problem
        canvas.paint(channel, plane, solved)


def _reach(psf: Psf) -> Array:
    """How far along each axis the data still tell of the scene."""
    return fwhm(psf.mean if isinstance(psf, PsfField) else psf)


class _Canvas:
    """Gathers the planes' results. Planes that are not reached keep the input's values."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.filtered: Array | None = None
        self.impulses: Mask | None = None
        self.models: list[ChannelModel] = []
        self.narrowed: set[Shape] = set()
        self._image: Array | None = None
        self.planes_done = 0
        self._leading: dict[int, tuple[float | None, str]] = {}
        self._ranks: dict[int, int] = {}
        self._worst: tuple[int, int, Any] = (-1, 0, ())

    @property
    def image(self) -> Array:
        """Made when it is first needed, so that a lone volume is solved without it."""
        if self._image is None:
            self._image = repeated(self._input(), self.job.factors)
        return self._image

    def _input(self) -> Array:
        with np.errstate(over="ignore"):
            return self.job.image.astype(self.job.dtype, order="C")

    def preview(self, channel: Channel, plane: Shape, x: Array) -> Array:
        image = self.image.copy()
        self.job.layout.channel(image, channel.index)[plane] = channel.levels.to_user(channel.blur.visible(x))
        return image

    def leave(self, channel: Channel) -> None:
        self.planes_done += self.job.layout.planes // self.job.layout.channels
        self._leading[channel.index] = (None, "Left untouched.")
        self._worst = max(self._worst, (0, 0, ()), key=lambda entry: entry[:2])

    def paint(self, channel: Channel, plane: Shape, solved: Solved) -> None:
        view = partial(self.job.layout.channel, index=channel.index)
        finer = partial(repeated, factors=self.job.upsample)
        np.copyto(
            view(self.image)[plane],
            solved.image,
            where=True if solved.blank is None else ~finer(solved.blank),
        )
        if channel.valid is not None:
            absent = ~np.isfinite(channel.stack[plane])
            view(self.image)[plane][
                finer(wide_gaps(absent, _reach(channel.model.psf) / self.job.upsample))
            ] = np.nan
        if solved.impulses is not None and solved.filtered is not None:
            if self.filtered is None or self.impulses is None:
                self.filtered, self.impulses = self._input(), np.zeros(self.job.image.shape, bool)
            np.copyto(view(self.filtered)[plane], solved.filtered, where=solved.impulses)
            view(self.impulses)[plane] = solved.impulses
        self.planes_done += 1
        history = solved.outcome.history
        fared = (STOP_REASONS.index(solved.outcome.stop_reason), len(history), history)
        self._worst = max(self._worst, fared, key=lambda entry: entry[:2])
        # A channel's line tells of the first of its planes to stop in the worst way.
        if fared[0] > self._ranks.get(channel.index, -1):
            mu = self._leading.get(channel.index, (solved.mu,))[0]
            self._ranks[channel.index] = fared[0]
            self._leading[channel.index] = (mu, summary(self.job.method, solved))

    def result(self, warnings: tuple[str, ...]) -> Result:
        rank, iterations, history = self._worst
        mus, lines = zip(*self._leading.values(), strict=True)
        has_channels = self.job.layout.channel_axis is not None
        if self.job.layout.together:
            mus *= 3
        elif has_channels:
            lines = tuple(f"Channel {index}: {line}" for index, line in enumerate(lines))
        if self.job.colours and self.job.layout.together:
            lines += ("The channels were restored together, as colours (colours=true).",)
        elif self.job.colours is False and self.job.layout.channels == 3:
            lines += ("The channels were restored apart, as unrelated (colours=false).",)
        if self.job.encoding not in ("linear", 1):
            curve = "sRGB" if self.job.encoding == "srgb" else f"a gamma of {self.job.encoding:g}"
            lines += (f"Restored in linear light, taking the values as encoded by {curve}.",)
        if self.narrowed:
            lines += (f"The PSF was narrowed for the sharper {frame_names(sorted(self.narrowed))}.",)
        for index, model in enumerate(self.models):
            if any(model.shift):
                lines += (
                    f"Channel {index} was moved back by {', '.join(f'{at:g}' for at in model.shift)} px.",
                )
        if self.job.time_axis is not None:
            lines += ("Frames borrowed from their neighbours where the scene is still.",)
        if self.job.layout.alpha:
            lines += ("The last channel was kept as it is, as alpha.",)
        return Result(
            image=mixed(self.job.image, self.image, self.job.amount),
            filtered=self.filtered,
            impulses=self.impulses,
            mu=mus if has_channels else mus[0],
            iterations=iterations,
            stop_reason=STOP_REASONS[rank],
            history=history,
            settings=self.job.settings(self.models),
            summary="\n".join(lines),
            warnings=warnings,
            psf=self.job.psf,
        )
