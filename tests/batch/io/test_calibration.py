"""What TIFF files say of their pixels' size and their parts, and when that is not believed."""

import json

import numpy as np
import ome_types
import pytest
import tifffile

from krylov_batch.io import Metadata, open_source, read_image, write_image
from krylov_batch.io.calibration import lens
from krylov_batch.io.formats.tiff.instruments import with_instrument

STACK = np.random.default_rng(0).integers(0, 4096, (3, 10, 12), np.uint16)
OME = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" {}>{}</OME>'
PIXELS = (
    '<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="12" SizeY="10" SizeZ="3" SizeC="1" '
    'SizeT="1" PhysicalSizeX="0.2" PhysicalSizeY="0.2"><Channel ID="Channel:0:0" Fluor="EGFP"/>{}</Pixels>'
)
METAMORPH = """<MetaData><prop id="ApplicationName" type="string" value="MetaMorph"/><PlaneInfo>
<prop id="spatial-calibration-state" type="bool" value="on"/>
<prop id="spatial-calibration-x" type="float" value="0.65"/>
<prop id="spatial-calibration-y" type="float" value="0.65"/>
<prop id="spatial-calibration-units" type="string" value="um"/>
<prop id="_MagNA_" type="float" value="0.75"/><prop id="wavelength" type="float" value="452"/>
</PlaneInfo></MetaData>"""
FEI = "[User]\r\nDate=01/02/2024\r\n[Scan]\r\nPixelWidth=2.5e-010\r\nPixelHeight=2.5e-010\r\n"
IMAGEJ = "ImageJ=1.52\nunit=um\n"


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"resolution": (96, 96)}, None),
        ({"resolution": (600, 600)}, None),
        ({"resolution": (96, 96), "description": "ImageJ=1.52\nunit=inch\n"}, None),
        ({"resolution": (96, 96), "description": METAMORPH, "software": "MetaSeries"}, 0.65),
        ({"resolution": (96, 96), "extratags": [(34682, "s", 0, FEI)]}, 2.5e-4),
        ({"resolution": (2000, 2000), "resolutionunit": 3, "description": IMAGEJ}, 5),
        (
            {
                "resolution": (1912, 1912),
                "resolutionunit": 3,
                "description": IMAGEJ,
                "extratags": [(51123, "s", 0, json.dumps({"PixelSizeUm": 5.2304}))],
            },
            5.2304,
        ),
    ],
)
def test_the_pixel_size(tmp_path, options, size):
    tifffile.imwrite(tmp_path / "a.tif", STACK[0], metadata=None, **options)
    source = open_source(tmp_path / "a.tif")
    assert source.images[0].metadata.spacing("YX") == (size and pytest.approx((size, size)))
    assert not source.notes


@pytest.mark.parametrize(
    ("spacing", "kept"), [((1e-8, 1e-8), None), ((1e5, 1e5), None), ((1e4, 0.1, 0.1), (0.1, 0.1))]
)
@pytest.mark.parametrize("name", ["a.ome.tif", "a.tif", "a.fits"])
def test_an_absurd_size_is_doubted_from_any_source(tmp_path, name, spacing, kept):
    write_image(tmp_path / name, STACK, Metadata("ZYX").with_spacing(spacing))
    with pytest.warns(UserWarning, match="cannot be right.*--spacing"):
        metadata = read_image(tmp_path / name).metadata
    assert (metadata.spacing("YX"), metadata.spacing("Z")) == (kept, None)


