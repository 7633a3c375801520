"""Algorithms 1 and 2 of Alotaibi, Buccini and Reichel for a blur, the linear step solved by a transform."""

from functools import partial
from typing import cast

import numpy as np
from scipy import fft

from ..base.arrays import Array
from ..base.parallel import useful_threads
from ..iteration.problem import Problem, Step, Steps
from ..kernels.data_step import Loss
from ..kernels.framelet_steps import FrameletSweep
from ..kernels.padded_blur import PaddedBlur
from ..kernels.splitting import Relaxations, Splitting
from ..operators.blur import Blur, transfer_function
from .bregman import ConjugateGradientOptions, sb_cg, split_bregman
from .linear_steps import LinearStep

# The penalty on z = Cu, as a fraction of mu. It affects the speed of convergence alone.
_COUPLING = 0.15
# A weight that makes the Huber loss the absolute value.
_STIFF = 1e12


def exact_bregman(problem: Problem, options: ConjugateGradientOptions, *, l1: bool) -> Steps:
    """Split Bregman, with the fastest linear step that the boundary and the missing pixels allow."""
    blur = cast(Blur, problem.operator)
    if blur.boundary == "unknown":
        return _on_padded_grid(problem, blur, options, l1)
    if problem.valid is None and (blur.boundary == "periodic" or _mirrors(blur)):
        return split_bregman(problem, options, _DiagonalStep(blur, problem.data, problem.start), l1=l1)
    return sb_cg(problem, options, l1=l1)


def _on_padded_grid(problem: Problem, blur: Blur, options: ConjugateGradientOptions, l1: bool) -> Steps:
    """With z = Cu split off there are only two blocks, so each alternation ends in a Bregman update."""
    mu, lam, data = options.chosen_mu, options.lam, problem.data
    weights = np.ones_like(data) if problem.valid is None else problem.valid.astype(data.dtype)
    start = data if problem.start is None else blur.visible(problem.start)
    splitting = Splitting(PaddedBlur(blur, data.dtype), data, weights, start)
    framelet = FrameletSweep(splitting.grid, data.dtype, 1 / lam)
    loss = Loss(_STIFF if l1 else 1 / _COUPLING, 1 / _COUPLING if l1 else np.inf)

    def sweep(u: Array, relaxations: Relaxations) -> None:
        u[...] = framelet(u)

    while True:
        for _ in range(options.inner_iterations):
            splitting.step(sweep, loss, _COUPLING * mu / lam, 1.0)
        now = splitting.snapshot()
        yield Step(now.x, now.residual, change=now.change)


def _mirrors(blur: Blur) -> bool:
    """Whether the cosine transform diagonalizes the blur."""
    psf = blur.psf
    return blur.boundary == "reflexive" and all(
        width % 2 and np.allclose(psf, np.flip(psf, axis), 0, 1e-12) for axis, width in enumerate(psf.shape)
    )


class _DiagonalStep(LinearStep):
    """The whole space, in the Fourier or the cosine basis."""

    def __init__(self, blur: Blur, f: Array, start: Array | None) -> None:
        self.start, self.f = f if start is None else start, f
        workers = useful_threads(f.size)
        if blur.boundary == "periodic":
            self._there = partial(fft.rfftn, workers=workers)
            self._back = partial(fft.irfftn, s=f.shape, workers=workers)
            self._eigenvalues = transfer_function(blur.psf.astype(f.dtype), f.shape)
        else:
            self._there, self._back = partial(fft.dctn, workers=workers), partial(fft.idctn, workers=workers)
            corner = np.zeros(f.shape)
            corner.flat[0] = 1
            self._eigenvalues = (fft.dctn(blur.forward(corner)) / fft.dctn(corner)).astype(f.dtype)

    def solve(self, weight: float, data: Array, image: Array) -> tuple[Array, Array]:
        h = self._eigenvalues
        spectrum = (weight * h.conj() * self._there(data) + self._there(image)) / (
            weight * np.abs(h) ** 2 + 1
        )
        return self._back(spectrum), self._back(h * spectrum)
