"""``krylov compare``."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .console import progress_bar, say
from .options import (
    Numbers,
    axes_option,
    encoding_option,
    option_value,
    overwrite_option,
    psf_option,
    refine_option,
    save_psf_option,
    series_option,
    spacing_option,
    threads_option,
    vary_option,
)

if TYPE_CHECKING:
    from ..comparison import Contender, Run

_OUTPUTS = ("table.csv", "contact-sheet.png", "convergence.png")


@click.command(short_help="Run several methods on one image, and compare them.")
@click.argument("source", metavar="IN")
@psf_option
@refine_option
@vary_option
@save_psf_option
@click.option("--truth", metavar="FILE", help="The sharp image, for PSNR and SSIM.")
@click.option(
    "--method",
    "--methods",
    "methods",
    metavar="NAME[:OPTION=VALUE,...]",
    multiple=True,
    help="A method to run. Repeat it, or list names between commas.  [default: auto and four others]",
)
@click.option(
    "-o", "--output", metavar="FOLDER", default="krylov-compare", show_default=True, help="Where to write."
)
@click.option("--boundary", metavar="NAME", help="One boundary for all methods, in place of each one's own.")
@click.option("--data-range", type=Numbers(), metavar="[BLACK,]WHITE", help="As for `krylov restore`.")
@encoding_option
@series_option
@axes_option
@spacing_option
@threads_option
@overwrite_option
def compare(
    source: str,
    psf: tuple[str, ...],
    refine_psf: bool,
    vary_psf: bool,
    save_psf: str | None,
    truth: str | None,
    methods: tuple[str, ...],
    output: str,
    series: str | None,
    axes: str | None,
    spacing: tuple[float, ...] | None,
    overwrite: bool,
    **shared: Any,
) -> None:
    """Restore IN with several methods, and write a table, a contact sheet and convergence curves.

    \b
    krylov compare noisy.png --psf disk:4 --truth sharp.png
    krylov compare noisy.png --psf disk:4 --method auto,cgls --method sb-gk:mu=30
    """
    import numpy as np

    from .. import comparison
    from ..in_memory.inputs import check_outputs, one_series, open_input, output_folder, prepared
    from ..in_memory.outputs import check_psf_output, write_psf
    from ..io import read_image
    from .terminal import Terminal

    contenders = _contenders(methods or comparison.DEFAULT_METHODS)
    console = Terminal()
    opened = open_input(source, console)
    images = dict([one_series(opened, series, console)])
    given = prepared(images, psf, axes, spacing, shared, console, refine_psf, vary_psf)[0].loaded()
    image = given.image
    sharp = None if truth is None else read_image(truth).data
    if sharp is not None and (sharp.shape != image.data.shape or not np.isfinite(sharp).all()):
        raise ValueError(
            f"the truth, of shape {sharp.shape}, must be finite and have the image's shape "
            f"{image.data.shape}; "
            "crop it to the region that the image shows"
        )
    table, sheet, curves = output_folder(output, _OUTPUTS, [*opened.places, truth, *psf], overwrite)
    check_outputs([save_psf], [*opened.places, truth, *psf, table, sheet, curves], overwrite)
    check_psf_output(save_psf, given)
    given.describe()
    given = given.resolved(None, shared)
    if save_psf:
        write_psf(save_psf, given, overwrite)
    channel_axis = image.metadata.channel_axis
    with progress_bar() as show:
        restore = partial(given.restore, **shared)
        runs = list(comparison.compare(restore, contenders, sharp, channel_axis=channel_axis, callback=show))
    restored = [(_caption(run), run.result.image) for run in runs if run.result is not None]
    if not restored:
        raise ValueError(runs[0].error)

    _print_table(comparison.table_rows(runs))
    comparison.write_table(table, runs, Path(source).name, overwrite=overwrite)
    panels = [("input", image.data), *([] if sharp is None else [("truth", sharp)]), *restored]
    figure = comparison.contact_sheet(panels, restored[0][1] if sharp is None else sharp, channel_axis)
    comparison.save_figure(sheet, figure, overwrite=overwrite)
    comparison.save_figure(curves, comparison.convergence_curves(runs), overwrite=overwrite)
    say(f"Wrote {table}, {sheet} and {curves}.")
    if len(restored) < len(runs):
        raise ValueError(
            f"{len(runs) - len(restored)} of the {len(runs)} methods could not run; the table says why"
        )


def _contenders(arguments: Sequence[str]) -> list["Contender"]:
    from krylov_core.host import find_method

    from ..comparison import Contender

    contenders = []
    # A comma starts another method unless an option follows it.
    for entry in re.split(r",(?![^,:]*=)", ",".join(arguments)):
        name, _, listed = (part.strip() for part in entry.partition(":"))
        pairs = [item.partition("=") for item in listed.split(",") if item]
        given = {key.strip().replace("-", "_"): text for key, _, text in pairs}
        options = {key: option_value(name, key, text) for key, text in given.items()}
        find_method(name).options.parse(options, name)
        contenders.append(Contender(name, options))
    return contenders


def _caption(run: "Run") -> str:
    return f"{run.label}\n" + ("" if run.psnr is None else f"{run.psnr:.2f} dB, ") + f"{run.seconds:.2f} s"


def _print_table(rows: Sequence[dict[str, Any]]) -> None:
    lines = [list(rows[0]), *(["" if cell is None else str(cell) for cell in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        say("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
