"""An output's provenance, and the report of one file."""

import hashlib
import json
import re

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from scipy import ndimage

import krylov_core as kc
from krylov_batch import restore_file, restore_store
from krylov_batch.cli import main
from krylov_batch.io import Image, Metadata, provenance, read_image, read_provenance, write_image
from krylov_batch.provenance import with_provenance
from krylov_batch.psfs import load_psf
from krylov_batch.report import verdict
from krylov_core.host import Flag

pytestmark = pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")

RNG = np.random.default_rng(0)
PSF = kc.psf.gaussian(1.2) * RNG.uniform(0.9, 1.1, kc.psf.gaussian(1.2).shape)
QUICK = {"max_iterations": 3}


def counts(*shape):
    light = ndimage.gaussian_filter(RNG.uniform(0, 1, shape) ** 8 * 600, 1.2, axes=(-2, -1))
    return RNG.poisson(light).astype("u2")


@pytest.fixture
def source(tmp_path):
    tifffile.imwrite(path := tmp_path / "in.tif", counts(40, 48))
    return path


@pytest.mark.parametrize("kind", ["tif", "ome.tif", "png", "jpg", "fits", "nii", "nii.gz"])
def test_an_output_says_how_it_was_made_and_repeats_itself(source, tmp_path, kind):
    np.save(psf := tmp_path / "beads.npy", PSF)
    first = restore_file(source, out := tmp_path / f"out.{kind}", psf, **QUICK)
    psf.unlink()
    again = restore_file(source, tmp_path / f"again.{kind}", settings=out)
    assert np.array_equal(first.image, again.image)
    made = read_provenance(out)
    (part,) = made["images"]
    assert made["software"] == kc.__version__
    assert part["input"] == {"name": "in.tif", "sha256": hashlib.sha256(source.read_bytes()).hexdigest()}
    assert "not-converged" in part["flags"]
    assert tmp_path.name not in json.dumps(made)
    # An output of an output has its own provenance alone, and loses nothing.
    last = restore_file(out, tmp_path / f"last.{kind}", PSF, **QUICK)
    assert read_provenance(tmp_path / f"last.{kind}")["images"][0]["input"]["name"] == out.name
    assert "metadata-lost" not in last.flags


def test_channels_get_their_own_psfs_again_in_any_order(tmp_path):
    data, names = counts(2, 40, 48), ["GFP", "DAPI"]
    for name, order in (("in", 1), ("swapped", -1)):
        stated = {"axes": "CYX", "Channel": {"Name": names[::order]}}
        tifffile.imwrite(tmp_path / f"{name}.ome.tif", data[::order], metadata=stated)
    first = restore_file(tmp_path / "in.ome.tif", out := tmp_path / "out.tif", [PSF, "gaussian:2"], **QUICK)
    again = restore_file(tmp_path / "swapped.ome.tif", tmp_path / "again.tif", settings=out)
    assert np.array_equal(first.image[::-1], again.image)


def test_each_series_is_repeated_with_its_own_settings(tmp_path):
    with tifffile.TiffWriter(source := tmp_path / "in.ome.tif") as tiff:
        tiff.write(counts(40, 48))
        tiff.write(9 * counts(32, 32))
    restore_file(source, out := tmp_path / "out.ome.tif", PSF, **QUICK)
    restore_file(source, again := tmp_path / "again.ome.tif", settings=out)
    for series in (0, 1):
        assert np.array_equal(tifffile.imread(out, series=series), tifffile.imread(again, series=series))
    assert "not-repeated" in restore_file(source, tmp_path / "one.tif", settings=out, series=1).flags


def test_a_field_and_a_psf_longer_than_a_jpeg_segment_come_back_whole(tmp_path):
    field = kc.psf.varying(RNG.random((2, 2, 61, 61)), [[0, 39], [0, 47]])
    image = Image(counts(40, 48).astype("u1"), Metadata("YX"))
    made = with_provenance(image, {"name": "x"}, {}, [field], [])
    write_image(out := tmp_path / "out.jpg", made.data, made.metadata)
    assert np.allclose(load_psf(f"{out}#psf-0").psfs, field.psfs, rtol=1e-14, atol=0)


@pytest.mark.parametrize(("format", "name"), [("ome-zarr", "out"), ("ome-tiff", "out/in.ome.tif")])
def test_the_runners_outputs_repeat_too(source, tmp_path, format, name):
    restore_store(source, tmp_path / "out", PSF, format=format, workers=1, **QUICK)
    again = restore_file(source, tmp_path / "again.tif", settings=tmp_path / name)
    assert np.allclose(read_image(tmp_path / name).data, again.image, atol=1e-3)


