import subprocess
import sys
from contextlib import ExitStack

import dask.array as da
import numpy as np
import pytest
import tifffile
from batch_parts import (
    PATIENCE,
    PSF,
    cancel_after,
    contents,
    finished_tiles,
    pixels,
    quick,
    record,
    run,
    running,
    save,
    scene,
    serving,
    started,
    wait_until,
    whole,
)
from distributed import Client

import krylov_core as kc
from krylov_batch import TilesFailed, restore_array, restore_store
from krylov_batch.settings import save_settings

LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")
TILES = {"tile": 32, "halo": 8}


class Cluster:
    """``dask scheduler`` and ``dask worker`` processes on loopback."""

    def __init__(self, folder, stack):
        self.file, self._stack = folder / "scheduler.json", stack
        self.scheduler = self._start("scheduler", "--port", "0")
        wait_until(self.file.exists, self.scheduler)
        self.client = stack.enter_context(
            Client(scheduler_file=str(self.file), set_as_default=False, timeout=PATIENCE)
        )
        self.workers = []

    def scale(self, count):
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        for _ in range(count - len(self.workers)):
            self.workers.append(
                self._start("worker", "--nthreads", "1", "--no-nanny", "--memory-limit", "2GB")
            )
        wait_until(lambda: len(self.client.nthreads()) == count, *self.workers)

    def _start(self, *command):
        arguments = ("-m", "dask", *command, *LOOPBACK, "--scheduler-file", self.file)
        return self._stack.enter_context(started(*arguments, cwd=self.file.parent, stderr=subprocess.DEVNULL))


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("cluster"), stack)


@pytest.fixture
def cluster(shared_cluster):
    shared_cluster.scale(2)
    return shared_cluster


@pytest.fixture
def source(tmp_path):
    return save(tmp_path / "in.zarr", scene((288, 64)), (32, 32))


def assert_as_on_this_machine(source, out, **arguments):
    restore_store(source, out.with_name("local.zarr"), PSF, scheduler="threads", **TILES, **arguments)
    assert record(out)["status"] == "complete"
    for level in "01":
        assert contents(out / level) == contents(out.with_name("local.zarr") / level)


def test_the_command_outlives_a_killed_worker(cluster, source, out, tmp_path):
    save_settings(tmp_path / "settings.json", quick(), "gaussian:1")
    flags = ["--settings", tmp_path / "settings.json", "--tile", "32", "--halo", "8"]
    with serving(tmp_path) as server:
        server.held = lambda path: path.endswith(("/c/3/0", "/c/3/1"))
        address = cluster.client.scheduler.address
        with running("batch", f"{server.url}/in.zarr", out, *flags, "--scheduler", address) as process:
            # Each worker is now in the middle of a tile.
            wait_until(lambda: len(server.waiting) == 2 and finished_tiles(out) > 0, process)
            cluster.workers[0].kill()
            cluster.workers[0].wait()
            server.release()
            output, errors = process.communicate(timeout=PATIENCE)
    assert (process.returncode, "restored 18 tiles" in output) == (0, True), errors
    assert_as_on_this_machine(source, out, settings=quick())


def test_a_client_is_used_and_left_as_it_was_and_the_scheduler_holds_few_tasks(cluster, out, tmp_path):
    client, held = cluster.client, []
    source = save(tmp_path / "in.zarr", scene((288, 224)), (288, 224))

    def count(progress):
        if progress.done % 10 == 1:
            held.append(client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))

    with client.as_current():
        report = restore_store(source, out, PSF, "cgls", max_iterations=3, callback=count, **TILES)
    assert (report.tiles, report.workers) == (63, 2)
    assert 0 < max(held) < 50
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert not any("krylov" in name for names in plugins.values() for name in names)
    assert_as_on_this_machine(source, out, method="cgls", max_iterations=3)


def test_a_cancelled_run_and_a_corrupt_chunk_resume_on_the_cluster(cluster, source, out):
    arguments = {"settings": quick(), **TILES}
    assert (
        restore_store(source, out, PSF, client=cluster.client, callback=cancel_after(5), **arguments).restored
        == 5
    )
    chunk = source / "c/8/1"
    sound = chunk.read_bytes()
    chunk.write_bytes(b"corrupt")
    with pytest.raises(TilesFailed, match="4 of 18"):
        restore_store(source, out, PSF, scheduler=cluster.file, overwrite=True, **arguments)
    chunk.write_bytes(sound)
    assert restore_store(source, out, PSF, scheduler=cluster.client, **arguments).restored == 4
    assert_as_on_this_machine(source, out, settings=quick())


@pytest.mark.parametrize("name", ["in.zarr", "in.tif", "in.npy"])
def test_a_relative_path_means_the_same_to_workers_in_another_folder(name, cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image = scene((32, 48))
    {"in.zarr": save, "in.tif": tifffile.imwrite, "in.npy": np.save}[name](name, image)
    run(name, "out.zarr", tile=48, client=cluster.client)
    np.testing.assert_array_equal(pixels(tmp_path / "out.zarr"), whole(image))


@pytest.mark.skipif(sys.platform != "linux", reason="needs a path that leads each process elsewhere")
def test_a_worker_that_does_not_see_the_input_fails_its_tiles(cluster, out, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("in.zarr", scene((32, 64)))
    with pytest.raises(TilesFailed, match=r"2 of 2(.|\n)*does not share its path"):
        run("/proc/self/cwd/in.zarr", out, client=cluster.client)
    assert record(out)["status"] == "unfinished"


def test_a_worker_of_another_version_writes_no_tile(cluster, out, monkeypatch):
    monkeypatch.setattr(kc, "__version__", "9.9")
    with pytest.raises(ValueError, match=r"this run has 9\.9.*same version everywhere"):
        run(scene((32, 64)), out, client=cluster.client)
    assert (record(out)["status"], pixels(out).any()) == ("unfinished", False)


def test_a_lazy_array_computes_on_the_cluster(cluster):
    array = da.from_array(scene((64, 80)), 40)
    here, there = (
        restore_array(each, PSF, max_iterations=4, **TILES)
        for each in (array, cluster.client.persist(array + 0))
    )
    np.testing.assert_array_equal(cluster.client.compute(there).result(), here.compute(scheduler="threads"))


def test_a_run_waits_for_workers_and_reports_a_lost_scheduler(source, out, tmp_path):
    with ExitStack() as stack:
        idle, polls = Cluster(tmp_path, stack), iter(range(3))

        def lose_the_scheduler(progress):
            if progress.stage == "restoring" and next(polls, None) is None:
                idle.scheduler.kill()

        with pytest.raises(ConnectionError, match="scheduler was lost"):
            restore_store(
                source, out, PSF, settings=quick(), scheduler=idle.file, callback=lose_the_scheduler
            )
    assert record(out)["status"] == "unfinished"
