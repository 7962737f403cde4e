"""Indices under a table's own distribution, by leaving out covariates (LOCO).

E Var(Y | z) is the least mean squared error of any prediction from z alone (Williamson
et al. 2023). The held-out error of any one such prediction is therefore an upper bound.
The lower bound subtracts an estimate of what that prediction has missed.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._data.column_dependence import PLAIN, SCORED, Donors
from .._data.column_regression import (
    Regression,
    curved_regression,
    leading_component,
    nearest_neighbour_covariance,
)
from .._designs.clusters import sorted_inputs
from .._estimator.analysis import Answer
from .._estimator.one_step import estimate_moments
from .._learners.cross_fitting import by_fold
from .._results.record import Together
from .._statistics.budget import Budget
from .._statistics.estimate import Estimate, Moments, average, bracketed
from .._statistics.given_data import (
    SortedInput,
    given_data_main_effects,
)
from .._statistics.noise import Noise, plain_key, views
from .._statistics.pairs import shapley_weights, signed_squares
from .._statistics.unseen import chance_gap, unsampled_bound
from .._statistics.variances import Variances
from .._surrogate.fit import Fit
from .._surrogate.measure import EmpiricalMeasure
from .._utils.arrays import FOLDS, Bools, Floats, any_along, chunks, distinct_rows
from .conditioning import ConditioningSets

_MOST_PARENTS = 6
# A total effect below this gets no regression correction. Its lower end is 0.
_SLIGHT = 1e-3
# Up to this many players, all coalitions are fewer than those of the random orders.
_FEW_PLAYERS = 6
# An input's direction is reported if its total effect is above 0 with this confidence.
_SURE_DIRECTION = 0.98


@dataclass(frozen=True, eq=False)
class ConditionalVariance:
    """The variance that is left without some inputs, as shares of the output's.

    `most` is a prediction's mean squared error. The part `misfit` remains even if all
    inputs are known. `excess` has two rows: a lower and an upper estimate of what a
    better prediction would gain.
    """

    most: Estimate
    misfit: Estimate
    excess: Floats
    direction: Floats

    def __getitem__(self, which: list[int]) -> "ConditionalVariance":
        return ConditionalVariance(
            self.most[which],
            self.misfit[which],
            self.excess[:, which],
            self.direction[which],
        )

    @classmethod
    def join(cls, parts: list["ConditionalVariance"]) -> "ConditionalVariance":
        return cls(
            Estimate.join([part.most for part in parts]),
            Estimate.join([part.misfit for part in parts]),
            np.hstack([np.zeros((2, 0)), *(part.excess for part in parts)]),
            np.concatenate([np.zeros(0), *(part.direction for part in parts)]),
        )


class Refits:
    """Predictions of a fit's outputs from some of a table's inputs.

    `Y` and `predicted` have shape (all rows, outputs). A pending row has its prediction
    for an output, and the finished rows' residuals are scaled up to stand for all
    (Robins, Rotnitzky and Zhao 1994). That adds `surplus` to their squares.
    """

    def __init__(self, table: EmpiricalMeasure, fit: Fit) -> None:
        """Impute the pending rows, and compute the outputs' variances."""
        self.table, self.fit = table, fit
        self.columns, finished = table.columns, slice(table.n_observed)
        self.predicted = fit.predicted[fit.kept]
        if table.n_observed < len(table.X):
            self.predicted = table.sample().evaluate(fit.predict)
        residuals = np.zeros_like(self.predicted)
        residuals[finished] = fit.actual()[fit.kept] - self.predicted[finished]
        factor = table.weights.sum() / table.weights[finished].sum()
        self.Y = self.predicted + factor * residuals
        self.surplus = (factor**2 - factor) * residuals**2
        self._Y, self._predicted = self.Y[table.rows], self.predicted[table.rows]
        centred = self._Y - np.average(self._Y, axis=0, weights=self.columns.weights)
        self._variance = self._mean_error(centred**2)
        self._misfits: dict[int, Estimate] = {}
        self._redrawn: dict[bytes, ConditionalVariance] = {}

    def _mean_error(self, squares: Floats, output: Any = slice(None)) -> Estimate:
        """Average squared errors over the resampled rows, less their `surplus`."""
        rows = self.table.rows
        squares = squares - self.surplus[rows][:, output]
        return average(squares, self.table.batches[rows], self.columns.weights)

    def _share(self, squares: Floats, output: Any = slice(None)) -> Estimate:
        """Divide the mean of squared errors by the output's variance."""
        return self._mean_error(squares, output) / self._variance[output]

    def without(self, mask: Bools, output: int, redraw: bool) -> ConditionalVariance:
        """Estimate one output's variance without the `mask`, by redraws or a refit.

        A `mask` of many inputs can be redrawn only if it is independent of the others.
        """
        if redraw or self.table.is_independent(mask):
            return self.redrawn(mask)[[output]]
        return self.refitted(mask, [output])

    def redrawn(self, mask: Bools) -> ConditionalVariance:
        """Estimate the variance left by the fit's mean over redraws of the `mask`.

        That is conditional permutation (Chamma, Engemann and Thirion 2023), corrected
        by a regression. If those inputs have no effect, its error is that of the
        surrogate. The result runs over the outputs.
        """
        if mask.tobytes() not in self._redrawn:
            self._redrawn[mask.tobytes()] = self._by_redraws(mask)
        return self._redrawn[mask.tobytes()]

    def _by_redraws(self, mask: Bools) -> ConditionalVariance:
        """Compute `redrawn`, with a regression that corrects the redraws' mean."""
        columns, weights = self.columns, self.columns.weights
        misfit = self._share((self._Y - self._predicted) ** 2)
        excess: Floats = np.zeros((2, len(misfit)))
        zeros = np.zeros(len(misfit))
        if not self.fit.reads[columns.sources[columns.features(mask)]].any():
            return ConditionalVariance(misfit, misfit, excess, zeros)
        donors = self.table.donors(mask)
        mean, noise, direction = self._at_redraws(mask, donors)
        errors = self._Y - mean
        of_fit = weights @ ((self._predicted - mean) ** 2 - noise) / len(weights)
        if np.all(of_fit < _SLIGHT * self._variance.value):
            excess[1] = of_fit.clip(0) / self._variance.value
        elif donors.parents.size:
            # An error in the redraws' mean matters in proportion to the surrogate's
            # slope.
            ends = self._predicted_at(mask, donors.probes, slice(None))
            slopes = ends[:, 1] - ends[:, 0]
            scores = columns.forms[SCORED][:, donors.parents[:_MOST_PARENTS]]
            terms = np.column_stack([scores, donors.places, leading_component(slopes)])
            correction = curved_regression(
                terms, errors, columns.folds, weights
            ).predicted
            gain = weights @ (errors * correction) / (weights @ correction**2 + 1e-300)
            correction *= gain.clip(0, 1)
            errors = errors - correction
            excess = self._missed(errors, terms)
            excess[1] += weights @ correction**2 / len(weights) / self._variance.value
        most = self._share(errors**2 - noise)
        excess += self._of_fitting((most.value - misfit.value).clip(0), donors.terms)
        return ConditionalVariance(most, misfit, excess, direction)

    def _at_redraws(self, mask: Bools, donors: Donors) -> tuple[Floats, Floats, Floats]:
        """Average the fit over each row's redraws, with the variance of that mean.

        Both have shape (rows, outputs). The third result is the direction of the first
        input of the `mask`, for each output.
        """
        X, count = self.columns.X, donors.values.shape[1]
        mean, noise = np.empty((2, *self._Y.shape))
        signed, squares = np.zeros((2, self._Y.shape[1]))
        for rows in chunks(len(X), count * max(X.shape[1], len(self.fit.columns))):
            values = self._predicted_at(mask, donors.values[rows], rows)
            shares = donors.shares[rows, :, None]
            mean[rows] = np.sum(shares * values, axis=1)
            # The sandwich form HC2, since a weight may depend on its donor's value.
            terms = (shares * (values - mean[rows, None])) ** 2 / (1 - shares + 1e-300)
            noise[rows] = terms.sum(axis=1)
            steps = donors.values[rows, :, :1] - X[rows][:, None, mask][:, :, :1]
            terms = signed_squares(values - self._predicted[rows, None], steps) * shares
            signed += self.columns.weights[rows] @ terms.sum(axis=1)
            squares += self.columns.weights[rows] @ np.abs(terms).sum(axis=1)
        return mean, noise, signed / (squares + 1e-300)

    def _predicted_at(self, mask: Bools, values: Floats, rows: slice) -> Floats:
        """Predict with the `mask` set to each of a row's `values`.

        The shape is (rows, values, outputs).
        """
        count = values.shape[1]
        points = self.columns.X[rows].repeat(count, axis=0)
        points[:, mask] = values.reshape(len(points), -1)
        folds = self.columns.folds[rows].repeat(count)
        return by_fold(self.fit.predict, points, folds).reshape(len(values), count, -1)

    def refitted(self, mask: Bools, output: list[int]) -> ConditionalVariance:
        """Estimate the variance left by a regression on the other inputs."""
        features = self.columns.features(~mask)
        if not features.size:
            return ConditionalVariance(
                Estimate.of(1.0), Estimate.of(0.0), np.zeros((2, 1)), np.zeros(1)
            )
        fit = self._regression(~mask, output[0])
        errors = self._Y[:, output] - fit.predicted[:, None]
        most, strongest = self._share(errors**2, output), np.argsort(-fit.relevance)
        scores = self.columns.forms[SCORED][:, features[strongest[:_MOST_PARENTS]]]
        excess = self._missed(errors, scores, output)
        excess += self._of_fitting(most.value, fit.terms)
        misfit = self._misfit_of_regression(output[0])
        return ConditionalVariance(most, misfit, excess, np.zeros(1))

    def _regression(self, known: Bools, output: int) -> Regression:
        """Regress an output on the `known` inputs, or on their scores if better."""
        features, columns = self.columns.features(known), self.columns
        rest = self._Y[:, output], columns.folds, columns.weights
        fits = (
            curved_regression(columns.forms[form][:, features], *rest)
            for form in (PLAIN, SCORED)
        )
        return min(
            fits, key=lambda regression: regression.error(rest[0], columns.weights)
        )

    def _misfit_of_regression(self, output: int) -> Estimate:
        """Return the unexplained share of a regression on all inputs."""
        if output not in self._misfits:
            fit = self._regression(np.ones(self.table.domain.size, bool), output)
            errors = self._Y[:, [output]] - fit.predicted[:, None]
            self._misfits[output] = self._share(errors**2, [output])
        return self._misfits[output]

    def _of_fitting(self, errors: Floats, terms: float) -> Floats:
        """Estimate the error of fitting: one part in n per term (Akaike 1970)."""
        return np.array([0 * errors, errors * terms / self.columns.units])

    def _missed(
        self, errors: Floats, features: Floats, output: Any = slice(None)
    ) -> Floats:
        """Estimate a lower and an upper share of variance that a prediction missed.

        Nearest neighbours are not close enough to reveal all of it, so the upper figure
        is about twice their covariance.
        """
        columns = self.columns
        shared, noise = nearest_neighbour_covariance(
            features, errors, columns.folds, columns.weights, columns.units
        )
        surely = np.maximum(shared - 2 * noise, 0)
        return np.array([surely, shared + surely]) / self._variance.value[output]

    def shapley(self, groups: Bools, output: int) -> Estimate:
        """Estimate the Shapley effects, with a bound on the regressions' bias."""
        players = groups[any_along(groups, 1)]
        members, weights = _coalitions(len(players))
        apart = all(map(self.table.is_independent, players))
        left = ConditionalVariance.join(
            [
                self.without(mask, output, True)
                if apart
                else self.refitted(mask, [output])
                for mask in members @ players
            ]
        )
        # The misfit is in every coalition's error, so it is shared out evenly.
        values = replace(left.most, bias=left.excess[1])
        whole = values.mixed(weights.mean(axis=0))
        orders = np.array([left.most.value @ weight for weight in weights])
        spread = (orders - orders.mean(axis=0)) / FOLDS * np.ones((FOLDS, 1))
        # An excess moves a gain either way, by half the sum over its coalitions.
        bound = whole.bias / 2 + left.misfit.value.max()
        return replace(whole, integration=spread, bias=bound)


