"""Random degraded images on which the rule for mu is fitted. A kind and a seed always give the same case."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from auto_cases import Case, cells, jpeg, photograph, shake, shells
from numpy.random import Generator
from scipy import ndimage, signal
from skimage import data, transform

import krylov_core as kc

SIDE = 160
COLOURED = ("astronaut", "coffee", "chelsea", "rocket", "immunohistochemistry")
GREY = ("camera", "coins", "brick", "grass", "gravel", "moon", "page", "text", "cell", "shepp_logan_phantom")
# People and things are commoner subjects than textures.
SCENES = (*COLOURED, *GREY, "astronaut", "camera", "coffee", "leaves", "object", "object", "cells")


def between(rng: Generator, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(low * (high / low) ** rng.random())


@cache
def grey(name: str, halved: bool) -> np.ndarray:
    image = getattr(data, name)().astype(float)
    image = image @ [0.299, 0.587, 0.114] if image.ndim == 3 else image
    if halved and min(image.shape) >= 400:
        image = transform.downscale_local_mean(image[: len(image) // 2 * 2, : image.shape[1] // 2 * 2], 2)
    return image * 255 / image.max()


def scene(rng: Generator, name: str, shape: tuple[int, ...]) -> np.ndarray:
    y, x = np.indices(shape)
    if name == "cells":
        return cells(int(rng.integers(1000)), shape, between(rng, 0.6, 2))
    if name == "leaves":
        image = np.full(shape, 100.0)
        for _ in range(int(between(rng, 10, 400))):
            top, left = rng.random(2) * shape
            image[np.hypot(y - top, x - left) < between(rng, 3, 40)] = rng.uniform(10, 255)
        return ndimage.gaussian_filter(image, 0.6)
    if name == "object":
        outline = ndimage.gaussian_filter(rng.standard_normal(shape), 9)
        outline = outline / outline.std() - np.hypot(y - shape[0] / 2, x - shape[1] / 2) / 15
        return scene(rng, "astronaut", shape) * (outline > np.quantile(outline, rng.uniform(0.6, 0.9)))
    image = grey(name, rng.random() < 0.7)
    image = np.pad(
        image, [(0, max(side - size, 0)) for side, size in zip(shape, image.shape, strict=True)], "reflect"
    )
    top, left = rng.integers(0, np.subtract(image.shape, shape) + 1)
    return image[top : top + shape[0], left : left + shape[1]]


def any_psf(rng: Generator) -> np.ndarray:
    makers: list[Callable[[], np.ndarray]] = [
        lambda: kc.psf.gaussian(between(rng, 0.8, 3)),
        lambda: kc.psf.gaussian(between(rng, 0.8, 3)),
        lambda: kc.psf.disk(between(rng, 1.5, 6)),
        lambda: kc.psf.box(int(rng.choice([3, 5, 7, 9, 11]))),
        lambda: kc.psf.motion(between(rng, 5, 21), rng.uniform(0, 180)),
        lambda: any_shake(rng),
        lambda: any_shake(rng),
    ]
    return makers[rng.integers(len(makers))]()


def any_shake(rng: Generator, widest: int = 33) -> np.ndarray:
    return shake(int(rng.integers(1000)), int(rng.integers(11, widest)) | 1)


def blurred(rng: Generator, name: str, psf: np.ndarray, side: int = SIDE) -> tuple[np.ndarray, np.ndarray]:
    """A scene's blur, and the part of the scene that it shows."""
    made = kc.simulate(scene(rng, name, tuple(side + width - 1 for width in psf.shape)), psf)
    return made.blurred.astype(float), made.truth


def white(level: float, rounded: bool = False) -> dict[str, Any]:
    """The options that state Gaussian noise."""
    return {"noise_level": (level**2 + rounded / 12) ** 0.5, "gain": 0.0}


def counted(rng: Generator, image: np.ndarray, photons: float) -> tuple[np.ndarray, dict[str, Any]]:
    """An image with shot noise, and the options that state it."""
    gain = 255 / photons
    return gain * rng.poisson(image.clip(0) * photons / 255), {
        "gain": gain,
        "offset": 0.0,
        "noise_level": 0.0,
    }


def plane(kind: str, rng: Generator, name: str) -> Case:
    """A grey plane, with an exact PSF."""
    psf = any_psf(rng)
    if kind == "sharp":
        psf = kc.psf.delta() if rng.random() < 0.5 else kc.psf.gaussian(rng.uniform(0.35, 0.8))
    image, truth = blurred(rng, name, psf)
    noise, options, true = rng.standard_normal(image.shape), {}, {}
    if kind == "shot" or (kind == "sharp" and rng.random() < 0.3):
        image, true = counted(rng, image, between(rng, 8, 300 if kind == "sharp" else 5000))
    elif kind == "impulses":
        level = rng.choice([0, between(rng, 1, 8)])
        image, true = (image + noise * level).round().clip(0, 255), white(level, rounded=True)
        salt = rng.random() < 0.5
        values = 255 * rng.integers(0, 2, image.shape) if salt else rng.integers(0, 256, image.shape)
        image = np.where(rng.random(image.shape) < rng.uniform(0.02, 0.9 if salt else 0.5), values, image)
    elif kind == "missing":
        holes = ndimage.gaussian_filter(rng.standard_normal(image.shape), rng.choice([0, 0, 2]))
        true = white(between(rng, 0.5, 15))
        image += noise * true["noise_level"]
        options["mask"] = holes > np.quantile(holes, rng.uniform(0.05, 0.7))
    elif kind == "processed" and rng.random() < 0.5:
        image = jpeg(image + noise * between(rng, 0.7, 4), int(rng.integers(55, 96)))
    elif kind == "processed":
        image += ndimage.gaussian_filter(noise, rng.uniform(0.45, 0.9)) * between(rng, 2, 15)
    elif kind == "clipped":
        true = white(between(rng, 1, 6))
        image, truth = (1.4 * image + noise * true["noise_level"]).round().clip(0, 255), 1.4 * truth
    else:
        true = white(between(rng, 3, 50) if kind == "sharp" else between(rng, 0.3, 40))
        image += noise * true["noise_level"]
    return Case(kind, image, psf, truth, options=options, noise=true)


