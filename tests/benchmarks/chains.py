"""Coverage on the output of emcee: python -m tests.benchmarks.chains [SEEDS]

Each form of the chains is analysed as a table without bounds. The inputs are normal
and the model is linear, so the indices are known exactly.
"""

import sys

import numpy as np

from salib_constrained import analyze
from tests.benchmarks.common import each_of, table
from tests.support.chains import FORMS, POSTERIORS
from tests.support.intervals import holds


def study(posterior, form, seed):
    known = POSTERIORS[posterior]
    X = FORMS[form](known, seed)
    result = analyze.surrogate.analyze(None, X, X @ known.slopes)
    figures = []
    for key, truth in known.indices.items():
        low, high = result.interval(key)
        large = truth > 0.02
        figures += [
            holds((low, high), truth, 1e-4)[large].mean(),
            holds((low, high), truth, 1e-4).mean(),
            np.mean((high - low)[large]),
        ]
    return [*figures, "effective sample size" in result.explain()]


def main(seeds=20):
    measures = ("coverage above 0.02", "coverage of all", "length")
    table(
        [
            "posterior",
            "rows",
            *(f"{k} {m}" for k in ("S1", "ST") for m in measures),
            "remark",
        ],
        (
            [
                posterior,
                form,
                *each_of(study, [(posterior, form, s) for s in range(seeds)])
                .mean(axis=0)
                .round(3),
            ]
            for posterior in POSTERIORS
            for form in FORMS
        ),
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
