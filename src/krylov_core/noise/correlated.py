"""Noise that demosaicing, smoothing or resampling has made coarser than a pixel.

Its finest detail is faint, but what matters to a restoration is its strength at the middle
frequencies, where the blurred picture fades into it. The flattest blocks' spectrum is fitted as a
power-law scene seen through the PSF, plus noise that is level and then falls.
"""

import numpy as np
from scipy import fft

from ..base.arrays import Array, Mask
from ..measure.spectra import fit_mixture, taper
from ..operators.blur import dct_variances, power_gain

_SIDE = 16
_FEWEST_BLOCKS = 24
_FLATTEST = 0.3
# In cycles a pixel: blocks are chosen by the frequencies below the first, and noise is quoted at the second.
_COARSE, _MIDDLE = 0.09, 0.16
# The frequencies at which the noise's power has fallen to 1/e. Smoothing by a whole pixel gives 0.16.
_CORNERS = (0.16, 0.19, 0.23, 0.28, 0.35, 0.45)
_SLOPES = (2, 3)
# Coarse noise must leave under this share of the misfit that white noise leaves.
_BETTER = 0.6
_LEAST_CORRELATED = 1.3
# Few frequencies lie at the zeros, so a smaller excess may be chance. A larger one is a wrong PSF.
_LEAST_EXCESS, _MOST_EXCESS = 1.8, 4.5
_WINDOW = 128
_MIDDLE_RING, _FINEST_RING = (0.11, 0.23), (0.4, 0.55)
_EVEN, _QUIET = 0.8, 2.0
_BLOCKY = 1.06
_ERROR_PER_JUMP = 0.8


