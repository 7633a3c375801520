"""How often the checks that follow every solve fire: on results as they come, and on spoilt ones.

Usage: checks.py [FIRST_SEED]
"""

import sys
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import emission_cases
import mu_cases
from scipy import signal

import krylov_core as kc
from krylov_core import host
from krylov_core.engine import planes

Run = tuple[str, Any, Any, dict[str, Any]]


def runs(first: int) -> Iterator[Run]:
    """The group, the case, its PSF and the options."""
    for kind in mu_cases.KINDS:
        for seed in range(first, first + (3 if "volume" in kind or kind == "estimated" else 8)):
            case = mu_cases.case(kind, seed)[1]
            yield "auto, photographs and solids", case, case.psf, case.options
            if kind == "blur":
                yield from spoilt(case)
                yield "sb-l2", case, case.psf, {"method": "sb-l2"}
            if kind == "impulses" and seed % 2:
                yield "sb-l1", case, case.psf, {"method": "sb-l1"}
    for at, case in enumerate(emission_cases.cases(range(first, first + 6))):
        yield "auto, emission", case, case.psf, {}
        if at % 5 == 0:
            yield from spoilt(case)
            yield "richardson-lucy", case, case.psf, {"method": "richardson-lucy"}
    for case in emission_cases.cases(range(first, first + 2), found=True):
        yield "auto, emission, inexact PSF", case, case.psf, {}
    for at, kind in enumerate(emission_cases.KINDS):
        case = emission_cases.case(kind, first + at, (20, 48, 48))
        yield "auto, emission volumes", case, case.psf, {"spacing": case.spacing}


def spoilt(case: Any) -> Iterator[Run]:
    wide = signal.fftconvolve(case.psf, kc.psf.gaussian(float(host.fwhm(case.psf).mean()) / 2)).clip(0)
    yield "spoilt: PSF 1.5 times too wide", case, wide, {}
    yield "spoilt: smoothness 100", case, case.psf, {"smoothness": 100}


def main(first: int) -> None:
    check, spent = planes.check, [0.0]

    def timed(*arguments: Any) -> Any:
        began = time.process_time()
        flags = check(*arguments)
        spent[0] += time.process_time() - began
        return flags

    planes.check = timed
    flags, shares = defaultdict(list), defaultdict(list)
    for group, case, psf, options in runs(first):
        began, spent[0] = time.process_time(), 0.0
        result = host.restore_quietly(case.observed, psf, threads=1, **options)
        shares[group].append(spent[0] / (time.process_time() - began))
        flags[group].append(
            [name for name in result.flags if "resid" in name or "light" in name or "ring" in name]
        )
    for group, each in flags.items():
        share, counts = sorted(shares[group])[len(each) // 2], Counter(name for own in each for name in own)
        print(
            f"{group}: {sum(map(bool, each))} of {len(each)} flagged, in {share:.0%} of the time",
            dict(counts),
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 0)
