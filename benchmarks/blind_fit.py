"""Fit the rule that chooses among PSFs, and write `krylov_core/blind/rule.npz`.

Each of its networks leaves out one share of the cases. Its answers for those calibrate the chance of being
badly wrong, and give the figures that are printed. Cases are kept in FOLDER, so a second run takes a minute;
empty it after a change to the candidates, the features or the restoration.

Usage: blind_fit.py FOLDER
"""

import sys
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
from blind_data import cached, restored, searched
from blind_random import CAMERA, FINE, KINDS
from scipy import optimize, special

from krylov_core.base import parallel
from krylov_core.blind import rule
from krylov_core.blind.candidates import KINDS as FAMILIES
from krylov_core.blind.features import features

CASES, RESTORED_CASES, FINE_CASES = 1071, 310, 60
NETWORKS, WIDTHS = 8, (48, 32)
EPOCHS, BATCH, RATE, DECAY, JITTER = 60, 16, 4e-3, 1.0, 0.3
# A result is badly wrong if it loses this many decibels to the true PSF, or this many to its own input.
LOST, HARMED = 6.0, 1.0
# Losses are capped, and harm counts for so many decibels more.
MOST, HARM = 12.0, 3.0
# A user reads the family's name, so one that claims a cause which was not at work counts for this much more.
MISNAMED = 0.8
CAUSES = {
    "disk": ["defocus"],
    "box": ["box"],
    "motion": ["streak", "drift", "shake"],
    "free": ["shake", "drift", "streak", "defocus"],
}
TEMPERATURE, LISTWISE = 0.7, 1.0


