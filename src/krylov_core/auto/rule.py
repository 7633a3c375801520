"""Fill in the options of `auto` that were left open."""

from dataclasses import replace
from typing import cast

import numpy as np

from ..base.arrays import Mask, norm
from ..iteration.driver import Monitor
from ..iteration.problem import Problem
from ..noise.outliers import detect_outliers
from ..operators.blur import Blur
from ..pixels.blank import blank_regions
from ..pixels.missing import fill_missing
from .assumptions import Model
from .emission import psf_width
from .noise_rule import measured_options, noise_kind
from .options import AutoOptions
from .prior_choice import likelier_prior
from .report import spectrum_warnings
from .scene_spectrum import fit_scene
from .schedule import step_count
from .tuning import EMISSION
from .weight import balance, map_weight, texture_share

# The norms of Gaussian PSFs with sigmas of 1 and 0.5 pixels.
_SHARP = (0.28, 0.64)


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
    """Measure the noise and derive mu, as far as the options leave them open."""
    blur = cast(Blur, problem.operator)
    ground = options.ground
    if not options.measured:
        monitor.searching()
        options = measured_options(problem, blur.sharpest, options)
    options = _with_prior(problem, options, ground)
    model, mu = Model.of(problem, options), options.mu
    if mu is None:
        monitor.searching()
        spectrum = fit_scene(problem, model)
        found = balance(spectrum)
        mu = map_weight(found, model, blur.psf.ndim)
        if options.texture is None and blur.psf.ndim == 2:
            options = replace(options, texture=texture_share(found, model))
        for warning in spectrum_warnings(spectrum, found, model):
            monitor.warn(warning)
    return replace(
        options,
        noise=options.noise or noise_kind(model, problem.levels.unit),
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
