"""A call's job: with the PSF found if none was given, and judged if one was."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..engine.job import Job
from ..iteration.driver import Cancelled, Monitor
from ..methods import METHODS
from ..optics.diagnosis import diagnose
from .find import Search, blur_axes
from .found import FoundPsf
from .misfit import misfit

# The part of a call's progress that finding the PSF stands for.
ESTIMATING = 0.6
_READING = ("channel_axis", "alpha", "mask", "spacing", "encoding", "data_range", "psf_per_channel")


def pose(
    image: ArrayLike, psf: ArrayLike | None, method: str, monitor: Monitor, **arguments: Any
) -> tuple[Job, list[FoundPsf]]:
    """The job, and the PSFs that had to be found for it. If their search is cancelled there are none."""
    if isinstance(psf, str) and psf in METHODS:
        raise TypeError(f"the second argument is the PSF; write method={psf!r}")
    if psf is not None:
        return Job(image, psf, method, **arguments), []
    reading = {name: arguments[name] for name in _READING if name in arguments}
    arguments.pop("psf_per_channel", None)
    # A wrong argument is refused before the search.
    unblurred = Job(image, np.ones((1,) * blur_axes(arguments.get("spacing"))), method, **arguments)
    try:
        found = Search(unblurred.image, **reading).run(monitor, ESTIMATING)
    except Cancelled:
        return unblurred, []
    several = len(found) > 1
    for index, each in enumerate(found):
        for doubt in each.warnings:
            monitor.warn(f"channel {index}: {doubt}" if several else doubt)
    psfs: Any = [each.psf for each in found] if several else found[0].psf
    arguments.setdefault("rough", all(each.rough for each in found))
    return Job(unblurred.image, psfs, method, psf_per_channel=several, **arguments), found


def named(found: list[FoundPsf]) -> list[str]:
    """The summary's lines about the blur."""
    return [
        f"Blur found{f' in channel {index}' * (len(found) > 1)}: {each.words}"
        f"{f' ({each.spec})' if each.spec and each.psf.size > 1 else ''}."
        for index, each in enumerate(found)
    ]


def judge(job: Job, monitor: Monitor) -> None:
    """Warn of what is wrong with the PSFs that were given."""
    for psf in job.psfs:
        for fault in diagnose(psf):
            monitor.warn(fault)
    if monitor.warnings or job.layout.ndim == 3:
        return
    for index in range(job.layout.channels):
        psf = job.psfs[index if job.psf_per_channel else 0]
        if not isinstance(psf, np.ndarray) or not job.is_open(index):
            continue
        if doubt := misfit(job, job.channel(index), psf):
            monitor.warn(f"channel {index}: {doubt}" if job.layout.channels > 1 else doubt)
