"""Main effects that are too fine for any bins, from neighbours in the sorted order."""

import numpy as np
from scipy import special

from ..._utils.arrays import Floats
from ..estimate import Estimate, average
from .given_data import SortedInput

# The chance that any input of a study is taken to have such an effect, and has none.
_FALSE_ALARM = 1e-3
# One neighbour shows the finest effects, and more show weaker ones.
_LAGS = 1, 2, 4


def neighbour_effect(sorted_input: SortedInput, outputs: Floats, lags: int) -> Estimate:
    """S1 as the mean product of neighbours' centred outputs, over their variance.

    That is the estimator of Gamboa, Gremaud, Klein and Lagnoux (2022), with so many
    `lags` of neighbours (Lin and Han 2023). It needs only that the effect changes
    little over those. Rows of one unit, such as a point and its redraws, count as one
    run with their mean output.
    """
    counts = sorted_input.units.counts
    means = np.add.reduceat(outputs[sorted_input.order], sorted_input.starts) / counts
    products = _products(means, lags) / (np.mean(outputs**2) or 1.0)
    return average(products, sorted_input.units.batches[lags:])


def _products(values: Floats, lags: int) -> Floats:
    """Each value times the mean of so many before it, along the first axis."""
    earlier = sum(values[lag : lag - lags] for lag in range(lags))
    return values[lags:] * earlier / lags


def _threshold(n_tests: int) -> float:
    return float(-special.ndtri(_FALSE_ALARM / n_tests / len(_LAGS)))


def has_fine_effect(values: Floats, outputs: Floats, n_inputs: int) -> bool:
    """Whether neighbours along an input agree in any column of the outputs."""
    if len(values) <= 2 * max(_LAGS) or len(np.unique(values)) < len(values):
        return False
    centred = (outputs - outputs.mean(axis=0))[np.argsort(values)]
    centred /= centred.std(axis=0) + 1e-300
    scores = [_products(centred, lags).mean(axis=0) * np.sqrt(lags) for lags in _LAGS]
    limit = _threshold(n_inputs * outputs.shape[1])
    return bool(np.max(scores) * np.sqrt(len(values)) > limit)


def with_fine_effects(
    binned: Estimate, inputs: list[SortedInput], outputs: Floats
) -> Estimate:
    """The `binned` main effects, or the neighbours' where those are clearly larger.

    Without an effect, n runs and m lags give one with a deviation of 1 / sqrt(n m).
    What an effect does between two neighbours is lost to both, so an effect s may fall
    short by as much as s (1 - s): the share s of the rest of the variance.
    """
    effects = []
    for at, input_ in enumerate(inputs):
        effect, n_units = binned[[at]], len(input_.starts)
        if input_.ordered and len(np.unique(input_.values)) == n_units > 2 * max(_LAGS):
            fine = [neighbour_effect(input_, outputs, lags) for lags in _LAGS]
            excess = Estimate.join(fine).value - effect.value
            if np.max(
                excess * np.sqrt(input_.independent * np.array(_LAGS))
            ) > _threshold(len(inputs)):
                best = fine[int(excess.argmax())]
                effect = best.widened(max(1 - best.value[0], 0) * best.value[0])
        effects.append(effect)
    return Estimate.join(effects)
