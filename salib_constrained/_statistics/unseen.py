"""Allowances for the model's behaviour in regions that no run has sampled.

A result with two rows gives how far an index may lie below its value, and above it.
"""

import numpy as np
from scipy import special

from .._utils.arrays import Floats
from .budget import EXTREME_RUNS

# n runs miss a region of probability about 1 / n, however exact their fit is. The model
# may differ from the fit there by this many standard deviations of the output.
UNSAMPLED_ERROR = 0.5
_STUDENT = special.stdtrit(EXTREME_RUNS, 0.975)


def chance_gap(runs: float) -> float:
    """Bound the share of the variance in the region that runs miss by chance."""
    return UNSAMPLED_ERROR**2 / runs


def tail_error(outputs: Floats, predicted: Floats) -> float:
    """Compute the relative held-out error at the most extreme runs.

    Both arrays are measured from the output's mean. To predict those runs, a fit had to
    extrapolate from the others, as the surrogate does beyond all runs.
    """
    sizes = np.maximum(np.abs(outputs), np.abs(predicted))
    extreme = np.argsort(sizes)[-EXTREME_RUNS:]
    errors = (outputs - predicted)[extreme]
    return float(np.linalg.norm(errors) / (np.linalg.norm(sizes[extreme]) or 1.0))


def tail_growth(outputs: Floats, square_beyond: float) -> float:
    """Compute the factor by which `tail_error` grows beyond the runs.

    That error is measured at the runs' edge, and the remainder of an extrapolation
    grows with the square of its distance. So the factor is the typical squared size of
    the values beyond all runs, over that of the most extreme runs.
    """
    at_the_edge = np.sort(outputs**2)[-EXTREME_RUNS:].mean()
    return max(float(square_beyond / (at_the_edge or np.inf)), 1.0)


def tail_share(outputs: Floats, weights: Floats, beyond: float) -> float:
    """Estimate the share of the variance that lies beyond all runs.

    The surrogate puts the share `beyond` there. But that part of the domain is about
    as likely as the most extreme run's, so it holds at least as much as that run does.
    """
    squares = weights * outputs**2
    return max(
        beyond, float(squares[np.abs(outputs).argmax()] / (squares.sum() or 1.0))
    )


def tail_deviation(indices: Floats, share: float, error: float) -> Floats:
    """Compute the indices' error from a tail with this `share` of the variance.

    The model's tail may be longer or shorter than the surrogate's, by a fraction whose
    deviation is `error`. The tail's own index is unknown, but it cannot be so large or
    small that the rest of the domain would need one outside [0, 1]. The ensemble allows
    for a tail that is like the runs. The worse end counts too, by the ratio of the
    variance beyond all runs to that among them, and in full if it is the larger.
    """
    stretch = _STUDENT * error
    indices = np.clip(indices, 0, 1)
    share = float(np.clip(share, 1e-12, 0.99))
    in_tail = np.clip([1 - (1 - indices) / share, indices / share], 0, 1)
    gains = share * (np.array([max(1 - stretch, 0), 1 + stretch]) ** 2 - 1)
    moves = np.multiply.outer(gains / (1 + gains), in_tail - indices).reshape(4, -1)
    worst = np.array([-moves.min(axis=0), moves.max(axis=0)]) / _STUDENT
    return worst * share / max(1 - share, share)


def unsampled_bound(indices: Floats, probability: float, error: float) -> Floats:
    """Bound the indices' error from an unsampled region of this `probability`.

    The surrogate's squared `error` there is a share of the whole variance. The rest
    follows from the inequality of Cauchy and Schwarz.
    """
    indices = np.clip(indices, 0, 1)
    reach = 2 * np.sqrt(error * probability * indices * (1 - indices)) + error
    return np.array([reach, reach])


def undetermined_bound(probabilities: Floats, share: float) -> Floats:
    """Bound the fall and rise of probabilities, if a `share` is undetermined."""
    return share * np.array([probabilities, 1 - probabilities])
