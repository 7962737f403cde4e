"""From the fits of the outputs to a fit of the yes/no: g(x) = P(outcome | x).

That is a transform of their predictive distribution. The estimator takes it like any
other fit.
"""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ...data.outputs import Standardised
from ...estimators.weighting.raking import Strata, raked
from ...surrogates.cross_fitting import by_fold
from ..analysis import Analysis
from ..dataset.design import DesignDiagnostics
from ..dataset.unevenness import tail_bands
from ..fitted.conformal import SingleRuns
from ..fitted.fit import Fit
from ..fitted.snapping import Gaps
from ..fitted.validation import ValidationSet
from .chance import Chance
from .condition import Outcome
from .probability import SPREAD, Cloud, Probability


def transformed(outcome: Outcome, analysis: Analysis) -> Probability:
    """The analysis's last output is the yes/no, and the others are its terms."""
    given, indicator = analysis.given, _indicator(analysis)
    analysis.dataset.check_kept(indicator.kept)
    fits = _fit_continuous_outputs(analysis)
    validation = (
        replace(fits[0].validation, outputs=indicator)
        if fits
        else analysis.fitting.validation(indicator)
    )
    rows, single = SingleRuns.rows_of(validation, analysis.dataset.as_given)
    chance = Chance(outcome, fits, validation, rows, single[:, :-1])
    cloud = Cloud.of(chance, validation, analysis.design)
    at_runs = by_fold(chance.views, validation.X, validation.folds)
    validation = _raked_by_distance(given, validation, at_runs[:, -1], cloud)
    fit = Fit(
        validation,
        np.zeros(1, int),
        chance,
        min((each.fitted_share for each in fits), default=validation.share_kept),
        (indicator.means, indicator.scales),
        _gaps_of(fits),
    )
    return Probability(
        chance,
        cloud,
        fit,
        given,
        (validation.Y[:, 0] + indicator.means) * validation.kept,
        at_runs[:, 0],
        analysis.predictions,
        SPREAD * max(each.worst for each in chance.limits.values()),
    )


def _indicator(analysis: Analysis) -> Standardised:
    """The yes/no, centred. It keeps its scale, since it may not vary among the runs."""
    runs = analysis.runs
    kept, met = analysis.dataset.kept[:, -1], runs.Y[:, -1:]
    mean = met[kept].sum(axis=0) / max(kept.sum(), 1)
    centred, column = np.where(kept[:, None], met - mean, 0), len(runs.outputs) - 1
    return Standardised(
        np.array([column]), kept, centred, mean, np.ones(1), runs.repeats
    )


def _fit_continuous_outputs(analysis: Analysis) -> list[Fit]:
    """An output with two values at most is left to the classifier."""
    Y = analysis.runs.Y[analysis.dataset.kept[:, -1], :-1]
    return analysis.fit_varying(at for at, y in enumerate(Y.T) if len(np.unique(y)) > 2)


def _raked_by_distance(
    given: DesignDiagnostics, validation: ValidationSet, distances: Floats, cloud: Cloud
) -> ValidationSet:
    """Runs may have been placed near the limit, so its `distances` are strata too."""
    if given.empirical or not given.scattered:
        return validation
    both = distances, cloud.views[:, -1]
    bands = tail_bands(*(-np.minimum(np.abs(each), 1e9) for each in both))
    top = 2 * max(each.max() for each in bands) + 1
    of_runs, of_cloud = (np.where(d < 0, b, top - b) for d, b in zip(both, bands))
    strata = Strata.of(of_runs, of_cloud, given.counts * (validation.weights > 1e-3))
    return replace(validation, weights=raked(validation.weights, [strata]))


def _gaps_of(fits: list[Fit]) -> list[Gaps]:
    """The yes/no is as abrupt as any output. Their fits do their own snapping."""
    by_column = {
        gaps.levels.column: replace(
            gaps, snapped=gaps.snapped & False, abrupt=gaps.abrupt.max(axis=1)[:, None]
        )
        for fit in fits
        for gaps in fit.gaps
    }
    return list(by_column.values())
