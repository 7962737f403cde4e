"""Families of functions that a surrogate is built from. Inputs are standardised."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb
from typing import Protocol

import numpy as np
from scipy import linalg, optimize

from .._arrays import Floats, evenly

_MOST_TERMS, _HIGHEST_DEGREE = 300, 8
_TUNING_ROWS, _TUNING_STEPS = 320, 25
_LENGTH_STEP = 0.2


class Features(Protocol):
    """A basis, and a matrix that makes the penalty on its coefficients a plain sum."""

    @property
    def size(self) -> int: ...

    def __call__(self, points: Floats) -> Floats:
        """Shape (size, points)."""

    def whitener(self) -> Floats | None: ...


@dataclass(frozen=True)
class Polynomial:
    inputs: int
    degree: int

    @property
    def size(self) -> int:
        return comb(self.inputs + self.degree, self.degree)

    def __call__(self, points: Floats) -> Floats:
        columns = np.ascontiguousarray(points.T) / 1.5
        terms = np.ones((self.size, len(points)))
        rows: dict[tuple[int, ...], int] = {(): 0}
        for degree in range(1, self.degree + 1):
            for factors in combinations_with_replacement(range(self.inputs), degree):
                row = rows[factors] = len(rows)
                np.multiply(terms[rows[factors[:-1]]], columns[factors[-1]], terms[row])
        return terms

    def whitener(self) -> None:
        return None


def polynomials(inputs: int, rows: int) -> Iterator[Polynomial]:
    """A plane, and every higher degree that `rows` runs can support."""
    yield Polynomial(inputs, 1)
    for degree in range(2, _HIGHEST_DEGREE + 1):
        if Polynomial(inputs, degree).size <= min(_MOST_TERMS, rows // 3):
            yield Polynomial(inputs, degree)


@dataclass(frozen=True, eq=False)
class Kernel:
    """Matern 3/2 bumps around `centres`, and a plane."""

    centres: Floats
    lengths: Floats
    precision: type = np.float64

    @property
    def size(self) -> int:
        return sum(self.centres.shape) + 1

    def __call__(self, points: Floats) -> Floats:
        terms: Floats = np.empty((self.size, len(points)), self.precision)
        count = len(self.centres)
        scaled: list[Floats] = [
            (p / self.lengths).astype(self.precision) for p in (self.centres, points)
        ]
        _matern(_distances(*scaled), out=terms[:count])
        terms[count], terms[count + 1 :] = 1, points.T
        return terms

    def whitener(self) -> Floats:
        count, scaled = len(self.centres), self.centres / self.lengths
        among = _matern(_distances(scaled, scaled)) + 1e-7 * np.eye(count)
        inverse = np.linalg.inv(np.linalg.cholesky(among))
        inputs = len(self.lengths)
        return linalg.block_diag(inverse, 10.0, np.eye(inputs) / np.sqrt(inputs))


def _distances(first: Floats, second: Floats) -> Floats:
    """All distances, from one matrix product."""
    left, right = (np.einsum("ij,ij->i", each, each) for each in (first, second))
    squares = np.column_stack([-2 * first, left, np.ones_like(left)]) @ np.vstack(
        [second.T, np.ones_like(right), right]
    )
    return np.sqrt(np.abs(squares, out=squares), out=squares)


def _matern(distances: Floats, out: Floats | None = None) -> Floats:
    out = np.add(distances, 1, out=out)
    decay = np.negative(distances)
    out *= np.exp(decay, out=decay)
    return out


def tuned_lengths(points: Floats, outputs: Floats) -> Floats:
    """One length scale an input, by the marginal likelihood of a few rows.

    The likelihood has a noise term, so a step in the model shortens no scale to
    the point of interpolating it.
    """
    rows = evenly(len(points), _TUNING_ROWS)
    points, outputs = points[rows], outputs[rows] - outputs[rows].mean()
    count, inputs = points.shape
    start = np.append(np.full(inputs, 0.5 * np.log(inputs)), np.log(1e-2))

    def cost(logs: Floats) -> tuple[float, Floats]:
        scaled, noise = points / np.exp(logs[:-1]), np.exp(logs[-1])
        distances = _distances(scaled, scaled)
        among = _matern(distances) + noise * np.eye(count)
        root, inverse = np.linalg.cholesky(among), np.linalg.inv(among)
        weights = inverse @ outputs
        size = outputs @ weights / count + 1e-300
        pull = inverse - np.outer(weights, weights) / size
        bend = pull * np.exp(-distances)
        slopes = bend.sum(axis=1) @ scaled**2 - np.sum(scaled * (bend @ scaled), axis=0)
        value = count / 2 * np.log(size) + np.log(np.diag(root)).sum()
        # A weak pull to the start keeps many scales from fitting few rows.
        away = (logs - start) / 3
        gradient = np.append(slopes, noise * np.trace(pull) / 2) + away / 3
        return (value + away @ away / 2) / count, gradient / count

    limits = [(np.log(0.05), np.log(1e3))] * inputs + [(np.log(1e-7), np.log(10))]
    options = {"maxfun": _TUNING_STEPS, "maxiter": _TUNING_STEPS, "ftol": 1e-4}
    found = optimize.minimize(cost, start, jac=True, bounds=limits, options=options)
    # Coarse steps keep rounding in X or Y from changing the surrogate.
    return np.exp(np.round(found.x[:-1] / _LENGTH_STEP) * _LENGTH_STEP)
