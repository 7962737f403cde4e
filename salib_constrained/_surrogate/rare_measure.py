"""The stated distribution, as weighted points concentrated around a rare event.

Tempering leads a population to the event, much as subset simulation does (Au and Beck
2001). The points of all its stages are pooled by the balance heuristic (Veach and
Guibas 1995). So they also serve models whose event lies somewhat elsewhere.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from .._sampling.metropolis import Target
from .._sampling.posterior import PosteriorSampler
from .._sampling.tempering import Stage, next_stage
from .._utils.arrays import FOLDS, Bools, Floats
from .measure import Measure, PosteriorDesign, WeightedSample

# Tempering starts at this multiple of the median margin, where its weights are even.
_FLAT = 30.0
# It gives up below this probability, or after so many stages.
_LEAST_PROBABILITY, _MOST_STAGES = 1e-12, 40
# The last stage is blurred by this share of the median margin within the event. About
# half of its points then lie on either side of the limit.
_BLUR = 0.7
# Chains that keep more correlation than this between stages bias the probability.
_MEMORY = 0.02
# The last stage provides this share of the points, of which a fold has at most so many.
_LAST_SHARE, _MOST_POINTS = 0.7, 2**12


def _soft_indicator(blur: float) -> Callable[[Floats], Floats]:
    """Return the log of a logistic function of the margin. It steps if `blur` is 0."""
    if not blur:
        return lambda margins: np.where(margins[:, 0] >= 0, 0.0, -np.inf)
    return lambda margins: special.log_expit(margins[:, 0].clip(-1e100, 1e100) / blur)


class RareEventMeasure(Measure):
    """The `stated` measure, sampled from the `stages` that lead to the `target`.

    One evaluation of the target's margin takes `cost` nanoseconds.
    """

    def __init__(
        self, stated: Measure, target: Target, stages: list[Stage], cost: float
    ) -> None:
        last, self.stated, self.target = stages[-1], stated, target
        target = replace(target, log_likelihood=last.log_likelihood)
        sampler = PosteriorSampler(stated.design.sampler, target, last.points)
        design = PosteriorDesign(sampler, [stated.design.seed, 5], cost)
        super().__init__(design, stated.region)
        self.stages = [stages[0].some(1), *stages[1:]]  # The first has a design.
        others = np.full(len(stages) - 1, (1 - _LAST_SHARE) / (len(stages) - 1))
        self.shares = np.append(others, _LAST_SHARE)

    @classmethod
    def of(
        cls,
        stated: Measure,
        points: Floats,
        margin: Callable[[Floats], Floats],
        reads: Bools,
        cost: float,
    ) -> "RareEventMeasure | None":
        """Temper from `points` of the domain to where the `margin` is at least 0.

        It is a column, and depends on the inputs that it `reads`. Returns None if no
        point has such a margin.
        """
        domain, rng = stated.domain, np.random.default_rng([stated.design.seed, 6])
        moved = np.isin(domain.components, domain.components[reads]) & domain.varying
        stages = [Stage.first(points, margin(points))]
        finite = np.abs(stages[0].values[np.isfinite(stages[0].values)])
        if not (moved.any() and finite.any()):
            return None
        target = Target(domain, np.flatnonzero(moved), margin, _soft_indicator(0))
        widest, least = _FLAT * float(np.median(finite[finite > 0])), 0.0

        def path(level: float) -> Callable[[Floats], Floats]:
            return _soft_indicator(max(level * widest, least))

        while stages[-1].level * widest > least:
            if len(stages) > _MOST_STAGES or not np.isfinite(stages[-1].values).any():
                return None
            if stages[-1].log_evidence < np.log(_LEAST_PROBABILITY):
                return None
            stage = next_stage(target, stages[-1], path, rng, _MEMORY)
            if stage.level or least:
                stages.append(stage)
            # The event is reached, and its margins set the width of the last stage.
            else:
                least = _BLUR * float(
                    np.median(stage.values.clip(1e-100, widest / _FLAT))
                )
        return cls(stated, target, stages, cost)

    @property
    def capacity(self) -> int:
        return min(self.design.capacity, self.stated.capacity, _MOST_POINTS)

    @property
    def relative_error(self) -> float:
        """The relative standard deviation of the event's probability by tempering."""
        return float(np.sqrt(self.stages[-1].evidence_variance))

    def importance(self, points: Floats) -> Floats:
        """Divide the stated density by that of the mixture of all stages."""
        margins = self.target.evaluate(points)
        logs = [e.log_likelihood(margins) - e.log_evidence for e in self.stages]
        return 1 / (self.shares @ np.exp(logs))

    def is_near(self, points: Floats) -> Bools:
        """Flag the points that are at least as likely as most of the last stage's."""
        last = self.stages[-1]
        return self.target.evaluate(points)[:, 0] >= np.quantile(last.values, 0.05)

    def sample(self, count: int) -> WeightedSample:
        """Pool points of all stages in their `shares`, with importance weights."""
        counts = np.diff(np.round(count * np.cumsum(np.r_[0, self.shares]))).astype(int)
        rng, parts = np.random.default_rng(0), []
        for fold in range(FOLDS):
            plain = self.stated.design.draw(fold, count).points[:count]
            last = self.design.draw(fold, counts[-1]).points[: counts[-1]]
            own = (np.split(each.points, FOLDS)[fold] for each in self.stages[1:-1])
            between = [e[np.arange(n) % len(e)] for e, n in zip(own, counts[1:-1])]
            pooled = np.vstack([plain[: counts[0]], *between, last])
            parts.append(rng.permutation(pooled))
        points, folds = np.vstack(parts), np.repeat(np.arange(FOLDS), count)
        weights = self.importance(points) * (self.propensity(points, folds) + 1e-12)
        return WeightedSample(points, folds, weights)
