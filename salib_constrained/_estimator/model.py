"""The fits of some outputs as one model, corrected by their held-out residuals.

Every smooth functional has an influence function, and its one-step correction is the
mean of that times the residual (Bickel et al. 1993). Projecting the residual on a basis
and adding it to the fit makes the same correction for all functionals at once, as far
as their influence functions lie in the span (van der Laan and Rubin 2006). The basis
here is a constant, a linear spline in the fitted value, and one in each input.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._data.runs import Runs
from .._learners.cross_fitting import by_fold
from .._statistics.given_data import has_fine_effect
from .._statistics.weights import effective_count
from .._surrogate.fit import joint_gaps
from .._surrogate.measure import PILOT, WeightedSample, rows_at
from .._surrogate.output_scales import change_of_variables
from .._surrogate.predictive import Predictive, fit_all
from .._utils.arrays import FOLDS, Bools, Floats, Ints, any_along, evenly, turns
from .._utils.messages import warnings_silenced
from .functional import Sample, hat_weights
from .scenarios import Hidden, Scenario, Tail, UnsampledRegion, steps_and_edges

# The quantiles of the knots: of the fitted value, whose tails matter most, and of an
# input.
_OF_FIT = np.array([0, 0.03, 0.15, 0.32, 0.5, 0.68, 0.85, 0.97, 1])
_OF_INPUT = np.array([0.002, 0.15, 0.5, 0.85, 0.998])
# An input along which the residual oscillates gets one knot per this many runs.
_RUNS_A_KNOT, _MOST_KNOTS = 4, 128
# A block's correction must explain this many times its noise (Mallows 1973).
_PRICE = 2.0
# This ridge penalty keeps the correction bounded among nearly collinear inputs.
_RIDGE = 0.05


class Basis:
    """A linear spline in each of some columns, orthonormal within each column."""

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
        """Evaluate all hat functions, as a sparse matrix of shape (rows, knots)."""
        blocks = map(hat_weights, self.knots, columns.T)
        return sparse.hstack(list(blocks), format="csr")

    def moments(self, hats: Any, terms: Floats) -> Floats:
        """Sum each basis function times the terms, which have shape (rows, n)."""
        return self.whitener.T @ (hats.T @ terms - np.outer(self.means, terms.sum(0)))

    def heights(self, moments: Floats) -> Floats:
        """Solve for the values at the knots that give these moments and a mean of 0."""
        heights = self._solver @ moments
        heights[: self.ends[1]] -= self.means @ heights
        return heights

    def at(self, columns: Floats, heights: Floats) -> Floats:
        """Evaluate the function with these heights, skipping blocks that are all 0."""
        values = np.zeros((len(columns), heights.shape[1]))
        for knots, x, block_heights in zip(
            self.knots, columns.T, np.split(heights, self.ends[1:])
        ):
            if np.abs(block_heights).max() > 1e-12:
                values += hat_weights(knots, x) @ block_heights
        return values


class Fluctuation:
    """The projection of a fit's `residuals` at the `runs`, less their mean.

    The fit has the values `fitted` at the points of the `reference`, and `predicted` at
    the runs. The Gram matrix is that of the reference. The spline in the fitted value
    is estimated first, and those in the inputs from what remains.
    """

    def __init__(
        self,
        reference: Sample,
        fitted: Floats,
        runs: WeightedSample,
        predicted: Floats,
        residuals: Floats,
    ) -> None:
        weights, variants = reference.weights / reference.weights.sum(), _variants(runs)
        knots = [
            _knots(reference, i, x, residuals) for i, x in enumerate(runs.points.T)
        ]
        self.inputs = inputs = Basis(knots, reference.points, weights)
        at_reference, at_runs = inputs.hats(reference.points), inputs.hats(runs.points)
        self.of_fit, of_inputs = [], []
        for values, held_out, errors in zip(fitted.T, predicted.T, residuals.T):
            level = Basis(
                [np.unique(np.quantile(values, _OF_FIT))], values[:, None], weights
            )
            terms = (errors - errors @ variants[:, 0])[:, None] * variants
            moments = level.moments(level.hats(held_out[:, None]), terms)
            explained = weights[:, None] * level.at(
                values[:, None], level.heights(moments)
            )
            rest = inputs.moments(at_runs, terms) - inputs.moments(
                at_reference, explained
            )
            self.of_fit.append((level, level.heights(_shrunk(moments, level.blocks))))
            of_inputs.append(inputs.heights(_shrunk(rest, inputs.blocks, many=True)))
        self.of_inputs = np.stack(of_inputs, axis=1)

    def at(self, points: Floats, fitted: Floats, variants: slice) -> Floats:
        """Evaluate the projection. The result has shape (points, outputs, variants)."""
        heights = self.of_inputs[:, :, variants]
        values = self.inputs.at(points, heights.reshape(len(heights), -1))
        values = values.reshape(len(points), *heights.shape[1:])
        for at, (level, of_fit) in enumerate(self.of_fit):
            values[:, at] += level.at(fitted[:, [at]], of_fit[:, variants])
        return values


def _variants(runs: WeightedSample) -> Floats:
    """Return a column of weights for a mean, and one for each fold's error of it."""
    shares = runs.weights / runs.weights.sum()
    members = runs.folds[:, None] == np.arange(FOLDS)
    contrast = (members - shares @ members) * FOLDS / np.sqrt(FOLDS - 1)
    return shares[:, None] * np.column_stack([np.ones(len(shares)), contrast])


