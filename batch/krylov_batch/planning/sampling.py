"""Read samples of an input, to calibrate on and to time the solver with."""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from krylov_core.host import Array, Shape

from ..images.model.image import Image, UnreadableInput
from ..tiles.calibration import as_sample, calibrate, informative, probes, sample_shape
from ..tiles.channel_recipe import Recipe, Recipes
from ..tiles.grid import Region, extent, within
from .plan import PROCESS_BYTES, Plan
from .request import Request

_MOST_PROBES = 1024
_AMPLE_SIDE = 512
_SALVAGED_PARTS = 4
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
) -> Recipes:
    """The recipes with the `wanted` ones calibrated. `watch` is told the fraction done, and may raise.

    A channel of which nothing can be read stays as it is, and its tiles fail.
    """
    total = len(request.every_recipe)
    turns = itertools.count()

    def calibrated(recipe: Recipe, images: Sequence[Image], channel: int) -> Recipe:
        turn = next(turns)
        if not wanted(recipe):
            return recipe
        planes = [image.shape[-request.ndim :] for image in images]
        shape = sample_shape(planes, recipe, memory - PROCESS_BYTES)
        samples = informative(
            _samples(images, channel, recipe, shape, _MOST_PROBES, lambda: watch(turn / total))
        )
        if samples:
            recipe = calibrate(recipe, samples, threads, lambda at: watch((turn + at.fraction) / total))
        return recipe

    return tuple(
        tuple(
            calibrated(recipe, _sizeable(request.images_of(kind)), channel)
            for channel, recipe in enumerate(own)
        )
        for kind, own in enumerate(recipes)
    )


def estimated_seconds(request: Request, plan: Plan, tiles: int, watch: Callable[[], None]) -> float:
    """The time for that many tiles, scaled up from one small solve of the first channel on this machine."""
    recipe, images = request.recipes[0][0], _sizeable(request.images_of(0))
    planes = (image.shape[-request.ndim :] for image in images)
    shape = tuple(map(min, _TIMING_WINDOW[request.ndim], plan.parts[0].grid.largest_window, *planes))
    samples = informative(_samples(images, 0, recipe, shape, _TIMING_PROBES, watch))[:1]
    if not samples:
        return math.nan
    recipe = calibrate(recipe, samples, 1, lambda _: watch())
    # The first solve loads the compiled kernels.
    recipe.restore(samples[0][(slice(16),) * request.ndim], None, 1, None)
    began = time.perf_counter()
    recipe.restore(samples[0], None, 1, lambda _: watch())
    pace = (time.perf_counter() - began) / _padded_pixels(shape, recipe) + _STORAGE_SECONDS
    pixels = sum(
        math.prod((*part.stack_shape, *part.grid.counts)) * _padded_pixels(part.grid.mean_window, recipe)
        for part in plan.parts
    )
    return tiles * (pace * pixels / len(plan.tiles) + _TASK_SECONDS) / plan.workers


def _sizeable(images: Sequence[Image]) -> list[Image]:
    """All windows have one shape, so a thumbnail among the series would shrink them all."""
    sides = [min(*image.shape[-2:], _AMPLE_SIDE) for image in images]
    least = max(sides) / 2
    return [image for image, side in zip(images, sides, strict=True) if side >= least]


def _padded_pixels(window: Shape, recipe: Recipe) -> int:
    return recipe.method.unknowns(window, recipe.psf.shape)


def _samples(
    images: Sequence[Image], channel: int, recipe: Recipe, shape: Shape, most: int, watch: Callable[[], None]
) -> Iterator[Array]:
    """Windows of one channel, with NaN where they cannot be read."""
    axis = images[0].channel_axis
    stacks = [tuple(size for at, size in enumerate(image.shape) if at != axis) for image in images]
    for probe in probes(stacks, shape, most):
        watch()
        image = images[probe.stack]
        plane = probe.plane if axis is None else (*probe.plane[:axis], channel, *probe.plane[axis:])
        if (data := _salvaged(image, plane, probe.window)) is not None:
            yield as_sample(data, recipe, probe.window, image.shape[-len(shape) :])


def _salvaged(image: Image, plane: Shape, window: Region) -> Array | None:
    with suppress(UnreadableInput):
        return image.read(plane, window)
    data, cuts = None, []
    for span in window:
        edges = np.unique(np.linspace(span.start, span.stop, _SALVAGED_PARTS + 1, dtype=int)).tolist()
        cuts.append(itertools.starmap(slice, itertools.pairwise(edges)))
    for part in itertools.product(*cuts):
        with suppress(UnreadableInput):
            values = image.read(plane, part)
            data = np.full(extent(window), np.nan) if data is None else data
            data[within(part, window)] = values
    return data
