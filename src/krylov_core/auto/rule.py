"""Fill in the options of `auto` that were left open."""

from dataclasses import replace
from typing import cast

import numpy as np

from ..base.arrays import Array, Mask, norm
from ..iteration.driver import Monitor
from ..iteration.problem import Problem
from ..kernels.stencils import smooth
from ..model.noise import NoiseModel
from ..noise.estimate import estimate_noise, estimate_picture_noise
from ..noise.outliers import detect_outliers
from ..operators.blur import Blur
from ..pixels.blank import blank_regions
from ..pixels.levels import WHITE
from ..pixels.missing import fill_missing
from .assumptions import Model
from .background import has_bright_points
from .emission import psf_width
from .mu_search import search
from .options import AutoOptions
from .prior_choice import likelier_prior
from .report import search_warnings
from .schedule import step_count
from .tuning import EMISSION

# Rounding to 8 bits leaves noise of 0.29 grey levels; impulses over clearly more are "mixed".
_ROUNDING = 0.6
# The norms of Gaussian PSFs with sigmas of 1 and 0.5 pixels.
_SHARP = (0.28, 0.64)
_BLACK = 0.005
# A photograph's range is at least this many times its noise.
_PLAIN_SIGMAS = 40.0


def drop_blank_regions(problem: Problem, options: AutoOptions) -> tuple[Problem, AutoOptions]:
    """The problem without its blank regions, which must be blank in every colour."""
    data, valid = problem.data, problem.valid
    if problem.colours:
        data, valid = data.sum(0), None if valid is None else cast(Mask, valid.all(0))
    if not options.blank_margins or (blank := blank_regions(data, valid)) is None:
        return problem, options
    blank = np.broadcast_to(blank, problem.data.shape)
    rest = problem.without(blank)
    filled = fill_missing(rest.data, cast(Mask, rest.valid), data.ndim)
    return replace(rest, data=filled, blank=blank if rest.blank is None else rest.blank | blank), options


def choose(problem: Problem, options: AutoOptions, monitor: Monitor) -> AutoOptions:
    """Measure the noise and search for mu, as far as the options leave them open."""
    psf, noise_given = cast(Blur, problem.operator).psf, options.noise_level is not None
    ground = options.ground
    if not options.measured:
        monitor.searching()
        options = _measure(problem, cast(Blur, problem.operator).sharpest, options)
    options = _with_prior(problem, options, ground)
    model, mu = Model.of(problem, options), options.mu
    learn_noise = (
        not noise_given
        and not model.emission
        and model.noise.has_impulses
        and (model.picture or not model.noise.gain)
    )
    if mu is None or learn_noise:
        choice = search(problem, psf, model, monitor, learn_noise)
        if learn_noise:
            unit = problem.levels.unit
            options = replace(
                options, noise_level=choice.noise.noise_level * unit, gain=choice.noise.gain * unit
            )
        if mu is None:
            mu = choice.mu
            if options.texture is None and psf.ndim == 2:
                options = replace(options, texture=choice.texture)
            for warning in search_warnings(choice):
                monitor.warn(warning)
    return replace(
        options,
        noise=options.noise or _kind(Model.of(problem, options), problem.levels.unit),
        mu=mu / options.smoothness,
        smoothness=1.0,
        max_iterations=options.max_iterations or step_count(problem, model),
    )


def _with_prior(problem: Problem, options: AutoOptions, ground: bool | None) -> AutoOptions:
    """Choose the prior, and fill in what belongs to emission. `ground` is as the user gave it."""
    blur, model = cast(Blur, problem.operator), Model.of(problem, options)
    # Before there were two priors, a given mu meant that for edges.
    prior = options.prior or ("edges" if options.mu is not None else None)
    if prior is None:
        repaired = detect_outliers(problem.data, problem.valid, blur.sharpest, model.noise, model.scale)[1]
        prior = likelier_prior(repaired, model)
    if prior == "edges":
        return replace(options, prior=prior, feature_size=options.feature_size or 0.0)
    chosen = {
        "mu": 1.0,
        "feature_size": EMISSION.bend_length * psf_width(blur.psf),
        # The second stage denoises well, but spreads the dim spots that a deconvolution has gathered.
        "texture": float(np.interp(norm(blur.psf), _SHARP, (0, 1))),
    }
    open_ones = {name: value for name, value in chosen.items() if getattr(options, name) is None}
    return replace(options, prior=prior, ground=ground is not False, **open_ones)


def _measure(problem: Problem, psf: Array, options: AutoOptions) -> AutoOptions:
    levels = problem.levels
    measure = estimate_picture_noise if levels.curved else estimate_noise
    kind = options.noise or ("poisson" if options.gain else None)
    found = measure(problem.data, problem.valid, psf, kind, options.noise_model(levels).saturation)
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


def _kind(model: Model, unit: float) -> str:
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
