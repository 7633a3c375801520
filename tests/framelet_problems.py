"""Small problems for the methods that penalize framelet coefficients."""

import functools
import itertools

import numpy as np
from small_problems import LOPSIDED, Scene, blocks, photo

SCENES = {
    "2-D": Scene(photo((11, 13)), LOPSIDED),
    "3-D": Scene(blocks((4, 5, 6)), np.stack([0.3 * LOPSIDED, 0.7 * LOPSIDED.T])),
}


def framelet_matrix(shape):
    """W, from the three matrices that the split Bregman paper prints."""

    def filters(size):
        below, above = np.eye(size, k=-1), np.eye(size, k=1)
        below[0, 0] = above[-1, -1] = 1
        twice = 2 * np.eye(size)
        return (twice + below + above) / 4, 2**0.5 * (above - below) / 4, (twice - below - above) / 4

    return np.vstack([functools.reduce(np.kron, band) for band in itertools.product(*map(filters, shape))])


def with_impulses(scene, fraction, seed=0):
    scene, rng = Scene(scene.truth, scene.psf, noise=0.5), np.random.default_rng(seed)
    hit = rng.random(scene.truth.shape) < fraction
    scene.observed[hit] = rng.integers(0, 256, hit.sum())
    return scene
