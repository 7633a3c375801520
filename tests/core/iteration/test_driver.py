"""Stopping, divergence, and calls from several threads or a forked child."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from small_problems import photo

import krylov_core as kc
from krylov_core.base import checkpoint
from krylov_core.base.options import Options
from krylov_core.iteration.driver import Monitor, drive
from krylov_core.iteration.problem import Step

PSF = kc.psf.box(5)
# Large enough for every kernel to be shared between threads.
IMAGE = kc.simulate(photo((420, 430)), PSF, gaussian=0.02, random_valued=0.05).observed


def steps(values):
    for value in values:
        yield Step(np.array([float(value)]))
    return "breakdown"


@pytest.mark.parametrize(
    ("values", "reason", "last"),
    [
        ([1, 2, 2.0001, 9], "converged", 2.0001),
        ([1, 2, 3, 4, 5, 6], "max_iterations", 5),
        ([1, 2], "breakdown", 2),
        ([1, 2, np.nan], "diverged", 2),
        ([1, 2, 1e12], "diverged", 2),
    ],
)
def test_the_driver_names_its_reason_and_keeps_the_last_sound_iterate(values, reason, last):
    outcome = drive(steps(values), Options(max_iterations=5, tolerance=1e-3), Monitor())
    assert (outcome.stop_reason, outcome.step.x[0]) == (reason, last)
    assert [record.iteration for record in outcome.history] == list(range(1, values.index(last) + 2))


def test_divergence_is_announced_and_the_image_is_finite():
    with pytest.warns(kc.RestorationWarning, match="diverged"):
        result = kc.restore(IMAGE[:64, :64], kc.psf.gaussian(2), noise="gaussian", mu=1e12)
    assert result.stop_reason == "diverged"
    assert np.isfinite(result.image).all()


def test_an_error_in_the_callback_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        kc.restore(IMAGE, PSF, callback=lambda progress: 1 / 0)


@pytest.fixture(scope="module")
def alone():
    return kc.restore(IMAGE, PSF, max_iterations=12, threads=1)


def test_threads_do_not_change_the_result(alone):
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda n: kc.restore(IMAGE, PSF, max_iterations=12, threads=n), (2, 3, None)))
    for result in results:
        assert result.settings == alone.settings
        np.testing.assert_array_equal(result.image, alone.image)


def _repeat(settings, pipe):
    pipe.send(kc.restore(IMAGE, PSF, threads=2, **settings).image)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_gives_the_same_result(alone):
    kc.restore(IMAGE, PSF, threads=2, **alone.settings)
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    child = context.Process(target=_repeat, args=(alone.settings, theirs), daemon=True)
    child.start()
    assert ours.poll(120), "the child hangs"
    np.testing.assert_array_equal(ours.recv(), alone.image)
    child.join()


def test_a_rule_can_be_cancelled_from_its_inner_loop(monkeypatch):
    monkeypatch.setattr(checkpoint, "_SECONDS", 0)
    matrix = np.random.default_rng(0).random((60, 30))
    stages = []
    result = kc.solve(
        matrix, matrix.sum(1), "cgls", callback=lambda progress: not stages.append(progress.stage)
    )
    assert (result.stop_reason, stages) == ("cancelled", ["searching"])
