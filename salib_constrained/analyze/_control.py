"""When the control variate is used, and the large design that it is integrated on."""

from dataclasses import dataclass
from threading import Lock

import numpy as np

from .._arrays import Floats, chunks
from ..designs.blocks import Blocks, build_blocks, own_layout
from ..domain.model import UnreachableError
from ..estimators.control import blend, controlled_moments
from ..estimators.estimate import Estimate, contiguous
from ..estimators.moments import BlockEstimator, Moments
from ..estimators.surrogate import FOLDS, fit_surrogate
from ._study import Study

_FEWEST_BLOCKS = 16
_WORTHWHILE_R2 = 0.5
_DESIGN_ROWS = 3 * 2**18
_DESIGN_BLOCKS, _SLOW_DESIGN_BLOCKS = 2**17, 2**13
_BLOCKS_PER_POINT = 256


@dataclass(frozen=True, eq=False)
class Controlled:
    """The plain estimates unless `used`. `shift` corrects the mean."""

    ratios: Estimate
    variance: float
    used: bool = False
    r2: float = np.nan
    shift: float = 0.0


class Control:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.layout = own_layout(study.domain, study.questions.second_order)
        most = _SLOW_DESIGN_BLOCKS if study.domain.slow else _DESIGN_BLOCKS
        most = min(
            most,
            _DESIGN_ROWS // len(self.layout),
            _BLOCKS_PER_POINT * len(study.blocks),
        )
        self.count = 2 ** int(np.log2(max(most, 1)))
        self._design: tuple[Blocks, BlockEstimator] | None = None
        self._unreachable = not study.survey.reachable
        self._lock = Lock()

    def obstacle(self, everything_kept: bool) -> str:
        """Why the control variate cannot be used; empty if it can."""
        if not everything_kept:
            return "runs are left out, so the domain to integrate over is not known"
        if self.study.survey.mismatch or self._unreachable:
            return "X could not be confirmed to come from the problem's domain"
        if len(self.study.blocks) < _FEWEST_BLOCKS:
            return f"N is below {_FEWEST_BLOCKS}"
        if self.count < 2 * len(self.study.blocks):
            return "N is too large for a surrogate's bounded design to add anything"
        return ""

    def apply(
        self, runs: BlockEstimator, outputs: Floats, plain: Moments, always: bool
    ) -> Controlled:
        """`outputs` has shape (blocks, rows)."""
        ratios, variance = plain.ratios(), float(plain.variance.value[0])
        X = self.study.X[:, self.study.domain.varying]
        folds = np.repeat(contiguous(len(outputs), FOLDS), outputs.shape[1])
        surrogate = fit_surrogate(X, outputs.ravel(), folds)
        if surrogate is None:
            return Controlled(ratios, variance)
        predicted = surrogate.predict(X, folds).reshape(outputs.shape)
        r2 = float(1 - np.mean((outputs - predicted) ** 2) / variance)
        design = self._large_design() if always or r2 >= _WORTHWHILE_R2 else None
        if design is None:
            return Controlled(ratios, variance, r2=r2)

        blocks, estimator = design
        values = np.empty((len(blocks), len(self.layout)))
        block_folds = contiguous(len(blocks), FOLDS)
        for part in chunks(len(blocks), blocks.index.size):
            points = blocks.rows(part)[:, self.study.domain.varying]
            folds = np.repeat(block_folds[part], len(self.layout))
            values[part] = surrogate.predict(points, folds).reshape(
                -1, len(self.layout)
            )
        better = controlled_moments(
            runs, outputs, plain, predicted, estimator.moments(values)
        )
        if not better.variance.value[0] > 0:
            return Controlled(ratios, variance, r2=r2)
        ratios, weights = blend(ratios, better.ratios())
        blended, weight = blend(plain.variance, better.variance)
        shift = float(weight[0] * (values.mean() - predicted.mean()))
        return Controlled(
            ratios, float(blended.value[0]), bool(weights.any()), r2, shift
        )

    def _large_design(self) -> tuple[Blocks, BlockEstimator] | None:
        with self._lock:
            if self._design is None and not self._unreachable:
                sampler = self.study.sampler
                try:
                    blocks = build_blocks(
                        sampler, sampler.draw(self.count), self.layout
                    )
                    self._design = blocks, self.study.questions.estimator(blocks)
                except UnreachableError:
                    self._unreachable = True
            return self._design
