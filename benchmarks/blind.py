"""Restore generated cases with no PSF, against their input and against `auto` with the true PSF.

The last column is the check of a given PSF: "false" if it flags the true one, and "missed" if it passes
a Gaussian 40% too wide. To fit a number of `krylov_core/blind`, run it with other values, such as
``nonparametric.marginal.SOFTNESS=0.06``, and keep the one with the best means.

Usage: blind.py [GROUP ...] [MODULE.NUMBER=VALUE ...]
"""

import ast
import importlib
import sys
import time
import warnings
from collections import defaultdict

import numpy as np
from blind_cases import Case, cases

import krylov_core as kc


def advised(result: kc.Result) -> bool:
    return any("Leave the PSF out" in warning for warning in result.warnings)


def measure(case: Case) -> tuple[float, float]:
    """The gain on the input, and on the result with the true PSF."""
    start = time.process_time()
    found = kc.restore(case.observed, encoding=case.encoding, threads=1)
    seconds = time.process_time() - start
    known = kc.restore(case.observed, case.psf, encoding=case.encoding, threads=1)
    check = "false" * advised(known)
    if case.group == "gaussian":
        wide = case.psf ** (1 / 1.4**2)
        check += " missed" * (not advised(kc.restore(case.observed, wide, encoding=case.encoding)))
    before, ours, best = map(case.psnr, (case.observed, found.image, known.image))
    blur = found.summary.splitlines()[0].removeprefix("Blur found: ")
    print(
        f"{case.name:44} {before:5.1f} {ours:5.1f} {best:5.1f} {seconds:4.1f} s  {blur} {check}", flush=True
    )
    return ours - before, ours - best


def main(arguments: list[str]) -> None:
    warnings.simplefilter("ignore", kc.RestorationWarning)
    for name, value in (each.split("=") for each in arguments if "=" in each):
        path, _, number = name.rpartition(".")
        module = importlib.import_module(f"krylov_core.blind.{path}")
        if not hasattr(module, number):
            sys.exit(f"{path} has no number {number}")
        setattr(module, number, ast.literal_eval(value))
    groups, gains = [each for each in arguments if "=" not in each], defaultdict(list)
    print(f"{'case':44} input  ours  true")
    for case in cases():
        if case.group in groups or not groups:
            gains[case.group].append(measure(case))
    for group, rows in gains.items():
        on_input, on_true = np.transpose(rows)
        print(
            f"{group:9} {len(rows):2} cases: {on_input.mean():+.1f} dB on the input "
            f"(least {on_input.min():+.1f}), "
            f"{on_true.mean():+.1f} on the true PSF (median {np.median(on_true):+.1f})"
        )


if __name__ == "__main__":
    main(sys.argv[1:])
