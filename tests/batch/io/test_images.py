import os

import numpy as np
import PIL.Image
import pytest
import tifffile

from krylov_batch.io import Metadata, atomic, read_image, write_image

RNG = np.random.default_rng(0)
GREY = RNG.integers(0, 256, (20, 24), np.uint8)
RGB = RNG.integers(0, 256, (20, 24, 3), np.uint8)
STACK = RNG.integers(0, 4096, (2, 5, 3, 10, 12), np.uint16)

MICROSCOPE = """<?xml version="1.0" encoding="UTF-8"?>
<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
 <Instrument ID="Instrument:0">
  <Objective ID="Objective:0" LensNA="0.3" Immersion="Air"/>
  <Objective ID="Objective:1" LensNA="1.4" Immersion="Oil"/>
 </Instrument>
 <Image ID="Image:0"><ObjectiveSettings ID="Objective:1"/>
  <Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="12" SizeY="10" SizeZ="5"
   SizeC="2" SizeT="1"
   PhysicalSizeX="65" PhysicalSizeXUnit="nm" PhysicalSizeY="65" PhysicalSizeYUnit="nm" PhysicalSizeZ="0.2">
   <Channel ID="Channel:0:0" Name="DAPI &amp; co" EmissionWavelength="461" ExcitationWavelength="405"/>
   <Channel ID="Channel:0:1" Name="GFP" EmissionWavelength="0.52" EmissionWavelengthUnit="&#181;m"/>
   <TiffData/>
  </Pixels>
 </Image>
</OME>"""


def rewritten(path, name="out.tif", **options):
    image = read_image(path)
    target = path.with_name(name)
    write_image(target, image.data, image.metadata, **options)
    return target


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", ">u2", "i4", "f4", ">f8"])
@pytest.mark.parametrize("name", ["a.tif", "ä b 細胞.TIFF", "a.ome.tif", "a.NPY"])
def test_every_type_comes_back(tmp_path, name, dtype):
    data = (STACK[0, :, 0] % 100).astype(dtype)[:, ::-1]
    assert write_image(tmp_path / name, data, dtype=dtype) == 0
    back = read_image(tmp_path / name).data
    np.testing.assert_array_equal(back, data)
    assert back.dtype.name == data.dtype.name
    assert os.listdir(tmp_path) == [name]


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("colours", [(), (2,), (3,), (4,)])
@pytest.mark.parametrize("name", ["a.PNG", "a.tif", "a.ome.tif"])
def test_pictures_keep_their_depth_and_alpha(tmp_path, name, colours, dtype):
    data = RNG.integers(0, np.iinfo(dtype).max, (20, 24, *colours), dtype)
    metadata = Metadata("YXS"[: data.ndim], alpha=colours in ((2,), (4,)))
    write_image(tmp_path / name, data, metadata, dtype=dtype)
    back = read_image(tmp_path / name)
    np.testing.assert_array_equal(back.data, data)
    assert (back.metadata.axes, back.metadata.alpha) == (metadata.axes, metadata.alpha)


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_a_palette_is_looked_up(tmp_path, name):
    colour = PIL.Image.fromarray(RGB).quantize(16)
    colour.save(tmp_path / name)
    np.testing.assert_array_equal(read_image(tmp_path / name).data, np.array(colour.convert("RGB")))
    PIL.Image.fromarray(GREY).convert("RGB").quantize(256).save(tmp_path / name)
    np.testing.assert_array_equal(read_image(tmp_path / name).data, GREY)


@pytest.mark.parametrize(
    ("stored", "options"),
    [
        (GREY, {"compression": "lzw", "predictor": True}),
        (GREY, {"compression": "zstd", "tile": (16, 16), "bigtiff": True, "byteorder": ">"}),
        (255 - GREY, {"photometric": "miniswhite"}),
        (GREY, {"imagej": True, "colormap": np.arange(768, dtype="u2").reshape(3, 256) * 80}),
    ],
)
def test_tiffs_as_other_programs_store_them(tmp_path, stored, options):
    tifffile.imwrite(tmp_path / "a.tif", stored, **options)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif").data, GREY)


@pytest.mark.parametrize(
    ("stored", "axes", "shown"),
    [(GREY[None, :, :, None], "TYXC", GREY), (RGB.transpose(2, 0, 1), "CYX", RGB)],
)
def test_a_picture_is_written_from_any_order_of_axes(tmp_path, stored, axes, shown):
    write_image(tmp_path / "a.png", stored, Metadata(axes))
    np.testing.assert_array_equal(read_image(tmp_path / "a.png").data, shown)


