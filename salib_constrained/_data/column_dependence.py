"""The dependence among a table's columns, and conditional resampling from it.

An input is resampled by predictive mean matching (Little 1988): its new value comes
from a *donor*, which is a row with a similar conditional mean and spread. The donor
contributes its residual from its own mean (Schenker and Taylor 1996), so the redraws
follow the table's own distribution.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice

import numpy as np
from scipy import special, stats
from scipy.sparse.csgraph import connected_components

from .._domain.domain import Domain
from .._statistics.weights import effective_count
from .._utils.arrays import Bools, Floats, Ints, any_along, row_hashes, sums_by
from .column_regression import (
    Regression,
    curved_regression,
    linear_regression,
    neighbours,
)

_MOST_LEVELS, _MOST_PARENTS, _NEIGHBOURS, _KNOTS = 8, 8, 12, 13
# The probability that a column is examined although it is independent of all others.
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
    with a mean of 0 and a variance of 1 under the rows' `weights`. The rows have the
    effective sample size `units`.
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
        """For two features, their dependence as a multiple of the detection limit.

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
        """Scale columns to a weighted mean of 0 and a variance of 1."""
        values = values / (
            np.abs(values).max(axis=0) + 1e-300
        )  # This keeps the squares finite.
        centred = values - self.weights @ values / len(values)
        deviations = np.sqrt(self.weights @ centred**2 / len(values))
        return centred / np.where(deviations > 1e-14, deviations, np.inf)

    def correlations(self, standardised: Floats) -> Floats:
        return standardised.T * self.weights @ standardised / len(standardised)

    def partial_scores(self, form: Floats) -> Floats:
        """Divide each partial correlation by its deviation under independence."""
        count = len(self.sources)
        if not self._dense(count):
            return np.zeros((count, count))
        precision = np.linalg.inv(self.correlations(form) + EXACT * np.eye(count))
        sizes = np.sqrt(np.diag(precision))
        return np.abs(precision) / np.outer(sizes, sizes) * (self.units - count) ** 0.5

    def _dense(self, terms: int) -> bool:
        """Test whether there are enough rows for a linear fit of so many terms."""
        return self.units > _ROWS_A_TERM * terms

    def features(self, inputs: Bools) -> Ints:
        """Return the features that come from the flagged inputs."""
        return np.flatnonzero(inputs[self.sources])

    def suspects(self, feature: int, known: Bools) -> Ints:
        """List the `known` features on which this one may depend, likeliest first.

        Two causes of a third column become dependent once that one is known.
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
        """Return the regression of a feature on all other inputs."""
        others = np.arange(self.domain.size) != self.sources[feature]
        return self.conditional(feature, others)

    def conditional(self, feature: int, known: Bools) -> Conditional:
        """Return the regression of a feature on the `known` inputs, with a cache."""
        key = feature, known.tobytes()
        if key not in self._known:
            self._known[key] = self._best(feature, known)
        return self._known[key]

    def _best(self, feature: int, known: Bools) -> Conditional:
        """Choose the best regression of a feature on the `known` inputs."""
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
        """Regress a feature on its suspects, its linear fit and its neighbours' mean.

        The linear fit can separate two clusters, and the neighbours' mean many.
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
        """Score a regression by its held-out error, in normal scores."""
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
        """Convert values of one `form` to normal scores, or to the scale of `into`."""
        into = self.forms[SCORED][:, feature] if into is None else into
        return np.interp(values, np.sort(self.forms[form][:, feature]), np.sort(into))


def _scores(values: Floats, ranks: Floats) -> Floats:
    """Compute normal scores by a smooth curve, since exact ranks identify rows."""
    levels, first = np.unique(values, return_index=True)
    scores = special.ndtri(ranks[first])
    knots = np.unique(
        np.searchsorted(scores, np.linspace(scores[0], scores[-1], _KNOTS))
    )
    return np.interp(values, levels[knots], scores[knots])


def _ranks(values: Floats, weights: Floats) -> Floats:
    """Return the weighted mid-rank of each value, as a share."""
    which = np.unique(values, return_inverse=True)[1]
    ties = sums_by(which, weights)
    return ((np.cumsum(ties) - ties / 2 + 0.5) / (ties.sum() + 1))[which]


# The probability of finding any dependence in a table of independent columns.
_FALSE_BLOCK = 0.03
# A column's extremes are this share of the rows at either end.
_TAIL = 0.02
# A regression shows a dependence if it leaves less than this share of a column's
# variance, by more than this many standard errors.
_CLEARLY_LESS, _DEVIATIONS = 0.95, 3.0


