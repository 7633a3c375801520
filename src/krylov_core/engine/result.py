"""What a restoration returns."""

from dataclasses import dataclass, field
from typing import Any

from ..base.arrays import Array, Mask
from ..iteration.driver import Record
from ..model.flags import Flag
from ..operators.psf_field import Psf


class RestorationWarning(UserWarning):
    """A result or a PSF should not be trusted without a look."""


@dataclass(frozen=True)
class Result:
    """A restored image and an account of how it was made.

    Attributes
    ----------
    image
        In the input's shape and units, never clipped.
    filtered, impulses
        The data with impulses repaired, and where they were; None if the method found none.
    mu
        The regularization parameter, if the method has one; with channels, one for each.
    iterations, stop_reason, history
        For a stack or channels, those of the plane that fared worst. The reason is ``converged``,
        ``discrepancy``, ``breakdown``, ``max_iterations``, ``diverged`` or ``cancelled``.
    settings
        Plain JSON data: ``restore(image, psf, **settings)`` repeats the result with no search.
    summary
        What was found and chosen, in plain words.
    warnings
        Reasons not to trust the result. Each is also issued as a `RestorationWarning`.
    flags
        A short name for each warning, such as ``not-converged``, that later releases keep.
    psf
        The PSF that was used, given or found; None from `solve`. If ``settings["psf_per_channel"]``,
        its first axis runs over the channels; with a field among them it is a list.
    """

    image: Array = field(repr=False)
    filtered: Array | None = field(repr=False)
    impulses: Mask | None = field(repr=False)
    mu: float | tuple[float | None, ...] | None
    iterations: int
    stop_reason: str
    history: tuple[Record, ...] = field(repr=False)
    settings: dict[str, Any]
    summary: str
    warnings: tuple[str, ...]
    psf: Psf | list[Psf] | None = field(default=None, repr=False)

    @property
    def flags(self) -> tuple[str, ...]:
        return tuple(Flag.of(warning).name for warning in self.warnings)