def test_what_cannot_be_repeated_is_said(source, tmp_path, monkeypatch):
    tifffile.imwrite(mask := tmp_path / "mask.tif", counts(40, 48) > 20)
    restore_file(source, out := tmp_path / "out.tif", PSF, mask=mask, **QUICK)
    assert "--mask mask.tif" in restore_file(source, tmp_path / "b.tif", settings=out).warnings[0]
    with pytest.raises(ValueError, match="does not say how it was made"):
        restore_file(source, tmp_path / "c.tif", settings=source)
    monkeypatch.setattr(provenance, "VERSION", 0)
    with pytest.raises(ValueError, match="upgrade"):
        restore_file(source, tmp_path / "c.tif", settings=out)


def test_the_report_of_a_stack_is_in_nanometres_and_names_stay_text(tmp_path):
    stated = {"axes": "CZYX", "Channel": {"Name": ["<i>", "b"]}}
    stated |= {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.3}
    tifffile.imwrite(source := tmp_path / "a&b.ome.tif", counts(2, 8, 32, 40), metadata=stated)
    psf = ndimage.gaussian_filter(np.pad([[[1.0]]], 4), 1.2)
    for name in ("r.html", "r.json"):
        restore_file(source, tmp_path / "out.tif", psf, report=tmp_path / name, overwrite=True, **QUICK)
    page, document = (tmp_path / "r.html").read_text("utf-8"), json.loads((tmp_path / "r.json").read_text())
    assert re.search(r'<h1>a&amp;b.ome.tif</h1><div class="verdict warned">', page)
    assert page.count("channel 0: the solver did not converge") == 1
    assert page.count('type="range"') == 2
    assert "1 µm" in page
    assert "</i>&lt;i&gt;" in page
    (image,) = document["images"]
    assert image["channels"][0]["psf_width"] == pytest.approx(2.355 * 1.2 * np.array([300, 100, 100]), 0.05)
    assert "Goldstein" in image["methods"]["references"][0]
    assert tmp_path.name not in page


def test_a_full_report_has_the_deviation_and_test_points(source, tmp_path):
    restore_file(source, tmp_path / "out.tif", PSF, report=tmp_path / "r.json", full_report=True, **QUICK)
    (channel,) = json.loads((tmp_path / "r.json").read_text())["images"][0]["channels"]
    assert channel["deviation"] > 0
    assert [row["snr"] for row in channel["points"]] == [5, 10, 30, 100, 300]


def test_a_bad_name_for_the_report_is_refused_before_the_work(source, tmp_path):
    with pytest.raises(ValueError, match=r"\.html or \.json"):
        restore_file(source, tmp_path / "out.tif", PSF, report=tmp_path / "r.pdf")
    assert not (tmp_path / "out.tif").exists()


def test_a_verdict_gives_each_remedy_as_data():
    found = verdict(
        [Flag("metadata-lost", "no place"), Flag("residual-too-large", "large; lower smoothness")]
    )
    assert [(at.level, at.option, at.factor) for at in found.findings] == [
        ("warned", "smoothness", 0.5),
        ("noted", None, None),
    ]
    assert (found.level, verdict([]).level) == ("warned", "passed")


@pytest.mark.parametrize(
    "options",
    [
        {"time_axis": 0},
        {"channels": [{"shift": [1.5, -2]}, {"untouched": True}]},
        {"row_shift": 1.0},
        {"upsample": 2, "psf": kc.psf.gaussian(4)},
    ],
)
def test_mended_data_are_assessed_as_they_were_solved(tmp_path, options):
    light = ndimage.gaussian_filter(np.random.default_rng(1).uniform(0, 1, (2, 48, 48)) ** 8 * 600, (0, 2, 2))
    frames = np.random.default_rng(2).poisson(light, (5, *light.shape)).astype("u2")
    frames[..., 1::2, :] = np.roll(frames[..., 1::2, :], int(options.get("row_shift", 0)), -1)
    tifffile.imwrite(source := tmp_path / "in.ome.tif", frames, metadata={"axes": "TCYX"})
    report = tmp_path / "r.json"
    result = restore_file(source, tmp_path / "out.tif", report=report, **{"psf": "gaussian:2"} | options)
    channel = json.loads(report.read_text())["images"][0]["channels"][0]
    assert result.flags == ()
    assert (channel["light"], channel["residual"]) == pytest.approx((1, 1), abs=0.25)


def test_a_combined_image_names_all_its_frames(tmp_path):
    names, scene = [str(tmp_path / f"{name}.tif") for name in ("a", "b", "out")], counts(40, 48)
    for name in names[:2]:
        tifffile.imwrite(name, RNG.poisson(scene).astype("u2"))
    done = CliRunner().invoke(main, ["combine", *names, "--psf", "gaussian:1.2", "--max-iterations", "3"])
    assert done.exit_code == 0, done.output
    assert [each["name"] for each in read_provenance(names[2])["images"][0]["combined"]] == ["a.tif", "b.tif"]
