"""One plane of a finished restoration, from which other exposures can be simulated and restored alike."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
from scipy import fft

from ..auto.options import AutoOptions
from ..base.arrays import Array, Shape, dot
from ..base.checkpoint import watched
from ..base.options import Options
from ..iteration.driver import Monitor
from ..iteration.problem import Problem
from ..measure.regions import Window
from ..methods.method import Method
from ..model.noise import NoiseModel
from ..noise.outliers import SPARSE, detect_outliers
from ..operators.binning import repeated
from ..operators.blur import Blur
from .job import Channel, Job
from .pipeline import run
from .residuals import (
    Comparison,
    binned,
    blur_and_factors,
    blurred,
    far_from_fit,
    finer_window,
    measured_noise,
    part,
    stated_noise,
)

_MARGIN_STEPS = 12


@dataclass(frozen=True)
class Exposure:
    """`problem` lacks the pixels that were not measured. A channel that was left alone is not `restored`."""

    method: Method
    options: Options
    problem: Problem
    sample: Comparison
    restored: bool = True

    @classmethod
    def of(cls, job: Job, channel: Channel, plane: Shape, image: Array, noise: NoiseModel | None) -> Self:
        """`image` is the plane's result. `noise` is that of the channel's other planes, if it is known."""
        raw, options = job.problem(channel, plane), channel.options
        # Of the filters, only that of `auto` drops pixels that are no impulses: blank margins.
        problem = job.method.filter(raw, options)[0] if isinstance(options, AutoOptions) else raw
        restored = not channel.model.untouched
        whole = tuple(slice(0, size) for size in problem.operator.range_shape)
        stated = stated_noise(problem, options) if restored else None
        if noise is None:
            noise = stated if stated and not stated.has_impulses else measured_noise(problem, whole)
            noise = stated if stated and noise.has_impulses else noise
        blur, factors = blur_and_factors(problem)
        data, x = problem.data, channel.levels.to_grey(image, job.dtype)
        valid = np.isfinite(binned(x, factors)) & (True if problem.valid is None else problem.valid)
        x = np.where(np.isfinite(x), x, np.median(data))
        each = data.reshape(-1, *data.shape[-len(factors) :])
        outliers = np.reshape(
            [detect_outliers(at, None, blur.sharpest, noise, 1.0)[0] for at in each], data.shape
        )
        sound = valid & ~noise.saturated(data) & ~outliers
        fit = _fit(blur, factors, x, data, sound) if restored else data
        sample = Comparison(data, binned(x, factors), fit, sound, noise)
        if noise.random_rate >= SPARSE:
            # The fit tells them better than a filter does.
            sound = valid & ~noise.saturated(data) & ~far_from_fit(replace(sample, sound=valid))
            sample = replace(sample, sound=sound)
        kept = sound | (valid & noise.saturated(data))
        return cls(job.method, options, replace(raw, valid=None if kept.all() else kept), sample, restored)

    @property
    def psf(self) -> Array:
        """On the data's grid."""
        return cast(Blur, self.problem.operator).psf

    def light(self) -> tuple[float, float]:
        """The result's and the data's, above the offset. The fit stands in for what was not measured."""
        sample = self.sample
        data = np.where(sample.sound, sample.data, sample.fit)
        restored, recorded = (
            float(np.sum(at - sample.noise.offset, dtype=float)) for at in (sample.image, data)
        )
        return (restored, recorded) if recorded**2 > 25 * sample.variance.sum() else (0.0, 0.0)

    def residual(self) -> Array:
        sample, radius = self.sample, np.hypot(*np.meshgrid(*[fft.fftfreq(64)] * 2))
        # Correlated noise has less variance in a pixel than its level says. Two thirds of it is colour's.
        kinds = (False, True, True) if self.problem.colours else (False,)
        share = np.mean([sample.noise.spectrum(radius, colour) for colour in kinds])
        return np.where(sample.sound, (sample.data - sample.fit) / np.sqrt(share * sample.variance), 0)

    def within(self, window: Window) -> Self:
        problem, sample = self.problem, self.sample
        cut: dict[str, Any] = {
            name: part(getattr(sample, name), window).copy() for name in ("data", "image", "fit", "sound")
        }
        if cut["data"].shape == sample.data.shape:
            return self
        problem = replace(
            problem,
            operator=cast(Blur, problem.operator).within(window),
            finer=problem.finer and problem.finer.within(finer_window(window, problem.upsample)),
            data=cut["data"],
            valid=None if problem.valid is None else part(problem.valid, window).copy(),
            blank=None,
        )
        return replace(self, problem=problem, sample=replace(sample, **cut))

    def recorded(self, scene: Array) -> Array:
        """The noiseless image of a scene that is dark outside the frame."""
        blur, factors = blur_and_factors(self.problem)
        return binned(blur.forward(np.pad(scene, blur.margins if blur.boundary == "unknown" else 0)), factors)

    def simulated(self, seed: int) -> Array:
        """The fit, with fresh noise."""
        sample, rng = self.sample, np.random.default_rng(seed)
        noise, fit = sample.noise, sample.fit
        error = rng.normal(0, noise.noise_level, fit.shape) + self._shot_noise(fit - noise.offset, rng)
        if noise.noise_correlation:
            radius = np.hypot(fft.fftfreq(fit.shape[-2])[:, None], fft.rfftfreq(fit.shape[-1]))
            error = fft.irfft2(fft.rfft2(error) * np.sqrt(noise.spectrum(radius)), fit.shape[-2:])
        return self._clipped(fit + error)

    def with_light(self, light: Array, seed: int) -> Array:
        """The data, with more light and its shot noise."""
        return self._clipped(self.sample.data + light + self._shot_noise(light, np.random.default_rng(seed)))

    def solved(self, data: Array, monitor: Monitor, done: float) -> Array:
        """The result for other `data`, in the user's units. Raises `Cancelled` if the callback cancels."""
        quiet = Monitor(lambda _: monitor.searching(done))
        with watched(lambda: monitor.searching(done)):
            return run(self.method, replace(self.problem, data=data), self.options, quiet, (0, 1)).image

    def _shot_noise(self, light: Array, rng: np.random.Generator) -> Any:
        if not (gain := self.sample.noise.gain):
            return 0.0
        photons = np.clip(light / gain, 0, 1e15, dtype=float)
        return gain * (rng.poisson(photons) - photons)

    def _clipped(self, data: Array) -> Array:
        noise = self.sample.noise
        return data.clip(max=cast(float, noise.saturation) if noise.clipped else np.inf).astype(
            self.sample.data.dtype
        )


def _fit(blur: Blur, factors: Shape, x: Array, data: Array, sound: Array) -> Array:
    """The blurred result. A result does not keep its unknown margin, so CGLS fits that to the data again."""
    if x.ndim > blur.psf.ndim:
        return np.stack([_fit(blur, factors, *each) for each in zip(x, data, sound, strict=True)])
    if blur.boundary != "unknown":
        return binned(blurred(blur, x), factors)
    fit = binned(blur.forward(np.pad(x, blur.margins, "edge")), factors)
    direction, previous = np.zeros(blur.domain_shape, x.dtype), np.inf
    for _ in range(_MARGIN_STEPS):
        gradient = blur.adjoint(repeated((data - fit) * sound, factors)) / math.prod(factors)
        gradient[blur.frame] = 0
        size = dot(gradient, gradient)
        direction, previous = gradient + size / previous * direction, size
        change = binned(blur.forward(direction), factors)
        if not size or not (curvature := dot(change, change * sound)):
            break
        fit += size / curvature * change
    return fit
