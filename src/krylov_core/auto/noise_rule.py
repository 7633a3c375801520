"""Fill in the options of `auto` that describe the noise, the contrast and the background."""

from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..iteration.problem import Problem
from ..kernels.stencils import smooth
from ..model.noise import NoiseModel
from ..noise.estimate import estimate_noise, estimate_picture_noise
from ..noise.outliers import detect_outliers
from ..pixels.levels import WHITE
from .assumptions import Model
from .background import has_bright_points
from .options import AutoOptions

# Rounding to 8 bits leaves noise of 0.29 grey levels; impulses over clearly more are "mixed".
_ROUNDING = 0.6
_BLACK = 0.005
# A photograph's range is at least this many times its noise.
_PLAIN_SIGMAS = 40.0


def measured_options(problem: Problem, psf: Array, options: AutoOptions) -> AutoOptions:
    """The `options`, with all that they leave open about the noise measured."""
    levels = problem.levels
    measure = estimate_picture_noise if levels.curved else estimate_noise
    given = options.given_noise(levels)
    found = measure(problem.data, problem.valid, psf, options.noise, given, bool(problem.colours))
    zero = levels.level(0.0)
    if not found.gain:
        found = replace(found, offset=zero)
    elif options.offset is not None:
        found = found.with_offset(levels.level(options.offset))
    elif found.offset < zero <= problem.data.min() + 1e-3:
        found = found.with_offset(zero)
    elif levels.low > 0:
        # Other planes may be darker than this one, and grey level 0 is the darkest pixel of them all.
        found = found.with_offset(min(found.offset, 5 * found.noise_level))
    noise = options.noise_model(levels, found)
    repaired = detect_outliers(problem.data, problem.valid, psf, noise, 1.0)[1]
    contrast = _contrast(repaired, noise)
    # Ringing would show most on a background that is exactly black, and nothing in the scene is darker.
    black = min(float(repaired.min()), 0.0)
    on_black = not noise.gain and options.nonnegative is None and _BLACK < np.mean(repaired == black) < 1
    # A blown-out lamp may be many times white, and would ring far below black.
    floored = bool(noise.gain or on_black or (noise.clipped and black > noise.offset - 5 * noise.noise_level))
    return replace(
        options.describing(replace(noise, offset=black) if on_black else noise, levels),
        contrast=options.contrast or (contrast if contrast > 1e-3 else WHITE) * levels.unit,
        ground=has_bright_points(repaired, psf.ndim == 3) and not levels.curved
        if options.ground is None
        else options.ground,
        nonnegative=floored if options.nonnegative is None else options.nonnegative,
    )


def _contrast(data: Array, noise: NoiseModel) -> float:
    """The range of the data. A few points far above the rest would make all else count as faint."""
    even = smooth(data, (1,)).ravel()
    dark, middle, bright = np.quantile(even[:: even.size // 50_000 | 1], [0.001, 0.5, 0.99])
    bulk = 2 * (bright - dark) + _PLAIN_SIGMAS * float(np.sqrt(noise.variance(middle)))
    return min(float(np.ptp(even)), bulk or np.inf)


def noise_kind(model: Model, unit: float) -> str:
    """The name of the noise, given one grey level in the user's units."""
    noise = model.noise
    if noise.gain:
        return "poisson"
    if not noise.has_impulses:
        return "gaussian"
    # The fewer pixels are sound, the more of what the fit misses passes for noise.
    sound = max(1 - noise.random_rate - noise.salt_pepper_rate, 0.01)
    rounding = _ROUNDING * max(model.scale, min(1, 1 / unit)) / sound**0.3
    if noise.noise_level > rounding or (noise.random_rate and noise.salt_pepper_rate):
        return "mixed"
    return "random-valued" if noise.random_rate else "salt-and-pepper"
