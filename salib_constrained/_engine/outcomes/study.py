"""The result of an outcome: its probability, its indices, and the way to its ranges.

The fits of the outputs become a fit of the yes/no, g(x) = P(outcome | x). That is a
transform of their predictive distribution, and the estimator takes it like any other
fit.
"""

from dataclasses import replace

import numpy as np

from ..._data.outputs import Standardised
from ..._learners.cross_fitting import by_fold, one_thread
from ..._results.indices import amend, set_ranger, views_of
from ..._results.record import Asked
from ..._results.result import Result
from ..._statistics.budget import Budget
from ..._statistics.weights import Strata, raked
from ..._utils.arrays import Floats, Seed
from ..._utils.messages import FITTING, quoted, stage, warn
from ..analysis import Analysis
from ..assembly import Answer, assemble
from ..dataset.design import DesignDiagnostics, tail_bands
from ..each_output import note_failures
from ..fit.conformal import SingleRuns
from ..fit.fit import Fit
from ..fit.snapping import Gaps
from ..fit.validation import ValidationSet
from ..sobol.indices import ErrorPrior, IndexEstimator
from .chance import Chance
from .condition import Outcome
from .probability import SPREAD, IntegrationSample, Probability
from .ranges import ScenarioDiscovery

# With fewer of the cloud's points on either side of the limit, there are no indices.
_FEWEST_POINTS = 16
# A yes/no has edges, so it is integrated no more finely than this.
_FINEST = 1e-3


def transformed(outcome: Outcome, analysis: Analysis) -> Probability:
    """The analysis's last output is the yes/no, and the others are its terms."""
    given, indicator = analysis.given, _indicator(analysis)
    analysis.dataset.check_kept(indicator.kept)
    fits = _fit_continuous_outputs(analysis)
    validation = (
        replace(fits[0].validation, outputs=indicator)
        if fits
        else analysis.fitting.validation(indicator)
    )
    rows, single = SingleRuns.rows_of(validation, analysis.dataset.as_given)
    chance = Chance(outcome, fits, validation, rows, single[:, :-1])
    cloud = IntegrationSample.of(chance, validation, analysis.design)
    at_runs = by_fold(chance.probability_bounds, validation.X, validation.folds)
    validation = _raked_by_distance(given, validation, at_runs[:, -1], cloud)
    fit = Fit(
        validation,
        np.zeros(1, int),
        chance,
        min((fit.fitted_share for fit in fits), default=validation.share_kept),
        (indicator.means, indicator.scales),
        _gaps_of(fits),
    )
    return Probability(
        chance,
        cloud,
        fit,
        given,
        (validation.Y[:, 0] + indicator.means) * validation.kept,
        at_runs[:, 0],
        analysis.predictions,
        SPREAD * max(limit.worst for limit in chance.limits.values()),
    )


def _indicator(analysis: Analysis) -> Standardised:
    """The yes/no, centred. It keeps its scale, since it may not vary among the runs."""
    runs = analysis.runs
    kept, met = analysis.dataset.kept[:, -1], runs.Y[:, -1:]
    mean = met[kept].sum(axis=0) / max(kept.sum(), 1)
    centred, column = np.where(kept[:, None], met - mean, 0), len(runs.outputs) - 1
    return Standardised(
        np.array([column]), kept, centred, mean, np.ones(1), runs.repeats
    )


def _fit_continuous_outputs(analysis: Analysis) -> list[Fit]:
    """An output with two values at most is left to the classifier."""
    Y = analysis.runs.Y[analysis.dataset.kept[:, -1], :-1]
    return analysis.fit_varying(at for at, y in enumerate(Y.T) if len(np.unique(y)) > 2)


def _raked_by_distance(
    given: DesignDiagnostics,
    validation: ValidationSet,
    distances: Floats,
    cloud: IntegrationSample,
) -> ValidationSet:
    """Runs may have been placed near the limit, so its `distances` are strata too."""
    if given.empirical or not given.scattered:
        return validation
    both = distances, cloud.probability_bounds[:, -1]
    bands = tail_bands(*(-np.minimum(np.abs(distance), 1e9) for distance in both))
    top = 2 * max(band.max() for band in bands) + 1
    of_runs, of_cloud = (np.where(d < 0, b, top - b) for d, b in zip(both, bands))
    strata = Strata.of(of_runs, of_cloud, given.counts * (validation.weights > 1e-3))
    return replace(validation, weights=raked(validation.weights, [strata]))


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


