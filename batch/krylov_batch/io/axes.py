"""Which axis is which: from the metadata, from the caller, or from an unambiguous shape."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from krylov_core.host import Layout, Shape
from krylov_core.host import letters_of as letters_of

ORDER = "TCZYX"
UNKNOWN = "Q"
# The axis along which separate files are stacked.
FILES = "F"

# An unnamed axis this short holds channels as often as planes.
_MOST_CHANNELS = 4


def check_depth(axes: str, ndim: int) -> None:
    if ndim == 3 and "Z" not in axes:
        raise ValueError(
            f"the PSF has 3 dimensions but the input, with axes {axes.lower()}, has no z, and time and "
            "channels are never blurred across; give a 2-D PSF, or name the axes with --axes if one "
            "is really z"
        )


def time_axis_of(axes: str, given: object) -> int:
    """The axis for ``time_axis``: the one that the file names as time, or else the one `given` by number."""
    if "T" in axes:
        return axes.index("T")
    if re.fullmatch(r"-?\d+", str(given)):
        return int(str(given))
    if axes.count(UNKNOWN) != 1:
        raise ValueError(f"none of the image's axes ({axes}) is known to be time; name them with --axes")
    return axes.index(UNKNOWN)


@dataclass(frozen=True)
class AxisHints:
    """What the caller said: the `axes` or the `channel_axis` by name, and through the PSF's `ndim`.

    Until the PSF is known, it is taken to be 3-D, which is the least ambiguous.
    """

    axes: str | None = None
    channel_axis: int | None = None
    ndim: int = 3

    def resolve(self, shape: Shape, named: str) -> str:
        """A letter for each axis, given those that the metadata has `named`."""
        if not 2 <= len(shape) <= len(ORDER):
            raise ValueError(
                f"the input has shape {shape}, and an image has 2 to 5 axes, out of t, c, z, y and x; "
                "restore one part of it at a time"
            )
        if self.axes is not None:
            return self._given(shape)
        if {"C", "S"} <= set(named):
            raise ValueError(
                f"the input has both channels and colours (axes {named}); name its axes with --axes, "
                "calling one of the two t"
            )
        named = named.replace("S", "C")
        if FILES in named:
            flat = "Z" not in named and UNKNOWN not in named
            named = named.replace(FILES, "Z" if flat and (self.ndim == 3 or "T" in named) else "T")
            named = letters_of(named)
        return self._inferred(shape, list(named))

    def _given(self, shape: Shape) -> str:
        letters = letters_of(self.axes) if isinstance(self.axes, Sequence) else UNKNOWN
        if UNKNOWN in letters or not {"Y", "X"} <= set(letters):
            raise ValueError(
                f"axes (--axes) must name each axis once, from t, c, z, y and x, with y and x among them, "
                f"as in 'czyx'; {self.axes!r} does not"
            )
        if len(letters) != len(shape):
            raise ValueError(
                f"axes (--axes) {self.axes!r} names {len(letters)} axes but the input has {len(shape)}, of "
                f"shape {shape}; give one letter for each"
            )
        return letters

    def _inferred(self, shape: Shape, letters: list[str]) -> str:
        def unnamed() -> list[int]:
            return [axis for axis, letter in enumerate(letters) if letter == UNKNOWN]

        colour = Layout.of(shape, 2, self.channel_axis, False).channel_axis if unnamed() else None
        if colour is not None and letters[colour] == UNKNOWN and "C" not in letters:
            letters[colour] = "C"
        for letter in "XY":
            if letter not in letters and unnamed():
                letters[unnamed()[-1]] = letter
        long = [axis for axis in unnamed() if shape[axis] > 1]
        if len(long) == 1 and "Z" not in letters:
            if self.ndim == 3 or "C" in letters or shape[long[0]] > _MOST_CHANNELS:
                letters[long[0]] = "Z"
        elif len(long) == 1 and "C" in letters and "T" not in letters:
            letters[long[0]] = "T"
        ambiguous = any(shape[axis] > 1 for axis in unnamed())
        spare = [letter for letter in ORDER if letter not in letters]
        for axis in reversed(unnamed()):
            letters[axis] = spare.pop()
        if ambiguous or not {"Y", "X"} <= set(letters):
            raise ValueError(
                f"the input, of shape {shape}, does not say which axes are time, channel and depth; name "
                f"them in order with --axes (axes= in Python), for example --axes {''.join(letters).lower()}"
            )
        return "".join(letters)
