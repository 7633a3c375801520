"""The level and the noise of the background on which point sources lie, by clipped statistics."""

import math

import numpy as np

from ..base.arrays import Array


def level_and_noise(values: Array) -> tuple[float, float]:
    """The mean and the standard deviation of the bulk of `values`, whatever a few bright ones do."""
    middle = np.median(values)
    distance = np.abs(values - middle)
    # Unlike the median deviation, this survives counts so low that most of them are equal.
    bulk = values[distance <= 3 * np.quantile(distance, 0.8)]
    return float(bulk.mean()), float(bulk.std())


def background_of(image: Array) -> tuple[float, float]:
    """The `level_and_noise` of about 100,000 of the image's pixels."""
    return level_and_noise(image.ravel()[:: image.size // 100_000 | 1])


def pixel_noise(image: Array) -> float:
    """The noise's standard deviation, from the differences along about 64 rows of each plane."""
    rows = image[..., :: max(image.shape[-2] // 64, 1), :]
    return level_and_noise(np.diff(rows))[1] / math.sqrt(2)
