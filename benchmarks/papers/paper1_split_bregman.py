"""Tables 6.1 to 6.4.

The astronaut, coins, camera and cat stand in for Peppers, Goldhill, Clock and Barbara.
"""

from collections.abc import Iterator

import numpy as np
from lab import Case, Claim, Lab, Run, Table

import krylov_core as kc

TITLE = "Krylov subspace split Bregman methods"

_BOX, _LINE = kc.psf.box(9), np.eye(11) / 11
_CLOSE_DB = 1.0


def experiments(lab: Lab) -> Iterator[Table | Claim]:
    gaussian = {
        "astronaut": lab.case("astronaut", _LINE, gaussian=0.02),
        "coins": lab.case("coins", _BOX, gaussian=0.02),
    }
    impulse = {"camera": _peppered(lab, "camera", 0.2), "cat": _peppered(lab, "cat", 0.2)}
    # Compile the kernels before anything is timed.
    for method in ("auto", "sb-gks", "m-gcv", "plb"):
        impulse["camera"].run(method, max_iterations=2)
    yield from _gaussian_noise(lab, gaussian)
    yield from _impulse_noise(lab, impulse)
    yield from _dense_impulses(lab)
    yield from _inner_iterations(gaussian["coins"], impulse["cat"])


def _peppered(lab: Lab, name: str, level: float) -> Case:
    kind = "random_valued" if name == "camera" else "salt_and_pepper"
    return lab.case(name, _BOX, quantize=True, **{kind: level})


def _majorants(case: Case, exponents: list[tuple[float, float]]) -> dict[str, Run]:
    return {
        f"{method} p={p} q={q}": case.tuned(method, p=p, q=q, tolerance=5e-4)
        for method in ("amm-gks", "fmm-gks")
        for p, q in exponents
    }


def _table(title: str, runs: dict[str, dict[str, Run]]) -> Table:
    columns = [f"{name}: {what}" for name in runs for what in ("dB", "iterations", "seconds")]
    rows = [
        [
            method,
            *(
                x
                for by in runs.values()
                for x in (by[method].psnr, by[method].result.iterations, by[method].seconds)
            ),
        ]
        for method in next(iter(runs.values()))
    ]
    return Table(title, ["method", *columns], rows)


def _fastest_majorant(runs: dict[str, Run]) -> float:
    return min(run.seconds for method, run in runs.items() if "mm-gks p=" in method)


def _gaussian_noise(lab: Lab, cases: dict[str, Case]) -> Iterator[Table | Claim]:
    runs = {}
    for name, case in cases.items():
        projected = case.tuned("sb-gk", (0.25, 0.5, 1, 2, 4))
        runs[name] = {
            "sb-gk": projected,
            "sb-gk, dimension 22": case.tuned("sb-gk", dimension=22),
            "sb-gk-fp": case.run("sb-gk-fp"),
            "sb-gk2": case.tuned("sb-gk2"),
            "sb-l2-cg, the mu of sb-gk": case.run("sb-l2-cg", mu=projected.result.mu),
            "sb-l2-cg": case.tuned("sb-l2-cg"),
            "plb": case.tuned("plb", (0.3, 1, 3)),
            **_majorants(case, [(2, 0.1), (2, 1)]),
            "mm-gks-mcv": case.run("mm-gks-mcv", p=2, **lab.shortened(folds=1, candidates=4)),
            "mm-gks-gcv": case.run("mm-gks-gcv", p=2),
            "gcv-smooth": case.run("gcv-smooth", p=2),
            "auto": case.run("auto"),
        }
    yield _table("2% Gaussian noise (Tables 6.1 and 6.2)", runs)
    each = runs.values()
    yield Claim("SB-GK is faster than SB-ℓ2-CG", [r["sb-gk"].seconds < r["sb-l2-cg"].seconds for r in each])
    yield Claim(
        "SB-GK is faster than the majorant methods", [r["sb-gk"].seconds < _fastest_majorant(r) for r in each]
    )
    yield Claim(
        "SB-GK restores better than SB-ℓ2-CG with the same mu",
        [r["sb-gk"].psnr > r["sb-l2-cg, the mu of sb-gk"].psnr for r in each],
    )
    yield Claim(
        "A space larger than 11 does not help",
        [r["sb-gk, dimension 22"].psnr < r["sb-gk"].psnr + 0.1 for r in each],
    )
    yield Claim(
        "SB-GK2 is slower and better than SB-GK",
        [r["sb-gk2"].psnr > r["sb-gk"].psnr and r["sb-gk2"].seconds > r["sb-gk"].seconds for r in each],
    )
    yield Claim(
        "The fixed point is within 1 dB of the tuned mu",
        [r["sb-gk-fp"].psnr > r["sb-gk"].psnr - _CLOSE_DB for r in each],
    )
    yield Claim(
        "SB-GK restores better than the ℓ2-ℓ1 majorant methods",
        [r["sb-gk"].psnr > r[f"{m}mm-gks p=2 q=1"].psnr for r in each for m in "af"],
    )


