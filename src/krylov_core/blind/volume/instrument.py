"""Fit a microscope's PSF to a stack's aberration, haze and aperture, or to a plane's focus."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...optics import diffraction as optics
from ...optics.microscopes import MICROSCOPES, TITLES, sizing_light
from ..compass import Point, compass_search
from ..found import FoundPsf
from .likelihood import StackLikelihood
from .sampling import Sampling

# Living cells, and the range from water to hard mountants.
_CELLS, SAMPLES, _SAMPLE_SPREAD = 1.36, (1.33, 1.52), 0.04
_LEAST_MISMATCH = 0.03
DEEPEST = 300.0
# Errors of the wavefront in waves. Below 0.07 an image counts as limited by diffraction.
_ABERRATIONS, _SLIGHT, _WORST = (0, 0.1, 0.2, 0.35), 0.02, 0.8
_REACHES = (3.5, 5.5, 10)
_FURTHEST = (32, 48)
_STEPS = (0.06, 0.025, 0.25, 0.3, 0.15, -0.12)
_TRIALS = 12
# The range of the band's limit, in cycles a pixel, and its product with the Airy disc's sigma.
_LIMITS, _AIRY = (0.05, 1.5), 0.42
# Checked by benchmarks/stacks.py: the cost of a wave of aberration, and of a factor e in haze and in width.
_ABERRATION_COST, _HAZE_COST, _WIDTH_COST = 15.0, 0.7, 5.0
# The haze is a cone: about this many Airy radii wide for each focal depth, within this logarithm.
_CONE, _CONE_SPREAD = 1.8, 0.25
# In focal depths. Nearer than the first, defocus leaves no zeros and looks like a soft specimen.
_DEFOCUS = [0.7 * 1.12**step for step in range(18)]
_CLEAR_GAIN = 10.0
# Odds of about 7 to 1 on the vectorial model.
_SCALAR_COST = 2.0
# What no file records: its usual value, the spread of its logarithm, and its power in the PSF's width.
_UNRECORDED = {"sted": ("saturation", 5.0, 1.0, -0.5), "light_sheet": ("thickness", 2.0, 1.0, 0.5)}


@dataclass(frozen=True)
class Setup:
    """A microscope `model`, and its arguments. The data may overrule an `assumed_vectorial`."""

    model: str
    arguments: Mapping[str, Any]
    assumed_vectorial: bool = False

    def but(self, **changes: Any) -> "Setup":
        return replace(self, arguments={**self.arguments, **changes})

    @property
    def psf(self) -> Array:
        return MICROSCOPES[self.model](**self.arguments)

    @property
    def light(self) -> str:
        """The argument whose wavelength sets the PSF's size."""
        return sizing_light(self.model)

    @property
    def scope(self) -> optics.Microscope:
        get: Callable[..., Any] = self.arguments.get
        return optics.microscope(get("na"), get(self.light), get("immersion"), get("sample"), get("depth", 0))

    @property
    def spec(self) -> str:
        listed = (
            f"{name}={'x'.join(repr(float(each)).removesuffix('.0') for each in np.ravel(value))}"
            for name, value in self.arguments.items()
            if np.any(value) or name == "saturation"
        )
        return f"{self.model}:{','.join(listed)}"

    @property
    def found(self) -> FoundPsf:
        scope, own = self.scope, self.arguments
        words = f"{TITLES[self.model]}, NA {scope.na:g}"
        if "saturation" in own:
            words += f", at a saturation of {own['saturation']:g}"
        if "thickness" in own:
            words += f", {own['thickness']:g} µm thick"
        if scope.depth:
            words += f", with the aberration of {scope.depth:.3g} µm at index {scope.sample:.3g}"
        return FoundPsf(self.psf, words, self.spec)


