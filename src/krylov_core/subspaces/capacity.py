"""How many vectors a search space may hold before it restarts."""

import math
from dataclasses import dataclass

from ..base.options import Options, option
from ..iteration.problem import Problem

# A restart keeps the iterate, and needs room for new directions beside it.
_FEWEST = 3
# Past this the small matrices are no longer small.
_MOST = 1000


@dataclass(frozen=True, kw_only=True)
class SubspaceOptions(Options):
    """The options of a method whose search space grows by one vector an iteration."""

    memory_limit: float = option(
        2.0,
        "Gigabytes for the search space, which restarts from the current image when full.",
        above=0,
        maximum=1e6,
    )


def _capacity(vector_bytes: int, options: SubspaceOptions, spare: int) -> int:
    fitting = int(options.memory_limit * 1e9 / vector_bytes)
    return max(_FEWEST, min(fitting, options.max_iterations + spare, _MOST))


def basis_capacity(problem: Problem, options: SubspaceOptions, spare: int = 1) -> int:
    """How many vectors, each with its image under A: one an iteration and `spare` more, if they fit."""
    entries = math.prod(problem.operator.domain_shape) + problem.data.size
    if problem.regularizer is not None:
        entries += math.prod(problem.regularizer.range_shape)
    return _capacity(entries * problem.data.itemsize, options, spare)


def basis_bytes(pixels: int, options: SubspaceOptions, spare: int = 1) -> int:
    """The most memory that those vectors take, in single precision, for a square operator."""
    return 8 * pixels * _capacity(8 * pixels, options, spare)
