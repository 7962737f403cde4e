from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from salib_constrained import analyze, evaluate, read_param_file, sample
from salib_constrained._domain.problem import build_domain
from salib_constrained.cli import main
from tests.support.cases import box, enumerated, sampler_for

CHANCES = {"sand": 0.2, "clay": 0.3, "loam": 0.4, "peat": 0.1}
EFFECTS = {"sand": 1.0, "clay": -1.0, "loam": 0.5, "peat": -2.0}
CONSTRAINT = 'soil != "clay" or (not wet and depth < 0.5)'


def problem(levels=CHANCES, constraints=CONSTRAINT):
    return box(
        ["soil", "wet", "depth"],
        constraints,
        dists=["categorical", "boolean", "unif"],
        bounds=[levels, None, [0, 1]],
    )


def model(soil, wet, depth):
    return EFFECTS[soil] * (1 + depth) + 1.5 * wet


def by_enumeration():
    rows = product(range(4), (0, 1), (np.arange(200) + 0.5) / 200)
    points = np.array([(s, w, d) for s, w, d in rows if s != 1 or (not w and d < 0.5)])
    effects, chances = (
        np.take(list(t.values()), points[:, 0].astype(int)) for t in (EFFECTS, CHANCES)
    )
    return enumerated(
        points, effects * (1 + points[:, 2]) + 1.5 * points[:, 1], chances
    )


def labelled(X, levels=CHANCES):
    frame = pd.DataFrame(X, columns=["soil", "wet", "depth"])
    return frame.assign(
        soil=np.take(list(levels), X[:, 0].astype(int)), wet=X[:, 1] > 0
    )


@pytest.mark.parametrize(
    ("method", "count", "options"),
    [
        ("sobol", 128, {}),
        ("sobol", 8192, {"control_variate": False}),
        ("surrogate", 100, {}),
        ("dlr", 8192, {}),
    ],
)
@pytest.mark.slow
def test_indices_agree_with_enumeration_in_any_order_of_the_levels(
    method, count, options
):
    frame = labelled(sampler_for(method).sample(problem(), count, seed=1))
    Y = [model(*row) for row in frame.itertuples(index=False)]
    expected = by_enumeration()
    other = problem(
        {level: CHANCES[level] for level in ("peat", "sand", "clay", "loam")}
    )
    first, second = (
        getattr(analyze, method).analyze(p, frame, Y, **options)
        for p in (problem(), other)
    )
    for key in first.keys() & {"S1", "ST"}:
        assert np.allclose(first[key], expected[key], atol=0.01)  # Measured: 0.004.
        assert np.allclose(first[key], second[key], atol=1e-3)


@pytest.mark.slow
def test_shapley_and_morris_take_categories_and_a_model_gets_labels():
    X = sample.shapley.sample(problem(), 64, seed=1)
    found = analyze.shapley.analyze(problem(), X, evaluate(model, X, problem=problem()))
    closed = by_enumeration()["closed"]
    gains = [
        closed([0]),
        (closed([0, 1]) - closed([1]) + closed([0, 2]) - closed([2])) / 2,
        1 - closed([1, 2]),
    ]
    assert found["shapley_normalized"][0] == pytest.approx(np.mean(gains), abs=0.003)
    X = sample.morris.sample(problem(), 64, seed=1)
    found = analyze.morris.analyze(problem(), X, evaluate(model, X, problem=problem()))
    assert np.isnan(found["mu"][0])
    assert found["mu_star"][1] == pytest.approx(1.5)


