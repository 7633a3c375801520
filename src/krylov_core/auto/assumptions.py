"""What `auto` assumes about an image, in grey levels."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.arrays import Array, norm
from ..iteration.problem import Problem
from ..model.noise import NoiseModel
from ..noise.level import finest_detail
from .options import AutoOptions
from .tuning import TUNED

# Under shot noise mu is the weight of the data at this brightness.
_REFERENCE = 64.0


@dataclass(frozen=True)
class Model:
    """All but mu. `scale` is the image's contrast over 255 grey levels; the constants assume 1."""

    noise: NoiseModel
    scale: float
    nonnegative: bool
    spacing: tuple[float, ...] | None
    bright_points: bool = False
    # Whether the result will be seen through a curve, which brings out the shadows.
    picture: bool = False
    emission: bool = False
    feature_size: float = 0.0

    @classmethod
    def of(cls, problem: Problem, options: AutoOptions) -> Self:
        """The model that filled-in options describe."""
        levels = problem.levels
        return cls(
            options.noise_model(problem.data_levels),
            options.scale(levels),
            bool(options.nonnegative),
            problem.spacing,
            bool(options.ground),
            levels.curved,
            options.prior == "emission",
            options.feature_size or 0.0,
        )

    @property
    def floor(self) -> float | None:
        """The least value of the solution, with room for the rounding on the way back to the user's units."""
        return self.noise.offset + 1e-6 * abs(self.noise.offset) if self.nonnegative else None

    @property
    def shift(self) -> float | None:
        """Added to the data, this makes shot noise and read noise together behave as shot noise."""
        noise = self.noise
        return noise.noise_level**2 / noise.gain - noise.offset if noise.gain else None

    @property
    def reference(self) -> float:
        """The brightness at which the noise is called typical."""
        return _REFERENCE * self.scale + self.noise.offset

    @property
    def loss_weight(self) -> float:
        """The factor that gives the data term the curvature 1 at the reference brightness."""
        return 1.0 if self.shift is None else self.reference + self.shift

    @property
    def typical_noise(self) -> float:
        """The noise's standard deviation at the reference brightness."""
        return (self.noise.gain * self.loss_weight) ** 0.5 if self.noise.gain else self.noise.noise_level

    @property
    def faintness(self) -> float:
        """From 0 to 1: how far the photons are too few to vouch for a crisp edge."""
        counted = bool(self.noise.gain) and not self.picture
        return counted * min(max(2 * self.typical_noise / self.scale / TUNED.faint - 1, 0), 1)

    @property
    def uncertain_texture(self) -> float:
        """The texture for a PSF that may be inexact. Under a grey level of noise, its error is the larger."""
        noise = math.inf if self.noise.has_impulses else self.typical_noise / self.scale
        return TUNED.uncertain_texture * min(max(noise - TUNED.uncertain_noise, 0) / TUNED.uncertain_noise, 1)

    def variance(self, brightness: Array) -> Array | float:
        """The noise's variance, never quite 0: an expected count is uncertain by a fraction of a photon."""
        return self.noise.variance(brightness) + (0.3 * self.noise.gain**2 + (0.01 * self.scale) ** 2)

    def relative_noise(self, brightness: Array) -> Array | float:
        """The noise's standard deviation, over the typical one."""
        return (self.variance(brightness) / self.typical_noise**2) ** 0.5

    def knee(self, least: float, psf: Array) -> float:
        """The detail at which the penalty halves. It must exceed the noise, or reweighting grows specks.

        In a plane that noise is the data's, amplified as the PSF is wide, as far as it passes fine detail.
        """
        passed = norm(psf) ** 0.5
        if psf.ndim == 2:
            passed = (norm(finest_detail(np.pad(psf, 2))) / norm(psf) ** 2) ** TUNED.knee_exponent
        return least * max(self.scale, TUNED.noise_knee * self.typical_noise * passed)

    def axis_scales(self, ndim: int) -> list[float]:
        """The weight of a difference along each axis, for unequal pixels."""
        sizes = self.spacing or (1,) * ndim
        return [min(sizes) / size for size in sizes]
