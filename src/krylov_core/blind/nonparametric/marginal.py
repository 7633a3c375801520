"""Refine a kernel on all of the image's detail, by maximising its marginal likelihood.

The scene's gradients are Gaussian, each with a variance of its own. Fitting the PSF to the likeliest
scene alone would shrink it to a point; expectation-maximisation adds the scene's covariance to the
normal equations (Levin, Weiss, Durand and Freeman, 2011). Here the covariance at a pixel is that of a
Wiener filter with the pixel's variance, so it is large at just the frequencies that the PSF loses.
"""

import numpy as np

from ...base.arrays import Array, dot
from ...base.checkpoint import checkpoint
from ...kernels.linear_step import fast_grid
from .kernels import shrunk_edges, squared_gradient
from .periodic import PeriodicCrop, lags, laplacian, sparse_fit, squared, transfer

# Chosen on the cases of benchmarks/blind.py. MISFIT and FLOOR are shares of the data's typical gradient.
ROUNDS = 32
KERNEL_SPARSITY = 0.004
SMOOTHING = 5.0
MOMENTUM = 0.85
MISFIT, FLOOR = 0.06, 0.08
SPARSITY = 2.25
SOFTNESS = 0.12
SIGNIFICANCE = 0.5
_COUPLING = 1.4
_STEPS, _WARM_UP, _WITHOUT_MOMENTUM = 4, 3, 3
_BINS = 24
_RIM = 12


def marginal_kernel(frame: PeriodicCrop, psf: Array, noise: float) -> Array:
    """The refined `psf`, whose support grows by one pixel at most."""
    from scipy import ndimage

    support = ndimage.binary_dilation(psf > 0)
    # The scene settles slowly beside the margin, and its residual there would mislead.
    pixel_weights = ndimage.uniform_filter(frame.observed.astype(np.float32), 2 * _RIM + 1, mode="wrap")
    pixel_weights = np.clip(2.6 * pixel_weights - 1.6, 0, 1) * frame.observed
    scene, last = _Scene(frame, noise), psf
    for _ in range(_WARM_UP):
        scene.update(psf)
    for index in range(ROUNDS):
        checkpoint()
        scene.update(psf)
        residual = frame.fft.forward(pixel_weights * (frame.data - scene.blurred))
        gram, target = frame.equations(scene.spectrum, scene.spectrum * scene.transfer + residual)
        gram += scene.covariance(pixel_weights)
        error = frame.standard_error(gram, residual)
        penalty = SIGNIFICANCE * error + KERNEL_SPARSITY * gram.max() * dot(psf, psf)
        fitted = sparse_fit(
            gram, np.where(support, target, -1e30), psf, penalty, SMOOTHING * error**2 / gram.max()
        )
        psf = np.maximum(fitted + MOMENTUM * (0 < index < ROUNDS - _WITHOUT_MOMENTUM) * (fitted - last), 0)
        psf, last = psf / psf.sum(), fitted
    return psf


class _Scene:
    """The scene's posterior mean and covariance. Its edges are taken as a little soft even without blur."""

    def __init__(self, frame: PeriodicCrop, noise: float) -> None:
        self._frame, self._x = frame, frame.data.copy()
        self._typical = float(squared_gradient(frame.data)[frame.observed].mean())
        self._variance = float(noise) ** 2 + MISFIT**2 * self._typical
        self._duals = np.zeros((2, *frame.grid), np.float32)
        self._gradient_variance: Array | float = 4 * self._typical
        self._small = fast_grid((4 * frame.reach + 2,) * 2)
        self._laplacian = laplacian(self._small)
        self._soft, self._small_soft = (
            np.exp(-SOFTNESS * each) for each in (frame.laplacian, self._laplacian)
        )

    def update(self, psf: Array) -> None:
        """The expectation step: a few split Bregman steps with reweighted gradients."""
        frame, variance = self._frame, self._variance
        weights = (
            SPARSITY
            * variance
            / (squared_gradient(self._x) + self._gradient_variance + FLOOR**2 * self._typical)
        )
        coupling = _COUPLING * variance / self._typical
        self.transfer = transfer(psf, frame.grid)
        whole = self.transfer * self._soft
        adjoint_data, power, kept = (
            frame.spectrum * whole.conj(),
            squared(whole),
            coupling / (coupling + weights),
        )
        for _ in range(_STEPS):
            spectrum = frame.scene(shrunk_edges(self._x, kept, self._duals), adjoint_data, power, coupling)
            self._x = frame.fft.inverse(spectrum)
        self.spectrum, self.blurred = spectrum * self._soft, frame.fft.inverse(spectrum * whole)
        frame.impute(self.blurred)
        self._tabulate(psf, np.log(weights))

    def covariance(self, pixel_weights: Array) -> Array:
        """The covariance of the gradients by lag, summed over the pixels."""
        counts = np.bincount(self._bins.ravel(), pixel_weights.ravel(), _BINS)
        summed = np.einsum("b,bij->ij", counts, self._spectra) * self._small_soft**2
        return lags(summed, self._small, 2 * self._frame.reach)

    def _tabulate(self, psf: Array, logs: Array) -> None:
        """The Wiener filter's error spectrum for each bin of the gradients' log weights."""
        low, span = float(logs.min()), float(np.ptp(logs)) + 1e-3
        self._bins = ((logs - low) * ((_BINS - 0.01) / span)).astype(np.intp)
        weights = np.exp(low + (np.arange(_BINS, dtype=np.float32) + 0.5) * (span / _BINS))
        power = squared(transfer(psf, self._small) * self._small_soft)
        self._spectra = (
            self._variance * self._laplacian / (power + np.multiply.outer(weights, self._laplacian))
        )
        self._gradient_variance = self._spectra.mean(axis=(1, 2))[self._bins]
