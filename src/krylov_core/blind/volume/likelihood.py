"""How well a PSF explains a stack's power, by axial frequency and by ring of lateral frequency.

Whittle's likelihood takes each frequency as an independent Gaussian, of variance
|OTF|² · specimen + noise. The specimen's spectrum is smooth, nearly the same in every direction, and
fitted anew for each PSF. It cannot imitate a microscope's missing cone, nor the way in which aberration
wears down the band's axial edge. A stack is short, so the leakage between frequencies is modelled too.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from ...base.arrays import Array, Shape
from ...base.checkpoint import checkpoint
from ...measure.spectra import Score, fit_spectrum, taper
from .sampling import measure_sampling

# Checked by benchmarks/stacks.py. Each pair is a mean and a spread from one specimen to another: of the
# power by which the spectrum falls, its bend, a softness in square pixels, and two kinds of flatness.
_SLOPE, _BEND, _SOFTNESS, _LAYERING, _AXIAL_SOFTNESS = (2, 1), (0, 0.3), (0.5, 0.4), (0, 0.5), (0.1, 0.2)
# A specimen's spectrum strays from any smooth one by this factor, however large the stack.
_SPECTRUM_SCATTER = 0.15
# What chance alone costs in each cell.
_CHANCE_COST = 0.4
_FREE = (0, 100)
# Likewise for the noise's level and smoothing, and for a fixed pattern, flicker and vibration, as logarithms.
_NOISE, _ARTEFACTS = ((0, 1), (0, 0.1)), ((-3, 2), (-9, 2), (-7, 2))
_RING_GROWTH = 0.1
# Two directions stand for a ring, between the pixels' axis and their diagonal.
_ANGLES = (math.pi / 16, 3 * math.pi / 16)
# In fewer, an artefact of the planes cannot be told from the specimen.
_FEWEST_PLANES = 4
_MOST_STEPS = 30
_TOLERANCE = (0.02, 0)


class StackLikelihood:
    """Scores PSFs that are round across the planes. `aspect` is the planes' distance in pixels.

    `pixel` is their width in the user's units, if that is known.
    """

    def __init__(self, stack: Array, aspect: float, pixel: float | None = None) -> None:
        from scipy import ndimage

        ring, counts, self._radii, self._mixing = _rings(stack.shape[1:])
        waves = _tapered_waves(len(stack))
        cosines = fft.dctn(stack - stack.mean(), axes=(1, 2), norm="ortho").reshape(len(stack), -1)
        powers = (waves.real @ cosines) ** 2 + (waves.imag @ cosines) ** 2
        power = np.array([np.bincount(ring, row)[1:-1] for row in powers]) / counts
        voxel = None if pixel is None else (aspect * pixel, pixel)
        self.sampling = measure_sampling(power, counts, self._radii[4:-1], voxel)
        floor = np.maximum(self.sampling.noise, max(1e-9 * float(power.max()), 1e-30))
        self._whitened_mixing = self._mixing * floor[0] / floor
        self._power = np.maximum(power / floor, 1e-6)
        self._axial, self._leakage = _leakage(waves, max(2 * len(stack), 64))
        level = ndimage.uniform_filter(self._power, (3, 1))
        self._weights = 1 / (1.3 / counts + (_SPECTRUM_SCATTER * np.maximum(1 - 1 / level, 0)) ** 2)
        # The number of cells in which the specimen stands clear of the noise.
        self.signal_cells = int(np.count_nonzero(level > 1.2 + 5 * np.sqrt(1.3 / counts)))

        axial = np.broadcast_to(self._axial[:, np.newaxis] ** 2, (len(self._axial), len(self._radii)))
        squares = axial / aspect**2 + self._radii**2 + (0.5 / min(stack.shape[1:])) ** 2
        octaves, turn = np.log(squares / 0.1**2) / 2, 4 * np.pi**2
        layered = axial / aspect**2 / squares
        self._specimen = np.array(
            [axial * 0 + 1, -octaves, -(octaves**2), -turn * squares, layered, -turn * axial]
        )
        # Scanners and resampling smooth the noise, and a camera repeats a pattern in every plane.
        smoothed = 1 - turn * np.minimum(self._radii, 0.5) ** 2 @ self._mixing / 10
        self._noise = np.array([np.ones_like(power), np.broadcast_to(smoothed, power.shape)])
        pattern = np.outer(np.abs(waves.sum(axis=1)) ** 2 / len(stack), np.ones(len(counts)))
        # Flicker changes each plane by a share of itself, and vibration by a share of its slope.
        flicker = np.broadcast_to(np.maximum(self._power.mean(axis=0) - 1, 0), power.shape)
        self._artefacts = np.array([pattern, flicker, flicker * (turn * self._radii**2 @ self._mixing)])
        self._artefacts *= len(stack) >= _FEWEST_PLANES
        terms = (_FREE, _SLOPE, _BEND, _SOFTNESS, _LAYERING, _AXIAL_SOFTNESS, *_NOISE, *_ARTEFACTS)
        self._means, spreads = np.array(terms, float).T
        self._precisions = spreads**-2

    def cost(self, psf: Array) -> float:
        """Minus the log-likelihood, from that of a right model.

        Where no PSF fits, the errors are not independent, so a large cost is compressed.
        """
        checkpoint()
        otf_power, weights = self._otf_power(psf), self._weights.ravel()

        def model(theta: Array) -> tuple[Array, Score]:
            expected, slopes = self._expected(otf_power, theta)
            slopes = (slopes / expected).reshape(len(theta), -1)
            return expected.ravel(), lambda ratio: (
                slopes @ (weights * (ratio - 1)),
                (slopes * weights * np.maximum(np.sqrt(ratio), ratio / 2).clip(1)) @ slopes.T,
            )

        start, prior = self._start(otf_power), (self._means, self._precisions)
        cost, _ = fit_spectrum(
            model, self._power.ravel(), weights, start, prior, steps=_MOST_STEPS, tolerance=_TOLERANCE
        )
        excess, scale = cost - _CHANCE_COST * self._power.size, 10 + self.signal_cells / 2
        return scale * math.log1p(excess / scale) if excess > 0 else excess

    def _start(self, otf_power: Array) -> Array:
        """The specimen that fits the logarithm of the power, in the cells that are mostly signal."""
        theta, count = self._means.copy(), len(self._specimen)
        strong = (self._power >= min(3, np.quantile(self._power, 0.97))).ravel()
        for first in (True, False):
            slopes = self._expected(otf_power, theta)[1][:count].reshape(count, -1)[:, strong]
            error = np.log(np.maximum(self._power.ravel()[strong] - 1, 0.1) / slopes[0])
            middle = np.median(error) if first else 0
            # Power that the PSF does not pass at all must not bend the specimen.
            weights = self._weights.ravel()[strong] / (1 + (error - middle) ** 4)
            slopes, prior = slopes / slopes[0], self._precisions[:count]
            gradient = slopes @ (weights * error) - prior * (theta - self._means)[:count]
            theta[:count] += np.linalg.solve((slopes * weights) @ slopes.T + np.diag(prior), gradient)
        return theta

    def _expected(self, otf_power: Array, theta: Array) -> tuple[Array, Array]:
        """The power in each cell, and its derivative by each coefficient."""
        count = len(self._specimen)
        signal = otf_power * np.exp(np.clip(np.tensordot(theta[:count], self._specimen, 1), -60, 60))
        signals = self._leakage @ (signal * self._specimen) @ self._whitened_mixing
        noise = np.exp(np.clip(np.tensordot(theta[count:-3], self._noise, 1), -30, 60))
        artefacts = self._artefacts * np.exp(np.minimum(theta[-3:], 60))[:, np.newaxis, np.newaxis]
        return signals[0] + noise + artefacts.sum(axis=0), np.concatenate(
            [signals, noise * self._noise, artefacts]
        )

    def _otf_power(self, psf: Array) -> Array:
        """|OTF|², with a row for each axial frequency and a column for each radius."""
        z, y, x = (2 * np.pi * (np.arange(width) - width // 2) for width in psf.shape)
        waves, otf_power = np.exp(1j * np.outer(self._axial, z)), 1e-14
        for angle in _ANGLES:
            across = psf.reshape(-1, len(x)) @ np.cos(np.outer(x, self._radii * math.cos(angle)))
            down = np.cos(np.outer(y, self._radii * math.sin(angle)))
            planes = np.einsum("zyk,yk->zk", across.reshape(len(z), len(y), -1), down)
            otf_power += np.square(np.abs(waves @ planes)) / len(_ANGLES)
        return np.asarray(otf_power)


def _tapered_waves(length: int) -> Array:
    """The rows of a Fourier transform whose ends fade, each of norm 1."""
    planes, window = np.arange(length) + 0.5, taper(length, 0.5)
    return np.exp(2j * np.pi * np.outer(fft.rfftfreq(length), planes)) * window / np.linalg.norm(window)


def _leakage(waves: Array, count: int) -> tuple[Array, Array]:
    """`count` frequencies, and the share that each has in the power of each row of `waves`."""
    shares = np.square(np.abs(fft.fft(waves, 4 * count)[:, 1::2])) / (2 * count)
    return (np.arange(count) + 0.5) / count / 2, shares[:, :count] + shares[:, : count - 1 : -1]


@lru_cache(2)
def _rings(shape: Shape) -> tuple[Array, Array, Array, Array]:
    """Each cosine's ring, the rings' sizes, some radii, and the share of each radius in each ring's power.

    The innermost and outermost rings are left out: they hold the lamp's flicker, and the corners.
    """
    side, edges = min(shape), [1.5]
    while edges[-1] < side:
        edges.append(edges[-1] + max(1, round(_RING_GROWTH * edges[-1])))
    ring = np.digitize(side * np.hypot(*np.ix_(*(np.arange(size) / size for size in shape))), edges)
    counts = np.bincount(ring.ravel())[1:-1]
    radii = np.array([0.3, 0.7, 1.1, 1.5, *np.convolve(edges, [0.5, 0.5], "valid"), 1.3 * side]) / (2 * side)
    (down, rows), (across, columns) = (
        _leakage(fft.dct(np.eye(size), norm="ortho", axis=0), 2 * size) for size in shape
    )
    places = np.log(np.hypot(down[:, np.newaxis], across)).ravel()
    beyond, node = np.modf(
        np.interp(places, np.log(radii), np.linspace(0, len(radii) - 1 - 1e-9, len(radii)))
    )
    nodes, mixing = np.concatenate([node, node + 1]).astype(int), []
    for index, count in enumerate(counts, 1):
        shares = (rows.T @ (ring == index) @ columns).ravel() / count
        mixing.append(
            np.bincount(nodes, np.concatenate([shares * (1 - beyond), shares * beyond]), len(radii))
        )
    return ring.ravel(), counts, radii, np.transpose(mixing)
