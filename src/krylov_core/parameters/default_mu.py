"""Formulas for the mu that the split Bregman paper finds by trial and error.

The constants are round fits to the best mu over photographs, blurs and noise levels. They give
about 8 for 2% Gaussian noise, and 35 for impulses under a 9×9 box. They assume that ‖A‖ is near 1.
"""

import math

import numpy as np

from ..base.arrays import norm
from ..iteration.problem import Problem
from ..operators.base import Operator
from ..operators.blur import Blur
from ..solvers.majorants import NormOptions

# The rounding error of 8-bit data. Below it, errors in the PSF and at the boundary outweigh the noise.
NOISE_FLOOR = 12**-0.5
_BOX_9_SHARPNESS = 1 / 9
# The sizes, in grey levels, at which an ℓq penalty and an ℓp misfit are matched to their ℓ1 forms.
_COEFFICIENT, _OUTLIER = 3.5, 10.0
# The lower quartile of |a − b| for independent standard normal a and b.
_QUARTILE_OF_DIFFERENCES = 0.4506


def sharpness(problem: Problem) -> float:
    """The noise gain of A, ‖Ae‖ / ‖e‖ for white e: a PSF's Euclidean norm, and 1 for no blur."""
    operator = problem.operator
    if isinstance(operator, Blur):
        return norm(operator.psf)
    probe = np.random.default_rng(0).standard_normal(operator.domain_shape)
    return norm(operator.forward(probe)) / norm(probe) or 1.0


def l2_mu(problem: Problem) -> float:
    """For ``‖Wu‖₁ + μ/2 ‖Au − f‖₂²``: mu falls as the noise grows, and where there is little blur to undo."""
    noise = max(problem.noise_level, NOISE_FLOOR)
    return 32 / (noise**1.5 * max(1.0, 3 * sharpness(problem)))


def l1_scale(problem: Problem) -> float:
    """How much mu this operator bears, in the ℓ1 model, relative to a 9×9 box.

    Past a limit the solution fits the impulses, and the sharper the PSF the cheaper that is.
    """
    return min((_BOX_9_SHARPNESS / sharpness(problem)) ** 1.3, 1.5) * _concentration(problem.operator)


def _concentration(operator: Operator) -> float:
    """‖x‖₁ / ‖Ax‖₁ for a flat x: 1 for a blur, and √n for Fourier samples, where one value holds it all.

    The penalty has a term for every pixel, and would outvote so few rows and darken the image.
    """
    if isinstance(operator, Blur):
        return 1.0
    flat = np.ones(operator.domain_shape)
    return flat.size / max(float(np.abs(operator.forward(flat)).sum()), flat.size**0.5)


def l1_mu(problem: Problem) -> float:
    """For ``‖Wu‖₁ + μ ‖Au − f‖₁``: safely under the mu at which the impulses return."""
    return 35 * l1_scale(problem)


def lplq_mu(problem: Problem, options: NormOptions) -> float:
    """For ``1/p ‖Ax − f‖ₚᵖ + μ/q ‖Wx‖_q^q``: the rules above, inverted and carried to other exponents."""
    p, q, epsilon = options.p, options.q, options.epsilon
    for_impulses = math.hypot(_OUTLIER, epsilon) ** (min(p, 1) - 1) / l1_mu(problem)
    # A concave penalty keeps any impulse that starts out tall, as it does under a sharp PSF.
    for_impulses *= max(1.0, 2.5 * sharpness(problem)) ** max(0.0, 1 - q)
    for_impulses *= math.hypot(1, _noise_between_impulses(problem) / 4)
    gaussian = max(0.0, p - 1)
    data_term = for_impulses ** (1 - gaussian) / l2_mu(problem) ** gaussian
    # A first difference, of norm 2, has coefficients of about the framelet's size.
    size = 1.0 if problem.regularizer is None else problem.regularizer.spectral_norm / 2
    return data_term * math.hypot(_COEFFICIENT * size, epsilon) ** (1 - q) / size


def _noise_between_impulses(problem: Problem) -> float:
    """The noise level from the closest quarter of neighbouring pairs, which impulses mostly spare."""
    steps = np.abs(np.diff(problem.data.reshape(-1)))
    quartile = float(np.quantile(steps, 0.25)) if steps.size else 0.0
    return min(quartile / _QUARTILE_OF_DIFFERENCES, problem.noise_level)