class Family:
    """The PSFs that `setup` leaves open, at a point of six numbers.

    They are the aberration in waves, the sample's index, and the logarithms of: the haze's reach along and
    across the axis, in focal depths and Airy radii; the band's limit in cycles a pixel; the cone's sine.
    The last two are free only for an `unknown_aperture`, which the stack's sampling then bounds.
    With a known aperture, the fifth is STED's saturation or a sheet's thickness, over its usual value.
    """

    def __init__(self, setup: Setup, *, unknown_aperture: Sampling | None = None) -> None:
        self.setup, self.sampling = setup, unknown_aperture
        known, scope = setup.arguments, setup.scope
        matched = abs(scope.immersion - _CELLS) < 2 * _LEAST_MISMATCH
        self.sample = known.get("sample", max(scope.immersion, _CELLS) + 0.05 if matched else _CELLS)
        self.hazy = setup.model in ("widefield", "spinning_disk", "light_sheet") and "size" not in known
        unrecorded = _UNRECORDED.get(setup.model)
        self.unrecorded = None if unrecorded is None or unrecorded[0] in known else unrecorded
        # An aberration would be mistaken for that open width, unless the sample's index is known.
        is_told_apart = self.unrecorded is None or "sample" in known
        self.aberrated = "depth" not in known and self.sample != scope.immersion and is_told_apart
        free = [
            self.aberrated,
            "sample" not in known and bool(self.aberrated or known.get("depth")),
            *[self.hazy] * 2,
            *[unknown_aperture is not None] * 2,
        ]
        self.steps = np.array(_STEPS) * free
        self.steps[4] += 0.4 * bool(self.unrecorded)

    def starts(self, aperture: Point = (0, 0)) -> list[Point]:
        return [
            (
                aberration,
                self.sample,
                math.log(reach),
                math.log(_CONE * reach),
                aperture[0] + own,
                aperture[1],
            )
            for aberration in (_ABERRATIONS if self.aberrated else [0])
            for reach in (_REACHES if self.hazy else [1])
            for own in ((-1, 0, 1) if self.unrecorded else [0])
        ]

    def at(self, point: Point) -> Setup:
        aberration, sample, *logarithms = point
        planes, pixels, limit, sine = np.exp(logarithms).tolist()
        setup, voxel = self.setup, self.setup.arguments["spacing"]
        if self.sampling:
            na = setup.scope.immersion * min(max(sine, 0.1), 0.94)
            limit = min(max(limit, _LIMITS[0]), _AIRY / max(self.sampling.narrowest[1], _AIRY / _LIMITS[1]))
            setup = setup.but(na=round(na, 3), wavelength=round(2000 * na * voxel[-1] / limit))
        if self.unrecorded:
            setup = setup.but(**{self.unrecorded[0]: float(f"{self.unrecorded[1] * limit:.3g}")})
        if "sample" not in setup.arguments:
            setup = setup.but(sample=round(min(max(sample, SAMPLES[0]), SAMPLES[1]), 3))
        if self.aberrated:
            rate = setup.but(depth=1).scope.aberration
            depth = min(min(aberration, _WORST) / rate, DEEPEST) if rate and aberration > _SLIGHT else 0
            setup = setup.but(depth=float(f"{depth:.3g}"))
        if not setup.scope.depth and "sample" not in self.setup.arguments:
            # The vectorial model feels the index even at the coverslip, where nothing can fit it.
            setup = setup.but(sample=None)
        if self.hazy:
            # In theory a widefield cone has no end. Stops, absorption and the specimen itself end it.
            reaches = (
                max(planes, 2) * setup.scope.focal_depth / voxel[0],
                max(pixels, 3) * setup.scope.airy_radius / voxel[-1],
            )
            deep, wide = (
                2 * max(round(min(reach, most)), 1) + 1
                for reach, most in zip(reaches, _FURTHEST, strict=True)
            )
            setup = setup.but(size=(deep, wide, wide))
        return setup

    def prior_cost(self, point: Point) -> float:
        """Minus the log prior. Of PSFs that explain the stack alike, it favours the narrower, safer one."""
        aberration, sample, planes, pixels, limit, sine = point
        haze = _HAZE_COST * (planes + pixels) + ((pixels - planes - math.log(_CONE)) / _CONE_SPREAD) ** 2 / 2
        width = 0.0
        if self.sampling:
            safe = math.log(_AIRY / max(self.sampling.harmless, self.sampling.narrowest[1]))
            width = _WIDTH_COST * (min(limit, safe, 0) + min(sine, 0) / 2)
        if self.unrecorded:
            *_, spread, power = self.unrecorded
            width = -((limit / spread) ** 2) / 2 - power * limit
        return (
            _ABERRATION_COST * abs(aberration)
            + ((sample - self.sample) / _SAMPLE_SPREAD) ** 2 / 2
            + haze * self.hazy
            - width
        )


