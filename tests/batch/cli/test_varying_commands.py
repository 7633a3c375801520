"""A PSF that changes with place, on the command line."""

import numpy as np
import pytest
from batch_parts import field

import krylov_core as kc
from krylov_batch.io import read_image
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


def beads(shape=(150, 210)):
    """Beads that widen to the right."""
    points = np.zeros(shape)
    points[15::30, 15::30] = 30000
    image = kc.operators.VaryingBlur(field(shape), shape, "zero").forward(points)
    return np.random.default_rng(0).poisson(image.clip(0) + 20).astype("uint16")


def test_an_image_of_beads_gives_the_field_and_the_settings_carry_it(krylov):
    np.save("beads.npy", beads())
    krylov("psf beads.npy f.npz --vary-psf")
    stored = load_psf("f.npz")
    assert stored.at(75, 15).max() > 1.8 * stored.at(75, 195).max()
    krylov(f"restore beads.npy a.npy --psf beads.npy --vary-psf {QUICK} --save-settings s.json")
    assert load_psf("s-psf.tif") == stored
    krylov("restore beads.npy b.npy --settings s.json")
    np.testing.assert_array_equal(np.load("b.npy"), np.load("a.npy"))
    assert "150 x 210" in krylov("restore noisy.png c.npy --psf beads.npy --vary-psf", 1).stderr


def test_the_runner_finds_the_field_in_a_whole_plane_even_for_a_region(krylov):
    np.save("beads.npy", beads())
    said = krylov(f"batch beads.npy b.zarr --vary-psf {QUICK} --region x=100: --save-psf g.tif").stdout
    found = load_psf("g.tif")
    assert "Blur found" in said
    assert found.image_shape == (150, 210)
    assert found.at(75, 15).max() > 1.8 * found.at(75, 195).max()
    np.lib.format.open_memmap("large.npy", "w+", np.uint8, (4000, 4000))
    assert "raise --memory" in krylov("batch large.npy c.zarr --vary-psf --memory 900MB", 1).stderr


def test_optics_vary_with_depth(krylov):
    np.save("a.npy", np.random.default_rng(0).poisson(100, (12, 16, 16)))
    spec = "confocal:na=1.3,wavelength=520,sample=1.35,depth=5,size=7x9x9"
    krylov(f"restore a.npy b.npy --psf {spec} --spacing 1,0.1,0.1 --vary-psf {QUICK} --save-psf f.npz")
    expected = kc.psf.field_from_optics(
        "confocal", 12, na=1.3, wavelength=520, spacing=(1, 0.1, 0.1), sample=1.35, depth=5, size=(7, 9, 9)
    )
    assert load_psf("f.npz") == expected
    assert "1 x 1 PSFs" in krylov(f"psf {spec} s.png --vary --like a.npy --image-spacing 1,0.1,0.1").stdout
