"""Right answers beyond Sobol' indices, found without the package.

`functionals.json` has delta, PAWN, structural parts and values of information of eight
models, from three million plain points. Its delta may be up to 0.01 too low. Own
effects and statistics are simulated here.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np
from scipy.stats import qmc

from tests.support.cases import case

ANSWERS = json.loads(Path(__file__).with_name("functionals.json").read_text())
SMOOTH = ["borehole", "piston", "growth"]
ROUGH = [name for name in ANSWERS if name not in SMOOTH]
# How far each of those answers may lie below and above the truth.
SLACK = {"delta": (0.01, 0.001), "pawn": (0.001, 0.002), "structural": (0.002, 0.002)}


def plain_points(problem, count=2**19):
    """By rejection, in a box with constraints as text."""
    low, high = np.array(problem["bounds"], float).T
    X = qmc.scale(qmc.Sobol(len(low), seed=38).random(count), low, high)
    scope = vars(np) | dict(zip(problem["names"], X.T))
    texts = problem.get("constraints", [])  # They are this folder's own.
    return X[np.all([X[:, 0] > -np.inf, *(eval(t, scope) for t in texts)], axis=0)]


def statistics(mean, deviation):
    """The mean, the worst tenth's mean, a chance and a correlation; all of size 1."""

    def four(X, Y):
        scores = (Y - mean) / deviation
        worst = np.sort(scores)[-len(Y) // 10 :].mean()
        correlation = np.corrcoef(X[:, 0], scores)[0, 1]
        return [scores.mean(), worst, np.mean(scores > 0.5), correlation]

    return four


def own_effects(model, X):
    """For each input, 201 values and the accumulated local effect there."""
    curves, mean = [], model(X).mean()
    for column, x in enumerate(X.T):
        edges = np.quantile(x, np.sin(np.linspace(0, np.pi / 2, 201)) ** 2)
        bins = np.searchsorted(edges[1:-1], x)
        below, above = X.copy(), X.copy()
        below[:, column], above[:, column] = edges[bins], edges[bins + 1]
        sums = np.bincount(bins, model(above) - model(below), 200)
        own = np.r_[0, np.cumsum(sums / np.bincount(bins, None, 200).clip(1))]
        curves.append((edges, own - np.interp(x, edges, own).mean() + mean))
    return curves


@cache
def simulated(name):
    """The own effects, and the values of `statistics`."""
    known, answer = case(name), ANSWERS[name]
    X = plain_points(known.problem)
    four = statistics(answer["mean"], answer["deviation"])
    return own_effects(known.model, X), np.array(four(X, known.model(X)))


def own_errors(table, names, curves):
    """The table's own effects and their ends, less the `curves`. Shape (3, rows)."""
    by_name = dict(zip(names, curves))
    truth = [np.interp(v, *by_name[n]) for n, v in zip(table.input, table.value)]
    return table[["own", "own_low", "own_high"]].to_numpy().T - truth
