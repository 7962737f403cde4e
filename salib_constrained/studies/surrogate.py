"""Every index from any runs: a surrogate's, corrected by held-out runs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Bools, Floats, Seed, any_along
from ..data.outputs import Standardised
from ..data.repeats import by_points
from ..data.runs import Runs
from ..data.selection import TooFewRunsError
from ..domain.domain import Domain
from ..domain.rounding import outside_rows
from ..estimators.budget import Budget
from ..estimators.estimate import Estimate, folds_of
from ..estimators.main_effects.given_data import given_data_main_effects
from ..estimators.weighting.raking import raked
from ..results.reporter import Reporter
from ..results.result import Result
from ..results.several import Results
from ..surrogates.cross_fitting import Training
from ..surrogates.many_outputs import SEARCHES
from .any_runs.between_levels import error_between_levels, with_gaps
from .any_runs.budgets import Accounts
from .any_runs.cautions import Cautions
from .any_runs.design import SET_ASIDE, GivenRuns
from .any_runs.residual import Misfit, ResidualTerms
from .any_runs.unevenness import surrogate_strata
from .conditioning import ConditioningSets
from .control.blending import Findings
from .control.correction import corrected
from .control.doubts import doubts_of, unlike_the_runs
from .control.evidence import Evidence
from .control.fit import Fit, fits
from .control.integration import Integration
from .control.region import Region, guides_of
from .control.snapping import Gaps
from .dlr import sorted_inputs
from .each_output import each_output
from .shapley import with_variance_units

FEWEST_RUNS = 16


class SurrogateStudy:
    def __init__(
        self,
        runs: Runs,
        nan_policy: str,
        second_order: bool,
        shapley: bool,
        regressor: Any,
    ) -> None:
        self.domain, self.regressor, self.shapley = runs.domain, regressor, shapley
        self.count = len(runs.X)
        self.outside = outside_rows(runs.domain, runs.X)
        runs, kept = by_points(runs, runs.kept(nan_policy, ~self.outside), runs.learned)
        check_enough(len(runs.X), runs, "that differ" if runs.repeats else "")
        self.given = given = GivenRuns(runs.domain, runs.X, runs.Y[:, 0])
        self.runs, self.kept = runs.part(given.rows), kept[given.rows]
        self.sets = ConditioningSets(self.domain, second_order)
        if not shapley:
            self.sets.warn_of_ties()
        self.integration = Integration(
            given.sampler, self.sets.masks, self.sets.columns, shapley
        )
        self.cautions = Cautions(given, self.runs)
        # For `suggest`, by the outputs' names. Fits are kept only for a few outputs.
        self.fits: dict[str, Fit] = {}
        self.misfits: dict[str, Misfit] = {}

    def analysed(self, conf_level: float, seed: Seed = None) -> Results:
        reporter = Reporter(self.domain, self.count, conf_level=conf_level, seed=seed)
        results = each_output(self.runs, self.kept, partial(self._results, reporter))
        self.cautions.warn()
        return results

    def _results(self, reporter: Reporter, outputs: Standardised) -> Iterator[Result]:
        given, kept = self.given, outputs.kept[self.given.inside]
        check_enough(int(kept.sum()), self.runs, "that are kept and lie in the domain")
        share, exclusion = float(kept.mean()), None
        if share < 1:
            exclusion = reporter.exclusion(self._exclusion(kept), given.units, share)
        found: dict[int, Findings] = {}
        probability, cut = share, np.full(self.domain.size, share < 1)
        covering = given.effective_count * share
        if not outputs.constant:
            found, fit = self._findings(outputs)
            runs, probability = fit.evidence, fit.evidence.share_kept
            cut = runs.region.reads if runs.region else cut
            seen = (
                runs.effective_units if runs.between_levels else given.effective_count
            )
            covering = seen * fit.fitted_share
        levels = {self.domain.names[i]: k for i, k in given.unchecked_levels.items()}
        for place in range(len(outputs.columns)):
            one = found.get(place) or self._undefined()
            one = with_variance_units(one, float(outputs.scales[place]))
            yield reporter.result(
                one.indices,
                given.units,
                covering=covering,
                budgets=one.budgets,
                cut=cut,
                parts=one.parts,
                acceptance=given.fit.acceptance * probability,
                share_kept=share * float(given.inside.mean()),
                runs_outside=int(self.outside.sum()),
                learned_law=self.runs.learned,
                exclusion=exclusion,
                surrogate_r2=one.r2,
                _on_levels=levels,
                **outputs.facts(place, one.variance, one.mean, one.noise),
            )

    def _findings(self, outputs: Standardised) -> tuple[dict[int, Findings], Fit]:
        """By each output's place; and the last of their fits."""
        evidence, fitted = self.fitted(outputs)
        terms = ResidualTerms(self.given, evidence, self.sets, self.integration.players)
        found = {}
        for fit in fitted:
            accounts = Accounts(self.given, self.sets, fit)
            unborne = unlike_the_runs(fit)
            if not fit.evidence.between_levels:
                unborne += error_between_levels(fit, self.given)
            for place, surrogate, disagreement, doubts, share in zip(
                fit.columns,
                corrected(fit, with_cross=True),
                fit.disagreement(),
                doubts_of(fit),
                unborne.clip(0, 1),
            ):
                residuals = evidence.Y[:, place] - surrogate.predicted
                noise = outputs.noise(
                    place, evidence.batches, evidence.weights, self.given.inside
                )
                residual = terms.of(residuals, disagreement.variances, noise)
                one = accounts.findings(surrogate, residual, doubts, share)
                name = self.runs.outputs[outputs.columns[place]]
                self.misfits[name] = residual.misfit(one.variance)
                if self.runs.learned and self.given.misfit.any():
                    one = self._without_copula(
                        one, evidence.Y[terms.rows, place], terms
                    )
                found[place] = one
                self.cautions.note_design(name, accounts, one, doubts, share)
                self.cautions.note_fit(outputs, place, one, residual)
        return found, fit

    def fitted(self, outputs: Standardised) -> tuple[Evidence, Iterator[Fit]]:
        """The weighted runs, and the surrogates of all outputs."""
        given, evidence = self.given, self._evidence(outputs)
        fitted = (with_gaps(fit, given) for fit in self._fits(evidence, outputs))
        if len(outputs.columns) > SEARCHES or not given.scattered:
            return evidence, fitted
        few = list(fitted)
        evidence = self._weighed(evidence, few)
        few = [
            replace(fit, evidence=evidence, gaps=_trusted(fit.gaps, evidence))
            for fit in few
        ]
        for fit in few:
            self.fits[self.runs.outputs[outputs.columns[fit.columns[0]]]] = fit
        return evidence, iter(few)

    def _weighed(self, evidence: Evidence, few: list[Fit]) -> Evidence:
        """With weights that also meet the strata of these fits of single outputs.

        If runs between the levels refute those on them, the former alone count.
        """
        given, between = self.given, self.given.between
        refuted = between and any(error_between_levels(f, given).any() for f in few)
        counts = given.counts * (given.off_levels if refuted else 1)
        strata = [s for f in few for s in surrogate_strata(f, given.spread, counts)]
        if not (between and refuted):
            return replace(evidence, weights=given.weights(strata))
        start = np.full(len(counts), SET_ASIDE)
        start[np.flatnonzero(given.off_levels)[between.rows]] = between.weights()
        return replace(evidence, weights=raked(start, strata), between_levels=True)

    def _evidence(self, outputs: Standardised) -> Evidence:
        given, inside = self.given, self.given.inside
        X = given.X[inside]
        batches = given.batches[inside]
        clusters = given.clusters[inside]
        kept = outputs.kept[inside]
        guides = guides_of(self.runs, outputs, inside)
        region = Region.learn(
            self.domain, Training(X, guides, folds_of(batches), clusters), kept
        )
        values = outputs.values if inside.all() else outputs.values[inside]
        return Evidence(
            X,
            values,
            kept,
            batches,
            clusters,
            given.weights(),
            given.units,
            region,
            self.runs.learned,
            second_folds=None
            if given.second_folds is None
            else given.second_folds[inside],
        )

    def _fits(self, evidence: Evidence, outputs: Standardised) -> Iterator[Fit]:
        """Runs that are left out join the fit if that predicts the others better."""
        Y, given = self.runs.Y[:, outputs.columns], self.given
        every = Training(
            given.X, Y, folds_of(given.batches), given.clusters, given.second_folds
        )

        def fit(rows: Bools, columns: Any = slice(None)) -> Iterator[Fit]:
            means, scales = outputs.means[columns], outputs.scales[columns]
            runs = every.take(rows, columns)
            if self.regressor is not None:  # It sees the user's units.
                made = fits(self.integration, evidence, runs, self.regressor)
                return (
                    replace(f, rescaling=(means[f.columns], scales[f.columns]))
                    for f in made
                )
            # Far outside the kept runs' range, a value is a code for failure.
            values = ((runs.outputs - means) / scales).clip(-1e6, 1e6)
            runs = replace(runs, outputs=values).focused(outputs.kept[rows])
            made = fits(self.integration, evidence, runs)
            share = 1.0 if rows[given.inside].all() else evidence.share_kept
            return (replace(each, fitted_share=share) for each in made)

        finite = ~any_along(~np.isfinite(Y), 1)
        if finite.sum() == outputs.kept.sum():
            # The evidence holds these very runs already, in standard units.
            return (
                fit(finite)
                if self.regressor is not None
                else fits(self.integration, evidence)
            )
        choices = outputs.kept, finite
        trials = [next(fit(rows, slice(1))) for rows in choices]
        best = int(np.argmax([trial.r2[0] for trial in trials]))
        return iter([trials[best]]) if len(outputs.columns) == 1 else fit(choices[best])

    def _without_copula(
        self, found: Findings, Y: Floats, terms: ResidualTerms
    ) -> Findings:
        """For inputs that depend on each other in a way that was not learned.

        Sorting the runs gives their main effects under any distribution. Their other
        indices are unknown.
        """
        sets = self.sets
        wrong = any_along(self.sets.groups & self.given.misfit, 1)
        inputs = [terms.inputs[i] for i in sets.columns]
        main = given_data_main_effects(
            inputs, Y - Y.mean(), self.given.memory > 1, None
        )
        main, sortable = main.placed(sets.single), wrong & sets.single
        # A reach of 2 spans the whole range of any index.
        budgets = {
            k: b.with_unseen(2.0 * sets.spread(k, wrong))
            for k, b in found.budgets.items()
        }
        budgets["S1"] = Budget.chosen(
            sortable, main.budget(self.given.units), budgets["S1"]
        )
        indices = {**found.indices, "S1": main.where(sortable, found.indices["S1"])}
        return replace(found, indices=indices, budgets=budgets, parts=None)

    def _undefined(self) -> Findings:
        indices = self.sets.undefined()
        if self.shapley:
            indices["shapley_normalized"] = Estimate.undefined(len(self.sets.groups))
        return Findings.of(indices, Estimate.of(0.0), self.given.units)

    def _exclusion(self, kept: Bools) -> Estimate:
        given = self.given
        inputs = sorted_inputs(self.domain, given.X[given.inside], given.memory)
        as_stated = given.scattered and not given.fit.mismatch
        components = self.domain.components if as_stated else None
        found = given_data_main_effects(inputs, kept - kept.mean(), True, components)
        return found * self.domain.varying


def _trusted(gaps: Sequence[Gaps], evidence: Evidence) -> list[Gaps]:
    """Where runs between the levels judge the fit, its residual holds any step."""
    return [replace(e, abrupt=e.abrupt * (not evidence.between_levels)) for e in gaps]


def fewest_runs(domain: Domain) -> int:
    return max(FEWEST_RUNS, int(domain.varying.sum()))


def check_enough(count: int, runs: Runs, which: str = "") -> None:
    inputs = int(runs.domain.varying.sum())
    if count < (least := fewest_runs(runs.domain)):
        raise TooFewRunsError(
            f"{count} runs {which}".rstrip()
            + f" are too few for a surrogate of {inputs} inputs. "
            f"It needs at least {least}, and about {max(50, 10 * inputs)} for narrow "
            "intervals. Add runs from sample.feasible."
        )
