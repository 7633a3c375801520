import re
import threading

import numpy as np
import psutil
import pytest
import zarr
from batch_parts import PSF, pixels, quick, scene
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_info

import krylov_core as kc
from krylov_batch import restore_store
from krylov_batch.runner.planning import plan


def planned(shape, tmp_path, psf=PSF, **arguments):
    """The plan for an empty store, without the timing that ends a dry run."""
    source = zarr.create_array({}, shape=shape, chunks=(64,) * len(shape), dtype="uint16")
    return restore_store(
        source, tmp_path / "out.zarr", psf, dry_run=True, callback=lambda _: True, **arguments
    )


def test_a_dry_run_of_100000_tiles_gives_the_costs_and_writes_nothing(tmp_path):
    source = zarr.create_array({}, shape=(400 * 256, 250 * 256), chunks=(256, 256), dtype="uint16")
    report = restore_store(source, tmp_path / "out.zarr", PSF, tile=256, dry_run=True)
    assert (report.status, report.tiles) == ("planned", 100_000)
    assert report.disk == pytest.approx(source.size * 4 * 4 / 3, rel=0.001)
    assert 0 < report.seconds < np.inf
    for word in ("Tiles: 100,000", "Memory", "Disk", "Estimated time"):
        assert word in report.summary
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("shape", "psf"), [((16384, 16384), PSF), ((200, 2048, 2048), kc.psf.gaussian((2, 1, 1)))]
)
def test_memory_picks_the_tile_and_the_workers(shape, psf, tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "CPU_COUNT", 64)
    reports = {budget: planned(shape, tmp_path, psf, memory=budget) for budget in (0.8e9, 1.5e9, 4e9)}
    assert all(0.5 * budget < report.memory <= budget for budget, report in reports.items())
    held = [report.workers * np.prod(report.tile) for report in reports.values()]
    assert held[0] < held[1] < held[2]


def test_a_given_tile_gives_way_in_workers_and_given_workers_in_tile(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "CPU_COUNT", 8)
    assert planned((16384, 16384), tmp_path, tile=2048, memory="1.2GB").workers == 1
    report = planned((16384, 16384), tmp_path, workers=8, memory="700MB")
    assert report.workers == 8
    assert max(report.tile) < 1024


def test_a_widefield_stack_in_3_gb_is_not_split_in_depth_and_its_overhead_is_under_4(tmp_path):
    psf = kc.psf.widefield(1.4, 520, (0.2, 0.065, 0.065))
    report = planned((60, 2048, 2048), tmp_path, psf, memory="3GB")
    solved = 1
    for size, tile, halo in zip((60, 2048, 2048), report.tile, report.halo, strict=True):
        solved *= sum(min(at + tile + halo, size) - max(at - halo, 0) for at in range(0, size, tile)) / size
    assert (report.tile[0], solved < 4, report.memory <= 3e9) == (60, True, True)
    assert f"overhead {solved:.2f} times" in report.summary
    # Haze from beyond the halo leaves a seam, so next to none of the PSF may lie there.
    beyond = np.abs(np.arange(psf.shape[2]) - psf.shape[2] // 2) > report.halo[2]
    assert (psf[..., beyond].sum() < 0.01, report.warnings) == (True, ())


def test_a_halo_that_the_memory_cannot_afford_is_cut_and_warned_of(tmp_path):
    psf = kc.psf.widefield(1.4, 520, (0.4, 0.065, 0.065), size=(31, 255, 255))
    with pytest.warns(kc.RestorationWarning, match=r"halo was cut .* seams"):
        report = planned((60, 2048, 2048), tmp_path, psf, memory="2.2GB")
    assert float(re.search(r"overhead (\S+)", report.summary)[1]) < 4


def test_a_wasteful_plan_is_warned_of(tmp_path):
    with pytest.warns(kc.RestorationWarning, match=r"solve each pixel 8\.\d times"):
        planned((2048, 2048), tmp_path, tile=32, halo=32)
    assert not planned((2048, 2048), tmp_path, select={"region": "y=100:110,x=100:110"}).warnings


def test_a_blur_wider_than_the_image_is_refused(tmp_path):
    with pytest.raises(ValueError, match="wide"):
        planned((64, 64), tmp_path, "gaussian:100")


def test_cores_are_not_oversubscribed_and_nothing_listens(tmp_path):
    seen = []

    def look(progress):
        if progress.stage == "restoring" and progress.done == 1:
            names = [thread.name for thread in threading.enumerate()]
            listening = [each for each in psutil.Process().net_connections() if each.status == "LISTEN"]
            blas = {library["num_threads"] for library in threadpool_info()}
            seen.append((sum(name.startswith("krylov-tile") for name in names), listening, blas))

    report = restore_store(
        scene((96, 96)), tmp_path / "out.zarr", PSF, settings=quick(), tile=32, workers=999, callback=look
    )
    threads, listening, blas = seen[0]
    assert threads <= report.workers <= CPU_COUNT
    assert (listening, blas) == ([], {1})


def test_progress_rises_to_the_end_on_the_calling_thread(tmp_path):
    told = []
    restore_store(
        scene((96, 96)),
        tmp_path / "out.zarr",
        PSF,
        tile=32,
        callback=lambda at: told.append((at, threading.get_ident())),
    )
    reports, threads = zip(*told, strict=True)
    assert set(threads) == {threading.get_ident()}
    assert list(dict.fromkeys(report.stage for report in reports)) == ["calibrating", "restoring", "pyramid"]
    assert np.diff([report.fraction for report in reports]).min() >= 0
    assert reports[-1].fraction == 1
    assert all((report.seconds_left is not None) == (report.done > 0) for report in reports)


def test_cancelling_does_not_wait_for_a_tile_to_end(tmp_path):
    polls = iter(range(3))
    settings = quick() | {"max_iterations": 1_000_000}

    def impatient(progress):
        return progress.stage == "restoring" and next(polls, None) is None

    report = restore_store(
        scene((600, 600)), tmp_path / "out.zarr", PSF, settings=settings, callback=impatient
    )
    assert (report.status, report.restored) == ("cancelled", 0)
    assert not pixels(tmp_path / "out.zarr").any()
