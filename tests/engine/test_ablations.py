"""Some constants that move an estimate or an interval, and the harm of going without.

A `harm` measures what the constant is there to prevent. It must stay under its limit
with the constant, and pass the limit with a value that switches the constant off.
"""

from functools import partial
from itertools import product

import numpy as np
import pytest
from scipy import signal

from salib_constrained import analyze, sample
from salib_constrained._adaptive.batch import members_disagree, placed_points
from salib_constrained._adaptive.stopping_rule import Goal
from salib_constrained._classical import morris
from salib_constrained._data.runs import read_runs
from salib_constrained._designs.markov_chains import autocorrelation_time
from salib_constrained._estimator.analysis import analyse
from salib_constrained._learners.bayesian_network import sample_networks
from salib_constrained._learners.gaussian_process import tune
from salib_constrained._learners.polynomial_chaos import select_chaos
from salib_constrained._sobol.estimator import SobolIndices
from salib_constrained._statistics import given_data
from salib_constrained._statistics.estimate import average
from salib_constrained._statistics.pairs import Pairs, WeightedPairs, residual_share
from salib_constrained._statistics.weights import Strata, raked
from salib_constrained._surrogate.dataset import Dataset
from salib_constrained._utils.arrays import contiguous
from tests.support.cases import box, case

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.slow]
HARMS = []


def without(constant, value, limit):
    def register(harm):
        HARMS.append(pytest.param(constant, value, limit, harm, id=constant))
        return harm

    return register


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape)


def uniform(seed, *shape):
    return np.random.default_rng(seed).random(shape)


def points(problem, count):
    return sample.feasible.sample(problem, count, seed=1)


def plain(problem, count, model, seed=1):
    X = sample.sobol.sample(problem, count, seed=seed)
    return analyze.sobol.analyze(problem, X, model(X), control_variate=False)


@without("_statistics.estimate._MOST_EVENNESS", 0, 0.04)
def misses_where_groups_agree_by_chance():
    misses = []
    for seed in range(100):
        u = sample.feasible.sample(box(2), 256, seed=seed)[:, 0]
        mean = average(u, contiguous(256))
        misses.append(abs(mean.value - 0.5) > mean.half_width())
    return np.mean(misses)


@without("_statistics.estimate.degrees_of_freedom", lambda _: np.inf, 0.13)
def misses_of_a_mean_that_few_runs_carry():
    means = [average(r**2, contiguous(128)) for r in np.exp(0.8 * normal(0, 300, 128))]
    reaches = [each.budget(128, independent=True).reach()[1] for each in means]
    return np.mean(
        [abs(m.value - np.exp(2 * 0.8**2)) > r for m, r in zip(means, reaches)]
    )


@without("_sobol.correction.chance_gap", lambda _: 0, 0.05)
def misses_of_an_exact_surrogate():
    misses = []
    for name in ("product_triangle", "k_x1_x2", "k_x1_x3", "k_free", "gaussian_3"):
        known = case(name)
        X = sample.sobol.sample(known.problem, 32, seed=1)
        misses += list(
            ~known.holds(analyze.sobol.analyze(known.problem, X, known.model(X)))
        )
    return np.mean(misses)


@without("_statistics.pairs.PSEUDO_PAIRS", 1e-9, 0.05)
def misses_of_a_share_that_rare_residuals_hold():
    # Redrawing moves only the rare large residuals, which hold 3/4 of the variance.
    misses, rows = [], np.arange(40)
    for seed in range(200):
        small, rare = normal(seed, 1000), 10 * (uniform(seed + 1000, 1000) < 0.03)
        small[40:80] = small[:40]
        found = residual_share(
            small + rare, np.ones(1000), Pairs(rows, rows + 40, rows), 0.1
        )
        misses.append(found.value + 1.96 * found.above < 0.75 / 2)
    return np.mean(misses)


@without(
    "_sobol.correction.tail_deviation",
    lambda s, *_: np.array([0 * s] * 2),
    0.1,  # Intervals of 95% miss so many of these 84 once in 40 times.
)
def misses_of_a_tail_beyond_the_runs():
    known, misses = case("queue"), []
    for seed in range(12):
        X = sample.feasible.sample(known.problem, 80, seed=seed)
        found = analyze.surrogate.analyze(known.problem, X, known.model(X))
        misses.append(~known.holds(found, least=0.02))
    return np.mean(misses)


