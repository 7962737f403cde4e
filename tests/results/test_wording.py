"""Sentences that could mislead although their numbers are right."""

import re

import numpy as np
import pytest

from salib_constrained import analyze, sample
from tests.support.cases import box

NORMALS = box("ab", dists=["norm"] * 2, corr=[[1, 0.9], [0.9, 1]])


@pytest.mark.slow
def test_an_own_effect_against_the_conditional_mean_states_both():
    """Along a, the mean of 2 b - a has the slope 0.8. The 90% range is 3.29 long."""
    X = sample.feasible.sample(NORMALS, 40, seed=1)
    text = analyze.surrogate.analyze(NORMALS, X, X @ [-1, 2]).explain()
    assert re.search(r"other inputs held constant, .*a lowers it by 3\.[23]", text)
    assert re.search(r"mean output rises by 2\.[67].* along a", text)
    # The variance is 1.4, and that of the own effect of b is 4.
    assert re.search(r"of b: S1 = 0\.86 \(95% interval .* own effect has 2\.[89]", text)
    assert "can vary more than the output does" in text


def test_elementary_effects_in_different_units_are_not_pooled():
    X = sample.morris.sample(box("abc"), 20, seed=1)
    Y = np.column_stack([X[:, 0] ** 2 + X[:, 1], X[:, 0] ** 2 + X[:, 1] / 2])
    plain, scaled = (
        analyze.morris.analyze(box("abc"), X, Y * e) for e in (1, [1, 1e6])
    )
    assert plain.explain() == scaled.explain()
    assert scaled["Y2"].negligible() == ["c"]


@pytest.mark.slow
def test_the_missed_region_is_a_share_of_the_retained_domain():
    X = sample.feasible.sample(box("ab"), 400, seed=1)
    result = analyze.surrogate.analyze(box("ab"), X, X @ [1, 2], where=X[:, 0] < 0.25)
    # 100 runs miss a region of 3% with a probability of 5%.
    assert "up to 3% of the retained part" in result.explain()


def test_acceptance_is_printed_only_if_a_part_of_the_box_is_cut_off():
    for problem in (box("ab"), box("ab", "a < b")):
        X = sample.feasible.sample(problem, 40, seed=1)
        text = str(analyze.surrogate.analyze(problem, X, X[:, 0]))
        assert ("acceptance" in text) == bool(problem.get("constraints"))


@pytest.mark.filterwarnings("ignore:The surrogate explains little")
def test_undecided_inputs_share_one_sentence():
    X = sample.feasible.sample(box(8), 24, seed=1)
    Y = np.random.default_rng(1).normal(size=24)
    text = analyze.surrogate.analyze(box(8), X, Y).explain()
    assert text.count("whether it matters") == 1
