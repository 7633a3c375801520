"""Blur finds the PSF from the image until it is told otherwise. The library is the reference."""

import shlex
import time

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from viewer_driving import choose, clipboard, huge_pyramid, names, press, run, scene, settle, wait_until

import krylov_core as kc
from krylov_batch import open_restored
from krylov_batch.cli import main
from krylov_batch.io import Metadata, write_image
from krylov_batch.psfs import Search
from krylov_core.host import Cancelled, find_psfs

QUICK = {"mu": 5.0, "max_iterations": 3}


def blurred(psf):
    return kc.simulate(scene((64, 72)), psf, boundary="reflexive", gaussian=0.005).observed


@pytest.fixture
def searches(monkeypatch):
    """The shape of each image that a PSF was searched for in."""
    shapes, search = [], Search.run

    def counted(self, channels, *arguments, **keywords):
        shapes.append(channels.shape[1:])
        return search(self, channels, *arguments, **keywords)

    monkeypatch.setattr(Search, "run", counted)
    return shapes


@pytest.fixture
def panel(dock):
    """It looks in one family, which is the quickest."""
    panel = dock("Restore", blur=None)
    choose(panel.psf.finding.family, "gaussian")
    panel.method.write(QUICK)
    return panel


def test_one_search_serves_the_preview_reruns_and_batch(viewer, panel, dock, searches, tmp_path):
    image = blurred(kc.psf.gaussian(2))
    viewer.add_image(image, name="a")
    psf = kc.psf.estimate(image, "gaussian")
    empty = panel.psf.thumbnail.picture.pixmap().toImage()
    panel.preview.switch.click()
    wait_until(lambda: not panel.preview.busy)
    words = panel.psf.thumbnail.caption.text()
    assert "Gaussian blur" in words
    assert panel.psf.thumbnail.picture.pixmap().toImage() != empty
    panel.method.smoothness.box.setValue(2)
    run(panel)
    assert_array_equal(viewer.layers["a restored"].data, kc.restore(image, psf, smoothness=2, **QUICK).image)
    assert_array_equal(viewer.layers["a restored"].metadata["krylov"]["found psf"], psf)
    assert f"Blur\n{words}\n" in panel.card.text()
    batch = dock("Batch", blur=None)
    batch.target.value = tmp_path / "out.zarr"
    run(batch)
    assert words in batch.status.text()
    assert searches == [image.shape]

    choose(panel.method.encoding.choice, "gamma")
    assert panel.psf.thumbnail.caption.text() != words
    choose(panel.method.encoding.choice, None)
    viewer.layers["a"].data = image[:, :64]
    assert panel.psf.thumbnail.caption.text() != words
    run(panel)
    assert searches == [image.shape, (64, 64)]


def test_each_channel_is_searched_and_every_way_of_sharing_repeats_the_run(viewer, panel, tmp_path):
    stack = np.stack([blurred(kc.psf.gaussian(width)) for width in (1.2, 2.4)])
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, metadata={"axes": "CYX"})
    viewer.open(tmp_path / "a.tif", plugin="napari-krylov")
    run(panel)
    results = [layer.data for layer in viewer.layers if layer.visible]
    for plane, result in zip(stack, results, strict=True):
        assert_array_equal(result, kc.restore(plane, kc.psf.estimate(plane, "gaussian"), **QUICK).image)
    assert [
        line.split(": ")[0] for line in panel.card.text().split("Blur\n")[1].splitlines()[:2]
    ] == panel.source.names

    panel.python_button.click()
    exec(clipboard(), namespace := {"viewer": viewer})
    assert_array_equal(np.moveaxis(namespace["result"].image, -1, 0), results)
    panel.save(tmp_path / "s.json")
    settle(panel)
    panel.command_button.click()
    copied = shlex.split(clipboard())[1:]
    for words in (copied, [*copied[:3], "--settings", str(tmp_path / "s.json")]):
        outcome = CliRunner().invoke(main, [*words, "--overwrite"])
        assert outcome.exit_code == 0, outcome.output
        assert_array_equal(tifffile.imread(words[2]), results)
    assert "Blur found" not in outcome.output


def test_a_found_model_is_adjusted_in_its_boxes_and_does_not_outlast_its_image(viewer, panel):
    image = blurred(kc.psf.disk(3))
    viewer.add_image(image, name="a")
    choose(panel.psf.finding.family, "disk")
    press(panel, panel.tools.adjust_button)
    assert panel.psf.kind.value == "disk"
    assert_array_equal(panel.psf.read().sources[0].load(), kc.psf.estimate(image, "disk"))
    assert panel.psf.boxes["disk"][0].value() == pytest.approx(3, abs=0.3)
    assert (names(viewer), "3 px" in panel.status.text()) == (["a"], True)
    viewer.add_image(image, name="another")
    assert (panel.psf.kind.value, panel.status.text()) == ("find", "")


