"""Sobol' indices from any runs: of the outputs, or of an outcome's indicator."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._data.outputs import Standardised
from .._data.runs import Runs
from .._estimator.analysis import Answer, analyse
from .._estimator.functional import Arrays, Functional, ModelValues, Sample
from .._estimator.model import JointModel, joint_model
from .._estimator.one_step import estimate
from .._learners.cross_fitting import Stack, by_fold, one_thread
from .._results.indices import set_ranger
from .._results.multi_output import Results
from .._results.record import Asked
from .._results.result import Result
from .._sobol.estimator import SobolIndices
from .._sobol.integration import copies_needed
from .._sobol.residual import Misfit
from .._statistics.budget import Budget
from .._statistics.estimate import Estimate, Moments
from .._statistics.unseen import UNSAMPLED_ERROR, chance_gap, undetermined_bound
from .._statistics.weights import Strata, raked
from .._surrogate.dataset import Dataset, with_limits_observed
from .._surrogate.fit import WORTH_WEIGHING, Fit, fit_varying, joint_gaps
from .._surrogate.layout import tail_bands
from .._surrogate.predictive import Predictive, SingleRuns
from .._surrogate.rare_measure import RareEventMeasure
from .._utils.arrays import FOLDS, Bools, Floats, Seed
from .._utils.messages import in_stages, quoted, warn, working
from .outcome import (
    ByClassifier,
    IntegrationSample,
    Outcome,
    OutcomeProbability,
    outcomes_of,
)
from .ranges import ScenarioDiscovery
from .rare_outcome import RULE_OF_THREE, rare_budgets
from .surrogate import Surrogate, attach

# A box's probability is estimated several times, each with this share of the effort.
_FOR_A_BOX = 0.3
# With fewer integration points on either side of the limit, there are no indices.
_FEWEST_POINTS = 16
# An indicator is discontinuous, so it is integrated only to this precision.
_FINEST = 1e-3
# The interquartile range of a normal distribution, in standard deviations.
_IQR = 1.35
# The 1e-12 quantile of a normal variable lies beyond 50 runs by about their range. A
# nearly exact fit may exceed the runs by twice that.
_OVERSHOOT = 2.0
# An outcome is rare if it, or its opposite, has less than this probability. Without
# importance sampling, each fold's pilot then has this many points.
_RARE, _RARE_PILOT = 0.02, 2**12


class Share(Functional):
    """P(`met`(x, Y) | `inside`(x)), under the key "share"."""

    def __init__(
        self,
        sample: Sample,
        met: Callable[[Floats, Floats], Floats],
        inside: Callable[[Floats], Bools] | None,
    ) -> None:
        self.sample, self.met = sample, met
        self.inside = inside(sample.points) if inside else True

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        weights, met = weights * self.inside, self.met(self.sample.points, Y.runs)
        return {"share": np.array([weights @ (met > 0.5) / (weights.sum() or 1.0)])}


def _extrapolating(fit: Fit) -> Fit:
    """Let a nearly exact fit reach a limit that lies far beyond all runs."""
    if not isinstance(fit.stack, Stack) or fit.r2.min() < 1 - WORTH_WEIGHING:
        return fit
    return replace(fit, stack=fit.stack.with_overshoot(_OVERSHOOT))


class OutcomeIndices(SobolIndices):
    """The probability of an outcome, and the Sobol' indices of its indicator.

    The dataset holds the outputs that the outcome reads, and then that indicator. The
    outputs' fits are combined into `predictor`, the surrogate of P(outcome | x), which
    the estimator of the indices treats like any other fit.
    """

    def __init__(self, dataset: Dataset, outcome: Outcome, *options: bool) -> None:
        super().__init__(dataset, *options)
        self.outcome, self.integration.finest, runs = outcome, _FINEST, dataset.runs
        kept, met = dataset.kept[:, -1], runs.Y[:, -1:]
        mean, place = met[kept].sum(axis=0) / max(kept.sum(), 1), len(runs.outputs) - 1
        # The indicator is not scaled, since it may not vary among the runs.
        centred = np.where(kept[:, None], met - mean, 0)
        self.combined = Standardised(
            np.array([place]), kept, centred, mean, np.ones(1), runs.repeats
        )

    def fit(self, outputs: Standardised) -> list[Predictive]:
        """Fit the outputs, leaving those with two values to a classifier."""
        dataset, layout = self.dataset, self.layout
        Y = dataset.runs.Y[outputs.kept, :-1]
        fits = fit_varying(dataset, (k for k, y in enumerate(Y.T) if len(set(y)) > 2))
        fits = list(map(_extrapolating, fits))
        self.predictives = list(map(Predictive, fits))
        measure = fits[0].measure if fits else dataset.measure(outputs)
        rows, single = SingleRuns.rows_of(dataset, outputs)
        self.predictor = OutcomeProbability(
            self.outcome, fits, layout, rows, single[:, :-1]
        )
        self.quadrature = IntegrationSample.of(self.predictor, measure)
        at_runs = by_fold(self.predictor.with_distance, layout.X, layout.folds)
        weights = fits[0].weights if fits else layout.weights()
        share = float(np.average(outputs.kept[layout.inside], weights=weights))
        self.indicator = Fit(
            dataset,
            outputs,
            measure,
            self._raked(weights, at_runs[:, -1]) if layout.reweighable else weights,
            np.zeros(1, int),
            self.predictor,
            (outputs.means, outputs.scales),
            min((fit.fitted_share for fit in fits), default=share),
            joint_gaps(fits, lambda each: np.hstack(each).max(axis=1, keepdims=True)),
            any(fit.between_levels for fit in fits),
        )
        return [Predictive(self.indicator)]

    @cached_property
    def _model(self) -> tuple[JointModel, Callable[[Floats, Floats], Floats], float]:
        """The model, its test of the outcome, and the number of counted runs.

        The model is that of the outputs, and the number is then infinite. For a table
        or a classifier, it is the model of the indicator.
        """
        fit, limits = self.indicator, self.predictor.limits.values()
        if fit.measure.n_observed or any(isinstance(e, ByClassifier) for e in limits):
            model = JointModel([Predictive(fit)], fit.places)
            return model, lambda _, Y: Y[:, 0], fit.effective_units * fit.share_kept
        fits = [
            Predictive(replace(e.fit, weights=fit.weights)) for e in self.predictives
        ]
        model = joint_model(self.dataset.given, fits, np.arange(fit.places[0]), True)
        return model, self.outcome.met, np.inf

    def probability(self, inside: Callable[[Floats], Bools] | None = None) -> Budget:
        """Estimate the outcome's probability, over the domain or `inside` a part.

        In the region that the runs miss by chance, the outcome may or may not occur. If
        the estimate is a count of runs, it gets the terms of Wilson's (1927) interval,
        which has a positive width even for a count of 0.
        """
        (model, met, counted), fit, quadrature = (
            self._model,
            self.indicator,
            self.quadrature,
        )
        make = partial(Share, met=met, inside=inside)
        with one_thread():
            budget = estimate(model, make, _FOR_A_BOX if inside else 1.0)["share"]
        part = (
            quadrature.mean(inside(quadrature.points)).value[0] + 1e-12
            if inside
            else 1.0
        )
        gap, one = chance_gap(fit.effective_units * part), 1 / (counted * part)
        unseen = undetermined_bound(
            budget.value, max(gap, fit.layout.unsampled * bool(one))
        )
        unseen += 2 * one * np.array([[-1], [1]]) * (1 - 2 * budget.value)
        budget = replace(budget, unseen=np.maximum(budget.unseen, unseen))
        return budget.with_sampling(np.full(1, one), np.inf)

    @property
    def n_rarer(self) -> int:
        """The number of points on that side of the limit which has fewer of them."""
        met = self.dataset.runs.Y[self.dataset.kept[:, -1], -1]
        return int(min(np.sum(met > 1e-9), np.sum(met < 1 - 1e-9)))

    @cached_property
    def _share(self) -> float:
        """The outcome's probability according to the surrogate alone."""
        return float(self.quadrature.mean(self.quadrature.probabilities).value[0])

    @cached_property
    def rare(self) -> RareEventMeasure | None:
        """The measure that resolves a rare outcome, if it is one and can be sampled.

        It needs a stated distribution, and margins that the outputs' fits predict.
        """
        dataset, predictor, fit = self.dataset, self.predictor, self.indicator
        by_outputs = self._model[0].fit is not fit and not dataset.calibration
        if not by_outputs or _RARE < self._share < 1 - _RARE:
            return None
        sign, reads = (1 if self._share < 0.5 else -1), fit.reads.copy()
        for each in self.predictives:
            reads[each.fit.ensemble.versions.reads] = True
        return RareEventMeasure.of(
            fit.measure,
            self.quadrature.points,
            lambda points: sign * predictor.with_distance(points, 0)[:, 1:],
            reads | (fit.region.reads if fit.region else False),
            predictor.cost,
        )

    def _raked(self, weights: Floats, distances: Floats) -> Floats:
        """Post-stratify by the distance to the limit, near which runs may be placed."""
        both = distances, self.quadrature.distances
        bands = tail_bands(*(-np.minimum(np.abs(distance), 1e9) for distance in both))
        top = 2 * max(band.max() for band in bands) + 1
        of_runs, of_points = (np.where(d < 0, b, top - b) for d, b in zip(both, bands))
        counts = self.layout.counts * (weights > 1e-3)
        return raked(weights, [Strata.of(of_runs, of_points, counts)])

    def answers(self, fitted: list[Predictive]) -> Iterator[tuple[int, Answer]]:
        """Estimate the outcome's probability and its indices."""
        for predictive in self.predictives:  # An indicator's R2 is uninformative.
            self.diagnostics.note_fit(predictive.fit)
        if self.rare:
            whole, answer = self._of_rare(self.rare)
            self.by_importance_sampling = True
        else:
            whole = self.probability()
        # The rare indices allow neither for measured noise nor for Shapley chains.
        if not self.rare or fitted[0].fit.noise(0) or self.integration.chained:
            answer = self._indices(fitted[0], whole.value[0])
        value = float(whole.value[0])
        asked = Asked(self.outcome.text, whole, not self.n_rarer)
        facts = {**answer.facts, "outcome": asked, "probability": value, "mean": value}
        r2 = min((float(e.fit.r2.min()) for e in self.predictives), default=answer.r2)
        yield 0, replace(answer, r2=r2, facts=facts)

    def _of_rare(self, measure: RareEventMeasure) -> tuple[Budget, Answer]:
        """Estimate a rare outcome's probability and indices by importance sampling.

        A rough model may also meet it in the region that the runs miss by chance.
        """
        model, fit, is_usual = copy(self._model[0]), self.indicator, self._share > 0.5
        model.measure = measure

        def event(X: Floats, Y: Floats) -> Bools:
            return (self.outcome.met(X, Y) > 0.5) != is_usual

        options = self.integration, self.sets.second_order
        share, budgets, blur = rare_budgets(model, event, *options)
        if not share.value[0] > 1e-200:
            return self.probability(), self.undefined()
        if min(each.fit.r2.min() for each in self.predictives) < 1 - WORTH_WEIGHING:
            unseen = undetermined_bound(share.value, chance_gap(fit.effective_units))
            share = replace(share, unseen=np.maximum(share.unseen, unseen))
        whole = replace(share.negated(), value=1 - share.value) if is_usual else share
        budgets = {
            key: e.times(1.0 * self.sets.open(key)) for key, e in budgets.items()
        }
        shares = np.zeros(len(self.sets.groups))
        self.misfits[self.outcome.text] = Misfit(blur, 0.5, 3.0, shares, False, False)
        for predictive in self.predictives:
            self.diagnostics.note_design(predictive.fit)
        rarer = float(share.value[0])
        values = np.array([whole.value[0] - fit.outputs.means[0], rarer * (1 - rarer)])
        both = Budget.chosen(np.array([True, False]), whole, share)
        mean, variance = map(Estimate.of, values)
        moments = Moments(
            mean, variance, of_fit=replace(both, value=values), n_replaced=2
        )
        return whole, Answer({}, budgets, moments)

    def _indices(self, predictive: Predictive, probability: float) -> Answer:
        """Estimate the indices, allowing for misclassifications that no run has shown.

        A small sample contains hardly any misclassified run, so their expected number
        is used too. Misclassifications of probability q move an index by about q /
        variance.
        """
        quadrature, of_table = self.quadrature, self.dataset.runs.learned
        sides = (
            np.array([quadrature.probabilities, 1 - quadrature.probabilities])
            @ quadrature.weights
        )
        if sides.min() < _FEWEST_POINTS * quadrature.weights.max() / (1 + 7 * of_table):
            return self.undefined()
        if of_table:
            return next(self.indices(predictive))
        unresolved = 0.0
        if (rarer := sides.min() / sides.sum()) < _RARE:
            self.integration.least_pilot = min(
                _RARE_PILOT, self.dataset.design.capacity
            )
            unresolved = RULE_OF_THREE / (FOLDS * self.integration.least_pilot * rarer)
        brier_score = quadrature.mean(
            quadrature.probabilities * (1 - quadrature.probabilities)
        ).value[0]
        shares = [each.extrapolation_share.max() for each in self.predictives]
        (answer,) = self.indices(predictive, (brier_score, max(shares, default=0.0)))
        self.misfits = {
            k: replace(e, pairs_help=False) for k, e in self.misfits.items()
        }
        count = predictive.fit.effective_units
        variance = max(probability * (1 - probability), 1e-12)
        unshown = min(brier_score, np.sqrt(brier_score / count))
        # Near the limit, an error of one standard deviation changes half of the
        # outcomes.
        straying = (
            quadrature.mean(
                np.abs(quadrature.distances) * _IQR < UNSAMPLED_ERROR
            ).value[0]
            / 2
            / count
        )

        def widened(key: str, budget: Budget) -> Budget:
            index = np.abs(budget.value).clip(0, 1)
            deviation = np.sqrt(index * (1 - index)) * unshown / variance
            budget = replace(
                budget,
                sampling=np.maximum(budget.sampling, deviation),
                binning=budget.binning + unresolved * self.sets.open(key),
            )
            return budget.with_unseen(straying / variance * self.sets.open(key))

        return replace(
            answer, budgets={k: widened(k, e) for k, e in answer.budgets.items()}
        )

    def complete(self, result: Result, read: Runs) -> None:
        """Give the result its ranges, and a surrogate of the outputs `read`."""
        dataset, domain, fit = self.dataset, self.layout.domain, self.indicator
        totals = np.nan_to_num(np.maximum(result["ST"], result["S1"]))
        strengths = totals[domain.groups.argmax(axis=0)] + 1e-9
        strengths *= fit.reads & domain.varying
        ranger = ScenarioDiscovery(
            fit, self.quadrature, self.probability, strengths, result.conf_level
        )
        set_ranger(result, ranger)
        n_fitted = sum(len(each.fit.columns) for each in self.predictives)
        fitted = self.predictives if n_fitted == len(read.outputs) else None
        result.surrogate = Surrogate(
            read, dataset.nan_policy, dataset.regressor, fitted
        )
        text, undefined = quoted(self.outcome.text), not np.isfinite(result["ST"]).any()
        if not self.n_rarer:
            warn(
                f"{'No' if fit.outputs.means[0] < 0.5 else 'Every'} run meets the "
                f"outcome {text}, so its limit lies beyond all runs and its "
                "probability is an extrapolation."
                + " suggest places runs near it." * (not read.learned)
                + " There are no indices, because the outcome hardly varies."
                * undefined
            )
        elif undefined:
            warn(
                f"The outcome {text} is almost always or almost never met, so it has "
                "no indices."
            )


