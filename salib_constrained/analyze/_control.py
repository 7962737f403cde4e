"""The control variate of a Sobol' study, and the design that it is integrated on."""

from dataclasses import dataclass, replace
from threading import Lock

import numpy as np

from .._arrays import Floats, chunks
from ..designs.blocks import Blocks, build_blocks, own_layout
from ..domain.model import UnreachableError
from ..estimators.control import blend, controlled_moments
from ..estimators.estimate import Estimate, contiguous
from ..estimators.moments import BlockEstimator, Moments
from ..estimators.surrogate import FOLDS, Surrogate
from ._remainder import FEWEST_PARTNERS, forecast_moments, partner_count
from ._study import Study
from ._surrogates import (
    Setting,
    affordable_rows,
    held_out_fit,
    varying_inputs,
    walks_curved,
)

_MOST_BLOCKS, _BLOCKS_PER_POINT = 2**17, 128


@dataclass(frozen=True, eq=False)
class Findings:
    """One output's estimates, plain unless `used`. `shift` corrects the mean."""

    ratios: Estimate
    variance: float
    used: bool = False
    r2: float = np.nan
    shift: float = 0.0

    @classmethod
    def plain(cls, moments: Moments, r2: float = np.nan) -> "Findings":
        return cls(moments.ratios(), float(moments.variance.value[0]), r2=r2)


class Control:
    def __init__(self, study: Study) -> None:
        self.study, domain = study, study.domain
        self.layout = own_layout(domain, study.questions.second_order)
        several = bool((study.questions.masks.sum(axis=1) > 1).any())
        self.rows = affordable_rows(
            domain, several and walks_curved(domain, study.survey)
        )
        most = min(
            _MOST_BLOCKS,
            self.rows // len(self.layout),
            _BLOCKS_PER_POINT * len(study.blocks),
        )
        self.count = 2 ** int(np.log2(max(most, 1)))
        self._design: tuple[Blocks, BlockEstimator] | None = None
        self._lock = Lock()

    def findings(
        self, runs: BlockEstimator, outputs: Floats, setting: Setting
    ) -> Findings:
        """`outputs` is centred and has shape (blocks, rows)."""
        study, plain = self.study, runs.moments(outputs)
        partners = partner_count(runs, self.rows)
        affordable = partners >= FEWEST_PARTNERS
        if runs.kept is None:
            affordable = self.count >= 4 * len(outputs)
        if not setting.applies(study.survey, len(outputs), affordable):
            return Findings.plain(plain)
        folds = np.repeat(
            contiguous(len(outputs), FOLDS).astype(np.int8), outputs.shape[1]
        )
        rows = slice(None) if runs.kept is None else runs.kept.ravel()
        points = varying_inputs(study.domain, study.X[rows])
        fit = held_out_fit(points, outputs.ravel()[rows], folds[rows])
        if fit is None or not setting.accepts(fit):
            return Findings.plain(plain, fit.r2 if fit else np.nan)
        try:
            if runs.kept is None:
                integrated, mean = self._integrate(fit.surrogate)
                predicted, shift = (
                    fit.predicted.reshape(outputs.shape),
                    mean - fit.predicted.mean(),
                )
                better = controlled_moments(runs, outputs, plain, predicted, integrated)
            else:
                better = forecast_moments(
                    study, runs, outputs, plain, fit.surrogate, folds, partners
                )
                shift = 0.0
        except UnreachableError:
            return Findings.plain(plain, fit.r2)
        if (
            not better.variance.value[0] > 0
            or not np.isfinite(better.ratios().value).all()
        ):
            return Findings.plain(plain, fit.r2)
        ratios, weights = blend(plain.ratios(), better.ratios())
        variance, weight = blend(plain.variance, better.variance)
        return Findings(
            ratios,
            float(variance.value[0]),
            bool(weights.any()),
            fit.r2,
            weight[0] * shift,
        )

    def _integrate(self, surrogate: Surrogate) -> tuple[Moments, float]:
        """The surrogate's moments and mean, each fold's fit on its part of a design."""
        with self._lock:
            if self._design is None:
                # Independent parts, so that their spread shows the design's true error.
                sampler, count = self.study.sampler, self.count // FOLDS
                parts = [
                    build_blocks(sampler, sampler.draw(count), self.layout)
                    for _ in range(FOLDS)
                ]
                blocks = replace(
                    parts[0], values=np.vstack([part.values for part in parts])
                )
                self._design = blocks, self.study.questions.estimator(blocks)
        blocks, estimator = self._design
        width, folds = len(self.layout), contiguous(len(blocks), FOLDS)
        values = np.empty((len(blocks), width))
        surrogate = surrogate.for_averaging(values.size)
        for part in chunks(len(blocks), blocks.index.size):
            points = varying_inputs(self.study.domain, blocks.rows(part))
            values[part] = surrogate.predict(
                points, np.repeat(folds[part], width)
            ).reshape(-1, width)
        return estimator.moments(values), float(values.mean())
