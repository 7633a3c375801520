"""Restore a Dask array lazily, tile by tile."""

import itertools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.blockwise import Blockwise
from dask.delayed import Delayed
from dask.graph_manipulation import bind

import krylov_core as kc
from krylov_core import RestorationWarning
from krylov_core.host import (
    BORROWING_REACH,
    Array,
    Grouping,
    Layout,
    Psf,
    Shape,
    are_colours,
    borrowed,
    colour_regions,
    colours_are_open,
    lamp_window,
    machine_memory,
    neighbours,
    real_array,
    unmasked,
)

from ..io import Image, Metadata
from ..io.axes import ORDER, UNKNOWN, AxisHints, check_depth, letters_of, time_axis_of
from ..io.formats.ome_zarr.pixels import ZarrPixels, guarded_pixels, marking_gaps, restored_blank
from ..io.pixels import Lazy, Pixels, wrapped
from ..psfs import Search, by_channel, issue
from ..settings import SavedSettings, merged_settings, saved_psf
from .planning.plan import Capacity
from .tiles.arguments import channel_blurs
from .tiles.calibration import as_sample, calibrate, informative, is_calibrated, probes, sample_shape
from .tiles.channel_recipe import Recipe, Settings, channel_recipes, psf_faults
from .tiles.grid import Grid, Region, extent, overlap, within
from .tiles.reach import cropped, halo_for
from .tiles.reading import Reading, transparent
from .tiles.sizes import Size, given_sizes, grids_to_try, tile_grid

# A graph is fixed before any pixel is seen, so it cannot read on until it finds the specimen.
_SAMPLED_PIXELS = 32 * 1024**2
_MOST_PROBES = 128


def restore_array(
    array: Any,
    psf: Any,
    method: str | None = None,
    *,
    settings: SavedSettings = None,
    axes: str | None = None,
    tile: Size | None = None,
    halo: Size | None = None,
    **options: Any,
) -> da.Array:
    """`krylov_core.restore` as a Dask array. Nothing is read until it is computed.

    The arguments mean what they do for `restore_store`. Without `axes` or xarray's names, the PSF's
    axes are the last ones and ``channel_axis`` names the channels, as for `krylov_core.restore`.
    Calibration is part of the graph, so each ``compute`` repeats it unless `settings` leave nothing open.
    """
    if axes is None and UNKNOWN not in (named := letters_of(getattr(array, "dims", UNKNOWN))):
        axes = named
    array, blank = _with_gaps(array.data if hasattr(array, "dims") and hasattr(array, "data") else array)
    if not isinstance(array, da.Array):
        array = unmasked(array) if hasattr(array, "mask") else array
        array = da.from_array(array if hasattr(array, "dtype") else real_array(array, "array"), name=False)
    if not np.isfinite(array.shape).all():
        raise ValueError("the array's shape is unknown; call its compute_chunk_sizes() first")
    real_array(np.zeros([min(size, 1) for size in array.shape], array.dtype), "array")
    merged = merged_settings(method, settings, options)
    letters = None if axes is None else AxisHints(axes).resolve(array.shape, "")
    layout, psfs = _layout(array.shape, saved_psf(psf, settings, merged), merged, letters)
    if isinstance(each := merged.get("channels"), Mapping):
        merged["channels"] = by_channel(each, [""] * layout.channels, issue)
    if (time := merged.pop("time_axis", None)) is not None:
        array = _borrowing(array, layout, time_axis_of(letters or "", time), letters)
    # Whether channels are colours shows only when they are read, so their tiles must hold all three.
    undecided = colours_are_open(merged) and layout.grouping("linear", None) is Grouping.SHARED_PSF
    recipes = channel_recipes([*map(cropped, psfs)], merged | {"colours": True} if undecided else merged)
    for fault in psf_faults(recipes):
        warnings.warn(fault, RestorationWarning, stacklevel=2)
    # Channels first, then the stack, then the PSF's axes.
    order = sorted(range(array.ndim), key=lambda axis: ORDER.index(letters[axis]) if letters else axis)
    if layout.channel_axis is not None:
        order.insert(0, order.pop(order.index(layout.channel_axis % array.ndim)))
    for axis, k in zip(order[-layout.ndim :], recipes[0].upsample, strict=True):
        array = da.repeat(array, k, axis)
    plane_shape = tuple(array.shape[axis] for axis in order[-layout.ndim :])
    for psf in psfs:
        if isinstance(psf, kc.psf.PsfField):
            psf.require_fit(plane_shape)
    grid, beside = _grid(plane_shape, recipes, given_sizes(tile, halo, layout.ndim)), -layout.ndim - 1

    def channels(source: da.Array, first: int, count: int) -> da.Array:
        """So many channels, and then any alpha, along the axis before the PSF's."""
        arranged = source.transpose(order)[None] if layout.channel_axis is None else source.transpose(order)
        chosen = [arranged[first : first + count]] * bool(count) + [arranged[-1:]] * layout.alpha
        return da.moveaxis(da.concatenate(chosen), 0, beside)

    restored, colours = [], recipes[0].colours
    for at in range(0, len(recipes), colours):
        calibrated: Recipe | Delayed
        source, calibrated = array, recipes[at]
        if not is_calibrated(recipes[at]):
            regions = colour_regions(array.shape, -1, *order[-2:]) if undecided and colours > 1 else []
            judged = [array[region] for region in regions]
            calibrated = _calibration(channels(array, at, colours), recipes[at], plane_shape, judged)
            source = _after(calibrated, array)
        restored.append(_restored(channels(source, at, colours), recipes[at], calibrated, grid, blank))
    if layout.alpha:
        opacity = channels(array, 0, 0)
        passed = opacity if blank is None else da.where(da.isneginf(opacity), blank, opacity)
        chunks = (*restored[0].chunks[:beside], (1,), *restored[0].chunks[beside + 1 :])
        restored.append(passed.astype(recipes[0].dtype).rechunk(chunks))
    joined = da.moveaxis(da.concatenate(restored, beside), beside, 0)
    return (joined[0] if layout.channel_axis is None else joined).transpose(np.argsort(order).tolist())


