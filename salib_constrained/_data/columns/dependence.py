"""What the other columns of a table tell of each one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..._domain.domain import Domain
from ..._statistics.weights import effective_count
from ..._utils.arrays import Bools, Floats, Ints, sums_by
from .regression import Regression, curved_regression, linear_regression, neighbours

_MOST_LEVELS, _MOST_PARENTS, _NEIGHBOURS, _KNOTS = 8, 8, 12, 13
# The chance that a column is looked into although it is independent of all others.
_FALSE_ALARM = 0.05
# A linear fit on all columns needs so many independent rows for each.
_ROWS_A_TERM = 3
# The forms in which a column is tried: as it is, as its logarithm, as its normal score.
PLAIN, LOGGED, SCORED = range(3)
EXACT = 1e-9
# Columns that correlate so closely with their normal scores need not be tried as both.
_NORMAL = 0.995


@dataclass(frozen=True, eq=False)
class Conditional:
    """A feature's mean given some others, in the `form` that predicts it best.

    `parents` are the features that matter, strongest first. The mean leaves the share
    `unexplained` of the variance of the normal scores, and has about so many `terms`.
    """

    form: int
    mean: Floats
    parents: Ints
    unexplained: float
    terms: float


class Features:
    """The rows of X as *features*: one for each input, or for each common category.

    Feature f comes from input `sources[f]`. Each of the `forms` holds all features,
    with a mean of 0 and a variance of 1 under the rows' `weights`. The rows are worth
    `units` independent ones of equal weight.
    """

    def __init__(
        self, domain: Domain, X: Floats, folds: Ints, weights: Floats, units: float
    ) -> None:
        self.domain, self.X, self.folds = domain, X, folds
        self.weights = weights / weights.mean()
        self.units = min(units, effective_count(weights))
        sources, features = [], []
        for column in np.flatnonzero(np.ptp(X, axis=0) > 0).tolist():
            as_given = [X[:, column]]
            if not domain.marginals[column].ordered:
                levels, counts = np.unique(as_given[0], return_counts=True)
                common = levels[np.argsort(-counts, kind="stable")][:-1][:_MOST_LEVELS]
                as_given = [(as_given[0] == level) * 1.0 for level in common]
            sources += [column] * len(as_given)
            features += as_given
        self.sources = np.array(sources, int)
        self.values = plain = np.reshape(features, (-1, len(X))).T
        ranks = [_ranks(values, self.weights) for values in plain.T]
        self.ranks = np.reshape(ranks, (-1, len(X))).T
        logged = np.log(plain, out=plain.copy(), where=plain.min(axis=0) > 0)
        scored = np.reshape([*map(_scores, plain.T, self.ranks.T)], (-1, len(X))).T
        self.forms = [self.standardised(e) for e in (plain, logged, scored)]
        self._known: dict[tuple[int, bytes], Conditional] = {}

    @cached_property
    def links(self) -> Floats:
        """For two features, how many times their dependence exceeds that of chance.

        Correlations of the ranks and of their squares show ridges and funnels. Partial
        correlations show a sum that is fixed, whose terms hardly correlate in pairs.
        """
        count = len(self.sources)
        ranks = self.ranks - 0.5
        both = self.standardised(np.hstack([ranks, ranks**2]))
        strengths = np.abs(self.correlations(both))
        strengths = (
            strengths.reshape(2, count, 2, count).max(axis=(0, 2)) * self.units**0.5
        )
        for form in self.forms:
            strengths = np.maximum(strengths, self.partial_scores(form))
        strengths[self.sources[:, None] == self.sources] = 0
        return strengths / -special.ndtri(_FALSE_ALARM / 8 / max(count, 1))

    def standardised(self, values: Floats) -> Floats:
        values = values / (
            np.abs(values).max(axis=0) + 1e-300
        )  # Lest squares overflow.
        centred = values - self.weights @ values / len(values)
        deviations = np.sqrt(self.weights @ centred**2 / len(values))
        return centred / np.where(deviations > 1e-14, deviations, np.inf)

    def correlations(self, standardised: Floats) -> Floats:
        return standardised.T * self.weights @ standardised / len(standardised)

    def partial_scores(self, form: Floats) -> Floats:
        """The size of each partial correlation over its deviation by chance."""
        count = len(self.sources)
        if not self._dense(count):
            return np.zeros((count, count))
        precision = np.linalg.inv(self.correlations(form) + EXACT * np.eye(count))
        sizes = np.sqrt(np.diag(precision))
        return np.abs(precision) / np.outer(sizes, sizes) * (self.units - count) ** 0.5

    def _dense(self, terms: int) -> bool:
        return self.units > _ROWS_A_TERM * terms

    def features(self, inputs: Bools) -> Ints:
        return np.flatnonzero(inputs[self.sources])

    def suspects(self, feature: int, known: Bools) -> Ints:
        """The `known` inputs' features on which it may depend, likeliest first.

        Two causes of a third column say much of each other once that one is known.
        """
        links = self.links[feature]
        through = np.minimum(links[:, None], self.links)[links > 1].max(
            axis=0, initial=0
        )
        links = (
            np.where(links > 1, links, np.minimum(through, 1 + 1e-3 * through))
            * known[self.sources]
        )
        count = min(np.sum(links > 1), _MOST_PARENTS)
        return np.argsort(-links, kind="stable")[:count]

    def given_others(self, feature: int) -> Conditional:
        others = np.arange(self.domain.size) != self.sources[feature]
        return self.conditional(feature, others)

    def conditional(self, feature: int, known: Bools) -> Conditional:
        """Given the `known` inputs."""
        key = feature, known.tobytes()
        if key not in self._known:
            self._known[key] = self._best(feature, known)
        return self._known[key]

    def _best(self, feature: int, known: Bools) -> Conditional:
        best = Conditional(SCORED, np.zeros(len(self.X)), np.zeros(0, int), 1.0, 0.0)
        suspects, others = self.suspects(feature, known), self.features(known)
        both = (
            self.forms[PLAIN][:, [feature, *suspects]]
            * self.forms[SCORED][:, [feature, *suspects]]
        )
        alike = np.all(self.weights @ both / len(both) > _NORMAL)
        curved = [PLAIN] if alike else [PLAIN, SCORED]
        for form in (PLAIN, LOGGED, SCORED) if suspects.size else ():
            features, trials = self.forms[form], []
            values, by_fold = features[:, feature], None
            if self._dense(len(others)):
                line = linear_regression(
                    features[:, others], values, self.folds, self.weights
                )
                trials.append(self._judged(feature, form, line, others))
                by_fold = line.by_fold
            if form in curved and all(e.unexplained > EXACT for e in trials):
                trials.append(
                    self._curved(feature, form, suspects, trials[:1], by_fold)
                )
            best = min([best, *trials], key=lambda regression: regression.unexplained)
            if best.unexplained <= EXACT:
                break
        return best

    def _curved(
        self,
        feature: int,
        form: int,
        suspects: Ints,
        lines: list[Conditional],
        by_fold: Floats | None,
    ) -> Conditional:
        """Beside the suspects, it reads the line and the mean of a row's neighbours.

        A curve runs along the first between two clusters. The second tells many apart.
        """
        features = self.forms[form]
        near = neighbours(self.forms[SCORED][:, suspects], self.folds, _NEIGHBOURS)
        local = np.average(features[near, feature], axis=1, weights=self.weights[near])
        terms = np.column_stack([features[:, suspects], local])
        fit = curved_regression(
            terms, features[:, feature], self.folds, self.weights, by_fold
        )
        judgement = self._judged(feature, form, fit, suspects)
        if not lines or not fit.relevance[-1]:
            return judgement
        parents = list(dict.fromkeys([*lines[0].parents, *judgement.parents]))
        size = judgement.terms + lines[0].terms
        return Conditional(
            form, judgement.mean, np.array(parents), judgement.unexplained, size
        )

    def _judged(
        self, feature: int, form: int, fit: Regression, features: Ints
    ) -> Conditional:
        scores = self.forms[SCORED][:, feature]
        errors = self.converted(feature, fit.predicted, form) - scores
        error = np.average(errors**2, weights=self.weights)
        # A parent's share must stand out from what the fit leaves unexplained.
        left = fit.error(self.forms[form][:, feature], self.weights)
        relevance = fit.relevance[: len(features)]
        notable = np.sum(relevance > 100 * (left + EXACT) / len(scores))
        parents = features[np.argsort(-relevance, kind="stable")[: max(notable, 1)]]
        return Conditional(form, fit.predicted, parents, float(error), fit.terms)

    def converted(
        self, feature: int, values: Floats, form: int, into: Floats | None = None
    ) -> Floats:
        """Values of one `form` as normal scores, or on the scale of `into`."""
        into = self.forms[SCORED][:, feature] if into is None else into
        return np.interp(values, np.sort(self.forms[form][:, feature]), np.sort(into))


def _scores(values: Floats, ranks: Floats) -> Floats:
    """Normal scores, by a smooth curve. Exact ranks would give each row away."""
    levels, first = np.unique(values, return_index=True)
    scores = special.ndtri(ranks[first])
    knots = np.unique(
        np.searchsorted(scores, np.linspace(scores[0], scores[-1], _KNOTS))
    )
    return np.interp(values, levels[knots], scores[knots])


def _ranks(values: Floats, weights: Floats) -> Floats:
    """The share of the weight below the middle of each value's ties."""
    which = np.unique(values, return_inverse=True)[1]
    ties = sums_by(which, weights)
    return ((np.cumsum(ties) - ties / 2 + 0.5) / (ties.sum() + 1))[which]
