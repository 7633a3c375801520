import itertools

import numpy as np
import pytest
import tifffile
import zarr
from batch_parts import PSF, group, pixels, quick, record, save_ome, scene, whole
from napari_ome_zarr import napari_get_reader
from ome_zarr_models import open_ome_zarr
from skimage.transform import downscale_local_mean

import krylov_core as kc
from krylov_batch import open_restored, restore_store

WINDOW = {"min": 0, "max": 4095, "start": 100, "end": 1300}
CHANNELS = [
    {"label": "DAPI", "color": "0000FF", "window": WINDOW},
    {"label": "GFP", "color": "00FF00", "window": WINDOW},
]
AXES = [
    {"name": "t", "type": "time", "unit": "second"},
    {"name": "c", "type": "channel"},
    *({"name": name, "type": "space", "unit": "micrometer"} for name in "yx"),
]


@pytest.fixture(params=["0.4", "0.5"])
def version(request):
    return request.param


def validated(path, version):
    return open_ome_zarr(zarr.open_group(path, mode="r"), version=version)


def ome(path):
    attributes = zarr.open_group(path, mode="r").attrs.asdict()
    return attributes.get("ome", attributes)


def napari_layers(path):
    """One layer for each channel. Before napari-ome-zarr 0.11, the reader leaves the splitting to napari."""
    layers = []
    for levels, properties, kind in napari_get_reader(str(path))(str(path)):
        if (axis := properties.get("channel_axis")) is None:
            layers.append((levels, properties, kind))
            continue
        for index in range(levels[0].shape[axis]):
            names = properties.get("name")
            own = properties | {"name": names[index] if isinstance(names, list) else names}
            layers.append(([level[(slice(None),) * axis + (index,)] for level in levels], own, kind))
    return layers


def test_an_image_keeps_its_version_placing_units_and_channels(version, out, tmp_path):
    data = scene((2, 2, 40, 48))
    placing = [
        {"type": "scale", "scale": [30.0, 1.0, 0.5, 0.25]},
        {"type": "translation", "translation": [0.0, 0.0, 100.0, -7.0]},
    ]
    outer = {
        "name": "embryo",
        "coordinateTransformations": [{"type": "scale", "scale": [2.0, 1.0, 1.0, 1.0]}],
    } | ({"version": version} if version == "0.4" else {})
    source = save_ome(
        tmp_path / "in.zarr", data, AXES, version, placing, omero={"channels": CHANNELS}, multiscale=outer
    )
    restore_store(source, out, {"GFP": PSF, 0: "gaussian:1"}, settings=quick(), filtered=True, impulses=True)

    assert type(validated(out, version)).__name__ == "Image"
    assert type(validated(out / "filtered", version)).__name__ == "Image"
    assert type(validated(out / "labels/impulses", version)).__name__ == "ImageLabel"
    multiscale = ome(out)["multiscales"][0]
    assert multiscale["axes"] == AXES
    assert multiscale.items() >= outer.items()
    assert [each["coordinateTransformations"] for each in multiscale["datasets"]] == [
        placing,
        [
            {"type": "scale", "scale": [30.0, 1.0, 1.0, 0.5]},
            {"type": "translation", "translation": [0.0, 0.0, 100.25, -6.875]},
        ],
    ]
    assert ome(out)["omero"]["channels"] == CHANNELS
    assert record(out).items() >= {"format": 3, "status": "complete", "version": kc.__version__}.items()
    assert not (out / ".krylov").exists()

    layers = napari_layers(out)
    channels = [(levels[0], properties) for levels, properties, kind in layers if kind == "image"]
    shown = np.stack([np.asarray(finest) for finest, _ in channels], 1)
    np.testing.assert_array_equal(shown, whole(data, spacing=(0.5, 0.25)))
    assert (shown.dtype, layers[-1][2]) == (np.float32, "labels")
    assert [properties["name"] for _, properties in channels] == ["embryo: DAPI", "embryo: GFP"]
    # Versions of the reader differ on the outer time scale, so the input, read alike, is the standard.
    scales = [list(properties["scale"]) for _, properties, _ in napari_layers(source)]
    assert [list(properties["scale"]) for _, properties in channels] == scales
    assert [scale[1:] for scale in scales] == [[0.5, 0.25]] * 2

    (opened,) = open_restored(out)
    assert (opened.scale, opened.translation) == ((60.0, 1.0, 0.5, 0.25), (0.0, 0.0, 100.0, -7.0))
    assert (opened.units[0], opened.channel_names) == ("second", ("DAPI", "GFP"))
    np.testing.assert_array_equal(opened.filtered[0], data)


