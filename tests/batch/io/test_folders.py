import itertools

import numpy as np
import pytest
import tifffile

from krylov_batch.io import open_source

WELLS, DYES = ["B02", "C03"], ["DAPI", "GFP"]


def fill(folder, scheme):
    """Two images of two channels and three planes. Each file's value is its place in that order."""
    for value, (s, c, z) in enumerate(itertools.product((1, 2), (1, 2), (9, 10, 11))):
        path = folder / f"{scheme.format(s=s, c=c, z=z, well=WELLS[s - 1], dye=DYES[c - 1])}.tif"
        path.parent.mkdir(exist_ok=True)
        tifffile.imwrite(path, np.full((4, 5), value, np.uint16), metadata=None)


def check(source):
    assert [image.axes for image in source.images] == ["CZYX"] * 2
    assert np.ravel([image.data[..., 0, 0] for image in source.images]).tolist() == list(range(12))
    assert "2 channels" in source.understood


@pytest.mark.parametrize(
    "scheme",
    [
        "plate_{well}_T0001F001L01A0{c}Z{z:02}C0{c}",
        "r02c0{s}f01p{z:02}-ch{c}sk1fk1fl1",
        "B2--W00014--P0000{s}--Z000{z:02}--T00000--{dye}",
        "B - 0{s}(fld 1 wv {dye} z {z})",
        "Pos{s}/img_000000000_{dye}_{z:03}",
        "img_channel00{c}_position00{s}_time000000000_z{z:03}",
        "embryo_Series01{s}_z{z:03}_ch0{c}",
        "scan_{well}_s1_w{c}_z{z}",
        "day2_w{c}{dye}_s{s}_z{z}",
        "cellsxy{s}z{z:02}c{c}",
        "Image 4_s{s}z{z:02}c{c}_ORG",
        "{well} {dye} z{z}",
        "s_C00{c}Z{z:03}_pos{s}",
    ],
)
def test_the_usual_naming_schemes(tmp_path, scheme):
    fill(tmp_path, scheme)
    check(open_source(f"{tmp_path}/**/*.tif" if "/" in scheme else tmp_path))


def test_a_pattern_is_offered_for_the_rest_and_works(tmp_path):
    fill(tmp_path, "{s}-{c}-{z}")
    assert "pattern" in open_source(tmp_path).understood
    check(open_source(f"{tmp_path}/{{site}}-{{channel}}-{{z}}.tif"))


def test_a_missing_plane_is_not_passed_over(tmp_path):
    fill(tmp_path, "s{s}_c{c}_z{z}")
    (tmp_path / "s1_c2_z10.tif").unlink()
    assert "channels of site 1 differ" in open_source(tmp_path).notes[0]
    (tmp_path / "s2_c1_z11.tif").rename(tmp_path / "s2_c1_z12.tif")
    assert "a file may be missing" in open_source(f"{tmp_path}/s2_c1*").notes[0]
