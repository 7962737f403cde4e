"""The domain of a table whose inputs have no bounds.

The table's rows are its distribution. The marginals that are learned here only give
each input a kind and a scale; nothing is integrated over them.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from .._domain.domain import Domain
from .._domain.problem import build_domain
from .._utils.arrays import Floats, Problem, evenly
from .levels import levels_among

_KNOTS, _MOST_LEVELS, _MOST_ROWS = 17, 20, 2**16
_FAR = 40.0


@dataclass(frozen=True, eq=False)
class Quantiles:
    """Values, or their logarithms, that are piecewise linear in the normal score."""

    scores: Floats
    knots: Floats
    logged: bool

    @classmethod
    def of(cls, values: Floats) -> "Quantiles":
        ends = special.ndtri(1 - 1 / (len(values) + 1))
        scores = np.linspace(-ends, ends, min(_KNOTS, 3 + int(np.sqrt(len(values)))))
        logged = bool(
            values.min() > 0 and stats.skew(values) > abs(stats.skew(np.log(values)))
        )
        shares = np.clip(
            (special.ndtr(scores) * (len(values) + 1) - 1) / (len(values) - 1), 0, 1
        )
        values = np.quantile(values, shares)
        knots = np.log(values) if logged else values
        knots = np.maximum.accumulate(knots) + 1e-9 * np.ptp(knots) * scores
        # Each tail goes on as its last two stretches do.
        slopes = (knots[[2, -1]] - knots[[0, -3]]) / (scores[2] - scores[0])
        tails = knots[[0, -1]] + slopes * (np.array([-_FAR, _FAR]) - scores[[0, -1]])
        return cls(np.r_[-_FAR, scores, _FAR], np.r_[tails[0], knots, tails[1]], logged)

    def value(self, scores: Floats) -> Floats:
        quantiles = np.interp(scores, self.scores, self.knots)
        return np.exp(np.clip(quantiles, -700, 700)) if self.logged else quantiles

    def score(self, values: Floats) -> Floats:
        places = np.log(np.maximum(values, 1e-300)) if self.logged else values
        return np.interp(places, self.knots, self.scores)

    def support(self) -> tuple[float, float]:
        return 0.0 if self.logged else -np.inf, np.inf

    def ppf(self, shares: Floats) -> Floats:
        return self.value(special.ndtri(shares))

    def isf(self, shares: Floats) -> Floats:
        return self.value(-special.ndtri(shares))

    def cdf(self, values: Floats) -> Floats:
        return special.ndtr(self.score(values))

    def sf(self, values: Floats) -> Floats:
        return special.ndtr(-self.score(values))

    def logpdf(self, values: Floats) -> Floats:
        scores = self.score(values)
        stretch = np.clip(
            np.searchsorted(self.scores, scores) - 1, 0, len(self.knots) - 2
        )
        slopes = np.log(np.diff(self.knots) / np.diff(self.scores))[stretch]
        stretched = np.log(np.maximum(values, 1e-300)) if self.logged else 0
        return stats.norm.logpdf(scores) - slopes - stretched


def has_no_law(problem: Any) -> bool:
    return isinstance(problem, dict) and all(
        problem.get(key) is None
        or (
            isinstance(problem[key], list)
            and all(item is None for item in problem[key])
        )
        for key in ("bounds", "dists", "corr")
    )


def unbounded(
    problem: Problem, texts: Mapping[str, Iterable[Any]] | None = None
) -> dict[str, Any]:
    """The problem with a stand-in distribution, by which the rest of it is checked.

    An input whose cells are among the `texts` is a category.
    """
    names: Any = problem.get("names")
    dists, bounds = [], list[Any]()
    for name in names if np.iterable(names) else ():
        cells = (texts or {}).get(str(name))
        dists.append("norm" if cells is None else "categorical")
        bounds.append([0, 1] if cells is None else levels_among(str(name), cells))
    return {**problem, "dists": dists, "bounds": bounds}


def learn_domain(problem: Problem, X: Floats, stand_in: Domain) -> Domain:
    """Give each input of the `stand_in` the quantiles or the levels of its column."""
    columns = list(zip(stand_in.marginals, X[evenly(len(X), _MOST_ROWS)].T))
    dists = ["categorical" if kind.labels else _marginal(x) for kind, x in columns]
    bounds = [_level_shares(kind.labels, x) for kind, x in columns]
    return build_domain({**problem, "dists": dists, "bounds": bounds})


def _level_shares(labels: Sequence[Any], positions: Floats) -> dict[Any, float] | None:
    if not labels:
        return None
    counts = np.bincount(positions.astype(int), minlength=len(labels))
    return dict(zip(labels, counts / len(positions)))


def _marginal(values: Floats) -> Any:
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) <= min(_MOST_LEVELS, len(values) / 4):
        return stats.rv_discrete(values=(levels, counts / counts.sum()))
    return Quantiles.of(values)
