"""Random cases for the choice among PSFs: a scene, a blur that its instrument might have, and noise."""

from dataclasses import replace

import blind_scenes as scenes
import numpy as np
from blind_cases import Case, observe
from blind_scenes import between
from scipy import fft, ndimage, signal
from skimage import transform

import krylov_core as kc


def _fine(points: np.ndarray, sigma: float) -> np.ndarray:
    """A path's light on the pixels, centred."""
    points = points - points.mean(1, keepdims=True)
    reach = int(np.abs(points).max() + 3 * sigma) + 1
    down, across = np.exp(-0.5 * ((np.arange(-reach, reach + 1) - points[..., np.newaxis]) / sigma) ** 2)
    return down.T @ across


def _streak(rng: np.random.Generator, shortest: float = 4, longest: float = 28) -> np.ndarray:
    angle = rng.uniform(0, np.pi) if rng.random() < 0.85 else rng.choice([0, np.pi / 2])
    along = np.linspace(-0.5, 0.5, 200) * between(rng, shortest, longest)
    return _fine(np.outer([np.sin(angle), np.cos(angle)], along), rng.uniform(0.3, 0.5))


def _shake(rng: np.random.Generator) -> np.ndarray:
    speed = ndimage.gaussian_filter1d(rng.standard_normal((2, 1200)), between(rng, 15, 90))[:, 300:900]
    path = np.cumsum(speed + rng.normal(0, 0.5 * speed.std(), (2, 1)), 1)
    path *= between(rng, 6, 30) / np.ptp(path, axis=1).max()
    rest = int(rng.uniform(100, 500)) * (rng.random() < 0.15)
    return _fine(np.pad(path, [(0, 0), (rest, 0)], "edge"), rng.uniform(0.4, 0.7))


def _oval(rng: np.random.Generator, width: float, share: float) -> tuple[float, float]:
    return width * (rng.uniform(0.5, 0.95) if rng.random() < share else 1), width


def _gaussian(rng: np.random.Generator) -> np.ndarray:
    width = between(rng, 0.9, 3.2) if rng.random() < 0.88 else rng.uniform(3, 5.5)
    return kc.psf.gaussian(_oval(rng, width, 0.3), angle=rng.uniform(0, 180))


def _defocus(rng: np.random.Generator) -> np.ndarray:
    """A round aperture, which may be brighter at its rim or its middle, behind a lens that may be soft."""
    radius = between(rng, 1.7, 10)
    reach = int(radius) + 2
    distance = np.hypot(*(np.indices((4 * (2 * reach + 1),) * 2) / 4 - reach - 0.375)) / radius
    flawed = rng.random() < 0.3
    psf = (distance < 1) * (1 + flawed * rng.uniform(-0.4, 0.6) * distance**2)
    return ndimage.gaussian_filter(transform.downscale_local_mean(psf, 4), flawed * rng.uniform(0, 0.7))


def _pupil(rng: np.random.Generator) -> np.ndarray:
    """Diffraction at a round pupil, with some defocus, and perhaps astigmatism and spherical aberration."""
    cutoff = between(rng, 0.14, 0.5) if rng.random() < 0.9 else rng.uniform(0.08, 0.14)
    y, x = np.meshgrid(*[fft.fftfreq(192) * 2 / cutoff] * 2)
    squares = y**2 + x**2
    flaws = rng.normal(0, 0.06, 3) * (rng.random() < 0.3)
    waves = (
        rng.uniform(0, 0.3) * squares + flaws[0] * (y**2 - x**2) + flaws[1] * x * y + flaws[2] * squares**2
    )
    psf = fft.fftshift(np.abs(fft.ifft2((squares < 1) * np.exp(2j * np.pi * waves))) ** 2)
    reach = min(int(rng.uniform(2.3, 5) / cutoff), 28)
    return psf[96 - reach : 97 + reach, 96 - reach : 97 + reach]


def _seeing(rng: np.random.Generator) -> np.ndarray:
    alpha = between(rng, 1.5, 6)
    size = 2 * int(rng.uniform(3, 5) * alpha) + 1
    return kc.psf.moffat(_oval(rng, alpha, 0.4), between(rng, 2, 5), angle=rng.uniform(0, 180), size=size)


def _drift(rng: np.random.Generator) -> np.ndarray:
    """A lens's blur, drawn out by a mount or a stage that moved."""
    core = kc.psf.moffat(between(rng, 1.3, 3.2), rng.uniform(2.3, 5), size=17)
    return signal.convolve(core, _streak(rng, 3, 12)).clip(0)


