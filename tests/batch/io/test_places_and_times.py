"""Stage positions, frame intervals and channels reach the output, in every kind of file that holds them."""

import json
import shutil
import struct
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from batch_parts import group, run, save_ome, scene
from ome_zarr_models import open_ome_zarr

from krylov_batch import open_restored
from krylov_batch.io import Image, Metadata, open_source, write_images
from krylov_batch.io.formats.tiff import instruments

IMAGE = scene((2, 32, 40))
PLACE = {"Y": -250.0, "X": 1200.5}
PLACED = Metadata("TYX", dict.fromkeys("YX", 0.5), "µm", flavour="ome", position=PLACE)
SPACE = [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def metadata_of(path):
    return open_source(path).images[0].metadata


def test_a_position_reaches_ome_tiff_imagej_and_ome_zarr_and_is_named_elsewhere():
    write_images("a.ome.tif", [Image(IMAGE, PLACED)])
    plane = ome_types.from_tiff("a.ome.tif", validate=True).images[0].pixels.planes[0]
    assert (plane.position_x, plane.position_y, plane.position_x_unit.value) == (1200.5, -250, "µm")
    write_images("a.tif", [Image(IMAGE, PLACED).having(flavour="imagej")])
    with tifffile.TiffFile("a.tif") as tiff:
        assert tiff.imagej_metadata["xorigin"] == -2401
    run("a.ome.tif", "a.zarr")
    assert open_restored("a.zarr")[0].translation == (0, -250, 1200.5)
    assert [metadata_of(name).position for name in ("a.ome.tif", "a.tif", "a.zarr")] == [PLACE] * 3
    with pytest.warns(UserWarning, match="a.npy has no place for the input's position"):
        write_images("a.npy", open_source("a.zarr").images)


@pytest.mark.parametrize(("form", "path"), [("ome-zarr", "out"), ("ome-tiff", "out/a.ome.tif")])
def test_a_region_lies_where_it_was(form, path):
    write_images("a.ome.tif", [Image(IMAGE, PLACED)])
    run("a.ome.tif", "out", format=form, select={"region": "x=8:"})
    assert metadata_of(path).position == {"Y": -250, "X": 1204.5}


def test_files_from_different_places_are_not_stacked_in_silence():
    Path("in").mkdir()
    for at in range(2):
        write_images(
            f"in/{at}.ome.tif", [Image(IMAGE[at], PLACED).having(axes="YX", position={"X": 18 * at})]
        )
    assert "different stage positions" in open_source("in").notes[0]


@pytest.mark.parametrize(
    ("unit", "name"), [("d", "day"), ("ns", "nanosecond"), ("Ms", "megasecond"), ("das", None)]
)
def test_omes_rarer_time_units_are_kept(unit, name):
    stated = {"axes": "TYX", "TimeIncrement": 2.0, "TimeIncrementUnit": unit}
    tifffile.imwrite("a.ome.tif", IMAGE, metadata=stated)
    write_images("b.ome.tif", open_source("a.ome.tif").images)
    pixels = ome_types.from_tiff("b.ome.tif", validate=True).images[0].pixels
    assert (pixels.time_increment, pixels.time_increment_unit.value) == (2, unit)
    if name:
        run("a.ome.tif", "a.zarr")
        assert open_restored("a.zarr")[0].units[0] == name


def test_an_interval_in_no_known_unit_is_not_called_seconds():
    write_images("a.ome.tif", [Image(IMAGE, PLACED).having(interval=2, time_unit="frame")])
    assert "TimeIncrement" not in tifffile.tiffcomment("a.ome.tif")


def test_the_planes_own_times_give_the_interval():
    planes = {
        "DeltaT": [100, 350],
        "DeltaTUnit": ["ms"] * 2,
        "PositionX": [2, 2],
        "PositionXUnit": ["mm"] * 2,
    }
    tifffile.imwrite("a.ome.tif", IMAGE, metadata={"axes": "TYX", "Plane": planes})
    metadata = metadata_of("a.ome.tif")
    assert (metadata.interval, metadata.time_unit, metadata.position) == (250, "ms", {"X": 2000})


def write_ndtiff(axis):
    summary = json.dumps({"Prefix": "a"}).encode()
    content = bytearray(b"II*\0" + struct.pack("<6I", 100, 483729, 3, 0, 2355492, len(summary)) + summary)
    content, index = content.ljust(100, b"\0"), b""
    for at, (name, pixels) in enumerate(zip(["GFP", "Cy5"], IMAGE, strict=True)):
        plane = json.dumps({"PixelSizeUm": 0.2, "XPositionUm": 7 + at}).encode() + b"\0"
        start = len(content) + 2 + 8 * 12 + 4
        end = start + pixels.nbytes
        tags = [(256, 4, 1, 40), (257, 4, 1, 32), (258, 3, 1, 16), (262, 3, 1, 1), (273, 4, 1, start)]
        tags += [(278, 4, 1, 32), (279, 4, 1, pixels.nbytes), (51123, 2, len(plane), end)]
        content += struct.pack("<H", 8) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        content += struct.pack("<I", 0 if at else end + 64) + pixels.tobytes() + plane.ljust(64, b"\0")
        for text in (json.dumps({axis: name}), "a.tif"):
            index += struct.pack("<I", len(text)) + text.encode()
        index += struct.pack("<IiiiiIii", start, 40, 32, 1, 0, end, len(plane) - 1, 0)
    Path("a.tif").write_bytes(content)
    Path("NDTiff.index").write_bytes(index)


def test_ndtiff_names_its_channels_and_positions_in_its_index():
    write_ndtiff("channel")
    (image,) = open_source("a.tif").images
    np.testing.assert_array_equal(image.data, IMAGE)
    assert (image.axes, image.channel_names) == ("CYX", ("GFP", "Cy5"))
    write_ndtiff("position")
    records = [image.metadata for image in open_source("a.tif").images]
    assert [(each.title, each.position) for each in records] == [("GFP", {"X": 7}), ("Cy5", {"X": 8})]


def test_a_spectral_lsm_has_a_wavelength_for_each_band_and_a_place_for_each_tile():
    """No library writes LSM, so this is what tifffile makes of one."""
    track = {
        "Acquire": 1,
        "IlluminationChannels": [{"Wavelength": 488.0}],
        "DetectionChannels": [{"Acquire": 1, "SpiWavelengthStart": 500, "SpiWavelengthStop": 520}],
    }
    stated = {
        "ScanInformation": {"Tracks": [track]},
        "ChannelWavelength": np.array([[500e-9, 510e-9], [510e-9, 520e-9]]),
        "Positions": np.array([[1e-3, 0, 0]]),
        "TilePositions": np.array([[0, 0, 0], [0, 2e-4, 0]]),
    }
    tiff = SimpleNamespace(is_lsm=True, lsm_metadata=stated, pages=SimpleNamespace(first=None))
    optics = instruments.with_instrument(Metadata("CYX"), tiff, IMAGE.shape).optics
    assert optics == ({"wavelength": 505, "excitation": 488}, {"wavelength": 515, "excitation": 488})
    assert instruments.stage_positions(tiff)[1]["position"] == pytest.approx({"X": 1000, "Y": 200, "Z": 0})


@pytest.mark.parametrize(
    "listed",
    [
        {"Label": "A", "DeviceCoordinatesUm": {"Z": [5], "XY": [10, -20]}},
        {"Label": "A", "DevicePositions": [{"Position_um": [5]}, {"Position_um": [10, -20]}]},
        {"label": "A", "subpositions": [{"x": 5, "y": 0}, {"x": 10, "y": -20}]},
    ],
)
def test_micro_managers_lists_of_positions(listed):
    tiff = SimpleNamespace(
        is_lsm=False,
        is_ndtiff=False,
        is_mmstack=True,
        micromanager_metadata={"Summary": {"StagePositions": [listed]}},
    )
    assert instruments.stage_positions(tiff) == [{"title": "A", "position": {"X": 10, "Y": -20}}]


def converted_by_bioformats2raw(path, xml=None):
    group(path, "0.5", **{"bioformats2raw.layout": 3})
    group(path / "OME", "0.5", series=["0", "1"])
    images = ""
    for at, plane in enumerate(IMAGE):
        save_ome(path / str(at), plane, SPACE, placing=[{"type": "scale", "scale": [0.1, 0.1]}])
        images += f"""<Image ID="Image:{at}"><InstrumentRef ID="Instrument:0"/>
          <ObjectiveSettings ID="Objective:0"/><Pixels ID="Pixels:{at}" DimensionOrder="XYZCT" Type="uint16"
          SizeX="40" SizeY="32" SizeZ="1" SizeC="1" SizeT="1" PhysicalSizeX="100" PhysicalSizeXUnit="nm">
          <Channel ID="Channel:{at}:0" Name="dye {at}" EmissionWavelength="{520 + at}"/><MetadataOnly/>
          <Plane TheZ="0" TheT="0" TheC="0" PositionX="{at}"/></Pixels></Image>"""
    (path / "OME/METADATA.ome.xml").write_text(
        xml
        or f"""<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Instrument ID="Instrument:0">
        <Objective ID="Objective:0" LensNA="1.0" Immersion="Water"/></Instrument>{images}</OME>"""
    )
    return path


def test_bioformats2raw_keeps_its_optics_in_xml_which_follows_a_new_pixel_size(tmp_path):
    metadata = open_source(converted_by_bioformats2raw(tmp_path / "a.zarr")).images[1].metadata
    assert metadata.optics == ({"na": 1, "immersion": 1.333, "wavelength": 521},)
    assert (metadata.names, metadata.position) == (("dye 1",), {"X": 1})
    for name, select in {"all.zarr": None, "part.zarr": {"region": "x=8:"}}.items():
        run("a.zarr", name, pixel_size=(0.2, 0.2), select=select)
        written = ome_types.from_xml(Path(name, "OME/METADATA.ome.xml"), validate=True)
        pixels = written.images[1].pixels
        assert (pixels.physical_size_x, pixels.physical_size_x_unit.value) == (0.2, "µm")
        assert (pixels.type.value, pixels.size_x) == ("float", 32 if select else 40)
        assert open_source(name).images[1].metadata.optics == metadata.optics


def test_damaged_xml_costs_only_the_optics(tmp_path):
    report = run(converted_by_bioformats2raw(tmp_path / "a.zarr", "<OME"), "b.zarr")
    assert (report.status, "damaged-metadata" in report.flags) == ("complete", True)


def test_ome_zarr_0_6_and_its_labels_open_from_an_ozx_file_and_give_a_valid_output(tmp_path):
    steps = [{"type": "translation", "translation": [1, 2]}, {"type": "scale", "scale": [0.5, 0.25]}]
    level = {
        "type": "sequence",
        "transformations": steps,
        "input": {"path": "s0"},
        "output": {"name": "stage"},
    }
    multiscale = {
        "coordinateSystems": [{"name": "other", "axes": SPACE[::-1]}, {"name": "stage", "axes": SPACE}],
        "datasets": [{"path": "s0", "coordinateTransformations": [level]}],
    }
    turned = {"coordinateTransformations": [{"type": "mapAxis", "mapAxis": [1, 0]}]}
    root = tmp_path / "a.zarr"
    group(root, "0.6", multiscales=[multiscale | turned]).create_array("s0", data=IMAGE[0])
    group(root / "labels", "0.6", labels=["cells"])
    cells = group(root / "labels/cells", "0.6", multiscales=[multiscale], **{"image-label": {}})
    cells.create_array("s0", data=IMAGE[0] // 700)
    Path(shutil.make_archive("a", "zip", root)).rename("a.ozx")
    report = run("a.ozx", "b.zarr")
    (image,) = open_restored("b.zarr")
    assert (image.scale, image.translation, "metadata-lost" in report.flags) == (
        (0.5, 0.25),
        (0.5, 0.5),
        True,
    )
    assert "cells" in open_ome_zarr(zarr.open_group("b.zarr", mode="r")).labels.attributes.ome.labels
    labels = open_source("b.zarr/labels/cells").images[0]
    assert labels.metadata.spacing("YX") == (0.5, 0.25)
    np.testing.assert_array_equal(labels.data, IMAGE[0] // 700)


@pytest.mark.parametrize(
    "name",
    [
        "exp [2024]/*.tif",
        "exp [[]2024]/*.tif",
        "exp [2024]/{c}[1].tif",
        "e*[2024]/a[1]*",
        "{x}/*.tif",
        "a::b.tif",
    ],
)
def test_brackets_braces_and_colons_in_names_are_text(name):
    for path, side in {"exp [2024]/a[1].tif": 20, "exp 2/a1.tif": 9, "{x}/a.tif": 20, "a::b.tif": 20}.items():
        Path(path).parent.mkdir(exist_ok=True)
        tifffile.imwrite(path, IMAGE[0, :side, :side])
    assert [image.shape for image in open_source(name).images] == [(20, 20)]
    if "{c}" not in name:
        assert run(name, "o::ut", format="ome-tiff").tiles == 1


def test_brackets_that_are_no_text_still_choose_files():
    for name in "abc":
        tifffile.imwrite(f"{name}.tif", IMAGE[0])
    assert len(open_source("[ab].tif").pixel_files) == 2
