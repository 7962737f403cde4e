import matplotlib.pyplot as plt
import numpy as np
import pytest
import SALib
from SALib.analyze import sobol as salib_analyze
from SALib.sample import latin

from salib_constrained import ProblemSpec, analyze, sample
from salib_constrained.analyze import sobol
from salib_constrained.test_functions import soil
from tests.support.cases import box, sampler_for

PLAIN = {"control_variate": False}


def two_outputs(X):
    return np.column_stack([soil.evaluate(X), X[:, 0] * X[:, 2]])


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("kind", [SALib.ProblemSpec, ProblemSpec])
@pytest.mark.parametrize("model", [soil.evaluate, two_outputs])
@pytest.mark.parametrize(
    "method", ["sobol", "dlr", "rejection", "grid", "shapley", "surrogate"]
)
def test_print_tables_and_pictures(kind, model, method):
    sampler = sampler_for(method).sample
    analyzer = getattr(analyze, method).analyze
    options = PLAIN if method in ("sobol", "shapley") else {}
    spec = kind(soil.problem()).sample(sampler, 8 if method == "grid" else 256, seed=1)
    spec.evaluate(model).analyze(analyzer, **options)
    first = spec.analysis if model is soil.evaluate else spec.analysis["Y1"]
    direct = analyzer(
        soil.problem(), spec.samples, soil.evaluate(spec.samples), **options
    )
    assert all(np.allclose(first[key], direct[key]) for key in direct)
    assert str(spec).count("organic") > 1
    assert len(spec.to_df()) >= 2
    assert np.size(spec.plot()) >= 1
    assert spec.heatmap().images


def test_tables_are_shaped_as_salibs():
    spec = ProblemSpec(soil.problem()).sample_sobol(64, calc_second_order=True, seed=1)
    spec.evaluate(two_outputs).analyze_sobol(calc_second_order=True, **PLAIN)
    ours = spec.analysis["Y1"]
    theirs = salib_analyze.analyze(spec, np.arange(64.0) ** 2)
    assert list(ours) == list(theirs)
    assert np.array_equal(np.isnan(ours["S2"]), np.isnan(theirs["S2"]))
    for mine, other in zip(ours.to_df(), theirs.to_df(), strict=True):
        assert (list(mine), list(mine.index)) == (list(other), list(other.index))
    assert spec.plot().shape == (2, 3)


@pytest.mark.parametrize("kind", [SALib.ProblemSpec, ProblemSpec])
@pytest.mark.filterwarnings("ignore:Parallel")
def test_nprocs_gives_the_same_numbers(kind):
    spec = kind(soil.problem()).sample(sample.sobol.sample, 256, seed=1)
    options = PLAIN | {"where": "Y2 < 5"}
    spec.evaluate(two_outputs, nprocs=2).analyze(sobol.analyze, nprocs=2, **options)
    direct = sobol.analyze(
        soil.problem(), spec.samples, two_outputs(spec.samples), **options
    )
    assert all(
        np.allclose(spec.analysis[name]["ST"], direct[name]["ST"]) for name in direct
    )


@pytest.mark.parametrize("kind", [SALib.ProblemSpec, ProblemSpec])
@pytest.mark.slow
def test_the_work_on_x_is_done_once_for_all_outputs(kind):
    def rows_checked(outputs):
        seen = []
        spec = kind(box("ab", lambda X: seen.append(len(X)) or 1 - X.sum(axis=1)))
        spec.sample(sample.sobol.sample, 32, seed=1).evaluate(
            lambda X: X[:, :1] ** np.arange(1, outputs + 1)
        )
        seen.clear()
        spec.analyze(sobol.analyze)
        return sum(seen)

    assert rows_checked(3) < 1.1 * rows_checked(1)


def test_what_would_ignore_the_constraints_is_refused():
    spec = ProblemSpec(soil.problem())
    for attempt in (
        spec.sample_latin,
        spec.sample_saltelli,
        lambda n: spec.sample(latin.sample, n),
    ):
        with pytest.raises(ValueError, match="ignore this problem's constraints"):
            attempt(8)
    spec.sample_sobol(40).evaluate(soil.evaluate)
    with pytest.raises(ValueError, match="wrong numbers"):
        spec.analyze(salib_analyze.analyze)
    assert ProblemSpec(box("ab")).sample_latin(8).samples.shape == (8, 2)


@pytest.mark.filterwarnings("ignore")
def test_feasible_points_feed_salibs_given_data_methods():
    spec = ProblemSpec(box("abc", "a + b <= 1")).sample_feasible(1024, seed=1)
    spec.evaluate(lambda X: X[:, 0])
    assert np.argmax(spec.analyze_delta(num_resamples=2).analysis["S1"]) == 0
    assert np.argmax(spec.analyze_pawn().analysis["median"]) == 0
    rsa = spec.analyze_rsa().analysis
    assert np.nanmean(rsa["a"]) > np.nanmean(rsa["c"])
