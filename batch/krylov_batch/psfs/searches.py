"""PSFs that are to be found from the image: what ``--psf`` and the file say of them, and the search."""

import operator
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import krylov_core as kc
from krylov_core.host import (
    ESTIMATES,
    MICROSCOPES,
    TRANSMITTED,
    UNTOUCHED,
    Array,
    Callback,
    Flag,
    FoundPsf,
    Psf,
    Shape,
    checked_factors,
    checked_psf,
    coarser_psf,
    colour_grouping,
    find_psfs,
    is_bright_field,
    model_name,
    of_one_kind,
    per_axis,
    sizing_light,
    spec_arguments,
    unblurred,
)

from ..defaults import is_rgb
from ..io import Metadata
from .given import (
    Warn,
    issue,
    known_optics,
    load_psfs,
    names_a_file,
    own_optics,
    spec_knowns,
    specs_from_optics,
)

# These name a channel that is not deblurred, and not a family.
_UNBLURRED = {"transmitted": TRANSMITTED, "untouched": UNTOUCHED}
# The pixels of a light microscope, in micrometres.
_MICROSCOPIC = (0.02, 10.0)
_FAMILIES = {name: name for name in (*ESTIMATES, *_UNBLURRED) if name not in MICROSCOPES} | {
    "estimate": "auto",
    "blind": "auto",
    "defocus": "disk",
    "shake": "free",
}
_WITH_DEPTH = ("auto", "gaussian", "free")


