"""Small generated files that stand in for the user's in the manual's commands."""

from pathlib import Path

import numpy as np
from batch_parts import save_ome, save_plate, scene
from scipy import ndimage
from skimage import data

import krylov_core as kc
from krylov_batch.io import Metadata, write_image

VOXEL = {"Z": 0.3, "Y": 0.13, "X": 0.13}
STACK = Metadata("ZYX", VOXEL, "µm", optics=[{"na": 1.2, "wavelength": 520}], microscope="confocal")


def points(shape, psf, step):
    """Points of light on a grid in the middle plane, as a camera with an offset of 100 counts them."""
    light = np.zeros(shape)
    light[(*(size // 2 for size in shape[:-2]), *[slice(step // 2, None, step)] * 2)] = 3e4
    return np.random.default_rng(0).poisson(20 + ndimage.convolve(light, psf)).astype(np.uint16) + 100


def photo(path):
    made = kc.simulate(data.astronaut()[70:140, 180:250], kc.psf.motion(7, 30), gaussian=0.01, quantize=True)
    write_image(path, made.observed.astype(np.uint8))


def stack(path, metadata=STACK):
    write_image(path, scene((8, 32, 32), kc.psf.gaussian((1, 1, 1))), metadata)


def beads(path, side):
    write_image(path, points((13, side, side), kc.psf.gaussian((1, 1, 1)), 24), STACK)


def plate(path):
    save_plate(path, {"B/2": scene((2, 32, 32)), "C/3": scene((2, 32, 32), seed=1)}, "cyx")


def folder(path):
    path.mkdir()
    write_image(path / "a.tif", scene((48, 48)))


def burst(path):
    path.mkdir()
    for index in range(3):
        write_image(path / f"frame{index}.tif", scene((48, 48))[index : 44 + index])


MAKERS = {
    "photo.jpg": photo,
    "cells.ome.tif": stack,
    "treated.ome.tif": stack,
    "nuclei.tif": lambda path: stack(path, None),
    "bead.tif": lambda path: beads(path, 24),
    "beads.ome.tif": lambda path: beads(path, 48),
    "stars.fits": lambda path: write_image(path, points((80, 80), kc.psf.gaussian(1.0), 20)),
    "slide.zarr": lambda path: save_ome(path, scene((64, 64)), "yx"),
    "timelapse.zarr": lambda path: save_ome(path, scene((2, 8, 32, 32)), "tzyx"),
    "plate.zarr": plate,
    "next.zarr": plate,
    "stacks": folder,
    "burst": burst,
}


def provide(arguments):
    """Make, in the working folder, each stand-in that the arguments name."""
    for path in map(Path, arguments):
        if str(path) in MAKERS and not path.exists():
            MAKERS[str(path)](path)
