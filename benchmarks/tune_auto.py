"""Scan the fitted numbers of `auto`, in `krylov_core/auto/tuning.py`, one after another.

Each is scaled down and up, and keeps a value that raises the mean PSNR over the groups by 0.005 dB.
`fit_mu.py` fits those of the rule for mu, on many more cases.

Usage: tune_auto.py [GROUP ...] [NUMBER ...] [NUMBER=START ...]
"""

import sys
import warnings
from dataclasses import asdict

import numpy as np
from auto_cases import Case, cases

from krylov_core.auto.tuning import TUNED

# TUNED is frozen for the product. This script alone overrides it, in its own process.
FACTOR = 1.4
WORTH = 0.005


def score(label: str, groups: dict[str, list[Case]]) -> float:
    try:
        means = {name: np.mean([case.psnr() for case in members]) for name, members in groups.items()}
    except ValueError as error:
        print(f"{label:26} {error}")
        return -np.inf
    total = float(np.mean(list(means.values())))
    print(f"{label:26} {total:.3f} ", *(f"{name} {mean:.2f}" for name, mean in means.items()), flush=True)
    return total


def scan(name: str, best: float, groups: dict[str, list[Case]]) -> float:
    """Walk one number uphill, in the first direction that is."""
    start = kept = getattr(TUNED, name)
    for factor in (FACTOR, 1 / FACTOR):
        while True:
            object.__setattr__(
                TUNED,
                name,
                tried := type(start)(f"{kept * factor:.2g}" if type(start) is float else kept * factor),
            )
            if (total := score(f"{name}={tried}", groups)) < best + WORTH:
                break
            best, kept = total, tried
        if kept != start:
            break
    object.__setattr__(TUNED, name, kept)
    return best


def main(words: list[str]) -> None:
    warnings.simplefilter("ignore")
    for name, value in (word.split("=") for word in words if "=" in word):
        object.__setattr__(TUNED, name, type(getattr(TUNED, name))(value))
    groups: dict[str, list[Case]] = {}
    for case in cases():
        groups.setdefault(case.group, []).append(case)
    groups = {name: members for name, members in groups.items() if name in words} or groups
    best = score("as it stands", groups)
    for name in [word for word in words if word in asdict(TUNED)] if words else asdict(TUNED):
        best = scan(name, best, groups)
    print(TUNED)


if __name__ == "__main__":
    main(sys.argv[1:])
