"""From answers to results, with the facts about the runs that go beside the indices."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._arrays import Bools, Floats
from ...data.outputs import Standardised
from ...estimators.estimate import Estimate
from ...estimators.main_effects.given_data import given_data_main_effects
from ...results.reporter import Reporter
from ...results.result import Result
from ..dataset.dataset import Dataset
from ..dataset.design import DesignDiagnostics
from ..dataset.empirical import TableDiagnostics
from ..dataset.remarks import column_remarks
from ..dlr import sorted_inputs
from ..fitted.fit import Fit
from .answer import Answer


def assemble(
    reporter: Reporter,
    dataset: Dataset,
    outputs: Standardised,
    fits: Sequence[Fit],
    answers: Sequence[Answer],
) -> Iterator[Result]:
    """One for each of `outputs` that keep the same rows. Constants have no fit."""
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
            each.effective_units if each.between_levels else given.effective_count
            for each in (fit.validation for fit in fits)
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
    for place, standardised in enumerate(answers):
        answer = standardised.with_variance_units(float(outputs.scales[place]))
        yield reporter.result(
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


def _exclusion(
    given: DesignDiagnostics, kept: Bools, weights: Floats | None
) -> Estimate:
    """The main effect of each input on whether a run is kept."""
    domain = given.domain
    inputs = sorted_inputs(domain, given.X[given.inside], given.memory, weights)
    as_stated = given.scattered and not (given.fit.mismatch or given.empirical)
    components = domain.components if as_stated else None
    centred = kept - np.average(kept, weights=weights)
    effects = given_data_main_effects(inputs, centred, True, components)
    return effects * domain.varying
