"""What is known about an image's noise."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..base.arrays import Array, Mask

# Values this close, in grey levels, were equal before they were scaled.
_SAME = 1e-3


def equals(data: Array, value: float | None) -> Mask:
    """Where `data` holds `value`."""
    return np.zeros(data.shape, bool) if value is None else np.abs(data - value) < _SAME


def falling_spectrum(frequency: Array, correlation: Array | float) -> Array:
    """Butterworth's spectrum: level at first, and halved at a period of twice the `correlation`."""
    return 1 / (1 + (2 * correlation * frequency) ** 4)


@dataclass(frozen=True)
class NoiseModel:
    """Everything is in grey levels, or is a fraction of the pixels.

    A sound pixel of brightness x has the variance ``noise_level² + gain · (x − offset)``. A fraction
    `salt_pepper_rate` of all pixels holds `salt` or `pepper` instead, and `random_rate` any value.

    Correlated noise is as strong as white noise of that variance at coarse scales, and fades at fine ones
    as `falling_spectrum` says. Of three colours, `colour_correlation` is that of their differences.
    With `uneven_noise`, parts of the frame are noisier than this.
    """

    noise_level: float = 0.0
    gain: float = 0.0
    offset: float = 0.0
    random_rate: float = 0.0
    salt_pepper_rate: float = 0.0
    salt: float | None = None
    pepper: float | None = None
    saturation: float | None = None
    hot_pixels: bool = False
    noise_correlation: float = 0.0
    colour_correlation: float = 0.0
    uneven_noise: bool = False

    @property
    def has_impulses(self) -> bool:
        return self.random_rate + self.salt_pepper_rate > 0

    @property
    def clipped(self) -> bool:
        """Whether highlights are blown out. White impulses alone are no highlights."""
        return self.saturation not in (None, self.salt)

    def extremes(self, data: Array) -> Mask:
        """Where `data` holds the value of salt or of pepper."""
        return equals(data, self.salt) | equals(data, self.pepper)

    def saturated(self, data: Array) -> Mask:
        """Where `data` is only a lower bound."""
        return np.zeros(data.shape, bool) if self.saturation is None else data > self.saturation - _SAME

    def with_offset(self, offset: float) -> Self:
        """The same variances, as far as read noise can make up the difference, from another offset."""
        variance = self.noise_level**2 + self.gain * (offset - self.offset)
        return replace(self, offset=offset, noise_level=max(variance, 0.0) ** 0.5)

    def amplified(self, factor: float) -> Self:
        """The same noise, `factor` times as strong at every brightness."""
        return replace(self, noise_level=factor * self.noise_level, gain=factor**2 * self.gain)

    def spectrum(self, frequency: Array, colour: bool = False) -> Array:
        """The share of the variance at each frequency, in cycles a pixel: in brightness, or in `colour`."""
        return falling_spectrum(frequency, self.colour_correlation if colour else self.noise_correlation)

    def variance(self, brightness: Array) -> Array | float:
        if not self.gain:
            return self.noise_level**2
        return self.noise_level**2 + self.gain * np.maximum(brightness - self.offset, 0)
