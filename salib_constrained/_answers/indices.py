"""Sobol' indices from any runs: of the outputs, or of an outcome's indicator."""

from collections.abc import Callable, Iterator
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
from .._learners.cross_fitting import by_fold, one_thread
from .._results.indices import set_ranger
from .._results.multi_output import Results
from .._results.record import Asked
from .._results.result import Result
from .._sobol.estimator import SobolIndices
from .._sobol.integration import copies_needed
from .._statistics.budget import Budget
from .._statistics.unseen import STRAYING, any_way, chance_gap
from .._statistics.weights import Strata, raked
from .._surrogate.dataset import Dataset, with_limits_observed
from .._surrogate.fit import Fit, fit_varying, joint_gaps
from .._surrogate.layout import tail_bands
from .._surrogate.predictive import Predictive, SingleRuns
from .._utils.arrays import Bools, Floats, Seed
from .._utils.messages import in_stages, quoted, warn, working
from .outcome import ByClassifier, Chance, IntegrationSample, Outcome, outcomes_of
from .ranges import ScenarioDiscovery
from .surrogate import Surrogate, attach

# A box is judged several times, each with this share of the effort.
_FOR_A_BOX = 0.3
# With fewer of the cloud's points on either side of the limit, there are no indices.
_FEWEST_POINTS = 16
# A yes/no has edges, so it is integrated no more finely than this.
_FINEST = 1e-3
# The interquartile range of a normal distribution, in standard deviations.
_IQR = 1.35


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


