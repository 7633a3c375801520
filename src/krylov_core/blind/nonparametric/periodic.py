"""A crop on a periodic grid, and the least-squares steps for its scene and for its kernel."""

import numpy as np

from ...base.arrays import Array, Mask, Shape, dot
from ...kernels.linear_step import fast_grid
from ...kernels.real_fft import real_fft
from .kernels import nonnegative_fit, solve_scene

# The share of a PSF's typical value at which the penalty is halved; see benchmarks/blind.py.
KNEE = 0.05
MOST_SMOOTHING = 0.1
_NEIGHBOURHOOD = 0.8
_SWEEPS = 6
# The spectrum is resolved to lags of so many kernel radii, and levelled from this many times its ring's mean.
LAGS, PEAK, LEVELLING = 2.0, 1.2, 1.5
_RINGS = 6


def laplacian(grid: Shape) -> Array:
    """|∇|² at the frequencies of a real transform."""
    down, across = (2 * np.sin(np.pi * each) for each in real_fft(grid).frequencies)
    return np.add.outer(down**2, across**2).astype(np.float32)


def lags(spectrum: Array, grid: Shape, reach: int) -> Array:
    """The correlation with that spectrum, for lags from −reach to reach."""
    near = np.arange(-reach, reach + 1)
    return real_fft(grid).inverse(spectrum).take(near, 0, mode="wrap").take(near, 1, mode="wrap")


def transfer(psf: Array, grid: Shape) -> Array:
    """The OTF of a square PSF that fits into the grid."""
    wrapped, near = np.zeros(grid, np.float32), np.arange(len(psf)) - len(psf) // 2
    wrapped[near[:, np.newaxis], near] = psf
    return real_fft(grid).forward(wrapped)


def squared(spectrum: Array) -> Array:
    return np.square(np.abs(spectrum))


class PeriodicCrop:
    """A crop with room for a kernel of that `reach`. The margin and missing pixels of `data` are imputed."""

    def __init__(self, image: Array, valid: Mask, reach: int, whiten: bool = False) -> None:
        self.reach = reach
        self.grid = fast_grid(tuple(size + 2 * reach for size in image.shape))
        self.fft = real_fft(self.grid)
        self.observed = np.pad(
            valid, [(0, whole - size) for whole, size in zip(self.grid, image.shape, strict=True)]
        )
        self.contrast = float(image.std())
        joined = _joined(_joined(image - image.mean(), self.grid[0]).T, self.grid[1]).T
        self.data, self._unobserved = joined.astype(np.float32, order="C"), ~self.observed
        self.spectrum = self.fft.forward(self.data)
        self.laplacian = laplacian(self.grid)
        self._weights = self.laplacian * self._whitening() if whiten else self.laplacian

    def _whitening(self) -> Array:
        """Weights that level the peaks and ridges of the spectrum to the rest of their ring.

        Repeats and long lines put their power there, and a kernel fitted to it would copy their pattern.
        """
        near = (np.minimum(np.arange(size), size - np.arange(size)) for size in self.grid)
        window = np.outer(*(np.exp(-0.5 * (each / (LAGS * self.reach)) ** 2) for each in near))
        correlation = self.fft.inverse((squared(self.spectrum) * self.laplacian).astype(np.complex64))
        power = np.abs(self.fft.forward((correlation * window).astype(np.float32))) + 1e-12
        rings = (np.sqrt(self.laplacian) * _RINGS).astype(np.intp).ravel()
        typical = np.exp(np.bincount(rings, np.log(power).ravel()) / np.maximum(np.bincount(rings), 1))
        return (np.minimum(PEAK * typical[rings].reshape(power.shape) / power, 1) ** LEVELLING).astype(
            np.float32
        )

    def scene(self, edges: Array, adjoint_data: Array, power: Array, coupling: float) -> Array:
        """The spectrum of the x that minimises ‖H x − data‖² + coupling ‖∇x − d‖².

        `edges` is ∇ᵀd, `adjoint_data` the spectrum of Hᵀ data, and `power` that of HᵀH.
        """
        spectrum = self.fft.forward(edges)
        solve_scene(
            spectrum.view(np.float32),
            adjoint_data.view(np.float32),
            power,
            self.laplacian,
            np.float32(coupling),
        )
        return spectrum

    def impute(self, blurred: Array) -> None:
        """Fill in the unobserved pixels from the blurred scene."""
        np.copyto(self.data, blurred, where=self._unobserved)
        self.spectrum = self.fft.forward(self.data)

    def equations(self, scene: Array, data: Array) -> tuple[Array, Array]:
        """The normal equations of ‖∇(psf ∗ scene − data)‖², from their spectra."""
        weighted = scene.conj() * self._weights
        return lags(weighted * scene, self.grid, 2 * self.reach), lags(weighted * data, self.grid, self.reach)

    def standard_error(self, gram: Array, residual: Array) -> float:
        """How far chance moves the right-hand side of those equations, given the residual's spectrum."""
        variance = dot(squared(residual), self._weights) / residual.size / self.data.size
        return float(np.sqrt(gram.max() * variance))


def sparse_fit(gram: Array, target: Array, psf: Array, penalty: float, smoothing: float) -> Array:
    """The nonnegative kernel that solves the normal equations under a reweighted L1 penalty.

    The `penalty` eases near the light of `psf`, so that a faint trajectory is kept. `smoothing` weighs a
    quadratic penalty on the kernel's gradient.
    """
    from scipy import ndimage

    middle = (slice(len(gram) // 2 - 1, len(gram) // 2 + 2),) * 2
    gram[middle] += min(smoothing / dot(psf, psf) ** 2, MOST_SMOOTHING * gram.max()) * np.array(
        [[0, -1, 0], [-1, 4, -1], [0, -1, 0]]
    )
    near = ndimage.gaussian_filter(psf, _NEIGHBOURHOOD) / (KNEE * dot(psf, psf))
    fitted = nonnegative_fit(
        gram, (target - penalty / (1 + near)).astype(np.float32), psf.astype(np.float32), _SWEEPS
    )
    return fitted / fitted.sum() if 0 < fitted.sum() < np.inf else psf


def _joined(image: Array, rows: int) -> Array:
    """The image with more rows, which lead linearly from the last back to the first."""
    along = np.linspace(0, 1, rows - len(image) + 2, dtype=np.float32)[1:-1, np.newaxis]
    return np.concatenate([image, image[-1] + along * (image[0] - image[-1])])
