"""Three channels are judged to be colours or not, and the judgement is said, kept and can be overruled."""

import json

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import krylov_core as kc
from krylov_core.pixels.colours import COHERENT, coherence

pytestmark = pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")
PSF = kc.psf.gaussian(1.2)


def observed(scene, noise=5):
    blurred = ndimage.convolve(scene.astype(float), PSF[..., None])
    return blurred + np.random.default_rng(0).normal(0, noise, scene.shape)


def fields(share, side=256):
    """Three whose detail has a correlation of `share`."""
    common, *own = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(4, side, side)), (0, 2, 2))
    return (share**0.5 * common + (1 - share) ** 0.5 * np.array(own)) / common.std()


PHOTO = data.chelsea()[80:144, 130:194]
STAINS = 100 + 20 * np.moveaxis(fields(0.4, 64), 0, -1)


@pytest.mark.parametrize("share", [0, 0.5, 0.9])
@pytest.mark.parametrize("noise", [0, 1])
def test_coherence_is_the_correlation_of_the_scene_whatever_the_noise_and_the_gains(share, noise):
    image = fields(share) + np.random.default_rng(2).normal(0, noise, (3, 256, 256))
    assert coherence([image * [[[1]], [[40]], [[0.01]]] + 7]) == pytest.approx(share, abs=0.08)


def test_two_colocalized_stains_or_a_few_bright_beads_make_no_picture():
    twins, beads = fields(0), np.zeros((256, 256))
    twins[1] = twins[0]
    beads[40::90, 40::90] = 3000
    assert coherence([twins]) < 0.2
    assert coherence([fields(0) + ndimage.gaussian_filter(beads, 2)]) < COHERENT


def test_noise_flat_channels_and_scraps_are_no_colours():
    noise = np.random.default_rng(0).normal(size=(50, 3, 32, 32))
    assert max(coherence([each]) for each in noise) < 0.5
    for empty in np.full((3, 40, 40), 0.1), np.full((3, 40, 40), np.nan), np.ones((3, 2, 90)):
        assert coherence([empty]) == 0


def test_a_photograph_is_joined_and_gains_by_it():
    image = observed(PHOTO)
    joint, apart = kc.restore(image, PSF), kc.restore(image, PSF, colours=False)
    assert joint.settings["colours"] is True
    assert "together, as colours" in joint.summary
    assert "apart, as unrelated" in apart.summary
    assert np.std(joint.image - PHOTO) < 0.95 * np.std(apart.image - PHOTO)
    again = kc.restore(image, PSF, **json.loads(json.dumps(joint.settings)))
    np.testing.assert_array_equal(again.image, joint.image)


def test_stains_are_restored_as_each_would_be_alone():
    image = observed(STAINS, 2)
    result = kc.restore(image, PSF)
    assert result.settings["colours"] is False
    np.testing.assert_array_equal(result.image[..., 1], kc.restore(image[..., 1], PSF).image)
    assert "channels" not in kc.calibrate(image, PSF, colours=True)


def test_channels_that_come_first_and_earlier_settings_are_not_judged():
    image = observed(PHOTO)
    first = kc.calibrate(np.moveaxis(image, -1, 0), PSF, channel_axis=0)
    for settings in first, kc.calibrate(image, PSF, channels=first["channels"]):
        assert "colours" not in settings
        assert len(settings["channels"]) == 3
    assert len(kc.calibrate(image, PSF, **first["channels"][0])["channels"]) == 3


def test_a_word_is_no_answer():
    with pytest.raises(ValueError, match="colours must be True or False"):
        kc.restore(PHOTO, PSF, colours="no")


def test_stains_each_get_their_own_psf():
    widths = (1, 2, 3)
    scene = 100.0 * (ndimage.gaussian_filter(fields(0, 96), (0, 3, 3)) > 0)
    image = np.dstack(list(map(ndimage.gaussian_filter, scene, widths)))
    psfs = np.array(kc.calibrate(image + np.random.default_rng(0).normal(0, 1, image.shape))["psf"])
    assert psfs.shape[0] == 3
    assert psfs[0].max() > psfs[1].max() > psfs[2].max()
