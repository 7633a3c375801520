"""Median filters that find and repair impulses.

The engine, whose data are finite grey levels already, calls `adaptive.amf` and `directional.dwmf`.
"""

from .images import adaptive_median, directional_weighted_median

__all__ = ["adaptive_median", "directional_weighted_median"]
