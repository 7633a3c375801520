"""A plan and a run, in plain words."""

import math
from collections.abc import Iterable

import numpy as np

from ..planning.plan import Plan
from ..planning.request import Request
from ..tiles.channel_recipe import Recipes
from .report import BatchReport


def plan_lines(request: Request, plan: Plan, disk: int, free: int, on_cluster: bool) -> list[str]:
    images = request.source.images
    first = images[0]
    count = f"{len(images):,} images, the first " if len(images) > 1 else ""
    axes = f"axes {first.axes.lower()}" + (" (assumed; --axes names them)" if request.axes_assumed else "")
    blending = f", blended over {_sides(2 * width for width in plan.blend)}" if plan.blended else ""
    workers = f"{plan.workers:,}" + (" on the cluster" if on_cluster else " on this machine")
    room = "" if disk <= free else ", so it may not fit"
    return [
        f"Input: {count}{_sides(first.shape)} {first.pixels.dtype}, {axes}",
        f"Tiles: {len(plan.tiles):,} of {_sides(plan.tile)}, with a halo of {_sides(plan.halo)}{blending}",
        f"Workers: {workers}",
        f"Memory: about {amount(plan.memory)}" + (" for each worker process" if on_cluster else " in all"),
        f"Disk: up to {amount(disk)}, and {amount(free)} is free{room}",
    ]


def channel_lines(request: Request, recipes: Recipes) -> list[str]:
    """What calibration found and chose for the first kind of image."""
    lines = []
    for index, (recipe, name) in enumerate(
        zip(recipes[0], request.source.images[0].channel_names, strict=True)
    ):
        method, options = recipe.method, recipe.options
        found = f"{method.describe(options)} " if method.describe and recipe.measured else ""
        chosen = f" with mu = {mu:.3g}" if (mu := getattr(options, "mu", None)) else ""
        channel = f"Channel {index}{f' ({name})' if name else ''}: " if len(recipes[0]) > 1 else ""
        lines.append(f"{channel}{found}Used {method.name}{chosen}.")
    return lines


def outcome(report: BatchReport, name: str, dtype: np.dtype) -> str:
    if report.status == "planned":
        earlier = f"; {report.reused:,} tiles are already done" if report.reused else ""
        return f"Estimated time: {duration(report.seconds)}{earlier}"
    if report.status != "complete":
        done = report.restored + report.reused
        return f"{name} is unfinished: {done:,} of {report.tiles:,} tiles are done. Run it again to resume."
    earlier = f", and kept {report.reused:,} from an earlier run" if report.reused else ""
    clipped = f" {report.clipped:,} pixels were clipped to fit {dtype}." if dtype.kind != "f" else ""
    restored = f"{report.restored:,} tile{'s' * (report.restored != 1)}"
    return f"{name} is complete: restored {restored} in {duration(report.seconds)}{earlier}.{clipped}"


def amount(size: float) -> str:
    unit, name = next((pair for pair in ((1e12, "TB"), (1e9, "GB")) if size >= pair[0]), (1e6, "MB"))
    return f"{size / unit:,.{0 if size >= 100 * unit else 1}f} {name}"


def duration(seconds: float) -> str:
    if not math.isfinite(seconds):
        return "unknown"
    if seconds < 90:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:,.1f} h"


def _sides(sizes: Iterable[int]) -> str:
    return "×".join(map(str, sizes))
