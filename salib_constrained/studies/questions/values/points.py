"""The points over which a question about the output averages its fit."""

from dataclasses import dataclass

import numpy as np

from ...._arrays import Floats, Ints, evenly
from ...._folds import FOLDS
from ...fitted.evidence import Evidence
from ...integration.free_design import FreeDesign


@dataclass(frozen=True, eq=False)
class Points:
    """They follow the inputs' distribution, and each is served by its fold's fit.

    A point's weight is the chance that a run there is kept. For a table's `own_rows`,
    it is how many kept rows lie there.
    """

    X: Floats
    folds: Ints
    weights: Floats
    own_rows: bool

    @classmethod
    def of_rows(cls, runs: Evidence) -> "Points":
        return cls(runs.X, runs.folds, runs.weights * runs.kept, own_rows=True)

    @classmethod
    def of(
        cls, runs: Evidence, design: FreeDesign, own_law: bool, count: int
    ) -> "Points":
        """`count` for each fold, or all rows of a table that has its `own_law`.

        The design follows a copula, which such a table is known not to have.
        """
        if own_law:
            return cls.of_rows(runs)
        X, folds = design.for_each_fold(count)
        return cls(X, folds, runs.chance_at(X, folds) + 1e-12, own_rows=False)

    def in_equal_parts(self, count: int) -> "Points":
        """A table's rows, or `count` of them, serve once for each fold."""
        if not self.own_rows:
            return self
        kept = np.flatnonzero(self.weights)
        rows = np.tile(kept[evenly(len(kept), count)], FOLDS)
        return Points(self.X[rows], self.folds[rows], self.weights[rows], True)
