"""A study for every seed: a design that people use, with a random model.

Consecutive seeds go through all designs, and through all kinds of model. The answers
come from plain simulation, without the package.
"""

import re
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from salib_constrained import analyze
from tests.support.cases import Case
from tests.support.claims import false_claims, leaders
from tests.support.given_designs import DESIGNS
from tests.support.simulate import simulate

KINDS = ("smooth", "step", "slanted step", "kink", "pole", "regime", "waves")
# No fit to a few hundred runs sees these terms. A study has one only on request.
UNSEEN_KINDS = ("noise", "fast cycle", "wiggle")
# An interval that ends farther than this from the answer has clearly missed.
CLEAR_MISS = 0.02
# An input clearly leads if its ST is so far above the next one's.
CLEAR_LEAD = 0.1
_CURVES = (
    lambda u: u,
    lambda u: u**2,
    lambda u: np.sin(3 * u),
    lambda u: np.exp(-3 * u),
    lambda u: 0.3 / (0.3 + u),
)
# A warning that the fit is poor does not count, since it names no cause.
CAUSES = re.compile(
    "unsampled|unobserved|levels|few values|confounded|same seeds|extrapolate poorly"
)


def random_model(kind, size, rng):
    """A smooth trend in up to six inputs of the unit cube, and the kind's own term."""
    active = rng.permutation(size)[: rng.integers(3, 7)]
    # A plain trend is fitted exactly at the runs, which is when a fit is trusted most.
    choices = rng.choice([2, len(_CURVES)])
    curves = [_CURVES[at] for at in rng.integers(choices, size=len(active))]
    weights = rng.choice([-1, 1], len(active)) * rng.uniform(0.2, 1, len(active))
    first, second = rng.permutation(active)[:2]
    place, other = rng.uniform(0.2, 0.8, 2)
    slope, height = rng.choice([-1, 1]) * rng.uniform(0.5, 1), rng.uniform(0.5, 1.5)
    if kind == "wiggle":  # Its input does nothing else.
        active = active[active != first]
    own = {
        "smooth": lambda a, b: np.exp(slope * a * b),
        "step": lambda a, b: (a > place) * (1 + slope * (b - 0.5) * (other > 0.5)),
        "slanted step": lambda a, b: a + slope * (b - 0.5) > place,
        "kink": lambda a, b: 2 * np.abs(a + slope * (b - 0.5) * (other > 0.5) - place),
        "pole": lambda a, b: 0.3 * (0.5 + b) / (0.02 + 0.1 * place + a),
        "regime": lambda a, b: 2 * (a > 0.6 + place / 4) * (b < 0.4 - other / 4),
        "waves": lambda a, b: 0.5 * np.sin((4 + 8 * place) * a + 2 * slope * b),
        "noise": lambda a, b: a * b,
        "fast cycle": lambda a, b: 0.4 * np.sin((50 + 100 * place) * a),
        "wiggle": lambda a, b: 0.3 * np.sin((30 + 40 * place) * a + 40 * slope * b),
    }[kind]

    def model(U):
        trend = sum(w * f(U[:, i]) for w, f, i in zip(weights, curves, active))
        trend = trend + slope * U[:, active[0]] * U[:, active[1]]
        return trend + height * own(U[:, first], U[:, second])

    return model


@dataclass
class Verdict:
    """The worst miss, the intervals' mean length, the RMSE, and what was warned of.

    `false` lists the finding's false claims. If one input clearly leads, `named` says
    whether the finding names it alone, and `outright` whether it sets no condition.
    """

    miss: float
    length: float
    error: float
    warned: list
    false: list
    named: bool | None
    outright: bool

    @property
    def missed(self):
        return self.miss > CLEAR_MISS

    @property
    def silent(self):
        return self.missed and not any(map(CAUSES.search, self.warned))