def test_a_found_shake_becomes_a_layer_of_its_image(viewer, panel):
    image = blurred(kc.psf.motion(7, 45))
    source = viewer.add_image(image, name="a")
    choose(panel.psf.finding.family, "free")
    press(panel, panel.tools.adjust_button)
    assert_array_equal(viewer.layers["a PSF"].data, kc.psf.estimate(image, "free"))
    words = panel.status.text().split(".\n")[0]
    run(panel)
    assert f"Blur\n{words}\n" in panel.card.text()
    viewer.add_image(image, name="another")
    assert panel.psf.kind.value == "find"
    viewer.layers.selection.active = source
    assert panel.psf.read().name == "a PSF"


def test_refine_fits_a_rough_guess_to_the_image(viewer, panel):
    image = blurred(kc.psf.gaussian(1.6))
    viewer.add_image(image, name="a")
    choose(panel.psf.kind, "gaussian")
    panel.psf.boxes["gaussian"][0].setValue(2.6)
    press(panel, panel.tools.refine_button)
    refined = panel.psf.read().sources[0].load()
    assert_allclose(refined, kc.psf.estimate(image, guess=kc.psf.gaussian(2.6)), atol=1e-3)
    assert refined.max() > 1.5 * kc.psf.gaussian(2.6).max()


def test_a_doubt_of_the_search_is_shown(viewer, panel):
    viewer.add_image(scene((20, 24)))
    run(panel)
    assert "⚠ The image is too small to show its blur" in panel.card.text()
    assert "under Blur" in panel.card.text()


def test_a_search_shows_progress_and_stops_at_cancel(viewer, panel, monkeypatch):
    def endless(self, channels, mask, *, callback, **keywords):
        while not callback(kc.Progress(stage="searching", fraction=0.5)):
            time.sleep(0.01)
        raise Cancelled

    monkeypatch.setattr(Search, "run", endless)
    viewer.add_image(scene(), name="a")
    panel.run_button.click()
    wait_until(lambda: (panel.status.text(), panel.progress.value()) == ("Finding the blur…", 50))
    panel.cancel_button.click()
    # This job queues behind the search.
    panel.start((), lambda task: "stopped", panel.say)
    settle(panel)
    assert (names(viewer), panel.psf.found) == (["a"], [])


def test_of_a_huge_layer_only_a_window_is_searched(viewer, panel, searches, monkeypatch):
    monkeypatch.setattr("napari_krylov.jobs.blur._WINDOW", {2: (48, 48)})
    viewer.add_image(huge_pyramid(), contrast_limits=(0, 255))
    press(panel, panel.tools.adjust_button)
    assert searches == [(48, 48)]


def test_compare_searches_once_and_batch_searches_a_file_that_is_not_open(viewer, dock, searches, tmp_path):
    image = blurred(kc.psf.disk(3))
    tifffile.imwrite(tmp_path / "a.tif", image)
    batch = dock("Batch", blur=None)
    batch.path.value, batch.target.value = tmp_path / "a.tif", tmp_path / "out.zarr"
    choose(batch.psf.finding.family, "disk")
    batch.method.write(QUICK)
    run(batch)
    (found,) = find_psfs(image, "disk")
    assert f"Blur found: {found.words}" in batch.status.text()
    assert open_restored(tmp_path / "out.zarr")[0].levels[0].shape == image.shape

    viewer.add_image(image, name="a")
    compare = dock("Compare", blur=None)
    choose(compare.psf.finding.family, "disk")
    compare.methods.tick(["cgls", "richardson-lucy"])
    searches.clear()
    run(compare)
    assert searches == [image.shape]
    assert compare.status.text().startswith(found.words)
    for method in compare.methods.ticked:
        assert_array_equal(viewer.layers[method].data, kc.restore(image, found.psf, method).image)


def test_each_channel_has_its_files_microscope_and_the_form_lists_them_all(viewer, dock, tmp_path):
    optics, kinds = [{"na": 1.2, "wavelength": 520}] * 3, ("transmitted", "spinning disc", "widefield")
    metadata = Metadata("CYX", optics=optics, modes=kinds, flavour="ome").with_spacing(0.1)
    write_image(tmp_path / "a.ome.tif", np.stack([scene((32, 32))] * 3), metadata)
    viewer.open(str(tmp_path / "a.ome.tif"), plugin="napari-krylov")
    picker = dock("Restore", blur=None).psf
    assert [search.model for search in picker.read().searches()] == [
        "transmitted",
        "spinning_disk",
        "widefield",
    ]
    choose(picker.kind, "microscope")
    for model in ("spinning_disk", "two_photon", "sted", "light_sheet"):
        choose(picker.microscope.model, model)
        source = picker.read().sources[0]
        assert (source.spec.partition(":")[0], source.load().ndim) == (model, 2)