def _borrowing(array: da.Array, layout: Layout, time: int, letters: str | None) -> da.Array:
    """The array with what each frame borrows from its neighbours."""
    if letters is None:
        layout.in_stack(time)
    spatial = [at for at in range(array.ndim) if layout.channel_axis not in (at, at - array.ndim)][-2:]
    axes = [time % array.ndim, *(spatial if letters is None else map(letters.index, "YX"))]

    def borrow(block: Array) -> Array:
        frames = np.moveaxis(unmasked(block), axes, (0, -2, -1))
        each = [borrowed(frame, frames[neighbours(at, len(frames))]) for at, frame in enumerate(frames)]
        return np.moveaxis(np.stack(each), (0, -2, -1), axes)

    depth = {axis: min(reach, array.shape[axis]) for axis, reach in zip(axes, BORROWING_REACH, strict=True)}
    meta = np.empty((0,) * array.ndim, np.result_type(array.dtype, np.float32))
    return array.map_overlap(borrow, depth, "none", meta=meta)


def _with_gaps(array: Any) -> tuple[Any, float | None]:
    """For a Zarr array, one whose absent chunks read as −∞, and the value that stands for them."""
    if not isinstance(pixels := guarded_pixels(array), ZarrPixels):
        return array, None
    marked = marking_gaps(Image(pixels, Metadata.bare(pixels.ndim)))
    dtype = np.result_type(pixels.dtype, np.float32)
    floats = Lazy(pixels.shape, dtype, pixels.chunks, partial(_read_as, marked.pixels, dtype))
    chunks = array.chunks if isinstance(array, da.Array) else "auto"
    return da.from_array(floats, chunks, name=False, meta=np.empty(0, dtype)), restored_blank(marked)


def _read_as(pixels: Pixels, dtype: np.dtype, region: Region) -> Array:
    return pixels[region].astype(dtype)


def _layout(shape: Shape, psf: Any, settings: Settings, letters: str | None) -> tuple[Layout, list[Psf]]:
    channel_axis, alpha = settings.get("channel_axis"), settings.get("alpha")
    if letters is not None:
        channel_axis = letters.index("C") if "C" in letters else None
    layout = Layout.of(shape, 2, channel_axis, alpha)
    blurs = channel_blurs(psf, Metadata("YX"), [""] * layout.channels)
    if len(psfs := [blur for blur in blurs if not isinstance(blur, Search)]) < len(blurs):
        raise ValueError(
            "a lazy array's tiles depend on the PSF, which must be given; find it in a crop with "
            "krylov_core.psf.estimate, or use restore_store"
        )
    if psfs[0].ndim == 3 or letters is not None:
        check_depth(letters or ORDER, psfs[0].ndim)
        layout = Layout.of(shape, psfs[0].ndim, channel_axis, alpha)
    if letters is not None and channel_axis is None:
        layout = Layout(shape, layout.ndim, None, False)
    return layout, psfs[: layout.channels]


