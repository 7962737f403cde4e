"""A screening study: the steps in X, which all outputs share."""

from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np

from .._data.goodness_of_fit import goodness_of_fit
from .._data.outputs import Standardised
from .._data.repeats import averaged
from .._data.runs import Runs
from .._designs.replicates import points_in_design
from .._designs.steps import are_trajectories, find_steps
from .._domain.distributions.marginals import Marginal
from .._domain.rounding import outside_rows
from .._results.builder import Reporter
from .._results.result import Result
from .._sampling.sampler import steady_sampler
from .._statistics.estimate import Estimate
from .._statistics.moments import Moments
from .._statistics.morris import Screening, elementary_effects
from .._statistics.pairs import direction_of
from .._utils.arrays import Floats, Ints
from .._utils.folds import contiguous
from .._utils.messages import listed, quoted, warn

_FEW_STEPS = 4


class MorrisStudy:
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
        """How far each member of a group moves in each step."""
        ways = [_way(self.domain.marginals[i], self.X[rows, i]) for i in columns]
        return np.reshape(ways, (len(columns), len(rows))).T

    def _check(self, counts: list[int]) -> None:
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
                "Put inputs that an equality ties in one group."
                if self.domain.tied.any()
                else "Raise N."
            )
            warn(
                f"Fewer than {_FEW_STEPS} steps remain for {names}, "
                f"so those effects are rough or NaN. {way_out}"
            )


def _way(marginal: Marginal, ends: Floats) -> Floats:
    """As in SALib, a share of the input's distribution. A new level counts as 1."""
    if not marginal.ordered:
        return 1.0 * (ends[:, 0] != ends[:, 1])
    if marginal.discrete and np.isfinite(marginal.high - marginal.low):
        return np.diff(ends)[:, 0] / (marginal.high - marginal.low)
    return np.diff(marginal.share_below(ends))[:, 0]
