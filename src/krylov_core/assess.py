"""The last stage: measure what a result's data support."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .base import parallel
from .base.arrays import Array, norm
from .engine.job import Channel, Job
from .engine.repeats import Exposure
from .engine.result import Result
from .iteration.driver import Callback, Monitor
from .measure.regions import crops_by_contrast
from .measure.resolution import resolution
from .measure.widths import fwhm
from .pixels.dimensions import Arranged

_EXPOSURES = 8
# The test points' signal-to-noise ratios under a matched filter. At 5 a point is just detectable.
_RATIOS = (5, 10, 30, 100, 300)
_RESOLUTION_SIDES = {2: (768, 768), 3: (64, 192, 192)}
_POINT_SIDES = {2: (256, 256), 3: (48, 96, 96)}


@dataclass(frozen=True)
class PointTest:
    """What became of added points of one brightness.

    `flux` is a point's sum in the image's units, in linear light, and `snr` its signal-to-noise ratio.
    `recovered` is the share of it that the result holds nearby. The widths are the FWHM along each axis
    of the PSF, in the data's pixels.
    """

    flux: float
    recovered: float
    width_before: tuple[float, ...]
    width_after: tuple[float, ...]
    snr: float
    channel: int = 0


@dataclass(frozen=True)
class Assessment:
    """A result's evidence. With channels, `light` and `resolution` have an entry for each.

    Attributes
    ----------
    light
        The result's light over the data's, above the offset; NaN if the data hold none.
    residual
        The data less the blurred result, in standard deviations of the noise. It has the input's shape,
        and is 0 at pixels that are missing, saturated or impulses.
    resolution
        The data's finest reliable period along each axis of the PSF, in pixels, by Fourier ring
        correlation. It is infinite if they show only noise.
    deviation
        Each pixel's standard deviation over repeated exposures, in the result's shape and units.
    points
        A row for each brightness of test point, in each channel.
    """

    light: Any
    residual: Array = field(repr=False)
    resolution: tuple[Any, ...]
    deviation: Array | None = field(default=None, repr=False)
    points: tuple[PointTest, ...] | None = None


def assess(
    image: ArrayLike,
    result: Result,
    *,
    deviation: bool = False,
    points: bool = False,
    mask: ArrayLike | None = None,
    callback: Callback | None = None,
    threads: int | None = None,
) -> Assessment:
    """Measure the light that `result` kept, its residual, and the resolution of `image`, its input.

    Parameters
    ----------
    deviation
        Also restore eight exposures that are simulated from the result: a parametric bootstrap.
    points
        Also add points of five brightnesses to a part of the data, and restore it again for each.
    mask, callback, threads
        As for `restore`. Give the mask that it was given. Cancelling raises an exception.

    Examples
    --------
    >>> import numpy as np, krylov_core as kc
    >>> image = np.random.default_rng(0).normal(100, 1, (40, 50))
    >>> round(kc.assess(image, kc.restore(image, np.ones((3, 3)))).light, 2)
    1.0
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be what `restore` returned, not {type(result).__name__}")
    # The result of `combine` is a subclass, and its data are the frames' sum.
    if type(result) is not Result or result.psf is None or result.stop_reason == "cancelled":
        raise ValueError("assess needs a finished result of `restore`, and not one of `solve` or `combine`")
    arguments: dict[str, Any] = {"deviation": deviation, "points": points, "mask": mask, "callback": callback}
    return assess_arrays(image, result.image, result.psf, result.settings, threads=threads, **arguments)


