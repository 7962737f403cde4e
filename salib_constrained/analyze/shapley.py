"""Shapley effects on the domain."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .._arrays import Floats, Ints, Problem, Seed
from .._messages import warn
from ..designs.chains import Chains, build_chains, plan_chains, recognise_chains
from ..domain.agreement import survey
from ..domain.model import Domain, UnreachableError
from ..domain.problem import build_domain
from ..estimators.control import blend
from ..estimators.estimate import Estimate, contiguous
from ..estimators.shapley import shapley_variances
from ..estimators.surrogate import FOLDS
from ._data import check_feasible, check_finite, read_runs
from ._report import Reporter, deliver, standardise, steady_sampler, undefined
from ._surrogates import (
    Setting,
    affordable_rows,
    held_out_fit,
    varying_inputs,
    walks_curved,
)

__all__ = ["analyze"]

_BLOCKS_PER_POINT, _MOST_CELLS = 32, 2**23


def analyze(
    problem: Problem,
    X: Any = None,
    Y: Any = None,
    *,
    control_variate: bool | Literal["auto"] = "auto",
    num_resamples: int = 100,
    conf_level: float = 0.95,
    print_to_console: bool = False,
    seed: Seed = None,
) -> Any:
    """Each input's, or group's, fair share of the variance, from `sample.shapley`.

    Parameters
    ----------
    problem : dict
    X : array or DataFrame of shape (rows, inputs)
    Y : array or DataFrame of shape (rows,) or (rows, outputs)
    control_variate, num_resamples, conf_level, print_to_console, seed
        As for `analyze.sobol`.

    Returns
    -------
    Result or dict of Result
        With ``shapley_normalized``, which sums to 1, ``shapley``, which sums to
        the variance, and their ``_conf`` keys.

    Examples
    --------
    >>> from salib_constrained.sample import shapley
    >>> problem = {"names": ["a", "b", "c"], "bounds": [[0, 1]] * 3}
    >>> problem["constraints"] = "a + b + c == 1"
    >>> X = shapley.sample(problem, 4096, seed=1)
    >>> analyze(problem, X, X[:, 0])["shapley_normalized"].round(1)
    array([0.6, 0.2, 0.2])
    """
    setting, domain = Setting.of(control_variate), build_domain(problem)
    runs = read_runs(problem, domain, X, Y)
    reporter = Reporter(domain, len(runs.X), num_resamples, conf_level, seed)
    check_finite(runs)
    study = _Study(domain, runs.X)
    # A group that cannot vary picks the zero at the end.
    picks = np.full(len(domain.groups), -1)
    picks[study.chains.players] = range(len(study.chains.players))

    results = {}
    for name, outputs in zip(runs.outputs, runs.Y.T):
        output, effects, used, r2 = (
            standardise(outputs, name),
            undefined(len(picks)),
            False,
            np.nan,
        )
        if not output.constant:
            effects, used, r2 = study.effects(output.values, setting)
            effects = Estimate.join([effects, Estimate.of(0.0)])[picks]
        variances = effects * (output.scale * output.scale)
        results[name] = reporter.result(
            {"shapley_normalized": effects / effects.total(), "shapley": variances},
            len(study.chains.orders),
            cut=bool(study.survey.mismatch),
            mean=output.mean,
            variance=float(np.nansum(variances.value)),
            acceptance=study.survey.acceptance,
            control_variate=used,
            surrogate_r2=r2,
        )
    return deliver(results, print_to_console)


class _Study:
    """The work on X, which all outputs share."""

    def __init__(self, domain: Domain, X: Floats) -> None:
        chains = recognise_chains(X, domain)
        if chains is None or len(chains.orders) < 2:
            raise ValueError(
                "X is not a shapley sample of this problem with N of 2 or more. It is "
                "shuffled, cut, or from another sampler (SALib's among them), or had "
                "other groups or equalities. Pass X as salib_constrained's "
                "sample.shapley returned it."
            )
        check_feasible(domain, X)
        self.domain, self.X, self.chains = domain, X, chains
        heads, (blocks, width) = X[chains.rows[:, 0]], chains.fresh.shape
        self.sampler = steady_sampler(domain, heads)
        self.survey = survey(self.sampler, heads, blocks)
        if self.survey.mismatch:
            warn(
                f"{self.survey.mismatch} The effects are those of the domain that X "
                "came from."
            )
        rows = affordable_rows(domain, walks_curved(domain, self.survey))
        self.count = min(
            min(rows, _MOST_CELLS // domain.size) // width, _BLOCKS_PER_POINT * blocks
        )

    def effects(
        self, outputs: Floats, setting: Setting
    ) -> tuple[Estimate, bool, float]:
        """The players' variances, whether a surrogate was used, and its fit."""
        plain, blocks = _variances(self.chains, outputs), len(self.chains.orders)
        if not setting.applies(self.survey, blocks, self.count >= 2 * blocks):
            return plain, False, np.nan
        fit = held_out_fit(
            varying_inputs(self.domain, self.X), outputs, _folds(self.chains)
        )
        if fit is None or not setting.accepts(fit) or self._design is None:
            return plain, False, fit.r2 if fit else np.nan
        chains, points = self._design
        surrogate = fit.surrogate.for_averaging(len(points))
        integrated = _variances(chains, surrogate.predict(points, _folds(chains)))
        better = (
            plain - _variances(self.chains, fit.predicted) + integrated.from_surrogate()
        )
        if not better.value.sum() > 0:
            return plain, False, fit.r2
        effects, weight = blend(plain, better, alike=True)
        return effects, bool(weight.any()), fit.r2

    @cached_property
    def _design(self) -> tuple[Chains, Floats] | None:
        # Independent parts, so that their spread shows the design's true error.
        part = plan_chains(self.domain, self.count // FOLDS)
        orders, fresh = (
            np.tile(each, (FOLDS, 1)) for each in (part.orders, part.fresh)
        )
        try:
            X = np.vstack([build_chains(self.sampler, part) for _ in range(FOLDS)])
            return replace(part, orders=orders, fresh=fresh), varying_inputs(
                self.domain, X
            )
        except UnreachableError:
            return None


def _folds(chains: Chains) -> Ints:
    """Each row's fold. Folds hold whole blocks."""
    return np.repeat(contiguous(len(chains.fresh), FOLDS), chains.fresh.sum(axis=1))


def _variances(chains: Chains, outputs: Floats) -> Estimate:
    return shapley_variances(outputs[chains.rows], chains.orders)
