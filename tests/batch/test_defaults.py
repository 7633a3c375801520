"""What a file says of its colours and its light, and blanks, in memory and in tiles alike."""

import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from scipy import ndimage
from skimage import data

import krylov_core as kc
from krylov_batch import restore_array, restore_file, restore_store
from krylov_batch.defaults import prior_default
from krylov_batch.in_memory.console import Console
from krylov_batch.in_memory.inputs import prepared
from krylov_batch.io import Image, Metadata
from krylov_batch.settings import load_settings
from krylov_core.host import FoundPsf

pytestmark = pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")
PSF = kc.psf.gaussian(1.0)
RNG = np.random.default_rng(0)
NOISE = RNG.normal(0, 3, (64, 64, 3))
PHOTO = (ndimage.gaussian_filter(data.chelsea()[80:144, 130:194] * 1.0, (1, 1, 0)) + NOISE).astype("f4")
STAINS = (ndimage.gaussian_filter(RNG.normal(100, 200, (64, 64, 3)), (2, 2, 0)) + NOISE).astype("f4")
DYED = {"wavelength": 520.0}


def both_settings(source, **options):
    """Those that the command and the runner choose."""
    folder = source.parent
    restore_file(source, folder / "out.tif", psf=PSF, save_settings=folder / "out.json", **options)
    report = restore_store(source, folder / "out.zarr", PSF, workers=1, **options)
    return load_settings(folder / "out.json").settings, report.settings


@pytest.mark.parametrize(
    ("image", "given", "colours"), [(PHOTO, None, True), (STAINS, None, False), (PHOTO, False, False)]
)
def test_every_front_end_judges_alike(tmp_path, image, given, colours):
    tifffile.imwrite(source := tmp_path / "in.tif", image, photometric="rgb")
    options = {} if given is None else {"colours": given}
    for settings in both_settings(source, **options):
        assert settings["colours"] is colours
        assert ("channels" in settings) is not colours
    whole = kc.restore(image, PSF, **options).image
    np.testing.assert_allclose(tifffile.imread(tmp_path / "out.tif"), whole, atol=1e-3)
    np.testing.assert_allclose(restore_array(image, PSF, **options).compute(), whole, atol=1e-3)


@pytest.mark.parametrize(
    ("stated", "searches"), [({}, 1), ({"names": ["DAPI", "GFP", "Cy5"]}, 3), ({"optics": [DYED] * 3}, 3)]
)
def test_named_stains_are_never_joined(stated, searches):
    (given,) = prepared(
        {"": Image(PHOTO, Metadata("YXC", **stated))}, ["disk"], None, None, {}, Console(None)
    )
    assert len(set(given.blurs)) == searches
    assert given.own["colours"] is (searches == 1)


def test_a_blank_stays_blank_in_tiles(tmp_path):
    image = np.tile(STAINS[..., 0], (2, 2))
    wide = np.add(*np.indices(image.shape)) < 120
    image[wide] = image[110, 60:] = np.nan
    lazy = restore_array(image, PSF, tile=32).compute()
    restore_store(image, tmp_path / "out.zarr", PSF, tile=32, workers=1)
    for restored in lazy, zarr.open_group(tmp_path / "out.zarr")["0"][:]:
        np.testing.assert_array_equal(np.isnan(restored), wide)


@pytest.mark.parametrize(
    ("stated", "settings", "prior"),
    [
        ({}, {}, None),
        ({"optics": [DYED]}, {}, "emission"),
        ({"optics": [DYED, {"na": 1.4}], "microscope": "confocal"}, {}, None),
        ({"optics": [{"na": 1.4}]}, {}, None),
        ({"microscope": "confocal"}, {}, "emission"),
        ({"microscope": "electron"}, {}, None),
        ({"encoding": "srgb"}, {}, "edges"),
        ({"optics": [DYED]}, {"prior": "edges"}, None),
        ({"optics": [DYED]}, {"mu": 2}, None),
        ({"optics": [DYED]}, {"channels": [{"mu": 2}]}, None),
        ({"optics": [DYED]}, {"method": "fwsb"}, None),
    ],
)
def test_the_file_suggests_a_prior_where_the_settings_leave_it_open(stated, settings, prior):
    assert prior_default(Metadata("YX", **stated), settings).get("prior") == prior


def test_a_fits_frame_is_emitted_light_whatever_it_shows(tmp_path):
    fits.writeto(source := tmp_path / "in.fits", PHOTO[..., 0])
    assert [settings["prior"] for settings in both_settings(source)] == ["emission"] * 2


def test_a_psf_that_was_fitted_from_optics_means_emitted_light():
    spec = "confocal:na=1.4,wavelength=520,spacing=0.05x0.05"
    found = FoundPsf(PSF, "Confocal", spec)
    assert kc.calibrate(PHOTO[..., 0], PSF)["prior"] == "edges"
    assert kc.calibrate(PHOTO[..., 0], found)["prior"] == "emission"
    assert kc.calibrate(PHOTO[..., 0], found, prior="edges")["prior"] == "edges"