def assess_arrays(
    image: ArrayLike,
    restored: Array,
    psf: Any,
    settings: dict[str, Any],
    *,
    deviation: bool = False,
    points: bool = False,
    mask: ArrayLike | None = None,
    callback: Callback | None = None,
    threads: int | None = None,
) -> Assessment:
    """`assess`, given the parts of a result."""
    given, monitor = Arranged.of(image, settings.get("channel_axis"), mask), Monitor(callback)
    restored = restored if given.order is None else restored.transpose(given.order)
    job = _job(given, restored, psf, settings)
    layout, lights, periods = job.layout, [], []
    rows: list[PointTest] = []
    residual = np.zeros(layout.shape, np.float32)
    spread = np.zeros(restored.shape, np.float32) if deviation else None
    with parallel.limit(threads):
        for index, model in enumerate(job.given):
            channel, sums = job.channel(index, model), np.zeros(2)
            view, noise = partial(layout.channel, index=index), None
            for done, plane in enumerate(job.plane_order(channel), index * layout.planes // layout.channels):
                monitor.enter(done / layout.planes, (done + 1) / layout.planes)
                monitor.searching()
                exposure = Exposure.of(job, channel, plane, view(restored)[plane], noise)
                noise, sums = exposure.sample.noise, sums + exposure.light()
                view(residual)[plane] = exposure.residual()
                if plane == channel.reference:
                    periods.append(_resolution(exposure))
                    rows += _points(exposure, channel, monitor) if points and exposure.restored else []
                if spread is not None and exposure.restored:
                    view(spread)[plane] = _deviation(exposure, monitor)
            lights.append(float(sums[0] / sums[1]) if sums[1] > 0 else math.nan)
    copies, lone = 3 if layout.together else 1, layout.channel_axis is None
    return Assessment(
        lights[0] if lone else tuple(lights * copies),
        given.as_given(residual),
        periods[0] if lone else tuple(periods * copies),
        given.as_given(spread),
        tuple(rows) if points else None,
    )


def _job(given: Arranged, restored: Array, psf: Any, settings: dict[str, Any]) -> Job:
    remedy = "give the one image that `restore` was given"
    try:
        job = Job(given.image, psf, **settings | given.reading)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the result's settings do not suit this image ({error}); {remedy}") from error
    if restored.shape != job.result_layout.shape:
        raise ValueError(f"the image has shape {job.layout.shape} and the result {restored.shape}; {remedy}")
    return job


def _resolution(exposure: Exposure) -> tuple[float, ...]:
    sample, psf = exposure.sample, exposure.psf
    # Pixels that were not measured get noise of their own, to leave the noise's power as it is.
    data, variance = np.where(sample.sound, sample.data, exposure.simulated(0)), sample.variance
    if data.ndim > psf.ndim:
        data, variance = data.sum(0) / math.sqrt(3), variance.mean(0)
    window = crops_by_contrast(data, None, _RESOLUTION_SIDES[psf.ndim])[0]
    return resolution(data[window], variance[window], sample.noise, psf)


def _deviation(exposure: Exposure, monitor: Monitor) -> Array:
    """By Welford's running variance, so that the exposures need not be kept."""
    mean: Any = 0.0
    squares: Any = 0.0
    for count in range(1, _EXPOSURES + 1):
        image = exposure.solved(exposure.simulated(count), monitor, count / _EXPOSURES)
        step = image - mean
        mean = mean + step / count
        squares = squares + step * (image - mean)
    return np.sqrt(np.maximum(squares, 0) / (_EXPOSURES - 1))


def _points(whole: Exposure, channel: Channel, monitor: Monitor) -> Iterator[PointTest]:
    """Artificial star tests: what the added points change in the result, averaged over their places."""
    ndim, levels = whole.psf.ndim, channel.levels
    grey: Any = partial(np.mean, axis=tuple(range(whole.sample.data.ndim - ndim)))
    exposure = whole.within(crops_by_contrast(grey(whole.sample.fit), None, _POINT_SIDES[ndim])[0])
    sample, factors = exposure.sample, np.array(exposure.problem.upsample)
    fit, seen = grey(sample.fit), grey(sample.sound)
    reach = np.minimum(np.ceil(2 * fwhm(exposure.psf)).astype(int) + 2, (np.array(fit.shape) - 1) // 2)
    lines = (range(r, size - r, 2 * r + 1 + r // 2) for r, size in zip(reach, fit.shape, strict=True))
    # The darker half of the places, since a point on top of a brighter one behaves as that does.
    places = sorted(product(*lines), key=lambda place: (-seen[place], fit[place]))
    places = places[: (len(places) + 1) // 2]
    scene = np.zeros(fit.shape * factors, sample.data.dtype)
    scene[tuple((places * factors + factors // 2).T)] = factors.prod()
    spots = exposure.recorded(scene)

    def stacked(image: Array) -> Any:
        boxes = (
            tuple(map(slice, (at - reach) * factors, (at + reach + 1) * factors)) for at in np.array(places)
        )
        return np.mean([image[box] for box in boxes], 0)

    def solved(data: Array) -> Array:
        return grey(levels.to_grey(exposure.solved(data, monitor, 0.0), float))

    sigma = math.sqrt(np.mean([grey(sample.variance)[place] for place in places]))
    before, baseline = tuple(fwhm(exposure.psf).tolist()), solved(sample.data)
    for ratio in _RATIOS:
        flux = ratio * sigma / norm(exposure.psf)
        added = exposure.with_light(flux * np.broadcast_to(spots, sample.data.shape), ratio)
        spot = stacked(solved(added) - baseline)
        after = tuple((fwhm(spot) / factors).tolist())
        recovered = float(spot.sum() / factors.prod() / flux)
        yield PointTest(flux * levels.unit, recovered, before, after, ratio, channel.index)
