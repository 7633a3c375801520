"""A plan and a run, in plain words."""

import math
from collections.abc import Iterable, Sequence

from krylov_core.host import Flag

from ...psfs import channel_label, same_psf
from ..places import Target
from ..planning.plan import Plan
from ..planning.request import Request
from ..tiles.channel_recipe import Recipe, Recipes
from .report import BatchReport


def plan_lines(request: Request, plan: Plan, disk: int, free: float, on_cluster: bool) -> list[str]:
    images = request.source.images
    first = images[0]
    count = f"{len(images):,} images, the first " if len(images) > 1 else ""
    axes = f"axes {first.axes.lower()}" + (" (assumed; --axes names them)" if request.axes_assumed else "")
    blending = f", blended over {sides(2 * width for width in plan.blend)}" if plan.blended else ""
    workers = f"{plan.workers:,}" + (" on the cluster" if on_cluster else " on this machine")
    understood = f". {request.source.understood}" if request.source.understood else ""
    if (encoding := first.metadata.encoding) not in ("linear", 1):
        curve = "sRGB" if encoding == "srgb" else f"a gamma of {encoding:g}"
        axes += f", taken as encoded by {curve} and restored in linear light (--encoding overrides)"
    if (colours := request.recipes[0][0].settings.get("colours")) is not None and first.channels == 3:
        axes += f", its channels restored as {'colours' if colours else 'unrelated'} (--colours overrides)"
    room = "" if disk <= free else ", so it may not fit"
    finer = ", upsampled" * (max(request.recipes[0][0].upsample) > 1)
    return [
        f"Input{finer}: {count}{sides(first.shape)} {first.pixels.dtype}, {axes}{understood}",
        f"Tiles: {len(plan.tiles):,} of {sides(plan.tile)}, with a halo of {sides(plan.halo)}{blending}; "
        f"overhead {plan.overhead:.2f} times the pixels",
        f"Workers: {workers}",
        f"Memory: about {amount(plan.memory)}" + (" for each worker process" if on_cluster else " in all"),
        f"Disk: up to {amount(disk)}" + (f", and {amount(free)} is free{room}" if free < math.inf else ""),
    ]


def plan_warnings(plan: Plan) -> list[Flag]:
    cut = (
        f"the halo was cut from {sides(plan.full_halo)} to {sides(plan.halo)} to suit the memory, so seams "
        "may show; allow more --memory, or use fewer --workers"
    )
    wasteful = (
        f"tiles of {sides(plan.tile)} with a halo of {sides(plan.halo)} solve each pixel {plan.overhead:.1f} "
        "times over; for less, allow more --memory or a larger --tile, or use fewer --workers"
    )
    return [Flag("halo-cut", cut)] * (plan.halo != plan.full_halo) + [
        Flag("tiles-wasteful", wasteful)
    ] * plan.wasteful


def blur_lines(request: Request, recipes: Recipes) -> list[str]:
    """The blurs that were found in the first kind of image."""
    own, names = recipes[0], request.source.images[0].channel_names
    if all(same_psf(recipe.psf, own[0].psf) and recipe.blur == own[0].blur for recipe in own):
        return [f"Blur found: {own[0].blur}."] * bool(own[0].blur)
    return [
        f"Blur found in {channel_label(index, name)}: {recipe.blur}."
        for index, (recipe, name) in enumerate(zip(own, names, strict=True))
        if recipe.blur
    ]


def channel_lines(request: Request, recipes: Recipes) -> list[str]:
    """What calibration found and chose for the first kind of image."""
    if recipes[0][0].colours > 1:
        return [calibration(recipes[0][0])]
    lines = []
    for index, (recipe, name) in enumerate(
        zip(recipes[0], request.source.images[0].channel_names, strict=True)
    ):
        channel = f"Channel {index}{f' ({name})' if name else ''}: " if len(recipes[0]) > 1 else ""
        lines.append(f"{channel}{calibration(recipe)}")
    return lines


def calibration(recipe: Recipe) -> str:
    """What was found and chosen for one channel."""
    if recipe.settings.get("untouched"):
        return "Left untouched."
    method, options = recipe.method, recipe.options
    found = f"{method.describe(options)} " if method.describe and recipe.measured else ""
    chosen = f" with mu = {mu:.3g}" if (mu := getattr(options, "mu", None)) else ""
    together = ", on the colours together" * (recipe.colours > 1)
    return f"{found}Used {method.name}{chosen}{together}."


def outcome(report: BatchReport, name: str, integers: str | None) -> str:
    """`integers` names the output's type, if that is one that clips."""
    if report.status == "planned":
        earlier = f"; {report.reused:,} tiles are already done" if report.reused else ""
        return f"Estimated time: {duration(report.seconds)}{earlier}"
    if report.status != "complete":
        done = report.restored + report.reused
        return f"{name} is unfinished: {done:,} of {report.tiles:,} tiles are done. Run it again to resume."
    earlier = f", and kept {report.reused:,} from an earlier run" if report.reused else ""
    clipped = f" {report.clipped:,} pixels were clipped to fit {integers}." if integers else ""
    restored = f"{report.restored:,} tile{'s' * (report.restored != 1)}"
    return f"{name} is complete: restored {restored} in {duration(report.seconds)}{earlier}.{clipped}"


def folder_summary(
    report: BatchReport, files: int, others: Sequence[str], encoded: Sequence[str], folder: Target
) -> str:
    lines = [f"Input: {files:,} file{'s' * (files != 1)}, in {report.tiles:,} tiles"]
    lines += [f"Taken as encoded, and restored in linear light: {some(encoded)}"] * bool(encoded)
    lines += [f"Left out, as no image files that can be read: {some(others)}"] * bool(others)
    if report.status == "planned":
        lines += [f"{name}: {reason}" for name, reason in report.failures.items()]
        lines.append(f"Memory: about {amount(report.memory)}")
        lines.append(f"Disk: up to {amount(report.disk)}, and {amount(folder.free_bytes())} is free")
    return "\n".join([*lines, outcome(report, folder.name, "the output's type" if report.clipped else None)])


def some(names: Sequence[str]) -> str:
    """The first few of many names."""
    return ", ".join(names[:3]) + f" and {len(names) - 3:,} more" * (len(names) > 3)


def amount(size: float) -> str:
    unit, name = next((pair for pair in ((1e12, "TB"), (1e9, "GB")) if size >= pair[0]), (1e6, "MB"))
    return f"{size / unit:,.{0 if size >= 100 * unit else 1}f} {name}"


def duration(seconds: float) -> str:
    if not math.isfinite(seconds):
        return "unknown"
    if seconds < 90:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:,.1f} h"


def sides(sizes: Iterable[int]) -> str:
    return "×".join(map(str, sizes))
