"""Main effects by double loop reordering (DLR, eq. 23) of any points.

This module checks X and sorts it, once for all outputs. The estimator itself is in
`_statistics/dlr.py`, since other methods use it too.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._data.goodness_of_fit import GoodnessOfFit, goodness_of_fit
from .._data.outputs import Standardised, extreme_value, failed_share
from .._data.runs import Runs, chain_remark
from .._data.selection import check_count
from .._designs.clusters import find_clusters, independent_units, sorted_inputs
from .._designs.markov_chains import autocorrelation_time, chain_pieces
from .._domain.domain import Domain, beyond_rounding
from .._results.builder import Reporter
from .._results.result import Result
from .._sampling.sampler import steady_sampler
from .._statistics.dlr import CONFIRMED_SHARE
from .._statistics.estimate import Estimate, Moments, average
from .._statistics.given_data import SortedInput, given_data_main_effects
from .._statistics.noise import views
from .._statistics.weights import effective_count
from .._utils.arrays import Bools, Floats, contiguous
from .._utils.messages import quoted, warn

# Below this many independent runs, a chain's own memory is poorly estimated.
_SHORT_CHAIN = 64
# Losing so few runs cannot link two inputs as closely as an alias does.
_NEARLY_ALL = 0.9


def fit_to_law(domain: Domain, X: Floats, inputs: list[SortedInput]) -> GoodnessOfFit:
    """Test X against the stated distribution, counting dependent rows as one."""
    units = min(input_.independent for input_ in inputs)
    return goodness_of_fit(steady_sampler(domain), X, max(2, int(units)))


class DLRStudy:
    """A DLR analysis of the `used` runs. `noted` goes into the results' records."""

    def __init__(self, runs: Runs, used: Bools, noted: dict[str, Any]) -> None:
        domain, X, self.runs, self.noted = runs.domain, runs.X, runs, noted
        domain.check_no_groups("dlr sorts the runs by one input at a time")
        if outside := beyond_rounding(domain, X, among=used):
            if domain.constrained:
                raise ValueError(
                    f"X lies outside the domain: {outside} Leave those rows out, with "
                    "where= or beforehand, or use the surrogate method."
                )
            warn(
                f"X lies outside the bounds: {outside} The indices are those of X as "
                "it is."
            )
        self.domain, self.X = domain, X
        chains = runs.chain_labels
        self.memory = autocorrelation_time(X, np.nan_to_num(runs.Y[:, 0]), chains)
        pieces = chain_pieces(len(X), self.memory, chains)
        self.batches = contiguous(pieces.max() + 1)[pieces]
        if self.memory > 1 and (runs.learned or chains is not None):
            remark = chain_remark(
                effective_count(runs.row_weights) / self.memory, chains
            )
            self.noted = noted | {"columns": (*noted["columns"], remark)}
        inputs = sorted_inputs(domain, X, self.memory, runs.weights, self.batches)
        self._last = np.ones(len(X), bool), inputs
        self.fit = GoodnessOfFit(1.0) if runs.learned else fit_to_law(domain, X, inputs)
        if self.memory > 1 and len(X) / self.memory < _SHORT_CHAIN:
            warn(
                "The rows are dependent, as in a Markov chain or in trajectories, and "
                f"have an effective sample size of about {len(X) / self.memory:.0f}. "
                "Indices and intervals are therefore unreliable. Try "
                "analyze.surrogate."
            )
        elif self.fit.mismatch and not outside:
            warn(
                "X is far from the distribution that the problem states (seen in "
                f"{self.fit.seen_in}). These are the main effects among the runs as "
                "they lie. For those of the stated distribution, use analyze.surrogate."
            )

    def results(self, reporter: Reporter, outputs: Standardised) -> Iterator[Result]:
        """Yield each output's result: S1 by double loop reordering (eq. 23)."""
        kept, exclusion = outputs.kept, None
        count, share = (
            int(kept.sum()),
            float(np.average(kept, weights=self.runs.weights)),
        )
        weights = None if self.runs.weights is None else self.runs.weights[kept]
        if share < 1 or count < 10:
            what = "runs" if self.runs.repeats is None else "distinct rows of inputs"
            check_count(count, what, "Add runs at other inputs.", dropped=share < 1)
        if share < 1:
            effects = self.main_effects(kept - share, np.ones(len(kept), bool))
            exclusion = reporter.exclusion(effects, len(kept), share)
        as_stated = not self.fit.mismatch
        clusters = find_clusters(self.runs.X[kept], self.domain)
        chains = self.runs.part(kept).chain_labels
        units = independent_units(clusters, self.memory, chains)[0]
        n_units = int(units.max()) + 1
        order = np.random.default_rng(0).permutation(n_units)  # Rows may be sorted.
        batches = contiguous(n_units)[order[units]]
        counts = self.runs.row_weights[kept]
        for place, values in enumerate(outputs.values[kept].T):
            column = outputs.columns[place]
            if remark := extreme_value(values, self.runs.Y[kept, column]):
                name = quoted(self.runs.labels[column])
                warn(f"The indices of {name} cannot be trusted. {remark}")
            main = Estimate.undefined(self.domain.size)
            moments = Moments.of(values, batches, n_units, True, weights)
            if weights is not None:
                values = values - moments.mean.value
            main = main if outputs.constant else self.main_effects(values, kept)
            # Errors cancel only between estimates from the same batches.
            in_order = self.batches[kept] if self.memory > 1 else contiguous(count)
            variance = average(values**2, in_order, weights)
            noise = outputs.noise(place, in_order, counts, rows=kept)
            indices = {
                f"S1{ending}": main.times(variance / (variance + change))
                if noise
                else main
                for ending, change in views(noise).items()
            }
            yield reporter.result(
                indices,
                count,
                covering=effective_count(counts) / self.memory if as_stated else np.nan,
                failed=failed_share(self.runs.Y[:, outputs.columns[place]], kept),
                acceptance=self.fit.acceptance * share,
                learned_law=self.runs.learned,
                share_kept=share,
                exclusion=exclusion,
                **self.noted,
                **outputs.facts(
                    place, moments, outputs.noise(place, batches, counts, rows=kept)
                ),
            )

    def main_effects(self, outputs: Floats, kept: Bools) -> Estimate:
        """Estimate Var(E[Y | x_i]) / Var(Y) from the `kept` runs, sorted by x_i.

        `outputs` has a value for each kept run. Returns an estimate of shape (inputs,).
        """
        if not np.array_equal(self._last[0], kept):
            weights = None if self.runs.weights is None else self.runs.weights[kept]
            inputs = sorted_inputs(
                self.domain, self.X[kept], self.memory, weights, self.batches[kept]
            )
            self._last = kept, inputs
        # Leaving runs out links the inputs that decide on it.
        as_stated = self.fit.reachable and not (self.fit.mismatch or self.runs.learned)
        components = self.domain.components.copy() if as_stated else None
        if components is not None and not kept.all():
            inputs = sorted_inputs(self.domain, self.X, self.memory)
            on_keeping = given_data_main_effects(
                inputs, kept - kept.mean(), False, components
            )
            deciding = on_keeping.positive()
            explained = on_keeping.value[deciding].sum()
            components[np.isin(components, components[deciding])] = -1
            components = (
                components
                if explained > CONFIRMED_SHARE or kept.mean() > _NEARLY_ALL
                else None
            )
        estimate = given_data_main_effects(
            self._last[1], outputs, self.memory > 1, components
        )
        return estimate * self.domain.varying