def _coalitions(players: int) -> tuple[Bools, Floats]:
    """Return sets of players, and their weights in each effect.

    There is one table of weights for all coalitions, or one for each fold, which then
    has a random order and its reverse.
    """
    if players <= _FEW_PLAYERS:
        members, weights = shapley_weights(players)
        return members, weights[None]
    turns = np.random.default_rng(0).random((FOLDS, players)).argsort(axis=1)
    turns = np.vstack([turns, players - 1 - turns])
    chains = turns[:, None, :] <= np.arange(players)[:, None]
    members, which = distinct_rows(chains.reshape(-1, players))
    weights = np.zeros((FOLDS, len(members), players))
    for number, (order, sets) in enumerate(zip(turns, which.reshape(len(turns), -1))):
        later = np.flatnonzero(order)
        weights[number % FOLDS, sets[order], np.arange(players)] += 0.5
        weights[number % FOLDS, sets[order[later] - 1], later] -= 0.5
    return members, weights


@dataclass(frozen=True, eq=False)
class LocoEstimator:
    """The counterpart of `SobolEstimator` for the empirical distribution of a table."""

    sets: ConditioningSets
    players: int
    fit: Fit
    measure: EmpiricalMeasure

    @cached_property
    def _refits(self) -> Refits:
        return Refits(self.measure, self.fit)

    @cached_property
    def _moments(self) -> Budget:
        return estimate_moments(self.fit)

    @cached_property
    def _inputs(self) -> list[SortedInput]:
        table = self.measure
        every = sorted_inputs(
            table.domain, table.X, self.fit.layout.memory, table.weights, table.batches
        )
        return [every[column] for column in self.sets.columns]

    def _main_variances(self, values: Floats) -> tuple[Estimate, float]:
        """Estimate each Var E[values | x] / Var(values), and that denominator."""
        weights = self.measure.weights
        centred = values - np.average(values, weights=weights)
        chained = self.fit.layout.memory > 1
        shares = given_data_main_effects(self._inputs, centred, chained, None)
        return shares, float(np.average(centred**2, weights=weights))

    def answer(self, output: int) -> Answer:
        """Estimate one output's indices and moments, with their error budgets."""
        runs, sets, table = self.fit.layout, self.sets, self.measure
        refits, noise = self._refits, self.fit.noise(output)
        Y, surplus = refits.Y[:, output], refits.surplus[:, output]
        moments = Moments.of(Y, table.batches, runs.units, True, table.weights)
        variance = moments.variance - average(surplus, table.batches, table.weights)
        of_fit = self._moments[output] if runs.unsampled else None
        moments = replace(moments, variance=variance, of_fit=of_fit)
        main, whole = self._main_variances(Y)
        main *= whole / variance.value[0]
        groups = len(sets.groups)
        # An input that follows from the others cannot be redrawn.
        moves = any_along(sets.masks, 1)
        moves[:groups] &= ~(sets.single & any_along(sets.groups & table.derived, 1))
        left = ConditionalVariance.join(
            [
                refits.without(mask, output, redraw=number < groups)
                for number, mask in enumerate(sets.masks)
                if moves[number]
            ]
        )
        players = refits.shapley(sets.groups, output) if self.players else main[:0]

        def indices(shares: Estimate) -> dict[str, Estimate]:
            parts = main, Estimate.join([shares.placed(moves), players])
            variances = Variances.of(variance, *(e.times(variance) for e in parts))
            return sets.indices(variances, noise, self.players, moves)

        likeliest, least, most = map(indices, _bracket(left, variance, noise))
        budgets = {}
        for key, estimate in likeliest.items():
            ends = least[key], most[key]
            budget = bracketed(
                estimate.value, *ends, runs.units, plain_key(key) == "ST"
            )
            able = moves[:groups] if plain_key(key) == "ST" else sets.open(key)
            budgets[key] = budget.with_unseen(self._unseen(estimate.value) * able)
        for ending in views(noise):
            both = budgets[f"ST{ending}"], budgets[f"S1{ending}"]
            budgets[f"ST{ending}"] = _within_the_rest(*both)
        explained = (left.most - left.misfit).placed(moves)[:groups]
        direction = np.zeros(len(moves))
        direction[moves] = left.direction
        facts = {
            "direction": direction[:groups] * explained.positive(_SURE_DIRECTION),
            "together": tuple(
                self._together(output, relation.members, variance, noise)
                for relation in table.relations
            ),
        }
        r2 = float(self.fit.r2[output])
        return Answer(likeliest, budgets, moments, r2=r2, noise=noise, facts=facts)

    def _unseen(self, values: Floats) -> Floats:
        """Bound the effect of the regions that a finite table leaves unsampled."""
        unsampled = self.fit.layout.unsampled
        return chance_gap(self.fit.layout.effective_count) + unsampled_bound(
            values, unsampled, unsampled
        )

    def _together(
        self, output: int, members: Bools, variance: Estimate, noise: Noise | None
    ) -> Together:
        """Estimate S1 and ST of inputs that determine each other, as one group."""
        left = ConditionalVariance.join(
            [
                self._refits.refitted(~members, [output]),
                self._refits.without(members, output, redraw=True),
            ]
        )
        # As shares of the mean output's variance, if there is noise.
        floor = noise.left / variance if noise else Estimate.of(0.0)
        whole, turned = Estimate.of(1.0) - floor, np.array([-1.0, 1.0])
        likeliest, least, most = (
            (end - floor) / whole * turned + Estimate.of(np.array([1.0, 0.0]))
            for end in _bracket(left, variance, noise)
        )
        budget: Budget = bracketed(
            likeliest.value, least, most, self.fit.layout.units, False
        )
        budget = replace(budget, unseen=self._unseen(budget.value))
        names = self.fit.layout.domain.names
        return Together(tuple(names[i] for i in np.flatnonzero(members)), budget)


