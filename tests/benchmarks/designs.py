"""Any design, with any model: python -m tests.benchmarks.designs [FIRST_SEED [COUNT]]

It prints each study that misses, or whose finding makes a false claim.
`tests.support.random_studies.RandomStudy(seed)` makes it again. A second table is of
tables that state no distribution; `python -m tests.benchmarks.designs tables`
gives that one alone. A third, `unseen`, has each design with each term that no fit
sees: noise without replicates, a fast cycle, and an input that only wiggles.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from salib_constrained import analyze
from tests.benchmarks.common import each_of, geometric, table
from tests.support.curved_tables import SHAPES, SIZES, CurvedTable
from tests.support.given_designs import DESIGNS
from tests.support.random_studies import KINDS, UNSEEN_KINDS, RandomStudy

# Seeds below this one have guided changes to the estimates, so they would flatter.
FIRST_SEED, COUNT = 10_000, 12 * len(DESIGNS)
# The error of the simulated answers near 0.
_ANSWERS = 0.002


def judged(seed, kind=None):
    study = RandomStudy(seed, kind)
    try:
        verdict = study.verdict()
    except ValueError as error:
        print(f"{study}: refused. {error}", flush=True)
        return study.design, None, study.kind
    if verdict.missed:
        silence = ", without a warning of the cause" * verdict.silent
        print(f"{study}: misses by {verdict.miss:.3f}{silence}", flush=True)
    if verdict.false:
        print(f"{study}: wrongly claims {'; '.join(verdict.false)}", flush=True)
    return study.design, verdict, study.kind


def _row(name, verdicts):
    return [
        name,
        len(verdicts),
        sum(each.missed for each in verdicts),
        sum(each.silent for each in verdicts),
        f"{geometric([each.length for each in verdicts]):.3f}",
        f"{geometric([each.error for each in verdicts]):.4f}",
    ]


def main(first=FIRST_SEED, count=COUNT):
    with ProcessPoolExecutor() as pool:
        found = [each for each in pool.map(judged, first + np.arange(count)) if each[1]]
    by_design = {name: [v for d, v, _ in found if d == name] for name in DESIGNS}
    by_design["all"] = [verdict for _, verdict, _ in found]
    table(
        ["design", "studies", "missed", "in silence", "length", "RMSE"],
        (_row(name, each) for name, each in by_design.items() if each),
    )
    by_kind = {name: [v for _, v, kind in found if kind == name] for name in KINDS}
    table(
        ["model", "studies", "false claims", "clear leaders", "named", "outright"],
        (
            [
                name,
                len(each),
                sum(bool(v.false) for v in each),
                sum(v.named is not None for v in each),
                sum(bool(v.named) for v in each),
                sum(v.outright for v in each),
            ]
            for name, each in (by_kind | {"all": by_design["all"]}).items()
        ),
    )


def unseen():
    seeds = FIRST_SEED + COUNT + np.arange(len(DESIGNS))
    rows = []
    for kind in UNSEEN_KINDS:
        with ProcessPoolExecutor() as pool:
            found = pool.map(judged, seeds, [kind] * len(seeds))
            rows.append(_row(kind, [verdict for _, verdict, _ in found if verdict]))
    table(["term", "studies", "missed", "in silence", "length", "RMSE"], rows)


def _curved(shape, size, seed):
    """For S1 and then ST of the six inputs that may matter: coverage, length, error."""
    study, found = CurvedTable(shape, size, seed), []
    X, Y, weights = study.weighted_runs(seed)
    result = analyze.surrogate.analyze(None, X, Y, weights=weights)
    for key in ("S1", "ST"):
        truth, value = study.known.answer[key][:6], result[key][:6]
        low, high = (end[:6] for end in result.interval(key))
        held = (low - _ANSWERS <= truth) & (truth <= high + _ANSWERS)
        found += [held.mean(), np.mean(high - low), np.abs(value - truth).max()]
    return found


def curved_tables():
    found = {
        shape: each_of(
            _curved,
            [(shape, SIZES[k % len(SIZES)], FIRST_SEED + k) for k in range(10)],
        ).mean(axis=0)
        for shape in SHAPES
    }
    found["all"] = np.mean(list(found.values()), axis=0)
    measures = ("coverage", "length", "worst error")
    table(
        ["table", *(f"{key} {each}" for key in ("S1", "ST") for each in measures)],
        ([name, *(f"{each:.3f}" for each in row)] for name, row in found.items()),
    )


if __name__ == "__main__":
    parts = {"tables": curved_tables, "unseen": unseen}
    if sys.argv[1:] and sys.argv[1] in parts:
        parts[sys.argv[1]]()
    else:
        main(*map(int, sys.argv[1:]))
        for part in () if sys.argv[1:] else parts.values():
            part()
