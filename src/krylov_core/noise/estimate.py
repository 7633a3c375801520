"""Measure an image's noise: one model of shot, read, correlated and outlier noise."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Array, Mask
from ..filters.directional import dwmf
from ..model.noise import NoiseModel, falling_spectrum
from ..pixels.levels import WHITE
from .blocks import filled, neighbours, quantum, ring, sample_blocks
from .compression import compression_noise
from .impulses import level_between_outliers, random_rate, salt_and_pepper
from .level import finest_detail, noise_level
from .spectra import BlockSpectra, Fit

# What each kind of noise rules out.
_RULED_OUT: dict[str | None, dict[str, Any]] = {
    "gaussian": {"gain": 0.0, "random_rate": 0.0, "salt_pepper_rate": 0.0, "hot_pixels": False},
    "poisson": {"random_rate": 0.0, "salt_pepper_rate": 0.0},
    "salt-and-pepper": {"gain": 0.0, "random_rate": 0.0},
    "random-valued": {"gain": 0.0, "salt_pepper_rate": 0.0},
    "mixed": {"gain": 0.0},
}
KINDS = tuple(map(str, _RULED_OUT))

# The fewest pixels in a pile at the top, and the grey levels that it is compared with.
_PLATEAU, _PILE = 7, 24
# The light, in grey levels, below which a picture's noise stops falling: where sRGB's straight toe ends.
_SHADOW = 0.8
_ROUNDING = 12**-0.5
# Steps wider than this, in grey levels, are photons or the tones of a drawing, and not rounding.
_COARSEST_STEP = 3.0
# More outliers or clipped pixels than this hide how the noise varies with brightness and frequency.
_FEW = 0.05
# The share of loud blocks that makes noise uneven, under a PSF that passes less of white detail than this.
_UNEVEN, _BLURRED = 0.02, 0.25
# The lower quartile of a squared unit Gaussian is 0.10. Half of that leaves room for chance and a scan's lag.
_QUARTILE, _FEWEST_JUDGED = 0.05, 200
_FAINTEST = 1e-6
_CORRELATIONS = np.linspace(0, 8, 161)


def estimate_noise(
    data: Array,
    valid: Mask | None,
    psf: Array,
    kind: str | None = None,
    given: Mapping[str, Any] | None = None,
    colours: bool = False,
    demosaiced: bool = False,
) -> NoiseModel:
    """The noise of `data`, taken to be of that `kind`, with the fields that are `given` held fixed.

    With `colours` the first axis holds three, and the noise is that of their brightness. What a camera
    has `demosaiced` needs less evidence that its noise is correlated.
    """
    given = {**_RULED_OUT.get(kind, {}), **(given or {})}
    top = given["saturation"] if "saturation" in given else _plateau(data, valid)
    noise = replace(NoiseModel(saturation=top, hot_pixels=True), **given)
    masks = [None] * len(data) if valid is None else valid
    planes = zip(data, masks, strict=True) if colours else [(data, valid)]
    blocks = np.array([sample_blocks(*plane) for plane in planes])
    if min(data.shape[-2:]) < 4 or np.isnan(blocks.mean(0)[:, 1:-1, 1:-1]).all():
        return replace(noise, **{"noise_level": noise_level(data, valid), **given})
    noise = _with_outliers(noise, blocks[len(blocks) // 2], kind, given)
    return replace(_with_variance(noise, blocks, psf, kind, given, demosaiced), **given)


def estimate_picture_noise(
    data: Array,
    valid: Mask | None,
    psf: Array,
    kind: str | None = None,
    given: Mapping[str, Any] | None = None,
    colours: bool = False,
) -> NoiseModel:
    """As `estimate_noise`, for the light of an encoded picture.

    Photons, rounding and compression all leave noise that is about even in the root of the light.
    It is measured there, and is shot noise in the light itself.
    """
    given = dict(given or {})
    if kind == "gaussian" or given.keys() & {"gain", "noise_level"}:
        return estimate_noise(data, valid, psf, kind, given, colours)

    def root(light: Any) -> Any:
        return np.sqrt(WHITE * (np.maximum(light, 0) + _SHADOW))

    values = {"salt", "pepper", "saturation"}
    rooted = given | {name: float(root(given[name])) for name in values & given.keys()} | {"gain": 0.0}
    noise = estimate_noise(roots := root(data), valid, psf, kind, rooted, colours, demosaiced=colours)
    found: dict[str, Any] = {
        name: float(data.flat[np.abs(roots - value).argmin()])
        for name in values
        if (value := getattr(noise, name)) is not None
    }
    gain = 4 * max(noise.noise_level, _ROUNDING) ** 2 / WHITE
    return replace(noise, gain=gain, noise_level=(gain * _SHADOW) ** 0.5, **found | given)


def _plateau(data: Array, valid: Mask | None) -> float | None:
    """The foot of a pile of pixels at the highest values. Compression spreads it over several."""
    values = data if valid is None else data[valid]
    if not values.size:
        return None
    top = values.max()
    near, below = values > top - _PILE, values[values <= top - _PILE]
    levels, counts = np.unique(values[near], return_counts=True)
    counts = np.append(counts[: -_PILE - 1 : -1], np.count_nonzero(below == below.max(initial=-np.inf)))
    piled = int(np.argmin(counts > max(3 * np.median(counts[1:]), _PLATEAU)))
    return float(levels[-piled]) if piled and counts[0] < values.size else None


def _with_outliers(noise: NoiseModel, blocks: Array, kind: str | None, given: dict[str, Any]) -> NoiseModel:
    """A kind of impulse that was named but does not show gets the extreme values, or a low rate."""
    found: dict[str, Any] = {}
    if given.get("salt_pepper_rate") != 0:
        salt, pepper, rate = salt_and_pepper(blocks)
        if not rate and (kind == "salt-and-pepper" or noise.salt_pepper_rate):
            salt, pepper = float(np.nanmax(blocks)), float(np.nanmin(blocks))
            rate = min(float(np.isin(blocks, (salt, pepper)).mean()), 1 / 2)
        found = {"salt": salt, "pepper": pepper, "salt_pepper_rate": rate}
        # Salt makes the pile at the top, and has one exact value: the levels under it are the scene's.
        found["saturation"] = noise.saturation and max(noise.saturation, salt or -np.inf)
    noise = replace(noise, **found | given)
    sound = _sound(blocks, noise)
    if "random_rate" in given or np.isnan(sound).all():
        return noise
    named = kind in ("random-valued", "mixed") and not noise.salt_pepper_rate
    return replace(noise, random_rate=random_rate(sound) or _FEW * named)


def _sound(blocks: Array, noise: NoiseModel) -> Array:
    """NaN for salt and pepper, and one value for all that is clipped."""
    return np.where(noise.extremes(blocks), np.nan, blocks.clip(-np.inf, noise.saturation))


def _with_variance(
    noise: NoiseModel, colours: Array, psf: Array, kind: str | None, given: dict[str, Any], demosaiced: bool
) -> NoiseModel:
    """`colours` holds the same blocks of one channel, or of three."""
    sound = _sound(colours, noise)
    rounding = _ROUNDING * min(quantum(sound[0]), _COARSEST_STEP)
    # Compression mostly takes detail away, which matters only as far as undoing a blur amplifies the loss.
    passed = min(float(np.square(psf).sum()), 1)
    compressed = compression_noise(sound.mean(0)) * len(sound) ** 0.5
    level = max(compressed * (1 - passed), rounding)
    clipped, first, sound = noise.saturated(sound), sound[0], _telling_blocks(sound, noise)
    if passed < _BLURRED and np.mean(clipped.mean((0, 2, 3)) > _FEW) > 1 / 2:
        # The blocks that are left lie along the edges of what is clipped, and are all scene.
        level = max(level, noise_level(first, ~clipped[0] & (first > np.nanmin(colours))))
    elif sound.size and 2 * noise.random_rate + np.isnan(sound).mean() > _FEW:
        level = max(level, level_between_outliers(sound[len(sound) // 2], noise.random_rate))
    elif sound.size:
        sound = dwmf(filled(sound))[0] if noise.random_rate else filled(sound)
        noise = _with_spectra(noise, sound, psf, rounding, kind, given, demosaiced)
        # In a noisy JPEG the quiet blocks are those that were flattened, and they understate the rest.
        level = max(level, compressed / 2 * (noise.noise_correlation > 0))
        typical = float(np.sqrt(noise.variance(sound.mean())))
        if noise.gain and (typical > level or "gain" in given):
            return noise
        level = max(level, typical)
    if kind != "poisson" and not given.get("gain"):
        return replace(noise, noise_level=level, gain=0.0)
    # Shot noise was asked for, and no slope shows: take the darkest value for the offset.
    offset = given.get("offset", float(np.nanmin(colours)))
    gain = (level**2 + _FAINTEST) / max(float(np.nanmean(colours)) - offset, 1)
    return replace(noise, noise_level=0.0, gain=gain, offset=offset)


def _with_spectra(
    noise: NoiseModel,
    colours: Array,
    psf: Array,
    rounding: float,
    kind: str | None,
    given: dict[str, Any],
    demosaiced: bool,
) -> NoiseModel:
    blocks = colours.mean(0)
    means = blocks.mean((1, 2), dtype=float)
    # A photomultiplier's dark level shows only between its pulses.
    origin = given.get("offset", min(means.min(), np.median(blocks, (1, 2)).min()))
    brightness, read = np.maximum(means - origin, 0), given.get("noise_level", np.nan) ** 2
    gains = [given["gain"]] if "gain" in given else [0.0, np.nan][kind == "poisson" :]
    lines = [(read if gain == 0 or "offset" in given else np.nan, gain) for gain in gains]
    spectra = BlockSpectra(blocks * len(colours) ** 0.5, psf, rounding)
    fit = spectra.best_fit(brightness, lines, demosaiced)
    correlation = _correlation(spectra.frequencies, fit.shape)
    if spectra.passed >= _BLURRED and not (correlation or given.get("gain") or "noise_level" in given):
        fit = _bounded(fit, blocks - origin, len(colours))
    variance = fit.dark + fit.gain * brightness + _FAINTEST
    # Only a blur shows that a loud block holds noise, and not fine detail.
    loud = spectra.loud_share(variance) * (spectra.passed < _BLURRED)
    differences = np.median(spectra.band_power(colours[0] - colours[-1]) / 2 / variance[:, None], 0)
    noise = replace(
        noise,
        noise_level=fit.dark**0.5,
        noise_correlation=correlation,
        colour_correlation=_correlation(spectra.frequencies, differences) * (len(colours) > 1),
        uneven_noise=bool(loud > _UNEVEN),
    )
    if not fit.gain:
        return noise
    # The line gives only offset − read²/gain, where the variance would be 0.
    silent = float(origin - fit.dark / fit.gain)
    offset = _least_offset(blocks, fit.gain) if np.isnan(read) else silent + read / fit.gain
    offset = given.get("offset", float(np.clip(offset, silent, origin)))
    return replace(noise, noise_level=0.0, gain=fit.gain, offset=silent).with_offset(offset)


def _bounded(fit: Fit, light: Array, colours: int) -> Fit:
    """With no blur, print or hard edges in every block pass for white noise. The pixels between them do not.

    So the lower quartile of the finest detail, at the bright pixels, bounds the part that rules there.
    """
    detail, around = np.abs(finest_detail(light)), ring(np.add, light) / 8
    variance = fit.dark + fit.gain * around.clip(0) + _FAINTEST
    # A few photons are too coarse for a quartile, and what is clipped has no detail at all.
    judged = (variance > max(2 * fit.dark, 4 * fit.gain**2) * (fit.gain > 0)) & (detail > _FAINTEST**0.5)
    if np.count_nonzero(judged) < _FEWEST_JUDGED:
        return fit
    share = min(colours * float(np.quantile(detail[judged] ** 2 / variance[judged], 1 / 4)) / _QUARTILE, 1)
    return replace(fit, gain=fit.gain * share) if fit.gain else replace(fit, dark=fit.dark * share)


def _telling_blocks(colours: Array, noise: NoiseModel) -> Array:
    """The blocks that can show the noise. There are none if the image is plainly free of it."""
    blocks = colours.mean(0)
    if np.isnan(blocks).all():
        return colours[:, :0]
    highs, lows = (each.reduce(blocks, (1, 2)) for each in (np.fmax, np.fmin))
    # Black may only lack photons, and white be clipped. Where most greys have no grain there is no noise.
    centre = neighbours(blocks, 0, 0)
    grain = np.abs(finest_detail(blocks))[(centre > np.nanmin(lows)) & (centre < np.nanmax(highs))]
    noisy = np.sum(grain < _FAINTEST**0.5) <= np.sum(grain >= _FAINTEST**0.5)
    # Blocks at the rim of a hole are left out. Where holes are scattered, all have about as many.
    holes = np.isnan(blocks).mean((1, 2))
    whole = holes <= 2 * np.quantile(holes, _FEW) + _FEW
    clipped = noise.saturated(colours).mean((0, 2, 3))
    return colours[:, noisy & whole & (highs > lows) & (clipped <= min(np.median(clipped), _FEW))]


def _correlation(frequencies: Array, shape: Array) -> float:
    """The `noise_correlation` whose spectrum is nearest to the bands' `shape`."""
    spectra = falling_spectrum(frequencies, _CORRELATIONS[:, None])
    return float(_CORRELATIONS[np.square(np.sqrt(spectra) - np.sqrt(shape)).sum(1).argmin()])


def _least_offset(blocks: Array, gain: float) -> float:
    """A lower bound on the offset, from the dark blocks: photons skew the noise, and reading does not."""
    means = blocks.mean((1, 2))
    dark = blocks[means <= np.quantile(means, 0.3)].astype(float)
    cubes = (neighbours(dark, 0, 0) - ring(np.add, dark) / 8) ** 3
    skew = max(cubes.mean(), 0) + 3 * cubes.std() / np.sqrt(cubes.size)
    return float(dark.mean() - 1.2 * skew / gain**2)
