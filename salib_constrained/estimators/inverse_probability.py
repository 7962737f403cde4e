"""Inverse-probability weighting (Horvitz and Thompson 1952) of surviving pairs.

A pair survives with a chance equal to the share of its slice that remains, so short
slices are under-represented (eq. 37). That share is learned by regressing "did the
partner remain?" on the inputs that the two have in common. The prediction need only
rank the slices rightly: within strata of it the surviving share is simply counted.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats, Ints, evenly, sums_by
from ..surrogates.cross_fitting import Surrogate, fit_surrogate
from .dlr import bin_numbers
from .estimate import Estimate, average, batch_sums, folds_of
from .pairs import pair_terms

_MOST_STRATA = 16
_PAIRS_PER_STRATUM = 40


@dataclass(frozen=True, eq=False)
class Augmentation:
    """What surrogates predict for each trial.

    `others` and `chances` hold the output and the chance to be kept: in column 0 for
    the real partner, and in the rest for two independent sets of fresh redraws.
    """

    own: Floats
    others: Floats
    chances: Floats

    def expected(self, term: int) -> tuple[Floats, Floats]:
        """A guess at a pair's term, and a correction for the real partner's draw.

        The real partner and the redraws follow one law, and each set corrects the
        guess made from the other. So the correction has mean zero however poor the
        predictions are.
        """
        terms = pair_terms(self.own[:, None], self.others)[term]
        unmoved = pair_terms(self.own, self.own)[term]
        totals, counts = (
            each[:, 1:].reshape(len(terms), 2, -1).mean(axis=2)
            for each in (self.chances * terms, self.chances)
        )
        # Where no redraw would be kept, the slice is short and the partner near.
        guesses = (totals + 1e-3 * unmoved[:, None]) / (counts + 1e-3)
        guess = guesses.mean(axis=1)
        fresh = np.mean(totals - counts * guesses[:, ::-1], axis=1)
        return guess, fresh - self.chances[:, 0] * (terms[:, 0] - guess)


@dataclass(frozen=True, eq=False)
class WeightedPairs:
    """Rows `first` that remain, each with a partner `second` that may not."""

    first: Ints
    second: Ints
    batches: Ints
    survives: Bools
    weights: Floats
    strata: Ints

    def variances(
        self, outputs: Floats, forecast: Augmentation | None = None
    ) -> tuple[Estimate, Estimate]:
        """As `Pairs.variances`.

        With a forecast, only the pairs' departures from it depend on the weights.
        """
        found = []
        for number, terms in enumerate(
            pair_terms(outputs[self.first], outputs[self.second])
        ):
            guess, correction = (
                forecast.expected(number) if forecast else (0 * terms, 0.0)
            )
            departures = self.survives * (terms - guess) + correction
            found.append(average(guess, self.batches) + self._mean(departures))
        return found[0], found[1]

    def _mean(self, terms: Floats) -> Estimate:
        # Each stratum stands for all its trials, so learning its surviving share is
        # part of the estimate and of its noise.
        def per_stratum(values: Floats | Bools) -> Floats:
            return sums_by(self.strata, self.weights * values)[self.strata]

        pairs = per_stratum(self.survives)
        means = per_stratum(terms) / pairs
        shares = np.bincount(self.strata)[self.strata] / len(terms)
        noise = (means - means.mean()) / len(terms)
        noise += shares * self.weights * (terms - means * self.survives) / pairs
        return Estimate.of(means.mean(), batch_sums(noise, self.batches))


def weighted_pairs(
    first: Ints,
    second: Ints,
    batches: Ints,
    survives: Bools,
    shared: Floats,
    known_share: Floats,
    counted: Bools,
) -> WeightedPairs:
    """Learn each trial's chance from `shared`, the inputs that its rows agree in.

    Where a declared constraint rules out partners, `known_share` is the chance that
    it does not and `counted` marks those it did not, so only the rest is learned.
    """
    chance: Floats = np.ones(len(first))
    folds = folds_of(batches)
    if shared.size:
        fit = fit_surrogate(shared[counted], survives[counted] * 1.0, folds[counted])
        if fit is not None and fit.r2 > 0:
            chance = fit.predict(shared, folds)
    chance = np.clip(chance, 0.1 * survives[counted].mean(), 1.0) * known_share

    count = int(np.clip(survives.sum() // _PAIRS_PER_STRATUM, 1, _MOST_STRATA))
    # Strata are cut among the survivors, so that none is without pairs.
    among = chance[survives]
    bins = bin_numbers(among, count)
    starts = [among[bins == number].min() for number in np.unique(bins)[1:]]
    strata = np.searchsorted(starts, chance, side="right")
    return WeightedPairs(first, second, batches, survives, 1 / chance, strata)


class Propensity:
    """The chance that a run at a point would be kept, learned from those made."""

    def __init__(self, points: Floats, kept: Bools, folds: Ints) -> None:
        self.fit: Surrogate | None = fit_surrogate(points, kept * 1.0, folds)
        if self.fit is not None:
            self.fit = self.fit.for_averaging(len(points))
            rows = evenly(len(points), 2**14)
            scores = self.fit.predict(points[rows], folds[rows])
            # The regression rounds off a sharp edge; counting restores it.
            bins = np.digitize(scores, np.linspace(0.1, 0.9, 17))
            sizes = np.bincount(bins)
            self.table = [
                np.bincount(bins, each)[sizes > 0] / sizes[sizes > 0]
                for each in (scores, kept[rows])
            ]

    def __call__(self, points: Floats, folds: Ints) -> Floats:
        if self.fit is None:
            return np.ones(len(points))
        return np.interp(self.fit.predict(points, folds), self.table[0], self.table[1])
