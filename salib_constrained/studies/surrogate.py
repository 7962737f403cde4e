"""Every index from any runs: a surrogate's, corrected by the runs that it did not see."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Bools, Floats, any_along
from .._messages import listed, quoted, warn
from ..data.outputs import Standardised
from ..data.runs import Runs
from ..data.selection import TooFewRunsError
from ..domain.domain import Domain
from ..estimators.control_variate import blend, bracket, shrunk, spare_noise, spared
from ..estimators.estimate import GROUPS, Estimate, average, folds_of
from ..estimators.main_effects.given_data import SortedInput, given_data_main_effects
from ..estimators.pairs import Pairs
from ..estimators.variances import Variances
from ..results.reporter import Reporter
from ..results.result import Result
from ..surrogates.cross_fitting import FOLDS, Training
from .conditioning import ConditioningSets
from .control.correction import Batch, Controlled, Evidence, batches
from .control.free_design import FreeDesign
from .control.integration import Integration
from .control.region import Region, guides_of
from .dlr import sorted_inputs
from .given_runs import GivenRuns
from .shapley import shapley_keys

FEWEST_RUNS, _FEWEST_PAIRS = 16, 24
# A fit that explains less than this leaves the intervals too wide to rank by.
POOR_R2 = 0.5
# Pairs that survived a thinning favour long slices, whose variance is up to this share
# above the mean, as on a triangle.
_THINNING = 1 / 3
# A part of the domain of probability 1/n escapes n runs, however exact their fit. The
# intervals allow the model to stray there by this many of its deviations.
_STRAYING = 0.5


@dataclass(frozen=True, eq=False)
class _Residual:
    """A held-out residual at the kept runs, and a bound on its variance in the domain."""

    values: Floats
    variance: float
    most: float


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

    def results(self, reporter: Reporter, outputs: Standardised) -> Iterator[Result]:
        given, kept = self.given, outputs.kept[self.given.inside]
        check_enough(int(kept.sum()), self.runs, "that are kept and lie in the domain")
        share, exclusion = float(kept.mean()), None
        if share < 1:
            exclusion = reporter.exclusion(self._exclusion(kept), given.units, share)
        found: dict[int, tuple[dict[str, Estimate], dict[str, Any]]] = {}
        if not outputs.constant:
            evidence = self.evidence(outputs)
            inputs = sorted_inputs(self.domain, evidence.X[kept], given.memory)
            for batch in self.fitted(evidence, outputs):
                each = zip(batch.columns, batch.controlled(True), batch.disagreement())
                for place, surrogate, spread in each:
                    variances, own = self._variances(
                        evidence, place, surrogate, spread.variances, inputs
                    )
                    facts = outputs.facts(place, variances.output, surrogate.mean)
                    indices = self._indices(
                        variances, own, float(outputs.scales[place]), surrogate.carriers
                    )
                    found[place] = indices, facts | {"surrogate_r2": surrogate.r2}
                    if surrogate.r2 < POOR_R2:
                        self.poor[self.runs.outputs[outputs.columns[place]]] = (
                            surrogate.r2
                        )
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

    def evidence(self, outputs: Standardised) -> Evidence:
        given, inside = self.given, self.given.inside
        values, kept = outputs.values[inside], outputs.kept[inside]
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
        """Runs that are not kept, or lie outside, join the fit if that predicts better."""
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
            return fit(outputs.kept)
        trials = [next(fit(rows, slice(1))) for rows in choices]
        best = int(np.argmax([trial.r2[0] for trial in trials]))
        return iter([trials[best]]) if len(outputs.columns) == 1 else fit(choices[best])

    def _variances(
        self,
        runs: Evidence,
        place: int,
        surrogate: Controlled,
        spread: Variances,
        inputs: list[SortedInput],
    ) -> tuple[Variances, Variances]:
        """The model's variances, and the same without the noisy terms B."""
        known, base, given = surrogate.known, surrogate.corrected, self.given
        r = (runs.Y[:, place] - surrogate.predicted)[runs.kept]
        held_out = average((r - r.mean()) ** 2, runs.batches[runs.kept])
        variance = float(held_out.value[0])
        # Where the runs are sparse, the folds' fits part. The jackknife says how far.
        parting = (FOLDS - 1) / 2 * float(spread.output.value[0])
        most = max(variance + float(held_out.half_width()[0]), parting)
        residual = _Residual(r - r.mean(), variance, most)
        shares = np.nan_to_num((spread.conditional / spread.output).value)
        if self.shapley:
            players = shares[len(self.sets.masks) :]
            players[:] = (
                players / players.sum() if players.sum() > 0 else 1 / len(players)
            )
        movable = np.append(self.sets.movable, np.ones(self.integration.players, bool))
        rest = bracket(shares, variance, most) * movable
        main = self._main_of(residual, inputs)
        own = Variances(
            known.output + Estimate.of(variance),
            known.main + main,
            known.conditional + rest,
            known.paired,
        )
        if not given.lawful:
            return self._unlawful(own, residual), own
        conditional = base.conditional + surrogate.cross + rest
        conditional, paired = self._with_pairs(runs, place, surrogate, conditional)
        if paired.any():
            own = replace(own, conditional=conditional.where(paired, own.conditional))
        return Variances(base.output, base.main + main, conditional, base.paired), own

    def _main_of(self, residual: _Residual, inputs: list[SortedInput]) -> Estimate:
        """Q(r) for the main effects: by sorting, where that can be trusted."""
        columns = self.sets.columns
        if residual.most < 1e-7 or not self.given.lawful or not len(columns):
            return bracket(np.zeros(len(columns)), 0, residual.most)
        components = (
            self.domain.components
            if len(residual.values) == self.given.inside.sum()
            else None
        )
        found = given_data_main_effects(
            [inputs[i] for i in columns],
            residual.values,
            True,
            None if components is None else components[columns],
        )
        found = replace(found, value=found.value.clip(0, 1)) * residual.variance
        # Sorting misses an effect that jumps between more levels than it has bins.
        rough = [
            each.discrete and len(np.unique(each.values)) > each.units.finest
            for each in (inputs[i] for i in columns)
        ]
        return found.widened((residual.most - found.value) * np.array(rough))

    def _with_pairs(
        self, runs: Evidence, place: int, surrogate: Controlled, conditional: Estimate
    ) -> tuple[Estimate, Bools]:
        """Pairs measure what the bracket only bounds."""
        parts = [conditional[[i]] for i in range(len(self.sets.groups))]
        paired = np.zeros(len(conditional), bool)
        for group, rows in enumerate(self.given.pairs):
            rows = rows[runs.kept[rows].all(axis=1)]
            if len(rows) < _FEWEST_PAIRS or not self.sets.movable[group]:
                continue
            pairs = Pairs(rows[:, 0], rows[:, 1], runs.batches[rows[:, 0]])
            y, g = runs.Y[:, place], surrogate.predicted
            change = pairs.variances(y)[0] - pairs.variances(g)[0]
            # These few pairs are carried by fewer runs than the rest is.
            fewer = surrogate.carriers * min(len(rows) / runs.units, 1)
            change = replace(
                change,
                noise=change.noise
                * spare_noise(fewer)
                / spare_noise(surrogate.carriers),
            )
            linked = self.domain.linked | (runs.region.reads if runs.region else False)
            if (self.given.thinned or runs.region) and (
                linked & self.sets.groups[group]
            ).any():
                change = change.widened(_THINNING * np.abs(change.value))
            measured = surrogate.corrected.conditional[[group]] + change
            parts[group], paired[group] = (
                blend(measured, parts[group])[0],
                True,
            )
        return Estimate.join([*parts, conditional[len(parts) :]]), paired

    def _unlawful(self, own: Variances, residual: _Residual) -> Variances:
        """If the runs do not follow the law, their mean cannot stand for B.

        B is then only bounded, by Cauchy and Schwarz, and so is what no run has seen.
        """
        given, variance = self.given, float(own.output.value[0])
        gaps = given.gaps()
        totals = own.conditional.value[self.domain.groups.argmax(axis=0)] / variance
        hidden = (
            np.sum(gaps * np.maximum(totals, gaps))
            + (given.centres < GROUPS) / (1 + given.centres) ** 2
        )
        error = np.sqrt(residual.most / variance + hidden) + given.fit.unseen

        def widened(estimate: Estimate) -> Estimate:
            share = np.clip(estimate.value / variance, 0, 1)
            bound = (
                2 * error * np.sqrt(share * (1 - share)) + error**2 + given.fit.unseen
            )
            return replace(estimate, bias=variance * np.minimum(bound, 1))

        conditional = widened(own.conditional)
        conditional *= np.append(
            self.sets.movable, np.ones(self.integration.players, bool)
        )
        return Variances(
            own.output,
            widened(own.main),
            conditional,
            own.output[np.zeros(len(conditional), int)],
        )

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
            order = (
                " If it is not noise, check that Y is in the order of X."
                if best < 0.05 and len(self.poor) == len(self.runs.outputs)
                else ""
            )
            warn(
                f"The surrogate explains little of {listed(map(quoted, self.poor))} "
                f"(held-out R2 {best:.2f}{' or less' if len(self.poor) > 1 else ''}), so the intervals are wide.{order} "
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
