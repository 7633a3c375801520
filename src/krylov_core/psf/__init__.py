"""Point spread functions: models, and tools for measured ones."""

from .models import box, delta, disk, gaussian, moffat, motion
from .spec import from_spec

__all__ = ["box", "delta", "disk", "from_spec", "gaussian", "moffat", "motion"]
