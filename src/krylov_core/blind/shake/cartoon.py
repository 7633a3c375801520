"""Alternate between a cartoon of the scene and the PSF that blurs it into the data.

The cartoon minimises ‖psf ∗ x − data‖² + cost · #{∇x ≠ 0}, by the half-quadratic splitting of Xu, Zheng
and Jia (2013). It keeps only the strong edges and makes them steps, so the PSF must explain their width.
"""

import numpy as np

from ...base.arrays import Array
from ...base.checkpoint import checkpoint
from .frame import Frame, sparse_fit, squared, transfer
from .kernels import strong_edges

# Chosen on the cases of benchmarks/blind.py.
ROUNDS = 12
EASING = 0.4
NOISE_COST = 5.0
STIFFNESS = 10.0
SIGNIFICANCE = 2.0
FIRST_EDGE, GROWTH, LAST_COUPLING = 2.0, 2.5, 30.0


def sharpen(frame: Frame, psf: Array, noise: float, boldness: float, ridge: float) -> Array:
    """A better PSF. An edge first costs the square of `boldness` times the contrast, and then ever less."""
    for height in np.geomspace(boldness, EASING * boldness, ROUNDS) * frame.contrast:
        checkpoint()
        blur = transfer(psf, frame.grid)
        scene = _cartoon(frame, blur, float(height**2 + NOISE_COST * noise**2))
        blurred = scene * blur
        frame.explain(frame.fft.inverse(blurred))
        gram, target = frame.equations(scene, frame.spectrum)
        gram[2 * frame.reach, 2 * frame.reach] *= 1 + ridge
        error = frame.standard_error(gram, frame.spectrum - blurred)
        psf = sparse_fit(gram, target, psf, SIGNIFICANCE * error, STIFFNESS * error**2 / gram.max())
    return psf


def _cartoon(frame: Frame, blur: Array, cost: float) -> Array:
    """The cartoon's spectrum."""
    power, pull = squared(blur), frame.spectrum * blur.conj()
    x, coupling = frame.data, cost / (FIRST_EDGE * frame.contrast) ** 2
    while True:
        scene = frame.scene(strong_edges(x, np.float32(cost / coupling)), pull, power, coupling)
        coupling *= GROWTH
        if coupling > LAST_COUPLING:
            return scene
        x = frame.fft.inverse(scene)
