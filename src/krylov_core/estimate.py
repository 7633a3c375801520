"""The first stage of every restoration: fill in a `ChannelModel` for each channel.

What the caller gave is held fixed. The PSF comes first, since the noise and mu are estimated under it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .base.arrays import Array
from .blind.check import check_psf
from .blind.find import Search, blur_axes
from .blind.found import FoundPsf
from .blind.transmitted import TRANSMITTED, UNTOUCHED
from .engine.calibration import calibrate_channels
from .engine.flaws import find_flaws, flaws_are_open
from .engine.job import Channel, Job
from .iteration.driver import Cancelled, Monitor
from .methods import METHODS
from .model.channel import ChannelModel
from .model.flags import Flag
from .operators.binning import coarser_psf
from .optics.diagnosis import diagnose
from .optics.microscopes import MICROSCOPES
from .optics.spec import model_name

# The part of a call's progress that blind estimation of the PSF stands for.
_BLIND_SHARE = 0.6
_READING = (
    "channel_axis",
    "alpha",
    "mask",
    "spacing",
    "encoding",
    "colours",
    "data_range",
    "psf_per_channel",
)


@dataclass(frozen=True)
class Estimate:
    """`channels` are calibrated as they are asked for. `found` holds the PSFs that this call searched for."""

    job: Job
    channels: Iterator[Channel]
    found: Sequence[FoundPsf]


def estimate(
    image: ArrayLike, psf: Any, method: str, monitor: Monitor, solving: bool, /, **arguments: Any
) -> Estimate:
    """Estimate what the `arguments` of `restore` leave open. Warnings go to `monitor`.

    A front end that has searched already gives a `FoundPsf` in place of any PSF, and reports the
    warnings of that search itself.
    """
    if isinstance(psf, str) and psf in METHODS:
        raise TypeError(f"the second argument is the PSF; write method={psf!r}")
    found: list[FoundPsf] = []
    if psf is None:
        # A wrong argument is refused before the search.
        shared = {name: value for name, value in arguments.items() if name != "psf_per_channel"}
        blind = Job(image, _no_blur(arguments), method, **shared)
        image, arguments["colours"] = blind.source, blind.colours
        found = [each.finer(blind.upsample) for each in _search(image, monitor, arguments)]
        arguments["psf_per_channel"] = len(found) > 1
        psf = found if len(found) > 1 else found[0] if found else _no_blur(arguments)
    listed = arguments.get("psf_per_channel") and isinstance(psf, list | tuple)
    sources = list(psf) if listed else [psf]
    psfs: Any = [each.psf if isinstance(each, FoundPsf) else each for each in sources]
    searched = [flag.name for each in sources if isinstance(each, FoundPsf) for flag in each.warnings]
    if "frames-differ" in searched and arguments.get("adapt_psf") is None:
        arguments["adapt_psf"] = True
    job = Job(image, psfs if listed else psfs[0], method, **arguments)
    if job.outgrows_single_precision:
        arguments["dtype"] = "float64"
        job = Job(job.source, psfs if listed else psfs[0], method, **arguments)
    models = [
        _with_origin(model, sources[index if listed else 0], arguments.get("rough"))
        for index, model in enumerate(job.given)
    ]
    models = [_with_flaws(job, *each, monitor) for each in enumerate(_checked(job, models, monitor))]
    return Estimate(job, calibrate_channels(job, models, monitor, solving), found)


def _no_blur(arguments: dict[str, Any]) -> ArrayLike:
    return np.ones((1,) * blur_axes(arguments.get("spacing")))


def _search(image: ArrayLike, monitor: Monitor, arguments: dict[str, Any]) -> list[FoundPsf]:
    """One PSF, or one for each channel; none if the search is cancelled."""
    reading = {name: arguments[name] for name in _READING if name in arguments}
    try:
        found = Search(image, **reading).run(monitor, _BLIND_SHARE)
    except Cancelled:
        found = []
    monitor.spend(_BLIND_SHARE)
    for index, each in enumerate(found):
        for flag in each.warnings:
            monitor.warn(_of_channel(flag, index, len(found)))
    return found


def _with_origin(model: ChannelModel, source: object, rough: bool | None) -> ChannelModel:
    """Note that the PSF was found, if it was. The caller's ``rough`` overrules its kind."""
    if not isinstance(source, FoundPsf):
        return model
    non_parametric = source.rough if rough is None else model.non_parametric
    options: Any = model.options
    is_open = getattr(options, "prior", "") is None and options.mu is None
    if is_open and source.spec and model_name(source.spec) in MICROSCOPES:
        # These models are of fluorescence microscopes.
        model = replace(model, options=replace(options, prior="emission"))
    elif is_open and source.words == TRANSMITTED:
        model = replace(model, options=replace(options, prior="edges"))
    model = replace(model, untouched=model.untouched or source.words == UNTOUCHED)
    return replace(model, psf_found=True, non_parametric=non_parametric, flags=source.warnings)


def _with_flaws(job: Job, index: int, model: ChannelModel, monitor: Monitor) -> ChannelModel:
    """Say what is to be mended, from the reference plane."""
    if model.untouched or not flaws_are_open(model.options):
        return model
    channel = job.channel(index, model)
    valid = None if channel.valid is None else channel.valid[channel.reference]
    own = replace(channel.model, psf=job.own_psf(model.psf))
    options, found = find_flaws(channel.stack[channel.reference], valid, own)
    flags = [_of_channel(flag, index, len(job.given)) for flag in found]
    for flag in flags:
        monitor.warn(flag)
    return replace(channel.model, options=options, flags=(*model.flags, *flags))


def _mismatch(channel: Channel, psf: Array) -> Flag | None:
    valid = None if channel.valid is None else channel.valid[channel.reference]
    saturation = getattr(channel.options, "saturation", None)
    return check_psf(channel.stack[channel.reference], valid, channel.levels, psf, saturation)


def _checked(job: Job, models: Sequence[ChannelModel], monitor: Monitor) -> list[ChannelModel]:
    """Flag each given PSF that is malformed; or if none is, each that does not match its channel's blur."""
    given = {id(model.psf): model.psf for model in models if not model.psf_found}
    faults = {key: diagnose(psf) for key, psf in given.items()}
    compare = job.layout.ndim == 2 and not any(faults.values())
    checked = []
    for index, model in enumerate(models):
        flags = list(faults.get(id(model.psf), ()))
        comparable = compare and not model.psf_found and model.is_open and not model.untouched
        if (
            comparable
            and isinstance(model.psf, np.ndarray)
            and (flag := _mismatch(job.channel(index, model), coarser_psf(model.psf, job.upsample)))
        ):
            flags.append(_of_channel(flag, index, len(models)))
        for flag in flags:
            monitor.warn(flag)
        checked.append(replace(model, flags=(*model.flags, *flags)))
    return checked


def _of_channel(flag: Flag, index: int, count: int) -> Flag:
    return flag.about(f"channel {index}") if count > 1 else flag
