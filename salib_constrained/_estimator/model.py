"""The fits of some outputs as one model, corrected by their held-out residuals.

Every smooth functional has an influence function, and its one-step correction is the
mean of that times the residual (Bickel et al. 1993). Projecting the residual on a basis
and adding it to the fit makes the same correction for all functionals at once, as far
as their influence functions lie in the span (van der Laan and Rubin 2006). The basis
here is a constant, a broken line in the fitted value, and one in each input.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._data.runs import Runs
from .._statistics.given_data import has_fine_effect
from .._statistics.weights import effective_count
from .._surrogate.gaps import Gaps
from .._surrogate.measure import PILOT, EmpiricalMeasure, WeightedSample, rows_at
from .._surrogate.output_scales import change_of_variables
from .._surrogate.predictive import Predictive, fit_all
from .._utils.arrays import FOLDS, Bools, Floats, Ints, any_along, evenly, turns
from .._utils.messages import warnings_silenced
from .functional import Sample, hat_weights, output_ranks
from .scenarios import Hidden, Hole, Scenario, Tail, scenarios_of_design

# The knots, as shares: of the fitted value, whose tails matter most, and of an input.
_OF_FIT = np.array([0, 0.03, 0.15, 0.32, 0.5, 0.68, 0.85, 0.97, 1])
_OF_INPUT = np.array([0.002, 0.15, 0.5, 0.85, 0.998])
# An input along which the residual wiggles gets a knot for so many runs.
_RUNS_A_KNOT, _MOST_KNOTS = 4, 128
# A block's correction must explain this many times its noise (Mallows 1973).
_PRICE = 2.0
# Among inputs that nearly determine each other, it keeps the correction bounded.
_RIDGE = 0.05


class Basis:
    """Broken lines in each of some columns, orthonormal within each column's block."""

    def __init__(self, knots: list[Floats], columns: Floats, weights: Floats) -> None:
        self.knots, shares = knots, weights / weights.sum()
        hats = self.hats(columns)
        self.means = shares @ hats
        gram = (hats.T * shares @ hats).toarray() - np.outer(self.means, self.means)
        self.ends = np.cumsum([0, *map(len, knots)])
        whiteners = []
        for block in map(slice, self.ends[:-1], self.ends[1:]):
            sizes, axes = np.linalg.eigh(gram[block, block])
            whiteners.append(axes[:, sizes > 1e-6] / np.sqrt(sizes[sizes > 1e-6]))
        self.blocks = np.repeat(np.arange(len(knots)), [e.shape[1] for e in whiteners])
        self.whitener = linalg.block_diag(*whiteners)
        gram = self.whitener.T @ gram @ self.whitener + _RIDGE * np.eye(
            len(self.blocks)
        )
        self._solver = self.whitener @ np.linalg.inv(gram) * (1 + _RIDGE)

    def hats(self, columns: Floats) -> Any:
        blocks = map(hat_weights, self.knots, columns.T)
        return sparse.hstack(list(blocks), format="csr")

    def moments(self, hats: Any, terms: Floats) -> Floats:
        """The sum of each basis function times the terms, of shape (rows, n)."""
        return self.whitener.T @ (hats.T @ terms - np.outer(self.means, terms.sum(0)))

    def heights(self, moments: Floats) -> Floats:
        """At the knots, of the function that has these moments and a mean of 0."""
        heights = self._solver @ moments
        heights[: self.ends[1]] -= self.means @ heights
        return heights

    def at(self, columns: Floats, heights: Floats) -> Floats:
        """Blocks whose heights are all 0 cost nothing."""
        values = np.zeros((len(columns), heights.shape[1]))
        for knots, x, block_heights in zip(
            self.knots, columns.T, np.split(heights, self.ends[1:])
        ):
            if np.abs(block_heights).max() > 1e-12:
                values += hat_weights(knots, x) @ block_heights
        return values


@dataclass(frozen=True, eq=False)
class Field:
    """Functions for several outputs, with a last axis of FOLDS + 2 for the variants.

    Variant 0 is the correction, of which only what stands out from its noise is kept.
    Then come errors of the size that it has, one from each fold of the runs. The last
    is what was not kept.
    """

    constant: Floats
    of_fit: list[Floats]
    of_inputs: Floats


