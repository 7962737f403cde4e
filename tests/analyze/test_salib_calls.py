"""Each keyword and flag of SALib's sobol, saltelli and morris works, or says why."""

import argparse
import inspect
import json
import pickle
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import SALib
from SALib.analyze import morris as salib_morris
from SALib.analyze import sobol as salib_sobol
from SALib.sample import morris as salib_trajectories
from SALib.test_functions import Ishigami

from salib_constrained import ProblemSpec, analyze, sample
from salib_constrained.cli import main
from tests.release.record import flags
from tests.support.cases import box

PROBLEM = {"num_vars": 3, "names": [*"abc"], "bounds": [[-np.pi, np.pi]] * 3}
PLAIN = {"control_variate": False}
METHODS = [
    ("sample", "sobol"),
    ("sample", "saltelli"),
    ("sample", "morris"),
    ("analyze", "sobol"),
    ("analyze", "morris"),
]


@pytest.mark.parametrize(("step", "method"), METHODS)
def test_every_keyword_and_flag_is_known(step, method):
    theirs = import_module(f"SALib.{step}.{method}")
    ours = getattr(import_module(f"salib_constrained.{step}.{method}"), step)
    keywords = inspect.signature(getattr(theirs, step)).parameters.keys()
    assert keywords <= inspect.signature(ours).parameters.keys()
    common = import_module(f"SALib.{step}.common_args")
    parser = theirs.cli_parse(common.setup(argparse.ArgumentParser()))
    names = {name for action in parser._actions for name in action.option_strings}
    assert {f"{step} {method} {name}" for name in names} <= flags().keys()


def test_options_may_go_by_position_in_salibs_order():
    X = sample.saltelli.sample(PROBLEM, 64, True, 16, seed=1)
    same = sample.sobol.sample(
        PROBLEM, 64, calc_second_order=True, skip_values=16, seed=1
    )
    assert np.array_equal(X, same)
    Si = analyze.sobol.analyze(PROBLEM, X, X[:, 0], True, 50, 0.9, **PLAIN)
    assert ("S2" in Si, Si.conf_level) == (True, 0.9)
    with pytest.raises(TypeError, match="each once"):
        analyze.sobol.analyze(PROBLEM, X, X[:, 0], True, calc_second_order=True)
    spec = ProblemSpec(PROBLEM).sample_sobol(64).evaluate(Ishigami.evaluate)
    with pytest.raises(KeyError, match="calc_second_order=True"):
        spec.analyze_sobol(False, **PLAIN).analysis["S2"]
    spec = SALib.ProblemSpec(PROBLEM).sample(sample.morris.sample, 8, 4)
    assert spec.evaluate(Ishigami.evaluate).analyze(analyze.morris.analyze).analysis


def test_a_result_has_its_problem_for_salibs_helpers():
    problem = PROBLEM | {"constraints": lambda X: 9 - X[:, 0]}
    X = sample.sobol.sample(problem, 64, calc_second_order=True, seed=1)
    Si = analyze.sobol.analyze(problem, X, X[:, 0], calc_second_order=True, **PLAIN)
    assert Si.problem is problem
    assert salib_sobol.Si_to_pandas_dict(Si)[2][0][0] == ("a", "b")
    assert pickle.loads(pickle.dumps(Si)).problem is None


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"groups": [*"ghg"]},
        {"dists": ["truncnorm"] * 3, "bounds": [[-3, 3, 0, 1]] * 3},
    ],
)
@pytest.mark.parametrize("options", [(6, None), (4, 4), (4, 3, False)])
@pytest.mark.filterwarnings("ignore:Fewer than 4 steps")
def test_morris_on_levels_is_salibs_in_a_box(more, options):
    theirs = salib_trajectories.sample(PROBLEM | more, 12, *options, seed=3)
    X = sample.morris.sample(PROBLEM | more, 12, *options, seed=3)
    assert np.allclose(X, theirs)
    Y, levels = Ishigami.evaluate(X), {"num_levels": options[0]}
    expected = salib_morris.analyze(PROBLEM | more, X, Y, **levels)["mu_star"]
    found = analyze.morris.analyze(PROBLEM | more, X, Y, **levels)
    assert np.allclose(found["mu_star"], expected)