def _knots(reference: Sample, column: int, x: Floats, residuals: Floats) -> Floats:
    """Choose the knots of one input, with many if the residual oscillates along it."""
    if not reference.domain.marginals[column].ordered:
        levels = np.unique(reference.points[:, column])
        return levels[:: 1 + len(levels) // _MOST_KNOTS]
    shares = _OF_INPUT
    if has_fine_effect(x, residuals, reference.domain.size):
        shares = np.linspace(0, 1, min(len(x) // _RUNS_A_KNOT, _MOST_KNOTS))
    return np.unique(reference.quantiles(column, shares))


def _shrunk(moments: Floats, blocks: Ints, many: bool = False) -> Floats:
    """Shrink the first variant of each block by its noise (James and Stein 1961).

    The part that shrinkage removes is appended as a last variant. If there are `many`
    blocks, most contain only noise, so that variant then extends only to the length
    whose square is unbiased.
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
# A point takes its residual from this share of the runs.
_DONOR_SHARE = 0.15


class JointModel:
    """Some outputs of each of several fits that keep the same runs.

    Values are standardised, with a column for each output in turn. Without `noise`, a
    simulated run represents the mean output at its point, as far as replicates have
    measured the noise. If only the outputs' `ranks` count, residuals are taken on a
    scale that compresses long tails, so that the error of one extreme run is not spread
    over all others.

    A question may replace the `measure` by one that samples the same distribution in
    another way, and may add `further_scenarios`.
    """

    further_scenarios: Sequence[Scenario] = ()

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
        self.noise, self.transform = noise, transform
        self.fit = fit = parts[0][0].fit
        self.measure, self.layout, self.domain = (
            fit.measure,
            fit.layout,
            fit.layout.domain,
        )
        self.cost = sum(part.fit.stack.cost for part, _ in parts)
        self.reads: Bools = np.any([part.fit.reads for part, _ in parts], axis=0)
        self._constants = constants_of(fit.dataset.runs)[columns]
        fitted = self._joined([part.fit.places for part, _ in parts])
        self._places = np.argmax(fitted[:, None] == columns, axis=1)

        single, layout = parts[0][0].runs, self.layout
        some = evenly(len(single.rows), _MOST_RUNS)
        # The batches are interleaved, so that any prefix is a sample.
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
        # A residual of an observed output moves the region, and not the values in it.
        self._free = self._joined(
            [np.full(len(e.fit.columns), not e.fit.is_observed) for e, _ in parts]
        )
        self._lead = int(np.argmin(self._joined([part.fit.r2 for part, _ in parts])))

    def warped(self, values: Floats) -> Floats:
        """Transform values to the scale on which the fit is corrected."""
        return (
            np.arcsinh((values - self._warp[0]) / self._warp[1])
            if self._warp
            else values
        )

    def unwarped(self, values: Floats) -> Floats:
        """Invert `warped`."""
        return self._warp[0] + self._warp[1] * np.sinh(values) if self._warp else values

    def _joined(self, values: Sequence[Any]) -> Any:
        """Join the model's outputs from arrays whose last axis runs over each fit's."""
        pairs = zip(values, self.parts)
        return np.concatenate([v[..., which] for v, (_, which) in pairs], axis=-1)

    def predict(self, points: Floats, fold: int) -> Floats:
        """Predict all standardised outputs, by the fits that left out this fold."""
        return self._joined(
            [part.fit.integrand(points, fold) for part, _ in self.parts]
        )

    def sample(self, count: int, compared: bool = False) -> Sample:
        """Return `count` points for each fold, or a table's runs and pending rows.

        They are either for a value, or those on which models are `compared`.
        """
        measure = self.measure.compared if compared else self.measure
        drawn, observed = measure.sample(count), measure.n_observed
        if not observed:
            return self.as_sample(drawn)
        pending = drawn.take(slice(observed, None))
        scale = self.runs.weights.sum() / drawn.weights[:observed].sum()
        return Sample(
            np.vstack([self.runs.points, pending.points]),
            np.append(self.runs.folds, pending.folds),
            np.append(self.runs.weights, scale * pending.weights),
            self.domain,
            self.measure.units,
            len(self.actual),
        )

    def as_sample(self, drawn: WeightedSample) -> Sample:
        """Interleave the folds of new points, so that any prefix is a sample."""
        drawn = drawn.take(np.argsort(turns(drawn.folds), kind="stable"))
        count = round(effective_count(drawn.weights))
        return Sample(drawn.points, drawn.folds, drawn.weights, self.domain, count)

    @cached_property
    def _reference(self) -> Sample:
        """The points on which the basis of the correction is orthonormalised."""
        if self.measure is not self.fit.measure:  # The runs follow the fit's own.
            stated = self.fit.measure
            return self.as_sample(stated.sample(min(PILOT, stated.capacity)))
        return self.sample(min(PILOT, self.measure.capacity))

    @cached_property
    def _fluctuation(self) -> Fluctuation:
        at_points = self._reference, self._reference.evaluate(self.predict)
        return Fluctuation(*at_points, self.runs, self.predicted, self._errors)

    def correction(
        self, points: Floats, fitted: Floats, variants: slice, of_mean: bool = False
    ) -> Floats:
        """Estimate the fit's error, with shape (points or 1, outputs, variants).

        Variant 0 is the correction, shrunk by its noise. The next variants are its
        sampling errors, one from each fold of the runs. The last is the part that
        shrinkage removed. With `of_mean`, the error is taken as constant. Runs on a few
        lines cannot correct a fit, so for them only the sampling errors are returned.
        """
        means = self._errors.T @ _variants(self.runs)
        field = _shrunk(means, np.arange(self.n_outputs))[None, :, variants]
        if not of_mean:
            field = field + self._fluctuation.at(points, fitted, variants)
        is_error = np.r_[False, np.ones(FOLDS, bool), False]
        corrects = self._free & self.layout.scattered
        return (
            field
            if corrects.all()
            else field * (is_error[variants] | corrects[:, None])
        )

    def scales(self, points: Floats, folds: Ints) -> Floats:
        """Predict the residual's size at each point, up to a factor for each output."""
        return self._joined([part.scales(points, folds) for part, _ in self.parts])

    @cached_property
    def _residuals(self) -> Floats:
        """The held-out residuals of the corrected fit."""
        correction = self.correction(self.runs.points, self.predicted, slice(1))[..., 0]
        return self.actual - self.unwarped(self.warped(self.predicted) + correction)

    @cached_property
    def _scores(self) -> Floats:
        """The runs' residuals, divided by their local scales."""
        return self._residuals / self.scales(self.runs.points, self.runs.folds)

    def ranks(self, fitted: Floats) -> Floats:
        """Rank points among the runs, from 0 to 1, by the worst-fitted output."""
        known = np.sort(self.predicted[:, self._lead])
        return np.interp(fitted[:, self._lead], known, np.linspace(0, 1, len(known)))

    def residuals(self, ranks: Floats, scales: Floats, uniforms: Floats) -> Floats:
        """Simulate a residual at each point: its scale times the score of a run.

        That run's prediction has a similar rank (predictive mean matching; Little
        1988), since beside a jump low and high predictions err differently. All outputs
        use the same run, which preserves the correlation of their errors. A score from
        a smooth region times the scale of a rough one may be far too large, so
        residuals are capped at the largest that was observed.
        """
        order = np.argsort(self.predicted[:, self._lead], kind="stable")
        weights = self.runs.weights[order]
        shares = (np.cumsum(weights) - weights / 2) / weights.sum()
        shares = np.interp(ranks, np.linspace(0, 1, len(order)), shares)
        shares = 1 - np.abs(1 - np.abs(shares + _DONOR_SHARE * (uniforms - 0.5)))
        largest = np.abs(self._residuals).max(axis=0)
        scores = self._scores[order[rows_at(weights, shares)]]
        residuals = np.clip(scales * scores, -largest, largest)
        return (
            residuals
            if self._free.all()
            else residuals * np.where(self._free, 1, self.noise_shares**0.5)
        )

    def simulate(
        self, points: Floats, rng: np.random.Generator, pooled: bool
    ) -> Floats:
        """Simulate a run at each point, in the user's units.

        If the scores are `pooled`, each may come from any run. That gives a smoother
        density, since a few neighbouring scores have a mean of their own by chance.
        """
        folds = rng.integers(FOLDS, size=len(points))
        uniforms = rng.random((3, len(points)))
        fitted = by_fold(self.predict, points, folds)
        mean = fitted + self.correction(points, fitted, slice(1))[..., 0]
        scales = self.scales(points, folds)
        ranks = uniforms[2] if pooled else self.ranks(fitted)
        runs = mean + self.residuals(ranks, scales, uniforms[0])
        uniforms = np.broadcast_to(uniforms[1, :, None], runs.shape)
        return self.in_units(self.as_runs(mean, runs, uniforms), exact_ends=True)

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
    def unresolved_shares(self) -> Floats:
        """The share of the residual that the ensemble omits, including noise."""
        of_misfit = self._joined([e.fit.ensemble.unresolved for e, _ in self.parts])
        return self.noise_shares + (1 - self.noise_shares) * of_misfit

    @property
    def trusted(self) -> bool:
        return all(part.fit.ensemble.trusted for part, _ in self.parts)

    @property
    def freedom(self) -> int:
        return min(part.fit.ensemble.freedom for part, _ in self.parts)

    def deviations(self, points: Floats) -> Iterator[Floats]:
        """Yield each member less the fit. A smaller ensemble repeats its members."""
        each = [part.fit.ensemble.deviations(points) for part, _ in self.parts]
        for member in range(max(map(len, each))):
            yield self._joined([of_fit[member % len(of_fit)] for of_fit in each])

    def as_runs(self, mean: Floats, runs: Floats, uniforms: Floats) -> Floats:
        """Restrict the runs, in place, to the outputs' levels, floors and ceilings."""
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
        """Return all scenarios, for points that begin with those of the `sample`."""
        parts = [part for part, _ in self.parts]
        deviations = self._joined([part.deviations for part in parts])
        scenarios: list[Scenario] = [UnsampledRegion.of(parts[0], sample, deviations)]
        if self.measure.n_observed:  # A table has no points beyond its rows.
            return scenarios
        tails = zip(*(vars(Tail.of(part.fit)).values() for part in parts))
        scenarios.append(Tail(*map(self._joined, tails)))
        if (hidden := self._joined([e.hidden + e.unchecked for e in parts])).any():
            scenarios.append(
                Hidden(self.layout, np.sqrt(hidden.clip(0, 1)) * deviations)
            )
        gaps = joint_gaps([part.fit for part in parts], self._joined)
        scenarios += steps_and_edges(self.predict, gaps, self.fit, self.measure)
        return [*scenarios, *self.further_scenarios]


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