BLURS = {
    "none": lambda _: np.ones((1, 1)), "gaussian": _gaussian, "pupil": _pupil, "seeing": _seeing,
    "defocus": _defocus, "box": lambda rng: kc.psf.box(int(rng.choice([3, 5, 7, 9, 11]))),
    "streak": _streak, "drift": _drift, "shake": _shake,
}  # fmt: skip
# How often each of the BLURS is met.
CAMERA = (17, 16, 3, 3, 15, 1, 14, 1, 30)
MICROSCOPE = (20, 26, 38, 6, 3, 0, 1, 3, 3)
TELESCOPE = (8, 10, 8, 42, 4, 0, 3, 21, 4)
# Each kind of scene, with its instrument and its share of the cases.
KINDS = {
    "photo": (CAMERA, 5), "printed": (CAMERA, 3), "texture": (CAMERA, 3), "repeats": (CAMERA, 2),
    "leaves": (CAMERA, 1), "soft": (CAMERA, 1), "night": (CAMERA, 1), "cells": (MICROSCOPE, 3),
    "filaments": (MICROSCOPE, 2), "neurites": (MICROSCOPE, 1), "rods": (MICROSCOPE, 2),
    "blobs": (MICROSCOPE, 2), "puncta": (MICROSCOPE, 2), "stars": (TELESCOPE, 3),
}  # fmt: skip
# Nothing is fitted on these.
HELD_OUT = {
    "drawing": (CAMERA, 1), "grains": (CAMERA, 1), "membranes": (MICROSCOPE, 1), "deep_field": (TELESCOPE, 1),
}  # fmt: skip


# Cases from this number on are `finely_sampled`.
FINE = 10_000


def finely_sampled(number: int) -> Case:
    """A scanning microscope's frame: few photons, on pixels far smaller than the blur and the specimen."""
    rng, kind = (
        np.random.default_rng(number),
        ("neurites", "cells", "filaments", "neurites", "rods")[number % 5],
    )
    zoom = rng.uniform(1.5, 3.5)
    psf = kc.psf.gaussian(between(rng, 3, 6.5))
    side = int((rng.uniform(200, 300) + len(psf)) / zoom)
    sharp = ndimage.zoom(getattr(scenes, kind)(rng, side), zoom).clip(0)
    return observe("gaussian", f"{kind} {number} gaussian", sharp, psf, photons=round(between(rng, 10, 1000)))


def drawn(number: int, kinds: dict = KINDS) -> Case:
    """The random case of that number. Its group is its blur, and its name starts with its kind of scene."""
    if number >= FINE:
        return finely_sampled(number)
    rng, turns = np.random.default_rng(number), [kind for kind in kinds for _ in range(kinds[kind][1])]
    kind = turns[number % len(turns)]
    instrument = kinds[kind][0]
    odds = np.array(instrument)
    blur = str(rng.choice(list(BLURS), p=odds / odds.sum()))
    psf = BLURS[blur](rng)
    psf = psf / psf.sum()
    side = int(between(rng, 144, 256) if rng.random() < 0.9 else between(rng, 90, 480))
    sharp = getattr(scenes, kind)(rng, max(side, 5 * len(psf) * (blur == "shake")) + max(psf.shape))
    name, chance = f"{kind} {number} {blur}", rng.random()
    if instrument is not CAMERA:
        case = observe(blur, name, sharp, psf, photons=round(between(rng, 25, 25_000)))
        read = rng.normal(0, between(rng, 0.02, 1.5), case.truth.shape) * (chance < 0.3)
        return replace(case, observed=case.observed + read.astype(np.float32))
    noise = {"sigma": round(between(rng, 0.4, 8), 2)}
    if chance < 0.08:
        noise["impulses"] = round(between(rng, 0.01, 0.25), 2)
    elif chance < 0.2:
        noise = {"sigma": round(between(rng, 0.5, 3), 2), "quality": int(rng.integers(70, 97))}
    elif chance < 0.3:
        noise = {"sigma": 0.3, "photons": round(between(rng, 200, 20_000))}
    case = observe(blur, name, sharp, psf, **noise)
    observed = case.observed
    if chance > 0.88:
        # A real camera's noise is smoothed, and its shake turns a little across the frame.
        turned = ndimage.rotate(psf, rng.normal(0, 4), reshape=False, order=1) if blur == "shake" else psf
        first, second = (signal.fftconvolve(sharp, each / each.sum(), "valid") for each in (psf, turned))
        observed = first + np.linspace(-0.5, 0.5, first.shape[1]) * (second - first)
        observed += ndimage.gaussian_filter(rng.normal(0, noise["sigma"], first.shape), rng.uniform(0.4, 0.7))
    if kind == "night" or chance > 0.75:
        observed = observed.clip(0, 255).round()
    return replace(case, observed=observed.astype(np.float32))
