"""Seeded results of many kinds of study: python -m tests.benchmarks.snapshot FILE

If FILE does not exist, the results are stored there. Otherwise they are compared with
the stored ones, and each difference is printed. Record them before a refactoring that
should change no number.
"""

import pickle
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from salib_constrained import analyze, sample, suggest
from tests.support.cases import box
from tests.support.curved_tables import CurvedTable
from tests.support.random_studies import RandomStudy

PROBLEM = box(4, "x1 + x2 <= 1.5")
# Seeds of `RandomStudy`, whose designs include sweeps, holes, replicates and failures.
SEEDS = range(10_000, 10_030, 2)


def model(X):
    return np.abs(X[:, 0] - 0.4) + X[:, 1] * X[:, 2] + 0.5 * (X[:, 2] > 0.7)


def failing(X):
    return np.where(X[:, 0] * X[:, 3] > 0.55, np.nan, model(X))


def points(count=80, **options):
    return sample.feasible.sample(PROBLEM, count, seed=1, **options)


def numbers(result):
    """Flatten all that a result shows to its user into a dict."""
    if not hasattr(result, "interval"):
        return {f"{n} {k}": v for n in result for k, v in numbers(result[n]).items()}
    keys = [key for key in result if f"{key}_conf" in result]
    found = {key: result[key] for key in result if key != "names"}
    for key in (*keys, "mean", "variance", "probability"):
        found[f"{key} interval"] = result.interval(key)
    for name in ("mean", "variance", "acceptance", "share_kept", "surrogate_r2"):
        found[f".{name}"] = getattr(result, name)
    for name in ("noise_share", "direction", "probability", "EVPI", "options"):
        found[f".{name}"] = getattr(result, name)
    for name in ("of_mean", "exclusion"):
        if (part := getattr(result, name)) is not None:
            found |= {f"{name} {k}": v for k, v in numbers(part).items()}
    return found | {"text": result.explain()}


def any_runs(problem, X, Y, **options):
    result = analyze.surrogate.analyze(problem, X, Y, **options)
    fitted = result.surrogate
    return numbers(result) | {
        "predict": fitted.predict(X[:9]),
        "prediction interval": fitted.interval(X[:9]),
        "quantile": fitted.quantile([0.1, 0.9]),
        "estimate": fitted.estimate(lambda X, Y: np.mean(Y**2)),
        "sample": fitted.sample(9, seed=1)[1],
    }


def design(seed):
    study = RandomStudy(seed)
    return any_runs(study.problem, *study.runs, nan_policy="omit")


def table(shape, pending=False):
    X, Y, weights = CurvedTable(shape, 4).weighted_runs(1)
    Y[::5] = np.nan if pending else Y[::5]
    return any_runs(None, X, Y, weights=weights, nan_policy="pending")


def outputs():
    X = points()
    Y = np.column_stack([model(X), failing(X), np.ones(len(X)), np.exp(40 * X[:, 0])])
    return any_runs(PROBLEM, X, Y, nan_policy="omit", shapley=True)


def series():
    X = points()
    return any_runs(PROBLEM, X, np.sin(np.outer(X @ [2, 1, 1, 0], np.arange(20) / 9)))


def answer(method, problem=PROBLEM, noise=0.0, **options):
    X = points(replicates=1 + bool(noise))
    Y = failing(X) + noise * np.random.default_rng(1).normal(size=len(X))
    if method == "decision":
        Y = np.column_stack([Y, 0 * Y + 0.6, X[:, 1]])
    result = getattr(analyze, method).analyze(
        problem, X, Y, nan_policy="omit", **options
    )
    found = numbers(result)
    if method == "delta":
        found["effects"] = result.surrogate.effects().iloc[:, 1:]
        found["decompose"] = result.surrogate.decompose()
    return found


def block_design(method, function=model, **options):
    X = getattr(sample, method).sample(PROBLEM, 32, seed=1)
    result = getattr(analyze, method).analyze(PROBLEM, X, function(X), **options)
    fitted = result.surrogate
    return numbers(result) | {"interval": fitted and fitted.interval(X[:9])}


def next_rows(**options):
    X = points()
    return {"rows": suggest(PROBLEM, X, failing(X), seed=1, **options)}


STUDIES = [
    *(partial(design, seed) for seed in SEEDS),
    partial(table, "far rows"),
    partial(table, "heavy tails", pending=True),
    outputs,
    series,
    *(
        partial(answer, method, *variant, **options)
        for method, options in (
            ("delta", {}),
            ("pawn", {}),
            ("decision", {}),
            ("surrogate", {"outcome": "Y > 0.7"}),
        )
        for variant in ((), (None,), (PROBLEM, 0.1))
    ),
    *(partial(block_design, name) for name in ("sobol", "shapley", "morris")),
    partial(block_design, "sobol", failing, nan_policy="omit"),
    partial(next_rows, nan_policy="omit"),
    partial(next_rows, nan_policy="omit", outcome="Y > 0.7"),
]


def recorded(number):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        found = STUDIES[number]()
    return found | {"warnings": str(sorted(str(each.message) for each in caught))}


def difference(old, new):
    """Describe how two entries differ, or return an empty string."""
    if isinstance(old, str) or old is None or new is None:
        same = old == new if isinstance(old, str) else old is new
        return "" if same else "differs"
    old, new = np.asarray(old, float), np.asarray(new, float)
    if old.shape != new.shape:
        return f"shape {old.shape} is now {new.shape}"
    if np.allclose(old, new, rtol=1e-9, atol=1e-12, equal_nan=True):
        return ""
    return f"{np.nanmax(np.abs(np.nan_to_num(old) - np.nan_to_num(new))):.2g}"


def main(file):
    with ProcessPoolExecutor() as pool:
        studies = list(pool.map(recorded, range(len(STUDIES))))
    if not Path(file).exists():
        Path(file).write_bytes(pickle.dumps(studies))
        return
    for number, old in enumerate(pickle.loads(Path(file).read_bytes())):
        changes = {key: difference(old[key], studies[number].get(key)) for key in old}
        if changed := [f"{key}: {text}" for key, text in changes.items() if text]:
            print(f"study {number}: {'; '.join(changed)}")
    print(f"Compared {len(studies)} studies.")


if __name__ == "__main__":
    main(*sys.argv[1:])
