"""`analyze.surrogate` against right answers. A comment gives the error measured."""

import numpy as np
import pytest
from SALib.sample import latin
from SALib.sample import morris as salib_morris
from SALib.sample import sobol as salib_sobol
from scipy import stats

from salib_constrained import analyze, sample
from salib_constrained.test_functions import k_function
from tests.support.cases import Case, box, case, half_widths

surrogate = analyze.surrogate.analyze
lenient = pytest.mark.filterwarnings("ignore:The (surrogate explains|runs)")


def points(known, count, seed=1):
    return sample.feasible.sample(known.problem, count, seed=seed)


def rmse(known, result):
    return np.sqrt(np.mean(known.errors(result) ** 2))


def held(known, result):
    return np.mean(np.abs(known.errors(result)) <= half_widths(result))


@lenient
@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("borehole", 0.0004),  # 0.0001
        ("piston", 0.0016),  # 0.0007
        ("growth", 0.002),  # 0.0009
        ("waves_15", 0.001),  # 0.0004
        ("sparse_40", 0.001),  # 0.0004
        ("threshold_10", 0.06),  # 0.033
        ("robot_arm", 0.1),  # 0.055
    ],
)
@pytest.mark.slow
def test_models_of_real_size_from_200_runs(name, tolerance):
    known = case(name)
    result = surrogate(known.problem, X := points(known, 200), known.model(X))
    assert rmse(known, result) < tolerance
    assert held(known, result) >= 0.85
    assert result.variance == pytest.approx(
        known.answer["variance"], rel=0.01 + 3 * tolerance
    )


@pytest.mark.slow
def test_shapley_effects_and_second_order_of_a_mixture():
    known = case("mixture_4")
    X = points(known, 100)
    result = surrogate(
        known.problem, X, known.model(X), shapley=True, calc_second_order=True
    )
    assert np.allclose(
        result["shapley_normalized"], known.answer["shapley"], atol=0.004
    )
    assert result["shapley"].sum() == pytest.approx(known.answer["variance"], rel=0.005)
    assert not result["ST"].any() and not result["ST_conf"].any()
    first, second = np.triu_indices(4, 1)
    closed = result["S2"][first, second] + result["S1"][first] + result["S1"][second]
    assert np.allclose(closed, list(known.answer["closed_pairs"].values()), atol=0.004)


@pytest.mark.parametrize("name", ["gaussian_3", "simplex_10", "spring"])
@pytest.mark.slow
def test_correlated_and_thin_domains(name):
    known = case(name)
    result = surrogate(known.problem, X := points(known, 64), known.model(X))
    assert held(known, result) >= 0.85
    assert known.worst(result) < 0.015  # 0.007, on the walk


@pytest.mark.slow
def test_groups():
    problem = k_function.problem((1, 3)) | {"groups": list("gghk")}
    X = sample.feasible.sample(problem, 64, seed=1)
    result = surrogate(problem, X, k_function.evaluate(X))
    members = [{1, 2}, {3}, {4}]
    main = [k_function.closed_index(each, (1, 3)) for each in members]
    total = [1 - k_function.closed_index({1, 2, 3, 4} - e, (1, 3)) for e in members]
    assert np.allclose([result["S1"], result["ST"]], [main, total], atol=0.003)


def factorial(levels):
    return np.stack(np.meshgrid(*[np.linspace(0, 1, levels)] * 4), -1).reshape(-1, 4)


DESIGNS = {
    "latin hypercube of the box": lambda p: latin.sample(p, 200, seed=1),
    "SALib's sobol, rows deleted": lambda p: (X := salib_sobol.sample(p, 64, seed=1))[
        X[:, 0] + X[:, 2] <= 1
    ],
    "morris": lambda p: salib_morris.sample(p, 40, seed=1),
    "full factorial": lambda p: factorial(4),
    "our blocks": lambda p: sample.sobol.sample(p, 32, seed=1),
}


