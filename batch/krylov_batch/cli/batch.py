"""``krylov batch``: restore an image of any size, tile by tile, into OME-Zarr."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from .console import announcing_compilation, say
from .group import INTERRUPTED
from .options import (
    Numbers,
    RestoringCommand,
    axes_option,
    refine_option,
    save_psf_option,
    spacing_option,
    vary_option,
)

if TYPE_CHECKING:
    from ..runner.run.report import BatchProgress

_BAR = "{desc:<12}{percentage:3.0f}%|{bar}| {elapsed}{postfix}"
_LOG_SECONDS = 30
_SELECTORS = ("wells", "series", "channels", "frames", "region")
_EXIT_SECONDS = 3


@click.command(cls=RestoringCommand, short_help="Restore a large image, a series or a plate into OME-Zarr.")
@click.argument("source", metavar="IN")
@click.argument("target", metavar="OUT")
@refine_option
@vary_option
@save_psf_option
@click.option(
    "--format",
    type=click.Choice(["ome-zarr", "ome-tiff"], case_sensitive=False),
    default="ome-zarr",
    help="With ome-tiff, each file of IN becomes a file of the same name in the folder OUT.",
)
@click.option("--wells", metavar="LIST", help="Only these wells or rows, such as A1,C or B2-D6.")
@click.option("--series", metavar="LIST", help="Only these series, or fields of each well; from 0.")
@click.option("--channels", metavar="LIST", help="Only these channels, by name or by number from 0.")
@click.option("--frames", metavar="LIST", help="Only these time points, such as 0,5-9 or ::10; from 0.")
@click.option("--region", metavar="SPANS", help="Only these pixels, such as y=0:512,x=1000:2000.")
@axes_option
@spacing_option
@click.option(
    "--tile", type=Numbers(), metavar="[Z,Y,]X", help="The tile's size in pixels. Chosen by default."
)
@click.option(
    "--halo",
    type=Numbers(),
    metavar="[Z,Y,]X",
    help="The margin read around a tile. Sized from the PSF by default.",
)
@click.option(
    "--workers", type=int, metavar="N", help="The most tiles at once.  [default: one for each core]"
)
@click.option("--memory", metavar="SIZE", help="Such as 8GB: in all, or on a cluster for each worker.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster: its address or scheduler file.")
@click.option(
    "--dtype",
    metavar="TYPE",
    help="The output's type, such as uint16, or same as the input's.  [default: float32]",
)
@click.option("--filtered", is_flag=True, help="Also write the data with impulses repaired.")
@click.option("--impulses", is_flag=True, help="Also write the impulses, as labels.")
@click.option("--dry-run", is_flag=True, help="Print the tiles, memory, disk and time, and write nothing.")
@click.option("--overwrite", is_flag=True, help="Replace a finished or different output at OUT.")
def batch(
    source: str,
    target: str,
    psf: list[str] | None,
    save_psf: str | None,
    spacing: tuple[float, ...] | None,
    tile: tuple[float, ...] | None,
    halo: tuple[float, ...] | None,
    **arguments: Any,
) -> None:
    """Restore IN tile by tile, and write OME-Zarr. The same command resumes an interrupted run.

    IN is a Zarr or OME-Zarr store (a folder, a zip or a URL), an image file, or a folder or quoted
    glob of image files. OUT is a folder, or a URL such as s3://bucket/sharp.zarr. An HTML report is
    written beside it.

    \b
    Examples:
      krylov batch slide.zarr sharp.zarr
      krylov batch "frames/*.tif" sharp.zarr --psf psf.tif --memory 8GB --dry-run
      krylov batch stacks/ sharp/ --format ome-tiff --channels GFP
    """
    from ..runner.to_store import restore_store

    if save_psf is not None:
        _check_psf_output(save_psf, [source, *(psf or arguments["settings"].psf)], arguments)
    sizes: dict[str, Any] = {"tile": _size(tile), "halo": _size(halo), "pixel_size": spacing}
    arguments["select"] = {name: arguments.pop(name) for name in _SELECTORS}
    try:
        with _progress() as show, _terminated_like_interrupted():
            report = restore_store(source, target, psf, callback=show, **sizes, **arguments)
    except KeyboardInterrupt:
        say("Interrupted. Finished tiles are kept: the same command resumes.", err=True)
        leaving = threading.Timer(_EXIT_SECONDS, _leave_stalled_reads)
        leaving.daemon = True
        leaving.start()
        sys.exit(INTERRUPTED)
    say(report.summary)
    if save_psf is not None and report.status == "complete":
        from ..psfs import write_psfs
        from ..runner.output.opening import stored_psfs

        write_psfs(save_psf, *stored_psfs(target), overwrite=arguments["overwrite"])
        say(f"Wrote {save_psf}.")


def _check_psf_output(path: str, inputs: list[str], arguments: dict[str, Any]) -> None:
    from ..in_memory.inputs import check_outputs
    from ..psfs import check_psf_target

    if arguments["format"] != "ome-zarr":
        raise ValueError(
            "each file has a PSF of its own, so --save-psf cannot write one; use it with `krylov restore`"
        )
    check_outputs([path], inputs, arguments["overwrite"])
    check_psf_target(path, varying=arguments["vary_psf"])


def _leave_stalled_reads() -> None:
    """On its way out Python waits for Zarr's threads, which a hung disk or server may hold for ever."""
    if getattr(threading, "_SHUTTING_DOWN", False):
        os._exit(INTERRUPTED)


def _size(numbers: tuple[float, ...] | None) -> Any:
    if numbers is None:
        return None
    sizes = [int(number) if number.is_integer() else number for number in numbers]
    return sizes[0] if len(sizes) == 1 else sizes


@contextmanager
def _progress() -> Iterator[Callable[["BatchProgress"], None]]:
    """A bar on a terminal; in a log, a line now and then."""
    from tqdm import tqdm

    from ..runner.run.wording import duration

    bar = tqdm(total=1.0, desc="starting", bar_format=_BAR, leave=False, disable=None, miniters=0)
    logged = time.monotonic()

    def show(progress: "BatchProgress") -> None:
        nonlocal logged
        counts = [f"{progress.done:,} of {progress.total:,}"] if progress.total else []
        if progress.seconds_left is not None:
            counts.append(f"{duration(progress.seconds_left)} left")
        if not bar.disable:
            bar.set_description_str(progress.stage, refresh=False)
            bar.set_postfix_str(", ".join(counts), refresh=False)
            bar.update(min(progress.fraction, 1.0) - bar.n)
        elif time.monotonic() - logged >= _LOG_SECONDS:
            logged = time.monotonic()
            say(", ".join([f"{progress.stage}: {progress.fraction:.0%}", *counts]), err=True)

    with bar, announcing_compilation():
        yield show


@contextmanager
def _terminated_like_interrupted() -> Iterator[None]:
    """A job scheduler's SIGTERM stops the run as tidily as Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
