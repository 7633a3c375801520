import numpy as np
import PIL.Image
import pytest
import tifffile

import krylov_core as kc
from krylov_batch.io import Metadata, write_image
from krylov_batch.psfs import load_psf, load_psfs, names_a_file

MICROSCOPE = Metadata(
    "CZYX",
    {"Z": 300, "Y": 100, "X": 100},
    "nm",
    optics=[{"na": 1.2, "wavelength": 461}, {"na": 1.2, "wavelength": 600}],
    flavour="ome",
)


@pytest.mark.parametrize("argument", ["psf.tif", "gaussian.npy", "a/b", r"C:\psf.tif", "12:30 bead.tif"])
def test_file_names(argument):
    assert names_a_file(argument)


@pytest.mark.parametrize("argument", ["gaussian:1.6", "gausian:1.6", "delta", "widefeld"])
def test_specs_and_mistyped_specs(argument):
    assert not names_a_file(argument)


def test_each_channel_gets_its_own_wavelength():
    for psf, wavelength in zip(load_psfs(["widefield"], MICROSCOPE, 2), (461, 600), strict=True):
        np.testing.assert_allclose(psf, kc.psf.widefield(1.2, wavelength, (0.3, 0.1, 0.1)))


def test_a_grey_psf_saved_as_rgba_is_one_plane(tmp_path):
    kernel = np.arange(20, dtype=np.uint8).reshape(4, 5)
    PIL.Image.fromarray(kernel).convert("RGBA").save(tmp_path / "psf.png")
    np.testing.assert_array_equal(load_psf(tmp_path / "psf.png"), kernel)


def test_one_file_may_hold_a_psf_for_each_channel(tmp_path):
    kernels = np.random.default_rng(0).random((2, 5, 5), "f4")
    tifffile.imwrite(tmp_path / "psf.tif", kernels, imagej=True, metadata={"axes": "CYX"})
    np.testing.assert_array_equal(load_psfs([tmp_path / "psf.tif"], channels=2), kernels)
    with pytest.raises(ValueError, match="2 different channels"):
        load_psf(tmp_path / "psf.tif")


def test_another_voxel_size_is_reported(tmp_path):
    write_image(tmp_path / "psf.tif", np.ones((5, 5, 5)), Metadata("ZYX").with_spacing((0.1, 0.1, 0.1)))
    for argument in (tmp_path / "psf.tif", "widefield:spacing=0.1x0.1x0.1"):
        with pytest.warns(kc.RestorationWarning, match=r"0.1 x 0.1 x 0.1, differs .* 0.3 x 0.1 x 0.1"):
            load_psf(argument, MICROSCOPE)
