"""Restore an image of any size into an OME-Zarr store, tile by tile."""

import os
import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from krylov_core import RestorationWarning

from .output.store import FILTERED, IMPULSES, RESTORED, Store
from .output.target import Target
from .planning.plan import memory_bytes
from .planning.request import Request
from .run.progress import Watch
from .run.report import BatchCallback, BatchReport, TilesFailed
from .run.stages import Run
from .tiles.arguments import SavedSettings, merged_settings
from .tiles.sizes import Size, given_sizes
from .workers.choosing import executor_for

_OUTPUT_TYPES = ("float32", "float64", "uint8", "uint16", "uint32", "int8", "int16", "int32")


def restore_store(
    source: Any,
    target: str | os.PathLike[str],
    psf: Any,
    method: str | None = None,
    *,
    settings: SavedSettings = None,
    axes: str | None = None,
    pixel_size: Sequence[float] | None = None,
    tile: Size | None = None,
    halo: Size | None = None,
    workers: int | None = None,
    memory: float | str | None = None,
    scheduler: Any = None,
    client: Any = None,
    dtype: DTypeLike | None = None,
    filtered: bool = False,
    impulses: bool = False,
    overwrite: bool = False,
    dry_run: bool = False,
    callback: BatchCallback | None = None,
    **options: Any,
) -> BatchReport:
    """Restore `source` into the OME-Zarr folder `target`. The same call resumes an unfinished run.

    Parameters
    ----------
    source
        A Zarr or OME-Zarr store in a folder, in a zip or at a URL; an image file; a folder or glob of
        image files; or a Zarr, Dask or NumPy array. It is never written to.
    psf
        An array, a spec such as ``"gaussian:1.6"`` or a file; or one of those for each channel, in
        a list, or in a dict by channel number or name. A 2-D PSF restores planes, a 3-D PSF volumes.
    method
        A name in `krylov_core.METHODS`; by default that of `settings`, or else ``auto``.
    settings
        Keywords of `krylov_core.restore`, such as a result's, or a settings file. What they leave
        open is calibrated once for each channel.
    axes
        A letter for each axis, from t, c, z, y and x, where the input does not name them.
    pixel_size
        The (z,) y, x size of a pixel in micrometres, in place of the input's.
    tile, halo
        In pixels: one size, or one for each axis of the PSF. Chosen from the PSF and `memory` by default.
    workers
        The most tiles to restore at once; by default one for each core.
    memory
        Bytes, or text such as ``"8GB"``: for the whole run, or on a cluster for each worker process.
    scheduler, client
        A dask.distributed scheduler's address or file, or a `Client`. By default the current client if
        there is one, or else threads on this machine; ``scheduler="threads"`` insists on those.
    dtype
        The output's type, or ``"same"`` as the input's; float32 by default. Integer types are rounded
        and clipped, never rescaled.
    filtered, impulses
        Also write the data with impulses repaired, and the impulses as labels.
    overwrite
        Replace a Zarr store at `target`. An unfinished run of this very job is still resumed.
    dry_run
        Only plan, and estimate the time.
    callback
        Called on this thread with a `BatchProgress`. Returning True cancels; finished tiles are kept.
    **options
        Keywords of `krylov_core.restore`, which win over `settings`.

    Raises
    ------
    TilesFailed
        If some tiles could not be read or restored, after all the others have been.
    """
    if workers is not None and (not isinstance(workers, Integral) or workers < 1):
        raise ValueError(f"workers must be a whole number from 1, or None for all cores, not {workers!r}")
    if scheduler is not None and client is not None:
        raise ValueError("give scheduler or client, not both")
    budget, watch, place = memory_bytes(memory), Watch(callback), Target(target)
    merged = merged_settings(method, settings, options)
    same = isinstance(dtype, str) and dtype == "same"
    stored = _output_type(merged.get("dtype", "float32") if dtype is None or same else dtype)
    if stored == np.float64:
        merged["dtype"] = "float64"
    request = Request.of(source, psf, merged, axes, pixel_size)
    if same:
        own = np.result_type(*{np.dtype(image.pixels.dtype) for image in request.source.images})
        stored = _output_type(np.uint8 if own.kind == "b" else own)
    sizes = given_sizes(tile, halo, request.ndim)
    place.check_apart(request.source.places)
    place.check_replaceable()
    # Said at once, since the run may take hours.
    _warn(request.warnings)
    products = (RESTORED, *[FILTERED] * bool(filtered), *[IMPULSES] * bool(impulses))
    store = Store(place.path, request.source.version, stored, products)
    with executor_for(scheduler if client is None else client) as executor:
        run = Run(
            request, place, store, sizes, overwrite, executor, executor.capacity(workers, budget), watch
        )
        if dry_run:
            report = run.rehearse()
        else:
            with place.locked():
                report = run.perform()
    _warn(report.warnings[len(request.warnings) :])
    if report.failures:
        raise TilesFailed(report)
    return report


def _warn(messages: Sequence[str]) -> None:
    for message in messages:
        warnings.warn(message, RestorationWarning, stacklevel=3)


def _output_type(dtype: DTypeLike) -> np.dtype:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = ""
    if name not in _OUTPUT_TYPES:
        raise ValueError(f"dtype must be one of {', '.join(_OUTPUT_TYPES)}, not {dtype!r}")
    return np.dtype(name)
