"""Time and score one method after another."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numba.core import event

import krylov_core as kc
from krylov_core.host import Array, Callback, find_method

DEFAULT_METHODS = ("auto", "sb-gk", "sb-gks", "cgls-like", "richardson-lucy")

# Scoring an iterate costs as much as a cheap iteration, so late ones are scored this much further apart.
_THINNING = 1.04


@dataclass(frozen=True)
class Contender:
    """A method, and the options to give it."""

    method: str
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def label(self) -> str:
        options = (
            f"{name}={value:g}" if type(value) is float else f"{name}={value}"
            for name, value in self.options.items()
        )
        return " ".join((self.method, *options))


@dataclass(frozen=True)
class Run:
    """How one contender did: it has a `result`, or an `error` that says why not.

    `seconds` includes the search for parameters, but neither compiling nor scoring. `curve` has a row
    (iteration, seconds, value) for each point; the value is the PSNR if the truth is known, and else
    the relative change of the image.
    """

    label: str
    result: kc.Result | None = None
    error: str | None = None
    seconds: float | None = None
    psnr: float | None = None
    ssim: float | None = None
    curve: Sequence[tuple[int, float, float]] = ()


def compare(
    restore: Callable[..., kc.Result],
    contenders: Sequence[Contender | str] = DEFAULT_METHODS,
    truth: Array | None = None,
    *,
    channel_axis: int | None = None,
    callback: Callback | None = None,
) -> Iterator[Run]:
    """Yield each contender's run as it ends. Unknown methods and options are refused before the first.

    `restore` takes ``method``, ``callback`` and options: ``functools.partial(kc.restore, image, psf)``,
    for instance. `channel_axis` is the truth's. `callback` hears of the whole comparison's progress,
    with the contender's label as the stage, and can cancel it.
    """
    entries = [Contender(each) if isinstance(each, str) else each for each in contenders]
    for entry in entries:
        find_method(entry.method).options.parse(entry.options, entry.method)
    for index, entry in enumerate(entries):

        def report(progress: kc.Progress, index: int = index, label: str = entry.label) -> object:
            fraction = (index + progress.fraction) / len(entries)
            return callback and callback(replace(progress, stage=label, fraction=fraction))

        try:
            run = _run(restore, entry, truth, report)
        except ValueError as error:
            yield Run(entry.label, error=str(error))
            continue
        if run.result is not None and run.result.stop_reason == "cancelled":
            return
        if truth is not None and run.result is not None:
            image = run.result.image
            run = replace(run, psnr=kc.metrics.psnr(truth, image))
            # The image may be smaller than SSIM's window.
            with suppress(ValueError):
                run = replace(run, ssim=kc.metrics.ssim(truth, image, channel_axis=channel_axis))
        yield run


class _Stopwatch(event.Listener):
    """Stands still while paused, as it is while numba compiles a kernel or loads one from its cache."""

    def __init__(self) -> None:
        self._began = self._paused_at = time.perf_counter()
        self._pauses = 0

    @property
    def seconds(self) -> float:
        return (self._paused_at if self._pauses else time.perf_counter()) - self._began

    def on_start(self, _: object = None) -> None:
        if not self._pauses:
            self._paused_at = time.perf_counter()
        self._pauses += 1

    def on_end(self, _: object = None) -> None:
        self._pauses = max(self._pauses - 1, 0)
        if not self._pauses:
            self._began += time.perf_counter() - self._paused_at


def _run(restore: Callable[..., kc.Result], entry: Contender, truth: Array | None, report: Callback) -> Run:
    curve: list[tuple[int, float, float]] = []
    watch, steps, reached = _Stopwatch(), 0, (0, 0.0)

    def record(progress: kc.Progress) -> object:
        nonlocal steps, reached
        watch.on_start()
        try:
            # A long iteration reports more than once.
            if progress.stage == "solving" and (progress.iteration, progress.fraction) != reached:
                steps, reached = steps + 1, (progress.iteration, progress.fraction)
            due = truth is not None and steps > (curve[-1][0] * _THINNING if curve else 0)
            if due and truth is not None and (image := progress.image) is not None:
                curve.append((steps, watch.seconds, kc.metrics.psnr(truth, image)))
            return report(progress)
        finally:
            watch.on_end()

    with event.install_listener("numba:compiler_lock", watch):
        result = restore(method=entry.method, callback=record, **entry.options)
    seconds = watch.seconds
    if truth is not None:
        curve = [point for point in curve if point[0] < steps]
        curve.append((steps, seconds, kc.metrics.psnr(truth, result.image)))
    elif result.history:
        solving = min(seconds / result.history[-1].seconds, 1.0)
        search = seconds - solving * result.history[-1].seconds
        curve = [
            (r.iteration, search + solving * r.seconds, r.change)
            for r in result.history
            if np.isfinite(r.change)
        ]
    return Run(entry.label, result, seconds=seconds, curve=curve)
