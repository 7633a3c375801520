"""Restore an image of any size into OME-Zarr, or a folder's files into OME-TIFF files, tile by tile."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from krylov_core import RestorationWarning

from ..io import base_name, left_out
from ..settings import SavedSettings, merged_settings, saved_psf
from .output.store import FILTERED, IMPULSES, RESTORED, Store
from .places import Folder, Target, target_at
from .planning.plan import memory_bytes
from .planning.request import Request
from .planning.selection import Selection
from .reporting import publish, sections
from .run.findings import Well
from .run.progress import Watch
from .run.report import BatchCallback, BatchReport, TilesFailed
from .run.stages import Run
from .run.work import Work
from .tiles.sizes import Size, given_sizes
from .to_files.folder_run import FolderRun
from .to_files.listing import entries
from .workers.choosing import executor_for

_FORMATS = ("ome-zarr", "ome-tiff")
_OUTPUT_TYPES = ("float32", "float64", "uint8", "uint16", "uint32", "int8", "int16", "int32")


def restore_store(
    source: Any,
    target: str | os.PathLike[str],
    psf: Any = None,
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
    select: Mapping[str, Any] | None = None,
    format: str = "ome-zarr",
    refine_psf: bool = False,
    vary_psf: bool = False,
    **options: Any,
) -> BatchReport:
    """Restore `source` into the OME-Zarr store `target`, a folder or a URL such as ``s3://…``.

    The same call resumes an unfinished run, and an HTML report is written beside `target`.

    Parameters
    ----------
    source
        A Zarr or OME-Zarr store in a folder, in a zip or at a URL; an image file; a folder or glob of
        image files; or a Zarr, Dask or NumPy array. It is never written to.
    psf
        An array, a field, a spec such as ``"gaussian:1.6"`` or a file; or one of those for each channel, in
        a dict by channel number or name, or in a list, which follows any channels that `select` lists.
        A 2-D PSF restores planes, a 3-D PSF volumes.
        By default it is the one that `settings` carry, or else is found once from samples of the input;
        a family's name alone, such as ``"disk"``, says where to look.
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
        Replace a Zarr store at `target`. An unfinished run of this very job is still resumed, and of
        OME-TIFF files only those that would come out otherwise are redone.
    dry_run
        Only plan, and estimate the time.
    callback
        Called on this thread with a `BatchProgress`. Returning True cancels; finished tiles are kept.
    select
        Restore only these ``wells``, ``series``, ``channels`` or ``frames``, or this ``region``, as in
        ``{"wells": "B2-C6", "channels": ["GFP"], "frames": slice(0, 10), "region": "y=0:512,x=0:512"}``.
    format
        With ``"ome-tiff"``, each file of `source` becomes a file of the same name in the folder `target`.
    refine_psf
        Take `psf` as a guess, and fit it to the input.
    vary_psf
        Let it change with place: as the input shows, as `psf` does if that is an image of beads, or for
        optics with depth.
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
    if format not in _FORMATS:
        raise ValueError(f"format must be {' or '.join(_FORMATS)}, not {format!r}")
    budget, watch, place = memory_bytes(memory), Watch(callback), target_at(target)
    merged, selection = merged_settings(method, settings, options), Selection.of(select)
    saved, psf = psf is None, saved_psf(psf, settings, merged)
    same = isinstance(dtype, str) and dtype == "same"
    stored = _output_type(merged.get("dtype", "float32") if dtype is None or same else dtype)
    if stored == np.float64:
        merged["dtype"] = "float64"
    products = (RESTORED, *[FILTERED] * bool(filtered), *[IMPULSES] * bool(impulses))
    said: set[str] = set()

    def warn(message: str) -> None:
        if message not in said:
            said.add(message)
            warnings.warn(message, RestorationWarning, stacklevel=3)

    def prepare(
        source: Any, place: Target, watch: Watch, warn: Callable[[str], None] = lambda _: None
    ) -> Run:
        request = Request.of(source, psf, merged, axes, pixel_size, selection, refine_psf, vary_psf, saved)
        store = Store(place, request.source.version, _own_type(request) if same else stored, products)
        sizes = given_sizes(tile, halo, request.ndim)
        place.check_apart(request.places)
        place.check_replaceable()
        return Run(request, store, sizes, overwrite, executor, capacity, watch, warn)

    with executor_for(scheduler if client is None else client) as executor:
        capacity = executor.capacity(workers, budget)
        if format == "ome-tiff":
            report = _to_files(source, place, overwrite, dry_run, watch, prepare, dtype is None)
        else:
            report = _to_zarr(prepare(source, place, watch, warn), dry_run)
    for message in report.warnings:
        warn(message)
    if report.status == "failed":
        raise TilesFailed(report)
    return report


def _to_zarr(run: Run, dry_run: bool) -> BatchReport:
    if dry_run:
        return run.rehearse()
    target = run.store.target
    lost = left_out(run.request.source.images, ["position"], "OME-Zarr")

    def deliver(report: BatchReport, work: Work, wells: list[Well]) -> BatchReport:
        report, title = replace(report, warnings=(*report.warnings, *lost)), run.input_name or target.name
        return publish(target, report, base_name(title), sections(work, wells), [*run.notes, *lost])

    with target.locked():
        return run.perform(deliver)


def _to_files(
    source: Any,
    target: Target,
    overwrite: bool,
    dry_run: bool,
    watch: Watch,
    prepare: Callable[..., Run],
    usual_type: bool,
) -> BatchReport:
    if not isinstance(target, Folder):
        raise ValueError(f"OME-TIFF files go to a folder, not to {target.name}; upload them afterwards")
    run = FolderRun(*entries(source, target), target, overwrite, watch, prepare, usual_type)
    if dry_run:
        return run.rehearse()
    with target.locked():
        return run.perform()


def _own_type(request: Request) -> np.dtype:
    own = np.result_type(*{image.dtype for image in request.source.images})
    return _output_type(np.uint8 if own.kind == "b" else own)


def _output_type(dtype: DTypeLike) -> np.dtype:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = ""
    if name not in _OUTPUT_TYPES:
        raise ValueError(f"dtype must be one of {', '.join(_OUTPUT_TYPES)}, not {dtype!r}")
    return np.dtype(name)
