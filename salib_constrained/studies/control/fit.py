"""A cross-fitted surrogate of some outputs, as the rest of a study sees it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Floats, Ints
from ...surrogates.cross_fitting import FOLDS, Surrogate, Training, by_fold, unexplained
from ...surrogates.many_outputs import fit_surrogates
from .evidence import Evidence
from .integrand import Integrand
from .integration import Integrals, Integration
from .region import kinds_of
from .snapping import Gaps, snap


@dataclass(frozen=True, eq=False)
class Fit:
    """A surrogate for some `columns` of the evidence.

    If it predicts in the user's units, `rescaling` holds their means and scales. It has
    `gaps` for each input that it reads and that the runs hold on levels. The share
    `fitted_share` of the runs in the domain has served the fit.
    """

    integration: Integration
    evidence: Evidence
    columns: Ints
    surrogate: Surrogate
    rescaling: tuple[Floats, Floats] | None = None
    gaps: Sequence[Gaps] = ()
    fitted_share: float = 1.0

    def predict(self, points: Floats, fold: int) -> Floats:
        """Standardised, like the evidence."""
        points = snap(points, self.gaps, self.integration.domain)
        found = self.surrogate.predict(points, fold)
        if self.rescaling is None:
            return found
        return (found - self.rescaling[0]) / self.rescaling[1]

    @cached_property
    def predicted(self) -> Floats:
        """Each run, by the fit that did not see it."""
        return by_fold(self.predict, self.evidence.X, self.evidence.folds)

    @cached_property
    def r2(self) -> Floats:
        runs, kept = self.evidence, self.evidence.kept
        actual = runs.Y[:, self.columns][kept]
        return 1 - unexplained(actual, self.predicted[kept], runs.weights[kept])

    @cached_property
    def integrand(self) -> Integrand:
        reads = np.isin(range(self.integration.domain.size), self.surrogate.reads)
        checked = self.predicted[self.evidence.kept]
        return Integrand(
            self.predict,
            len(self.columns),
            reads,
            self.surrogate.cost,
            self.evidence.region,
            (checked.min(axis=0), checked.max(axis=0)),
        )

    def disagreement(self) -> list[Integrals]:
        """The variances of the difference between two folds' fits, roughly."""

        def difference(points: Floats, fold: int) -> Floats:
            return self.predict(points, fold) - self.predict(points, (fold + 1) % FOLDS)

        # Overstating the cost keeps the points few.
        cost = 8 * self.surrogate.cost
        return self.integration.run(
            replace(self.integrand, predict=difference, cost=cost)
        )


def fits(
    integration: Integration,
    evidence: Evidence,
    runs: Training | None = None,
    regressor: Any = None,
) -> Iterator[Fit]:
    """Surrogates for all outputs, fitted to the kept runs or to the given `runs`."""
    kinds = kinds_of(integration.domain)
    for columns, surrogate in fit_surrogates(
        runs or evidence.training(), kinds, regressor
    ):
        yield Fit(
            integration, evidence, columns, surrogate, fitted_share=evidence.share_kept
        )
