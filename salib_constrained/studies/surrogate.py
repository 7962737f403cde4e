"""Every index from any runs: a surrogate's, corrected by held-out runs."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Bools, Floats, Seed, any_along
from .._messages import listed, quoted, warn
from ..data.outputs import Standardised, extreme_value
from ..data.repeats import by_points
from ..data.runs import Runs
from ..data.selection import TooFewRunsError
from ..domain.domain import Domain
from ..domain.rounding import outside_rows
from ..estimators.budget import Budget
from ..estimators.estimate import Estimate, folds_of
from ..estimators.main_effects.given_data import given_data_main_effects
from ..results.reporter import Reporter
from ..results.result import Result
from ..results.several import Results
from ..surrogates.cross_fitting import Training
from ..surrogates.many_outputs import SEARCHES
from .any_runs.budgets import Accounts
from .any_runs.design import NOTABLE, RUN_NEXT, GivenRuns
from .any_runs.residual import Misfit, ResidualTerms
from .any_runs.unevenness import surrogate_strata
from .conditioning import ConditioningSets
from .control.blending import Findings
from .control.correction import corrected
from .control.evidence import Evidence
from .control.fit import Fit, fits
from .control.integration import Integration
from .control.region import Region, guides_of
from .dlr import sorted_inputs
from .each_output import each_output
from .shapley import with_variance_units

FEWEST_RUNS = 16
# A fit that explains less than this leaves the intervals too wide to rank by.
POOR_R2 = 0.5
# One that explains less than this has found nothing, as when Y is out of order.
_NO_R2 = 0.05
# With less than this unexplained, how the runs are weighed cannot show in an index.
WORTH_WEIGHING = 1e-3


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
        # What the warnings will speak of, gathered over the outputs.
        self.poor: dict[str, float] = {}
        self.outlier = ""
        self.confounded = np.zeros(len(self.sets.groups), bool)
        # For `suggest`, by the outputs' names. Fits are kept only for a few outputs.
        self.fits: dict[str, Fit] = {}
        self.misfits: dict[str, Misfit] = {}

    def analysed(self, conf_level: float, seed: Seed = None) -> Results:
        reporter = Reporter(self.domain, self.count, conf_level=conf_level, seed=seed)
        results = each_output(self.runs, self.kept, partial(self._results, reporter))
        self._warn()
        return results

    def _results(self, reporter: Reporter, outputs: Standardised) -> Iterator[Result]:
        given, kept = self.given, outputs.kept[self.given.inside]
        check_enough(int(kept.sum()), self.runs, "that are kept and lie in the domain")
        share, exclusion = float(kept.mean()), None
        if share < 1:
            exclusion = reporter.exclusion(self._exclusion(kept), given.units, share)
        found: dict[int, Findings] = {}
        probability, cut = share, np.full(self.domain.size, share < 1)
        if not outputs.constant:
            found, evidence = self._findings(outputs)
            probability = evidence.share_kept
            cut = evidence.region.reads if evidence.region else cut
        for place in range(len(outputs.columns)):
            one = found.get(place) or self._undefined()
            one = with_variance_units(one, float(outputs.scales[place]))
            yield reporter.result(
                one.indices,
                given.units,
                covering=given.effective_count,
                budgets=one.budgets,
                cut=cut,
                parts=one.parts,
                acceptance=given.fit.acceptance * probability,
                share_kept=share * float(given.inside.mean()),
                runs_outside=int(self.outside.sum()),
                learned_law=self.runs.learned,
                exclusion=exclusion,
                surrogate_r2=one.r2,
                **outputs.facts(place, one.variance, one.mean, one.noise),
            )

    def _findings(self, outputs: Standardised) -> tuple[dict[int, Findings], Evidence]:
        """By each output's place; and the runs, as they were weighed."""
        evidence, fitted = self.fitted(outputs)
        terms = ResidualTerms(self.given, evidence, self.sets, self.integration.players)
        accounts = Accounts(
            self.given, self.sets, self.integration.players, evidence.effective_units
        )
        found = {}
        for fit in fitted:
            each = zip(fit.columns, corrected(fit, with_cross=True), fit.disagreement())
            for place, surrogate, disagreement in each:
                residuals = evidence.Y[:, place] - surrogate.predicted
                noise = outputs.noise(
                    place, evidence.batches, evidence.weights, self.given.inside
                )
                residual = terms.of(residuals, disagreement.variances, noise)
                one = accounts.findings(surrogate, residual)
                name = self.runs.outputs[outputs.columns[place]]
                self.misfits[name] = residual.misfit(one.variance)
                if self.runs.learned and self.given.misfit.any():
                    one = self._without_copula(
                        one, evidence.Y[evidence.kept, place], terms
                    )
                found[place] = one
                values = {key: budget.value for key, budget in one.budgets.items()}
                self.confounded |= accounts.confounded(values) > NOTABLE
                if one.r2 < POOR_R2 and residual.explained(one.variance) < POOR_R2:
                    self._note_poor(outputs, place, one.r2)
        return found, evidence

    def fitted(self, outputs: Standardised) -> tuple[Evidence, Iterator[Fit]]:
        """The weighted runs, and the surrogates of all outputs."""
        evidence = self._evidence(outputs)
        fitted = self._fits(evidence, outputs)
        if len(outputs.columns) > SEARCHES or not self.given.scattered:
            return evidence, fitted
        few = list(fitted)
        rough = [fit for fit in few if fit.r2[0] < 1 - WORTH_WEIGHING]
        strata = [s for fit in rough for s in surrogate_strata(fit, self.given.counts)]
        if strata:
            evidence = replace(evidence, weights=self.given.weights(strata))
            few = [replace(fit, evidence=evidence) for fit in few]
        for fit in few:
            self.fits[self.runs.outputs[outputs.columns[fit.columns[0]]]] = fit
        return evidence, iter(few)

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
        )

    def _fits(self, evidence: Evidence, outputs: Standardised) -> Iterator[Fit]:
        """Runs that are left out join the fit if that predicts the others better."""
        Y, given = self.runs.Y[:, outputs.columns], self.given
        every = Training(given.X, Y, folds_of(given.batches), given.clusters)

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
            return fits(self.integration, evidence, runs)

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

    def _note_poor(self, outputs: Standardised, place: int, r2: float) -> None:
        column = outputs.columns[place]
        self.poor[self.runs.outputs[column]] = r2
        remark = extreme_value(outputs.values[:, place], self.runs.Y[:, column])
        self.outlier = f" {remark}" if remark else self.outlier

    def _warn(self) -> None:
        given = self.given
        if not self.runs.learned:
            given.warn_of_unseen()
        elif given.misfit.any() or given.fit.mismatch:
            place = self.domain.named(given.misfit) or given.fit.seen_in
            warn(
                f"X does not fit the distribution that was learned from it (seen in "
                f"{place}), so the intervals are wide. Give bounds, dists and "
                "constraints; or use analyze.dlr, whose main effects assume no "
                "distribution."
            )
        if self.confounded.any():
            names = listed(
                quoted(self.domain.group_names[i])
                for i in np.flatnonzero(self.confounded)
            )
            warn(
                f"The runs hold only some combinations of the levels of {names}, so "
                "their effects cannot be told apart and the intervals are wide. "
                f"{RUN_NEXT[:-1]} with monte_carlo=True (--monte-carlo)."
            )
        if self.poor:
            best = max(self.poor.values())
            order = self.outlier or (
                " If it is not noise, check that Y is in the order of X."
                if best < _NO_R2 and len(self.poor) == len(self.runs.outputs)
                else ""
            )
            least = " or less" if len(self.poor) > 1 else ""
            warn(
                f"The surrogate explains little of {listed(map(quoted, self.poor))} "
                f"(held-out R2 {best:.2f}{least}), so the intervals are wide.{order} "
                "Add runs from sample.feasible or, for a rough or noisy model, from "
                "sample.sobol, whose pairs need no fit."
            )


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
