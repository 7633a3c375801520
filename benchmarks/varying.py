"""Restoring under a PSF that changes across the image: `auto` against the Krylov methods, and its cost.

Usage: varying.py [compare] [cost] [scan]

`scan` varies the numbers in `krylov_core/fast/varying`, at two levels of noise.
"""

import sys
import time
import warnings
from typing import Any

import numpy as np
from skimage import color, data

import krylov_core as kc
from krylov_core.kernels import field_regions as regions
from krylov_core.kernels import padded_field

WIDTH = 19
KRYLOV = ("sb-gk", "sb-gk-fp", "sb-l2-cg", "amm-gks", "gcv-smooth", "fwsb", "hybr", "cgls")
SCANNED = (
    (padded_field.PaddedField, "coupling_share", (0.25, 1.0)),
    (padded_field, "_ROOT_PER_ROUND", (1.5, 4.0)),
    (padded_field, "_MOST_ROUNDS", (1, 12)),
    (regions, "_MOST_PARTS", (1, 3)),
    (regions, "_LEAST_SIDE", (12, 48)),
)


def soft_corners(shape: tuple[int, ...], nodes: int) -> kc.psf.PsfField:
    """A Gaussian of 0.8 pixels in the middle, drawn out to 3 along the radius in the corners."""

    def at(y: float, x: float) -> np.ndarray:
        squared = (y * y + x * x) / 2
        sigmas = 0.8 + 0.4 * squared, 0.8 + 2.2 * squared
        return kc.psf.gaussian(sigmas, size=WIDTH, angle=np.degrees(np.arctan2(-y, x)))

    places = np.linspace(-1, 1, nodes)
    psfs = [[at(y, x) for x in places] for y in places]
    return kc.psf.varying(psfs, [np.linspace(0, size - 1, nodes) for size in shape])


def degraded(scene: np.ndarray, nodes: int = 5, noise: float = 0.01) -> tuple[kc.Simulation, kc.psf.PsfField]:
    field = soft_corners(tuple(size - WIDTH + 1 for size in scene.shape), nodes)
    return kc.simulate(scene, field, gaussian=noise), field


def scored(made: kc.Simulation, psf: Any, method: str = "auto", **options: Any) -> tuple[float, float]:
    """The PSNR, and the processor's seconds on one thread."""
    start = time.process_time()
    image = kc.restore(made.observed, psf, method, boundary="unknown", threads=1, **options).image
    return kc.metrics.psnr(made.truth, image, 255), time.process_time() - start


def astronaut() -> np.ndarray:
    return 255 * color.rgb2gray(data.astronaut())


def compare() -> None:
    made, field = degraded(astronaut())
    small = degraded(astronaut()[:64, :64])
    print(f"{'input':24} {kc.metrics.psnr(made.truth, made.observed, 255):6.2f} dB")
    rows = [("auto, central PSF", field.psfs[2, 2], "auto"), ("auto, mean PSF", field.mean, "auto")]
    for label, psf, method in rows + [(name, field, name) for name in ("auto", *KRYLOV)]:
        scored(*small, method)  # Compiles.
        print("{:24} {:6.2f} dB {:6.1f} s".format(label, *scored(made, psf, method)), flush=True)


def cost() -> None:
    scene = np.tile(astronaut(), (2, 2))
    scored(*degraded(scene[:64, :64]))
    for nodes in (3, 5, 7, 15):
        made, field = degraded(scene, nodes)
        one, all_ = scored(made, field.mean)[1], scored(made, field)[1]
        print(f"{nodes} x {nodes} nodes: {all_:.1f} s, {all_ / one:.1f} times one PSF", flush=True)


def scan() -> None:
    cases = [degraded(astronaut()[20:320, 100:400], 4, noise) for noise in (0.003, 0.015)]

    def report(label: str) -> None:
        print(f"{label:24}", *("{:6.2f} dB {:4.1f} s".format(*scored(*case)) for case in cases), flush=True)

    report("as it stands")
    for owner, name, values in SCANNED:
        kept = getattr(owner, name)
        for value in values:
            setattr(owner, name, value)
            report(f"{name}={value}")
        setattr(owner, name, kept)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (compare, cost, scan):
        if part.__name__ in (sys.argv[1:] or ("compare", "cost")):
            part()
