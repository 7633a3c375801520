"""From a restoration's PSFs, given or found, to ones that fit its image better."""

from krylov_core.host import FoundPsf

from ..inputs.selection import Selection
from .blur import Sought, searched_part
from .restoration import Restoration
from .worker import Task


def refined(restoration: Restoration, search: Sought, near: Selection, task: Task) -> list[FoundPsf]:
    """For each channel. A microscope stays one; any other PSF is a guess of free form."""
    guesses = [kernel.spec or kernel.psf for kernel in restoration.kernels(task, near)]
    window = searched_part(restoration.selection, near)
    return search.search(guesses, window, restoration.encoding, task, refine=True)
