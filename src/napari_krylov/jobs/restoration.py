"""A restoration as the controls describe it. It holds no widget and no layer, so a worker can run it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import krylov_core as kc
from krylov_core.host import Array, FoundPsf, calibrate_quietly, peak_memory, restore_quietly

from ..inputs.selection import Selection
from .blur import Blur, Unknown
from .worker import Task, require_room

# For each pixel: the loaded data and the evolving image; then a result, its filtered copy and its mask.
_BYTES_HELD = 12
_BYTES_PER_RESULT = 10


@dataclass(frozen=True)
class Restored:
    """What a run gives: the pixels that went in, the PSFs that it used, and the library's result."""

    noisy: Array
    kernels: list[FoundPsf]
    result: kc.Result


@dataclass(frozen=True)
class Restoration:
    """`settings` are keywords of `restore`, apart from those that the layer decides."""

    selection: Selection
    blur: Blur
    settings: Mapping[str, Any]

    @property
    def keywords(self) -> dict[str, Any]:
        """All the keywords of `restore`. Of settings for each channel, a lone channel takes its own."""
        settings, index = dict(self.settings), self.selection.channel_index
        if index is not None and index < len(settings.get("channels", ())):
            settings = {**settings.pop("channels")[index], **settings}
        if settings.pop("time_axis", None) is not None and (time := self.selection.time_axis) is not None:
            settings["time_axis"] = time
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
        require_room(single * np.dtype(self.settings.get("dtype", "float32")).itemsize / 4)

    def run(self, task: Task) -> Restored:
        """Restore the selection, and hand the task the evolving image."""
        self.require_room()
        kernels = self.kernels(task)
        self.require_room(kernels)
        task.report(None, "Reading the image…")
        image = self.selection.load()
        return Restored(image, kernels, self.restore(image, kernels, callback=task.watch, **self.keywords))


def reach(kernels: Sequence[FoundPsf], ndim: int) -> tuple[int, ...]:
    """The shape that holds each of the PSFs."""
    return tuple(np.max([(1,) * ndim, *(kernel.psf.shape for kernel in kernels)], axis=0).tolist())
