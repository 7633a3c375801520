"""Fill in the options of `auto` that were left open."""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..base.arrays import Array, Mask, norm
from ..iteration.driver import Monitor
from ..iteration.problem import GIVEN_PSF_ERROR, Problem
from ..operators.blur import Blur
from ..pixels.blank import blank_regions
from ..pixels.missing import fill_missing
from .assumptions import Model
from .emission import psf_width
from .noise_rule import measured_options, noise_kind
from .operator_rule import held_out_options
from .options import AutoOptions
from .prior_choice import chosen_prior
from .report import spectrum_warnings
from .scene_spectrum import Spectrum, fit_scene
from .schedule import step_count
from .tuning import EMISSION
from .weight import Balance, balance, map_weight, texture_share

# The norms of Gaussian PSFs with sigmas of 1 and 0.5 pixels.
_SHARP = (0.28, 0.64)
# In pixels. Wider windows would outreach a tile's halo.
_WIDEST = 4.0


def drop_blank_regions(problem: Problem, options: AutoOptions) -> tuple[Problem, AutoOptions]:
    """The problem without its blank regions, which must be blank in every colour."""
    if not isinstance(problem.operator, Blur):
        return problem, options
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
    if isinstance(problem.operator, Blur):
        options = _for_blur(problem, problem.operator, options, monitor)
    elif options.mu is None or not options.measured:
        monitor.searching()
        options = held_out_options(problem, options)
    options = options.filled(prior="edges", feature_size=0.0)
    model = Model.of(problem, options)
    return replace(
        options,
        noise=options.noise or noise_kind(model, problem.levels.unit),
        mu=cast(float, options.mu) / options.smoothness,
        smoothness=1.0,
        max_iterations=options.max_iterations or step_count(problem, model),
    )


def _for_blur(problem: Problem, blur: Blur, options: AutoOptions, monitor: Monitor) -> AutoOptions:
    ground = options.ground
    if not options.measured:
        monitor.searching()
        options = measured_options(problem, blur.sharpest, options)
    model = Model.of(problem, options)
    # Before there were two priors, a given mu meant that for edges.
    options = replace(options, prior=options.prior or (None if options.mu is None else "edges"))
    if options.mu is None or (options.prior == "emission" and options.feature_size is None):
        monitor.searching(0.5)
        spectrum = fit_scene(problem, model)
        found = balance(spectrum)
        edges = options.filled(**_for_edges(found, model, blur.psf))
        emission = replace(options, ground=ground).filled(
            **_for_emission(spectrum, model, blur.psf, problem.psf_error)
        )
        prior = options.prior or chosen_prior(problem, edges, emission)
        if problem.finer and options.mu is None:
            # An edge crosses more of the finer pixels, and its penalty grows with their number.
            crossed = math.prod(problem.upsample) ** (1 - 1 / blur.psf.ndim)
            edges = replace(edges, mu=cast(float, edges.mu) * crossed)
        options = emission if prior == "emission" else edges
        for warning in spectrum_warnings(spectrum, found, model) if np.ptp(problem.data) else ():
            monitor.warn(warning)
    return options


def _for_edges(found: Balance, model: Model, psf: Array) -> dict[str, Any]:
    texture = texture_share(found, model) if psf.ndim == 2 else None
    return {"prior": "edges", "mu": map_weight(found, model, psf.ndim), "texture": texture}


def _for_emission(spectrum: Spectrum, model: Model, psf: Array, psf_error: float) -> dict[str, Any]:
    """This prior finds its own weights, so mu is 1 unless the PSF is in doubt."""
    least = EMISSION.sharp_size if psf.ndim == 2 else EMISSION.volume_sharp_size
    # Saturation flattens the tops of bright points, which then pass for extended objects.
    steepness = -1 if model.bright_points and model.noise.clipped else spectrum.steepness
    widths = np.interp(steepness, EMISSION.steepness, (least, EMISSION.smooth_size))
    return {
        "prior": "emission",
        "mu": min(GIVEN_PSF_ERROR / psf_error, 1) ** EMISSION.error_exponent,
        "feature_size": float(widths) * max(psf_width(psf), _wiener_width(spectrum) * (psf.ndim == 2)),
        # The second stage denoises well, but spreads the dim spots that a deconvolution has gathered.
        "texture": float(np.interp(norm(psf), _SHARP, (0, 1))),
        "ground": True,
    }


def _wiener_width(spectrum: Spectrum) -> float:
    """The sigma of the Gaussian that passes as many frequencies as the Wiener filter does."""
    signal = spectrum.scene * spectrum.otf_power
    return min(float(4 * np.pi * np.mean(signal / (signal + spectrum.noise)) + 1e-9) ** -0.5, _WIDEST)
