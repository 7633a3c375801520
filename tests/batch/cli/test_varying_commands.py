"""A PSF that changes with place, on the command line."""

import numpy as np
import pytest
from batch_parts import field

import krylov_core as kc
from krylov_batch.images import read_image
from krylov_batch.psfs import load_psf, write_psfs

pytestmark = pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")

QUICK = "--method cgls --max-iterations 2"
FIELD = field((60, 64))


def test_a_stored_field_restores_and_the_settings_repeat_it(krylov):
    write_psfs("f.npz", [FIELD])
    said = krylov(f"restore noisy.png a.npy --psf f.npz {QUICK} --save-settings s.json --save-psf g.tif")
    assert "PSF: 11 x 11 at 2 x 3 places" in said.stdout
    krylov("restore noisy.png b.npy --settings s.json")
    expected = kc.restore(read_image("noisy.png").data, FIELD, "cgls", max_iterations=2).image
    np.testing.assert_array_equal([np.load("a.npy"), np.load("b.npy")], [expected] * 2)
    assert load_psf("g.tif") == FIELD
    assert ".tif or .npz" in krylov("restore noisy.png c.npy --psf f.npz --save-psf g.npy", 1).stderr


def test_a_field_for_another_size_is_refused(krylov):
    write_psfs("f.tif", [field((60, 80))])
    assert "size 60 x 80, and this one is 60 x 64" in krylov("restore noisy.png a.npy --psf f.tif", 1).stderr


def test_psf_draws_a_contact_sheet_and_converts(krylov):
    write_psfs("f.tif", [FIELD])
    assert "contact sheet of 2 x 3" in krylov("psf f.tif sheet.png").stdout
    sheet = read_image("sheet.png").data[..., 0]
    left, _, right = (part.mean() for part in np.array_split(sheet, 3, 1))
    assert sheet.shape[1] > sheet.shape[0]
    assert right > left + 10
    krylov("psf f.tif f.npz")
    assert load_psf("f.npz") == FIELD
