"""What the report says and shows of each well or image."""

import statistics
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import krylov_core as kc
from krylov_core.host import Flag, Psf

from ...io import UnreadableInput
from ..output.journal import Look
from ..places import Target
from ..run import findings, wording
from ..run.findings import Well
from ..run.report import BatchReport
from ..run.work import Work
from ..workers.tile import Tile
from . import pictures
from .markup import SUFFIX, Markup, listing, page, tag

# A report of more wells or files than this has smaller details, to stay of a size that can be mailed.
_FEW, _SIDES = 24, (256, 96)
_NAMED_TILES = 200


class Section(NamedTuple):
    """`state` is ``failed``, ``warned`` or empty."""

    title: str
    state: str
    html: str


def publish(target: Target, report: BatchReport, parts: Sequence[Sequence[str]]) -> BatchReport:
    """Write the page beside the output. A run does not fail for want of it."""
    title = f"{target.name}: {'complete' if report.status == 'complete' else 'unfinished'}"
    try:
        target.write_beside(SUFFIX, page(title, report.summary, report.warnings, parts))
    except OSError as error:
        flag = Flag("report-not-written", f"the HTML report was not written: {error}")
        return replace(report, warnings=(*report.warnings, flag))
    where = f"{target.location}{SUFFIX}"
    *lines, outcome = report.summary.split("\n")
    return replace(report, page=where, summary="\n".join([*lines, f"Report: {where}", outcome]))


def sections(
    work: Work, wells: Sequence[Well], name: str = "", among: int = 0, notes: Sequence[str] = ()
) -> list[Section]:
    """One for each well. Their file may have a `name` and `notes`, as one `among` so many."""
    side = _SIDES[max(len(wells), among) > _FEW]
    titles = (", ".join(filter(None, (name, well.name))) or "Image" for well in wells)
    return [
        _section(work, well, title, side, len(wells) > 1, notes)
        for well, title in zip(wells, titles, strict=True)
    ]


def failed_section(title: str, reason: str) -> Section:
    return Section(title, "failed", listing([reason], "failed"))


def _section(work: Work, well: Well, title: str, side: int, compared: bool, notes: Sequence[str]) -> Section:
    outside = findings.outside_range(work, well) if compared else ()
    warnings = [
        *notes,
        *findings.gap_warnings(well.ends),
        *(f"outside the calibrated range: {how}" for how in outside),
        *findings.solver_warnings(done for _, done in well.ends),
    ]
    warned = [f"{tile}: {'; '.join(done.warnings)}" for tile, done in well.ends if done.warnings]
    failed = [f"{tile}: {reason}" for tile, reason in well.failures]
    body = tag(
        "div",
        listing(_shortened(failed), "failed"),
        listing(warnings, "warned"),
        [tag("details", tag("summary", "The tiles that warned"), listing(_shortened(warned), "warned"))]
        * bool(warned),
        (_channel(work, well, tiles, side) for tiles in well.channels().values()),
    )
    return Section(title, "failed" if failed else "warned" if warnings else "", body)


def _shortened(lines: list[str]) -> list[str]:
    return lines[:_NAMED_TILES] + [f"and {len(lines) - _NAMED_TILES:,} more"] * (len(lines) > _NAMED_TILES)


def _channel(work: Work, well: Well, tiles: list[tuple[Tile, Look]], side: int) -> Markup:
    work.watch.waiting()
    best = max(tiles, key=lambda pair: pair[1].contrast)[0]
    image, recipe = best.part.image, work.recipes[best.part.kind][best.channel]
    low, high = min(look.low for _, look in tiles), max(look.high for _, look in tiles)
    noise = statistics.median(look.noise for _, look in tiles)
    figures = []
    with suppress(UnreadableInput):
        before, after = pictures.before_and_after(work.store, best, side)
        figures += [_figure(before, f"Before: a detail of {best}"), _figure(after, "After")]
    if max(image.shape[-2:]) > side and (side == _SIDES[0] or best.part.grid.counts[-2:] != (1, 1)):
        figures.append(_map(work, well, best))
    figures += _psf_figures(recipe.psf)
    name = image.channel_names[best.channel]
    headed = len(best.planes) == 1 and (name or image.channels > 1)
    return tag(
        "div",
        [tag("h3", name or f"Channel {best.channel}")] * bool(headed),
        tag("p", f"Values here run from {low:.5g} to {high:.5g}, and the noise is about {noise:.3g}."),
        [tag("p", f"Blur found: {recipe.blur}.")] * bool(recipe.blur),
        tag("p", f"Calibration: {wording.calibration(recipe).removeprefix('Noise: ')}"),
        tag("div", figures, class_="pictures"),
    )


def _psf_figures(psf: Psf) -> list[Markup]:
    caption = f"PSF, {wording.sides(psf.shape)}"
    if isinstance(psf, kc.psf.PsfField):
        return [_figure(pictures.field_view(psf), f"{caption}, at {wording.sides(psf.grid)} places")]
    if psf.size == 1:
        return []
    views = zip(pictures.psf_views(psf), (caption, "PSF, xz"), strict=False)
    return [_figure(view, words, "psf") for view, words in views]


def _figure(address: str, caption: str, kind: str = "") -> Markup:
    return tag("figure", tag("img", src=address, alt=caption, class_=kind), tag("figcaption", caption))


def _map(work: Work, well: Well, best: Tile) -> Markup:
    """The restored plane, with the places where any tile of this image and channel warned or failed."""
    height, width = best.part.image.shape[-2:]
    marked = [(tile, "warned") for tile, done in well.ends if done.warnings]
    marked += [(tile, "failed") for tile, _ in well.failures]
    boxes = {
        (rows.start, rows.stop, columns.start, columns.stop): state
        for tile, state in marked
        for rows, columns in [tile.core[-2:]]
        if tile.part is best.part and tile.channel == best.channel
    }
    drawing = tag(
        "svg",
        tag(
            "image",
            href=pictures.overview(work.store, best),
            width=width,
            height=height,
            preserveAspectRatio="none",
        ),
        (
            tag("rect", x=left, y=top, width=right - left, height=bottom - top, class_=state)
            for (top, bottom, left, right), state in boxes.items()
        ),
        viewBox=f"0 0 {width} {height}",
    )
    return tag(
        "figure",
        drawing,
        tag("figcaption", "The whole plane" + ", with the tiles that warned or failed" * bool(boxes)),
    )