@dataclass(frozen=True, eq=False)
class Search:
    """How to find a PSF. Channels that hold the same search share what it finds.

    `start` stands in for the PSF until then, and is what a search that is `guided` refines. `spacing` is
    the voxel size in micrometres, and `optics` are the other arguments of an optical `model`. With `vary`, a
    field is looked for. A `planar` search finds one plane's blur for a volume. If the channel is `unmarked`,
    it may prove to be transmitted light. `voxel` is the image's voxel size, in which a blur is named.
    With `upsample`, all that and what is found are on a grid that is so much finer than the image's.
    """

    model: str
    start: Array = field(repr=False)
    guided: bool = False
    spacing: tuple[float, ...] | None = None
    optics: Mapping[str, Any] = field(default_factory=dict)
    vary: bool = False
    planar: bool = False
    unmarked: bool = False
    voxel: tuple[float, ...] | None = None
    upsample: Shape = (1, 1, 1)

    @property
    def ndim(self) -> int:
        return self.start.ndim + self.planar

    def run(
        self,
        channels: Array,
        mask: Array | None = None,
        *,
        encoding: str | float = "linear",
        data_range: Any = None,
        callback: Callback | None = None,
        threads: int | None = None,
    ) -> FoundPsf:
        """`channels` has the one channel, or the three colours, first and the PSF's axes last."""
        if self.model in _UNBLURRED:
            return unblurred(_UNBLURRED[self.model], self.ndim)
        if (
            self.unmarked
            and encoding == "linear"
            and is_bright_field(channels[0], None if mask is None else mask[0])
        ):
            return unblurred(TRANSMITTED, self.ndim, noticed=True)
        # The engine shares a PSF only between the colours of a plane. Green lies between the others.
        shown = slice(None) if self.ndim == 2 else slice(len(channels) // 2, len(channels) // 2 + 1)
        factors = self.upsample[-self.start.ndim :]
        (found,) = find_psfs(
            np.moveaxis(channels[shown], 0, -1),
            self.model,
            guess=coarser_psf(self.start, factors) if self.guided else None,
            channel_axis=-1,
            alpha=False,
            mask=None if mask is None else np.moveaxis(mask[shown], 0, -1),
            spacing=self.spacing
            and tuple(np.multiply(self.spacing, self.upsample[-len(self.spacing) :]).tolist()),
            encoding=encoding,
            data_range=data_range,
            callback=callback,
            threads=threads,
            vary=self.vary,
            **self.optics,
        )
        found = found.finer(factors)
        psf = of_one_kind([found.psf, stand_in(self)])[0]
        voxel = self.voxel and tuple(np.multiply(self.voxel, self.upsample[-len(self.voxel) :]).tolist())
        return replace(found, psf=psf, words=_in_nanometres(found.words, voxel))


# What is known of one channel's blur.
Blur = Psf | Search


def stand_in(blur: Blur) -> Psf:
    """The PSF, or what stands in for it until it is found."""
    return blur if not isinstance(blur, Search) else blur.start[np.newaxis] if blur.planar else blur.start


def on_finer_grid(blurs: Sequence[Blur], upsample: Any) -> list[Blur]:
    """The blurs of a finer grid, whose searches will be shown the image's own pixels."""
    factors = (1, *checked_factors(upsample, stand_in(blurs[0]).ndim))[-3:]
    if max(factors) == 1:
        return list(blurs)
    if any(isinstance(blur, Search) and blur.vary for blur in blurs):
        raise ValueError("--upsample needs a PSF that does not vary; leave out --vary-psf")
    searches = {blur: replace(blur, upsample=factors) for blur in blurs if isinstance(blur, Search)}
    return [searches[blur] if isinstance(blur, Search) else blur for blur in blurs]


def family_of(argument: object) -> str | None:
    """The family to search in, if a ``--psf`` argument is only a family's name and gives no PSF."""
    family = _FAMILIES.get(argument.strip().lower()) if isinstance(argument, str) else None
    return (
        None if family is None or (names_a_file(str(argument)) and os.path.isfile(str(argument))) else family
    )


def listed_psfs(psf: Any) -> list[Any]:
    """None, one or several PSFs as a list, with any path as text."""
    # Nested lists of numbers are one array; a list of whole PSFs has one for each channel.
    several = isinstance(psf, list | tuple) and all(_is_text(at) or getattr(at, "ndim", 0) > 1 for at in psf)
    given = [] if psf is None else psf if several else [psf]
    return [os.fspath(each) if _is_text(each) else each for each in given]


def blurs_for(
    arguments: Sequence[Any],
    metadata: Metadata,
    channels: int = 1,
    *,
    refine: bool = False,
    vary: bool = False,
    colour: bool | None = None,
    shape: Shape | None = None,
    warn: Warn = issue,
) -> list[Blur]:
    """For each channel its PSF, or the search for it. The `arguments` are as for `load_psfs`, or arrays.

    With none, or for a family's name, the PSF is to be found. With `refine`, a given one is only the start.
    With `vary` it changes with place: optics with depth, and an image of beads as that shows.
    The channels of a `colour` picture share one search. The image's `shape` tells a lone plane from a volume.
    """
    arguments = list(arguments) or ["auto"]
    if len(arguments) not in (1, channels):
        raise ValueError(
            f"there are {len(arguments)} PSFs for an image of {channels} channel{'s' * (channels > 1)} "
            f"(axes {metadata.axes}); "
            "give one --psf, or one for each channel, or name the channel axis with --axes"
        )
    is_line = shape is not None and is_line_scan(metadata.axes, shape)
    if not (refine or vary) and all(_is_text(each) and not family_of(each) for each in arguments):
        psfs = load_psfs(arguments, metadata, channels, warn)
        return _along_the_line(psfs, warn) if is_line else [*psfs]
    if shape and all(size == 1 for size, axis in zip(shape, metadata.axes, strict=True) if axis in "ZQ"):
        metadata = replace(metadata, axes=metadata.axes.replace("Z", "T").replace("Q", "T"))
    sizes = dict(zip(metadata.axes, shape, strict=True)) if shape else {}
    parser = _BlurParser(metadata, sizes, channels, refine, vary, warn)
    if len(arguments) == 1 and (_is_colour(metadata, channels) if colour is None else colour):
        return [parser.blur(arguments[0], 1, colour=True)] * channels
    each = enumerate(arguments * (channels // len(arguments)))
    blurs = [parser.blur(argument, at) for at, argument in each]
    if is_line:
        return _along_the_line(blurs, warn)
    # A channel that is not deblurred goes along with the others.
    ndim = max(blur.ndim for blur in blurs)
    return [blur if blur.ndim == ndim else _in_a_volume(blur) for blur in blurs]


def is_line_scan(axes: str, shape: Shape) -> bool:
    """Whether one row was recorded again and again."""
    sizes = dict(zip(axes, shape, strict=True))
    return sizes.get("Y") == 1 < sizes.get("T", 1) and sizes.get("Z", 1) == 1


def _along_the_line(blurs: Sequence[Blur], warn: Warn) -> list[Blur]:
    """Nothing is known of the specimen beside the line, so it is taken to be the same there."""
    warn(Flag("line-scan", "the image is a line scan, so only a known blur along the line is removed"))
    kept = (
        blur if isinstance(blur, Search) and blur.model in _UNBLURRED else stand_in(blur) for blur in blurs
    )
    return [
        at.reshape(-1, at.shape[-1]).sum(0)[np.newaxis] if isinstance(at, np.ndarray) else at for at in kept
    ]


def _in_a_volume(blur: Blur) -> Blur:
    return (
        replace(blur, planar=True) if isinstance(blur, Search) else of_one_kind([blur, np.ones((1, 1, 1))])[0]
    )


def _in_nanometres(words: str, voxel: tuple[float, ...] | None) -> str:
    """The name of a blur with its sizes, such as "2 by 1.5 px" and "3 planes", as lengths."""

    def lengths(match: re.Match[str]) -> str:
        assert voxel is not None
        if match[2] == "planes" and len(voxel) < 3:
            return match[0]
        step = 1000 * voxel[0 if match[2] == "planes" else -1]
        return re.sub(r"[\d.]+", lambda at: f"{float(f'{float(at[0]) * step:.2g}'):.0f}", match[1]) + " nm"

    is_small = voxel is not None and 1e-3 <= voxel[-1] <= _MICROSCOPIC[1]
    return re.sub(r"([\d.]+(?: (?:by|to) [\d.]+)?) (px|planes)\b", lengths, words) if is_small else words


def found_words(found: FoundPsf) -> str:
    """The blur's name, with its spec where that is short enough to type."""
    typed = found.spec and found.psf.size > 1 and model_name(found.spec) not in MICROSCOPES
    return found.words + (f" ({found.spec})" if typed else "")


def _is_colour(metadata: Metadata, channels: int) -> bool:
    return bool(colour_grouping(channels, metadata.encoding, None, rgb=is_rgb(metadata)))


def _is_text(argument: object) -> bool:
    return isinstance(argument, str | os.PathLike)


@dataclass(frozen=True)
class _BlurParser:
    """What holds for all the channels of an image. `sizes` has the length of each axis, by its letter."""

    metadata: Metadata
    sizes: Mapping[str, int]
    channels: int
    refine: bool
    vary: bool
    warn: Warn

    def blur(self, argument: Any, channel: int, colour: bool = False) -> Blur:
        metadata, blur = self.metadata, self._blur(argument, channel)
        if not isinstance(blur, Search) or "uncalibrated" in metadata.extras:
            return blur
        voxel = metadata.spacing("ZYX") or metadata.spacing("YX")
        is_open = (
            family_of(argument) == "auto" and not colour and metadata.microscope_of(channel) != "electron"
        )
        is_microscopic = voxel is not None and _MICROSCOPIC[0] <= voxel[-1] <= _MICROSCOPIC[1]
        unmarked = is_open and is_microscopic and "wavelength" not in metadata.optics_of(channel)
        return replace(blur, unmarked=unmarked, voxel=voxel)

    def _blur(self, argument: Any, channel: int) -> Blur:
        family = family_of(argument)
        if family == "auto" and self.metadata.microscope_of(channel) == "transmitted":
            family = "transmitted"
        if family == "auto" and specs_from_optics(self.metadata):
            return self._optical(own_optics(self.metadata, channel, self.warn), channel)
        if family:
            return self._unguided(family)
        is_spec = isinstance(argument, str) and not names_a_file(argument)
        if is_spec and model_name(argument) in MICROSCOPES and (self.refine or self.vary):
            search = self._optical(argument, channel)
            planes = self.sizes.get("Z") or self.sizes.get("Q")
            # The sample's index says how the PSF changes with depth. Without it the image has to.
            if self.refine or search.ndim == 2 or "sample" not in search.optics or not planes:
                return search
            optics = dict(search.optics)
            light = optics.pop(sizing_light(search.model))
            return kc.psf.field_from_optics(
                search.model, planes, wavelength=light, spacing=search.spacing or (), **optics
            )
        if _is_text(argument):
            psf = load_psfs([argument], self.metadata, self.channels, self.warn)[channel]
        else:
            psf = (
                argument
                if isinstance(checked_psf(argument), kc.psf.PsfField)
                else np.asarray(argument, float)
            )
        if isinstance(psf, kc.psf.PsfField):
            if self.refine:
                raise ValueError("a field of PSFs cannot be refined; leave out --refine-psf")
            return psf
        # One PSF is a small part of the image, and beads that show how it varies must fill it.
        if self.vary and not is_spec and all(map(operator.gt, psf.shape[-2:], self._halves)):
            return kc.psf.field_from_beads(psf)
        if not (self.refine or self.vary):
            return psf
        return Search("auto", psf, True, self.metadata.spacing("ZYX"[-psf.ndim :]), vary=self.vary)

    @property
    def _halves(self) -> list[float]:
        return [self.sizes.get(axis, 0) / 2 for axis in "YX"]

    def _optical(self, spec: str, channel: int) -> Search:
        (known,) = spec_knowns(spec, self.metadata, [channel], self.warn)
        start = kc.psf.from_spec(spec, known)
        optics = known | spec_arguments(spec, known.get("spacing"))
        spacing = per_axis(optics.pop("spacing"), "spacing")
        return Search(model_name(spec), start, False, spacing, optics, self.vary)

    def _unguided(self, family: str) -> Search:
        spacing = (
            known_optics(self.metadata).get("spacing", ()) if family in (*_WITH_DEPTH, *_UNBLURRED) else ()
        )
        if len(spacing) == 3:
            return Search(family, np.ones((1, 1, 1)), spacing=spacing, vary=self.vary)
        if (
            family in _WITH_DEPTH
            and any(axis in self.metadata.axes for axis in "ZQ")
            and "skewed" not in self.metadata.extras
        ):
            text = (
                "the stack's voxel size is unknown, so one 2-D blur is found for all its planes; if it is a "
                "volume, give --spacing Z,Y,X for a 3-D PSF, or give --psf"
            )
            self.warn(Flag("z-spacing-unknown", text))
        return Search(family, np.ones((1, 1)), vary=self.vary)
