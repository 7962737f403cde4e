"""The result of an outcome: its chance, its indices, and the way to its ranges."""

from dataclasses import replace

import numpy as np

from ..._arrays import Seed
from ..._messages import quoted, warn
from ..._progress import FITTING, stage
from ...estimators.budget import Budget
from ...results.indices import amend, set_ranger, views_of
from ...results.record import Asked
from ...results.result import Result
from ...surrogates.threads import one_thread
from ..analysis import Analysis
from ..each_output import note_failures
from ..questions.answer import Answer
from ..questions.assembly import assemble
from ..questions.indices import ErrorPrior, IndexEstimator
from .condition import Outcome
from .probability import Probability
from .ranges import Ranger
from .transform import transformed

# With fewer of the cloud's points on either side of the limit, there are no indices.
_FEWEST_POINTS = 16
# A yes/no has edges, so it is integrated no more finely than this.
_FINEST = 1e-3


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
        (result,) = assemble(reporter, dataset, indicator, fits, [answer])
    note_failures(result, analysis.runs.Y[:, :-1].sum(axis=1), indicator.kept)
    _enter(result, outcome, probability)
    for fit in analysis.fits:  # How well a yes/no is fitted tells little.
        analysis.cautions.note_fits(fit)
    analysis.cautions.warn()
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
        return estimator.answers([probability.fit])[0]
    brier_score = cloud.mean(cloud.chances * (1 - cloud.chances)).value[0]
    shares = [each.extrapolation_share.max() for each in probability.outputs]
    prior = ErrorPrior(brier_score, max(shares, default=0.0))
    answer = estimator.answers([probability.fit], prior)[0]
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
    set_ranger(result, Ranger(probability, strengths, result.conf_level))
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
