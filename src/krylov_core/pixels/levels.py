"""The map between the user's units and the grey levels, 0 to 255, that the papers' constants assume."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import DTypeLike

from ..base.arrays import Array, Mask
from .encoding import Encoding, decode, encode

WHITE = 255.0

DataRange = float | Sequence[float]

# What becomes grey level 0: the data's lowest value; zero; or zero unless the data lie far from it.
Origin = Literal["lowest", "zero", "near-zero"]

_SAMPLE = 100_000
_WHITES = (1.0, 255.0, 65535.0)


@dataclass(frozen=True)
class Levels:
    """`low` is grey level 0 and `high` is grey level 255. Levels are linear in light, whatever the curve."""

    low: float = 0.0
    high: float = WHITE
    encoding: Encoding = "linear"

    @classmethod
    def parse(cls, data_range: DataRange) -> Self:
        """Read ``data_range``: the value of white, or the pair (black, white)."""
        try:
            values = np.asarray(data_range, float).ravel().tolist()
            low, high = (0.0, *values) if len(values) == 1 else values
        except (TypeError, ValueError):
            low = high = np.nan
        if not (np.isfinite([low, high]).all() and low < high):
            raise ValueError(
                f"data_range must be a positive number or a rising pair (low, high), not {data_range!r}; "
                "leave it out to have it measured"
            )
        return cls(low, high)

    @classmethod
    def measure(cls, image: Array, valid: Mask | None, origin: Origin) -> Self:
        """The range that `image` spans, discounting a few hot or dead pixels far outside it."""
        values = image if valid is None else image[valid]
        if values.size == 0:
            return cls()
        low, high = float(values.min()), float(values.max())
        sample = values.flat[:: values.size // _SAMPLE | 1].astype(float)
        dark, bright = np.quantile(sample, [0.002, 0.998]).tolist()
        if dark < bright:
            low, high = max(low, 2 * dark - bright), min(high, 2 * bright - dark)
        if origin == "zero" or (origin == "near-zero" and abs(low) <= high - low):
            low, high = 0.0, max(abs(low), abs(high))
        return cls(low, high if high > low else low + (abs(low) or 1.0))

    @classmethod
    def of_picture(cls, image: Array, valid: Mask | None, encoding: Encoding) -> Self:
        """An encoded picture's black is 0, and its white is the first of the usual ones that holds it."""
        top = float(np.max(image, where=True if valid is None else valid, initial=0))
        if image.dtype.kind == "u" and image.dtype.itemsize <= 2:
            return cls(0.0, float(np.iinfo(image.dtype).max), encoding)
        return cls(0.0, next((white for white in _WHITES if top <= 2 * white), top), encoding)

    @property
    def unit(self) -> float:
        """One grey level in the user's units."""
        return (self.high - self.low) / WHITE

    @property
    def faint(self) -> bool:
        """Whether float32's steps at these values pass an eighth of a grey level, and float64's do not."""
        size = 8 * max(abs(self.low), abs(self.high))
        return size * 2.0**-52 < self.unit < size * 2.0**-23

    def setting(self) -> DataRange:
        """The value of ``data_range`` that gives these levels."""
        return [self.low, self.high] if self.low else self.high

    @property
    def curved(self) -> bool:
        """Whether the user's values are not proportional to light."""
        return self.encoding not in ("linear", 1)

    def level(self, value: float) -> float:
        """One value in the user's units as a grey level."""
        return float(self.to_grey(np.array([value], float), float)[0])

    def value(self, level: float) -> float:
        """One grey level in the user's units."""
        return float(self.to_user(np.array([level], float))[0])

    def to_grey(self, image: Array, dtype: DTypeLike) -> Array:
        """A new array of grey levels. The offset goes first, in double precision, to keep small detail."""
        shifted, factor = np.subtract(image, self.low, dtype=np.float64), 1 / self.unit
        if self.curved:
            shifted, factor = decode(shifted / (self.high - self.low), self.encoding), WHITE
        return np.multiply(shifted, factor, out=np.empty(image.shape, dtype), casting="same_kind")

    def to_user(self, grey: Array) -> Array:
        """A new array in the user's units."""
        image = (
            encode(grey / WHITE, self.encoding) * (self.high - self.low) if self.curved else grey * self.unit
        )
        image += self.low
        return image
