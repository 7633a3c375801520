"""What a file says about its pixels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from krylov_core.host import Flag, Layout, Shape

from .axes import letters_of
from .units import micrometres, size_or_none

AXES = "TZCYXSQ"
# What vendors and users call a channel of transmitted light, which its file often takes for fluorescence.
_LAMP = r"tl|bf|dic|td|chd|esid|t-?pmt|pmt trans|trans(mi\w+( light)?)?|bright\W?field|phase( contrast)?"
# In nanometres. No dye is excited by one photon of so much less energy than it gives off.
_TWO_PHOTON_GAP = 100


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
        ``immersion``, ``pinhole``, and ``wavelength`` and ``excitation`` in nanometres.
    flavour, extras
        The kind of file, and what else it held that a file of the same kind can keep.
    names, colours
        For each channel its name and its colour as RRGGBB, blank where unknown; or nothing at all.
    interval, time_unit
        The time between frames.
    dpi
        A picture's printing resolution along X and Y, which is no pixel size.
    title
        The image's own name, as one series among several has.
    encoding
        How values stand for light: "linear", "srgb" or a gamma, as `krylov_core.restore` takes it.
    white
        The value that shows as white, where a PNG or a JPEG file needs the values scaled to it.
    microscope
        "widefield", "confocal", "spinning disc", "two-photon", "STED", "Airyscan", "light sheet",
        "transmitted" or "electron", if the file tells.
    modes
        The same for each channel, where they differ. `microscope_of` reads both.
    position
        Where the image lies along those of Z, Y and X where that is known, in micrometres: the stage's
        reading, or the first pixel's place if the file tells that.
    notes
        Warnings about what the reader had to assume or leave out.
    """

    axes: str
    scale: Mapping[str, float] = field(default_factory=dict)
    unit: str | None = None
    alpha: bool = False
    optics: Sequence[Mapping[str, float]] = ()
    flavour: Literal["array", "plain", "imagej", "ome"] = "plain"
    extras: Mapping[str, Any] = field(default_factory=dict)
    names: Sequence[str] = ()
    colours: Sequence[str] = ()
    interval: float | None = None
    time_unit: str | None = "s"
    dpi: tuple[float, float] | None = None
    title: str | None = None
    encoding: str | float = "linear"
    white: float | None = None
    microscope: str | None = None
    modes: Sequence[str | None] = ()
    # These two do not make images unlike each other.
    position: Mapping[str, float] = field(default_factory=dict, repr=False, compare=False)
    notes: tuple[Flag, ...] = field(default=(), repr=False, compare=False)

    @classmethod
    def guess(cls, shape: Shape) -> Self:
        """The axes of a bare array: planes come last, unless it looks like an RGB or RGBA picture."""
        layout = Layout.of(shape, 2, None, None)
        axes = "YX" if layout.channel_axis is None else "YXS"
        return cls(axes.rjust(len(shape), "Q"), alpha=layout.alpha)

    @classmethod
    def bare(cls, ndim: int, names: Any = None) -> Self:
        """The axes of an array that says nothing of itself but, perhaps, its dimensions' `names`."""
        return cls(letters_of(names) if names and len(names) == ndim else "Q" * ndim, flavour="array")

    @property
    def channel_axis(self) -> int | None:
        """The position of the colours, or else of the channels."""
        return next((self.axes.index(axis) for axis in "SC" if axis in self.axes), None)

    def optics_of(self, channel: int) -> Mapping[str, float]:
        return self.optics[min(channel, len(self.optics) - 1)] if self.optics else {}

    def microscope_of(self, channel: int) -> str | None:
        """The kind of microscope for one channel, by its name, its stated mode or its wavelengths."""
        name, own = "".join(self.names[channel : channel + 1]), self.optics_of(channel)
        if re.fullmatch(rf"(tl\W*)?({_LAMP})[\W_]*(t?\d+x?)?", name.strip(), re.IGNORECASE):
            return "transmitted"
        kind = (self.modes[channel] if channel < len(self.modes) else None) or self.microscope
        if (
            kind in (None, "confocal")
            and own.get("excitation", 0) > own.get("wavelength", 1e9) + _TWO_PHOTON_GAP
        ):
            return "two-photon"
        return kind or ("confocal" if "pinhole" in own else None)

    def sizes(self, axes: str) -> tuple[float, ...] | None:
        """The pixel's size along `axes` in `unit`, or None unless all are known."""
        return tuple(self.scale[axis] for axis in axes) if set(axes) <= set(self.scale) else None

    def spacing(self, axes: str) -> tuple[float, ...] | None:
        """The pixel's size along `axes` in micrometres, or None unless all are known."""
        sizes, factor = self.sizes(axes), micrometres(self.unit)
        return None if sizes is None or factor is None else tuple(size * factor for size in sizes)

    def proportions(self, axes: str) -> tuple[float, ...] | None:
        """The pixel's size along `axes` in any one unit, if that is known."""
        printed = (1 / self.dpi[1], 1 / self.dpi[0]) if self.dpi and axes == "YX" else None
        return self.spacing(axes) or self.sizes(axes) or printed

    def noting(self, name: str, text: str) -> Self:
        """The same with a warning, which will follow the file's name."""
        return replace(self, notes=(*self.notes, Flag(name, text)))

    def with_stated_encoding(self, stated: object) -> Self:
        """The same with the encoding that this package wrote into a file, if `stated` is one."""
        encoding = stated if stated in ("linear", "srgb") else size_or_none(stated)
        return replace(self, encoding=encoding) if isinstance(encoding, str | float) else self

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
                f"{self.axes}; give one letter for each"
            )
        if axes == self.axes:
            return self
        alpha = self.alpha and "S" in axes and axes.index("S") == self.channel_axis
        # The labels and channels of ImageJ and OME follow the axes.
        extras = {kind: kept for kind, kept in self.extras.items() if kind not in ("imagej", "ome")}
        return replace(self, axes=axes, alpha=alpha, names=(), colours=(), extras=extras)

    def with_spacing(self, given: float | Sequence[float]) -> Self:
        """The same with the user's (z,) y, x pixel size in micrometres. One size serves for y and x."""
        spacing = np.ravel(given).tolist() * (2 if np.size(given) == 1 else 1)
        if len(spacing) not in (2, 3) or None in map(size_or_none, spacing):
            comma = "; write decimals with a point, as in 0.1" if 0 in spacing or len(spacing) > 3 else ""
            raise ValueError(f"spacing must be 1, 2 or 3 positive sizes in micrometres, not {given}{comma}")
        known = {axis: size[0] for axis in self.scale if (size := self.spacing(axis))}
        scale = known | dict(zip("ZYX"[-len(spacing) :], map(float, spacing), strict=True))
        flavour = "imagej" if self.flavour == "plain" else self.flavour
        return replace(self, scale=scale, unit="µm", flavour=flavour, dpi=None)

    def for_psf(self, ndim: int) -> Self:
        """The same with the axes that a PSF of `ndim` dimensions blurs along: one unknown axis may be Z."""
        if ndim == 2 or "Z" in self.axes:
            return self
        if self.axes.count("Q") == 1:
            return replace(self, axes=self.axes.replace("Q", "Z"))
        if "Q" in self.axes:
            raise ValueError(
                f"the PSF has 3 dimensions, and the file does not say which of its axes ({self.axes}) is "
                "depth; name them with --axes, as in --axes CZYX"
            )
        rename = ", or pass --axes if one of those is really Z" if len(self.axes) > 2 else ""
        raise ValueError(
            f"the PSF has 3 dimensions but the image, with axes {self.axes}, has only 2 spatial ones; "
            f"give a 2-D PSF{rename}"
        )
