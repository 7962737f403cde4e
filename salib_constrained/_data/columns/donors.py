"""Redrawing some inputs of a table's rows, with values that other rows lend.

A row's *donors* are those for which the other inputs predict a like mean and a like
spread: predictive mean matching (Little 1988). A donor lends its distance from its own
mean (Schenker and Taylor 1996), so the redraws take whatever shape the table has.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..._utils.arrays import Bools, Floats, Ints
from .dependence import SCORED, Conditional, Features
from .regression import curved_regression, neighbours

_MOST_DIMENSIONS = 4


@dataclass(frozen=True, eq=False)
class Donors:
    """The `values` of the redrawn inputs, in the shape (rows, donors, inputs).

    Each donor has its share of its row's redraws in `shares`.
    The two `probes` lie a deviation below and above the redraws' expected mean.
    The redraws depend on the `parents` among the features. Rows with near `places` have
    like redraws, and it took so many `terms` to find them.
    """

    values: Floats
    shares: Floats
    probes: Floats
    parents: Ints
    places: Floats
    terms: float

    @classmethod
    def of(cls, columns: Features, mask: Bools, count: int) -> "Donors":
        features = columns.features(mask).tolist()
        fits = {f: columns.conditional(f, ~mask) for f in features}
        places = np.hstack([_places(columns, f, fits[f], ~mask) for f in features])
        widest = np.argsort(-places.std(axis=0), kind="stable")[:_MOST_DIMENSIONS]
        donors = neighbours(places[:, widest], columns.folds, count)
        redrawn = columns.X[:, mask][donors]
        probes = np.tile(redrawn[:, :1], (1, 2, 1))
        for feature, fit in fits.items():
            column = columns.sources[feature]
            if columns.domain.continuous[column]:
                offsets = columns.forms[fit.form][:, feature] - fit.mean
                size = np.sqrt(np.average(offsets**2, weights=columns.weights))
                for target, steps in (
                    (redrawn, offsets[donors]),
                    (probes, [-size, size]),
                ):
                    target[:, :, mask[:column].sum()] = columns.converted(
                        feature,
                        fit.mean[:, None] + steps,
                        fit.form,
                        columns.X[:, column],
                    )
        parents = [
            parent
            for f, fit in fits.items()
            for parent in (*fit.parents, *columns.suspects(f, ~mask))
        ]
        weights = columns.weights[donors]
        return cls(
            redrawn,
            weights / weights.sum(axis=1, keepdims=True),
            probes,
            np.array(list(dict.fromkeys(parents)), int),
            places[:, widest],
            float(np.mean([fit.terms for fit in fits.values()])),
        )


def _places(columns: Features, feature: int, fit: Conditional, known: Bools) -> Floats:
    """The ranks of the predicted mean and spread, each as far as it explains any."""
    suspects = columns.suspects(feature, known)
    if not suspects.size:
        return np.zeros((len(fit.mean), 1))
    sizes = stats.rankdata(np.abs(columns.forms[fit.form][:, feature] - fit.mean))
    ranks = stats.rankdata(fit.mean)
    terms = np.column_stack([columns.forms[SCORED][:, suspects], ranks])
    spread = curved_regression(terms, sizes, columns.folds, columns.weights)
    error = spread.error(sizes, columns.weights) / (sizes.var() or 1)
    explained = 1 - np.array([fit.unexplained, error])
    both = np.column_stack([ranks, stats.rankdata(spread.predicted)]) / len(ranks)
    return both * np.sqrt(explained.clip(0))
