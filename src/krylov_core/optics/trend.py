"""The smooth trend of noisy measurements across an image, by Gaussian process regression.

Its length scale and amplitude maximise the marginal likelihood. Far from any measurement it returns to
their mean, so a region with none borrows from its neighbours.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array

# In units of the image's longer side.
_LENGTHS = (0.25, 0.45, 0.8)
# The trend's variance as a multiple of a measurement's.
_AMPLITUDES = np.geomspace(0.03, 3000, 21)
# The mean is all but free.
_MEAN_VARIANCE = 1e4
_REWEIGHTINGS = 5
# Keeps a lens's terms finite where the measurements lie in a line or a corner.
_LENS_RIDGE = 0.003
# A measurement counts half when it misses the others' prediction by this many typical misses.
_OUTLYING = 2.5


@dataclass(frozen=True)
class Trend:
    """The trend `at` any places, and its leave-one-out prediction of each measurement, `left_out`.

    `evidence` is its gain in log-likelihood over a constant. `robustness` is the weight that each
    measurement kept, which is small for an outlier.
    """

    at: Callable[[Array], Array]
    left_out: Array
    evidence: float
    robustness: Array


def fit_trend(places: Array, values: Array, weights: Array, *, clumps: bool = False) -> Trend:
    """Each measurement is a row of `places`, and of `values` either a vector or a symmetric matrix.

    Matrices are ellipses, which may follow a lens's aberrations. Iterative reweighting gives outliers less
    weight, and with `clumps` also any ellipse that is larger than the trend's.
    """
    flat = values.reshape(len(values), -1)
    squared_errors = np.square(flat - np.median(flat, axis=0)).sum(axis=1) * weights
    robustness = _robust_weights(squared_errors)
    for _ in range(_REWEIGHTINGS):
        fit = _lens_regression if values.ndim == 3 else _regression
        trend = fit(places, flat, weights * robustness / np.mean(weights * robustness))
        errors = (flat - trend.left_out).reshape(values.shape)
        if clumps:
            errors = np.linalg.eigvalsh(errors)
            errors = np.where(errors > 0, errors, errors / 2)
        kept, robustness = (
            robustness,
            _robust_weights(np.square(errors).reshape(len(flat), -1).sum(axis=1) * weights, clumps),
        )
    shape = (-1, *values.shape[1:])
    return Trend(
        lambda places: trend.at(places).reshape(shape), trend.left_out.reshape(shape), trend.evidence, kept
    )


def node_places(shape: tuple[int, ...], grid: tuple[int, ...]) -> tuple[list[Array], Array]:
    """Nodes from edge to edge: their centres along each axis, and a row of `places_of` for each."""
    centres = [
        np.linspace(0, size - 1, count) if count > 1 else np.array([(size - 1) / 2])
        for size, count in zip(shape, grid, strict=True)
    ]
    return centres, places_of(
        np.stack(np.meshgrid(*centres, indexing="ij"), -1).reshape(-1, len(shape)), shape
    )


def places_of(pixels: Array, shape: tuple[int, ...]) -> Array:
    """Positions from the image's middle, in units of its longer side."""
    return (pixels - (np.array(shape) - 1) / 2) / max(shape)


def _robust_weights(squared_errors: Array, crowded: bool = False) -> Array:
    typical = np.quantile(squared_errors, 0.3 if crowded else 0.5)
    return np.maximum(1 / (1 + np.square(squared_errors / (_OUTLYING**2 * typical + 1e-12))), 1e-4)


def _lens_terms(places: Array, ndim: int) -> Array:
    """A constant ellipse, a curved field, astigmatism about the axis, and a tilt: (place, term, entry)."""
    outward = np.pad(places, ((0, 0), (ndim - 2, 0)))
    sizes = [np.diag([0.0] * (ndim - 2) + [1, 1]), *([np.diag([1.0, 0, 0])] * (ndim - 2))]
    factors = (np.square(places).sum(axis=1), *places.T)
    terms = [np.multiply.outer(factor, size) for size in sizes for factor in factors]
    terms.append(outward[:, :, np.newaxis] * outward[:, np.newaxis])
    varying = np.stack(terms, axis=1).reshape(len(places), len(terms), -1)
    return np.concatenate([np.tile(np.eye(ndim**2), (len(places), 1, 1)), varying], axis=1)


def _lens_regression(places: Array, values: Array, weights: Array) -> Trend:
    """The likelier of two trends: a Gaussian process alone, or added to a lens's low-order aberrations."""
    ndim = math.isqrt(values.shape[1])
    terms = _lens_terms(places, ndim)
    grams = np.einsum("n,nae,nbe->nab", weights, terms, terms)
    pulls = np.einsum("n,nae,ne->na", weights, terms, values)
    gram, pull = grams.sum(axis=0) + _LENS_RIDGE * np.eye(terms.shape[1]), pulls.sum(axis=0)
    lens = np.linalg.solve(gram, pull)
    apart = np.einsum(
        "nae,na->ne", terms, np.linalg.solve(gram - grams, (pull - pulls)[..., np.newaxis])[..., 0]
    )
    fitted = lens @ terms
    free, rest = (_regression(places, each, weights) for each in (values, values - fitted))
    before, after = (
        weights @ np.square(values - each).sum(axis=1) + 1e-30
        for each in (np.average(values, 0, weights), fitted)
    )
    # The Bayesian information criterion charges for the terms beyond the constant.
    count = 3 * (len(places) - 1)
    evidence = (
        count * math.log(before / after) - (len(lens) - ndim**2) * math.log(count)
    ) / 2 + rest.evidence
    if evidence < free.evidence:
        return free
    return Trend(
        lambda at: lens @ _lens_terms(at, ndim) + rest.at(at), apart + rest.left_out, evidence, weights
    )


def _correlation(places: Array, others: Array, length: float) -> Array:
    return np.exp(-np.square(places[:, np.newaxis] - others).sum(axis=2) / (2 * length**2))


def _regression(places: Array, values: Array, weights: Array) -> Trend:
    """Gaussian process regression with a squared-exponential kernel and a free mean."""
    mean, root = np.average(values, axis=0, weights=weights), np.sqrt(weights)[:, np.newaxis]
    whitened = root * (values - mean)
    # Many columns, such as a PSF's pixels, are not so many independent measurements.
    columns, best = min(values.shape[1], 3), (0.0, _LENGTHS[0], 0.0)
    total = np.square(whitened).sum() + 1e-30
    # Only contrasts count, because the mean is fitted.
    contrasts = np.eye(len(places)) - root @ root.T / weights.sum()
    for length in _LENGTHS:
        spreads, axes = np.linalg.eigh(
            contrasts @ (root * _correlation(places, places, length) * root.T) @ contrasts
        )
        shares = np.square(axes.T @ whitened).sum(axis=1) / total
        for amplitude in _AMPLITUDES:
            variances = 1 + amplitude * np.maximum(spreads, 0)
            fit = (len(places) - 1) * math.log(shares @ (1 / variances) + 1e-12) + np.log(variances).sum()
            best = max(best, (-columns * float(fit) / 2, length, amplitude))
    evidence, length, amplitude = best
    inverse = np.linalg.inv(
        amplitude * _correlation(places, places, length) + _MEAN_VARIANCE + np.diag(1 / weights)
    )
    pulls = inverse @ (values - mean)
    left_out = values - pulls / inverse.diagonal()[:, np.newaxis]
    mean = mean + _MEAN_VARIANCE * pulls.sum(axis=0)
    return Trend(
        lambda at: mean + amplitude * _correlation(at, places, length) @ pulls, left_out, evidence, weights
    )
