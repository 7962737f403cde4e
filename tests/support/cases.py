"""Problems with right answers that were found independently of this package.

`answers.json` says of each whether it is exact or comes from `simulate.py`.
`rough.json` has random models with kinks, jumps, heavy tails and rare regimes, each as
a formula with simulated answers. `outcomes.json` has simulated quantiles of nine
models.
"""

import copy
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from salib_constrained import sample
from salib_constrained._domain.problem import build_domain
from salib_constrained.test_functions import g_function, k_function, product
from tests.support.intervals import agrees
from tests.support.models import ROUGH, SIMULATED, formula, ishigami, linear
from tests.support.simulators import ANSWERS_FILE, SIMULATORS

_ANSWERS = json.loads(Path(__file__).with_name("answers.json").read_text())
OUTCOMES = json.loads(Path(__file__).with_name("outcomes.json").read_text())

_MODELS = {
    "product_triangle": product.evaluate,
    **{
        name: g_function.evaluate
        for name in _ANSWERS
        if name.startswith(("g_l", "g_p"))
    },
    **{name: k_function.evaluate for name in _ANSWERS if name.startswith("k_")},
    "simplex_10": linear(9, 5, 3, 1, 0, 0, -1, -2, 2, -4),
    "simplex_20": linear(12, -8, 5, 3, *[1] * 16),
    "ordered_10": linear(4, -3, 0, 2, -5, 1, 0, 3, -2, 1),
    "ball_20": linear(6, 4, 3, 2, *[0.5] * 16),
    "mixture_4": linear(5, 2, 1, 0),
    "gaussian_3": linear(1, 1, 1),
    **SIMULATED,
}
NAMES = list(_ANSWERS)
PAPER = list(_ANSWERS)[:11]
THIN = ["simplex_10", "simplex_20", "ordered_10", "ball_20"]
SPECIAL = ["mixture_4", "cattle_feed", "gaussian_3"]


@dataclass
class Case:
    problem: dict
    model: object
    answer: dict

    def errors(self, result, keys=("S1", "ST")):
        return np.concatenate([result[key] - self.answer[key] for key in keys])

    def worst(self, result, keys=("S1", "ST")):
        return np.abs(self.errors(result, keys)).max()

    def holds(self, result, keys=("S1", "ST"), least=-1.0):
        """For each index above `least`, whether its interval holds the answer."""
        truth = np.concatenate([self.answer[key] for key in keys])
        low, high = np.hstack([result.interval(key) for key in keys])
        return ((low <= truth) & (truth <= high))[truth > least]

    def agrees(self, result, keys=("S1", "ST"), least=-1.0):
        """The check of a single study, for the indices above `least`."""
        truth = np.concatenate([self.answer[key] for key in keys])
        ends = np.hstack([result.interval(key) for key in keys])
        return agrees(ends[:, truth > least], truth[truth > least])

    def rmse(self, result, keys=("S1", "ST")):
        return np.sqrt(np.mean(self.errors(result, keys) ** 2))

    def with_noise(self, deviations):
        """Noise that is new in every run belongs to every total effect."""
        share = 1 / (1 + deviations**2)
        main, total = (share * np.array(self.answer[key]) for key in ("S1", "ST"))
        answer = self.answer | {"S1": main, "ST": total + 1 - share}
        return Case(self.problem, self.model, answer)

    def without_noise(self):
        """The answers for the mean output."""
        noise = self.answer["noise_share"]
        main, total = np.array([self.answer["S1"], self.answer["ST"]]) / (1 - noise)
        return Case(self.problem, None, {"S1": main, "ST": total - noise / (1 - noise)})

    def feasible(self, X):
        return build_domain(self.problem).contains(X)


