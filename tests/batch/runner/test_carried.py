import shutil

import numpy as np
import pytest
import zarr
from batch_parts import contents, group, pixels, run, save_ome, save_plate, scene
from ome_zarr_models import open_ome_zarr

import krylov_core as kc

IMAGE = scene((40, 48))
NUCLEI = (np.arange(IMAGE.size).reshape(IMAGE.shape) // 100).astype("uint32")


def annotate(path, version):
    group(path / "labels", version, labels=["nuclei"])
    label = {"image-label": {"colors": [{"label-value": 1, "rgba": [1, 2, 3, 255]}]}}
    save_ome(path / "labels/nuclei", NUCLEI, "yx", version, **label)
    tabulate(path, version)


def tabulate(path, version):
    tables = zarr.create_group(path / "tables", zarr_format=2 if version == "0.4" else 3)
    tables.create_array("areas/X", data=np.arange(6.0).reshape(3, 2))
    (path / "tables/areas/notes.parquet").write_bytes(b"PAR1")


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_plate_keeps_its_labels_and_tables(version, out, tmp_path):
    source = save_plate(tmp_path / "in.zarr", {"A/1": IMAGE}, version=version)
    annotate(source / "A/1/0", version)
    tabulate(source, version)
    run(source, out, tile=64, impulses=True)
    np.testing.assert_array_equal(pixels(out, "A/1/0/labels/nuclei/s0"), NUCLEI, strict=True)
    np.testing.assert_array_equal(pixels(out, "A/1/0/labels/nuclei/coarse-1"), NUCLEI[::2, ::2])
    for tables in ("tables", "A/1/0/tables"):
        assert contents(out / tables) == contents(source / tables)
    field = open_ome_zarr(zarr.open_group(out / "A/1/0", mode="r"), version=version)
    attributes = field.labels.attributes
    assert getattr(attributes, "ome", attributes).labels == ["impulses", "nuclei"]
    label = open_ome_zarr(zarr.open_group(out / "A/1/0/labels/nuclei", mode="r"), version=version)
    assert type(label).__name__ == "ImageLabel"


def test_labels_are_cut_to_a_region_and_stay_in_place(out, tmp_path):
    annotate(source := save_ome(tmp_path / "in.zarr", IMAGE, "yx"), "0.5")
    run(source, out, select={"region": "y=8:24,x=5:30"})
    np.testing.assert_array_equal(pixels(out, "labels/nuclei/s0"), NUCLEI[8:24, 5:30])
    for path in (out, out / "labels/nuclei"):
        finest = zarr.open_group(path, mode="r").attrs["ome"]["multiscales"][0]["datasets"][0]
        assert finest["coordinateTransformations"][1]["translation"] == [8, 5]


def test_labels_that_are_listed_and_absent_are_named(out, tmp_path):
    annotate(source := save_ome(tmp_path / "in.zarr", IMAGE, "yx"), "0.5")
    shutil.rmtree(source / "labels/nuclei")
    with pytest.warns(kc.RestorationWarning, match="labels/nuclei are missing"):
        assert run(source, out, tile=64).status == "complete"