def test_an_lsm_files_tracks_are_its_channels():
    detector = {"Acquire": 1, "PinholeDiameter": 40, "SpiWavelengthStart": 500, "SpiWavelengthStop": 540}
    track = {"Acquire": 1, "IlluminationChannels": [{"Wavelength": 488}], "DetectionChannels": [detector]}

    class Lsm:
        """Stands in for a file, which tifffile reads and cannot write."""

        is_lsm, pages = True, type("Pages", (), {"first": None})

        @property
        def lsm_metadata(self):
            scan = {
                "Objective": "Plan-Apochromat 63x/1.40 Oil DIC",
                "Tracks": [track | {"Acquire": 0}, track],
            }
            sizes = {"VoxelSizeX": 1e-7, "VoxelSizeY": 1e-7, "VoxelSizeZ": 4e-7}
            return sizes | {"ScanInformation": scan, "ChannelColors": {"ColorNames": ["Ch1"]}}

    metadata = with_instrument(Metadata("ZYX"), Lsm(), STACK.shape)
    assert metadata.spacing("ZYX") == pytest.approx((0.4, 0.1, 0.1))
    lens = {"na": 1.4, "immersion": 1.515}
    # 40 µm behind 63 x 1.9 is 0.333 µm in the sample, and the Airy disk is 0.453 µm wide.
    assert metadata.optics == (lens | {"wavelength": 520, "excitation": 488, "pinhole": 0.736},)
    assert (metadata.names, metadata.microscope) == (("Ch1",), "confocal")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("HC PL APO CS2 63x/1.30 GLYC", {"na": 1.3, "immersion": 1.47}),
        ("UPLSAPO 60X W NA:1.20", {"na": 1.2, "immersion": 1.333}),
        ("Plan Apo 100x 1,35 Silicone Oil", {"na": 1.35, "immersion": 1.405}),
        ("Plan Apo λ 20x", {}),
    ],
)
def test_an_objective_by_its_name(name, expected):
    assert lens(name) == expected


def test_a_frame_that_kept_its_stacks_header(tmp_path):
    header = f"{IMAGEJ}images=3500\nframes=3500\n"
    tifffile.imwrite(
        tmp_path / "a.tif", STACK[0], description=header, metadata=None, resolution=(8, 8), resolutionunit=1
    )
    with pytest.warns(UserWarning, match="1 of the 3,500"):
        image = read_image(tmp_path / "a.tif")
    np.testing.assert_array_equal(image.data, STACK[0])
    assert image.metadata.spacing("YX") == (0.125, 0.125)


def test_a_companions_data_set_is_read_whole_from_any_of_its_files(tmp_path):
    places = ""
    for z, plane in enumerate(STACK):
        pointer = OME.format(
            f'UUID="urn:uuid:{z}"', '<BinaryOnly MetadataFile="a.companion.ome" UUID="urn:uuid:9"/>'
        )
        tifffile.imwrite(tmp_path / f"{z}.ome.tif", plane, description=pointer, metadata=None)
        places += f'<TiffData FirstZ="{z}" PlaneCount="1"><UUID FileName="{z}.ome.tif">'
        places += f"urn:uuid:{z}</UUID></TiffData>"
    image = f'<Image ID="Image:0">{PIXELS.format(places)}</Image>'
    (tmp_path / "a.companion.ome").write_text(OME.format('UUID="urn:uuid:9"', image))
    for name in ("1.ome.tif", "a.companion.ome", "."):
        np.testing.assert_array_equal(read_image(tmp_path / name).data, STACK)
    (tmp_path / "2.ome.tif").unlink()
    with pytest.raises(ValueError, match=r"2\.ome\.tif, which cannot be found"):
        read_image(tmp_path / "1.ome.tif")


def test_omes_instrument_is_kept(tmp_path):
    content = (
        '<Instrument ID="Instrument:0"><Detector ID="Detector:0" Model="sCMOS"/><Objective ID="Objective:0" '
        'LensNA="1.4"/></Instrument><Image ID="Image:0"><InstrumentRef ID="Instrument:0"/>'
        f"{PIXELS.format('<TiffData/>')}</Image>"
    )
    options = {"description": OME.format("", content), "metadata": None, "photometric": "minisblack"}
    tifffile.imwrite(tmp_path / "a.ome.tif", STACK, **options)
    image = read_image(tmp_path / "a.ome.tif")
    write_image(tmp_path / "b.ome.tif", image.data, image.metadata)
    before, after = (ome_types.from_tiff(tmp_path / f"{name}.ome.tif", validate=True) for name in "ab")
    assert after.instruments == before.instruments
    assert after.images[0].pixels.channels[0].fluor == "EGFP"


def test_imagejs_labels_and_tables_are_kept(tmp_path):
    tables = list(np.random.default_rng(0).integers(0, 256, (3, 3, 256), np.uint8))
    stated = {"axes": "CYX", "Labels": ["DAPI", "GFP", "µ"], "LUTs": tables}
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, metadata=stated)
    image = read_image(tmp_path / "a.tif")
    write_image(tmp_path / "b.tif", image.data, image.metadata)
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        assert tiff.imagej_metadata["Labels"] == stated["Labels"] == list(image.channel_names)
        np.testing.assert_array_equal(tiff.imagej_metadata["LUTs"], tables)
