"""Low-dimensional search spaces for the projected methods."""

from .basis import Basis
from .capacity import SubspaceOptions, basis_bytes, basis_capacity
from .fused import FusedSpace
from .generalized import GeneralizedKrylov
from .golub_kahan import GolubKahan
from .normal_space import NormalSpace

__all__ = [
    "Basis",
    "FusedSpace",
    "GeneralizedKrylov",
    "GolubKahan",
    "NormalSpace",
    "SubspaceOptions",
    "basis_bytes",
    "basis_capacity",
]
