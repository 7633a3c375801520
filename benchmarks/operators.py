"""`auto` under operators that are no blur, against sb-l2-cg, fwsb and PyLops' split Bregman.

    python benchmarks/operators.py [--size 128]

Our methods get no options. PyLops' total variation is credited with the best of five weights, picked with
the truth in hand, and charged the time of that one run. "best mu" is `auto` at the best of 1/4 to 4 times
its own. Times are processor seconds on one thread, search included.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
import pylops
from scipy import sparse
from skimage import color, data, transform

import krylov_core as kc


def rays(side: int, views: int) -> sparse.csr_array:
    """Parallel beams. Each pixel is shared between the two nearest detectors."""
    y, x = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    turns, width = np.arange(views)[:, None] * np.pi / views, 3 * side // 2
    places = (x * np.cos(turns) + y * np.sin(turns) + width * (np.arange(views)[:, None] + 0.5)).ravel()
    rows, columns = places.astype(int), np.tile(np.arange(side**2), 2 * views)
    entries = np.r_[1 + rows - places, places - rows], (np.r_[rows, rows + 1], columns)
    return sparse.csr_array(entries, (views * width, side**2))


def cases(side: int):
    rng, shape = np.random.default_rng(1), (side, side)
    phantom, cat, coins = (
        transform.resize(image, shape)
        for image in (
            data.shepp_logan_phantom(),
            color.rgb2gray(data.cat())[:, 70:370],
            data.coins()[:, :303],
        )
    )
    radius = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, shape)))
    scanner = kc.operators.SampledFourier(rng.random(shape) < np.exp(-radius / 0.15) + 0.05)
    kept = sparse.eye_array(side**2, format="csr")[rng.permutation(side**2)[: side**2 // 3]]
    for name, A, truth, level in [
        ("CT, phantom, 24 views", rays(side, 24), phantom, 0.02),
        ("CT, coins, 40 views", rays(side, 40), coins, 0.005),
        ("MRI, cat", scanner, cat, 0.02),
        ("A third of the pixels, coins", kept, coins, 0.03),
    ]:
        clean = A @ truth.ravel()
        noise = (rng.standard_normal((clean.size, 2)) @ [1, 1j if A is scanner else 0]) * (
            clean != 0 if A is scanner else 1
        )
        noisy = clean + noise * level * np.linalg.norm(clean) / np.linalg.norm(noise)
        yield name, A, noisy if A is scanner else noisy.real, truth


def by_pylops(A, values: np.ndarray, shape: tuple[int, int], weight: float) -> np.ndarray:
    if np.iscomplexobj(values):
        # Real unknowns, with two equations for each complex value.
        size, whole = values.size, A
        A = pylops.FunctionOperator(
            lambda x: (whole @ x).view(float),
            lambda y: whole.adjoint(y.view(complex).reshape(shape)).ravel(),
            2 * size,
            size,
        )
        values, norm = values.view(float), 1.0
    else:
        norm = sparse.linalg.svds(A, 1)[1][0]
        A, values = pylops.MatrixMult(A / norm), values / norm
    slopes = [pylops.FirstDerivative(shape, axis, kind="backward") for axis in (0, 1)]
    how = {"niter_outer": 40, "niter_inner": 2, "mu": weight / 20, "epsRL1s": [0.05] * 2, "iter_lim": 5}
    return pylops.optimization.sparsity.splitbregman(A, values, slopes, **how)[0].reshape(shape)


def timed(truth: np.ndarray, solve) -> tuple[float, float]:
    began = time.process_time()
    image = solve()
    return kc.metrics.psnr(truth, getattr(image, "image", image), 1), time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=128)
    warnings.simplefilter("ignore")
    print("| dB in seconds | auto | best mu | sb-l2-cg | fwsb | PyLops |\n" + "| --- " * 6 + "|")
    for name, A, values, truth in cases(parser.parse_args().size):
        solve = partial(kc.solve, A, values, threads=1)
        settings = solve(shape=truth.shape).settings
        for method in ("sb-l2-cg", "fwsb"):  # Loads the kernels.
            solve(method, shape=truth.shape, max_iterations=1)
        auto, *others = (
            timed(truth, partial(solve, each, shape=truth.shape)) for each in ("auto", "sb-l2-cg", "fwsb")
        )
        best = max(
            timed(truth, partial(solve, **settings | {"mu": settings["mu"] * k}))[0]
            for k in (0.25, 0.5, 1, 2, 4)
        )
        peer = max(timed(truth, partial(by_pylops, A, values, truth.shape, 5.0**k)) for k in range(2, 7))
        cells = [f"{score:.1f} in {seconds:.2f}" for score, seconds in (auto, *others, peer)]
        print(f"| {name} | {cells[0]} | {best:.1f} | {' | '.join(cells[1:])} |", flush=True)


if __name__ == "__main__":
    main()
