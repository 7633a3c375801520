"""The small kernels inside the solvers, against their plain versions."""

import ast
import re
from pathlib import Path

import numpy as np
import plain
import pytest
from small_problems import differences

import krylov_core
from krylov_core.base.arrays import distance, dot
from krylov_core.kernels.data_step import Loss
from krylov_core.kernels.padded_blur import PaddedBlur
from krylov_core.kernels.splitting import Splitting, _mix_rows
from krylov_core.operators import Blur, Gradient
from krylov_core.operators.gradient import Diffusion
from krylov_core.solvers.bregman import _shrink_misfit
from krylov_core.solvers.weighted_denoiser import _gauss_seidel, _shrink


def test_single_precision_is_summed_in_double():
    a, b = np.random.default_rng(0).integers(0, 4096, (2, 300, 301)).astype(np.float32)
    assert dot(a, b) == plain.dot(a, b)
    assert distance(a, b) == pytest.approx(plain.distance(a, b), rel=1e-14)


@pytest.mark.parametrize("update", [False, True])
def test_the_misfit_is_shrunk(update):
    fit, f, b, data = np.random.default_rng(1).standard_normal((4, 37))
    expected = plain.shrink_misfit(fit, f, b.copy(), 0.8, update)
    _shrink_misfit(fit, f, b, data, 0.8, update)
    np.testing.assert_allclose([data, b], expected, atol=1e-14)


@pytest.mark.parametrize("shape", [(6,), (1, 5), (5, 4), (2, 3, 4)])
def test_the_steps_of_total_variation_are_those_of_its_matrices(shape):
    rng, D = np.random.default_rng(2), np.vstack(differences(shape))
    weights, e = (Gradient(shape).edge_weights(each) for each in rng.random((2, len(shape), *shape)))
    diffusion, G = Diffusion(weights**2), weights.reshape(-1, 1) * D
    x, b = rng.standard_normal((2, D.shape[1]))
    np.testing.assert_allclose(diffusion(x), plain.diffuse(D, weights.ravel() ** 2, x), atol=1e-14)

    expected = plain.shrink_gradient(G, x, e.ravel(), b, 0.5)
    _shrink(x, weights.reshape(len(shape), -1), diffusion.strides, 0.5, e.reshape(len(shape), -1), b)
    np.testing.assert_allclose(np.append(e, b), np.concatenate(expected), atol=1e-14)

    expected = plain.gauss_seidel(np.eye(x.size) + G.T @ G, x, b)
    _gauss_seidel(x, b, diffusion.conductance, diffusion.strides, 1 / (1 + diffusion.diagonal()))
    np.testing.assert_allclose(x, expected, atol=1e-14)


def test_a_projection_is_mixed_in():
    target, other, t, floors = np.random.default_rng(3).standard_normal((4, 6, 16))
    expected = plain.mix(target, other, t, np.tile(floors[:3], (2, 1)), (0.3, -1.2))
    _mix_rows(target, other, t, floors[:3], (0.3, -1.2), 0, 6)
    np.testing.assert_allclose(target, expected, atol=1e-14)


def test_a_snapshot_is_the_frame_with_its_change_and_residual():
    rng, shape = np.random.default_rng(4), (9, 13)
    (data, start), weights = rng.random((2, *shape)), rng.choice([1, 1, 0.5, 0, -1], shape)
    blur = PaddedBlur(Blur(rng.random((3, 4)), shape, "unknown"), float)
    splitting = Splitting(blur, data, weights, start, 0.4)
    splitting.step(lambda u, relaxations: None, Loss(3.0), 2.0, 1.0)
    u, z, now = splitting.u[blur.frame], splitting.z[blur.frame], splitting.snapshot()
    x, change, residual = plain.snapshot(u, z, data, weights, start, 0.4)
    assert (u < 0.4).any()
    np.testing.assert_array_equal(now.x, x)
    assert (now.change, now.residual) == pytest.approx((change, residual))


def entry_points(source):
    """The kernels of a module that none of its other compiled functions calls."""
    functions = [node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef)]
    compiled = [f for f in functions if {"kernel", "inlined"} & set(map(ast.unparse, f.decorator_list))]
    called = {node.id for f in compiled for node in ast.walk(f) if isinstance(node, ast.Name)}
    return [f for f in compiled if f.name not in called and ast.unparse(f.decorator_list[0]) == "kernel"]


def test_each_kernel_names_a_plain_version_that_a_test_uses():
    tests = "".join(path.read_text("utf-8") for path in Path(plain.__file__).parent.glob("core/**/*.py"))
    used, named = set(re.findall(r"\bplain\.(\w+)", tests)) & set(vars(plain)), {}
    for path in Path(krylov_core.__file__).parent.rglob("*.py"):
        if "@kernel" in (source := path.read_text("utf-8")) and not {"blind", "noise"} & set(path.parts):
            for kernel in entry_points(source):
                named[path.name, kernel.name] = re.findall(r"`plain\.(\w+)`", ast.get_docstring(kernel) or "")
    assert len(named) > 30
    assert [kernel for kernel, names in named.items() if not names or set(names) - used] == []
