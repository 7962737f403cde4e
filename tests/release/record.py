"""What a release promises, read off whichever version of the package is imported.

`python -P tests/release/record.py FOLDER`, with a release and then the project's root
on PYTHONPATH, stores its promises. The stored ones are never written again.
"""

import argparse
import dataclasses
import inspect
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import optimize, stats

import salib_constrained as package
from salib_constrained import analyze, cli, sample
from salib_constrained.test_functions import product, soil
from tests.release import stored_models


def _box(constraints, **more):
    return {"names": list("abc"), "bounds": [[0, 1]] * 3} | more | constraints


PROBLEMS = {
    name: _box({"constraints": constraints}, **more)
    for name, (constraints, more) in {
        "free": ([], {}),
        "linear": ("a + b <= 1", {}),
        "curved": ("a**2 + b*c <= 0.6", {}),
        "function": (lambda X: 0.7 - X[:, 0] * X[:, 1] - X[:, 2] ** 2, {}),
        "scipy": (optimize.NonlinearConstraint(lambda x: x[0] * x[1], 0.1, 0.6), {}),
        "tightened": ("a + b <= 0.3", {}),
        "tightened disc": ("(a - 0.3)**2 + (b - 0.6)**2 <= 0.01", {}),
        "ordered": ("a < b < c", {}),
        "groups": ("a + c <= 1.2", {"groups": list("ggh")}),
        "fixed": ("a + b + c <= 1.5", {"bounds": [[0, 1], [0.5, 0.5], [0, 1]]}),
        "uneven": (
            "a + b <= c",
            {
                "dists": ["norm", "triang", "logunif"],
                "bounds": [[0, 1], [0, 2, 0.3], [0.1, 10]],
            },
        ),
        "uneven and tightened": (
            "a + b <= 0.1",
            {"dists": ["logunif", "unif", "norm"]}
            | {"bounds": [[0.01, 10], [0, 1], [0, 1]]},
        ),
        "mixture": ("a + b + c == 1", {}),
        "correlated": ("a <= 0.8", {"corr": [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]}),
        "discrete": (
            "a < b",
            {"dists": ["integer", stats.poisson(3), stats.beta(2, 5)]}
            | {"bounds": [[1, 5], None, None]},
        ),
        "categories": (
            'a != "clay" or c <= 0.5',
            {"dists": ["categorical", "boolean", "unif"]}
            | {"bounds": [["sand", "clay", "loam"], None, [0, 1]]},
        ),
    }.items()
}
OPTIONS = {
    "second order": {"calc_second_order": True},
    "monte carlo": {"monte_carlo": True},
    "unscrambled": {"scramble": False},
    "skipped": {"skip_values": 16},
}
SAMPLERS = ("sobol", "feasible", "rejection", "grid", "shapley", "morris")
NOT_MADE_BY_USERS = ("Surrogate",)
ANALYZERS = ("sobol", "dlr", "rejection", "grid", "shapley")


def draws():
    """For each name, a function that draws rows without a walk."""
    found = {}
    for method in SAMPLERS:
        draw = getattr(sample, method).sample
        count = {"grid": 9, "rejection": 256}.get(method, 12)
        for name, problem in PROBLEMS.items():
            found[f"{method}, {name}"] = (draw, problem, count, {})
        for name, options in OPTIONS.items():
            if options.keys() <= inspect.signature(draw).parameters.keys():
                problem = PROBLEMS["free" if name == "skipped" else "curved"]
                found[f"{method}, {name}"] = (draw, problem, count, options)
        if "extend" in inspect.signature(draw).parameters:
            earlier = {"extend": draw(PROBLEMS["free"], 6, seed=3)}
            found[f"{method}, extended"] = (draw, PROBLEMS["free"], count, earlier)
    inverse = {"inverse_cdfs": product.INVERSE_CDFS}
    found["sobol, inverse"] = (sample.sobol.sample, product.problem(), 12, inverse)
    return {
        name: lambda d=draw, p=problem, n=count, o=options: d(p, n, seed=7, **o)
        for name, (draw, problem, count, options) in found.items()
    }


def study(method, **options):
    """A seeded result on the soil model."""
    sampler = getattr(sample, "feasible" if method in ("dlr", "surrogate") else method)
    shared = options.keys() & inspect.signature(sampler.sample).parameters.keys()
    order = {key: options[key] for key in shared}
    count = 17 if method == "grid" else 512
    X = sampler.sample(soil.problem(), count, seed=7, **order)
    analyzer = getattr(analyze, method).analyze
    return analyzer(soil.problem(), X, soil.evaluate(X), **options)


STUDIES = {method: (method, {}) for method in ANALYZERS} | {
    "sobol, plain": ("sobol", {"control_variate": False, "keep_resamples": True}),
    "sobol, second order": ("sobol", {"calc_second_order": True}),
    "sobol, where": ("sobol", {"where": "organic < 6"}),
    "shapley, plain": ("shapley", {"control_variate": False}),
    "morris": ("morris", {}),
    "surrogate": ("surrogate", {}),
    "surrogate, all keys": ("surrogate", {"shapley": True, "calc_second_order": True}),
    "surrogate, where": ("surrogate", {"where": "organic < 6"}),
}


def _outcome():
    return study("surrogate", outcome="Y > 0.2")


def _table():
    """Of inputs along a curve, with no problem."""
    a, c, e = np.random.default_rng(7).normal(size=(3, 400))
    X = np.column_stack([a, a**2 + 0.3 * e, c])
    return analyze.surrogate.analyze(None, X, X[:, 1] + c / 2)


