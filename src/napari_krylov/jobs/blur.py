"""The blur of a restoration: PSFs that the user gave, or a search for them in the image."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from krylov_core.host import require_narrower

from ..inputs.psf_sources import PsfSource
from ..inputs.selection import Selection
from .worker import Task


@dataclass(frozen=True)
class Kernel:
    """A PSF that is ready for use, and what to say of it. A `spec` makes it again, if any does."""

    psf: Any
    words: str
    spec: str | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Given:
    """One PSF for all channels, or one for each."""

    sources: tuple[PsfSource, ...]

    @classmethod
    def of(cls, sources: Sequence[PsfSource]) -> "Given":
        """With one source, if all of these are the same."""
        shared = all(source.python == sources[0].python for source in sources)
        return cls(tuple(sources[:1] if shared else sources))

    @property
    def name(self) -> str:
        return "; ".join(source.name for source in self.sources)

    def kernels(self, selection: Selection, encoding: Any, task: Task) -> list[Kernel]:
        """The PSFs, if they have the blur's axes and are narrower than the whole image."""
        kernels = [Kernel(source.load(), source.words) for source in self.sources]
        for kernel in kernels:
            if kernel.psf.ndim != len(selection.spatial):
                raise ValueError(mismatch(kernel.psf.ndim, len(selection.region)))
            require_narrower(kernel.psf, tuple(selection.data.shape[axis] for axis in selection.spatial))
        return kernels


Blur = Given


def mismatch(psf_ndim: int, layer_ndim: int) -> str:
    """What to do about a PSF whose axes are not those of the blur."""
    if psf_ndim == 2:
        return "this PSF is 2-D; choose a 3-D one, or set Stack to 'Every plane'"
    remedy = "set Stack to 'As a volume'" if layer_ndim > 2 else "choose a stack as the image"
    return f"this PSF is 3-D; choose a 2-D one, or {remedy}"