@without("_statistics.weights.FEWEST_RUNS", 10**6, 0.05)
def error_of_a_mean_over_runs_that_crowd():
    runs, distribution = uniform(0, 500) ** 2, uniform(1, 4000)
    strata = Strata.of(
        (8 * runs).astype(int), (8 * distribution).astype(int), np.ones(500)
    )
    return abs(np.average(runs, weights=raked(np.ones(500), [strata])) - 0.5)


def error_after_random_losses(share, key):
    X = points(box(3), 200)
    Y = np.where(uniform(0, 200) < share, np.nan, X.sum(axis=1))
    found = analyze.surrogate.analyze(box(3), X, Y, nan_policy="omit")
    return np.abs(found[key] - 1 / 3).max()


@without("_sobol.estimator.shrunk", lambda found, _: found.value, 0.01)
def error_from_a_noisy_correction():
    return error_after_random_losses(0.5, "S1")


@without("_learners.stacking.NETWORK_FLOOR", 1, 0.06)
def misfit_of_kinks():
    known = case("kink_12")
    X = points(known.problem, 400)
    return 1 - analyze.surrogate.analyze(known.problem, X, known.model(X)).surrogate_r2


def _networks_misfit():
    x = 2 * uniform(0, 1300, 30) - 1
    y = np.abs(x[:, 0] + x[:, 1] * x[:, 2])
    likely = np.arange(30)[None] < 6
    (fit,) = sample_networks(x[:300], y[:300], [range(300)], np.ones(300), likely, 0.1)
    predicted = fit.fit(x, y)(x[300:, fit.used])[:, 0]
    return np.mean((predicted - y[300:]) ** 2) / y.var()


without("_learners.bayesian_network.Prior.update", lambda *_: None, 0.02)(
    _networks_misfit
)
without("_learners.bayesian_network.SWEEPS", 16, 0.02)(_networks_misfit)


@without(
    "_sobol.residual.ResidualTerms._likeliest_shares",
    lambda _, shares: np.full(len(shares), 0.5),
    0.02,
)
def total_effect_of_idle_inputs_beside_a_jump():
    X = points(box(8), 90)
    found = analyze.surrogate.analyze(box(8), X, X[:, 0] + (X[:, 1] + X[:, 2] > 1.2))
    return found["ST"][3:].mean()


@without("_statistics.pairs._fieller", lambda a, b: np.full(2, a.sum() / b.sum()), 0.1)
def misses_of_a_share_from_many_pairs():
    # Each pair keeps a half of the residual's variance.
    misses, rows = [], np.arange(200)
    for seed in range(100):
        kept, moved = normal(seed, 2, 400)
        residuals = np.tile(kept[:200], 2) + moved
        found = residual_share(
            residuals, np.ones(400), Pairs(rows, rows + 200, rows), 0.5
        )
        misses.append(not -found.below < (0.5 - found.value) / 1.96 < found.above)
    return np.mean(misses)


@without("_sobol.estimator.unsampled_bound", lambda *_: np.zeros((2, 1)), 0.01)
def miss_of_a_step_where_the_design_has_a_hole():
    X = points(box(2), 100) * [1, 0.8]
    found = analyze.surrogate.analyze(box(2), X, X.sum(axis=1))
    # The model might as well be a + b + 0.3 (b > 0.8).
    of_b = 1 / 12 + 0.3**2 * 0.16 + 2 * 0.3 * 0.08
    return of_b / (of_b + 1 / 12) - found.interval("ST")[1][1]


@without("_surrogate.layout.BY_CHANCE", 0, 0.02)
def width_for_uneven_runs_that_leave_no_hole():
    X = uniform(0, 200, 3) ** 2
    return analyze.surrogate.analyze(box(3), X, X.sum(axis=1))["ST_conf"].max()


@without("_surrogate.layout.aliased_sets", lambda *_: [], 0.05)
def miss_of_an_interaction_that_another_input_stands_in_for():
    X = np.array([*product([0.0, 1.0], repeat=5)])
    X = np.column_stack([X, X[:, 0] == X[:, 1]])
    problem = box(6, dists=["boolean"] * 6) | {"bounds": [None] * 6}
    found = analyze.surrogate.analyze(problem, X, 4 * X[:, 0] * X[:, 1] + X[:, 2])
    return 8 / 13 - found.interval("ST")[1][0]


