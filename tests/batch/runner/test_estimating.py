import numpy as np
import PIL.Image
import pytest
from batch_parts import cancel_after, pixels, quick, record, run, save_ome, scene
from click.testing import CliRunner
from scipy import ndimage
from skimage import data

import krylov_core as kc
from krylov_batch import restore_array, restore_store
from krylov_batch.cli import main
from krylov_batch.psfs import load_psf, searches
from krylov_core.host import FoundPsf


@pytest.fixture
def calls(monkeypatch):
    """The shape of what each search was shown."""
    shapes, find = [], searches.find_psfs

    def noted(image, *arguments, **options):
        shapes.append(image.shape)
        return find(image, *arguments, **options)

    monkeypatch.setattr(searches, "find_psfs", noted)
    return shapes


def test_each_channel_is_estimated_once_and_a_resumed_run_takes_the_record(calls, out, tmp_path):
    frames = np.stack([scene((2, 64, 80), kc.psf.gaussian(sigma)) for sigma in (1.0, 2.0)], 1)
    source = save_ome(tmp_path / "in.zarr", frames, "tcyx")
    options = {"psf": "gaussian", "tile": (64, 40), "workers": 1}
    assert run(source, out, callback=cancel_after(3), **options).status == "cancelled"
    report = run(source, out, **options)
    assert (calls, report.reused >= 3) == ([(2, 64, 80, 1)] * 2, True)
    psfs = [pixels(out, path) for path in record(out)["psf"]]
    assert psfs[0].max() > 2 * psfs[1].max()
    for words in record(out)["blur"]:
        assert words in report.summary
        assert words in out.with_name("out.zarr.report.html").read_text("utf-8")
    run(source, tmp_path / "given.zarr", **options | {"psf": psfs})
    np.testing.assert_array_equal(pixels(out), pixels(tmp_path / "given.zarr"))
    with pytest.raises(ValueError, match="another PSF"):
        run(source, out, **options | {"psf": "disk"})


def test_the_command_finds_one_psf_for_a_pictures_colours(calls, out, tmp_path):
    grey = (scene((48, 56), kc.psf.gaussian(1.5)) // 5).astype("uint8")
    PIL.Image.fromarray(np.dstack([grey, grey // 2, grey])).save(tmp_path / "a.png")
    words = ["batch", tmp_path / "a.png", out, "--psf", "gaussian", "--save-psf", tmp_path / "p.tif"]
    done = CliRunner().invoke(main, [*map(str, words), "--mu", "5", "--max-iterations", "2"])
    assert (done.exit_code, done.stdout.count("Blur found"), calls) == (0, 1, [(1, 48, 56, 3)]), done.output
    np.testing.assert_allclose(load_psf(tmp_path / "p.tif"), load_psf(out / "krylov/psf-2"), atol=1e-7)


def test_the_search_can_be_cancelled_and_leaves_nothing(calls, out):
    report = restore_store(scene((64, 64)), out, callback=lambda _: bool(calls))
    assert (report.status, len(calls), out.exists()) == ("cancelled", 1, False)


def test_the_psf_that_settings_carry_is_used(calls, out):
    psf = kc.psf.box(3)
    restore_store(scene((32, 32)), out, settings=quick() | {"psf": psf.tolist()})
    assert not calls
    np.testing.assert_array_equal(pixels(out, "krylov/psf-0"), psf)


def test_a_lazy_array_needs_its_psf():
    with pytest.raises(ValueError, match=r"psf\.estimate"):
        restore_array(scene((32, 32)), "auto")


def test_a_given_psf_is_faulted_once_and_a_found_one_never(out, monkeypatch):
    lifted, image = kc.psf.gaussian(1, size=15) + 0.002, scene((2, 32, 32))
    options = {"axes": "cyx", "mu": 5, "max_iterations": 2, "overwrite": True}
    monkeypatch.setattr(searches, "find_psfs", lambda *_, **__: [FoundPsf(lifted / lifted.sum(), "Haze")])
    with pytest.warns(kc.RestorationWarning):
        given, found = (restore_store(image, out, psf, **options).warnings for psf in (lifted, None))
    assert [sum("offset" in each for each in said) for said in (given, found)] == [1, 0]


def test_a_sharp_frame_is_named_and_does_not_set_the_psf(out, tmp_path):
    sharp = data.camera()[80:176, 180:276]
    frames = np.array([ndimage.gaussian_filter(sharp, sigma) for sigma in (2.2, 2.2, 2.2, 1, 2.2)])
    source = save_ome(tmp_path / "in.zarr", frames, "tyx")
    report = run(source, out, psf="gaussian", workers=1)
    assert any("sharper in frame 3 " in each for each in report.warnings)
    assert pixels(out, record(out)["psf"][0]).max() < kc.psf.gaussian(1.8).max()
