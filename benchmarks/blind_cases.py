"""Blurred images on which the search for a PSF is fitted and measured: scikit-image's, and generated ones."""

import io
import itertools
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import fft, ndimage, signal
from skimage import data, transform

import krylov_core as kc
from krylov_core.pixels.encoding import decode, encode

# A name that ends in /2 is halved, which makes it sharper than any camera's own pixels.
PHOTOS = (
    "camera/2", "astronaut", "coffee", "motorcycle_left/2", "chelsea", "coins", "astronaut/2", "rocket",
    "camera", "motorcycle_left", "coffee/2",
)  # fmt: skip
ODD_SCENES = ("page", "brick/2", "ihc/2", "gravel", "moon/2", "horse", "text")
LARGE = ("motorcycle_left", "astronaut", "coffee", "camera")
NOISES = (
    {"sigma": 1.2}, {"sigma": 2.5}, {"sigma": 0.6}, {"photons": 1000}, {"sigma": 5.0},
    {"sigma": 1.2, "impulses": 0.1}, {"sigma": 1.5, "quality": 90},
)  # fmt: skip


@dataclass(frozen=True)
class Case:
    group: str
    name: str
    observed: np.ndarray
    psf: np.ndarray
    truth: np.ndarray
    encoding: str = "linear"
    variance: float = 0.0

    def psnr(self, image: np.ndarray) -> float:
        """A shaken PSF has no centre, so its result is scored at the best shift."""
        image, truth = image.clip(0, 255), self.truth.clip(0, 255)
        if self.group in ("shake", "long", "lamps", "rest", "resampled"):
            inner = (slice(12, -12),) * 2
            image, truth = ndimage.shift(image, _shift(image, truth), mode="nearest")[inner], truth[inner]
        return kc.metrics.psnr(truth, image, 255)


def _shift(image: np.ndarray, truth: np.ndarray) -> np.ndarray:
    window = np.outer(*map(np.hanning, image.shape))
    first, second = (fft.fft2((each - each.mean()) * window) for each in (truth, image))
    lags = np.arange(-12, 12, 0.1)
    down, across = (np.exp(2j * np.pi * np.outer(lags, fft.fftfreq(size))) for size in image.shape)
    match = (down @ (first * second.conj()) @ across.T).real
    return lags[list(np.unravel_index(match.argmax(), match.shape))]


