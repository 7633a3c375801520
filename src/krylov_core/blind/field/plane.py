"""A plane's field of PSFs: from its stars or beads if it has them, or else region by region."""

from collections.abc import Callable, Iterable

import numpy as np

from ...base.arrays import Array, Mask
from ...measure.point_sources import find_point_sources
from ...measure.widths import matrix_function
from ...optics.bead_field import FEWEST_SPOTS, SpotField
from ...pixels.levels import Levels
from ...pixels.missing import fill_missing
from ..found import FoundPsf
from . import regions
from .shapes import in_words, oval

# Checked by benchmarks/fields.py. Point sources on a dark field skew the detail this much, and follow
# the trend within this share of their width. Cells and nuclei do not.
_LEAST_SKEW, _MOST_SCATTER = 1.5, 0.09
# Spots with no outline, which a Gaussian fits within this share, are mostly blur and may scatter more.
_BLURRED, _BLURRED_SCATTER = 0.085, 0.25
_LEAST_EVIDENCE, _LEAST_CHANGE = 10.0, 1.15
# A restored point keeps this variance, since a narrower one would ring; and at most this share of the least.
_POINT_VARIANCE, _INTRINSIC_SHARE = 0.4, 0.7


def estimate_field(
    data: Array,
    valid: Mask | None,
    levels: Levels,
    model: str,
    whole: FoundPsf,
    report: Callable[[float], None],
) -> FoundPsf:
    """A field, or else the PSF of the `whole` and a warning that says why."""
    spots = _point_sources(data, valid, levels) if model in ("auto", "moffat", "free") else None
    if spots is not None and (from_spots := _of_spots(spots)):
        return from_spots
    if spots is None or spots.scatter > _MOST_SCATTER:
        found = regions.field_of_regions(data, valid, levels, model, whole, report)
        if found is None:
            return whole.flagged(
                "too-few-regions",
                "too few regions show detail to tell how the blur changes, so one PSF is used",
            )
        if found[0] > regions.LEAST_GAIN:
            return found[1]
    return whole.flagged(
        "blur-does-not-vary", "the blur does not clearly change across the image, so one PSF is used"
    )


def _of_spots(spots: SpotField) -> FoundPsf | None:
    """The field that the spots give, if their widths clearly change across the image."""
    variances = np.linalg.eigvalsh(spots.covariances(spots.places))
    change = np.sqrt(variances.max(axis=0) / variances.min(axis=0)).max()
    if spots.trend.evidence < _LEAST_EVIDENCE or change < _LEAST_CHANGE:
        return None
    least, source = variances.min(), f"{len(spots.spots)} stars or beads"
    if spots.scatter < _MOST_SCATTER:
        field = spots.field(intrinsic=min(_POINT_VARIANCE, _INTRINSIC_SHARE * least))
        return FoundPsf(field, f"{in_words('Blur', field)}, measured from {source}")

    # Spots that differ are extended objects. Little but their growth across the image is surely blur.
    def ovals(places: Array) -> Iterable[Array]:
        return map(
            oval,
            matrix_function(spots.covariances(places), lambda each: np.sqrt(each - _INTRINSIC_SHARE * least)),
        )

    field = regions.field_of(ovals, spots.image.shape)
    found = FoundPsf(field, f"{in_words('Blur', field)}, judged from {len(spots.spots)} spots")
    return found.flagged(
        "spots-differ-in-size",
        "the spots differ in size, so their PSFs are approximate; raise smoothness if the result rings",
    )


def _point_sources(data: Array, valid: Mask | None, levels: Levels) -> SpotField | None:
    """The image's stars or beads, if it has enough and their widths follow a smooth trend."""
    from scipy import ndimage

    with np.errstate(invalid="ignore", over="ignore"):
        colours = data.reshape(-1, *data.shape[-2:])
        grey = np.mean([levels.to_grey(each, np.float32) for each in colours], axis=0)
    if valid is not None:
        grey = fill_missing(grey, np.all(valid.reshape(colours.shape), axis=0))
    detail = ndimage.uniform_filter(grey, 3) - ndimage.uniform_filter(grey, 25)
    if not np.mean(detail**3, dtype=float) > _LEAST_SKEW * np.mean(detail**2, dtype=float) ** 1.5:
        return None
    spots = find_point_sources(grey)
    if len(spots) < FEWEST_SPOTS:
        return None
    field = SpotField(grey, spots)
    return field if field.scatter < (_BLURRED_SCATTER if field.misfit < _BLURRED else _MOST_SCATTER) else None
