import json
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile

import krylov_core as kc
from krylov_batch.cli import main
from krylov_batch.cli.options import RestoringCommand, flag, option_value
from krylov_batch.io import read_image, write_image

# These tests hold the commands against the library, on data and settings that need not suit each other.
pytestmark = pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")

# With these flags and keywords a restoration is quick, and needs no search.
QUICK = "--noise gaussian --mu 5 --max-iterations 4"
KEYWORDS = {"noise": "gaussian", "mu": 5, "max_iterations": 4}
RNG = np.random.default_rng(0)


def pixels(path):
    return read_image(path).data


def test_the_command_gives_the_librarys_result_and_says_what_it_chose(krylov):
    output = krylov("restore noisy.png 'größer bild.TIF' --psf gaussian:1.5").stdout
    expected = kc.restore(pixels("noisy.png"), kc.psf.gaussian(1.5))
    np.testing.assert_array_equal(tifffile.imread("größer bild.TIF"), expected.image)
    assert expected.summary in output
    truth = pixels("truth.png")
    assert kc.metrics.psnr(truth, expected.image) > kc.metrics.psnr(truth, pixels("noisy.png")) + 2


def test_saved_settings_repeat_the_result_and_flags_win_over_them(krylov):
    krylov("restore noisy.png a.npy --psf gaussian:1.5 --save-settings s.json")
    krylov("restore noisy.png b.npy --settings s.json")
    np.testing.assert_array_equal(np.load("a.npy"), np.load("b.npy"))
    krylov("restore noisy.png c.npy --settings s.json --mu 0.5 --data-range 255 --save-settings t.json")
    before, after = (json.loads(Path(name).read_text())["settings"] for name in ("s.json", "t.json"))
    assert after == before | {"mu": 0.5, "data_range": 255}


def test_settings_dumped_from_python_name_the_channel_axis(krylov):
    image = RNG.normal(100, 5, (2, 20, 22)) * [[[1]], [[30]]]
    result = kc.restore(image, kc.psf.box(3), channel_axis=0, dtype="float64", **KEYWORDS)
    np.save("a.npy", image)
    Path("s.json").write_text(json.dumps(result.settings), "utf-16")
    krylov("restore a.npy b.npy --psf box:3 --settings s.json")
    np.testing.assert_array_equal(np.load("b.npy"), result.image)


def test_volumes_follow_the_files_axes_and_spacing(krylov):
    data = RNG.normal(100, 5, (2, 6, 2, 12, 14)).astype("f4")
    stated = {"axes": "TZCYX", "unit": "um", "spacing": 0.5}
    tifffile.imwrite("a.tif", data, imagej=True, resolution=(8, 8), metadata=stated)
    krylov(f"restore a.tif b.tif --psf box:3,3,3 {QUICK}")
    expected = kc.restore(
        data, kc.psf.box((3, 3, 3)), channel_axis=2, spacing=(0.5, 0.125, 0.125), **KEYWORDS
    )
    np.testing.assert_array_equal(tifffile.imread("b.tif"), expected.image)
    assert read_image("b.tif").metadata.spacing("ZYX") == (0.5, 0.125, 0.125)


@pytest.mark.parametrize("axes", ["ZTYX", "ZCYX", "YXZT", "TYXZ"])
def test_time_and_channels_are_never_blurred_across(krylov, axes):
    other = next(index for index, axis in enumerate(axes) if axis in "TC")
    frames = np.stack([np.full((8, 8, 8), level, "f4") for level in (10, 200, 50)], other)
    np.save("a.npy", frames)
    krylov(f"restore a.npy b.npy --psf gaussian:1,1,1 --axes {axes} {QUICK}")
    np.testing.assert_allclose(np.load("b.npy"), frames, rtol=1e-3)


