"""What the search for a PSF gives."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from ..model.flags import Flag
from ..optics.spec import from_spec


@dataclass(frozen=True)
class FoundPsf:
    """A PSF and its name in plain `words`. `spec` rebuilds it, unless it is free-form.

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
        """Whether it was found pixel by pixel in a plane, so that a restoration should trust it less."""
        return self.spec is None and self.psf.ndim == 2

    def flagged(self, name: str, text: str) -> Self:
        """The same PSF with one more warning."""
        return replace(self, warnings=(*self.warnings, Flag(name, text)))