def test_the_content_tells_the_format(tmp_path):
    PIL.Image.fromarray(GREY).save(tmp_path / "a.tif", "PNG")
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif").data, GREY)


def test_a_cameras_rotation_is_applied_and_dpi_kept(tmp_path):
    exif = PIL.Image.Exif()
    exif[0x0112] = 6
    PIL.Image.fromarray(RGB).save(tmp_path / "a.jpg", exif=exif, dpi=(300, 300))
    with (
        PIL.Image.open(tmp_path / "a.jpg") as stored,
        PIL.Image.open(rewritten(tmp_path / "a.jpg", "b.png")) as out,
    ):
        np.testing.assert_array_equal(np.array(out), np.rot90(np.array(stored), -1))
        assert out.info["dpi"] == pytest.approx((300, 300), abs=0.01)
    assert read_image(tmp_path / "a.jpg").metadata.spacing("YX") is None


def test_imagej_axes_and_calibration_survive(tmp_path):
    stated = {"axes": "TZCYX", "unit": "\\u00B5m", "spacing": 0.3, "finterval": 2.5, "mode": "composite"}
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, resolution=(8, 10), metadata=stated)
    assert read_image(tmp_path / "a.tif").metadata.spacing("ZYX") == pytest.approx((0.3, 0.1, 0.125))
    with tifffile.TiffFile(rewritten(tmp_path / "a.tif")) as tiff:
        assert (tiff.series[0].axes, tiff.pages[0].resolution) == ("TZCYX", (8, 10))
        kept = {key: tiff.imagej_metadata[key] for key in ("unit", "spacing", "finterval", "mode")}
        assert kept == {"unit": "um", "spacing": 0.3, "finterval": 2.5, "mode": "composite"}


def test_what_imagej_cannot_hold_is_written_as_ome(tmp_path):
    stated = {"axes": "TZCYX", "unit": "nm", "spacing": 300, "finterval": 2.5}
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, resolution=(0.01, 0.01), metadata=stated)
    with tifffile.TiffFile(rewritten(tmp_path / "a.tif", dtype="float64")) as tiff:
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
        assert tiff.series[0].axes == "TZCYX"
    keys = ("PhysicalSizeX", "PhysicalSizeZ", "PhysicalSizeZUnit", "TimeIncrement")
    assert [pixels[key] for key in keys] == [100, 300, "nm", 2.5]


