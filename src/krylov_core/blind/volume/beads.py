"""Measure from a stack's beads what no round model has: coma, astigmatism and tilt."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from ...base.arrays import Array
from ...measure.widths import fwhm
from ...optics.beads import Beads, from_beads
from ..found import FoundPsf
from .stretch import size_in_words

_FEWEST = 5
# Spots that are wider than this many times the model, even across their narrow side, are no points.
_WIDEST = 1.35
# The share of the beads' average that a quarter turn must change. Vesicles average to a round spot.
_LEAST_ASYMMETRY = 0.2
_REACH = 2.0


def with_beads(stack: Array, wider: Callable[[], Array], model: FoundPsf) -> FoundPsf:
    """`model` with its core measured from the beads, if there are some and they are not round.

    A `wider` part of the stack, with more beads, is taken only if this one shows promise.
    """
    expected = fwhm(model.psf)
    reach = np.ceil(_REACH * np.array([expected[0], *[expected[1:].max() + 1] * 2])).astype(int)
    reach = np.minimum(reach, np.array(stack.shape) // 4)
    reach[1:] = reach[1:].min()
    beads = _asymmetric_beads(stack, reach, expected) and _asymmetric_beads(wider(), reach, expected)
    if beads is None or len(beads.centres) < _FEWEST:
        return model
    core = beads.psf
    psf = np.pad(
        model.psf, [(max(r - size // 2, 0),) * 2 for r, size in zip(reach, model.psf.shape, strict=True)]
    )
    middle = psf[
        tuple(slice(size // 2 - r, size // 2 + r + 1) for r, size in zip(reach, psf.shape, strict=True))
    ]
    # The haze beyond the window is too faint to measure, and stays the model's.
    ramps = (np.minimum(2 - 2 * np.abs(np.arange(-r, r + 1)) / (r + 1), 1) for r in reach)
    weight = reduce(np.multiply.outer, ramps)
    middle += weight * (core * np.vdot(weight, middle) / np.vdot(weight, core) - middle)
    return FoundPsf(
        psf / psf.sum(),
        f"Measured from {len(beads.centres)} beads, {size_in_words(psf)}",
        None,
        model.warnings,
    )


def _asymmetric_beads(stack: Array, reach: Array, expected: Array) -> Beads | None:
    try:
        beads = from_beads(stack, size=(2 * reach + 1).tolist())
    except ValueError:
        return None
    core = beads.psf
    narrow = fwhm(core)[1:].min() <= _WIDEST * expected[1:].min()
    turned = np.linalg.norm(core - np.rot90(core, axes=(1, 2))) / np.linalg.norm(core)
    return beads if narrow and turned > _LEAST_ASYMMETRY else None
