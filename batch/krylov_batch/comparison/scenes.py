"""The demo's pictures: sharp scenes that may be shipped, with simulated blur and noise."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage import data

import krylov_core as kc
from krylov_core.host import Array

from ..io import Metadata

# The side of each picture, in pixels. A smaller one shows a part of the same scene.
SIDE = 400
_GAMMA = 2.2


@dataclass(frozen=True)
class Scene:
    """What a camera recorded, and what was there."""

    words: str
    observed: Array
    truth: Array
    metadata: Metadata


def fluorescent_cell() -> Scene:
    """A drawn cell in two dyes, through a widefield microscope, with shot noise."""
    rng = np.random.default_rng(0)
    psfs = [kc.psf.widefield(na=1.3, wavelength=colour, spacing=0.045, size=41) for colour in (610, 520)]
    side = SIDE + len(psfs[0]) - 1
    dyes = _strands(rng, side, 110, 22, 0.09, 1.3), _strands(rng, side, 70, 260, 0.012, 0.7)
    made = [
        kc.simulate(10 + 1000 * dye, psf, photons=1000, data_range=1000, seed=seed)
        for seed, (dye, psf) in enumerate(zip(dyes, psfs, strict=True))
    ]
    observed = np.stack([each.observed for each in made]).round().astype(np.uint16)
    metadata = Metadata("CYX", names=("mitochondria", "microtubules"), colours=("FF00FF", "00FF00"))
    return Scene("fluorescence", observed, np.stack([each.truth for each in made]), metadata)


def _strands(
    rng: np.random.Generator, side: int, count: int, length: float, bending: float, width: float
) -> Array:
    """Curves that wander outwards from a nucleus. One on its own is about 1 bright."""
    step = 0.25
    heading = rng.uniform(0, 2 * np.pi, (count, 1))
    start = rng.uniform(45, max(250 - length, 70), (count, 1)) * np.exp(1j * heading)
    turns = rng.normal(0, bending, (count, round(length / step))).cumsum(1)
    path = start + step * np.exp(1j * (heading + rng.normal(0, 0.6, (count, 1)) + turns)).cumsum(1)
    brightness = np.broadcast_to(rng.uniform(0.5, 1, (count, 1)), path.shape)
    edges = np.arange(side + 1) - side / 2
    drawn = np.histogram2d(path.real.ravel(), path.imag.ravel(), (edges, edges), weights=brightness.ravel())
    return ndimage.gaussian_filter(drawn[0], width) * step * width * np.sqrt(2 * np.pi)


def shaken_photo() -> Scene:
    """NASA's portrait of Eileen Collins, shaken along a hook in linear light, with 1% noise."""
    time = np.linspace(0, 1, 400)
    path = np.stack([5 * np.sin(4.5 * time), 15 * time - 4 * time**3])
    offsets = np.arange(-10, 11) - (path - path.mean(1, keepdims=True))[..., np.newaxis]
    down, across = np.exp(-0.5 * (offsets / 0.5) ** 2)
    scene = data.astronaut()[: SIDE + 20, 40 : SIDE + 60]
    made = kc.simulate((scene / 255) ** _GAMMA, down.T @ across)
    blurred, truth = (255 * light.clip(0, 1) ** (1 / _GAMMA) for light in (made.blurred, made.truth))
    noisy = kc.simulate(blurred, kc.psf.delta(), gaussian=0.01, quantize=True, data_range=255).observed
    return Scene("camera shake", noisy.astype(np.uint8), truth, Metadata("YXS", encoding=_GAMMA))


def speckled_photo() -> Scene:
    """Lav Varshney's cameraman under ``disk:4``, with 1% Gaussian and 30% salt-and-pepper noise."""
    scene = data.camera()[50 : SIDE + 58, 80 : SIDE + 88]
    made = kc.simulate(scene, kc.psf.disk(4), gaussian=0.01, salt_and_pepper=0.3, quantize=True)
    return Scene("defocus and impulses", made.observed.astype(np.uint8), made.truth, Metadata("YX"))