@working("Analysing")
def sobol_analysis(
    runs: Runs,
    nan_policy: str,
    conf_level: float,
    second_order: bool = False,
    shapley: bool = False,
    outcome: str | None = None,
    regressor: Any = None,
    seed: Seed = None,
) -> tuple[Results, list[SobolIndices]]:
    """Estimate the Sobol' indices of the outputs, or of an outcome's indicator.

    Also returns the questions that were answered: one for all outputs, or one for each
    outcome.
    """
    options = bool(second_order), bool(shapley)
    runs = with_limits_observed(runs, nan_policy)
    fitting = nan_policy, regressor, copies_needed(runs.domain, options[1])
    if outcome is None:
        question = SobolIndices(Dataset.of(runs, *fitting), *options)
        results = analyse(question, conf_level, seed)
        attach(results, question.dataset, question.predictives)
        return results, [question]
    by_name, questions = {}, list[SobolIndices]()
    for name, each in in_stages(outcomes_of(outcome, runs).items()):
        question = OutcomeIndices(
            Dataset.of(each.beside(runs), *fitting), each, *options
        )
        (by_name[name],) = analyse(question, conf_level, seed).values()
        question.complete(by_name[name], each.read(runs))
        questions.append(question)
    results = Results(by_name, runs.axis)
    if len(by_name) > 1:
        results._placed(runs.coordinates)
        results.surrogate = Surrogate(runs, nan_policy, regressor)
    return results, questions
