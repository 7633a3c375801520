"""Files from microscopes and telescopes. Where no library writes a format, its reader has a stand-in."""

import gzip
import pickle
import struct
import sys
from typing import ClassVar

import mrc
import mrcfile
import numpy as np
import ome_types
import openreadout
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS

from krylov_batch.io import open_source, read_image, write_image, write_images

RNG = np.random.default_rng(0)
STACK = RNG.integers(0, 4096, (2, 3, 10, 12), np.uint16)


def write_mrc(path):
    with mrcfile.new(path) as file:
        file.set_data(STACK[0].astype("f4"))
        file.voxel_size = (2.0, 2.0, 5.0)


def write_dv(path):
    stated = {"d": (0.1, 0.1, 0.3), "wave": (525, 632, 0, 0, 0), "LensNum": 10612}
    mrc.save(STACK, str(path), zAxisOrder="wz", metadata=stated)


def write_fits(path):
    fits.writeto(path, STACK[0])


def write_lif(path, across=(2, 3)):
    """Two series: a confocal stack of two channels, and the same again at two stage positions.

    `across` has the codes of the dimensions that follow X: 2 for Y, 3 for Z and 4 for time.
    """

    def element(name, block, tiles):
        sizes = [(1, 12, 1.1e-6, 2), (across[0], 10, 0.9e-6, 24), (across[1], 3, 1e-6, 240)]
        sizes += [(10, 2, 1, 1440)] * tiles
        dimensions = "".join(
            f'<DimensionDescription DimID="{code}" NumberOfElements="{count}" Origin="0" Length="{length}" '
            f'Unit="m" BitInc="0" BytesInc="{step}"/>'
            for code, count, length, step in sizes
        )
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="12" LUTName="{table}" Min="0" '
            f'Max="4095" Unit="" NameOfMeasuredQuantity="" IsLUTInverted="0" '
            f'BitInc="0" BytesInc="{720 * at}"/>'
            for at, table in enumerate(["Green", "Magenta"])
        )
        return f"""<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>
          <Dimensions>{dimensions}</Dimensions></ImageDescription><Attachment Name="TileScanInfo">
          {'<Tile PosX="0.001" PosY="0"/><Tile PosX="0.002" PosY="0"/>' * tiles}</Attachment>
          <Attachment Name="HardwareSetting">
          <ATLConfocalSettingDefinition NumericalAperture="1.2" Immersion="WATER" PinholeAiry="0.8"
          EmissionWavelengthForPinholeAiryCalculation="580">
          <Spectro><MultiBand Channel="1" LeftWorld="500" RightWorld="540" DyeName="Leica/EGFP"/>
          <MultiBand Channel="2" LeftWorld="580" RightWorld="640"/></Spectro>
          <LaserLineSetting LaserLine="488" IntensityDev="2"/>
          <LaserLineSetting LaserLine="561" IntensityDev="1"/>
          <DetectorList><Detector Channel="1" IsActive="1"/><Detector Channel="2" IsActive="1" Name="HyD"/>
          </DetectorList></ATLConfocalSettingDefinition></Attachment></Image></Data>
          <Memory Size="{STACK.nbytes * (1 + tiles)}" MemoryBlockID="{block}"/></Element>"""

    series = element("cell", "MemBlock_1", False) + element("scan", "MemBlock_2", True)
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data/>'
        f'<Memory Size="0" MemoryBlockID="MemBlock_0"/><Children>{series}</Children></Element>'
        "</LMSDataContainerHeader>"
    )
    content = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    for name, data in {"MemBlock_1": STACK, "MemBlock_2": np.stack([STACK + 1, STACK + 2])}.items():
        content += struct.pack("<IIBQBI", 0x70, 2 * len(name) + 14, 0x2A, data.nbytes, 0x2A, len(name))
        content += name.encode("utf-16-le") + data.tobytes()
    path.write_bytes(content)


WRITERS = {"a.mrc": write_mrc, "a.dv": write_dv, "a.fits": write_fits, "a.lif": write_lif}


