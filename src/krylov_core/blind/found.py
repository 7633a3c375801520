"""The result of estimating a PSF."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..base.arrays import Shape
from ..model.flags import Flag
from ..operators.binning import finer_psf
from ..optics.spec import from_spec, model_name, spec_arguments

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
    # Whether it has a model, although no `spec` rebuilds it.
    parametric: bool = False

    @classmethod
    def of(cls, spec: str, words: str) -> Self:
        return cls(from_spec(spec), words, spec)

    @classmethod
    def none(cls) -> Self:
        return cls.of("delta", "No blur")

    @property
    def rough(self) -> bool:
        """Whether a restoration must allow for large errors, as in a 2-D kernel with no formula."""
        free = self.spec is None and self.psf.ndim == 2 and not self.parametric
        return free or (self.doubt > DOUBTFUL and self.psf.size > 1)

    def finer(self, factors: Shape) -> Self:
        """The same blur on a finer grid. A microscope's is computed there, and any other interpolated."""
        if max(factors) == 1:
            return self
        if self.spec and "spacing" in (values := spec_arguments(self.spec)):
            values["spacing"] = np.divide(values["spacing"], factors)
            if "size" in values:
                values["size"] = np.multiply(values["size"], factors) | 1
            listed = (
                f"{key}={'x'.join(f'{each:.6g}' for each in np.ravel(at))}" for key, at in values.items()
            )
            spec = f"{model_name(self.spec)}:{','.join(listed)}"
            return replace(self, psf=from_spec(spec), spec=spec)
        return replace(self, psf=finer_psf(self.psf, factors), spec=None, parametric=not self.rough)

    def flagged(self, name: str, text: str) -> Self:
        """The same PSF with one more warning."""
        return replace(self, warnings=(*self.warnings, Flag(name, text)))
