"""Screening by elementary effects (Morris 1991; Campolongo et al. 2007)."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from .._data.goodness_of_fit import goodness_of_fit
from .._data.outputs import Standardised, averaged
from .._data.runs import Runs
from .._designs.blocks import are_trajectories, find_steps
from .._designs.clusters import points_in_design
from .._domain.domain import outside_rows
from .._domain.marginals import Marginal
from .._results.builder import Reporter
from .._results.result import Result
from .._sampling.sampler import steady_sampler
from .._statistics.estimate import Estimate, Moments
from .._statistics.pairs import direction_of
from .._utils.arrays import Floats, Ints, contiguous
from .._utils.messages import listed, quoted, warn

# A step below this share of the median step is omitted, because noise or a jump would
# give it an unbounded elementary effect.
SHORT_STEP = 0.2


@dataclass(frozen=True)
class Screening:
    """The statistics of one input's elementary effects."""

    mu: float = np.nan
    mu_star: float = np.nan
    sigma: float = np.nan
    mu_star_conf: float = np.nan


def elementary_effects(changes: Floats, steps: Floats, level: float) -> Screening:
    """Summarise the output's `changes` over `steps` of shape (steps, members).

    As in SALib, a group's members share each change, and it has no `sigma`.
    """
    lengths = np.sqrt(np.mean(steps**2, axis=1))
    if np.count_nonzero(lengths) < 2:
        return Screening()
    long = lengths >= SHORT_STEP * np.median(lengths[lengths > 0])
    effects, count = changes[long] / lengths[long], int(long.sum())
    signed = effects * np.sign(steps[long]).mean(axis=1)
    quantile = special.stdtrit(count - 1, 0.5 + level / 2)
    return Screening(
        float(signed.mean()),
        float(np.abs(effects).mean()),
        float(signed.std(ddof=1)) if steps.shape[1] == 1 and count > 1 else np.nan,
        float(quantile * np.abs(effects).std(ddof=1) / np.sqrt(count))
        if count > 1
        else np.nan,
    )


_FEW_STEPS = 4


class MorrisStudy:
    """The steps of a Morris design, and the elementary effects that they give."""

    def __init__(self, runs: Runs, nan_policy: str) -> None:
        domain = runs.domain
        # Trajectories on a grid meet by chance, and such rows are no replicates.
        is_design = are_trajectories if are_trajectories(runs.X, domain) else find_steps
        points = points_in_design(runs.X, domain, lambda X: bool(is_design(X, domain)))
        kept = runs.kept(nan_policy, ~outside_rows(domain, runs.X))
        self.runs, self.kept = averaged(runs, kept, points)
        X = self.runs.X
        steps = find_steps(X, domain)
        if steps is None:
            raise ValueError(
                "X is not a morris sample of this problem: its rows do not step one "
                "input, or group, at a time. Pass X in its order, as our sample.morris "
                "or SALib's returned it; analyze.surrogate takes any X."
            )
        self.domain, self.X, self.steps = domain, X, steps
        self.acceptance = goodness_of_fit(steady_sampler(domain)).acceptance

    @cached_property
    def on_levels(self) -> dict[int, int]:
        """The number of levels of each continuous input that lies on a grid."""
        columns = np.flatnonzero(self.domain.continuous & self.domain.varying).tolist()
        counts = {column: len(np.unique(self.X[:, column])) for column in columns}
        n_trajectories = max(map(len, self.steps))
        return {
            at: k for at, k in counts.items() if k <= max(n_trajectories, _FEW_STEPS)
        }

    def check_levels(self, n_levels: int) -> None:
        """Warn unless the steps are p / (2 (p - 1)) long, as on a grid of p levels."""
        ways = (
            self._ways(rows, np.flatnonzero(group)).ravel()
            for rows, group in zip(self.steps, self.domain.varying_groups)
        )
        length = n_levels / (2 * (n_levels - 1))
        if not np.allclose(np.abs(np.concatenate(list(ways))), length, atol=1e-4):
            warn(
                f"X is not on a grid of {n_levels} levels, so num_levels (--levels) "
                "has no effect. Unlike SALib, this takes each step's length from X."
            )

    def results(self, reporter: Reporter, outputs: Standardised) -> Iterator[Result]:
        """Yield the elementary effects of outputs that keep the same rows."""
        groups, kept = self.domain.varying_groups, outputs.kept
        steps = [rows[kept[rows].all(axis=1)] for rows in self.steps]
        ways = [
            self._ways(rows, np.flatnonzero(group))
            for rows, group in zip(steps, groups)
        ]
        self._check([int(way.any(axis=1).sum()) for way in ways])
        for place, values in enumerate(outputs.values.T):
            results = []
            for rows, way, group in zip(steps, ways, groups):
                changes = np.diff(values[rows])[:, 0] * outputs.scales[place]
                one = (
                    elementary_effects(changes, way, reporter.level)
                    if group.any()
                    else Screening(0, 0, 0, 0)
                )
                signed = all(
                    self.domain.marginals[i].ordered for i in np.flatnonzero(group)
                )
                results.append(
                    asdict(one if signed else replace(one, mu=np.nan, sigma=np.nan))
                )
            moments = Moments(Estimate.of(0.0), Estimate.of(float(values[kept].var())))
            facts = outputs.facts(
                place, moments, outputs.noise(place, contiguous(len(values)))
            )
            del facts["moments"]  # Runs on a grid give no interval for the domain's.
            result = reporter.result(
                {},
                len(self.X),
                cut=not kept.all(),
                direction=np.array(
                    [
                        direction_of(values[rows.T], self.X[rows.T, group.argmax()])
                        for rows, group in zip(steps, groups)
                    ]
                ),
                acceptance=self.acceptance,
                on_levels=self.on_levels,
                share_kept=float(kept.mean()),
                **facts,
            )
            effects = {
                k: np.array([estimate[k] for estimate in results], float)
                for k in results[0]
            }
            # Steps between the points' means show the mean output's effects already.
            for view in (result, result.of_mean):
                if view is not None:
                    view.update(names=view.names, **effects)
            yield result

    def _ways(self, rows: Ints, columns: Ints) -> Floats:
        """Measure how far each member of a group moves in each step."""
        ways = [_way(self.domain.marginals[i], self.X[rows, i]) for i in columns]
        return np.reshape(ways, (len(columns), len(rows))).T

    def _check(self, counts: list[int]) -> None:
        """Refuse a design without steps, and warn of groups that have few."""
        varying = self.domain.varying_groups.any(axis=1)
        few = np.flatnonzero(varying & (np.array(counts) < _FEW_STEPS))
        if max(counts) < 2:
            raise ValueError(
                "No input has two steps whose runs are both feasible and kept. Raise "
                "N, and draw X with salib_constrained's sample.morris."
            )
        if few.size:
            names = listed(quoted(self.domain.group_names[i]) for i in few)
            way_out = (
                "Put the inputs of an equality constraint in one group."
                if self.domain.tied.any()
                else "Raise N."
            )
            warn(
                f"Fewer than {_FEW_STEPS} steps remain for {names}, so those effects "
                f"are imprecise or NaN. {way_out}"
            )


def _way(marginal: Marginal, ends: Floats) -> Floats:
    """Measure a step as a share of the input's distribution, as SALib does.

    A change of category counts as 1.
    """
    if not marginal.ordered:
        return 1.0 * (ends[:, 0] != ends[:, 1])
    if marginal.discrete and np.isfinite(marginal.high - marginal.low):
        return np.diff(ends)[:, 0] / (marginal.high - marginal.low)
    return np.diff(marginal.share_below(ends))[:, 0]
