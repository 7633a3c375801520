"""Fields of PSFs from optics and from beads."""

import numpy as np
import pytest

import krylov_core as kc
from krylov_core.optics.diffraction import microscope
from krylov_core.optics.trend import fit_trend

OPTICS = {"na": 1.2, "wavelength": 520, "spacing": (0.3, 0.12, 0.12), "immersion": 1.515, "sample": 1.34}


def error(psf, truth):
    return np.linalg.norm(psf - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("model", ["widefield", "confocal"])
def test_each_plane_has_the_psf_of_the_depth_that_is_in_focus_there(model):
    field = kc.psf.field_from_optics(model, 50, **OPTICS, depth=4, size=(15, 15, 15))
    assert field.image_shape == (50, None, None)
    focus = {depth: microscope(1.2, 520, 1.515, 1.34, depth).focus()[0] for depth in (4, 7.5, 13)}
    for depth, z in focus.items():
        truth = getattr(kc.psf, model)(**OPTICS, depth=depth, size=(15, 15, 15))
        assert error(field.at((z - focus[4]) / 0.3, 0, 0), truth) < 0.04
    assert error(field.at(0, 0, 0), truth) > 0.3


def test_a_reversed_stack_loses_its_aberration_at_the_coverslip():
    field = kc.psf.field_from_optics("confocal", 60, **OPTICS, depth=6, reverse=True, size=11)
    np.testing.assert_allclose(field.at(0, 0, 0), kc.psf.confocal(**OPTICS, depth=6, size=11)[::-1])
    np.testing.assert_allclose(field.at(40, 0, 0), kc.psf.confocal(**OPTICS, size=11), atol=1e-9)


@pytest.mark.parametrize(
    ("model", "planes", "changes", "message"),
    [
        ("gaussian", 9, {}, "only a microscope"),
        ("confocal", 0, {}, "number of planes"),
        ("confocal", 9, {"sample": None}, "sample=1.36"),
        ("confocal", 9, {"spacing": 0.1}, "planes' distance"),
        ("confocal", 9, {"depth": -1}, "depth"),
    ],
)
def test_bad_optics_are_named(model, planes, changes, message):
    with pytest.raises(ValueError, match=message):
        kc.psf.field_from_optics(model, planes, **OPTICS | changes)


def spot(offsets, y, x):
    """A Moffat profile, stretched away from the middle of an image of 200 pixels."""
    outward = np.array([y - 99.5, x - 99.5]) / 100
    inverse = np.linalg.inv(9 * np.eye(2) + 14 * np.outer(outward, outward))
    return (1 + np.einsum("i...,ij,j...", offsets, inverse, offsets)) ** -4.0


def beads(count=60):
    rng = np.random.default_rng(0)
    places = [place for place in rng.uniform(5, 195, (count, 2)) if place.min() > 60 or place.max() > 70]
    pixels = np.indices((200, 200))
    light = sum(rng.uniform(500, 3000) * spot(pixels - at[:, None, None], *at) for at in places)
    image = rng.poisson(light + 50) + 0.1 * pixels[1]
    image[*rng.integers(0, 200, (2, 15))] = 5000
    return image


def test_beads_give_each_place_its_shape_and_an_empty_corner_follows_the_trend():
    field = kc.psf.field_from_beads(beads(), grid=5, size=17)
    assert (field.grid, field.image_shape) == ((5, 5), (200, 200))
    for y, x in [(49.75, 49.75), (99.5, 99.5), (99.5, 199), (149.25, 49.75)]:
        truth = spot(np.indices((17, 17)) - 8, y, x)
        assert error(field.at(y, x), truth / truth.sum()) < 0.12
    assert error(field.at(99.5, 99.5), field.at(99.5, 199)) > 0.3


def test_beads_in_a_volume_change_across_its_planes():
    rng = np.random.default_rng(0)
    z, y, x = np.ogrid[:21, :90, :90]
    stack = rng.normal(100, 1, (21, 90, 90))
    for row, column in 12 + 22 * np.argwhere(np.ones((4, 4))) + rng.uniform(-1, 1, (16, 2)):
        squares = ((z - 10) / (1.2 + column / 80)) ** 2 + ((y - row) ** 2 + (x - column) ** 2) / 1.2**2
        stack += 500 * np.exp(-squares / 2)
    field = kc.psf.field_from_beads(stack, grid=(1, 9))
    for column in (22.25, 66.75):
        truth = kc.psf.gaussian((1.2 + column / 80, 1.2, 1.2), size=field.shape)
        assert error(field.at(0, 40, column), truth) < 0.08


@pytest.mark.parametrize("image", [np.zeros((40, 40)), np.random.default_rng(0).random((60, 60)), beads(4)])
def test_too_few_beads_are_refused(image):
    with pytest.raises(ValueError, match="needs 8 beads"):
        kc.psf.field_from_beads(image)


def test_a_trend_ignores_outliers_and_finds_no_evidence_in_noise():
    rng = np.random.default_rng(0)
    places = rng.uniform(-0.5, 0.5, (40, 2))
    truth, noise = np.sin(4 * places[:, :1]), rng.normal(0, 0.05, (40, 1))
    trend = fit_trend(places, truth + noise + 5 * (np.arange(40) < 4)[:, None], np.ones(40))
    assert np.abs(trend.at(places) - truth).max() < 0.15
    assert fit_trend(places, noise, np.ones(40)).evidence < 3 < trend.evidence
