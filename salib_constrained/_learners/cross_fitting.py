"""Cross-fitting (Chernozhukov et al. 2018): one fit for each held-out fold.

The matrices are small, so BLAS is limited to one thread. More threads do not speed up
one analysis, and make two simultaneous ones several times slower.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache, cached_property
from threading import Lock
from typing import Any, Protocol

import numpy as np
import scipy.linalg  # noqa: F401  Loads SciPy's own BLAS, so that it is found.
from threadpoolctl import ThreadpoolController

from .._utils.arrays import FOLDS, Bools, Floats, Ints, any_along
from .bayesian_network import Network, pooled
from .transforms import Link, Scaling

_lock = Lock()
_limits: list[Any] = []
_controller = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread, until the last of overlapping callers leaves."""
    with _lock:
        _limits.append(
            None if _limits else _controller().limit(limits=1, user_api="blas")
        )
    try:
        yield
    finally:
        with _lock:
            if first := _limits.pop():
                first.restore_original_limits()


# Maps points and a fold to predictions, with a column for each output.
Predict = Callable[[Floats, int], Floats]


class Learner(Protocol):
    """A family of functions of the `used` features, with its settings chosen."""

    @property
    def used(self) -> Ints: ...

    @property
    def cost(self) -> float:
        """The approximate time for one prediction, in nanoseconds."""

    def fit(
        self, features: Floats, outputs: Floats, relevance: Floats | None = None
    ) -> Callable[[Floats], Floats]: ...