def independent_blocks(columns: Features, tied: list[Bools]) -> Ints:
    """Number the inputs so that those with different numbers seem independent.

    Two inputs are joined by a constraint, by one of the `tied` sets, by a regression
    that predicts one from the other, or by a test of their ranks that holds its level
    over all pairs (Bonferroni).
    """
    domain, sources = columns.domain, columns.sources
    joined = domain.components[:, None] == domain.components
    for members in tied:
        joined[np.ix_(members, members)] = True
    scores = _rank_scores(columns)
    partial = columns.partial_scores(columns.forms[SCORED])
    n_tests = max((scores.size + partial.size) / 2, 1)
    largest = np.maximum(scores.max(axis=(0, 2), initial=0), partial)
    first, second = np.nonzero(largest > -special.ndtri(_FALSE_BLOCK / 2 / n_tests))
    joined[sources[first], sources[second]] = True
    limit = _CLEARLY_LESS * np.exp(-_DEVIATIONS / np.sqrt(columns.units))
    for feature, source in enumerate(sources):
        if (fit := columns.given_others(feature)).unexplained < limit:
            suspects = fit.parents[columns.links[feature, fit.parents] > 1]
            joined[source, sources[suspects if suspects.size else fit.parents]] = True
    return connected_components(joined, directed=False)[1]


def _rank_scores(columns: Features) -> Floats:
    """Standardise the correlations of ranks, squared ranks and being extreme.

    A deviation is the larger of that under independence and the self-normalised one (de
    la Pena, Lai and Shao 2009), since a few rows may hold a product's whole sum. Shape
    (3, features, 3, features).
    """
    ranks, weights = columns.ranks - 0.5, columns.weights
    extreme = np.abs(ranks) > 0.5 - _TAIL
    terms = columns.standardised(np.hstack([ranks, ranks**2, extreme]))
    n_effective = effective_count(weights)
    observed = (terms.T * weights) ** 2 @ terms**2 / len(terms) ** 2
    variances = np.maximum(observed, 1 / n_effective) * n_effective / columns.units
    scores = np.abs(columns.correlations(terms)) / np.sqrt(variances)
    return scores.reshape(3, ranks.shape[1], 3, ranks.shape[1])


# A formula holds if it errs by no more than so many times the variance that rounding
# adds to its columns, and leaves less than this share unexplained.
_ROUNDINGS, _NEARLY_EXACT = 30, 1e-3
# A lookup has at least so many rows for each of its entries. It is accepted if that
# many rows would agree with less than this probability.
_ROWS_AN_ENTRY, _BY_CHANCE = 8, 1e-9
_MOST_KEYS = 500


@dataclass(frozen=True, eq=False)
class Relation:
    """Among these `members`, each `derived` input is a function of the others.

    They are `mutual` if a derived input is needed to find another.
    """

    members: Bools
    derived: Bools
    copies: bool
    mutual: bool

    def sentence(self, domain: Domain) -> str:
        """Describe the relation in a sentence."""
        members, derived = domain.named(self.members), domain.named(self.derived)
        if self.copies:
            return f"{members} are copies of each other, apart from their scale."
        if (self.members == self.derived).all():
            return f"{members} determine each other."
        if self.mutual:
            return f"among {members}, each of {derived} is determined by the others."
        verb = "is" if self.derived.sum() == 1 else "are"
        return (
            f"{derived} {verb} determined by "
            f"{domain.named(self.members & ~self.derived)}."
        )


def relations(columns: Features) -> list[Relation]:
    """Find the sets of columns in which some are functions of the others."""
    size = columns.domain.size
    sources, same = np.zeros((size, size), bool), copied(columns.X)
    for column, parents in (*_lookups(columns.X), *_formulas(columns)):
        sources[column, parents] = True
    sources |= same
    sets = connected_components(sources, directed=False)[1]
    exact = []
    for members in (sets == label for label in np.unique(sets[sources.any(axis=1)])):
        copies = bool((same[members].sum(axis=1) == members.sum() - 1).all())
        derived = members & any_along(sources, 1)
        mutual = bool(sources[np.ix_(derived, derived)].any())
        exact.append(Relation(members, derived, copies, mutual))
    return exact


def copied(X: Floats) -> Bools:
    """Flag the pairs of columns that sort the rows alike, or in reverse."""
    alike: dict[bytes, list[int]] = {}
    for column in np.flatnonzero(np.ptp(X, axis=0) > 0).tolist():
        ranks = np.unique(X[:, column], return_inverse=True)[1]
        key = min(ranks.tobytes(), (ranks.max() - ranks).tobytes())
        alike.setdefault(key, []).append(column)
    same = np.zeros((X.shape[1],) * 2, bool)
    for members in alike.values():
        same[np.ix_(members, members)] = True
    return same & ~np.eye(len(same), dtype=bool)


