"""Sobol' indices from a pick-freeze design, also when some of its runs are lost."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._data.goodness_of_fit import goodness_of_fit
from .._data.outputs import Standardised, averaged, failed_share
from .._data.runs import Runs, check_feasible
from .._data.selection import check_count
from .._designs.blocks import Blocks, Layout, own_layout, recognise
from .._designs.clusters import firsts, points_in_design
from .._domain.domain import Domain
from .._estimator.analysis import Answer
from .._learners.cross_fitting import Training
from .._results.builder import Reporter
from .._results.result import Result
from .._sampling.conditional import slice_probability
from .._sampling.sampler import Sampler, steady_sampler
from .._sobol.conditioning import ConditioningSets, block_input, pair_rows
from .._sobol.correction import DebiasedVariances
from .._sobol.integration import Integration
from .._statistics.estimate import Estimate, Moments, average
from .._statistics.pairs import Pairs, WeightedPairs, direction_of
from .._statistics.variances import BlockEstimator, BlockInput, Variances
from .._surrogate.dataset import Dataset
from .._surrogate.layout import BlockLayout
from .._surrogate.measure import QMCDesign
from .._surrogate.region import Region, guides_of
from .._utils.arrays import Bools, Floats, Ints, chunks, contiguous, folds_of
from .._utils.messages import listed, quoted, warn
from .control_variate import ControlVariate
from .order_check import RowPairs

_AUXILIARY, _MOST_REDRAWS, _REDRAWN_CELLS = 64, 24, 2**23


def surviving_pairs(
    domain: Domain,
    sampler: Sampler,
    X: Floats,
    kept: Bools,
    region: Region | None,
    mask: Bools,
    pairs: tuple[Ints, Ints, Ints],
) -> WeightedPairs:
    """Weight the pairs whose runs are both kept, by their inverse probability.

    `sampler` redraws as X was drawn, which for SALib is without constraints.
    """
    first, second, batches = pairs
    # Either row of a pair, if it remains, is a trial of whether the other does.
    rows, other = np.ravel([first, second], "F"), np.ravel([second, first], "F")
    trials = kept[rows]
    rows, other, batches = rows[trials], other[trials], np.repeat(batches, 2)[trials]
    probability = np.ones(len(rows))
    for part in chunks(len(rows), domain.size):
        points = X[rows[part]]
        if domain.constrained and not sampler.domain.constrained:
            probability[part] = slice_probability(domain, points, mask, _AUXILIARY)
        if region and (region.reads & mask).any():
            count = int(
                np.clip(_REDRAWN_CELLS / (len(rows) * domain.size), 4, _MOST_REDRAWS)
            )
            probability[part] *= _remaining(
                domain, sampler, region, points, mask, folds_of(batches[part]), count
            )
        elif region and region.propensity.highest < 1:
            learned = region.held_out(points, folds_of(batches[part]))
            probability[part] *= np.maximum(learned, region.propensity.share / 2)
    return WeightedPairs.of(rows, other, batches, kept[other], probability)


def _remaining(
    domain: Domain,
    sampler: Sampler,
    region: Region,
    points: Floats,
    mask: Bools,
    folds: Ints,
    count: int,
) -> Floats:
    """Estimate the share of each point's slice that the region keeps.

    The point itself counts as half of one, so that the share is never 0.
    """
    shifts = sampler.rng.random(points.shape)
    turns = sampler.rng.permuted(np.tile(np.arange(count), (len(mask), 1)), axis=1)
    total = np.full(len(points), region.propensity.highest / 2)
    tries = np.full(len(points), 0.5)
    for turn in turns.T:
        moved = sampler.redraw(points, mask[None], (shifts + turn / count) % 1)[:, 0]
        inside = (
            domain.contains(moved)
            if domain is not sampler.domain
            else np.ones(len(moved), bool)
        )
        total += region.held_out(moved, folds) * inside
        tries += inside
    return total / tries


class SobolStudy:
    def __init__(
        self, runs: Runs, second_order: bool, setting: object, nan_policy: str
    ) -> None:
        self.control, domain = ControlVariate(setting), runs.domain
        points = points_in_design(runs.X, domain, lambda X: bool(recognise(X, domain)))
        X = runs.X if points is None else runs.X[firsts(points)]
        self.given, self.domain, self.X = runs, domain, X
        layout = _checked_layout(domain, X, second_order)
        self.blocks = Blocks.of(X, layout)
        self.sets = ConditioningSets(domain, second_order)
        self.clusters = np.arange(len(X), dtype=np.int32) // len(layout)
        self.batches = np.repeat(
            contiguous(len(self.blocks)).astype(np.int8), len(layout)
        )
        # SALib's samplers ignore constraints, so their rows fill the box.
        drawn_from = domain.without_constraints() if layout.crossed else domain
        check_feasible(drawn_from, X)
        self.feasible = domain.contains(X) if layout.crossed else None
        among = self.feasible
        if among is not None and points is not None:
            among = among[points]
        self.runs, self.kept = averaged(runs, runs.kept(nan_policy, among), points)
        self.sampler = steady_sampler(drawn_from, X[:: len(layout)])
        self.fit = goodness_of_fit(self.sampler, X, len(self.blocks))
        if self.fit.mismatch:
            if layout.crossed and domain.constrained:
                raise ValueError(
                    f"{self.fit.mismatch} Give the bounds that X was sampled with."
                )
            warn(
                f"{self.fit.mismatch} The indices are those of the domain that X "
                "came from, without a control variate. Analyze with the problem and "
                "every --constraint that X was sampled with."
            )
        self.sets.warn_of_ties()
        pairs_of_sets = (
            steady_sampler(domain, X[:: len(layout)])
            if layout.crossed
            else self.sampler
        )
        self.integration = Integration(
            QMCDesign(pairs_of_sets), self.sets.masks, self.sets.columns
        )

    @cached_property
    def inputs(self) -> list[BlockInput]:
        columns = range(self.domain.size)
        return [block_input(self.blocks, self.sampler, column) for column in columns]

    @cached_property
    def single_pairs(self) -> RowPairs:
        """Each ungrouped input, with the rows of the pairs that differ in it."""
        masks = self.sets.groups[self.sets.single]
        return [
            (column, *pair_rows(self.blocks, mask)[:2])
            for column, mask in zip(self.sets.columns, masks)
        ]

    def results(
        self,
        reporter: Reporter,
        outputs: Standardised,
        map_tasks: Callable[..., Any] = map,
    ) -> Iterator[Result]:
        """Yield the indices of outputs that keep the same rows.

        `map_tasks` maps a function over the outputs, perhaps in threads.
        """
        kept, count = outputs.kept, len(self.blocks)
        share, exclusion = float(kept.mean()), None
        if share < 1:
            self._check_pairs(kept)
            exclusion = reporter.exclusion(self._exclusion(kept), count, share)
        undefined = Answer.constant(self.sets.undefined(), count)
        answers, region = [undefined] * len(outputs.columns), None
        if not outputs.constant:
            _warn_if_one_block_dominates(
                outputs.values.reshape(count, -1, len(answers)),
                [self.runs.labels[c] for c in outputs.columns],
            )
            answers, region = self._answers(outputs, map_tasks)
        for place, one in enumerate(answers):
            yield reporter.result(
                one.indices,
                count,
                covering=count * share,
                procedure=replace(
                    reporter.procedure, crossed=self.blocks.layout.crossed
                ),
                direction=None if outputs.constant else self._direction(outputs, place),
                budgets=one.budgets,
                cut=share < 1 or bool(self.fit.mismatch),
                deciding=region.reads if region and not self.fit.mismatch else None,
                acceptance=self.fit.acceptance * share,
                share_kept=share,
                exclusion=exclusion,
                failed=failed_share(self.runs.Y[:, outputs.columns[place]], kept),
                control_variate=one.used,
                surrogate_r2=one.r2,
                **outputs.facts(place, one.moments, one.noise),
            )

    def _answers(
        self, outputs: Standardised, map_tasks: Callable[..., Any]
    ) -> tuple[list[Answer], Region | None]:
        """Estimate each output's indices, and the region in which runs are kept."""
        kept, count = outputs.kept, len(self.blocks)
        inside = np.ones(len(kept), bool) if self.feasible is None else self.feasible
        every = Training(self.X, self.X[:, :0], folds_of(self.batches), self.clusters)
        unguided = every.take(slice(None) if inside.all() else inside)
        region = Region.learn(self.domain, unguided, kept[inside])
        estimator = self._estimator(kept, region)
        Y = outputs.values.T.reshape(len(outputs.columns), count, -1)
        plain: list[Variances] = [
            estimator.variances(Y[0]),
            *map_tasks(estimator.variances, Y[1:]),
        ]
        noises = [outputs.noise(place, self.batches) for place in range(len(plain))]
        answers = []
        for one, noise, values in zip(plain, noises, outputs.values.T):
            indices = self.sets.indices(estimator.with_correlation_bias(one), noise)
            moments = Moments(
                average(values, self.batches, 1.0 * kept), one.output, count
            )
            answers.append(replace(Answer.of(indices, moments), noise=noise))
        if not self.control.applies(self.fit, count, self.integration):
            return answers, region

        if (emulators := guides_of(self.runs, outputs, inside)).size:
            region = Region.learn(
                self.domain, replace(unguided, outputs=emulators), kept[inside]
            )

        def control(place: int, surrogate: DebiasedVariances) -> Answer:
            g = np.zeros_like(Y[place], order="C")
            g.ravel()[inside] = surrogate.predicted
            plain_variances = plain[place]
            sampled = estimator.variances(g, with_main=False)
            base = surrogate.corrected
            variances = Variances(
                base.output,
                base.main + estimator.variances(Y[place] - g).main,
                base.conditional + plain_variances.conditional - sampled.conditional,
                base.paired
                + (plain_variances.paired - plain_variances.output)
                - (sampled.paired - sampled.output),
            )
            return Answer.of(
                self.sets.indices(variances, noises[place]),
                Moments(surrogate.mean, base.output, count),
            )

        layout = BlockLayout(self.domain, every, self.batches, inside, count)
        design = self.integration.design
        dataset = Dataset(self.given, self.given, self.runs, self.kept, layout, design)
        return self.control.improve(
            answers, dataset, outputs, region, self.integration, control
        ), region

    def _direction(self, outputs: Standardised, place: int) -> Floats:
        """Estimate each single input's direction from its pairs of runs."""
        direction = np.full(len(self.sets.groups), np.nan)
        for group, (column, first, second) in zip(
            np.flatnonzero(self.sets.single), self.single_pairs
        ):
            both = outputs.kept[first] & outputs.kept[second]
            rows = np.array([first[both], second[both]])
            direction[group] = direction_of(
                outputs.values[rows, place], self.X[rows, column]
            )
        return direction

    def _exclusion(self, kept: Bools) -> Estimate:
        """Estimate each input's main effect on whether a row is kept."""
        groups = self.domain.groups.argmax(axis=0)
        estimator = BlockEstimator(self.inputs, [], groups, len(self.domain.groups))
        of_indicator = estimator.variances(kept.reshape(len(self.blocks), -1) * 1.0)
        return of_indicator.main / of_indicator.output * self.domain.varying

    def _check_pairs(self, kept: Bools) -> None:
        """Refuse an output for which too few pairs of runs are kept."""
        rows = (
            pair_rows(self.blocks, mask) for mask in self.sets.masks[self.sets.movable]
        )
        counts = [np.sum(kept[first] & kept[second]) for first, second, _ in rows]
        least = min([kept.reshape(len(self.blocks), -1).any(axis=1).sum(), *counts])
        remedy = "Raise N, or use analyze.surrogate, which needs no pairs."
        check_count(int(least), "pairs of runs" if counts else "runs", remedy)

    def _estimator(self, kept: Bools, region: Region | None) -> BlockEstimator:
        """Build the estimator of the variances from the pairs that are kept."""
        in_blocks = None if kept.all() else kept.reshape(len(self.blocks), -1)

        def pairs(mask: Bools) -> Pairs | WeightedPairs:
            rows = pair_rows(self.blocks, mask)
            if in_blocks is None:
                return Pairs(*rows)
            sampler = self.sampler.reseeded(self.integration.design.seed)
            return surviving_pairs(
                self.domain, sampler, self.X, kept, region, mask, rows
            )

        return BlockEstimator(
            [self.inputs[column] for column in self.sets.columns],
            [
                pairs(mask) if movable else None
                for mask, movable in zip(self.sets.masks, self.sets.movable)
            ],
            np.flatnonzero(self.sets.single),
            len(self.sets.groups),
            in_blocks,
        )


