"""Calibrated answers from importance sampling of the stated distribution."""

import numpy as np

SHARES = [0.05, 0.5, 0.95]
_CHUNK, _BINS, _LINES = 2**14, 40, 4000


def quantiles(values, weights, shares=SHARES):
    order = np.argsort(values)
    return values[order][
        np.searchsorted(np.cumsum(weights[order]), np.multiply(shares, weights.sum()))
    ]


def main_effect(x, y, weights):
    """Regress y on x by a line in each of many bins, and subtract their noise."""
    y, shares = y - np.average(y, weights=weights), weights / weights.sum()
    bins = np.searchsorted(quantiles(x, weights, np.arange(1, _BINS) / _BINS), x)
    explained = 0
    for rows in (bins == number for number in np.unique(bins)):
        terms, w = (
            np.column_stack([np.ones(rows.sum()), x[rows] - x[rows].mean()]),
            shares[rows],
        )
        inverse = np.linalg.pinv(terms.T * w @ terms)
        fitted = terms @ inverse @ (terms.T * w @ y[rows])
        leverages = w * np.sum(terms @ inverse * terms, axis=1)
        explained += w @ (fitted**2 - leverages * (y[rows] - fitted) ** 2)
    return explained / (shares @ y**2)


def conditional_variance(model, uniforms, column, n_nodes):
    """Average the forecast's variance along one input, by quadrature on each line."""
    total = 0
    for part in np.array_split(uniforms, len(uniforms) * n_nodes // _CHUNK):
        lines = part[:, None].repeat(n_nodes, axis=1)
        lines[:, :, column] = (part[:, [column]] + np.arange(n_nodes) / n_nodes) % 1
        found = model.likelihood(model.points(lines.reshape(-1, lines.shape[2])))
        weights, y = (each.reshape(-1, n_nodes) for each in found)
        weights = weights + 1e-300
        weights /= weights.sum(axis=1, keepdims=True)
        total += np.sum(weights * (y - np.sum(weights * y, axis=1, keepdims=True)) ** 2)
    return total / len(uniforms)


def simulate(model, n_nodes=400, n_effective=25_000, most=2**27):
    """Draw until the weighted points are worth `n_effective` equal ones."""
    rng, kept, count, sums = np.random.default_rng(0), [], 0, np.zeros(2)
    while count < most and sums[0] ** 2 <= n_effective * sums[1]:
        uniforms = rng.random((_CHUNK, len(model.bounds)))
        weights, y = model.likelihood(model.points(uniforms))
        count, sums = (
            count + _CHUNK,
            sums + np.array([weights.sum(), weights @ weights]),
        )
        rows = weights > 1e-5 * sums[1] / (sums[0] or 1)
        kept.append((uniforms[rows], y[rows], weights[rows]))
    uniforms, y, weights = map(np.concatenate, zip(*kept))
    X, variance = model.points(uniforms), np.cov(y, aweights=weights, ddof=0)
    lines = uniforms[rng.choice(len(y), _LINES, p=weights / weights.sum())]
    answer = {
        "acceptance": sums[0] / count,
        "region": sums[0] ** 2 / sums[1] / count,
        "n_effective": sums[0] ** 2 / sums[1],
        "deviation": np.sqrt(variance),
        "quantiles": quantiles(y, weights),
        "S1": [main_effect(x, y, weights) for x in X.T],
        "ST": [
            conditional_variance(model, lines, i, n_nodes) / variance
            for i in range(X.shape[1])
        ],
        "inputs": [quantiles(x, weights) for x in X.T],
    }
    rounded = np.vectorize(lambda value: float(f"{value:.5g}"))
    return {key: rounded(value).tolist() for key, value in answer.items()}
