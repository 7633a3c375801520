"""Linear operators with exact adjoints."""

from .adapters import RowMask
from .base import Operator, dot_test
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
