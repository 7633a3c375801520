"""Linear operators with exact adjoints."""

from .adapters import RowMask, dot_test
from .base import Operator
from .blur import Blur
from .fourier import SampledFourier, radial_mask
from .framelet import Framelet
from .gradient import Gradient
from .varying_blur import VaryingBlur

__all__ = [
    "Blur",
    "Framelet",
    "Gradient",
    "Operator",
    "RowMask",
    "SampledFourier",
    "VaryingBlur",
    "dot_test",
    "radial_mask",
]
