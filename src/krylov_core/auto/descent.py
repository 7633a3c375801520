"""The iteration of `auto`: split Bregman steps, between which the weights and the impulse mask are revised."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Mask
from ..fast.data_step import Loss
from ..fast.prior import WeightedFramelet
from ..fast.splitting import Relaxations, Splitting
from ..fast.stencils import detail, smooth
from ..missing import fill_missing
from ..noise.model import NoiseModel
from ..noise.suspects import first_suspects, revised_belief
from ..operators.blur import Blur

T = dict(k1=2,k2=8,rr=0.12, eps=8, every=4, tau=6, tau0=30, mu0=0.3, ramp=0.5, ie=30, vtau=30, prr=0.2, veps=0)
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
        self._valid = valid
        self._usable = self._usable_pixels(held_out)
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
            np.multiply(self._usable, ~self.impulses, dtype=data.dtype),
            start,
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
        return self.splitting.trust[self.splitting.frame] == 1

    def advance(self, mu: float, threshold: float) -> None:
        """Take one step. The `threshold` of the shrinkage sets the pace, and not the solution."""
        if self.steps and self.steps % T["every"] == 0:
            self._reweight()
            if self.model.noise.has_impulses:
                self._revise_impulses(mu)
        threshold *= self.model.scale
        if self.data.ndim == 3:
            threshold *= T["vtau"] / 6
        rr = T["prr"] if self.model.noise.gain else T["rr"]

        def sweep(u: Array, relaxations: Relaxations) -> None:
            self._prior(u, threshold, relaxations)

        model=self.model
        slope = max(T['k1'] * model.typical_noise, T['k2'] / mu) / rr if model.noise.random_rate else np.inf
        loss = Loss(model.reference / rr, slope, model.shift) if model.noise.gain else Loss(1 / rr, slope)
        self.splitting.step(sweep, loss, rr * mu * threshold, _RELAXATION)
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

    def _revise_impulses(self, mu: float) -> None:
        model = self.model
        belief = revised_belief(self.data, self.fit, self.measured, model.noise, model.scale, mu)
        if self._hot is not None:
            belief[self._hot] = 0
        self.impulses = belief < 1 if self._valid is None else (belief < 1) & self._valid
        np.multiply(belief, self._usable, out=self.splitting.trust[self.splitting.frame])

    def _usable_pixels(self, held_out: Mask | None) -> Array:
        """1 for a measurement, −1 for a lower bound and 0 for a pixel that is missing or held out."""
        usable = np.ones(self.data.shape, np.int8)
        if (saturation := self.model.noise.saturation) is not None:
            usable[self.data > saturation - 1e-3] = -1
        for kept in (self._valid, None if held_out is None else ~held_out):
            if kept is not None:
                usable *= kept
        return usable