@dataclass(frozen=True, eq=False)
class Training:
    """Training runs, with a column for each output and a fold for each run.

    Rows that are near copies, as in a block, share a number in `clusters`. A run's
    `relevance` is below 1 if it lies outside the part of the domain that is studied.
    Where two sets of points are crossed, a row is also left out with its one of the
    `second_folds` (Chiang, Kato, Ma and Sasaki 2022).
    """

    points: Floats
    outputs: Floats
    folds: Ints
    clusters: Ints
    second_folds: Ints | None = None
    relevance: Floats | None = None

    @property
    def importance(self) -> Floats:
        """The weight of each run's error.

        A cluster of k runs has the total weight sqrt(k): more than one run, but less
        than k independent ones.
        """
        per_cluster = np.bincount(self.clusters)[self.clusters] ** -0.5
        return per_cluster if self.relevance is None else per_cluster * self.relevance

    @property
    def validation_weight(self) -> Floats:
        """The weight of each run in validation, which is 0 if a fit saw part of it."""
        if self.second_folds is None:
            return self.importance
        return self.importance * (self.folds == self.second_folds) + 1e-12

    def relevance_of(self, rows: Ints | Bools | slice) -> Floats | None:
        return None if self.relevance is None else self.relevance[rows]

    def without(self, group: int, together: int = 1) -> Bools:
        """Flag the rows that remain without a fold, or a group of so many folds."""
        both = (
            [self.folds]
            if self.second_folds is None
            else [self.folds, self.second_folds]
        )
        return ~any_along(np.array(both) // together == group, 0)

    def downweight_excluded(self, kept: Bools) -> "Training":
        """Weight each run less, the farther its output lies from those `kept`."""
        if kept.all() or self.outputs.shape[1] != 1:
            return self
        values, inner = self.outputs[:, 0], self.outputs[kept, 0]
        distances = np.abs(values - values.clip(inner.min(), inner.max()))
        return replace(
            self, relevance=1 / (1 + (distances / (np.ptp(inner) or np.inf)) ** 2)
        )

    def take(
        self,
        rows: Ints | Bools | slice = slice(None),
        columns: Ints | slice = slice(None),
    ) -> "Training":
        """Select some rows and some outputs."""
        return Training(
            self.points[rows],
            self.outputs[:, columns][rows],
            self.folds[rows],
            self.clusters[rows],
            None if self.second_folds is None else self.second_folds[rows],
            self.relevance_of(rows),
        )


@dataclass(frozen=True, eq=False)
class Member:
    """One kind of fit. `learners[k]` was chosen, and is fitted, without fold k.

    With `components`, orthonormal rows that span the linked outputs, it fits those.
    """

    scaling: Scaling
    link: Link
    learners: Sequence[Learner]
    runs: Training
    components: Floats | None = None

    @property
    def cost(self) -> float:
        """The approximate nanoseconds for a point, which double with 50 outputs."""
        width = (
            self.runs.outputs.shape[1]
            if self.components is None
            else len(self.components)
        )
        return float(np.mean([learner.cost for learner in self.learners])) * (
            1 + width / 50
        )

    @property
    def reads(self) -> Ints:
        """The inputs that some fold's learner depends on."""
        used = np.concatenate([learner.used for learner in self.learners])
        return np.unique(self.scaling.sources[used])

    def fit_without(self, fold: int) -> Callable[[Floats], Floats]:
        """Fit the learner of this fold to all other runs, and return its predictor."""
        return self._fit(self.learners[fold], self.runs.take(self.runs.without(fold)))

    @cached_property
    def fit_to_all(self) -> Callable[[Floats], Floats]:
        """One predictor from all runs, which costs about as much as a fold's."""
        networks = [each for each in self.learners if isinstance(each, Network)]
        return self._fit(pooled(networks) if networks else self.learners[0], self.runs)

    def _fit(self, learner: Learner, runs: Training) -> Callable[[Floats], Floats]:
        """Fit a learner on the transformed runs, and return its predictor of Y."""
        used, basis = learner.used, self.components
        features = self.scaling(runs.points, used)
        values = self.link.forward(runs.outputs)
        values = values if basis is None else values @ basis.T
        fit = learner.fit(features, values, runs.relevance)

        def predict(points: Floats) -> Floats:
            fitted = fit(self.scaling(points, used))
            if basis is not None:
                fitted = fitted @ basis.astype(fitted.dtype)
            return self.link.back(fitted)

        return predict

    @cached_property
    def fits(self) -> list[Callable[[Floats], Floats]]:
        return [self.fit_without(fold) for fold in range(FOLDS)]


@dataclass(frozen=True, eq=False)
class Stack:
    """Stacked regression (Breiman 1996): a weighted sum of members, and a constant.

    A Bayesian `network` is kept for its posterior, even if it has no weight.
    """

    members: Sequence[Member]
    weights: Sequence[float]
    offset: Floats
    network: Member | None = None

    @property
    def cost(self) -> float:
        return sum(member.cost for member in self.members) + 10.0 * len(self.offset)

    @cached_property
    def reads(self) -> Ints:
        """The inputs that some fold's fit depends on."""
        used = [member.reads for member in self.members]
        return np.unique(np.concatenate([np.zeros(0, int), *used]))

    def predict(self, points: Floats, fold: int) -> Floats:
        """Predict by the fit that left out `fold`, in shape (points, outputs)."""
        if not len(points):
            return np.empty((0, len(self.offset)))
        if list(self.weights) == [1] and not self.offset.any():
            return self.members[0].fits[fold](points)
        result = np.tile(self.offset, (len(points), 1))
        for member, weight in zip(self.members, self.weights):
            result += weight * member.fits[fold](points)
        return result

    def predict_from_all(self, points: Floats) -> Floats:
        """Predict by one fit to all runs, in shape (points, outputs)."""
        result = np.tile(self.offset, (len(points), 1))
        for member, weight in zip(self.members, self.weights):
            result += weight * member.fit_to_all(points)
        return result

    def with_overshoot(self, share: float) -> "Stack":
        """Let predictions pass the runs by this share of their range of logarithms."""
        members = [
            replace(each, link=replace(each.link, overshoot=share))
            for each in self.members
        ]
        return replace(self, members=members)

    def release(self) -> None:
        """Free the coefficients, which for many outputs are large but quick to find."""
        for member in self.members:
            vars(member).pop("fits", None)

    def held_out(self, points: Floats, folds: Ints) -> Floats:
        """Predict each point by the fit that left out its fold."""
        return by_fold(self.predict, points, folds)


def by_fold(predict: Predict, points: Floats, folds: Ints) -> Floats:
    """Predict each point by the fit that left out its fold.

    `points` has shape (points, inputs) and `folds` shape (points,). Returns shape
    (points, outputs), in the order of the points.
    """
    order = np.argsort(folds, kind="stable")
    present, starts = np.unique(folds[order], return_index=True)
    parts = zip(np.split(order, starts[1:]), present)
    values = np.concatenate([predict(points[rows], int(fold)) for rows, fold in parts])
    result = np.empty_like(values)
    result[order] = values
    return result


def unexplained(
    outputs: Floats, predicted: Floats, weights: Floats | None = None
) -> Floats:
    """Compute 1 - R2 of each output."""
    mean = np.average(outputs, 0, weights)
    spread, error = (
        np.average((outputs - e) ** 2, 0, weights) for e in (mean, predicted)
    )
    return error / np.where(spread > 0, spread, np.inf)


@dataclass(frozen=True, eq=False)
class _External:
    regressor: Any
    used: Ints
    # The cost is unknown, so that of a random forest is assumed.
    cost: float = 8000.0

    def fit(
        self, features: Floats, outputs: Floats, relevance: Floats | None = None
    ) -> Callable[[Floats], Floats]:
        """Fit a new copy of the user's regressor, and return its checked predictor."""
        copy = _unfitted(self.regressor)
        copy.fit(np.ascontiguousarray(features), outputs[:, 0].copy())

        def predict(points: Floats) -> Floats:
            predicted = np.asarray(copy.predict(np.ascontiguousarray(points)), float)
            if predicted.size != len(points) or not np.isfinite(predicted).all():
                raise ValueError(
                    "regressor.predict must return one finite number per row."
                )
            return predicted.reshape(-1, 1)

        return predict


def _unfitted(thing: Any) -> Any:
    """Copy a regressor without its earlier fits, which may have seen any run.

    An estimator in scikit-learn's style is built anew from its parameters.
    """
    if type(thing) in (list, tuple):
        return type(thing)(map(_unfitted, thing))
    if hasattr(thing, "__sklearn_clone__") and not isinstance(thing, type):
        return thing.__sklearn_clone__()
    if isinstance(thing, type) or not hasattr(thing, "get_params"):
        return deepcopy(thing)
    parameters = thing.get_params(deep=False)
    return type(thing)(
        **{name: _unfitted(parameter) for name, parameter in parameters.items()}
    )


def regressor_surrogate(regressor: Any, runs: Training) -> Stack:
    """Cross-fit copies of `regressor`, which see X and Y in the user's units."""
    size, one = runs.points.shape[1], np.ones(1)
    columns = np.arange(size)
    as_given = Scaling(
        columns, np.full(size, np.nan), columns < 0, np.zeros(size), np.ones(size)
    )
    link = Link(one, 0 * one, one, clipped=False)
    member = Member(as_given, link, [_External(regressor, columns)] * FOLDS, runs)
    return Stack([member], [1.0], np.zeros(1))


def check_regressor(regressor: Any) -> None:
    """Refuse a regressor that lacks the methods `fit` and `predict`."""
    methods = (callable(getattr(regressor, name, None)) for name in ("fit", "predict"))
    if regressor is not None and (isinstance(regressor, type) or not all(methods)):
        raise ValueError(
            "regressor must be an object with the methods fit(X, y) and predict(X), "
            "such as scikit-learn's RandomForestRegressor()."
        )
