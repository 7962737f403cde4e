from itertools import combinations, permutations, product

import numpy as np
import pytest
from SALib.analyze import shapley as salib_analyze
from SALib.sample import shapley as salib_sample

from salib_constrained import analyze, sample
from salib_constrained.test_functions import k_function
from tests.support.cases import box, case, enumerated, free_ishigami

pytestmark = pytest.mark.filterwarnings("ignore:An equality determines")


def study(method, problem, model, count, **options):
    X = getattr(sample, method).sample(problem, count, seed=1, **options)
    return getattr(analyze, method).analyze(problem, X, model(X), **options)


def closed_pairs(name):
    if name == "k_x1_x3":
        return [
            k_function.closed_index(pair, (1, 3))
            for pair in combinations((1, 2, 3, 4), 2)
        ]
    return list(case(name).answer["closed_pairs"].values())


@pytest.mark.parametrize("name", ["mixture_4", "gaussian_3", "k_x1_x3"])
@pytest.mark.slow
def test_second_order(name):
    known = case(name)
    result = study("sobol", known.problem, known.model, 4096, calc_second_order=True)
    first, second = np.triu_indices(len(result["S1"]), 1)
    main = np.array(known.answer["S1"])
    expected = closed_pairs(name) - main[first] - main[second]
    # Measured: 0.007.
    assert np.allclose(result["S2"][first, second], expected, atol=0.013)
    assert np.all(result["S2_conf"][first, second] < 0.02)


def test_groups_of_a_mixture():
    known = case("mixture_4")
    result = study("sobol", known.problem | {"groups": list("ghgh")}, known.model, 4096)
    pairs = known.answer["closed_pairs"]
    main = np.array([pairs["x1,x3"], pairs["x2,x4"]])
    # Measured: 0.0013.
    assert np.allclose([result["S1"], result["ST"]], [main, 1 - main[::-1]], atol=0.003)


@pytest.mark.parametrize(
    ("method", "count"), [("sobol", 4096), ("rejection", 2**16), ("grid", 25)]
)
@pytest.mark.parametrize("groups", ["ghgk", "gghk"])
def test_groups_of_the_k_function(method, count, groups):
    result = study(
        method,
        k_function.problem((1, 3)) | {"groups": list(groups)},
        k_function.evaluate,
        count,
    )
    members = [{i + 1 for i in range(4) if groups[i] == name} for name in "ghk"]
    main = [k_function.closed_index(each, (1, 3)) for each in members]
    total = [
        1 - k_function.closed_index({1, 2, 3, 4} - each, (1, 3)) for each in members
    ]
    assert result.names == list("ghk")
    # Measured: 0.005.
    assert np.allclose([result["S1"], result["ST"]], [main, total], atol=0.01)


@pytest.mark.parametrize("name", ["mixture_4", "gaussian_3", "ordered_10"])
@pytest.mark.slow
def test_shapley_reference_cases(name):
    known = case(name)
    result = study("shapley", known.problem, known.model, 1024)
    # Measured: 0.009.
    assert np.allclose(
        result["shapley_normalized"], known.answer["shapley"], atol=0.018
    )
    assert result["shapley_normalized"].sum() == pytest.approx(1)
    assert result["shapley"].sum() == pytest.approx(known.answer["variance"], rel=0.04)


@pytest.mark.slow
def test_shapley_without_constraints_agrees_with_salib():
    known = free_ishigami()
    ours = study("shapley", known.problem, known.model, 4096)
    X = salib_sample.sample(dict(known.problem), 50_000, seed=1)
    theirs = salib_analyze.analyze(known.problem, X, known.model(X))
    assert set(ours) == set(theirs) - {"names"}
    # Measured: 0.001.
    assert known.worst(ours, ["shapley_normalized"]) < 0.0025
    assert np.all(
        np.abs(ours["shapley"] - theirs["shapley"]) < 2 * theirs["shapley_conf"]
    )


@pytest.mark.slow
def test_shapley_on_a_disconnected_domain_is_the_mean_of_s1_and_st():
    known = case("g_parabola_6")
    result = study("shapley", known.problem, known.model, 4096)
    expected = np.add(known.answer["S1"], known.answer["ST"]) / 2
    # Measured: 0.0015.
    assert np.allclose(result["shapley_normalized"], expected, atol=0.003)


@pytest.mark.slow
def test_shapley_of_groups_of_integers_agrees_with_enumeration():
    def model(X):
        return X[:, 0] * X[:, 1] + 2 * X[:, 3]

    points = np.array(list(product(range(5), repeat=4)), float)
    points = points[(points[:, 0] < points[:, 2]) & (points[:, 1] + points[:, 3] == 4)]
    closed, members = enumerated(points, model(points))["closed"], [[0], [1, 2], [3]]
    expected = np.zeros(3)
    for order in permutations(range(3)):
        known = [[i for player in order[:k] for i in members[player]] for k in range(4)]
        expected[list(order)] += np.diff([closed(each) for each in known]) / 6
    problem = box(
        "abcd",
        ["a < c", "b + d == 4"],
        dists=["integer"] * 4,
        bounds=[[0, 4]] * 4,
        groups=list("ghhk"),
    )
    result = study("shapley", problem, model, 2048)
    # Measured: 0.0044.
    assert np.allclose(result["shapley_normalized"], expected, atol=0.01)
