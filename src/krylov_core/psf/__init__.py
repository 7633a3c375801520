"""Point spread functions: models, and tools for measured ones."""

from collections.abc import Callable

from ..base.arrays import Array
from ..operators.varying.field import PsfField, varying
from .beads import Beads, from_beads
from .diagnosis import diagnose
from .fields.beads import field_from_beads
from .fields.depth import field_from_optics
from .measured import prepare
from .models import box, delta, disk, gaussian, moffat, motion
from .optics import confocal, widefield
from .spec import from_spec

# It runs the engine, which lies above this package, so krylov_core binds it.
estimate: Callable[..., Array]

__all__ = [
    "Beads",
    "PsfField",
    "box",
    "confocal",
    "delta",
    "diagnose",
    "disk",
    "estimate",
    "field_from_beads",
    "field_from_optics",
    "from_beads",
    "from_spec",
    "gaussian",
    "moffat",
    "motion",
    "prepare",
    "varying",
    "widefield",
]
