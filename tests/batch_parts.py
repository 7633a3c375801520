"""Scenes, stores, a web server and a command line for the batch runner's tests."""

import http.server
import os
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import numpy as np
import zarr
from scipy import ndimage

import krylov_core as kc
from krylov_batch import restore_store

PSF = kc.psf.gaussian(1.0)
PATIENCE = 180


def scene(shape, psf=PSF, seed=0, dtype="uint16"):
    """Blurred blobs from 200 to 1200, with noise."""
    rng = np.random.default_rng(seed)
    blobs = ndimage.gaussian_filter(rng.normal(size=shape), 3, axes=range(-psf.ndim, 0)) > 0
    kernel = psf.reshape((1,) * (len(shape) - psf.ndim) + psf.shape)
    return (ndimage.convolve(200.0 + 1000 * blobs, kernel) + rng.normal(0, 10, shape)).astype(dtype)


@cache
def _quick():
    return kc.calibrate(scene((64, 64)), PSF, max_iterations=4)


def quick():
    """Settings that need no search and few iterations."""
    return dict(_quick())


def whole(data, psf=PSF, **options):
    """What `restore` makes of each plane or volume with the quick settings."""
    return kc.restore(data[None], psf, channel_axis=0, **quick(), **options).image[0]


def agreement(first, second):
    """PSNR in decibels, against the range of the first."""
    error = np.sqrt(np.mean((np.asarray(first, float) - second) ** 2))
    return 20 * np.log10(np.ptp(first) / max(error, 1e-30))


def save(path, data, chunks="auto", **layout):
    zarr.create_array(path, data=data, chunks=chunks, **layout)
    return path


def save_ome(path, data, axes, version="0.5", placing=None, chunks="auto", **attributes):
    kinds = {"t": "time", "c": "channel"}
    described = [{"name": at, "type": kinds.get(at, "space")} if isinstance(at, str) else at for at in axes]
    placing = placing or [{"type": "scale", "scale": [1.0] * data.ndim}]
    multiscale = {"axes": described, "datasets": [{"path": "s0", "coordinateTransformations": placing}]}
    attributes["multiscales"] = [multiscale | attributes.pop("multiscale", {})]
    group(path, version, **attributes).create_array("s0", data=data, chunks=chunks)
    return path


def save_plate(path, wells, axes="yx", version="0.5", fields=1, **attributes):
    """`wells` holds each well's image by its path. Later fields are the image upside down."""
    rows, columns = (sorted({well.split("/")[part] for well in wells}) for part in (0, 1))
    listed = [
        {"path": well, "rowIndex": rows.index(well[0]), "columnIndex": columns.index(well[2:])}
        for well in wells
    ]
    names = {"rows": [{"name": at} for at in rows], "columns": [{"name": at} for at in columns]}
    group(path, version, plate=names | {"wells": listed})
    for row in rows:
        zarr.create_group(path / row, zarr_format=2 if version == "0.4" else 3)
    for well, image in wells.items():
        group(path / well, version, well={"images": [{"path": str(at)} for at in range(fields)]})
        for at in range(fields):
            save_ome(path / well / str(at), image[..., ::-1, :] if at else image, axes, version, **attributes)
    return path


def group(path, version, **attributes):
    if version == "0.4":
        return zarr.create_group(path, zarr_format=2, attributes=attributes)
    return zarr.create_group(path, attributes={"ome": {"version": version, **attributes}})


def pixels(store, path="0"):
    return zarr.open_array(store / path, mode="r")[...]


def record(store):
    return zarr.open_group(store, mode="r").attrs["krylov"]


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def finished_tiles(store):
    journals = store.glob(".krylov/*/journal")
    return sum(journal.read_text().count('"restore"') for journal in journals)


def run(source, out, **arguments):
    """A quick run in small tiles."""
    return restore_store(source, out, **{"psf": PSF, "settings": quick(), "tile": 32, "halo": 8, **arguments})


def once_after(tiles, act):
    """A callback that acts once, when so many tiles are done."""
    acted = []

    def callback(progress):
        if not acted and cancel_after(tiles)(progress):
            acted.append(act())

    return callback


def cancel_after(tiles):
    return lambda progress: progress.stage == "restoring" and progress.done >= tiles


def wait_until(condition, *processes):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        for process in processes:
            assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def running(*arguments, prelude="", **options):
    """The ``krylov`` command as a process of its own."""
    code = f"{prelude}\nfrom krylov_batch.cli import main; main()"
    with started(
        "-c", code, *arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options
    ) as process:
        yield process


@contextmanager
def started(*arguments, **options):
    with subprocess.Popen([sys.executable, *map(os.fspath, arguments)], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


class Server(http.server.ThreadingHTTPServer):
    """Serves a folder on loopback. Requests for which `held` is true wait until `release`.

    Without `ranges` it sends whole files only, like ``python -m http.server``. Where `refusal` gives a
    status and headers for a path, those are the answer.
    """

    request_queue_size = 128

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), partial(_Handler, directory=folder))
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.held = lambda path: False
        self.refusal = lambda path: None
        self.ranges = True
        self.waiting = []
        self.released = threading.Event()

    def release(self):
        self.released.set()

    def handle_error(self, request, address):
        """Clients are killed in mid-request on purpose."""


class _Handler(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        if self.server.held(self.path):
            self.server.waiting.append(self.path)
            self.server.released.wait(PATIENCE)
        if refusal := self.server.refusal(self.path):
            self.send_response(refusal[0])
            for header in {"Content-Length": "0", **refusal[1]}.items():
                self.send_header(*header)
            return self.end_headers()
        path = Path(self.translate_path(self.path))
        if not (self.server.ranges and "Range" in self.headers and path.is_file()):
            return super().do_GET()
        content = path.read_bytes()
        first, last = self.headers["Range"].removeprefix("bytes=").split("-")
        part = content[int(first) : int(last or len(content)) + 1] if first else content[-int(last) :]
        self.send_response(206)
        self.send_header("Content-Length", str(len(part)))
        self.end_headers()
        return self.wfile.write(part)

    def list_directory(self, path):
        self.send_error(404)

    def log_message(self, *arguments):
        pass


@contextmanager
def serving(folder):
    with Server(folder) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.release()
            server.shutdown()


def field(shape, grid=(2, 3)):
    """Gaussians that widen to the right and downwards, from 0.7 to 1.7 pixels."""
    places = [np.linspace(0, 1, count) for count in grid]
    psfs = [[kc.psf.gaussian(0.7 + 0.3 * y + 0.7 * x, size=11) for x in places[1]] for y in places[0]]
    return kc.psf.varying(psfs, [at * (size - 1) for at, size in zip(places, shape, strict=True)], shape)
