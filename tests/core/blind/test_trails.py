"""A shake is read from light trails, and not from things that only look like them."""

import numpy as np
import pytest
from scipy import ndimage, signal

import krylov_core as kc
from krylov_core import host
from krylov_core.blind.trails import find_trails
from krylov_core.pixels.levels import Levels

SIDE = 200


def hook():
    psf = np.zeros((23, 23))
    psf[3:17, 7] = psf[16, 7:18] = 1
    psf = ndimage.gaussian_filter(psf, 0.8)
    return psf / psf.sum()


def lamps(fluxes, seed=0, scatter=8):
    scene, rng = np.zeros((SIDE, SIDE)), np.random.default_rng(seed)
    places = 30 + 46 * np.argwhere(np.ones((4, 4))) + rng.integers(-scatter, scatter + 1, (16, 2))
    scene[tuple(places.T)] = rng.permutation(np.resize(fluxes, 16))
    return scene


def blurred(scene, psf):
    return signal.fftconvolve(scene, psf, "same").clip(0)


def photographed(light):
    return np.random.default_rng(0).poisson(4 * (light + 5)).clip(0, 1020) / 4


def likeness(psf, truth):
    return signal.correlate(psf, truth).max() / np.linalg.norm(psf) / np.linalg.norm(truth)


VARIED = np.geomspace(800, 60_000, 16)


@pytest.mark.parametrize("turn", [np.asarray, np.flipud, np.transpose])
@pytest.mark.parametrize("truth", [hook(), kc.psf.motion(17, 30)], ids=["hook", "straight"])
def test_the_kernel_is_read_from_trails_of_which_some_are_clipped(truth, turn):
    picture = photographed(blurred(lamps(VARIED), truth))
    assert (picture == 255).sum() > 100
    trails = find_trails(turn(picture), None, Levels())
    assert likeness(trails.psf, turn(truth)) > 0.95
    assert trails.psf.sum() == pytest.approx(1)


def test_the_search_takes_the_trails_in_colour_and_beside_missing_pixels():
    picture = np.dstack([photographed(blurred(lamps(VARIED), hook())) * each for each in (1, 0.8, 0.6)])
    picture[:12] = np.nan
    (found,) = host.find_psfs(picture, channel_axis=-1, encoding=1.0)
    assert "light trails" in found.words
    assert likeness(found.psf, hook()) > 0.95


@pytest.mark.parametrize(
    "light",
    [
        blurred(lamps(VARIED), kc.psf.gaussian((1.2, 2.2))),
        blurred(lamps([8000]), hook()),
        blurred(lamps(VARIED, scatter=0), kc.psf.motion(17, 0)),
        blurred(lamps(VARIED), hook())
        + blurred(np.roll(lamps([1500]), (23, 23), (0, 1)), kc.psf.gaussian(1)),
        np.zeros((SIDE, SIDE)),
    ],
    ids=["stars", "one letter in one ink", "windows", "hooks among sharp points", "noise"],
)
def test_unshaken_scenes_show_no_trails(light):
    assert find_trails(photographed(light), None, Levels()) is None
