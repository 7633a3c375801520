"""The interval in which a rule looks for mu."""

from dataclasses import dataclass, replace
from typing import Any

from ..base.options import Options, option

_LARGEST = 1e12


@dataclass(frozen=True, kw_only=True)
class RangeOptions(Options):
    mu_min: float | None = option(None, "The smallest mu to consider.", above=0, maximum=_LARGEST)
    mu_max: float | None = option(None, "The largest mu to consider.", above=0, maximum=_LARGEST)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mu_min and self.mu_max and self.mu_min > self.mu_max:
            raise ValueError(f"mu_min ({self.mu_min:g}) is above mu_max ({self.mu_max:g}); swap them")


def with_range(options: Any, low: float, high: float) -> Any:
    """Fill in the ends of the interval. Where one is given, the other moves out of its way."""
    least, most = options.mu_min, options.mu_max
    if least is None:
        least = low if most is None or low < most else most * low / high
    if most is None:
        most = high if high > least else min(least * high / low, _LARGEST)
    return replace(options, mu_min=least, mu_max=most)
