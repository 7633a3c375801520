"""With no PSF, or a guess, the commands find the blur in the image."""

import json
import shutil
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
from batch_parts import scene

import krylov_core as kc
from krylov_batch.io import Metadata, read_image, write_image
from krylov_batch.psfs import load_psf, load_psfs
from krylov_core.host import Flag, FoundPsf

pytestmark = pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")

QUICK = "--noise gaussian --mu 5 --max-iterations 2"


def width(psf):
    """The standard deviation along x."""
    profile = psf.reshape(-1, psf.shape[-1]).sum(0)
    return np.sqrt(np.average((np.arange(len(profile)) - len(profile) // 2) ** 2, weights=profile))


def test_with_no_flags_the_result_is_the_librarys_and_nearer_the_truth(krylov):
    said = krylov("restore noisy.png a.npy --save-psf psf.tif --save-settings s.json").stdout
    noisy, truth = read_image("noisy.png").data, read_image("truth.png").data
    expected = kc.restore(noisy)
    np.testing.assert_array_equal(np.load("a.npy"), expected.image)
    np.testing.assert_allclose(load_psf("psf.tif"), expected.psf, atol=1e-7)
    assert expected.summary.split("\n")[0] in said
    assert kc.metrics.psnr(truth, expected.image) > kc.metrics.psnr(truth, noisy) + 1
    assert "Blur found" not in krylov("restore noisy.png b.npy --settings s.json").stdout
    np.testing.assert_array_equal(np.load("b.npy"), expected.image)


def test_channels_get_their_own_psfs_and_frames_share_them(krylov):
    frames = np.stack([scene((2, 96, 96), kc.psf.gaussian(sigma)) for sigma in (1.2, 2.4)], 1)
    write_image("a.ome.tif", frames, Metadata("TCYX", names=("DAPI", "GFP")))
    said = krylov(f"restore a.ome.tif b.tif --psf gaussian {QUICK} --save-psf p.tif --save-settings s.json")
    assert said.stdout.count("Blur found") == 2
    assert "Blur found in channel 1 (GFP): " in said.stdout
    assert [*map(width, load_psfs(["p.tif"], channels=2))] == pytest.approx([1.2, 2.4], rel=0.25)
    krylov("restore a.ome.tif c.tif --settings s.json")
    np.testing.assert_array_equal(read_image("c.tif").data, read_image("b.tif").data)
    assert "write a .tif" in krylov("restore a.ome.tif d.tif --save-psf p.npy", 1).stderr


@pytest.fixture
def searches(monkeypatch):
    """Each search's arguments. What it finds is a free-form PSF, at once."""
    calls = []

    def find(image, model, **arguments):
        calls.append({"shape": image.shape, "model": model, **arguments})
        ndim = 3 if len(arguments["spacing"] or ()) == 3 else 2
        psf = np.random.default_rng(len(calls)).random((3,) * ndim)
        return [
            FoundPsf(
                psf / psf.sum(), "Camera shake, 3 px", None, (Flag("shake-uncertain", "it may be wrong"),)
            )
        ]

    monkeypatch.setattr("krylov_batch.psfs.searches.find_psfs", find)
    return calls


@pytest.mark.parametrize(("name", "encoding"), [("a.jpg", "srgb"), ("a.png", "linear")])
def test_colours_share_a_psf_which_moves_with_the_settings(krylov, searches, name, encoding):
    PIL.Image.fromarray((scene((24, 28, 3)) // 5).astype("uint8")).save(name)
    Path("kept").mkdir()
    Path("kept/s-psf.tif").write_text("another's")
    said = krylov(f"restore {name} b.npy {QUICK} --save-settings kept/s.json")
    assert [(call["shape"], call["encoding"]) for call in searches] == [((24, 28, 3), encoding)]
    assert "Blur found: Camera shake, 3 px." in said.stdout
    assert "Warning: it may be wrong" in said.stderr
    shutil.move("kept", "moved")
    assert json.loads(Path("moved/s.json").read_text())["psf"] == ["s-psf2.tif"]
    krylov(f"restore {name} c.npy --settings moved/s.json")
    np.testing.assert_array_equal(np.load("c.npy"), np.load("b.npy"))
    assert len(searches) == 1


@pytest.mark.parametrize(
    ("axes", "depth", "flags", "model", "spacing", "warned"),
    [
        ("ZYX", 4, "--spacing 0.3,0.1,0.1", "auto", (0.3, 0.1, 0.1), False),
        ("ZYX", 4, "--spacing 0.3,0.1,0.1 --psf Defocus", "disk", None, False),
        ("ZYX", 1, "--spacing 0.3,0.1,0.1", "auto", None, False),
        ("ZYX", 4, "", "auto", None, True),
        ("TYX", 4, "--psf shake", "free", None, False),
    ],
)
def test_a_stack_with_a_voxel_size_is_a_volume(krylov, searches, axes, depth, flags, model, spacing, warned):
    np.save("a.npy", scene((depth, 20, 22)))
    said = krylov(f"restore a.npy b.npy --axes {axes} {QUICK} {flags}").stderr
    assert [(call["model"], call["spacing"]) for call in searches] == [(model, spacing)]
    assert ("give --spacing Z,Y,X" in said) == warned


@pytest.mark.parametrize(
    ("microscope", "flags", "model", "spacing"),
    [
        ("widefield", "", "widefield", (1, 0.4, 0.4)),
        (None, "", "widefield", (1, 0.4, 0.4)),
        ("confocal", "", "confocal", (1, 0.4, 0.4)),
        ("light sheet", "", "light_sheet", (1, 0.4, 0.4)),
        ("widefield", "--psf confocal --refine-psf", "confocal", (1, 0.4, 0.4)),
    ],
)
def test_a_files_optics_are_the_start_of_the_fit(krylov, searches, microscope, flags, model, spacing):
    optics = [{"na": 1.2, "wavelength": 461}, {"na": 1.2}]
    metadata = Metadata("CZYX", optics=optics, microscope=microscope).with_spacing((1, 0.4, 0.4))
    write_image("a.ome.tif", scene((2, 4, 16, 18)), metadata)
    said = krylov(f"restore a.ome.tif b.tif {QUICK} {flags}")
    assert "channel 1, so 510 nm is assumed" in said.stderr
    assert ("widefield is assumed" in said.stderr) == (microscope is None)
    assert f"Channel 0 is fitted from {model}:na=1.2,wavelength=461" in said.stdout
    asked = [(call["model"], call["na"], call["wavelength"], call["spacing"]) for call in searches]
    assert asked == [(model, 1.2, 461, spacing), (model, 1.2, 510, spacing)]


def test_a_given_psf_is_only_changed_when_asked(krylov, searches):
    krylov(f"restore noisy.png a.npy --psf gaussian:2 {QUICK}")
    assert not searches
    krylov(f"restore noisy.png b.npy --psf gaussian:2 --refine-psf {QUICK}")
    np.testing.assert_array_equal(searches[0]["guess"], kc.psf.gaussian(2))


def test_a_wrong_option_is_refused_before_the_search(krylov, searches):
    assert "mu" in krylov("restore noisy.png a.npy --mu -1", 1).stderr
    assert not searches


def test_a_comparison_searches_once_for_all_its_methods(krylov, searches):
    krylov("compare noisy.png --method cgls:max_iterations=2,sb-l2:max_iterations=2 --save-psf p.npy")
    assert (len(searches), np.load("p.npy").shape) == (1, (3, 3))


def test_psf_finds_one_without_restoring(krylov):
    krylov("psf gaussian p.npy --like noisy.png")
    np.testing.assert_allclose(
        np.load("p.npy"), kc.psf.estimate(read_image("noisy.png").data, "gaussian"), atol=1e-7
    )
