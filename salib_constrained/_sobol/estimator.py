"""The error budget of each Sobol' index, from a corrected surrogate and its residual.

Each index is a ratio of variances Q(f) = Q(g) + 2 B(g, r) + Q(r), for the model f, the
surrogate g and the residual r. The first two terms come from `correction`, and this
module adds the third and the allowances for unsampled regions.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._data.outputs import may_lack_a_variance
from .._estimator.analysis import Answer, Question
from .._estimator.scenarios import Steps
from .._results.record import SurrogateParts
from .._statistics.budget import Budget
from .._statistics.control_variate import shrunk
from .._statistics.estimate import Estimate, Moments, bracketed
from .._statistics.noise import plain_key, views
from .._statistics.unseen import chance_gap, unsampled_bound
from .._statistics.variances import Variances
from .._surrogate.dataset import Dataset
from .._surrogate.fit import ABRUPT, Fit
from .._surrogate.layout import NOTABLE, RunLayout
from .._surrogate.measure import EmpiricalMeasure
from .._surrogate.predictive import Predictive
from .._utils.arrays import Floats, any_along
from .._utils.messages import in_stages
from .conditioning import ConditioningSets, by_index
from .correction import DebiasedVariances, corrected, member_differences
from .integration import Integration
from .loco import LocoEstimator
from .residual import Misfit, Residual, ResidualTerms

# A fit to noise has a direction in many inactive inputs, so a direction is reported
# only with this confidence.
_SURE_DIRECTION = 0.98


@dataclass(frozen=True, eq=False)
class SobolEstimator:
    """The estimator for the outputs of one fit. `players` counts Shapley effects."""

    sets: ConditioningSets
    players: int
    fit: Fit

    @property
    def layout(self) -> RunLayout:
        return self.fit.layout

    def answer(
        self,
        surrogate: DebiasedVariances,
        residual: Residual,
        extrapolation_share: float,
    ) -> Answer:
        """Estimate one output's indices, mean and variance, each with its error budget.

        The value is Q(g) + 2 B(g, r), with B shrunk by its noise, plus the best
        estimate of Q(r). The budget has the errors of B and of Q(r), the latter
        narrowed by any pairs of runs, and the allowances for unsampled regions.
        `extrapolation_share` is the share of the fit's variance that the runs do not
        validate.
        """
        known = surrogate.known
        uncorrected = replace(
            known, output=known.output + Estimate.of(residual.variance.value)
        )
        # Q(g) + 2 B(g, r), provided that a mean over the runs estimates B.
        base = uncorrected
        if self.layout.scattered:
            base = surrogate.corrected
            base = replace(base, conditional=base.conditional + surrogate.cross)
        likeliest, without_b = (
            self._indices(residual.added(base_variances, residual.shares), residual)
            for base_variances in (base, uncorrected)
        )
        values = {key: shrunk(e, without_b[key].value) for key, e in likeliest.items()}
        budgets = self._budgets(values, likeliest, base, residual)
        if self.fit.is_observed and not residual.noise:  # See `Fit.integrand`.
            values = {k: e.value for k, e in self._indices(known, residual).items()}
            budgets = {key: replace(e, value=values[key]) for key, e in budgets.items()}
        if residual.measured.any() and self.layout.scattered:
            budgets |= self._paired(budgets, base, residual)

        relative = residual.variance / base.output
        error = float(relative.value[0] + relative.half_width()[0])
        # The sampling error is attributed to noise in proportion to its share of the
        # residual.
        noisy = np.clip(np.nan_to_num((residual.floor / residual.variance).value), 0, 1)
        runs = self.fit.effective_units
        # The ensemble's spread says nothing about the residual that it does not
        # represent.
        relevance = (1 - residual.unresolved) * (1 - noisy[0])
        for key, budget in budgets.items():
            budget = surrogate.uncertainty_of(key).pooled_with(budget, relevance)
            budget = replace(
                budget,
                sampling=budget.sampling * np.sqrt(1 - noisy),
                noise=budget.sampling * np.sqrt(noisy),
                unseen=self._unseen(key, values, error, extrapolation_share)
                * self.sets.open(key),
            )
            budgets[key] = surrogate.with_unchecked(
                budget, key, runs, self.sets.open(key)
            )

        moments = Moments(
            surrogate.mean, base.output, self.layout.units, True, surrogate.moments, 1
        )
        facts = {
            "parts": self._parts(surrogate, residual, base.output, budgets),
            "direction": self._direction(surrogate),
        }
        return Answer(
            likeliest, budgets, moments, False, surrogate.r2, residual.noise, facts
        )

    def _direction(self, surrogate: DebiasedVariances) -> Floats:
        """Return the surrogate's direction in each input, where the runs confirm it.

        The covariance of its change along the input with the model's is Q(g) + B(g, r).
        """
        groups = slice(len(self.sets.groups))
        conditional = Estimate.of(surrogate.known.conditional.value[groups])
        confirmed = (conditional + surrogate.cross[groups] * 0.5).positive(
            _SURE_DIRECTION
        )
        return np.where(confirmed, surrogate.direction[groups].clip(-1, 1), 0.0)

    def _indices(self, variances: Variances, residual: Residual) -> dict[str, Estimate]:
        return self.sets.indices(variances, residual.noise, self.players)

    def _budgets(
        self,
        values: dict[str, Floats],
        likeliest: dict[str, Estimate],
        base: Variances,
        residual: Residual,
    ) -> dict[str, Budget]:
        """Give each index the error of B, and that of Q(r) over the members.

        The part of the misfit that the ensemble does not represent may belong to any
        input or to none, so it enters as a bound. So does the share of the members
        whose chains have failed.
        """
        failed = self.fit.ensemble.versions.failed_share
        unresolved = residual.unresolved
        bounded = unresolved + (1 - unresolved) * failed
        errors = self._indices(residual.errors(base.output), residual)
        none = np.zeros_like(residual.shares)
        whole = np.ones_like(residual.shares)
        least = self._indices(residual.added(base, none), residual)
        most = self._indices(residual.added(base, whole, most=True), residual)
        units, budgets = self.layout.units, {}
        for key, value in values.items():
            # A larger residual raises a total effect, and may lower the other indices.
            ends = bracketed(
                value, least[key], most[key], units, plain_key(key) == "ST"
            )
            middle = likeliest[key].budget(units, independent=True)
            budgets[key] = replace(
                ends,
                sampling=unresolved * ends.sampling
                + (1 - unresolved) * middle.sampling,
                freedom=middle.freedom,
                residual=bounded * ends.residual.clip(0),
                misfit=errors[key].budget().integration,
            )
        return budgets

    def _paired(
        self, wide: dict[str, Budget], base: Variances, residual: Residual
    ) -> dict[str, Budget]:
        """Replace each end of the total effects by the pairs', if that is narrower."""
        low, high = (
            self._indices(residual.as_paired(base, side), residual) for side in (0, 1)
        )
        groups, by_group = slice(len(self.sets.groups)), {}
        for ending, change in views(residual.noise).items():
            key, size = f"ST{ending}", residual.variance / (base.output + change)
            paired = bracketed(
                wide[key].value, low[key], high[key], self.layout.units, True
            )
            paired = replace(paired, paired=size.value * residual.deviations[:, groups])
            by_group[key] = wide[key].tighter(paired, residual.measured[:, groups])
        return by_group

    def _parts(
        self,
        surrogate: DebiasedVariances,
        residual: Residual,
        output: Estimate,
        budgets: dict[str, Budget],
    ) -> SurrogateParts:
        """Bound the surrogate's total effects and its misfit, for weak inputs."""
        output -= residual.floor
        conditional = surrogate.known.conditional[: len(self.sets.groups)] / output
        unfitted = (residual.variance - residual.floor) / output
        misfit = unfitted.budget(self.layout.units, independent=True)
        in_tail = surrogate.beyond * min(surrogate.tail_error, 1) ** 2
        unseen = budgets["ST"].unseen[1].max() + in_tail
        most = max(misfit.value[0] + misfit.reach()[1, 0], 0) + unseen
        unread = ~any_along(self.sets.groups & self.fit.reads, 1)
        upper_ends = np.maximum(conditional.value + conditional.half_width(), 0)
        return SurrogateParts(upper_ends, float(most), unread)

    def _unseen(
        self,
        key: str,
        values: dict[str, Floats],
        error: float,
        extrapolation_share: float,
    ) -> Floats:
        """Bound the effect of unsampled regions. `error` bounds Var(r) / Var(Y)."""
        layout = self.layout
        unsampled = max(layout.unsampled, layout.confounded_terms, extrapolation_share)
        hidden = layout.hidden(values["ST"][layout.domain.groups.argmax(axis=0)], error)
        anywhere = unsampled_bound(values[key], 1.0, hidden)
        if layout.between:
            anywhere = np.minimum(anywhere, chance_gap(layout.between.effective_count))
        aliases = by_index(key, self.confounded(values))
        return unsampled_bound(values[key], unsampled, unsampled) + anywhere + aliases

    def confounded(self, values: dict[str, Floats], heredity: bool = True) -> Floats:
        """Bound the share of the variance that may belong to each group's aliases.

        With `heredity`, an interaction needs inputs that all matter (Hamada and Wu
        1992).
        """
        shares = np.zeros(len(values["ST"]))
        homes = self.layout.domain.groups.argmax(axis=0)
        for groups in (np.unique(homes[alias]) for alias in self.layout.aliases):
            totals, mains = values["ST"][groups], values["S1"][groups]
            all_matter = totals.min() > NOTABLE / 10 or not heredity
            if len(groups) == 2 or (len(groups) > 2 and all_matter):
                # Among four inputs, only interactions are aliased with each other.
                stake = totals - mains if len(groups) == 4 else totals
                shares[groups] = np.maximum(shares[groups], stake.max())
        return shares


