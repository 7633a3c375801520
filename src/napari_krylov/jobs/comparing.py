"""Run several restorations of one image, and tabulate how each converged."""

import csv
import io
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

import krylov_core as kc
from krylov_batch.comparison import Contender, Run, compare
from krylov_batch.io import PathLike, atomic
from krylov_core.host import Array, calibrate_quietly

from ..inputs.selection import Selection
from .restoration import Restoration
from .worker import Task

QUANTITIES = ("residual", "change", "mu", "error", "psnr", "variation")
# The methods to start with, by the noise that `auto` finds. See docs/choosing.md.
_SUITED = {
    "gaussian": ("auto", "sb-l2", "sb-gk2", "cgls-like"),
    "poisson": ("auto", "sb-l2", "mrnsd", "richardson-lucy"),
}
_FOR_IMPULSES = ("auto", "sb-l1", "sb-gks", "f-sb-gks")
_SAMPLED_SIDE = 128

# For each iteration: its number, its time, and those of the quantities that are known.
History = list[dict[str, float]]


def suited_methods(plane: Selection, task: Task) -> tuple[str, ...]:
    """Methods that suit the noise in the middle of a plane."""
    part = plane.resized((_SAMPLED_SIDE,) * 2)
    settings = calibrate_quietly(part.load(), kc.psf.gaussian(1), mu=1, prior="edges", **part.channels)[0]
    return _SUITED.get(settings.get("channels", [settings])[0]["noise"], _FOR_IMPULSES)


def score_input(selection: Selection, truth: Selection) -> Run:
    """The PSNR and SSIM of the image as it is."""
    image, clean, ssim = selection.load(), truth.load(), None
    with suppress(ValueError):  # The image may be smaller than SSIM's window.
        ssim = kc.metrics.ssim(clean, image, channel_axis=selection.channels["channel_axis"])
    return Run("the input", psnr=kc.metrics.psnr(clean, image), ssim=ssim)


def compare_all(
    restorations: Mapping[str, Restoration], truth: Selection | None, task: Task
) -> list[tuple[Run, History]]:
    """A run for each label, handed over as they end; with a truth, after a row for the input itself."""
    first = next(iter(restorations.values()))
    first.require_room(results=len(restorations))
    kernels = first.kernels(task)
    for restoration in restorations.values():
        restoration.require_room(kernels, results=len(restorations))
    image, clean = first.selection.load(), None if truth is None else truth.load()
    done: list[tuple[Run, History]] = [] if truth is None else [(score_input(first.selection, truth), [])]
    for index, (label, restoration) in enumerate(restorations.items()):

        def restore(keywords: dict[str, Any] = restoration.keywords, **given: Any) -> kc.Result:
            return first.restore(image, kernels, **keywords | given)

        def follow(progress: kc.Progress, index: int = index, label: str = label) -> bool:
            return task.report((index + progress.fraction) / len(restorations), f"Running {label}…")

        contender = Contender(restoration.settings["method"], restoration.options)
        axis = first.selection.channels["channel_axis"]
        for run in compare(restore, [contender], clean, channel_axis=axis, callback=follow):
            if (history := _history(run, clean)) and run.result is not None:
                history[-1]["variation"] = _variation(run.result.image, first.selection)
            task.interim = done = [*done, (replace(run, label=label), history)]
        if task.cancelled:
            break
    return done


def _variation(image: Array, selection: Selection) -> float:
    """The isotropic total variation, which an L-curve plots against the residual."""
    steps = np.gradient(selection.unload(image), axis=selection.spatial)
    return float(np.nansum(np.sqrt(sum(step**2 for step in steps)), dtype=float))


def _history(run: Run, truth: Any) -> History:
    if run.result is None or not run.result.history or run.seconds is None:
        return []
    records = run.result.history
    # The run's own clock counts the search, and stands still for compiling and scoring.
    if truth is None:
        steps, seconds = [point[0] for point in run.curve], [point[1] for point in run.curve]
    else:
        steps, seconds, psnrs = (list(column) for column in zip(*run.curve, strict=True))
    rows: dict[int, dict[str, float]] = {}
    for record in records:
        known = {"residual": record.residual, "change": record.change, "mu": record.mu}
        if known["mu"] is None and isinstance(run.result.mu, float):
            known["mu"] = run.result.mu
        time = float(np.interp(record.iteration, steps, seconds)) if steps else run.seconds
        rows[record.iteration] = {"iteration": record.iteration, "seconds": time} | {
            name: value for name, value in known.items() if value is not None and np.isfinite(value)
        }
    if truth is not None:
        # PSNR is the error on another scale, and the last iterate fixes that scale.
        last = np.sqrt(np.nansum(np.square(run.result.image - truth, dtype=float)))
        last /= np.sqrt(np.nansum(np.square(truth, dtype=float))) or 1
        for step, time, psnr in zip(steps, seconds, psnrs, strict=True):
            if np.isfinite(psnr):
                row = rows.setdefault(step, {"iteration": step, "seconds": time})
                row |= {"psnr": psnr, "error": float(last * 10 ** ((psnrs[-1] - psnr) / 20))}
    return [rows[step] for step in sorted(rows)]


def write_histories(path: PathLike, runs: Sequence[tuple[Run, History]]) -> None:
    """Write a row of CSV for each iteration of each run. The byte-order mark tells Excel that it is UTF-8."""
    text = io.StringIO()
    writer = csv.DictWriter(text, ["method", "iteration", "seconds", *QUANTITIES])
    writer.writeheader()
    writer.writerows({"method": run.label, **row} for run, history in runs for row in history)
    with atomic(path, overwrite=True) as file:
        file.write(text.getvalue().encode("utf-8-sig"))