def test_ome_optics_are_read_and_kept(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", STACK[:, :, 0], description=MICROSCOPE, metadata=None)
    for path in (tmp_path / "a.tif", rewritten(tmp_path / "a.tif")):
        metadata = read_image(path).metadata
        assert (metadata.axes, metadata.flavour) == ("CZYX", "ome")
        assert metadata.spacing("ZYX") == pytest.approx((0.2, 0.065, 0.065))
        assert [each["wavelength"] for each in metadata.optics] == pytest.approx([461, 520])
        channels = tifffile.xml2dict(tifffile.tiffcomment(path))["OME"]["Image"]["Pixels"]["Channel"]
        assert [each["Name"] for each in channels] == ["DAPI & co", "GFP"]
    optics = read_image(tmp_path / "a.tif").metadata.optics[0]
    assert optics == {"na": 1.4, "immersion": 1.515, "wavelength": 461, "excitation": 405}


def test_a_plain_tiff_keeps_its_resolution(tmp_path):
    tifffile.imwrite(
        tmp_path / "a.tif", GREY, resolution=(50_000, 40_000), resolutionunit="centimeter", metadata=None
    )
    assert read_image(tmp_path / "a.tif").metadata.spacing("YX") == pytest.approx((0.25, 0.2))
    with tifffile.TiffFile(rewritten(tmp_path / "a.tif")) as tiff:
        assert (tiff.pages[0].resolution, tiff.pages[0].resolutionunit) == ((50_000, 40_000), 3)


@pytest.mark.parametrize(("shape", "planar"), [((4, 10, 12), "separate"), ((5, 3, 3), "contig")])
def test_a_short_stack_that_tifffile_took_for_colour_is_a_stack(tmp_path, shape, planar):
    tifffile.imwrite(tmp_path / "a.tif", np.ones(shape, "f4"), photometric="rgb", planarconfig=planar)
    metadata = read_image(tmp_path / "a.tif").metadata
    assert (metadata.axes, metadata.alpha) == ("QYX", False)


def test_planes_that_were_appended_are_one_stack(tmp_path):
    for plane in STACK[0, :, 0]:
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif").data, STACK[0, :, 0])
    tifffile.imwrite(tmp_path / "a.tif", GREY, append=True)
    with pytest.warns(UserWarning, match="only the first"):
        read_image(tmp_path / "a.tif")


WRITERS = {
    "plain": lambda path: tifffile.imwrite(path, STACK[0, :, 0], metadata=None),
    "shaped": lambda path: tifffile.imwrite(path, STACK[0, :, 0]),
    "lzw": lambda path: tifffile.imwrite(path, STACK[0, :, 0], compression="lzw", metadata=None),
    "jpeg-tiff": lambda path: tifffile.imwrite(path, RGB, compression="jpeg"),
    "imagej": lambda path: tifffile.imwrite(path, STACK[0], imagej=True),
    "ome": lambda path: tifffile.imwrite(path, STACK[:, :, 0], ome=True),
    "png": lambda path: PIL.Image.fromarray(RGB).save(path, "PNG"),
    "deep-png": lambda path: write_image(path, RGB.astype("u2") * 257),
    "jpeg": lambda path: PIL.Image.fromarray(RGB).save(path, "JPEG"),
    "npy": lambda path: np.save(path.with_suffix(".npy"), STACK) or path.with_suffix(".npy").rename(path),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_truncated_file_is_refused_or_complete(tmp_path, kind, capfd, caplog):
    path = tmp_path / "cut.png"
    WRITERS[kind](path)
    whole, content, refusals = read_image(path), path.read_bytes(), []
    for length in range(0, len(content), len(content) // 60):
        path.write_bytes(content[:length])
        try:
            image = read_image(path)
        except ValueError as error:
            refusals.append(str(error))
        else:
            np.testing.assert_array_equal(image.data, whole.data)
            assert image.metadata.axes == whole.metadata.axes
    assert len(refusals) > 20
    assert all("cut.png" in message for message in refusals)
    assert capfd.readouterr().err == caplog.text == ""


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    np.save(tmp_path / "a.npy", np.array([[Trap()]]))
    with pytest.raises(ValueError, match="pickled"):
        read_image(tmp_path / "a.npy")
    assert not (tmp_path / "sprung").exists()


def test_a_file_too_large_for_memory_is_refused_before_decoding(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", GREY, metadata=None, tile=(32, 32), compression="zlib")
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        for tag in ("ImageWidth", "ImageLength", "TileWidth", "TileLength"):
            tiff.pages[0].tags[tag].overwrite(2**22, dtype="I")
    with pytest.raises(ValueError, match=r"GB of memory.*krylov batch"):
        read_image(tmp_path / "a.tif")


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int32", "uint32"])
def test_integers_are_rounded_and_clipping_is_counted(tmp_path, dtype):
    limits = np.iinfo(dtype)
    assert write_image(tmp_path / "a.npy", np.float32([[-1e12, -0.4, 6.6, 1e12]]), dtype=dtype) == 2
    assert np.load(tmp_path / "a.npy").tolist() == [[limits.min, 0, 7, limits.max]]


def test_rounding_away_the_picture_is_reported(tmp_path):
    with pytest.warns(UserWarning, match="loses the picture"):
        write_image(tmp_path / "a.png", GREY / 255)


@pytest.mark.parametrize(
    ("name", "data", "options", "words"),
    [
        ("a.bmp", GREY, {}, "end it with"),
        ("a.png", STACK[:, 0, 0], {"metadata": Metadata("CYX")}, "write a .tif"),
        ("a.png", STACK, {}, "write a .tif"),
        ("a.jpg", GREY, {"dtype": "uint16"}, "holds uint8"),
        ("missing/a.tif", GREY, {}, "does not exist"),
    ],
)
def test_impossible_outputs_are_refused(tmp_path, name, data, options, words):
    with pytest.raises((ValueError, OSError), match=words):
        write_image(tmp_path / name, data, **options)
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_write_leaves_the_old_file(tmp_path, failure):
    (tmp_path / "a").write_text("old")

    def fail():
        with atomic(tmp_path / "a", overwrite=True) as file:
            file.write(b"half")
            raise failure

    with pytest.raises(type(failure)):
        fail()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old"}


def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path):
    with pytest.raises(FileExistsError, match="--overwrite"), atomic(tmp_path / "a"):
        (tmp_path / "a").write_text("theirs")
    assert (tmp_path / "a").read_text() == "theirs"
