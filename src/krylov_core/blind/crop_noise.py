"""A crop's noise, at the middle frequencies where its blur is estimated.

Compression, smoothing and resampling leave little of it in the finest detail.
"""

import numpy as np
from scipy import fft

from ..base.arrays import Array, Mask
from ..measure.spectra import taper
from ..noise.blocks import sample_blocks
from ..noise.correlated import compression_noise, middle_noise
from ..noise.level import noise_level
from ..optics.models import gaussian

# Stands in for the unknown blur. With none at all, a blurred scene would pass for correlated noise.
_LIKELY_BLUR = 1.2
_TILE, _FEWEST_TILES = 32, 12
# Interpolated noise is ten times as strong on the diagonals as on the axes. White noise and scenes are not.
_DIAGONAL_EXCESS = 3.0


def crop_noise(image: Array, valid: Mask, psf: Array | None = None) -> float:
    """The standard deviation of white noise that is as strong. A `psf` helps to tell it from the scene."""
    known = None if valid.all() else valid
    finest = noise_level(image, known)
    if min(image.shape) < 3:
        return finest
    blocks = sample_blocks(image, known)
    middle = middle_noise(blocks, gaussian(_LIKELY_BLUR) if psf is None else psf, finest)
    return max(middle, compression_noise(blocks), _resampled_noise(image, valid))


def _resampled_noise(image: Array, valid: Mask) -> float:
    """The noise before interpolation halfway between pixels, or 0 if the flattest tiles show none."""
    tiles = _tiles(image)[_tiles(valid).all((1, 2))]
    if len(tiles) < _FEWEST_TILES:
        return 0.0
    window = np.outer(taper(_TILE), taper(_TILE))
    tiles = tiles[np.argsort(tiles.var((1, 2)))[: len(tiles) // 3]]
    transforms = fft.rfft2((tiles - tiles.mean((1, 2), keepdims=True)) * window)
    power = np.square(np.abs(transforms)).mean(0) / np.square(window).sum()
    down, across = np.meshgrid(fft.fftfreq(_TILE), fft.rfftfreq(_TILE), indexing="ij")
    otf_power = np.square(np.cos(np.pi * down) * np.cos(np.pi * across))
    ring = np.abs(np.hypot(down, across) - 0.47) < 0.06
    # A streak lets the scene through along one diagonal, but not along both.
    diagonals = [ring & (otf_power > 0.03) & (side * down > 0.25) & (across > 0.25) for side in (1, -1)]
    if (
        min(power[each].mean() for each in diagonals)
        <= _DIAGONAL_EXCESS * power[ring & (otf_power < 0.008)].mean()
    ):
        return 0.0
    return float(min(np.median(power[each] / otf_power[each]) for each in diagonals) ** 0.5)


def _tiles(array: Array) -> Array:
    rows, columns = (size // _TILE for size in array.shape)
    whole = array[: rows * _TILE, : columns * _TILE].reshape(rows, _TILE, columns, _TILE)
    return whole.swapaxes(1, 2).reshape(-1, _TILE, _TILE)