def test_each_channel_gets_its_own_psf_and_alpha_passes_through(krylov):
    picture = np.stack([pixels("noisy.png")[::step] for step in (1, -1, 1, -1)], -1)
    picture[5, 5, 1] = 255
    write_image("a.png", picture)
    specs = ["gaussian:1.5", "disk:2", "motion:5,30"]
    flags = " ".join(f"--psf {spec}" for spec in specs)
    output = krylov(f"restore a.png b.tif {flags} {QUICK} --save-settings s.json").stdout
    restored = pixels("b.tif")
    for index, spec in enumerate(specs):
        expected = kc.restore(picture[..., index], kc.psf.from_spec(spec), **KEYWORDS)
        np.testing.assert_array_equal(restored[..., index], expected.image)
        assert f"Channel {index}: {expected.summary}" in output
    np.testing.assert_array_equal(restored[..., 3], picture[..., 3])
    krylov("restore a.png c.tif --settings s.json")
    np.testing.assert_array_equal(pixels("c.tif"), restored)


def test_an_optical_spec_gives_its_spacing_to_a_bare_stack(krylov):
    tifffile.imwrite("a.tif", RNG.poisson(50, (6, 16, 16)).astype("u2"), metadata=None)
    krylov(f"restore a.tif b.tif --psf widefield:1.4,520,0.3x0.1x0.1,size=5 {QUICK} --save-settings s.json")
    assert json.loads(Path("s.json").read_text())["settings"]["spacing"] == [0.3, 0.1, 0.1]
    assert read_image("b.tif").metadata.spacing("ZYX") == pytest.approx((0.3, 0.1, 0.1))


def test_the_filtered_image_and_the_impulses_can_be_saved(krylov):
    made = kc.simulate(pixels("truth.png"), kc.psf.box(3), salt_and_pepper=0.2, gaussian=0.01, quantize=True)
    write_image("a.png", made.observed)
    krylov("restore a.png b.png --psf box:3 --save-filtered f.tif --save-impulses i.png")
    assert np.mean((pixels("i.png") == 255) == made.impulses) > 0.99
    assert kc.metrics.psnr(made.blurred, pixels("f.tif"), 255) > 35


def test_a_mask_of_one_plane_serves_every_colour(krylov):
    picture, valid = np.stack([pixels("noisy.png")] * 3, -1), RNG.random((60, 64)) > 0.1
    write_image("a.png", picture)
    write_image("m.png", valid)
    krylov(f"restore a.png b.tif --psf box:3 --mask m.png {QUICK}")
    expected = kc.restore(picture, kc.psf.box(3), mask=np.stack([valid] * 3, -1), **KEYWORDS).image
    np.testing.assert_array_equal(pixels("b.tif"), expected)


def test_clipping_is_counted(krylov):
    np.save("a.npy", pixels("noisy.png") * 2.0 - 100)
    krylov(f"restore a.npy b.npy --psf box:3 {QUICK}")
    outside = np.count_nonzero(np.abs(np.load("b.npy").round() - 127.5) > 128)
    assert f"Warning: clipped {outside:,} of" in krylov(f"restore a.npy b.png --psf box:3 {QUICK}").stderr


def test_a_warning_is_one_plain_line(krylov):
    np.save("p.npy", np.pad(kc.psf.gaussian(1), (0, 10)))
    lines = krylov(f"restore noisy.png a.tif --psf p.npy {QUICK}").stderr.splitlines()
    assert sum(line.startswith("Warning: the PSF is off centre by (-5, -5)") for line in lines) == 1
    assert not any(".py" in line for line in lines)


