"""Pictures as cameras and editors save them, against how Pillow shows them."""

import struct

import numpy as np
import ome_types
import PIL.Image
import pytest
import tifffile
from PIL import ImageCms, ImageOps, PngImagePlugin

from krylov_batch.io import Metadata, read_image, write_image

RNG = np.random.default_rng(0)
GREY = RNG.integers(0, 256, (20, 24), np.uint8)
RGB = RNG.integers(0, 256, (20, 24, 3), np.uint8)
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><dc:title>Heron</dc:title></x:xmpmeta>'


def copied(path, name, dtype=None):
    image = read_image(path)
    write_image(path.with_name(name), image.data, image.metadata, dtype=dtype)
    return path.with_name(name)


@pytest.mark.parametrize("data", [GREY, RGB], ids=["grey", "colour"])
@pytest.mark.parametrize("name", ["a.bmp", "a.webp", "a.pnm"])
def test_other_pictures(tmp_path, name, data):
    PIL.Image.fromarray(data).save(tmp_path / name, lossless=True)
    with PIL.Image.open(tmp_path / name) as shown:
        np.testing.assert_array_equal(read_image(tmp_path / name).data, np.array(shown))


@pytest.mark.parametrize(
    "content",
    [b"P5\n# camera\n2 2 4095\n" + struct.pack(">4H", 1, 2, 3, 4095), b"P2 2 2 4095\r\n1 2\r\n3 4095"],
)
def test_a_pgm_files_counts_are_not_rescaled(tmp_path, content):
    (tmp_path / "a.pgm").write_bytes(content)
    assert read_image(tmp_path / "a.pgm").data.tolist() == [[1, 2], [3, 4095]]


@pytest.mark.parametrize("name", ["a.tif", "a.jpg"])
def test_inks_become_colours(tmp_path, name):
    PIL.Image.fromarray(np.dstack([RGB, GREY]), "CMYK").save(tmp_path / name)
    with PIL.Image.open(tmp_path / name) as shown:
        np.testing.assert_allclose(
            read_image(tmp_path / name).data, np.array(shown.convert("RGB"), int), atol=1
        )


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_tiff_is_turned_as_it_says(tmp_path, orientation):
    tifffile.imwrite(tmp_path / "a.tif", RGB, metadata=None, extratags=[(274, "H", 1, orientation)])
    shown = PIL.Image.fromarray(RGB)
    shown.getexif()[274] = orientation
    for path in (tmp_path / "a.tif", copied(tmp_path / "a.tif", "b.tif")):
        np.testing.assert_array_equal(read_image(path).data, ImageOps.exif_transpose(shown))


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
def test_a_lookup_table_stays_one_channel_and_is_kept(tmp_path, name):
    picture, green = PIL.Image.fromarray(GREY), np.outer(np.arange(256), [0, 1, 0]).astype("u1")
    picture.putpalette(green.tobytes())
    picture.save(tmp_path / name)
    np.testing.assert_array_equal(read_image(tmp_path / name).data, GREY)
    with PIL.Image.open(copied(tmp_path / name, f"b{name}", "uint8")) as out:
        np.testing.assert_array_equal(out.convert("RGB"), green[GREY])


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
def test_a_palette_with_alpha(tmp_path, name):
    picture = PIL.Image.fromarray(np.dstack([RGB, GREY])).quantize(16)
    picture = picture.convert("PA") if name == "a.tif" else picture
    picture.save(tmp_path / name)
    image = read_image(tmp_path / name)
    with PIL.Image.open(tmp_path / name) as shown:
        np.testing.assert_array_equal(image.data, shown.convert("RGBA"))
    assert image.alpha


