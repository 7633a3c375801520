"""A PSF that changes with place, in tiles."""

import numpy as np
import pytest
from batch_parts import agreement, cancel_after, field, pixels, scene
from scipy import ndimage

import krylov_core as kc
from krylov_batch import restore_array, restore_store
from krylov_batch.psfs import load_psf
from krylov_batch.runner.tiles import channel_recipe
from krylov_batch.runner.tiles.reach import cropped, halo_for
from krylov_core import host

SHAPE = (64, 192)
FIELD = field(SHAPE, (2, 9))
pytestmark = pytest.mark.filterwarnings("ignore:tiles of")


@pytest.fixture(scope="module")
def case():
    sharp = ndimage.median_filter(scene(SHAPE, kc.psf.delta()), 3)
    image = kc.operators.VaryingBlur(FIELD, SHAPE, "reflexive").forward(sharp.astype(float))
    image += np.random.default_rng(0).normal(0, 10, SHAPE)
    return image, kc.restore(image, FIELD)


def test_each_tile_gets_its_part_and_they_agree_with_the_whole(case, out, monkeypatch):
    image, whole = case
    grids, restore = [], channel_recipe.restore_piece

    def noted(data, psf, **options):
        grids.append(psf.grid)
        return restore(data, psf, **options)

    monkeypatch.setattr(channel_recipe, "restore_piece", noted)
    options = {"settings": whole.settings, "tile": (64, 48), "workers": 1}
    assert restore_store(image, out, FIELD, callback=cancel_after(1), **options).status == "cancelled"
    assert restore_store(image, out, FIELD, **options).reused >= 1
    assert max(columns for _, columns in grids) < 9
    assert agreement(whole.image, pixels(out)) >= 50
    assert load_psf(out / "krylov/psf-0") == FIELD
    assert "at 2 × 9 places" in out.with_name("out.zarr.report.html").read_text("utf-8")
    with pytest.raises(ValueError, match="another PSF"):
        restore_store(image, out, field(SHAPE, (2, 8)), **options)
    lazy = restore_array(image, FIELD, settings=whole.settings, tile=(64, 48))
    np.testing.assert_allclose(lazy[:, 150:], pixels(out)[:, 150:], rtol=1e-5)


def test_a_region_is_calibrated_and_restored_under_its_own_part(case, out, monkeypatch):
    image, whole = case
    seen, calibrate = [], host.calibrate_quietly

    def noted(data, psf, **options):
        seen.append(psf)
        return calibrate(data, psf, **options)

    monkeypatch.setattr(host, "calibrate_quietly", noted)
    restore_store(image, out, FIELD, select={"region": "x=128:"})
    assert seen == [FIELD.part((slice(0, 64), slice(128, 192)))]
    assert agreement(whole.image[:, 128:], pixels(out)) >= 35


def test_the_halo_is_that_of_the_widest_node_and_a_huge_field_is_cropped():
    assert halo_for([FIELD]) == halo_for([FIELD.psfs[-1, -1]])
    padded = kc.psf.varying(np.pad(FIELD.psfs[:, ::8], [(0, 0)] * 2 + [(70, 70)] * 2), [[0, 63], [0, 191]])
    np.testing.assert_allclose(cropped(padded).psfs, FIELD.psfs[:, ::8], atol=1e-12)


@pytest.mark.parametrize(
    ("shape", "options", "words"),
    [
        ((64, 190), {}, "made for an image of size 64 x 192, and this one is 64 x 190"),
        (SHAPE, {"boundary": "periodic"}, "cannot wrap around"),
        (SHAPE, {"method": "sb-l2"}, "sb-l2"),
    ],
)
def test_what_a_field_does_not_suit_is_refused_before_any_work(out, shape, options, words):
    with pytest.raises(ValueError, match=words):
        restore_store(np.zeros(shape), out, FIELD, **options)
    with pytest.raises(ValueError, match=words):
        restore_array(np.zeros(shape), FIELD, **options)
    assert not out.exists()
