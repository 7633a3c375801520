"""Generated scenes of emitted light, in planes and volumes, and recordings of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage, signal

import krylov_core as kc

Shape = tuple[int, ...]


def _texture(rng: Generator, shape: Shape, slope: float) -> np.ndarray:
    """A Gaussian field of unit variance whose amplitude falls with that power of the frequency."""
    radius = np.sqrt(sum(each**2 for each in np.meshgrid(*map(fft.fftfreq, shape), indexing="ij")))
    field = fft.ifftn(fft.fftn(rng.standard_normal(shape)) / (radius + 0.01) ** slope).real
    return (field - field.mean()) / field.std()


def _count(shape: Shape, size: float, density: float) -> int:
    return max(round(density * np.prod(shape) / size**2 / (3 * size) ** (len(shape) - 2)), 3)


def puncta(rng: Generator, shape: Shape, size: float) -> np.ndarray:
    scene, count = np.zeros(shape), _count(shape, size, rng.uniform(0.003, 0.02))
    np.add.at(scene, tuple(rng.integers(0, shape, (count, len(shape))).T), rng.lognormal(0, 0.7, count))
    return ndimage.gaussian_filter(scene, rng.uniform(0.3, 0.7) * size)


def clusters(rng: Generator, shape: Shape, size: float) -> np.ndarray:
    """Molecules or beads far smaller than the PSF, in twos and threes at about its resolution."""
    scene, count = np.zeros(shape), _count(shape, size, 0.004)
    middles = rng.random((count, len(shape))) * shape
    for share in (1, 1, 0.4):
        places = (middles + rng.normal(0, 1.3 * size, middles.shape)).astype(int) % shape
        np.add.at(scene, tuple(places.T), rng.lognormal(0, 0.3, count) * (rng.random(count) < share))
    return scene


def stars(rng: Generator, shape: Shape, size: float) -> np.ndarray:
    scene, count = np.zeros(shape), _count(shape, size, rng.uniform(0.003, 0.015))
    fluxes = 1 + rng.pareto(1.0, count).clip(0, 200)
    np.add.at(scene, tuple(rng.integers(0, shape, (count, len(shape))).T), fluxes)
    return scene + rng.uniform(0, 0.01) / size**2 * np.exp(_texture(rng, shape, 2))


def filaments(rng: Generator, shape: Shape, size: float) -> np.ndarray:
    scene = np.zeros(shape)
    for _ in range(_count(shape, size, rng.uniform(0.002, 0.01))):
        turns = ndimage.gaussian_filter1d(rng.standard_normal((400, len(shape))), 50, axis=0)
        steps = 0.4 * turns / np.linalg.norm(turns, axis=1, keepdims=True)
        places = (rng.random(len(shape)) * shape + np.cumsum(steps, 0)).astype(int) % shape
        np.add.at(scene, tuple(places.T), rng.lognormal(0, 0.5))
    return ndimage.gaussian_filter(scene * np.exp(0.3 * _texture(rng, shape, 0.8)), max(0.4 * size, 0.6))


def cytoplasm(rng: Generator, shape: Shape, size: float) -> np.ndarray:
    """Mottled cell bodies that thin out towards their edges, with a few vesicles."""
    bodies = np.sqrt(np.maximum(_texture(rng, shape, 3) + 0.4, 0))
    mottled = bodies * np.exp(
        rng.uniform(0.2, 0.6) * _texture(rng, shape, rng.uniform(0.4, 0.7) * len(shape))
    )
    spots = puncta(rng, shape, size)
    return ndimage.gaussian_filter(mottled, max(0.3 * size, 0.5)) + 4 * bodies * spots / spots.max()


def nuclei(rng: Generator, shape: Shape, size: float) -> np.ndarray:
    """Textured balls, thinner at their rims as a projection is."""
    scene, places = np.zeros(shape), np.moveaxis(np.indices(shape), 0, -1)
    for _ in range(_count(shape, size, 0.003)):
        radii = size * rng.uniform(3, 8) * rng.uniform(0.8, 1.2, len(shape))
        inside = 1 - np.square((places - rng.random(len(shape)) * shape) / radii).sum(-1)
        scene = np.maximum(scene, rng.uniform(0.3, 1) * np.sqrt(inside.clip(0)))
    return ndimage.gaussian_filter(scene * np.exp(0.25 * _texture(rng, shape, 0.5 * len(shape))), 0.6)


def membranes(rng: Generator, shape: Shape, size: float) -> np.ndarray:
    field = ndimage.gaussian_filter(rng.standard_normal(shape), 4 * size)
    distance = field / np.sqrt(sum(slope**2 for slope in np.gradient(field)) + 1e-12)
    return np.exp(-0.5 * (distance / max(0.5 * size, 0.7)) ** 2 + 0.5 * _texture(rng, shape, 1.2)) + 0.05


KINDS: dict[str, Callable[[Generator, Shape, float], np.ndarray]] = {
    kind.__name__: kind for kind in (puncta, stars, filaments, cytoplasm, nuclei, membranes, clusters)
}


@dataclass(frozen=True)
class Case:
    """`observed` counts photons. `psf` may be a little off, as a real one is."""

    kind: str
    observed: np.ndarray
    psf: np.ndarray
    truth: np.ndarray
    width: float
    spacing: tuple[float, ...] | None = None

    def score(self, image: np.ndarray) -> float:
        """A mean of three SNRs in dB: of the image, of its square root, and of its darker half.

        Both images are first smoothed to a quarter of the PSF's width, finer than any method resolves.
        """
        ours, true = (ndimage.gaussian_filter(x, self.width / 4).clip(0) for x in (image, self.truth))
        ratios = [np.var(true**power) / np.mean((ours**power - true**power) ** 2) for power in (1, 0.5)]
        even = ndimage.gaussian_filter(true, self.width)
        dark = even <= np.median(even)
        ratios.append(true[dark].mean() / np.mean((ours - true)[dark] ** 2))
        return float(np.average(10 * np.log10(ratios), weights=(2, 2, 1)))


def _airy(width: float) -> np.ndarray:
    pupil = np.hypot(*np.meshgrid(*[fft.fftfreq(256)] * 2)) <= 0.218 / width
    reach = round(5 * width)
    psf = fft.fftshift(abs(fft.ifft2(pupil)) ** 2)[128 - reach : 129 + reach, 128 - reach : 129 + reach]
    return psf / psf.sum()


def case(kind: str, seed: int, shape: Shape = (112, 112), found: bool = False) -> Case:
    """With `found`, the PSF is as a blind estimate is: of a simpler family, and widened by the objects."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    width, spacing = (1.0, 1.5, 2.2, 3.5)[seed % 4] * rng.uniform(0.9, 1.2), None
    if len(shape) == 3:
        width, spacing = (1.0, 1.7)[seed // 2 % 2], (0.25, *[(0.09, 0.053)[seed // 2 % 2]] * 2)
        model = kc.psf.confocal if seed % 2 else kc.psf.widefield
        blur = psf = model(1.3, 520, spacing, size=(13, 21, 21))
    elif kind == "stars":
        blur, psf = (
            kc.psf.moffat(2.2 * width * error, 3, size=2 * round(6 * width) + 1)
            for error in (1, rng.normal(1, 0.03))
        )
    else:
        blur = _airy(width)
        psf = blur if rng.random() < 0.5 else kc.psf.gaussian(width * rng.normal(1.05, 0.05))
    if found:
        psf = kc.psf.gaussian(width * rng.lognormal(0.15, 0.1))
    scene = KINDS[kind](
        rng, tuple(size + side - 1 for size, side in zip(shape, blur.shape, strict=True)), width
    )
    # Every other four scenes are themselves soft, as what lies a little out of focus is.
    scene = ndimage.gaussian_filter(scene, width * (seed // 4 % 2))
    light = signal.fftconvolve(scene, blur, "valid").clip(0)
    peak = np.exp(rng.uniform(np.log(15), np.log(3000))) * (10 if kind == "stars" else 1)
    background = peak * np.exp(rng.uniform(np.log(0.003), np.log(0.2)))
    factor = peak / np.quantile(light, 0.999)
    frame = tuple(slice(side // 2, side // 2 + size) for size, side in zip(shape, blur.shape, strict=True))
    observed = rng.poisson(factor * light + background).astype(np.float32)
    return Case(kind, observed, psf, factor * scene[frame] + background, width, spacing)


def cases(seeds: range, shape: Shape = (112, 112), found: bool = False) -> Iterator[Case]:
    return (case(kind, seed, shape, found) for kind in KINDS for seed in seeds)
