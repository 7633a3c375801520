"""Measure the batch runner against its targets.

    python benchmarks/batch.py [agreement] [halos] [seams] [varying] [scaling] [speedup] [planning]
                               [scheduler] [--size 16384]

With no part named, all run. `scaling` needs about 2 GB of disk in the temporary folder. Exits with 1
if a target is missed.
"""

import argparse
import json
import math
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import zarr
from scipy.ndimage import gaussian_filter
from scipy.signal import fftconvolve
from skimage import data

import krylov_core as kc
from krylov_batch import open_restored, restore_store

PSF = "gaussian:1.6"
CHUNK = 1024
AGREEMENT_CASES = [
    ("gaussian:1.6", "gaussian"),
    ("gaussian:1.6", "salt-and-pepper"),
    ("gaussian:1.6", "random-valued"),
    ("gaussian:1.6", "poisson"),
    ("gaussian:4", "gaussian"),
    ("box:9", "gaussian"),
    ("motion:21,30", "gaussian"),
]
# A run in a process of its own, so that its peak memory is its own.
RUN = """
import json, sys
import psutil
from krylov_batch import restore_store
peak, process = 0, psutil.Process()
def watch(progress):
    global peak
    peak = max(peak, process.memory_info().rss)
report = restore_store(*sys.argv[1:4], workers=int(sys.argv[4]), overwrite=True, callback=watch)
if sys.platform == "linux":
    peak = 1024 * next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line)
print(json.dumps([report.seconds, peak, report.memory]))
"""


def verdict(label, value, met, target):
    print(f"{label:58} {value:>22}   {'met' if met else 'MISSED':6} ({target})", flush=True)
    return met


def blurred(size, psf):
    """The cameraman, mirrored out to `size`, from 0 to 255."""
    side = size + max(psf.shape)
    scene = np.pad(data.camera(), (0, max(side - 512, 0)), "symmetric").astype(float)
    return fftconvolve(scene, psf, "valid")[:size, :size]


def noisy(image, noise, rng):
    if noise == "poisson":
        return rng.poisson(image.clip(0) / 2).astype(float)
    image = image + rng.normal(0, 3, image.shape)
    if noise == "gaussian":
        return image
    values = rng.choice([0, 255] if noise == "salt-and-pepper" else 256, image.shape)
    return np.where(rng.random(image.shape) < 0.25, values, image.clip(0, 255))


@cache
def slide(folder, size):
    """A square uint16 store. Mirrored, the photograph repeats every chunk; the noise does not."""
    path, rng = folder / f"slide-{size}.zarr", np.random.default_rng(0)
    array = zarr.create_array(path, shape=(size, size), chunks=(CHUNK, CHUNK), dtype="uint16")
    pattern = (100 + 12 * blurred(2 * CHUNK, kc.psf.from_spec(PSF))[512:-512, 512:-512]).astype("float32")
    for position in np.ndindex(array.cdata_shape):
        rows, columns = (min(CHUNK, size - place * CHUNK) for place in position)
        array.blocks[position] = pattern[:rows, :columns] + 20 * rng.standard_normal(
            (rows, columns), "float32"
        )
    return path


