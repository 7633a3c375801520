"""Make stored.tar.xz beside this file. Run it with release 5019516 on PYTHONPATH.

The archive holds inputs, what that release made of them, and in calls.json how it was asked to.
"""

import contextlib
import json
import os
import shlex
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import PIL.Image
import tifffile
from scipy import ndimage
from skimage import data, transform

import krylov_core as kc
from krylov_batch import restore_store
from krylov_batch.cli import main
from krylov_batch.psfs import write_psfs

sys.path.insert(0, str(Path(__file__).parents[2]))
from batch_parts import cancel_after, field, save, save_plate, scene
from small_problems import photo

SHAPE = (64, 64)
TILES = {"tile": (32, 16), "halo": 8, "max_iterations": 4, "dtype": "uint8", "workers": 1}


def puncta(shape, count, background=5.0):
    rng, points = np.random.default_rng(0), np.zeros(shape)
    points[tuple(rng.integers(0, shape, (count, len(shape))).T)] = 1
    points = ndimage.gaussian_filter(points, 1.0)
    return background + (255 - background) * points / points.max()


def degraded(name, truth, psf, metadata=None, **noise):
    """Write NAME.tif and NAME-truth.npy, in whole numbers to keep them small."""
    made = kc.simulate(truth, psf, data_range=255, quantize=True, **noise)
    tifffile.imwrite(f"{name}.tif", made.observed.astype("uint8"), **({} if metadata is None else metadata))
    np.save(f"{name}-truth.npy", made.truth.round().astype("uint8"))


def settings_files():
    """The input of each NAME.json, whose result is NAME-result.npy."""
    gaussian, picture = kc.psf.gaussian(1.5), photo(SHAPE)
    degraded("plane", picture, kc.psf.disk(2), gaussian=0.02)
    degraded("impulses", picture, gaussian, gaussian=0.01, salt_and_pepper=0.2)
    degraded("shot", puncta(SHAPE, 25), gaussian, photons=60)
    degraded("ground", puncta(SHAPE, 12, 40), gaussian, gaussian=0.01)
    degraded("found", photo((104, 104)), kc.psf.motion(7, 30), gaussian=0.005)
    voxels = {
        "imagej": True,
        "resolution": (10, 10),
        "metadata": {"axes": "ZYX", "unit": "um", "spacing": 0.2},
    }
    degraded("volume", puncta((16, 32, 32), 20), kc.psf.gaussian((1, 1, 1)), voxels, photons=300)
    both = np.stack([picture, puncta(SHAPE, 25)])
    named = {"ome": True, "metadata": {"axes": "CYX", "Channel": {"Name": ["a", "b"]}}}
    degraded("channels", both, gaussian, named, gaussian=0.02, channel_axis=0)
    colours = transform.resize(data.astronaut()[:256, 100:356], SHAPE, preserve_range=True)
    degraded("colour", colours, gaussian, gaussian=0.01, channel_axis=-1)
    PIL.Image.fromarray(tifffile.imread("colour.tif")).save("colour.png")
    Path("colour.tif").unlink()
    varying = field(SHAPE)
    write_psfs("field.tif", [varying], (0.1, 0.1))
    write_psfs("field.npz", [varying, kc.psf.gaussian(1.0)], (0.1, 0.1))
    np.savez_compressed("field-nodes.npz", psfs=varying.psfs, y=varying.centres[0], x=varying.centres[1])
    blurred = kc.operators.VaryingBlur(varying, SHAPE).forward(picture)
    noisy = blurred + np.random.default_rng(0).normal(0, 2, SHAPE)
    tifffile.imwrite("varying.tif", noisy.round().clip(0, 255).astype("uint8"))
    np.save("varying-truth.npy", picture.round().astype("uint8"))
    inputs = {}
    for name, source, flags in [
        ("plane", "plane.tif", "--psf disk:2"),
        ("impulses", "impulses.tif", "--psf gaussian:1.5"),
        ("shot", "shot.tif", "--psf gaussian:1.5"),
        ("ground", "ground.tif", "--psf gaussian:1.5 --ground true"),
        ("found", "found.tif", "--psf shake"),
        ("volume", "volume.tif", "--psf gaussian:1,1,1"),
        ("channels", "channels.tif", "--psf gaussian:1.5 --psf gaussian:1.4"),
        ("colour", "colour.png", "--psf gaussian:1.5 --encoding srgb"),
        ("varying", "varying.tif", "--psf field.tif"),
        ("paper", "plane.tif", "--psf disk:2 --method sb-gk-fp"),
    ]:
        line = f"restore {source} {name}-result.tif {flags} --save-settings {name}.json"
        main(shlex.split(line), standalone_mode=False)
        # Half precision is far finer than the comparison needs.
        np.save(f"{name}-result.npy", tifffile.imread(f"{name}-result.tif").astype("float16"))
        Path(f"{name}-result.tif").unlink()
        inputs[name] = source
    return inputs


def outputs():
    """The arguments that made each store and each folder. Those named "unfinished" were cancelled."""
    image = (scene((2, 32, 48)) // 8).astype("uint8")
    save("plane.zarr", image[0], (16, 16))
    save_plate(Path("plate.zarr"), {"A/1": image[:1], "A/2": image[1:]}, "cyx", "0.4")
    described = {"axes": "CYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "Channel": {"Name": ["a", "b"]}}
    Path("files").mkdir()
    tifffile.imwrite("files/cells.ome.tif", image, metadata=described)
    tifffile.imwrite("files/plain.tif", image[1])
    # Inputs are known again by their dates, of which the archive keeps only whole seconds exactly.
    for path in Path().rglob("*"):
        os.utime(path, (10**9, 10**9))
    blur, more = {"psf": "gaussian:1"}, {"filtered": True, "impulses": True}
    calls = {}
    for name, source, tiles, options in [
        ("auto", "plane.zarr", 2, blur),
        ("plate", "plate.zarr", 3, blur | {"method": "sb-l2"}),
        ("channels", "files/cells.ome.tif", 4, {"psf": ["gaussian:1", "gaussian:1.2"]} | more),
        ("found", "found.tif", 2, {"psf": "motion", "tile": (104, 32)}),
        ("field", "varying.tif", 1, {"psf": "field.tif", "method": "cgls", "tile": (64, 32)}),
        ("folder", "files", 1, blur | {"format": "ome-tiff"}),
    ]:
        for state, callback in [("finished", None), ("unfinished", cancel_after(tiles))]:
            target = f"{state}-{name}" + ("" if name == "folder" else ".zarr")
            if callback and name == "folder":
                callback = second_file_begun(Path(target))
            report = restore_store(source, target, callback=callback, **TILES | options)
            assert report.status == ("cancelled" if callback else "complete"), target
        calls[name] = {"source": source, **TILES, **options}
    return calls


def second_file_begun(folder):
    return lambda progress: (folder / "cells.ome.tif").exists() and cancel_after(1)(progress)


warnings.simplefilter("ignore")
archive = Path(__file__).absolute().with_name("stored")
with tempfile.TemporaryDirectory() as temporary, contextlib.chdir(temporary):
    Path("calls.json").write_text(json.dumps({"settings": settings_files(), "outputs": outputs()}, indent=1))
    for page in Path().glob("*.html"):
        page.unlink()
    shutil.make_archive(str(archive), "xztar")
