"""The blur of a restoration: PSFs that the user gave, or a search for them in the image."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from krylov_batch import io as images
from krylov_batch.in_memory.arrays import find_blurs
from krylov_batch.psfs import Search, blurs_for, require_fit, specs_from_optics
from krylov_core.host import Flag, FoundPsf, Psf

from ..inputs.psf_sources import PsfSource, from_spec, spec_of
from ..inputs.selection import Selection
from .worker import Task

# Of more pixels than this, a search that should be quick reads only a window with these sides.
_MOST_PIXELS = 2**26
_WINDOW = {2: (1024, 1024), 3: (96, 256, 256)}


@dataclass(frozen=True)
class Given:
    """One PSF for all channels, or one for each. A `fine` one is on the result's grid, not the image's."""

    sources: tuple[PsfSource, ...]
    fine: bool = False

    @classmethod
    def of(cls, sources: Sequence[PsfSource], fine: bool = False) -> "Given":
        """With one source, if all of these are the same."""
        shared = all(source.python == sources[0].python for source in sources)
        return cls(tuple(sources[:1] if shared else sources), fine)

    @property
    def name(self) -> str:
        return "; ".join(source.name for source in self.sources)

    def kernels(
        self, selection: Selection, encoding: Any, task: Task, near: Selection | None = None
    ) -> list[FoundPsf]:
        """The PSFs, if they have the blur's axes and suit the whole image."""
        kernels = [FoundPsf(source.load(), source.words, source.spec) for source in self.sources]
        for kernel in kernels:
            if kernel.psf.ndim != len(selection.spatial):
                raise ValueError(mismatch(kernel.psf.ndim, len(selection.region)))
            require_fit(kernel.psf, tuple(selection.data.shape[axis] for axis in selection.spatial))
        return kernels


@dataclass(frozen=True, eq=False)
class Finding:
    """What a search found in a part of an image."""

    question: tuple[Any, ...]
    window: Selection
    kernels: list[FoundPsf]


@dataclass
class Memory:
    """A dock's last finding. Its jobs write it, and the main thread reads it."""

    last: Finding | None = None


@dataclass(frozen=True)
class Unknown:
    """A PSF for each of `channels`, to be found in a `family`. A picture's colours are one channel.

    `recording` holds the blur's axes, and what is known of the voxel size and the optics.
    """

    family: str
    recording: images.Metadata
    channels: int
    memory: Memory = field(default_factory=Memory)

    @property
    def uses_optics(self) -> bool:
        return self.family == "auto" and bool(specs_from_optics(self.recording))

    @property
    def name(self) -> str:
        return "found from the image"

    @property
    def sources(self) -> tuple[PsfSource, ...]:
        """What names the search in a command or a settings file. It is their default to look everywhere."""
        return (from_spec(self.family),) * (self.family != "auto")

    def arguments(self) -> list[str]:
        """The family; or for a runner that sees no file, the specs that the optics give it to refine."""
        if not self.uses_optics:
            return [self.family]
        return [
            spec_of(each.model, {**each.optics, "spacing": each.spacing}) if each.optics else each.model
            for each in self.searches()
        ]

    def known(self, selection: Selection, encoding: Any, in_part: bool = False) -> list[FoundPsf] | None:
        """What has been found already in this selection, or `in_part` of it."""
        last = self.memory.last
        if last is None or last.question != self._question(encoding) or not selection.contains(last.window):
            return None
        return last.kernels if in_part or last.window.contains(selection) else None

    def kernels(
        self, selection: Selection, encoding: Any, task: Task, near: Selection | None = None
    ) -> list[FoundPsf]:
        """Search, unless that has been done. Given a part to look `near`, a large image is not read whole."""
        window = searched_part(selection, near)
        if (kernels := self.known(selection, encoding, in_part=window is not selection)) is None:
            kernels = self.search([self.family], window, encoding, task)
            self.memory.last = Finding(self._question(encoding), window, kernels)
        return kernels

    def searches(self) -> list[Search]:
        """The search for each channel."""
        return [blur for blur in self._blurs([self.family])[0] if isinstance(blur, Search)]

    def search(
        self, arguments: Sequence[Any], window: Selection, encoding: Any, task: Task, **how: bool
    ) -> list[FoundPsf]:
        """A PSF for each channel, given a family's name, or PSFs or specs to `refine` or `vary`."""
        task.report(None, "Finding the blur…")
        blurs, assumed = self._blurs(arguments, shape=window.plane_shape, **how)
        alpha = window.channels["alpha"]
        image = images.Image(window.load(), images.Metadata(window.loaded_axes, alpha=alpha))
        found = find_blurs(
            image,
            blurs * (image.channels // len(blurs)),
            callback=lambda progress: task.report(progress.fraction, "Finding the blur…"),
            encoding=encoding,
        )
        pairs: Any = zip(found, blurs, strict=False)
        kernels = [each or FoundPsf(blur, "Varying blur") for each, blur in pairs]
        return [replace(kernel, warnings=(*kernel.warnings, *assumed)) for kernel in kernels]

    def _blurs(self, arguments: Sequence[Any], **how: Any) -> tuple[list[Search | Psf], list[Flag]]:
        """What the commands would make of these values of ``--psf``, and what that has to assume."""
        assumed: list[Flag] = []
        blurs = blurs_for(arguments, self.recording, self.channels, colour=False, warn=assumed.append, **how)
        return blurs, assumed

    def _question(self, encoding: Any) -> tuple[Any, ...]:
        return self.family, repr(self.recording), encoding


Blur = Given | Unknown


def is_large(selection: Selection) -> bool:
    return selection.size > _MOST_PIXELS


def searched_part(selection: Selection, near: Selection | None) -> Selection:
    """All of the selection, unless it is large and there is a part to look `near`."""
    if near is None or not is_large(selection):
        return selection
    return near.resized(_WINDOW[len(near.spatial)])


def mismatch(psf_ndim: int, layer_ndim: int) -> str:
    """What to do about a PSF whose axes are not those of the blur."""
    if psf_ndim == 2:
        return "this PSF is 2-D; choose a 3-D one, or set Stack to 'Every plane'"
    remedy = "set Stack to 'As a volume'" if layer_ndim > 2 else "choose a stack as the image"
    return f"this PSF is 3-D; choose a 2-D one, or {remedy}"
