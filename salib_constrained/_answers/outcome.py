"""An outcome as the user wrote it, and its probability at a point.

P(outcome | x) is built from the probability of meeting each comparison. A *margin* is
the signed distance of a comparison from failing. The surrogates predict it, and the
held-out runs with similar predictions give the distribution of the prediction's error.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from .._data.runs import Runs
from .._data.selection import condition_of, likely_outputs
from .._domain import expressions
from .._domain.domain import Domain
from .._domain.expressions import (
    Call,
    Chain,
    Comparison,
    Condition,
    Expression,
    typical_spread,
)
from .._learners.classifier import Propensity, fit_propensity
from .._learners.cross_fitting import by_fold
from .._learners.transforms import Kinds
from .._sampling.sampler import steady_sampler
from .._surrogate.fit import Fit
from .._surrogate.layout import RunLayout
from .._surrogate.measure import Measure, WeightedSample, affordable
from .._surrogate.region import kinds_of
from .._utils.arrays import FOLDS, Bools, Floats, Ints, evenly
from .._utils.messages import quoted

# A condition is tested on this many random outputs before it is refused as impossible.
_TRIALS = 2**14


@dataclass(frozen=True, eq=False)
class Outcome:
    """A parsed outcome. `outputs` maps the condition's variables to columns of Y."""

    text: str
    condition: Condition
    outputs: dict[int, int]

    def variables(self, X: Floats, Y: Floats) -> Any:
        """Map each variable to its values. Y holds the outputs that are read."""
        return dict(enumerate(X.T)) | dict(zip(self.outputs, Y.T))

    def met(self, X: Floats, Y: Floats) -> Floats:
        """Evaluate the outcome as 1 or 0, or NaN where an output is missing."""
        met = expressions.margin(self.condition, self.variables(X, Y)) >= 0
        return np.where(np.isfinite(Y).all(axis=1), met, np.nan)

    def read(self, runs: Runs) -> Runs:
        """Select the outputs that are read. A run counts only if it has all of them."""
        outputs = runs.part(columns=list(self.outputs.values()))
        whole = np.isfinite(outputs.Y).all(axis=1, keepdims=True)
        wanted = outputs.selection.wanted.all(axis=1, keepdims=True)
        selection = replace(
            outputs.selection, wanted=np.broadcast_to(wanted, outputs.Y.shape)
        )
        Y = np.where(whole | ~np.isfinite(outputs.Y), outputs.Y, np.nan)
        return replace(outputs, Y=Y, selection=selection)

    def beside(self, runs: Runs) -> Runs:
        """Select those outputs, and append whether each run has met the outcome."""
        outputs = self.read(runs)
        both = outputs.part(columns=[*range(len(outputs.outputs)), 0])
        Y = np.column_stack([outputs.Y, self.met(outputs.X, outputs.Y)])
        return replace(both, Y=Y, outputs=[*outputs.outputs, self.text])


def outcomes_of(text: Any, runs: Runs) -> dict[str, Outcome]:
    """Parse one outcome, or one for each output if Y stands for several in turn."""
    outcomes = _outcomes(text, runs.domain, runs.outputs)
    first = next(iter(outcomes.values()))
    outputs = first.read(runs)
    _check_open(first, runs.domain, first.met(outputs.X, outputs.Y))
    return outcomes


def check_outcome(text: Any, domain: Domain, outputs: Any) -> None:
    """Refuse an invalid outcome before any run is made."""
    if text is not None:
        names = likely_outputs(str(text), domain, outputs)
        _check_open(next(iter(_outcomes(text, domain, names).values())), domain, [])


