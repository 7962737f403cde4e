"""The arrangement and the effective sample size of rows from Markov chains.

Consecutive draws of a chain are correlated, so n rows have the effective sample size
n / tau, where tau is the integrated autocorrelation time. Errors are then measured
between whole chains, or between pieces of a chain that are much longer than tau (batch
means; Flegal and Jones 2010).
"""

import numpy as np
from scipy import fft, stats

from .._utils.arrays import BATCHES, Floats, Ints, contiguous, evenly, turns

_STRETCHES, _MOST_COLUMNS, _MOST_ROWS = 32, 64, 2**15
# Independent rows show this autocorrelation time by chance once in a thousand times.
_CLEARLY_DEPENDENT = 2.0
# Batch means underestimate a variance by about tau / (2 * length): here by a tenth.
_TIMES_A_PIECE = 5
# With fewer pieces the error itself would be too uncertain, and folds too uneven.
_FEWEST_PIECES = 16
# A peak of the autocorrelation counts from so many standard errors, among all lags.
_CLEAR_PEAK = 5.0
# The steps of neighbouring chains are compared at so many lags. Their correlation is
# near 0 for real chains, and above this limit for grids and quasi-random sequences.
_NEIGHBOURS, _PATTERN = 32, 0.2


def autocorrelation_time(
    points: Floats, outputs: Floats, chains: Ints | None = None
) -> float:
    """Estimate tau by batch means of the inputs' ranks, as the median over the inputs.

    The rows must be in the order of their `chains`. The result is 1 unless they are
    clearly dependent, as in a Markov chain or in trajectories. A table that is sorted
    by an input or by one of the `outputs` counts as independent.
    """
    if len(points) < 2 * _STRETCHES or is_sorted(np.column_stack([points, outputs])):
        return 1.0
    ranks = _standard_ranks(points[:, evenly(points.shape[1], _MOST_COLUMNS)])
    if not ranks.size:
        return 1.0
    scores = _batch_scores(ranks, contiguous(len(ranks), _STRETCHES))
    whole = np.median(np.sum(scores**2, axis=0)) / (_STRETCHES - 1)
    # Successive differences (von Neumann 1941) tell a chain from a design that only
    # drifts, as when later runs are placed differently from earlier ones.
    local = np.median(np.mean(np.diff(scores, axis=0) ** 2, axis=0)) / 2
    if min(whole, local) <= _CLEARLY_DEPENDENT:
        return 1.0
    # Stretches that are not much longer than tau understate it.
    scores = _batch_scores(ranks, chain_pieces(len(ranks), whole, chains))
    return float(max(whole, np.median(np.sum(scores**2, axis=0)) / (len(scores) - 1)))


def chain_pieces(count: int, tau: float, chains: Ints | None = None) -> Ints:
    """Number the rows' nearly independent units: whole chains, or long pieces of them.

    The `count` rows are in the order of their `chains`, or else form a single one.
    """
    chains = np.zeros(count, int) if chains is None else chains
    _, chain, lengths = np.unique(chains, return_inverse=True, return_counts=True)
    wanted = np.clip(count / (_TIMES_A_PIECE * tau), _FEWEST_PIECES, BATCHES)
    pieces = np.maximum(np.round(wanted * lengths / count), 1).astype(int)
    within = turns(chain) * pieces[chain] // lengths[chain]
    return np.unique((np.cumsum(pieces) - pieces)[chain] + within, return_inverse=True)[
        1
    ]


def interleaved_chains(X: Floats, numbers: Ints) -> int:
    """Return the number of chains whose draws alternate in X, or 0 if there are none.

    That is how emcee flattens its walkers. With W of them, the autocorrelation of the
    rows has a peak at lag W. `numbers` are the rows' places, if some were left out.
    """
    used = numbers - numbers[0] < _MOST_ROWS
    ranks = _standard_ranks(X[used][:, evenly(X.shape[1], _MOST_COLUMNS // 4)])
    if len(ranks) < 2 * _STRETCHES or not ranks.size:
        return 0
    series = np.zeros((numbers[used][-1] - numbers[0] + 1, ranks.shape[1]))
    series[numbers[used] - numbers[0]] = ranks
    every_lag = _autocorrelation(series)
    correlation = every_lag[: len(series) // 2 + 2]
    # A common drift, as in a burn-in, raises the correlation at all lags alike.
    peaks = correlation[2:-1] - np.maximum(correlation[1:-2], correlation[3:])
    peaks = np.median(peaks, axis=1)
    count = int(peaks.argmax()) + 2
    if peaks.max() < _CLEAR_PEAK / np.sqrt(len(ranks)):
        return 0
    # A reversible chain has rho(2) >= rho(1)**2 >= 0 for each input (Geyer 1992).
    first, second = (
        every_lag[lag] * len(series) / (len(series) - lag)
        for lag in (count, min(2 * count, len(series) - 1))
    )
    margin = _CLEAR_PEAK / np.sqrt(len(ranks))
    if first.min() < -margin or (
        3 * count <= len(series) and np.any(second < first**2 - margin)
    ):
        return 0
    steps = (series[count:] - series[:-count]) * (series[count:] * series[:-count] != 0)
    steps = _standard_ranks(steps)
    if steps.shape[1] < series.shape[1]:
        return 0  # An input that never moves belongs to replicates or to a grid.
    lags = [lag for lag in range(1, min(_NEIGHBOURS + 1, len(steps))) if lag % count]
    pattern = np.sqrt(np.mean(_autocorrelation(steps)[lags] ** 2, axis=1)).max()
    return (
        count if pattern < max(_PATTERN, _CLEAR_PEAK / np.sqrt(len(steps) * 2)) else 0
    )


def is_sorted(table: Floats) -> bool:
    """Test whether any column that varies is in ascending or descending order."""
    steps = np.diff(table[:, np.ptp(table, axis=0) > 0], axis=0)
    return bool(((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)).any())


def _standard_ranks(table: Floats) -> Floats:
    """Return the ranks of the columns that vary, with mean 0 and variance 1."""
    ranks = stats.rankdata(table[:, np.ptp(table, axis=0) > 0], axis=0)
    return (ranks - ranks.mean(axis=0)) / ranks.std(axis=0)


def _batch_scores(ranks: Floats, batches: Ints) -> Floats:
    """Return each column's sums over contiguous batches, in standard errors."""
    sizes = np.bincount(batches)
    return np.add.reduceat(ranks, np.cumsum(sizes) - sizes) / np.sqrt(sizes)[:, None]


def _autocorrelation(series: Floats) -> Floats:
    """Return the autocorrelation of centred columns, of shape (lags, columns)."""
    size = fft.next_fast_len(2 * len(series), real=True)
    power = np.abs(fft.rfft(series, size, axis=0)) ** 2
    covariance = fft.irfft(power, size, axis=0)[: len(series)]
    return covariance / covariance[0]
