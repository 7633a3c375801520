"""Measure quality against time for `auto`, scikit-image and PyLops, and draw the plot.

    python benchmarks/peers.py [--picture docs/images/peers.png]

`auto` gets the image and the PSF alone. Each peer gets every setting of a grid, padded borders and,
under impulses, the best of several median prefilters. It is credited with its best result, picked
with the truth in hand, and charged the time of that one run. PyLops takes a few minutes.
"""

import argparse
import itertools
import time
from dataclasses import dataclass
from functools import partial

import numpy as np
import pylops
from matplotlib.figure import Figure
from scipy import ndimage
from skimage import color, data, restoration, transform

import krylov_core as kc

CASES = {
    "box blur, 2% noise": (data.camera, kc.psf.box(9), {"gaussian": 0.02}),
    "motion, 1% noise": (data.astronaut, kc.psf.motion(13, 30), {"gaussian": 0.01}),
    "Gaussian blur, 100 photons": (data.coins, kc.psf.gaussian(1.6), {"photons": 100}),
    "defocus, 50% salt and pepper": (data.coffee, kc.psf.disk(4), {"salt_and_pepper": 0.5, "quantize": True}),
    "defocus, 30% random + 1% noise": (data.camera, kc.psf.disk(3), {"random_valued": 0.3, "gaussian": 0.01}),
    "motion, 10% salt + 3% noise": (
        data.chelsea,
        kc.psf.motion(9, 100),
        {"salt_and_pepper": 0.1, "gaussian": 0.03},
    ),
}


@dataclass(frozen=True)
class Run:
    psnr: float
    seconds: float


def scene(picture):
    """The middle of a photograph, in grey, at 256²."""
    grey = picture if picture.ndim == 2 else 255 * color.rgb2gray(picture)
    side = min(grey.shape)
    top, left = ((size - side) // 2 for size in grey.shape)
    return transform.resize(grey[top : top + side, left : left + side], (256, 256), preserve_range=True)


def measure(truth, restore):
    began = time.perf_counter()
    image = restore()
    seconds = time.perf_counter() - began
    return Run(kc.metrics.psnr(truth, np.clip(image, 0, 255), 255), seconds)


def padded(method, image, psf, setting):
    margin = 2 * max(psf.shape)
    wide = np.pad(np.maximum(image, 0), margin, "symmetric")
    return method(wide, psf.astype(np.float32), setting, clip=False)[margin:-margin, margin:-margin]


def total_variation(image, psf, weight):
    """PyLops's split Bregman, solving for the margin too."""
    margins = [(width // 2,) * 2 for width in psf.shape]
    start = np.pad(image, margins, "edge").astype(float)
    seen = np.pad(np.ones(image.shape, bool), margins)
    blur = pylops.signalprocessing.Convolve2D(start.shape, psf, offset=[before for before, _ in margins])
    solution, *_ = pylops.optimization.sparsity.splitbregman(
        pylops.Restriction(start.size, np.flatnonzero(seen)) @ blur,
        image.ravel().astype(float),
        [pylops.FirstDerivative(start.shape, axis, kind="backward") for axis in (0, 1)],
        x0=start.ravel(),
        niter_outer=40,
        niter_inner=2,
        mu=weight,
        epsRL1s=[1, 1],
        iter_lim=5,
        damp=0,
    )
    return solution.reshape(start.shape)[seen].reshape(image.shape)


PEERS = {
    "scikit-image Wiener": (partial(padded, restoration.wiener), np.geomspace(3e-4, 3, 13)),
    "scikit-image Richardson–Lucy": (
        partial(padded, restoration.richardson_lucy),
        (2, 4, 8, 15, 30, 60, 120),
    ),
    "PyLops total variation": (total_variation, np.geomspace(0.1, 25.6, 9)),
}


def prefiltered(method, image, psf, size, setting):
    return method(ndimage.median_filter(image, size) if size > 1 else image, psf, setting)


def contest(made, psf):
    """Every run of every contestant. Each peer tries the two prefilters that suited the last one best."""
    sizes, runs = (3, 5, 7, 9) if made.impulses.any() else (1,), {}
    for name, (method, settings) in PEERS.items():
        grid = list(itertools.product(sizes, settings))
        runs[name] = [
            measure(made.truth, partial(prefiltered, method, made.observed, psf, *at)) for at in grid
        ]
        ranked = sorted(zip(grid, runs[name], strict=True), key=lambda pair: -pair[1].psnr)
        sizes = list(dict.fromkeys(size for (size, _), _ in ranked))[:2]
    settings = kc.restore(made.observed, psf).settings
    for name, given in {"auto, untuned": {}, "auto, its settings reused": settings}.items():
        runs[name] = [measure(made.truth, lambda given=given: kc.restore(made.observed, psf, **given).image)]
    return runs


def draw(results, path):
    figure = Figure((10, 6), layout="constrained")
    for axes, (case, runs) in zip(figure.subplots(2, 3, sharex=True).flat, results.items(), strict=True):
        for index, (name, tried) in enumerate(runs.items()):
            best, style = max(tried, key=lambda run: run.psnr), {"color": f"C{index}"}
            axes.plot([run.seconds for run in tried], [run.psnr for run in tried], ".", alpha=0.3, **style)
            axes.plot(best.seconds, best.psnr, "*" if "auto" in name else "o", ms=10, label=name, **style)
        bests = [max(run.psnr for run in tried) for tried in runs.values()]
        axes.set(title=case, xscale="log", ylim=(min(bests) - 1.5, max(bests) + 0.7))
    figure.supxlabel("seconds")
    figure.supylabel("PSNR, dB")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False, fontsize=9
    )
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--picture", default="peers.png")
    path, results = parser.parse_args().picture, {}
    for case, (picture, psf, noise) in CASES.items():
        runs = results[case] = contest(kc.simulate(scene(picture()), psf, data_range=255, **noise), psf)
        if len(results) == 1:
            print("| case | " + " | ".join(runs) + " |\n" + "| --- " * (len(runs) + 1) + "|")
        bests = [max(tried, key=lambda run: run.psnr) for tried in runs.values()]
        print(
            f"| {case} | " + " | ".join(f"{r.psnr:.1f} dB, {r.seconds:.2g} s" for r in bests) + " |",
            flush=True,
        )
    draw(results, path)


if __name__ == "__main__":
    main()
