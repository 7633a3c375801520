"""What stored values and axes stand for, where the pixels alone would mislead."""

import io
import struct
import zlib

import imagecodecs
import mrcfile
import numpy as np
import PIL.Image
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable
from batch_parts import run
from PIL import ImageCms
from scipy import ndimage
from skimage import data

from krylov_batch import TilesFailed, restore_file
from krylov_batch.io import open_source, read_image, write_image, write_images
from krylov_batch.io.formats import pillow
from krylov_batch.io.formats.colours import profile_encoding
from krylov_batch.io.provenance import FITS_NAME

RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(100, (6, 20, 24)).astype("u2")
PHOTO = data.astronaut()[40:72, 170:210]
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
QUICK = {"psf": "gaussian:1", "method": "cgls", "max_iterations": 2}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def flags(path):
    return [note.name for note in open_source(path).notes]


def converted(source, target):
    images = open_source(source).images
    write_images(target, images, dtype=images[0].dtype.name)
    return target


@pytest.mark.parametrize(
    ("name", "group", "volume"),
    [("a.mrcs", 0, False), ("a.st", 1, False), ("a.mrc", 0, False), ("a.mrc", 1, True), ("a.rec", 0, True)],
)
def test_only_an_mrc_volume_has_a_depth(name, group, volume):
    with mrcfile.new(name, COUNTS) as file:
        file.voxel_size, file.header.ispg = 2.0, group
    metadata = open_source(name).images[0].metadata
    assert (metadata.axes, set(metadata.scale)) == (("ZYX", set("ZYX")) if volume else ("QYX", set("YX")))


@pytest.mark.parametrize(("version", "step"), [("1.53t", (1,)), ("1.11a", None)])
def test_imagej_leaves_out_a_step_of_one_and_a_script_an_unknown_one(version, step):
    said = f"ImageJ={version}\nimages=6\nslices=6\nunit=micron\n"
    tifffile.imwrite("a.tif", COUNTS, description=said, metadata=None, resolution=(5, 5))
    assert flags("a.tif") == ["z-spacing-assumed"] * bool(step)
    assert open_source(converted("a.tif", "b.tif")).images[0].metadata.spacing("Z") == step


@pytest.mark.parametrize(("offset", "slope", "dtype"), [(-32768, 1, "int16"), (-3.5, 0.25, "float32")])
def test_imagejs_straight_calibration_gives_the_values_that_it_shows(offset, slope, dtype):
    stored = COUNTS + np.uint16(32668)
    line = {"cf": 0, "c0": offset, "c1": slope, "vunit": "HU", "min": 32700, "max": 32800}
    tifffile.imwrite("a.tif", stored, imagej=True, metadata={"axes": "ZYX", **line})
    with tifffile.TiffFile(converted("a.tif", "b.tif")) as tiff:
        np.testing.assert_array_equal(tiff.asarray(), offset + slope * stored.astype(float))
        assert (tiff.asarray().dtype, "cf" in tiff.imagej_metadata) == (dtype, False)
        assert (tiff.imagej_metadata["vunit"], tiff.imagej_metadata["min"]) == ("HU", offset + slope * 32700)


def test_imagejs_curved_calibration_is_named():
    tifffile.imwrite("a.tif", COUNTS[0], imagej=True, metadata={"cf": 21, "vunit": "OD"})
    assert flags("a.tif") == ["metadata-lost"]
    with tifffile.TiffFile(converted("a.tif", "b.tif")) as tiff:
        assert "vunit" not in tiff.imagej_metadata
        np.testing.assert_array_equal(tiff.asarray(), COUNTS[0])


def test_fits_tables_and_distortion_maps_are_copied_and_not_restored():
    sky = WCS(naxis=2)
    sky.wcs.ctype, sky.wcs.crval, sky.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [250.4, 36.5], [-3e-4, 3e-4]
    maps = RNG.normal(size=(2, 5, 5)).astype("f4")
    sky.cpdis1, sky.cpdis2 = (DistortionLookupTable(each, (1, 1), (1, 1), (6, 6)) for each in maps)
    hdus = sky.to_fits()
    hdus[0].data = COUNTS[0]
    hdus.append(fits.BinTableHDU.from_columns([fits.Column("FLUX", "D", array=[1.5, 2.5])], name="CAT"))
    hdus.writeto("a.fits")
    assert len(open_source("a.fits").images) == 1
    restore_file("a.fits", "b.fits", **QUICK)
    with fits.open("b.fits") as hdus:
        assert [hdu.name for hdu in hdus if hdu.name != FITS_NAME] == [
            "PRIMARY",
            "WCSDVARR",
            "WCSDVARR",
            "CAT",
        ]
        assert list(hdus["CAT"].data["FLUX"]) == [1.5, 2.5]
        after = WCS(hdus[0].header, hdus).all_pix2world(7, 9, 0)
    np.testing.assert_allclose(after, sky.all_pix2world(7, 9, 0), rtol=1e-12)
    with pytest.warns(UserWarning, match="no place for the input's FITS tables, sky coordinates"):
        converted("a.fits", "b.tif")


