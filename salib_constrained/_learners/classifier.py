"""The probability that a run is kept, by logistic regression.

Polynomial and radial bases are compared on held-out runs (Hastie et al. 2009, ch. 4).
The best one's scores are calibrated by isotonic regression (Zadrozny and Elkan 2002),
which can represent both a sharp boundary and random losses.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import linalg, optimize, special

from .._utils.arrays import FOLDS, Bools, Floats, Ints, chunks, evenly
from .cross_fitting import by_fold
from .gaussian_process import kernel, tune
from .polynomial_chaos import select_chaos
from .transforms import Kinds, Scaling

_CHOOSING_ROWS, _MOST_ROWS, _MOST_TERMS, _CENTRES = 1536, 8192, 70, 96
_RIDGES = (1e-1, 1e-3, 1e-5)
# Lengths are tuned on so many rows and features. A feature whose length is so many
# times the shortest does not matter.
_TUNED_ROWS, _MOST_TUNED, _INACTIVE_RATIO, _MOST_SQUARED = 256, 16, 15, 8
# The labels step at the edge, so the score behind them may have longer lengths.
_STRETCHES = (2, 6)
# The held-out log-likelihood by which a pattern must beat losses at random.
_EVIDENCE = 5.0
Basis = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Propensity:
    """A classifier of the kept runs. `coefficients[k]` was fitted without fold k.

    Without a `basis`, the probability is the constant `share`.
    """

    share: float
    reads: Ints
    basis: Basis | None = None
    coefficients: Floats | None = None
    calibration: tuple[Floats, Floats] | None = None

    def scores(self, points: Floats, fold: int) -> Floats:
        """Compute the uncalibrated log odds, by the fit that left out this fold."""
        assert self.basis is not None and self.coefficients is not None
        parts = chunks(len(points), 1, 2048)
        by_chunk = [
            self.basis(points[part]) @ self.coefficients[fold] for part in parts
        ]
        return np.concatenate([np.zeros(0), *by_chunk])

    def __call__(self, points: Floats, fold: int) -> Floats:
        if self.calibration is None:
            return np.full(len(points), self.share)
        return np.interp(self.scores(points, fold), *self.calibration)

    @property
    def highest(self) -> float:
        """The largest probability that the classifier can predict."""
        return self.share if self.calibration is None else self.calibration[1][-1]


def fit_propensity(
    points: Floats, kept: Bools, folds: Ints, kinds: Kinds
) -> Propensity:
    """Fit P(kept | x) by ridge logistic regression, once without each fold.

    The basis and the penalty are those with the least held-out log loss; a constant
    wins unless they beat it clearly. Scores are then calibrated by isotonic regression
    (Zadrozny and Elkan 2002). `kept` and `folds` have shape (points,).
    """
    even = Propensity(float(kept.mean()), np.zeros(0, int))
    rare = min(kept.sum(), (~kept).sum())
    if rare < 2:
        return even
    # The subset is random, since a fixed stride can alias with a block design.
    rows = np.sort(np.random.default_rng(0).permutation(len(kept))[:_MOST_ROWS])
    points, labels, folds = points[rows], kept[rows] * 1.0, folds[rows]
    some = evenly(len(labels), _CHOOSING_ROWS)
    probability = np.clip(labels[some].mean(), 1e-9, 1 - 1e-9)
    least = (
        _loss(np.full(len(some), special.logit(probability)), labels[some]) - _EVIDENCE
    )
    best = None
    for basis, reads in _bases(points[some], labels[some], kinds):
        terms = basis(points[some])
        for ridge, loss in zip(_RIDGES, _losses(terms, labels[some], folds[some])):
            if loss < least:
                least, best = loss - 1, (basis, reads, ridge)
    if best is None:
        return even
    basis, reads, ridge = best
    terms = basis(points)
    start: Floats = np.zeros(terms.shape[1])
    for penalty in _RIDGES[: _RIDGES.index(ridge) + 1]:
        start = _logistic(terms, labels, penalty, start)
    fits = [
        _logistic(terms[folds != k], labels[folds != k], ridge, start)
        for k in range(FOLDS)
    ]
    raw = Propensity(even.share, reads, basis, np.array(fits))
    scores = by_fold(raw.scores, points, folds)
    order = np.argsort(scores)
    steps = optimize.isotonic_regression(labels[order])
    ends = np.unique([steps.blocks[:-1], steps.blocks[1:] - 1])
    return Propensity(
        even.share, reads, basis, raw.coefficients, (scores[order][ends], steps.x[ends])
    )


def _bases(
    points: Floats, labels: Floats, kinds: Kinds
) -> Iterator[tuple[Basis, Ints]]:
    """Yield candidate bases from simple to flexible, with the inputs they read."""
    scalings = [Scaling.of(points, kinds, logs) for logs in (False, True)]
    features = scalings[0](points)
    chaos = select_chaos(features, labels, rounds=3)
    ranked = np.argsort(-chaos.relevance(features, labels), kind="stable")
    counts = {min(len(chaos.used), most) for most in (1, 2, 3, 4, 6, 10)} - {0}
    counts |= {len(ranked)} if len(ranked) <= 20 else set()
    for degree, count in product((1, 2, 3), sorted(counts)):
        used = np.sort(ranked[:count])
        if degree == 3 and count != min(len(chaos.used), 4):
            continue
        for scaling in scalings[: 1 + (degree == 1 and scalings[1].logged[used].any())]:
            if special.comb(count + degree, degree) <= _MOST_TERMS:
                yield (
                    _polynomial(scaling, used, degree),
                    np.unique(scaling.sources[used]),
                )
    if len(chaos.used):
        needed, lengths = _lengths(features, labels, ranked[:_MOST_TUNED])
        reads = np.unique(scalings[0].sources[needed])
        if len(needed) <= _MOST_SQUARED:
            yield _polynomial(scalings[0], needed, 2), reads
        for stretch in _STRETCHES:
            yield _radial(scalings[0], needed, stretch * lengths, points), reads


def _lengths(features: Floats, labels: Floats, among: Ints) -> tuple[Ints, Floats]:
    """Find the relevant features and their length scales by a Gaussian process.

    This also finds an input that only bends the boundary, and has no marginal trend.
    """
    rows = np.random.default_rng(0).permutation(len(labels))[:_TUNED_ROWS]
    start = np.full(len(among), np.sqrt(len(among)))
    tuned = tune(
        features[rows][:, among], labels[rows], 2.5, start, 0, 0.1
    ).length_scales
    needed = tuned < _INACTIVE_RATIO * tuned.min()
    return among[needed], tuned[needed]


def _polynomial(scaling: Scaling, used: Ints, degree: int) -> Basis:
    """Build the basis of all monomials of the `used` features up to a degree."""
    factors = np.array([*combinations_with_replacement(range(len(used) + 1), degree)])

    def basis(points: Floats) -> Floats:
        columns = np.vstack([np.ones(len(points)), scaling(points, used).T])
        terms = columns[factors[:, 0]]
        for factor in factors.T[1:]:
            terms *= columns[factor]
        return terms.T

    return basis


def _radial(scaling: Scaling, used: Ints, lengths: Floats, points: Floats) -> Basis:
    """Build a whitened basis of Matern kernels, centred on some of the points."""
    centres = scaling(points[evenly(len(points), _CENTRES)], used) / lengths
    among = kernel(centres, centres, 2.5) + 1e-6 * np.eye(len(centres))
    whitener = np.linalg.inv(np.linalg.cholesky(among)).T

    def basis(points: Floats) -> Floats:
        bumps = kernel(scaling(points, used) / lengths, centres, 2.5)
        return np.column_stack([np.ones(len(points)), bumps @ whitener])

    return basis


def _loss(scores: Floats, labels: Floats) -> float:
    """Compute the log loss, allowing one run in a thousand to be mislabelled."""
    return float(-np.log(1e-3 + special.expit(scores * (2 * labels - 1))).sum())


def _losses(terms: Floats, labels: Floats, folds: Ints) -> Floats:
    """Compute the held-out loss for each ridge penalty, over four folds."""
    losses = np.zeros(len(_RIDGES))
    for held in (folds % 4 == k for k in range(4)):
        held_out: Floats = np.zeros(terms.shape[1])
        for place, ridge in enumerate(_RIDGES):
            held_out = _logistic(terms[~held], labels[~held], ridge, held_out)
            losses[place] += _loss(terms[held] @ held_out, labels[held])
    return losses


def _logistic(terms: Floats, labels: Floats, ridge: float, start: Floats) -> Floats:
    """Fit a ridge logistic regression by Newton's method with step halving."""

    def cost(coefficients: Floats) -> float:
        margins = terms @ coefficients * (2 * labels - 1)
        return float(
            np.logaddexp(0, -margins).sum() + ridge / 2 * coefficients @ coefficients
        )

    best, least = start, cost(start)
    for _ in range(30):
        probabilities = special.expit(terms @ best)
        slope = terms.T @ (probabilities - labels) + ridge * best
        weights = probabilities * (1 - probabilities)
        near = terms[weights > 1e-9] * np.sqrt(weights[weights > 1e-9, None])
        step = linalg.cho_solve(
            linalg.cho_factor(near.T @ near + ridge * np.eye(len(best))), slope
        )
        while (trial := cost(best - step)) > least and np.abs(step).max() > 1e-9:
            step /= 2
        best, gain, least = best - step, least - trial, trial
        if gain < 0.02:
            break
    return best
