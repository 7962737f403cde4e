"""When the control variate is used, and the points that it is integrated on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from threading import Lock

import numpy as np

from .._arrays import Bools, Floats, Ints, chunks
from ..designs.blocks import Blocks, build_blocks, own_layout
from ..domain.model import UnreachableError
from ..domain.sampler import Sampler
from ..estimators.control import blend, controlled_moments
from ..estimators.estimate import Estimate, contiguous
from ..estimators.moments import BlockEstimator, Moments
from ..estimators.surrogate import FOLDS, Surrogate, fit_surrogate, folds_of
from ..estimators.survival import Forecast, KeepChance, Trials
from ._report import steady_sampler
from ._study import Study

_FEWEST_BLOCKS = 16
_WORTHWHILE_R2 = 0.5
_DESIGN_ROWS = 3 * 2**18
_DESIGN_BLOCKS, _SLOW_DESIGN_BLOCKS = 2**17, 2**13
_BLOCKS_PER_POINT = 256
_FEWEST_PARTNERS, _MOST_PARTNERS = 2, 16


@dataclass(frozen=True, eq=False)
class Controlled:
    """The plain estimates unless `used`. `shift` corrects the mean."""

    ratios: Estimate
    variance: float
    used: bool = False
    r2: float = np.nan
    shift: float = 0.0

    @classmethod
    def plain(cls, moments: Moments, r2: float = np.nan) -> "Controlled":
        return cls(moments.ratios(), float(moments.variance.value[0]), r2=r2)


class Control:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.layout = own_layout(study.domain, study.questions.second_order)
        most = min(
            _SLOW_DESIGN_BLOCKS if study.domain.slow else _DESIGN_BLOCKS,
            _DESIGN_ROWS // len(self.layout),
            _BLOCKS_PER_POINT * len(study.blocks),
        )
        self.count = 2 ** int(np.log2(max(most, 1)))
        self._design: tuple[Blocks, BlockEstimator] | None = None
        self._lock = Lock()

    def obstacle(self, runs: BlockEstimator) -> str:
        """Why the control variate cannot be used; empty if it can."""
        if self.study.survey.mismatch or not self.study.survey.reachable:
            return "X could not be confirmed to come from the problem's domain"
        if len(self.study.blocks) < _FEWEST_BLOCKS:
            return f"N is below {_FEWEST_BLOCKS}"
        if runs.kept is None:
            enough = self.count >= 2 * len(self.study.blocks)
        else:
            enough = self._partners(runs) >= _FEWEST_PARTNERS
        return "" if enough else "N is too large for its bounded effort to add anything"

    def apply(
        self, runs: BlockEstimator, outputs: Floats, plain: Moments, always: bool
    ) -> Controlled:
        """`outputs` is centred and has shape (blocks, rows)."""
        folds = np.repeat(contiguous(len(outputs), FOLDS), outputs.shape[1])
        rows = slice(None) if runs.kept is None else runs.kept.ravel()
        points, known = self._inputs(self.study.X[rows]), outputs.ravel()[rows]
        surrogate = fit_surrogate(points, known, folds[rows])
        if surrogate is None:
            return Controlled.plain(plain)
        predicted = surrogate.predict(points, folds[rows])
        r2 = float(1 - np.mean((known - predicted) ** 2) / known.var())
        if r2 < _WORTHWHILE_R2 and not always:
            return Controlled.plain(plain, r2)
        try:
            if runs.kept is None:
                predicted = predicted.reshape(outputs.shape)
                integrated, mean = self._integrate(surrogate)
                better = controlled_moments(runs, outputs, plain, predicted, integrated)
                shift = mean - predicted.mean()
            else:
                better = self._on_remainder(surrogate, runs, outputs, plain, folds)
                shift = 0.0
        except UnreachableError:
            return Controlled.plain(plain, r2)
        if not better.variance.value[0] > 0:
            return Controlled.plain(plain, r2)
        ratios, weights = blend(plain.ratios(), better.ratios())
        variance, weight = blend(plain.variance, better.variance)
        return Controlled(
            ratios, float(variance.value[0]), bool(weights.any()), r2, weight[0] * shift
        )

    def _inputs(self, points: Floats) -> Floats:
        varying = self.study.domain.varying
        return points if varying.all() else points[:, varying]

    def _integrate(self, surrogate: Surrogate) -> tuple[Moments, float]:
        """The surrogate's moments and mean, each fold's fit on its part of a design."""
        with self._lock:
            if self._design is None:
                sampler = self.study.sampler
                blocks = build_blocks(sampler, sampler.draw(self.count), self.layout)
                self._design = blocks, self.study.questions.estimator(blocks)
        blocks, estimator = self._design
        width, folds = len(self.layout), contiguous(len(blocks), FOLDS)
        values = np.empty((len(blocks), width))
        for part in chunks(len(blocks), blocks.index.size):
            points, own = self._inputs(blocks.rows(part)), np.repeat(folds[part], width)
            values[part] = surrogate.predict(points, own).reshape(-1, width)
        return estimator.moments(values), float(values.mean())

    def _partners(self, runs: BlockEstimator) -> int:
        """The size of each of a trial's two sets of redraws."""
        trials = sum(len(each.first) for each in runs.pairs if each)
        budget = _DESIGN_ROWS // (16 if self.study.domain.slow else 1)
        return min(_MOST_PARTNERS, budget // max(2 * trials, 1))

    def _on_remainder(
        self,
        surrogate: Surrogate,
        runs: BlockEstimator,
        outputs: Floats,
        plain: Moments,
        folds: Ints,
    ) -> Moments:
        """With runs left out the domain is unknown, and nothing is integrated over it.

        Only the luck of each kept run's partner is corrected, which is unbiased
        whichever runs fail.
        """
        study, count = self.study, self._partners(runs)
        assert runs.kept is not None
        rows = slice(None) if study.feasible is None else study.feasible
        chance_at = KeepChance(
            self._inputs(study.X[rows]), runs.kept.ravel()[rows], folds[rows]
        )
        sampler = steady_sampler(study.sampler.domain)

        def forecast(trials: Trials, mask: Bools) -> Forecast:
            own, own_folds = study.X[trials.first], folds_of(trials.batches)
            others, chances = np.zeros((2, len(own), 2 * count + 1))
            partners = chain(
                [study.X[trials.second]],
                *(_spread_redraws(sampler, own, mask, count) for _ in range(2)),
            )
            for k, points in enumerate(partners):
                inside = study.domain.contains(points) | (study.feasible is None)
                points = self._inputs(points[inside])
                others[inside, k] = surrogate.predict(points, own_folds[inside])
                chances[inside, k] = chance_at(points, own_folds[inside])
            return Forecast(
                surrogate.predict(self._inputs(own), own_folds), others, chances
            )

        found = [
            trials.variances(outputs.ravel(), forecast(trials, mask))
            if isinstance(trials, Trials)
            else (plain.left[[number]], plain.paired[[number]])
            for number, (trials, mask) in enumerate(
                zip(runs.pairs, study.questions.masks)
            )
        ]
        left, paired = (Estimate.join([each[k] for each in found]) for k in range(2))
        return replace(plain, left=left, paired=paired)


def _spread_redraws(
    sampler: Sampler, points: Floats, mask: Bools, count: int
) -> Iterator[Floats]:
    """`count` redraws of each point, spread evenly over its slice."""
    shifts = sampler.rng.random(points.shape)
    turns = sampler.rng.permuted(np.tile(np.arange(count), (len(mask), 1)), axis=1)
    for turn in turns.T:
        yield sampler.redraw(points, mask[None], (shifts + turn / count) % 1)[:, 0]
