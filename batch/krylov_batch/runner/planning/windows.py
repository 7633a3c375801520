"""Find the windows of an input that say the most about a channel, in every well alike."""

import itertools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from krylov_core.host import Array, Shape

from ...io.image import Image, UnreadableInput
from ..tiles.calibration import FEWEST_SEEN, MOST_KEPT, Probe, Sample, as_sample, assess, informative, probes
from ..tiles.channel_recipe import Recipe
from ..tiles.grid import Region, extent, within
from ..tiles.reading import read_window, with_neighbours
from .request import Subject

_AMPLE_SIDE = 512
_SALVAGED_PARTS = 4
_POLL_SECONDS = 0.1
_FEWEST_IN_A_WELL, _ENOUGH_IN_A_WELL = 2, 8
# A well this many times brighter than nine in ten of the others is left out of the calibration.
_OUTLYING, _USUAL = 4.0, 0.9


@dataclass(frozen=True)
class Sampler:
    """Windows of one `shape` from a channel of images of a kind. `watch` is called often, and may raise."""

    subjects: Sequence[Subject]
    channel: int
    recipe: Recipe
    shape: Shape
    watch: Callable[[], None]

    def samples(self, most: int) -> list[Sample]:
        """The best of about `most` windows. They do not depend on the order of the wells or series."""
        wells: dict[str, list[Image]] = {}
        for subject in self.subjects:
            wells.setdefault(subject.well, []).append(subject.image)
        if len(wells) == 1:
            (images,) = wells.values()
            return informative(sample for *_, sample in self._windows(images, most))
        fewest, most = (math.ceil(count / len(wells)) for count in (FEWEST_SEEN, most))
        limits = max(fewest, _FEWEST_IN_A_WELL), max(most, _ENOUGH_IN_A_WELL)
        scans = [scan for images in wells.values() if (scan := self._scan(images, *limits))]
        spans = [max(at.span for at in scan) for scan in scans if any(at.shows for at in scan)]
        limit = _OUTLYING * np.quantile(spans, _USUAL, method="lower") if spans else math.inf
        usual = (at for scan in scans if max(at.span for at in scan) <= limit for at in scan)
        best = sorted(usual, key=lambda at: -at.contrast)[:MOST_KEPT]
        again = (self._read(at.image, at.probe) for at in best)
        return informative(sample for sample in again if sample is not None)

    def through_series(self, sample: Sample, most: int) -> dict[Shape, Array]:
        """The sample's window in at most `most` evenly spaced frames of the first image."""
        image, region = self.subjects[0].image, self.subjects[0].region
        spans = zip(sample.window, region, strict=True)
        window = tuple(slice(a.start - b.start, a.stop - b.start) for a, b in spans)
        sizes = [size for at, size in enumerate(image.shape) if at != image.channel_axis][: -len(window)]
        total = math.prod(sizes)
        turns = np.linspace(0, total - 1, min(total, most)).round().astype(int) if total > 1 else ()
        planes = [tuple(map(int, np.unravel_index(turn, sizes))) for turn in turns]
        read = {plane: self._read(image, Probe(0, plane, window)) for plane in planes}
        return {plane: each.data for plane, each in read.items() if each is not None}

    def _scan(self, images: Sequence[Image], fewest: int, most: int) -> list["_Seen"]:
        """Read on in one well for as long as it shows only background."""
        seen: list[_Seen] = []
        for image, probe, (sample, _) in self._windows(images, most):
            contrast, shows = assess(sample)
            span = (
                np.ptp(np.quantile(sample[np.isfinite(sample)].astype(float), [0.002, 0.998])) if shows else 0
            )
            seen.append(_Seen(image, probe, contrast, shows, float(span)))
            if len(seen) >= fewest and any(at.shows for at in seen):
                break
        return seen

    def _windows(self, images: Sequence[Image], most: int) -> Iterator[tuple[Image, Probe, Sample]]:
        axis = images[0].channel_axis
        stacks = [tuple(size for at, size in enumerate(image.shape) if at != axis) for image in images]
        for probe in probes(stacks, self.shape, most):
            if (sample := self._read(images[probe.stack], probe)) is not None:
                yield images[probe.stack], probe, sample

    def _read(self, image: Image, probe: Probe) -> Sample | None:
        """With NaN where it cannot be read; None if that is everywhere."""
        axis = image.channel_axis
        plane = probe.plane if axis is None else (*probe.plane[:axis], self.channel, *probe.plane[axis:])
        data = attended(lambda: _salvaged(image, plane, probe.window, self.recipe.colours), self.watch)
        if data is None:
            return None
        with suppress(UnreadableInput):
            data = with_neighbours(data, image, plane, probe.window, self.recipe)
        sample = as_sample(data, self.recipe, probe.window, image.shape[len(plane) :])
        spans = zip(probe.window, self.subjects[0].region, strict=True)
        return sample._replace(window=tuple(slice(a.start + b.start, a.stop + b.start) for a, b in spans))


@dataclass(frozen=True)
class _Seen:
    image: Image
    probe: Probe
    contrast: float
    shows: bool
    span: float


def sizeable(subjects: Sequence[Subject]) -> list[Subject]:
    """All windows have one shape, so a thumbnail among the series would shrink them all."""
    sides = [min(*subject.image.shape[-2:], _AMPLE_SIDE) for subject in subjects]
    return [subject for subject, side in zip(subjects, sides, strict=True) if side >= max(sides) / 2]


def attended(read: Callable[[], Array | None], watch: Callable[[], None]) -> Array | None:
    """Call `watch` before a read and while it lasts. If that raises, the read is left to itself."""
    outcome: Future[Array | None] = Future()

    def work() -> None:
        try:
            outcome.set_result(read())
        except BaseException as error:
            outcome.set_exception(error)

    watch()
    threading.Thread(target=work, name="krylov-reader", daemon=True).start()
    while not wait([outcome], _POLL_SECONDS).done:
        watch()
    return outcome.result()


def _salvaged(image: Image, plane: Shape, window: Region, colours: int) -> Array | None:
    try:
        return read_window(image, plane, window, colours).data
    except UnreadableInput as error:
        # A sample that a failing server withheld would change the calibration for good.
        if isinstance(error.__cause__, ConnectionError):
            raise ConnectionError(f"{error}; repeat the command once the server is back") from error
    data, cuts = None, []
    for span in window:
        edges = np.unique(np.linspace(span.start, span.stop, _SALVAGED_PARTS + 1, dtype=int)).tolist()
        cuts.append(itertools.starmap(slice, itertools.pairwise(edges)))
    for part in itertools.product(*cuts):
        with suppress(UnreadableInput):
            values = read_window(image, plane, part, colours).data
            data = np.full(values.shape[: -len(window)] + extent(window), np.nan) if data is None else data
            place: Any = (..., *within(part, window))
            data[place] = values
    return data
