"""Time the median filters against SciPy's plain 3×3 median.

    python benchmarks/filters.py [--size 2048] [--threads N]

Exits with 1 if a filter takes more than three times as long as SciPy does on the noisy photograph.
"""

import argparse
import sys
import timeit
from functools import partial

import numpy as np
from scipy import ndimage
from skimage import data, transform

from krylov_core.filters import adaptive_median, directional_weighted_median

TARGET = 3.0


def seconds(function, *arguments, **options):
    """The best of three runs, after one that compiles."""
    return min(timeit.repeat(partial(function, *arguments, **options), number=1, repeat=4)[1:])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=2048)
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()

    rng = np.random.default_rng(0)
    shape = (arguments.size, arguments.size)
    photo = transform.resize(data.camera(), shape, preserve_range=True)

    def corrupted(scene, fraction, values):
        return np.where(rng.random(shape) < fraction, rng.choice(values, shape), scene).astype(np.float32)

    salted, random = corrupted(photo, 0.5, [0, 255]), corrupted(photo, 0.5, 256)
    saturated = corrupted(np.where(photo > 128, 255, 0), 0.1, [0, 255])
    runs = [
        ("AMF, 50% salt and pepper", adaptive_median, salted, salted),
        ("AMF, black and white, 10%", adaptive_median, saturated, salted),
        ("AMF, constant", adaptive_median, np.zeros(shape, np.float32), salted),
        ("DWMF, 50% random-valued", directional_weighted_median, random, random),
    ]
    print(f"{'run':28} {'seconds':>8} {'SciPy':>8} {'ratio':>6}")
    worst = 0.0
    for label, function, image, yardstick in runs:
        ours = seconds(function, image, threads=arguments.threads)
        theirs = seconds(ndimage.median_filter, yardstick, size=3)
        print(f"{label:28} {ours:8.3f} {theirs:8.3f} {ours / theirs:6.2f}", flush=True)
        worst = max(worst, ours / theirs)
    return int(worst > TARGET)


if __name__ == "__main__":
    sys.exit(main())