def of_outcome(
    outcome: Outcome, analysis: Analysis, conf_level: float, seed: Seed = None
) -> tuple[Result, Probability]:
    """The `analysis` is of the runs that `Outcome.beside` gives."""
    dataset, reporter = analysis.dataset, analysis.reporter(conf_level, seed)
    analysis.estimator.integration.finest = _FINEST
    analysis.estimator.warn_of_ties()
    with one_thread():
        probability = transformed(outcome, analysis)
        with stage(1 - FITTING):
            answer = _answer(analysis.estimator, probability)
        indicator, fits = probability.runs.outputs, [probability.fit]
        (result,) = assemble(reporter, dataset, indicator, fits, [(0, answer)])
    note_failures(result, analysis.runs.Y[:, :-1].sum(axis=1), indicator.kept)
    _enter(result, outcome, probability)
    for fit in analysis.fits:  # How well a yes/no is fitted tells little.
        analysis.diagnostics.note_fits(fit)
    analysis.diagnostics.warn()
    _warn(result, outcome, probability)
    return result, probability


def _answer(estimator: IndexEstimator, probability: Probability) -> Answer:
    """The indices of the yes/no, with the mistakes that no run has shown.

    A few runs show hardly a mistake, so the expected number counts too. A mistake of
    probability q moves an index by about q over the variance.
    """
    cloud, empirical = probability.cloud, probability.given.empirical
    sides = np.array([cloud.chances, 1 - cloud.chances]) @ cloud.weights
    if sides.min() < _FEWEST_POINTS * cloud.weights.max() / (1 + 7 * empirical):
        return estimator.undefined()
    if empirical:
        return dict(estimator.answers([probability.fit]))[0]
    brier_score = cloud.mean(cloud.chances * (1 - cloud.chances)).value[0]
    shares = [output.extrapolation_share.max() for output in probability.outputs]
    prior = ErrorPrior(brier_score, max(shares, default=0.0))
    answer = dict(estimator.answers([probability.fit], prior))[0]
    for name, misfit in estimator.misfits.items():
        estimator.misfits[name] = replace(misfit, pairs_help=False)

    chance, n_effective = probability.whole.value[0], probability.runs.effective_units
    variance = max(chance * (1 - chance), 1e-12)
    unshown = min(brier_score, np.sqrt(brier_score / n_effective))
    straying = probability.near_limit / n_effective

    def widened(key: str, budget: Budget) -> Budget:
        index = np.abs(budget.value).clip(0, 1)
        deviation = np.sqrt(index * (1 - index)) * unshown / variance
        budget = replace(budget, sampling=np.maximum(budget.sampling, deviation))
        return budget.with_unseen(straying / variance * estimator.sets.open(key))

    budgets = {key: widened(key, budget) for key, budget in answer.budgets.items()}
    return replace(answer, budgets=budgets)


def _enter(result: Result, outcome: Outcome, probability: Probability) -> None:
    """The chance, and how to find ranges."""
    whole, domain = probability.whole, probability.given.domain
    totals = np.nan_to_num(np.maximum(result["ST"], result["S1"]))
    strengths = totals[domain.groups.argmax(axis=0)] + 1e-9
    strengths *= probability.fit.reads & domain.varying
    set_ranger(result, ScenarioDiscovery(probability, strengths, result.conf_level))
    for view in views_of(result).values():
        view.probability = view.mean = float(whole.value[0])
        amend(view, outcome=Asked(outcome.text, whole, probability.one_sided))
        if probability.outputs:
            view.surrogate_r2 = float(min(e.fit.r2.min() for e in probability.outputs))


def _warn(result: Result, outcome: Outcome, probability: Probability) -> None:
    runs, undefined = probability.runs, not np.isfinite(result["ST"]).any()
    if probability.one_sided:
        never = probability.met[runs.kept].mean() < 0.5
        advice = " suggest places runs near it." * (not runs.empirical)
        warn(
            f"{'No' if never else 'Every'} run meets the outcome "
            f"{quoted(outcome.text)}, so its limit lies beyond them all and its chance "
            f"is an extrapolation.{advice}"
            + " There are no indices, since next to nothing decides it."
            * undefined
        )
    elif undefined:
        warn(
            f"The outcome {quoted(outcome.text)} is so nearly always the same that it "
            "has no indices."
        )
