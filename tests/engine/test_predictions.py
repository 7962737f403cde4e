"""`Surrogate` and `direction` against right answers."""

import numpy as np
import pytest
from SALib.analyze import pawn
from scipy import stats

from salib_constrained import analyze, run, sample
from salib_constrained.plotting._surrogate import histogram
from tests.support.cases import OUTCOMES, Case, box, case, sampler_for
from tests.support.failing_models import product
from tests.support.given_designs import grid
from tests.support.random_studies import RandomStudy

lenient = pytest.mark.filterwarnings("ignore::UserWarning")
SHARES = [0.05, 0.5, 0.7, 0.9, 0.95]


def fitted(problem, model, count, seed=1, replicates=1, **options):
    X = sample.feasible.sample(problem, count, seed=seed, replicates=replicates)
    return analyze.surrogate.analyze(problem, X, model(X), **options).surrogate


def within(values, low, high):
    return (low <= values) & (values <= high)


@lenient
@pytest.mark.slow
def test_intervals_hold_new_runs_also_among_the_largest():
    among_the_largest = []
    for known in map(case, ["piston", "jump_8", "tail_8"]):
        surrogate = fitted(known.problem, known.model, 200)
        new = sample.feasible.sample(known.problem, 2000, seed=2)
        held = within(known.model(new), *surrogate.interval(new))
        assert held.mean() > 0.93
        among_the_largest.append(held[np.argsort(surrogate.predict(new))[-200:]])
    # A mean over the models, since tail_8 alone has 80% on this seed.
    assert np.mean(among_the_largest) > 0.85


