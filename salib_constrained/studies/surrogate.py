"""Every index from any runs: a surrogate's, corrected by held-out runs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Bools, any_along
from .._messages import listed, quoted, warn
from ..data.outputs import Standardised
from ..data.runs import Runs
from ..data.selection import TooFewRunsError
from ..domain.domain import Domain
from ..estimators.control_variate import shrunk, spare_noise, spared
from ..estimators.estimate import Estimate, folds_of
from ..estimators.main_effects.given_data import given_data_main_effects
from ..estimators.variances import Variances
from ..results.reporter import Reporter
from ..results.result import Result
from ..surrogates.cross_fitting import Training
from .conditioning import ConditioningSets
from .control.correction import Batch, Evidence, batches
from .control.free_design import FreeDesign
from .control.integration import Integration
from .control.region import Region, guides_of
from .dlr import sorted_inputs
from .given_runs import GivenRuns
from .residual import ResidualTerms
from .shapley import shapley_keys

FEWEST_RUNS = 16
# A fit that explains less than this leaves the intervals too wide to rank by.
POOR_R2 = 0.5
# A part of the domain of probability 1/n escapes n runs, however exact their fit. The
# intervals allow the model to stray there by this many of its deviations.
_STRAYING = 0.5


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
        check_enough(len(runs.X), runs)
        self.given = given = GivenRuns(runs.domain, runs.X, runs.Y[:, 0])
        self.kept = runs.kept(nan_policy, ~given.outside)[given.rows]
        self.runs = runs.part(given.rows)
        self.sets = ConditioningSets(self.domain, second_order)
        if not shapley:
            self.sets.warn_of_ties()
        design = FreeDesign(given.sampler)
        self.integration = Integration(
            design, self.sets.masks, self.sets.columns, shapley
        )
        self.poor: dict[str, float] = {}
        self.outlier = ""

    def results(self, reporter: Reporter, outputs: Standardised) -> Iterator[Result]:
        given, kept = self.given, outputs.kept[self.given.inside]
        check_enough(int(kept.sum()), self.runs, "that are kept and lie in the domain")
        share, exclusion = float(kept.mean()), None
        if share < 1:
            exclusion = reporter.exclusion(self._exclusion(kept), given.units, share)
        found: dict[int, tuple[dict[str, Estimate], dict[str, Any]]] = {}
        if not outputs.constant:
            evidence = self.evidence(outputs)
            terms = ResidualTerms(given, evidence, self.sets, self.integration.players)
            for batch in self.fitted(evidence, outputs):
                each = zip(batch.columns, batch.controlled(True), batch.disagreement())
                for place, surrogate, spread in each:
                    variances, own = terms.added(place, surrogate, spread.variances)
                    facts = outputs.facts(place, variances.output, surrogate.mean)
                    indices = self._indices(
                        variances, own, float(outputs.scales[place]), surrogate.carriers
                    )
                    found[place] = indices, facts | {"surrogate_r2": surrogate.r2}
                    if surrogate.r2 < POOR_R2:
                        self._note_poor(outputs, place, surrogate.r2)
        for place in range(len(outputs.columns)):
            indices, facts = found.get(place) or (
                self._undefined(),
                outputs.facts(place, Estimate.of(0.0)),
            )
            yield reporter.result(
                indices,
                given.units,
                cut=share < 1,
                acceptance=given.fit.acceptance * share,
                share_kept=share * float(given.inside.mean()),
                runs_outside=int(given.outside.sum()),
                learned_law=self.runs.learned,
                exclusion=exclusion,
                **facts,
            )

    def _note_poor(self, outputs: Standardised, place: int, r2: float) -> None:
        column, squares = outputs.columns[place], outputs.values[:, place] ** 2
        self.poor[self.runs.outputs[column]] = r2
        if squares.max() > squares.sum() / 2:
            self.outlier = (
                f" The one value {self.runs.Y[squares.argmax(), column]:g} holds over "
                "half of the variance; if it marks a failed run, make it NaN."
            )

    def evidence(self, outputs: Standardised) -> Evidence:
        given, inside = self.given, self.given.inside
        values = outputs.values if inside.all() else outputs.values[inside]
        kept = outputs.kept[inside]
        guides, folds = (
            guides_of(self.runs, outputs, inside),
            folds_of(given.batches[inside]),
        )
        region = Region.learn(
            self.domain,
            Training(given.X[inside], guides, folds, given.clusters[inside]),
            kept,
        )
        return Evidence(
            given.X[inside],
            values,
            kept,
            given.batches[inside],
            given.clusters[inside],
            given.units,
            region,
            self.runs.learned,
        )

    def fitted(self, evidence: Evidence, outputs: Standardised) -> Iterator[Batch]:
        """Runs that are left out join the fit if that predicts better."""
        Y, folds = self.runs.Y[:, outputs.columns], folds_of(self.given.batches)
        finite = ~any_along(~np.isfinite(Y), 1)
        choices = [
            outputs.kept,
            *([finite] if finite.sum() > outputs.kept.sum() else []),
        ]

        def fit(rows: Bools, columns: Any = slice(None)) -> Iterator[Batch]:
            means, scales = outputs.means[columns], outputs.scales[columns]
            runs = Training(self.given.X, Y, folds, self.given.clusters).take(
                rows, columns
            )
            if self.regressor is None:
                # Far outside the kept runs' range, a value is a code for failure.
                runs = replace(
                    runs, outputs=((runs.outputs - means) / scales).clip(-1e6, 1e6)
                )
                return batches(self.integration, evidence, runs)
            # A user's regressor sees the user's units.
            made = batches(self.integration, evidence, runs, self.regressor)
            return (
                replace(b, units=(means[b.columns], scales[b.columns])) for b in made
            )

        if len(choices) == 1:
            if self.regressor is None:  # The evidence holds these very runs already.
                return batches(self.integration, evidence)
            return fit(outputs.kept)
        trials = [next(fit(rows, slice(1))) for rows in choices]
        best = int(np.argmax([trial.r2[0] for trial in trials]))
        return iter([trials[best]]) if len(outputs.columns) == 1 else fit(choices[best])

    def _indices(
        self, variances: Variances, own: Variances, scale: float, carriers: float
    ) -> dict[str, Estimate]:
        def keys(of: Variances) -> dict[str, Estimate]:
            of = replace(of, paired=of.output[np.zeros(len(of.conditional), int)])
            found = self.sets.indices(of)
            if self.shapley:
                effects = of.conditional[len(self.sets.masks) :]
                found["shapley"] = replace(
                    effects / replace(effects, bias=0 * effects.bias).total(),
                    bias=effects.bias / of.output.value,
                )
            return found

        uncorrected = keys(own)
        found = {
            key: spared(
                shrunk(each.independent(), uncorrected[key].value),
                spare_noise(carriers),
            )
            for key, each in keys(variances).items()
        }
        unseen = _STRAYING**2 / self.given.units
        for key, each in found.items():
            found[key] = each.widened(unseen * self._open(key))
        if self.shapley:
            shares = found.pop("shapley").placed(any_along(self.sets.groups, 1))
            found["shapley_normalized"] = shares
            found["shapley"] = shares.times(variances.output) * (scale * scale)
        return found

    def _open(self, key: str) -> Bools:
        """The indices that are not 0 by definition."""
        varying = any_along(self.sets.groups, 1)
        if key == "S2":
            return np.outer(varying, varying)[np.triu_indices(len(varying), 1)]
        return {"S1": varying, "ST": self.sets.movable[: len(varying)]}.get(
            key, varying[varying]
        )

    def _undefined(self) -> dict[str, Estimate]:
        effects = Estimate.undefined(self.integration.players)
        return self.sets.undefined() | (
            shapley_keys(self.domain, effects, 0.0) if self.shapley else {}
        )

    def _exclusion(self, kept: Bools) -> Estimate:
        inputs = sorted_inputs(
            self.domain, self.given.X[self.given.inside], self.given.memory
        )
        components = self.domain.components if self.given.lawful else None
        return (
            given_data_main_effects(inputs, kept - kept.mean(), True, components)
            * self.domain.varying
        )

    def warn(self) -> None:
        if not self.runs.learned:
            self.given.warn_of_unseen()
        elif misfit := self.given.misfit():
            warn(
                f"X does not fit the law that was learned from it ({misfit}), so the "
                "indices are rough. Give bounds, dists and constraints; or use "
                "analyze.dlr, whose main effects assume no law."
            )
        if self.poor:
            best = max(self.poor.values())
            order = self.outlier or (
                " If it is not noise, check that Y is in the order of X."
                if best < 0.05 and len(self.poor) == len(self.runs.outputs)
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
