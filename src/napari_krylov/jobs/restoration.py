"""A restoration as the controls describe it. It holds no widget and no layer, so a worker can run it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import krylov_core as kc
from krylov_batch import io as images
from krylov_batch.alignment import with_shifts
from krylov_core.host import (
    Array,
    Flag,
    FoundPsf,
    calibrate_quietly,
    combine_quietly,
    peak_memory,
    psf_part,
    restore_quietly,
)

from ..inputs.selection import Selection
from .blur import Blur, Unknown
from .worker import Task, require_room

# For each pixel: the loaded data and the evolving image; then a result, its filtered copy and its mask.
_BYTES_HELD = 12
_BYTES_PER_RESULT = 10


@dataclass(frozen=True)
class Restored:
    """What a run gives: the box and the pixels that went in, the PSFs, and the library's whole result.

    The PSFs are on the result's grid, which is `finer` along each of the blur's axes.
    """

    selection: Selection
    finer: tuple[int, ...]
    noisy: Array
    kernels: list[FoundPsf]
    result: kc.Result


@dataclass(frozen=True)
class Restoration:
    """`settings` are keywords of `restore`, apart from those that the layer decides, and ``align_channels``.

    A run may keep to a `part` of the selection, or combine several `frames` of it or of other images.
    """

    selection: Selection
    blur: Blur
    settings: Mapping[str, Any]
    part: Selection | None = None
    frames: tuple[Selection, ...] = ()

    @property
    def finer(self) -> tuple[int, ...]:
        """The factors of ``upsample``. One number is for the pixels of a plane, and not for the depth."""
        asked, ndim = self.settings.get("upsample", 1), len(self.selection.spatial)
        return tuple(asked) if isinstance(asked, list) else (1, asked, asked)[-ndim:]

    @property
    def keywords(self) -> dict[str, Any]:
        """All the keywords of `restore`. Of settings for each channel, a lone channel takes its own."""
        settings, index = dict(self.settings), self.selection.channel_index
        if index is not None and index < len(settings.get("channels", ())):
            settings = {**settings.pop("channels")[index], **settings}
        if settings.pop("time_axis", None) is not None and (time := self.selection.time_axis) is not None:
            settings["time_axis"] = time
        settings.pop("align_channels", None)
        settings |= {"upsample": list(self.finer)} if "upsample" in settings else {}
        return self.selection.with_defaults(settings) | self.selection.keywords

    @property
    def encoding(self) -> Any:
        return self.keywords.get("encoding", "linear")

    @property
    def options(self) -> dict[str, Any]:
        """The settings that are the method's own."""
        names = [spec.name for spec in kc.METHODS[self.settings["method"]].option_specs]
        return {name: value for name, value in self.settings.items() if name in names}

    def kernels(self, task: Task, near: Selection | None = None) -> list[FoundPsf]:
        """The PSFs. A search for them may keep `near` a part of a large image."""
        return self.blur.kernels(self.selection, self.encoding, task, near)

    def restore(self, image: Array, kernels: Sequence[FoundPsf], **keywords: Any) -> kc.Result:
        """As the library's `restore`, with the warnings in the result alone."""
        return restore_quietly(image, **keywords | self._psf_keywords(kernels))

    def calibrate(self, image: Array, kernels: Sequence[FoundPsf], **keywords: Any) -> dict[str, Any]:
        """The settings that `restore` would choose."""
        return calibrate_quietly(image, **keywords | self._psf_keywords(kernels))[0]

    def _psf_keywords(self, kernels: Sequence[FoundPsf]) -> dict[str, Any]:
        """The keywords of `restore` for one PSF, or for one for each channel."""
        psfs = [kernel if isinstance(self.blur, Unknown) else kernel.psf for kernel in kernels]
        return {"psf": psfs[0]} if len(psfs) == 1 else {"psf": psfs, "psf_per_channel": True}

    def notes(self, result: kc.Result) -> dict[str, Any]:
        """What a result's layers record. Its settings refer to the layer's own axes."""
        channel = {} if self.selection.channel is None else {"channel_axis": self.selection.channel}
        found = {"found psf": result.psf} if isinstance(self.blur, Unknown) else {}
        settings = result.settings | channel
        return {"settings": settings, "psf": self.blur.name, "summary": result.summary, **found}

    def require_room(self, kernels: Sequence[FoundPsf] = (), results: int = 1) -> None:
        """Raise `TooLarge` before anything is loaded."""
        method, shape = kc.METHODS[self.settings["method"]], self.selection.plane_shape
        psfs = [kernel.psf for kernel in kernels] or [np.ones((1,) * len(shape))]
        single = max(peak_memory(method, shape, psf, method.options(**self.options)) for psf in psfs)
        single += (_BYTES_HELD + _BYTES_PER_RESULT * results) * self.selection.size
        single *= math.prod(self.finer) + len(self.frames)
        require_room(single * np.dtype(self.settings.get("dtype", "float32")).itemsize / 4)

    def run(self, task: Task) -> Restored:
        """Restore in full, whatever the amount, and hand the task the evolving image."""
        box = self.frames[0] if self.frames else self.part or self.selection
        own = replace(self, selection=box)
        own.require_room()
        keywords = {name: value for name, value in own.keywords.items() if name != "amount"}
        if self.frames:
            return own._combine(keywords, task)
        kernels = self.kernels(task, self.part)
        kernels = self._refined(within(box, kernels) if self.part else kernels)
        own.require_room(kernels)
        task.report(None, "Reading the image…")
        image, flags = box.load(), list[Flag]()
        if self.settings.get("align_channels"):
            modes = self.blur.recording.modes if isinstance(self.blur, Unknown) else ()
            loaded = images.Image(image, images.Metadata(box.loaded_axes, modes=modes))
            asked = keywords | {"align_channels": self.settings["align_channels"]}
            keywords |= with_shifts(asked, loaded, len(box.spatial), range(loaded.channels), flags.append)
        watch = task.watch if max(self.finer) == 1 else task.follow
        result = self.restore(image, kernels, callback=watch, **keywords)
        return Restored(box, self.finer, image, kernels, replace(result, warnings=(*flags, *result.warnings)))

    def _refined(self, kernels: list[FoundPsf]) -> list[FoundPsf]:
        """The PSFs on the result's grid."""
        is_fine = not isinstance(self.blur, Unknown) and self.blur.fine
        return kernels if is_fine else [kernel.finer(self.finer) for kernel in kernels]

    def _combine(self, keywords: dict[str, Any], task: Task) -> Restored:
        kernels = [] if isinstance(self.blur, Unknown) else self._refined(self.kernels(task))
        if len(kernels) > 1:
            raise ValueError("combined channels share one PSF; set Channels to 'Only this one'")
        task.report(None, "Reading the frames…")
        frames = [frame.load() for frame in self.frames]
        if not kernels and len(self.selection.spatial) == 3:
            keywords.setdefault("spacing", [1, 1, 1])
        keywords.pop("alpha")
        result = combine_quietly(
            frames, kernels[0].psf if kernels else None, callback=task.follow, **keywords
        )
        psfs: Any = result.psf if isinstance(result.psf, list) else [result.psf]
        one = psfs[0][0] if psfs[0].ndim > len(self.selection.spatial) else psfs[0]
        kernels = kernels or [FoundPsf(one, f"Found in {len(frames)} frames")]
        return Restored(self.selection, self.finer, frames[0], kernels, replace(result, impulses=None))


def within(part: Selection, kernels: list[FoundPsf]) -> list[FoundPsf]:
    """The whole image's PSFs, for a part of it."""
    window = [slice(part.region[axis].start, part.region[axis].stop) for axis in part.spatial]
    return [replace(kernel, psf=psf_part(kernel.psf, window)) for kernel in kernels]


def reach(kernels: Sequence[FoundPsf], ndim: int) -> tuple[int, ...]:
    """The shape that holds each of the PSFs."""
    return tuple(np.max([(1,) * ndim, *(kernel.psf.shape for kernel in kernels)], axis=0).tolist())
