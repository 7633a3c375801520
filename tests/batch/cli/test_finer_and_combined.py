"""``--upsample`` in every front end, and ``krylov combine``."""

import nibabel
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from batch_parts import agreement, pixels, save_ome, scene

import krylov_core as kc
from krylov_batch import open_image, open_restored, restore_array, restore_store
from krylov_batch.io import Metadata, write_image

PSF = kc.psf.gaussian(1.5)


def test_a_files_pixel_size_follows_and_its_settings_repeat_it(krylov):
    write_image("in.tif", scene((32, 32)), Metadata("YX", {"Y": 0.2, "X": 0.2}, "µm", flavour="imagej"))
    krylov("restore in.tif out.tif --psf gaussian:0.15um --upsample 2 --save-settings s.json")
    krylov("restore in.tif again.tif --settings s.json")
    out = open_image("out.tif")
    assert out.scale[-1] == pytest.approx(0.1)
    np.testing.assert_allclose(out.data, kc.restore(scene((32, 32)), PSF, upsample=2).image, rtol=1e-3)
    np.testing.assert_array_equal(open_image("again.tif").data, out.data)


def test_a_found_psf_is_saved_on_the_finer_grid(krylov):
    krylov("restore noisy.png out.tif --psf gaussian --upsample 2 --save-settings s.json --save-psf psf.tif")
    krylov("restore noisy.png again.tif --settings s.json")
    assert open_image("psf.tif").data.max() == pytest.approx(kc.psf.gaussian(3).max(), rel=0.3)
    np.testing.assert_allclose(open_image("again.tif").data, open_image("out.tif").data, atol=0.01)


def test_a_star_keeps_its_place_in_the_sky(krylov):
    cards = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "CRPIX1": 9, "CRPIX2": 20.5, "CRVAL2": 30}
    cards |= {"CDELT1": -0.01, "CDELT2": 0.01, "PC1_1": 0.8, "PC1_2": 0.6, "PC2_1": -0.6, "PC2_2": 0.8}
    fits.writeto(
        "in.fits",
        scene((32, 32)),
        fits.Header(cards | {"A_ORDER": 2, "B_ORDER": 2, "A_1_1": 0.01, "B_0_2": 0.02}),
    )
    krylov("restore in.fits out.fits --psf gaussian:1.5 --upsample 2,3")
    before, after = (WCS(fits.getheader(name)) for name in ("in.fits", "out.fits"))
    np.testing.assert_allclose(
        after.all_pix2world([[3 * 25 + 1, 2 * 4 + 0.5]], 0), before.all_pix2world([[25, 4]], 0)
    )


def test_a_voxel_keeps_its_place_in_the_scanner(krylov):
    affine = np.array([[0, -2, 0, 5], [2, 0, 0, 7], [0, 0, 3, 1], [0, 0, 0, 1.0]])
    image = nibabel.Nifti1Image(scene((3, 24, 24)).T, affine)
    image.header.set_xyzt_units("mm")
    nibabel.save(image, "in.nii")
    krylov("restore in.nii out.nii --psf gaussian:1.5 --upsample 2")
    np.testing.assert_allclose(
        nibabel.load("out.nii").affine @ [8.5, 2.5, 1, 1], affine @ [4, 1, 1, 1], atol=1e-5
    )


@pytest.mark.parametrize(("k", "prior"), [(2, "edges"), (3, "emission")])
def test_tiles_agree_with_the_whole_and_lie_in_its_place(tmp_path, k, prior):
    data = scene((50, 60))
    whole = kc.restore(data, PSF, upsample=k, prior=prior)
    save_ome(tmp_path / "in.zarr", data, "yx")
    restore_store(
        tmp_path / "in.zarr", tmp_path / "out.zarr", PSF, settings=whole.settings, tile=83, workers=1
    )
    assert agreement(pixels(tmp_path / "out.zarr"), whole.image) > 50
    assert agreement(restore_array(data, PSF, upsample=k, prior=prior, tile=83).compute(), whole.image) > 50
    (out,) = open_restored(tmp_path / "out.zarr")
    assert out.translation[-1] == pytest.approx(-out.scale[-1] * (k - 1) / 2)


def test_a_region_is_given_in_the_inputs_pixels(krylov, folder):
    krylov("batch noisy.png out.zarr --psf gaussian --upsample 2 --region 10:30,5:50 --workers 1")
    assert pixels(folder / "out.zarr").shape == (40, 90)


def test_files_and_a_time_series_combine_as_arrays_do(krylov):
    frames = np.stack([scene((40, 40), seed=0)[at : at + 36] for at in range(3)])
    sized = Metadata("TYX", {"Y": 0.2, "X": 0.2}, "µm", flavour="imagej")
    write_image("series.tif", frames, sized)
    for at, frame in enumerate(frames):
        write_image(f"{at}.tif", frame)
    assert "Combined 3 frames" in krylov("combine 0.tif 1.tif 2.tif out.tif --psf gaussian:1.5").output
    np.testing.assert_allclose(open_image("out.tif").data, kc.combine(frames, PSF).image, rtol=1e-4)
    krylov("combine series.tif fine.tif --psf gaussian:1.5 --upsample 2")
    assert (open_image("fine.tif").data.shape, open_image("fine.tif").scale[-1]) == (
        (72, 80),
        pytest.approx(0.1),
    )
    assert "one frame" in krylov("combine 0.tif lone.tif", code=1).output
    assert "must be alike" in krylov("combine 0.tif noisy.png mixed.tif", code=1).output
    assert "also an input" in krylov("combine 0.tif 1.tif 1.tif --overwrite", code=1).output