@pytest.mark.parametrize("planar", ["contig", "separate"])
def test_premultiplied_colours_are_freed_of_their_opacity(tmp_path, planar):
    stored = np.dstack([RGB.astype("u2") * 100, np.full(GREY.shape, 65535 * 100 // 257, "u2")])
    stored = np.moveaxis(stored, -1, 0) if planar == "separate" else stored
    options = {"photometric": "rgb", "planarconfig": planar, "extrasamples": ["assocalpha"]}
    tifffile.imwrite(tmp_path / "a.tif", stored, metadata=None, **options)
    image = read_image(copied(tmp_path / "a.tif", "b.png"))
    np.testing.assert_array_equal(image.data[..., :3], RGB.astype("u2") * 257)
    assert image.alpha


@pytest.mark.parametrize("data", [GREY / 255, GREY > 100], ids=["floats", "bits"])
def test_a_picture_from_0_to_1_is_not_black(tmp_path, data):
    tifffile.imwrite(tmp_path / "a.tif", data, photometric="minisblack")
    np.testing.assert_array_equal(PIL.Image.open(copied(tmp_path / "a.tif", "b.png")), np.rint(data * 255))


def test_a_four_bit_picture_is_not_black(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", GREY[:, :12], metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        tiff.pages[0].tags["BitsPerSample"].overwrite(4)
        tiff.pages[0].tags["ImageWidth"].overwrite(24)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif").data[:, ::2], GREY[:, :12] // 16 * 17)


@pytest.mark.parametrize(
    ("name", "dtype"),
    [("b.jpg", None), ("b.png", "uint8"), ("b.png", "uint16"), ("b.tif", "uint8"), ("b.tif", "uint16")],
)
def test_exif_xmp_and_the_profile_are_kept(tmp_path, name, dtype):
    exif = PIL.Image.Exif()
    exif.update({0x0110: "A camera", 0x0112: 6, 0x8769: {0x8827: 800}, 0x8825: {1: "N"}})
    PIL.Image.fromarray(RGB).save(tmp_path / "a.jpg", exif=exif, xmp=XMP, icc_profile=SRGB)
    first = copied(tmp_path / "a.jpg", name, dtype)
    for path in (first, copied(first, f"c{name}", dtype)):
        with PIL.Image.open(path) as out:
            kept = out.getexif()
            assert (kept[0x0110], kept.get(0x0112, 1), out.size) == ("A camera", 1, (20, 24))
            assert (kept.get_ifd(0x8769)[0x8827], kept.get_ifd(0x8825)[1]) == (800, "N")
            assert (out.info["xmp"], out.info["icc_profile"]) == (XMP, SRGB)


def chunk(kind, content):
    info = PngImagePlugin.PngInfo()
    info.add(kind, content)
    return {"pnginfo": info}


def gamma_profile(gamma):
    """The least of a grey ICC profile."""
    curve = b"curv" + struct.pack(">IIH", 0, 1, round(gamma * 256))
    return (
        (bytes(16) + b"GRAY").ljust(128, b"\0") + struct.pack(">I4sII", 1, b"kTRC", 144, len(curve)) + curve
    )


@pytest.mark.parametrize(
    ("name", "data", "options", "encoding"),
    [
        ("a.png", RGB, {}, "linear"),
        ("a.tif", RGB, {}, "linear"),
        ("a.jpg", GREY, {}, "srgb"),
        ("a.webp", RGB, {}, "srgb"),
        ("a.tif", RGB, {"icc_profile": SRGB}, "srgb"),
        ("a.png", GREY, chunk(b"sRGB", b"\0"), "srgb"),
        ("a.png", RGB, chunk(b"gAMA", struct.pack(">I", 45455)), 2.2),
        ("a.png", RGB, chunk(b"gAMA", struct.pack(">I", 100000)), "linear"),
        ("a.tif", GREY, {"icc_profile": gamma_profile(1.8)}, 1.8),
        ("a.jpg", GREY, {"icc_profile": gamma_profile(1)}, "linear"),
    ],
)
def test_the_encoding_is_read_and_outlasts_a_change_of_format(tmp_path, name, data, options, encoding):
    PIL.Image.fromarray(data).save(path := tmp_path / name, **options)
    outputs = [("b.png", "uint16"), ("b.tif", None), ("b.ome.tif", None)]
    for each in (path, *(copied(path, *output) for output in outputs)):
        assert read_image(each).metadata.encoding == encoding, each.name
    ome_types.from_tiff(tmp_path / "b.ome.tif", validate=True)


def test_an_imagej_file_keeps_its_encoding(tmp_path):
    write_image(tmp_path / "a.tif", GREY, Metadata("YX", encoding=2.2).with_spacing(0.1))
    metadata = read_image(tmp_path / "a.tif").metadata
    assert (metadata.flavour, metadata.encoding) == ("imagej", 2.2)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.nef", {}),
        ("a.tif", {"photometric": "cfa"}),
        ("a.tif", {"extratags": [(50706, "B", 4, b"\1\4\0\0")]}),
    ],
)
def test_a_raw_file_is_called_raw(tmp_path, name, options):
    tifffile.imwrite(tmp_path / name, GREY, metadata=None, **options)
    with pytest.raises(ValueError, match=r"raw file.*develop it"):
        read_image(tmp_path / name)
