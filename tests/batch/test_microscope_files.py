"""Each channel's microscope, from its file to the result; and flaws, mended alike whole and in tiles."""

import json

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from flawed_scenes import LAMP, PSF, SCENE, VOXEL, blurred, error, out_of_step, recorded
from scipy import ndimage

import krylov_core as kc
from krylov_batch import open_image, restore_array, restore_file, restore_store
from krylov_batch.cli import main
from krylov_batch.io import Image, Metadata, read_image, write_images
from krylov_batch.io.formats import czi, nd2
from krylov_batch.io.formats.tiff.ome import with_ome
from krylov_batch.psfs import blurs_for
from krylov_batch.settings import load_settings
from krylov_core.engine.pipeline import Solved
from krylov_core.iteration.driver import Outcome

pytestmark = pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")

GREEN = {"na": 1.2, "wavelength": 520}
LIGHT = blurred(SCENE)
QUICK = {"prior": "emission", "max_iterations": 12}


def saved(path, data, axes, **fields):
    write_images(path, [Image(data, Metadata(axes, flavour="ome", **fields).with_spacing(VOXEL))])
    return path


def test_each_channel_gets_its_model_and_is_written_back(tmp_path):
    kinds = ("transmitted", "widefield", "spinning disc", "two-photon", "STED", "light sheet", "confocal")
    path = saved(
        tmp_path / "a.ome.tif", np.zeros((7, 2, 8, 8), "u2"), "CZYX", optics=[GREEN] * 7, modes=kinds
    )
    assert open_image(path).microscopes == kinds
    flags = []
    blurs = blurs_for([], read_image(path).metadata, 7, warn=flags.append)
    models = "transmitted widefield spinning_disk two_photon sted light_sheet confocal"
    assert [blur.model for blur in blurs] == models.split()
    assert {blur.ndim for blur in blurs} == {3}
    assert [flag.name for flag in flags] == ["wavelength-assumed"]


@pytest.mark.parametrize(
    ("name", "is_lamp"), [("DIC", True), ("TL-BF 2", True), ("PMT Trans", True), ("tdTomato", False)]
)
def test_names_mark_transmitted_light(name, is_lamp):
    assert (Metadata("CYX", names=[name]).microscope_of(0) == "transmitted") == is_lamp


def test_pinholes_become_airy_units():
    """50 µm behind 60x is 0.833 µm in the sample, and the Airy disk is 1.22 x 0.52 / 1.2 = 0.529 µm wide."""
    xml = (
        '<OME><Instrument><Objective LensNA="1.2" NominalMagnification="60"/></Instrument><Image><Pixels>'
        '<Channel AcquisitionMode="SpinningDiskConfocal" EmissionWavelength="520" PinholeSize="50"/>'
        "</Pixels></Image></OME>"
    )
    setting = {"dObjectiveToPinholeZoom": 1.5, "pObjectiveSetting": {"dObjectiveMag": 40}}
    planes = {
        "sPlaneNew": {"a0": {"uiSampleIndex": 0, "dPinholeDiameter": 50}},
        "sSampleSetting": {"a0": setting},
    }
    nikon = nd2._amended(Metadata("YX", optics=[GREEN]), {"sPicturePlanes": planes})
    for metadata in (with_ome(Metadata("YX"), xml, 0), nikon):
        assert metadata.optics[0]["pinhole"] == pytest.approx(1.576, abs=0.002)


def test_an_airyscan_and_a_skewed_stack_are_named():
    channel = {"DetectorSettings": {"Detector": {"@Id": "Detector:Airyscan"}}}
    image = {"Dimensions": {"Z": {"ZAxisShear": "Skew60"}, "Channels": {"Channel": channel}}}
    tree = {"ImageDocument": {"Metadata": {"Information": {"Image": image}}}}
    metadata = czi._amended(Metadata("ZYX", optics=[GREEN]).with_spacing(VOXEL), tree)
    flags = list(metadata.notes)
    (blur,) = blurs_for([], metadata, warn=flags.append)
    assert [flag.name for flag in flags] == ["skewed-stack", "airyscan"]
    assert (blur.ndim, blur.optics["pinhole"]) == (2, 0.2)


def test_channels_mix_psfs_and_one_is_left(tmp_path):
    stack = np.stack([recorded(LIGHT[:6, :32, :32], seed) for seed in range(3)])
    source, psfs = saved(tmp_path / "a.ome.tif", stack, "CZYX"), ["untouched", "gaussian:1", "gaussian:1,1,1"]
    first = restore_file(source, tmp_path / "b.tif", psfs, save_settings=tmp_path / "s.json", **QUICK)
    again = restore_file(source, tmp_path / "c.tif", settings=tmp_path / "s.json")
    np.testing.assert_allclose(again.image, first.image, rtol=1e-4)
    restore_store(source, tmp_path / "d.zarr", psfs, workers=1, **QUICK)
    for image in (first.image, read_image(tmp_path / "d.zarr").data):
        assert [np.array_equal(*pair) for pair in zip(image, stack, strict=True)] == [True, False, False]


def test_a_bright_field_is_noticed_and_only_denoised(tmp_path):
    y, x = np.indices((96, 96))
    light = 3000 - 900 * ndimage.gaussian_filter(1.0 * (np.hypot(y % 48 - 24, x % 48 - 24) < 9), 2)
    result = restore_file(saved(tmp_path / "a.tif", recorded(light), "YX"), tmp_path / "b.tif")
    assert "transmitted-light" in result.flags
    assert result.settings["prior"] == "edges"
    assert error(result.image, light) < 0.5 * error(recorded(light), light)
    (search,) = blurs_for(["gaussian"], Metadata("YX").with_spacing(0.1))
    assert search.run(recorded(4000 - light)[None]).words.endswith("0 nm")
    (search,) = blurs_for([], Metadata("YX").with_spacing(0.1))
    assert search.unmarked
    assert not kc.host.is_bright_field(recorded(4000 - light), None)