def _bracket(
    left: ConditionalVariance, variance: Estimate, noise: Noise | None
) -> list[Estimate]:
    """Return the best, the lower and the upper estimate of the shares, with noise."""
    explained = left.most - left.misfit
    if noise:
        explained += noise.left / variance
    likeliest = replace(
        explained, value=np.minimum(explained.value - left.excess[0], left.most.value)
    )
    return [likeliest, explained - Estimate.of(left.excess[1]), left.most]


def _within_the_rest(total: Budget, main: Budget) -> Budget:
    """Cap each total effect at 1 less any other group's main effect.

    All other inputs explain at least what one of them does. If even the lower end is
    above the cap, the prediction without that group has failed, and the end is 0.
    """
    count = len(total.value)
    if count < 2:
        return total
    values = np.where(np.eye(count), -np.inf, np.nan_to_num(main.value.clip(0, 1)))
    lows = np.where(np.eye(count), -np.inf, np.nan_to_num(main.interval(0.95, 0, 1)[0]))
    cap, rest = 1 - values.max(axis=1), main[lows.argmax(axis=1)].negated()
    value = np.minimum(total.value, cap)
    refuted = total.value - total.reach()[0] > cap
    total = total.moved_to(value)
    lower = np.where(refuted, value, total.residual[0])
    total = replace(total, residual=np.array([lower, total.residual[1]]))
    rest = replace(rest, value=1 + rest.value.clip(-1, 0)).moved_to(value)
    return total.tighter(rest, np.array([[False], [True]]))