def test_each_level_is_the_mean_of_the_one_before(out):
    restore_store(scene((2, 1101, 70)), out, PSF, settings=quick(), axes="tyx", tile=500)
    levels = [level.compute() for level in open_restored(out)[0].levels]
    assert [level.shape[1:] for level in levels] == [(1101, 70), (551, 35), (276, 18), (138, 9)]
    for finer, coarser in itertools.pairwise(levels):
        even = np.pad(finer, [(0, 0), (0, finer.shape[1] % 2), (0, finer.shape[2] % 2)], "edge")
        np.testing.assert_allclose(coarser, downscale_local_mean(even, (1, 2, 2)), rtol=1e-5)


def test_a_plate_keeps_its_layout_and_its_wells_stay_comparable(version, out, tmp_path):
    source, field = tmp_path / "plate.zarr", scene((2, 40, 48))
    plate = {
        "rows": [{"name": "A"}, {"name": "B"}],
        "columns": [{"name": "1"}, {"name": "2"}],
        "wells": [
            {"path": "A/1", "rowIndex": 0, "columnIndex": 0},
            {"path": "B/2", "rowIndex": 1, "columnIndex": 1},
        ],
        "version": version,
    }
    group(source, version, plate=plate)
    fields = {"A/1/0": field, "A/1/1": field // 3, "B/2/0": field // 2, "B/2/1": field}
    for well in ("A/1", "B/2"):
        group(source / well, version, well={"images": [{"path": "0"}, {"path": "1"}]})
    for path, data in fields.items():
        save_ome(source / path, data, "cyx", version, omero={"channels": CHANNELS})
    restore_store(source, out, PSF)
    assert validated(out, version).n_wells == 2
    assert ome(out)["plate"] == plate
    for path, data in fields.items():
        expected = kc.restore(data, PSF, **record(out)["settings"]).image
        np.testing.assert_array_equal(pixels(out, f"{path}/0"), expected)
    assert [levels[0].shape for levels, *_ in napari_layers(out)] == [(80, 96)] * 2


def test_a_sloppy_plate_comes_out_valid(out, tmp_path):
    source = tmp_path / "plate.zarr"
    wells = [{"path": "B/03", "rowIndex": 0, "columnIndex": 0}]
    group(source, "0.4", plate={"rows": [{"name": "B"}], "columns": [{"name": "03"}], "wells": wells})
    group(source / "B/03", "0.4")
    datasets = [{"path": 0, "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 1]}]}]
    channels = [
        {"label": "a", "window": {name: str(at) for name, at in WINDOW.items()}},
        {"color": "#ff00ff"},
    ]
    image = group(
        source / "B/03/0",
        "0.4",
        multiscales=[{"axes": ["c", "y", "x"], "datasets": datasets}],
        omero={"channels": channels},
    )
    image.create_array("0", data=np.ones((2, 40, 48), "uint16"))
    restore_store(source, out, PSF)
    assert [len(list(well.images)) for well in validated(out, "0.4").well_groups] == [1]
    np.testing.assert_allclose(napari_layers(out)[0][0][0], 1, rtol=1e-4)


@pytest.mark.parametrize("kind", ["zarr", "tiff"])
def test_series_stay_series_and_unlike_ones_are_calibrated_apart(kind, out, tmp_path):
    series = [scene((40, 48)), scene((50, 30), seed=1), (scene((36, 36)) // 8).astype("uint8")]
    source = tmp_path / ("in.zarr" if kind == "zarr" else "in.ome.tif")
    if kind == "zarr":
        group(source, "0.5", **{"bioformats2raw.layout": 3})
        for index, data in enumerate(series):
            save_ome(source / str(index), data, "yx")
    else:
        with tifffile.TiffWriter(source) as tiff:
            for data in series:
                tiff.write(data)
    restore_store(source, out, PSF)
    images = open_restored(out)
    assert images[0].settings == images[1].settings != images[2].settings
    for data, image, (levels, *_) in zip(series, images, napari_layers(out), strict=True):
        validated(out / image.path, "0.5")
        np.testing.assert_array_equal(levels[0], kc.restore(data, PSF, **image.settings).image)


def test_a_tiff_brings_its_pixel_size_interval_and_channels(out, tmp_path):
    metadata = {"axes": "TCZYX", "TimeIncrement": 5, "TimeIncrementUnit": "min"}
    metadata |= {"PhysicalSizeZ": 0.3, "PhysicalSizeY": 0.1, "PhysicalSizeX": 0.1}
    metadata["Channel"] = {"Name": ["DAPI", "RFP"], "Color": [0x0000FFFF, -16776961]}
    tifffile.imwrite(tmp_path / "in.ome.tif", scene((2, 2, 5, 24, 24)), metadata=metadata)
    report = restore_store(tmp_path / "in.ome.tif", out, "gaussian:0.6,0.6,0.6", settings=quick())
    validated(out, "0.5")
    (image,) = open_restored(out)
    assert image.scale == (5, 1, 0.3, 0.1, 0.1)
    assert image.units == ("minute", None, *["micrometer"] * 3)
    assert (image.channel_names, image.channel_colors) == (("DAPI", "RFP"), ("0000FF", "FF0000"))
    assert report.settings["spacing"] == [0.3, 0.1, 0.1]


def test_imagej_brings_its_colours_and_labels(out, tmp_path):
    tables = [np.outer(colour, np.arange(256)).astype("uint8") for colour in ((1, 0, 1), (0, 1, 0))]
    metadata = {"axes": "CYX", "LUTs": tables, "Labels": ["actin", "tubulin"], "unit": "nm"}
    tifffile.imwrite(
        tmp_path / "in.tif", scene((2, 24, 24)), imagej=True, resolution=(0.0125, 0.0125), metadata=metadata
    )
    restore_store(tmp_path / "in.tif", out, PSF, settings=quick())
    (image,) = open_restored(out)
    assert (image.channel_names, image.channel_colors) == (("actin", "tubulin"), ("FF00FF", "00FF00"))
    assert (image.scale[1:], image.units[1:]) == ((80, 80), ("nanometer", "nanometer"))


def test_a_given_pixel_size_is_written(out):
    restore_store(scene((40, 48)), out, PSF, settings=quick(), pixel_size=(0.2, 0.2))
    assert (open_restored(out)[0].scale, open_restored(out)[0].units) == ((0.2, 0.2), ("micrometer",) * 2)


def test_an_integer_type_is_rounded_and_its_clipping_counted(out, tmp_path):
    image = scene((70, 90), dtype=float) / 3 - 70
    restore_store(image, tmp_path / "float.zarr", PSF, settings=quick(), tile=40)
    report = restore_store(image, out, PSF, settings=quick(), tile=40, dtype="uint8")
    rounded = np.rint(pixels(tmp_path / "float.zarr"))
    np.testing.assert_array_equal(pixels(out), rounded.clip(0, 255).astype("uint8"), strict=True)
    assert report.clipped == record(out)["clipped"] == np.count_nonzero((rounded < 0) | (rounded > 255)) > 0
    assert f"{report.clipped:,} pixels were clipped" in report.summary


def test_the_inputs_own_type_can_be_kept(out):
    restore_store(scene((40, 48), dtype=">i2"), out, PSF, settings=quick(), dtype="same")
    assert pixels(out).dtype == np.int16


def test_float64_is_computed_in_double_precision(out):
    image = scene((40, 48))
    restore_store(image, out, PSF, settings=quick(), dtype="float64")
    np.testing.assert_array_equal(
        pixels(out), kc.restore(image, PSF, dtype="float64", **quick()).image, strict=True
    )


def test_the_filtered_image_and_the_mask_show_the_impulses(out):
    clean = scene((90, 100))
    hit = np.random.default_rng(1).random(clean.shape) < 0.1
    noisy = np.where(hit, 4095, clean)
    restore_store(noisy, out, PSF, tile=48, filtered=True, impulses=True)
    mask, filtered = pixels(out, "labels/impulses/0").astype(bool), pixels(out, "filtered/0")
    assert np.mean(mask == hit) > 0.99
    np.testing.assert_array_equal(filtered[~mask], noisy[~mask])
    assert np.median(np.abs(filtered - clean)[hit]) < 30
    np.testing.assert_array_equal(pixels(out, "labels/impulses/1"), downscale_local_mean(mask, 2) > 0)
