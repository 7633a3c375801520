"""The iteration of `auto`: split Bregman steps over a blur, a data term and a prior."""

from functools import partial

from ..base.arrays import Array, Mask
from ..fast.padded_blur import PaddedBlur
from ..fast.splitting import Splitting
from ..fast.stencils import smooth
from ..operators.blur import Blur
from ..pixels.missing import fill_missing
from .data_term import DataTerm
from .model import Model
from .prior import Prior

STEPS_PER_REVISION = 4

_RELAXATION = 1.8
# The penalty on z = Cu as a fraction of mu. Missing pixels fill in sooner the smaller it is.
_COUPLING = 0.13


class Descent:
    """One image on its way to a solution. Pixels in `held_out` are judged, but never fitted."""

    def __init__(
        self, blur: Blur, data: Array, valid: Mask | None, model: Model, held_out: Mask | None = None
    ) -> None:
        self.model, self.data, self.steps = model, data, 0
        self.term = DataTerm(data, valid, blur.psf, model, held_out)
        start = self.term.repaired if held_out is None else fill_missing(self.term.repaired, ~held_out)
        # Heavy noise would take more steps to shrink away than there are.
        gaps = [gap for gap in (1, 2, 4) if model.typical_noise > 10 * gap * model.scale]
        start = smooth(start, gaps, gaps[:1])
        padded = PaddedBlur(blur, data.dtype)
        self.splitting = Splitting(padded, data, self.term.first_trust(), start, model.floor)
        self._prior = Prior(padded, model)

    @property
    def fit(self) -> Array:
        """The blurred iterate, within the frame."""
        return self.splitting.z[self.splitting.frame]

    @property
    def measured(self) -> Mask:
        """The pixels that are being fitted as they are."""
        return self.splitting.trust[self.splitting.frame] == 1

    def advance(self, mu: float, stride: float) -> None:
        """Take one step. The `stride`, the shrinkage's threshold, sets the pace and not the solution."""
        splitting = self.splitting
        if self.steps and self.steps % STEPS_PER_REVISION == 0:
            self._prior.revise(splitting.u)
            self.term.revise(self.fit, splitting.trust[splitting.frame], mu)
        threshold = self._prior.threshold(stride)
        sweep = partial(self._prior.sweep, threshold=threshold)
        splitting.step(sweep, self.term.loss(mu, _COUPLING), _COUPLING * mu * threshold, _RELAXATION)
        self.steps += 1

    def finish(self) -> None:
        """Free the framelet's variables, which are half of the memory. No step can follow."""
        del self._prior
