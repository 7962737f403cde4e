"""Error against model runs: python -m tests.benchmarks.accuracy [PLOT.png]"""

import io
import sys
import warnings
from contextlib import redirect_stderr, redirect_stdout
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from SALib.analyze import delta, rbd_fast

from salib_constrained import analyze, sample
from tests.benchmarks.common import SIX, ours, over_seeds, rms, table
from tests.cases import case

SEEDS = 20
BUDGETS = (128, 500, 2000, 8192)


def default(name, runs, seed, noise=0.0, **options):
    study, share = case(name), 1 / (1 + noise**2)
    result = ours(name, runs, seed, noise, **options)
    # Noise that is new in every run belongs to every total effect.
    main = result["S1"] - share * np.array(study.answer["S1"])
    total = result["ST"] - (share * np.array(study.answer["ST"]) + 1 - share)
    return np.concatenate([main, total])


def paper(name, runs, seed):
    study = case(name)
    per_proposal = study.answer["acceptance"] * (study.problem["num_vars"] + 2)
    X = sample.rejection.sample(study.problem, round(runs / per_proposal), seed=seed)
    try:
        return study.errors(analyze.rejection.analyze(study.problem, X, study.model(X)))
    except ValueError:  # Too few pairs at the smallest budget.
        return np.full(2 * X.shape[1], np.nan)


def given_data(module, name, runs, seed):
    study = case(name)
    X = sample.feasible.sample(study.problem, runs, seed=seed)
    with redirect_stderr(io.StringIO()), redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        result = module(
            study.problem, X, study.model(X), num_resamples=2, seed=seed + 1
        )
    return np.array(result["S1"]) - study.answer["S1"]


def measured(method, name, runs, **options):
    errors = over_seeds(partial(method, name, runs, **options), SEEDS)
    return errors[~np.isnan(errors).any(axis=1)]


METHODS = {
    "default": default,
    "control_variate=False": partial(default, control_variate=False),
    "the paper's method": paper,
    "SALib delta": partial(given_data, delta.analyze),
    "SALib rbd_fast": partial(given_data, rbd_fast.analyze),
}


def geometric(values):
    return np.exp(np.mean(np.log(values)))


def main(plot=None):
    errors = {
        (label, name, runs): measured(method, name, runs)
        for label, method in METHODS.items()
        for name in SIX
        for runs in (BUDGETS if plot else (500,))
    }
    rows = [[rms(errors[label, name, 500]) for label in METHODS] for name in SIX]
    rows.append([geometric(column) for column in zip(*rows)])
    table(
        ["500 runs", *METHODS, "paper / default"],
        (
            [name, *(f"{each:.4f}" for each in row), f"{row[2] / row[0]:.0f}"]
            for name, row in zip([*SIX, "geometric mean"], rows)
        ),
    )
    print(f"product_triangle, 8192 runs: {rms(measured(default, SIX[0], 8192)):.5f}\n")
    hard = [("step_5", 0.0), ("g_8", 0.0), ("k_x1_x3", 0.3), ("k_x1_x3", 0.9)]
    table(
        ["1000 runs", "default", "control_variate=False", "ratio"], map(_hard_row, hard)
    )
    if plot:
        _draw(errors, plot)


def _hard_row(which):
    name, noise = which
    both = [
        rms(measured(default, name, 1000, noise=noise, control_variate=setting))
        for setting in ("auto", False)
    ]
    label = f"{name}, noise of {noise} deviations" if noise else name
    return [label, *(f"{each:.4f}" for each in both), f"{both[0] / both[1]:.2f}"]


def _draw(errors, path):
    figure, axes = plt.subplots(
        1, 2, figsize=(9, 3.8), sharey=True, layout="constrained"
    )
    for label in METHODS:
        for half, ax in enumerate(axes[: 1 if "SALib" in label else 2]):
            parts = 1 if "SALib" in label else 2
            heights = [
                geometric(
                    [rms(np.hsplit(errors[label, n, runs], parts)[half]) for n in SIX]
                )
                for runs in BUDGETS
            ]
            ax.loglog(BUDGETS, heights, "o-", label=label)
    for ax, title in zip(axes, ("Main effects", "Total effects")):
        ax.set(title=title, xlabel="Model runs")
        ax.grid(color="#E5E5E5")
    axes[0].set_ylabel("RMSE, geometric mean of six cases")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
