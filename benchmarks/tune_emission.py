"""Fit the numbers of the prior for emitted light, in `krylov_core/auto/tuning.py`, on generated scenes.

Each is scaled up and down while that raises the mean score. The last lines compare the priors with
Richardson-Lucy, stopped with the truth in hand, on seeds that were not fitted on.

Usage: tune_emission.py [planes] [volumes] [NUMBER ...] [NUMBER=START ...]
"""

import sys
import warnings
from dataclasses import asdict

import numpy as np
from emission_cases import KINDS, Case, cases

import krylov_core as kc
from krylov_core.auto.tuning import EMISSION

FACTORS, WORTH = (2.0, 1.3), 0.01
VOLUME = (24, 48, 48)
KNOWN = {"gain": 1, "offset": 0, "noise_level": 0, "noise": "poisson", "hot_pixels": False}


def calibrated(members: list[Case]) -> list[tuple[Case, dict]]:
    given = {"prior": "emission", **KNOWN}
    return [(case, kc.calibrate(case.observed, case.psf, spacing=case.spacing, **given)) for case in members]


def scores(members: list[tuple[Case, dict]]) -> np.ndarray:
    images = (kc.restore(case.observed, case.psf, **settings).image for case, settings in members)
    return np.array([case.score(image) for (case, _), image in zip(members, images, strict=True)])


def show(label: str, members: list[Case], values: np.ndarray) -> None:
    kinds = np.array([case.kind for case in members])
    each = (f"{kind} {values[kinds == kind].mean():.2f}" for kind in KINDS)
    print(f"{label:24} {values.mean():.2f} ", *each, flush=True)


def fit(names: list[str], members: list[Case]) -> None:
    prepared = calibrated(members)
    best = scores(prepared)
    show("as it stands", members, best)
    for factor in FACTORS:
        for name in names:
            start = kept = getattr(EMISSION, name)
            for step in (factor, 1 / factor):
                while True:
                    # EMISSION is frozen for the product. This script alone overrides it.
                    object.__setattr__(EMISSION, name, tried := float(f"{kept * step:.2g}"))
                    if not (values := scores(prepared)).mean() > best.mean() + WORTH:
                        break
                    best, kept = values, tried
                    show(f"{name}={kept}", members, best)
                if kept != start:
                    break
            object.__setattr__(EMISSION, name, kept)


def richardson_lucy(case: Case) -> float:
    """The score of the best of its first 150 iterates."""
    found = []

    def judge(progress: kc.Progress) -> None:
        if progress.iteration in (2, 4, 6, 9, 13, 20, 30, 45, 70, 100, 150):
            found.append(case.score(progress.image))

    options = {"max_iterations": 150, "noise_level": 0, "tolerance": 0, "boundary": "unknown"}
    kc.restore(case.observed, case.psf, "richardson-lucy", callback=judge, **options)
    return max(found)


def compare(members: list[Case]) -> None:
    for prior in ("emission", "edges", None):
        images = [
            kc.restore(case.observed, case.psf, spacing=case.spacing, prior=prior).image for case in members
        ]
        show(f"held out: {prior or 'chosen'}", members, np.array(list(map(Case.score, members, images))))
    show("Richardson-Lucy", members, np.array(list(map(richardson_lucy, members))))


def main(words: list[str]) -> None:
    warnings.simplefilter("ignore")
    for name, value in (word.split("=") for word in words if "=" in word):
        object.__setattr__(EMISSION, name, type(getattr(EMISSION, name))(value))
    shapes = [(112, 112)] * ("planes" in words or "volumes" not in words) + [VOLUME] * ("volumes" in words)
    if names := [word for word in words if word in asdict(EMISSION)]:
        fit(names, [case for shape in shapes for case in cases(range(4), shape)])
        print(EMISSION)
    else:
        compare([case for shape in shapes for case in cases(range(100, 104), shape)])


if __name__ == "__main__":
    main(sys.argv[1:])
