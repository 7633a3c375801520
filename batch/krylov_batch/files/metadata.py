"""What a file says about its pixels."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from krylov_core.host import Array, Layout, Shape

AXES = "TZCYXSQ"

_MICROMETRES = {
    name: size
    for size, names in {
        1e-6: "pm picometer",
        1e-4: "å angstrom",
        1e-3: "nm nanometer nanometre",
        1.0: "µm μm um micron micrometer micrometre",
        1e3: "mm millimeter millimetre",
        1e4: "cm centimeter centimetre",
        25400.0: "in inch inche",
        1e6: "m meter metre",
    }.items()
    for name in names.split()
}
# Coarser pixels than this, in micrometres, are a printing resolution unless a microscope wrote them.
_FINEST_PRINT = 10.0


def micrometres(unit: str | None) -> float | None:
    """The length of one `unit` in micrometres, or None if it is not a known length."""
    return _MICROMETRES.get((unit or "").strip().lower().removesuffix("s"))


def size_or_none(value: Any) -> float | None:
    """`value` as a positive finite number. Files hold zeros, blanks and words where they know nothing."""
    try:
        return float(value) if 0 < float(value) < math.inf else None
    except (TypeError, ValueError):
        return None


@dataclass(frozen=True)
class Metadata:
    """The meaning of an array's axes, and how it was recorded.

    Attributes
    ----------
    axes
        A letter for each axis: T, Z, Y, X, C for channels, S for a picture's colours, Q for unknown.
    scale, unit
        The pixel's size along those of Z, Y and X where it is known, and the unit of all three.
    alpha
        Whether the last of the colours is opacity.
    optics
        For each channel, those arguments of the optical PSF models that are known: ``na``,
        ``immersion``, and ``wavelength`` and ``excitation`` in nanometres.
    flavour, extras
        The kind of file, and what else it held that a file of the same kind can keep.
    """

    axes: str
    scale: Mapping[str, float] = field(default_factory=dict)
    unit: str | None = None
    alpha: bool = False
    optics: Sequence[Mapping[str, float]] = ()
    flavour: Literal["plain", "imagej", "ome"] = "plain"
    extras: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def guess(cls, shape: Shape) -> Self:
        """The axes of a bare array: planes come last, unless it looks like an RGB or RGBA picture."""
        layout = Layout.of(shape, 2, None, None)
        axes = "YX" if layout.channel_axis is None else "YXS"
        return cls(axes.rjust(len(shape), "Q"), alpha=layout.alpha)

    @property
    def channel_axis(self) -> int | None:
        """The position of the colours, or else of the channels."""
        return next((self.axes.index(axis) for axis in "SC" if axis in self.axes), None)

    def sizes(self, axes: str) -> tuple[float, ...] | None:
        """The pixel's size along `axes` in `unit`, or None unless all are known."""
        return tuple(self.scale[axis] for axis in axes) if set(axes) <= set(self.scale) else None

    def spacing(self, axes: str) -> tuple[float, ...] | None:
        """The pixel's size along `axes` in micrometres, or None unless all are known and meant."""
        sizes, factor = self.sizes(axes), micrometres(self.unit)
        if (
            sizes is None
            or factor is None
            or (self.flavour == "plain" and sizes[-1] * factor >= _FINEST_PRINT)
        ):
            return None
        return tuple(size * factor for size in sizes)

    def with_axes(self, axes: str) -> Self:
        """The same with the axes that the user named."""
        axes = axes.strip().upper()
        named = axes.replace("Q", "")
        if not set("YX") <= set(axes) <= set(AXES) or len(set(named)) < len(named):
            raise ValueError(
                f"--axes {axes} must hold Y and X, and may hold T, Z, C and S once each, as in ZYX"
            )
        if len(axes) != len(self.axes):
            raise ValueError(
                f"--axes {axes} names {len(axes)} axes but the image has {len(self.axes)}, read as "
                f"{self.axes}; "
                "give one letter for each"
            )
        if axes == self.axes:
            return self
        alpha = axes.endswith("S") and self.alpha
        return replace(self, axes=axes, alpha=alpha, extras={})

    def with_spacing(self, spacing: Sequence[float]) -> Self:
        """The same with the (z,) y, x pixel size that the user gave, in micrometres."""
        if len(spacing) not in (2, 3) or None in map(size_or_none, spacing):
            raise ValueError(f"spacing must be 2 or 3 positive sizes in micrometres, not {list(spacing)}")
        depth = {"Z": known[0]} if (known := self.spacing("ZYX")) else {}
        scale = depth | dict(zip("ZYX"[-len(spacing) :], map(float, spacing), strict=True))
        if self.flavour == "plain":
            return replace(self, scale=scale, unit="µm", flavour="imagej", extras={})
        return replace(self, scale=scale, unit="µm")

    def for_psf(self, ndim: int) -> Self:
        """The same with the axes that a PSF of `ndim` dimensions blurs along: one unknown axis may be Z."""
        if ndim == 2 or "Z" in self.axes:
            return self
        if self.axes.count("Q") == 1:
            return replace(self, axes=self.axes.replace("Q", "Z"))
        if "Q" in self.axes:
            raise ValueError(
                f"the PSF has 3 dimensions, and the file does not say which of its axes ({self.axes}) is "
                "depth; "
                "name them with --axes, as in --axes CZYX"
            )
        rename = ", or pass --axes if one of those is really Z" if len(self.axes) > 2 else ""
        raise ValueError(
            f"the PSF has 3 dimensions but the image, with axes {self.axes}, has only 2 spatial ones; "
            f"give a 2-D PSF{rename}"
        )


@dataclass(frozen=True)
class Image:
    """Pixels and their metadata."""

    data: Array
    metadata: Metadata

    @property
    def channels(self) -> int:
        """The number of channels or colours, without alpha."""
        axis = self.metadata.channel_axis
        return 1 if axis is None else self.data.shape[axis] - self.metadata.alpha
