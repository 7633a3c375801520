"""Simulated fluorescence stacks, blurred by a PSF that is computed without the package's optics."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal


@dataclass(frozen=True)
class Objective:
    na: float
    immersion: float
    spacing: tuple[float, float, float]
    wavelength: float = 0.52

    def psf(self, depth, sample, shape, confocal=False):
        """By a Fourier transform of the pupil, on a grid twice as fine as the pixels."""
        sines = self.wavelength * np.hypot(*np.meshgrid(*[fft.fftfreq(384, self.spacing[-1] / 2)] * 2))
        inside = sines <= self.na
        outer, inner = (np.sqrt(index**2 - sines[inside] ** 2 + 0j) for index in (self.immersion, sample))

        def wave(z):
            return np.exp(2j * np.pi * (abs(depth) * inner - z * outer) / self.wavelength)

        focus = max(np.arange(-1, 1.4 * abs(depth) + 1, 0.03), key=lambda z: abs(wave(z).sum()))
        pinhole = fft.fft2(sines * 384 * (self.spacing[-1] / 2) ** 2 <= 0.61 * self.wavelength**2 / self.na)
        planes, pupil = [], np.zeros(sines.shape, np.complex64)
        for z in (np.arange(shape[0]) - shape[0] // 2) * self.spacing[0]:
            pupil[inside] = wave(focus + z)
            light = abs(fft.ifft2(pupil)) ** 2
            if confocal:
                light *= np.maximum(fft.ifft2(fft.fft2(light) * pinhole).real, 0)
            light = ndimage.convolve(fft.fftshift(light), np.outer([1, 2, 1], [1, 2, 1]))[::2, ::2]
            planes.append(light[tuple(slice(96 - n // 2, 97 + n // 2) for n in shape[1:])])
        psf = np.array(planes[:: -1 if depth < 0 else 1], float)
        if shape[0] > 40:
            psf *= signal.windows.tukey(shape[0] + 2, 0.5)[1:-1, None, None]
        return psf / psf.sum()


OIL = Objective(1.4, 1.515, (0.2, 0.08, 0.08))
COARSE_OIL = Objective(1.25, 1.515, (0.3, 0.13, 0.13), 0.6)
WATER = Objective(1.15, 1.333, (0.3, 0.11, 0.11))
AIR = Objective(0.75, 1.0, (0.7, 0.25, 0.25), 0.46)


def specimen(kind, shape, spacing, seed=0):
    """`fibres`, `beads`, `nuclei` with grainy insides, `membranes`, or a `flat` cell; the brightest is 1."""
    rng = np.random.default_rng(seed)
    aspect = np.array(spacing) / spacing[-1]
    size = np.array(shape) * aspect

    def clouds(width):
        field = ndimage.gaussian_filter(rng.standard_normal(shape), width / aspect, mode="wrap")
        return field / field.std()

    scene = np.zeros(shape)
    if kind in ("fibres", "flat"):
        for _ in range(int(size.prod() / 6e4)):
            turns = np.cumsum(rng.normal(0, 0.03, (400, 3)), axis=0) + rng.standard_normal(3)
            turns[:, 0] *= 0.2 if kind == "flat" else 1
            path = rng.random(3) * size + np.cumsum(turns / np.linalg.norm(turns, axis=1)[:, None], 0) / 2
            np.add.at(scene, tuple(((path / aspect).astype(int) % shape).T), rng.uniform(0.2, 1))
    if kind in ("fibres", "flat", "beads"):
        count = int(size.prod() / (1e5 if kind == "beads" else 3e4))
        scene[tuple(rng.integers(0, shape, (count, 3)).T)] += rng.uniform(4, 8, count)
    if kind == "flat":
        height = np.abs(np.arange(shape[0]) - shape[0] / 2)[:, None, None] * aspect[0]
        scene = (scene + 0.02 * np.exp(clouds(6) / 2)) * (height < 14 + 5 * clouds(25)[0])
    if kind == "nuclei":
        scene = (clouds(12) > 0.7) * np.exp(0.4 * clouds(1.5) + 0.3 * clouds(4))
    if kind == "membranes":
        scene = np.exp(-((clouds(11) / 0.06) ** 2) + 0.4 * clouds(5))
    scene = ndimage.gaussian_filter(scene, 0.7 / np.sqrt(aspect))
    return scene / scene.max()


def recorded(kind, objective, psf, shape, photons, seed=0, offset=100.0):
    """A stack whose brightest voxel holds `photons`, with read noise on an offset, and the truth."""
    scene = specimen(kind, tuple(np.add(shape, psf.shape) - 1), objective.spacing, seed) + 0.003
    light = signal.fftconvolve(scene, psf, "valid")
    gain, rng = photons / light.max(), np.random.default_rng(seed)
    truth = scene[tuple(slice(k // 2, k // 2 + n) for k, n in zip(psf.shape, shape, strict=True))]
    stack = rng.poisson(gain * light) + rng.normal(offset, 1.5, shape)
    return stack.astype(np.float32), gain * truth + offset
