import csv
import os
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import krylov_core as kc
from krylov_batch import comparison
from krylov_batch.comparison import scenes
from krylov_batch.io import Metadata, read_image, write_image

# These tests hold the commands against the library, on data and settings that need not suit each other.
pytestmark = pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")


def table(folder="krylov-compare"):
    with open(Path(folder, "table.csv"), encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_demo_improves_each_picture_with_no_psf_given(krylov, monkeypatch):
    monkeypatch.setattr(scenes, "SIDE", 192)
    commands = re.findall(r"^\$ krylov restore (\S+) (\S+)$", krylov("demo").stdout, re.MULTILINE)
    made = scenes.fluorescent_cell(), scenes.shaken_photo(), scenes.speckled_photo()
    for scene, paths in zip(made, commands, strict=True):
        before, after = (kc.metrics.psnr(scene.truth, read_image(path).data) for path in paths)
        assert after > before + 4, scene.words
    assert np.array_equal(read_image("krylov-demo/truth.png").data, made[-1].truth)
    assert read_image("krylov-demo/demo.png").shape[1] > 3 * scenes.SIDE
    assert "--overwrite" in krylov("demo", 1).stderr


def test_methods_lists_every_method_and_explains_every_option(krylov):
    assert set(kc.METHODS) <= set(krylov("methods").stdout.split())
    for name, method in kc.METHODS.items():
        words = krylov(f"methods {name}").stdout.split()
        assert all("--" + spec.name.replace("_", "-") in words for spec in method.option_specs)
    assert "Did you mean" in krylov("methods atuo", 1).stderr


def test_compare_scores_each_method_as_the_library_does(krylov):
    os.rename("noisy.png", "=1+1 $x^$.png")
    line = "compare '=1+1 $x^$.png' --psf gaussian:1.5 --truth truth.png -o out"
    krylov(f"{line} --method auto,auto:smoothness=9,max-iterations=7 --method auto:mu=2")
    image, truth = (read_image(name).data for name in ("=1+1 $x^$.png", "truth.png"))
    options = [{}, {"smoothness": 9, "max_iterations": 7}, {"mu": 2}]
    for row, keywords in zip(table("out"), options, strict=True):
        result = kc.restore(image, kc.psf.gaussian(1.5), **keywords)
        assert row["image"] == "'=1+1 $x^$.png"
        assert int(row["iterations"]) == result.iterations
        assert float(row["psnr"]) == pytest.approx(kc.metrics.psnr(truth, result.image), abs=0.006)
        assert float(row["ssim"]) == pytest.approx(kc.metrics.ssim(truth, result.image), abs=1e-4)
    for name in ("contact-sheet.png", "convergence.png"):
        assert read_image(f"out/{name}").data[..., :3].std() > 10


def test_compare_runs_its_default_methods_without_a_truth(krylov):
    krylov("compare noisy.png --psf gaussian:1.5")
    assert tuple(row["method"] for row in table()) == comparison.DEFAULT_METHODS
    assert "psnr" not in table()[0]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--method auto,atuo", "unknown method"),
        ("--method auto:mu=-1", "above 0"),
        ("--method auto:moo=1", "no option"),
        ("--truth small.npy", "image's shape"),
        ("-o truth.png", "is a file"),
    ],
)
def test_compare_refuses_before_it_runs(krylov, flags, words):
    np.save("small.npy", np.ones((5, 5)))
    assert words in krylov(f"compare noisy.png --psf box:3 {flags}", 1).stderr
    assert not os.path.exists("krylov-compare")


