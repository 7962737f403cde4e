"""Figures to compare between releases: python -m tests.benchmarks.releases PART SIZE N

The part `points` analyses SIZE runs, and `stopping` runs to the tolerance SIZE, each
with N seeds. `cost` takes no arguments. The models are the twenty rough ones and the
six reserved simulators, or those that are named last. To measure another release, copy
the folder `tests` into a checkout of it, and run the same command there.
"""

import sys
import time
import warnings

import numpy as np

from salib_constrained import analyze, sample
from tests.benchmarks.common import (
    apart,
    geometric,
    over_studies,
    peak_memory,
    rms,
    table,
)
from tests.benchmarks.rough import KINDS, from_points
from tests.benchmarks.stopping import ours
from tests.support.cases import case
from tests.support.models import OSCILLATOR, ROUGH, oscillator, peaks
from tests.support.simulators import RESERVED

# Earlier seeds have guided changes to the estimates, so they would flatter.
FIRST_SEED = 201


def _by_kind(names):
    """Yield a label and a mask of the names for each kind of model, and for all."""
    masks = {kind: [kind in name for name in names] for kind in KINDS}
    masks = {"simulators": [name in RESERVED for name in names], **masks}
    masks["all"] = [True] * len(names)
    return ((label, np.array(mask)) for label, mask in masks.items() if any(mask))


def points(names, seeds, count):
    errors, held, lengths, _ = over_studies(from_points, names, seeds, int(count))
    table(
        [f"{count:,.0f} runs", "studies", "error", "length of ST", "coverage"],
        (
            [
                label,
                held[mask].size,
                f"{geometric(rms(errors[mask], axis=1)):.4f}",
                f"{geometric(lengths[mask].ravel()):.4f}",
                f"{held[mask].mean():.1%}",
            ]
            for label, mask in _by_kind(names)
        ),
    )


def stopping(names, seeds, tolerance):
    runs, converged, worst, _ = over_studies(ours, names, seeds, tolerance)
    each_model = zip(names, np.eye(len(names), dtype=bool))
    table(
        [f"to {tolerance}", "studies", "runs", "converged", "off", "worst error"],
        (
            [
                label,
                runs[mask].size,
                f"{geometric(runs[mask].ravel()):,.0f}",
                f"{converged[mask].sum():.0f}",
                np.sum(worst[mask] > tolerance),
                f"{worst[mask].max():.3f}",
            ]
            for label, mask in [*each_model, *_by_kind(names)]
        ),
    )


def _cost(name, count):
    """The processor time of one analysis, and its peak memory above the imports."""
    warnings.simplefilter("ignore")
    series = {"oscillator": oscillator, "peaks": peaks}.get(name)
    problem = OSCILLATOR if series else case(name).problem
    X = sample.feasible.sample(problem, count, seed=FIRST_SEED)
    Y = series(X, np.linspace(0.01, 10, 200)) if series else case(name).model(X)
    before, start = peak_memory(), time.process_time()
    analyze.surrogate.analyze(problem, X, Y)
    return time.process_time() - start, (peak_memory() - before) / 2**20


def cost():
    smooth = [(name, 300) for name in ("borehole", "wing", "piston", "waves_15")]
    rough = [(name, 300) for name in ("kink_8", "tail_12", "regime_20", "fishery")]
    series = [("oscillator", 300), ("peaks", 300)]
    table(
        ["model", "runs", "seconds", "megabytes"],
        (
            [*study, *map("{:.1f}".format, apart(_cost, *study))]
            for study in [*smooth, *rough, *series, ("kink_8", 3000)]
        ),
    )


if __name__ == "__main__":
    if sys.argv[1] == "cost":
        cost()
    else:
        part, size, n_seeds, *chosen = sys.argv[1:]
        {"points": points, "stopping": stopping}[part](
            chosen or [*RESERVED, *ROUGH],
            range(FIRST_SEED, FIRST_SEED + int(n_seeds)),
            float(size),
        )