def test_morris_names_what_it_does_otherwise():
    problem = box("ab", "a < b")
    with pytest.warns(UserWarning, match="radial design instead: 8 feasible points"):
        X = sample.morris.sample(
            problem, 50, num_levels=4, optimal_trajectories=8, seed=1
        )
    assert np.array_equal(X, sample.morris.sample(problem, 8, seed=1))
    with pytest.warns(UserWarning, match="not on a grid of 4 levels"):
        analyze.morris.analyze(problem, X, X[:, 0], num_levels=4, scaled=False)
    with pytest.raises(ValueError, match=r"scaled .* is not offered"):
        analyze.morris.analyze(problem, X, X[:, 0], scaled=True)
    with pytest.raises(ValueError, match="from 2 to 7"):
        sample.morris.sample(problem, 8, optimal_trajectories=9)


def test_salibs_command_lines(folder, capsys):
    Path("p.txt").write_text("a 0 1\nb 0 2\n")
    common = ["-p", "p.txt", "--delimiter= ", "--seed=100"]
    drawing = [*common, "-n", "16", "--precision=8", "-o"]
    assert main(["sample", "saltelli", *drawing, "old.txt", "--max-order=2"]) == 0
    assert main(["sample", "sobol", *drawing, "new.txt", "--max-order=2"]) == 0
    assert Path("old.txt").read_text() == Path("new.txt").read_text()
    levels = ["-lo", "True", "--levels=10", "-k", "6"]
    assert main(["sample", "morris", *drawing, "X.txt", *levels]) == 0
    np.savetxt("Y.txt", np.loadtxt("X.txt").sum(axis=1))
    files = ["-X", "X.txt", "-Y", "Y.txt", "-c", "0", "-r", "1000", "-l=10"]
    assert main(["analyze", "morris", *common, *files, "--format", "json"]) == 0
    printed, said = capsys.readouterr()
    assert json.loads(printed)["Y"]["mu"] == pytest.approx([1, 2])
    assert (json.loads(printed)["Y"]["runs"], "warning" in said) == (18, False)
    assert main(["analyze", "morris", *common, *files, "--scaled", "True"]) == 2


@pytest.mark.filterwarnings("ignore:`salib.sample.saltelli`")
def test_a_spec_says_when_it_leaves_out_the_second_order_that_was_sampled():
    spec = ProblemSpec(PROBLEM).sample_saltelli(64, calc_second_order=True)
    with pytest.warns(UserWarning, match="calc_second_order=True too"):
        spec.evaluate(Ishigami.evaluate).analyze_sobol(**PLAIN)
    assert len(spec.analyze_sobol(True, **PLAIN).to_df()) == 3


@pytest.mark.slow
def test_delta_and_pawn_take_salib_s_options_by_position(capsys):
    X = sample.feasible.sample(box(2), 40, seed=0)
    runs = box(2), X, X[:, 0] + np.abs(X[:, 1] - 0.5)
    found = analyze.delta.analyze(*runs, 100, 0.8, y_resamples=20, method="delta")
    assert np.array_equal(
        found["delta_conf"], analyze.delta.analyze(*runs, conf_level=0.8)["delta_conf"]
    )
    found = analyze.pawn.analyze(*runs, 5, True, 1)
    assert "median" in capsys.readouterr().out
    assert np.array_equal(found["median"], analyze.pawn.analyze(*runs, S=5)["median"])
    with pytest.raises(ValueError, match="gives no S1"):
        analyze.delta.analyze(*runs, method="sobol")
    with pytest.raises(ValueError, match="without a bootstrap or bins"):
        analyze.delta.analyze(*runs, bins_specs={"x1": 4})


def test_morris_refuses_what_would_never_end():
    with pytest.raises(ValueError, match="local_optimization=True"):
        sample.morris.sample(box(3), 60, 4, 6, False)
    with pytest.raises(ValueError, match="num_levels must be at most"):
        sample.morris.sample(box(3), 10, num_levels=2 * 10**9)