@pytest.mark.parametrize("name", WRITERS)
def test_a_worker_reads_a_window_of_what_it_is_sent(tmp_path, name):
    WRITERS[name](tmp_path / name)
    pixels = pickle.loads(pickle.dumps(open_source(tmp_path / name).images[0].pixels))
    np.testing.assert_array_equal(
        pixels[..., 1:, 2:7, 3:5], (STACK if pixels.ndim == 4 else STACK[0])[..., 1:, 2:7, 3:5]
    )


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_gets_one_message(tmp_path, name, capfd, recwarn):
    WRITERS[name](path := tmp_path / name)
    content = path.read_bytes().rstrip(b"\0")
    for length in range(5, len(content), len(content) // 9):
        path.write_bytes(content[:length])
        with pytest.raises(ValueError, match=f"{name}.*truncated"):
            read_image(path)
    assert capfd.readouterr().err == ""
    assert not [each for each in recwarn if issubclass(each.category, UserWarning)]


@pytest.mark.parametrize("name", ["a.mrc", "a.map.gz"])
def test_mrc_keeps_its_angstroms(tmp_path, name):
    write_mrc(tmp_path / "a.mrc")
    (tmp_path / "a.map.gz").write_bytes(gzip.compress((tmp_path / "a.mrc").read_bytes()))
    image = read_image(tmp_path / name)
    np.testing.assert_array_equal(image.data, STACK[0])
    assert (image.axes, image.metadata.spacing("ZYX")) == ("ZYX", (5e-4, 2e-4, 2e-4))


def test_deltavision_names_its_lens_by_number(tmp_path):
    write_dv(tmp_path / "a.dv")
    metadata = read_image(tmp_path / "a.dv").metadata
    assert (metadata.axes, metadata.spacing("ZYX")) == ("CZYX", (0.3, 0.1, 0.1))
    assert [(each["na"], each["wavelength"]) for each in metadata.optics] == [(1.42, 525), (1.42, 632)]


def test_every_series_of_a_lif_file_reaches_a_valid_ome_tiff(tmp_path):
    write_lif(tmp_path / "a.lif")
    images = open_source(tmp_path / "a.lif").images
    assert images[0].metadata.optics[1] == {
        "na": 1.2, "immersion": 1.333, "pinhole": pytest.approx(0.8 * 580 / 610),
        "wavelength": 610, "excitation": 561
    }  # fmt: skip
    write_images(tmp_path / "a.ome.tif", images)
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as tiff:
        np.testing.assert_array_equal([each.asarray() for each in tiff.series], [STACK, STACK + 1, STACK + 2])
        described = ome_types.from_xml(tiff.ome_metadata, validate=True)
    assert [each.name for each in described.images] == ["cell", "scan, tile 0", "scan, tile 1"]
    pixels = described.images[2].pixels
    assert (pixels.physical_size_x, pixels.physical_size_z) == pytest.approx((0.1, 0.5))
    assert [(each.name, each.color.as_named()) for each in pixels.channels] == [
        ("EGFP", "lime"),
        ("HyD", "magenta"),
    ]
    assert described.instruments[2].objectives[0].lens_na == 1.2


def test_a_lif_files_tiles_keep_their_places(tmp_path):
    write_lif(tmp_path / "a.lif")
    images = open_source(tmp_path / "a.lif").images
    assert [image.metadata.position.get("X") for image in images] == [None, 1000, 2000]


def test_leicas_xzy_scan_is_a_volume_and_its_xz_scan_a_plane(tmp_path):
    write_lif(tmp_path / "xzy.lif", (3, 2))
    volume = open_source(tmp_path / "xzy.lif").images[0]
    np.testing.assert_array_equal(volume.data, STACK.swapaxes(1, 2))
    assert (volume.axes, volume.metadata.spacing("ZYX")) == ("CZYX", pytest.approx((0.1, 0.5, 0.1)))
    write_lif(tmp_path / "xzt.lif", (3, 4))
    source = open_source(tmp_path / "xzt.lif")
    np.testing.assert_array_equal(source.images[0].data, STACK)
    metadata = source.images[0].metadata
    assert (metadata.axes, metadata.optics, source.notes[0].name) == ("CTYX", (), "sideways-scan")
    assert metadata.scale == pytest.approx({"Y": 0.1, "X": 0.1})


def test_fits_keeps_its_sky_and_its_extensions(tmp_path):
    sky = WCS(naxis=2)
    sky.wcs.ctype, sky.wcs.crval, sky.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [250.4, 36.5], [-3e-4, 3e-4]
    chips = [fits.CompImageHDU(plane, sky.to_header(), name="SCI") for plane in STACK[0, :2]]
    first = fits.PrimaryHDU(header=fits.Header({"OBJECT": "M13"}))
    fits.HDUList([first, *chips, fits.ImageHDU(STACK[1, 0], name="ERR")]).writeto(tmp_path / "a.fits")
    source = open_source(tmp_path / "a.fits")
    assert "ERR" in source.notes[0]
    write_images(tmp_path / "b.fits", source.images)
    with fits.open(tmp_path / "b.fits") as hdus:
        hdus.verify("exception")
        assert hdus[0].header["OBJECT"] == "M13"
        np.testing.assert_array_equal([hdu.data for hdu in hdus[1:]], STACK[0, :2])
        np.testing.assert_allclose(WCS(hdus[2].header).wcs_pix2world(3, 4, 0), sky.wcs_pix2world(3, 4, 0))


def test_blank_and_scaled_fits_values_are_what_they_stand_for(tmp_path):
    hdu = fits.PrimaryHDU(np.int16([[1, 2], [-99, 4]]))
    hdu.header.update(BSCALE=0.5, BZERO=10, BLANK=-99)
    hdu.writeto(tmp_path / "a.fits.gz")
    image = read_image(tmp_path / "a.fits.gz")
    write_image(tmp_path / "b.fits", image.data, image.metadata)
    np.testing.assert_array_equal(fits.getdata(tmp_path / "b.fits"), [[10.5, 11], [np.nan, 12]])


class Reader:
    """Stands in for `openreadout.File`, with two series. Its format is the file's suffix."""

    faults: ClassVar = []
    vendor: ClassVar = {
        "ImageDocument": {
            "Metadata": {
                "Information": {
                    "Image": {"ObjectiveSettings": {"ObjectiveRef": {"@Id": "2"}}},
                    "Instrument": {
                        "Objectives": {
                            "Objective": [
                                {"@Id": "1", "LensNA": "0.4"},
                                {"@Id": "2", "LensNA": "1.1", "Immersion": "Water"},
                            ]
                        }
                    },
                }
            }
        }
    }

    def __init__(self, path):
        self.format, self.planes = path.suffix[1:], 0
        stated = {
            "physical_size": {"x": 0.1, "y": 0.1, "z": 0.3},
            "objective": {"model": "Plan Apo 10x/0.4 Dry"},
            "channels": [{"name": "DAPI", "emission_nm": 450, "color": "#0000FF"}, {"emission_nm": 0}],
        }
        self.images = [stated | {"name": name} for name in "AB"]
        self.shape, self.dtype = lambda _: (1, *STACK.shape), lambda _: STACK.dtype
        self.dims, self.levels = lambda _: "TCZYX", lambda _: [{}]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def check(self):
        return {"findings": self.faults}

    def read_plane(self, image, c, z, t, region):
        x, y, width, height = region
        return STACK[c, z, y : y + height, x : x + width] + image


SIGNATURES = {"czi": b"ZISRAWFILE", "nd2": b"\xda\xce\xbe\x0a", "ims": b"\x89HDF", "oib": b"\xd0\xcf\x11\xe0"}


@pytest.mark.parametrize("kind", SIGNATURES)
def test_a_vendors_series_channels_and_detecting_objective(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(openreadout, "File", Reader)
    (path := tmp_path / f"a.{kind}").write_bytes(SIGNATURES[kind])
    _, image = open_source(path).images
    np.testing.assert_array_equal(image.pixels[:, 1:, 2:7, 3:5], STACK[:, 1:, 2:7, 3:5] + 1)
    metadata = image.metadata
    assert (metadata.axes, metadata.title, metadata.names) == ("CZYX", "B", ("DAPI", ""))
    assert metadata.spacing("ZYX") == (0.3, 0.1, 0.1)
    lens = {"na": 1.1, "immersion": 1.333} if kind == "czi" else {"na": 0.4, "immersion": 1.0}
    assert metadata.optics == (lens | {"wavelength": 450}, lens)


@pytest.mark.parametrize("kind", ["czi", "nd2"])
def test_a_vendors_places_times_and_displayed_names(tmp_path, monkeypatch, kind):
    class Timed(Reader):
        vendor: ClassVar = {
            "ImageDocument": {
                "Metadata": {"DisplaySetting": {"Channels": {"Channel": [{}, {"@Name": "EGFP"}]}}}
            },
            "SLxExperiment": {"ppNextLevelEx": [{"uLoopPars": {"dPeriod": 0, "dAvgPeriodDiff": 500}}]},
        }

        def __init__(self, path):
            super().__init__(path)
            scene = {"scene": {"center_position_um": {"x": 10.6, "y": -3.5}}, "time_stamps_s": [2, 2.4, 3]}
            extra = scene if kind == "czi" else {"first_frame": {"stage_x": 10, "stage_y": -4}}
            self.images[0] |= {"size_x": 12, "size_y": 10, "extra": extra}

    monkeypatch.setattr(openreadout, "File", Timed)
    (path := tmp_path / f"a.{kind}").write_bytes(SIGNATURES[kind])
    metadata = open_source(path).images[0].metadata
    assert (metadata.position, metadata.interval) == (pytest.approx({"X": 10, "Y": -4}), 0.5)
    assert metadata.names == ("DAPI", "EGFP" if kind == "czi" else "")


def test_planes_that_a_vendors_reader_would_zero_are_damage(tmp_path, monkeypatch):
    monkeypatch.setattr(openreadout, "File", Reader)
    monkeypatch.setattr(Reader, "faults", [{"severity": "error", "code": "truncated", "message": "short"}])
    (tmp_path / "a.nd2").write_bytes(SIGNATURES["nd2"])
    with pytest.raises(ValueError, match="ND2 file is truncated"):
        open_source(tmp_path / "a.nd2")


@pytest.mark.parametrize("kind", SIGNATURES)
def test_the_real_reader_calls_a_stump_truncated(tmp_path, kind):
    (path := tmp_path / f"a.{kind}").write_bytes(SIGNATURES[kind] + bytes(100))
    with pytest.raises(ValueError, match=f"{kind.upper()} file is truncated"):
        open_source(path)


def test_without_the_extra_the_message_gives_the_command(tmp_path, monkeypatch):
    write_lif(tmp_path / "a.lif")
    monkeypatch.setitem(sys.modules, "liffile", None)
    monkeypatch.delitem(sys.modules, "krylov_batch.io.formats.lif", raising=False)
    with pytest.raises(ValueError, match=r'pip install "napari-krylov\[formats\]"'):
        open_source(tmp_path / "a.lif")