@pytest.mark.slow
def test_numeric_levels_are_held_as_their_values_and_have_no_order():
    levels = box(
        "ab",
        "a != 2.5",
        dists=["categorical", "unif"],
        bounds=[[10, 0.5, 2.5, 7], [0, 1]],
    )
    X = sample.feasible.sample(levels, 60, seed=1)
    assert set(X[:, 0]) == {10, 0.5, 7}
    found = analyze.surrogate.analyze(levels, X, 1.0 * (X[:, 0] == 7) + X[:, 1])
    assert found["S1"][0] == pytest.approx(2 / 9 / (2 / 9 + 1 / 12), abs=0.002)


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ('soil in ("sand", "peat")', lambda f: f.soil.isin(["sand", "peat"])),
        ("soil not in ('sand',) and wet", lambda f: (f.soil != "sand") & f.wet),
        ('"loam" == soil or wet == False', lambda f: (f.soil == "loam") | ~f.wet),
        ("wet + depth <= 1.2", lambda f: f.wet + f.depth <= 1.2),
    ],
)
def test_conditions_on_levels(text, holds):
    X = sample.feasible.sample(problem(constraints=[]), 256, seed=1)
    assert np.array_equal(
        build_domain(problem(constraints=text)).contains(X), holds(labelled(X))
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"constraints": 'soil != "cley"'},
            'unknown level "cley". Did you mean "clay"',
        ),
        ({"constraints": "soil < 2"}, "no order"),
        ({"constraints": 'depth == "clay"'}, "is a level"),
        ({"levels": ["a", "a"]}, "listed twice"),
        ({"levels": {"a": 0.5, "b": 0.2}}, "sum to 1"),
        ({"levels": "clay"}, "a list, or a table"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        build_domain(problem(**changes))


def test_an_unknown_label_in_a_table_is_an_error_with_the_nearest():
    frame = labelled(sample.feasible.sample(problem(), 32, seed=1)).replace(
        "loam", "lome"
    )
    with pytest.raises(
        ValueError, match=r'"soil": unknown level "lome". Did you mean "loam"'
    ):
        analyze.dlr.analyze(problem(), frame, frame.depth)


def test_bounds_of_false_and_true_are_warned_of():
    with pytest.warns(UserWarning, match='"boolean"'):
        build_domain(box("ab", bounds=[[False, True], [0, 1]]))


SOILS = "sand:0.2|clay:0.3|loam:0.4|peat:0.1"
FILES = {
    "p.toml": """names = ["soil", "wet", "depth"]
dists = ["categorical", "boolean", "unif"]
bounds = [{sand = 0.2, clay = 0.3, loam = 0.4, peat = 0.1}, [false, true], [0, 1]]""",
    "p.txt": f"soil {SOILS} NA categorical\nwet boolean\ndepth 0 1",
    "q.txt": f"soil {SOILS.replace('|', ' ')} NA categorical\n"
    "wet 0 1 NA boolean\ndepth 0 1",
    "p.csv": f"name,min,max,levels,dist\nsoil,,,{SOILS},categorical\n"
    "wet,,,,bool\ndepth,0,1,,",
}


@pytest.mark.parametrize("name", FILES)
def test_problem_files(folder, name):
    Path(name).write_text(FILES[name])
    read, stated = (
        sample.feasible.sample(p, 16, seed=1)
        for p in (read_param_file(name), problem(constraints=[]))
    )
    assert np.array_equal(read, stated)


@pytest.mark.slow
def test_one_table_with_labels_on_the_command_line(folder, capsys):
    Path("p.txt").write_text(FILES["p.txt"])
    frame = labelled(sample.feasible.sample(problem(), 100, seed=1))
    frame.assign(y=[model(*row) for row in frame.itertuples(index=False)]).to_csv(
        "runs.csv"
    )
    command = [
        "analyze",
        "surrogate",
        "-p",
        "p.txt",
        "--constraint",
        CONSTRAINT,
        "-X",
        "runs.csv",
    ]
    assert main([*command, "-o", "out.csv"]) == 0
    assert np.allclose(pd.read_csv("out.csv").ST, by_enumeration()["ST"], atol=0.002)
    Path("runs.csv").write_text(Path("runs.csv").read_text().replace("peat", "pete"))
    assert main(command) == 2
    assert 'Did you mean "peat"' in capsys.readouterr().err
