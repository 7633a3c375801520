"""Output to S3, played by moto on the loopback address."""

import json
import logging
import os
import pickle
import shutil
import time
import uuid

import numpy as np
import pytest
import zarr
from batch_parts import PSF, cancel_after, once_after, pixels, quick, run, save_ome, scene
from moto.server import ThreadedMotoServer
from s3fs import S3FileSystem

from krylov_batch import open_restored, restore_store
from krylov_batch.io import open_source

IMAGE = scene((64, 64))


@pytest.fixture(scope="module")
def s3():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        environment = {
            "ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
            "EC2_METADATA_DISABLED": "true",
            "DEFAULT_REGION": "us-east-1",
            **dict.fromkeys(("ACCESS_KEY_ID", "SECRET_ACCESS_KEY"), "dummy"),
            **dict.fromkeys(("CONFIG_FILE", "SHARED_CREDENTIALS_FILE"), os.devnull),
        }
        for name, value in environment.items():
            patch.setenv(f"AWS_{name}", value)
        patch.setenv("no_proxy", "127.0.0.1")
        files = S3FileSystem(endpoint_url=environment["ENDPOINT_URL"], use_listings_cache=False)
        files.mkdir("lab")
        yield files
    S3FileSystem.clear_instance_cache()
    server.stop()


@pytest.fixture
def url(s3):
    return f"s3://lab/{uuid.uuid4().hex}/sharp.zarr"


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_run_into_a_bucket_resumes_and_gives_what_a_folder_gets(version, s3, url, out, tmp_path):
    # One case keeps its pieces in the bucket until they are blended.
    blended = {"settings": {"method": "cgls", "max_iterations": 3, "data_range": 1300}}
    source = save_ome(tmp_path / "in.zarr", IMAGE, "yx", version)
    arguments = {"tile": (64, 32), "workers": 1, **(blended if version == "0.4" else {})}
    assert run(source, url, callback=cancel_after(1), **arguments).status == "cancelled"
    report = run(source, url, **arguments)
    assert (report.status, report.reused, report.page) == ("complete", 1, f"{url}.report.html")
    run(source, out, **arguments)
    for level, restored in enumerate(open_restored(url)[0].levels):
        np.testing.assert_array_equal(restored, pixels(out, str(level)))
    assert s3.cat(report.page).startswith(b"<!doctype html>")
    assert not s3.find(f"{url}/.krylov")


def test_a_large_image_is_sharded_so_that_each_tile_is_one_object(s3, url):
    image = np.tile(IMAGE, (8, 16))
    settings = quick() | {"max_iterations": 1}
    restore_store(image, url, PSF, settings=settings, tile=512, halo=4, dtype="uint16")
    array = zarr.open_array(f"{url}/0", mode="r")
    assert (array.shards, array.chunks, len(s3.find(f"{url}/0/c"))) == ((512, 512), (256, 256), 2)
    assert np.corrcoef(array[...].ravel(), image.ravel())[0, 1] > 0.9


def test_a_second_run_is_kept_out_until_the_lease_of_the_first_has_lapsed(s3, url):
    def intrude():
        with pytest.raises(OSError, match="another run is writing"):
            run(IMAGE, url, tile=64)
        raise StopIteration

    assert run(IMAGE, url, tile=64, callback=once_after(0, intrude)).status == "cancelled"
    lease = {"host": "another node", "process": 1, "token": "killed", "time": time.time() - 600}
    s3.pipe(f"{url}/.krylov/lock", json.dumps(lease).encode())
    assert run(IMAGE, url, tile=64).status == "complete"


def test_other_data_in_the_bucket_is_never_replaced(s3, url):
    s3.pipe(f"{url}/thesis.tex", b"words")
    with pytest.raises(FileExistsError, match="not a Zarr store"):
        run(IMAGE, url, overwrite=True)
    source = url.replace("sharp", "raw")
    zarr.create_array(source, data=IMAGE)
    with pytest.raises(ValueError, match="overlaps the input"):
        run(source, source, overwrite=True)
    with pytest.raises(OSError, match="create its bucket"):
        run(source, "s3://no-such-lab/sharp.zarr")
    with pytest.raises(ValueError, match="whole bucket"):
        run(source, "s3://lab")
    assert s3.cat(f"{url}/thesis.tex") == b"words"


@pytest.mark.parametrize(("name", "how"), [("a.zarr", "asked"), ("a.ozx", "no credentials")])
def test_a_public_bucket_is_read_without_credentials(s3, tmp_path, monkeypatch, request, name, how):
    store, bucket = save_ome(tmp_path / "a.zarr", IMAGE, "yx"), uuid.uuid4().hex
    os.rename(shutil.make_archive(tmp_path / "a", "zip", store), tmp_path / "a.ozx")
    s3.mkdir(bucket, acl="public-read")
    for path in (path for path in tmp_path.rglob("*") if path.is_file()):
        s3.pipe_file(
            f"{bucket}/{path.relative_to(tmp_path).as_posix()}", path.read_bytes(), ACL="public-read"
        )
    s3.pipe_file("lab/private.zarr/zarr.json", (store / "zarr.json").read_bytes())
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    monkeypatch.setenv("BOTO_CONFIG", os.devnull)
    monkeypatch.setenv("AWS_NO_SIGN_REQUEST", "YES" if how == "asked" else "")
    # Each client keeps the credentials that it first found.
    S3FileSystem.clear_instance_cache()
    request.addfinalizer(S3FileSystem.clear_instance_cache)
    (image,) = open_source(f"s3://{bucket}/{name}").images
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(image.pixels))[...], IMAGE)
    with pytest.raises(ValueError, match="Forbidden" if how == "asked" else "credentials"):
        open_source("s3://lab/private.zarr")
