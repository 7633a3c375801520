import email.utils
import itertools
import time
from pathlib import Path

import numpy as np
import pytest
from batch_parts import PSF, pixels, record, run, save, save_plate, scene, serving, whole

import krylov_core as kc
from krylov_batch import TilesFailed, open_restored, restore_store

IMAGE = scene((64, 96))


@pytest.fixture
def server(tmp_path):
    save(tmp_path / "in.zarr", IMAGE, (32, 32))
    with serving(tmp_path) as server:
        yield server


def outage(seconds, headers, asked, only="/c/"):
    """Refuse for that long from the first request that matches, and note when each request comes."""

    def refusal(path):
        if only in path:
            asked.append(time.monotonic())
            return (503, headers) if asked[-1] - asked[0] < seconds else None
        return None

    return refusal


def test_two_seconds_of_503_fail_no_tile_and_draw_few_requests(server, out):
    server.refusal = outage(2, {}, asked := [])
    run(f"{server.url}/in.zarr", out, workers=1)
    run(IMAGE, out.with_name("local.zarr"))
    np.testing.assert_array_equal(pixels(out), pixels(out.with_name("local.zarr")))
    # The first tile reads four chunks.
    assert sum(at - asked[0] < 2 for at in asked) <= 4 * 5


@pytest.mark.parametrize("only", ["/c/", "zarr.json"])
def test_retry_after_is_honoured_while_opening_and_calibrating(only, server, out):
    server.refusal = outage(0.9, {"Retry-After": "1"}, asked := [], only)
    report = restore_store(f"{server.url}/in.zarr", out, PSF, mu=5, max_iterations=2)
    assert report.settings == kc.calibrate(IMAGE, PSF, mu=5, max_iterations=2)
    assert sum(at - asked[0] < 0.9 for at in asked) <= (6 if only == "/c/" else 1)


def test_a_server_that_stays_down_is_given_up_and_the_run_resumes(server, out, monkeypatch):
    monkeypatch.setenv("KRYLOV_PATIENCE", "0.3")
    url, requests = f"{server.url}/in.zarr", itertools.count()
    server.refusal = lambda path: "/c/" in path and next(requests) >= 0 and (503, {})
    with pytest.raises(ConnectionError, match=r"status 503.*once the server is back"):
        run(url, out, settings=None)
    assert not out.exists()
    with pytest.raises(TilesFailed, match=r"6 of 6(.|\n)*status 503"):
        run(url, out)
    assert next(requests) < 200
    server.refusal = lambda path: None
    assert run(url, out).restored == 6


def test_a_wait_of_hours_is_not_sat_out(server, out):
    tomorrow = email.utils.formatdate(time.time() + 86400, usegmt=True)
    server.refusal = lambda path: "/c/1/2" in path and (429, {"Retry-After": tomorrow})
    with pytest.raises(TilesFailed, match="status 429"):
        run(f"{server.url}/in.zarr", out)


def test_a_silent_server_fails_the_tiles_that_wait_for_it(server, out, monkeypatch):
    monkeypatch.setenv("KRYLOV_PATIENCE", "1")
    server.held = lambda path: "/c/1/2" in path
    with pytest.raises(TilesFailed, match=r"y=32:64 x=64:96: .*keeps failing"):
        run(f"{server.url}/in.zarr", out, halo=0)


@pytest.mark.parametrize("settings", [{}, {"settings": None}])
def test_a_stalled_read_does_not_hold_up_a_cancel(settings, server, out):
    server.held = lambda path: "/c/" in path
    report = run(f"{server.url}/in.zarr", out, callback=lambda _: bool(server.waiting), **settings)
    assert (report.status, server.released.is_set()) == ("cancelled", False)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_server_that_answers_403_for_absent_keys(version, server, out, tmp_path):
    image = IMAGE.copy()
    image[32:, 64:] = 0
    save_plate(tmp_path / "plate.zarr", {"A/1": IMAGE, "A/2": image}, version=version, chunks=(32, 32))
    server.refusal = lambda path: not Path(tmp_path, path[1:]).is_file() and (403, {})
    with pytest.warns(kc.RestorationWarning, match="never acquired"):
        run(f"{server.url}/plate.zarr", out, tile=96)
    np.testing.assert_array_equal(open_restored(out)[0].levels[0], whole(IMAGE))


@pytest.mark.parametrize("kind", ["one chunk", "everything from now on"])
def test_a_true_refusal_is_not_taken_for_an_absent_chunk(kind, server, out):
    began = []

    def refusal(path):
        began.extend([path] * ("/c/1/2" in path))
        return bool(began) and (kind != "one chunk" or "/c/1/2" in path) and (403, {})

    server.refusal = refusal
    with pytest.raises(TilesFailed):
        run(f"{server.url}/in.zarr", out)
    assert record(out)["status"] == "unfinished"