def _impulse_noise(lab: Lab, cases: dict[str, Case]) -> Iterator[Table | Claim]:
    runs, folds = {}, lab.shortened(folds=2)
    for name, case in cases.items():
        projected = case.tuned("sb-gks")
        runs[name] = {
            "sb-gks": projected,
            "sb-l1-cg": case.run("sb-l1-cg", mu=projected.result.mu),
            "sb-gks-cv": case.run("sb-gks-cv", **folds),
            "sb-gks-cv, l1 score": case.run("sb-gks-cv", score="l1", **folds),
            **_majorants(case, [(0.8, 0.1), (1, 1)]),
            "gcv-smooth": case.run("gcv-smooth"),
            "auto": case.run("auto"),
        }
    yield _table("20% impulses: random-valued on the camera, salt and pepper on the cat (Table 6.1)", runs)
    each = runs.values()
    yield Claim(
        "SB-GKS is within 1 dB of SB-ℓ1-CG, and faster",
        [
            r["sb-gks"].psnr > r["sb-l1-cg"].psnr - _CLOSE_DB and r["sb-gks"].seconds < r["sb-l1-cg"].seconds
            for r in each
        ],
    )
    yield Claim(
        "SB-GKS is faster than the majorant methods",
        [r["sb-gks"].seconds < _fastest_majorant(r) for r in each],
    )
    yield Claim(
        "Cross validation is within 1 dB of the tuned mu",
        [r["sb-gks-cv"].psnr > r["sb-gks"].psnr - _CLOSE_DB for r in each],
    )


def _dense_impulses(lab: Lab) -> Iterator[Table | Claim]:
    rows = []
    for name in ("camera", "cat"):
        for level in (0.3, 0.4, 0.5):
            case = _peppered(lab, name, level)
            rows.append((name, f"{level:.0%}", case.tuned("sb-gks").psnr, case.tuned("f-sb-gks").psnr))
    yield Table("Dense impulses, in dB (Table 6.3)", ["picture", "level", "sb-gks", "f-sb-gks"], rows)
    yield Claim(
        "Dropping the pixels that DWMF finds helps", [filtered > plain for *_, plain, filtered in rows]
    )


def _inner_iterations(gaussian: Case, impulse: Case) -> Iterator[Table | Claim]:
    runs = {
        method: {f"M = {count}": case.run(method, inner_iterations=count) for count in (1, 2, 3)}
        for method, case in (("sb-gk", gaussian), ("sb-gks", impulse))
    }
    yield _table("Inner iterations (Table 6.4)", runs)
    each = runs.values()
    yield Claim(
        "M = 3 needs fewer outer iterations than M = 1",
        [r["M = 3"].result.iterations < r["M = 1"].result.iterations for r in each],
    )
    yield Claim("M = 3 gains over 0.1 dB on M = 1", [r["M = 3"].psnr > r["M = 1"].psnr + 0.1 for r in each])
