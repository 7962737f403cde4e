"""Sobol' indices from any runs: of the outputs, or of an outcome.

It is the integral of the chance at each point, plus the mean of the runs' yes/no less
their held-out chance (Angelopoulos et al. 2023). Two accounts bound its error, and each
end takes the narrower. One counts the runs' mistakes, and holds however poor the fit
is. The other lets all errors near the limit go the same way, and serves a close fit.

The fits of the outputs become a fit of the yes/no, g(x) = P(outcome | x). That is a
transform of their predictive distribution, and the estimator takes it like any other
fit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._data.outputs import Standardised
from .._data.runs import Runs
from .._estimator.analysis import Answer, analyse
from .._estimator.functional import moments
from .._estimator.scenarios import Estimator, scenarios_of
from .._learners.cross_fitting import by_fold
from .._results.indices import set_ranger
from .._results.multi_output import Results
from .._results.record import Asked
from .._results.result import Result
from .._sobol.estimator import SobolIndices
from .._sobol.integration import copies_needed
from .._statistics.budget import Budget
from .._statistics.control_variate import james_stein
from .._statistics.estimate import Estimate, average
from .._statistics.unseen import HOLE_STRAYING, STRAYING, any_way, chance_gap
from .._statistics.weights import Strata, raked
from .._surrogate.dataset import Dataset
from .._surrogate.fit import Fit, fit_varying
from .._surrogate.gaps import Gaps
from .._surrogate.layout import RunLayout, tail_bands
from .._surrogate.predictive import Predictive, SingleRuns
from .._utils.arrays import Bools, Floats, Seed
from .._utils.messages import in_stages, quoted, warn, working
from .outcome import (
    LEAST,
    MOST,
    SPREAD,
    Chance,
    IntegrationSample,
    Outcome,
    outcomes_of,
)
from .ranges import ScenarioDiscovery
from .surrogate import Surrogate, attach

_COMPARED_POINTS = 2**14
# What none of n runs has shown may have a chance of this over n (Hanley and
# Lippman-Hand 1983).
_UNSEEN_RUNS = 3


@dataclass(frozen=True, eq=False)
class Probability:
    """The `fit` is that of the yes/no, and predicts by the `chance`.

    At each run, `met` is the share of its rows that met the outcome. `worst` is the
    largest error that a held-out run has shown, in deviations of the outputs.
    """

    chance: Chance
    cloud: IntegrationSample
    fit: Fit
    given: RunLayout
    met: Floats
    held_out: Floats
    outputs: list[Predictive]
    worst: float

    @property
    def runs(self) -> Fit:
        return self.fit

    @property
    def one_sided(self) -> bool:
        """Whether no run meets the outcome, or all do."""
        met = self.met[self.runs.kept]
        return bool(met.max() < 1e-9 or met.min() > 1 - 1e-9)

    @cached_property
    def whole(self) -> Budget:
        return self.within(True, True)

    def within(self, points: Bools | bool, runs: Bools | bool) -> Budget:
        """Among those `points` of the cloud, and those `runs`."""
        cloud = self.cloud
        integral = cloud.mean(cloud.chances, points)
        share = np.average(cloud.weights * points) / np.average(cloud.weights)
        weights = self.runs.weights * self.runs.kept * runs
        count = self.runs.effective_units * self.runs.share_kept * float(share)
        if self.runs.measure.n_observed:
            return self._among_rows(weights, integral, points)
        least, most = (
            cloud.mean(cloud.probability_bounds[:, v], points).value
            for v in (LEAST, MOST)
        )
        by_errors = replace(
            integral.budget(),
            edge=np.array([integral.value - least, most - integral.value]).clip(0),
            unseen=any_way(integral.value, chance_gap(count))
            + _UNSEEN_RUNS / count * self._crossing(self.worst, self.worst, points),
        )
        if not self.given.scattered or not weights.any():
            return self._with_doubts(by_errors, points)
        corrected = integral + average(
            self.met - self.held_out, self.given.batches, weights
        )
        by_runs = self._counted(corrected, weights, self.held_out)
        noise = max(
            float(np.sum(corrected.sampling**2)), self._expected(weights, self.held_out)
        )
        value = james_stein(corrected.value, integral.value, noise).clip(0, 1)
        first, second = (Budget.bracket(value, e, e) for e in (by_runs, by_errors))
        return self._with_doubts(first.tighter(second, np.array(True)), points)

    @staticmethod
    def _expected(weights: Floats, chances: Floats) -> float:
        """The variance of the runs' mean yes/no, if these were its true chances."""
        return float(np.sum(weights**2 * chances * (1 - chances)) / weights.sum() ** 2)

    def _counted(self, estimate: Estimate, weights: Floats, chances: Floats) -> Budget:
        """As in the interval of Wilson (1927), which stays open if no mistake is seen.

        Below the value, a mistake weighs as the runs that should meet the outcome do,
        and above it as the others do.
        """
        budget = estimate.budget(self.given.units, independent=True)
        shares = weights / weights.sum()
        cluster = np.bincount(self.given.clusters, shares)[self.given.clusters]
        if self.given.memory > 1:  # A cluster is then a stretch of the chain.
            cluster = shares * self.given.memory
        expected = self._expected(weights, chances)
        sides = np.array([chances, 1 - chances]) * shares + 1e-9 * shares
        one = (sides @ cluster / sides.sum(axis=1))[:, None]
        return replace(
            budget,
            sampling=np.sqrt(np.maximum(budget.sampling**2, expected) + one**2),
            freedom=np.full_like(budget.freedom, np.inf),
            unseen=2 * one,
        )

    def _among_rows(
        self, weights: Floats, integral: Estimate, points: Bools | bool
    ) -> Budget:
        """A table's is the share among its rows; the fit stands in for pending ones."""
        if not weights.any():
            return integral.budget().with_unseen(1.0)
        share = average(self.met, self.given.batches, weights)
        budget = self._counted(share, weights, np.full(len(weights), share.value[0]))
        # Wilson's interval leans towards one half.
        leaning = budget.unseen * np.array([[-1], [1]]) * (1 - 2 * share.value)
        budget = replace(budget, unseen=leaning + self.given.hole)
        finished = np.arange(len(self.cloud.points)) < self.runs.kept.sum()
        among_finished = self.cloud.mean(self.cloud.chances, points & finished)
        shift = integral.value - among_finished.value
        budget = replace(budget, value=budget.value + shift)
        value = integral.value if share.value[0] in (0, 1) else budget.value.clip(0, 1)
        return Budget.bracket(value, budget, budget)

    def _crossing(
        self, down: Floats | float, up: Floats | float, points: Bools | bool
    ) -> Floats:
        """The shares that would cross the limit, if the outputs moved so far."""
        distances = self.cloud.distances
        falling = (distances >= 0) & (distances < down)
        rising = (distances < 0) & (distances >= -up)
        return np.array(
            [self.cloud.mean(e * 1.0, points).value for e in (falling, rising)]
        )

    def _with_doubts(self, budget: Budget, points: Bools | bool) -> Budget:
        """What held-out runs cannot check: holes, steps between levels, and an edge."""
        given, moved = self.given, partial(self._crossing, points=points)
        hole = max(given.hole, given.confounded_terms)
        hidden = (
            max((output.hidden.max() for output in self.outputs), default=0.0) ** 0.5
        )
        unseen = hole * moved(HOLE_STRAYING, HOLE_STRAYING) + moved(hidden, hidden)
        unchecked = max(
            (output.unchecked.max() for output in self.outputs), default=0.0
        )
        budget = budget.with_unseen(unseen + any_way(budget.value, unchecked))
        inside = np.broadcast_to(points, len(self.cloud.points))[self._compared]

        def chance(values: Floats, weights: Floats) -> Floats:
            return moments(values, weights * inside)[0]

        return self._estimator.uncertainty(chance, jackknife=False).added_to(budget)

    @property
    def _compared(self) -> slice:
        """The points of the cloud on which scenarios are compared."""
        return slice(None, None, len(self.cloud.points) // _COMPARED_POINTS | 1)

    @cached_property
    def _estimator(self) -> Estimator:
        sample = self.cloud.take(self._compared)
        return Estimator(self.fit.predict, sample, scenarios_of(self.fit))


# With fewer of the cloud's points on either side of the limit, there are no indices.
_FEWEST_POINTS = 16
# A yes/no has edges, so it is integrated no more finely than this.
_FINEST = 1e-3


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
        at_runs = by_fold(self.chance.probability_bounds, layout.X, layout.folds)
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
            _gaps_of(fits),
            any(fit.between_levels for fit in fits),
        )
        self.probability = Probability(
            self.chance,
            self.cloud,
            self.indicator,
            layout,
            self.indicator.in_units(self.indicator.actual())[:, 0]
            * self.indicator.kept,
            at_runs[:, 0],
            self.predictives,
            SPREAD * max(limit.worst for limit in self.chance.limits.values()),
        )
        return [Predictive(self.indicator)]

    def _raked(self, weights: Floats, distances: Floats) -> Floats:
        """Post-stratify by the distance to the limit, near which runs may be placed."""
        both = distances, self.cloud.probability_bounds[:, -1]
        bands = tail_bands(*(-np.minimum(np.abs(distance), 1e9) for distance in both))
        top = 2 * max(band.max() for band in bands) + 1
        of_runs, of_cloud = (np.where(d < 0, b, top - b) for d, b in zip(both, bands))
        counts = self.layout.counts * (weights > 1e-3)
        return raked(weights, [Strata.of(of_runs, of_cloud, counts)])

    def answers(self, fitted: list[Predictive]) -> Iterator[tuple[int, Answer]]:
        for predictive in self.predictives:  # The fit of an indicator tells little.
            self.diagnostics.note_fit(predictive.fit)
        whole = self.probability.whole
        answer, value = self._indices(fitted[0], whole.value[0]), float(whole.value[0])
        asked = Asked(self.outcome.text, whole, self.probability.one_sided)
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
        straying = cloud.mean(np.abs(cloud.distances) < STRAYING).value[0] / 2 / count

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
            fit, self.cloud, self.probability.within, strengths, result.conf_level
        )
        set_ranger(result, ranger)
        n_fitted = sum(len(each.fit.columns) for each in self.predictives)
        fitted = self.predictives if n_fitted == len(read.outputs) else None
        result.surrogate = Surrogate(
            read, dataset.nan_policy, dataset.regressor, fitted
        )
        text, undefined = quoted(self.outcome.text), not np.isfinite(result["ST"]).any()
        if self.probability.one_sided:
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


def _gaps_of(fits: list[Fit]) -> list[Gaps]:
    """The yes/no is as abrupt as any output. Their fits do their own snapping."""
    by_column = {
        gaps.levels.column: replace(
            gaps, snapped=gaps.snapped & False, abrupt=gaps.abrupt.max(axis=1)[:, None]
        )
        for fit in fits
        for gaps in fit.gaps
    }
    return list(by_column.values())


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
