"""Degraded images on which the numbers of `auto` are fitted: scikit-image's pictures, and generated cells."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage, signal
from skimage import data, transform

import krylov_core as kc
from krylov_core.pixels.encoding import decode, encode


@dataclass(frozen=True)
class Case:
    group: str
    observed: np.ndarray
    psf: np.ndarray
    truth: np.ndarray
    white: float = 255.0
    options: dict[str, Any] = field(default_factory=dict)
    # The options that state the true noise, where it is known.
    noise: dict[str, Any] = field(default_factory=dict)

    def psnr(self, **options: Any) -> float:
        image = kc.restore(self.observed, self.psf, **self.options | options).image
        return kc.metrics.psnr(self.truth.clip(0, self.white), image.clip(0, self.white), self.white)


def picture(name: str, colour: bool = False) -> np.ndarray:
    """At most 256², large ones halved so that they are sharp."""
    image = getattr(data, name)().astype(float)
    if image.ndim == 3 and not colour:
        image = image @ [0.299, 0.587, 0.114]
    if min(image.shape[:2]) >= 400:
        image = transform.downscale_local_mean(image[:512, :512], (2, 2, 1)[: image.ndim])
    return image[:256, :256]


def cells(seed: int, shape: tuple[int, ...], softness: float | tuple[float, ...]) -> np.ndarray:
    """Filaments and puncta; in a plane, on mottled cell bodies."""
    rng, scene = np.random.default_rng(seed), np.zeros(shape)
    for _ in range(25):
        steps = ndimage.gaussian_filter1d(rng.standard_normal((400, len(shape))), 40, axis=0)
        path = rng.random(len(shape)) * shape + np.cumsum(
            0.5 * steps / np.linalg.norm(steps, axis=1)[:, None], 0
        )
        np.add.at(scene, tuple((path.astype(int) % shape).T), rng.uniform(0.2, 1))
    scene[tuple(rng.integers(0, shape, (100, len(shape))).T)] += rng.uniform(2, 8, 100)
    if len(shape) == 2:
        bodies, mottle = (ndimage.gaussian_filter(rng.standard_normal(shape), width) for width in (16, 2.5))
        scene = (scene + 0.25 * np.exp(2.5 * mottle)) * (bodies > 0) + 0.2 * scene
    scene = ndimage.gaussian_filter(scene, softness)
    return 3 + 252 * scene / scene.max()


def shells(seed: int, shape: tuple[int, ...]) -> np.ndarray:
    """Hollow spheres with crisp walls, as membranes are."""
    rng, scene, places = np.random.default_rng(seed), np.ones(shape), np.moveaxis(np.indices(shape), 0, -1)
    for _ in range(14):
        distance = np.linalg.norm((places - rng.random(3) * shape) * (2.5, 1, 1), axis=-1)
        scene[np.abs(distance - rng.uniform(4, 12)) < 1.2] = rng.uniform(100, 255)
    return scene


def shake(seed: int, size: int = 19) -> np.ndarray:
    rng, psf = np.random.default_rng(seed), np.zeros((4 * size, 4 * size))
    path = np.cumsum(ndimage.gaussian_filter1d(rng.standard_normal((600, 2)), 40, axis=0), 0)
    path -= path.mean(0)
    np.add.at(psf, tuple((path / np.abs(path).max() * (2 * size - 8) + 2 * size).astype(int).T), 1)
    psf = transform.downscale_local_mean(ndimage.gaussian_filter(psf, 1.5), 4)
    return psf / psf.sum()


def simulated(group: str, scene: np.ndarray, psf: np.ndarray, **noise: Any) -> Case:
    made = kc.simulate(scene, psf, data_range=255, **noise)
    return Case(group, made.observed, psf, made.truth, noise.get("photons", 255.0))


def jpeg(image: np.ndarray, quality: int) -> np.ndarray:
    file = io.BytesIO()
    Image.fromarray(image.round().clip(0, 255).astype(np.uint8)).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file))


def photograph(name: str, psf: np.ndarray, photons: float, quality: int, lamps: int = 0) -> Case:
    """Blurred in light, counted through a Bayer mosaic, demosaiced by colour differences, and compressed."""
    rng, light = np.random.default_rng(1), decode(picture(name, colour=True) / 255, "srgb")
    for y, x in rng.integers(30, 170, (lamps, 2)):
        light[y : y + 2, x : x + 4] = 20
    blurred = signal.fftconvolve(light, psf[..., None], "valid")
    truth = light[tuple(slice(k // 2, k // 2 + n) for k, n in zip(psf.shape, blurred.shape, strict=False))]
    sensor = np.minimum(
        (rng.poisson(blurred.clip(0) * photons) + rng.normal(0, 2, blurred.shape)) / photons, 1
    )
    site = np.indices(sensor.shape[:2]) % 2

    def spread(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
        near = ndimage.uniform_filter(values * seen, 3) / ndimage.uniform_filter(seen.astype(float), 3)
        return np.where(seen, values, near)

    green = spread(sensor[..., 1], site.sum(0) == 1)
    red, blue = (green + spread(sensor[..., c] - green, site.sum(0) == c) for c in (0, 2))
    observed = jpeg(255 * encode(np.dstack([red, green, blue]), "srgb"), quality)
    return Case("colour", observed, psf, 255 * encode(truth, "srgb"), options={"encoding": "srgb"})


def processed(name: str, psf: np.ndarray, sigma: float, smoothing: float = 0, quality: int = 0) -> Case:
    made = kc.simulate(picture(name), psf)
    noise = ndimage.gaussian_filter(np.random.default_rng(2).normal(0, sigma, made.blurred.shape), smoothing)
    observed = jpeg(made.blurred + noise, quality) if quality else made.blurred + noise
    return Case("processed", observed, psf, made.truth)


def roughly_known(name: str, seed: int, error: float = 0.15) -> Case:
    """A measured PSF is never quite the blur, which also drifts across the frame."""
    psf, rng = shake(seed), np.random.default_rng(seed)
    sides = [kc.simulate(picture(name), psf * np.exp(rng.normal(0, error, psf.shape))) for _ in range(2)]
    blend = np.linspace(0, 1, sides[0].blurred.shape[1])
    observed = (
        blend * sides[0].blurred + (1 - blend) * sides[1].blurred + rng.normal(0, 0.3, sides[0].blurred.shape)
    ).round()
    return Case("rough", observed, psf, sides[0].truth)


def lit(name: str, psf: np.ndarray, brightness: float) -> Case:
    scene = picture(name)[40:200, 40:200] * 0.6
    for y, x in np.random.default_rng(3).integers(20, 140, (4, 2)):
        scene[y : y + 4, x : x + 3] = brightness
    made = kc.simulate(scene, psf)
    observed = made.blurred + np.random.default_rng(4).normal(0, 2, made.blurred.shape)
    return Case("lamps", observed.round().clip(0, 255), psf, made.truth)


def cases() -> Iterator[Case]:
    p = kc.psf
    for name, psf, noise in [
        ("astronaut", p.box(7), 0.02),
        ("camera", p.gaussian(1.6), 0.01),
        ("coffee", p.motion(11, 30), 0.02),
        ("coins", p.disk(4), 0.05),
        ("chelsea", p.gaussian(1), 0.08),
        ("brick", shake(1), 0.01),
    ]:
        yield simulated("blur", picture(name), psf, gaussian=noise)
    for name, noise in [("astronaut", 0.18), ("camera", 0.1), ("brick", 0.2), ("coins", 0.2)]:
        yield simulated("sharp", picture(name), p.delta(), gaussian=noise)
    yield simulated("shot", picture("astronaut"), p.gaussian(1.5), photons=40)
    yield simulated("shot", picture("coffee"), p.disk(3), photons=1500)
    yield simulated("shot", picture("rocket"), p.gaussian(1.2), photons=60)
    yield simulated("shot", picture("camera"), p.motion(9, 20), photons=400)
    yield simulated("shot", np.maximum(picture("coins") - 90, 0) * 1.5, p.gaussian(2), photons=200)
    for seed, softness, psf, photons in [
        (0, 1.0, p.gaussian(1.5), 60),
        (1, 1.5, p.gaussian(1.8), 800),
        (2, 1.0, p.delta(), 50),
        (3, 2.5, p.delta(), 15),
        (4, 1.8, p.delta(), 10),
    ]:
        yield simulated("cells", cells(seed, (256, 256), softness), psf, photons=photons)
    yield simulated("impulses", picture("astronaut"), p.box(7), random_valued=0.3, gaussian=0.01)
    yield simulated("impulses", picture("coffee"), shake(2), salt_and_pepper=0.6, quantize=True)
    yield simulated("impulses", picture("camera"), p.disk(4), salt_and_pepper=0.15, gaussian=0.03)
    yield simulated("impulses", picture("coins"), shake(8, 13), random_valued=0.15, gaussian=0.02)
    yield simulated("impulses", picture("chelsea"), p.motion(9, 60), random_valued=0.45, quantize=True)
    yield roughly_known("astronaut", 3)
    yield roughly_known("coffee", 4)
    yield roughly_known("camera", 9, 0.3)
    yield roughly_known("coins", 10, 0.5)
    yield processed("astronaut", shake(5), 6, smoothing=0.7)
    yield processed("coffee", p.disk(3), 1.5, quality=65)
    yield processed("camera", p.gaussian(1.4), 2, quality=85)
    yield photograph("astronaut", p.disk(3), 5000, 92)
    yield photograph("coffee", shake(6, 13), 8000, 85, lamps=4)
    yield photograph("chelsea", p.gaussian(1.4), 500, 95)
    yield photograph("astronaut", shake(3), 5000, 90)
    yield photograph("rocket", p.motion(13, 40), 3000, 90, lamps=3)
    yield photograph("coffee", p.disk(4), 3000, 90)
    yield photograph("astronaut", p.delta(), 150, 95)
    yield lit("camera", p.disk(4), 4000)
    yield lit("astronaut", shake(7, 15), 3000)
    yield lit("coins", p.gaussian(2), 1500)
    widefield = p.widefield(1.3, 520, (0.25, 0.1, 0.1), size=(21, 27, 27))
    yield simulated("volumes", cells(5, (56, 90, 90), (0.8, 1.1, 1.1)), widefield, photons=4000)
    yield simulated("volumes", cells(6, (56, 90, 90), 0.5), widefield, photons=300)
    yield simulated("volumes", shells(7, (52, 84, 84)), widefield, photons=1000)
