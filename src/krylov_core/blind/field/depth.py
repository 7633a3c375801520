"""A stack's field of PSFs, whose spherical aberration changes from plane to plane."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from ...base.arrays import Array, Mask
from ...operators.psf_field import PsfField
from ...optics.depth_field import field_from_optics
from ...optics.microscopes import TITLES
from ...optics.spec import model_name, spec_arguments
from ..compass import Point, compass_search
from ..found import FoundPsf
from ..volume.choice import estimate_volume
from ..volume.crop import MOST_PLANES, prepared_stack
from ..volume.instrument import DEEPEST, SAMPLES, Fitter, Setup
from ..volume.likelihood import StackLikelihood

_FEWEST_PLANES, _SLAB_PLANES, _MOST_SLABS = 12, 16, 4
# The same aberration in the middle changes quickly in a watery sample, and slowly in a mounted one.
_INDICES = (1.33, 1.36, 1.40, 1.45)
_LEAST_GAIN = 4.0


def estimate_depth_field(
    volume: Array,
    valid: Mask | None,
    model: str,
    *,
    spacing: Sequence[float] | None,
    guess: Array | None,
    report: Callable[[float], None],
    **optics: Any,
) -> FoundPsf:
    """A field, or else one PSF and a warning that says why. A given `depth` is that of the first plane."""
    planes, first = len(volume), optics.pop("depth", None)

    if first is not None and not (isinstance(first, Real) and float(first) >= 0):
        raise ValueError(
            f"depth is the first plane's distance from the coverslip in micrometres, not {first!r}"
        )

    def part(start: int, count: int) -> tuple[Array, Mask | None]:
        return volume[start : start + count], None if valid is None else valid[start : start + count]

    middle = part(max(planes - MOST_PLANES, 0) // 2, MOST_PLANES)
    whole = estimate_volume(
        *middle, model, spacing=spacing, guess=guess, report=lambda done: report(0.8 * done), **optics
    )
    if spacing is None or whole.spec is None or model_name(whole.spec) == "gaussian":
        return whole.flagged(
            "field-needs-optics",
            "only a PSF from the optics (na= and wavelength=) can change with depth, so one is used",
        )
    fitted = Setup(model_name(whole.spec), spec_arguments(whole.spec))
    if first is not None and optics.get("sample"):
        return replace(
            _found(fitted.but(sample=optics["sample"], depth=first), planes), warnings=whole.warnings
        )
    if planes >= _FEWEST_PLANES and fitted.scope.depth:
        # A slab's spectrum is mostly that of its sharpest planes, so slabs are thin.
        count = min(planes // 2, _SLAB_PLANES)
        slabs = {
            at + (count - 1) / 2: Fitter(
                StackLikelihood(prepared_stack(*part(at, count)), spacing[0] / spacing[-1])
            )
            for at in np.linspace(0, planes - count, min(planes // count, _MOST_SLABS)).astype(int).tolist()
        }

        def cost(setup: Setup) -> float:
            return sum(fitter.cost(_moved(setup, plane)) for plane, fitter in slabs.items())

        def start(point: Point, falling: bool) -> Setup:
            """The first plane's microscope, from the shallow end's aberration and the index."""
            setup = fitted.but(sample=optics.get("sample") or round(float(np.clip(point[1], *SAMPLES)), 3))
            setup = setup.but(reverse=falling)
            if first is not None:
                return setup.but(depth=first)
            rate = setup.but(depth=1).scope.aberration
            shallow = setup.but(depth=min(max(point[0], 0) / rate, DEEPEST) if rate else 0)
            return _moved(shallow, (1 - planes) * falling)

        starts = [(share * fitted.scope.aberration, each) for share in (0, 0.5, 0.85) for each in _INDICES]
        # A collar or an oil that suits some depth makes the aberration fall where it would have grown.
        mirrored = bool(fitted.arguments.get("reverse"))
        ways = [mirrored] if "reverse" in optics else [mirrored, not mirrored]
        coarse, falling = min(product(starts, ways), key=lambda each: cost(start(*each)))
        if cost(start(coarse, falling)) < sum(fitter.cost(fitted) for fitter in slabs.values()) - _LEAST_GAIN:
            point = compass_search(lambda point: cost(start(point, falling)), coarse, (0.03, 0.02), 1)[1]
            return replace(
                _found(start(point, falling), planes, falling != mirrored), warnings=whole.warnings
            )
    return whole.flagged(
        "blur-does-not-vary", "the blur does not clearly change with depth, so one PSF is used"
    )


def _moved(setup: Setup, planes: float) -> Setup:
    """The same microscope, so many planes on."""
    step = (
        setup.arguments["spacing"][0]
        * setup.scope.depth_per_focus
        * (-1 if setup.arguments.get("reverse") else 1)
    )
    return setup.but(depth=round(float(np.maximum(setup.arguments["depth"] + step * planes, 0)), 2))


def _found(first: Setup, planes: int, turned: bool = False) -> FoundPsf:
    start, end = first.arguments["depth"], _moved(first, planes - 1).arguments["depth"]
    words = (
        f"{TITLES[first.model]}, NA {first.scope.na:g}, from {start:.3g} to {end:.3g} µm deep at index "
        f"{first.scope.sample:.3g}"
    )
    arguments = dict(first.arguments)
    field = field_from_optics(first.model, planes, wavelength=arguments.pop(first.light), **arguments)
    if turned:
        field = PsfField(np.flip(field.psfs, -3), field.centres, field.image_shape)
    return FoundPsf(field, words)
