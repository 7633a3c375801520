"""A field of PSFs from beads or stars.

The spots' ellipses follow a smooth trend, which a few dozen of them fix. A node's PSF is the average of
the nearest spots, each stretched from the trend's ellipse at its own place to that at the node's. So a
node keeps the tails and the coma of its neighbours, and needs no spot of its own.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, Shape
from ..base.checkpoint import checkpoint
from ..measure.point_sources import PointSource, find_point_sources, window_around
from ..measure.widths import matrix_function
from ..operators.psf_field import PsfField
from .checks import checked_shape, per_axis, shape_for
from .measured import checked_recording, prepare
from .trend import fit_trend, node_places, places_of

FEWEST_SPOTS = 8
_NEIGHBOURS = 12
_MOST_NODES = 32
# A PSF reaches this many standard deviations.
_REACH = 4.5
# Beyond this signal-to-noise ratio, a spot's errors come from its neighbours and its pixels.
_HIGH_SNR = 40.0
# A blend's misfit exceeds this multiple of a single spot's, plus this share.
_CLUMP = 2.0, 0.04


def field_from_beads(
    image: ArrayLike, *, grid: int | Sequence[int] | None = None, size: int | Sequence[int] | None = None
) -> PsfField:
    """The PSFs across an image of beads or stars that are smaller than the resolution.

    Hot pixels, saturated spots and clumps are left out. Where there are no spots, the PSF follows the
    trend of the others. In a volume, the PSF changes across the planes but not with depth.

    Parameters
    ----------
    image
        A plane or a volume with at least eight spots, spread over the field.
    grid
        The number of nodes along y and x. By default from 3 to 7, as the spots allow.
    size
        The shape of each PSF. By default it holds the widest.
    """
    recording = checked_recording(image, "image")
    nodes = None if grid is None else checked_shape(per_axis(grid, "grid", 2), "give a smaller grid")
    if nodes is not None and max(nodes) > _MOST_NODES:
        raise ValueError(f"grid is the number of nodes along each axis, at most {_MOST_NODES}, not {grid}")
    spots = find_point_sources(recording)
    if len(spots) < FEWEST_SPOTS:
        raise ValueError(
            f"a field needs {FEWEST_SPOTS} beads or stars that are unsaturated and apart, and the image has "
            f"{len(spots)}; record more of them, or measure one PSF for the whole image"
        )
    return SpotField(recording, spots).field(nodes, size)


class SpotField:
    """The `spots` that are single, and the `trend` of the logarithms of their covariances."""

    def __init__(self, image: Array, spots: Sequence[PointSource]) -> None:
        # In a crowded field only the cleanest spots are single.
        self.image, self.misfit = image, float(np.quantile([spot.misfit for spot in spots], 0.25))
        self.spots = [spot for spot in spots if spot.misfit <= _CLUMP[0] * self.misfit + _CLUMP[1]]
        self.places = places_of(np.array([spot.centre[-2:] for spot in self.spots]), image.shape[-2:])
        self.logarithms = matrix_function(np.array([spot.covariance for spot in self.spots]), np.log)
        self.weights = np.array([1 / (1 + (_HIGH_SNR / spot.snr) ** 2) for spot in self.spots])
        self.trend = fit_trend(self.places, self.logarithms, self.weights, clumps=True)

    @property
    def scatter(self) -> float:
        """How far a typical spot's width is from the trend's, as a share."""
        deviations = self.logarithms - self.trend.left_out
        return float(np.median(np.abs(np.linalg.eigvalsh(deviations)).max(axis=1))) / 2

    def covariances(self, places: Array) -> Array:
        """The trend's, but never narrower or wider than at any spot that is no outlier."""
        seen = np.linalg.eigvalsh(self.trend.at(self.places[self.trend.robustness > 0.3]))
        return matrix_function(self.trend.at(places), lambda each: np.exp(each.clip(seen.min(), seen.max())))

    def field(
        self, grid: Shape | None = None, size: int | Sequence[int] | None = None, intrinsic: float = 0.0
    ) -> PsfField:
        """The PSFs on a `grid` of nodes. `intrinsic` is the spots' variance without blur, in px²."""
        plane, ndim = self.image.shape[-2:], self.image.ndim
        grid = grid or (int(np.clip(np.sqrt(len(self.spots)), 3, 7)) | 1,) * 2
        grid = tuple(map(min, grid, plane))
        centres, places = node_places(plane, grid)
        wanted = self.covariances(places) - intrinsic * np.eye(ndim)
        shape = shape_for((_REACH * np.sqrt(wanted.diagonal(0, 1, 2).max(axis=0))).tolist(), size)
        roots = matrix_function(self.covariances(self.places), np.sqrt)
        psfs = [self._average(place, each, roots, shape) for place, each in zip(places, wanted, strict=True)]
        depth = [[0]] * (ndim - 2)
        return PsfField(
            np.reshape(psfs, (1,) * (ndim - 2) + grid + shape), depth + centres, (None,) * (ndim - 2) + plane
        )

    def _average(self, place: Array, covariance: Array, roots: Array, shape: Shape) -> Array:
        """The clipped, weighted mean of the spots nearest to `place`, each warped to that `covariance`."""
        checkpoint()
        # The window has a rim on which to measure the background, however small the PSF is to be.
        reach = np.ceil(_REACH * np.sqrt(covariance.diagonal())).astype(int) + 1
        window = tuple(2 * reach + 1)
        offsets = (
            matrix_function(covariance, lambda each: each**-0.5)
            @ (np.indices(window).reshape(len(reach), -1).T - reach).T
        )
        distances = np.square(self.places - place).sum(axis=1)
        near = np.argsort(distances / np.sqrt(self.weights * self.trend.robustness), kind="stable")[
            :_NEIGHBOURS
        ]
        cutouts = np.array([self._cutout(self.spots[index], roots[index] @ offsets) for index in near])
        weights = (self.weights * self.trend.robustness)[near] / (
            distances[near] + distances[near].mean() + 1e-9
        )
        seen = np.isfinite(cutouts)
        cutouts[:, ~seen.any(axis=0)] = 0
        # Clipping about the median removes neighbours, whose light lies in only a few of the cutouts.
        middle = np.nanmedian(cutouts, axis=0)
        deviations = np.abs(cutouts - middle)
        usual = np.maximum(np.nanmedian(deviations, axis=1, keepdims=True), np.nanmedian(deviations, axis=0))
        shares = (deviations <= 4 * usual + 0.1 * np.abs(middle)) * weights[:, np.newaxis]
        average = (shares * np.nan_to_num(cutouts)).sum(axis=0) / shares.sum(axis=0)
        return prepare(average.reshape(window), size=shape)

    def _cutout(self, spot: PointSource, offsets: Array) -> Array:
        """The spot's light at `offsets` from its centre, with a peak near 1. Outside the image it is NaN."""
        from scipy import ndimage

        window = window_around(spot.centre, np.abs(offsets).max(axis=1) + 3, self.image.shape)
        places = offsets + (spot.centre - [span.start for span in window])[:, np.newaxis]
        light = (self.image[window] - spot.background) / spot.height
        return ndimage.map_coordinates(light, places, mode="constant", cval=np.nan)
