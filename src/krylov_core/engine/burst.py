"""Register, weigh and clean several frames, and reduce them to one image under one PSF.

Under Gaussian noise that image holds all that the frames tell of the scene, and its own noise is white
(the proper coaddition of Zackay and Ofek, 2017). It is made from the residuals of a pilot, a linear estimate
of the scene, so that edges, gaps and undersampling do no harm.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..base.arrays import Array, Mask, Shape
from ..base.checkpoint import checkpoint
from ..kernels.stencils import smooth
from ..measure.registration import frame_shift
from ..model.noise import NoiseModel
from ..noise.estimate import estimate_noise
from ..operators.binning import coarser_psf, repeated
from ..operators.frames import Frames

_ROUNDS, _PILOT_STEPS = 3, 6
# A pixel is dropped if it departs from the other frames by this many sigmas and this share of the local
# contrast, which allows for errors of the PSFs and the shifts.
_SIGMAS, _CONTRAST_SHARE = 4.5, 0.3
# What `smooth` with one gap leaves of white noise's deviation.
_SMOOTHED = 0.375
# In grey levels. No frame is trusted beyond this, and the pilot's penalty is at least the second.
_LEAST_NOISE, _LEAST_PENALTY = 0.02, 1e-4
_SAMPLE = 500_000


class Burst:
    """`data` has the axes (frame, channel, ...), in grey levels, and is finite where it is not `valid` too.

    Each frame is brought, in place, to the first one's brightness and background.
    """

    def __init__(
        self, data: Array, valid: Mask, psfs: Sequence[Array] | None, factors: Shape, align: bool
    ) -> None:
        # With no PSFs, the frames may differ by all of the scene's contrast.
        self._slack = (1.0, 7) if psfs is None else (_CONTRAST_SHARE, 3)
        psfs = psfs or [np.ones((1,) * len(factors))] * len(data)
        self.data, self.valid, self.psfs, self._align = data, valid, psfs, align
        coarse = [coarser_psf(psf, factors) for psf in psfs]
        greys, known = data.mean(1), np.asarray(valid.all(1))
        shifts = np.zeros((len(data), greys.ndim - 1))
        for index in range(1, len(data) * align):
            checkpoint()
            shifts[index] = frame_shift(greys[index], coarse[index], greys[0], coarse[0])
        self.frames = Frames(psfs, shifts, greys.shape[1:], factors, data.dtype)
        noises = [estimate_noise(*each) for each in zip(greys, known, coarse, strict=True)]
        # A mean of channels has less noise than each, where theirs are independent.
        self._variances = np.maximum(
            [
                noise.variance(smooth(grey, (1,))) + 0 * grey
                for noise, grey in zip(noises, greys, strict=True)
            ],
            _LEAST_NOISE**2,
        )
        self._noise = noises[0]
        self.dropped = np.zeros(greys.shape, bool)
        self._roughness = float(np.mean(np.square(np.diff(greys[0])))) * self.frames.density + _LEAST_NOISE**2
        self._pilot = self.frames.continued(repeated(smooth(data[0], (1,)), factors))
        self._centre: Array | float = 0.0
        for turn in range(_ROUNDS):
            self._improve()
            self._match()
            if turn:
                self._drop_outliers()
        self._improve()

    @property
    def weights(self) -> Array:
        """Each frame's share, in inverse proportion to its noise's variance."""
        precisions = 1 / self._variances.reshape(len(self.data), -1).mean(1)
        return precisions / precisions.sum()

    @property
    def noise(self) -> NoiseModel:
        """That of each channel of the `coadded` image, if the frames' pixels lie evenly over its grid."""
        return self._noise.amplified(float(self.weights[0] * self.data.shape[1] / self.frames.density) ** 0.5)

    def fit(self, index: int) -> Array:
        """The pilot as one frame would show it."""
        return self.frames.forward(self._pilot, index)

    def coadded(self, scene: Array | None = None) -> tuple[Array, Array]:
        """The image and its PSF. What no frame samples is taken from `scene`, an earlier restoration."""
        frames = self.frames
        if scene is not None:
            self._centre = self._pilot = frames.continued(scene.astype(frames.dtype))
            self._improve()
        psf, otf = frames.kernels[0], np.sqrt(self._power())
        if not frames.alike:
            reaches = np.minimum(frames.widths * 3 // 4, (np.array(frames.grid) - 1) // 2)
            psf = frames.scene(otf)[np.ix_(*(np.arange(-reach, reach + 1) for reach in reaches))].astype(
                float
            )
            psf /= psf.sum()
        total = frames.otf(psf) * self._pilot
        for index, weight in enumerate(self.weights.tolist()):
            back = frames.moved_back(self.kept(index) * (self.data[index] - self.fit(index)), index)
            matched = 1.0 if frames.alike else frames.otfs[index].conj() / (otf + 1e-6)
            total += back * matched * (weight / frames.density)
        image = frames.scene(total)[:, *frames.frame]
        if self._noise.clipped:
            # Saturated pixels keep one value, by which the restoration knows them.
            top = self._noise.saturation or 0.0
            image = np.where(
                repeated(self._noise.saturated(self.data[0]), frames.factors), top, image.clip(max=top)
            )
        return image, psf

    def kept(self, index: int) -> Mask:
        """The pixels of one frame that count."""
        return self.valid[index] & ~self.dropped[index]

    def _power(self) -> Array:
        pairs = zip(self.weights.tolist(), self.frames.otfs, strict=True)
        return np.asarray(sum(weight * np.abs(otf) ** 2 for weight, otf in pairs))

    def _penalty(self) -> tuple[Array, Array]:
        """The pilot's penalty at each frequency, and the inverse of its whole curvature there."""
        frames, noise = self.frames, float(self.weights[0] * self._variances[0].mean())
        slopes = reduce(np.add.outer, [np.square(2 * np.sin(np.pi * axis)) for axis in frames.frequencies])
        penalty = (max(noise / self._roughness, _LEAST_PENALTY) * slopes).astype(frames.dtype)
        return penalty, 1 / (frames.density * self._power() + penalty)

    def _improve(self) -> None:
        """Preconditioned conjugate gradients, for least squares with a quadratic penalty on slopes."""
        frames, weights, (penalty, inverse) = self.frames, self.weights.tolist(), self._penalty()

        def normal(spectrum: Array, data: Array | None) -> Array:
            total = np.zeros_like(spectrum)
            for index, weight in enumerate(weights):
                checkpoint()
                values = frames.forward(spectrum, index) - (0 if data is None else data[index])
                total += frames.moved_back(self.kept(index) * values, index) * (
                    weight * frames.otfs[index].conj()
                )
            return total

        def inner(a: Array, b: Array) -> float:
            # Half a spectrum stands for the whole, but for its first column.
            return float(2 * np.vdot(a, b).real - np.vdot(a[..., 0], b[..., 0]).real)

        residual = -normal(self._pilot, self.data) - penalty * (self._pilot - self._centre)
        direction, previous = np.zeros_like(residual), np.inf
        for _ in range(_PILOT_STEPS):
            if not (size := inner(residual, inverse * residual)) > 0:
                break
            direction = inverse * residual + (size / previous) * direction
            mapped = normal(direction, None) + penalty * direction
            length, previous = size / inner(direction, mapped), size
            self._pilot = self._pilot + length * direction
            residual -= length * mapped

    def _match(self) -> None:
        """One Gauss–Newton step for each frame's brightness, background and shift, against the pilot."""
        moving = [axis for axis, size in enumerate(self.data.shape[2:]) if self._align and size > 2]
        found, level = np.zeros((len(self.data), 2 + len(moving))), float(self.data[0].mean())
        for index, frame in enumerate(self.data):
            fit = self.fit(index).mean(0)
            # Smoothing leaves out the noise that the pilot has taken from this very frame.
            residual, fit = (
                smooth(each, (1,)) for each in ((frame.mean(0) - fit) * self.kept(index).all(0), fit)
            )
            terms = [np.ones_like(fit), fit - level, *(-np.gradient(fit, axis=axis) for axis in moving)]
            # A wider blur lowers peaks, and would pass for a dimmer frame.
            terms.append(smooth(fit, (1, 2)) - fit)
            found[index] = _robust_fit(terms, residual, np.asarray(self.kept(index).all(0)))[:-1]
        self.frames.shifts[:, moving] += (found[:, 2:] - found[0, 2:]).clip(-1, 1)
        # A scene that hardly stands above the noise cannot tell how bright a frame is.
        telling = fit.var() > 2 * _SMOOTHED**2 * float(self.weights[0] * self._variances[0].mean())
        gains = (1 + found[:, 1] * telling).clip(0.1)
        for index in range(1, len(self.data)):
            factor = float(gains[0] / gains[index])
            self.data[index] = (self.data[index] - (level + found[index, 0])) * factor + (level + found[0, 0])
            self._variances[index] *= factor**2

    def _drop_outliers(self) -> None:
        """Drop what one frame's residual shows and the others' do not. Of two frames, the brighter errs."""
        from scipy import ndimage

        count, whole = len(self.data), np.round(self.frames.shifts).astype(int)
        if count < 2:
            return
        fits = [self.fit(index).mean(0) for index in range(count)]
        residuals = np.where(self.valid.all(1), self.data.mean(1) - fits, np.nan)
        aligned = [ndimage.shift(*pair, order=0, cval=np.nan) for pair in zip(residuals, -whole, strict=True)]
        ranked = np.sort(aligned, 0)
        seen = np.isfinite(ranked).sum(0, keepdims=True)
        usual = np.where(seen > 1, np.take_along_axis(ranked, np.maximum(seen - 1, 0) // 2, 0), np.nan)[0]
        # The pilot falls short of a bright point by about as much as it would fall short of itself.
        shortfall = self._pilot * np.multiply(*self._penalty())
        for index, fit in enumerate(fits):
            excess = np.nan_to_num(
                residuals[index] - ndimage.shift(usual, whole[index], order=0, cval=np.nan)
            )
            sigma = np.sqrt(self._variances[index] + self._variances.mean(0) * (2 / count))
            slack = self._slack[0] * ndimage.morphological_gradient(fit, self._slack[1])
            slack += 2 * ndimage.maximum_filter(np.abs(self.frames.forward(shortfall, index).mean(0)), 3)
            size = (
                np.maximum(np.abs(excess) - slack, (np.abs(smooth(excess, (1,))) - slack) / _SMOOTHED) / sigma
            )
            near = ndimage.maximum_filter(size > _SIGMAS, 3)
            self.dropped[index] = near & (size > _SIGMAS / 2)


def _robust_fit(terms: Sequence[Array], values: Array, where: Mask) -> Array:
    """The coefficients of the `terms` that give `values`, with Cauchy's weights against outliers."""
    sample = np.flatnonzero(where)[:: values.size // _SAMPLE | 1]
    design, target = np.stack([term.flat[sample] for term in terms], 1).astype(float), values.flat[sample]
    found, weights = np.zeros(len(terms)), np.ones(len(sample))
    for _ in range(3 if len(sample) else 0):
        weighted = design.T * weights
        found = np.linalg.lstsq(weighted @ design, weighted @ target)[0]
        errors = np.abs(target - design @ found)
        weights = 1 / (1 + np.square(errors / (10 * np.median(errors) + 1e-9)))
    return found
