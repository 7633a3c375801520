"""A small fluorescent stack, and the flaws that a microscope adds to it."""

import numpy as np
from scipy import ndimage, signal

import krylov_core as kc

VOXEL = (0.25, 0.1, 0.1)
PSF = kc.psf.widefield(1.2, 520, VOXEL, size=(13, 13, 13))
SCENE = 600 + 4e4 * ndimage.gaussian_filter(1.0 * (np.random.default_rng(0).random((16, 40, 48)) < 0.004), 1)
LAMP = 1 + 0.03 * np.random.default_rng(1).normal(size=(16, 1, 1))
LAMP /= LAMP.mean()


def blurred(scene, psf=PSF):
    return signal.fftconvolve(np.pad(scene, [(n // 2,) * 2 for n in psf.shape], "symmetric"), psf, "valid")


def recorded(light, seed=0):
    return (100 + np.random.default_rng(seed).poisson(light.clip(0))).astype("u2")


def out_of_step(light, shift):
    moved = light.copy()
    moved[..., 1::2, :] = ndimage.shift(light, (*[0] * (light.ndim - 1), shift), mode="nearest")[..., 1::2, :]
    return moved


def error(image, truth=SCENE):
    return np.sqrt(np.mean((image - 100.0 - truth) ** 2))
