"""The method table: each family's rows, in the order in which users meet them."""

from collections.abc import Mapping
from types import MappingProxyType

from ..base.options import suggestion
from . import automatic, baseline, filtered_residuals, lplq, nonlinear, split_bregman, weighted_tv
from .method import Method

_FAMILIES = (automatic, split_bregman, lplq, filtered_residuals, weighted_tv, nonlinear, baseline)

METHODS: Mapping[str, Method] = MappingProxyType(
    {method.name: method for family in _FAMILIES for method in family.ROWS}
)


def find_method(name: str) -> Method:
    """The row called `name`, or an error that lists the names."""
    if not isinstance(name, str) or name not in METHODS:
        raise ValueError(f"unknown method {name!r}. {suggestion(str(name), METHODS)}")
    return METHODS[name]
