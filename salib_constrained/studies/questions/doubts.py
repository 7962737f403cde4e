"""What held-out runs cannot check, and how far that leaves the indices open.

They check a fit only where runs are. Between levels, other models agree with all runs,
and so do other edges of the runs that were left out. The indices of those are compared
with the fit's own.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ...estimators.noise import plain_key
from ...surrogates.cross_fitting import by_fold
from ..fitted.fit import Fit
from ..fitted.snapping import Gaps, ends_of_gap
from ..integration.comparison import Comparison
from ..integration.integration import Integration

# A gap whose change is abrupt by less than this share cannot move an index visibly.
_SMOOTH = 0.01


@dataclass(frozen=True, eq=False)
class Doubts:
    """One output's. Each has shape (2 for S1 and ST, 2 sides, groups).

    `edge` is a standard deviation. `by_input` has a bound for each input on levels.
    """

    edge: Floats
    by_input: dict[int, Floats]

    @property
    def between(self) -> Floats:
        """Where one input's steps lie tells nothing of another's."""
        return np.sqrt(sum((e**2 for e in self.by_input.values()), 0 * self.edge))


def for_key(key: str, doubts: Floats) -> Floats:
    """Other indices lie between or beside S1 and ST, and get the larger doubt."""
    if plain_key(key) in ("S1", "ST"):
        return doubts[int(plain_key(key) == "ST")]
    largest = doubts.max(axis=(0, 1))
    if plain_key(key) == "S2":
        largest = largest[np.array(np.triu_indices(len(largest), 1))].max(axis=0)
    return np.array([largest, largest])


def doubts_of(fit: Fit, integration: Integration) -> list[Doubts]:
    """For each of the fit's outputs."""
    region, groups = fit.evidence.region, len(integration.domain.groups)
    edge = np.zeros((2, 2, groups, len(fit.columns)))
    rough = [each for each in fit.gaps if each.abrupt.max() > _SMOOTH]
    edges = region.edges if region else None
    by_input = {}
    if rough or edges:
        moved = sum(2 * np.mean(each.abrupt > _SMOOTH) for each in rough)
        levels = [each.levels for each in fit.gaps]
        trial = Comparison(integration, fit.integrand, 1 + moved, levels)
        values = by_fold(fit.predict, trial.points, trial.folds)
        chance = fit.evidence.chance_at(trial.points, trial.folds)
        for gaps in rough:
            by_input[gaps.levels.column] = _steps_moved(
                fit, gaps, trial, values, chance
            )
        if region and edges:
            chances = by_fold(region.chances, trial.points, trial.folds)
            others = np.array([trial.indices(values, each) for each in chances.T])
            edge[:] = edges.narrowing * others.std(axis=0, ddof=1)[:, None]
    return [
        Doubts(edge[..., at], {i: each[..., at] for i, each in by_input.items()})
        for at in range(len(fit.columns))
    ]


def _steps_moved(
    fit: Fit, gaps: Gaps, trial: Comparison, values: Floats, chance: Floats
) -> Floats:
    """How far the indices fall and rise if the model steps at either end of each gap.

    All steps move together: so that the output is least or largest, and so that it is
    nearest to its mean or farthest from it.
    """
    levels, places = gaps.levels, gaps.levels.gap(trial.points)
    rows = np.flatnonzero(gaps.abrupt.max(axis=1)[places] > _SMOOTH)
    if not rows.size:
        return np.zeros((2, 2, len(trial.groups), values.shape[1]))
    ends = ends_of_gap(fit.predict, levels, trial.points[rows], trial.folds[rows])
    mean = np.average(values, axis=0, weights=chance + 1e-12)
    own, changes = trial.indices(values, chance), []
    for first in (ends[0] < ends[1], np.abs(ends[0] - mean) < np.abs(ends[1] - mean)):
        for end in (np.where(first, *ends), np.where(~first, *ends)):
            other = values.copy()
            other[rows] += gaps.abrupt[places[rows]] * (end - values[rows])
            changes.append(trial.indices(other, chance) - own)
    reach = np.stack([-np.min(changes, axis=0), np.max(changes, axis=0)], axis=1)
    return reach.clip(0)
