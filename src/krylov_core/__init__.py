"""Remove blur, known or not, and Gaussian, impulse or shot noise, from an image.

The names in ``__all__``, here and in the modules listed there, are the public interface.
"""

from . import filters, metrics, operators, psf
from .assess import Assessment, assess
from .combine import combine
from .engine.result import RestorationWarning, Result
from .iteration.driver import Progress
from .methods import METHODS
from .restore import calibrate, restore
from .simulate import Simulation, simulate
from .solve import solve

__version__ = "0.1.0"

__all__ = [
    "METHODS",
    "Assessment",
    "Progress",
    "RestorationWarning",
    "Result",
    "Simulation",
    "assess",
    "calibrate",
    "combine",
    "filters",
    "metrics",
    "operators",
    "psf",
    "restore",
    "simulate",
    "solve",
]
