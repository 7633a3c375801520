"""The report that a run leaves beside its output, with an entry for each well or image."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from krylov_core.host import Flag

from ..io import UnreadableInput
from ..report import Entry, describe, failed_entry, page, pictures
from .output.store import RESTORED
from .places import Target
from .run import findings
from .run.findings import Well
from .run.report import BatchReport
from .run.work import Work
from .tiles.channel_recipe import joined_settings
from .workers.tile import Tile

SUFFIX = ".report.html"

# A report of more wells or files than this has smaller samples, to stay of a size that can be mailed.
_FEW, _SIDES = 24, (256, 96)
_NAMED_TILES = 20


def publish(
    target: Target, report: BatchReport, title: str, parts: Sequence[Any], notes: Sequence[str] = ()
) -> BatchReport:
    """Write the page beside the output. A run does not fail for want of it."""
    try:
        target.write_beside(SUFFIX, page(title, [*map(_migrated, parts)], notes))
    except OSError as error:
        flag = Flag("report-not-written", f"the HTML report was not written: {error}")
        return replace(report, warnings=(*report.warnings, flag))
    where = f"{target.location}{SUFFIX}"
    *lines, outcome = report.summary.split("\n")
    return replace(report, page=where, summary="\n".join([*lines, f"Report: {where}", outcome]))


def _migrated(part: Any) -> Entry:
    """A receipt of format 1 holds a title, a state and HTML."""
    if isinstance(part, dict):
        return part
    title, state, html = part
    warnings = [Flag("unnamed", "an earlier release gave the warnings below")] * bool(state)
    return failed_entry(title, warnings) | {"html": html}


def sections(
    work: Work, wells: Sequence[Well], name: str = "", among: int = 0, notes: Sequence[str] = ()
) -> list[Entry]:
    """One for each well. Their file may have a `name` and `notes`, as one `among` so many."""
    side = _SIDES[max(len(wells), among) > _FEW]
    titles = (", ".join(filter(None, (name, well.name))) or "Image" for well in wells)
    return [
        _entry(work, well, title, side, len(wells) > 1, notes)
        for well, title in zip(wells, titles, strict=True)
    ]


def _entry(work: Work, well: Well, title: str, side: int, compared: bool, notes: Sequence[str]) -> Entry:
    outside = findings.outside_range(work, well) if compared else ()
    warnings = [
        *notes,
        *findings.gap_warnings(well.ends),
        *(Flag("outside-calibration", f"outside the calibrated range: {how}") for how in outside),
        *findings.solver_warnings(done for _, done in well.ends),
    ]
    failed = [f"{tile}: {reason}" for tile, reason in well.failures]
    failed[_NAMED_TILES:] = [f"and {len(failed) - _NAMED_TILES:,} more tiles"] * (len(failed) > _NAMED_TILES)
    entry = failed_entry(title, warnings, failed)
    if place := re.fullmatch(r"(\w+)/(\w+)", well.name):
        entry["well"] = place.groups()
    if not (tiles := next(iter(well.channels().values()), None)):
        return entry
    best = max(tiles, key=lambda pair: pair[1].contrast)[0]
    image, recipes = best.part.image, work.recipes[best.part.kind]
    spans = (*(slice(at, at + 1) for at in best.plane), *best.core)
    near = {
        axis: span for axis, span in zip(image.axes, spans, strict=True) if axis in "ZYX"[-len(best.core) :]
    }
    try:
        described = describe(
            image,
            work.store.array(image, RESTORED, 0),
            [recipe.psf for recipe in recipes],
            joined_settings(recipes, image.channel_axis, image.alpha),
            (),
            title,
            blurs=[recipe.blur and f"estimated from the image: {recipe.blur}" for recipe in recipes],
            near=near,
            side=side,
            callback=lambda _: work.watch.waiting(),
            threads=1,
        )
    except UnreadableInput:
        return entry
    if best.part.grid.counts[-2:] != (1, 1) or max(image.shape[-2:]) > _SIDES[0]:
        described["pictures"]["overview"] = _overview(work, well, best, described["channels"])
    return described | entry


def _overview(work: Work, well: Well, best: Tile, channels: Sequence[Any]) -> dict[str, Any]:
    """The restored plane, from a coarse level, with the places where any of its tiles warned or failed."""
    part, marked = best.part, [(tile, "warned") for tile, done in well.ends if done.warnings]
    marked += [(tile, "failed") for tile, _ in well.failures]
    boxes = {
        tuple(end for span in tile.core[-2:] for end in (span.start, span.stop)): level
        for tile, level in marked
        if tile.part is part
    }
    level = next(at for at, own in enumerate(part.levels) if max(own.shape[-2:]) <= _SIDES[0])
    index: list[Any] = [*best.plane, *((span.start + span.stop) // 2 for span in best.core[:-2])]
    if part.image.channel_axis is not None:
        index[part.image.channel_axis] = slice(len(channels))
    planes = np.array(work.store.array(part.image, RESTORED, level)[(*index, ...)], ndmin=3)
    picture = pictures.composite(planes, pictures.limits(planes), [each["colour"] for each in channels])
    return {
        "picture": picture,
        "shape": part.image.shape[-2:],
        "boxes": [(*box, at) for box, at in boxes.items()],
    }