def _weighted():
    """Rows from a wider distribution, weighted to standard normal ones."""
    X = np.random.default_rng(7).normal(size=(400, 2)) * [1.5, 1]
    weights = stats.norm.pdf(X[:, 0]) / stats.norm.pdf(X[:, 0], scale=1.5)
    return analyze.surrogate.analyze(None, X, X @ [1, 2], weights=weights)


def _of_normals(method, outputs):
    problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2, "dists": ["norm"] * 2}
    X = sample.feasible.sample(problem, 40, seed=7)
    return getattr(analyze, method).analyze(problem, X, outputs(X @ [1, 2]))


def _labelled():
    problem = soil.problem() | {
        "labels": {"sand": "Sand (kg/kg)", "Y": "Water (m³/m³)"}
    }
    X = sample.feasible.sample(problem, 64, seed=7)
    return analyze.surrogate.analyze(problem, X, soil.evaluate(X))


def _calibrated():
    """Where a + b is about 1.5, a is uniform from 0.5 to 1."""

    def model(x):
        return {"sum": x[0] + x[1], "forecast": x[0] + x[2]}

    observed = {"sum": (1.49, 1.51)}
    return package.run(_box({}), model, observed=observed, tolerance=0.05, seed=7)


# What else can be had from given runs, and stored.
OF_RUNS = {
    "outcome": _outcome,
    "ranges": lambda: _outcome().ranges(0.9),
    "table": _table,
    "kept fit": lambda: study("surrogate").surrogate,
    "weighted": _weighted,
    "weighted fit": lambda: _weighted().surrogate,
    "delta": lambda: _of_normals("delta", np.exp),
    "pawn": lambda: _of_normals("pawn", np.exp),
    "decision": lambda: _of_normals("decision", lambda Y: {"no": 0 * Y, "yes": Y + 1}),
    "labelled": _labelled,
    "calibrated study": _calibrated,
}


def signatures():
    """Each public name, with its parameters as [name, kind, default]."""
    found = {}

    def visit(path, thing):
        found[path] = []
        if inspect.ismodule(thing):
            for name in thing.__all__:
                visit(f"{path}.{name}", getattr(thing, name))
        elif dataclasses.is_dataclass(thing) or inspect.isclass(thing):
            own = [
                e for e in thing.__mro__ if e.__module__.startswith(package.__name__)
            ]
            members = {name for e in own for name in (*vars(e), *e.__annotations__)}
            if "__init__" in members and thing.__name__ not in NOT_MADE_BY_USERS:
                visit(f"{path}.__init__", thing.__init__)
            for name in sorted(each for each in members if each[0] != "_"):
                visit(f"{path}.{name}", getattr(thing, name, None))
        elif inspect.isfunction(thing):
            found[path] = [
                [name, each.kind.name, repr(each.default)]
                for name, each in inspect.signature(thing).parameters.items()
            ]

    visit("salib_constrained", package)
    visit("salib_constrained.cli", cli)
    visit("Result", type(study("grid")))
    return found


def flags():
    """Each command's flags, with what they take and their default."""
    found = {}

    def visit(path, parser):
        for action in parser._actions:
            if isinstance(action, argparse._SubParsersAction):
                for name, each in action.choices.items():
                    visit(f"{path} {name}".strip(), each)
            for name in action.option_strings:
                found[f"{path} {name}".strip()] = {
                    "nargs": action.nargs,
                    "default": repr(action.default),
                    "required": action.required,
                    "choices": sorted(action.choices or ()),
                }

    visit("", cli._arguments._build_parser())
    return found


def _command(path):
    model = "salib_constrained.test_functions.soil:evaluate"
    words = ["run", "-p", str(soil.PROBLEM_FILE), "--model", model, "-n", "16"]
    assert cli.main([*words, "-s", "7", "--checkpoint", str(path)]) == 0


def _run(model, **options):
    return lambda path, **more: package.run(
        stored_models.BOX, model, seed=7, checkpoint=path, **options | more
    )


# For each stored checkpoint, a function of its path that writes or resumes it.
CHECKPOINTS = {
    "command": _command,
    "pairs": _run(stored_models.scattered, tolerance=0.15),
    "failed runs": _run(stored_models.failing, tolerance=0.3, on_error="nan"),
    "program": _run(
        package.Program(stored_models.SOLVER, names=list("abc")), tolerance=0.1
    ),
}


def main(folder):
    folder = Path(folder)
    folder.mkdir()
    warnings.simplefilter("ignore")
    surface = {"signatures": signatures(), "flags": flags()}
    (folder / "surface.json").write_text(json.dumps(surface, indent=0) + "\n")
    rows = {}
    for name, draw in draws().items():
        try:
            rows[name] = draw()[:96]
        except ValueError:  # The method refuses this kind of problem.
            continue
    np.savez_compressed(folder / "rows.npz", **rows)
    results = {name: study(m, **options) for name, (m, options) in STUDIES.items()}
    X = sample.sobol.sample(soil.problem(), 64, seed=7)
    results["two outputs"] = analyze.sobol.analyze(soil.problem(), X, X[:, :2])
    twice = sample.feasible.sample(soil.problem(), 64, seed=7, replicates=2)
    noisy = twice[:, 0] + np.random.default_rng(7).normal(0, 0.1, len(twice))
    results["noisy"] = analyze.surrogate.analyze(soil.problem(), twice, noisy)
    fields = np.stack([X[:, :2], X[:, 1:]], axis=1)
    results["field"] = analyze.sobol.analyze(soil.problem(), X, fields)
    results |= {name: answer() for name, answer in OF_RUNS.items()}
    for name, write in CHECKPOINTS.items():
        results[f"study, {name}"] = write(folder / f"{name.replace(' ', '-')}.bin")
    (folder / "results.pickle").write_bytes(pickle.dumps(results, protocol=4))


if __name__ == "__main__":
    main(sys.argv[1])