@lenient
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.slow
def test_any_design_in_any_order(design):
    known = case("k_x1_x3")
    X = DESIGNS[design](dict(known.problem))
    result = surrogate(known.problem, X, known.model(X))
    assert known.worst(result) < 0.003
    assert known.agrees(result)
    assert result.runs_outside == np.sum(X[:, 0] + X[:, 2] > 1 + 1e-9)
    X = np.random.default_rng(0).permutation(X)
    shuffled = surrogate(known.problem, X, known.model(X))
    assert np.allclose(known.errors(shuffled), known.errors(result), atol=0.002)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (factorial(2).repeat(2, axis=0), "so few values"),
        (
            np.random.default_rng(0).random((200, 4)) * [0.5, 1, 1, 1],
            "50% of the domain",
        ),
    ],
)
def test_what_no_run_has_seen_is_warned_of_and_within_the_intervals(X, message):
    def model(X):  # At the runs, the first input seems idle.
        return 8 * np.maximum(X[:, 0] - 0.5, 0) * (1 - X[:, 0]) + X[:, 1]

    with pytest.warns(UserWarning, match=f"{message}.*sample.feasible"):
        result = surrogate(box(4), X, model(X))
    share = (1 / 15 - 1 / 36) / (1 / 15 - 1 / 36 + 1 / 12)
    assert abs(result["ST"][0] - share) <= result["ST_conf"][0]


class Mean:
    def fit(self, X, y):
        self.mean = y.mean()

    def predict(self, X):
        return np.full(len(X), self.mean)


class Plane:
    def fit(self, X, y):
        self.slopes = np.linalg.lstsq(np.c_[X, np.ones(len(X))], y)[0]

    def predict(self, X):
        return X @ self.slopes[:-1] + self.slopes[-1]


@lenient
@pytest.mark.parametrize("regressor", [Mean(), Plane()])
@pytest.mark.parametrize("name", ["k_x1_x3", "ishigami_ball"])
@pytest.mark.slow
def test_the_intervals_hold_however_poor_the_fit(name, regressor):
    known, shares = case(name), []
    for seed in range(4):
        X = points(known, 300, seed)
        shares.append(
            held(
                known, surrogate(known.problem, X, known.model(X), regressor=regressor)
            )
        )
    assert np.mean(shares) >= 0.9
    assert not vars(regressor), "only copies are fitted"


@pytest.mark.slow
def test_a_poor_fit_is_warned_of():
    known = case("k_x1_x3")
    Y = np.random.default_rng(0).permutation(known.model(X := points(known, 100)))
    with pytest.warns(UserWarning, match="explains little.*order of X.*sample.sobol"):
        surrogate(known.problem, X, Y)


@pytest.mark.slow
def test_pairs_narrow_the_intervals_of_a_noisy_model():
    share = 13 / 12 / (13 / 12 + 0.25)
    main = np.array([9, 4, 0]) / 13 * share
    known = Case(box(3), None, {"S1": main, "ST": main + 1 - share})
    widths = []
    for X in (sample.sobol.sample(box(3), 512, seed=1), points(known, 2048)):
        X = np.random.default_rng(0).permutation(X)
        Y = X @ [3, 2, 0] + 0.5 * np.random.default_rng(1).normal(size=len(X))
        widths.append((result := surrogate(box(3), X, Y))["ST_conf"].mean())
        assert known.agrees(result)
    assert widths[0] < widths[1] / 2


@pytest.mark.parametrize("name", ["k_x1_x3", "borehole"])
@pytest.mark.slow
def test_a_constraint_that_only_failed_runs_show(name):
    known = case(name)
    free = known.problem | {"constraints": []}
    X = sample.feasible.sample(free, 1000, seed=1)
    Y = np.where(known.feasible(X), known.model(X), np.nan)
    result = surrogate(free, X, Y, nan_policy="omit")
    assert known.worst(result) < 0.02
    assert held(known, result) >= 0.85
    assert result.share_kept == pytest.approx(known.answer["acceptance"], abs=0.02)


@pytest.mark.parametrize("as_mask", [False, True])
@pytest.mark.slow
def test_a_condition_on_the_output(as_mask):
    known = case("output_above_half")
    Y = known.model(X := points(known, 1000))
    result = surrogate(known.problem, X, Y, where=Y >= 0.5 if as_mask else "Y >= 0.5")
    assert known.worst(result) < 0.02
    assert known.agrees(result)


