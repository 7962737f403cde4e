"""Twelve simulators: python -m tests.benchmarks.simulators [--reserved] [PART ...]

Without --reserved, only the six for development are used. The parts are `points` and
`stopping`.
"""

import sys

from tests.benchmarks.common import geometric, over_studies, rms, table
from tests.benchmarks.rough import from_points
from tests.benchmarks.stopping import ours
from tests.support.simulators import DEVELOPMENT, RESERVED

SEEDS, SIZES, TOLERANCE = range(1, 4), (120, 300, 1000), 0.05


def points(names):
    columns = []
    for count in SIZES:
        errors, held, lengths, _ = over_studies(from_points, names, SEEDS, count)
        figures = [*zip(rms(errors, axis=1), held.mean(axis=1), lengths.mean(axis=1))]
        error, _, length = geometric(figures)
        figures.append((error, held.mean(), length))
        columns.append([f"{e:.3f}, {h:.0%}, {length:.2f}" for e, h, length in figures])
    headings = [f"{count:,} runs" for count in SIZES]
    table(["error, coverage, length", *headings], zip([*names, "all"], *columns))


def stopping(names):
    runs, converged, worst, _ = over_studies(ours, names, SEEDS, TOLERANCE)
    rows = [*zip(names, runs, converged, worst), ("all", runs, converged, worst)]
    table(
        [f"to {TOLERANCE}", "runs", "converged", "worst error"],
        (
            [name, f"{geometric(r.ravel()):,.0f}", f"{c.mean():.0%}", f"{w.max():.3f}"]
            for name, r, c, w in rows
        ),
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (points, stopping)}
    for wanted in [each for each in sys.argv[1:] if each != "--reserved"] or parts:
        parts[wanted](list(RESERVED if "--reserved" in sys.argv else DEVELOPMENT))
