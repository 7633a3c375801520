"""Check the search for a microscope's PSF, and the numbers in blind/volume, on simulated stacks.

Prints the PSNR of the input, and of `auto` under the optics alone, the fitted PSF and the true one.

Usage: stacks.py [--no-optics] [--quick] [CASE ...]    (--quick only names the PSFs)
"""

import sys
import time
import warnings

import numpy as np
from stack_cases import AIR, COARSE_OIL, OIL, WATER, recorded

import krylov_core as kc
from krylov_core import host

# The specimen, the objective, the depth (negative if reversed), the sample's index, the PSF's shape, the
# stack's planes, its photons, and the model.
CASES = [
    ("fibres", OIL, 5, 1.34, (65, 129, 129), 40, 1000, "widefield"),
    ("nuclei", OIL, -8, 1.38, (65, 129, 129), 40, 3000, "widefield"),
    ("flat", OIL, 3, 1.36, (65, 129, 129), 32, 1000, "widefield"),
    ("membranes", COARSE_OIL, 15, 1.4, (49, 129, 129), 30, 2000, "widefield"),
    ("nuclei", COARSE_OIL, 0, 1.515, (25, 41, 41), 30, 1000, "widefield"),
    ("fibres", WATER, 0, 1.333, (65, 129, 129), 16, 300, "widefield"),
    ("beads", AIR, -60, 1.4, (49, 97, 97), 40, 500, "widefield"),
    ("membranes", WATER, -40, 1.42, (25, 41, 41), 40, 2000, "widefield"),
    ("fibres", OIL, 10, 1.36, (33, 25, 25), 40, 100, "confocal"),
    ("membranes", COARSE_OIL, -25, 1.36, (33, 25, 25), 30, 200, "confocal"),
]


def main():
    warnings.simplefilter("ignore")
    for index in [int(each) for each in sys.argv[1:] if each.isdigit()] or range(len(CASES)):
        kind, objective, depth, sample, size, planes, photons, model = CASES[index]
        psf = objective.psf(depth, sample, size, model == "confocal")
        stack, truth = recorded(kind, objective, psf, (planes, 112, 112), photons, index)
        optics = {
            "na": objective.na,
            "wavelength": 1000 * objective.wavelength,
            "immersion": objective.immersion,
        }
        known = {} if "--no-optics" in sys.argv else {"model": model, **optics}
        start = time.process_time()
        (found,) = host.find_psfs(stack, spacing=objective.spacing, threads=1, **known)
        line = f"{index} {kind:10}{model:10}{depth:4} µm {time.process_time() - start:4.1f} s"
        if "--quick" not in sys.argv:
            plain = getattr(kc.psf, model)(spacing=objective.spacing, **optics)
            results = [stack, *(kc.restore(stack, each, threads=1).image for each in (plain, found.psf, psf))]
            line += "".join(f" {kc.metrics.psnr(truth, each, float(np.ptp(truth))):6.2f}" for each in results)
        print(line, found.words, *found.warnings, flush=True)


if __name__ == "__main__":
    main()