def inexact(kind: str, rng: Generator, name: str) -> Case:
    """The blur is wider, turned and mottled beside the PSF that is given, and drifts across the frame."""
    psf, error = np.pad(any_shake(rng) if rng.random() < 0.6 else any_psf(rng), 1), between(rng, 0.05, 0.4)
    whole, sides = scene(rng, name, tuple(SIDE + width - 1 for width in psf.shape)), []
    for _ in range(2):
        matrix, centre = np.eye(2) + rng.normal(0, error / 6, (2, 2)), np.array(psf.shape) // 2
        warped = ndimage.affine_transform(psf, matrix, centre - matrix @ centre).clip(0)
        sides.append(kc.simulate(whole, warped * np.exp(rng.normal(0, error, psf.shape))))
    blend = np.linspace(0, 1, SIDE)
    image = blend * sides[0].blurred + (1 - blend) * sides[1].blurred
    level = between(rng, 0.3, 4)
    image = (image + rng.normal(0, level, image.shape)).round()
    return Case(kind, image, psf, sides[0].truth, noise=white(level, rounded=True))


def estimated(kind: str, rng: Generator, name: str) -> Case:
    """A shake, with the kernel that is estimated from the image. The truth moves as that kernel has."""
    psf = any_shake(rng, 21)
    image, truth = blurred(rng, name, psf, 200)
    level = between(rng, 0.4, 5)
    image = (image + rng.normal(0, level, image.shape)).round()
    found = kc.psf.estimate(image, model="free")
    match = ndimage.zoom(signal.correlate(psf, found), 5, grid_mode=True, mode="grid-constant")
    shift = (np.unravel_index(match.argmax(), match.shape) - np.array(match.shape) // 2) / 5
    truth = ndimage.shift(truth, shift, mode="nearest")
    return Case(kind, image, found, truth, options={"rough": True}, noise=white(level, rounded=True))


def colour(kind: str, rng: Generator, name: str) -> Case:
    psf = kc.psf.delta() if rng.random() < 0.15 else any_psf(rng)
    photons = between(rng, 100, 1000 if psf.size == 1 else 20_000)
    case = photograph(name, psf, photons, int(rng.integers(80, 99)), 3 * (rng.random() < 0.2))
    top, left = 16 * rng.integers(0, 4, 2)
    crop = np.s_[top : top + SIDE, left : left + SIDE]
    return replace(case, observed=case.observed[crop], truth=case.truth[crop])


def volume(kind: str, rng: Generator, name: str) -> Case:
    """Solid or hollow objects, on a dark or a bright background."""
    psf = [
        kc.psf.widefield(rng.uniform(1, 1.4), 520, (0.25, 0.1, 0.1), size=(17, 19, 19)),
        kc.psf.gaussian(between(rng, 0.7, 1.6) * np.array([rng.uniform(1, 2), 1, 1])),
    ][int(rng.random() < 0.4)]
    shape = tuple(np.add((28, 52, 52), psf.shape) - 1)
    objects, places = np.zeros(shape), np.moveaxis(np.indices(shape), 0, -1)
    for _ in range(int(between(rng, 6, 50))):
        offsets = np.abs(places - rng.uniform(0.15, 0.85, 3) * shape) / rng.uniform(1.5, 7, 3)
        if name == "rods":
            offsets[..., rng.integers(3)] /= 4
        inside = offsets.max(-1) if name == "boxes" else np.linalg.norm(offsets, axis=-1)
        objects[inside < (0.5 if name == "rods" else 1)] = rng.uniform(80, 255)
    if name == "shells":
        objects = shells(int(rng.integers(1000)), shape)
    made = kc.simulate(ndimage.gaussian_filter(objects, rng.uniform(0, 0.7)) + between(rng, 0.5, 60), psf)
    if kind == "volume":
        true = white(between(rng, 0.5, 25))
        image = made.blurred + rng.normal(0, true["noise_level"], made.blurred.shape)
    else:
        image, true = counted(rng, made.blurred, between(rng, 20, 5000))
    return Case(kind, image, psf, made.truth, white=400.0, noise=true)


SOLIDS = ("balls", "boxes", "rods", "shells")
# For each kind: what makes it, its scenes, and how many cases it has.
KINDS = {
    "blur": (plane, SCENES, 110),
    "sharp": (plane, SCENES, 44),
    "shot": (plane, SCENES, 55),
    "impulses": (plane, SCENES, 55),
    "missing": (plane, SCENES, 22),
    "processed": (plane, SCENES, 33),
    "clipped": (plane, COLOURED + GREY[:2], 14),
    "inexact": (inexact, SCENES, 55),
    "estimated": (estimated, ("astronaut", "camera", "coffee", "coins", "chelsea", "leaves"), 24),
    "colour": (colour, COLOURED, 30),
    "volume": (volume, SOLIDS, 20),
    "shot-volume": (volume, SOLIDS, 36),
}


def case(kind: str, seed: int) -> tuple[str, Case]:
    """The name of a case's scene, and the case."""
    make, scenes, _ = KINDS[kind]
    name = scenes[seed % len(scenes)]
    return name, make(kind, np.random.default_rng([seed, *kind.encode()]), name)