class Fluctuation:
    """For a fit with these values at the points of a `reference`, and at the `runs`."""

    def __init__(
        self,
        reference: Sample,
        fitted: Floats,
        runs: WeightedSample,
        predicted: Floats,
        residuals: Floats,
    ) -> None:
        self.runs, self.weights = runs, reference.weights / reference.weights.sum()
        knots = [
            _knots(reference, column, runs.points[:, column], residuals)
            for column in range(reference.domain.size)
        ]
        self.inputs = Basis(knots, reference.points, self.weights)
        self.levels = [
            Basis([np.unique(np.quantile(g, _OF_FIT))], g[:, None], self.weights)
            for g in fitted.T
        ]
        self._fitted, self._predicted = fitted, predicted
        self._at_reference = self.inputs.hats(reference.points)
        self._at_runs = self.inputs.hats(runs.points)

    def project(self, values: Floats) -> Field:
        """Regress values at the runs on the basis, with the Gram matrix of the
        reference.

        `values` has shape (runs, outputs). The constant is fitted first, then the line
        in the fitted value, and then those in the inputs, each to what the earlier ones
        leave.
        """
        shares = self.runs.weights / self.runs.weights.sum()
        members = self.runs.folds[:, None] == np.arange(FOLDS)
        # The first column gives a mean, and each other one fold's error of that mean.
        contrast = (members - shares @ members) * FOLDS / np.sqrt(FOLDS - 1)
        variants = shares[:, None] * np.column_stack([np.ones(len(shares)), contrast])
        constants, of_fit, of_inputs = [], [], []
        for at, level in enumerate(self.levels):
            constant = values[:, at] @ variants
            terms = (values[:, at] - constant[0])[:, None] * variants
            moments = level.moments(level.hats(self._predicted[:, [at]]), terms)
            explained = level.at(self._fitted[:, [at]], level.heights(moments))
            rest = self.inputs.moments(self._at_runs, terms) - self.inputs.moments(
                self._at_reference, self.weights[:, None] * explained
            )
            constants.append(_shrunk(constant[None], np.zeros(1, int))[0])
            of_fit.append(level.heights(_shrunk(moments, level.blocks)))
            kept = _shrunk(rest, self.inputs.blocks, many=True)
            of_inputs.append(self.inputs.heights(kept))
        return Field(np.array(constants), of_fit, np.stack(of_inputs, axis=1))

    def at(
        self, field: Field, points: Floats, fitted: Floats, variants: slice
    ) -> Floats:
        """Shape (points, outputs, variants)."""
        heights = field.of_inputs[:, :, variants]
        values = self.inputs.at(points, heights.reshape(len(heights), -1))
        values = values.reshape(len(points), *heights.shape[1:])
        for at, (level, heights_of_fit) in enumerate(zip(self.levels, field.of_fit)):
            values[:, at] += level.at(fitted[:, [at]], heights_of_fit[:, variants])
        return values + field.constant[:, variants]