@pytest.mark.parametrize("name", ["b.png", "b.jpg"])
@pytest.mark.parametrize(("order", "top"), [(None, 9e3), ("BOTTOM-UP", 1e-15), ("TOP-DOWN", 3e6)])
def test_fits_becomes_an_upright_picture_that_is_neither_white_nor_black(name, order, top):
    ramp = np.linspace(0, top, 32, dtype="f4")[:, None] * np.ones(32, "f4")
    fits.writeto("a.fits", ramp, fits.Header({"ROWORDER": order} if order else {}))
    image = read_image("a.fits")
    write_image(name, image.data, image.metadata)
    rows = np.asarray(PIL.Image.open(name), float).mean(1)[:: 1 if order == "TOP-DOWN" else -1]
    np.testing.assert_allclose(rows / rows[-1], np.linspace(0, 1, 32), atol=0.02)
    assert rows[-1] > 200


def test_a_picture_comes_back_from_fits_the_same_way_up():
    PIL.Image.fromarray(PHOTO).save("a.png")
    np.testing.assert_array_equal(PIL.Image.open(converted(converted("a.png", "b.fits"), "c.png")), PHOTO)


@pytest.mark.parametrize("name", ["a.fits", "a.tif", "a.png"])
@pytest.mark.parametrize(
    ("gains", "mosaic"),
    [
        ([[0.55, 1], [1, 0.4]], True),
        ([[1, 1.3], [0.7, 1]], True),
        ([[1, 1], [1, 1]], False),
        ([[1, 1], [0.9, 0.9]], False),
    ],
)
def test_a_bayer_mosaic_is_told_from_grey_and_from_uneven_rows(name, gains, mosaic):
    light = 300 + 4 * ndimage.gaussian_filter(data.camera()[100:164, 200:270].astype(float), 1)
    write_image(name, RNG.poisson(light * np.tile(gains, (32, 35))), dtype="uint16")
    assert flags(name) == ["bayer-mosaic"] * mosaic


@pytest.mark.parametrize("scale", [np.uint8(1), np.uint16(257)])
def test_a_photograph_keeps_its_integers_in_a_tiff_file(scale, tmp_path):
    tifffile.imwrite("a.tif", PHOTO * scale, photometric="rgb", iccprofile=SRGB, metadata=None)
    restore_file("a.tif", "b.tif", **QUICK)
    run("a.tif", "out", format="ome-tiff", settings=None, **QUICK)
    for path in ("b.tif", "out/a.ome.tif"):
        result = tifffile.imread(path)
        assert (result.dtype, result.mean()) == (scale.dtype, pytest.approx(scale * PHOTO.mean(), rel=0.1))
    restore_file("a.tif", "c.tif", dtype="float32", **QUICK)
    assert tifffile.imread("c.tif").dtype == np.float32


def green_of(path):
    """The chromaticity x of green in a file's profile, which is adapted to D50, and its encoding."""
    profile = read_image(path).metadata.extras["icc_profile"]
    return ImageCms.ImageCmsProfile(io.BytesIO(profile)).profile.green_colorant[1][0], profile_encoding(
        profile
    )


@pytest.mark.parametrize("name", ["b.png", "b.jpg", "b.tif"])
def test_adobe_rgb_that_only_exif_names_gets_a_profile(name):
    exif = PIL.Image.Exif()
    exif[0x8769] = {0xA001: 0xFFFF, 0xA005: {1: "R03"}}
    PIL.Image.fromarray(PHOTO).save("a.jpg", exif=exif)
    adobe = ImageCms.ImageCmsProfile(io.BytesIO(imagecodecs.cms_profile("adobergb"))).profile
    assert green_of(converted("a.jpg", name)) == (pytest.approx(adobe.green_colorant[1][0], abs=2e-3), 2.2)
    assert "srgb" not in PIL.Image.open(name).info


