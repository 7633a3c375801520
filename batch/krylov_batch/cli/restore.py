"""``krylov restore``."""

import gc
import time
from typing import TYPE_CHECKING, Any

import click

from .console import progress_bar, say, warn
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

if TYPE_CHECKING:
    from krylov_core import Result

    from ..io import Image

_TYPES = ("float32", "float64", "uint8", "uint16", "uint32", "int8", "int16", "int32", "same")


@click.command(cls=RestoringCommand, short_help="Restore one image or stack.")
@click.argument("source", metavar="IN")
@click.argument("target", metavar="OUT")
@refine_option
@vary_option
@series_option
@axes_option
@spacing_option
@click.option("--mask", metavar="FILE", help="An image that is zero where pixels are missing.")
@click.option(
    "--dtype",
    type=click.Choice(_TYPES),
    metavar="TYPE",
    help=f"The output's type: {', '.join(_TYPES[:-1])}, or same as the input's.  "
    "[default: float32; integers for PNG and JPEG]",
)
@click.option("--save-settings", metavar="FILE", help="Also write the settings that repeat this result.")
@save_psf_option
@click.option("--save-filtered", metavar="FILE", help="Also write the input with its impulses repaired.")
@click.option("--save-impulses", metavar="FILE", help="Also write a mask that is 255 at the impulses.")
@threads_option
@overwrite_option
def restore(
    source: str,
    target: str,
    psf: tuple[str, ...],
    settings: dict[str, Any],
    refine_psf: bool,
    vary_psf: bool,
    series: str | None,
    axes: str | None,
    spacing: tuple[float, ...] | None,
    mask: str | None,
    dtype: str | None,
    save_settings: str | None,
    save_psf: str | None,
    save_filtered: str | None,
    save_impulses: str | None,
    threads: int | None,
    overwrite: bool,
) -> None:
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
    from ..io import read_image
    from .inputs import check_outputs, chosen_series, open_input, prepared
    from .outputs import Output, check_psf_output, write_psf, write_settings

    check_outputs([target, save_settings, save_psf, save_filtered, save_impulses], [source, mask, *psf], True)
    opened = open_input(source)
    if dtype == "float64":
        settings["dtype"] = dtype
    if spacing is not None:
        settings.pop("spacing", None)
    if threads is not None:
        settings["threads"] = threads
    inputs = prepared(chosen_series(opened, series), psf, axes, spacing, settings, refine_psf, vary_psf)
    images = [each.image for each in inputs]
    double = settings.get("dtype") == "float64"
    wanted = {
        "image": (target, dtype),
        "filtered": (save_filtered, dtype),
        "impulses": (save_impulses, "uint8"),
    }
    outputs = {
        product: Output(path, images, kind, double, overwrite)
        for product, (path, kind) in wanted.items()
        if path
    }
    paths = [path for output in outputs.values() for path in output.paths]
    check_outputs([*paths, save_settings, save_psf], [*opened.places, mask, *psf], overwrite)
    check_psf_output(save_psf, inputs[0])
    valid = None if mask is None else read_image(mask).data

    diverged = False
    for each in inputs:
        given = each.loaded()
        given.describe()
        began = time.perf_counter()
        given = given.resolved(valid, settings)
        with progress_bar() as show:
            result = given.restore(mask=valid, callback=show, **settings)
        say(f"{result.summary} Took {time.perf_counter() - began:.1f} s.")
        for product, output in outputs.items():
            output.add(_product(product, given.image, result), given.image)
        if save_psf and each is inputs[0]:
            write_psf(save_psf, given, overwrite)
        if save_settings and each is inputs[0]:
            write_settings(save_settings, result.settings, given, overwrite)
        diverged |= result.stop_reason == "diverged"
    for path, held in ((save_settings, "settings"), (save_psf, "PSF")):
        if path and len(inputs) > 1:
            warn(f"{path} holds the {held} of the first series; choose another with --series")
    if diverged:
        raise click.exceptions.Exit(1)


def _product(name: str, image: "Image", result: "Result") -> "Image":
    import numpy as np

    from ..io import Image

    if name == "impulses":
        found = np.zeros(image.shape, bool) if result.impulses is None else result.impulses
        return Image(found * np.uint8(255), image.metadata).having(white=None, encoding="linear")
    values = getattr(result, name)
    return Image(image.data if values is None else values, image.metadata)
