"""The model of how one channel was recorded, and of how it is to be restored."""

from dataclasses import dataclass, field
from typing import Any

from ..base.options import Options
from ..operators.psf_field import Psf
from ..pixels.levels import Levels
from .flags import Flag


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
        Whether it was estimated pixel by pixel. Its own error then bounds mu.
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

    @property
    def is_open(self) -> bool:
        """Whether the grey levels or mu are still to be estimated."""
        return self.levels is None or getattr(self.options, "mu", 0) is None

    def settings(self) -> dict[str, Any]:
        """The keywords of `restore` that fix the grey levels and the options."""
        return {"data_range": self.levels and self.levels.setting(), **self.options.settings()}