@dataclass(frozen=True)
class Fit:
    family: Family
    point: Point
    cost: float

    @property
    def setup(self) -> Setup:
        return self.family.at(self.point)


class Fitter:
    """Scores microscopes against one stack, and remembers their costs."""

    def __init__(self, likelihood: StackLikelihood) -> None:
        self._likelihood = likelihood
        self._costs: dict[str, float] = {}

    def cost(self, setup: Setup) -> float:
        spec = setup.spec
        if spec not in self._costs:
            try:
                psf = setup.psf
            except ValueError:
                # Past the limits of what the optics compute.
                return math.inf
            self._costs[spec] = self._likelihood.cost(psf.reshape(-1, *psf.shape[-2:]))
        return self._costs[spec]

    def best_of(self, family: Family, points: Iterable[Point]) -> Fit:
        fits = (
            Fit(family, point, self.cost(family.at(point)) + family.prior_cost(point)) for point in points
        )
        return min(fits, key=lambda fit: fit.cost)

    def scalar_if_sharper(self, fit: Fit) -> Fit:
        """Polarised light, or dipoles that cannot turn, give a spot as narrow as the scalar model's."""
        if not fit.family.setup.assumed_vectorial:
            return fit
        scalar = self.refined(self.best_of(Family(fit.family.setup.but(vectorial=0)), [fit.point]))
        return scalar if scalar.cost < fit.cost - _SCALAR_COST else fit

    def refined(self, fit: Fit) -> Fit:
        """The fit after Nelder and Mead's search, which follows the valley between haze and aberration."""
        from scipy import optimize

        moves = np.diag(fit.family.steps)[fit.family.steps != 0]
        if not len(moves) or not math.isfinite(fit.cost):
            return fit

        def moved(steps: Array) -> Fit:
            return self.best_of(fit.family, [tuple((fit.point + steps @ moves).tolist())])

        simplex = np.vstack([np.zeros(len(moves)), np.eye(len(moves))])
        options = {"initial_simplex": simplex, "fatol": 0.5, "xatol": 0.5, "maxfev": _TRIALS * len(moves)}
        return moved(
            optimize.minimize(
                lambda steps: moved(steps).cost, simplex[0], method="Nelder-Mead", options=options
            ).x
        )


def of_plane(likelihood: StackLikelihood, setup: Setup) -> FoundPsf:
    """The PSF in focus, or a defocused one if that explains the plane's spectrum clearly better.

    `likelihood` is that of a stack of this one plane. Only a widefield microscope shows what is out of focus.
    """
    if setup.model == "sted" and "saturation" not in setup.arguments:
        family = Family(setup.but(depth=setup.arguments.get("depth", 0)))
        points = [(0, family.sample, 0, 0, own, 0) for own in np.linspace(-3, 2.5, 12).tolist()]
        setup = Fitter(likelihood).best_of(family, points).setup
    elif setup.assumed_vectorial:
        cost_of = Fitter(likelihood).cost
        setup = scalar if cost_of(scalar := setup.but(vectorial=0)) < cost_of(setup) - _SCALAR_COST else setup
    focused = setup.found
    if setup.model != "widefield":
        return focused
    scope, pixel = setup.scope, setup.arguments["spacing"]
    slope = math.tan(math.asin(scope.na / scope.immersion))

    def defocused(point: Point) -> Array:
        distance = math.exp(point[0]) * scope.focal_depth
        radius = math.ceil(min((distance * slope + 3 * scope.airy_radius) / min(pixel), 64))
        psf = setup.but(spacing=(distance, *pixel), size=(3, 2 * radius + 1, 2 * radius + 1)).psf[:1]
        return psf / psf.sum()

    def cost(point: Point) -> float:
        return (
            likelihood.cost(defocused(point))
            if _DEFOCUS[0] <= math.exp(point[0]) <= _DEFOCUS[-1]
            else math.inf
        )

    best, point = compass_search(cost, min(((math.log(each),) for each in _DEFOCUS), key=cost), (0.04,), 1)
    if best > likelihood.cost(focused.psf[None]) - _CLEAR_GAIN:
        return focused
    distance = math.exp(point[0]) * scope.focal_depth
    return FoundPsf(
        defocused(point)[0], f"{focused.words}, {distance:.2g} µm out of focus", None, focused.warnings
    )
