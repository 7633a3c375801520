"""Estimate a kernel by alternating minimisation under an L0 prior on the scene's gradient.

The scene minimises ‖psf ∗ x − data‖² + cost · #{∇x ≠ 0}, by the half-quadratic splitting of Xu, Zheng
and Jia (2013). It keeps only the strong edges and makes them sharp, so the PSF must explain their width.
"""

import numpy as np

from ...base.arrays import Array
from ...base.checkpoint import checkpoint
from .kernels import strong_edges
from .periodic import PeriodicCrop, sparse_fit, squared, transfer

# Chosen on the cases of benchmarks/blind.py.
ROUNDS = 12
LAST_HEIGHT = 0.4
NOISE_COST = 5.0
SMOOTHING = 10.0
SIGNIFICANCE = 2.0
FIRST_EDGE, GROWTH, LAST_COUPLING = 2.0, 2.5, 30.0


def l0_kernel(frame: PeriodicCrop, psf: Array, noise: float, edge_height: float, ridge: float) -> Array:
    """An improved `psf`. Edges below `edge_height` times the contrast are dropped, and fewer each round."""
    for height in np.geomspace(edge_height, LAST_HEIGHT * edge_height, ROUNDS) * frame.contrast:
        checkpoint()
        blur = transfer(psf, frame.grid)
        scene = l0_scene(frame, blur, float(height**2 + NOISE_COST * noise**2))
        blurred = scene * blur
        frame.impute(frame.fft.inverse(blurred))
        gram, target = frame.equations(scene, frame.spectrum)
        gram[2 * frame.reach, 2 * frame.reach] *= 1 + ridge
        error = frame.standard_error(gram, frame.spectrum - blurred)
        psf = sparse_fit(gram, target, psf, SIGNIFICANCE * error, SMOOTHING * error**2 / gram.max())
    return psf


def l0_scene(frame: PeriodicCrop, blur: Array, cost: float) -> Array:
    """The spectrum of the scene in which each nonzero gradient has that `cost`."""
    power, adjoint_data = squared(blur), frame.spectrum * blur.conj()
    x, coupling = frame.data, cost / (FIRST_EDGE * frame.contrast) ** 2
    while True:
        scene = frame.scene(strong_edges(x, np.float32(cost / coupling)), adjoint_data, power, coupling)
        coupling *= GROWTH
        if coupling > LAST_COUPLING:
            return scene
        x = frame.fft.inverse(scene)
