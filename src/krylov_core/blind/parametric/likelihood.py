"""How well a PSF explains an image's power spectrum.

Whittle's likelihood takes each frequency as an independent Gaussian of variance |OTF|² · scene + noise.
The logarithms of the scene's and the noise's spectra are sums of a few smooth terms, fitted anew for
each PSF, so a PSF is told by what they cannot imitate: its zeros, ripples and cut-off.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import fft

from ...base.arrays import Array, Mask, Shape
from ...base.checkpoint import checkpoint
from ...measure.spectra import Score, fit_spectrum
from .kernels import fisher_scoring, log_spectra

_MOST_STEPS = 12
_TOLERANCE = (0.1, 1e-4)


@dataclass(frozen=True)
class Term:
    """A function of frequency, and the mean and spread of its coefficient from one image to another."""

    values: Array
    mean: float = 0.0
    spread: float = math.inf


class Periodogram:
    """Welch's estimate of the power spectrum, from Hann-tapered tiles that overlap by half.

    `frequencies` are in cycles a pixel, one array for each axis.
    """

    def __init__(self, image: Array, valid: Mask, tile: Shape) -> None:
        self.tile = tuple(map(min, tile, image.shape))
        tapers = [np.hanning(size + 2)[1:-1] for size in self.tile]
        window = reduce(np.multiply.outer, tapers).astype(np.float32)
        self._overlaps = [np.correlate(each, each, "full") / (each @ each) for each in tapers]
        starts = np.ix_(*map(_starts, image.shape, self.tile))
        tiles, usable = (
            np.lib.stride_tricks.sliding_window_view(array, self.tile)[starts].reshape(-1, *self.tile)
            for array in (image, valid)
        )
        axes = tuple(range(1, tiles.ndim))
        # Filled holes are smooth, and clipped highlights sharp, whatever the blur.
        shares = usable.mean(axis=axes)
        kept = shares >= np.median(shares) - 0.02
        tiles = tiles[kept] * window
        tiles -= tiles.sum(axis=axes, keepdims=True) / window.sum() * window
        self.transforms = fft.rfftn(tiles, axes=axes)
        self.power = np.square(np.abs(self.transforms)).mean(axis=0) / np.square(window).sum()
        # The independent values behind each frequency: the taper makes neighbours alike.
        self.count = 0.6 * kept.mean() * image.size / window.size if len(kept) > 1 else 0.6
        self.frequencies = np.meshgrid(
            *map(fft.fftfreq, self.tile[:-1]), fft.rfftfreq(self.tile[-1]), indexing="ij"
        )

    def otf_power(self, psf: Array) -> Array:
        """|OTF|² as the tiles see it: their taper leaks some power into its zeros."""
        grid = [fft.next_fast_len(2 * size - 1, real=True) for size in psf.shape]
        folded = fft.irfftn(np.square(np.abs(fft.rfftn(psf, grid))), grid)
        for size, width, overlap in zip(self.tile, psf.shape, self._overlaps, strict=True):
            reach = min(size, width)
            lagged = np.zeros((size, *folded.shape[1:]))
            for lags in (np.arange(reach), np.arange(1 - reach, 0)):
                lagged[lags] += (folded[lags].T * overlap[lags + size - 1]).T
            folded = np.moveaxis(lagged, 0, -1)
        return np.maximum(fft.rfftn(folded).real, 1e-12)


class Likelihood:
    """Scores PSFs at the `used` frequencies. The first term of `scene` and of `noise` is the constant.

    A real scene's spectrum strays from any smooth one by the share `scatter`, however large the image.
    """

    def __init__(
        self,
        periodogram: Periodogram,
        used: Mask,
        scene: Sequence[Term],
        noise: Sequence[Term],
        scatter: float,
    ) -> None:
        self.periodogram, self.used = periodogram, used
        self.floor = noise_floor(periodogram)
        self._power = np.maximum(periodogram.power[used] / self.floor, 1e-6).astype(np.float32)
        terms = [*scene, *noise]
        self._basis = np.array([np.broadcast_to(term.values, used.shape)[used] for term in terms], np.float32)
        self._means = np.array([term.mean for term in terms])
        self._precisions = np.array([term.spread**-2 for term in terms])
        self._split = len(scene)
        signal = np.maximum(1 - 1 / self._power, 0)
        self._weights = (1 / (1 / periodogram.count + (scatter * signal) ** 2)).astype(np.float32)
        self._best: tuple[float, Array | None] = (math.inf, None)

    @property
    def signal_count(self) -> float:
        """The number of frequencies at which the scene stands clear of the noise."""
        return float(np.count_nonzero(self._power > 1 + 5 / math.sqrt(self.periodogram.count)))

    def cost(self, psf: Array, exponent: float = 1.0) -> float:
        """Minus the log-likelihood, from that of a perfect fit, with the OTF raised to `exponent`."""
        return self.fit(self.periodogram.otf_power(psf) ** exponent)[0]

    def fit(self, otf_power: Array) -> tuple[float, Array]:
        """The cost of that |OTF|², and the coefficients of the scene's and the noise's terms under it."""
        checkpoint()
        otf_power = otf_power[self.used].astype(np.float32)
        logs = np.empty((2, len(otf_power)), np.float32)

        def model(theta: Array) -> tuple[Array, Score]:
            log_spectra(theta, self._basis, self._split, logs)
            scene, noise = np.exp(logs)
            scene *= otf_power
            expected = scene + noise
            return expected, lambda ratio: fisher_scoring(
                self._basis, self._split, scene / expected, ratio, self._weights
            )

        start = self._start(otf_power) if self._best[1] is None else self._best[1]
        prior = self._means, self._precisions
        cost, theta = fit_spectrum(
            model,
            self._power,
            self._weights,
            start,
            prior,
            steps=_MOST_STEPS,
            tolerance=_TOLERANCE,
            damping=1e-3,
        )
        self._best = min(self._best, (cost, theta), key=lambda entry: entry[0])
        return cost, theta

    def _start(self, otf_power: Array) -> Array:
        strong = self._power >= np.quantile(self._power, 0.97)
        theta = self._means.copy()
        logs = np.empty((2, len(otf_power)), np.float32)
        log_spectra(theta, self._basis, self._split, logs)
        theta[0] += np.mean((np.log(self._power / otf_power) - logs[0])[strong])
        return theta


def noise_floor(periodogram: Periodogram) -> float:
    """The mean power at the highest frequencies, where little but noise is left."""
    finest = periodogram.power[np.hypot(*periodogram.frequencies[-2:]) > 0.42]
    return max(float(finest.mean()), 1e-12 * float(periodogram.power.max()), 1e-30)


def _starts(size: int, tile: int) -> Array:
    return np.linspace(0, size - tile, math.ceil(2 * (size - tile) / tile) + 1).astype(int)
