"""The pipeline from a dataset to results: fit, estimate and assemble.

A `Question` defines what is fitted and estimated, and `analyse` does the rest. The
methods with their own designs share only the loop over the outputs.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._data.outputs import Standardised, failed_share, standardise
from .._data.runs import Runs
from .._designs.clusters import sorted_inputs
from .._learners.cross_fitting import one_thread
from .._results.builder import Reporter, without_values
from .._results.multi_output import Results
from .._results.procedure import Procedure, surrogate_fields
from .._results.result import Result
from .._statistics.budget import Budget
from .._statistics.estimate import Estimate, Moments
from .._statistics.given_data import given_data_main_effects
from .._statistics.noise import Noise, views
from .._surrogate.calibrated import CalibratedLayout
from .._surrogate.dataset import Dataset
from .._surrogate.fit import Fit, fit_outputs
from .._surrogate.layout import RunLayout
from .._surrogate.predictive import Predictive
from .._utils.arrays import Bools, Floats, Seed, any_along
from .._utils.messages import FITTING, listed, quoted, stage, warn
from .calibrated_inputs import calibrated_inputs
from .diagnostics import Diagnostics, column_remarks


@dataclass(frozen=True, eq=False)
class Answer:
    """One standardised output's indices and their error budgets.

    `used` says whether a control variate has improved plain estimates. The `facts` are
    further arguments for `Reporter.result`.
    """

    indices: Mapping[str, Estimate]
    budgets: Mapping[str, Budget]
    moments: Moments
    used: bool = False
    r2: float = np.nan
    noise: Noise | None = None
    facts: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, indices: Mapping[str, Estimate], moments: Moments) -> "Answer":
        """Wrap estimates that have only random errors, from the `moments`' blocks."""
        budgets = {key: index.budget(moments.units) for key, index in indices.items()}
        return cls(indices, budgets, moments)

    @classmethod
    def constant(cls, indices: Mapping[str, Estimate], units: int) -> "Answer":
        """Wrap the indices of an output that has no variance."""
        return cls.of(indices, Moments(Estimate.of(0.0), Estimate.of(0.0), units))

    @property
    def variance(self) -> Estimate:
        return self.moments.variance

    def with_variance_units(self, scale: float) -> "Answer":
        """Normalise the Shapley effects, and add those that sum to the variance.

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


class Question:
    """The base class of all analyses. It keeps the `predictives` of its fits.

    A question about several outputs together has one `combined` output, which stands
    for them in its one result. Otherwise each output has its own result.
    """

    combined: Standardised | None = None
    by_importance_sampling = False

    def __init__(self, dataset: Dataset) -> None:
        self.dataset, self.layout = dataset, dataset.layout
        self.diagnostics = Diagnostics(dataset)
        self.predictives: list[Predictive] = []

    def fit(self, outputs: Standardised) -> list[Predictive]:
        """Fit outputs that vary, and that keep the same rows."""
        fitted = list(map(Predictive, fit_outputs(self.dataset, outputs)))
        self.predictives += fitted
        return fitted

    def answers(self, fitted: list[Predictive]) -> Iterator[tuple[int, Answer]]:
        """Yield each answer with its output's place among the fitted ones."""
        raise NotImplementedError

    def undefined(self) -> Answer:
        """Return the answer for an output without variance."""
        raise NotImplementedError


def analyse(question: Question, conf_level: float, seed: Seed = None) -> Results:
    """Answer the question for every output, and warn of the limits of the runs."""
    dataset, n_runs = question.dataset, len(question.dataset.finished.X)
    reporter = Reporter(dataset.runs.domain, n_runs, conf_level=conf_level, seed=seed)
    with one_thread():
        calibrated = calibrated_inputs(dataset, reporter.level)

    def results(outputs: Standardised) -> list[Result]:
        dataset.check_kept(outputs.kept)
        fitted = [] if outputs.constant else question.fit(outputs)
        answers = (
            ((place, question.undefined()) for place in range(len(outputs.columns)))
            if outputs.constant
            else question.answers(fitted)
        )
        with stage(1 - FITTING):
            facts = _facts(reporter, dataset, outputs, [each.fit for each in fitted])
            # An answer is larger than its result, so they are made one at a time.
            by_place = {place: result(outputs, place, e, facts) for place, e in answers}
        return [by_place[place] for place in sorted(by_place)]

    def result(outputs: Standardised, place: int, answer: Answer, facts: Any) -> Result:
        answer = answer.with_variance_units(float(outputs.scales[place]))
        values = dataset.runs.Y[:, outputs.columns[place]]
        own = outputs.facts(place, answer.moments, answer.noise)
        own |= {"surrogate_r2": answer.r2, "budgets": answer.budgets, **answer.facts}
        if facts["exclusion"] is not None:
            own["failed"] = failed_share(values, _counted(dataset, outputs))
        if calibrated:
            is_observed = dataset.runs.is_observed[outputs.columns[place]]
            own |= {"calibrated": calibrated, "is_observed": bool(is_observed)}
        own["procedure"] = _procedure(reporter, question, int(outputs.columns[place]))
        return reporter.result(answer.indices, dataset.layout.units, **facts, **own)

    if question.combined is None:
        by_output = each_output(dataset.runs, dataset.kept, results)
    else:
        with one_thread():
            by_output = Results(enumerate(results(question.combined)))
    question.diagnostics.warn()
    dataset.design.release()
    return by_output


