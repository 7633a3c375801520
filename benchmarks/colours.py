"""The threshold of coherence above which three channels are a picture's colours.

Usage: python benchmarks/colours.py

Crops of scikit-image's photographs are set against generated stains, of which all three share some part of
their structures. Each case has its own blur and noise. Even seeds set the threshold and odd ones test it.
Joining stains could invent colocalization, so it is the lowest tenth that joins none that share up to 70%.
"""

import math

import numpy as np
from scipy import ndimage
from skimage import data

from krylov_core.pixels.colours import COHERENT, coherence

SIDE, CASES = 192, 120
SHARES = (0.0, 0.5, 0.7, 0.9)
PHOTOGRAPHS = [
    data.astronaut(),
    data.chelsea(),
    data.coffee(),
    data.rocket(),
    data.immunohistochemistry(),
    data.hubble_deep_field(),
    data.stereo_motorcycle()[0],
]


def photograph(rng):
    """As it is stored, or in linear light."""
    picture = PHOTOGRAPHS[rng.integers(len(PHOTOGRAPHS))]
    y, x = (rng.integers(size - SIDE) for size in picture.shape[:2])
    return np.moveaxis(picture[y : y + SIDE, x : x + SIDE] / 255, -1, 0) ** rng.choice([1, 2.2])


def structures(rng, kind):
    """Spots, filaments or patches, with unit variance."""
    field = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), 6)
    spots = ndimage.gaussian_filter((rng.random(field.shape) < 0.004) * rng.lognormal(0, 0.5, field.shape), 1)
    image = (spots, np.exp(-((8 * field / field.std()) ** 2)), 1.0 * (field > field.std()))[kind]
    return image / image.std()


def stains(rng, share):
    """`share` of each one's variance is common to all, and all lie within the same cells."""
    kind = rng.integers(3)
    common, *own = (structures(rng, kind) for _ in range(4))
    cells = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), 20)
    inside = ndimage.gaussian_filter(1.0 * (cells > np.quantile(cells, 0.3)), 2)
    image = inside * (math.sqrt(share) * common + math.sqrt(1 - share) * np.array(own) + 0.3)
    return image / image.max() * rng.uniform(0.3, 1, (3, 1, 1))


def measured(seed, scene, *arguments):
    rng = np.random.default_rng(seed)
    sigma, photons = rng.uniform(0.5, 4), 10 ** rng.uniform(1.5, 4)
    blurred = ndimage.gaussian_filter(scene(rng, *arguments), (0, sigma, sigma))
    return coherence([rng.poisson(photons * blurred) + rng.normal(0, 2, blurred.shape)])


if __name__ == "__main__":
    rows = {"photographs": np.array([measured(seed, photograph) for seed in range(CASES)])}
    for share in SHARES:
        rows[share] = np.array([measured(seed, stains, share) for seed in range(CASES // 2)])
    highest = max(rows[share][::2].max() for share in SHARES if share <= 0.7)
    print(f"stains that share up to 70% reach {highest:.3f}; the threshold in use is {COHERENT}")
    for name, values in rows.items():
        spread = np.quantile(values[1::2], [0, 0.1, 0.5, 0.9, 1]).round(2)
        print(f"{name!s:12} held out: {spread}, joined {np.mean(values[1::2] > COHERENT):.0%}")
