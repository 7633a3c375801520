"""What to do to each channel: the caller's PSFs and settings, checked, and the solve of one window."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import krylov_core as kc
from krylov_core.host import (
    UNTOUCHED,
    Array,
    Callback,
    Grouping,
    Lamp,
    Mask,
    Method,
    Piece,
    Psf,
    Shape,
    check_arguments,
    checked_factors,
    checked_psf,
    coarser_psf,
    colour_grouping,
    lazy_property,
    measure_lamp,
    peak_memory,
    psf_part,
    repeated,
    restore_piece,
)

from ...io import covering
from ...psfs import Blur, Search, same_psf, stand_in
from .grid import Grid, Region, extent, within

Settings = dict[str, Any]

# Settings that hold for every channel; the rest are each channel's own.
_COMMON = (
    "method",
    "boundary",
    "dtype",
    "spacing",
    "upsample",
    "encoding",
    "colours",
    "adapt_psf",
    "amount",
    "time_axis",
)
_NOT_OPTIONS = (*_COMMON, "data_range", "shift", "untouched")
_LAMP = ("flicker", "bleaching")
_FLAT_PATCH = 32


@dataclass(frozen=True)
class Restored:
    """Part of a result. `filtered` and `impulses` are None where no impulses were found."""

    image: Array
    filtered: Array | None = None
    impulses: Mask | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Recipe:
    """One channel's PSF, and the keywords of `restore` for one of its planes or volumes.

    Three `colours` that are restored together each have the same recipe, and lie along the data's first axis.
    While there is a `search`, the PSF only stands in. `blur` names what a search has found,
    `spec` rebuilds it, and calibration trusts that less if it is `non_parametric`.
    """

    psf: Psf
    settings: Settings
    colours: int = 1
    search: Search | None = None
    blur: str = ""
    non_parametric: bool = False
    spec: str | None = None

    @property
    def method(self) -> Method:
        return kc.METHODS[self.settings["method"]]

    @property
    def boundary(self) -> str:
        return self.settings.get("boundary") or self.method.boundary

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.settings.get("dtype", "float32"))

    @lazy_property
    def options(self) -> Any:
        own = {name: value for name, value in self.settings.items() if name not in _NOT_OPTIONS}
        return self.method.options.parse(own, self.method.name)

    @property
    def keywords(self) -> Settings:
        """For the engine, which sees one frame. What that borrows from others is added as it is read."""
        return {name: value for name, value in self.settings.items() if name != "time_axis"}

    @property
    def evens_light(self) -> bool:
        return self.psf.ndim == 3 and any(self.settings.get(name) for name in _LAMP)

    def lamp(self, planes: Iterable[Array]) -> Lamp:
        """A volume's, from the `lamp_window` of each of its planes."""
        psf = self.psf.mean if isinstance(self.psf, kc.psf.PsfField) else self.psf
        depth, down, across = self.upsample
        planes = (plane[::down, ::across] for plane in itertools.islice(planes, 0, None, depth))
        return measure_lamp(
            planes,
            coarser_psf(psf / psf.sum(), self.upsample),
            *(bool(self.settings.get(name)) for name in _LAMP),
        )

    @property
    def measured(self) -> bool:
        """Whether the grey levels are known, without which each tile would have its own."""
        return self.settings.get("data_range") is not None

    @property
    def upsample(self) -> Shape:
        return checked_factors(self.settings.get("upsample", 1), self.psf.ndim)

    def own_pixels(self, data: Array) -> Array:
        """The input's pixels, from a window in which ``upsample`` has repeated them."""
        firsts: Any = (..., *(slice(None, None, k) for k in self.upsample))
        return data[firsts]

    def memory(self, shape: Shape) -> int:
        """The solver's peak bytes on a window of that shape."""
        plane = peak_memory(self.method, shape, self.psf, self.options)
        return self.colours * plane * self.dtype.itemsize // 4

    def over(self, window: Region) -> "Recipe":
        """The recipe for one window, which holds only its own part of a field."""
        return dataclasses.replace(self, psf=psf_part(self.psf, window))

    def trusted(self, window: Region, shape: Shape, halo: Shape) -> Mask | None:
        """The pixels of a window to which the boundary condition truly applies; None if all.

        Beyond a cut lies more image, not zeros or the opposite edge. Dropping the pixels that
        would see past the cut leaves the solver free there.
        """
        if self.boundary not in ("zero", "periodic"):
            return None
        mask = np.ones(extent(window), bool)
        for axis, (span, size) in enumerate(zip(window, shape, strict=True)):
            width = min(self.psf.shape[axis] // 2, halo[axis] // 2)
            wraps = self.boundary == "periodic" and span != slice(0, size)
            lines = np.moveaxis(mask, axis, 0)
            if wraps or span.start > 0:
                lines[:width] = False
            if wraps or span.stop < size:
                lines[len(lines) - width :] = False
        return None if mask.all() else mask

    def restore_tile(
        self,
        data: Array,
        grid: Grid,
        position: Shape,
        threads: int = 1,
        callback: Callback | None = None,
        lamp: Lamp | None = None,
    ) -> Restored:
        """A tile's piece, from the data in its window. Raises `Cancelled` if the callback cancels."""
        window, piece = grid.window(position), grid.piece(position)
        mask = self.trusted(window, grid.shape, grid.halo)
        known = np.isfinite(data) if mask is None else np.isfinite(data) & mask
        kept: Any = (..., *within(piece, window))
        if not known.any():
            return Restored(np.full(data[kept].shape, np.nan, self.dtype))
        own = self.over(window)
        corner: Any = (..., *(slice(_FLAT_PATCH),) * len(window))
        if self.boundary != "zero" and data.size > data[corner].size and data.min() == data.max():
            # Empty background is common, and a small patch of it restores to the same value.
            patch = own.over(corner[1:]).restore(data[corner], None, threads, callback)
            return Restored(np.full(data[kept].shape, np.median(patch.image), self.dtype))
        whole = own.restore(data, mask, threads, callback, Piece(tuple(span.start for span in window), lamp))
        if whole.filtered is None or whole.impulses is None:
            return dataclasses.replace(whole, image=whole.image[kept])
        filtered = np.where(whole.impulses[kept], whole.filtered[kept], data[kept])
        return Restored(whole.image[kept], filtered, whole.impulses[kept], whole.warnings)

    def restore(
        self,
        data: Array,
        mask: Mask | None,
        threads: int,
        callback: Callback | None,
        piece: Piece | None = None,
    ) -> Restored:
        """`kc.restore` of one plane, with its warnings collected. The `piece` may cut the input's pixels."""
        factors = self.upsample
        kept: Any = ...
        if max(factors) > 1:
            origin = piece.origin if piece else (0,) * len(factors)
            sides = zip(origin, data.shape[-len(factors) :], strict=True)
            own, spans = covering(tuple(slice(start, start + size) for start, size in sides), factors)
            kept, steps = (..., *spans), zip(spans, factors, strict=True)
            firsts: Any = (
                ...,
                *np.ix_(*(np.arange(-at.start, at.stop - at.start, k).clip(0) for at, k in steps)),
            )
            data, mask = data[firsts], None if mask is None else mask[firsts]
            piece = piece and Piece(tuple(span.start for span in own), piece.lamp)
        settings = self.keywords | {"_piece": piece} | ({"channel_axis": 0} if self.colours > 1 else {})
        solved = restore_piece(data, self.psf, mask=mask, threads=threads, callback=callback, **settings)
        filtered, impulses = (
            None if at is None else repeated(at, factors)[kept] for at in (solved.filtered, solved.impulses)
        )
        return Restored(solved.image[kept], filtered, impulses, solved.warnings)


# For each kind of image, a recipe for each channel.
Recipes = tuple[tuple[Recipe, ...], ...]


def channel_recipes(
    blurs: Sequence[Blur], settings: Mapping[str, Any], words: Sequence[str] = ()
) -> list[Recipe]:
    """Split the keywords of `restore` by channel, one for each blur, and check them as it would.

    `words` name the blurs that were found.
    """
    psfs, words = [*map(stand_in, blurs)], words or [""] * len(blurs)
    searches = [blur if isinstance(blur, Search) else None for blur in blurs]
    shared = {name: value for name, value in settings.items() if name not in ("channel_axis", "alpha")}
    for name in ("mask", "threads", "callback"):
        if name in shared:
            raise TypeError(
                f"{name} is not a setting of a tiled run; mark missing pixels as NaN, and set workers"
            )
    own = shared.pop("channels", None)
    channels = len(psfs)
    for psf in psfs:
        pixel, part = np.zeros((channels, *(1,) * psf.ndim)), psf_part(psf, (slice(1),) * psf.ndim)
        check_arguments(
            pixel, part, channel_axis=0, alpha=False, channels=own, **shared | {"time_axis": None}
        )
        if isinstance(psf, kc.psf.PsfField) and shared.get("boundary") == "periodic":
            raise ValueError(
                "a PSF that varies cannot wrap around in tiles; choose another --boundary, such as unknown"
            )
    if own is None and len(set(searches)) == 1 and _share_edges(psfs, shared):
        return [Recipe(psfs[0], shared, channels, searches[0], words[0])] * channels
    parts = zip(psfs, own or [{}] * channels, searches, words, strict=True)
    return [
        Recipe(psf, {**each, **shared} | ({"untouched": True} if blur == UNTOUCHED else {}), 1, search, blur)
        for psf, each, search, blur in parts
    ]


def _share_edges(psfs: Sequence[Psf], settings: Settings) -> bool:
    """Whether `restore` would take the channels together, as the colours of a picture under one blur."""
    encoding, colours = settings.get("encoding", "linear"), settings.get("colours")
    grouping = colour_grouping(len(psfs), encoding, colours, ndim=psfs[0].ndim)
    one_blur = all(same_psf(psf, psfs[0]) for psf in psfs[1:])
    return grouping is Grouping.JOINT and one_blur and kc.METHODS[settings["method"]].colours


def psf_faults(recipes: Sequence[Recipe]) -> list[str]:
    """The warnings that `restore` gives about these PSFs, each once."""
    given = (checked_psf(each.psf) for each in recipes if each.search is None)
    return list(dict.fromkeys(fault for psf in given for fault in kc.psf.diagnose(psf)))


def joined_settings(recipes: Sequence[Recipe], channel_axis: int | None, alpha: bool) -> Settings:
    """The keywords of `restore` for the whole image: the inverse of `channel_recipes`."""
    first = recipes[0].settings
    if channel_axis is None:
        return dict(first)
    if recipes[0].colours > 1:
        return first | {"channel_axis": channel_axis, "alpha": alpha}
    common = {name: first[name] for name in _COMMON if name in first}
    each = [{name: value for name, value in own.settings.items() if name not in _COMMON} for own in recipes]
    return common | {"channel_axis": channel_axis, "alpha": alpha, "channels": each}
