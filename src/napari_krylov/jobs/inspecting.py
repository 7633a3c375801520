"""Load the PSFs that the user gave, and say what is wrong with those that were measured."""

from collections.abc import Sequence

import krylov_core as kc
from krylov_core.host import Psf

from ..inputs.psf_sources import PsfSource
from ..messages import sentence
from .worker import Task


def inspected(
    sources: Sequence[PsfSource], voxel_size: tuple[float, ...] | None, task: Task
) -> tuple[list[Psf], list[str]]:
    psfs, causes = [source.load() for source in sources], []
    for source, psf in zip(sources, psfs, strict=True):
        for warning in kc.psf.diagnose(psf, source.voxel_size, voxel_size) if source.measured else ():
            causes.append(sentence(warning.rpartition("; ")[0]))
    remedy = "Prepare it in the PSF dock, as one measured spot"
    return psfs, [" ".join([*dict.fromkeys(causes), remedy])] if causes else []
