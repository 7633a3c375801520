"""The iteration of `auto`: split Bregman steps, between which the weights and the impulse mask are revised."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Mask
from ..fast.data_step import AT_LEAST, MEASURED, MISSING, POISSON, SQUARED
from ..fast.prior import WeightedFramelet
from ..fast.splitting import Relaxations, Splitting
from ..fast.stencils import detail, smooth
from ..missing import fill_missing
from ..noise.model import NoiseModel
from ..noise.suspects import first_suspects, revised_suspects
from ..operators.blur import Blur

T = dict(rr=0.12, eps=8, every=4, tau=6, tau0=30, mu0=0.3, ramp=0.5, ie=30, vtau=30, prr=0.2, veps=0)
_RELAXATION = 1.8
# Under shot noise mu is the weight of the data at this brightness.
_REFERENCE = 64.0


@dataclass(frozen=True)
class Model:
    """What `auto` assumes, mu aside. `scale` is the image's contrast as a fraction of 255 grey levels."""

    noise: NoiseModel
    scale: float
    nonnegative: bool
    spacing: tuple[float, ...] | None

    @property
    def shift(self) -> float:
        """What added to the data makes Poisson and read noise together behave as Poisson noise."""
        return self.noise.noise_level**2 / self.noise.gain - self.noise.offset if self.noise.gain else 0.0

    @property
    def reference(self) -> float:
        """The reference brightness, counted from where the variance would be zero."""
        return _REFERENCE * self.scale + self.noise.offset + self.shift

    @property
    def typical_noise(self) -> float:
        return (self.noise.gain * self.reference) ** 0.5 if self.noise.gain else self.noise.noise_level


class Descent:
    """One image on its way to a solution. Pixels in `held_out` are judged, but never fitted."""

    def __init__(
        self, blur: Blur, data: Array, valid: Mask | None, model: Model, held_out: Mask | None = None
    ) -> None:
        self.model, self.data, self.steps = model, data, 0
        self._valid, self._held_out = valid, held_out
        noise = model.noise
        self.impulses, start = first_suspects(data, valid, blur.psf, noise, model.scale)
        self._hot = (
            None if noise.random_rate or not noise.salt_pepper_rate else self.impulses & ~noise.extremes(data)
        )
        if held_out is not None:
            start = fill_missing(start, ~held_out)
        self.splitting = Splitting(
            blur,
            data,
            self._kinds(),
            start,
            loss=POISSON if noise.gain else SQUARED,
            shift=model.shift,
            floor=noise.offset if model.nonnegative else None,
        )
        sizes = np.array(model.spacing or (1,) * data.ndim)
        self._prior = WeightedFramelet(self.splitting.grid, data.dtype, (sizes.min() / sizes).tolist())
        self._jumps_at_frame = blur.boundary in ("periodic", "zero")

    @property
    def fit(self) -> Array:
        """The blurred iterate, within the frame."""
        return self.splitting.z[self.splitting.frame]

    @property
    def measured(self) -> Mask:
        """The pixels that are being fitted as they are."""
        return self.splitting.kinds[self.splitting.frame] == MEASURED

    def advance(self, mu: float, threshold: float) -> None:
        """Take one step. The `threshold` of the shrinkage sets the pace, and not the solution."""
        if self.steps and self.steps % T["every"] == 0:
            self._reweight()
            if self.model.noise.has_impulses:
                self._revise_impulses()
        threshold *= self.model.scale
        if self.data.ndim == 3:
            threshold *= T["vtau"] / 6
        rr = T["prr"] if self.model.noise.gain else T["rr"]

        def sweep(u: Array, relaxations: Relaxations) -> None:
            self._prior(u, threshold, relaxations)

        weight = (self.model.reference if self.model.noise.gain else 1) / rr
        self.splitting.step(sweep, weight, rr * mu * threshold, _RELAXATION)
        self.steps += 1

    def _reweight(self) -> None:
        """Relax the penalty where the iterate has detail."""
        u, scale = self.splitting.u, self.model.scale
        if u.ndim == 3 and self.model.nonnegative:
            energy = smooth(np.maximum(u - self.model.noise.offset, 0), (1,), (1,))
            knee = T["ie"] * scale
        else:
            energy = smooth(detail(u, self._prior.scales), (1, 1), (1,))
            knee = T["eps"] * scale
        energy += knee
        np.divide(knee, energy, out=self._prior.weights)

    def _revise_impulses(self) -> None:
        model = self.model
        self.impulses = revised_suspects(self.data, self.fit, self.measured, model.noise, model.scale)
        if self._hot is not None:
            self.impulses |= self._hot
        if self._valid is not None:
            self.impulses &= self._valid
        self.splitting.kinds[self.splitting.frame] = self._kinds()

    def _kinds(self) -> Array:
        kinds = np.full(self.data.shape, MEASURED, np.int8)
        if (saturation := self.model.noise.saturation) is not None:
            kinds[self.data > saturation - 1e-3] = AT_LEAST
        for dropped in (self.impulses, self._held_out, None if self._valid is None else ~self._valid):
            if dropped is not None:
                np.copyto(kinds, MISSING, where=dropped)
        return kinds
