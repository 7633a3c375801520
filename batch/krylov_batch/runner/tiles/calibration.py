"""Choose a channel's settings once, from the most informative windows of its planes."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from krylov_core import host
from krylov_core.host import Array, Callback, Flag, FoundPsf, Shape, block_contrast, block_sides

from .channel_recipe import Recipe
from .grid import Numbering, Region, cover, extent
from .reach import psf_widths

# A plane up to this size is looked at whole, as `restore` would look at it.
_WHOLE_PIXELS = {2: 1024**2, 3: 64 * 256**2}
_WINDOW = {2: (512, 512), 3: (64, 192, 192)}
_KEPT_PIXELS = 8 * 1024**2
MOST_KEPT = 32
FEWEST_SEEN = 32
_ENOUGH_INFORMATIVE = 4
# Block means that vary this many times more than noise explains show a specimen.
_INFORMATIVE = 2.0
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Probe:
    """A window of one plane of one of the stacks that are calibrated together."""

    stack: int
    plane: Shape
    window: Region


class Sample(NamedTuple):
    """A window's data, and where in the whole plane or volume it lies."""

    data: Array
    window: Region


def sample_shape(planes: Sequence[Shape], recipe: Recipe, memory: float) -> Shape:
    """The shape of the windows taken from planes of these shapes, small enough to solve in `memory`."""
    shape = tuple(map(min, zip(*planes, strict=True)))
    if math.prod(shape) > _WHOLE_PIXELS[len(shape)]:
        wanted = zip(shape, _WINDOW[len(shape)], psf_widths([recipe.psf]), strict=True)
        shape = tuple(min(size, max(usual, 4 * width)) for size, usual, width in wanted)
    while recipe.memory(shape) > memory and max(shape) > 64:
        shape = tuple(size * 3 // 4 if size == max(shape) else size for size in shape)
    return shape


def probes(stacks: Sequence[Shape], sample: Shape, most: int) -> Iterator[Probe]:
    """Windows that cover the stacks, in an order whose every beginning is spread over all of them."""
    ndim = len(sample)
    cells = Numbering((*shape[:-ndim], *cover(shape[-ndim:], sample)) for shape in stacks)
    total = len(cells)
    stride = next(step for step in itertools.count(round(total * _GOLDEN)) if math.gcd(step, total) == 1)
    for turn in range(min(total, most)):
        stack, index = cells[(total // 2 + turn * stride) % total]
        sides = zip(index[-ndim:], sample, stacks[stack][-ndim:], strict=True)
        stops = [min((place + 1) * side, size) for place, side, size in sides]
        window = tuple(slice(stop - side, stop) for stop, side in zip(stops, sample, strict=True))
        yield Probe(stack, index[:-ndim], window)


def as_sample(data: Array, recipe: Recipe, window: Region, plane_shape: Shape) -> Sample:
    """A window's data, with NaN where the boundary condition would misdescribe it."""
    mask = recipe.trusted(window, plane_shape, tuple(size // 2 for size in extent(window)))
    return Sample(data if mask is None else np.where(mask, data, np.nan), window)


def informative(samples: Iterable[Sample]) -> list[Sample]:
    """The samples with the most contrast, best first. Reads on for as long as they show only background.

    If every pixel is missing, a blank sample stands in.
    """
    kept: list[tuple[float, Sample]] = []
    found = 0
    for seen, sample in enumerate(samples, 1):
        contrast, shows = assess(sample.data)
        found += shows
        kept.append((contrast, sample))
        kept.sort(key=lambda entry: -entry[0])
        del kept[min(MOST_KEPT, max(2, _KEPT_PIXELS // sample.data.size)) :]
        if seen >= FEWEST_SEEN and found >= _ENOUGH_INFORMATIVE:
            break
    return [sample for contrast, sample in kept if contrast >= 0] or [
        at._replace(data=np.zeros(at.data.shape)) for _, at in kept[:1]
    ]


def calibrate(
    recipe: Recipe, samples: Sequence[Sample], threads: int | None = None, callback: Callback | None = None
) -> tuple[Recipe, tuple[Flag, ...]]:
    """Fill in the settings that the recipe leaves open. Also returns the warnings of doing so."""
    stack, psf = (
        np.stack([_from_an_even_row(at, recipe) for at in samples]),
        recipe.over(samples[0].window).psf,
    )
    # The added axis keeps a narrow stack from being taken for a colour picture.
    channels = stack[None] if recipe.colours == 1 else stack.swapaxes(0, 1)
    given = {**recipe.keywords, "channel_axis": 0, "alpha": False, "rough": recipe.non_parametric}
    source = FoundPsf(psf, recipe.blur, recipe.spec) if recipe.blur else psf
    found, flags = host.calibrate_quietly(channels, source, threads=threads, callback=callback, **given)
    del found["channel_axis"], found["alpha"]
    # The output's type is fixed before any pixel is seen.
    if recipe.dtype == np.float32 and found.pop("dtype", None):
        text = "the signal is too faint beside its offset for float32 to hold it; ask for --dtype float64"
        flags += (Flag("precision-lost", text),)
    own = found.pop("channels", [{}])[0]
    time = {name: at for name, at in recipe.settings.items() if name not in recipe.keywords}
    return replace(recipe, settings=found | own | time), flags


def _from_an_even_row(sample: Sample, recipe: Recipe) -> Array:
    """Its odd rows must be the image's, should those be out of step."""
    data = recipe.own_pixels(sample.data)
    rows, first = data.shape[-2], sample.window[-2].start // recipe.upsample[-2]
    return data.take([1, *range(rows - 1)], -2) if first % 2 and rows > 1 else data


def is_calibrated(recipe: Recipe) -> bool:
    """Whether nothing is left to measure or search for."""
    return host.is_calibrated(recipe.psf, recipe.keywords)


def assess(sample: Array) -> tuple[float, bool]:
    """The spread of block means, or -1 with no data; and whether that shows a specimen, beyond the noise."""
    known = np.isfinite(sample)
    steps = np.diff(np.where(known, sample.astype(float), np.nan))
    steps = steps[np.isfinite(steps)]
    noise = steps.std() / (2 * math.prod(block_sides(sample.shape))) ** 0.5 if steps.size else 0.0
    contrast = block_contrast(sample, known)
    return contrast, bool(contrast > _INFORMATIVE * noise)
