"""Point spread functions: models, and tools for measured ones."""

from .beads import Beads, from_beads
from .diagnosis import diagnose
from .measured import prepare
from .models import box, delta, disk, gaussian, moffat, motion
from .optics import confocal, widefield
from .spec import from_spec

__all__ = [
    "Beads",
    "box",
    "confocal",
    "delta",
    "diagnose",
    "disk",
    "from_beads",
    "from_spec",
    "gaussian",
    "moffat",
    "motion",
    "prepare",
    "widefield",
]
