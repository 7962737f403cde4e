"""X and Y as users pass them, checked and turned into plain arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Bools, Floats, Problem, chunks
from .._messages import listed, quoted
from .._tables import columns_by_name, numbers, output_names
from ..domain.model import Domain
from ..domain.rounding import beyond_rounding


@dataclass(frozen=True, eq=False)
class Runs:
    """The model's runs. Y has one column for each of `outputs`."""

    X: Floats
    Y: Floats
    outputs: list[str]


def read_runs(problem: Problem, domain: Domain, X: Any, Y: Any) -> Runs:
    if X is None or Y is None or np.ndim(Y) == 0:
        raise ValueError(
            "This analyzer needs X as well as Y: call analyze(problem, X, Y), with the "
            "X that the sampler returned. Other options go by keyword."
        )
    _check_same_order(X, Y)
    X = read_inputs(domain, X)
    named = problem.get("outputs")
    named = [named] if isinstance(named, str) else named
    header = [str(c) for c in getattr(Y, "columns", ()) if isinstance(c, str)]
    if header and named is not None and (len(named) > 1 or len(header) > 1):
        Y = columns_by_name(Y, [str(name) for name in named], "Y")
    elif header:
        named = named or header
    elif named is None and isinstance(getattr(Y, "name", None), str):
        named = [Y.name]
    Y = numbers(Y, "Y")
    if Y.ndim > 2 or 0 in Y.shape[1:]:
        raise ValueError(
            f"Y has shape {Y.shape}. Give it one row a run and one column an output."
        )
    if len(Y) != len(X):
        raise ValueError(
            f"Y has {len(Y)} rows and X has {len(X)}. Run the model once for every row "
            "of X, in order."
        )
    Y = Y.reshape(len(Y), -1)
    return Runs(X, Y, output_names(named, Y.shape[1]))


def read_inputs(domain: Domain, X: Any) -> Floats:
    X = numbers(columns_by_name(X, domain.names, "X"), "X")
    X = X[:, None] if X.ndim == 1 and domain.size == 1 else X
    if X.ndim != 2 or X.shape[1] != domain.size or not len(X):
        raise ValueError(
            f"X has shape {X.shape} and the problem has {domain.size} inputs. Pass the "
            "sample as X, one column an input, and then Y."
        )
    broken = np.concatenate(
        [~np.isfinite(X[part]).all(axis=1) for part in chunks(*X.shape)]
    )
    if broken.any():
        raise ValueError(
            f"X has NaN or infinity in {rows_phrase(broken)}. Pass X as it was sampled."
        )
    return np.ascontiguousarray(X)


def _check_same_order(X: Any, Y: Any) -> None:
    if not (hasattr(X, "iloc") and hasattr(Y, "iloc")):
        return
    first, second = X.index, Y.index
    if not first.equals(second) and first.sort_values().equals(second.sort_values()):
        raise ValueError(
            "X and Y have the same index in different orders. Pass Y.loc[X.index]."
        )


def rows_phrase(marked: Bools) -> str:
    first = listed(np.flatnonzero(marked)[:5] + 1)
    return f"{marked.sum():,} of {len(marked):,} rows (first: {first}, counting from 1)"


def check_feasible(domain: Domain, X: Floats) -> None:
    if outside := beyond_rounding(domain, X):
        raise ValueError(
            f"X lies outside the domain: {outside} Analyze with the problem that X was "
            "sampled from, and save X with all its digits."
        )


def refuse_failed(runs: Runs, failed: Bools, way_out: str) -> None:
    for name, column in zip(runs.outputs, failed.T):
        if column.any():
            subject = "Y" if len(runs.outputs) == 1 else f"Output {quoted(name)}"
            raise ValueError(
                f"{subject} has NaN or infinity in {rows_phrase(column)}. {way_out}"
            )


def check_finite(runs: Runs) -> None:
    refuse_failed(
        runs,
        ~np.isfinite(runs.Y),
        "This method needs every run. analyze.sobol and analyze.dlr take "
        'nan_policy="omit".',
    )
