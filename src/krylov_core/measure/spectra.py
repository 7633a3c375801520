"""Fit a model to a power spectrum by Whittle's likelihood.

Whittle's approximation takes the Fourier coefficients as independent Gaussians, whose variances are the
model's spectrum. `fit_spectrum` takes any model with a Gaussian prior on its coefficients, and
`fit_mixture` the special case of a sum of known spectra.
"""

import math
from collections.abc import Callable

import numpy as np

from ..base.arrays import Array, dot

# From the ratio of the data's power to the model's: the log-likelihood's gradient, and its curvature.
Score = Callable[[Array], tuple[Array, Array]]


def taper(size: int, share: float = 1.0) -> Array:
    """Tukey's window, of which that `share` is a raised cosine. It is 0 half a pixel beyond each end.

    The default is Hann's window.
    """
    places = np.arange(size) + 0.5
    return np.sin(np.pi / 2 * np.minimum(2 * np.minimum(places, size - places) / size / share, 1)) ** 2


def deviance(ratio: Array) -> Array:
    """Minus each frequency's log-likelihood, from that of a perfect fit, given the data over the model."""
    return ratio - np.log(ratio) - 1


def fit_spectrum(
    model: Callable[[Array], tuple[Array, Score]],
    power: Array,
    weights: Array,
    start: Array,
    prior: tuple[Array, Array],
    *,
    steps: int,
    tolerance: tuple[float, float],
    damping: float = 0.0,
) -> tuple[float, Array]:
    """The least weighted deviance plus the prior's cost, and its coefficients, by Fisher scoring.

    `model` maps coefficients to the expected `power` and its `Score`. The `prior` is their means and
    precisions. The fit ends when a step promises less than the `tolerance`, which is absolute and relative.
    """
    means, precisions = prior
    theta, cost, step = start, math.inf, np.zeros_like(start)
    for _ in range(steps):
        trial = theta + step
        expected, score = model(trial)
        ratio, pull = power / expected, precisions * (trial - means)
        value = dot(weights, deviance(ratio)) + dot(pull, trial - means) / 2
        if not value < cost:
            step /= 3
            continue
        theta, cost = trial, value
        gradient, curvature = score(ratio)
        gradient -= pull
        step = np.linalg.solve(curvature + np.diag(precisions + damping), gradient)
        if step @ gradient < tolerance[0] + tolerance[1] * cost:
            break
        step /= max(1, np.abs(step).max() / 2)
    return cost, theta


def fit_mixture(power: Array, terms: list[Array]) -> tuple[float, tuple[float, ...]]:
    """The mean deviance and the nonnegative weights of the `terms`, by reweighted least squares."""
    columns, model = np.stack(terms, 1), power
    for _ in range(4):
        scaled = columns / model[:, None]
        sizes = np.linalg.norm(scaled, axis=0)
        scaled /= sizes
        gram, target = scaled.T @ scaled + 1e-9 * np.eye(len(terms)), scaled.T @ (power / model)
        weights = np.linalg.solve(gram, target)
        while weights.min() < 0:
            dropped = weights.argmin()
            gram[dropped], gram[:, dropped], target[dropped] = 0, 0, 0
            gram[dropped, dropped] = 1
            weights = np.linalg.solve(gram, target)
        weights /= sizes
        model = np.maximum(columns @ weights, 1e-3 * power.min())
    return float(np.mean(deviance(power / model))), tuple(weights.tolist())