def middle_noise(blocks: Array, psf: Array, finest: float) -> float:
    """The standard deviation of the white noise that is as strong at the middle frequencies.

    `blocks` hold NaN where pixels are missing. The answer is `finest` unless the noise is plainly coarse,
    or that may be texture.
    """
    blocks = blocks[:, :_SIDE, :_SIDE]
    blocks = blocks[np.ptp(blocks, (1, 2)) > 0]
    if blocks.shape[1:] != (_SIDE, _SIDE) or len(blocks) < _FEWEST_BLOCKS:
        return finest
    radius = np.hypot(*np.indices((_SIDE, _SIDE))) / (2 * _SIDE)
    powers = np.square(fft.dctn(blocks, axes=(1, 2), norm="ortho"), dtype=float)
    coarse = powers[:, (radius > 0) & (radius < _COARSE)].sum(1)
    flattest = np.argsort(coarse)[: max(int(_FLATTEST * len(blocks)), _FEWEST_BLOCKS // 2)]
    band = powers[:, np.abs(radius - _MIDDLE) < 0.05].mean(1)
    fitted = radius > _COARSE
    power, radius = powers[flattest].mean(0)[fitted], radius[fitted]
    power += 1e-6 * power.mean() + 1e-30
    otf_power = dct_variances(power_gain(psf.reshape(-1, *psf.shape[-2:]).sum(0)), _SIDE)[fitted]
    scenes, white = [otf_power / radius**slope for slope in _SLOPES], np.ones_like(radius)
    plain = min(fit_mixture(power, [scene, white])[0] for scene in scenes)
    # Noise is in every block. Over the band's 50 or so frequencies, 19 blocks in 20 hold two thirds of it.
    everywhere = float(np.quantile(band, 0.05) / 0.67) ** 0.5
    # A texture that is all there is to see is the picture.
    least, most = _LEAST_CORRELATED * finest, min(0.3 * blocks.std(), everywhere / _EVEN)
    # Chance alone leaves a misfit of about one over the number of blocks.
    if least < most and _BETTER * plain > 0.9 / len(flattest):
        misfit, (_, level, falling), corner = min(
            (*fit_mixture(power, [scene, white, np.exp(-((radius / corner) ** 2))]), corner)
            for scene in scenes
            for corner in _CORNERS
        )
        middle = float(level + falling * np.exp(-((_MIDDLE / corner) ** 2))) ** 0.5
        if least < middle < most and misfit < _BETTER * plain:
            return middle
    # If no block is quiet, the finest detail is the scene's, as far as the PSF lets that through.
    return finest * min(_QUIET * finest / (everywhere or 1), 1) ** min(float(np.square(psf).sum()), 1)


def excess_at_zeros(data: Array, sound: Mask, psf: Array) -> float:
    """How many times stronger the noise is at the middle frequencies that the PSF blocks than at the finest.

    Nothing of the scene is left there, however busy it is. An error in the PSF counts as noise too,
    as it should. Only windows whose pixels are all `sound` are used.
    """
    side = min(_WINDOW, *data.shape[-2:]) // 2 * 2
    if psf.ndim != 2 or side < max(_WINDOW // 2, 2 * max(psf.shape) - side):
        return 1.0
    starts = [
        np.linspace(0, size - side, min(2 * size // side - 1, 4)).astype(int) for size in data.shape[-2:]
    ]
    crops = [np.s_[..., y : y + side, x : x + side] for y in starts[0] for x in starts[1]]
    windows = np.array([data[crop] for crop in crops if sound[crop].all()]).reshape(-1, side, side)
    if not len(windows):
        return 1.0
    hann = taper(side)
    windows = (windows - windows.mean((1, 2), keepdims=True)) * np.outer(hann, hann).astype(data.dtype)
    power = np.square(np.abs(fft.rfft2(windows))).mean(0, float) + 1e-30
    # The taper smears the PSF's gain as it does the spectrum.
    lags = fft.irfft(np.square(np.abs(fft.rfft(hann, 2 * side))))
    shape = (2 * side, 2 * side)
    overlaps = (
        fft.irfft2(np.square(np.abs(fft.rfft2(psf, shape))), shape) * np.outer(lags, lags) / lags[0] ** 2
    )
    otf_power = np.maximum(fft.rfft2(overlaps).real[::2, ::2], 1e-12)
    down, across = fft.fftfreq(side)[:, None], fft.rfftfreq(side)
    # Bad rows and columns lie on the axes.
    radius = np.hypot(down, across) * (np.minimum(np.abs(down), across) > 1.5 / side)
    levels = []
    for inner, outer in (_MIDDLE_RING, _FINEST_RING):
        ring = (radius > inner) & (radius < outer)
        scenes = [otf_power[ring] / radius[ring] ** slope for slope in (1, 4)]
        weights = fit_mixture(power[ring], [*scenes, np.ones_like(scenes[0])])[1]
        levels.append(weights[-1])
        scene = weights[0] * scenes[0] + weights[1] * scenes[1]
        if np.quantile(scene, 0.05) > weights[-1]:
            return 1.0
    ratio = (levels[0] / max(levels[1], 1e-30)) ** 0.5
    return min(ratio, _MOST_EXCESS) if ratio > _LEAST_EXCESS else 1.0


def compression_noise(blocks: Array) -> float:
    """The standard deviation of JPEG's error, or 0. It is smooth within an 8×8 square, and jumps between.

    `blocks` must lie a multiple of 8 pixels apart.
    """
    jumps = []
    for axis in (1, 2):
        # A third difference leaves little of the picture, and twice a jump.
        squares = np.square(np.moveaxis(np.diff(blocks, 3, axis), axis, 0), dtype=float)
        known = np.isfinite(squares).all(0)
        if len(squares) < 15 or np.count_nonzero(known) < _SIDE * _FEWEST_BLOCKS:
            return 0.0
        phases = np.arange(len(squares)) % 8
        means = np.bincount(phases, squares[:, known].mean(1)) / np.bincount(phases)
        roots = np.bincount(phases, np.sqrt(np.sqrt(squares[:, known])).mean(1)) / np.bincount(phases)
        # One strong edge moves the mean square at its phase, but not the mean root.
        inside = (roots.argmax() + np.arange(2, 7)) % 8
        if roots.max() <= _BLOCKY * roots[inside].max():
            return 0.0
        jumps.append((means[roots.argmax()] - means[inside].mean()) / 4)
    return _ERROR_PER_JUMP * max(float(np.mean(jumps)), 0.0) ** 0.5