@cache
def scene(name: str, side: int = 280) -> np.ndarray:
    if name in ("stars", "beads", "filaments"):
        return _generated(name, side)
    file, _, halved = name.partition("/")
    (path,) = Path(data.__file__).parent.glob(f"{file}.*g")
    image = np.asarray(Image.open(path).convert("L"), float)
    if halved:
        image = transform.downscale_local_mean(image[: len(image) // 2 * 2, : image.shape[1] // 2 * 2], 2)
    top, left = (max(size - side, 0) // 3 for size in image.shape)
    return image[top : top + side, left : left + side]


def _generated(name: str, side: int) -> np.ndarray:
    rng, image = np.random.default_rng(len(name)), np.zeros((side, side))
    if name == "filaments":
        for _ in range(40):
            turns = np.cumsum(rng.normal(0, 0.03, 500)) + rng.uniform(0, 7)
            path = rng.uniform(0, side, 2) + 0.4 * np.cumsum(np.c_[np.sin(turns), np.cos(turns)], 0)
            np.add.at(image, tuple(path.astype(int).T % side), rng.uniform(30, 100))
    else:
        count = 250 if name == "stars" else 50
        image[tuple(rng.integers(0, side, (2, count)))] = (
            np.minimum(40 / rng.random(count), 700) if name == "stars" else 600
        )
    return ndimage.gaussian_filter(image, 0.65) + 10


def nuclei(radius: float, seed: int, side: int = 256) -> np.ndarray:
    """Small balls of unequal axes and brightness, as a low magnification shows them."""
    rng, image = np.random.default_rng(seed), np.zeros((3 * side, 3 * side))
    y, x = np.mgrid[-30:31, -30:31] / 3
    for top, left in rng.integers(0, 3 * side - 61, (150, 2)):
        (a, b), turn = radius * np.exp(rng.normal(0, 0.15, 2)), rng.uniform(0, np.pi)
        along, across = y * np.cos(turn) + x * np.sin(turn), x * np.cos(turn) - y * np.sin(turn)
        ball = np.sqrt(np.maximum(1 - (along / a) ** 2 - (across / b) ** 2, 0)) * np.exp(rng.normal(0, 0.3))
        part = image[top : top + 61, left : left + 61]
        np.maximum(part, ball, out=part)
    return 8 + 120 * transform.downscale_local_mean(image, 3)


def shake(size: int, seed: int, rest: float = 0.0) -> np.ndarray:
    """The path of a hand that drifts, `size` pixels across, and first rests for that share of the time."""
    rng = np.random.default_rng([size, seed])
    speed = ndimage.gaussian_filter1d(rng.standard_normal((2, 1200)), rng.uniform(35, 80))[:, 300:900]
    path = np.cumsum(speed, 1)
    path = (path - path.mean(1, keepdims=True)) * (size - 2) / np.ptp(path, axis=1).max()
    reach = int(np.abs(path).max()) + 2
    down, across = np.exp(-0.5 * ((np.arange(-reach, reach + 1) - path[..., np.newaxis]) / 0.45) ** 2)
    psf = (1 - rest) * down.T @ across / len(down) + rest * np.outer(down[0], across[0])
    return psf / psf.sum()


def observe(
    group: str,
    name: str,
    sharp: np.ndarray,
    psf: np.ndarray,
    sigma: float = 0.0,
    photons: float = 0.0,
    impulses: float = 0.0,
    quality: int = 0,
    lamps: int = 0,
) -> Case:
    """With a `quality` the image is an sRGB JPEG. `lamps` are many times brighter than white."""
    noise = {"sigma": sigma, "photons": photons, "impulses": impulses, "quality": quality, "lamps": lamps}
    name += "".join(f" {key[0]}{value:g}" for key, value in noise.items() if value)
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    light = 255 * decode(sharp / 255, "srgb") if quality else sharp.copy()
    for row, column in rng.integers(20, min(sharp.shape) - 20, (lamps, 2)):
        light[row : row + 3, column : column + 3] = rng.uniform(2000, 20000)
    blurred = np.maximum(signal.fftconvolve(light, psf, "valid"), 0)
    truth = light[tuple(slice(k // 2, k // 2 + n) for k, n in zip(psf.shape, blurred.shape, strict=True))]
    if photons:
        blurred = rng.poisson(blurred * photons / 255) * 255 / photons
    if quality:
        blurred, truth = (255 * encode(each / 255, "srgb") for each in (blurred, truth))
    observed = blurred + rng.normal(0, sigma, blurred.shape)
    if impulses or quality or lamps:
        wild = (
            rng.integers(0, 256, blurred.shape) if len(name) % 2 else 255 * rng.integers(0, 2, blurred.shape)
        )
        observed = np.where(rng.random(blurred.shape) < impulses, wild, observed.clip(0, 255).round())
    if quality:
        Image.fromarray(observed.astype(np.uint8)).save(file := io.BytesIO(), "JPEG", quality=quality)
        observed = np.asarray(Image.open(file))
    variance = (
        sigma**2 + (255 * truth.mean() / photons if photons else 0) + (100 - quality) / 8 * bool(quality)
    )
    return Case(
        group, name, observed.astype(np.float32), psf, truth, "srgb" if quality else "linear", variance
    )


def captured(name: str, sharp: np.ndarray, psf: np.ndarray) -> Case:
    """As a real camera shakes: the PSF turns across the frame, and the lens and the noise are soft."""
    rng, sharp = np.random.default_rng(len(psf)), ndimage.gaussian_filter(sharp, 0.5)
    turned = (ndimage.rotate(psf, angle, reshape=False).clip(0) for angle in (-3, 3))
    left, right = (observe("shake", name, sharp, each / each.sum()) for each in turned)
    observed = left.observed + np.linspace(0, 1, left.truth.shape[1]) * (right.observed - left.observed)
    observed += ndimage.gaussian_filter(rng.normal(0, 1.2, observed.shape), 0.6)
    return Case("shake", f"{name} captured", observed.round().astype(np.float32), psf, left.truth)


def resampled(name: str, sharp: np.ndarray, psf: np.ndarray) -> Case:
    """With the noise that aligning a frame leaves."""
    clean = observe("resampled", f"{name} resampled", sharp, psf)
    noise = np.random.default_rng(len(name)).normal(0, 4, clean.observed.shape)
    return replace(clean, observed=clean.observed + ndimage.shift(noise, 0.5, order=1, mode="reflect"))


def cases() -> Iterator[Case]:
    """Scenes, blurs and noises take turns, so that few cases mix them well."""
    photos, noises = itertools.cycle(PHOTOS), itertools.cycle(NOISES)
    everything = itertools.cycle(PHOTOS + ODD_SCENES)
    for seed, size in enumerate((9, 13, 17, 21, 25, 15, 11, 27, 19, 7, 23, 15, 13, 21)):
        name = next(photos)
        yield observe("shake", f"{name} shake{size}", scene(name), shake(size, seed), **next(noises))
    for name, size, lamps in zip(LARGE, (95, 61, 41, 31), (0, 0, 0, 12), strict=True):
        noise = {"sigma": 1.2, "quality": 92 * (size < 50), "lamps": lamps}
        yield observe("long", f"{name} shake{size}", scene(name, 800), shake(size, 0), **noise)
    for seed, size in enumerate((21, 15, 25, 11, 19, 23)):
        name = LARGE[seed % 4] if seed < 4 else PHOTOS[seed]
        yield captured(f"{name} shake{size}", scene(name), shake(size, 100 + seed))
    specs = {
        "gaussian": [f"gaussian:{width}" for width in (1, 1.3, 1.6, 2, 2.5, 3, 4, 1.1, 1.5, 1.8, 2.2, 0.8)]
        + ["gaussian:1,2,angle=30", "gaussian:1.5,3,angle=100", "gaussian:1.6,2.2", "moffat:3,2.5"],
        "disk": [f"disk:{radius},soft=1" for radius in (1.8, 2.5, 3.3, 4.4, 5.6, 7, 10)]
        + ["disk:3", "box:7"],
        "motion": [f"motion:{each}" for each in ("5,0", "7,60", "9,135", "13,90", "17,25", "25,160", "35,5")],
        "sharp": ["delta"] * (len(PHOTOS) + len(ODD_SCENES)),
    }
    for group, listed in specs.items():
        for spec in listed:
            name = next(everything)
            yield observe(group, f"{name} {spec}", scene(name), kc.psf.from_spec(spec), **next(noises))
    for name, spec, photons in [
        ("stars", "moffat:3,2.5", 3000), ("stars", "moffat:2.5x4,3,angle=20", 10000),
        ("beads", "gaussian:2", 2000), ("beads", "disk:4,soft=1", 5000),
        ("filaments", "gaussian:1.5", 300), ("filaments", "gaussian:2.5", 1000),
        ("hubble_deep_field", "moffat:3,3", 5000), ("stars", "motion:9,30", 5000),
    ]:  # fmt: skip
        yield observe("points", f"{name} {spec}", scene(name), kc.psf.from_spec(spec), photons=photons)
    for seed, (radius, spec) in enumerate(
        itertools.product((2, 2.5, 3.5), ("gaussian:0.7", "gaussian:1.3", "moffat:2,2.5"))
    ):
        name, photons = f"nuclei {radius} {spec}", (3000, 500)[seed % 2]
        yield observe("objects", name, nuclei(radius, seed), kc.psf.from_spec(spec), photons=photons)
    for seed, (size, quality, lamps) in enumerate(((21, 90, 10), (17, 0, 15), (25, 85, 25), (13, 0, 6))):
        noise = {"sigma": 1.2, "quality": quality, "lamps": lamps}
        yield observe(
            "lamps", f"{LARGE[seed]} shake{size}", scene(LARGE[seed], 400), shake(size, seed), **noise
        )
    for seed, spec in enumerate(("gaussian:1.6", "disk:3,soft=1", "motion:11,30", None)):
        psf = kc.psf.from_spec(spec) if spec else shake(15, seed)
        yield resampled(f"{LARGE[seed]} {spec or 'shake15'}", scene(LARGE[seed]), psf)
    for seed, (size, rest) in enumerate(((21, 0.4), (15, 0.5), (25, 0.3), (31, 0.4), (17, 0.3), (19, 0.25))):
        name, noise = (*LARGE, "coins", "chelsea")[seed], {"sigma": 2.0, "quality": 90 * (seed % 2)}
        yield observe(
            "rest", f"{name} shake{size} rest{rest}", scene(name, 400), shake(size, seed, rest), **noise
        )
