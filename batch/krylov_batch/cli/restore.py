"""``krylov restore``."""

import gc
import time
from typing import TYPE_CHECKING, Any

import click

from .console import progress_bar, say, warn
from .options import RestoringCommand, axes_option, overwrite_option, spacing_option, threads_option

if TYPE_CHECKING:
    from ..images import Image

_TYPES = ("float32", "float64", "uint8", "uint16", "uint32", "int8", "int16", "int32", "same")


@click.command(cls=RestoringCommand, short_help="Restore one image or stack.")
@click.argument("source", metavar="IN")
@click.argument("target", metavar="OUT")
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
@click.option("--save-filtered", metavar="FILE", help="Also write the input with its impulses repaired.")
@click.option("--save-impulses", metavar="FILE", help="Also write a mask that is 255 at the impulses.")
@threads_option
@overwrite_option
def restore(
    source: str,
    target: str,
    psf: tuple[str, ...],
    settings: dict[str, Any],
    axes: str | None,
    spacing: tuple[float, ...] | None,
    mask: str | None,
    dtype: str | None,
    save_settings: str | None,
    save_filtered: str | None,
    save_impulses: str | None,
    threads: int | None,
    overwrite: bool,
) -> None:
    """Restore the TIFF, PNG, JPEG or NPY file IN, and write the result to OUT.

    A 2-D PSF restores plane by plane and a 3-D PSF restores volumes. Time and channels are never
    blurred across, and the output keeps the input's axes, pixel size and units of intensity.

    \b
    krylov restore photo.png sharp.png --psf motion:11,45
    krylov restore stack.ome.tif sharp.ome.tif --psf widefield
    """
    # Collections while numba loads take a tenth of a short run, and a solve leaves no cycles to collect.
    if gc.isenabled():
        gc.disable()
        click.get_current_context().call_on_close(gc.enable)
    import numpy as np

    from .. import settings as settings_file
    from ..images import Image, check_output, read_image
    from ..in_memory import restore_image
    from .inputs import check_outputs, describe_inputs, read_inputs

    check_outputs([target, save_settings, save_filtered, save_impulses], [source, mask, *psf], overwrite)
    image, psfs = read_inputs(source, psf, axes, spacing, settings)
    if dtype == "same":
        dtype = "uint8" if image.data.dtype == bool else image.data.dtype.name
    if dtype == "float64":
        settings["dtype"] = dtype
    if spacing is not None:
        settings.pop("spacing", None)
    if threads is not None:
        settings["threads"] = threads
    wanted = {target: dtype, save_filtered: dtype, save_impulses: "uint8"}
    types = {path: check_output(path, image, kind, overwrite).name for path, kind in wanted.items() if path}
    if dtype is None and settings.get("dtype") == "float64":
        types = {path: kind.replace("float32", "float64") for path, kind in types.items()}
    valid = None if mask is None else read_image(mask).data
    describe_inputs(source, image, psfs)

    began = time.perf_counter()
    with progress_bar() as show:
        result = restore_image(image, psfs, mask=valid, callback=show, **settings)
    say(f"{result.summary} Took {time.perf_counter() - began:.1f} s.")

    arrays = {target: result.image}
    if save_filtered:
        arrays[save_filtered] = image.data if result.filtered is None else result.filtered
    if save_impulses:
        found = np.zeros(image.data.shape, bool) if result.impulses is None else result.impulses
        arrays[save_impulses] = found * np.uint8(255)
    for path, array in arrays.items():
        _write(path, Image(array, image.metadata), types[path], overwrite)
    if save_settings:
        settings_file.save_settings(save_settings, result.settings, psf, overwrite=overwrite)
        say(f"Wrote {save_settings}.")
    if result.stop_reason == "diverged":
        raise click.exceptions.Exit(1)


def _write(path: str, image: "Image", dtype: str, overwrite: bool) -> None:
    from ..images import write_image

    clipped = write_image(path, image.data, image.metadata, dtype=dtype, overwrite=overwrite)
    say(f"Wrote {path} ({dtype}).")
    if clipped:
        warn(
            f"clipped {clipped:,} of {image.data.size:,} values ({clipped / image.data.size:.2%}) to the "
            "range of "
            f"{dtype}; write float32 to a .tif or .npy file to keep them"
        )
