import os
import re
import shutil
import signal
import sys

import numpy as np
import pytest
import tifffile
from batch_parts import (
    PATIENCE,
    PSF,
    contents,
    finished_tiles,
    pixels,
    quick,
    record,
    running,
    save,
    scene,
    serving,
    wait_until,
    whole,
)
from click.testing import CliRunner

from krylov_batch import restore_store
from krylov_batch.cli import main
from krylov_batch.settings import save_settings

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and resource limits")


def krylov(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder, image = tmp_path_factory.mktemp("prepared"), scene((384, 320))
    image[:80] = 0
    source = save(folder / "in.zarr", image, (64, 64))
    save_settings(folder / "settings.json", quick(), "gaussian:1")
    restore_store(source, folder / "undisturbed.zarr", PSF, settings=quick(), tile=64, halo=8)
    return folder


@pytest.fixture
def flags(prepared, tmp_path):
    """For in.zarr, whose first row of tiles is blank, and whose result is in undisturbed.zarr."""
    shutil.copytree(prepared, tmp_path, dirs_exist_ok=True)
    return ["--settings", tmp_path / "settings.json", "--tile", "64", "--halo", "8"]


def assert_resumes(source, out, flags):
    done = finished_tiles(out)
    assert record(out)["status"] == "unfinished"
    assert 0 < done < 30
    result = krylov("batch", source, out, *flags)
    assert re.search(
        f"is complete: restored {30 - done} tiles .* kept {done} from an earlier run", result.output
    )
    for level in "01":
        assert contents(out / level) == contents(out.with_name("undisturbed.zarr") / level)


def test_it_says_what_it_found_and_did(out, tmp_path):
    data = scene((2, 64, 80))
    tifffile.imwrite(tmp_path / "in.tif", data)
    tifffile.imwrite(tmp_path / "psf.tif", PSF)
    command = ["batch", tmp_path / "in.tif", out, "--psf", tmp_path / "psf.tif", "--psf", "disk:2"]
    assert "--axes" in krylov(*command[:-2]).output
    command += ["--axes", "CYX", "--tile", "64,40", "--memory", "2GB", "--dtype", "uint8", "--impulses"]

    plan = krylov(*command, "--dry-run")
    assert re.search(r"Tiles: 4 of 64×40.*Memory: about .*Disk: .*Estimated time: \d", plan.output, re.S)
    assert not out.exists()

    result = krylov(*command)
    assert result.exit_code == 0
    assert re.search(
        r"Channel 1: .*mu = .*restored 4 tiles.*\d pixels were clipped to fit uint8", result.output, re.S
    )
    assert (pixels(out).dtype, pixels(out, "labels/impulses/0").shape) == (np.uint8, data.shape)


def test_failed_tiles_are_named_and_the_exit_code_is_not_zero(out, flags, tmp_path):
    (tmp_path / "in.zarr/c/5/4").write_bytes(b"corrupt")
    result = krylov("batch", tmp_path / "in.zarr", out, *flags)
    assert result.exit_code == 1
    assert "4 of 30 tiles failed" in result.stderr
    assert "y=320:384 x=256:320" in result.stderr


@posix_only
@pytest.mark.parametrize("name", ["SIGKILL", "SIGTERM"])
def test_the_same_command_resumes_after_a_signal(name, out, flags, tmp_path):
    with serving(tmp_path) as server:
        server.held = lambda path: "/c/3/" in path
        with running("batch", f"{server.url}/in.zarr", out, *flags) as process:
            wait_until(lambda: finished_tiles(out) == 10, process)
            second = krylov("batch", tmp_path / "in.zarr", out, *flags)
            assert (second.exit_code, "another run is writing" in second.stderr) == (1, True)
            process.send_signal(getattr(signal, name))
            # The reads are still stalled, and would be for longer than this waits.
            errors = process.communicate(timeout=PATIENCE / 8)[1]
            server.release()
        if name != "SIGKILL":
            assert (process.returncode, "resumes" in errors, "Traceback" in errors) == (130, True, False)
        assert_resumes(f"{server.url}/in.zarr", out, flags)


@posix_only
def test_ctrl_c_ends_a_calibration_that_waits_for_a_hung_disk(out, tmp_path):
    chunk = save(tmp_path / "in.zarr", scene((32, 32))) / "c/0/0"
    chunk.unlink()
    os.mkfifo(chunk)
    # Opening a pipe for writing returns once the run is reading it.
    with running("batch", tmp_path / "in.zarr", out, "--psf", "gaussian:1") as process, chunk.open("wb"):
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=PATIENCE / 8)[1]
    assert (process.returncode, "Traceback" in errors) == (130, False)


def test_the_flags_choose_a_part_and_the_format(tmp_path):
    data = scene((3, 2, 32, 40))
    tifffile.imwrite(tmp_path / "in.ome.tif", data, metadata={"axes": "TCYX"})
    save_settings(tmp_path / "settings.json", quick(), "gaussian:1")
    flags = [
        "--frames",
        "0,2",
        "--channels",
        "1",
        "--region",
        "y=4:20",
        "--series",
        "0",
        "--format",
        "ome-tiff",
    ]
    result = krylov(
        "batch", tmp_path / "in.ome.tif", tmp_path / "sharp", "--settings", tmp_path / "settings.json", *flags
    )
    assert "sharp.report.html" in result.output
    np.testing.assert_array_equal(
        tifffile.imread(tmp_path / "sharp/in.ome.tif"), whole(data[::2, 1])[:, 4:20]
    )


@posix_only
def test_the_same_command_resumes_after_a_full_disk(out, flags, tmp_path):
    # The metadata and the blank tiles fit under this limit on a file's size, and a full tile does not.
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))"
    with running("batch", tmp_path / "in.zarr", out, *flags, prelude=limit) as process:
        errors = process.communicate(timeout=PATIENCE)[1]
    assert (process.returncode, "is full" in errors, "Traceback" in errors) == (1, True, False), errors
    assert_resumes(tmp_path / "in.zarr", out, flags)
