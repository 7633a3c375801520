"""Measure the noise of generated images, and compare it with the truth.

Usage: noise_estimate.py [SEED]

The constants of `krylov_core/noise/` were set by hand, on seed 0, on images like those of `mu_cases.py`, and
with some real photographs and micrographs in view that are not in this repository. So those are no held-out
test. Another seed pairs the blurs and the noise anew, but with the same scenes.
"""

import io
import sys
import time
from collections import defaultdict

import numpy as np
from PIL import Image
from scipy import ndimage, signal
from skimage import color, data

import krylov_core as kc
from krylov_core.noise.estimate import estimate_noise

SIDE = 256
PSFS = {
    "none": np.ones((1, 1)),
    "gauss1": kc.psf.gaussian(1.0),
    "gauss2": kc.psf.gaussian(2.0),
    "disk": kc.psf.disk(3),
    "motion": kc.psf.motion(11, 30),
}


def scenes(rng):
    for name in ("camera", "astronaut", "coins", "moon", "brick", "page", "immunohistochemistry", "grass"):
        image = getattr(data, name)()
        image = 255 * color.rgb2gray(image) if image.ndim == 3 else image * 1.0
        yield name, image[:: len(image) // SIDE or 1, :: len(image) // SIDE or 1][:SIDE, :SIDE]
    points = np.zeros((SIDE, SIDE))
    points[tuple(rng.integers(0, SIDE, (2, 150)))] = 200 * (1 + rng.pareto(1.2, 150).clip(0, 30))
    yield "points", 10 + ndimage.gaussian_filter(points, 0.8)


def noises(rng, clean):
    """A name, the noisy image, and its true standard deviation at coarse scales and mean brightness."""
    white, mean = rng.standard_normal(clean.shape), clean.mean()
    for level in (2, 20):
        yield f"white {level}", clean + level * white, level
    for gain in (0.1, 2, 30):
        counts = gain * rng.poisson(clean / gain) + 100 + gain * white
        yield f"shot {gain}", counts, (gain * mean + gain**2) ** 0.5
    pulses = rng.gamma(2 * rng.poisson(clean / 100) + 1e-9, 50)
    yield "pulses", pulses + white, (150 * mean) ** 0.5
    # The spectrum is quoted at 0.12 cycles a pixel.
    yield "smoothed", clean + 8 * ndimage.gaussian_filter(white, 0.7), 8 * 0.87
    yield "resampled", clean + 5 * ndimage.shift(white, 0.5, order=1, mode="reflect"), 5 * 0.93
    yield "scanned", clean + 10 * (0.75 * white + 0.25 * np.roll(white, 1, 1)), 10 * 0.97
    file = io.BytesIO()
    Image.fromarray((clean + 6 * white).clip(0, 255).round().astype(np.uint8)).save(file, "JPEG", quality=85)
    yield "jpeg", np.asarray(Image.open(file), float), 6
    for rate, level in ((0.01, 3), (0.2, 3), (0.5, 1)):
        sound = (clean + level * white).clip(0, 255).round()
        struck = rng.random(clean.shape) < rate
        yield f"random {rate}", np.where(struck, rng.integers(0, 256, clean.shape), sound), level
        struck = rng.random(clean.shape) < 1.8 * rate
        yield f"salt {1.8 * rate:.2g}", np.where(struck, 255 * rng.integers(0, 2, clean.shape), sound), level


def main(seed):
    rng, rows, seconds = np.random.default_rng(seed), defaultdict(list), []
    for _, scene in scenes(rng):
        for name in rng.choice(list(PSFS), 2, replace=False):
            psf = PSFS[name]
            clean = signal.fftconvolve(scene, psf, "valid").clip(0)
            for kind, image, truth in noises(rng, clean):
                start = time.process_time()
                noise = estimate_noise(image.astype(np.float32), None, psf, None)
                seconds.append(time.process_time() - start)
                level = np.sqrt(noise.variance(image.mean())) / truth
                correlated = getattr(noise, "noise_correlation", 0) > 0
                rows[kind].append(
                    (level, noise.gain > 0, correlated, noise.random_rate, noise.salt_pepper_rate)
                )
    print(f"{'':12} level/truth: least, median, most; with a gain, correlated; rates: least, most")
    for kind, values in rows.items():
        level, gain, correlated, random, salt = np.transpose(values)
        print(
            f"{kind:12} {level.min():5.2f} {np.median(level):5.2f} {level.max():5.2f}   {gain.mean():4.0%}"
            f" {correlated.mean():4.0%}   random {random.min():.3f} {random.max():.3f}"
            f"   salt {salt.min():.3f} {salt.max():.3f}"
        )
    print(f"{1000 * np.median(seconds):.0f} ms an image")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 0)