def each_output(
    runs: Runs, kept: Bools, results: Callable[[Standardised], Iterable[Result]]
) -> Results:
    """Call `results` for each group of outputs that keep the same rows."""
    by_column: dict[int, Result] = {}
    # If no output has a kept run, the method raises its own error.
    empty = ~any_along(kept, 0) & kept.any()
    with one_thread():
        for outputs in standardise(runs, kept):
            if not empty[outputs.columns[0]]:
                with stage(len(outputs.columns) / len(runs.outputs)):
                    by_column.update(zip(outputs.columns.tolist(), results(outputs)))
    if names := [quoted(runs.labels[at]) for at in np.flatnonzero(empty)]:
        warn(f"No run is kept for {listed(names)}, so those indices are NaN.")
    some = next(iter(by_column.values()))
    by_name = {
        name: by_column[at] if at in by_column else without_values(some)
        for at, name in enumerate(runs.outputs)
    }
    return Results(by_name, runs.axis)._placed(runs.coordinates)


def _counted(dataset: Dataset, outputs: Standardised) -> Bools:
    """Flag the runs that are kept, have any observed outputs, and meet any `where`."""
    if not (dataset.calibration and (observed := dataset.runs.observed)):
        return outputs.kept
    counted = outputs.kept & ~any_along(~np.isfinite(observed.values), 1)
    if observed.text:
        counted &= ~any_along(
            observed.quantities(dataset.runs.X, observed.values) < 0, 1
        )
    return counted


def _facts(
    reporter: Reporter, dataset: Dataset, outputs: Standardised, fits: list[Fit]
) -> dict[str, Any]:
    """Gather what the results of outputs that keep the same rows have in common."""
    layout, learned = dataset.layout, dataset.runs.learned
    stated = layout.stated if isinstance(layout, CalibratedLayout) else layout
    counted, weights = (
        _counted(dataset, outputs)[stated.inside],
        layout.weights() if learned else None,
    )
    share_of_runs, exclusion = float(np.average(counted, weights=weights)), None
    if 0 < share_of_runs < 1:
        effects = _exclusion(stated, counted, weights)
        exclusion = reporter.exclusion(effects, stated.units, share_of_runs)
    kept = outputs.kept[layout.inside]
    share = float(np.average(kept, weights=weights))
    measure = fits[0].measure if fits else layout.measure(dataset.design, kept, None)
    count = min(
        (
            e.effective_units if e.between_levels else layout.effective_count
            for e in fits
        ),
        default=layout.effective_count,
    )
    inside = layout.fit.acceptance if learned else float(stated.inside.mean())
    return {
        **dataset.noted,
        "columns": (*column_remarks(dataset, measure), *dataset.noted["columns"]),
        "empty": layout.empty,
        "pending": len(layout.pending),
        "covering": count * share,
        "on_levels": layout.unchecked_levels,
        "cut": measure.dependent
        | (measure.region.reads if measure.region else share < 1),
        "derived": measure.derived,
        "acceptance": layout.fit.acceptance * (fits[0].share_kept if fits else share),
        "share_kept": share_of_runs * inside,
        "runs_outside": dataset.n_outside,
        "learned_law": learned,
        "exclusion": exclusion,
    }


def _procedure(reporter: Reporter, question: Question, column: int) -> Procedure:
    """Record how the answer for one column of Y was computed."""
    dataset, layout = question.dataset, question.layout
    fits = [each.fit for each in question.predictives]
    fits = [fit for fit in fits if question.combined or column in fit.places]
    runs, observed = dataset.finished, dataset.given.observed
    failed = ~np.isfinite(runs.Y[:, column])
    excluded = ~failed & ~runs.selection.wanted[:, column]
    # The counts are incomplete if runs lie outside or a calibration excludes some.
    is_counted = not (dataset.n_outside or observed)
    is_raked = (
        layout.scattered and layout.fit.mismatch and not (runs.learned or observed)
    )
    sizes = [fit.effective_units for fit in fits] or [layout.effective_count]
    limited = observed.likelihood.limited if observed else np.zeros(0, bool)
    names = observed.names if observed and not observed.text else ()
    return replace(
        reporter.procedure,
        lost=(int(failed.sum()), int(excluded.sum())) if is_counted else None,
        fitted=bool(fits or question.combined),
        corrected=layout.scattered,
        reweighted=min(sizes) if is_raked else None,
        serial=layout.units if layout.memory > 1 else None,
        narrowed=tuple(np.array(layout.domain.names)[layout.narrowed].tolist()),
        observed=tuple(dict.fromkeys(_variable(name, runs) for name in names)),
        limits=bool(limited.any()),
        likelihoods=not limited.all(),
        weighted=dataset.given.weights is not None,
        rare=question.by_importance_sampling,
        **surrogate_fields(fit.stack for fit in fits),
    )


def _variable(output: str, runs: Runs) -> str:
    """Return the variable of an output such as `v[0.5]`, or the output's label."""
    labels = dict(zip(runs.outputs, runs.labels))
    return labels.get(output, output).partition("[")[0]


def _exclusion(layout: RunLayout, kept: Bools, weights: Floats | None) -> Estimate:
    """Estimate the main effect of each input on whether a run is kept."""
    domain = layout.domain
    inputs = sorted_inputs(
        domain, layout.as_run, layout.memory, weights, layout.batches
    )
    as_stated = layout.reweighable and not layout.fit.mismatch
    centred = kept - np.average(kept, weights=weights)
    components = domain.components if as_stated else None
    return given_data_main_effects(inputs, centred, True, components) * domain.varying