def _knots(reference: Sample, column: int, x: Floats, residuals: Floats) -> Floats:
    if not reference.domain.marginals[column].ordered:
        levels = np.unique(reference.points[:, column])
        return levels[:: 1 + len(levels) // _MOST_KNOTS]
    shares = _OF_INPUT
    if has_fine_effect(x, residuals, reference.domain.size):
        shares = np.linspace(0, 1, min(len(x) // _RUNS_A_KNOT, _MOST_KNOTS))
    return np.unique(reference.quantiles(column, shares))


def _shrunk(moments: Floats, blocks: Ints, many: bool = False) -> Floats:
    """Shrink the first variant of each block by its noise (James and Stein 1961).

    What that takes off becomes a last variant. Of `many` blocks most hold only noise,
    so there it reaches only to the length whose square is unbiased.
    """
    signal = np.bincount(blocks, moments[:, 0] ** 2) + 1e-300
    noise = np.bincount(blocks, np.mean(moments[:, 1:] ** 2, axis=1))
    kept = np.maximum(1 - _PRICE * noise / signal, 0)
    whole = np.sqrt(np.maximum(1 - noise / signal, 0)) if many else 1
    return np.column_stack(
        [
            moments[:, 0] * kept[blocks],
            moments[:, 1:],
            moments[:, 0] * (whole - kept)[blocks],
        ]
    )


_MOST_RUNS = 2**15
# No scale of the residual is below this share of the mean one.
_LEAST_SCALE = 0.1
# A point takes its residual from this share of the runs.
_DONOR_SHARE = 0.15
_GOLDEN = (5**0.5 - 1) / 2


class JointModel:
    """Some outputs of each of several fits that keep the same runs.

    Values are standardised, with a column for each output in turn. Without `noise`, a
    run stands for the mean output at its point, as far as replicates tell them apart.
    If only the outputs' `ranks` count, residuals are taken on a scale that compresses
    long tails, lest one far run's error be spread over all others.
    """

    def __init__(
        self,
        predictives: Sequence[Predictive],
        columns: Ints,
        noise: bool = True,
        ranks: bool = False,
        transform: Callable[[Floats], Floats] = np.asarray,
    ) -> None:
        self.parts = parts = list(parts_of(predictives, columns))
        if not parts:
            raise ValueError("No output varies, so there is nothing to estimate.")
        self.first, self.noise, self.transform = parts[0][0], noise, transform
        self.fit = fit = self.first.fit
        self.measure, self.layout, self.domain = (
            fit.measure,
            fit.layout,
            fit.layout.domain,
        )
        self.table = fit.measure if isinstance(fit.measure, EmpiricalMeasure) else None
        self.design = fit.dataset.design
        self.cost = sum(part.fit.stack.cost for part, _ in parts)
        self.reads: Bools = np.any([part.fit.reads for part, _ in parts], axis=0)
        self._constants = constants_of(fit.dataset.runs)[columns]
        fitted = self._joined([part.fit.places for part, _ in parts])
        self._places = np.argmax(fitted[:, None] == columns, axis=1)

        single, layout = self.first.runs, self.layout
        some = evenly(len(single.rows), _MOST_RUNS)
        # The batches take turns, so that any first stretch is a sample.
        some = some[np.argsort(turns(layout.batches[single.rows[some]]), kind="stable")]
        rows = single.rows[some]
        self.runs = WeightedSample(
            layout.X[rows], layout.folds[rows], single.weights[some]
        )
        self.batches = layout.batches[rows]
        self.actual = self._joined([part.runs.Y[some] for part, _ in parts])
        self.predicted = self._joined([part.fit.predicted[rows] for part, _ in parts])
        self.n_outputs = self.actual.shape[1]
        low, middle, high = np.quantile(self.actual, [0.1, 0.5, 0.9], axis=0)
        self._warp = (
            (middle, np.where(high > low, high - low, 1) / 2) if ranks else None
        )
        self._errors = self.warped(self.actual) - self.warped(self.predicted)

    def warped(self, values: Floats) -> Floats:
        """On the scale of the residuals."""
        return (
            np.arcsinh((values - self._warp[0]) / self._warp[1])
            if self._warp
            else values
        )

    def unwarped(self, values: Floats) -> Floats:
        return self._warp[0] + self._warp[1] * np.sinh(values) if self._warp else values

    def _joined(self, values: list[Any]) -> Any:
        """From arrays whose last axis runs over each fit's outputs."""
        pairs = zip(values, self.parts)
        return np.concatenate([v[..., which] for v, (_, which) in pairs], axis=-1)

    def predict(self, points: Floats, fold: int) -> Floats:
        return self._joined([part.fit.predict(points, fold) for part, _ in self.parts])

    def sample(self, count: int) -> Sample:
        """`count` points a fold where runs are kept; of a table, its rows."""
        if not self.table:
            drawn = self.measure.sample(count)
            return self.as_sample(
                drawn.take(np.argsort(turns(drawn.folds), kind="stable"))
            )
        table = self.table
        pending = self.table.sample().take(slice(table.n_observed, None))
        scale = self.runs.weights.sum() / table.weights[: table.n_observed].sum()
        return Sample(
            np.vstack([self.runs.points, pending.points]),
            np.append(self.runs.folds, pending.folds),
            np.append(self.runs.weights, scale * pending.weights),
            self.domain,
            table.units,
        )

    def as_sample(self, drawn: WeightedSample) -> Sample:
        n_effective = effective_count(drawn.weights)
        return Sample(
            drawn.points, drawn.folds, drawn.weights, self.domain, n_effective
        )

    @cached_property
    def _reference(self) -> tuple[Sample, Floats]:
        sample = self.sample(min(PILOT, self.design.capacity) if not self.table else 0)
        return sample, sample.evaluate(self.predict)

    @cached_property
    def fluctuation(self) -> Fluctuation:
        return Fluctuation(*self._reference, self.runs, self.predicted, self._errors)

    @cached_property
    def location(self) -> Field:
        """The fit's error. Runs on a few lines cannot correct it."""
        field = self.fluctuation.project(self._errors)
        if not self.layout.scattered:
            for part in (field.constant, field.of_inputs, *field.of_fit):
                part[..., [0, -1]] = 0
        return field

    @cached_property
    def _residuals(self) -> Floats:
        at_runs = self.runs.points, self.predicted, slice(1)
        correction = self.fluctuation.at(self.location, *at_runs)[:, :, 0]
        residuals = self._errors - correction
        return residuals - np.average(residuals, axis=0, weights=self.runs.weights)

    @cached_property
    def _mean_square(self) -> Floats:
        return np.average(self._residuals**2, axis=0, weights=self.runs.weights) + 1e-30

    @cached_property
    def scale(self) -> Field:
        """The residual's size over its mean size, less 1."""
        sizes = np.abs(self._residuals) + 1e-15
        mean = np.average(sizes, axis=0, weights=self.runs.weights)
        return self.fluctuation.project(sizes / mean - 1)

    def scatter(self, sample: Sample, fitted: Floats, variants: slice) -> Floats:
        """A made-up residual at each point, with shape (points, outputs, variants).

        All outputs take the scores of one run, so that they err together. None passes
        the largest residual, and all are as large as the runs' in the mean square.
        """

        def scales(points: Floats, values: Floats, which: slice) -> Floats:
            field = self.fluctuation.at(self.scale, points, values, which)
            field[:, :, 1:] += field[:, :, :1]
            return np.maximum(1 + field, _LEAST_SCALE)

        scores = (
            self._residuals / scales(self.runs.points, self.predicted, slice(1))[..., 0]
        )
        donors = self._donors(fitted[:, 0], sample.weights)
        largest = np.abs(self._residuals).max(axis=0)[:, None]
        scatter = scores[donors, :, None] * scales(sample.points, fitted, variants)
        scatter = scatter.clip(-largest, largest)
        scatter -= np.average(scatter, axis=0, weights=sample.weights)
        size = np.average(scatter[..., 0] ** 2, axis=0, weights=sample.weights)
        sizes = self._mean_square[:, None] * (1 + self._errors_of_size[:, variants])
        return scatter * np.sqrt(sizes / (size[:, None] + 1e-300))

    def _donors(self, fitted: Floats, weights: Floats) -> Ints:
        """For each point a run whose prediction has a like rank (Little 1988).

        Beside a jump, the residuals of a low fit and of a high one are not alike.
        """
        order = np.argsort(self.predicted[:, 0], kind="stable")
        steps = _DONOR_SHARE * (self.uniforms(len(fitted))[0] - 0.5)
        shares = 1 - np.abs(1 - np.abs(output_ranks(fitted, weights) + steps))
        return order[rows_at(self.runs.weights[order], shares)]

    @cached_property
    def _errors_of_size(self) -> Floats:
        """Relative errors of the mean square beyond those of the mean size."""
        relative = self._residuals**2 / self._mean_square - 1
        errors = self.fluctuation.project(relative).constant - 2 * self.scale.constant
        errors[:, 0] = 0
        return errors.clip(-1)

    @staticmethod
    def uniforms(count: int) -> Floats:
        """Two rows of even draws, in an order that no input shares."""
        rng = np.random.default_rng(0)
        return np.array([rng.permutation(count) * _GOLDEN % 1 for _ in range(2)])

    @cached_property
    def noise_shares(self) -> Floats:
        """For each output, the share of the residual that replicates show as noise."""
        noises = (
            part.fit.noise(at) for part, which in self.parts for at in which.tolist()
        )
        noise = np.array([noise.whole.value[0] if noise else 0.0 for noise in noises])
        squares = np.average((self.actual - self.predicted) ** 2, 0, self.runs.weights)
        return np.minimum(noise / (squares + 1e-30), 1)

    @cached_property
    def stable_shares(self) -> Floats:
        """The share of the residual that other runs would not change, such as noise."""
        sample = self._reference[0].take(slice(PILOT))
        fits = np.array([self.predict(sample.points, fold) for fold in range(FOLDS)])
        fits = self.warped(fits)
        varying = (FOLDS - 1) * np.average(
            fits.var(axis=0), axis=0, weights=sample.weights
        )
        return np.maximum(1 - varying / self._mean_square, self.noise_shares)

    def as_runs(self, mean: Floats, runs: Floats, uniforms: Floats) -> Floats:
        """In place, keep the runs to the outputs' few values, floors and ceilings."""
        at = 0
        for part, which in self.parts:
            for attainable in (part.attainable[output] for output in which):
                seen = self.predicted[:, at], self.actual[:, at], self.runs.weights
                runs[:, at] = attainable.with_atoms(
                    runs[:, at], mean[:, at], uniforms[:, at], seen
                )
                at += 1
        return runs

    def in_units(self, values: Floats, exact_ends: bool = False) -> Floats:
        """Convert standardised values to the `transform` of all the model's columns.

        With `exact_ends`, they pass no floor or ceiling.
        """
        Y, start = np.tile(self._constants, (len(values), 1)), 0
        for part, which in self.parts:
            own, start = slice(start, start + len(which)), start + len(which)
            convert = part.as_output if exact_ends else part.fit.in_units
            Y[:, self._places[own]] = convert(values[:, own], which)
        return self.transform(Y)

    def scenarios(self, sample: Sample) -> list[Scenario]:
        """For points that begin with those of the `sample`."""
        deviations = self._joined([part.deviations for part, _ in self.parts])
        tails = [vars(Tail.of(part.fit)).values() for part, _ in self.parts]
        hidden = self._joined([part.hidden + part.unchecked for part, _ in self.parts])
        scenarios = scenarios_of_design(self.predict, self._gaps, self.fit.region)
        scenarios.append(Hole.of(self.first, sample, deviations))
        if not self.table:  # A table's rows are their own extremes.
            scenarios.append(Tail(*(self._joined(list(part)) for part in zip(*tails))))
        if hidden.any():
            scenarios.append(
                Hidden(self.layout, np.sqrt(hidden.clip(0, 1)) * deviations)
            )
        return scenarios

    @property
    def _gaps(self) -> list[Gaps]:
        by_column = [{g.levels.column: g for g in e.fit.gaps} for e, _ in self.parts]
        joint = []
        for column, gaps in {
            k: v for gaps_of in by_column for k, v in gaps_of.items()
        }.items():
            abrupt = [
                gaps_of[column].abrupt
                if column in gaps_of
                else np.zeros((len(gaps.abrupt), len(part.fit.columns)))
                for gaps_of, (part, _) in zip(by_column, self.parts)
            ]
            joint.append(replace(gaps, abrupt=self._joined(abrupt)))
        return joint


def parts_of(
    predictives: Sequence[Predictive], columns: Ints
) -> Iterator[tuple[Predictive, Ints]]:
    """Yield each fit that has some of these columns of Y, and which of its outputs."""
    for predictive in predictives:
        if (which := np.flatnonzero(np.isin(predictive.fit.places, columns))).size:
            yield predictive, which


def constants_of(runs: Runs) -> Floats:
    """Return each output's first kept value, which stands for one without a fit."""
    kept = runs.usable
    first = runs.Y[kept.argmax(axis=0), np.arange(kept.shape[1])]
    return np.where(any_along(kept, 0), first, np.nan)


def joint_model(
    runs: Runs, predictives: Sequence[Predictive], columns: Ints, ranks: bool = False
) -> JointModel:
    """Model these columns of Y together, with new fits if they need other variables."""
    changed = predictives and change_of_variables(runs.part(columns=columns))
    if not changed:
        return JointModel(predictives, columns, ranks=ranks)
    dataset = predictives[0].fit.dataset
    policy = "omit" if dataset.nan_policy == "raise" else dataset.nan_policy
    with warnings_silenced():
        refitted = fit_all(changed[0], policy, dataset.regressor)
    return JointModel(refitted, np.arange(len(columns)), True, ranks, changed[1])
