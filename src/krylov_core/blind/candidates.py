"""The PSFs that might explain a plane: each family's fit, and for lenses a ladder of sizes around it.

A lens's blur is smooth, so a fit cannot tell it from the scene's own softness. The fit only places the
ladder, and the choice among PSFs picks the rung.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..base.arrays import Array
from ..base.lazy import lazy_property
from ..measure.widths import extent
from .compass import Point
from .crop import Crop
from .found import FoundPsf
from .parametric import families
from .parametric.edges import Edges, find_edges
from .parametric.fits import FamilyFits, Fit
from .parametric.stars import SpotProfiles, fit_spots

KINDS = ("none", "gaussian", "oval", "airy", "moffat", "stars", "disk", "box", "motion", "free")

# A change to these numbers needs a new fit by benchmarks/blind_fit.py.
_SMALLEST_TILE, _LARGEST_TILE = 64, 224
_SLIGHTEST = 0.8
# Rungs, as logarithms of the size over the fitted one.
_ROUND, _OTHERS = (-0.7, -0.4, -0.18, 0.0, 0.16, 0.34), (-0.17, 0.0, 0.14)
# An Airy pattern's defocus in waves, and a Moffat profile's beta.
_DEFOCUS, _BETA = (0.05, 0.18, 0.26), 3.0


@dataclass(frozen=True)
class Candidate:
    """A PSF of one of the `KINDS`. On a ladder it is `family(point)`; the point starts with a log size."""

    kind: str
    found: FoundPsf
    family: Callable[[Point], FoundPsf] | None = None
    point: Point = ()
    rung: float = 0.0


def _ladder(
    kind: str, family: Callable[[Point], FoundPsf], point: Point, rungs: Sequence[float] = _OTHERS
) -> list[Candidate]:
    points = [(point[0] + rung, *point[1:]) for rung in rungs]
    return [Candidate(kind, family(at), family, at, rung) for at, rung in zip(points, rungs, strict=True)]


class Candidates:
    """A crop's fits. `any_scene` assumes little of the scene's spectrum, and `natural` a photograph's."""

    def __init__(self, crop: Crop) -> None:
        self.crop = crop
        self.any_scene = self._fitter(_SMALLEST_TILE, False)
        self.circle = self.any_scene.circle()
        if self._tile(16 * self.width) > 2 * self.any_scene.widest:
            self.any_scene = self._fitter(16 * self.width, False)
            self.circle = self.any_scene.circle()
        self.natural = self._fitter(16 * self.width)
        self.natural_circle = self.natural.circle()

    @property
    def width(self) -> float:
        """The sigma of the round Gaussian."""
        return math.exp(self.circle.point[0])

    @lazy_property
    def edges(self) -> Edges:
        width = math.exp(min(self.circle.point[0], self.natural_circle.point[0]))
        return find_edges(self.crop.image, self.crop.valid, self.crop.noise, math.hypot(width, 0.5))

    @lazy_property
    def spots(self) -> SpotProfiles | None:
        return fit_spots(self.crop, self.width)

    @lazy_property
    def oval(self) -> Fit:
        return self.any_scene.oval(self.circle)

    @lazy_property
    def lenses(self) -> list[Candidate]:
        """No blur, and the ladders."""
        least = math.log(_SLIGHTEST)
        size, oval = max(self.circle.point[0], least), (max(self.oval.point[0], least), *self.oval.point[1:])
        # The first dark ring of an Airy pattern lies about three of its sigmas out.
        ring = self.any_scene.sized(families.diffraction, (size + 1, _DEFOCUS[1])).point[0]
        halo = self.any_scene.sized(families.seeing, (*oval, math.log(_BETA))).point
        listed = [Candidate("none", FoundPsf.none())]
        listed += _ladder("gaussian", families.gaussian, (size,), _ROUND)
        listed += _ladder("oval", families.gaussian, oval)
        listed += _ladder("moffat", families.seeing, (max(halo[0], least), *halo[1:]))
        for defocus in _DEFOCUS:
            listed += _ladder("airy", families.diffraction, (max(ring, least + 1), defocus))
        if self.spots and self.spots.blur:
            listed += _ladder("stars", families.seeing, self.spots.blur)
        return listed

    def listed(
        self, kernels: Sequence[Array], hints: Sequence[Array] = (), wide: bool = False
    ) -> list[Candidate]:
        """Every candidate. `hints` are PSFs of about the right size, and `wide` allows for any size."""
        hints = [*kernels, *hints]
        side = max(
            128 * wide,
            3 * min(map(extent, kernels), default=0),
            *(3 * extent(each) for each in hints[len(kernels) :]),
        )
        if self._tile(side) > 2 * self.natural.widest:
            self.natural = self._fitter(side)
        disk = self.natural.disk()
        with_zeros = {"disk": disk, "box": self.natural.box(disk), "motion": self.natural.motion(*hints)}
        return [
            *self.lenses,
            *(Candidate(kind, fit.found) for kind, fit in with_zeros.items()),
            *(Candidate("free", families.free(kernel)) for kernel in kernels),
        ]

    def _tile(self, side: float) -> int:
        return max(int(min(side, _LARGEST_TILE, min(self.crop.image.shape) / 2)) // 32 * 32, _SMALLEST_TILE)

    def _fitter(self, side: float, natural: bool = True) -> FamilyFits:
        tile = self._tile(side)
        return FamilyFits(self.crop.best_part((max(4 * tile, 512),) * 2), tile, natural)
