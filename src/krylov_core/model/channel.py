"""The model of how one channel was recorded, and of how it is to be restored."""

from dataclasses import dataclass, field
from typing import Any

from ..base.options import Options
from ..operators.psf_field import Psf
from ..pixels.levels import Levels
from .flags import Flag

# The relative error, ‖δh‖ / ‖h‖, to expect of a given PSF, and of one that is estimated pixel by pixel.
# Both are the best of a scan with `benchmarks/fit_mu.py`. A parametric estimate is put between them.
GIVEN_PSF_ERROR, _PARAMETRIC_ERROR, _NON_PARAMETRIC_ERROR = 0.05, 0.12, 0.3


@dataclass(frozen=True)
class ChannelModel:
    """It starts as what the user gave. Estimation fills in the rest, and the solve reads it.

    Attributes
    ----------
    options
        The method's options, which hold the noise model and mu. Those still to be estimated are None.
    levels
        The grey levels and their encoding; None until they are measured.
    colours
        3 if this is a picture's red, green and blue, which are restored jointly.
    psf_found
        Whether the PSF was estimated from the image.
    non_parametric
        Whether it was estimated pixel by pixel, or is as doubtful. Its own error then lowers mu.
    shift
        How far the channel lies from the one that it is aligned to, in pixels along each axis of the PSF.
    untouched
        Whether it passes through as it is.
    flags
        The warnings that estimating this channel raised.
    """

    psf: Psf = field(repr=False)
    options: Options
    levels: Levels | None = None
    colours: int = 1
    psf_found: bool = False
    non_parametric: bool = False
    flags: tuple[Flag, ...] = ()
    shift: tuple[float, ...] = ()
    untouched: bool = False

    @property
    def is_open(self) -> bool:
        """Whether the grey levels or mu are still to be estimated."""
        return self.levels is None or getattr(self.options, "mu", 0) is None

    @property
    def psf_error(self) -> float:
        """The PSF's relative error, as far as its origin tells."""
        if self.non_parametric:
            return _NON_PARAMETRIC_ERROR
        return _PARAMETRIC_ERROR if self.psf_found else GIVEN_PSF_ERROR

    def settings(self) -> dict[str, Any]:
        """The keywords of `restore` that fix the grey levels and the options."""
        own = {name: at for name, at in (("shift", list(self.shift)), ("untouched", self.untouched)) if at}
        return {"data_range": self.levels and self.levels.setting(), **own, **self.options.settings()}
