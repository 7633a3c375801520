"""Measure an image's noise: its kind, and the numbers that describe it."""

from dataclasses import replace

import numpy as np

from ..base.arrays import Array, Mask
from ..filters.directional import dwmf
from ..model.noise import NoiseModel
from ..pixels.levels import WHITE
from ..pixels.missing import fill_missing
from .blocks import neighbours, ring, sample_blocks
from .correlated import compression_noise, excess_at_zeros, middle_noise
from .impulse_tests import has_random_impulses, salt_and_pepper, spikes
from .level import noise_level
from .outliers import SPARSE, detect_outliers
from .shot import shot_noise, spikes_are_photons

KINDS = ("gaussian", "poisson", "salt-and-pepper", "random-valued", "mixed")

_PLATEAU = 8
# The light, in grey levels, below which a picture's noise stops falling: where sRGB's straight toe ends.
_SHADOW = 0.8
_ROUNDING = 12**-0.5
# A rate among fewer pixels than this is mostly chance.
_FEW_PIXELS = 100


def estimate_noise(
    data: Array, valid: Mask | None, psf: Array, kind: str | None, saturation: float | None = None
) -> NoiseModel:
    """The noise of `data`, taken to be of that `kind` and to have that `saturation` unless they are None.

    Under dense impulses the noise level is only a first guess.
    """
    if saturation is not None:
        data = np.minimum(data, saturation)
    return _estimate(data, valid, psf, kind)


def estimate_picture_noise(
    data: Array, valid: Mask | None, psf: Array, kind: str | None, saturation: float | None = None
) -> NoiseModel:
    """As `estimate_noise`, for the light of an encoded picture.

    Photons, rounding and compression all leave noise that is about even in the root of the light.
    It is measured there, and is shot noise in the light itself.
    """
    if kind == "gaussian":
        return estimate_noise(data, valid, psf, kind, saturation)
    if saturation is not None:
        data = np.minimum(data, saturation)
    roots = np.sqrt(WHITE * (np.maximum(data, 0) + _SHADOW))
    noise = _estimate(roots, valid, psf, None if kind == "poisson" else kind, light=data)
    values = {
        name: float(data.flat[np.abs(roots - value).argmin()])
        for name in ("salt", "pepper", "saturation")
        if (value := getattr(noise, name)) is not None
    }
    gain = 4 * max(noise.noise_level, _ROUNDING) ** 2 / WHITE
    return replace(noise, gain=gain, noise_level=(gain * _SHADOW) ** 0.5, **values)  # type: ignore[arg-type]


def _estimate(
    data: Array, valid: Mask | None, psf: Array, kind: str | None, light: Array | None = None
) -> NoiseModel:
    """If `data` is the root of some `light`, its noise is even, and only the light has the PSF's zeros."""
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
        if kind is None and spikes_are_photons(blocks):
            found[...] = False
        else:
            noise = replace(noise, random_rate=_random_rate(blocks))
    neighbours(blocks, 0, 0)[found] = np.nan
    blocks[noise.saturated(blocks)] = np.nan
    sparse = noise.random_rate + noise.salt_pepper_rate < 2 * SPARSE
    level = noise_level(blocks, np.isfinite(blocks))
    # Where there is little but rounding, what fills the zeros is the PSF's own error, and no noise.
    excess = _excess(data, light, valid, psf, noise) if sparse and level > 2.5 * _ROUNDING else 1.0
    may_be_shot = light is None and kind in (None, "poisson")
    if sparse and may_be_shot and (shot := shot_noise(blocks, demanded=kind == "poisson")):
        noise = replace(noise, gain=shot[0], offset=shot[1], noise_level=shot[2])
        sigmas = np.sqrt(noise.variance(blocks.mean((1, 2), keepdims=True)) + 0.3 * noise.gain**2)
        return noise.amplified(max(middle_noise(blocks / sigmas, psf, 1.0), excess, 1.0))
    if not sparse:
        return replace(noise, noise_level=min(level, 1.0))
    # Compression mostly takes detail away, which matters only as far as undoing a blur amplifies the loss.
    compression = compression_noise(blocks) * (1 - min(float(np.square(psf).sum()), 1))
    level = max(middle_noise(blocks, psf, level), compression, excess * level * (excess > 1))
    if kind == "poisson":
        # An even image shows no slope: take its darkest value for the offset.
        offset = float(data.min())
        return replace(
            noise, gain=max(level, 1e-3) ** 2 / max(float(data.mean()) - offset, 1.0), offset=offset
        )
    return replace(noise, noise_level=level)


def _excess(data: Array, light: Array | None, valid: Mask | None, psf: Array, noise: NoiseModel) -> float:
    sound = ~noise.saturated(data) if valid is None else valid & ~noise.saturated(data)
    if excess_at_zeros(data if light is None else light, sound, psf) == 1:
        return 1.0
    # Defects fill the zeros too. And in the light, highlights drown the shadows, where compression does harm.
    noise = replace(noise, noise_level=noise_level(data, valid))
    return excess_at_zeros(detect_outliers(data, valid, psf, noise, 1.0)[1], sound, psf)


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
    """The median filter finds about two in three random-valued impulses.

    It takes fine strokes for them too. But those come in groups, and impulses strike a pixel as often
    where none of its neighbours is struck.
    """
    found = dwmf(fill_missing(blocks, np.isfinite(blocks)))[1]
    struck, alone = neighbours(found, 0, 0), ~ring(found).any(0)
    overall = struck.mean()
    rate = (struck[alone].sum() + _FEW_PIXELS * overall) / (alone.sum() + _FEW_PIXELS)
    return float(np.clip(1.5 * min(rate, overall), 1e-3, 0.6))