def _grid(shape: Shape, recipes: Sequence[Recipe], sizes: dict[str, Shape]) -> Grid:
    halo = sizes.get("halo") or halo_for([recipe.psf for recipe in recipes])
    if "tile" in sizes:
        return tile_grid(shape, sizes["tile"], halo, recipes)
    capacity, grids = Capacity.of_this_machine(None, None), grids_to_try(shape, halo, recipes)

    def needs(grid: Grid) -> float:
        return capacity.workers * max(recipe.memory(grid.largest_window) for recipe in recipes)

    return next((grid for grid in grids if needs(grid) <= capacity.memory), None) or min(grids, key=needs)


def _restored(
    stack: da.Array, recipe: Recipe, calibrated: Recipe | Delayed, grid: Grid, blank: float | None
) -> da.Array:
    """One recipe's channels. Windows are gathered axis by axis, which keeps the graph quick to build."""
    leading = stack.ndim - len(grid.shape)
    planes = (*((1,) * size for size in stack.shape[: leading - 1]), (recipe.colours,))
    places = [[(axis, place) for place in range(count)] for axis, count in enumerate(grid.counts)]
    meta = np.empty((0,) * stack.ndim, recipe.dtype)

    def chunks(span: Callable[[int, int], slice]) -> tuple[Shape, ...]:
        return (*planes, *(extent(tuple(itertools.starmap(span, along))) for along in places))

    runs = [[wrapped(grid.window_span(*at), grid.shape[at[0]]) for at in along] for along in places]
    windows = _gathered(stack, runs)
    solve = partial(_restore_block, grid, blank)
    may_even = len(grid.shape) == 3 and (recipe.evens_light or isinstance(calibrated, Delayed))
    middle = None
    if may_even and math.prod(grid.counts) > 1:
        middle = stack[..., *lamp_window(stack.shape)].rechunk((*(1,) * (leading - 1), *(-1,) * 4))
    pieces = da.map_blocks(solve, windows, calibrated, middle, chunks=chunks(grid.piece_span), meta=meta)
    if not grid.blended:
        return pieces
    starts = [[0, *itertools.accumulate(sizes)] for sizes in pieces.chunks[leading:]]
    runs = [
        [
            [
                slice(starts[axis][near] + span.start, starts[axis][near] + span.stop)
                for near, span in _reach(grid, axis, place)
            ]
            for axis, place in along
        ]
        for along in places
    ]
    return da.map_blocks(
        partial(_blend_block, grid), _gathered(pieces, runs), chunks=chunks(grid.core_span), meta=meta
    )


def _gathered(array: da.Array, runs: Sequence[Sequence[Sequence[slice]]]) -> da.Array:
    """One block for each plane and tile. Along each of the last axes, a tile's block joins its `runs`."""
    leading = array.ndim - len(runs)
    for axis, along in enumerate(runs, leading):
        parts = [array[(slice(None),) * axis + (run,)] for joined in along for run in joined]
        array = da.concatenate(parts, axis)
    sizes = [tuple(sum(extent(tuple(joined))) for joined in along) for along in runs]
    return array.rechunk((*(1,) * (leading - 1), -1, *sizes), method="tasks")


def _after(calibrated: Delayed, array: da.Array) -> da.Array:
    """Keep idle workers from loading the whole image while they wait for the settings.

    Dask's `bind` breaks a graph that slices or rechunks, so such an array is left as it is.
    """
    graph = array.dask
    inner = (layer for name, layer in graph.layers.items() if graph.dependencies[name])
    return bind(array, calibrated) if all(isinstance(layer, Blockwise) for layer in inner) else array


