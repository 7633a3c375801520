"""Measure an image's noise: its kind, and the numbers that describe it."""

from dataclasses import replace

import numpy as np

from ..base.arrays import Array, Mask
from ..filters.directional import dwmf
from ..pixels.missing import fill_missing
from .blocks import neighbours, sample_blocks
from .impulse_tests import has_random_impulses, salt_and_pepper, spikes
from .level import noise_level
from .model import NoiseModel, equals
from .shot import shot_noise
from .suspects import SPARSE

KINDS = ("gaussian", "poisson", "salt-and-pepper", "random-valued", "mixed")

_PLATEAU = 8


def survey(data: Array, valid: Mask | None, psf: Array, kind: str | None) -> NoiseModel:
    """The noise of `data`, taken to be of that `kind` unless it is None.

    Under dense impulses the noise level is only a first guess.
    """
    noise = NoiseModel(saturation=_plateau(data, valid), hot_pixels=kind != "gaussian")
    if min(data.shape[-2:]) < 3:
        return replace(noise, noise_level=noise_level(data, valid))
    blocks = sample_blocks(data, valid)
    if kind in (None, "salt-and-pepper", "mixed"):
        noise = _with_salt_and_pepper(noise, blocks, demanded=kind == "salt-and-pepper")
    blocks[noise.extremes(blocks)] = np.nan
    found = spikes(blocks, psf)
    demanded = kind == "random-valued" or (kind == "mixed" and not noise.salt_pepper_rate)
    if demanded or (kind in (None, "mixed") and has_random_impulses(blocks, found)):
        noise = replace(noise, random_rate=_random_rate(blocks))
    neighbours(blocks, 0, 0)[found] = np.nan
    blocks[equals(blocks, noise.saturation)] = np.nan
    sparse = noise.random_rate + noise.salt_pepper_rate < 2 * SPARSE
    if sparse and kind in (None, "poisson") and (shot := shot_noise(blocks, demanded=kind == "poisson")):
        return replace(noise, gain=shot[0], offset=shot[1], noise_level=shot[2])
    level = noise_level(blocks, np.isfinite(blocks))
    if kind == "poisson":
        # An even image shows no slope: take its darkest value for the offset.
        offset = float(data.min())
        return replace(
            noise, gain=max(level, 1e-3) ** 2 / max(float(data.mean()) - offset, 1.0), offset=offset
        )
    return replace(noise, noise_level=level if sparse else min(level, 1.0))


def _plateau(data: Array, valid: Mask | None) -> float | None:
    """The highest value, if many more pixels hold it than hold the next."""
    values = data if valid is None else data[valid]
    if not values.size:
        return None
    top = values.max()
    brightest = values[values > top - 1]
    count = np.count_nonzero(brightest == top)
    if count < _PLATEAU or count == values.size:
        return None
    return float(top) if count > 3 * np.count_nonzero(values == values[values < top].max()) else None


def _with_salt_and_pepper(noise: NoiseModel, blocks: Array, demanded: bool) -> NoiseModel:
    salt, pepper, rate = salt_and_pepper(blocks)
    known = blocks[np.isfinite(blocks)]
    if demanded and not rate and known.size:
        salt, pepper = float(known.max()), float(known.min())
        rate = min(0.5, float(np.mean((known == salt) | (known == pepper))))
    return replace(noise, salt=salt, pepper=pepper, salt_pepper_rate=rate)


def _random_rate(blocks: Array) -> float:
    """The median filter finds about two in three random-valued impulses."""
    found = dwmf(fill_missing(blocks, np.isfinite(blocks)))[1]
    return float(np.clip(1.5 * neighbours(found, 0, 0).mean(), 1e-3, 0.6))
