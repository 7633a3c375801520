"""Formulas for the mu that the split Bregman paper finds by trial and error.

The constants are round fits to the best mu over photographs, blurs and noise levels. They give
about 8 for 2% Gaussian noise, and 35 for impulses under a 9×9 box.
"""

import numpy as np

from ..arrays import norm
from ..operators.blur import Blur
from ..problem import Problem

# The rounding error of 8-bit data. Below it, errors in the PSF and at the boundary outweigh the noise.
NOISE_FLOOR = 12**-0.5
_BOX_9_SHARPNESS = 1 / 9


def gain(problem: Problem) -> float:
    """‖A‖, taken as 1 for a blur."""
    return 1.0 if isinstance(problem.operator, Blur) else problem.operator.spectral_norm or 1.0


def sharpness(problem: Problem) -> float:
    """The part of white noise that passes through A: the PSF's Euclidean norm, 1 for no blur."""
    operator = problem.operator
    if isinstance(operator, Blur):
        return norm(operator.psf)
    probe = np.random.default_rng(0).standard_normal(operator.domain_shape)
    return norm(operator.forward(probe)) / (gain(problem) * norm(probe)) or 1.0


def l2_mu(problem: Problem) -> float:
    """For ``‖Wu‖₁ + μ/2 ‖Au − f‖₂²``: mu falls as the noise grows, and where there is little blur to undo."""
    scale = gain(problem)
    noise = max(problem.noise_level / scale, NOISE_FLOOR)
    return 32 / (noise**1.5 * max(1.0, 3 * sharpness(problem)) * scale**2)


def l1_scale(problem: Problem) -> float:
    """How much mu this operator bears, in the ℓ1 model, relative to a 9×9 box.

    Past a limit the solution fits the impulses, and the sharper the PSF the cheaper that is.
    """
    return min((_BOX_9_SHARPNESS / sharpness(problem)) ** 1.3, 1.5) / gain(problem)


def l1_mu(problem: Problem) -> float:
    """For ``‖Wu‖₁ + μ ‖Au − f‖₁``: safely under the mu at which the impulses return."""
    return 35 * l1_scale(problem)