@without("_surrogate.fit.surrogate_strata", lambda *_: [], 0.008)
def error_of_the_fit_as_judged_by_runs_placed_at_a_jump():
    def model(X):
        return 3 * X[:, 0] + np.sign(X[:, 1] + X[:, 2] + X[:, 3] - 1.5)

    pool = uniform(0, 5000, 8)
    near = np.abs(pool[:, 1:4].sum(axis=1) - 1.5) < 0.1
    X = np.vstack([pool[:160], pool[160:][near[160:]][:240]])
    X = X[np.argsort(uniform(1, 400))]
    runs = read_runs(box(8), X, model(X))
    study = SobolIndices(Dataset.of(runs, "raise"))
    claimed = analyse(study, 0.95)["Y"].surrogate_r2
    fresh = uniform(2, 20_000, 8)
    actual = (
        np.corrcoef(study.predictives[0].fit.predict(fresh, 0)[:, 0], model(fresh))[
            0, 1
        ]
        ** 2
    )
    return abs(claimed - actual)


@without("_adaptive.stopping_rule.LOOKS", 1, 0.05)
def misses_after_stopping_at_the_first_narrow_interval():
    goal, misses = Goal(tolerance=0.1, min_runs=64), []
    for runs in normal(0, 300, 2000, 3):
        for count in (int(64 * 1.1**batch) for batch in range(36)):
            mean = average(runs[:count], contiguous(count))
            budget = mean.budget(count, independent=True)
            if budget.reach(goal.stopping_level).max() <= goal.tolerance:
                break
        misses.append(np.abs(mean.value).max() > goal.tolerance)
    return np.mean(misses)


@without("_adaptive.batch.PLAIN_SHARE", 0.01, 0.1)
def chance_to_miss_a_regime_where_the_fit_is_calm():
    X = points(box(2), 60)
    runs = read_runs(box(2), X, np.maximum(X[:, 0] - 0.8, 0) ** 2)
    study = SobolIndices(Dataset.of(runs, "raise"))
    analyse(study, 0.95)
    demand = partial(members_disagree, study.predictives[0].fit)
    batch = placed_points(study.layout.sampler, 200, [demand])
    # A regime of 5% of the domain is a tenth of its calm half.
    return 0.9 ** np.sum(batch[:, 0] < 0.5)


@without("_statistics.dlr._MOST_BINS", 2, 0.03)
def error_on_a_wave():
    X = points(box(2), 1024)
    return abs(analyze.dlr.analyze(box(2), X, np.sin(20 * X[:, 0]))["S1"][0] - 1)


@without("_statistics.dlr._SAFE_UNITS_PER_BIN", 10**9, 0.05)
def error_on_a_fast_wave_in_many_runs():
    x = (np.arange(2**18) + 0.5) / 2**18
    y = np.cos(128 * np.pi * x) + 0.01 * normal(0, len(x))
    effect, _ = given_data.SortedInput(x, 2).main_effect(y)
    return abs(effect.value[0] - 1)


@without("_statistics.dlr.CONFLICT_LEVEL", 0.01, 0.06)
def width_after_false_conflicts():
    known = case("k_x1_x3")
    found = [plain(known.problem, 256, known.model, seed) for seed in range(6)]
    return np.mean([each["S1_conf"][0] for each in found])


@without("_statistics.given_data.CONFIRMED_SHARE", -np.inf, 0.05)
def effect_of_an_idle_input_that_repeats_another():
    u = uniform(0, 2, 512)
    alias = (1 - np.floor(2 * u[0]) + u[1]) / 2
    inputs = [given_data.SortedInput(each, 2) for each in (u[0], alias)]
    found = given_data.given_data_main_effects(
        inputs, u[0] - u[0].mean(), False, np.arange(2)
    )
    return found.value[1]


@without("_statistics.given_data._MANY_VALUES", 10**6, 0.2)
def effect_of_idle_inputs_in_repeated_rows():
    X = np.repeat(uniform(0, 64, 8), 12, axis=0)
    y = X[:, 0] - X[:, 0].mean()
    found = [given_data.SortedInput(x, 8).main_effect(y)[0] for x in X.T[1:]]
    return np.mean([each.value for each in found])


@without("_statistics.given_data._CLEARLY_EVEN", 0, 0.02)
def width_on_sobol_points():
    X = points(box(3), 1024)
    return analyze.dlr.analyze(box(3), X, X @ [3, 2, 1])["S1_conf"].mean()


@without("_designs.markov_chains._CLEARLY_DEPENDENT", np.inf, 0.5)
def independence_seen_in_a_chain():
    chain = signal.lfilter([1], [1, -0.9], normal(0, 4000, 3), axis=0)
    return 1 / autocorrelation_time(chain, chain.sum(axis=1))


