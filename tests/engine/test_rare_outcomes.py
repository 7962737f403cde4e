"""Outcomes with a probability down to one in a million, and safe ranges of a table."""

import numpy as np
import pytest
from scipy import integrate, stats

from salib_constrained import analyze, report, run, sample
from tests.support.cases import box
from tests.support.curved_tables import correlated_table
from tests.support.intervals import agrees
from tests.support.rare_outcomes import RARE_MODELS, rare_answer

pytestmark = pytest.mark.filterwarnings("ignore:(No|Every) run meets the outcome")
NORMAL = {"names": list("abc"), "bounds": [[0, 1]] * 3, "dists": ["norm"] * 3}
X = sample.feasible.sample(NORMAL, 100, seed=1)
SLOPES = np.array([1, 0.3, 0])
# The error of the simulated answers.
SLACK = 0.005


def closed(share, probability):
    """Integrate the closed index of inputs that hold this share of a normal output."""
    limit = stats.norm.isf(probability)

    def square(x):
        given = stats.norm.sf((limit - share**0.5 * x) / (1 - share) ** 0.5)
        return stats.norm.pdf(x) * given**2

    both = integrate.quad(square, -9, 12, points=[limit], epsabs=0)[0]
    return (both - probability**2) / (probability * (1 - probability))


@pytest.mark.parametrize(
    ("probability", "relation"),
    [(3e-4, ">"), pytest.param(1e-6, "<", marks=pytest.mark.slow)],
)
def test_a_rare_or_nearly_sure_outcome_has_its_exact_indices(probability, relation):
    limit = stats.norm.isf(probability) * np.linalg.norm(SLOPES)
    result = analyze.surrogate.analyze(
        NORMAL, X, X @ SLOPES, outcome=f"Y {relation} {limit}"
    )
    first, second = (closed(share / 1.09, probability) for share in (1, 0.09))
    assert agrees(result.interval("S1"), [first, second, 0])
    assert agrees(result.interval("ST"), [1 - second, 1 - first, 0])
    assert result["ST_conf"].max() < 0.03
    ends = np.array(result.interval("probability"))
    low, high = ends if relation == ">" else 1 - ends[::-1]
    assert probability / 2 < low < probability < high < 1.5 * probability
    assert result.negligible() == ["c"]


@pytest.mark.slow
def test_groups_second_order_shapley_effects_and_the_report_of_a_rare_outcome(folder):
    problem, Y = NORMAL | {"groups": list("ggh")}, X @ [0.6, 0.6, 0.53]
    options = {"calc_second_order": True, "shapley": True}
    result = analyze.surrogate.analyze(problem, X, Y, outcome="Y > 3.72", **options)
    first, second = closed(0.72, 1e-4), closed(0.28, 1e-4)
    joint = 1 - first - second
    assert agrees(result.interval("S1"), [first, second], 0.002)
    assert agrees([end[0, 1] for end in result.interval("S2")], joint, 0.002)
    assert agrees(
        result.interval("shapley_normalized"), np.r_[first, second] + joint / 2, 0.002
    )
    report("rare.html", result, problem, X, Y)
    assert "cannot be drawn" not in (folder / "rare.html").read_text()


@pytest.mark.slow
def test_a_rare_corner_of_a_mixture_and_of_the_runs_that_do_not_fail():
    """On a simplex of three, P(a > t) is (1 - t)**2. Runs fail where d > 0.5."""
    problem = box("abcd") | {"constraints": ["a + b + c == 1"]}
    rows = sample.feasible.sample(problem, 150, seed=1)
    Y = np.where(rows[:, 3] > 0.5, np.nan, 2 * rows[:, 0])
    with pytest.warns(UserWarning, match="An equality determines"):
        result = analyze.surrogate.analyze(
            problem, rows, Y, outcome="Y > 1.98", nan_policy="omit"
        )
    assert agrees(result.interval("probability"), 1e-4, 0)
    assert result.probability == pytest.approx(1e-4, rel=0.25)
    assert result["S1"][[0, 3]] == pytest.approx([1, 0], abs=0.01)


@pytest.mark.slow
def test_an_extrapolation_is_covered_and_run_goes_on_until_it_is_checked():
    model, (limit, answer) = RARE_MODELS["cantilever"], rare_answer("cantilever", 1e-6)
    rows, outcome = sample.feasible.sample(model.problem, 150, seed=3), f"Y > {limit}"
    plain = analyze.surrogate.analyze(model.problem, rows, model(rows), outcome=outcome)
    study = run(model.problem, model, outcome=outcome, tolerance=0.05, seed=1)
    for result in (plain, study.result):
        assert agrees(result.interval("probability"), 1e-6, 0)
        assert agrees(result.interval("ST"), answer["ST"], SLACK)
    assert study.converged
    assert 4 <= np.sum(limit < study.Y) < len(study.Y) < 400


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No ranges were found")
@pytest.mark.parametrize("correlation", [0.3, 0.8])
def test_the_ranges_of_a_table_hold_as_stated_on_new_rows(correlation):
    new, outputs = correlated_table(correlation, 100_000, 0)
    errors = []
    for seed in range(1, 5):
        result = analyze.surrogate.analyze(
            None, *correlated_table(correlation, 800, seed), outcome="Y > 0.5"
        )
        found = result.ranges(0.9)
        errors.append(
            found.chance
            - np.mean(outputs[new.eval(" and ".join(found.constraints))] > 0.5)
        )
    assert abs(np.mean(errors)) < 0.04  # One table errs by 0.035.
