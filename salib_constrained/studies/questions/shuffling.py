"""A fit's variances on a table whose independent blocks of columns are shuffled.

Among n rows, independent columns still correlate by about 1 / sqrt(n), and the indices
of the rows have that error. New combinations of the blocks are free of it.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..._folds import FOLDS
from ...estimators.main_effects.binned import BinnedLines, Bins
from ..fitted.fit import Fit
from ..integration.effort import affordable
from ..integration.measure import EmpiricalMeasure

_EFFORT_SHARE, _MOST_POINTS, _MOST_CELLS = 0.3, 4096, 2**19


@dataclass(frozen=True, eq=False)
class ShuffledVariances:
    """Var(g), each Var E[g | x] and each E Var(g | rest); last axis the output."""

    output: Floats
    main: Floats
    conditional: Floats

    @classmethod
    def of(
        cls, fit: Fit, measure: EmpiricalMeasure, columns: Ints, masks: Bools
    ) -> "ShuffledVariances":
        """For the `columns` that depend on no other, and `masks` of whole blocks."""
        domain, n_outputs = measure.table.domain, len(fit.columns)
        read = (masks & fit.reads).any(axis=1)
        cost = (1 + read.sum()) * fit.stack.cost + 100 * domain.size
        most = min(_MOST_POINTS, _MOST_CELLS // max(n_outputs, domain.size))
        sample = measure.shuffled(affordable(_EFFORT_SHARE, cost, most))
        points, values = sample.points, sample.evaluate(fit.predict)
        others = measure.shuffled(len(points) // FOLDS, copy=1).points

        conditional = np.zeros((len(masks), n_outputs))
        for at in np.flatnonzero(read):
            redrawn = replace(sample, points=np.where(masks[at], others, points))
            changes = redrawn.evaluate(fit.predict) - values
            conditional[at] = np.mean(changes**2, axis=0) / 2

        parts = np.split(values, FOLDS)
        main, means = np.zeros((len(columns), n_outputs)), np.mean(parts, axis=1)
        for at in np.flatnonzero((fit.reads & ~measure.table.dependent)[columns]):
            inputs = points[:, columns[at]]
            bins = Bins.of(inputs, domain.marginals[columns[at]].ordered)
            lines = BinnedLines(bins, n_outputs)
            for fold, own in enumerate(np.split(inputs, FOLDS)):
                lines.add(fold, own, parts[fold])
            main[at] = lines.variances(means)[0]
        return cls(values.var(axis=0), main, conditional)
