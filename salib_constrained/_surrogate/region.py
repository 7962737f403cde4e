"""The part of the domain in which runs are kept, learned from the runs."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._data.outputs import Standardised, canonical_order
from .._data.runs import Runs
from .._domain.domain import Domain
from .._learners.classifier import Propensity, fit_propensity
from .._learners.cross_fitting import Stack, Training, by_fold
from .._learners.edges import Edges, draw_edges
from .._learners.stacking import fit_surrogate
from .._learners.transforms import Kinds
from .._sampling.sampler import Sampler
from .._utils.arrays import Bools, Floats, Ints, any_along

_MOST_TRIES, _MOST_GUIDES = 64, 3
# Limits on the guides are used if at least this share of the kept runs would pass them.
_TRUSTED = 0.9
# A run is near the boundary unless the classifier predicted it to within this
# probability.
_SURE = 0.01


def kinds_of(domain: Domain) -> Kinds:
    """Classify the inputs for the learners. One that stays above 0 may be logged."""
    positive = [
        m.low > 0 or (m.low == 0 and not m.flat and not m.discrete)
        for m in domain.marginals
    ]
    unordered = np.array([not m.ordered for m in domain.marginals])
    return Kinds(np.array(positive), unordered, ~domain.connected)


def guides_of(runs: Runs, outputs: Standardised, rows: Bools) -> Floats:
    """Return the outputs that may mark where runs are kept, at these `rows`."""
    read = runs.selection.read
    if read is None:  # A mask may well have been made from the output itself.
        read = runs.Y[:, outputs.columns[: len(outputs.columns) == 1]]
    # An output can mark the region only if it is known on both sides.
    known = np.isfinite(read[rows][~outputs.kept[rows]]).any(axis=0)
    guides = read[rows][:, known]
    return guides[:, canonical_order(guides, np.isfinite(guides))[:_MOST_GUIDES]]


@dataclass(frozen=True, eq=False)
class Region:
    """A model of the probability that a run is kept, which weights the distribution.

    `emulators` predict the *guides*, which are the outputs that a condition reads. No
    run is kept where one of them is outside its `limits`. Elsewhere they are further
    features of the `propensity`. The model was learned from the `runs`, of which some
    were `kept`.
    """

    propensity: Propensity
    emulators: list[Stack]
    limits: Floats
    reads: Bools
    runs: Training
    kept: Bools
    kinds: Kinds

    @classmethod
    def learn(cls, domain: Domain, runs: Training, kept: Bools) -> "Region | None":
        """Learn the region from runs whose `outputs` are the guides, if any is lost."""
        if kept.all():
            return None
        kinds, emulators = kinds_of(domain), []
        for column in np.arange(runs.outputs.shape[1])[:, None]:
            known = np.isfinite(runs.outputs[:, column[0]])
            emulators.append(
                fit_surrogate(
                    runs.take(known, column).downweight_excluded(kept[known]), kinds
                )
            )
        features = by_fold(
            lambda x, k: _features(emulators, x, k), runs.points, runs.folds
        )
        guessed = features[:, domain.size :]
        limits = _limits(runs.outputs, guessed, kept)
        # The propensity only has to explain the losses that the limits do not.
        rows, more = _within(guessed, limits), np.zeros(len(emulators), bool)
        kinds = Kinds(np.append(kinds.positive, more), np.append(kinds.unordered, more))
        propensity = fit_propensity(features[rows], kept[rows], runs.folds[rows], kinds)
        needed = np.isin(domain.size + np.arange(len(emulators)), propensity.reads)
        needed |= np.isfinite(limits).any(axis=0)
        reads = [
            propensity.reads,
            *(emulators[i].reads for i in np.flatnonzero(needed)),
        ]
        flags = np.isin(np.arange(domain.size), np.concatenate(reads))
        if not needed.any():
            emulators, limits = [], limits[:, :0]
        return cls(propensity, emulators, limits, flags, runs, kept, kinds_of(domain))

    @property
    def share(self) -> float:
        return float(self.kept.mean())

    @cached_property
    def edges(self) -> Edges | None:
        """Posterior draws of the boundary, or None if runs are lost at random."""
        if not self.reads.any():
            return None
        runs, size = self.runs, len(self.reads)
        probability = self.held_out(runs.points, runs.folds)
        highest = max(self.propensity.highest, 1e-3)
        more, inputs = np.zeros(len(self.emulators), bool), np.flatnonzero(self.reads)
        return draw_edges(
            by_fold(self._ranked, runs.points, runs.folds),
            self.kept,
            np.abs(self.kept - probability / highest) > _SURE,
            Kinds(
                *(
                    np.append(e, more)
                    for e in (self.kinds.positive, self.kinds.unordered)
                )
            ),
            size + np.arange(len(more)) if self.emulators else inputs,
            inputs,
            highest,
        )

    @cached_property
    def _guessed(self) -> Floats:
        """Each guide's held-out predictions, sorted."""
        features = by_fold(
            partial(_features, self.emulators), self.runs.points, self.runs.folds
        )
        return np.sort(features[:, len(self.reads) :], axis=0).T

    def _ranked(self, points: Floats, fold: int) -> Floats:
        """Compute the features with each guide as a rank, which no tail distorts."""
        features = _features(self.emulators, points, fold)
        for column, known in enumerate(self._guessed, points.shape[1]):
            features[:, column] = np.interp(
                features[:, column], known, range(len(known))
            )
        return features

    def probabilities(self, points: Floats, fold: int) -> Floats:
        """Predict the probability that a run is kept, under each of the `edges`."""
        assert self.edges
        return self.edges.probabilities(self._ranked(points, fold))

    def distance(self, points: Floats, fold: int) -> Floats:
        """Measure how clearly the `edges` put each point on one side, as a z-score."""
        assert self.edges
        scores = self.edges.scores(self._ranked(points, fold))
        return np.abs(scores.mean(axis=1)) / scores.std(axis=1)

    @property
    def cost(self) -> float:
        """The approximate nanoseconds for one point and its rejected redraws."""
        coefficients = self.propensity.coefficients
        linear = 0 if coefficients is None else 50 + 5 * coefficients.shape[1]
        return 3 * (linear + sum(guide.cost for guide in self.emulators))

    def probability(self, points: Floats, fold: int) -> Floats:
        """Predict the probability that a run at each point is kept."""
        features = _features(self.emulators, points, fold)
        possible = _within(features[:, points.shape[1] :], self.limits)
        return self.propensity(features, fold) * possible

    def held_out(self, points: Floats, folds: Ints) -> Floats:
        """Predict the probability of being kept, by each point's own fold."""
        return by_fold(self.probability, points, folds)

    def admits(self, points: Floats, fold: int, rng: np.random.Generator) -> Bools:
        """Accept each point in proportion to its probability of being kept."""
        if not self.reads.any():
            return np.ones(len(points), bool)
        return rng.random(len(points)) * self.propensity.highest < self.probability(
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


def _limits(outputs: Floats, guessed: Floats, kept: Bools) -> Floats:
    """Find the least and the largest value of each output that a kept run may have.

    If the outputs alone determine which runs were kept, the limits lie midway to the
    nearest excluded runs. Otherwise they only exclude values far from all kept runs,
    where one wrongly admitted point could dominate the variance. Limits are used only
    if the guides' held-out predictions, `guessed`, respect them.
    """
    sides = np.array([-1.0, 1.0])[:, None, None]
    signed = sides * outputs
    ends = np.fmax.reduce(signed[:, kept], axis=1, initial=-np.inf)
    nearest = np.min(signed, axis=1, initial=np.inf, where=signed > ends[:, None])
    midway = sides[:, 0] * (ends + nearest) / 2
    fence = sides[:, 0] * np.where(
        np.isfinite(nearest), ends + ends.sum(axis=0), np.inf
    )
    dropped = outputs[~kept & np.isfinite(outputs).all(axis=1)]
    for limits in [fence] if _within(dropped, midway).any() else [midway, fence]:
        if _within(guessed[kept], limits).mean() >= _TRUSTED:
            return limits
    return sides[:, 0] * np.full_like(ends, np.inf)


def _within(values: Floats, limits: Floats) -> Bools:
    """Flag the rows whose values all lie within the limits."""
    return ~any_along((values < limits[0]) | (values > limits[1]), 1)


def _features(emulators: list[Stack], points: Floats, fold: int) -> Floats:
    """Append the guides' predictions to the points."""
    return (
        np.hstack([points, *(guide.predict(points, fold) for guide in emulators)])
        if emulators
        else points
    )