def test_a_comparison_outlives_a_failure_and_can_be_cancelled(folder):
    image, truth = (read_image(name).data for name in ("noisy.png", "truth.png"))
    restore = partial(kc.restore, image, kc.psf.gaussian(1.5))

    def picky(**keywords):
        return restore(**keywords, boundary="wrong" if "mu" in keywords else None)

    fractions = []
    contenders = [comparison.Contender("auto", {"mu": 1}), "auto"]
    failed, run = comparison.compare(
        picky, contenders, truth, callback=lambda now: fractions.append(now.fraction)
    )
    assert "unknown boundary" in comparison.table_rows([failed, run])[0]["outcome"]
    assert run.curve[-1] == (run.result.iterations, run.seconds, run.psnr)
    assert run.curve[0][2] < run.psnr
    assert fractions == sorted(fractions)
    assert list(comparison.compare(restore, ["auto", "auto"], callback=lambda _: True)) == []


def test_an_iteration_that_reports_twice_counts_once(folder):
    image, truth = (read_image(name).data for name in ("noisy.png", "truth.png"))

    def talkative(callback, **keywords):
        return kc.restore(
            image, kc.psf.box(3), callback=lambda now: callback(now) or callback(now), **keywords
        )

    (run,) = comparison.compare(talkative, [comparison.Contender("sb-gk", {"max_iterations": 3})], truth)
    assert [point[0] for point in run.curve] == [1, 2, 3]


@pytest.mark.parametrize("name", ["=cmd|' /c calc'!A1", "+1", "-1", "@SUM(A1)", "\t=1", " =1"])
def test_a_name_stays_text_in_the_table(folder, name):
    comparison.write_table("table.csv", [comparison.Run("auto", error=name)], name)
    assert [table(".")[0][key] for key in ("image", "outcome")] == [f"'{name}"] * 2


def test_psf_writes_a_model(krylov):
    # A Gaussian is 2.355 standard deviations wide at half maximum.
    assert "9.4 x 4.8 pixels wide" in krylov("psf gaussian:4,2 p.npy").stdout
    np.testing.assert_allclose(np.load("p.npy"), kc.psf.gaussian((4, 2)), rtol=1e-6)
    krylov("psf motion:9,20 p.png")
    np.testing.assert_allclose(
        read_image("p.png").data / 65535, kc.psf.motion(9, 20) / kc.psf.motion(9, 20).max(), atol=1e-5
    )


def test_psf_fills_an_optical_model_from_the_image(krylov):
    channels = ({"wavelength": 461}, {"wavelength": 610})
    metadata = Metadata("CZYX", {"Z": 0.3, "Y": 0.1, "X": 0.1}, "µm", flavour="ome", optics=channels)
    write_image("a.ome.tif", np.ones((2, 5, 8, 8)), metadata)
    assert "--channel" in krylov("psf widefield:na=1.3 p.tif --like a.ome.tif", 1).stderr
    krylov("psf widefield:na=1.3 p.tif --like a.ome.tif --channel 1 --size 7,15,15")
    written = read_image("p.tif")
    np.testing.assert_allclose(
        written.data, kc.psf.widefield(1.3, 610, (0.3, 0.1, 0.1), size=(7, 15, 15)), rtol=1e-6
    )
    assert written.metadata.spacing("ZYX") == pytest.approx((0.3, 0.1, 0.1))


@pytest.mark.parametrize(("flags", "places"), [("", [(30, 70)]), ("--beads", [(30, 70), (75, 25), (80, 90)])])
def test_psf_prepares_and_resamples_a_recording(krylov, flags, places):
    points = np.zeros((120, 120))
    points[tuple(np.transpose(places))] = 1e6
    np.save("b.npy", np.random.default_rng(0).poisson(100 + ndimage.gaussian_filter(points, 3)))
    assert "--spacing" in krylov(f"psf b.npy p.tif {flags} --image-spacing 0.1,0.1", 1).stderr
    output = krylov(f"psf b.npy p.tif {flags} --spacing 0.05,0.05 --image-spacing 0.1,0.1").stdout
    assert ("Averaged 3" in output) == bool(flags)
    psf = read_image("p.tif").data
    assert np.abs(psf - kc.psf.gaussian(1.5, size=psf.shape)).sum() / 2 < 0.02
