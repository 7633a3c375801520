"""The result of estimating a PSF."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from ..model.flags import Flag
from ..optics.spec import from_spec


@dataclass(frozen=True)
class FoundPsf:
    """A PSF, its description in plain `words`, and the `spec` that rebuilds it if it is parametric.

    The PSF is an array, or a `PsfField` if one was asked for.
    """

    psf: Any = field(repr=False)
    words: str
    spec: str | None = None
    warnings: tuple[Flag, ...] = ()

    @classmethod
    def of(cls, spec: str, words: str) -> Self:
        return cls(from_spec(spec), words, spec)

    @classmethod
    def none(cls) -> Self:
        return cls.of("delta", "No blur")

    @property
    def rough(self) -> bool:
        """Whether it is a non-parametric 2-D kernel, whose errors a restoration must allow for."""
        return self.spec is None and self.psf.ndim == 2

    def flagged(self, name: str, text: str) -> Self:
        """The same PSF with one more warning."""
        return replace(self, warnings=(*self.warnings, Flag(name, text)))
