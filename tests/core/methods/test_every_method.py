"""What every row of the method table promises."""

import functools
import json
import re

import numpy as np
import pytest
from small_problems import LOPSIDED, Scene, blocks, error, matrix_of

import krylov_core as kc
from krylov_core.engine.pipeline import STOP_REASONS

pytestmark = [
    pytest.mark.parametrize("method", kc.METHODS),
    pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

PSF = kc.psf.gaussian(1.2, size=5)
SCENE = Scene(blocks((30, 33)), PSF)
SHORT = {"max_iterations": 20}


def thinned(method):
    """No options, save that a cross validation of a hundred solves is cut to three."""
    names = {spec.name for spec in kc.METHODS[method].option_specs}
    return {"folds": 1, "candidates": 3} if {"folds", "candidates"} <= names else {}


def restore(image, psf, method, **options):
    return kc.restore(image, psf, method, **thinned(method), **options)


def solve(operator, data, method):
    return kc.solve(operator, data, method, **thinned(method))


@functools.cache
def by_default(method):
    """The result with the defaults, and the reports that led to it."""
    reports = []
    return restore(SCENE.observed, PSF, method, callback=reports.append), reports


def attempt(call, method):
    """The result, or None after a refusal that names a method which does work."""
    try:
        return call(method)
    except ValueError as refusal:
        reason = str(refusal)
    assert reason.startswith(f"method {method!r}")
    others = [name for name in re.findall(r"'([\w-]+)'", reason) if name in kc.METHODS and name != method]
    assert np.isfinite(call(others[0]).image).all()
    return None


def assert_improves(image, scene, where=...):
    truth = scene.truth[where]
    assert error(image[where], truth) < 0.95 * error(scene.observed[where], truth)


def test_the_defaults_improve_the_image(method):
    result = by_default(method)[0]
    assert result.image.dtype == np.float32
    assert result.stop_reason in ("converged", "discrepancy", "max_iterations")
    assert result.iterations == len(result.history) > 0
    assert_improves(result.image, SCENE)


def test_progress_rises_and_shows_the_image(method):
    result, reports = by_default(method)
    fractions = [report.fraction for report in reports]
    assert fractions == sorted(fractions)
    assert 0 <= fractions[0] <= fractions[-1] <= 1
    solving = {report.iteration for report in reports if report.stage == "solving"}
    assert solving == set(range(1, result.iterations + 1))
    np.testing.assert_allclose(reports[-1].image, result.image, atol=1e-3)


def test_settings_repeat_the_result_through_json(method):
    result = by_default(method)[0]
    again = kc.restore(SCENE.observed, PSF, **json.loads(json.dumps(result.settings, allow_nan=False)))
    np.testing.assert_array_equal(again.image, result.image)
    assert again.settings == result.settings


@pytest.mark.parametrize("scale", [2.0**-20, 2.0**20])
def test_scaling_the_input_scales_the_output(method, scale):
    image = restore(SCENE.observed * scale, PSF, method).image
    np.testing.assert_allclose(image / scale, by_default(method)[0].image, atol=1e-3)


def test_a_large_offset_does_no_harm(method):
    assert_improves(restore(SCENE.observed + 1e4, PSF, method).image - 1e4, SCENE)


def test_a_volume_improves(method):
    scene = Scene(blocks((10, 13, 12)), kc.psf.gaussian((1, 0.8, 0.8), size=3), noise=1)
    assert_improves(restore(scene.observed, scene.psf, method, spacing=(2, 1, 1)).image, scene)


def test_missing_pixels_are_ignored_and_filled(method):
    valid = np.random.default_rng(0).random(SCENE.truth.shape) > 0.05
    valid[9:12, 10:13] = False
    image = restore(np.where(valid, SCENE.observed, 1e9), PSF, method, mask=valid).image
    assert_improves(image, SCENE, valid)
    assert error(image[~valid], SCENE.truth[~valid]) < 0.2


@pytest.mark.parametrize("boundary", ["unknown", "periodic", "zero"])
def test_each_boundary_improves_data_made_with_it(method, boundary):
    scene = Scene(blocks((21, 20)), LOPSIDED, 1, boundary.replace("unknown", "reflexive"))
    result = attempt(lambda name: restore(scene.observed, LOPSIDED, name, boundary=boundary), method)
    if result is not None:
        assert_improves(result.image, scene)


@pytest.mark.parametrize(("shape", "value"), [((9, 12), 0), ((9, 12), 7), ((9, 12), -3), ((1, 1), 7)])
def test_a_constant_image_stays_constant(method, shape, value):
    result = restore(np.full(shape, value), PSF, method)
    # A method that keeps the image nonnegative may answer negative data with zero.
    expected = max(value, 0) if result.image.min() >= 0 else value
    np.testing.assert_allclose(result.image, expected, atol=0.1)
    assert result.stop_reason in STOP_REASONS[:4]


@pytest.mark.parametrize("shape", [(1, 7), (2, 2), (5, 3)])
def test_an_image_smaller_than_the_psf_keeps_its_shape(method, shape):
    image = 50 + np.random.default_rng(0).random(shape)
    result = restore(image, PSF, method, **SHORT)
    assert result.image.shape == shape
    assert np.isfinite(result.image).all()
    assert result.stop_reason != "diverged"


@pytest.mark.parametrize("stage", ["any", "solving"])
def test_cancelling_ends_the_call_with_an_image(method, stage):
    asked = []

    def cancel(progress):
        assert not asked
        if stage in ("any", progress.stage):
            asked.append(progress)
        return bool(asked)

    result = restore(SCENE.observed, PSF, method, callback=cancel, **SHORT)
    assert result.stop_reason == "cancelled"
    assert result.iterations <= 1
    assert np.isfinite(result.image).all()


def test_a_blur_given_as_a_matrix_of_any_norm_is_undone(method):
    scene = Scene(blocks((16, 17)), PSF, noise=1)
    A = 1e3 * scene.dense()[0]
    result = attempt(lambda name: solve(A, 1e3 * scene.observed, name), method)
    if result is not None:
        assert_improves(result.image, scene)
        again = kc.solve(A, 1e3 * scene.observed, **json.loads(json.dumps(result.settings)))
        np.testing.assert_array_equal(again.image, result.image)


def test_a_rectangular_matrix_and_a_vector_work(method):
    truth = blocks((40,))
    A = np.vstack([matrix_of(lambda x, k=k: np.convolve(x, k, "same"), (40,)) for k in ([1, 2], [2, 1, 3])])
    result = attempt(lambda name: solve(A, A @ truth, name), method)
    if result is not None:
        assert error(result.image, truth) < 0.1


def test_fourier_samples_work(method):
    truth = blocks((16, 16))
    scanner = kc.operators.SampledFourier(kc.operators.radial_mask((16, 16), 14))
    result = attempt(lambda name: solve(scanner, scanner.forward(truth), name), method)
    if result is not None:
        assert error(result.image, truth) < 0.2