def _lookups(X: Floats) -> Iterator[tuple[int, list[int]]]:
    """Yield the columns that are a function of the levels of one or two others."""
    X = X[np.unique(row_hashes(X), return_index=True)[1]]
    counts = [np.unique(x, return_counts=True)[1] for x in X.T]
    most = len(X) / _ROWS_AN_ENTRY
    few = [column for column, count in enumerate(counts) if 1 < len(count) <= most]
    agreeing = np.array([np.sum((counts[i] / len(X)) ** 2) for i in few])
    X, determined = X[:, few], np.zeros((len(few), len(few)), bool)
    places = range(len(few))
    keys = (list(subset) for size in (1, 2) for subset in combinations(places, size))
    for key in islice(keys, len(few) + _MOST_KEYS):
        _, first, entry = np.unique(row_hashes(X[:, key]), True, True)
        sure = (len(X) - len(first)) * np.log(agreeing) < np.log(_BY_CHANCE)
        follows = (X[first][entry] == X).all(axis=0) & sure & (len(first) <= most)
        follows[key] = False
        # A second column is no part of a key that was enough without it.
        follows &= ~determined.any(axis=1) if len(key) > 1 else True
        determined[np.ix_(follows, key)] = True
    for place in np.flatnonzero(determined.any(axis=1)):
        yield few[place], [few[at] for at in np.flatnonzero(determined[place])]


def _formulas(columns: Features) -> Iterator[tuple[int, list[int]]]:
    """Yield the columns that a regression predicts as closely as their digits allow."""
    for feature, column in enumerate(columns.sources.tolist()):
        if not columns.domain.marginals[column].ordered:
            continue
        fit = columns.given_others(feature)
        squares = (columns.forms[fit.form][:, feature] - fit.mean) ** 2
        # A few rows lie beyond all that their fit saw.
        if (error := np.quantile(squares, 0.95)) < _NEARLY_EXACT:
            read = columns.values[:, [feature, *fit.parents]]
            rounded = _ROUNDINGS * sum(map(_rounding, read.T))
            if error <= rounded + EXACT or fit.unexplained <= EXACT:
                yield column, columns.sources[fit.parents].tolist()


def _rounding(values: Floats) -> float:
    """Compute the share of a column's variance that rounding may account for."""
    some = values[values != 0][:64]
    if not np.any(some % 1):
        return 0.0
    written = [np.format_float_positional(value, trim="-") for value in some]
    steps = [10.0 ** -len(digits.partition(".")[2]) for digits in written]
    return float((np.median(steps) / values.std()) ** 2 / 12)


_MOST_DIMENSIONS = 4


@dataclass(frozen=True, eq=False)
class Donors:
    """The `values` of the redrawn inputs, in the shape (rows, donors, inputs).

    Each donor has its share of its row's redraws in `shares`. The two `probes` lie a
    deviation below and above the redraws' expected mean. The redraws depend on the
    `parents` among the features. Rows with close `places` have similar redraws. The
    regressions that found them have `terms` terms.
    """

    values: Floats
    shares: Floats
    probes: Floats
    parents: Ints
    places: Floats
    terms: float

    @classmethod
    def of(cls, columns: Features, mask: Bools, count: int) -> "Donors":
        """Find `count` donors for each row, by predictive mean matching."""
        features = columns.features(mask).tolist()
        fits = {f: columns.conditional(f, ~mask) for f in features}
        places = np.hstack([_places(columns, f, fits[f], ~mask) for f in features])
        widest = np.argsort(-places.std(axis=0), kind="stable")[:_MOST_DIMENSIONS]
        donors = neighbours(places[:, widest], columns.folds, count)
        redrawn = columns.X[:, mask][donors]
        probes = np.tile(redrawn[:, :1], (1, 2, 1))
        for feature, fit in fits.items():
            column = columns.sources[feature]
            if columns.domain.continuous[column]:
                offsets = columns.forms[fit.form][:, feature] - fit.mean
                size = np.sqrt(np.average(offsets**2, weights=columns.weights))
                for target, steps in (
                    (redrawn, offsets[donors]),
                    (probes, [-size, size]),
                ):
                    target[:, :, mask[:column].sum()] = columns.converted(
                        feature,
                        fit.mean[:, None] + steps,
                        fit.form,
                        columns.X[:, column],
                    )
        parents = [
            parent
            for f, fit in fits.items()
            for parent in (*fit.parents, *columns.suspects(f, ~mask))
        ]
        weights = columns.weights[donors]
        return cls(
            redrawn,
            weights / weights.sum(axis=1, keepdims=True),
            probes,
            np.array(list(dict.fromkeys(parents)), int),
            places[:, widest],
            float(np.mean([fit.terms for fit in fits.values()])),
        )


def _places(columns: Features, feature: int, fit: Conditional, known: Bools) -> Floats:
    """Rank the predicted mean and spread, each weighted by what it explains."""
    suspects = columns.suspects(feature, known)
    if not suspects.size:
        return np.zeros((len(fit.mean), 1))
    sizes = stats.rankdata(np.abs(columns.forms[fit.form][:, feature] - fit.mean))
    ranks = stats.rankdata(fit.mean)
    terms = np.column_stack([columns.forms[SCORED][:, suspects], ranks])
    spread = curved_regression(terms, sizes, columns.folds, columns.weights)
    error = spread.error(sizes, columns.weights) / (sizes.var() or 1)
    explained = 1 - np.array([fit.unexplained, error])
    both = np.column_stack([ranks, stats.rankdata(spread.predicted)]) / len(ranks)
    return both * np.sqrt(explained.clip(0))