@pytest.mark.slow
def test_a_mixture_with_failed_runs():
    known = case("cattle_feed")
    plane = known.problem | {"constraints": known.problem["constraints"][:1]}
    X = sample.feasible.sample(plane, 600, seed=1)
    Y = np.where(known.feasible(X), known.model(X), np.nan)
    result = surrogate(plane, X, Y, nan_policy="omit", shapley=True)
    assert known.worst(result, ["S1"]) < 0.03
    assert result["shapley_normalized"].sum() == pytest.approx(1)


def test_runs_lost_at_random_leave_the_indices():
    known = case("k_x1_x3")
    Y = known.model(X := points(known, 200))
    Y[np.random.default_rng(0).random(200) < 0.1] = np.nan
    result = surrogate(known.problem, X, Y, nan_policy="omit")
    assert known.worst(result) < 0.04
    assert known.agrees(result)


@pytest.mark.parametrize("name", ["gaussian_3", "k_x1_x3"])
def test_the_law_is_learned_if_there_are_no_bounds(name):
    known = case(name)
    X = sample.feasible.sample(known.problem, 2000, seed=1, monte_carlo=True)
    stated = {key: known.problem[key] for key in ("names", "constraints")}
    result = surrogate(stated, X, known.model(X))
    assert result.learned_law
    assert known.worst(result) < 0.05
    assert held(known, result) >= 0.8


def test_a_sample_that_no_gaussian_copula_fits_keeps_its_own_mean():
    a, noise = stats.norm.rvs(size=(2, 1000), random_state=0)
    X = np.column_stack([a, a**2 + 0.3 * noise])
    Y = X[:, 0] ** 2 * X[:, 1]  # Its mean is 3, and 1 if the inputs are independent.
    assert surrogate({"names": ["a", "b"]}, X, Y).mean == pytest.approx(Y.mean())


@pytest.mark.parametrize(("shift", "factor"), [(1e8, 1), (0, -1e-200)])
def test_shifting_or_scaling_a_skewed_output_keeps_the_indices(shift, factor):
    X = sample.feasible.sample(box(3), 60, seed=1)
    Y = np.exp(X @ [3, 2, 0.5]) + X[:, 2]
    first, second = (surrogate(box(3), X, each) for each in (Y, Y * factor + shift))
    assert all(np.allclose(first[key], second[key], atol=5e-4) for key in first)


@pytest.mark.slow
def test_changing_units_and_reordering_inputs_keep_the_indices():
    known, order = case("soil_water"), [2, 0, 1]
    X = points(known, 60)
    moved = box(
        ["organic", "sand", "clay"],
        "sand/100 + clay <= 1",
        bounds=[[0, 8], [0, 100], [0, 0.6]],
    )
    first = surrogate(known.problem, X, known.model(X))
    second = surrogate(moved, X[:, order] * [1, 100, 1], known.model(X), seed=5)
    assert all(np.allclose(first[k][order], second[k], atol=0.002) for k in first)


@pytest.mark.parametrize(
    ("inputs", "count", "options", "message"),
    [
        (3, 10, {}, "10 runs are too few.*at least 16"),
        (400, 15, {}, "15 runs are too few"),
        (3, 40, {"where": "x1 < 0.1"}, "are kept.*too few"),
        (3, 40, {"regressor": Mean}, "regressor must be an object"),
    ],
)
def test_refusals(inputs, count, options, message):
    X = sample.feasible.sample(box(inputs), count, seed=1)
    with pytest.raises(ValueError, match=message):
        surrogate(box(inputs), X, X[:, 0], **options)


def test_a_code_for_a_failed_run_is_pointed_out():
    X = sample.feasible.sample(box(3), 60, seed=1)
    with (
        pytest.warns(UserWarning, match="explains little"),
        pytest.warns(UserWarning, match="value -9999 holds over half"),
    ):
        surrogate(box(3), X, np.append(X[:-1, 0], -9999))
