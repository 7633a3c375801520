"""Shot, read and correlated noise, fitted together to the spectra of small blocks.

In a block of brightness m, a DCT coefficient at the frequency f has the variance

    (dark + gain · m) · shape(f) + scene(f).

The noise is the same in every block. The scene is a power law seen through the PSF, whose slope and
strength differ from block to block and are summed out. So flat blocks and the frequencies that the PSF
suppresses carry the fit, with no threshold to choose them. Whittle's likelihood is maximized by
expectation–maximization.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import fft

from ..base.arrays import Array
from ..operators.blur import dct_variances, power_gain
from .blocks import SIDE

# benchmarks/noise_estimate.py checks these numbers.
# The inner edges of the rings, in cycles a pixel. Noise is taken to be level over the first two:
# that is what tells it from a scene, whose power keeps rising towards the coarse end.
_RINGS = (0.06, 0.12, 0.18, 0.25, 0.33, 0.42, 0.52)
# Points, edges and smooth shapes; and their power in the strongest band, over the noise's.
_SLOPES = (0, 2, 4)
_STRENGTHS = np.geomspace(0.25, 1e7, 20)
# Minus the log prior of a block whose noise is louder than the rest; twice this if it is quieter.
_STRAY = 6.0
# And of a scene that is no power law, such as print or a weave, and may add anything to each band.
_WILD = 60.0
# The shares of the blocks that a fit may start above, and where shot noise may overtake the dark
# variance, over the mean brightness.
_QUIETEST, _QUIET = 0.02, 0.15
_KNEES = (0.01, 0.1, 1, 10)
_ROUNDS = 4
# What a gain and a falling spectrum must add to the log-likelihood: in all, and for each block.
# The second of the spectrum's is for a camera's colours, whose noise is expected to be correlated.
_CHANCE, _GAIN_COST, _SHAPE_COSTS = 20.0, 0.05, (0.3, 0.05)
# Noise that shows less than this in the coarse bands may be the scene, down to this share of its variance.
_SEEN, _LEAST_TRUST = 0.01, 0.1
# Chance spreads the bands of white noise by less than this.
_LEVEL = 4.0
# Twice the highest correlation of neighbours along a scan's line.
_LONGEST_LAG = 0.7
_TINY = 1e-12


@dataclass(frozen=True)
class Fit:
    """`shape` is each band's power over the first's. `seen` is how far noise rules the coarse bands."""

    cost: float
    dark: float
    gain: float
    shape: Array
    seen: float


class BlockSpectra:
    """The blocks' mean power in bands: the halves of each ring that the PSF passes more and less."""

    def __init__(self, blocks: Array, psf: Array, rounding: float) -> None:
        otf_power = power_gain(psf.reshape(-1, *psf.shape[-2:]).sum(0))
        frequencies = fft.fftfreq(len(otf_power))
        fine = np.maximum(np.hypot(frequencies, frequencies[:, None]), frequencies[1])
        # A block of a small image has some of a whole block's frequencies.
        places = np.ix_(*(np.arange(size) * SIDE // size for size in blocks.shape[1:]))
        # The first is what no PSF has blurred, in case this one is wrong.
        spectra = [fine**-2] + [otf_power / fine**slope for slope in _SLOPES]
        scenes = np.array([dct_variances(spectrum, SIDE)[places].ravel() for spectrum in spectra])
        self._scan = _scan_spectrum(_squared_dct(blocks), scenes[1], *np.broadcast_arrays(*places))
        radii = np.hypot(*places).ravel() / (2 * SIDE)
        rings = np.digitize(radii, _RINGS) - 1
        members = []
        for index in np.unique(rings[rings >= 0]):
            ranked = np.flatnonzero(rings == index)[np.argsort(scenes[-1, rings == index])]
            members += [(index, half) for half in np.array_split(ranked, min(len(ranked), 2))]
        self.rings = np.array([index for index, _ in members])
        self.counts = np.array([len(half) for _, half in members], float)
        self._means = np.array([np.isin(np.arange(rings.size), half) / len(half) for _, half in members]).T
        self.frequencies, scenes = radii @ self._means, scenes @ self._means
        scenes /= scenes.max(1, keepdims=True)
        self._scenes = np.multiply.outer(_STRENGTHS, scenes).reshape(-1, len(members))
        # The share of white detail's power that the PSF lets through.
        self.passed = float(otf_power.mean())
        self._span = np.ptp(blocks)
        # Clipping at black leaves the darkest block only this much of Gaussian noise's variance.
        self._uncut = 1 - 4 / 3 * min(np.mean(blocks == blocks.min(), (1, 2)).max(), 1 / 2)
        self.power = np.maximum(self.band_power(blocks), rounding**2 / 2 + _TINY)

    def band_power(self, blocks: Array) -> Array:
        return _squared_dct(blocks) / self._scan @ self._means

    def best_fit(self, brightness: Array, lines: list[tuple[float, float]], demosaiced: bool) -> Fit:
        """The simplest model that the data ask for.

        Each of the `lines` is a dark variance and a gain, or NaN to fit one. A second must earn its place.
        """
        terms, given = np.stack([np.ones_like(brightness), brightness], 1), np.array(lines)
        white = self._fit(terms, given[0], np.ones(len(self.rings)))
        fit = self._fit(terms, given[0], self._level_then_falling(np.quantile(self.power, _QUIET, 0)))
        # A texture or a PSF's error fits a falling spectrum too, but a steep one. So the less of the noise
        # is left at the middle frequencies, the better it must fit. What falls short lowers its level.
        left = fit.shape[: np.searchsorted(self.rings, 3, "right")][-2:].prod()
        evidence = max(white.cost - fit.cost - _CHANCE, 0) / len(terms) * left
        # With no blur to tell them apart, the stronger the claim, the more plainly the level part must show.
        evidence *= max(1 - 2 * fit.dark**0.5 * self.passed / (fit.seen * self._span + _TINY), 0)
        trusted = min(evidence / _SHAPE_COSTS[demosaiced], 1) ** 3
        level, white_level = (terms.mean(0) @ [each.dark, each.gain] for each in (fit, white))
        if trusted < 1 and trusted * level <= max(white_level, _LEAST_TRUST * level):
            fit = white
        for line in given[1:]:
            other = self._fit(terms, line, fit.shape)
            rises = 2 * other.gain * brightness.max() * self._uncut > other.dark
            fit = other if rises and fit.cost - other.cost > _CHANCE + _GAIN_COST * len(terms) else fit
        if fit.shape.min() == 1:
            # If no block is quiet, the finest detail is the scene's, as far as the PSF lets that through.
            trusted = float(np.clip(fit.seen / _SEEN, _LEAST_TRUST, 1)) ** self.passed
        shape = np.minimum(fit.shape / trusted, 1)
        return replace(fit, dark=fit.dark * trusted, gain=fit.gain * trusted, shape=shape)

    def loud_share(self, variance: Array) -> float:
        """The share of the blocks that hold white noise far above their `variance`."""
        fine = self.power[:, self.rings >= min(2, self.rings[-1])]
        least, most = fine.min(1), fine.max(1)
        return float(np.mean((least > 2 * variance) & (most < _LEVEL * least)))

    def _fit(self, terms: Array, given: Array, shape: Array) -> Fit:
        """It starts from the likeliest of a few lines that lie under most of the blocks."""
        falls, free = shape.min() < 1, np.isnan(given)
        # A scene adds least to the finest rings, unless the noise fades there too.
        levels = np.median((self.power / shape)[:, (self.rings >= self.rings[-1] - 1) | falls], 1)
        starts, shares = [], [_QUIETEST, _QUIET][int(falls) :]
        for knee, share in product(_KNEES, [_QUIET]) if free.all() else product([1], shares):
            line = np.where(given == 0, 0, [knee * terms[:, 1].mean() + _TINY, 1])
            line = np.where(free, line * np.quantile(levels / _variance(terms, line), share), given)
            starts.append((*self._expect(_variance(terms, line), shape), line))
        cost, score, information, line = min(starts, key=lambda start: start[0])
        for _ in range(_ROUNDS):
            variance, totals = _variance(terms, line), information.sum(1) + _TINY
            line = _line(terms, variance * (1 + score.sum(1) / totals), totals / variance**2, given)
            if falls:
                score -= information * (_variance(terms, line) / variance - 1)[:, None]
                tied = np.arange(len(shape)) * (self.rings > 1)
                pull, weight = (np.bincount(tied, each.sum(0))[tied] for each in (score, information))
                moved = shape * np.clip(1 + pull / (weight + _TINY), 1 / 2, 2)
                shape = self._level_then_falling(moved)
                line = np.where(free, line * np.median(moved / shape), line)
            cost, score, information = self._expect(_variance(terms, line), shape)
        seen = np.mean((2 * information / self.counts)[:, self.rings <= max(self.rings[0], 1)])
        return Fit(cost, float(line[0]), float(line[1]), shape, float(seen))

    def _expect(self, variance: Array, shape: Array) -> tuple[float, Array, Array]:
        """Minus the log-likelihood, and each band's score and Fisher information for the noise's log."""
        power, half = self.power / variance[:, None], self.counts / 2
        totals = shape + self._scenes
        costs = power @ (half / totals).T + (np.log(totals) @ half + np.log(len(totals)))
        own = power @ (half / shape) / half.sum()
        strays = half.sum() * (1 + np.log(own)) + np.log(shape) @ half + _STRAY * (1 + (own < 1))
        free = np.maximum(power, shape)
        strays = np.minimum(strays, (power / free + np.log(free)) @ half + _WILD)
        least = np.minimum(costs.min(1), strays)
        # Odds that underflow would be slow.
        odds = np.exp(np.maximum(least[:, None] - costs, np.log(_TINY)), dtype=np.float32)
        evidence, shares = odds.sum(1) + np.exp(least - strays), shape / totals
        slopes, expected, information = (
            half * (odds @ table) / evidence[:, None] for table in (shares / totals, shares, shares**2)
        )
        cost = np.sum(least - np.log(evidence)) + half.sum() * np.log(variance).sum()
        return float(cost), power * slopes - expected, information

    def _level_then_falling(self, power: Array) -> Array:
        """What keeps rising below the third ring, past twice its power, is the scene."""
        second, third = (np.interp(ring, self.rings, power) for ring in (1, 2))
        return np.where(self.rings > 1, np.minimum(power / np.clip(second, third, 2 * third), 1), 1)


def _squared_dct(blocks: Array) -> Array:
    return np.square(fft.dctn(blocks.astype(float), axes=(1, 2), norm="ortho")).reshape(len(blocks), -1)


def _scan_spectrum(squares: Array, otf_power: Array, down: Array, across: Array) -> Array:
    """The noise's spectrum, over its coarse value, where a detector lags along the rows of a scan.

    In most blocks, detail that is fine only down the columns then exceeds its transpose by more than
    the PSF explains.
    """
    down, across = down.ravel() / SIDE, across.ravel() / SIDE
    corners = np.array(
        [(2 * fine >= 1) & (4 * coarse < 1) for fine, coarse in ((down, across), (across, down))]
    )
    means = corners.T / np.maximum(corners.sum(1), 1)
    powers, passed = squares @ means + _TINY, otf_power @ means + _SEEN
    quartile, ratio = np.quantile(powers[:, 0] / powers[:, 1], (1 / 4, 1 / 2)) * min(passed[1] / passed[0], 1)
    # The spectrum is 1 + 2 ρ cos(2π f), and ρ follows from its means over the two corners.
    cosines = np.cos(np.pi * across)
    coarse, fine = cosines @ means
    twice = min((ratio - 1) / (coarse - ratio * fine), _LONGEST_LAG) if quartile > 1 else 0.0
    return (1 + twice * cosines) / (1 + twice)


def _variance(terms: Array, line: Array) -> Array:
    variance = terms @ line
    return variance + 1e-4 * variance.mean() + _TINY


def _line(terms: Array, values: Array, weights: Array, given: Array) -> Array:
    """Weighted least squares for the two nonnegative coefficients, of which those not NaN are `given`."""
    line, free = np.nan_to_num(given), np.isnan(given)
    gram, target = terms.T * weights @ terms, (values - terms @ line) * weights @ terms
    for _ in range(2):
        line[free] = np.linalg.lstsq(gram[free][:, free], target[free])[0]
        free &= line > 0
        line = np.maximum(line, 0)
    return line
