"""Take every plane of every channel through the pipeline, and gather the results."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from ..base.arrays import Array, Mask, Shape
from ..base.options import Options
from ..iteration.driver import Cancelled, Monitor
from ..pixels.levels import Levels
from .job import Channel, Job
from .pipeline import STOP_REASONS, Solved, prepare, run, summary
from .result import Result


def restore_planes(job: Job, monitor: Monitor, done: float = 0.0) -> Result:
    """The job's result, with the warnings that `monitor` has gathered. Progress starts from `done`."""
    canvas = _Canvas(job)
    for index in range(job.layout.channels):
        _restore_channel(job, job.channel(index), canvas, monitor, done)
    return canvas.result(tuple(monitor.warnings))


def calibrate_planes(job: Job, monitor: Monitor, done: float = 0.0) -> dict[str, Any]:
    """The job's settings. If the callback cancels, the options not yet chosen stay None."""
    chosen, share = [], (1 - done) / job.layout.channels
    for channel in map(job.channel, range(job.layout.channels)):
        monitor.enter(done + share * channel.index, min(done + share * (channel.index + 1), 1))
        problem = job.problem(channel, job.plane_order(channel)[0])
        try:
            filled = prepare(job.method, problem, channel.options, monitor)[1]
        except Cancelled:
            filled = channel.options
        chosen.append((channel.levels, filled))
    return job.settings(chosen)


def _restore_channel(job: Job, channel: Channel, canvas: "_Canvas", monitor: Monitor, done: float) -> None:
    options = channel.options
    for plane in job.plane_order(channel):
        if monitor.cancelled and canvas.planes_done:
            break
        monitor.render = partial(canvas.preview, channel, plane)
        share = (1 - done) / job.layout.planes
        span = (done + share * canvas.planes_done, min(done + share * (canvas.planes_done + 1), 1))
        solved = run(job.method, job.problem(channel, plane), options, monitor, span)
        options = solved.options
        canvas.paint(channel, plane, solved)
    canvas.chosen.append((channel.levels, options))


class _Canvas:
    """Gathers the planes' results. Planes that are not reached keep the input's values."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.filtered: Array | None = None
        self.impulses: Mask | None = None
        self.chosen: list[tuple[Levels, Options]] = []
        self.planes_done = 0
        self._leading: dict[int, tuple[float | None, str]] = {}
        self._worst: tuple[int, int, Any] = (-1, 0, ())

    @cached_property
    def image(self) -> Array:
        """Made when it is first needed, so that a lone volume is solved without it."""
        return self._input()

    def _input(self) -> Array:
        with np.errstate(over="ignore"):
            return self.job.image.astype(self.job.dtype, order="C")

    def preview(self, channel: Channel, plane: Shape, x: Array) -> Array:
        image = self.image.copy()
        self.job.layout.channel(image, channel.index)[plane] = channel.levels.to_user(channel.blur.visible(x))
        return image

    def paint(self, channel: Channel, plane: Shape, solved: Solved) -> None:
        view = partial(self.job.layout.channel, index=channel.index)
        np.copyto(
            view(self.image)[plane], solved.image, where=True if solved.blank is None else ~solved.blank
        )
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
        if self.job.layout.together:
            mus *= 3
        elif has_channels:
            lines = tuple(f"Channel {index}: {line}" for index, line in enumerate(lines))
        if self.job.encoding not in ("linear", 1):
            curve = "sRGB" if self.job.encoding == "srgb" else f"a gamma of {self.job.encoding:g}"
            lines += (f"Restored in linear light, taking the values as encoded by {curve}.",)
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
            psf=self.job.psf,
        )
