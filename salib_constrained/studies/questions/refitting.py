"""Indices under a table's own distribution, whatever its shape.

The variance that is left when some inputs are unknown is the least error of any
prediction without them (Williamson, Gilbert, Simon and Carone 2023). So the held-out
error of one such prediction is an upper limit. The lower one takes off what that
prediction may have missed.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Bools, Floats, any_along, chunks, distinct_rows
from ..._folds import FOLDS
from ...data.columns.dependence import PLAIN, SCORED
from ...data.columns.regression import Regression, curved_regression, foreseeable
from ...estimators.direction import signed_squares
from ...estimators.estimate import Estimate, average
from ...estimators.shapley import shapley_weights
from ...surrogates.cross_fitting import by_fold
from ..dataset.empirical import Table
from ..fitted.fit import Fit

_MOST_PARENTS = 6
_NOTHING = np.zeros((2, 1))
# Up to this many players, all coalitions are fewer than those of the random orders.
_FEW_PLAYERS = 6


@dataclass(frozen=True, eq=False)
class ConditionalVariance:
    """The variance that is left without some inputs, as shares of the output's.

    `most` is a prediction's error. Of that, the `misfit` is there even if all inputs
    are known. `excess` has a row for what a better prediction would surely gain, and
    one for what it may gain.
    """

    most: Estimate
    misfit: Estimate
    excess: Floats
    direction: Floats

    @classmethod
    def join(cls, parts: list["ConditionalVariance"]) -> "ConditionalVariance":
        return cls(
            Estimate.join([each.most for each in parts]),
            Estimate.join([each.misfit for each in parts]),
            np.hstack([np.zeros((2, 0)), *(each.excess for each in parts)]),
            np.concatenate([np.zeros(0), *(each.direction for each in parts)]),
        )


class Refits:
    """Predictions of one of a fit's outputs from some of the inputs."""

    def __init__(self, table: Table, fit: Fit, output: int) -> None:
        self.table, self.columns, self.fit = table, table.columns, fit
        self.output, runs = output, fit.validation
        rows = np.flatnonzero(runs.kept)[table.rows]
        self.Y, self.batches = runs.Y[rows, fit.columns[output]], runs.batches[rows]
        self.predicted = fit.predicted[rows, output]
        self.weights = runs.weights[rows]
        centred = self.Y - np.average(self.Y, weights=self.weights)
        self.variance = average(centred**2, self.batches, self.weights)

    def _share(self, squares: Floats) -> Estimate:
        return average(squares, self.batches, self.weights) / self.variance

    def redrawn(self, mask: Bools) -> ConditionalVariance:
        """By the surrogate's mean over redraws of the `mask`, mended by a regression.

        That is conditional permutation (Chamma, Engemann and Thirion 2023). It errs no
        more than the surrogate does if those inputs are idle.
        """
        misfit = self._share((self.Y - self.predicted) ** 2)
        if not self.fit.reads[self.columns.sources[self.columns.features(mask)]].any():
            return ConditionalVariance(misfit, misfit, _NOTHING, np.zeros(1))
        donors = self.table.donors(mask)
        others = self._at_redraws(mask, donors.values)
        errors = self.Y - others.mean(axis=1)
        steps = donors.values[:, :, 0] - self.columns.X[:, mask][:, :1]
        excess: Floats = _NOTHING.copy()
        if donors.parents.size:
            # An error in the redraws' mean shows as far as the surrogate is steep.
            centred = steps - steps.mean(axis=1, keepdims=True)
            slopes = np.mean(centred * others, axis=1) / (centred.std(axis=1) + 1e-300)
            scores = self.columns.forms[SCORED][:, donors.parents[:_MOST_PARENTS]]
            terms = np.column_stack([scores, donors.places, slopes])
            mended = curved_regression(terms, errors, self.columns.folds).predicted
            mended *= np.clip(errors @ mended / (mended @ mended + 1e-300), 0, 1)
            errors = errors - mended
            excess = self._missed(errors, terms)
            excess[1] += np.mean(mended**2) / self.variance.value
        # The mean of a few redraws errs by a known variance, which is taken off.
        most = self._share(errors**2 - others.var(axis=1, ddof=1) / others.shape[1])
        own = max(most.value[0] - misfit.value[0], 0)
        changes = (others - self.predicted[:, None]).reshape(-1, 1)
        signed = signed_squares(changes, steps.reshape(-1, 1)).sum(axis=0)
        return ConditionalVariance(
            most,
            misfit,
            excess + self._of_fitting(own, donors.terms),
            signed / (np.sum(changes**2) + 1e-300),
        )

    def _at_redraws(self, mask: Bools, values: Floats) -> Floats:
        X, folds, count = self.columns.X, self.columns.folds, values.shape[1]
        found = np.empty(values.shape[:2])
        for rows in chunks(len(X), count * max(X.shape[1], len(self.fit.columns))):
            points = X[rows].repeat(count, axis=0)
            points[:, mask] = values[rows].reshape(len(points), -1)
            at = by_fold(self.fit.predict, points, folds[rows].repeat(count))
            found[rows] = at[:, self.output].reshape(-1, count)
        return found

    def refitted(self, mask: Bools) -> ConditionalVariance:
        """By a regression on the other inputs, which suits a `mask` of most of them."""
        features = self.columns.features(~mask)
        if not features.size:
            return ConditionalVariance(
                Estimate.of(1.0), Estimate.of(0.0), _NOTHING, np.zeros(1)
            )
        fit = self._regression(~mask)
        errors, strongest = self.Y - fit.predicted, np.argsort(-fit.relevance)
        most = self._share(errors**2)
        scores = self.columns.forms[SCORED][:, features[strongest[:_MOST_PARENTS]]]
        excess = self._missed(errors, scores) + self._of_fitting(
            most.value[0], fit.terms
        )
        return ConditionalVariance(
            most, self._misfit_of_regression, excess, np.zeros(1)
        )

    def _regression(self, known: Bools) -> Regression:
        features, columns = self.columns.features(known), self.columns
        fits = (
            curved_regression(columns.forms[form][:, features], self.Y, columns.folds)
            for form in (PLAIN, SCORED)
        )
        return min(fits, key=lambda each: each.error(self.Y))

    @cached_property
    def _misfit_of_regression(self) -> Estimate:
        fit = self._regression(np.ones(self.table.domain.size, bool))
        return self._share((self.Y - fit.predicted) ** 2)

    def _of_fitting(self, error: float, terms: float) -> Floats:
        """Each fitted term adds one part in n to a held-out error (Akaike 1970)."""
        return np.array([[0], [error * terms / self.columns.units]])

    def _missed(self, errors: Floats, features: Floats) -> Floats:
        """The shares that a prediction has surely missed, and that it may have.

        Neighbours are never so near that they show all of it, so as much again is
        allowed for.
        """
        shared, chance = foreseeable(features, errors, self.columns.folds)
        surely = max(shared - 2 * chance, 0)
        return np.array([[surely], [shared + surely]]) / self.variance.value

    def shapley(self, groups: Bools) -> Estimate:
        """Each player's share. Its gauge holds what the regressions may have missed."""
        players = groups[any_along(groups, 1)]
        members, weights = _coalitions(len(players))
        left = ConditionalVariance.join(
            [self.refitted(mask) for mask in members @ players]
        )
        # The misfit is in every coalition's error, so it is shared out evenly.
        values = replace(left.most, bias=left.excess[1])
        whole = values.mixed(weights.mean(axis=0))
        orders = np.array([left.most.value @ each for each in weights])
        spread = (orders - orders.mean(axis=0)) / FOLDS * np.ones((FOLDS, 1))
        # An excess moves a gain either way, by half the sum over its coalitions.
        gauge = whole.bias / 2 + self._misfit_of_regression.value
        return replace(whole, integration=spread, bias=gauge)


def _coalitions(players: int) -> tuple[Bools, Floats]:
    """Sets of players, and their weights in each effect: one table, or one a fold.

    A fold has a random order and its reverse.
    """
    if players <= _FEW_PLAYERS:
        members, weights = shapley_weights(players)
        return members, weights[None]
    turns = np.random.default_rng(0).random((FOLDS, players)).argsort(axis=1)
    turns = np.vstack([turns, players - 1 - turns])
    chains = turns[:, None, :] <= np.arange(players)[:, None]
    members, which = distinct_rows(chains.reshape(-1, players))
    weights = np.zeros((FOLDS, len(members), players))
    for number, (own, sets) in enumerate(zip(turns, which.reshape(len(turns), -1))):
        later = np.flatnonzero(own)
        weights[number % FOLDS, sets[own], np.arange(players)] += 0.5
        weights[number % FOLDS, sets[own[later] - 1], later] -= 0.5
    return members, weights
