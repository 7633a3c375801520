"""The checks that follow every solve: of the light, of the residual, and for rings. They work on samples."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from ..auto.options import AutoOptions
from ..base.arrays import Array, Shape
from ..base.options import Options
from ..iteration.problem import Problem, Step
from ..measure.regions import Window
from ..measure.widths import marginals
from ..model.flags import Flag
from ..model.noise import NoiseModel
from ..noise.level import noise_level
from ..noise.outliers import SPARSE
from ..operators.blur import Blur
from .pipeline import Solved
from .residuals import (
    Comparison,
    Figures,
    are_impulses,
    binned,
    blur_and_factors,
    blurred,
    far_from_fit,
    finer_window,
    measured_noise,
    part,
    stated_noise,
)

# These lie between good results and spoilt ones in `benchmarks/checks.py 0`. Other seeds are held out.
LIMITS = Figures(light=0.1, dim_light=0.25, size=2.0, coarse=2.5, worst=5.0, rings=0.25)
_STACK_LIGHT = 0.15
# A solve of so many iterations can afford to have all its pixels checked.
_ITERATIONS = 30
# The sides of a sample, and the places of five of them in a larger plane.
_SIDES = {2: (112, 112), 3: (24, 48, 48)}
_PLACES = ((0.5, 0.5), (0.15, 0.15), (0.15, 0.85), (0.85, 0.15), (0.85, 0.85))


def check(problem: Problem, solved: Solved) -> list[Flag]:
    """The warnings about a finished solve. `problem` holds the data as they were before any filter."""
    if (step := solved.outcome.step) is None or solved.outcome.stop_reason in ("cancelled", "diverged"):
        return []
    with np.errstate(all="ignore"):
        found = figures(problem, solved, step)
    return [*_flags(found, solved), *_thin_stack(problem, solved.options, step.x)]


def figures(problem: Problem, solved: Solved, step: Step) -> Figures:
    """A method with no noise model gets white noise at first. The costly estimate only confirms a failure."""
    windows, options = _windows(problem.operator.range_shape, len(solved.outcome.history)), solved.options
    raw = _sampled(problem, options, step, windows)
    raw = raw if solved.blank is None else raw.without(_gathered(solved.blank, windows))
    stated = stated_noise(problem, options)
    dropped = np.zeros_like(raw.sound) if solved.impulses is None else _gathered(solved.impulses, windows)
    if stated is None and are_impulses(raw, far := far_from_fit(raw)):
        dropped |= far
    sample = raw.without(dropped)
    if stated is None:
        level = noise_level(sample.data, None if sample.sound.all() else sample.sound)
        sample = replace(sample, noise=replace(sample.noise, noise_level=level))
    found = Figures.of(sample, problem.psf_error)
    if stated is None and any(_flags(found, solved)):
        noise = measured_noise(problem, windows[0])
        found = Figures.of(replace(sample, noise=noise).without(noise.saturated(raw.data)), problem.psf_error)
    if dropped.mean() > SPARSE and not are_impulses(raw, dropped):
        found = replace(found, light=Figures.of(replace(sample, sound=raw.sound), problem.psf_error).light)
    return found


def _flags(found: Figures, solved: Solved) -> Iterator[Flag]:
    less, more = _remedies(solved)
    rings = found.rings > LIMITS.rings
    # Fitting harder under a PSF that is too wide only deepens the rings.
    remedy = "try a narrower PSF" if rings else f"check the PSF's size and direction, or {less}"
    if abs(found.light) > LIMITS.light:
        yield Flag("light-not-kept", _light_text(found.light, "", solved))
    elif abs(found.dim_light) > LIMITS.dim_light:
        yield Flag("dim-light-not-kept", _light_text(found.dim_light, " in the dim parts", solved))
    if found.size > LIMITS.size:
        text = f"the residual is {found.size:.1f} times the noise, so the result does not explain the image"
        yield Flag("residual-too-large", f"{text}; {remedy}")
    elif found.coarse > LIMITS.coarse:
        yield Flag("residual-not-white", f"the residual holds structure that the result lacks; {remedy}")
    elif found.worst > LIMITS.worst:
        text = f"in one region the residual is {found.worst:.0f} times the noise"
        yield Flag("residual-uneven", f"{text}; mask any defect there, or let the blur vary with place")
    if rings:
        text = "the result falls well below the background, in rings or as amplified noise"
        yield Flag("rings-below-background", f"{text}; try a narrower PSF, or {more}")


def _light_text(gain: float, where: str, solved: Solved) -> str:
    text = f"the result has {abs(gain):.0%} {'less' if gain < 0 else 'more'} light than the data{where}"
    if gain < 0 and solved.impulses is not None and solved.impulses.mean() > SPARSE:
        return f"{text}; photons may have been dropped as impulses, so use 'auto' and leave the noise open"
    floor = "check that the offset is not too high, or " * (gain > 0 and hasattr(solved.options, "offset"))
    return f"{text}; {floor}{_remedies(solved)[0]}"


def _remedies(solved: Solved) -> tuple[str, str]:
    """How this method fits the data more closely, and how less."""
    if isinstance(solved.options, AutoOptions):
        return "lower smoothness", "raise smoothness"
    closer = "raise max_iterations" if solved.outcome.stop_reason == "max_iterations" else "regularize less"
    return f"{closer}, or use method 'auto'", "regularize more, or use method 'auto'"


def _thin_stack(problem: Problem, options: Options, x: Array) -> Iterator[Flag]:
    """A stack much thinner than its PSF does not show which of its light came from outside."""
    blur, data = blur_and_factors(problem)[0], problem.data
    if blur.psf.ndim == 2 or 2 * blur.range_shape[0] > len(blur.psf):
        return
    noise = stated_noise(problem, options)
    dark = min(noise.offset if noise else problem.levels.level(0.0), float(data.min()))
    restored, recorded = (float(image.mean(dtype=float)) - dark for image in (blur.visible(x), data))
    if abs(restored - recorded) > _STACK_LIGHT * recorded:
        yield Flag(
            "too-few-planes",
            "the stack has too few planes to tell its own light from that above and below it, so brightness "
            "is not kept; record more planes, or restore each with a 2-D PSF",
        )


def _windows(shape: Shape, iterations: int) -> list[Window]:
    """A short solve of a small image gets fewer samples, so that they stay cheap beside it."""
    sides = [min(pair) for pair in zip(shape, _SIDES[len(shape)], strict=True)]
    area = np.prod(shape) / np.prod(sides)
    places = _PLACES[: max(round(area * iterations / _ITERATIONS), 1)]
    if area <= len(places) + 0.5:
        return [tuple(slice(0, size) for size in shape)]
    starts = ((np.subtract(shape, sides) * (0.5, *place)[-len(shape) :]).astype(int) for place in places)
    return [tuple(map(slice, start.tolist(), (start + sides).tolist())) for start in starts]


def _gathered(array: Array, windows: list[Window]) -> Array:
    return np.stack([part(array, window) for window in windows])


def _sampled(problem: Problem, options: Options, step: Step, windows: list[Window]) -> Comparison:
    blur, factors = blur_and_factors(problem)
    fine = [finer_window(window, factors) for window in windows]
    data, image = _gathered(problem.data, windows), binned(_gathered(blur.visible(step.x), fine), factors)
    sound = np.ones(data.shape, bool) if problem.valid is None else _gathered(problem.valid, windows)
    if step.fit is not None:
        fit = _gathered(step.fit, windows)
    else:
        parts = [_fit(blur, step.x, window) for window in fine]
        fit = binned(np.stack(parts), factors)
        sound &= np.isfinite(fit)
        fit = np.where(sound, fit, data)
    if (noise := stated_noise(problem, options)) is None:
        dark = max(float(data.min()), problem.levels.level(0.0))
        return Comparison(data, image, fit, sound, NoiseModel(offset=dark))
    scale = cast(AutoOptions, options).scale(problem.levels)
    return Comparison(data, image, fit, sound & ~noise.saturated(data), noise, scale)


def _fit(blur: Blur, x: Array, window: Window) -> Array:
    """The blur of x in a window. It is NaN where light from an unknown margin counts, and x has none."""
    shape, mode = x.shape[-blur.psf.ndim :], "wrap" if blur.boundary == "periodic" else "symmetric"
    framed, unseen = shape == blur.range_shape, []
    sides = zip(window, shape, blur.margins, marginals(blur.psf), strict=True)
    for axis, (span, size, margins, line) in enumerate(sides, -len(shape)):
        sources = np.pad(np.arange(size), margins if framed else 0, mode)  # type: ignore[call-overload]
        taken = slice(span.start, span.stop + sum(margins))
        x = x.take(sources[taken], axis)
        if blur.boundary == "zero":
            x *= np.pad(np.ones(size, x.dtype), margins)[taken].reshape(-1, *[1] * (-1 - axis))
        reach = np.abs(np.searchsorted(np.cumsum(line), [0.002, 0.998]) - len(line) // 2).max()
        places = np.arange(span.start, span.stop)
        unseen.append((axis, np.minimum(places, size - 1 - places) < reach))
    fit = blurred(blur.within(window), x)
    for axis, near in unseen if framed and blur.boundary == "unknown" else ():
        np.moveaxis(fit, axis, 0)[near] = np.nan
    return fit
