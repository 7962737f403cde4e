"""From estimates to the Result that the user gets."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Bools, Floats, Seed
from .._limits import MAX_RESAMPLES, whole_number
from .._messages import quoted, warn
from ..domain.model import Domain
from ..domain.sampler import Sampler
from ..domain.uniforms import generator
from ..estimators.estimate import GROUPS, Estimate, interval
from ..results.reading import Role
from ..results.result import Result, Results, as_text


def steady_sampler(domain: Domain, points: Floats | None = None) -> Sampler:
    """For an analyzer's own points, which must not depend on the user's seed.

    They do depend on the study's `points`, so that their error is independent between
    studies. Only the order of the values counts, which units and rounding keep.
    """
    entropy = [0x5A11B]
    if points is not None:
        ranks = np.argsort(points[:24, domain.varying], axis=0, kind="stable")
        entropy += ranks.ravel().tolist()
    return Sampler(domain, np.random.default_rng(entropy))


@dataclass(frozen=True, eq=False)
class Standardised:
    """An output less its mean, over its range; 0 in the rows left out."""

    values: Floats
    mean: float
    scale: float

    @property
    def constant(self) -> bool:
        return self.scale == 0


def standardise(outputs: Floats, name: str, kept: Bools | None = None) -> Standardised:
    known = outputs if kept is None else outputs[kept]
    low, high = float(known.min()), float(known.max())
    middle, scale = low / 2 + high / 2, high / 2 - low / 2
    if scale <= 8 * np.finfo(float).eps * abs(middle):
        warn(
            f"The output {quoted(name)} is constant, so there is no variance to share "
            "out and its indices are NaN."
        )
        return Standardised(np.zeros(len(outputs)), middle, 0.0)
    values = (known - middle) / scale
    mean = values.mean()
    values -= mean
    if kept is not None:
        values, among = np.zeros(len(outputs)), values
        values[kept] = among
    return Standardised(values, float(middle + scale * mean), scale)


class Reporter:
    """Makes intervals and results for one call of an analyzer."""

    def __init__(
        self,
        domain: Domain,
        runs: int,
        num_resamples: int = 100,
        conf_level: float = 0.95,
        seed: Seed = None,
    ) -> None:
        if not isinstance(conf_level, float | np.floating) or not 0 < conf_level < 1:
            raise ValueError(
                f"conf_level must lie between 0 and 1, as in 0.95, not {conf_level!r}."
            )
        count = whole_number(num_resamples, "num_resamples", least=2)
        if count > MAX_RESAMPLES:
            raise ValueError(f"num_resamples must be at most {MAX_RESAMPLES:,}.")
        self.domain, self.runs, self.level = domain, runs, float(conf_level)
        # Without a seed the intervals are the same every time, like the indices.
        normal = generator(0 if seed is None else seed).standard_normal((count, GROUPS))
        if count >= GROUPS:
            # Balanced multipliers add no noise of their own to an interval's width.
            normal = np.linalg.qr(normal)[0] * np.sqrt(count)
        self.multipliers = normal

    def result(
        self,
        estimates: Mapping[str, Estimate],
        units: int,
        *,
        keep_resamples: bool = False,
        by_input: bool = False,
        cut: bool = False,
        **facts: Any,
    ) -> Result:
        """`units` counts the independent blocks, and `facts` become attributes.

        `cut` says that the runs fill only a part of the declared domain.
        """
        result = Result()
        for key, estimate in estimates.items():
            half, replicates = interval(estimate, self.multipliers, self.level, units)
            result[key], result[f"{key}_conf"] = estimate.value, half
            if key == "S2":
                for each in (key, f"{key}_conf"):
                    result[each] = _above_diagonal(
                        result[each], len(self.domain.groups)
                    )
            elif keep_resamples:
                result[f"{key}_conf_all"] = replicates
        groups = (
            np.eye(self.domain.size, dtype=bool) if by_input else self.domain.groups
        )
        result.names = list(self.domain.names if by_input else self.domain.group_names)
        result.runs, result.conf_level = self.runs, self.level
        result._roles = [_role(self.domain, group, cut) for group in groups]
        for name, fact in facts.items():
            setattr(result, name, fact)
        return result

    def exclusion(self, effects: Estimate, units: int, share: float) -> Result:
        """The inputs' main effects on whether a row is kept."""
        variance = share * (1 - share)
        return self.result(
            {"S1": effects}, units, by_input=True, mean=share, variance=variance
        )


def undefined(count: int) -> Estimate:
    return Estimate.join([Estimate.of(np.nan, np.nan)] * count)


def _above_diagonal(values: Floats, size: int) -> Floats:
    square = np.full((size, size), np.nan)
    square[np.triu_indices(size, 1)] = values
    return square


def _role(domain: Domain, group: Bools, cut: bool) -> Role:
    """An undeclared `cut` is a constraint that may link any inputs."""
    if not (group & domain.varying).any():
        return Role.FIXED
    if (group & domain.tied).any() and domain.freedom(group) == 0:
        return Role.TIED
    return Role.LINKED if cut or (group & domain.linked).any() else Role.FREE


def deliver(results: dict[str, Result], print_to_console: bool) -> Results:
    """One result for one output, and a dict of them for several."""
    delivered: Results = next(iter(results.values())) if len(results) == 1 else results
    if print_to_console:
        print(as_text(delivered))
    return delivered