def _checked_layout(domain: Domain, X: Floats, second_order: bool) -> Layout:
    """Recognise the layout of X, and refuse one that does not suit the options."""
    layout = recognise(X, domain)
    if layout is None:
        rows = len(own_layout(domain, False))
        cause = "shuffled or cut" if len(X) % rows == 0 else "cut"
        raise ValueError(
            f"X is not a sobol sample of this problem: its {len(X)} rows do not come "
            f"in blocks of a point and its resamples ({rows} rows without second "
            f"order). It is {cause}, or had another sampler, groups or equalities. "
            "Pass X as sample.sobol returned it; analyze.surrogate takes any X."
        )
    if layout.crossed:
        domain.refuse("A sample from SALib", "discrete inputs")
    if len(X) < 2 * len(layout):
        raise ValueError("X holds a single point and its resamples. Raise N.")
    if layout.crossed:
        wrong = second_order and not layout.second_order
    else:
        wrong = layout.second_order != second_order and (
            len(own_layout(domain, second_order)) != len(layout)
        )
    if wrong:
        drawn = "with" if layout.second_order else "without"
        raise ValueError(
            f"X was sampled {drawn} second order, and calc_second_order is "
            f"{second_order}. Use the same calc_second_order (--max-order) in both "
            "steps."
        )
    return layout


def _warn_if_one_block_dominates(values: Floats, names: list[str]) -> None:
    """Warn if one block holds over half of an output's variance.

    `values` has shape (blocks, rows, outputs).
    """
    squares = np.einsum("ijk,ijk->ik", values, values)
    ruled = (np.count_nonzero(squares, axis=0) >= 64) & (
        squares.max(0) > squares.sum(0) / 2
    )
    if ruled.any():
        row = squares[:, ruled.argmax()].argmax() * values.shape[1] + 1
        which = listed(quoted(names[i]) for i in np.flatnonzero(ruled))
        warn(
            f"One point and its resamples (from row {row}) hold over half the variance "
            f"of {which}, so the indices and intervals cannot be trusted. Check that "
            "run, raise N, or analyze the logarithm."
        )
