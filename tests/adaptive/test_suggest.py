"""`suggest`, `start=` and the stop. A comment gives what was measured."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from salib_constrained import analyze, evaluate, run, sample, suggest
from salib_constrained._designs.clusters import find_clusters
from salib_constrained._domain.problem import build_domain
from salib_constrained.cli import main
from salib_constrained.test_functions import soil
from tests.support.cases import box, case, half_widths


def kinked(X):
    return np.abs(X[:, 0] - X[:, 1]) + 0.3 * X[:, 2]


@pytest.mark.slow
def test_run_is_suggest_and_evaluate_in_a_loop():
    problem, options = box(3), {"tolerance": 0.02, "min_runs": 48, "seed": 4}
    X, sizes = np.empty((0, 3)), []
    while len(rows := suggest(problem, X, kinked(X), **options)):
        X, sizes = np.vstack([X, rows]), [*sizes, len(rows)]
    study = run(problem, kinked, **options)
    assert len(sizes) > 1
    assert np.array_equal(study.X, X)
    again = analyze.surrogate.analyze(problem, study.X, study.Y)
    assert all(np.array_equal(again[key], study.result[key]) for key in again)


@pytest.mark.slow
def test_placed_runs_save_runs_and_are_weighed_in_any_order():
    known = case("threshold_10")
    study = run(known.problem, known.model, tolerance=0.05, seed=5)
    assert study.converged
    assert len(study.X) < 1600  # About half of that.
    assert known.worst(study.result) < 0.05
    order = np.random.default_rng(0).permutation(len(study.X))
    shuffled = analyze.surrogate.analyze(known.problem, study.X[order], study.Y[order])
    assert known.holds(shuffled, least=0.02).mean() >= 0.85


@pytest.mark.slow
def test_a_heavy_tail_does_not_end_a_study_early():
    known = case("queue")
    study = run(known.problem, known.model, tolerance=0.1, seed=10)
    assert len(study.X) > 100
    assert known.worst(study.result) < 0.1


@pytest.mark.slow
def test_a_kink_that_no_smooth_fit_follows_brings_no_leap_in_the_intervals():
    def model(X):
        sand, clay, organic = X.T
        return np.sin(7 * sand) * clay + np.abs(sand - clay) + organic / 20

    X, widths = np.empty((0, 3)), []
    while len(rows := suggest(soil.problem(), X, model(X), tolerance=0.03, seed=1)):
        X = np.vstack([X, rows])
        widths.append(
            half_widths(analyze.surrogate.analyze(soil.problem(), X, model(X))).max()
        )
    assert np.all(widths <= 2 * np.minimum.accumulate(widths))


@pytest.mark.parametrize(
    "model",
    [
        lambda X: X[:, 2] + 30 * (X[:, 0] + X[:, 1] > 1.85),
        lambda X: X[:, 0] + X[:, 1] + 12 * np.maximum(X[:, 2] + X[:, 3] - 1.8, 0),
    ],
)
def test_the_first_batch_nearly_always_meets_a_small_regime(model):
    def bends(X):
        terms = np.column_stack([X, np.ones(len(X))])
        return np.linalg.lstsq(terms, model(X))[1][0] > 1e-9

    assert sum(bends(suggest(box(4), seed=seed)) for seed in range(20)) >= 18


def test_the_minimum_follows_the_tolerance_and_the_verdict_says_what_it_leaves_open():
    sizes = [
        len(suggest(box(3), seed=1, **o))
        for o in ({}, {"tolerance": 0.01}, {"min_runs": 60})
    ]
    assert sizes == [149, 299, 60]
    study = run(box(3), lambda X: X.sum(axis=1), seed=1)
    assert "a region of up to 2% of the domain" in study.result.explain()


@pytest.mark.slow
def test_a_study_goes_on_from_any_runs_and_repeats_none(tmp_path):
    earlier, seen = sample.sobol.sample(box("abc"), 8, seed=1), []

    def model(a, b, c):
        seen.append(a)
        return {"sum": a + b, "last": c}

    table = pd.DataFrame({"last": earlier[:, 2], "sum": earlier[:, 0] + earlier[:, 1]})
    options = {
        "start": (earlier, table),
        "checkpoint": tmp_path / "log",
        "vectorized": False,
    }
    study, again = (run(box("abc"), model, tolerance=0.05, **options) for _ in range(2))
    assert np.array_equal(study.X[:32], earlier)
    assert np.allclose(study.Y, study.X @ [[1, 0], [1, 0], [0, 1]])
    assert len(seen) == len(study.X) - 32 == len(again.X) - 32
    assert np.allclose(study.result["sum"]["ST"], [0.5, 0.5, 0], atol=0.005)
    done = run(
        box("abc"),
        lambda X: pytest.fail("it ran"),
        tolerance=0.05,
        start=(study.X, study.Y),
    )
    assert done.converged


def test_earlier_runs_of_other_outputs_are_refused_and_nothing_is_lost():
    X = sample.feasible.sample(box(2), 20, seed=1)
    with pytest.raises(ValueError, match="the model gives 1 outputs") as error:
        run(box(2), lambda X: X[:, 0], start=(X, X))
    assert len(error.value.X) == len(error.value.Y) > 20


@pytest.mark.filterwarnings("ignore:An equality determines")
@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (box(3, "x1 + x2 + x3 == 1"), {"shapley": True}),
        (box(3, groups=list("aab")), {"where": "Y > 0.3"}),
        (
            box(
                3,
                "x3 <= 1 + x1",
                dists=["unif", "unif", "integer"],
                bounds=[[0, 1], [0, 1], [0, 2]],
            ),
            {},
        ),
        (box(3, corr=np.eye(3) * 0.5 + 0.5), {"nan_policy": "omit"}),
    ],
)
def test_new_feasible_rows_on_every_kind_of_domain(problem, options):
    X = sample.feasible.sample(problem, 64, seed=1)
    Y = kinked(X) + (X[:, 0] > 0.5)
    Y[::9] = np.nan if "nan_policy" in options else Y[::9]
    rows = suggest(problem, X, Y, tolerance=0.05, seed=1, **options)
    assert len(rows) >= 6
    assert len(np.unique(np.vstack([X, rows]), axis=0)) == 64 + len(rows)
    sample.feasible.sample(problem, 1 + len(rows), extend=rows[:1])  # It checks them.


@pytest.mark.slow
def test_weak_inputs_share_one_set_of_pairs():
    def model(X):  # No fit can follow the second term.
        return X[:, 0] + 0.15 * np.sin(1e6 * X[:, 1])

    study = run(box(20), model, tolerance=0.06, seed=1)
    truth = np.append([1 / 12, 0.01125], np.zeros(18))
    assert np.allclose(study.result["ST"], truth / truth.sum(), atol=0.06)
    assert len(study.X) < 1500
    pairs = find_clusters(study.X, build_domain(box(20))).pairs
    assert max(each.moved.sum() for each in pairs) > 10
    assert "a real effect of the inputs" in study.result.explain()


def test_a_model_that_always_fails_is_given_up_early():
    with pytest.raises(ValueError, match="All 149 runs have failed"):
        run(box(2), lambda X: X[:, 0] * np.nan, on_error="nan")


@pytest.mark.slow
def test_progress_shows_the_tolerance_and_the_runs_left(capsys):
    run(box(3), kinked, tolerance=0.02, seed=4, min_runs=48, progress=True)
    shown = capsys.readouterr().err
    assert "tolerance 0.02, about" in shown
    assert "runs left" in shown
    assert "tolerance 0.02, met" in shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"X": [[0.5]]}, "both X and Y"),
        ({"min_runs": 0}, "min_runs"),
        ({"replicates": 1.5}, "replicates"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        suggest(box(1), **options)


@pytest.mark.slow
def test_a_study_by_hand_through_the_command_line(folder, capsys):
    Path("p.txt").write_text("a 0 1\nb 0 1\nc 0 1\n")
    Path("X.txt").touch()
    Path("Y.txt").touch()
    files = ["-p", "p.txt", "-X", "X.txt", "-Y", "Y.txt"]
    command = ["suggest", *files, "--tolerance", "0.06", "-s", "4", "-o", "next.txt"]
    while main(command) == 0 and (rows := Path("next.txt").read_text()):
        with open("X.txt", "a") as X, open("Y.txt", "a") as Y:
            X.write(rows)
            np.savetxt(Y, evaluate(kinked, np.loadtxt("next.txt")))
    said = capsys.readouterr().err
    assert "0 runs so far: tolerance 0.06, 49 rows to run." in said
    assert said.endswith("tolerance 0.06, met.\n")
    Path("model.py").write_text("def f(a, b, c):\n    raise SystemExit\n")
    start = ["run", *files[:2], "--model", "model.py:f", "--start", "X.txt", "Y.txt"]
    assert main([*start, "--tolerance", "0.06", "--format", "json"]) == 0
    (result,) = json.loads(capsys.readouterr().out).values()
    assert result["runs"] == len(np.loadtxt("X.txt"))
    assert np.allclose(result["ST"], [0.793, 0.793, 0.119], atol=0.03)
