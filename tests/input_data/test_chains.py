"""Markov chains are recognised in any arrangement, and nothing else passes for one."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal
from scipy.stats import qmc

from salib_constrained import analyze, sample
from salib_constrained._data.runs import read_runs
from salib_constrained.cli import main
from tests.support.cases import box
from tests.support.chains import FORMS, POSTERIORS, sampler
from tests.support.intervals import holds

POSTERIOR = POSTERIORS["4 correlated"]
NAMES = [*"abcd"]


def chain_and_output():
    chain = sampler(POSTERIOR, 0).get_chain(thin=5)
    return chain, chain @ POSTERIOR.slopes


def as_dataset(chain):
    """As ArviZ holds a posterior: a scalar and a vector, by chain and draw."""
    by_chain = chain.swapaxes(0, 1)
    return xr.Dataset(
        {
            "a": (("chain", "draw"), by_chain[..., 0]),
            "theta": (("chain", "draw", "school"), by_chain[..., 1:]),
        },
        {"chain": range(16), "draw": range(60), "school": [*"xyz"]},
    )


def test_every_arrangement_gives_the_same_intervals():
    chain, Y = chain_and_output()
    table = pd.DataFrame(chain.reshape(-1, 4), columns=NAMES).assign(y=Y.ravel())
    table["draw"], table["chain"] = np.divmod(np.arange(len(table)), 16)
    shuffled = table.sample(frac=1, random_state=0, ignore_index=True)
    dataset = as_dataset(chain)
    output = xr.DataArray(Y, dataset.a.T.coords, name="y")
    forms = [
        (chain.reshape(-1, 4), Y.ravel()),
        (chain, Y),
        (chain.swapaxes(0, 1), Y.T),
        (shuffled, shuffled.y),
        (table.drop(columns="y"), shuffled[["chain", "draw", "y"]]),
        (dataset, output),
        (dataset, Y.T),
        (dataset.stack(sample=["chain", "draw"]), output[::-1]),
    ]
    if hasattr(xr, "DataTree"):
        forms.append((xr.DataTree.from_dict({"posterior": dataset}), output))
    first, *others = (analyze.dlr.analyze(None, *form) for form in forms)
    assert "come from 16 Markov chains" in first.explain()
    for result in others:
        assert np.allclose(result.interval("S1"), first.interval("S1"))
    assert others[-1].names == ["a", "theta[x]", "theta[y]", "theta[z]"]


def test_labels_in_a_file_and_in_a_pickle_keep_the_chains(folder, capsys):
    chain, Y = chain_and_output()
    table = pd.DataFrame(chain.reshape(-1, 4), columns=NAMES).assign(y=Y.ravel())
    table["draw"], table["chain"] = np.divmod(np.arange(len(table)), 16)
    table = table.sample(frac=1, random_state=0)
    table.to_csv("runs.csv", index=False)
    assert not main(
        ["analyze", "dlr", "-X", "runs.csv", "--inputs", "0:3", "--explain"]
    )
    assert "come from 16 Markov chains" in capsys.readouterr().out
    surrogate = analyze.surrogate.analyze(None, table, table.y).surrogate
    loaded = pickle.loads(pickle.dumps(surrogate))
    assert np.allclose(loaded.quantile(0.9), surrogate.quantile(0.9))


def test_rows_without_an_output_or_a_weight_do_not_hide_the_chains():
    chain, Y = chain_and_output()
    X, Y = chain.reshape(-1, 4), np.where(np.arange(960) % 7, Y.ravel(), np.nan)
    result = analyze.dlr.analyze(None, X, Y, weights=X[:, 3] < 1, nan_policy="pending")
    assert "come from 16 Markov chains" in result.explain()


@pytest.mark.parametrize("size", [1, 2, 5])
@pytest.mark.parametrize("count", [64, 256, 1000])
def test_even_and_independent_points_are_no_chains(size, count):
    for seed in range(4):
        labels = {"chain": np.arange(count) % 4}
        for X in (
            sample.feasible.sample(box(size), count, seed=seed),
            qmc.Halton(size, seed=seed).random(count),
            pd.DataFrame(np.random.default_rng(seed).random((count, size)))
            .rename(columns=str)
            .assign(**labels),
        ):
            result = analyze.dlr.analyze(None, X, np.asarray(X)[:, :size].sum(axis=1))
            assert "chain" not in result.explain()


@pytest.mark.slow
def test_the_intervals_cover_on_emcee_s_output():
    """The benchmark `chains` has twenty seeds for each form."""
    held = []
    for seed, form in enumerate(["flat", "thinned", "unflattened"] * 7):
        X = FORMS[form](POSTERIOR, seed)
        result = analyze.surrogate.analyze(None, X, X @ POSTERIOR.slopes)
        indices = POSTERIOR.indices.items()
        held.append([holds(result.interval(k), truth, 1e-4) for k, truth in indices])
    assert np.all(np.mean(held, axis=(0, 2)) >= 0.9)


@pytest.mark.slow
def test_a_total_effect_is_not_biased_by_few_correlated_rows():
    """Its standard deviation is 0.09. A leak between folds made it 0.456 on average."""
    totals = []
    for seed in range(100, 180):
        X = POSTERIOR.independent(100, seed)
        totals.append(analyze.surrogate.analyze(None, X, X @ POSTERIOR.slopes)["ST"][0])
    assert np.mean(totals) == pytest.approx(0.5, abs=0.03)


def test_drifting_rows_are_remarked_on_and_a_stationary_chain_is_not():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 3)) * np.linspace(2, 0.5, 600)[:, None]
    with pytest.warns(UserWarning, match="The rows drift"):
        analyze.dlr.analyze(None, X, np.sum(X**2, axis=1))
    for _ in range(10):
        X = signal.lfilter([1], [1, -0.8], rng.normal(size=(2000, 3)), axis=0)
        assert "drift" not in analyze.dlr.analyze(None, X, X.sum(axis=1)).explain()


def test_a_molecule_s_chain_is_an_input():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"chain": rng.integers(4, 12, 80), "step": rng.integers(9, size=80)}
    )
    assert read_runs(None, X, X.sum(axis=1), learn=True).domain.names == (
        "chain",
        "step",
    )