def test_a_line_scan_is_restored_along_its_line(tmp_path):
    truth = np.tile(SCENE[8].max(0) - 550, (12, 1, 2))
    lines = recorded(blurred(truth, kc.psf.confocal(1.2, 520, 0.1).sum(0)[None, None]))
    source = saved(tmp_path / "a.ome.tif", lines, "TYX", optics=[GREEN], microscope="confocal")
    result = restore_file(source, tmp_path / "b.tif")
    assert "line-scan" in result.flags
    assert len(result.psf) == 1
    assert error(result.image, truth) < error(lines, truth)


def test_tiles_solve_the_data_that_the_whole_does(tmp_path, monkeypatch):
    """Their windows begin at odd rows and at later planes. The solver is left out, since it has seams."""
    flawed = recorded(out_of_step(LIGHT * LAMP, 2))
    settings = kc.calibrate(flawed, PSF, **QUICK)
    assert (settings["flicker"], settings["row_shift"]) == (True, pytest.approx(2, abs=0.15))

    def unsolved(method, problem, options, monitor):
        return Solved(
            problem.levels.to_user(problem.data), None, None, options, Outcome(None, "converged", ()), 1
        )

    monkeypatch.setattr("krylov_core.engine.planes.run_prepared", unsolved)
    whole = kc.restore(flawed, PSF, **settings).image
    assert error(whole, LIGHT) < 0.9 * error(flawed, LIGHT)
    tiles = {"settings": settings, "axes": "zyx", "tile": (8, 25, 48), "halo": (2, 12, 0)}
    restore_store(flawed, tmp_path / "a.zarr", PSF, workers=1, **tiles)
    for image in (read_image(tmp_path / "a.zarr").data, restore_array(flawed, PSF, **tiles).compute()):
        np.testing.assert_allclose(image, whole, atol=0.01)


def test_a_time_lapse_streams(tmp_path):
    frames, psf = recorded(np.stack([LIGHT[8] / 20] * 6)), kc.psf.gaussian(1)
    source = saved(tmp_path / "a.ome.tif", frames, "TYX")
    whole = restore_file(source, tmp_path / "b.tif", psf, time_axis="t", **QUICK)
    report = restore_store(source, tmp_path / "c.zarr", psf, time_axis="t", workers=1, **QUICK)
    assert report.settings["time_axis"] == whole.settings["time_axis"] == 0
    restore_store(source, tmp_path / "d.zarr", psf, settings=whole.settings, workers=1)
    lazy = restore_array(frames, psf, settings=whole.settings).compute()
    for image in (read_image(tmp_path / "d.zarr").data, lazy):
        np.testing.assert_allclose(image, whole.image, atol=0.05)
    assert (
        np.std(read_image(tmp_path / "c.zarr").data - whole.image) < 0.3 * np.std(whole.image, 0).mean() + 0.1
    )


def test_channels_are_aligned_only_when_asked(tmp_path):
    def pair(name, scene):
        scenes = (scene, ndimage.shift(scene, (0.8, -1.5), mode="nearest"))
        return saved(tmp_path / name, np.stack([recorded(blurred(at, psf)) for at in scenes]), "CYX")

    psf, scene = kc.psf.gaussian(1), SCENE.max(0)
    cells, beads = pair("cells.ome.tif", scene), pair("beads.ome.tif", scene[::-1])
    assert "shift" not in restore_file(cells, tmp_path / "a.tif", psf, **QUICK).settings["channels"][1]
    arguments = ["restore", cells, tmp_path / "b.tif", "--psf", "gaussian:1", "--align-beads", beads]
    ran = CliRunner().invoke(main, [*map(str, arguments), "--save-settings", str(tmp_path / "s.json")])
    assert ran.exit_code == 0, ran.output
    report = restore_store(cells, tmp_path / "c.zarr", psf, align_channels=True, workers=1, **QUICK)
    for settings in (load_settings(tmp_path / "s.json").settings, report.settings):
        np.testing.assert_allclose(settings["channels"][1]["shift"], (0.8, -1.5), atol=0.1)
    first, second = read_image(tmp_path / "b.tif").data[:, 3:-3, 3:-3]
    assert error(second, scene[3:-3, 3:-3]) < 1.2 * error(first, scene[3:-3, 3:-3])


def test_earlier_settings_mend_nothing(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps({"version": 2, "settings": {"max_iterations": 2}}))
    source = saved(tmp_path / "a.tif", recorded(out_of_step(LIGHT, 2)), "ZYX")
    result = restore_file(source, tmp_path / "b.tif", "gaussian:1,1,1", settings=tmp_path / "s.json")
    assert result.settings["row_shift"] == 0


def test_the_size_bounds_the_window_about_each_bead(tmp_path):
    points = np.zeros((96, 96))
    points[8::16, 8::16] = 1e5
    beads = saved(tmp_path / "beads.tif", recorded(ndimage.gaussian_filter(points, 1.8)), "YX")
    arguments = ["psf", beads, tmp_path / "psf.tif", "--beads", "--like", beads]
    assert "smaller size" in CliRunner().invoke(main, [*map(str, arguments)]).output
    assert CliRunner().invoke(main, [*map(str, arguments), "--size", "11"]).exit_code == 0
    assert tifffile.imread(tmp_path / "psf.tif").shape == (11, 11)
