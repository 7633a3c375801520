"""The compiled sums over frequencies behind a `Likelihood`."""

import numpy as np

from ...base.arrays import Array
from ...base.jit import kernel


@kernel
def log_spectra(theta: Array, basis: Array, split: int, logs: Array) -> None:
    """Fill `logs` with the sums of the terms before `split`, the scene's, and of the rest, the noise's.

    See `plain.log_spectra`.
    """
    logs[:] = 0
    for term in range(len(theta)):
        total, values, factor = logs[int(term >= split)], basis[term], np.float32(theta[term])
        for at in range(len(total)):
            total[at] += factor * values[at]
    scene, noise = logs[0], logs[1]
    for at in range(len(scene)):
        scene[at] = min(max(scene[at], np.float32(-50)), np.float32(60))
        noise[at] = min(max(noise[at], np.float32(-30)), np.float32(60))


@kernel
def fisher_scoring(
    basis: Array, split: int, share: Array, ratio: Array, weights: Array
) -> tuple[Array, Array]:
    """The log-likelihood's gradient and curvature by the coefficients of `basis`.

    `share` is the scene's part of the expected power, and `ratio` the data's power over the expected. See
    `plain.fisher_scoring`.
    """
    count, size = basis.shape
    slopes, weighted = np.empty_like(basis), np.empty_like(share)
    gradient, curvature = np.empty(count), np.empty((count, count))
    for term in range(count):
        slope, values, total = slopes[term], basis[term], 0.0
        for at in range(size):
            slope[at] = values[at] * (share[at] if term < split else np.float32(1) - share[at])
            total += slope[at] * weights[at] * (ratio[at] - np.float32(1))
            weighted[at] = slope[at] * weights[at] * np.sqrt(max(ratio[at], np.float32(1)))
        gradient[term] = total
        for other in range(term + 1):
            slope, product = slopes[other], np.float32(0)
            for at in range(size):
                product += weighted[at] * slope[at]
            curvature[term, other] = curvature[other, term] = product
    return gradient, curvature
