"""``krylov demo``."""

import shlex
import time

import click

from .parts.console import progress_bar, say
from .parts.options import overwrite_option

_PSF = "disk:4"


@click.command(short_help="Blur and corrupt a photograph, then restore it.")
@click.argument("folder", default="krylov-demo")
@overwrite_option
def demo(folder: str, overwrite: bool) -> None:
    """Defocus a photograph, add Gaussian and salt-and-pepper noise, and restore it with no tuning.

    FOLDER (by default krylov-demo) receives demo.png, which shows the noisy, the filtered and the
    restored image side by side, and the noisy image and the truth to try other commands on.
    """
    from skimage import data

    import krylov_core as kc

    from ..comparison import contact_sheet, save_figure
    from ..images import write_image
    from .parts.inputs import output_folder

    picture, noisy, truth = output_folder(folder, ["demo.png", "noisy.png", "truth.png"], [], overwrite)
    psf = kc.psf.from_spec(_PSF)
    made = kc.simulate(data.camera(), psf, gaussian=0.01, salt_and_pepper=0.3, quantize=True)
    say(f"Blurred a photograph with {_PSF}, then added 1% Gaussian and 30% salt-and-pepper noise.")
    began = time.perf_counter()
    with progress_bar() as show:
        result = kc.restore(made.observed, psf, callback=show)
    say(f"{result.summary} Took {time.perf_counter() - began:.1f} s.")

    filtered = made.observed if result.filtered is None else result.filtered
    panels = []
    for name, image in {"noisy": made.observed, "filtered": filtered, "restored": result.image}.items():
        psnr = kc.metrics.psnr(made.truth, image)
        say(f"  {name:<9} PSNR {psnr:5.2f} dB")
        panels.append((f"{name}, {psnr:.1f} dB", image))
    save_figure(picture, contact_sheet(panels, made.truth), overwrite=overwrite)
    write_image(noisy, made.observed, overwrite=overwrite)
    write_image(truth, made.truth, overwrite=overwrite)
    say(f"Wrote {picture}. To do the same yourself:")
    files = shlex.join([str(noisy), str(noisy.with_name("restored.png"))])
    say(f"  krylov restore {files} --psf {_PSF}")