class OutcomeIndices(SobolIndices):
    """The probability of an outcome, and the Sobol' indices of its indicator.

    The dataset holds the outputs that the outcome reads, and then that indicator. The
    outputs' fits are transformed to `chance`, the surrogate P(outcome | x), which the
    estimator of the indices takes like any other fit.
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
        self.predictives = list(map(Predictive, fits))
        measure = fits[0].measure if fits else dataset.measure(outputs)
        rows, single = SingleRuns.rows_of(dataset, outputs)
        self.chance = Chance(self.outcome, fits, layout, rows, single[:, :-1])
        self.cloud = IntegrationSample.of(self.chance, measure)
        at_runs = by_fold(self.chance.with_distance, layout.X, layout.folds)
        weights = fits[0].weights if fits else layout.weights()
        share = float(np.average(outputs.kept[layout.inside], weights=weights))
        self.indicator = Fit(
            dataset,
            outputs,
            measure,
            self._raked(weights, at_runs[:, -1]) if layout.reweighable else weights,
            np.zeros(1, int),
            self.chance,
            (outputs.means, outputs.scales),
            min((fit.fitted_share for fit in fits), default=share),
            joint_gaps(fits, lambda each: np.hstack(each).max(axis=1, keepdims=True)),
            any(fit.between_levels for fit in fits),
        )
        return [Predictive(self.indicator)]

    @cached_property
    def _model(self) -> tuple[JointModel, Callable[[Floats, Floats], Floats], float]:
        """A model, its test of the outcome, and how many runs only count outcomes.

        That is the model of the outputs, unless a table or a classifier decides.
        """
        fit, limits = self.indicator, self.chance.limits.values()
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

        In the region that the runs miss by chance, the outcome may go either way. A
        count of outcomes gets the terms of Wilson's (1927) interval, which stays open
        if none is seen.
        """
        (model, met, counted), fit, cloud = self._model, self.indicator, self.cloud
        make = partial(Share, met=met, inside=inside)
        with one_thread():
            budget = estimate(model, make, _FOR_A_BOX if inside else 1.0)["share"]
        part = cloud.mean(inside(cloud.points)).value[0] + 1e-12 if inside else 1.0
        gap, one = chance_gap(fit.effective_units * part), 1 / (counted * part)
        unseen = any_way(budget.value, max(gap, fit.layout.hole * bool(one)))
        unseen += 2 * one * np.array([[-1], [1]]) * (1 - 2 * budget.value)
        budget = replace(budget, unseen=np.maximum(budget.unseen, unseen))
        return budget.with_sampling(np.full(1, one), np.inf)

    @property
    def one_sided(self) -> bool:
        """Whether no run meets the outcome, or all do."""
        met = self.indicator.in_units(self.indicator.actual())[self.indicator.kept]
        return bool(met.max() < 1e-9 or met.min() > 1 - 1e-9)

    def _raked(self, weights: Floats, distances: Floats) -> Floats:
        """Post-stratify by the distance to the limit, near which runs may be placed."""
        both = distances, self.cloud.distances
        bands = tail_bands(*(-np.minimum(np.abs(distance), 1e9) for distance in both))
        top = 2 * max(band.max() for band in bands) + 1
        of_runs, of_cloud = (np.where(d < 0, b, top - b) for d, b in zip(both, bands))
        counts = self.layout.counts * (weights > 1e-3)
        return raked(weights, [Strata.of(of_runs, of_cloud, counts)])

    def answers(self, fitted: list[Predictive]) -> Iterator[tuple[int, Answer]]:
        """Estimate the outcome's probability and its indices."""
        for predictive in self.predictives:  # The fit of an indicator tells little.
            self.diagnostics.note_fit(predictive.fit)
        whole = self.probability()
        answer, value = self._indices(fitted[0], whole.value[0]), float(whole.value[0])
        asked = Asked(self.outcome.text, whole, self.one_sided)
        facts = {**answer.facts, "outcome": asked, "probability": value, "mean": value}
        r2 = min((float(e.fit.r2.min()) for e in self.predictives), default=answer.r2)
        yield 0, replace(answer, r2=r2, facts=facts)

    def _indices(self, predictive: Predictive, probability: float) -> Answer:
        """Estimate the indices, allowing for misclassifications that no run has shown.

        A few runs show hardly any, so their expected number counts too. Those of
        probability q move an index by about q over the variance.
        """
        cloud, of_table = self.cloud, self.dataset.runs.learned
        sides = np.array([cloud.chances, 1 - cloud.chances]) @ cloud.weights
        if sides.min() < _FEWEST_POINTS * cloud.weights.max() / (1 + 7 * of_table):
            return self.undefined()
        if of_table:
            return next(self.indices(predictive))
        brier_score = cloud.mean(cloud.chances * (1 - cloud.chances)).value[0]
        shares = [each.extrapolation_share.max() for each in self.predictives]
        (answer,) = self.indices(predictive, (brier_score, max(shares, default=0.0)))
        self.misfits = {
            k: replace(e, pairs_help=False) for k, e in self.misfits.items()
        }
        count = predictive.fit.effective_units
        variance = max(probability * (1 - probability), 1e-12)
        unshown = min(brier_score, np.sqrt(brier_score / count))
        # In half of the domain near the limit, a deviation changes the outcome.
        straying = (
            cloud.mean(np.abs(cloud.distances) * _IQR < STRAYING).value[0] / 2 / count
        )

        def widened(key: str, budget: Budget) -> Budget:
            index = np.abs(budget.value).clip(0, 1)
            deviation = np.sqrt(index * (1 - index)) * unshown / variance
            budget = replace(budget, sampling=np.maximum(budget.sampling, deviation))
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
            fit, self.cloud, self.probability, strengths, result.conf_level
        )
        set_ranger(result, ranger)
        n_fitted = sum(len(each.fit.columns) for each in self.predictives)
        fitted = self.predictives if n_fitted == len(read.outputs) else None
        result.surrogate = Surrogate(
            read, dataset.nan_policy, dataset.regressor, fitted
        )
        text, undefined = quoted(self.outcome.text), not np.isfinite(result["ST"]).any()
        if self.one_sided:
            warn(
                f"{'No' if fit.outputs.means[0] < 0.5 else 'Every'} run meets the "
                f"outcome {text}, so its limit lies beyond them all and its chance is "
                "an extrapolation."
                + " suggest places runs near it." * (not read.learned)
                + " There are no indices, since next to nothing decides it." * undefined
            )
        elif undefined:
            warn(
                f"The outcome {text} is so nearly always the same that it has no "
                "indices."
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
    """Return the results, and the one question about the outputs or one an outcome."""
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
