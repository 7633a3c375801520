"""The pixels of a TIFF file's series, read strip by strip or tile by tile."""

import logging
import re
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from krylov_core.host import Array

from ...cached import Cached
from ...pixels import Lazy, Region, extent, mapped
from .parts import open_tiff

# tifffile logs these faults and carries on, with pixels missing or zeroed.
_LOSS = re.compile(
    r"invalid (page |value )?offset|corrupted (file|tag list)|zeroed|missing data|segments|failed to reshape"
)


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Keep tifffile's log quiet on this thread, and raise ValueError if it reports lost pixels."""
    thread, losses = threading.get_ident(), []

    def note(record: logging.LogRecord) -> bool:
        if record.thread == thread and (loss := _LOSS.search(record.getMessage())):
            losses.append(loss.group())
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if losses:
        raise ValueError(f"the decoder reports: {losses[0]}")


class SeriesReader:
    """Reads the series of one file, through one handle in each process."""

    def __init__(self, path: Path) -> None:
        self._opened = Cached(partial(_OpenTiff, path))

    def pixels(self, series: tifffile.TiffPageSeries, index: int) -> Lazy:
        page = series.keyframe
        if series.dataoffset is not None and page.is_memmappable:
            dtype = series.dtype.newbyteorder(page.parent.byteorder)
            return mapped(Path(page.parent.filehandle.path), series.shape, dtype, series.dataoffset)
        return Lazy(series.shape, series.dtype, page.chunks, partial(self._read, index))

    def _read(self, index: int, region: Region) -> Array:
        opened = self._opened()
        series = opened.series[index]
        if extent(region) != series.shape:
            return np.asarray(opened.windows(index)[region])
        _check_extent(series)
        with refusing_damage():
            return series.asarray()


class _OpenTiff:
    def __init__(self, path: Path) -> None:
        with refusing_damage():
            tiff = open_tiff(path)[0]
            weakref.finalize(self, tiff.close)
            tiff.filehandle.set_lock(True)
            self.series = tiff.series
        self.windows = Cached(partial(_windows, self.series))


def _windows(series: Sequence[tifffile.TiffPageSeries], index: int) -> Any:
    import zarr

    return zarr.open_array(series[index].aszarr(level=0, maxworkers=1), mode="r")


def _check_extent(series: tifffile.TiffPageSeries) -> None:
    """Some decoders return a partial image from data that stop short."""
    last = series.pages[-1] if series.dataoffset is None else None
    if last is not None:
        end = max(offset + count for offset, count in zip(last.dataoffsets, last.databytecounts, strict=True))
        if end > last.parent.filehandle.size:
            raise ValueError("its pixels stop short")