def test_only_overwrite_replaces_a_file(krylov):
    Path("a.tif").write_text("precious")
    assert "--overwrite" in krylov("restore noisy.png a.tif --psf box:3", 1).stderr
    assert Path("a.tif").read_text() == "precious"
    krylov(f"restore noisy.png a.tif --psf box:3 --overwrite --dtype same {QUICK}")
    assert pixels("a.tif").dtype == np.uint8


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("noisy.png a.tif --psf zero.npy", "zero.npy: psf sums to zero"),
        ("noisy.png a.tif --psf nan.npy", "NaN"),
        ("noisy.png a.tif --psf gaussian:1e9", "limit"),
        ("noisy.png a.tif --psf gaussian:68", "whole image is only 60 x 64"),
        ("noisy.png a.tif --psf gaussian:0.2um", "--spacing"),
        ("noisy.png a.tif --psf box:3 --mu 0,5", "decimals with a point"),
        ("noisy.png a.tif --psf gausian:2", "Did you mean 'gaussian'"),
        ("noisy.png a.tif --psf absent.tif", "no file or folder absent.tif"),
        ("noisy.png a.tif --psf gaussian:1,1,1", "give a 2-D PSF"),
        ("noisy.png a.tif --psf box:3 --psf box:5", "2 PSFs for an image of 1 channel"),
        ("noisy.png a.tif --psf widefield", "needs na, wavelength, spacing"),
        ("noisy.png a.tif --psf box:3 --method atuo", "Did you mean 'auto'"),
        ("noisy.png a.tif --psf box:3 --mu 0", "mu must be a number above 0"),
        ("noisy.png a.tif --psf box:3 --mu nan", "mu must be a number above 0"),
        ("noisy.png a.tif --psf box:3 --mu much", "--mu must be a number"),
        ("noisy.png a.tif --psf box:3 --max-iterations 2.5", "whole number"),
        ("noisy.png a.tif --psf box:3 --axes ZYX", "one letter for each"),
        ("noisy.png a.tif --psf box:3 --spacing 0,1", "positive sizes"),
        ("noisy.png a.tif --psf box:3 --mask zero.npy", "mask has shape"),
        ("noisy.png a.tif --psf box:3 --settings absent.json", "no settings file"),
        ("noisy.png a.tif --psf box:3 --settings odd.json", "no option 'moo'"),
        ("noisy.png a.tif --psf box:3 --settings odd.json --method cgls", "leave out --method"),
        ("noisy.png a.tif --psf box:3 --save-settings a.tif", "also another output"),
        ("noisy.png ./noisy.png --psf box:3 --overwrite", "also an input"),
        ("noisy.png a.zarr --psf box:3", "krylov batch"),
        ("four.npy a.tif --psf box:3,3,3", "--axes"),
        ("four.npy a.png --psf box:3", "write a .tif"),
        ("cut.png a.tif --psf box:3", "truncated"),
        ("odd.json a.tif --psf box:3", "not a TIFF"),
        ("empty a.tif --psf box:3", "holds no image files"),
        ("'\x1b[2Jabsent.tif' a.tif --psf box:3", r"\x1b[2Jabsent.tif"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(krylov, line, words):
    os.mkdir("empty")
    np.save("zero.npy", [[1, -1]])
    np.save("nan.npy", [[1, np.nan]])
    np.save("four.npy", np.ones((2, 5, 8, 8)))
    Path("cut.png").write_bytes(Path("noisy.png").read_bytes()[:900])
    Path("odd.json").write_text('{"method": "auto", "moo": 3}')
    before = sorted(os.listdir())
    (message,) = krylov(f"restore {line}", 1).stderr.splitlines()
    assert words in message
    assert sorted(os.listdir()) == before


def test_a_job_larger_than_the_memory_is_refused(krylov, monkeypatch):
    monkeypatch.setattr("krylov_core.base.memory.machine_memory", lambda: 100_000)
    assert "krylov batch" in krylov("restore noisy.png a.tif --psf box:3", 1).stderr


@pytest.mark.parametrize(("line", "words"), [("--spacing wide", "65nm"), ("--smothness 2", "--smoothness")])
def test_usage_errors(krylov, line, words):
    assert words in krylov(f"restore noisy.png a.tif {line}", 2).stderr


def test_every_option_of_every_method_has_a_flag_of_its_own():
    for command in main.commands.values():
        if isinstance(command, RestoringCommand):
            flags = [
                name
                for param in command.get_params(main.make_context("krylov", ["demo"]))
                for name in param.opts
            ]
            assert len(flags) == len(set(flags))
    for method in kc.METHODS.values():
        for spec in method.option_specs:
            assert flag(spec.name) in flags
            text = "auto" if spec.default is None else str(spec.default)
            assert option_value(method.name, spec.name, text) == spec.default
