"""Time and memory on wide tables: python -m tests.benchmarks.tables

The inputs depend on each other along a snake, or as correlated normal ones.
"""

import time

import numpy as np

from salib_constrained import analyze
from tests.benchmarks.common import apart, peak_memory, table
from tests.support.curved_tables import Chain, CurvedTable

GAUSSIAN = Chain(lambda X, i: (0.7 * X[:, i - 1], 0.7))


def _timed(curved, rows):
    study = CurvedTable("snake", 80)
    X = study.runs(1, rows)[0]
    X = X if curved else GAUSSIAN.draw(np.random.default_rng(1), rows, 80)
    # Every input matters a little, so that none can be passed over.
    Y = study.model(X) + X @ np.linspace(0.3, 0.02, 80)
    began = time.process_time()
    analyze.surrogate.analyze({"names": [f"x{i}" for i in range(80)]}, X, Y)
    return time.process_time() - began, peak_memory() / 2**20


def main():
    cases = {
        "Gaussian, 800 rows": (False, 800),
        "curved, 800 rows": (True, 800),
        "curved, 8,000 rows": (True, 8000),
    }
    found = {name: apart(_timed, *each) for name, each in cases.items()}
    first = next(iter(found.values()))[0]
    table(
        ["80 inputs", "time, as a ratio", "seconds", "MB"],
        (
            [n, f"{t / first:.2f}", f"{t:.0f}", f"{m:.0f}"]
            for n, (t, m) in found.items()
        ),
    )


if __name__ == "__main__":
    main()
