"""Check the search for a PSF that varies, and fit the gain that it must show.

For each image this prints the gain for each region, which `LEAST_GAIN` must exceed wherever the blur is
even (but for the cat, whose own focus varies), and with --restore
the PSNR under one estimated PSF, the estimated field and the true one.

Usage: fields.py [--restore] [BLUR ...]
"""

import sys
import time
import warnings

import numpy as np
from auto_cases import picture
from scipy import ndimage

import krylov_core as kc
from krylov_core import host
from krylov_core.blind.field import regions

SCENES = ("camera", "astronaut", "coffee", "chelsea", "rocket", "coins", "moon", "stars", "nuclei")


def shaken(turn):
    path = np.cumsum(
        ndimage.gaussian_filter1d(np.random.default_rng(3).normal(0, 1, (200, 2)), 25, axis=0), 0
    )
    path = 9 * (path - path.mean(0)) / np.ptp(path, axis=0).max() + np.outer(np.linspace(-1, 1, 200), turn)
    counts = np.histogram2d(*path.T, 84, [(-10.5, 10.5)] * 2)[0]
    return ndimage.gaussian_filter(counts, 1.5).reshape(21, 4, 21, 4).sum((1, 3))


def outward(y, x):
    return float(np.degrees(np.arctan2(-y, x)))


BLURS = {
    "even-sharp": lambda y, x: kc.psf.delta(),
    "even-gaussian": lambda y, x: kc.psf.gaussian(1.5),
    "even-disk": lambda y, x: kc.psf.disk(3.2, soft=1),
    "even-shake": lambda y, x: shaken((0, 0)),
    "corners": lambda y, x: kc.psf.gaussian((0.9, 0.9 + y * y + x * x), angle=outward(y, x)),
    "tilt": lambda y, x: kc.psf.disk(3 + 1.5 * x + 0.7 * y, soft=1),
    "zoom": lambda y, x: kc.psf.motion(1 + 7 * np.hypot(y, x), outward(y, x)),
    "rolled-shake": lambda y, x: shaken((2.5 * x, -2.5 * y)),
}


def scene(name):
    rng = np.random.default_rng(0)
    if name not in ("stars", "nuclei"):
        return picture(name)
    points = np.zeros((256, 256))
    if name == "stars":
        points[*rng.integers(0, 256, (2, 150))] = np.minimum(300 * rng.pareto(1.5, 150) + 200, 900)
        return ndimage.gaussian_filter(points, 0.6).clip(0, 245) + 10
    for y, x, radius in rng.uniform((0, 0, 4), (256, 256, 7), (50, 3)):
        points[np.hypot(*np.ix_(np.arange(256) - y, np.arange(256) - x)) < radius] = rng.uniform(100, 220)
    return ndimage.gaussian_filter(points * rng.uniform(0.6, 1.4, points.shape), 0.6) + 10


def true_field(blur, shape):
    psfs = [blur(y, x) for y in np.linspace(-1, 1, 7) for x in np.linspace(-1, 1, 7)]
    psfs = [np.pad(psf, [((27 - size) // 2,) * 2 for size in psf.shape]) for psf in psfs]
    return kc.psf.varying(np.reshape(psfs, (7, 7, 27, 27)), [np.linspace(0, size - 1, 7) for size in shape])


def main():
    warnings.simplefilter("ignore")
    search, gains = regions.field_of_regions, []

    def watched(*arguments):
        found = search(*arguments)
        gains.append(found[0] if found else np.nan)
        return found

    regions.field_of_regions = watched
    for blur in [name for name in sys.argv[1:] if name in BLURS] or BLURS:
        for name in [name for name in sys.argv[1:] if name in SCENES] or SCENES:
            truth = scene(name)
            field = true_field(BLURS[blur], truth.shape)
            image = kc.operators.VaryingBlur(field, truth.shape, "reflexive").forward(truth)
            image = image + np.random.default_rng(1).normal(0, 1.5, image.shape)
            gains[:], start = [np.nan], time.process_time()
            (found,) = host.find_psfs(image, vary=True, threads=1)
            line = f"{blur:14}{name:10} gain {gains[-1]:6.1f} {time.process_time() - start:5.1f} s"
            if "--restore" in sys.argv:
                results = [kc.restore(image, psf, threads=1).image for psf in (None, found.psf, field)]
                line += "".join(f" {kc.metrics.psnr(truth, each, 255):6.2f}" for each in (image, *results))
            print(line, found.words, flush=True)


if __name__ == "__main__":
    main()
