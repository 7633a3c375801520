"""A result's card: its verdict, what was measured and its warnings, as plain data."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from napari.layers import Image, Layer

import krylov_core as kc
from krylov_batch.io import read_provenance
from krylov_batch.report import verdict
from krylov_batch.report.verdict import LEVELS
from krylov_core.host import Flag, FoundPsf, fwhm

from ..inputs.origin import origin
from ..messages import sentence, without_flags
from ..notes import notes
from .restoration import Restoration, Restored
from .wording import blur_warnings, details, lengths, light, noises, with_names
from .worker import Task

Card = dict[str, Any]
Sizes = tuple[float, ...] | None


@dataclass(frozen=True)
class Judged:
    restored: Restored
    warnings: Sequence[str]
    card: Card


def card_of(rows: dict[str, str], warnings: Sequence[str], settings: str) -> Card:
    """The verdict follows from the warnings, of which the worst come first."""
    found = verdict(warnings)
    texts = ("; ".join(filter(None, (each.problem, each.remedy))) for each in found.findings)
    return {
        "level": found.level,
        "verdict": found.headline,
        "rows": {label: text for label, text in rows.items() if text},
        "warnings": [[sentence(text), each.level] for text, each in zip(texts, found.findings, strict=True)],
        "settings": without_flags(settings),
    }


def card_on(layer: Layer | None) -> Card | None:
    """The card of a result, or that which Save result left in a layer's file."""
    if layer is None or notes(layer):
        return None if layer is None else notes(layer).get("card")
    stated = origin(layer) if isinstance(layer, Image) else None
    return (
        _saved(stated.path, os.path.getmtime(stated.path)) if stated and os.path.isfile(stated.path) else None
    )


@lru_cache(32)
def _saved(path: str, modified: float) -> Card | None:
    with suppress(AttributeError, LookupError, OSError, TypeError, ValueError):
        card = read_provenance(path)["images"][0]["card"]
        return {
            "level": LEVELS[LEVELS.index(card["level"])],
            "verdict": str(card["verdict"]),
            "rows": {label: str(text) for label, text in card["rows"].items()},
            "warnings": [[str(text), LEVELS[LEVELS.index(level)]] for text, level in card["warnings"]],
            "settings": str(card["settings"]),
        }
    return None


def judge(
    restoration: Restoration, names: Sequence[str], voxel_size: Sizes, warnings: Sequence[str], task: Task
) -> Judged:
    """Restore, and measure the result."""
    restored = restoration.run(task)
    result, kernels = restored.result, restored.kernels
    fine = voxel_size and tuple(np.divide(voxel_size, restored.finer))
    rows = {
        "Blur": _lines(names, [kernel.words for kernel in kernels]),
        "Its FWHM": _lines(names, [_width(kernel, fine) for kernel in kernels]) if fine else "",
        "Noise": _lines(names, noises(restoration, restored, len(names))),
        "Method": "" if result.settings["method"] == "auto" else result.settings["method"],
    }
    if restoration.frames:
        rows["Frames"] = result.summary.splitlines()[0]
    elif not task.report(None, "Measuring the result…") and result.stop_reason != "diverged":
        rows |= _evidence(assessed(restored, task), names, voxel_size)
    rows["Encoding"] = " ".join(light(restored.selection, result.settings))
    warnings = [*warnings, *blur_warnings(kernels, names), *result.warnings]
    warnings = [Flag(Flag.of(each).name, with_names(each, names)) for each in warnings]
    return Judged(restored, warnings, card_of(rows, warnings, details(restored, names)))


def assessed(restored: Restored, task: Task, **wanted: bool) -> kc.Assessment:
    def follow(progress: kc.Progress) -> bool:
        return task.report(progress.fraction, "Measuring the result…")

    return kc.assess(restored.noisy, restored.result, callback=follow, **wanted)


def _evidence(report: kc.Assessment, names: Sequence[str], voxel_size: Sizes) -> dict[str, str]:
    lights = np.ravel(report.light)
    periods = np.reshape(report.resolution, (len(lights), -1))
    # A picture's colours are one channel here.
    lights, periods = (lights, periods) if len(names) > 1 else (lights.mean(keepdims=True), periods[:1])
    kept = ", ".join(dict.fromkeys(f"{each:.0%}" for each in lights if np.isfinite(each)))
    residual = report.residual.ravel()[:: max(report.residual.size >> 20, 1)]
    misfit = np.sqrt(np.square(residual, dtype=float).sum() / max(np.count_nonzero(residual), 1))
    resolved = [lengths(each, voxel_size) if np.isfinite(each).all() else "none" for each in periods]
    return {
        "Resolution": _lines(names, resolved) + ("\n" if len(set(resolved)) > 1 else " ") + "in the input",
        "Light": kept and f"{kept} kept",
        "Residual": f"{misfit:.2f} × the noise, rms",
    }


def _width(kernel: FoundPsf, voxel_size: Sizes) -> str:
    psf = kernel.psf.mean if isinstance(kernel.psf, kc.psf.PsfField) else kernel.psf
    return lengths(fwhm(psf).tolist(), voxel_size) if psf.size > 1 else ""


def _lines(names: Sequence[str], texts: Sequence[str]) -> str:
    """A line for each channel, or one if they are alike."""
    if len(set(texts)) == 1:
        return texts[0]
    return "\n".join(f"{name}: {text}" for name, text in zip(names, texts, strict=False))
