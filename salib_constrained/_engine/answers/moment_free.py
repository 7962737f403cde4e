"""An analysis by an index of the output's whole distribution, such as delta or PAWN."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._data.outputs import Standardised
from ..._data.runs import Runs
from ..._results.multi_output import Results
from ..._results.result import Result
from ..._statistics.budget import Budget
from ..._statistics.estimate import Estimate, Moments
from ..._utils.arrays import Seed
from ..._utils.messages import FITTING, in_stages, stage, warnings_silenced, working
from ..analysis import Analysis
from ..assembly import Answer, assemble
from ..dataset.dataset import Dataset
from ..each_output import each_output
from ..estimator.model import JointModel
from ..estimator.one_step import Estimates, estimate
from ..fit.predictions import Predictions
from ..functionals.base import Functional, Sample
from ..functionals.variance_based import StandardMoments
from ..source import Source
from ..surrogate import attach

# The mean and the variance are a sideline here, and get this share of the effort.
_FOR_MOMENTS = 0.2


@working("Analysing")
def moment_free_analysis(
    runs: Runs,
    make: Callable[[Sample], Functional],
    keys: list[str],
    nan_policy: str,
    conf_level: float,
    regressor: object = None,
    seed: Seed = None,
) -> Results:
    """The functional has an array of shape (inputs, outputs) under each of the `keys`.

    It must not change under a rising transform of the output.
    """
    dataset = Dataset.of(runs, nan_policy)
    analysis = Analysis(dataset, regressor=regressor)
    reporter, source = (
        analysis.reporter(conf_level, seed),
        Source(runs, nan_policy, regressor),
    )
    order = runs.domain.groups.argmax(axis=1)
    varying = runs.domain.varying[order]

    def answers(predictions: Predictions) -> Iterator[Answer]:
        fit, outputs = predictions.fit, predictions.fit.validation.outputs
        parts = [(predictions, np.arange(len(fit.columns)))]
        units = outputs.means[fit.columns], outputs.scales[fit.columns]
        moments = estimate(
            JointModel(parts), partial(StandardMoments, units=units), _FOR_MOMENTS
        )
        arrays = estimate(JointModel(parts, ranks=True), make)
        for at, column in enumerate(predictions.outputs.tolist()):
            rescaled_arrays = _in_decades(source, column, make) or arrays
            output = at if rescaled_arrays is arrays else 0
            budgets = {
                key: rescaled_arrays[key]
                .part(np.s_[order, output])
                .times(1.0 * varying)
                for key in keys
            }
            both = moments["moments"].part(np.s_[:, at])
            yield Answer({}, budgets, _as_moments(both), r2=float(fit.r2[at]))

    def results(outputs: Standardised) -> Iterator[Result]:
        dataset.check_kept(outputs.kept)
        undefined = dict.fromkeys(keys, Estimate.undefined(len(order)))
        by_place = [Answer.constant(undefined, dataset.given.units)] * len(
            outputs.columns
        )
        fits = [] if outputs.constant else analysis.fit(outputs)
        with stage(1 - FITTING):
            for predictions in in_stages(analysis.predictions_of(fits)):
                analysis.diagnostics.note_predictions(predictions)
                for place, answer in zip(predictions.fit.columns, answers(predictions)):
                    by_place[place] = answer
        for place, result in enumerate(
            assemble(reporter, dataset, outputs, fits, enumerate(by_place))
        ):
            if fits and (noise := fits[0].validation.noise(place)) is not None:
                share = noise.whole / by_place[place].variance
                result.noise_share = float(share.value[0].clip(0, 1))
                result.noise_share_conf = float(share.half_width(conf_level)[0])
            result["names"] = list(result.names)
            yield result

    by_output = each_output(dataset.runs, dataset.kept, results)
    analysis.diagnostics.warn()
    analysis.design.release()
    source.made = analysis.predictions
    attach(by_output, source)
    return by_output


def _in_decades(
    source: Source, column: int, make: Callable[[Sample], Functional]
) -> dict[str, Estimates] | None:
    """For an output that fills many decades, from a fit of its asinh."""
    units, rescaled = source.in_decades
    if column not in units:
        return None
    with warnings_silenced():
        ((predictions, which, _),) = rescaled.parts(
            np.array([list(units).index(column)])
        )
    return estimate(JointModel([(predictions, which)], ranks=True), make)


def _as_moments(budget: Budget) -> Moments:
    mean, variance = (Estimate.of(row) for row in budget.value)
    return replace(Moments(mean, variance), left_open=lambda _: budget)
