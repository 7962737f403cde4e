"""A PEtab parameter table gives the distributions that its specification describes."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import stats

from salib_constrained import read_param_file, sample
from salib_constrained._domain.problem import build_domain

pytestmark = pytest.mark.usefixtures("folder")
HEADER = [
    *("parameterId", "parameterName", "parameterScale", "lowerBound", "upperBound"),
    *("nominalValue", "estimate", "objectivePriorType", "objectivePriorParameters"),
]
LOW, HIGH = 0.1, 50


def read(*rows, header=HEADER):
    lines = ("\t".join(map(str, cells)) for cells in (header, *rows))
    Path("p.tsv").write_text("\n".join(lines))
    return read_param_file("p.tsv")


def row(name="k", scale="log10", estimate=1, prior="", parameters=""):
    return [name, "k_{a,b}", scale, LOW, HIGH, 2.5, estimate, prior, parameters]


@pytest.mark.parametrize(
    ("scale", "prior", "parameters", "transform", "law"),
    [
        ("lin", "", "", np.array, stats.uniform(0, 99)),
        ("log", "", "", np.log, stats.uniform(-9, 99)),
        ("log10", "uniform", "1;80", np.array, stats.uniform(1, 79)),
        ("log10", "parameterScaleUniform", "0;1", np.log10, stats.uniform(0, 1)),
        ("log10", "normal", "3;10", np.array, stats.norm(3, 10)),
        ("lin", "laplace", "3;10", np.array, stats.laplace(3, 10)),
        ("log10", "logNormal", "1;2", np.log, stats.norm(1, 2)),
        ("lin", "logLaplace", "1;2", np.log, stats.laplace(1, 2)),
        ("lin", "parameterScaleNormal", "1;2", np.array, stats.norm(1, 2)),
        ("log", "parameterScaleNormal", "1;2", np.log, stats.norm(1, 2)),
        ("log10", "parameterScaleNormal", "-4;1", np.log10, stats.norm(-4, 1)),
        ("log10", "parameterScaleLaplace", "1;2", np.log10, stats.laplace(1, 2)),
    ],
)
def test_a_prior_is_on_its_scale_and_truncated(
    scale, prior, parameters, transform, law
):
    problem = read(row(scale=scale, prior=prior, parameters=parameters))
    x = sample.feasible.sample(problem, 1024, seed=0)[:, 0]
    low, high = law.cdf(transform([LOW, HIGH]))
    shares = (law.cdf(transform(x)) - low) / (high - low)
    assert np.sort(shares) == pytest.approx(np.arange(1024) / 1024, abs=1 / 1000)


def test_names_come_from_the_identifier_and_unestimated_rows_are_fixed():
    problem = read(row("k1"), row("k2", estimate=0), ["k3", "", "lin", "", "", 7, 0])
    assert problem["names"] == ["k1", "k2", "k3"]
    assert problem["bounds"] == [[LOW, HIGH], [2.5, 2.5], [7, 7]]


def test_version_2_has_no_scale_and_other_names():
    header = [*HEADER[:1], *HEADER[3:7], "priorDistribution", "priorParameters"]
    rows = [["a", 1, 9, 2, "true"], ["b", 1, 9, 2, "true", "log-uniform", "1;9"]]
    assert read(*rows, header=header)["dists"] == ["unif", "logunif"]


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        (row(prior="cauchy", parameters="0;1"), 'prior "cauchy" is not supported'),
        (row(prior="normal", parameters="1"), "needs two parameters"),
        (row(prior="logNormal", parameters="1;0"), "deviation > 0"),
        (row(prior="uniform", parameters="60;70"), "not legal"),
        (row(scale="log2"), 'not "log2"'),
        (row(estimate=2), "estimate must be 0 or 1"),
        (row("first"), "is a duplicate"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(cells, said):
    with pytest.raises(ValueError, match=f"line 3: .*{said}"):
        read(row("first"), cells)


def test_bounds_on_the_logarithmic_scale_are_remarked_on():
    with pytest.warns(UserWarning, match="lies outside the bounds"):
        read(["k", "", "log10", 1, 3, 250, 1])


@pytest.mark.filterwarnings("ignore:.*lies outside the bounds")
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=200)
@given(st.integers(2, 8), st.text("019.;-eE,x inf", max_size=6))
def test_any_cell_gives_a_problem_or_a_message(column, text):
    cells = row(prior="parameterScaleLaplace", parameters="1;2")
    cells[5], cells[column] = "", text
    try:
        problem = read(cells)
    except ValueError as error:
        assert "p.tsv" in str(error)
    else:
        assert build_domain(problem).names == ("k",)
