"""From each output's `Answer`, its indices with their error budgets, to a `Result`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._data.outputs import Standardised
from .._designs.clusters import sorted_inputs
from .._results.builder import Reporter
from .._results.record import SurrogateParts, Together
from .._results.result import Result
from .._statistics.budget import Budget
from .._statistics.estimate import Estimate, Moments
from .._statistics.given_data import given_data_main_effects
from .._statistics.noise import Noise, views
from .._utils.arrays import Bools, Floats
from .dataset.dataset import Dataset
from .dataset.design import DesignDiagnostics
from .dataset.table import TableDiagnostics, column_remarks
from .fit.fit import Fit


@dataclass(frozen=True, eq=False)
class Answer:
    """One standardised output's indices and their error budgets.

    `used` says whether a control variate has improved plain estimates, and `long_tail`
    whether the output's variance may be infinite.
    """

    indices: Mapping[str, Estimate]
    budgets: Mapping[str, Budget]
    moments: Moments
    used: bool = False
    r2: float = np.nan
    noise: Noise | None = None
    parts: SurrogateParts | None = None
    direction: Floats | None = None
    together: tuple[Together, ...] = ()
    long_tail: bool = False

    @classmethod
    def of(cls, indices: Mapping[str, Estimate], moments: Moments) -> "Answer":
        """For estimates from the blocks of these `moments`, with only random errors."""
        budgets = {key: index.budget(moments.units) for key, index in indices.items()}
        return cls(indices, budgets, moments)

    @classmethod
    def constant(cls, indices: Mapping[str, Estimate], units: int) -> "Answer":
        return cls.of(indices, Moments(Estimate.of(0.0), Estimate.of(0.0), units))

    @property
    def variance(self) -> Estimate:
        return self.moments.variance

    def with_variance_units(self, scale: float) -> "Answer":
        """With Shapley effects that sum to 1, and those that sum to the variance.

        `scale` is that of the standardised output.
        """
        budgets = dict(self.budgets)
        for ending, change in views(self.noise).items():
            if (shares := budgets.get(f"shapley_normalized{ending}")) is not None:
                variance, values = self.variance + change, shares.value.clip(0)
                with np.errstate(all="ignore"):
                    shares = replace(shares, value=values / values.sum())
                    deviation = float(
                        np.linalg.norm(variance.errors()) / variance.value[0]
                    )
                    effects = shares.times(variance.value[0] * scale * scale, deviation)
                budgets |= {
                    f"shapley_normalized{ending}": shares,
                    f"shapley{ending}": effects,
                }
        return replace(self, budgets=budgets)


def assemble(
    reporter: Reporter,
    dataset: Dataset,
    outputs: Standardised,
    fits: Sequence[Fit],
    answers: Iterable[tuple[int, Answer]],
) -> list[Result]:
    """One for each of `outputs` that keep the same rows. Constants have no fit.

    The `answers` come with their places, in any order. Each is larger than its result,
    so it is let go before the next is asked for.
    """
    given, learned = dataset.given, dataset.runs.learned
    kept = outputs.kept[given.inside]
    weights = given.weights() if learned else None
    share, exclusion = float(np.average(kept, weights=weights)), None
    if share < 1:
        exclusion = reporter.exclusion(
            _exclusion(given, kept, weights), given.units, share
        )
    probability, cut = share, np.full(given.domain.size, share < 1)
    covering = given.effective_count * share
    if fits:
        runs = fits[0].validation
        probability = runs.share_kept
        cut = runs.region.reads if runs.region else cut
        n_effective = min(
            validation.effective_units
            if validation.between_levels
            else given.effective_count
            for validation in (fit.validation for fit in fits)
        )
        covering = n_effective * fits[0].fitted_share
    table = given.table(kept) if isinstance(given, TableDiagnostics) else None
    remarks = [*column_remarks(given, table), *dataset.noted["columns"]]
    noted = {
        **dataset.noted,
        "columns": tuple(remarks),
        "empty": given.empty,
        "pending": len(given.pending),
    }
    results: dict[int, Result] = {}
    for place, standardised in answers:
        answer = standardised.with_variance_units(float(outputs.scales[place]))
        results[place] = reporter.result(
            answer.indices,
            given.units,
            covering=covering,
            on_levels=given.unchecked_levels,
            budgets=answer.budgets,
            cut=cut | (table.dependent if table else False),
            derived=table.derived if table else False,
            noted=noted | {"together": answer.together, "long_tail": answer.long_tail},
            parts=answer.parts,
            direction=answer.direction,
            acceptance=given.fit.acceptance * probability,
            share_kept=share
            * (given.fit.acceptance if learned else float(given.inside.mean())),
            runs_outside=dataset.outside,
            learned_law=learned,
            exclusion=exclusion,
            surrogate_r2=answer.r2,
            **outputs.facts(place, answer.moments, answer.noise),
        )
    return [results[place] for place in sorted(results)]


def _exclusion(
    given: DesignDiagnostics, kept: Bools, weights: Floats | None
) -> Estimate:
    """The main effect of each input on whether a run is kept."""
    domain = given.domain
    inputs = sorted_inputs(
        domain,
        given.X[given.inside],
        given.memory,
        weights,
        given.batches[given.inside],
    )
    as_stated = given.scattered and not (given.fit.mismatch or given.empirical)
    components = domain.components if as_stated else None
    centred = kept - np.average(kept, weights=weights)
    effects = given_data_main_effects(inputs, centred, True, components)
    return effects * domain.varying
