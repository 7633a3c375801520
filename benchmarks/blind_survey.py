"""Restore random cases with no PSF, on kinds of scene that the choice among PSFs was not fitted on.

The regret is the decibels lost against the same call with the true PSF.

Usage: blind_survey.py [CASES]
"""

import sys
import warnings

import numpy as np
from blind_fit import CASES, HARMED, LOST
from blind_random import HELD_OUT, drawn

import krylov_core as kc


def measure(number: int) -> tuple[str, float, float, bool]:
    """The kind of scene, the gain on the input, the regret, and whether there was a warning."""
    case = drawn(number, HELD_OUT)
    found, known = (
        kc.restore(case.observed, psf, encoding=case.encoding, threads=1) for psf in (None, case.psf)
    )
    before, ours, best = map(case.psnr, (case.observed, found.image, known.image))
    blur = found.summary.splitlines()[0].removeprefix("Blur found: ")
    print(f"{case.name:40} {before:5.1f} {ours:5.1f} {best:5.1f}  {blur}", *found.flags, flush=True)
    return case.name.split()[0], ours - before, best - ours, bool(found.flags)


def main(count: int = 80) -> None:
    warnings.simplefilter("ignore", kc.RestorationWarning)
    print(f"{'case':40} input  ours  true")
    kinds, gain, regret, warned = map(np.array, zip(*map(measure, range(CASES, CASES + count)), strict=True))
    for name, among in [*((kind, kinds == kind) for kind in HELD_OUT), ("all", kinds != "")]:
        harmed, lost = among & (gain < -HARMED), among & (regret > LOST)
        good = among & (regret < 1.5) & (gain > 0)
        print(
            f"{name:10} {among.sum()} cases: gain {gain[among].mean():+.1f} dB,",
            f"regret {regret[among].mean():.1f} dB; warned of {warned[lost].sum()} of {lost.sum()} lost,",
            f"{warned[harmed].sum()} of {harmed.sum()} harmed, {warned[good].sum()} of {good.sum()} good",
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
