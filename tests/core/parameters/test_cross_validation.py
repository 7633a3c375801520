"""The searches in single precision with a compact basis, against each rule written out plainly."""

import numpy as np
import pytest
from small_problems import photo

import krylov_core as kc
from krylov_core.iteration.driver import Monitor

SHAPE, PSF, STEPS = (100, 101), kc.psf.box(5), 8
BLUR, W = kc.operators.Blur(PSF, SHAPE), kc.operators.Framelet(SHAPE)
NOISE = np.random.default_rng(0).random((3, *SHAPE))
DATA = np.where(NOISE[0] < 0.05, 255 * NOISE[1], BLUR.forward(photo(SHAPE)) + 20 * NOISE[2])
SEARCH = {"folds": 3, "candidates": 4, "holdout": 0.003, "max_iterations": STEPS, "tolerance": 0}


def kept(seed, draw):
    rows = np.random.default_rng([seed, draw]).choice(DATA.size, int(0.003 * DATA.size), replace=False)
    return ~np.isin(np.arange(DATA.size), rows).reshape(SHAPE)


def shrink(t, threshold):
    return t - np.clip(t, -threshold, threshold)


class Space:
    """An orthonormal basis in double precision, for ``weight ‖Au − data‖² + ‖Wu − bands‖²``."""

    def __init__(self, keep, weight):
        self.keep, self.weight = keep, weight
        self.V, self.AV = np.zeros((2, 0, DATA.size))
        self.add(BLUR.adjoint(keep * DATA))

    def A(self, u):
        return self.keep * BLUR.forward(u)

    def add(self, direction):
        v = direction.ravel() - self.V @ direction.ravel() @ self.V
        v /= np.linalg.norm(v)
        self.V, self.AV = np.vstack([self.V, v]), np.vstack([self.AV, self.A(v.reshape(SHAPE)).ravel()])

    def solve(self, data, bands):
        rhs = self.weight * self.AV @ data.ravel() + self.V @ W.adjoint(bands).ravel()
        y = np.linalg.solve(self.weight * self.AV @ self.AV.T + np.eye(len(rhs)), rhs)
        return (y @ self.V).reshape(SHAPE)

    def grow(self, u, data, bands):
        self.add(self.weight * BLUR.adjoint(self.A(u) - data) + u - W.adjoint(bands))


def sb_gks(keep, mu, lam=2):
    space, f = Space(keep, 1), keep * DATA
    d1 = b1 = np.zeros(W.range_shape)
    d2 = b2 = np.zeros(SHAPE)
    for _ in range(STEPS):
        u = space.solve(f + d2 - b2, d1 - b1)
        t1, t2 = W.forward(u) + b1, space.A(u) - f + b2
        d1, d2 = shrink(t1, 1 / lam), shrink(t2, mu / lam)
        b1, b2 = t1 - d1, t2 - d2
        space.grow(u, f + d2 - b2, d1 - b1)
    return u


def fmm_gks(keep, mu):
    space, f = Space(keep, 1 / mu), keep * DATA
    x = BLUR.adjoint(f)
    for _ in range(STEPS):
        v, u = space.A(x) - f, W.forward(x)
        targets = f + v * (1 - (v**2 + 1) ** -0.6), u * (1 - (u**2 + 1) ** -0.95)
        x = space.solve(*targets)
        space.grow(x, *targets)
    return x


def picks(method, **options):
    for threads in (1, 3):
        yield kc.calibrate(DATA, PSF, method, data_range=255, threads=threads, **SEARCH, **options)["mu"]


def test_cross_validation_picks_what_the_plain_rule_picks():
    mus, votes = np.linspace(10, 160, 4), []
    for keep in (kept(1, fold) for fold in range(3)):
        scores = [np.linalg.norm((BLUR.forward(sb_gks(keep, mu)) - DATA)[~keep]) for mu in mus]
        votes.append(mus[np.argmin(scores)])
    assert len(set(votes)) > 1
    one, three = picks("sb-gks-cv", mu_min=10, mu_max=160, inner_iterations=1, seed=1)
    assert one == three == pytest.approx(np.mean(votes))


def test_modified_cross_validation_picks_what_the_plain_rule_picks():
    mus, votes = np.geomspace(0.01, 10, 4), []
    for first, second in ((kept(1, 2 * fold), kept(1, 2 * fold + 1)) for fold in range(3)):
        votes.append(mus[np.argmin([np.linalg.norm(fmm_gks(first, mu) - fmm_gks(second, mu)) for mu in mus])])
    assert mus[0] < np.mean(votes) < mus[-1]
    one, three = picks("mm-gks-mcv", mu_min=0.01, mu_max=10, seed=1)
    assert one == three == pytest.approx(np.mean(votes))


@pytest.mark.parametrize("method", ["sb-gks-cv", "mm-gks-mcv"])
def test_one_value_of_mu_needs_no_search(method, monkeypatch):
    monkeypatch.setattr(Monitor, "map", lambda *_: pytest.fail("it searched"))
    assert kc.calibrate(DATA, PSF, method, mu_min=2, mu_max=2)["mu"] == pytest.approx(2)
