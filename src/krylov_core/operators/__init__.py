"""Linear operators with exact adjoints."""

from .base import Operator, dot_test
from .blur import Blur
from .framelet import Framelet
from .row_mask import RowMask

__all__ = ["Blur", "Framelet", "Operator", "RowMask", "dot_test"]
