"""Inputs that once gave a wrong number with a narrow interval, and their right values.

A warning that a test does not expect fails it, so these check for false alarms too.
"""

import numpy as np
import pytest
from SALib.sample import morris as salib_morris
from SALib.sample import sobol as salib_sobol

from salib_constrained import analyze, sample
from tests.benchmarks.aliasing import SETTINGS, overstated
from tests.support.cases import box, case, free_ishigami

PLAIN = {"control_variate": False}


def five(X):
    return X[:, :5] @ [4, 3, 2, 1, 1]


def salib(problem, count, seed=1):
    return salib_sobol.sample(dict(problem), count, calc_second_order=False, seed=seed)


def ours(problem, count, seed=1):
    return sample.sobol.sample(problem, count, seed=seed)


@pytest.mark.parametrize(
    ("draw", "inputs", "count", "options"),
    [(ours, 200, 1024, PLAIN), (salib, 105, 256, {}), (ours, 105, 256, PLAIN)],
)
@pytest.mark.slow
def test_an_input_that_is_never_read_has_no_main_effect(draw, inputs, count, options):
    X = draw(box(inputs), count)
    result = analyze.sobol.analyze(box(inputs), X, five(X), **options)
    assert np.abs(result["S1"][5:]).max() < 1e-4
    limits = np.full(5, 0.01)
    if inputs == 200:  # The second input correlates with its own redraw by 0.047.
        limits[1] = 0.02
    for key in ("S1", "ST"):
        errors = np.abs(result[key][:5] - np.array([16, 9, 4, 1, 1]) / 31)
        assert (errors < limits).all()
        assert errors[1] < result[f"{key}_conf"][1]


@pytest.mark.parametrize(("draw", "count", "seed"), [(salib, 64, 1), (ours, 128, 2)])
@pytest.mark.parametrize("setting", ["auto", False])
@pytest.mark.filterwarnings("ignore:Only 63")
def test_nor_after_one_lost_run(draw, count, seed, setting):
    X = draw(box(20), count, seed)
    Y = np.where(np.arange(len(X)) == 5, np.nan, 3 * X[:, 0] + X[:, 1])
    result = analyze.sobol.analyze(
        box(20), X, Y, nan_policy="omit", control_variate=setting
    )
    assert np.abs(result["S1"][2:]).max() < 0.01


@pytest.mark.slow
def test_exclusion_blames_the_inputs_that_decide():
    X = ours(box(200), 128)
    Y = np.where((X[:, 50] > 0.75) & (X[:, 120] < 0.2), np.nan, five(X))
    found = analyze.sobol.analyze(box(200), X, Y, nan_policy="omit", **PLAIN).exclusion
    expected = np.zeros(200)
    expected[[50, 120]] = 0.158, 0.211
    assert not np.delete(found["S1"], [50, 120]).any()
    assert np.all(np.abs(found["S1"] - expected) <= found["S1_conf"])


@pytest.mark.parametrize("setting", SETTINGS[::7])
@pytest.mark.slow
def test_a_slice_of_the_sweep(setting):
    excess, alarms = overstated(40, 64, setting, seed=3)
    assert excess <= 0.02
    assert not alarms


def test_dlr_does_not_credit_an_alias():
    X = sample.feasible.sample(box(200), 256, seed=1)
    result = analyze.dlr.analyze(box(200), X, five(X))
    assert np.max(result["S1"][5:] - result["S1_conf"][5:]) < 0.02


@pytest.mark.parametrize("setting", ["auto", False])
@pytest.mark.parametrize("constraints", [[], "b + c <= 1.5"])
@pytest.mark.slow
def test_an_integer_input_whose_effect_jumps_from_level_to_level(setting, constraints):
    effects = np.random.default_rng(0).normal(size=200)
    names = "abc" if constraints else "ab"
    problem = box(names, constraints, dists=["integer", "unif", "unif"][: len(names)])
    problem["bounds"][0] = [0, 199]
    X = ours(problem, 128)
    Y = effects[X[:, 0].astype(int)] + 2 * X[:, 1]
    result = analyze.sobol.analyze(problem, X, Y, control_variate=setting)
    expected = effects.var() / (effects.var() + 1 / 3)
    assert abs(result["S1"][0] - expected) < result["S1_conf"][0]
    assert result["S1_conf"][0] < 0.3 or constraints


