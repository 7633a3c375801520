import json

import numpy as np
import pytest
import tifffile
from batch_parts import field

import krylov_core as kc
from krylov_batch.io import Metadata
from krylov_batch.psfs import load_psf, load_psfs, node_views, write_psfs

PLANE = field((40, 60))
DEEP = kc.psf.varying(
    np.random.default_rng(0).random((3, 1, 1, 5, 3, 3)), [[0, 4, 9], [0], [0]], (10, None, None)
)


@pytest.mark.parametrize("name", ["f.tif", "f.npz"])
def test_a_field_comes_back_to_the_last_bit(tmp_path, name):
    for own in (PLANE, DEEP, kc.psf.varying(PLANE.psfs[:1], [[0], [0, 1.5, 3]])):
        write_psfs(tmp_path / name, [own], overwrite=True)
        assert load_psf(tmp_path / name) == own


@pytest.mark.parametrize("name", ["f.tif", "f.npz"])
def test_each_channel_keeps_its_own_with_the_voxel_size(tmp_path, name):
    write_psfs(tmp_path / name, [PLANE, kc.psf.box(3), field((40, 60), (3, 2))], (0.1, 0.1))
    with pytest.warns(kc.RestorationWarning, match=name):
        first, second, third = load_psfs([tmp_path / name], Metadata("CYX").with_spacing(0.2), 3)
    assert (first, third.grid) == (PLANE, (3, 2))
    np.testing.assert_array_equal(second, kc.psf.box(3))
    with pytest.raises(ValueError, match="for 3 channels, and the image has 2"):
        load_psfs([tmp_path / name], channels=2)


def test_version_1_is_what_the_manual_says(tmp_path):
    centres = [[0, 39], [0, 29.5, 59]]
    stated = {"format": "napari-krylov psf field", "version": 1, "image_shape": [40, 60]}
    np.savez(tmp_path / "f.npz", psfs=PLANE.psfs, centres_0=centres[0], centres_1=centres[1], **stated)
    tifffile.imwrite(tmp_path / "f.tif", PLANE.psfs, metadata=stated | {"centres": centres})
    assert load_psf(tmp_path / "f.npz") == load_psf(tmp_path / "f.tif") == PLANE
    write_psfs(tmp_path / "g.tif", [PLANE])
    assert json.loads(tifffile.tiffcomment(tmp_path / "g.tif")).items() >= stated.items()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "upgrade"),
        ({"centres_1": [0, 59, 30]}, "out of order"),
        ({"centres_1": [0, 59]}, "does not match"),
        ({"psfs": np.array([None])}, "damaged"),
        ({"psfs": None}, "must hold a field"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, change, words):
    arrays = {"psfs": PLANE.psfs, "centres_0": [0, 39], "centres_1": [0, 30, 59]} | change
    np.savez(tmp_path / "f.npz", **{name: value for name, value in arrays.items() if value is not None})
    with pytest.raises(ValueError, match=rf"f\.npz.*{words}"):
        load_psf(tmp_path / "f.npz")


@pytest.mark.parametrize("name", ["f.tif", "f.npz"])
def test_a_truncated_file_is_refused(tmp_path, name):
    write_psfs(path := tmp_path / name, [PLANE])
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(ValueError, match="truncated"):
        load_psf(path)


def test_a_sheet_lays_the_nodes_out_as_in_the_image():
    rows = node_views(PLANE)
    assert [place for place, _ in rows[1]] == ["y = 39, x = 0", "y = 39, x = 30", "y = 39, x = 59"]
    assert rows[0][0][1].sum() < rows[1][0][1].sum() < rows[1][2][1].sum()
    assert [(place, view.shape) for place, view in node_views(DEEP)[0]][-1] == ("z = 9", (5, 3))
    assert [*map(len, node_views(field((40, 60), (30, 1))))] == [1] * 9
