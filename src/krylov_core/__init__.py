"""Remove a known blur, and Gaussian, impulse or shot noise, from an image.

The names in ``__all__``, here and in the modules listed there, are the public interface.
"""

from . import filters, operators, psf
from .driver import Progress
from .methods import METHODS
from .restore import calibrate, restore
from .result import RestorationWarning, Result
from .solve import solve

__version__ = "0.1.0"

__all__ = [
    "METHODS",
    "Progress",
    "RestorationWarning",
    "Result",
    "calibrate",
    "filters",
    "operators",
    "psf",
    "restore",
    "solve",
]
