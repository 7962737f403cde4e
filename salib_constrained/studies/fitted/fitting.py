"""From described runs to their fits: which runs serve, and how much each weighs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import Bools, any_along
from ..._folds import folds_of
from ...data.outputs import Standardised
from ...estimators.weighting.raking import raked
from ...surrogates.cross_fitting import Training
from ...surrogates.many_outputs import SEARCHES
from ..described.description import Description
from ..described.design import SET_ASIDE
from ..integration.free_design import FreeDesign
from .between_levels import error_between_levels, with_gaps
from .evidence import Evidence
from .fit import Fit, fits
from .region import Region, guides_of
from .strata import surrogate_strata


@dataclass(frozen=True, eq=False)
class Fitting:
    """The strata by which runs are weighed get their probabilities from `design`."""

    described: Description
    design: FreeDesign
    regressor: Any = None

    def fitted(self, outputs: Standardised) -> list[Fit]:
        """The surrogates of all these outputs. A few share their evidence."""
        given, evidence = self.described.given, self.evidence(outputs)
        found = [with_gaps(fit, given) for fit in self._fits(evidence, outputs)]
        if not given.scattered or given.own_law:
            return found
        if len(outputs.columns) > SEARCHES:
            if len(found) < len(outputs.columns):  # They share their fits.
                return found
            # No weights can meet so many strata, so each output is weighed as if alone.
            return [fit.reweighed(self._weighed(evidence, [fit])) for fit in found]
        evidence = self._weighed(evidence, found)
        return [fit.reweighed(evidence) for fit in found]

    def evidence(self, outputs: Standardised) -> Evidence:
        runs, given = self.described.runs, self.described.given
        inside = given.inside
        X, batches = given.X[inside], given.batches[inside]
        clusters, kept = given.clusters[inside], outputs.kept[inside]
        guides = Training(
            X, guides_of(runs, outputs, inside), folds_of(batches), clusters
        )
        return Evidence(
            runs.domain,
            outputs,
            inside,
            X,
            batches,
            clusters,
            given.weights(),
            given.units,
            Region.learn(runs.domain, guides, kept),
            runs.learned,
            second_folds=None
            if given.second_folds is None
            else given.second_folds[inside],
        )

    def _fits(self, evidence: Evidence, outputs: Standardised) -> Iterator[Fit]:
        """Runs that are left out join the fit if that predicts the others better."""
        Y, given = self.described.runs.Y[:, outputs.columns], self.described.given
        folds = folds_of(given.batches)
        every = Training(given.X, Y, folds, given.clusters, given.second_folds)

        def fit(rows: Bools, columns: Any = slice(None)) -> Iterator[Fit]:
            means, scales = outputs.means[columns], outputs.scales[columns]
            runs = every.take(rows, columns)
            if self.regressor is None:
                # Far outside the kept runs' range, a value is a code for failure.
                values = ((runs.outputs - means) / scales).clip(-1e6, 1e6)
                runs = replace(runs, outputs=values).focused(outputs.kept[rows])
            for made in fits(evidence, runs, self.regressor):
                if rows[given.inside].all():
                    made = replace(made, fitted_share=1.0)
                if self.regressor is not None:  # It sees the user's units.
                    made = replace(
                        made, rescaling=(means[made.columns], scales[made.columns])
                    )
                yield made

        finite = ~any_along(~np.isfinite(Y), 1)
        if finite.sum() == outputs.kept.sum():
            # The evidence holds these very runs already, in standard units.
            return fits(evidence) if self.regressor is None else fit(finite)
        choices = outputs.kept, finite
        trials = [next(fit(rows, slice(1))) for rows in choices]
        best = int(np.argmax([trial.r2[0] for trial in trials]))
        return iter([trials[best]]) if len(outputs.columns) == 1 else fit(choices[best])

    def _weighed(self, evidence: Evidence, few: list[Fit]) -> Evidence:
        """With weights that also meet the strata of these fits of single outputs.

        If runs between the levels refute those on them, the former alone count.
        """
        given = self.described.given
        between = given.between
        refuted = between and any(error_between_levels(f, given).any() for f in few)
        counts = given.counts * (given.off_levels if refuted else 1)
        strata = [
            each
            for fit in few
            for each in surrogate_strata(fit, self.design, given.spread, counts)
        ]
        if not (between and refuted):
            return replace(evidence, weights=given.weights(strata))
        start = np.full(len(counts), SET_ASIDE)
        start[np.flatnonzero(given.off_levels)[between.rows]] = between.weights()
        return replace(evidence, weights=raked(start, strata), between_levels=True)
