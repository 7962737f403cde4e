"""The indices of an outcome: the same question, asked of the chance that it is met."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Floats, Seed
from ..._messages import quoted, warn
from ...data.outputs import Standardised, is_constant, standardise
from ...data.runs import Runs
from ...estimators.budget import Budget
from ...estimators.weighting.raking import Strata, raked
from ...results.indices import amend, set_ranger, views_of
from ...results.record import Asked
from ...results.reporter import Reporter
from ...results.result import Result
from ...results.several import Results
from ...surrogates.cross_fitting import by_fold
from ...surrogates.threads import one_thread
from ..described.description import Description
from ..described.unevenness import tail_bands
from ..each_output import note_failures
from ..fitted.evidence import Evidence
from ..fitted.fit import Fit
from ..fitted.scatter import SingleRuns
from ..questions.answer import Answer
from ..questions.indices import IndexStudy
from ..questions.residual import Residual, ResidualTerms
from .chance import Chance
from .condition import Outcome
from .probability import SPREAD, Cloud, Probability
from .ranges import Ranger

# With fewer of the cloud's points on either side of the limit, there are no indices.
_FEWEST_POINTS = 16
# A yes/no has edges, so it is integrated no more finely than this.
_FINEST = 1e-3


class OutcomeStudy(IndexStudy):
    """Its `fits` are those of the outputs, and `chance` is made from them."""

    def __init__(
        self,
        outcome: Outcome,
        runs: Runs,
        nan_policy: str,
        second_order: bool = False,
        shapley: bool = False,
        regressor: Any = None,
    ) -> None:
        described = Description.of(outcome.beside(runs), nan_policy)
        super().__init__(described, second_order, shapley, regressor)
        self.outcome, self.integration.finest = outcome, _FINEST

    def analysed(self, conf_level: float, seed: Seed = None) -> Results:
        count = len(self.described.as_given.X)
        reporter = Reporter(self.domain, count, conf_level=conf_level, seed=seed)
        kept, met = self.described.kept[:, -1], self.runs.Y[:, -1:]
        mean = met[kept].sum(axis=0) / max(kept.sum(), 1)
        yes_no = Standardised(
            np.array([len(self.outcome.outputs)]),
            kept,
            np.where(kept[:, None], met - mean, 0),
            mean,
            np.ones(1),
            self.runs.repeats,
        )
        with one_thread():
            (result,) = self._results(reporter, yes_no)
        note_failures(result, self.runs.Y[:, :-1].sum(axis=1), kept)
        self._enter(result)
        self.cautions.warn()
        self._warn(result)
        return Results({self.outcome.text: result})

    def _fitted(self, yes_no: Standardised) -> list[Fit]:
        kept, Y = self.described.kept, self.runs.Y
        # A yes/no output is left to the classifier.
        distinct = [np.unique(y[kept[:, -1]]) for y in Y.T[:-1]]
        varying = [
            at
            for at, values in enumerate(distinct)
            if len(values) > 2 and not is_constant(values[0], values[-1])
        ]
        evidence = None
        if varying:
            (outputs,) = standardise(self.runs.part(columns=varying), kept[:, varying])
            outputs = replace(
                outputs, columns=np.array(varying), repeats=self.runs.repeats
            )
            self.fits = self.fitting.fitted(outputs)
            evidence = replace(self.fits[0].evidence, outputs=yes_no)
        evidence = evidence or self.fitting.evidence(yes_no)
        rows, single = SingleRuns.rows_of(evidence, self.described.as_given)
        self.chance = Chance(self.outcome, self.fits, evidence, rows, single[:, :-1])
        cloud = Cloud.of(
            self.chance, evidence, self.integration.design, self.given.own_law
        )
        at_runs = by_fold(self.chance.views, evidence.X, evidence.folds)
        evidence = self._weighed(evidence, at_runs[:, -1], cloud)
        gaps = {
            each.levels.column: replace(
                each,
                snapped=each.snapped & False,
                abrupt=each.abrupt.max(axis=1)[:, None],
            )
            for fit in self.fits
            for each in fit.gaps
        }
        fit = Fit(
            evidence,
            np.zeros(1, int),
            self.chance,
            min((each.fitted_share for each in self.fits), default=evidence.share_kept),
            (yes_no.means, yes_no.scales),
            list(gaps.values()),
        )
        self.probability = Probability(
            cloud,
            fit,
            self.given,
            (evidence.Y[:, 0] + yes_no.means) * evidence.kept,
            at_runs[:, 0],
            self.predictions,
            SPREAD * max(each.worst for each in self.chance.limits.values()),
        )
        return [fit]

    def _weighed(self, evidence: Evidence, distances: Floats, cloud: Cloud) -> Evidence:
        """Runs may have been placed near the limit, so they are sorted by that too."""
        if self.given.own_law or not self.given.scattered:
            return evidence
        both = distances, cloud.views[:, -1]
        bands = tail_bands(*(-np.minimum(np.abs(each), 1e9) for each in both))
        top = 2 * max(each.max() for each in bands) + 1
        own, usual = (np.where(d < 0, b, top - b) for d, b in zip(both, bands))
        strata = Strata.of(own, usual, self.given.counts * (evidence.weights > 1e-3))
        return replace(evidence, weights=raked(evidence.weights, [strata]))

    def _answers(self, fits: list[Fit]) -> Iterator[tuple[int, Answer]]:
        for fit in self.fits:
            for place, r2 in zip(fit.columns.tolist(), fit.r2):
                noise, spread = (
                    fit.evidence.noise(place),
                    fit.evidence.Y[:, place].var(),
                )
                left = noise.left.value[0] / spread if noise else 0.0
                self.cautions.note_fit(fit.evidence.outputs, place, float(r2), left)
        cloud = self.probability.cloud
        sides = np.array([cloud.chances, 1 - cloud.chances]) @ cloud.weights
        if sides.min() >= _FEWEST_POINTS * cloud.weights.max() / (
            1 + 7 * self.given.own_law
        ):
            yield from super()._answers(fits)

    def _note_fit(self, outputs: Standardised, place: int, found: Answer) -> None:
        """The outputs' own fits have been noted. That of a yes/no tells little."""

    def _unborne(self, fit: Fit) -> Floats:
        shares = [each.unborne.max() for each in self.probability.outputs]
        return np.array([max(shares, default=0.0)])

    def _residual(self, terms: ResidualTerms, *given: Any) -> Residual:
        """A few runs show hardly a mistake, so the expected number counts too."""
        residual = super()._residual(terms, *given)
        if residual.noise:
            return residual
        cloud, runs = self.probability.cloud, self.probability.runs
        expected = cloud.mean(cloud.chances * (1 - cloud.chances)).value
        measured = residual.variance
        step = measured.value - expected
        noise = max(
            np.sum(measured.sampling**2), expected[0] / 2 / runs.effective_units
        )
        value = measured.value - step * np.minimum(noise / (step**2 + 1e-300), 1)
        return replace(residual, variance=replace(measured, value=value))

    def _by_integration(self, fit: Fit, terms: ResidualTerms) -> Iterator[Answer]:
        """Mistakes that no run has shown may lie anywhere within the chance's interval.

        A mistake of probability q moves an index by about q over the variance.
        """
        (found,) = super()._by_integration(fit, terms)
        whole, runs = self.probability.whole, fit.evidence
        variance = max(whole.value[0] * (1 - whole.value[0]), 1e-12)
        cloud = self.probability.cloud
        mistakes = 2 * cloud.mean(cloud.chances * (1 - cloud.chances)).value[0]
        unshown = min(mistakes / 2, np.sqrt(mistakes / 2 / runs.effective_units))
        straying = self.probability.near_limit / runs.effective_units

        def widened(key: str, budget: Budget) -> Budget:
            index = np.abs(budget.value).clip(0, 1)
            moved = np.sqrt(index * (1 - index)) * unshown / variance
            budget = replace(budget, sampling=np.maximum(budget.sampling, moved))
            return budget.with_unseen(straying / variance * self.sets.open(key))

        name = self.outcome.text
        self.misfits[name] = replace(self.misfits[name], pairs_help=False)
        budgets = {key: widened(key, each) for key, each in found.budgets.items()}
        yield replace(found, budgets=budgets)

    def _enter(self, result: Result) -> None:
        """The chance, and how to find ranges."""
        whole = self.probability.whole
        reads = (
            np.isin(range(self.domain.size), self.chance.reads) & self.domain.varying
        )
        totals = np.nan_to_num(np.maximum(result["ST"], result["S1"]))
        strengths = (totals[self.domain.groups.argmax(axis=0)] + 1e-9) * reads
        set_ranger(result, Ranger(self.probability, strengths, result.conf_level))
        for each in views_of(result).values():
            each.probability = each.mean = float(whole.value[0])
            amend(each, outcome=Asked(self.outcome.text, whole, self._one_sided))
            if self.fits:
                each.surrogate_r2 = float(min(fit.r2.min() for fit in self.fits))

    @property
    def _one_sided(self) -> bool:
        met = self.probability.met[self.probability.runs.kept]
        return bool(met.max() < 1e-9 or met.min() > 1 - 1e-9)

    def _warn(self, result: Result) -> None:
        met = self.probability.met[self.probability.runs.kept]
        undefined = not np.isfinite(result["ST"]).any()
        seen = "No run meets" if met.mean() < 0.5 else "Every run meets"
        if self._one_sided:
            advice = " suggest places runs near it." * (not self.runs.learned)
            warn(
                f"{seen} the outcome {quoted(self.outcome.text)}, so its limit lies "
                f"beyond them all and its chance is an extrapolation.{advice}"
                + " There are no indices, since next to nothing decides it."
                * undefined
            )
        elif undefined:
            warn(
                f"The outcome {quoted(self.outcome.text)} is so nearly always the same "
                "that it has no indices."
            )
