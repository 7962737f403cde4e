"""A cheap stand-in for a model: one ridge regression for each held-out fold."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Bools, Floats, Ints, chunks, evenly
from .bases import Features, Kernel, polynomials, tuned_lengths

FOLDS = 8
_MOST_ROWS, _MOST_CENTRES = 8192, 512
_FIRST_RIDGE, _RIDGE_STEP = 1e-2, 20.0
_EXACT = 1e-7
_CACHED_CELLS = 2**18


@dataclass(frozen=True, eq=False)
class _Scaling:
    """Standardises inputs; `logged` ones, which span decades, by their logarithm."""

    logged: Bools
    middle: Floats
    spread: Floats

    @classmethod
    def of(cls, points: Floats, logged: Bools) -> "_Scaling":
        raw = cls(logged, np.zeros(len(logged)), np.ones(len(logged)))(points)
        spread = raw.std(axis=0)
        return cls(logged, raw.mean(axis=0), np.where(spread > 0, spread, np.inf))

    def __call__(self, points: Floats) -> Floats:
        if self.logged.any():
            points = points.copy()
            points[:, self.logged] = np.log(np.maximum(points[:, self.logged], 1e-300))
        return (points - self.middle) / self.spread


@dataclass(frozen=True, eq=False)
class Surrogate:
    """`coefficients[k]` was fitted without fold k. `error` is the held-out one."""

    scaling: _Scaling
    features: Features
    coefficients: Floats
    error: float
    offset: float = 0.0
    factor: float = 1.0

    @property
    def r2(self) -> float:
        return 1 - self.error

    def for_averaging(self, rows: int) -> "Surrogate":
        """This surrogate, in single precision if an average over `rows` cannot tell.

        That is three times as fast, and must not show in an index's fifth decimal.
        """
        rounding = 5e-8 * np.linalg.norm(self.coefficients, axis=1).max()
        if isinstance(self.features, Kernel) and rounding < 3e-6 * np.sqrt(
            min(rows, 1e6)
        ):
            return replace(self, features=replace(self.features, precision=np.float32))
        return self

    def predict(self, points: Floats, folds: Ints) -> Floats:
        """Each point's prediction by the fit that left out its fold."""
        result = np.empty(len(points))
        for fold in np.unique(folds):
            members = np.flatnonzero(folds == fold)
            for part in chunks(len(members), self.features.size, _CACHED_CELLS):
                terms = self.features(self.scaling(points[members[part]]))
                result[members[part]] = (
                    self.coefficients[fold].astype(terms.dtype) @ terms
                )
        return self.offset + self.factor * result


def fit_surrogate(points: Floats, outputs: Floats, folds: Ints) -> Surrogate | None:
    """The polynomial or kernel fit with the least held-out error, if there is one."""
    # Rows are taken evenly from the whole, since neighbours are near copies.
    rows = evenly(len(folds), _MOST_ROWS)
    # With very many runs the design that the surrogate is integrated on limits the
    # gain, so a quicker and coarser fit loses nothing.
    most_centres = _MOST_CENTRES // (2 if len(folds) > 8 * _MOST_ROWS else 1)
    points, outputs, folds = points[rows], outputs[rows], folds[rows]
    if len(np.unique(folds)) < 2 or np.ptp(outputs) == 0:
        return None
    offset, factor = outputs.mean(), outputs.std()
    outputs = (outputs - offset) / factor
    count, inputs = points.shape
    skewed = _spans_decades(points)
    scalings = [_Scaling.of(points, np.zeros(inputs, bool))]
    scalings += [_Scaling.of(points, skewed)] if skewed.any() else []

    best = None
    for scaling in scalings:
        for features in polynomials(inputs, count):
            fit = _cross_fit(scaling, features, points, outputs, folds)
            if best is None or fit.error < 0.9 * best.error:
                best = fit
            if best.error < _EXACT:
                return replace(best, offset=offset, factor=factor)
    assert best is not None
    scaled = scalings[-1](points)
    centres = scaled[evenly(count, most_centres)]
    kernel = Kernel(centres, tuned_lengths(scaled, outputs))
    fit = _cross_fit(scalings[-1], kernel, points, outputs, folds)
    best = fit if fit.error < 0.9 * best.error else best
    return replace(best, offset=offset, factor=factor)


def _spans_decades(points: Floats) -> Bools:
    low, middle, high = np.quantile(points, [0.05, 0.5, 0.95], axis=0)
    return (points.min(axis=0) > 0) & (high - middle > 4 * (middle - low))


def _cross_fit(
    scaling: _Scaling, features: Features, points: Floats, outputs: Floats, folds: Ints
) -> Surrogate:
    whitener, scaled = features.whitener(), scaling(points)
    grams = np.zeros((FOLDS, features.size, features.size))
    targets = np.zeros((FOLDS, features.size))
    for fold in np.unique(folds):
        terms = features(scaled[folds == fold])
        terms = terms if whitener is None else whitener @ terms
        grams[fold], targets[fold] = terms @ terms.T, terms @ outputs[folds == fold]
    gram, target = grams.sum(axis=0), targets.sum(axis=0)
    floor = 1e-14 * np.trace(gram)

    def solve(ridge: float) -> tuple[float, Floats]:
        coefficients, error = np.empty_like(targets), outputs @ outputs
        for fold, (own, wanted) in enumerate(zip(grams, targets)):
            rest = gram - own
            rest.flat[:: len(rest) + 1] += ridge + floor
            # NumPy's solver, since SciPy's BLAS threads would fight with NumPy's.
            found = coefficients[fold] = np.linalg.solve(rest, target - wanted)
            error += found @ (own @ found - 2 * wanted)
        return max(float(error), 0.0) / len(outputs), coefficients

    # Downhill from a middling ridge, in whichever direction helps.
    error, coefficients = solve(_FIRST_RIDGE)
    for step in (1 / _RIDGE_STEP, _RIDGE_STEP):
        before = error
        for ridge in _FIRST_RIDGE * step ** np.arange(1, 7):
            trial = solve(ridge)
            if trial[0] > error:
                break
            gain, (error, coefficients) = 1 - trial[0] / (error or 1.0), trial
            if step < 1 and gain < 0.02:
                break
        if error < before:
            break
    if whitener is not None:
        coefficients = coefficients @ whitener
    return Surrogate(scaling, features, coefficients, error)
