"""The fits of some outputs as one model: its mean, its scatter and its scenarios."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._statistics.weights import effective_count
from ..._utils.arrays import FOLDS, Bools, Floats, Ints, evenly, turns
from ..fit.predictions import Predictions
from ..fit.snapping import Gaps
from ..functionals.base import Sample, output_ranks
from ..measure.measure import WeightedSample, rows_at
from ..measure.qmc_design import PILOT
from .fluctuation import Field, Fluctuation
from .scenarios import Hidden, Hole, Tail, scenarios_of_design
from .uncertainty import Scenario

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
        parts: Sequence[tuple[Predictions, Ints]],
        noise: bool = True,
        ranks: bool = False,
    ) -> None:
        self.parts, self.noise, self.first = parts, noise, parts[0][0]
        self.validation, self.design = self.first.fit.validation, self.first.design
        self.table, self.given = self.validation.empirical, self.first.given
        self.domain = self.validation.domain
        self.cost = sum(part.fit.stack.cost for part, _ in parts)
        self.reads: Bools = np.any([part.fit.reads for part, _ in parts], axis=0)

        single = self.first.runs
        some = evenly(len(single.rows), _MOST_RUNS)
        # The batches take turns, so that any first stretch is a sample.
        some = some[
            np.argsort(turns(self.validation.batches[single.rows[some]]), kind="stable")
        ]
        rows = single.rows[some]
        self.runs = WeightedSample(
            self.validation.X[rows], self.validation.folds[rows], single.weights[some]
        )
        self.batches = self.validation.batches[rows]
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

    def _joined(self, values: list[Floats]) -> Floats:
        """From arrays whose last axis runs over each fit's outputs."""
        pairs = zip(values, self.parts)
        return np.concatenate([v[..., which] for v, (_, which) in pairs], axis=-1)

    def predict(self, points: Floats, fold: int) -> Floats:
        return self._joined([part.fit.predict(points, fold) for part, _ in self.parts])

    def sample(self, count: int) -> Sample:
        """`count` points a fold where runs are kept; of a table, its rows."""
        if not self.table:
            drawn = self.validation.measure(self.design).sample(count)
            return self.as_sample(
                drawn.take(np.argsort(turns(drawn.folds), kind="stable"))
            )
        table = self.table.table
        pending = self.table.sample().take(slice(table.n_finished, None))
        scale = self.runs.weights.sum() / table.weights[: table.n_finished].sum()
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
        if self.given and not self.given.scattered:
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
            part.fit.validation.noise(int(place))
            for part, which in self.parts
            for place in part.fit.columns[which]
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
        """In the user's; with `exact_ends`, no farther than a floor or a ceiling."""
        ends = np.cumsum([len(which) for _, which in self.parts])
        return np.hstack(
            [
                (predictions.as_output if exact_ends else predictions.in_units)(
                    part, which
                )
                for (predictions, which), part in zip(
                    self.parts, np.split(values, ends, axis=1)
                )
            ]
        )

    def scenarios(self, sample: Sample) -> list[Scenario]:
        """For points that begin with those of the `sample`."""
        deviations = self._joined([part.deviations for part, _ in self.parts])
        tails = [vars(Tail.of(part.fit)).values() for part, _ in self.parts]
        hidden = self._joined([part.hidden + part.unchecked for part, _ in self.parts])
        scenarios = scenarios_of_design(
            self.predict, self._gaps, self.validation.region
        )
        scenarios.append(Hole.of(self.first, sample, deviations))
        if not self.table:  # A table's rows are their own extremes.
            scenarios.append(Tail(*(self._joined(list(part)) for part in zip(*tails))))
        if self.given and hidden.any():
            scenarios.append(
                Hidden(self.given, np.sqrt(hidden.clip(0, 1)) * deviations)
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
