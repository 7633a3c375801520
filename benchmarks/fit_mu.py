"""Fit the factors and exponents of the rule for mu, in `krylov_core/auto/weight.py`.

Each case of `mu_cases.py` is restored once over a grid of mu and texture, with its true noise where that is
known. That takes about eight minutes, and is kept in CACHE; empty it when the solver changes. The fit lowers
the regret, the PSNR lost against the grid's best. Some scenes and kinds of case are only scored.

Usage: fit_mu.py CACHE
"""

import pickle
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from auto_cases import Case
from mu_cases import KINDS, case
from scipy import interpolate, optimize

import krylov_core as kc
from krylov_core.auto.assumptions import Model
from krylov_core.auto.rule import drop_blank_regions
from krylov_core.auto.scene_spectrum import fit_scene
from krylov_core.auto.tuning import TUNED
from krylov_core.auto.weight import Balance, balance, map_weight, texture_share
from krylov_core.engine.job import Job

FITTED = (
    "plane_factor",
    "volume_factor",
    "sparse_volume_factor",
    "otf_exponent",
    "contrast_exponent",
)
HELD_OUT = {"missing", "processed", "clipped", "coffee", "coins", "gravel", "text", "leaves", "rods"}
TEXTURES = np.linspace(0, 1, 6)
LOG_MUS = np.linspace(-9, 9, 361)


def psnrs(made: Case, settings: dict[str, Any], mu: float) -> list[float]:
    """The PSNR for each of `TEXTURES`, which blend the two stages' results."""
    first, second = (
        kc.restore(made.observed, made.psf, **made.options | settings | {"mu": mu, "texture": texture}).image
        for texture in (0, 1)
    )
    blends = (first + texture * (second - first) for texture in TEXTURES)
    truth = made.truth.clip(0, made.white)
    return [kc.metrics.psnr(truth, blend.clip(0, made.white), made.white) for blend in blends]


def measured(kind: str, seed: int) -> dict[str, Any]:
    """A case and its PSNRs, at octaves of mu up to two on each side of the best."""
    name, made = case(kind, seed)
    settings = kc.calibrate(made.observed, made.psf, prior="edges", **made.options, **made.noise)
    rows: dict[int, list[float]] = {}
    best = 0
    while wanted := [best + step for step in (0, -1, 1, -2, 2) if best + step not in rows and abs(best) < 8]:
        rows[wanted[0]] = psnrs(made, settings, settings["mu"] * 2.0 ** wanted[0])
        best = max(rows, key=lambda octave: max(rows[octave]))
    mus, psnr = settings["mu"] * 2.0 ** np.array(sorted(rows)), np.array([rows[key] for key in sorted(rows)])
    return {"kind": kind, "name": name, "case": made, "settings": settings, "mus": mus, "psnr": psnr}


@dataclass(frozen=True)
class Scored:
    """What the rule sees of a case, and the regret at each of `LOG_MUS` and `TEXTURES`."""

    kind: str
    held_out: bool
    found: Balance
    model: Model
    ndim: int
    regrets: np.ndarray

    def regret(self) -> float:
        log_mu = np.log(map_weight(self.found, self.model, self.ndim))
        by_texture = [np.interp(log_mu, LOG_MUS, column) for column in self.regrets]
        return float(np.interp(texture_share(self.found, self.model), TEXTURES, by_texture))


def regrets(mus: np.ndarray, psnr: np.ndarray) -> np.ndarray:
    """The spline is through a power of the error, since in dB the cliff at high mu makes it overshoot."""
    inside = LOG_MUS.clip(*np.log(mus[[0, -1]]))
    merit = interpolate.CubicSpline(np.log(mus), 10 ** (psnr / 5), bc_type="natural")(inside)
    curves = 5 * np.log10(np.maximum(merit, 10 ** (psnr.min(0) / 5)))
    slopes = np.where((inside > LOG_MUS)[:, None], psnr[1] - psnr[0], psnr[-2] - psnr[-1]) / np.log(2)
    curves -= np.abs(LOG_MUS - inside)[:, None] * slopes.clip(0.2)
    return np.ascontiguousarray((curves.max() - curves).T)


def scored(record: dict[str, Any]) -> Scored:
    made, kind = record["case"], record["kind"]
    job = Job(made.observed, made.psf, **made.options | record["settings"])
    channel = job.channel(0, job.given[0])
    problem, options = drop_blank_regions(job.problem(channel, ()), channel.model.options)
    model, held_out = Model.of(problem, options), bool({kind, record["name"]} & HELD_OUT)
    found = balance(fit_scene(problem, model))
    return Scored(kind, held_out, found, model, made.psf.ndim, regrets(record["mus"], record["psnr"]))


def fit(cases: list[Scored]) -> None:
    """TUNED is frozen for the product. This overrides it, in its own process."""

    def cost(logs: np.ndarray) -> float:
        for name, value in zip(FITTED, np.exp(logs).tolist(), strict=True):
            object.__setattr__(TUNED, name, value)
        return float(np.mean([each.regret() for each in cases]))

    start = np.log([getattr(TUNED, name) for name in FITTED])
    cost(optimize.minimize(cost, start, method="Powell", options={"xtol": 0.01, "maxiter": 6}).x)


def report(label: str, cases: list[Scored]) -> None:
    groups = {kind: [each.regret() for each in cases if each.kind == kind] for kind in KINDS}
    every = [each.regret() for each in cases]
    mean, median, worst = np.mean(every), np.median(every), max(every)
    print(f"{label}: {len(every)} cases, mean {mean:.2f} dB, median {median:.2f}, worst {worst:.1f}")
    print("   ", *(f"{kind} {np.mean(values):.2f}" for kind, values in groups.items() if values))


def main(cache: Path) -> None:
    warnings.simplefilter("ignore")
    cache.mkdir(exist_ok=True)
    cases = []
    for kind, (_, _, count) in KINDS.items():
        for seed in range(count):
            if not (path := cache / f"{kind}_{seed}.pkl").exists():
                path.write_bytes(pickle.dumps(measured(kind, seed)))
            cases.append(scored(pickle.loads(path.read_bytes())))
    training, held_out = ([each for each in cases if each.held_out == held] for held in (False, True))
    report("held out, as it stands", held_out)
    fit(training)
    report("training", training)
    report("held out", held_out)
    print(*(f"{name}={getattr(TUNED, name):.2f}" for name in FITTED))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
