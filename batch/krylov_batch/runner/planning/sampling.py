"""Calibrate on samples of an input, and time the solver with one."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

from krylov_core.host import Shape

from ..tiles.calibration import calibrate, sample_shape
from ..tiles.channel_recipe import Recipe, Recipes
from .plan import PROCESS_BYTES, Plan
from .request import Request, Subject
from .windows import Sampler, sizeable

_MOST_PROBES = 1024
_TIMING_PROBES = 32
_TIMING_WINDOW = {2: (384, 384), 3: (32, 96, 96)}
# Reading, compressing and writing a pixel, and its share of the pyramid.
_STORAGE_SECONDS = 5e-8
_TASK_SECONDS = 0.01


def calibrated_recipes(
    request: Request,
    recipes: Recipes,
    wanted: Callable[[Recipe], bool],
    memory: float,
    threads: int | None,
    watch: Callable[[float], None],
    note: Callable[[str], None],
) -> Recipes:
    """The recipes with the `wanted` ones calibrated. `watch` is told the fraction done, and may raise.

    `note` receives the warnings. A channel of which nothing can be read stays as it is, and its tiles fail.
    """
    total = sum(len(own) // own[0].colours for own in recipes)
    turns = itertools.count()

    def calibrated(recipe: Recipe, subjects: list[Subject], channel: int) -> Recipe:
        turn = next(turns)
        if not wanted(recipe):
            return recipe
        planes = [subject.image.shape[-request.ndim :] for subject in subjects]
        shape = sample_shape(planes, recipe, memory - PROCESS_BYTES)
        samples = Sampler(subjects, channel, recipe, shape, lambda: watch(turn / total)).samples(_MOST_PROBES)
        if not samples:
            return recipe
        name = subjects[0].image.channel_names[channel] or f"channel {channel}"
        recipe, flags = calibrate(recipe, samples, threads, lambda at: watch((turn + at.fraction) / total))
        for flag in flags:
            if flag not in request.warnings:
                note(flag.about(name) if total > 1 else flag)
        return recipe

    def of_kind(kind: int) -> Iterator[Recipe]:
        own, subjects = recipes[kind], sizeable(request.of_kind(kind))
        for channel in range(0, len(own), own[0].colours):
            yield from [calibrated(own[channel], subjects, channel)] * own[0].colours

    return tuple(tuple(of_kind(kind)) for kind in range(len(recipes)))


def estimated_seconds(
    request: Request, recipes: Recipes, plan: Plan, tiles: int, watch: Callable[[], None]
) -> float:
    """The time for that many tiles, scaled up from one small solve of the first channel on this machine."""
    recipe, subjects = recipes[0][0], sizeable(request.of_kind(0))[:_TIMING_PROBES]
    planes = (subject.image.shape[-request.ndim :] for subject in subjects)
    shape = tuple(map(min, _TIMING_WINDOW[request.ndim], plan.parts[0].grid.largest_window, *planes))
    samples = Sampler(subjects, 0, recipe, shape, watch).samples(_TIMING_PROBES)[:1]
    if not samples:
        return math.nan
    recipe, _ = calibrate(recipe, samples, 1, lambda _: watch())
    data, own = samples[0].data, recipe.over(samples[0].window)
    # The first solve loads the compiled kernels.
    corner: Any = (..., *(slice(16),) * request.ndim)
    own.over(corner[1:]).restore(data[corner], None, 1, None)
    began = time.perf_counter()
    own.restore(data, None, 1, lambda _: watch())
    pace = (time.perf_counter() - began) / _padded_pixels(shape, recipe) + _STORAGE_SECONDS
    pixels = sum(
        math.prod((*part.stack_shape, *part.grid.counts)) * _padded_pixels(part.grid.mean_window, recipe)
        for part in plan.parts
    )
    return tiles * (pace * pixels / len(plan.tiles) + _TASK_SECONDS) / plan.workers


def _padded_pixels(window: Shape, recipe: Recipe) -> int:
    return recipe.method.unknowns(window, recipe.psf.shape)
