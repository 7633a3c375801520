"""Memory and threads, on images large enough for both to matter."""

import tracemalloc

import numpy as np
import pytest
from small_problems import Scene, blocks

import krylov_core as kc
from krylov_core.engine.job import peak_memory

SEARCH = {"folds": 1, "candidates": 2}
CASES = {
    "sb-l1-cg": {"cg_iterations": 2},
    "sb-gk-fp": {"mu_tolerance": 1},
    "f-sb-gks": {},
    "sb-gks-cv": SEARCH,
    "plb": {"dimension": 5, "noise_level": 0},
    "m-mcv": SEARCH,
    "gcv-smooth": {},
}


def traced(scene, method, **options):
    tracemalloc.start()
    try:
        kc.restore(scene.observed, scene.psf, method, **options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def scene_of(shape):
    return Scene(blocks(shape), kc.psf.box((3,) * len(shape)))


@pytest.mark.parametrize("method", CASES)
@pytest.mark.parametrize("shape", [(256, 256), (40, 48, 48)], ids=["2-D", "3-D"])
def test_the_memory_estimate_is_above_the_peak_and_near_it(method, shape):
    scene, options, row = scene_of(shape), CASES[method] | {"max_iterations": 3}, kc.METHODS[method]
    # Compiling and importing allocate too.
    kc.restore(scene.observed, scene.psf, method, **options)
    estimate = peak_memory(row, shape, scene.psf.shape, row.options(**options)) + 12 * scene.truth.size
    assert estimate / 2.5 < traced(scene, method, **options) < estimate


@pytest.mark.parametrize("method", ["sb-gks", "fmm-gks", "amm-gks"])
@pytest.mark.parametrize("psf", [kc.psf.box(3), kc.psf.disk(6)], ids=["few taps", "FFT"])
def test_the_memory_limit_bounds_the_space(method, psf):
    scene, options = Scene(blocks((64, 64)), psf), {"max_iterations": 60, "tolerance": 0}
    vector = 8 * 64 * 64
    stored = vector if method == "amm-gks" or psf.size > 9 else vector / 2
    kc.restore(scene.observed, scene.psf, method, max_iterations=2)
    saved = traced(scene, method, **options) - traced(scene, method, memory_limit=11.5e-9 * vector, **options)
    assert saved == pytest.approx(50 * stored, rel=0.2)


@pytest.mark.parametrize("method", ["sb-gk-fp", "sb-gks", "sb-gks-cv", "m-gcv"])
def test_the_result_does_not_depend_on_the_threads(method):
    scene, options = scene_of((400, 420)), CASES.get(method, {}) | {"max_iterations": 10}
    one, three = (kc.restore(scene.observed, scene.psf, method, threads=n, **options) for n in (1, 3))
    np.testing.assert_array_equal(one.image, three.image)


@pytest.mark.parametrize("method", ["sb-gk2", "sb-gks", "fmm-gks"])
@pytest.mark.parametrize("memory_limit", [2, 1e-3])
def test_a_compact_basis_follows_double_precision(method, memory_limit):
    scene, options = scene_of((104, 100)), {"max_iterations": 30, "tolerance": 0}
    single = scene.restore(method, dtype="float32", memory_limit=memory_limit, **options)
    double = scene.restore(method, memory_limit=2 * memory_limit, **options)
    assert np.sqrt(np.mean((single.image - double.image) ** 2)) < 0.01
    residual = np.linalg.norm(scene.blur(single.image.astype(float)) - scene.observed)
    assert single.history[-1].residual == pytest.approx(residual, rel=1e-4)
