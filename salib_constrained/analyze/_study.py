"""A Sobol' study: the checks and the work on X, which all outputs share."""

import numpy as np

from .._arrays import Bools, Floats
from .._messages import listed, quoted, warn
from ..designs.blocks import Blocks, Layout, own_layout, recognise
from ..domain.agreement import survey
from ..domain.model import Domain
from ..domain.shares import slice_shares
from ..estimators.estimate import Estimate
from ..estimators.moments import BlockEstimator
from ..estimators.survival import Trials, weighed_trials
from ._data import check_feasible
from ._questions import Questions, block_inputs, pair_rows
from ._report import steady_sampler
from ._selection import check_count

_AUXILIARY = 64


class Study:
    def __init__(self, domain: Domain, X: Floats, second_order: bool) -> None:
        self.domain, self.X = domain, X
        layout = _checked_layout(domain, X, second_order)
        self.blocks = Blocks.of(X, layout)
        self.questions = Questions(domain, second_order)
        # SALib's samplers ignore constraints, so their rows fill the box.
        drawn_from = domain.without_constraints() if layout.crossed else domain
        check_feasible(drawn_from, X)
        self.feasible = domain.contains(X) if layout.crossed else None
        self.sampler = steady_sampler(drawn_from, X[:: len(layout)])
        self.survey = survey(self.sampler, X, len(self.blocks))
        if self.survey.mismatch:
            if layout.crossed and domain.constrained:
                raise ValueError(
                    f"{self.survey.mismatch} Give the bounds that X was sampled with."
                )
            warn(
                f"{self.survey.mismatch} The indices are those of the domain that X "
                "came from, without a control variate. Analyze with the problem and "
                "every --constraint that X was sampled with."
            )
        stuck: Bools = self.questions.groups.any(axis=1)
        stuck &= ~self.questions.movable[: len(stuck)]
        if stuck.any():
            names = listed(quoted(domain.group_names[i]) for i in np.flatnonzero(stuck))
            warn(
                f"An equality ties {names} to other inputs, so ST is 0 by definition, "
                "whatever the model does. Shapley effects (the shapley method) or "
                "groups show how much they matter."
            )
        self._last: tuple[Bools, BlockEstimator] | None = None

    def estimator(self, kept: Bools) -> BlockEstimator:
        """For the rows that are `kept`. Outputs that keep the same rows share it."""
        last = self._last
        if last is None or not np.array_equal(last[0], kept):
            whole = kept.all()
            made = (
                self.questions.estimator(self.blocks)
                if whole
                else self._remaining(kept)
            )
            last = self._last = kept, made
        return last[1]

    def exclusion(self, kept: Bools) -> Estimate:
        """Each input's main effect on whether a row is kept."""
        inputs = block_inputs(self.blocks, range(self.domain.size), None)
        moments = BlockEstimator(inputs, []).moments(
            kept.reshape(len(self.blocks), -1) * 1.0
        )
        return moments.ratios() * self.domain.varying

    def _remaining(self, kept: Bools) -> BlockEstimator:
        in_blocks = kept.reshape(len(self.blocks), -1)
        pairs: list[Trials | None] = []
        counts = [in_blocks.any(axis=1).sum()]
        for mask, movable in zip(self.questions.masks, self.questions.movable):
            first, second, _ = pair_rows(self.blocks, mask)
            counts += [np.sum(kept[first] & kept[second])] if movable else []
        check_count(int(min(counts)), "pairs of runs" if counts[1:] else "runs")
        for mask, movable in zip(self.questions.masks, self.questions.movable):
            pairs.append(self._surviving(mask, kept) if movable else None)
        inputs = block_inputs(self.blocks, self.questions.columns, in_blocks)
        return BlockEstimator(inputs, pairs, in_blocks)

    def _surviving(self, mask: Bools, kept: Bools) -> Trials:
        first, second, batches = pair_rows(self.blocks, mask)
        # Either row of a pair, if it remains, is a trial of whether the other does.
        own, other = np.ravel([first, second], "F"), np.ravel([second, first], "F")
        trial = kept[own]
        own, other, batches = own[trial], other[trial], np.repeat(batches, 2)[trial]
        points = self.X[own]
        known, counted = np.ones(len(own)), np.ones(len(own), bool)
        if self.feasible is not None:
            known = slice_shares(self.domain, points, mask, _AUXILIARY)
            counted = self.feasible[other]
        shared = points[:, self.domain.varying & ~mask]
        return weighed_trials(own, other, batches, kept[other], shared, known, counted)


def _checked_layout(domain: Domain, X: Floats, second_order: bool) -> Layout:
    layout = recognise(X, domain)
    if layout is None:
        rows = len(own_layout(domain, False))
        cause = "shuffled or cut" if len(X) % rows == 0 else "cut"
        raise ValueError(
            f"X is not a sobol sample of this problem: its {len(X)} rows do not come "
            f"in blocks of a point and its resamples ({rows} rows without second "
            f"order). It is {cause}, or had another sampler, groups or equalities. "
            "Pass X as sample.sobol returned it; analyze.dlr takes any X."
        )
    if layout.crossed:
        domain.refuse("A sample from SALib", ("equality constraints", "correlation"))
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
