"""Point spread functions: models, and tools for measured ones."""

from .blind.find import estimate
from .operators.psf_field import PsfField, varying
from .optics.bead_field import field_from_beads
from .optics.beads import Beads, from_beads
from .optics.depth_field import field_from_optics
from .optics.diagnosis import diagnose
from .optics.measured import prepare
from .optics.microscopes import confocal, light_sheet, spinning_disk, sted, two_photon, widefield
from .optics.models import airy, box, delta, disk, gaussian, moffat, motion
from .optics.spec import from_spec

__all__ = [
    "Beads",
    "PsfField",
    "airy",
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
    "light_sheet",
    "moffat",
    "motion",
    "prepare",
    "spinning_disk",
    "sted",
    "two_photon",
    "varying",
    "widefield",
]