def _outcomes(text: Any, domain: Domain, outputs: Sequence[str]) -> dict[str, Outcome]:
    """Parse the text, and bind it to the outputs that it reads."""
    if not isinstance(text, str):
        raise ValueError(
            'outcome must be text such as "Y > 200". Join several conditions with '
            '"and" or "or".'
        )
    condition = condition_of(text, domain, outputs, "outcome")
    variables = sorted(expressions.variables(condition))
    named = {at: at - domain.size for at in variables if at >= domain.size}
    if not named:
        raise ValueError(
            f"outcome, {quoted(text)}: it names no output. Write one such as "
            f"{quoted(f'{outputs[0]} > 200')}. A condition on the inputs alone is a "
            "constraint."
        )
    each_in_turn = domain.size + len(outputs)
    if each_in_turn not in named:
        return {text: Outcome(text, condition, named)}
    return {
        name if len(outputs) > 1 else text: Outcome(
            text, condition, named | {each_in_turn: column}
        )
        for column, name in enumerate(outputs)
    }


def _check_open(outcome: Outcome, domain: Domain, seen: Any) -> None:
    """Refuse a condition that no output could change, such as Y > 2 and Y < 1.

    The outputs are tried at all sizes, and at and beside each number in the text.
    """
    if 0 in seen and 1 in seen:
        return
    rng = np.random.default_rng(0)
    comparisons = expressions.comparisons(outcome.condition)
    numbers = np.array([0.0, *(n for c in comparisons for n in _numbers(c.excess))])
    shape = _TRIALS, len(outcome.outputs)
    steps = rng.choice([-1, 0, 1], shape) * 10 ** rng.uniform(-12, 12, shape)
    starts = rng.choice(np.append(numbers, -numbers), shape)
    Y = starts + steps * np.where(starts == 0, 1, starts)
    X = steady_sampler(domain).draw(_TRIALS // 16).points.repeat(16, axis=0)
    met = np.append(outcome.met(X, Y), seen)
    if not (0 in met and 1 in met):
        which = "every" if 1 in met else "no"
        raise ValueError(
            f"outcome, {quoted(outcome.text)}: {which} run could meet it, whatever its "
            'outputs. Check the limits, and each "and" and "or".'
        )


def _numbers(node: Expression) -> Iterator[float]:
    """Yield every constant in an expression."""
    if isinstance(node, Call):
        yield from _numbers(node.argument)
    elif isinstance(node, Chain):
        for part in (node.first, *(operand for _, operand in node.steps)):
            yield from _numbers(part)
    elif isinstance(node, float):
        yield node


_KNOTS, _FEWEST_NEAR, _MOST_NEAR = 129, 12, 96
# The errors are smoothed by a normal kernel. Its width is this share of the error's
# size plus the median size.
_BLUR = 0.3
_MOST_RUNS = 4096
# An output has an atom at its limit if more runs than this lie exactly there.
_MOST_TIES = 2
_EFFORT_SHARE, _MOST_POINTS = 0.15, 2**15


class Limit:
    """A comparison of inputs alone, and the base class of those that read an output."""

    def probability(self, points: Floats, margins: Floats, fold: int) -> Floats:
        """Return the probability that it holds, given the predicted margins."""
        return (margins >= 0) * 1.0

    def distance(self, points: Floats, margins: Floats, fold: int) -> Floats:
        """Return the margins on a scale that is common to all comparisons."""
        return np.where(margins >= 0, np.inf, -np.inf)


@dataclass(frozen=True, eq=False)
class ByErrors(Limit):
    """A comparison whose probability is tabulated from the held-out errors.

    `probabilities` has shape (folds, knots), and `spread` is the scale of the margin.
    """

    knots: Floats
    probabilities: Floats
    spread: float

    @classmethod
    def of(cls, predicted: Floats, actual: Floats, folds: Ints) -> "ByErrors":
        """Tabulate the probability against the predicted margin, without each fold."""
        finite = actual[np.isfinite(actual)]
        reach = 2 * np.abs(finite).max(initial=0) or 1.0
        predicted, actual = predicted.clip(-reach, reach), actual.clip(-reach, reach)
        errors, spread = actual - predicted, typical_spread(finite)
        count = int(np.clip(np.sqrt(2 * len(errors)), _FEWEST_NEAR, _MOST_NEAR))
        nearest = np.argsort(np.abs(predicted))[:count]
        finest = np.median(np.abs(errors[nearest])) / 4 + 1e-9 * spread
        # The knots are densest at the limit, where they resolve the size of the errors.
        knots = finest * np.sinh(
            np.linspace(-1, 1, _KNOTS) * np.arcsinh(reach / finest)
        )
        probabilities = [
            _tabulated(knots, predicted[folds != k], errors[folds != k], count, spread)
            for k in range(FOLDS)
        ]
        return cls(knots, np.array(probabilities).clip(0, 1), spread)

    def probability(self, points: Floats, margins: Floats, fold: int) -> Floats:
        return np.interp(margins, self.knots, self.probabilities[fold], 0, 1)

    def distance(self, points: Floats, margins: Floats, fold: int) -> Floats:
        return margins / self.spread


def _tabulated(
    knots: Floats, predicted: Floats, errors: Floats, count: int, spread: float
) -> Floats:
    """Estimate P(margin >= 0) at each knot from the errors of the nearest runs."""
    near = np.argsort(np.abs(predicted - knots[:, None]), axis=1)[:, :count]
    weights = 1 - (np.arange(near.shape[1]) / near.shape[1]) ** 2
    # Beyond those runs, the error is assumed to grow with the prediction.
    middle = np.median(predicted)
    outer, inner = (
        np.abs(e - middle) + spread for e in (knots[:, None], predicted[near])
    )
    errors = errors[near] * np.maximum(outer / inner, 1)
    sizes = np.abs(errors)
    blur = _BLUR * (sizes + np.median(sizes, axis=1, keepdims=True)) + 1e-12 * spread
    return special.ndtr((knots[:, None] + errors) / blur) @ weights / weights.sum()


@dataclass(frozen=True, eq=False)
class ByClassifier(Limit):
    """A comparison of a binary output, or of one with an atom at its limit.

    The held-out errors would mislead there, so a classifier gives the probability. The
    predicted margin, clipped to the runs' `ends`, is one of its features.
    """

    propensity: Propensity
    ends: tuple[float, float]

    @classmethod
    def of(
        cls, X: Floats, predicted: Floats, met: Bools, folds: Ints, kinds: Kinds
    ) -> "ByClassifier":
        """Fit the classifier to the inputs and the predicted margins."""
        low, high = np.quantile(np.nan_to_num(predicted, neginf=0), [0, 1])
        more = (np.append(mask, False) for mask in (kinds.positive, kinds.unordered))
        features = np.column_stack([X, predicted.clip(low, high)])
        return cls(fit_propensity(features, met, folds, Kinds(*more)), (low, high))

    def probability(self, points: Floats, margins: Floats, fold: int) -> Floats:
        return self.propensity(
            np.column_stack([points, margins.clip(*self.ends)]), fold
        )

    def distance(self, points: Floats, margins: Floats, fold: int) -> Floats:
        return 4 * self.probability(points, margins, fold) - 2


class OutcomeProbability:
    """P(outcome | x), as a `Predictor` that a `Fit` can use in place of a `Stack`.

    The `fits` predict the outputs that the outcome reads. The single runs at the `rows`
    of the `layout` gave the outputs Y, in the user's units.
    """

    network = None

    def __init__(
        self,
        outcome: Outcome,
        fits: list[Fit],
        layout: RunLayout,
        rows: Ints,
        Y: Floats,
    ) -> None:
        """Choose and fit a model of the probability for each comparison."""
        self.outcome, self.fits = outcome, fits
        self.usual = np.median(Y, axis=0)  # For an output that has no fit.
        some = evenly(len(rows), _MOST_RUNS)
        X, folds, Y = layout.as_run[rows[some]], layout.folds[rows[some]], Y[some]
        actual = outcome.variables(X, Y)
        predicted = outcome.variables(X, by_fold(self._outputs, X, folds))
        self.limits: dict[Comparison, Limit] = {}
        size, reads = X.shape[1], [i for fit in fits for i in fit.stack.reads]
        for comparison in expressions.comparisons(outcome.condition):
            variables = expressions.variables(comparison)
            read = [actual[at] for at in variables if at >= size]
            margins, guessed = (
                expressions.margin(comparison, e) for e in (actual, predicted)
            )
            reads += [at for at in variables if at < size]
            if not read:
                self.limits[comparison] = Limit()
            elif (
                comparison.relation in ("==", "!=")
                or all(len(np.unique(y)) <= 2 for y in read)
                or np.sum(np.abs(margins) <= np.finfo(float).tiny) > _MOST_TIES
            ):
                kinds = kinds_of(layout.domain)
                limit = ByClassifier.of(X, guessed, margins >= 0, folds, kinds)
                self.limits[comparison] = limit
                reads += [at for at in limit.propensity.reads if at < size]
            else:
                self.limits[comparison] = ByErrors.of(guessed, margins, folds)
        self.reads = np.unique(np.array(reads, int))

    @property
    def cost(self) -> float:
        """The approximate time for one point, in nanoseconds."""
        per_limit = (
            500 if isinstance(e, ByClassifier) else 60 for e in self.limits.values()
        )
        return sum(per_limit) + sum(fit.stack.cost for fit in self.fits)

    def release(self) -> None:
        """Do nothing, since one output leaves nothing large to free."""

    def predict(self, points: Floats, fold: int) -> Floats:
        return self.with_distance(points, fold, False)

    def with_distance(self, points: Floats, fold: int, wanted: bool = True) -> Floats:
        """Return a column of probabilities, and one of distances from the limit.

        The comparisons' errors are assumed to be independent.
        """
        variables = self.outcome.variables(points, self._outputs(points, fold))
        probabilities, distances = {}, {}
        for comparison, limit in self.limits.items():
            margins = expressions.margin(comparison, variables)
            probabilities[comparison] = limit.probability(points, margins, fold)
            if wanted:
                distances[comparison] = limit.distance(points, margins, fold)
        condition = self.outcome.condition
        columns = [
            _joined(condition, probabilities, np.multiply, lambda a, b: a + b - a * b)
        ]
        if wanted:
            columns.append(_joined(condition, distances, np.minimum, np.maximum))
        return np.column_stack(columns)

    def _outputs(self, points: Floats, fold: int) -> Floats:
        """Predict the outputs that the outcome reads, in the user's units."""
        Y = np.tile(self.usual, (len(points), 1))
        for fit in self.fits:
            Y[:, fit.places] = fit.in_units(fit.predict(points, fold))
        return Y


def _joined(
    node: Condition, leaves: dict[Comparison, Floats], both: Any, either: Any
) -> Floats:
    """Combine the comparisons' values, by `both` for "and" and `either` for "or"."""
    if isinstance(node, Comparison):
        return leaves[node]
    parts = (_joined(part, leaves, both, either) for part in node.parts)
    return reduce(both if node.every else either, parts)


@dataclass(frozen=True, eq=False)
class IntegrationSample(WeightedSample):
    """Points with the outcome's probability there, and their distances from its limit.

    The distances are in interquartile ranges of the margins.
    """

    probabilities: Floats
    distances: Floats

    @classmethod
    def of(cls, predictor: OutcomeProbability, measure: Measure) -> "IntegrationSample":
        """Evaluate the probability at as many points as the effort allows."""
        cost = 2 * predictor.cost + (measure.region.cost if measure.region else 0)
        most = min(_MOST_POINTS, measure.capacity)
        sample = measure.sample(affordable(_EFFORT_SHARE, cost, most))
        values = sample.evaluate(predictor.with_distance).T
        return cls(sample.points, sample.folds, sample.weights, *values)