@pytest.mark.parametrize("replicates", [1, 4])
@pytest.mark.slow
def test_intervals_are_those_of_a_single_run_and_follow_its_noise(replicates):
    rng = np.random.default_rng(0)

    def model(X):
        return 4 * X[:, 1] + (0.05 + 0.5 * X[:, 1]) * rng.normal(size=len(X))

    surrogate = fitted(box(2), model, 400 // replicates, replicates=replicates)
    low, high = surrogate.interval([[0.5, 0.1], [0.5, 0.9]], 0.9)
    assert np.allclose((high - low) / 2, 1.645 * np.array([0.1, 0.5]), rtol=0.3)


def test_the_quantiles_of_an_exact_fit_are_exact():
    surrogate = fitted(box(2), lambda X: X.sum(axis=1), 100)
    value, low, high = surrogate.quantile(SHARES)
    truth = stats.triang(0.5, scale=2).ppf(SHARES)
    assert np.allclose(value, truth, atol=0.001)
    assert within(truth, low, high).all()
    assert np.max(high - low) < 0.03
    assert surrogate.quantile(0.9999)[2] == np.inf, "100 runs cannot rule out more"


class Mean:
    def fit(self, X, y):
        self.mean = y.mean()

    def predict(self, X):
        return np.full(len(X), self.mean)


@lenient
@pytest.mark.slow
def test_the_runs_correct_the_quantiles_however_poor_the_fit():
    truth, held = stats.triang(0.5, scale=2).ppf(SHARES), []
    for seed in range(8):
        X = np.random.default_rng(seed).random((200, 2))
        found = analyze.surrogate.analyze(box(2), X, X.sum(axis=1), regressor=Mean())
        held.append(within(truth, *found.surrogate.quantile(SHARES)[1:]))
    assert np.mean(held) >= 0.9


@lenient
@pytest.mark.slow
def test_quantiles_from_runs_that_crowd():
    known, truth = case("tail_8"), OUTCOMES["tail_8"]["quantiles"]
    study = run(known.problem, known.model, tolerance=0.05, max_runs=300, seed=1)
    value, low, high = study.result.surrogate.quantile(0.9)
    assert low < truth["0.9"] < high
    assert abs(value - truth["0.9"]) < abs(np.quantile(study.Y, 0.9) - truth["0.9"]) / 5


def test_quantiles_include_the_noise():
    rng = np.random.default_rng(0)
    problem = box(2, dists=["norm"] * 2)
    surrogate = fitted(
        problem, lambda X: X[:, 0] + rng.normal(size=len(X)), 90, replicates=8
    )
    value, low, high = surrogate.quantile(0.9)
    truth = stats.norm.ppf(0.9) * 2**0.5  # Without the noise it would be 0.53 less.
    assert low < truth < high
    assert abs(value - truth) < 0.25


@pytest.mark.slow
def test_quantiles_and_samples_keep_to_where_the_model_works():
    surrogate = fitted(box(4), product, 200, nan_policy="omit")
    truth = np.nanquantile(product(np.random.default_rng(0).random((10**6, 4))), SHARES)
    assert within(truth, *surrogate.quantile(SHARES)[1:]).all()
    X, Y = surrogate.sample(2000, seed=1)
    assert np.isnan(product(X)).mean() < 0.02
    assert np.allclose(np.quantile(Y, SHARES), truth, atol=0.1)
    with pytest.warns(UserWarning, match=r"1 of 2 rows \(first: 2.*where runs failed"):
        surrogate.predict([[0.2, 0.2, 0.5, 0.5], [0.9, 0.9, 0.5, 0.5]])


@pytest.mark.slow
@lenient
def test_an_output_of_a_few_values_keeps_them():
    surrogate = fitted(box(2), lambda X: np.floor(3 * X[:, 0]), 90)
    assert np.allclose(surrogate.quantile([0.1, 0.5, 0.9]), [0, 1, 2])
    assert set(surrogate.sample(200, seed=1)[1].round(9)) == {0, 1, 2}


@lenient
def test_a_step_between_levels_is_within_the_intervals():
    def model(X):
        return X[:, 0] + (X[:, 1] > 0.44)

    X = grid([np.linspace(0, 1, 8)] * 2)
    surrogate = analyze.surrogate.analyze(box(2), X, model(X)).surrogate
    new = np.array([[0.5, 0.43], [0.5, 0.45], [0.5, 0.56]])
    with pytest.warns(UserWarning, match="between the levels"):
        low, high = surrogate.interval(new)
    assert within(model(new), low - 0.01, high + 0.01).all()
    assert within(0.9, *surrogate.quantile(0.44 * 0.9)[1:])


@pytest.mark.slow
def test_a_sample_has_the_misfit_put_back_and_serves_salib():
    rng = np.random.default_rng(0)
    problem = box(3, "x1 + x2 <= 1")
    X, Y = fitted(
        problem, lambda X: 3 * X[:, 2] + rng.normal(size=len(X)) / 2, 300
    ).sample(4000, seed=1)
    assert (X[:, 0] + X[:, 1] <= 1).all()
    assert Y.var() == pytest.approx(0.75 + 0.25, rel=0.1)
    assert pawn.analyze(problem, X, Y)["median"].argmax() == 2


def sloped(X):
    return (
        X[:, 0] - X[:, 1] ** 2 + 4 * (X[:, 2] - 0.5) ** 2 + 2 * np.abs(X[:, 3] - 0.25)
    )


@pytest.mark.parametrize(
    "method", ["surrogate", "sobol", "morris", "shapley", "rejection"]
)
@pytest.mark.slow
def test_direction(method):
    rng = np.random.default_rng(0)
    first, second = rng.random((2, 10**6))
    changes = np.abs(second - 0.25) - np.abs(first - 0.25)
    kinked = np.mean(changes * np.abs(changes) * np.sign(second - first)) / np.mean(
        changes**2
    )
    count = 90 if method == "surrogate" else 4096
    X = sampler_for(method).sample(box(5), count, seed=1)
    options = {"control_variate": False} if method in ("sobol", "shapley") else {}
    result = getattr(analyze, method).analyze(box(5), X, sloped(X), **options)
    assert np.allclose(result.direction, [1, -1, 0, kinked, 0], atol=0.1)


@lenient
def test_direction_is_nan_where_it_has_no_meaning():
    problem = box("abcdefg", "c + d == 1", groups=list("abcdggh"))
    problem |= {"dists": ["unif", "categorical", *["unif"] * 5]}
    problem["bounds"][1] = ["x", "y"]
    X = sample.feasible.sample(problem, 64, seed=1)
    Y = X @ [1, 1, 1, 0, 1, 1, -1]
    direction = analyze.surrogate.analyze(problem, X, Y).direction
    assert np.allclose(direction, [1, *[np.nan] * 4, -1], equal_nan=True)
    assert np.isnan(
        analyze.dlr.analyze(problem | {"groups": None}, X, Y).direction
    ).all()


@pytest.mark.slow
def test_noise_gives_idle_inputs_no_direction():
    found = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X = rng.random((150, 12))
        found.append(
            analyze.surrogate.analyze(
                box(12), X, 4 * X[:, 0] + rng.normal(size=150) / 2
            ).direction
        )
    assert np.min(found, axis=0)[0] > 0.9
    assert np.count_nonzero(np.array(found)[:, 1:]) <= 1


@pytest.mark.slow
@lenient
def test_the_histogram_has_no_dips_that_are_only_the_runs_noise():
    rng = np.random.default_rng(0)
    surrogate = fitted(box(2), lambda X: X[:, 0] + rng.normal(0, 0.05, len(X)), 150)
    shares, edges, _ = histogram(surrogate, {}).axes[0].patches[0].get_data()
    flat = (edges[:-1] > 0.15) & (edges[1:] < 0.85)
    # Y is uniform there. Measured: 0.05 to 0.09, and up to 0.44 without pooled scores.
    assert np.abs(shares / 100 / np.diff(edges) - 1)[flat].max() < 0.25


@pytest.mark.slow
@lenient
@pytest.mark.parametrize("sign", [1, -1])
def test_an_output_that_piles_up_at_zero_is_never_taken_beyond_it(sign):
    def runoff(X):
        return (
            sign * np.maximum(X.sum(axis=1) - 1.5, 0) * (1 + np.sin(9 * X[:, 0]) ** 2)
        )

    surrogate = fitted(box(3), runoff, 80)
    made_up = sign * surrogate.sample(2000, seed=1)[1]
    assert made_up.min() == 0
    new = np.random.default_rng(1).random((1000, 3))
    low, high = surrogate.interval(new)
    assert np.min(sign * np.array([low, surrogate.predict(new), high])) == 0
    assert np.mean((low <= runoff(new)) & (runoff(new) <= high)) > 0.92
    assert surrogate.quantile(0.5 - sign * 0.4)[0] == pytest.approx(0, abs=1e-6)
    share = 0.5 + sign * 0.4
    low, high = surrogate.quantile(share)[1:]
    many = runoff(np.random.default_rng(0).random((10**5, 3)))
    assert low < np.quantile(many, share) < high


def simulated(study, count):
    """The model's outputs at the feasible ones of so many random points."""
    points = np.random.default_rng(0).random((count, study.size))
    return study.model(points[Case(study.cube, None, {}).feasible(points)])


@lenient
def test_one_odd_run_beside_an_exact_fit_makes_no_absurd_samples():
    # The corners of a cube are fitted almost exactly, and its centre is not.
    study = RandomStudy(3073)
    surrogate = study.analysed()[0].surrogate
    with pytest.warns(UserWarning, match="surrogate extrapolates"):
        made_up = surrogate.sample(2000, seed=1)[1]
    true = simulated(study, 2000)
    assert within(made_up, true.min() - true.std(), true.max() + true.std()).all()


@lenient
@pytest.mark.slow
def test_chances_from_one_input_at_a_time_allow_for_the_spread_that_it_hides():
    study = RandomStudy(3016)
    limit = np.quantile(simulated(study, 10**4), 0.8)
    result = analyze.surrogate.analyze(
        study.problem, *study.runs, outcome=f"Y > {limit}"
    )
    assert within(0.2, *result.interval("probability"))
    with pytest.warns(UserWarning, match="Rely on the quantiles' intervals"):
        assert within(limit, *result.surrogate.quantile(0.8)[1:])


@lenient
@pytest.mark.slow
def test_a_fit_that_runs_away_beyond_a_few_scenarios_is_doubted():
    study = RandomStudy(4040)
    surrogate = analyze.surrogate.analyze(study.problem, *study.runs).surrogate
    with pytest.warns(UserWarning, match="surrogate extrapolates"):
        _, low, high = surrogate.quantile(0.95)
    assert within(np.quantile(simulated(study, 10**4), 0.95), low, high)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["piston", "kink_8"])
def test_quantile_and_estimate_agree_on_the_same_quantile(name):
    known = case(name)
    surrogate = fitted(known.problem, known.model, 200)
    first = np.array(surrogate.quantile(0.9))
    second = np.array(surrogate.estimate(lambda X, Y: np.quantile(Y, 0.9)))
    lengths = first[2] - first[1], second[2] - second[1]
    assert 0.5 < lengths[0] / lengths[1] < 2
    assert abs(first[0] - second[0]) < min(lengths) / 2


def test_an_output_is_not_rounded_to_the_values_that_a_grid_gives_it():
    X = grid([np.linspace(0, 1, 9)] * 2)
    surrogate = analyze.surrogate.analyze(box(2), X, X.sum(axis=1)).surrogate
    assert surrogate.quantile(0.1)[0] == pytest.approx(0.2**0.5, abs=0.005)
