"""The PSFs of frames that are blurred differently: each is fitted against a restoration of the scene."""

import itertools
from functools import reduce

import numpy as np
from scipy import fft

from ..base.arrays import Array, Mask
from ..engine.burst import Burst
from ..kernels.stencils import smooth
from ..measure.spectra import taper

# Frames differ if their PSFs' second moments do by so many square pixels, and so many standard errors.
_LEAST_DIFFERENCE, _ERRORS = 0.3, 8.0
# The power of a frequency's strength that weighs it, as in that paper.
_PREFERENCE = 11
_STEPS = 150
# A PSF is what exceeds the first share of its peak, and is joined to what exceeds the second.
_FAINT, _STRONG = 0.01, 0.3


def blur_differences(burst: Burst) -> Array | None:
    """How much wider each frame's PSF is than the mean, as a variance. None if the frames are alike.

    A slightly wider blur adds the second derivatives of the image, times half of its extra covariance.
    """
    wider = []
    for index, frame in enumerate(burst.data):
        fit = burst.fit(index).mean(0)
        residual, fit = smooth(frame.mean(0) - fit, (1, 1, 2)), smooth(fit, (1, 1, 2))
        pairs = list(itertools.combinations_with_replacement((-2, -1), 2))
        terms = [np.gradient(np.gradient(fit, axis=a), axis=b) / (1 + (a == b)) for a, b in pairs]
        design, known = np.stack(terms, -1)[burst.kept(index).all(0)], residual[burst.kept(index).all(0)]
        moments = np.linalg.lstsq(design, known)[0]
        # After that smoothing, about one pixel in forty is independent.
        errors = (known - design @ moments).std() / (np.linalg.norm(terms[0]) / 40**0.5 + 1e-9)
        wider.append((moments, errors))
    moments, errors = map(np.array, zip(*wider, strict=True))
    departures = np.abs(moments - burst.weights @ moments).max(1)
    differ = bool(np.any(departures > np.maximum(_LEAST_DIFFERENCE, _ERRORS * errors)))
    return (moments[:, 0] + moments[:, -1]) / 2 if differ else None


def sharpest_of(burst: Burst) -> Array:
    """Each frequency from the frames that hold it most strongly (Delbracio and Sapiro, 2015)."""
    from scipy import ndimage

    frames, total, weights = burst.frames, 0.0, 1e-300
    mean = frames.continued(burst.coadded()[0].mean(0))
    usual = ndimage.gaussian_filter(np.abs(mean), 2) + 1e-9
    for index, frame in enumerate(burst.data):
        own = np.where(burst.kept(index).all(0), frame.mean(0) - frames.forward(mean, index), 0)
        spectrum = mean + frames.moved_back(own, index)
        weight = (ndimage.gaussian_filter(np.abs(spectrum), 2) / usual).astype(float) ** _PREFERENCE
        total, weights = total + weight * spectrum, weights + weight
    return frames.scene(np.asarray(total / weights))[frames.frame]


def fitted_psf(frame: Array, valid: Mask, scene: Array, shift: Array, reaches: Array) -> Array:
    """The frame's PSF, centred on its centroid. `shift` is about how far the frame lies from `scene`."""
    first = _fitted(frame, valid, scene, shift, reaches)
    centroid = np.tensordot(np.indices(first.shape), first, first.ndim) - reaches
    return _fitted(frame, valid, scene, shift + centroid, reaches)


def _fitted(frame: Array, valid: Mask, scene: Array, shift: Array, reaches: Array) -> Array:
    """The nonnegative PSF that best turns the slopes of `scene` into those of `frame`, less the `shift`."""
    from scipy import ndimage

    shape, sides = frame.shape, tuple(4 * reaches + 1)
    window = reduce(np.multiply.outer, [taper(size, 0.25) for size in shape])
    axes = [*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])]
    back = reduce(
        np.multiply.outer, [np.exp(2j * np.pi * f * move) for f, move in zip(axes, shift, strict=True)]
    )
    # A slope counts if both of its pixels do.
    window = window * ndimage.minimum_filter(valid, 3)
    auto = cross = np.zeros(())
    for axis in (-2, -1):
        ours, theirs = (fft.rfftn((np.roll(each, 1, axis) - each) * window) for each in (scene, frame))
        auto, cross = auto + np.abs(ours) ** 2, cross + ours.conj() * theirs * back

    def lags(spectrum: Array, reach: Array) -> Array:
        return fft.irfftn(spectrum, shape)[np.ix_(*(np.arange(-r, r + 1) for r in reach))]

    gram, target = fft.rfftn(fft.ifftshift(lags(auto, 2 * reaches))).real, lags(cross, reaches)
    support, length = tuple(map(slice, target.shape)), 1 / (gram.max() or 1.0)
    # Projected gradients with Nesterov's momentum.
    psf = ahead = np.zeros(target.shape)
    for step in range(_STEPS):
        slope = fft.irfftn(gram * fft.rfftn(ahead, sides), sides)[support] - target
        psf, before = np.maximum(ahead - length * slope, 0), psf
        ahead = psf + step / (step + 3) * (psf - before)
    peak = psf.max()
    psf *= ndimage.binary_propagation(psf > _STRONG * peak, np.ones((3,) * psf.ndim), psf > _FAINT * peak)
    psf[tuple(reaches)] += 1e-9
    return psf / psf.sum()
