"""Estimate a plane's blur by region, and keep its smooth trend if that wins a leave-one-out test."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.arrays import Array, Mask, Shape
from ...measure.widths import extent, principal_axes
from ...operators.psf_field import PsfField
from ...optics.trend import Trend, fit_trend, node_places, places_of
from ...pixels.levels import Levels
from ..choice import unusable_reason
from ..compass import Point, compass_search
from ..crop import Crop, Report, prepared_crop
from ..found import FoundPsf
from ..nonparametric.marginal import marginal_kernel
from ..nonparametric.periodic import PeriodicCrop
from ..nonparametric.pyramid import resized
from ..parametric import families
from ..parametric.fits import FamilyFits
from .shapes import Shapes, in_words, shapes_of

# A region is this many pixels across at least and at most, and so many widths of a non-parametric PSF.
_SIDES, _WIDTHS = (48, 256), 5
_MOST_REGIONS, _FEWEST_REGIONS = 5, 6
_TILE = 64
# Fitted by benchmarks/fields.py: the gain in cost for each region that a scene's own variety does not reach.
LEAST_GAIN = 3.0
# A gain counts double if the regions' PSFs follow their trend with this evidence, as even blurs do not.
_ORDERLY = 8.0
_NODES = 7


@dataclass(frozen=True)
class _Region:
    place: Array
    crop: Crop
    fitter: FamilyFits

    def psf(self, model: str, hint: Array) -> Array:
        if model == "free":
            # A region is too small to find a kernel in, but can refine that of the whole image.
            reach = max(hint.shape) // 2 + 2
            return marginal_kernel(
                PeriodicCrop(self.crop.image, self.crop.valid, reach), resized(hint, reach), self.crop.noise
            )
        if model == "motion":
            return self.fitter.motion(hint).found.psf
        return (self.fitter.disk() if model == "disk" else self.fitter.oval(self.fitter.circle())).found.psf

    def streak_near(self, hint: Array) -> Array:
        long, _, angle = principal_axes(hint)
        start = math.sqrt(12) * long * np.array([math.cos(angle), math.sin(angle)])

        def cost(point: Point) -> float:
            near = math.dist(point, start) < 2 + long
            return self.fitter.likelihood.cost(families.streak(point).psf) if near else math.inf

        return families.streak(compass_search(cost, start.tolist(), (0.8, 0.8), 1)[1]).psf


@dataclass(frozen=True)
class _FamilyTrend:
    """A family's trend. `costs` are each region's, under the PSF that the others predict and their mean."""

    shapes: Shapes
    trend: Trend
    costs: Array


def field_of_regions(
    data: Array, valid: Mask | None, levels: Levels, model: str, whole: FoundPsf, report: Report
) -> tuple[float, FoundPsf] | None:
    """The best field's gain in cost per region over any single PSF, such as the `whole`'s, and that field.

    None if too few regions show any detail.
    """
    shape, single = data.shape[-2:], whole.psf
    free = model == "free" or (model == "auto" and whole.spec is None)
    side = max(_SIDES[0], (_WIDTHS if free else 3) * extent(single))
    side = min(side, max(min(shape) // 3, _SIDES[0]))
    regions = [
        each
        for each in _regions(data, valid, levels, shape, side)
        if each.fitter.likelihood.signal_count > 10
    ]
    if len(regions) < _FEWEST_REGIONS:
        return None
    models = ("gaussian", "disk", "motion", "free")[: 3 + free] if model == "auto" else (model,)
    regions.sort(key=lambda region: -region.fitter.likelihood.signal_count)
    as_one, trends = [region.fitter.likelihood.cost(single) for region in regions], []
    for index, name in enumerate(models):
        psfs: list[Array] = []
        for region in regions:
            report((index + len(psfs) / len(regions)) / len(models))
            psfs.append(region.psf(name, single))
            # A family that loses even on the regions that it was fitted to has no chance.
            if len(psfs) == _FEWEST_REGIONS and index:
                costs = [each.fitter.likelihood.cost(psf) for each, psf in zip(regions, psfs, strict=False)]
                if name != "free" and np.median(np.subtract(costs, as_one[: len(psfs)])) > 0:
                    break
        else:
            trends.append(_cross_validated(regions, name, psfs, single))
    best = min(trends, key=lambda each: each.costs[0].sum())
    rivals = [as_one, *(each.costs[1] for each in trends)]
    # One region with an odd scene must not decide.
    gain = np.sort(rivals - best.costs[0])[:, 1:-1].mean(axis=1).min()
    field = field_of(lambda places: map(best.shapes.psf, best.trend.at(places)), shape)
    gain *= 2 if best.trend.evidence > _ORDERLY else 1
    return float(gain), FoundPsf(field, in_words(best.shapes.name, field))


def _cross_validated(
    regions: Sequence[_Region], model: str, psfs: list[Array], single: Array
) -> _FamilyTrend:
    places = np.array([region.place for region in regions])
    weights = np.sqrt([region.fitter.likelihood.signal_count for region in regions])
    if model == "free":
        # Small regions all err in the same way, which the whole image does not.
        bias = np.average(psfs, axis=0, weights=weights) - resized(single, len(psfs[0]) // 2)
        psfs = [psf - bias for psf in psfs]
    shapes = shapes_of(model, psfs)
    trend = fit_trend(places, shapes.values, weights)
    if model == "motion":
        # A small region's spectrum has many false troughs, and its neighbours tell which is the true one.
        psfs = [
            region.streak_near(shapes.psf(value))
            for region, value in zip(regions, trend.left_out, strict=True)
        ]
        shapes = shapes_of(model, psfs)
        trend = fit_trend(places, shapes.values, weights)
    shares = weights * trend.robustness * (1 - np.eye(len(regions)))
    others = np.tensordot(shares / shares.sum(axis=1, keepdims=True), shapes.values, 1)
    costs = [
        [
            region.fitter.likelihood.cost(shapes.psf(value))
            for region, value in zip(regions, values, strict=True)
        ]
        for values in (trend.left_out, others)
    ]
    return _FamilyTrend(shapes, trend, np.array(costs))


def field_of(psfs_at: Callable[[Array], Iterable[Array]], shape: Shape) -> PsfField:
    """The field of an image of that `shape`, from a function of places that gives PSFs of any odd size."""
    grid = tuple(max(round(_NODES * math.sqrt(size / max(shape))), 2) for size in shape)
    centres, places = node_places(shape, grid)
    psfs = list(psfs_at(places))
    size = np.max([psf.shape for psf in psfs], axis=0)
    padded = [np.pad(psf, [(extra // 2,) * 2 for extra in size - psf.shape]) for psf in psfs]
    return PsfField(np.reshape(padded, (*grid, *size)), centres, shape)


def _regions(data: Array, valid: Mask | None, levels: Levels, shape: Shape, side: int) -> Iterator[_Region]:
    """The middle of each cell of a grid."""
    counts = [min(size // side, _MOST_REGIONS) for size in shape]
    for cell in np.ndindex(*counts):
        middles = [
            (index + 0.5) * size / count for index, size, count in zip(cell, shape, counts, strict=True)
        ]
        halves = [
            min(size / count, max(_SIDES[1], side)) / 2 for size, count in zip(shape, counts, strict=True)
        ]
        window: Any = (
            ...,
            *(slice(round(at - half), round(at + half)) for at, half in zip(middles, halves, strict=True)),
        )
        known = None if valid is None else valid[window]
        if known is not None and known.mean() < 0.5:
            continue
        crop = prepared_crop(data[window], known, levels)
        if crop.valid.mean() > 0.5 and not unusable_reason(crop):
            yield _Region(
                places_of(np.array(middles), shape),
                crop,
                FamilyFits(crop, min(max(_TILE, side // 2), *crop.image.shape)),
            )