def run(folder, size, workers):
    """Seconds from planning to the finished pyramid, calibration included; peak bytes; planned bytes."""
    arguments = [slide(folder, size), folder / "out.zarr", PSF, str(workers)]
    done = subprocess.run([sys.executable, "-c", RUN, *arguments], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def tenth(size):
    """The side of a square with a tenth of the pixels."""
    return round(size / 10**0.5)


def tiled(folder, image, psf, whole, **sizes):
    """How well tiles agree with the `whole` result, in decibels, and their report."""
    report = restore_store(image, folder / "out.zarr", psf, settings=whole.settings, overwrite=True, **sizes)
    error = open_restored(folder / "out.zarr")[0].levels[0].compute() - whole.image
    return 20 * math.log10(np.ptp(whole.image) / np.sqrt(np.mean(error**2))), report


def agreement(folder, size):
    side = min(size, 1024)
    for spec, noise in AGREEMENT_CASES:
        psf = kc.psf.from_spec(spec)
        image = noisy(blurred(side, psf), noise, np.random.default_rng(0))
        whole = kc.restore(image, psf)
        decibels, report = tiled(folder, image, psf, whole, tile=side // 4)
        label = f"16 tiles against whole: {spec}, {noise}"
        yield verdict(label, f"{decibels:.1f} dB, halo {max(report.halo)}", decibels >= 55, "at least 55")


def widefield_stack(shape, psf):
    """Large bodies on a dark ground, blurred first and cropped after, with shot noise."""
    rng, full = np.random.default_rng(0), np.add(shape, psf.shape) - 1
    bodies = gaussian_filter(rng.standard_normal(full, "float32"), (6, 20, 20))
    scene = 3000 * (bodies > 0.5 * bodies.std())
    return 100.0 + rng.poisson(fftconvolve(scene.astype("float32"), psf.astype("float32"), "valid").clip(0))


def halos(folder, size):
    """The chosen halo beside half and twice as much, and the plan for a widefield stack in 3 GB."""
    rng, widefield = np.random.default_rng(0), kc.psf.widefield(1.4, 520, (0.2, 0.065, 0.065))
    planes = {spec: kc.psf.from_spec(spec) for spec in ("gaussian:1.6", "disk:4", "motion:21,30")}
    cases = [(spec, psf, noisy(blurred(512, psf), "gaussian", rng), 256) for spec, psf in planes.items()]
    cases.append(("widefield", widefield, widefield_stack((24, 96, 384), widefield), (24, 96, 192)))
    for name, psf, image, tile in cases:
        whole = kc.restore(image, psf)
        chosen, report = tiled(folder, image, psf, whole, tile=tile)
        half, twice = (
            tiled(folder, image, psf, whole, tile=tile, halo=[int(part * at) for at in report.halo])[0]
            for part in (0.5, 2)
        )
        label = f"{name}: halo {report.halo[-1]} (half {half:.1f} dB, twice {twice:.1f} dB)"
        yield verdict(label, f"{chosen:.1f} dB", chosen >= 55, "at least 55")
    stack = zarr.create_array({}, shape=(60, 2048, 2048), dtype="uint16")
    plan = restore_store(
        stack, folder / "plan.zarr", widefield, memory="3GB", dry_run=True, callback=lambda _: True
    )
    overhead = float(re.search(r"overhead ([\d.]+)", plan.summary)[1])
    yield verdict("60×2048×2048 widefield in 3 GB: overhead", f"{overhead} times", overhead < 4, "under 4")


def seams(folder, size):
    """How much more the difference from the whole image jumps at the tiles' edges than beside them."""
    psf, edge, excess = kc.psf.from_spec(PSF), 48, {}
    image = noisy(blurred(512, psf)[112:208, 208:304], "gaussian", np.random.default_rng(0))
    for method in kc.METHODS:
        whole = kc.restore(image, psf, method, max_iterations=20)
        restore_store(
            image, folder / "out.zarr", psf, settings=whole.settings, tile=edge, halo=16, overwrite=True
        )
        error = open_restored(folder / "out.zarr")[0].levels[0].compute() - whole.image
        jumps = (np.abs(np.diff(error, axis=0)).mean(1) + np.abs(np.diff(error, axis=1)).mean(0)) / 2
        excess[method] = jumps[edge - 1] - np.mean([*jumps[edge - 5 : edge - 1], *jumps[edge : edge + 4]])
    worst = max(excess, key=excess.get)
    label = f"worst seam of {len(excess)} methods ({worst})"
    yield verdict(label, f"{excess[worst]:.2f} grey levels", excess[worst] < 0.5, "under 0.5 of 255")


def soft_corners(side, nodes):
    places = np.linspace(-1, 1, nodes)
    psfs = [[kc.psf.gaussian(1 + 0.7 * (y * y + x * x), size=15) for x in places] for y in places]
    return kc.psf.varying(psfs, [(places + 1) / 2 * (side - 1)] * 2)


def varying(folder, size):
    """Tiles under a field against the whole, and one tile's memory as the image and its grid grow."""
    field, rng = soft_corners(512, 5), np.random.default_rng(0)
    sharp = data.camera().astype(float)
    image = noisy(kc.operators.VaryingBlur(field, sharp.shape, "reflexive").forward(sharp), "gaussian", rng)
    whole = kc.restore(image, field)
    decibels, _ = tiled(folder, image, field, whole, tile=128)
    yield verdict("16 tiles against whole: a 5×5 field", f"{decibels:.1f} dB", decibels >= 55, "at least 55")
    peaks = []
    for nodes in (5, 33):
        side = 128 * (nodes - 1)
        large, grid = np.pad(image, (0, side - 512)), soft_corners(side, nodes)
        options = {"settings": whole.settings, "select": {"region": "y=128:384,x=128:384"}, "overwrite": True}
        tracemalloc.start()
        restore_store(large, folder / "out.zarr", grid, **options)
        peaks.append(tracemalloc.get_traced_memory()[1] - grid.psfs.nbytes)
        tracemalloc.stop()
    ratio = peaks[1] / peaks[0]
    yield verdict(
        "a 33×33 grid against 5×5: memory beyond the field", f"{ratio:.2f} times", ratio <= 1.3, "at most 1.3"
    )


def scaling(folder, size):
    (short, little, _), (long, much, planned) = run(folder, tenth(size), 2), run(folder, size, 2)
    print(f"{tenth(size)}² took {short:.1f} s and {little / 1e6:.0f} MB; {size}² took {long:.1f} s")
    print(f"the plan for {size}² expected {planned / 1e6:.0f} MB")
    yield verdict(
        f"peak memory of {size}² uint16 on two workers", f"{much / 1e6:.0f} MB", much < 2e9, "under 2 GB"
    )
    yield verdict("ten times the pixels: time", f"{long / short:.1f} times", long / short <= 11, "at most 11")
    yield verdict(
        "ten times the pixels: memory", f"{much / little:.2f} times", much / little <= 1.3, "at most 1.3"
    )


def speedup(folder, size):
    """The median of five pairs run in turn, since a shared machine's speed drifts between runs."""
    ratios = sorted(run(folder, tenth(size), 1)[0] / run(folder, tenth(size), 2)[0] for _ in range(5))
    label = f"two workers against one on {tenth(size)}² ({ratios[0]:.2f} to {ratios[-1]:.2f})"
    yield verdict(label, f"{ratios[2]:.2f} times", ratios[2] >= 1.7, "at least 1.7")


@cache
def hundred_thousand_tiles(folder, tile):
    path = folder / f"vast-{tile}.zarr"
    array = zarr.create_array(path, shape=(400 * tile, 250 * tile), chunks=(tile, tile), dtype="uint16")
    array[:512, :512] = noisy(blurred(512, kc.psf.from_spec(PSF)), "gaussian", np.random.default_rng(0)).clip(
        0
    )
    return path


def planning(folder, size):
    command = [sys.executable, "-c", "from krylov_batch.cli import main; main()", "batch"]
    command += [hundred_thousand_tiles(folder, CHUNK), folder / "plan.zarr", "--psf", PSF, "--dry-run"]
    began = time.perf_counter()
    printed = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    seconds = time.perf_counter() - began
    met = seconds < 10 and b"Tiles: 100,000" in printed
    yield verdict("`krylov batch --dry-run` on 100,000 tiles", f"{seconds:.1f} s", met, "under 10")


def scheduler(folder, size):
    """The first tiles of 100,000 on a real cluster. The first quarter fills the scheduler's bounded logs."""
    from distributed import Client

    tiles, file = max(size * 3 // 8, 200), folder / "scheduler.json"
    common = [
        "--host",
        "127.0.0.1",
        "--dashboard-address",
        "127.0.0.1:0",
        "--no-dashboard",
        "--scheduler-file",
        file,
    ]
    roles = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    commands = ([sys.executable, "-m", "dask", *role, *common] for role in roles)
    processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for command in commands]
    memory, held = [], []

    def watch(progress):
        if progress.stage == "restoring" and progress.done >= (len(memory) + 1) * tiles / 4:
            memory.append(psutil.Process(processes[0].pid).memory_info().rss / 1e6)
            held.append(client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        return len(memory) == 4

    try:
        with Client(scheduler_file=str(file), timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            source, options = hundred_thousand_tiles(folder, 64), {"tile": 64, "halo": 8, "max_iterations": 2}
            restore_store(source, folder / "vast.zarr", PSF, client=client, callback=watch, **options)
    finally:
        for process in processes:
            process.kill()
            process.wait()
    label = f"scheduler over {tiles:,} of 100,000 tiles, holding {max(held)} tasks"
    figures = " ".join(f"{each:.0f}" for each in memory) + " MB"
    yield verdict(label, figures, memory[-1] <= 1.05 * memory[0], "within 5%")


PARTS = {
    part.__name__: part for part in (agreement, halos, seams, varying, scaling, speedup, planning, scheduler)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="part", help=", ".join(PARTS))
    parser.add_argument("--size", type=int, default=16384, help="the side of the largest image")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")

    warnings.simplefilter("ignore", kc.RestorationWarning)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Compile and cache the kernels before anything is timed.
        restore_store(slide(folder, 256), folder / "out.zarr", PSF)
        met = [each for part in arguments.parts or PARTS for each in PARTS[part](folder, arguments.size)]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
