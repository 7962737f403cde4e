"""Coarse versions of the simulators, with the fidelity as a last input."""

import numpy as np

from salib_constrained import sample

PAIRED = ["wheat", "antibiotic", "microgrid", "batch_reactor"]


def two_fidelities(study, n_coarse, n_fine, seed, kind="related"):
    """Return a problem that fixes the input "fine" at 1, and runs at both its values.

    A related coarse model differs by a factor, and by a smooth term of about a third of
    a deviation. An unrelated one is a smooth function of other inputs.
    """
    problem, deviation = study.problem, study.answer["variance"] ** 0.5
    X = sample.feasible.sample(problem, n_fine, seed=seed)
    Y = study.model(X)
    if n_coarse:
        coarse = sample.feasible.sample(problem, n_coarse, seed=1000 + seed)
        low, high = np.transpose(problem["bounds"])
        u = (coarse - low) / (high - low)
        if kind == "related":
            values = 0.8 * study.model(coarse) + deviation * (
                u[:, 0] + u[:, 1] ** 2 / 2
            )
        else:
            values = Y.mean() + deviation * (
                np.sin(5 * u[:, -1]) + 2 * u[:, -2] * u[:, 2]
            )
        X, Y = np.vstack([coarse, X]), np.append(values, Y)
    fine = np.arange(len(X)) >= n_coarse
    stated = problem | {
        "num_vars": X.shape[1] + 1,
        "names": [*problem["names"], "fine"],
        "bounds": [*problem["bounds"], [1, 1]],
    }
    return stated, np.column_stack([X, fine]), Y
