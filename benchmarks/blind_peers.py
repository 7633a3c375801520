"""With no PSF given: `restore` against Polyblur and an unsharp mask, on a few of `blind_cases`.

    pip install torch wheel && pip install --no-build-isolation polyblur
    python benchmarks/blind_peers.py

`restore` gets the image alone. Each peer is credited with the best setting of a grid, picked for each image
with the truth in hand, and is charged that one run. Polyblur is Eboli's implementation of Delbracio and
others' method, which is meant for mild blur. Times are processor seconds on one thread.
"""

import itertools
import time
import warnings
from functools import partial

import numpy as np
import torch
from blind_cases import observe, scene, shake
from polyblur import polyblur_deblurring
from skimage.filters import unsharp_mask

import krylov_core as kc

PHOTOS = ("camera", "astronaut", "coffee")
BLURS = {
    "none": ("sharp", kc.psf.delta()),
    "Gaussian, 1 px": ("gaussian", kc.psf.gaussian(1.0)),
    "Gaussian, 2 px": ("gaussian", kc.psf.gaussian(2.0)),
    "defocus, 4 px": ("disk", kc.psf.disk(4, soft=True)),
    "motion, 11 px": ("motion", kc.psf.motion(11, 30)),
    "shake, 17 px": ("shake", shake(17, 200)),
}
MARGIN = 36


def polyblur(image, steps, shape, intercept, prefiltering):
    """It wraps around, and would take the seam for a sharp edge, so its margin fades to the mean."""
    grey = image.clip(0, 255) / 255
    wide = np.pad(
        np.pad(grey, MARGIN // 3, "symmetric"), 2 * MARGIN // 3, "linear_ramp", end_values=grey.mean()
    )
    sharp = polyblur_deblurring(
        wide, steps, b=intercept, alpha=shape[0], beta=shape[1], prefiltering=prefiltering
    )
    return 255 * sharp[MARGIN:-MARGIN, MARGIN:-MARGIN]


def contestants(case):
    """For each, the runs of which its best counts."""
    image = case.observed
    # The shapes and intercepts are its defaults and those of its README.
    grid = itertools.product((1, 3), ((2, 3), (6, 1)), (0.768, 0.468), (False, True))
    masks = itertools.product((1, 2, 4), (0.25, 0.5, 1, 2))
    return {
        "the input": [lambda: image],
        "unsharp mask, tuned": [partial(unsharp_mask, image, *at, preserve_range=True) for at in masks],
        "Polyblur, tuned": [partial(polyblur, image, *at) for at in grid],
        "no PSF": [lambda: kc.restore(image, threads=1).image],
        "the true PSF": [lambda: kc.restore(image, case.psf, threads=1).image],
    }


def measure(case, run):
    began = time.process_time()
    image = run()
    seconds = time.process_time() - began
    return case.psnr(image), seconds


def main():
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", kc.RestorationWarning)
    warm_up = observe("shake", "", scene("coins"), shake(13, 0), sigma=1.2)
    names = contestants(warm_up)
    for runs in names.values():
        runs[0]()
    print("| blur | " + " | ".join(names) + " |\n" + "| --- " * (len(names) + 1) + "|")
    seconds = []
    for blur, (group, psf) in BLURS.items():
        cases = [observe(group, f"{name} {blur}", scene(name), psf, sigma=1.2) for name in PHOTOS]
        bests = np.array(
            [
                [max(measure(case, run) for run in runs) for runs in contestants(case).values()]
                for case in cases
            ]
        )
        seconds += list(bests[..., 1])
        print(f"| {blur} | " + " | ".join(f"{psnr:.1f}" for psnr in bests[..., 0].mean(0)) + " |", flush=True)
    print("| median seconds | | " + " | ".join(f"{each:.2g}" for each in np.median(seconds, 0)[1:]) + " |")


if __name__ == "__main__":
    main()
