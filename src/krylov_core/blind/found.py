"""The result of estimating a PSF."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from ..model.flags import Flag
from ..optics.spec import from_spec

# benchmarks/blind_fit.py prints how often each chance of being badly wrong warns, rightly and wrongly.
DOUBTFUL = 0.2


@dataclass(frozen=True)
class FoundPsf:
    """A PSF, its description in plain `words`, and the `spec` that rebuilds it if it is parametric.

    The PSF is an array, or a `PsfField` if one was asked for. `doubt` is the fitted chance that it is badly
    wrong.
    """

    psf: Any = field(repr=False)
    words: str
    spec: str | None = None
    warnings: tuple[Flag, ...] = ()
    doubt: float = 0.0

    @classmethod
    def of(cls, spec: str, words: str) -> Self:
        return cls(from_spec(spec), words, spec)

    @classmethod
    def none(cls) -> Self:
        return cls.of("delta", "No blur")

    @property
    def rough(self) -> bool:
        """Whether a restoration must allow for large errors, as in a 2-D kernel with no formula."""
        return (self.spec is None and self.psf.ndim == 2) or (self.doubt > DOUBTFUL and self.psf.size > 1)

    def flagged(self, name: str, text: str) -> Self:
        """The same PSF with one more warning."""
        return replace(self, warnings=(*self.warnings, Flag(name, text)))
