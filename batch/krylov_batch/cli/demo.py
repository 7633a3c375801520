"""``krylov demo``."""

import shlex

import click

from .console import say
from .options import overwrite_option
from .restore import restore

_OUTPUTS = {"cells.tif": "cells-sharp.tif", "photo.png": "photo-sharp.png", "noisy.png": "noisy-sharp.tif"}


@click.command(short_help="Blur three pictures, then restore them with no PSF given.")
@click.argument("folder", default="krylov-demo")
@overwrite_option
@click.pass_context
def demo(context: click.Context, folder: str, overwrite: bool) -> None:
    """Simulate three blurred, noisy pictures, and run `krylov restore` on each with no flags.

    FOLDER (by default krylov-demo) receives demo.png, which shows them before and after, and the
    pictures to try other commands on: cells.tif is a fluorescent cell, photo.png a shaken photograph,
    and noisy.png is truth.png defocused by disk:4, under salt-and-pepper noise.
    """
    from ..comparison import before_and_after, save_figure, scenes
    from ..in_memory.inputs import output_folder
    from ..io import read_image, write_image

    names = ["demo.png", "truth.png", *_OUTPUTS, *_OUTPUTS.values()]
    picture, truth, *files = output_folder(folder, names, [], overwrite)
    made = scenes.fluorescent_cell(), scenes.shaken_photo(), scenes.speckled_photo()
    write_image(truth, made[-1].truth, overwrite=overwrite)
    say("The blur and the noise are simulated. The commands below are told neither.")
    pairs = []
    for scene, source, target in zip(made, files[: len(made)], files[len(made) :], strict=True):
        write_image(source, scene.observed, scene.metadata, dtype=scene.observed.dtype, overwrite=overwrite)
        paths = [str(source), str(target)]
        arguments = ["--overwrite"] * overwrite + ["--"] * paths[0].startswith("-") + paths
        say(f"\n$ krylov restore {shlex.join(arguments)}")
        with restore.make_context("restore", arguments, context.parent) as inner:
            restore.invoke(inner)
        pairs.append((scene.words, read_image(source), read_image(target)))
    save_figure(picture, before_and_after(pairs), overwrite=overwrite)
    say(f"\nWrote {picture}, which shows them before and after.")