def png_with(chunk):
    PIL.Image.fromarray(PHOTO).save(file := io.BytesIO(), "PNG")
    framed = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    with open("a.png", "wb") as out:
        out.write(file.getvalue()[:33] + framed + file.getvalue()[33:])
    return framed


def test_display_p3_stays_display_p3():
    chunk = png_with(b"cICP" + bytes([12, 13, 0, 1]))
    assert read_image("a.png").metadata.encoding == "srgb"
    with open(converted("a.png", "b.png"), "rb") as file:
        assert chunk in file.read()
    # Display P3's green is (0.2920, 0.6922, 0.0419) in ICC's XYZ.
    assert green_of(converted("a.png", "b.jpg")) == (pytest.approx(0.2920 / 1.0261, abs=2e-3), "srgb")


def test_an_hdr_curve_is_named():
    png_with(b"cICP" + bytes([9, 16, 0, 1]))
    assert flags("a.png") == ["unknown-encoding"]


@pytest.mark.parametrize(("pixels", "encoding"), [(COUNTS[0], "linear"), (PHOTO, "srgb")])
@pytest.mark.parametrize("name", ["a.tif", "a.png"])
def test_exifs_colour_space_does_not_encode_a_micrographs_counts(name, pixels, encoding):
    exif = PIL.Image.Exif()
    exif[0x8769] = {0xA001: 1}
    PIL.Image.fromarray(pixels).save(name, exif=exif.tobytes())
    metadata = read_image(name).metadata
    assert (metadata.encoding, "exif" in metadata.extras) == (encoding, True)


def test_a_maker_notes_offsets_hold_or_it_is_named():
    """The block has a gap that any writer of EXIF would close."""
    model = b"PowerShot\0"
    block = b"II*\0" + struct.pack("<IH HHII HHII I", 8, 2, 0x112, 3, 1, 6, 0x8769, 4, 1, 100, 0)
    block = block.ljust(100, b"\0") + struct.pack(
        "<H HHII HHII HHII I", 3, 0x927C, 7, 28, 142, 0xA002, 4, 1, 40, 0xA003, 3, 1, 32, 0
    )
    block += struct.pack("<H HHII I", 1, 6, 2, len(model), 160, 0) + model
    PIL.Image.fromarray(PHOTO).save("a.jpg", exif=b"Exif\0\0" + block)
    for name in ("b.jpg", "b.png"):
        with PIL.Image.open(converted("a.jpg", name)) as picture:
            exif, kept = picture.getexif(), picture.info["exif"][6:]
            camera = exif.get_ifd(0x8769)
            assert (exif[0x112], (camera[0xA002], camera[0xA003])) == (1, picture.size)
        assert kept[struct.unpack_from("<I", camera[0x927C], 10)[0] :].startswith(model)
    with pytest.warns(UserWarning, match="maker note"):
        converted("a.jpg", "b.tif")
    assert 0x927C not in PIL.Image.open("b.tif").getexif().get_ifd(0x8769)


def test_xmp_stops_announcing_a_gain_map_that_is_left_out():
    xmp = (
        b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><Description xmlns:hdrgm="h" xmlns:Container="c" '
        b'hdrgm:Version="1.0" rating="5"><Container:Directory><li><Container:Item Semantic="GainMap"/></li>'
        b"</Container:Directory><title>Eileen</title></Description></x:xmpmeta>"
    )
    PIL.Image.fromarray(PHOTO).save("a.jpg", xmp=xmp)
    assert flags("a.jpg") == ["parts-left-out"]
    assert PIL.Image.open(converted("a.jpg", "b.jpg")).info["xmp"] == (
        b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><Description xmlns:Container="c" rating="5">'
        b"<title>Eileen</title></Description></x:xmpmeta>"
    )
    assert flags("b.jpg") == []


def test_a_damaged_png_is_decoded_once_for_all_tiles(monkeypatch):
    PIL.Image.fromarray(RNG.integers(0, 255, (400, 400), np.uint8)).save(file := io.BytesIO(), "PNG")
    content, calls, decode = file.getvalue(), [], pillow._decode
    with open("a.png", "wb") as out:  # It ends with a whole chunk, but not with the last one.
        out.write(content[: content.rindex(b"IDAT") - 4])
    monkeypatch.setattr(pillow, "_decode", lambda *arguments: calls.append(1) or decode(*arguments))
    with pytest.raises((TilesFailed, OSError, ValueError), match="truncated"):
        run("a.png", "out.zarr", tile=100)
    assert calls == [1]
