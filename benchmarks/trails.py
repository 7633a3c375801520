"""Check blind/trails.py on generated night scenes, and on unshaken scenes in which it must find nothing.

Prints how often trails are found, and how well the kernel then correlates with the true one.

Usage: trails.py [FIRST_SEED [COUNT]]
"""

import io
import sys
import time

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal
from skimage import data

from krylov_core.blind.trails import find_trails
from krylov_core.pixels.levels import Levels

SIDE = 320


def shake(rng, length):
    """A hand's path, whose velocity wanders, through a lens."""
    velocity = rng.normal(0, 1, 2) + np.cumsum(rng.normal(0, 0.1, (400, 2)), axis=0)
    path = np.cumsum(velocity, axis=0)
    path = (path - path.mean(axis=0)) * length / np.ptp(path, axis=0).max()
    edges = np.arange(-length - 3.5, length + 4)
    psf = ndimage.gaussian_filter(np.histogram2d(*path.T, (edges, edges))[0], rng.uniform(0.5, 1.1))
    return psf / psf.sum()


def backdrop(rng):
    picture = getattr(data, rng.choice(["camera", "brick", "moon", "gravel"]))()
    row, column = rng.integers(0, 512 - SIDE, 2)
    return (picture[row : row + SIDE, column : column + SIDE] / 255) ** 2.2 * rng.uniform(0.01, 0.12)


def points(rng, count, faintest, brightest):
    """Lights of several sizes."""
    scene = np.zeros((3, SIDE, SIDE))
    places = (rng.choice(3, count, p=(0.6, 0.25, 0.15)), *rng.integers(0, SIDE, (2, count)))
    scene[places] = np.exp(rng.uniform(np.log(faintest), np.log(brightest), count))
    return sum(map(ndimage.gaussian_filter, scene, (0, 0.7, 1.5)))


def drawn(rng, kind):
    canvas = Image.new("L", (SIDE, SIDE))
    pen, size, angle = ImageDraw.Draw(canvas), int(rng.integers(14, 30)), rng.uniform(0, np.pi)
    for index in range(40):
        place, grey = rng.uniform(0, SIDE, 2), int(rng.integers(60, 256))
        if kind in ("print", "letters"):
            letters = rng.choice(list("etaoinsrhl  L17" if kind == "print" else "LJ7rS"), 30)
            font = ImageFont.load_default(size)
            if kind == "print":
                pen.text((5, 1.6 * size * index), " ".join(letters), 230, font)
            else:
                pen.text(tuple(place), letters[0], grey, font)
        elif kind == "rings":
            pen.ellipse((*place, *(place + size)), outline=grey, width=2)
        elif kind == "cells":
            pen.ellipse((*place, *(place + size * rng.uniform(0.8, 1.3, 2))), fill=grey)
        elif kind == "windows":
            corner = np.array([index % 7, index // 7]) * 44 + 12
            pen.rectangle((*corner, *np.add(corner, (size, 2))), grey)
        else:
            steps, bend = (size, 0) if kind == "rods" else (rng.integers(10, 90), 0.12)
            turns = angle + rng.normal(0, 0.5) + np.cumsum(rng.normal(0, bend, steps))
            path = place + np.cumsum([np.cos(turns), np.sin(turns)], axis=1).T
            pen.line([tuple(each) for each in path], grey, 2)
    return (np.asarray(canvas) / 255) ** 2.2


def scene(rng, kind):
    if kind == "lamps":
        return backdrop(rng) + points(rng, rng.integers(8, 40), 3, 300)
    if kind == "stars":
        return 0.01 + points(rng, rng.integers(20, 120), 0.5, 100)
    if kind == "daylight":
        picture = getattr(data, rng.choice(["camera", "brick", "grass", "gravel", "astronaut", "coffee"]))()
        row, column = rng.integers(0, 80, 2)
        return (np.atleast_3d(picture)[row : row + SIDE, column : column + SIDE].mean(axis=2) / 255) ** 2.2
    return backdrop(rng) * rng.integers(2) + drawn(rng, kind) * rng.choice([1, 3])


def photographed(rng, light, psf):
    """An 8-bit picture with shot noise and clipping, half the time as a JPEG."""
    light = signal.fftconvolve(np.pad(light, len(psf) // 2, "reflect"), psf, "valid").clip(0)
    photons = rng.uniform(500, 5000)
    light = (rng.poisson(photons * light) + rng.normal(0, 1, light.shape)) / photons
    picture = np.rint(255 * light.clip(0, 1) ** (1 / 2.2)).astype(np.uint8)
    if rng.integers(2):
        Image.fromarray(picture).save(file := io.BytesIO(), "JPEG", quality=88)
        picture = np.asarray(Image.open(file))
    return picture


def case(kind, shaken, seed):
    rng = np.random.default_rng(seed)
    lens = ndimage.gaussian_filter(np.pad([[1.0]], 10), rng.uniform(0.4, 1.6) * rng.uniform(1, 1.6, 2))
    psf = shake(rng, int(rng.integers(11, 40))) if shaken else lens
    return photographed(rng, scene(rng, kind), psf), psf


def main(first=0, count=20):
    still = (
        "lamps",
        "stars",
        "print",
        "letters",
        "rings",
        "cells",
        "windows",
        "rods",
        "filaments",
        "daylight",
    )
    for kind, shaken in [(kind, True) for kind in ("lamps", "stars", "daylight")] + [
        (k, False) for k in still
    ]:
        matches, start = [], time.process_time()
        for seed in range(first, first + count):
            picture, psf = case(kind, shaken, seed)
            if trails := find_trails(picture, None, Levels(encoding=2.2)):
                match = signal.correlate(psf, trails.psf, method="fft").max()
                matches.append(match / np.linalg.norm(psf) / np.linalg.norm(trails.psf))
        line = f"{kind:10}{'shaken' if shaken else 'still':7} found in {len(matches):2} of {count}"
        if matches:
            line += f", correlation {np.median(matches):.2f} (least {min(matches):.2f})"
        print(f"{line}, {(time.process_time() - start) / count:.2f} s each", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
