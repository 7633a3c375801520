"""Complete each channel's model, given its PSF: the grey levels, the noise and mu."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..iteration.driver import Cancelled, Monitor
from ..model.channel import ChannelModel
from .job import Channel, Job
from .pipeline import prepare, search_share


def calibrate_channels(
    job: Job, models: Sequence[ChannelModel], monitor: Monitor, solving: bool = True
) -> Iterator[Channel]:
    """Each channel with its model complete. If the callback cancels, what is not yet chosen stays None.

    They come one at a time, so that a caller who is `solving` holds the work of only one.
    """
    for index, model in enumerate(models):
        start = index / len(models)
        share = search_share(model.options) / job.layout.planes if solving else 1 / len(models)
        monitor.enter(start, start + share)
        yield _calibrated(job, job.channel(index, model), monitor)


def _calibrated(job: Job, channel: Channel, monitor: Monitor) -> Channel:
    """The method's rule sees only the reference plane, and the others share what it chooses."""
    if (monitor.cancelled and channel.index) or channel.model.untouched:
        return channel
    model, earlier = channel.model, len(monitor.warnings)
    try:
        problem, options = prepare(
            job.method, job.problem(channel, channel.reference), model.options, monitor
        )
    except Cancelled:
        return channel
    model = replace(model, options=options, flags=(*model.flags, *monitor.warnings[earlier:]))
    return replace(channel, model=model, prepared=problem)
