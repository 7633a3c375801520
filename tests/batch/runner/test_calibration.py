import dask.array as da
import numpy as np
import pytest
import zarr
from batch_parts import PSF, agreement, group, pixels, quick, record, save_ome, save_plate, scene

import krylov_core as kc
from krylov_batch import restore_store
from krylov_batch.settings import save_settings


@pytest.mark.parametrize("options", [{}, {"smoothness": 3}])
def test_a_small_image_gets_the_settings_that_restore_chooses(options, out):
    image = scene((80, 90))
    report = restore_store(image, out, PSF, tile=48, **options)
    assert report.settings == kc.calibrate(image, PSF, **options)


def test_each_channel_has_its_own_settings_and_psf_and_frames_share_them(out):
    psfs = [PSF, kc.psf.motion(5, 0)]
    frames = np.stack([scene((3, 48, 56), psfs[0]), scene((3, 48, 56), psfs[1], seed=1) * 20], 1)
    frames[2] = frames[0]
    frames[1] //= 4
    restore_store(frames, out, psfs, axes="tcyx")
    restored, written = pixels(out), record(out)
    np.testing.assert_array_equal(restored[0], restored[2])
    for channel, (psf, settings) in enumerate(zip(psfs, written["settings"]["channels"], strict=True)):
        np.testing.assert_array_equal(pixels(out, written["psf"][channel]), psf)
        np.testing.assert_array_equal(
            restored[:, channel], kc.restore(frames[:, channel], psf, **settings).image
        )
    first, second = (np.max(each["data_range"]) for each in written["settings"]["channels"])
    assert second > 10 * first


def test_the_recorded_settings_repeat_the_run(out):
    image = scene((2, 70, 80))
    restore_store(image, out, "gaussian:1", axes="cyx", tile=40)
    assert agreement(kc.restore(image, PSF, **record(out)["settings"]).image, pixels(out)) >= 55


def test_a_small_specimen_on_a_large_empty_slide_is_found(out):
    slide = zarr.create_array({}, shape=(6144, 6144), chunks=(512, 512), dtype="uint16", fill_value=200)
    slide[5120:5632, 512:1024] = specimen = scene((512, 512))
    report = restore_store(slide, out, PSF, mu=5, callback=lambda progress: progress.stage == "restoring")
    assert report.settings["data_range"][1] == pytest.approx(specimen.max(), rel=0.05)
    assert report.settings["noise_level"] == pytest.approx(10, rel=0.3)


def test_warnings_are_given_once_and_not_for_each_tile(out):
    with pytest.warns(kc.RestorationWarning) as caught:
        report = restore_store(scene((64, 64)), out, np.pad(PSF, ((0, 8), (0, 8))), settings=quick(), tile=32)
    messages = [str(warning.message) for warning in caught if warning.category is kc.RestorationWarning]
    assert messages == list(report.warnings)
    assert sum("centre" in message for message in messages) == 1
    assert sum(message.startswith("in 4 tiles: the solver did not converge") for message in messages) == 1


def test_a_thumbnail_among_the_series_does_not_shrink_the_samples(out, tmp_path):
    image = scene((80, 90))
    group(tmp_path / "in.zarr", "0.5", **{"bioformats2raw.layout": 3})
    save_ome(tmp_path / "in.zarr/0", image, "yx")
    save_ome(tmp_path / "in.zarr/1", image[::10, ::10], "yx")
    assert restore_store(tmp_path / "in.zarr", out, PSF).settings == kc.calibrate(image, PSF)


def test_a_settings_file_skips_calibration(out, tmp_path):
    reads = []

    def noted(block):
        reads.append(block.shape)
        return block

    image = da.from_array(scene((64, 64))).map_blocks(noted, meta=np.empty((0, 0), "uint16"))
    save_settings(tmp_path / "settings.json", quick())
    before = []

    def count(progress):
        if progress.stage == "calibrating":
            before.extend(reads)

    report = restore_store(image, out, PSF, settings=tmp_path / "settings.json", callback=count)
    assert (before, reads[0]) == ([], (64, 64))
    assert report.settings == quick() | {"encoding": "linear"}


def test_settings_that_leave_the_scale_open_get_one_scale_for_all_tiles(out):
    image = scene((64, 256))
    image[:, 128:] //= 8
    report = restore_store(image, out, PSF, mu=5, tile=64)
    assert report.settings["mu"] == 5
    assert agreement(kc.restore(image, PSF, mu=5).image, pixels(out)) >= 55


def test_the_place_of_a_bright_well_changes_nothing_and_it_is_named(tmp_path):
    images = [*scene((3, 40, 48))]
    images[0] = images[0] * 20
    found = []
    for turn, bright in enumerate(("A/1", "A/3")):
        wells = dict(zip(("A/1", "A/2", "A/3"), images[::-1] if turn else images, strict=True))
        source, out = save_plate(tmp_path / f"{turn}.zarr", wells), tmp_path / f"out-{turn}.zarr"
        with pytest.warns(kc.RestorationWarning, match=rf"less well: {bright} \([^;]*\. Restore"):
            report = restore_store(source, out, PSF, max_iterations=4)
        found.append((report.settings, pixels(out, f"{bright}/0/0").tobytes()))
    assert found[0] == found[1]
    assert np.max(found[0][0]["data_range"]) == pytest.approx(1230, rel=0.05)


def test_the_only_well_with_a_specimen_is_found_among_many(out, tmp_path):
    rng = np.random.default_rng(0)
    wells = {f"A/{at}": rng.normal(200, 10, (24, 24)).astype("uint16") for at in range(1, 41)}
    wells["A/37"] = scene((24, 24))
    source = save_plate(tmp_path / "in.zarr", wells)
    report = restore_store(source, out, PSF, mu=5, callback=lambda at: at.stage == "restoring")
    assert np.max(report.settings["data_range"]) == pytest.approx(1230, rel=0.05)
