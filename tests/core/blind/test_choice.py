"""The fitted choice among a plane's candidate PSFs, and its confidence."""

import math

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data

import krylov_core as kc
from krylov_core import host
from krylov_core.blind.candidates import Candidate, Candidates
from krylov_core.blind.choice import Ranking
from krylov_core.blind.crop import Crop
from krylov_core.blind.nonparametric.pyramid import SCHEDULES, find_kernel
from krylov_core.blind.parametric import families

SCENE = data.camera()[60:300, 140:412].reshape(120, 2, 136, 2).mean((1, 3))
PATH = np.zeros((9, 9))
PATH[[0, 1, 2, 3, 4, 5, 6, 7, 7, 7, 6], [1, 1, 2, 2, 3, 3, 4, 5, 6, 7, 8]] = 1 / 11


def crop_of(scene, psf):
    image = signal.fftconvolve(scene, psf, "valid")
    image += np.random.default_rng(0).normal(0, 1.5, image.shape)
    return Crop(image.astype(np.float32), np.ones(image.shape, bool), 1.5)


def changed(crop, change, unit=1):
    return Crop(np.ascontiguousarray(change(crop.image)) * unit, change(crop.valid), crop.noise * unit)


def test_a_mirrored_or_transposed_image_gives_the_mirrored_or_transposed_kernel():
    crop = crop_of(SCENE, PATH)
    kernel = find_kernel(crop, SCHEDULES[0])
    for turn in (np.fliplr, np.transpose, np.rot90):
        np.testing.assert_array_equal(find_kernel(changed(crop, turn), SCHEDULES[0]), turn(kernel))


def test_the_ranking_ignores_orientation_and_units():
    crop, widths = crop_of(SCENE, kc.psf.gaussian(1.7)), []
    for each in (crop, changed(crop, np.flipud, 0.25), changed(crop, np.transpose, 4)):
        ranking = Ranking.of(fits := Candidates(each), fits.listed([]))
        widths.append(1 / np.linalg.norm(ranking.found(ranking.best()).psf))
    assert np.ptp(widths) < 0.04 * np.mean(widths)


def test_the_size_falls_between_the_rungs():
    rungs = np.array([-0.2, 0, 0.15])
    listed = [Candidate("gaussian", families.gaussian((r,)), families.gaussian, (r,), r) for r in rungs]
    errors = 16 * (rungs - math.log(1.05))
    ranking = Ranking(listed, np.exp(errors) - errors, np.zeros(3))
    assert ranking.found(ranking.best()).spec == "gaussian:1.05"


def test_filaments_show_their_diffraction():
    rng, scene, psf = np.random.default_rng(0), np.zeros((170, 170)), kc.psf.airy(4.5, 0.15)
    for _ in range(25):
        turns = rng.uniform(0, 7) + np.cumsum(rng.normal(0, 0.03, 500))
        path = rng.uniform(0, 170, 2) + 0.3 * np.cumsum(np.c_[np.sin(turns), np.cos(turns)], 0)
        np.add.at(scene, tuple(path.astype(int).T % 170), rng.uniform(300, 900))
    light = signal.fftconvolve(ndimage.gaussian_filter(scene, 0.6) + 40, psf, "valid")
    (found,) = host.find_psfs(rng.poisson(light))
    assert found.words.startswith("Diffraction")
    assert found.psf.max() == pytest.approx(psf.max(), rel=0.25)
    assert not found.warnings


def test_faint_stars_are_not_called_sharp():
    rng, sky, psf = np.random.default_rng(0), np.zeros((170, 170)), kc.psf.moffat(3.5, 3, size=21)
    sky[tuple(rng.integers(0, 170, (2, 120)))] = rng.uniform(200, 1000, 120)
    light = signal.fftconvolve(ndimage.gaussian_filter(sky, 0.7) + 50, psf, "valid")
    assert 0.7 < kc.psf.estimate(rng.poisson(light)).max() / psf.max() < 2


def test_repeats_are_not_copied_into_the_kernel():
    y, x = np.indices((150, 150))
    row, column = y // 11, (x + y // 11 * 9) // 19
    tones = np.random.default_rng(0).uniform(130, 220, (20, 20))
    bricks = np.where((y % 11 > 1) & ((x + row * 9) % 19 > 1), tones[row, column], 50)
    kernel = find_kernel(crop_of(bricks, PATH), SCHEDULES[0])
    assert 121 * ndimage.uniform_filter(np.pad(kernel, 5), 11).max() > 0.9


def test_a_scene_with_nothing_sharp_is_in_doubt_and_a_plain_case_is_not():
    (ramp,) = host.find_psfs(np.add.outer(np.arange(60.0), np.arange(60.0)))
    assert {flag.name for flag in ramp.warnings} & {"blur-uncertain", "blur-not-explained"}
    assert ramp.rough or ramp.psf.size == 1
    (plain,) = host.find_psfs(crop_of(SCENE, kc.psf.disk(3.4, soft=True)).image)
    assert (plain.warnings, plain.rough) == ((), False)
    assert plain.doubt < 0.1