@without("_statistics.given_data._BINS", 2, 0.003)
def error_of_a_surrogates_main_effect():
    X = points(box(2), 100)
    found = analyze.surrogate.analyze(box(2), X, np.sin(4 * np.pi * X[:, 0]) + X[:, 1])
    return abs(found["S1"][0] - 0.5 / (0.5 + 1 / 12))


@without("_statistics.pairs._MOST_STRATA", 1, 0.2)
def error_of_weights_that_are_not_calibrated():
    # Pairs differ more where fewer survive, and the learned chance is far too flat.
    share = 0.05 + 0.95 * uniform(0, 20_000)
    y = np.column_stack([share**-0.5, -(share**-0.5)]).ravel()
    first = 2 * np.arange(len(share))
    pairs = WeightedPairs.of(
        first, first + 1, contiguous(len(share)), uniform(1, 20_000) < share, share**0.1
    )
    return abs(pairs.variances(y)[0].value[0] / np.mean(2 / share) - 1)


@without("_classical.morris.SHORT_STEP", 0, 0.1)
def effect_of_noise_over_short_steps():
    steps = np.append(uniform(0, 99), 1e-6)[:, None]
    return morris.elementary_effects(0.01 * normal(1, 100), steps, 0.95).mu_star


@without("_learners.polynomial_chaos._PRICE", 0.1, 20)
def terms_fitted_to_noise():
    x = 2 * uniform(0, 200, 6) - 1
    return len(select_chaos(x, x[:, 0] + 0.3 * normal(1, 200), np.arange(200)).terms)


@without("_learners.gaussian_process._ROUGHER_STARTS", (), 0.2)
def noise_seen_by_a_process_that_starts_too_smooth():
    x = 2 * uniform(0, 200, 2) - 1
    return tune(
        x, np.sin(9 * x[:, 0]) * np.sin(9 * x[:, 1]), 2.5, np.full(2, 2.0), 200
    ).nugget


@without("_learners.transforms._OVERSHOOT", 0, 0.002)
def error_on_a_tail_beyond_the_runs():
    known = case("growth")
    X = points(known.problem, 100)
    return known.worst(analyze.surrogate.analyze(known.problem, X, known.model(X)))


@without("_learners.transforms._PLAIN_OVERSHOOT", 0, 0.001)
def misfit_of_a_plane_beyond_the_runs():
    X = points(box(6), 20)
    found = analyze.surrogate.analyze(box(6), X, X.sum(axis=1))
    return abs(found.variance / 0.5 - 1)


@without("_learners.classifier._EVIDENCE", -np.inf, 0.002)
def error_from_a_pattern_seen_in_random_losses():
    return error_after_random_losses(0.3, "ST")


@without("_statistics.unseen.UNSAMPLED_ERROR", 0, 0.2)
def misses_of_a_small_regime_that_no_run_has_met():
    # Below 0.02 in x3 the output steps up by 0.2, which is all of that input's effect.
    regime = 0.2**2 * 0.02 * 0.98
    truth, misses = np.array([1 / 12, 1 / 12, regime]) / (1 / 6 + regime), []
    for seed in range(20):
        X = uniform(seed, 40, 3)
        Y = X[:, 0] + X[:, 1] + 0.2 * (X[:, 2] < 0.02)
        low, high = analyze.surrogate.analyze(box(3), X, Y).interval("ST")
        misses.append(not low[2] <= truth[2] <= high[2])
    return np.mean(misses)


@without("_classical.control_variate._WORTHWHILE_R2", -np.inf, 0.5)
def use_of_a_surrogate_of_noise():
    X = sample.sobol.sample(box(3), 64, seed=1)
    Y = X[:, 0] + 0.6 * normal(0, len(X))
    return analyze.sobol.analyze(box(3), X, Y).control_variate


@without("_sobol.integration.FINEST", 1, 0.0005)
def error_of_a_pilot_alone():
    known = case("product_triangle")
    X = points(known.problem, 40)
    return known.worst(analyze.surrogate.analyze(known.problem, X, known.model(X)))


@without("_sobol.integration._FEW_PLAYERS", 0, 0.0003)
def error_of_shapley_effects_from_chains():
    known = case("mixture_4")
    X = points(known.problem, 20)
    found = analyze.surrogate.analyze(known.problem, X, known.model(X), shapley=True)
    return np.abs(found["shapley_normalized"] - known.answer["shapley"]).max()


@pytest.mark.parametrize(("constant", "value", "limit", "harm"), HARMS)
def test_a_constant_prevents_its_harm(constant, value, limit, harm, monkeypatch):
    ours = harm()
    monkeypatch.setattr(f"salib_constrained.{constant}", value)
    theirs = harm()
    assert ours < limit < theirs
