"""Compare the sharpness of a series' frames by their power spectra.

Where two frames show much the same scene, the ratio of their spectra is that of their blurs. Its logarithm
is fitted by -4π² f² v, where v is the variance of the Gaussian blur that one frame has beyond the other.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import fft

from ..base.arrays import Array, Mask, Shape
from ..model.flags import Flag
from .regions import best_plane, region_of_interest
from .spectra import taper

_SMALLEST, _SIDE, _MOST_PLANES = 32, 256, 4
_RINGS, _FEWEST_RINGS = np.geomspace(0.02, 0.5, 17), 4
# A frame differs if its finest detail has this many times more or less power than its coarsest implies.
# For a Gaussian blur that is about a fifth of its width, which is where a wrong PSF begins to ring.
_DIFFERENT = 4.0
_MOST_NAMED = 8


@dataclass(frozen=True)
class Frames:
    """A `typical` frame's index, and the `excess` variance of blur, in square pixels, of any that differ."""

    typical: Shape
    excess: dict[Shape, float] = field(default_factory=dict)

    @property
    def sharper(self) -> list[Shape]:
        return [frame for frame, variance in self.excess.items() if variance < 0]

    @property
    def flags(self) -> tuple[Flag, ...]:
        softer = [frame for frame in self.excess if frame not in self.sharper]
        kinds = (("sharper", self.sharper), ("more blurred", softer))
        named = " and ".join(f"{kind} in {frame_names(frames)}" for kind, frames in kinds if frames)
        text = (
            f"the series is {named} than in {frame_names([self.typical])}, from which its PSF was found "
            "(counting from 0); restore those apart to have their own found"
        )
        return (Flag("frames-differ", text),) if named else ()


def frame_names(frames: list[Shape]) -> str:
    names = ", ".join(str(frame[0] if len(frame) == 1 else frame) for frame in frames[:_MOST_NAMED])
    more = f" and {len(frames) - _MOST_NAMED} others" * (len(frames) > _MOST_NAMED)
    return f"frame{'s' * (len(frames) > 1)} {names}{more}"


def compare_frames(stack: Array, valid: Mask | None, stack_shape: Shape) -> Frames:
    """The typical frame has the most contrast among those of the usual sharpness.

    Where no sharpness is usual, as through a focal series, it has the most contrast of all: a sharp frame's
    PSF is the safe one.
    """
    best, frames = best_plane(stack, valid, stack_shape), list(np.ndindex(stack_shape))
    if len(frames) == 1 or min(stack.shape[-2:]) < _SMALLEST:
        return Frames(best)
    planes = stack[best].reshape(-1, *stack.shape[-2:])
    window: Any = (..., *region_of_interest(planes[len(planes) // 2], None, (_SIDE, _SIDE)))
    spectra = np.array(
        [_spectrum(stack[at][window], None if valid is None else valid[at][window]) for at in frames]
    )
    shown = np.flatnonzero(np.isfinite(spectra).sum(axis=1) >= _FEWEST_RINGS)
    excess = np.array([_excess(spectra[at], spectra[frames.index(best)]) for at in shown]).reshape(-1, 2)
    if not excess[:, 1].any():
        return Frames(best)
    middle = shown[np.argsort(excess[:, 0])[(len(shown) - 1) // 2]]
    usual = [at for at in shown if not _excess(spectra[at], spectra[middle])[1]]
    if 2 * len(usual) > len(shown) and frames.index(best) not in usual:
        best = frames[max(usual, key=lambda at: spectra[at][np.isfinite(spectra[at])].max())]
    compared = {frames[at]: _excess(spectra[at], spectra[frames.index(best)]) for at in shown}
    return Frames(best, {frame: variance for frame, (variance, differs) in compared.items() if differs})


def _spectrum(frame: Array, valid: Mask | None) -> Array:
    """The log power above the noise in each ring, up to the first that noise drowns; NaN from there on."""
    from scipy import ndimage

    spectrum, shape = np.full(len(_RINGS) - 1, np.nan), frame.shape[-2:]
    planes = frame.reshape(-1, *shape)
    some = slice(len(planes) // (2 * _MOST_PLANES), None, math.ceil(len(planes) / _MOST_PLANES))
    planes = planes[some].astype(float)
    known = np.isfinite(planes) & (True if valid is None else valid.reshape(-1, *shape)[some])
    if known.mean() < 0.5:
        return spectrum
    planes = np.where(known, planes - planes[known].mean(), 0)
    if not known.all():
        # The rim of a hole would be sharp detail.
        planes *= ndimage.gaussian_filter(1.0 * ndimage.minimum_filter(known, (1, 13, 13)), (0, 3, 3))
    power = np.square(np.abs(fft.rfft2(planes * np.outer(*map(taper, shape))))).mean(axis=0)
    rings = np.digitize(np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])), _RINGS).ravel()
    counts = np.bincount(rings)
    *means, noise = (np.bincount(rings, power.ravel()) / np.maximum(counts, 1))[1:]
    enough = counts[1:-1] >= 4
    clear = enough & np.logical_and.accumulate((np.array(means) > 2 * noise) | ~enough)
    spectrum[clear] = np.log(np.array(means)[clear] - noise)
    return spectrum


def _excess(spectrum: Array, other: Array) -> tuple[float, bool]:
    """The variance of the first frame's further blur, and whether that is clearly not 0."""
    both = np.isfinite(spectrum + other)
    if np.count_nonzero(both) < _FEWEST_RINGS:
        return 0.0, False
    squares, ratio = 4 * np.pi**2 * (_RINGS[:-1] * _RINGS[1:])[both], (spectrum - other)[both]
    slope, level = np.polyfit(squares, ratio, 1)
    scatter = np.std(ratio - slope * squares - level)
    return float(-slope), bool(abs(slope) * squares[-1] > max(math.log(_DIFFERENT), 4 * scatter))
