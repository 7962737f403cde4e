"""Any design, with any model: python -m tests.benchmarks.designs [FIRST_SEED [COUNT]]

It prints each study that misses. `tests.random_studies.RandomStudy(seed)` makes it
again.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from tests.benchmarks.common import geometric, table
from tests.given_designs import DESIGNS
from tests.random_studies import RandomStudy

# Seeds below this one have guided changes to the estimates, so they would flatter.
FIRST_SEED, COUNT = 10_000, 12 * len(DESIGNS)


def judged(seed):
    study = RandomStudy(seed)
    try:
        verdict = study.verdict()
    except ValueError as error:
        print(f"{study}: refused. {error}", flush=True)
        return study.design, None
    if verdict.missed:
        silence = ", without a warning of the cause" * verdict.silent
        print(f"{study}: misses by {verdict.miss:.3f}{silence}", flush=True)
    return study.design, verdict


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
    by_design = {name: [v for d, v in found if d == name] for name in DESIGNS}
    by_design["all"] = [verdict for _, verdict in found]
    table(
        ["design", "studies", "missed", "in silence", "length", "RMSE"],
        (_row(name, each) for name, each in by_design.items() if each),
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
