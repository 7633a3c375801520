"""Arrays that are read a window at a time, and that can be sent to a worker."""

import gzip
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from krylov_core.host import Array, Shape, unmasked

from .cached import Cached

Region = tuple[slice, ...]

_MEMBERS_KEPT_OPEN = 2
_MAPPED_BYTES = 2**26


class Pixels(Protocol):
    """An array that is read by slicing: NumPy's, Zarr's, Dask's or a `Lazy` one."""

    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> Any: ...

    def __getitem__(self, region: Any, /) -> Any: ...


def extent(region: Region) -> Shape:
    return tuple(span.stop - span.start for span in region)


def whole(shape: Shape) -> Region:
    return tuple(slice(0, size) for size in shape)


def wrapped(span: slice, size: int) -> list[slice]:
    """The runs of a periodic axis that make up `span`, which may reach past either end."""
    turns = range(span.start // size, (span.stop - 1) // size + 1)
    return [slice(max(span.start - turn * size, 0), min(span.stop - turn * size, size)) for turn in turns]


def joined(runs: Sequence[Sequence[slice]], read: Callable[[Region], Array]) -> Array:
    """One array from the windows that several `runs` along each axis make."""
    blocks = np.empty([len(each) for each in runs], object)
    for index, region in zip(np.ndindex(blocks.shape), itertools.product(*runs), strict=True):
        blocks[index] = read(region)
    return blocks.item() if blocks.size == 1 else np.block(blocks.tolist())


def dask_leaves(array: Any) -> list[Any]:
    """What lies at the roots of a Dask array's graph; nothing for any other array."""
    graph: Any = getattr(array, "dask", None)
    layers = getattr(graph, "layers", {}).items()
    roots = (layer for name, layer in layers if not graph.dependencies[name] and len(layer) == 1)
    return [getattr(value, "value", value) for layer in roots for value in layer.values()]


def fetch(pixels: Pixels, region: Region) -> Array:
    """A window of any kind of pixels, as a plain array."""
    block = pixels[region]
    return unmasked(block.compute(scheduler="synchronous") if hasattr(block, "compute") else block)


def chunks_of(pixels: Pixels) -> Shape:
    """The shape of what must be decoded to read one pixel."""
    chunks = getattr(pixels, "chunksize", None) or getattr(pixels, "chunks", None) or ()
    return (1,) * (len(pixels.shape) - len(chunks)) + tuple(chunks)


class Lazy:
    """Pixels that `read` gives for any region. They take integers and slices as NumPy's arrays do."""

    def __init__(self, shape: Shape, dtype: Any, chunks: Shape, read: Callable[[Region], Array]) -> None:
        self.shape: Shape = tuple(map(int, shape))
        self.dtype: np.dtype = np.dtype(dtype)
        self.chunks: Shape = (1,) * (len(shape) - len(chunks)) + tuple(chunks)
        self.ndim, self.size = len(shape), math.prod(self.shape)
        self._read = read

    def __getitem__(self, index: Any) -> Array:
        index = index if isinstance(index, tuple) else (index,)
        gap = index.index(...) if ... in index else len(index)
        named = (*index[:gap], *index[gap + 1 :])
        index = (*named[:gap], *[slice(None)] * (self.ndim - len(named)), *named[gap:])
        region, within = [], []
        for at, size in zip(index, self.shape, strict=True):
            picked = range(size)[at]
            span = picked if isinstance(picked, range) else range(picked, picked + 1)
            ends = (span[0], span[-1]) if span else (0, -1)
            region.append(slice(min(ends), max(ends) + 1) if span else slice(0, 0))
            within.append(slice(None, None, span.step) if isinstance(picked, range) else 0)
        shape = extent(tuple(region))
        block = self._read(tuple(region)) if all(shape) else np.empty(shape, self.dtype)
        return block[tuple(within)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)


def mapped(path: Path, shape: Shape, dtype: np.dtype, offset: int) -> Lazy:
    """Uncompressed pixels in C order. Each window is mapped anew, so they never add up in memory."""
    shape = tuple(map(int, shape))
    if offset + dtype.itemsize * math.prod(shape) > path.stat().st_size:
        raise ValueError("its pixels stop short")
    return Lazy(shape, dtype, (), partial(_map, path, dtype, offset, shape))


def _map(path: Path, dtype: np.dtype, offset: int, shape: Shape, region: Region) -> Array:
    """Only a few slabs are mapped at once, since a process's address space may be limited too."""
    block, slab = np.empty(extent(region), dtype), dtype.itemsize * math.prod(shape[1:])
    step, first, last = max(_MAPPED_BYTES // slab, 1), region[0].start, region[0].stop
    for start in range(first, last, step):
        count, at = min(step, last - start), offset + start * slab
        if slab > _MAPPED_BYTES:
            block[start - first] = _map(path, dtype, at, shape[1:], region[1:])
        else:
            slabs = np.memmap(path, dtype, "r", at, (count, *shape[1:]))
            block[start - first : start - first + count] = slabs[(slice(None), *region[1:])]
    return block


def by_plane(shape: Shape, dtype: Any, chunks: Shape, read: Callable[[Shape, Region], Array]) -> Lazy:
    """Pixels whose last axes, as many as `chunks` has, come from ``read(leading indices, window)``."""
    return Lazy(shape, dtype, chunks, partial(_gather, read, len(shape) - len(chunks), dtype))


def _gather(read: Callable[[Shape, Region], Array], leading: int, dtype: Any, region: Region) -> Array:
    block = np.empty(extent(region), dtype)
    for index in np.ndindex(block.shape[:leading]):
        plane = tuple(at + span.start for at, span in zip(index, region, strict=False))
        block[index] = read(plane, region[leading:])
    return block


def decoded(shape: Shape, dtype: Any, decode: Callable[[], Array]) -> Lazy:
    """Pixels that can only be decoded whole, which each process does once."""
    return Lazy(shape, dtype, shape, partial(_slice, Cached(partial(_attempt, decode))))


def _attempt(decode: Callable[[], Array]) -> Array | Exception:
    """A damaged file would fail again for every tile, so its error is kept. The system's own may pass."""
    try:
        return decode()
    except Exception as error:  # Each decoder has errors of its own.
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        return error.with_traceback(None)


def _slice(attempt: Callable[[], Array | Exception], region: Region) -> Array:
    if isinstance(found := attempt(), Exception):
        raise found.with_traceback(None)
    return found[region].copy()


def gzipped(path: Path, shape: Shape, dtype: np.dtype, offset: int = 0, start: int = 0) -> Lazy:
    """Pixels in C order at `offset` in a gzip stream, which begins at the file's byte `start`."""
    return decoded(shape, dtype, partial(_gunzip, path, shape, dtype, offset, start))


def _gunzip(path: Path, shape: Shape, dtype: np.dtype, offset: int, start: int) -> Array:
    with path.open("rb") as file:
        file.seek(start)
        count = math.prod(shape)
        content = gzip.GzipFile(fileobj=file).read(offset + count * dtype.itemsize + 1)
    return np.frombuffer(content, dtype, count, offset).reshape(shape)


def transposed(pixels: Pixels, order: Sequence[int]) -> Pixels:
    """`pixels` with their axes in another order."""
    if list(order) == sorted(order):
        return pixels
    shape, chunks = (tuple(sizes[axis] for axis in order) for sizes in (pixels.shape, chunks_of(pixels)))
    return Lazy(shape, pixels.dtype, chunks, partial(_transpose, pixels, tuple(order)))


def _transpose(pixels: Pixels, order: Sequence[int], region: Region) -> Array:
    return fetch(pixels, tuple(region[axis] for axis in np.argsort(order))).transpose(order)


def picked(pixels: Pixels, indices: Mapping[int, int]) -> Pixels:
    """`pixels` at one index along each of some axes, without those axes."""
    if not indices:
        return pixels
    kept = [axis for axis in range(len(pixels.shape)) if axis not in indices]
    shape, chunks = (tuple(sizes[axis] for axis in kept) for sizes in (pixels.shape, chunks_of(pixels)))
    return Lazy(shape, pixels.dtype, chunks, partial(_pick, pixels, dict(indices)))


def _pick(pixels: Pixels, indices: Mapping[int, int], region: Region) -> Array:
    spans = list(region)
    for axis in sorted(indices):
        spans.insert(axis, slice(indices[axis], indices[axis] + 1))
    return fetch(pixels, tuple(spans)).reshape(extent(region))


def flipped(pixels: Pixels, axes: Sequence[int]) -> Pixels:
    """`pixels` backwards along some axes."""
    read = partial(_flip, pixels, tuple(axes))
    return Lazy(pixels.shape, pixels.dtype, chunks_of(pixels), read) if axes else pixels


def _flip(pixels: Pixels, axes: Shape, region: Region) -> Array:
    spans = list(region)
    for axis in axes:
        spans[axis] = slice(pixels.shape[axis] - region[axis].stop, pixels.shape[axis] - region[axis].start)
    return np.flip(fetch(pixels, tuple(spans)), axes)


def recoloured(pixels: Pixels, samples: bool, convert: Callable[[Array], Array]) -> Lazy:
    """`pixels` with each one converted. Before and after, a last axis may hold its `samples`."""
    places = len(pixels.shape) - samples
    example = convert(np.zeros((1,) * places + tuple(pixels.shape[places:]), pixels.dtype))
    shape, chunks = (
        (*sizes[:places], *example.shape[places:]) for sizes in (pixels.shape, chunks_of(pixels))
    )
    return Lazy(shape, example.dtype, chunks, partial(_recolour, pixels, places, convert))


def _recolour(pixels: Pixels, places: int, convert: Callable[[Array], Array], region: Region) -> Array:
    block = fetch(pixels, (*region[:places], *whole(pixels.shape[places:])))
    return convert(block)[(*[slice(None)] * places, *region[places:])]


def stacked(first: Pixels, members: Array, opener: Callable[[Any], Pixels] | None = None) -> Lazy:
    """Arrays like `first` along the axes of `members`. An `opener` turns each member into its pixels."""
    cached = None if opener is None else Cached(opener, _MEMBERS_KEPT_OPEN)
    read = partial(_stack, members, cached, tuple(first.shape), np.dtype(first.dtype))
    return Lazy((*members.shape, *first.shape), first.dtype, chunks_of(first), read)


def _stack(members: Array, opener: Cached | None, shape: Shape, dtype: np.dtype, region: Region) -> Array:
    block = np.empty(extent(region), dtype)
    for index, member in np.ndenumerate(members[region[: members.ndim]]):
        try:
            pixels = member if opener is None else opener(member)
            if (pixels.shape, pixels.dtype.name) != (shape, dtype.name):
                raise ValueError(f"it holds {pixels.dtype} of shape {pixels.shape}, unlike the first file")
            block[index] = fetch(pixels, region[members.ndim :])
        except Exception as error:  # Each decoder has errors of its own.
            if not isinstance(member, Path):
                raise
            raise OSError(f"{member.name}: {error}") from error
    return block


def objects(items: Sequence[Any]) -> Array:
    """`items` as the members of a stack. NumPy would otherwise read each one that looks like an array."""
    return np.fromiter(items, object, len(items))
