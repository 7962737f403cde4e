from pathlib import Path

import numpy as np
import pytest
from SALib.sample import sobol as salib_sobol

from salib_constrained import analyze, evaluate, read_param_file, sample
from salib_constrained._domain.problem import build_domain
from salib_constrained._files.reading import read_table
from salib_constrained.cli import main
from salib_constrained.test_functions import soil
from tests.support.cases import box, case

DATA = Path(__file__).parents[1] / "data"
PROBLEMS = {
    "curved": box("abc", "a**2 + b <= 0.8"),
    "walk": case("ordered_10").problem,
    "mixture": box("abcd", "a + b + c == 1"),
    "correlated": case("gaussian_3").problem,
    "discrete, groups": box(
        "abc",
        "a < b",
        dists=["integer", "integer", "unif"],
        bounds=[[0, 4]] * 3,
        groups=list("ggh"),
    ),
}


@pytest.mark.parametrize("method", ["sobol", "feasible", "shapley"])
@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_result_starts_with_x_and_goes_on_with_new_feasible_rows(method, kind):
    draw, problem = getattr(sample, method).sample, PROBLEMS[kind]
    X = draw(problem, 12, seed=1)
    more = draw(problem, 24, extend=X, seed=1)
    assert len(more) == pytest.approx(2 * len(X), abs=2)
    assert np.array_equal(more[: len(X)], X)
    assert not np.isin(more[len(X) :, -1], X[:, -1]).any()
    assert build_domain(problem).contains(more).all()


def test_no_seed_is_needed_and_the_same_rows_come_again():
    X = sample.sobol.sample(soil.problem(), 16)
    first, second = (
        sample.sobol.sample(soil.problem(), 32, extend=X) for _ in range(2)
    )
    assert np.array_equal(first, second)
    assert np.array_equal(sample.sobol.sample(soil.problem(), 16, extend=X), X)


def test_samples_stored_by_the_first_release_are_extended():
    known, X = case("soil_water"), read_table(DATA / "sobol-1.txt").values
    X = sample.sobol.sample(read_param_file(DATA / "soil.toml"), 1024, extend=X)
    options = {"calc_second_order": True, "control_variate": False}
    assert (
        known.worst(analyze.sobol.analyze(known.problem, X, known.model(X), **options))
        < 0.02
    )
    known = case("mixture_4")
    X = sample.shapley.sample(
        known.problem, 4096, extend=np.load(DATA / "shapley-1.npy")
    )
    found = analyze.shapley.analyze(
        known.problem, X, known.model(X), control_variate=False
    )
    assert np.allclose(found["shapley_normalized"], known.answer["shapley"], atol=0.04)


@pytest.mark.parametrize(
    ("X", "count", "options", "message"),
    [
        (sample.sobol.sample(box("ab"), 16, seed=0), 8, {}, "already has N = 16"),
        (sample.sobol.sample(box("ab"), 16, seed=0)[1:], 32, {}, "not a whole sobol"),
        (sample.sobol.sample(box("ab"), 16, seed=0) * 2, 32, {}, "outside the domain"),
        (
            sample.sobol.sample(box("ab", "a < b"), 256, seed=0),
            512,
            {},
            "another domain",
        ),
        (salib_sobol.sample(box("ab"), 16, seed=0), 32, {}, "analyze.surrogate"),
    ],
)
def test_what_cannot_be_extended_is_refused(X, count, options, message):
    with pytest.raises(ValueError, match=message):
        sample.sobol.sample(box("ab"), count, extend=X, **options)


def test_a_file_is_extended_in_place(folder):
    command = ["sample", "sobol", "-p", str(soil.PROBLEM_FILE), "-o", "X.csv", "-n"]
    assert main([*command, "8"]) == 0
    first = Path("X.csv").read_text()
    assert main([*command, "20", "--extend", "X.csv"]) == 0
    assert Path("X.csv").read_text().startswith(first)
    assert len(read_table("X.csv").values) == 80


def test_a_checkpoint_serves_a_larger_sample_and_a_smaller_one(tmp_path):
    seen, log = [], tmp_path / "log"

    def model(X):
        seen.extend(X[:, 0])
        return X.sum(axis=1)

    X = sample.feasible.sample(box("abc"), 20, seed=1)
    larger = sample.feasible.sample(box("abc"), 50, extend=X)
    for rows in (X, larger, X):
        assert np.array_equal(evaluate(model, rows, checkpoint=log), rows.sum(axis=1))
    assert sorted(seen) == sorted(larger[:, 0])
