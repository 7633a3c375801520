"""What a solver is given, and what it yields."""

from collections.abc import Generator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..base.arrays import Array, Mask, Shape
from ..base.lazy import lazy_property
from ..model.channel import GIVEN_PSF_ERROR
from ..model.flags import Flag
from ..noise.level import noise_level
from ..operators.adapters import Normalised, RowMask
from ..operators.base import Operator
from ..operators.blur import Blur
from ..pixels.levels import Levels


@dataclass(frozen=True)
class Problem:
    """Find x with ``A x ≈ f``, in grey levels from 0 to 255 and in the precision of `data`.

    Solvers use `A` and `f`, from which the rows that are not `valid` are dropped. Filters use
    `data`, which is finite everywhere: a missing pixel holds a value taken from its neighbours.
    """

    operator: Operator
    data: Array
    valid: Mask | None = None
    levels: Levels = field(default_factory=Levels)
    spacing: tuple[float, ...] | None = None
    # Left by a filter, for the result.
    filtered: Array | None = None
    impulses: Mask | None = None
    # Pixels that never held data, and that the result leaves as they were.
    blank: Mask | None = None
    # The relative error to expect of the PSF, ‖δh‖ / ‖h‖, which bounds what can be restored.
    psf_error: float = GIVEN_PSF_ERROR
    # The caller's first iterate, and the caller's L for a penalty on Lx.
    start: Array | None = None
    regularizer: Operator | None = None
    # The blur on the finer grid on which x is wanted. `operator` is then what that amounts to on the data's.
    finer: Blur | None = None

    @property
    def upsample(self) -> Shape:
        """How many pixels of x lie along each axis of one of the data's."""
        sides = zip((self.finer or self.operator).range_shape, self.operator.range_shape, strict=True)
        return tuple(fine // coarse for fine, coarse in sides)

    @property
    def data_levels(self) -> Levels:
        """`levels` are those of x. The data's differ if the operator has been divided by its norm."""
        A = self.operator
        return Levels(0.0, self.levels.high * A.divisor) if isinstance(A, Normalised) else self.levels

    @property
    def colours(self) -> int:
        """3 if `data` has a first axis of colours, which the operator blurs alike; else 0."""
        return len(self.data) if self.data.ndim > len(self.operator.range_shape) else 0

    @lazy_property
    def A(self) -> Operator:
        return self.operator if self.valid is None else RowMask(self.operator, self.valid)

    @lazy_property
    def f(self) -> Array:
        return self.data if self.valid is None else self.data * self.valid

    @lazy_property
    def rows(self) -> int:
        """The number of measurements that count."""
        return self.data.size if self.valid is None else int(np.count_nonzero(self.valid))

    @lazy_property
    def noise_level(self) -> float:
        """The standard deviation of the white noise in `data`, estimated from its finest detail."""
        return noise_level(self.data, self.valid)

    @lazy_property
    def shared(self) -> dict[object, Any]:
        """Costly work that a rule leaves for the solver. It does not pass to a changed problem."""
        return {}

    def without(self, dropped: Mask) -> Self:
        """The same problem with more rows dropped."""
        return replace(self, valid=~dropped if self.valid is None else self.valid & ~dropped)


@dataclass(frozen=True)
class Step:
    """One iterate. The solver must not write to `x` after yielding it.

    `residual` is ‖Ax − f‖, where the solver knows it. The driver measures the relative `change`
    of x unless the solver gives it; ``math.inf`` says that it is too early to stop.
    """

    x: Array
    residual: float | None = None
    objective: float | None = None
    mu: float | None = None
    change: float | None = None
    # Overrides the driver's test of the change, for a solver that follows a schedule.
    converged: bool | None = None
    # From a solver that finds the impulses itself: where they are, and the data with them repaired.
    impulses: Mask | None = None
    filtered: Array | None = None
    warnings: tuple[Flag, ...] = ()
    # The blur of x, from a solver whose x lacks a margin that matters throughout the frame.
    fit: Array | None = None


# A solver yields for ever, or returns its own reason to stop, such as "breakdown" or "discrepancy".
Steps = Generator[Step, None, str]
