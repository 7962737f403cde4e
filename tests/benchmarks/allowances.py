"""Each allowance in turn is switched off: python -m tests.benchmarks.allowances

The studies are those of `designs`, and FIRST_SEED and COUNT may be given as there.
Each is fitted and integrated once, and only its budgets are worked out again.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from salib_constrained._estimator.scenarios import Uncertainty
from salib_constrained._sobol import correction
from salib_constrained._sobol.estimator import SobolEstimator
from salib_constrained._statistics.noise import OF_MEAN
from salib_constrained._surrogate.layout import RunLayout
from tests.benchmarks.common import geometric, table
from tests.benchmarks.designs import COUNT, FIRST_SEED
from tests.support.random_studies import CLEAR_MISS, RandomStudy

# The error of the simulated answers.
_ANSWERS = 0.002
_PARTS = "misfit", "residual", "tail", "between", "edge"
# What is replaced, and by what.
_SWITCHES = {
    "ensemble's spread": (Uncertainty, "pooled_with", lambda self, budget, _: budget),
    "chance gap": (correction, "chance_gap", lambda runs: 0.0),
    "unsampled regions": (RunLayout, "unsampled", property(lambda self: 0.0)),
    "confounded terms": (RunLayout, "confounded_terms", property(lambda self: 0.0)),
    "wide gaps": (RunLayout, "gaps", property(lambda self: 0.0)),
    "wide gaps and lines": (RunLayout, "hidden", lambda self, *_: 0.0),
    "aliases": (RunLayout, "aliases", property(lambda self: [])),
}


def _budgets_without(estimator, surrogate, residual, extrapolation_share):
    """For each allowance, the budgets of all keys without it."""

    def budgets(share=extrapolation_share):
        return estimator.answer(surrogate, residual, share).budgets

    by_name = {"nothing": budgets(), "extrapolation": budgets(0.0)}
    for part in _PARTS:
        by_name[part] = {
            key: replace(budget, **{part: np.zeros_like(budget.sampling)})
            for key, budget in by_name["nothing"].items()
        }
    for name, switch in _SWITCHES.items():
        with patch.object(*switch):
            by_name[name] = budgets()
    return by_name


def scores(study, analyse):
    """For each allowance: the worst miss, the indices above 0.02 held, the length."""
    answer = SobolEstimator.answer
    with patch.object(
        SobolEstimator, "answer", autospec=True, side_effect=answer
    ) as spy:
        analyse()
    truth = np.concatenate([study.judged.answer[key] for key in ("S1", "ST")])
    by_name = {}
    for name, budgets in _budgets_without(*spy.call_args.args).items():
        ending = OF_MEAN * (study.of_mean and f"ST{OF_MEAN}" in budgets)
        low, high = np.hstack(
            [budgets[key + ending].interval(0.95, 0, 1) for key in ("S1", "ST")]
        )
        misses = np.maximum(low - truth, truth - high)
        held = misses[truth > CLEAR_MISS] <= _ANSWERS
        by_name[name] = misses.max(), held, np.mean(high - low)
    return by_name


def _of_seed(seed):
    study = RandomStudy(seed)
    return scores(study, study.analysed)


def report(studies):
    rows = []
    for name in studies[0]:
        misses, held, lengths = zip(*(each[name] for each in studies))
        missed = np.sum(np.array(misses) > CLEAR_MISS)
        coverage = np.concatenate(held).mean()
        rows.append([name, missed, f"{coverage:.1%}", f"{geometric(lengths):.3f}"])
    table(["without", "missed", "coverage", "length"], rows)


def main(first=FIRST_SEED, count=COUNT):
    with ProcessPoolExecutor() as pool:
        report(list(pool.map(_of_seed, first + np.arange(count))))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