def _calibration(stack: da.Array, recipe: Recipe, plane_shape: Shape, judged: list[da.Array]) -> Delayed:
    """The calibrated recipe; or one for each channel, if the windows to be `judged` show no colours."""
    shape = sample_shape([plane_shape], recipe, machine_memory())
    planes = stack.shape[: -len(shape) - 1] + plane_shape
    chosen = list(probes([planes], shape, min(_MOST_PROBES, _SAMPLED_PIXELS // math.prod(shape) + 1)))
    windows = [probe.window for probe in chosen]
    data = [stack[*probe.plane, :, *probe.window] for probe in chosen]
    return dask.delayed(partial(_judge_and_calibrate, recipe, windows, plane_shape))(data, judged)


def _judge_and_calibrate(
    recipe: Recipe, windows: list[Region], plane_shape: Shape, data: list[Array], judged: list[Array]
) -> Recipe | list[Recipe]:
    if not judged or are_colours(map(unmasked, judged), -1):
        return _calibrate(recipe, windows, plane_shape, data)
    apart = Recipe(recipe.psf, recipe.settings | {"colours": False})
    return [_calibrate(apart, windows, plane_shape, [_only(each, at, 0) for each in data]) for at in range(3)]


def _only(channels: Array, index: int, axis: int) -> Array:
    """One of three channels, followed by any alpha."""
    return channels.take([index, *range(3, channels.shape[axis])], axis)


def _calibrate(recipe: Recipe, windows: list[Region], plane_shape: Shape, data: list[Array]) -> Recipe:
    pairs = zip(data, windows, strict=True)
    samples = (
        as_sample(_reading(values, recipe).data, recipe, window, plane_shape) for values, window in pairs
    )
    recipe, flags = calibrate(recipe, informative(samples), threads=1)
    for flag in flags:
        warnings.warn(flag, RestorationWarning, stacklevel=1)
    return recipe


def _restore_block(
    grid: Grid,
    blank: float | None,
    block: Array,
    recipe: Recipe | list[Recipe],
    middle: Array | None = None,
    block_id: Shape = (),
) -> Array:
    """`middle` is the part of the block's whole volume in which its lamp is measured."""
    leading = block.ndim - len(grid.shape)
    if isinstance(recipe, list):
        blocks = (_only(block, at, leading - 1) for at in range(3))
        pieces = map(partial(_restore_block, grid, blank, block_id=block_id), blocks, recipe)
        return np.concatenate(list(pieces), leading - 1)
    reading, position = _reading(block[(0,) * (leading - 1)], recipe), block_id[leading:]
    lamp = (
        recipe.lamp(unmasked(middle[(0,) * leading])) if middle is not None and recipe.evens_light else None
    )
    restored = recipe.restore_tile(reading.data, grid, position, lamp=lamp)
    for warning in restored.warnings:
        warnings.warn(warning, RestorationWarning, stacklevel=1)
    piece: Any = (..., *within(grid.piece(position), grid.window(position)))
    image, stored = restored.image, reading.stored[piece]
    if reading.clear is not None:
        np.copyto(image, stored, where=reading.clear[piece])
    if blank is not None:
        image[np.isneginf(stored)] = blank
    return image[(None,) * (block.ndim - image.ndim)]


def _reading(channels: Array, recipe: Recipe) -> Reading:
    """From a recipe's channels, followed by any alpha."""
    stored = unmasked(channels[0] if recipe.colours == 1 else channels[: recipe.colours])
    clear = transparent(unmasked(channels[-1])) if len(channels) > recipe.colours else None
    return Reading(stored if clear is None else np.where(clear, np.nan, stored), stored, clear=clear)


def _reach(grid: Grid, axis: int, place: int) -> list[tuple[int, slice]]:
    """Along one axis, the tiles that reach into the core at `place`, each with that span of its piece."""
    core = (grid.core_span(axis, place),)
    pieces = {near: (grid.piece_span(axis, near),) for near in grid.nearby(axis, place)}
    return [(near, within(overlap(piece, core), piece)[0]) for near, piece in pieces.items()]


def _blend_block(grid: Grid, block: Array, block_id: Shape = ()) -> Array:
    """The block holds, side by side, the part of each neighbour's piece that lies in the tile's core."""
    leading = block.ndim - len(grid.shape)
    position, spans = block_id[leading:], []
    for axis, place in enumerate(position):
        edges = itertools.accumulate(
            (span.stop - span.start for _, span in _reach(grid, axis, place)), initial=0
        )
        spans.append(itertools.starmap(slice, itertools.pairwise(edges)))
    parts = (block[(0,) * leading][region] for region in itertools.product(*spans))
    blended = grid.blended_core(position, zip(grid.neighbours(position), parts, strict=True))
    return blended.astype(block.dtype)[(None,) * leading]
