"""The distribution of inputs without bounds, learned from X: marginals and a copula.

The marginals are X's own quantiles, and the Gaussian copula has the correlations of
their normal scores (Klaassen and Wellner 1997). Constraints cut that distribution once
more, so it is adjusted until the cut distribution matches X (Robbins and Monro 1951).
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from .._arrays import Floats, Problem, evenly
from ..domain.domain import Domain
from ..domain.problem import build_domain
from ..drawing.sampler import steady_sampler
from .levels import levels_among

_KNOTS, _MOST_LEVELS, _ADJUSTMENTS, _MOST_ROWS = 17, 20, 6, 2**16
_FAR = 40.0
# The chance that any correlation among independent inputs is taken for a clear one.
_FALSE_ALARM = 0.05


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
        return cls.through(scores, np.quantile(values, shares), logged)

    @classmethod
    def through(cls, scores: Floats, values: Floats, logged: bool) -> "Quantiles":
        """Each tail goes on as its last two stretches do."""
        knots = np.log(values) if logged else values
        knots = np.maximum.accumulate(knots) + 1e-9 * np.ptp(knots) * scores
        slopes = (knots[[2, -1]] - knots[[0, -3]]) / (scores[2] - scores[0])
        tails = knots[[0, -1]] + slopes * (np.array([-_FAR, _FAR]) - scores[[0, -1]])
        return cls(np.r_[-_FAR, scores, _FAR], np.r_[tails[0], knots, tails[1]], logged)

    def value(self, scores: Floats) -> Floats:
        found = np.interp(scores, self.scores, self.knots)
        return np.exp(np.clip(found, -700, 700)) if self.logged else found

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
            and all(each is None for each in problem[key])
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
    X = X[evenly(len(X), _MOST_ROWS)]
    wanted: list[Any]
    wanted = laws = [
        "categorical" if each.labels else _marginal(values)
        for each, values in zip(stand_in.marginals, X.T)
    ]
    bounds = [_level_shares(each.labels, x) for each, x in zip(stand_in.marginals, X.T)]
    smooth = [i for i, law in enumerate(laws) if isinstance(law, Quantiles)]
    target = correlation = _shrunk(_correlation(X, smooth), smooth, len(X))
    for turn in range(_ADJUSTMENTS + 1):
        stated = {"dists": laws, "bounds": bounds, "corr": _definite(correlation)}
        domain = build_domain({**problem, **stated})
        if not domain.constrained or turn == _ADJUSTMENTS:
            break
        drawn = steady_sampler(domain).draw(4096).points
        reached = _shrunk(_correlation(drawn, smooth), smooth, len(drawn))
        correlation = _definite(correlation + target - reached)
        laws = [
            _adjusted(law, aim, x) if isinstance(law, Quantiles) else law
            for law, aim, x in zip(laws, wanted, drawn.T)
        ]
    return domain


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


def _adjusted(law: Quantiles, wanted: Quantiles, drawn: Floats) -> Quantiles:
    """The distribution that would have made the `drawn` values the wanted ones."""
    scores = law.scores[1:-1]
    reached = Quantiles.of(drawn).score(law.value(scores))
    return Quantiles.through(
        scores, wanted.value(reached.clip(scores - 1, scores + 1)), law.logged
    )


def _correlation(X: Floats, columns: list[int]) -> Floats:
    whole = np.eye(X.shape[1])
    if len(columns) > 1:
        scores = special.ndtri(stats.rankdata(X[:, columns], axis=0) / (len(X) + 1))
        whole[np.ix_(columns, columns)] = np.corrcoef(scores.T)
    return whole


def _shrunk(correlation: Floats, columns: list[int], count: int) -> Floats:
    """Without the noise of `count` rows, by which many inputs would predict each other.

    Correlations that clearly stand out are kept (Bickel and Levina 2008). The others
    shrink by as much of their size as noise explains (Schafer and Strimmer 2005).
    """
    learned = np.zeros(correlation.shape, bool)
    learned[np.ix_(columns, columns)] = ~np.eye(len(columns), dtype=bool)
    limit = stats.norm.isf(_FALSE_ALARM / max(learned.sum(), 1)) / np.sqrt(count)
    weak = learned & (np.abs(correlation) < limit)
    if not correlation[weak].any():
        return correlation
    noise = weak.sum() / count / np.sum(correlation[weak] ** 2)
    return np.where(weak, correlation * max(1 - noise, 0), correlation)


def _definite(correlation: Floats) -> Floats:
    """The nearest matrix that is clearly positive definite; zeros stay zeros."""
    values, axes = np.linalg.eigh(correlation)
    if values[0] > 1e-6:
        return correlation
    lifted = (axes * np.maximum(values, 1e-4)) @ axes.T * (correlation != 0)
    return lifted / np.sqrt(np.outer(np.diag(lifted), np.diag(lifted)))
