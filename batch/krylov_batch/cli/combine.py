"""``krylov combine``."""

from typing import Any

import click

from .options import RestoringCommand, axes_option, overwrite_option, spacing_option, threads_option
from .restore import dtype_option


@click.command(cls=RestoringCommand, short_help="Make one image from several frames.")
@click.argument("sources", metavar="IN...", nargs=-1, required=True)
@click.argument("target", metavar="OUT")
@click.option("--align/--no-align", default=True, help="Find the frames' shifts, or take them as registered.")
@axes_option
@spacing_option
@dtype_option
@threads_option
@overwrite_option
def combine(**arguments: Any) -> None:
    """Restore one image from the frames IN, and write it to OUT on the first frame's grid.

    IN is several files, a folder, or one file with the frames along time. They are aligned and weighed by
    their noise, and what only one of them shows is dropped. Here a repeated --psf gives each frame its own.

    \b
    krylov combine burst/*.jpg sharp.jpg
    krylov combine night/*.fits deep.fits --upsample 2
    krylov combine a.tif b.tif fused.tif --psf a-psf.tif --psf b-psf.tif --no-align
    """
    from ..in_memory.frames import combine_files
    from .terminal import Terminal

    combine_files(console=Terminal(), **arguments)