def train(rows: np.ndarray, gradient, outputs: int, widths, seed: int, epochs: int, jitter: float) -> dict:
    """A network with two hidden layers, by AdamW. `gradient(output, batch)` is the cost's."""
    rng, sizes = np.random.default_rng(seed), [rows.shape[-1], *widths, outputs]
    weights = {}
    for layer, (before, after) in enumerate(pairwise(sizes)):
        weights[f"w{layer}"] = rng.normal(0, before**-0.5, (before, after)).astype(np.float32)
        weights[f"b{layer}"] = np.zeros((1, after), np.float32)
    moments = {name: np.zeros((2, *each.shape), np.float32) for name, each in weights.items()}
    batches = [
        batch
        for _ in range(epochs)
        for batch in np.array_split(rng.permutation(len(rows)), len(rows) // BATCH)
    ]
    for step, batch in enumerate(batches, 1):
        # A case's candidates share their jitter, so that they are still ranked alike.
        noise = jitter * rng.standard_normal((len(batch), 1, sizes[0]), np.float32)
        values = [(rows[batch] + noise).reshape(-1, sizes[0])]
        for layer in range(3):
            value = values[-1] @ weights[f"w{layer}"] + weights[f"b{layer}"]
            values.append(value if layer == 2 else np.maximum(value, 0))
        slope = gradient(values[3].reshape(len(batch), -1, outputs), batch).reshape(-1, outputs)
        slope, slopes = slope.astype(np.float32), {}
        for layer in (2, 1, 0):
            slopes[f"w{layer}"], slopes[f"b{layer}"] = values[layer].T @ slope, slope.sum(0)
            if layer:
                slope = slope @ weights[f"w{layer}"].T * (values[layer] > 0)
        rate = RATE * min(step / 50, 1) * (1 - step / len(batches))
        for name, (mean, square) in moments.items():
            mean += 0.1 * (slopes[name] - mean)
            square += max(0.01, 1 / step) * (slopes[name] ** 2 - square)
            weights[name] -= rate * (
                mean / (np.sqrt(square) + 1e-6) + DECAY * (name[0] == "w") * weights[name]
            )
    return weights


def scaling(rows: np.ndarray) -> dict:
    return {"mean": rows.mean(0), "spread": rows.std(0) + 1e-3}


def stacked(networks: list[dict]) -> dict:
    return {name: np.stack([each[name] for each in networks]) for name in networks[0]}


def outcome_model(samples: list[np.ndarray]):
    """A function from `oracle` rows to the regret and the gain that the real restoration would have."""
    real, rows = np.split(np.array(samples), [2], axis=2)
    rows = np.arcsinh(rows / 2)
    real, scale = real.clip(-MOST, MOST + 4), scaling(np.concatenate(rows))
    inputs, folds = rule.standardised(rows, scale), np.arange(len(rows)) % 4
    networks, errors = [], np.zeros_like(real)
    for fold in range(4):
        wanted = real[folds != fold]
        network = train(
            inputs[folds != fold],
            lambda out, at, y=wanted: (out - y[at]).clip(-2, 2),
            2,
            (24, 16),
            fold,
            100,
            0.05,
        )
        networks.append(network)
        guessed = rule.outputs(np.concatenate(rows[folds == fold]), stacked([network]) | scale)
        errors[folds == fold] = guessed.reshape(-1, *real.shape[1:]) - real[folds == fold]
    within = np.abs(errors - errors.mean(1, keepdims=True))[..., 0].mean()
    print(
        f"{real[..., 0].size} real regrets are foretold to {np.abs(errors[..., 0]).mean():.2f} dB, "
        f"and to {within:.2f} dB within a case"
    )
    weights = stacked(networks) | scale
    return lambda oracle: rule.outputs(np.arcsinh(oracle / 2), weights)


def table(records: list[dict], outcomes) -> tuple[np.ndarray, ...]:
    """Each case with its kernels, if it has any, and without: features, outcomes, presence, and its index."""
    listed = []
    for index, record in enumerate(records):
        (image, labels, own), outcome = record["measurements"], outcomes(record["oracle"])
        blur = record["name"].split()[2]
        misnamed = labels[:, : len(FAMILIES)] @ [blur not in CAUSES.get(each, [blur]) for each in FAMILIES]
        misnamed += labels[:, FAMILIES.index("oval")] * record["round"] / 2
        outcome = np.c_[outcome, misnamed]
        parametric = labels[:, FAMILIES.index("free")] == 0
        listed.append((features(image, labels, own), outcome, index))
        if not parametric.all():
            labels = labels[parametric]
            labels[:, -2] = 0
            listed.append((features(image, labels, own[parametric]), outcome[parametric], index))
    rows, results, owners = zip(*listed, strict=True)
    counts = np.array(list(map(len, rows)))
    rows, results = (
        np.array([np.pad(each, [(0, counts.max() - len(each)), (0, 0)]) for each in arrays], np.float32)
        for arrays in (rows, results)
    )
    return rows, results, np.arange(counts.max()) < counts[:, None], np.array(owners)


def chooser_gradient(losses: np.ndarray, bad: np.ndarray, present: np.ndarray):
    """Huber's error of the losses, most among the likely choices; the choice's loss; and log loss."""

    def gradient(out, at):
        loss, here = losses[at], present[at]
        scores = np.where(here, -out[..., 0], -np.inf)
        choice, near = (special.softmax(scores / each, 1) for each in (TEMPERATURE, 3 * TEMPERATURE))
        weights = near + 0.3 * here / here.sum(1, keepdims=True)
        error = out[..., 0] - loss
        level = (weights * error).sum(1, keepdims=True) / 1.3
        regression = weights * ((error - level).clip(-4, 4) + 0.3 * level.clip(-4, 4))
        listwise = choice * ((choice * loss).sum(1, keepdims=True) - loss) / TEMPERATURE
        doubt = (choice + weights) * (special.expit(out[..., 1]) - bad[at])
        return np.stack([regression + LISTWISE * listwise, doubt], -1)

    return gradient


def fit(records: list[dict], outcomes, networks: int = NETWORKS) -> dict:
    rows, results, present, owners = table(records, outcomes)
    regret, gain, misnamed = np.moveaxis(results, -1, 0)
    # The outcomes are themselves estimates, so their limits are soft.
    harmed = special.expit((-HARMED - gain) / 0.35)
    bad = np.maximum(harmed, special.expit((regret - LOST) / 0.7))
    losses, scale = regret.clip(-1, MOST) + HARM * harmed + MISNAMED * misnamed, scaling(rows[present])
    inputs, fitted, left_out = rule.standardised(rows, scale), [], np.zeros((*present.shape, 2))
    for fold in range(networks):
        kept = owners % networks != fold
        gradient = chooser_gradient(losses[kept], bad[kept], present[kept])
        fitted.append(train(inputs[kept], gradient, 2, WIDTHS, fold, EPOCHS, JITTER))
        answers = rule.outputs(np.concatenate(rows[~kept]), stacked(fitted[-1:]) | scale)
        left_out[~kept] = answers.reshape(-1, present.shape[1], 2)
    cases = np.unique(owners, return_index=True)[1]
    chosen = cases, np.where(present, left_out[..., 0], np.inf)[cases].argmin(1)
    logits = left_out[..., 1][chosen]

    def log_loss(line):
        return np.mean(
            np.logaddexp(0, line[0] * logits + line[1]) - bad[chosen] * (line[0] * logits + line[1])
        )

    line = optimize.minimize(log_loss, [1, 0]).x
    best = np.where(present, regret, np.inf)[cases].min(1)
    report(records, regret[chosen], gain[chosen], best, special.expit(line[0] * logits + line[1]))
    return stacked(fitted) | scale | {"calibration": line}


def report(records: list[dict], regret, gain, best, doubt) -> None:
    names = np.array([record["name"].split()[:3:2] for record in records])
    print(
        f"{len(records)} cases: regret {regret.mean():.2f} dB, and {best.mean():.2f} for the best candidate"
    )
    for groups in names.T:
        print(
            *(
                f"{each} {regret[groups == each].mean():.1f}/{best[groups == each].mean():.1f}"
                for each in np.unique(groups)
            ),
            sep=", ",
        )
    harmed, good = gain < -HARMED, (regret < 1.5) & (gain > 0)
    bad = harmed | (regret > LOST)
    print(f"lost {(regret > LOST).mean():.1%}, harmed {harmed.mean():.1%}")
    for limit in (0.1, 0.15, 0.2, 0.3, 0.5):
        warned = doubt > limit
        print(
            f"doubt over {limit}: warns of {warned[bad].mean():.0%} of the bad and "
            f"{warned[good].mean():.1%} of the good; {(harmed & ~warned).mean():.1%} are harmed in silence"
        )


def write(weights: dict) -> None:
    small = {
        name: each.astype(np.float16 if name[0] in "wb" else np.float32) for name, each in weights.items()
    }
    np.savez_compressed(rule.FILE, **small)


def main(folder: Path) -> None:
    warnings.simplefilter("ignore")
    turns = [kind for kind in KINDS for _ in range(KINDS[kind][1])]
    records, samples = [], []
    for number in (*range(CASES), *range(FINE, FINE + FINE_CASES)):
        # Kernels cost most, and seldom win under a microscope.
        with_kernels = KINDS[turns[number % len(turns)]][0] is CAMERA or number // len(turns) % 3 == 0
        with_kernels = with_kernels if number < FINE else number % 3 == 0
        record = cached(folder / "searched", number, lambda n=number, k=with_kernels: searched(folder, n, k))
        records += [record] if record else []
        if record and number < RESTORED_CASES:
            samples.append(cached(folder / "restored", number, lambda n=number, r=record: restored(n, r)))
    write(fit(records, outcome_model(samples)))


if __name__ == "__main__":
    with parallel.limit(1):
        main(Path(sys.argv[1]))
