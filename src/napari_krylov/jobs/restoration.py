"""A restoration as the controls describe it. It holds no widget and no layer, so a worker can run it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import psutil

import krylov_core as kc
from krylov_core.host import Array, Callback, Shape, machine_memory, peak_memory

from ..inputs.psf_sources import PsfSource
from ..inputs.selection import Selection

# For each pixel: the loaded data and the evolving image; then a result, its filtered copy and its mask.
_BYTES_HELD = 12
_BYTES_PER_RESULT = 10


class TooLarge(ValueError):
    """The chosen part of a layer cannot be worked on in this machine's memory."""


@dataclass(frozen=True)
class Restoration:
    """`settings` are keywords of `restore`, apart from those that the layer decides."""

    selection: Selection
    psf: PsfSource
    settings: Mapping[str, Any]

    @property
    def keywords(self) -> dict[str, Any]:
        """All the keywords of `restore`. Of settings for each channel, one plane takes its own."""
        settings, index = dict(self.settings), self.selection.channel_index
        if index is not None and index < len(settings.get("channels", ())):
            settings = {**settings.pop("channels")[index], **settings}
        return settings | self.selection.keywords

    def load_psf(self) -> Array:
        """The PSF, if it has as many axes as the blur should act along."""
        psf = self.psf.load()
        if psf.ndim != len(self.selection.spatial):
            raise ValueError(mismatch(psf.ndim, len(self.selection.region)))
        return psf

    @property
    def options(self) -> dict[str, Any]:
        """The settings that are the method's own."""
        names = [spec.name for spec in kc.METHODS[self.settings["method"]].option_specs]
        return {name: value for name, value in self.settings.items() if name in names}

    def notes(self, result: kc.Result) -> dict[str, Any]:
        """What a result's layers record. Its settings refer to the layer's own axes."""
        channel = {} if self.selection.channel is None else {"channel_axis": self.selection.channel}
        return {"settings": result.settings | channel, "psf": self.psf.name, "summary": result.summary}

    def require_room(self, psf_shape: Shape, results: int = 1) -> None:
        """Raise `TooLarge` before anything is loaded."""
        method = kc.METHODS[self.settings["method"]]
        single = peak_memory(method, self.selection.plane_shape, psf_shape, method.options(**self.options))
        single += (_BYTES_HELD + _BYTES_PER_RESULT * results) * self.selection.size
        require_room(single * np.dtype(self.settings.get("dtype", "float32")).itemsize / 4)

    def restore(self, callback: Callback) -> tuple[Array, kc.Result]:
        """The pixels, and what the library makes of them."""
        psf = self.load_psf()
        self.require_room(psf.shape)
        image = self.selection.load()
        return image, kc.restore(image, psf, callback=callback, **self.keywords)


def mismatch(psf_ndim: int, layer_ndim: int) -> str:
    """What to do about a PSF whose axes are not those of the blur."""
    if psf_ndim == 2:
        return "this PSF is 2-D; choose a 3-D one, or set Stack to 'Every plane'"
    remedy = "set Stack to 'As a volume'" if layer_ndim > 2 else "choose a stack as the image"
    return f"this PSF is 3-D; choose a 2-D one, or {remedy}"


def require_room(needed: float) -> None:
    """Raise `TooLarge` unless that many bytes are free."""
    free = min(psutil.virtual_memory().available, machine_memory())
    if needed > free:
        raise TooLarge(
            f"this needs about {needed / 1e9:,.1f} GB of memory and {free / 1e9:,.1f} GB is free; "
            "work on one plane or a crop, or restore it tile by tile with Batch"
        )
