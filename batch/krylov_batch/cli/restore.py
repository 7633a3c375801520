"""``krylov restore``."""

import gc
from typing import Any

import click

from .options import (
    RestoringCommand,
    axes_option,
    overwrite_option,
    refine_option,
    save_psf_option,
    series_option,
    spacing_option,
    threads_option,
    vary_option,
)

_TYPES = ("float32", "float64", "uint8", "uint16", "uint32", "int8", "int16", "int32", "same")
dtype_option = click.option(
    "--dtype",
    type=click.Choice(_TYPES),
    metavar="TYPE",
    help=f"The output's type: {', '.join(_TYPES[:-1])}, or same as the input's.  "
    "[default: float32; integers for photographs, PNG and JPEG]",
)


@click.command(cls=RestoringCommand, short_help="Restore one image or stack.")
@click.argument("source", metavar="IN")
@click.argument("target", metavar="OUT")
@refine_option
@vary_option
@series_option
@axes_option
@spacing_option
@click.option("--mask", metavar="FILE", help="An image that is zero where pixels are missing.")
@dtype_option
@click.option("--save-settings", metavar="FILE", help="Also write the settings that repeat this result.")
@save_psf_option
@click.option("--save-filtered", metavar="FILE", help="Also write the input with its impulses repaired.")
@click.option("--save-impulses", metavar="FILE", help="Also write a mask that is 255 at the impulses.")
@click.option("--report", metavar="FILE", help="Also write the result's evidence, as .html or .json.")
@click.option(
    "--full-report", is_flag=True, help="Add the deviation and test points, for 14 more solves of a sample."
)
@threads_option
@overwrite_option
def restore(threads: int | None, **arguments: Any) -> None:
    """Restore the image IN, and write the result to OUT: a TIFF, PNG, JPEG, FITS or NPY file.

    IN is a picture, a file from a microscope or a telescope, a small Zarr store, or a folder of planes.
    A 2-D PSF restores plane by plane and a 3-D PSF restores volumes. Time and channels are never
    blurred across, and the output keeps the input's axes, pixel size and units of intensity.

    \b
    krylov restore photo.jpg sharp.jpg
    krylov restore stack.nd2 sharp.ome.tif
    krylov restore photo.png sharp.png --psf motion:11,45
    """
    # Collections while numba loads take a tenth of a short run, and a solve leaves no cycles to collect.
    if gc.isenabled():
        gc.disable()
        click.get_current_context().call_on_close(gc.enable)
    from ..in_memory.files import restore_file
    from .terminal import Terminal

    if threads is not None:
        arguments["threads"] = threads
    if restore_file(**arguments, _console=Terminal()).stop_reason == "diverged":
        raise click.exceptions.Exit(1)