def case(name):
    if simulator := SIMULATORS.get(name):
        answer = json.loads(ANSWERS_FILE.read_text())[name]
        return Case(simulator.problem, simulator, answer)
    if name in ROUGH:
        answer = copy.deepcopy(ROUGH[name])
        return Case(answer.pop("problem"), formula(answer["formula"]), answer)
    answer = copy.deepcopy(_ANSWERS[name])
    return Case(answer.pop("problem"), _MODELS[name], answer)


def free_ishigami():
    first, second = 0.5 * (1 + 0.1 * np.pi**4 / 5) ** 2, 49 / 8
    joint = 8 * 0.01 * np.pi**8 / 225
    variance = first + second + joint
    answer = {
        "S1": np.array([first, second, 0]) / variance,
        "ST": np.array([first + joint, second, joint]) / variance,
        "shapley_normalized": np.array([first + joint / 2, second, joint / 2])
        / variance,
        "S2": joint / variance,
    }
    return Case(case("ishigami_ball").problem | {"constraints": []}, ishigami, answer)


def with_pairs(known, count, pairs, seed):
    """`count` points, and the same with so many pairs for each input."""
    blocks = sample.sobol.sample(known.problem, pairs, seed=1000 + seed)
    points = sample.feasible.sample(known.problem, count - pairs, seed=seed)
    return np.vstack([points, blocks[:: len(blocks) // pairs]]), np.vstack(
        [points, blocks]
    )


def optimiser_history(known, count, seed, spread=100):
    """`spread` points, then generations that are drawn around the best ones so far."""
    rng = np.random.default_rng(seed)
    X = sample.feasible.sample(known.problem, spread, seed=seed)
    while len(X) < count:
        best = X[np.argsort(known.model(X))[:15]]
        drawn = rng.normal(
            best.mean(axis=0), 1.1 * best.std(axis=0), (2000, X.shape[1])
        )
        X = np.vstack([X, drawn[known.feasible(drawn)][:30]])
    return X


def sampler_for(analyzer):
    return getattr(sample, "feasible" if analyzer in ("dlr", "surrogate") else analyzer)


def box(inputs, constraints=(), **more):
    """Inputs x1, x2, ... on [0, 1], or with the given names."""
    names = (
        [f"x{i + 1}" for i in range(inputs)]
        if isinstance(inputs, int)
        else list(inputs)
    )
    bounds = [[0, 1] for _ in names]
    problem = {"num_vars": len(names), "names": names, "bounds": bounds}
    return problem | {"constraints": constraints} | more


def total(count, term="x{}"):
    return " + ".join(term.format(i + 1) for i in range(count))


def half_widths(result, keys=("S1", "ST")):
    return np.concatenate([result[f"{key}_conf"] for key in keys])


def enumerated(points, outputs, weights=None):
    """S1, ST and closed indices by their definitions, on a finite set of points."""
    weights = np.ones(len(points)) if weights is None else weights
    weights = weights / weights.sum()
    centred = outputs - weights @ outputs

    def closed(columns):
        if not len(columns):
            return 0.0
        cells = np.unique(points[:, list(columns)], axis=0, return_inverse=True)[
            1
        ].ravel()
        sums = np.bincount(cells, weights * centred)
        return np.sum(sums**2 / np.bincount(cells, weights)) / (weights @ centred**2)

    every = range(points.shape[1])
    return {
        "S1": np.array([closed([i]) for i in every]),
        "ST": np.array([1 - closed([j for j in every if j != i]) for i in every]),
        "closed": closed,
    }


def with_growing_noise(known, X, seed, share=0.4):
    """Outputs with noise that grows along the first input, to three times its least."""

    def size(points):
        low, high = known.problem["bounds"][0]
        return 1 + 2 * (points[:, 0] - low) / (high - low)

    usual = np.mean(size(sample.feasible.sample(known.problem, 2**14, seed=0)) ** 2)
    scale = np.sqrt(share / (1 - share) * known.answer["variance"] / usual)
    return known.model(X) + scale * size(X) * np.random.default_rng([seed, 2]).normal(
        size=len(X)
    )
