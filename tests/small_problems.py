"""Small blurred scenes, and dense matrices built without the library's operators."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage import data, transform

import krylov_core as kc

MODES = {"reflexive": "reflect", "periodic": "wrap", "zero": "constant"}
LOPSIDED = np.array([[1, 2, 0], [3, 9, 4], [1, 5, 2]]) / 27


def matrix_of(function, shape):
    """The matrix of a linear function of arrays of `shape`."""
    return np.stack([function(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))], axis=1)


def differences(shape):
    """A matrix of forward differences for each axis, with zero rows at the far edge."""

    def along(axis):
        return matrix_of(lambda x: np.diff(x, axis=axis, append=x.take([-1], axis)), shape)

    return [along(axis) for axis in range(len(shape))]


def photo(shape):
    return transform.resize(data.camera()[60:316, 130:386], shape, preserve_range=True)


def blocks(shape):
    """Bright boxes on a dim ground, with any number of axes."""
    scene = np.full(shape, 40.0)
    scene[tuple(slice(size // 5, size // 2 + 1) for size in shape)] = 220
    scene[tuple(slice(2 * size // 3, size - 1) for size in shape)] = 140
    return scene


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


@dataclass
class Scene:
    """`truth` blurred by `psf`, with Gaussian noise of standard deviation `noise`."""

    truth: np.ndarray
    psf: np.ndarray
    noise: float = 2.0
    boundary: str = "reflexive"
    seed: int = 0

    def __post_init__(self):
        self.blur = lambda x: ndimage.convolve(x, self.psf, mode=MODES[self.boundary])
        white = np.random.default_rng(self.seed).standard_normal(self.truth.shape)
        self.observed = self.blur(self.truth) + self.noise * white

    def dense(self):
        """The matrix and the data as a vector."""
        return matrix_of(self.blur, self.truth.shape), self.observed.ravel()

    def restore(self, method, **options):
        """In double precision, with the data's own values as grey levels."""
        fixed = {"boundary": self.boundary, "data_range": 255, "dtype": "float64"}
        return kc.restore(self.observed, self.psf, method, **fixed | options)

    def iterates(self, method, count, **options):
        """The first `count` iterates as rows, or fewer if the method ends."""
        seen = {}

        def keep(progress):
            if progress.stage == "solving":
                seen[progress.iteration] = progress.image.ravel()

        self.restore(method, max_iterations=count, tolerance=0, callback=keep, **options)
        return np.array(list(seen.values()))
