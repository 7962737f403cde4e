"""Problems, data and labels that are legal are taken; those that clash are not."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from SALib.analyze import sobol as salib_analyze
from scipy import optimize, stats

from salib_constrained import ProblemSpec, analyze, sample
from salib_constrained._domain.problem import build_domain
from salib_constrained.cli import main
from salib_constrained.test_functions import soil
from tests.support.cases import box

PLAIN = {"control_variate": False}


def decades(constraints, *bounds):
    return box(
        "abc"[: len(bounds)],
        constraints,
        dists=["logunif"] * len(bounds),
        bounds=bounds,
    )


def test_a_constraint_between_inputs_of_far_apart_scales():
    problem = decades("a <= b", [1e-9, 1e3], [1e-8, 2e-7])
    X = sample.sobol.sample(problem, 4096, seed=1)
    result = analyze.sobol.analyze(problem, X, np.log10(X).sum(axis=1), **PLAIN)
    assert np.allclose(result["ST"], [0.466, 0.201], atol=0.01)  # Measured: 0.003.


def test_a_third_of_eighteen_decades_is_not_empty():
    problem = decades("a <= 1e-9", [1e-15, 1e3], [1, 2])
    design = sample.sobol.draw(problem, 1024, seed=1)
    assert design.acceptance == pytest.approx(1 / 3, abs=0.002)
    with pytest.raises(ValueError, match="outside the domain"):
        analyze.sobol.analyze(problem, design.X * [100, 1], design.X[:, 0])


@given(
    starts=st.lists(st.integers(-20, 5), min_size=3, max_size=3),
    spans=st.lists(st.integers(1, 30), min_size=3, max_size=3),
    form=st.sampled_from(
        [[[1, -1, 0]], [[1, 1, 0]], [[1, -1, 0], [0, 1, -1]], [[1, 1, -1], [1, 0, 0]]]
    ),
    place=st.floats(0.15, 0.6),
)
@pytest.mark.slow
def test_text_and_function_keep_the_same_probability(starts, spans, form, place):
    starts, spans = np.array(starts, float), np.array(spans)
    bounds = 10 ** np.column_stack([starts, starts + spans])
    # Each term is 1 somewhere within its input's decades.
    matrix = np.array(form) / 10 ** (starts + place * spans)
    limits = 2.0 * (np.min(form, axis=1) >= 0)
    text = [
        " + ".join(f"{rate!r}*{name}" for rate, name in zip(row, "abc"))
        + f" <= {limit}"
        for row, limit in zip(matrix.tolist(), limits)
    ]
    points = 10 ** (starts + spans * np.random.default_rng(0).random((2**16, 3)))
    chance = np.mean(np.all(points @ matrix.T <= limits, axis=1))
    for constraints in (text, lambda X: limits - X @ matrix.T):
        found = sample.sobol.draw(
            decades(constraints, *bounds), 1024, seed=0
        ).acceptance
        # Four deviations of the count above, and of 1,024 accepted points.
        assert found == pytest.approx(
            chance, abs=4 * (chance / 2**16) ** 0.5 + chance / 16
        )


def test_labelled_entries_of_the_problem_are_read_by_label():
    corr = pd.DataFrame(np.eye(3), [*"abc"], [*"abc"])
    corr.loc["a", "b"] = corr.loc["b", "a"] = 0.8
    bounds = pd.DataFrame([[0, 1], [1, 2], [2, 3]], [*"abc"])
    domain = build_domain(box("cab", corr=corr, bounds=bounds))
    assert domain.copula.correlation[1, 2] == 0.8
    assert domain.polytope.low.tolist() == [2, 0, 1]
    with pytest.raises(ValueError, match='"corr" has no column named "z"'):
        build_domain(box("zab", corr=corr))


def test_a_permuted_series_is_matched_by_label_or_warned_of():
    X = sample.feasible.sample(box("ab"), 512, seed=0)
    frame = pd.DataFrame(X, columns=[*"ab"])
    Y = (frame.a + frame.b**2).sample(frac=1, random_state=0)
    mask = (frame.b < 0.6)[::-1]
    found = analyze.dlr.analyze(box("ab"), frame, Y, where=mask)
    expected = analyze.dlr.analyze(
        box("ab"), X, X[:, 0] + X[:, 1] ** 2, where="b < 0.6"
    )
    assert np.allclose(found["S1"], expected["S1"])
    with pytest.warns(UserWarning, match="index of where is out of order"):
        analyze.dlr.analyze(box("ab"), X, X[:, 0], where=mask)


def test_a_table_of_outputs_whose_inputs_contradict_x_is_refused():
    X = sample.feasible.sample(box("ab"), 128, seed=0)
    frame = pd.DataFrame(X, columns=[*"ab"]).assign(y=X[:, 0])
    assert analyze.dlr.analyze(box("ab"), X, frame)["S1"][0] > 0.99
    with pytest.raises(ValueError, match='"a" contradicts X'):
        analyze.dlr.analyze(box("ab"), X, frame.sort_values("y", ignore_index=True))


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (box("abc", "a < b < c"), {}),
        (box("abc", "a < b < c"), {"monte_carlo": True}),
        (box("abc"), {"monte_carlo": True}),
        (box("abcdefghij", "a < b < c < d < e < f < g < h < i < j"), {}),
    ],
)
def test_skipping_a_first_batch_repeats_none_of_its_rows(problem, options):
    batches = [
        sample.sobol.sample(problem, 512, seed=1, skip_values=skip, **options)
        for skip in (0, 512)
    ]
    assert len(np.unique(np.vstack(batches), axis=0)) == 2 * len(batches[0])


@pytest.mark.parametrize("constraints", ["a + b <= 1", []])
def test_salibs_analyzer_is_refused_on_our_sample(constraints):
    spec = ProblemSpec(box("abc", constraints)).sample_sobol(10).evaluate(soil.evaluate)
    for attempt in (spec.analyze, spec.analyze_parallel):
        with pytest.raises(ValueError, match="wrong numbers"):
            attempt(salib_analyze.analyze)


@pytest.mark.parametrize(
    ("limits", "above"), [((-np.inf, 0), False), ((1, 1), True), ((0, np.inf), True)]
)
def test_the_limits_on_a_yes_or_no_function_are_honoured(limits, above):
    constraint = optimize.NonlinearConstraint(lambda x: x[0] > x[1], *limits)
    X = sample.feasible.sample(box("ab", constraint), 32, seed=0)
    assert np.all((X[:, 0] > X[:, 1]) == above)


def test_one_function_may_hold_a_linear_equality_and_a_curved_inequality():
    both = optimize.NonlinearConstraint(
        lambda x: [x.sum(), x[0] * x[1]], [1, 0.05], [1, np.inf]
    )
    X = sample.feasible.sample(box("abc", both), 64, seed=0)
    assert np.allclose(X.sum(axis=1), 1)
    assert 0.05 <= (X[:, 0] * X[:, 1]).min() < 0.06


def test_scipys_bounds_serve_as_bounds_or_as_a_constraint():
    bounds = optimize.Bounds([0.25, 0], [0.5, 1])
    for problem in (box("ab", bounds), box("ab", bounds=bounds)):
        X = sample.feasible.sample(problem, 256, seed=0)
        assert np.allclose([X.min(0), X.max(0)], [bounds.lb, bounds.ub], atol=0.02)


@pytest.mark.parametrize("pad", [0, np.nan, None])
def test_padded_and_open_bounds_are_read_as_salib_samples_them(pad):
    bounds = [[2, 3, pad, pad], [0, np.inf, 1, 2]]
    X = sample.feasible.sample(
        box("ab", dists=["unif", "truncnorm"], bounds=bounds), 512, seed=0
    )
    laws = stats.uniform(2, 1), stats.truncnorm(-0.5, np.inf, 1, 2)
    assert all(stats.kstest(x, law.cdf).statistic < 0.005 for x, law in zip(X.T, laws))


@pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="needs SciPy 1.15")
@pytest.mark.parametrize(
    "make",
    [
        lambda: stats.Normal(mu=1, sigma=2),
        lambda: stats.truncate(stats.Normal(), 0, 2),
        lambda: stats.make_distribution(stats.gamma)(a=2),
        lambda: stats.Mixture([stats.Normal(), stats.Normal(mu=4)], weights=[0.3, 0.7]),
    ],
)
def test_scipys_newer_distributions(make):
    problem = box("ab", "b <= 0.5 or a >= -99", dists=[law := make(), "unif"])
    X = sample.sobol.sample(problem, 128, seed=0)
    assert stats.kstest(X[::3, 0], law.cdf).statistic < 0.02
    assert analyze.sobol.analyze(problem, X, X[:, 0], **PLAIN)["S1"][0] > 0.99


def test_a_discrete_law_with_a_fractional_location():
    problem = box("ab", "a + b <= 9", dists=[stats.poisson(3, loc=0.3), "unif"])
    X = sample.sobol.sample(problem, 1024, seed=0)
    assert np.mean(np.isclose(X[1::3, 0], 2.3)) == pytest.approx(0.225, abs=0.01)
    assert analyze.sobol.analyze(problem, X.round(6), X[:, 0], **PLAIN)["S1"][0] > 0.99


def test_saving_runs_over_other_data_keeps_a_backup(folder, capsys):
    for name in ("X.txt", "Y.txt"):
        Path(name).write_text("months of work\n")
    run = ["run", "-p", str(soil.PROBLEM_FILE), "-n", "8", "-s", "1", "-X", "X.txt"]
    run += ["-Y", "Y.txt", "--model", "salib_constrained.test_functions.soil:evaluate"]
    assert main(run) == main(run) == 0
    assert capsys.readouterr().err.count("backup1") == 2
    assert [path.read_text() for path in folder.glob("*backup*")] == [
        "months of work\n"
    ] * 2
    assert len(np.loadtxt("Y.txt")) == 32


@pytest.mark.slow
@pytest.mark.parametrize("method", ["surrogate", "dlr"])
@pytest.mark.parametrize(("size", "batches"), [(2, 12), (5, 24)])
def test_batches_that_are_joined_alphabetically_are_warned_of(method, size, batches):
    for seed in range(2):
        X = sample.feasible.sample(box(size), 20 * batches, seed=seed)
        parts = np.split(X[:, 0] + X[:, 1] / 2 + X[:, -1] ** 2 * (size > 2), batches)
        order = sorted(range(1, batches + 1), key=str)
        Y = np.concatenate([parts[number - 1] for number in order])
        with pytest.warns(UserWarning) as said:
            getattr(analyze, method).analyze(box(size), X, Y)
        assert any("in the order of X" in str(each.message) for each in said)
