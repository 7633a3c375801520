import numpy as np
import pytest
import tifffile
import zarr
from batch_parts import PSF, agreement, pixels, quick, run, save_ome, save_plate, scene, whole
from ome_zarr_models import open_ome_zarr

import krylov_core as kc
from krylov_batch import open_restored, restore_store
from krylov_batch.io import open_source
from krylov_batch.runner.planning.selection import Selection

MOVIE = scene((5, 3, 24, 24))
NAMES = {"channels": [{"label": name} for name in ("DAPI", "GFP", "Cy5")]}
WELLS = ["A/1", "A/2", "A/10", "B/1", "B/2", "B/10"]


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    wells = {well: MOVIE[0, 0] + at for at, well in enumerate(WELLS)}
    return save_plate(tmp_path_factory.mktemp("plate") / "in.zarr", wells, fields=2)


@pytest.fixture
def movie(tmp_path):
    placing = [{"type": "scale", "scale": [30.0, 1.0, 0.5, 0.5]}]
    return save_ome(tmp_path / "in.zarr", MOVIE, "tcyx", placing=placing, omero=NAMES)


def test_wells_are_named_as_people_name_them(plate):
    source = open_source(plate)
    for words, expected in [
        ("A/1", "A/1"),
        ("a01, B10", "A/1 B/10"),
        ("B", "B/1 B/2 B/10"),
        ("A2-B10", "A/2 A/10 B/2 B/10"),
        (["B/02", "A1"], "A/1 B/2"),
    ]:
        images = Selection.of({"wells": words, "series": 1}).narrowed(source).images
        assert [image.path for image in images] == [f"{well}/1" for well in expected.split()]


def test_chosen_wells_and_fields_make_a_valid_plate(plate, out):
    run(plate, out, select={"wells": "A10,B2", "series": 1})
    assert type(open_ome_zarr(zarr.open_group(out, mode="r"))).__name__ == "HCS"
    assert [image.path for image in open_restored(out)] == ["A/10/1", "B/2/1"]
    np.testing.assert_array_equal(pixels(out, "B/2/1/0"), whole(MOVIE[0, 0, ::-1] + 4))
    with pytest.raises(ValueError, match=r"other settings \(wells"):
        run(plate, out, select={"wells": "A10,B1", "series": 1})


def test_series_by_name_or_number(out, tmp_path):
    with tifffile.TiffWriter(tmp_path / "in.ome.tif") as file:
        for name, image in zip(("first", "second", "third"), MOVIE[0], strict=True):
            file.write(image, metadata={"Name": name})
    run(tmp_path / "in.ome.tif", out, select={"series": "Third,0"})
    np.testing.assert_array_equal([at.levels[0] for at in open_restored(out)], whole(MOVIE[0, ::2]))


@pytest.mark.parametrize("psf", [["disk:2", PSF, PSF], {"GFP": PSF, 2: PSF}])
def test_channels_and_frames_keep_their_names_times_and_psfs(psf, movie, out):
    run(movie, out, psf=psf, select={"channels": "gfp,2", "frames": slice(1, None, 2)})
    (image,) = open_restored(out)
    assert (image.channel_names, image.scale[0], image.translation[0]) == (("GFP", "Cy5"), 60, 30)
    np.testing.assert_array_equal(image.levels[0], whole(MOVIE[1::2, 1:]))


def test_a_region_is_that_part_of_the_whole_with_no_edge_of_its_own(out):
    image = scene((100, 120))
    restore_store(image, out, PSF, settings=quick(), tile=32, select={"region": "y=30:70,x=45:"})
    assert agreement(whole(image)[30:70, 45:], pixels(out)) >= 55
    assert open_restored(out)[0].translation == (30, 45)


def test_planes_of_a_volume_see_the_planes_around_them(out):
    psf = kc.psf.gaussian((0.7, 0.7, 0.7))
    volume = scene((10, 24, 24), psf)
    restore_store(volume, out, psf, settings=quick(), select={"region": {"z": slice(3, 6)}})
    np.testing.assert_array_equal(pixels(out), whole(volume, psf)[3:6])


@pytest.mark.parametrize(
    ("select", "message"),
    [
        ({"wells": "A1"}, "not a plate"),
        ({"frames": "3-5"}, "from 0 to 4"),
        ({"channels": "RFP"}, "one of DAPI, GFP, Cy5"),
        ({"channels": " , "}, "chooses nothing"),
        ({"region": "x=30:40"}, "within y=0:24,x=0:24"),
        ({"region": "0,0,10,10"}, "--region cannot take"),
        ({"series": 1}, "which has 1"),
        ({"frames": 1.5}, "whole numbers"),
        ({"well": "A1"}, "keys from wells"),
    ],
)
def test_a_choice_that_the_input_lacks_is_refused(select, message, movie, out):
    with pytest.raises(ValueError, match=message):
        run(movie, out, select=select)
    assert not out.exists()
