"""The fitted rule that judges candidate PSFs: a few small neural networks, averaged.

It sees only the candidates' features, and never touches a pixel. benchmarks/blind_fit.py writes its file.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np
from scipy import special

from ..base.arrays import Array

FILE = Path(__file__).with_name("rule.npz")
# Features are held within this many standard deviations of those that were fitted on.
_FARTHEST = 4


@cache
def _fitted() -> dict[str, Array]:
    with np.load(FILE) as file:
        return {name: file[name].astype(np.float32) for name in file}


def standardised(rows: Array, weights: Mapping[str, Array]) -> Array:
    return np.clip((rows - weights["mean"]) / weights["spread"], -_FARTHEST, _FARTHEST).astype(np.float32)


def outputs(rows: Array, weights: Mapping[str, Array]) -> Array:
    """The networks' mean output, a row for each row of features."""
    values = standardised(rows, weights)
    for layer in "012":
        values = values @ weights["w" + layer] + weights["b" + layer]
        values = values if layer == "2" else np.maximum(values, 0)
    return values.mean(0)


def judge(rows: Array) -> tuple[Array, Array]:
    """Each candidate's expected loss against the true PSF in dB, and its chance of being badly wrong."""
    weights = _fitted()
    loss, logit = outputs(rows, weights).T[:2]
    slope, offset = weights["calibration"]
    return loss, special.expit(slope * logit + offset)