class SobolIndices(Question):
    """S1 and ST, and optionally S2 and Shapley effects, from any runs.

    It also keeps each output's `misfits` by its name, from which runs are planned.
    """

    def __init__(
        self, dataset: Dataset, second_order: bool = False, shapley: bool = False
    ) -> None:
        super().__init__(dataset)
        self.sets = sets = ConditioningSets(dataset.runs.domain, second_order)
        self.integration = Integration(
            dataset.design, sets.masks, sets.columns, shapley
        )
        self.players = self.integration.players
        self.misfits: dict[str, Misfit] = {}
        if not self.players:
            sets.warn_of_ties()

    def undefined(self) -> Answer:
        indices = self.sets.undefined()
        if self.players:
            indices["shapley_normalized"] = Estimate.undefined(len(self.sets.groups))
        return Answer.constant(indices, self.layout.units)

    def answers(self, fitted: list[Predictive]) -> Iterator[tuple[int, Answer]]:
        for predictive in in_stages(fitted):
            fit = predictive.fit
            self.diagnostics.note_fit(fit)
            for at, answer in enumerate(self.indices(predictive)):
                if may_lack_a_variance(fit.actual(at)[fit.kept], fit.weights[fit.kept]):
                    self.diagnostics.long_tails.append(self._label(fit, at))
                    answer = replace(answer, facts={**answer.facts, "long_tail": True})
                yield int(fit.columns[at]), answer
            if len(fit.columns) > 1:
                fit.stack.release()

    def indices(
        self, predictive: Predictive, prior: tuple[float, float] | None = None
    ) -> Iterator[Answer]:
        """Estimate the indices of each output: on a table's rows, or by integration.

        A fit that was derived from others has a `prior`: the mean squared error that
        they imply, and the share of their variance that is extrapolated.
        """
        fit, integration = predictive.fit, self.integration
        if isinstance(fit.measure, EmpiricalMeasure):
            loco = LocoEstimator(self.sets, self.players, fit, fit.measure)
            yield from map(loco.answer, range(len(fit.columns)))
            return
        estimator = SobolEstimator(self.sets, self.players, fit)
        terms = ResidualTerms(fit, self.sets, self.players)
        shares = np.array([prior[1]]) if prior else predictive.extrapolation_share
        self.diagnostics.note_extrapolation(fit.places, shares)
        surrogates = corrected(fit, integration, with_cross=True)
        differences = member_differences(fit, integration)
        for at, (surrogate, difference) in enumerate(zip(surrogates, differences)):
            residual = terms.of(at, difference.variances)
            if prior and not residual.noise:
                residual = residual.shrunk(prior[0], fit.effective_units)
            answer = estimator.answer(surrogate, residual, shares[at])
            name = self.dataset.runs.outputs[fit.places[at]]
            self.misfits[name] = residual.misfit(answer.variance)
            self._note_layout(estimator, answer, surrogate)
            if residual.shared_noise:
                self.diagnostics.shared_noise.append(self._label(fit, at))
            yield answer

    def _label(self, fit: Fit, at: int) -> str:
        return str(self.dataset.runs.labels[fit.places[at]])

    def _note_layout(
        self, estimator: SobolEstimator, answer: Answer, surrogate: DebiasedVariances
    ) -> None:
        """Note the aliases and the steps between levels that affect these indices."""
        noted = self.diagnostics
        values = {key: budget.value for key, budget in answer.budgets.items()}
        noted.confounded |= estimator.confounded(values) > NOTABLE
        noted.aliased |= estimator.confounded(values, heredity=False) > NOTABLE
        totals = values["ST"][self.layout.domain.groups.argmax(axis=0)]
        for steps, reach in surrogate.uncertainty.reaches.items():
            if isinstance(steps, Steps):
                column = steps.gaps.levels.column
                abrupt = steps.gaps.abrupt.max() > ABRUPT and totals[column] > NOTABLE
                noted.stepping[column] |= reach.max() > NOTABLE / (10 if abrupt else 1)