def test_a_rough_effect_is_neither_missed_nor_taken_for_disorder():
    X = ours(box(3), 256)
    Y = np.sin(5000 * X[:, 0] ** 2) + 6**0.5 * X[:, 1]
    result = analyze.sobol.analyze(box(3), X, Y, **PLAIN)
    assert abs(result["S1"][0] - 0.5) < result["S1_conf"][0] < 0.3


def test_morris_trajectories_in_dlr_are_said_to_be_dependent():
    X = salib_morris.sample(box(50), 20, seed=1)
    with pytest.warns(UserWarning, match="rows are dependent"):
        result = analyze.dlr.analyze(box(50), X, five(X))
    assert np.sum(np.maximum(result["S1"] - result["S1_conf"], 0)) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("walkers", [1, 8])
@pytest.mark.filterwarnings("ignore:The rows are dependent", "ignore:X is far from")
def test_the_intervals_of_dlr_allow_for_a_chains_memory(walkers):
    rng, chains = np.random.default_rng(0), 24
    here, steps = rng.normal(size=(chains, walkers, 3)), []
    for _ in range(5000 // walkers):
        there = here + 0.3 * rng.normal(size=here.shape)
        odds = np.sum(here**2 - there**2, axis=2, keepdims=True) / 2
        steps.append(
            here := np.where(np.log(rng.random(odds.shape)) < odds, there, here)
        )
    problem, held = box("abc", dists=["norm"] * 3), []
    for X in np.stack(steps, axis=1).reshape(chains, -1, 3):
        result = analyze.dlr.analyze(problem, X, 2 * X[:, 0] + X[:, 1])
        held.append(np.abs(result["S1"] - [0.8, 0.2, 0]) <= result["S1_conf"])
    assert np.mean(held) >= 0.9


@pytest.mark.parametrize(
    ("draw", "known"), [(salib, free_ishigami()), (ours, case("ishigami_ball"))]
)
@pytest.mark.slow
def test_x_drawn_again_with_another_seed_gets_a_warning(draw, known):
    Y = known.model(draw(known.problem, 1024, seed=1))
    with pytest.warns(UserWarning, match="another seed"):
        analyze.sobol.analyze(
            known.problem, draw(known.problem, 1024, seed=3), Y, **PLAIN
        )


@pytest.mark.parametrize("method", ["sobol", "dlr", "shapley", "rejection"])
@pytest.mark.slow
def test_shuffled_outputs_get_a_warning(method):
    known = case("k_x1_x3")
    X = getattr(sample, "feasible" if method == "dlr" else method).sample(
        known.problem, 512 if method == "rejection" else 256, seed=1
    )
    Y = np.random.default_rng(0).permutation(known.model(X))
    with pytest.warns(UserWarning, match="No input explains anything.*order"):
        getattr(analyze, method).analyze(known.problem, X, Y)


@pytest.mark.parametrize("noise", [0, 0.3])
def test_a_pure_interaction_is_not_taken_for_disorder(noise):
    X = ours(box(3), 256)
    Y = np.prod(2 * X[:, :2] - 1, axis=1) + noise * np.random.default_rng(0).normal(
        size=len(X)
    )
    assert analyze.sobol.analyze(box(3), X, Y, **PLAIN)["ST"][0] > 0.8


def test_sorting_alone_does_not_credit_idle_inputs_among_many_weak_ones():
    X = ours(box(40), 128)
    result = analyze.dlr.analyze(box(40), X, X[:, :8].sum(axis=1))
    assert np.max((result["S1"] - result["S1_conf"])[8:]) < 0.02
    assert np.allclose(result["S1"][:8], 1 / 8, atol=0.03)


@pytest.mark.parametrize(("method", "count"), [("sobol", 512), ("rejection", 2048)])
def test_sobol_points_that_rejection_left_uneven_are_not_another_domains(method, count):
    known = case("sparse_40")
    X = getattr(sample, method).sample(known.problem, count, seed=0)
    assert np.mean(X[:, 6] < 0.5) > 0.6  # No constraint reads this input.
    options = PLAIN if method == "sobol" else {}
    result = getattr(analyze, method).analyze(
        known.problem, X, known.model(X), **options
    )
    assert known.worst(result, ["ST"]) < 0.1