class RandomStudy:
    def __init__(self, seed, kind=None):
        self.seed, rng = seed, np.random.default_rng([seed, 26])
        self.design = list(DESIGNS)[seed % len(DESIGNS)]
        self.kind = kind or KINDS[seed % len(KINDS)]
        smallest = 5 if re.match("fractional|central|box", self.design) else 3
        largest = rng.choice([smallest + 1, 12], p=[0.6, 0.4])
        self.size = size = int(rng.integers(smallest, largest + 1))
        self.smooth = random_model(self.kind, size, rng)
        # The last input may be discrete. It is the third or later, so no design sets
        # it.
        self.levels = int(rng.integers(2, 5)) * (size > 3 and rng.random() < 0.3)
        self.discrete = rng.choice(["integer", "categorical"])
        a, b = (f"x{i + 1}" for i in rng.permutation(size - bool(self.levels))[:2])
        limits = [f"{a} + {b} <= 1.4", f"{a}**2 + {b}**2 <= 1", f"{a} <= {b} + 0.4"]
        self.constraints = [str(rng.choice(limits))] * (rng.random() < 0.35)
        self.fails = self._failures(rng)
        self.noise = rng.uniform(0.1, 0.5) * (self.of_mean or rng.random() < 0.2)
        self.noise = self.noise or 0.4 * (kind == "noise")
        rows = int(rng.integers(120, 500))
        self.U = DESIGNS[self.design](rng, rows, size, self.smooth)
        if self.constraints and len(self.U) > 100 and rng.random() < 0.7:
            scope = dict(zip(self.problem["names"], self.U.T))
            self.U = self.U[eval(self.constraints[0], scope)]  # The text is our own.
        self.draws = rng.normal(size=len(self.U))
        if self.design == "shared seeds":
            shared = (self.draws[:4] - self.draws[:4].mean()) / self.draws[:4].std()
            self.draws = np.resize(shared, len(self.U))

    def __str__(self):
        features = [
            f"{len(self.U)} runs of {self.size} inputs",
            *["one discrete"] * bool(self.levels),
            *self.constraints,
            *["noise"] * bool(self.noise),
            *["failures"] * bool(self.fails),
        ]
        return f"seed {self.seed}: {self.design}, {self.kind}; {', '.join(features)}"

    def _failures(self, rng):
        a, b = rng.permutation(self.size - bool(self.levels))[:2]
        place, tilt = rng.uniform(0.3, 0.6), rng.uniform(-0.6, 0.6)
        if self.design == "failures in a band":
            return lambda U: np.abs(U[:, a] + tilt * (U[:, b] - 0.5) - place) < 0.08
        if self.design == "failures past a curve" or rng.random() < 0.1:
            return lambda U: U[:, a] * (U[:, b] + tilt / 3) > place
        return None

    def _level(self, U):
        return np.minimum(np.floor(U[:, -1] * self.levels), self.levels - 1)

    def of_cube(self, U):
        """Of the unit cube, in which a discrete input has a stretch for each level."""
        return self.smooth(self._on_levels(U))

    def _on_levels(self, U):
        if not self.levels:
            return U
        return np.column_stack([U[:, :-1], self._level(U) / (self.levels - 1)])

    def model(self, U):
        """As `of_cube`, with NaN where runs fail."""
        failed = self.fails(self._on_levels(U)) if self.fails else False
        return np.where(failed, np.nan, self.of_cube(U))

    @property
    def cube(self):
        names = [f"x{i + 1}" for i in range(self.size)]
        bounds = [[0, 1]] * self.size
        return {"names": names, "bounds": bounds, "constraints": self.constraints}

    @property
    def problem(self):
        if not self.levels:
            return self.cube
        ends = [0, self.levels - 1]
        last = ends if self.discrete == "integer" else list(range(self.levels))
        return self.cube | {
            "bounds": [*self.cube["bounds"][1:], last],
            "dists": ["unif"] * (self.size - 1) + [str(self.discrete)],
        }

    @cached_property
    def known(self):
        """The answers without noise, which are good to about 0.002."""
        asked = {"problem": self.cube} | (
            {"where": "isfinite(Y)"} if self.fails else {}
        )
        return Case(self.problem, None, simulate(asked, self.model, 2**17, self.seed))

    @property
    def runs(self):
        X = self.U.copy()
        if self.levels:
            X[:, -1] = self._level(X)
        scatter = self.noise * self.known.answer["variance"] ** 0.5
        return X, self.model(self.U) + scatter * self.draws

    def direction(self, place):
        """The true one: each change's sign, weighted by its square."""
        rng, cube = np.random.default_rng(self.seed), Case(self.cube, None, {})

        def outputs(U):
            return np.where(cube.feasible(U), self.model(U), np.nan)

        first = rng.random((2**15, self.size))
        first = first[np.isfinite(outputs(first))]
        second, open_ = first.copy(), np.ones(len(first), bool)
        for _ in range(50):
            second[open_, place] = rng.random(open_.sum())
            open_ = np.isnan(outputs(second))
        changes = np.nan_to_num(outputs(second) - outputs(first))
        steps = np.sign(second[:, place] - first[:, place])
        return np.sum(changes * np.abs(changes) * steps) / (np.sum(changes**2) or 1)

    def analysed(self):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = analyze.surrogate.analyze(
                self.problem, *self.runs, nan_policy="omit"
            )
        return found, [str(each.message) for each in caught]

    @property
    def of_mean(self):
        """Where rows were repeated on purpose, the mean output's indices are judged."""
        return self.design in ("replicates", "shared seeds")

    @property
    def judged(self):
        return self.known if self.of_mean else self.known.with_noise(self.noise)

    def verdict(self):
        result, warned = self.analysed()
        known, result = self.judged, result.of_mean if self.of_mean else result
        truth = np.concatenate([known.answer["S1"], known.answer["ST"]])
        low, high = np.hstack([result.interval("S1"), result.interval("ST")])
        miss = np.max([low - truth, truth - high], initial=0)
        # Where rows repeat, even by chance, the finding is that of the mean output.
        claimed = known if result.of_mean is None else self.known
        answer = {key: np.array(claimed.answer[key]) for key in ("S1", "ST")}
        text, named = result.explain().partition("\n\n")[0], None
        second, first = np.argsort(answer["ST"])[-2:]
        if answer["ST"][first] - answer["ST"][second] > CLEAR_LEAD:
            named = any(places == [first] for _, places, _ in leaders(text))
        false = list(false_claims(text, answer, self.direction))
        length, error = np.mean(high - low), known.rmse(result)
        outright = bool(named) and "If the surrogate also holds" not in text
        return Verdict(miss, length, error, warned, false, named, outright)
