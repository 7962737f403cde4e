"""The part of the domain that remains when runs are left out, learned from them."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...data.outputs import Standardised
from ...data.runs import Runs
from ...domain.domain import Domain
from ...drawing.sampler import Sampler
from ...surrogates.classifier import Propensity, fit_propensity
from ...surrogates.cross_fitting import Surrogate, Training, by_fold
from ...surrogates.stacking import fit_surrogate
from ...surrogates.transforms import Kinds

_MOST_TRIES, _MOST_GUIDES = 64, 3


def kinds_of(domain: Domain) -> Kinds:
    """An input may be logged if it stays clear of 0, or its law is far from it."""
    positive = [
        m.low > 0 or (m.low == 0 and not m.flat and not m.discrete)
        for m in domain.marginals
    ]
    return Kinds(
        np.array(positive), np.array([not m.ordered for m in domain.marginals])
    )


def guides_of(runs: Runs, outputs: Standardised, rows: Bools | slice) -> Floats:
    """At the `rows` in the domain, the outputs that may mark where runs are kept."""
    read = runs.selection.read
    if read is None:  # A mask may well have been made from the output itself.
        read = runs.Y[:, outputs.columns[: len(outputs.columns) == 1]]
    # An output can mark the region only if it is known on both sides.
    known = np.isfinite(read[rows][~outputs.kept[rows]]).any(axis=0)
    return read[rows][:, np.flatnonzero(known)[:_MOST_GUIDES]]


@dataclass(frozen=True, eq=False)
class Region:
    """The inputs' law is weighted by the chance that a run is kept.

    `guides` predict the outputs that a condition reads, and count as further inputs.
    """

    propensity: Propensity
    guides: list[Surrogate]
    reads: Bools

    @classmethod
    def learn(cls, domain: Domain, runs: Training, kept: Bools) -> "Region | None":
        """From runs whose `outputs` are the guides'. None if all are kept."""
        if kept.all():
            return None
        kinds, guides = kinds_of(domain), []
        for column in np.arange(runs.outputs.shape[1])[:, None]:
            known = np.isfinite(runs.outputs[:, column[0]])
            guides.append(fit_surrogate(runs.take(known, column), kinds))
        features = by_fold(
            lambda x, k: _features(guides, x, k), runs.points, runs.folds
        )
        more = np.zeros(len(guides), bool)
        kinds = Kinds(np.append(kinds.positive, more), np.append(kinds.unordered, more))
        propensity = fit_propensity(features, kept, runs.folds, kinds)
        guided = [i for i in propensity.reads if i >= domain.size]
        reads = [propensity.reads, *(guides[i - domain.size].reads for i in guided)]
        flags = np.isin(np.arange(domain.size), np.concatenate(reads))
        return cls(propensity, guides if guided else [], flags)

    @property
    def cost(self) -> float:
        """About nanoseconds for one point, with the redraws that it rejects."""
        coefficients = self.propensity.coefficients
        own = 0 if coefficients is None else 50 + 5 * coefficients.shape[1]
        return 3 * (own + sum(guide.cost for guide in self.guides))

    def chance(self, points: Floats, fold: int) -> Floats:
        return self.propensity(_features(self.guides, points, fold), fold)

    def held_out(self, points: Floats, folds: Ints) -> Floats:
        return by_fold(self.chance, points, folds)

    def admits(self, points: Floats, fold: int, rng: np.random.Generator) -> Bools:
        if not self.reads.any():
            return np.ones(len(points), bool)
        return rng.random(len(points)) * self.propensity.highest < self.chance(
            points, fold
        )

    def confine(
        self, sampler: Sampler, points: Floats, masks: Bools, moved: Floats, fold: int
    ) -> None:
        """Redraw, in place, those of `moved` that have left the region.

        It has shape (points, steps, inputs). On too short a slice, a point stays.
        """
        masks = np.broadcast_to(masks, moved.shape)
        rows, steps = np.nonzero((masks & self.reads).any(axis=2))
        for _ in range(_MOST_TRIES):
            outside = ~self.admits(moved[rows, steps], fold, sampler.rng)
            rows, steps = rows[outside], steps[outside]
            if not rows.size:
                return
            uniforms = sampler.rng.random((len(rows), points.shape[1]))
            fresh = sampler.redraw(points[rows], masks[rows, steps, None], uniforms)
            moved[rows, steps] = fresh[:, 0]
        moved[rows, steps] = points[rows]


def _features(guides: list[Surrogate], points: Floats, fold: int) -> Floats:
    return (
        np.hstack([points, *(each.predict(points, fold) for each in guides)])
        if guides
        else points
    )
