"""Simulate the answers without the package: python -m tests.support.simulate [NAME]

Points come by plain rejection from many independently scrambled Sobol' sequences,
whose coordinates are dealt out anew each time, so that no two inputs alias. S1 is the
variance of the means of narrow bins, as a product of two independent halves, which has
no bias from noise. ST is Jansen's, with redraws by rejection. `rms_error` is measured
between the halves.
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.stats import qmc

from tests.support.models import SIMULATED

FILE = Path(__file__).with_name("answers.json")
POINTS, BATCH, MOST_TRIES = 2**23, 2**17, 2000


def simulate(answer, model, points=POINTS, seed=0):
    problem, rng = answer["problem"], np.random.default_rng(seed)
    low, high = np.array(problem["bounds"], float).T
    size = len(low)
    texts = [text for text in problem["constraints"] if "==" not in text]
    mixture = len(texts) < len(problem["constraints"])
    texts += [answer["where"].replace("Y", "model(X)")] if "where" in answer else []

    def feasible(X):
        scope = vars(np) | dict(zip(problem["names"], X.T), X=X, model=model)
        # The texts are this folder's own.
        return np.all([X[:, 0] > -np.inf, *(eval(t, scope) for t in texts)], axis=0)

    def redrawn(X, column, uniforms):
        moved, waiting = X.copy(order="F"), np.arange(len(X))
        for _ in range(MOST_TRIES):
            moved[waiting, column] = low[column] + (high - low)[column] * uniforms
            waiting = waiting[
                ~feasible(moved if len(waiting) == len(X) else moved[waiting])
            ]
            if not waiting.size:
                break
            uniforms = rng.random(len(waiting))
        moved[waiting] = X[waiting]  # On so short a slice, staying is as good.
        return moved

    # There are at least four batches, and about 128 points of a batch in a bin.
    batch = min(BATCH, points // 4)
    tries, centre, turn, width = 0, None, 0, batch // 128
    counts, sums = np.zeros((2, 2, 2, size, width))
    squares, jansen = np.zeros(2), np.zeros((2, size))
    while counts[..., 0, :].sum() < points or turn % 4:
        u = qmc.Sobol(2 * size, seed=rng).random(batch)
        u = u[:, rng.permutation(2 * size)]
        X = low + (high - low) * u[:, :size]
        if mixture:  # Uniform on the simplex.
            X = np.diff(np.sort(X[:, 1:]), prepend=0, append=1)
        inside, tries = feasible(X), tries + len(X)
        X, u = np.asfortranarray(X[inside]), u[inside, size:]
        centre = model(X).mean() if centre is None else centre
        Y, (half, side) = model(X) - centre, divmod(turn % 4, 2)
        squares[half] += Y @ Y
        for i, bins in enumerate(((X - low) / (high - low) * width).astype(int).T):
            counts[half, side, i] += np.bincount(bins, None, width)
            sums[half, side, i] += np.bincount(bins, Y, width)
            if not mixture and (jansen[0, i] or not turn):
                change = model(redrawn(X, i, u[:, i])) - centre - Y
                jansen[half, i] += change @ change / 2 * (np.abs(change).max() > 1e-12)
        turn += 1

    total = counts[:, :, 0].sum(axis=(1, 2))
    mean = sums[:, :, 0].sum(axis=(1, 2)) / total
    variance = squares / total - mean**2
    means = (sums - counts * mean[:, None, None, None]) / np.maximum(counts, 1)
    main = np.sum(counts.sum(axis=1) * means.prod(axis=1), axis=2)
    indices = np.array([main, jansen]) / (total * variance)[:, None]
    return {
        "source": "simulated",
        "rms_error": round(
            float(np.sqrt(np.mean(np.diff(indices, axis=1) ** 2)) / 2), 6
        ),
        "acceptance": float(f"{total.sum() / tries:.4g}"),
        "mean": float(f"{centre + mean.mean():.6g}"),
        "variance": float(f"{variance.mean():.6g}"),
        "S1": indices[0].mean(axis=0).round(5).tolist(),
        "ST": indices[1].mean(axis=0).round(5).tolist(),
    }


def main(*names):
    answers = json.loads(FILE.read_text())
    for name in names or SIMULATED:
        # Rejection takes many proposals for each point of these.
        points = POINTS // (8 if name == "spring" else 32 if "_top" in name else 1)
        answers[name] |= simulate(answers[name], SIMULATED[name], points)
        lines = (
            f" {json.dumps(key)}: {json.dumps(each)}" for key, each in answers.items()
        )
        FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        print(name, answers[name]["rms_error"], flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
