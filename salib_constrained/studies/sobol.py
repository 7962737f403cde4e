"""A Sobol' study: the checks and the work on X, which all outputs share."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._arrays import Bools, Floats, any_along, chunks
from .._messages import listed, quoted, warn
from ..data.goodness_of_fit import goodness_of_fit
from ..data.outputs import standardise
from ..data.runs import check_feasible
from ..data.selection import check_count
from ..designs.blocks import Blocks, Layout, build_blocks, own_layout, recognise
from ..domain.domain import Domain
from ..drawing.conditional.slice_probability import slice_probability
from ..drawing.sampler import steady_sampler
from ..estimators.control_variate import controlled_variances
from ..estimators.dlr import Curve
from ..estimators.estimate import Estimate, contiguous
from ..estimators.inverse_probability import WeightedPairs, weighted_pairs
from ..estimators.pairs import Pairs
from ..estimators.variances import BlockEstimator, BlockInput, Variances
from ..results.reporter import Reporter
from ..results.result import Result
from ..surrogates.cross_fitting import FOLDS, Surrogate
from .conditioning import ConditioningSets, block_input, pair_rows
from .control_variate import ControlVariate, Findings, affordable_rows, varying_inputs
from .missing_runs import FEWEST_PARTNERS, augmented_variances, partner_count
from .order import RowPairs

_AUXILIARY = 64
_MOST_BLOCKS, _BLOCKS_PER_POINT = 2**17, 128


class SobolStudy:
    def __init__(
        self, domain: Domain, X: Floats, second_order: bool, setting: object
    ) -> None:
        self.domain, self.X = domain, X
        layout = _checked_layout(domain, X, second_order)
        self.blocks = Blocks.of(X, layout)
        self.sets = ConditioningSets(domain, second_order)
        # SALib's samplers ignore constraints, so their rows fill the box.
        drawn_from = domain.without_constraints() if layout.crossed else domain
        check_feasible(drawn_from, X)
        self.feasible = domain.contains(X) if layout.crossed else None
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
        stuck = any_along(self.sets.groups, 1)
        stuck &= ~self.sets.movable[: len(stuck)]
        if stuck.any():
            names = listed(quoted(domain.group_names[i]) for i in np.flatnonzero(stuck))
            warn(
                f"An equality ties {names} to other inputs, so ST is 0 by definition, "
                "whatever the model does. Shapley effects (the shapley method) or "
                "groups show how much they matter."
            )
        self._last: tuple[Bools, BlockEstimator] | None = None
        self.control = ControlVariate(setting, self.fit, len(self.blocks))
        self.layout = own_layout(domain, second_order)
        self.rows = affordable_rows(domain, self.fit, self.sets.masks.sum(1).max() > 1)
        most = min(_MOST_BLOCKS, self.rows // len(self.layout))
        most = min(most, _BLOCKS_PER_POINT * len(self.blocks))
        self.count = 2 ** int(np.log2(max(most, 1)))

    def result(
        self, reporter: Reporter, name: str, Y: Floats, kept: Bools, resamples: bool
    ) -> Result:
        whole, count, share = bool(kept.all()), len(self.blocks), float(kept.mean())
        estimator = self.estimator(kept)
        output = standardise(Y, name, None if whole else kept)
        found = Findings(self.sets.undefined(), Estimate.of(0.0))
        if not output.constant:
            _warn_if_one_point_rules(output.values.reshape(count, -1), name)
            found = self._findings(estimator, output.values.reshape(count, -1))
        return reporter.result(
            found.indices,
            count,
            keep_resamples=resamples,
            cut=not whole or bool(self.fit.mismatch),
            acceptance=self.fit.acceptance * share,
            share_kept=share,
            exclusion=None
            if whole
            else reporter.exclusion(self.exclusion(kept), count, share),
            control_variate=found.used,
            surrogate_r2=found.r2,
            **output.facts(found.variance.value[0], found.shift),
        )

    def _findings(self, runs: BlockEstimator, outputs: Floats) -> Findings:
        plain, partners = runs.variances(outputs), partner_count(runs, self.rows)
        folds = np.repeat(contiguous(len(outputs), FOLDS), outputs.shape[1])
        rows = slice(None) if runs.kept is None else runs.kept.ravel()

        def control(surrogate: Surrogate, predicted: Floats) -> Findings:
            if runs.kept is None:
                known, curves, mean = self._integrate(surrogate)
                shift, held = mean - predicted.mean(), predicted.reshape(outputs.shape)
                found = controlled_variances(runs, outputs, plain, held, known, curves)
            else:
                shift, found = (
                    0.0,
                    augmented_variances(
                        self, runs, outputs, plain, surrogate, folds, partners
                    ),
                )
            return Findings(self.sets.indices(found), found.output, shift)

        enough = self.count >= 4 * len(outputs)
        points = varying_inputs(self.domain, self.X[rows])
        return self.control.improve(
            Findings(self.sets.indices(plain), plain.output),
            (points, outputs.ravel()[rows], folds[rows]),
            enough if runs.kept is None else partners >= FEWEST_PARTNERS,
            control,
        )

    @cached_property
    def _design(self) -> tuple[Blocks, BlockEstimator]:
        # Independent parts, so that their spread shows the design's true error.
        sampler, count = self.sampler, self.count // FOLDS
        parts = [
            build_blocks(sampler, sampler.draw(count), self.layout)
            for _ in range(FOLDS)
        ]
        blocks = replace(parts[0], values=np.vstack([part.values for part in parts]))
        inputs = [block_input(blocks, sampler, i) for i in range(self.domain.size)]
        return blocks, self._estimator(blocks, inputs, np.ones(1, bool))

    def _integrate(self, surrogate: Surrogate) -> tuple[Variances, list[Curve], float]:
        """The surrogate's moments and mean, each fold's fit on its part of a design."""
        blocks, estimator = self._design
        width, folds = len(self.layout), contiguous(len(blocks), FOLDS)
        values = np.empty((len(blocks), width))
        surrogate = surrogate.for_averaging(values.size)
        for part in chunks(len(blocks), blocks.index.size):
            points = varying_inputs(self.domain, blocks.rows(part))
            found = surrogate.predict(points, np.repeat(folds[part], width))
            values[part] = found.reshape(-1, width)
        curves = [each.fit(values - values.mean())[1] for each in estimator.effects]
        return estimator.variances(values), curves, float(values.mean())

    def estimator(self, kept: Bools) -> BlockEstimator:
        """For the rows that are `kept`. Outputs that keep the same rows share it."""
        last = self._last
        if last is None or not np.array_equal(last[0], kept):
            last = self._last = kept, self._estimator(self.blocks, self.inputs, kept)
        return last[1]

    @cached_property
    def inputs(self) -> list[BlockInput]:
        columns = range(self.domain.size)
        return [block_input(self.blocks, self.sampler, column) for column in columns]

    def exclusion(self, kept: Bools) -> Estimate:
        """Each input's main effect on whether a row is kept."""
        groups = self.domain.groups.argmax(axis=0)
        estimator = BlockEstimator(self.inputs, [], groups, len(self.domain.groups))
        found = estimator.variances(kept.reshape(len(self.blocks), -1) * 1.0)
        return found.main / found.output * self.domain.varying

    def single_pairs(self) -> RowPairs:
        masks = self.sets.groups[self.sets.single]
        return [
            (column, *pair_rows(self.blocks, mask)[:2])
            for column, mask in zip(self.sets.columns, masks)
        ]

    def _estimator(
        self, blocks: Blocks, inputs: list[BlockInput], kept: Bools
    ) -> BlockEstimator:
        in_blocks = None if kept.all() else kept.reshape(len(blocks), -1)
        sets = list(zip(self.sets.masks, self.sets.movable))
        if in_blocks is not None:
            rows = (pair_rows(blocks, mask) for mask, movable in sets if movable)
            counts = [np.sum(kept[first] & kept[second]) for first, second, _ in rows]
            least = min([in_blocks.any(axis=1).sum(), *counts])
            check_count(int(least), "pairs of runs" if counts else "runs")
        pairs = [
            None
            if not movable
            else Pairs(*pair_rows(blocks, mask))
            if in_blocks is None
            else self._surviving(mask, kept)
            for mask, movable in sets
        ]
        groups = np.flatnonzero(self.sets.single)
        singles = [inputs[column] for column in self.sets.columns]
        return BlockEstimator(singles, pairs, groups, len(self.sets.groups), in_blocks)

    def _surviving(self, mask: Bools, kept: Bools) -> WeightedPairs:
        first, second, batches = pair_rows(self.blocks, mask)
        # Either row of a pair, if it remains, is a trial of whether the other does.
        own, other = np.ravel([first, second], "F"), np.ravel([second, first], "F")
        trial = kept[own]
        own, other, batches = own[trial], other[trial], np.repeat(batches, 2)[trial]
        points = self.X[own]
        known: Floats = np.ones(len(own))
        counted = np.ones(len(own), bool)
        if self.feasible is not None:
            known = slice_probability(self.domain, points, mask, _AUXILIARY)
            counted = self.feasible[other]
        shared = points[:, self.domain.varying & ~mask]
        return weighted_pairs(own, other, batches, kept[other], shared, known, counted)


def _checked_layout(domain: Domain, X: Floats, second_order: bool) -> Layout:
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


def _warn_if_one_point_rules(values: Floats, name: str) -> None:
    squares = np.einsum("ij,ij->i", values, values)
    if np.count_nonzero(squares) >= 64 and squares.max() > 0.5 * squares.sum():
        row = squares.argmax() * values.shape[1] + 1
        warn(
            f"One point and its resamples (from row {row}) "
            f"hold over half the variance of {quoted(name)}, so the indices and "
            "intervals cannot be trusted. Check that run, raise N, or analyze the "
            "logarithm."
        )
