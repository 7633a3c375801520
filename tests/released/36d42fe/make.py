"""Make stores.zip beside this file. Run it with release 36d42fe on PYTHONPATH."""

import os
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import tifffile

from krylov_batch import restore_store

sys.path.insert(0, str(Path(__file__).parents[2]))
from batch_parts import cancel_after, save, save_plate, scene

warnings.simplefilter("ignore")
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    image = (scene((2, 32, 48)) // 8).astype("uint8")
    save(folder / "plane.zarr", image[0], (16, 16))
    save_plate(folder / "plate.zarr", {"A/1": image[:1], "A/2": image[1:]}, "cyx", "0.4")
    described = {"axes": "CYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "Channel": {"Name": ["a", "b"]}}
    tifffile.imwrite(folder / "cells.ome.tif", image, metadata=described)
    (folder / "scan").mkdir()
    for channel, plane in enumerate(image):
        tifffile.imwrite(path := folder / f"scan/cell_ch0{channel}.tif", plane)
        os.utime(path, (0, 0))
    for output, source, method, tiles in [
        ("auto", "plane.zarr", "auto", 2),
        ("cgls", "plane.zarr", "cgls", 2),
        ("sb-l2", "plate.zarr", "sb-l2", 3),
        ("tiff", "cells.ome.tif", "sb-l2", 3),
        ("scan", "scan", "cgls", 2),
        ("finished", "plane.zarr", "auto", 99),
        ("finished-tiff", "cells.ome.tif", "auto", 99),
    ]:
        options = {"tile": (32, 16), "halo": 8, "max_iterations": 4, "dtype": "uint8", "workers": 1}
        target = folder / f"out-{output}.zarr"
        restore_store(folder / source, target, "gaussian:1", method, callback=cancel_after(tiles), **options)
    # A zip file holds no date before 1980.
    for path in (folder / "scan").iterdir():
        os.utime(path)
    shutil.make_archive(Path(__file__).with_name("stores"), "zip", folder)
