"""Time the command line as whole processes, from a cold start to the file on disk.

    python benchmarks/startup.py [--size 512] [--repeats 5]

The kernels are compiled into an empty cache, so the first run is a new user's. The last row runs a
copy of the packages with no writable cache folder. Exits with 1 if a target is missed.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from skimage import data

import krylov_batch
import krylov_core as kc
from krylov_batch.io import write_image

KRYLOV = [sys.executable, "-c", "from krylov_batch.cli import main; main()"]
RESTORE = ["restore", "noisy.png", "restored.tif", "--psf", "gaussian:1.6", "--overwrite"]


def timed(arguments: list[str], folder: Path, environment: dict[str, str]) -> tuple[float, bool]:
    """The seconds that a command takes, and whether it says that it compiles."""
    began = time.perf_counter()
    process = subprocess.run(
        [*KRYLOV, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    if process.returncode:
        sys.exit(process.stderr)
    return time.perf_counter() - began, "Compiling" in process.stderr


def without_cache(folder: Path) -> dict[str, str]:
    """An environment in which even root can make no cache: a file stands where each folder would go."""
    install = folder / "install"
    for package in (kc, krylov_batch):
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(package.__path__[0], install / package.__name__, ignore=ignored)
    for module in install.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    (blocked := folder / "blocked").touch()
    caches = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked / "cache"))
    return os.environ | caches | {"PYTHONPATH": str(install)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=512, help="the image's side, at most 512")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    scene = data.camera()[: options.size, : options.size]
    made = kc.simulate(scene, kc.psf.gaussian(1.6), gaussian=0.01, quantize=True, boundary="reflexive")

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_image(folder / "noisy.png", made.observed)
        fresh = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
        first, announced = timed(RESTORE, folder, fresh)
        cached = [timed(RESTORE, folder, fresh) for _ in range(options.repeats)]
        helps = [timed(["--help"], folder, fresh)[0] for _ in range(options.repeats)]
        read_only, _ = timed(RESTORE, folder, without_cache(folder))

    rows = [
        ("krylov --help", statistics.median(helps), 0.3),
        (
            f"krylov restore, {options.size} x {options.size}",
            statistics.median(run[0] for run in cached),
            2.5,
        ),
        ("the same, first run", first, 30),
        ("the same, no writable cache", read_only, 30),
    ]
    for label, seconds, target in rows:
        print(f"{label:<32}{seconds:7.2f} s   target {target:g} s{'' if seconds <= target else '   MISSED'}")
    honest = announced and not any(compiles for _, compiles in cached)
    print(f"Compiling is announced on the first run alone: {'yes' if honest else 'NO'}")
    return 0 if honest and all(seconds <= target for _, seconds, target in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
