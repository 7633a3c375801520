"""Measure how the time and the peak memory of `auto` grow with the image, each run in a new process.

    python benchmarks/scale.py

Memory is the peak above that of the interpreter with the kernels and the input loaded. It is read
from /proc, so this needs Linux. Exits with 1 if a target is missed.
"""

import re
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from skimage import data

import krylov_core as kc

BOX = kc.psf.box(9)
WIDEFIELD = kc.psf.widefield(1.4, 520, (0.25, 0.1, 0.1))
RUNS = {
    "1000², Gaussian noise": ((1000, 1000), BOX, {"gaussian": 0.02}),
    "3162², Gaussian noise": ((3162, 3162), BOX, {"gaussian": 0.02}),
    "2040², shot noise": ((2040, 2040), BOX, {"photons": 200}),
    "2040², salt and pepper": ((2040, 2040), BOX, {"salt_and_pepper": 0.3, "gaussian": 0.01}),
    "2040², random impulses": ((2040, 2040), BOX, {"random_valued": 0.3, "gaussian": 0.01}),
    "64×162×162, widefield": ((64, 162, 162), WIDEFIELD, {"photons": 500}),
    "64×512×512, widefield": ((64, 512, 512), WIDEFIELD, {"photons": 500}),
}
BYTES_A_PIXEL, BYTES_A_VOXEL, GROWTH = 130, 100, 13


def observed(shape, psf, noise):
    plane = np.pad(data.camera(), [(0, max(0, size - 512)) for size in shape[-2:]], "wrap")[
        : shape[-2], : shape[-1]
    ]
    scene = plane if len(shape) == 2 else 2 + (plane // 32 == np.arange(shape[0])[:, None, None] // 8) * plane
    return kc.simulate(scene.astype(np.float32), psf, boundary="reflexive", **noise).observed


def resident(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def restore(image, psf):
    """The seconds, the bytes above the resting level, and the peak bytes of the whole process."""
    with warnings.catch_warnings(action="ignore"):
        kc.restore(image[..., :100, :100], psf, max_iterations=8)
    Path("/proc/self/clear_refs").write_text("5")
    resting, began = resident("VmRSS"), time.perf_counter()
    kc.restore(image, psf)
    return time.perf_counter() - began, resident("VmHWM") - resting, resident("VmHWM")


def main():
    print("| image | seconds | bytes a pixel | whole process, GB |\n| --- | --- | --- | --- |")
    times, met = [], True
    for name, (shape, psf, noise) in RUNS.items():
        image = observed(shape, psf, noise)
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, extra, peak = pool.submit(restore, image, psf).result()
        print(f"| {name} | {seconds:.2f} | {extra / image.size:.0f} | {peak / 1e9:.2f} |", flush=True)
        times.append(seconds)
        if image.ndim == 2:
            met &= extra <= BYTES_A_PIXEL * image.size
    # The last is the large volume. The small one is mostly margin.
    met &= extra <= BYTES_A_VOXEL * image.size
    growths = times[1] / times[0], times[-1] / times[-2]
    print("Ten times the pixels took {:.1f} times as long, and ten times the voxels {:.1f}.".format(*growths))
    return int(not met or max(growths) > GROWTH)


if __name__ == "__main__":
    sys.exit(main())
