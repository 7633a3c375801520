"""From a restoration's PSFs, given or found, to ones that fit its image better.

Each function takes a `search` that knows the image's optics, and a part to look `near` if it is large.
"""

from collections.abc import Callable
from typing import Any

import krylov_core as kc
from krylov_core.host import FoundPsf

from ..inputs.selection import Selection
from .blur import Unknown, searched_part
from .restoration import Restoration
from .worker import Task

Rework = Callable[[Restoration, Unknown, Selection, Task], list[FoundPsf]]


def as_found(restoration: Restoration, search: Unknown, near: Selection, task: Task) -> list[FoundPsf]:
    return restoration.kernels(task, near)


def refined(restoration: Restoration, search: Unknown, near: Selection, task: Task) -> list[FoundPsf]:
    """A microscope stays one; any other PSF is a guess."""
    guesses, window = _guesses(restoration.kernels(task, near)), searched_part(restoration.selection, near)
    return search.search(guesses, window, restoration.encoding, task, refine=True)


def varied(restoration: Restoration, search: Unknown, near: Selection, task: Task) -> list[FoundPsf]:
    """Fields of PSFs, which need the whole image. Where it shows no change, single PSFs and a warning."""
    restoration.require_room()
    blur = restoration.blur
    starts = [blur.family] if isinstance(blur, Unknown) else _guesses(restoration.kernels(task))
    return search.search(starts, restoration.selection, restoration.encoding, task, vary=True)


def _guesses(kernels: list[FoundPsf]) -> list[Any]:
    if any(isinstance(kernel.psf, kc.psf.PsfField) for kernel in kernels):
        raise ValueError("this PSF varies already; to start anew, choose another entry of Blur")
    return [kernel.spec or kernel.psf for kernel in kernels]
