"""Directions in which some inputs can move while the others and all equalities stay."""

from dataclasses import dataclass

import numpy as np

from .._domain.domain import Domain
from .._utils.arrays import Bools, Floats, Ints

_THIN_VARIANCE = 0.01


@dataclass(frozen=True, eq=False)
class Frame:
    """Coordinates for each of several masks.

    Slot `s` of mask `m` is the linear form `forms[chosen[m, s]]`. A step of one
    along `directions[m, s]` raises that form by one and changes no other slot's.
    A mask uses its first `counts[m]` slots.
    """

    forms: Floats
    chosen: Ints
    directions: Floats
    counts: Ints

    def project(self, steps: Floats, kinds: Ints) -> Floats:
        """Find allowed steps with the same coordinates. Row r has mask `kinds[r]`."""
        if len(self.chosen) == 1:
            return steps @ self.forms[self.chosen[0]].T @ self.directions[0]
        along = np.take_along_axis(steps @ self.forms.T, self.chosen[kinds], axis=1)
        return (along[:, None, :] @ self.directions[kinds])[:, 0]


def axis_frame(domain: Domain, masks: Bools) -> Frame:
    """Use the inputs as coordinates. The widest follow from the equalities."""
    scale = domain.polytope.scale
    return _frame(domain, masks, np.diag(1 / scale), scale)


def fitted_frame(domain: Domain, masks: Bools, population: Floats) -> Frame:
    """Choose coordinates across the directions in which `population` is thinnest.

    For ordered inputs these are the gaps, and for a slab its thickness is one. In
    them the domain looks like a box or a simplex, where a walk mixes quickly.
    """
    centred = population - population.mean(axis=0)
    scale = np.maximum(centred.std(axis=0), 1e-13 * domain.polytope.scale)
    forms = np.vstack([np.eye(domain.size), domain.polytope.inequalities.matrix])
    if domain.curved:
        unit = centred / scale
        variances, axes = np.linalg.eigh(unit.T @ unit / len(unit))
        forms = np.vstack([forms, axes.T[variances < _THIN_VARIANCE] / scale])
    forms = forms[forms.any(axis=1)]
    least = 1e-10 * np.linalg.norm(forms * scale, axis=1)
    spread = np.maximum((centred @ forms.T).std(axis=0), least)
    return _frame(domain, masks, forms / spread[:, None], scale)


def _frame(domain: Domain, masks: Bools, forms: Floats, scale: Floats) -> Frame:
    """Pick forms by Gram-Schmidt with pivoting, for all masks at once."""
    masks = masks & domain.continuous
    counts = domain.freedom(masks)
    planes = domain.polytope.equalities.matrix * scale
    planes = planes / np.linalg.norm(planes, axis=1, keepdims=True)
    left = np.vstack([forms * scale, planes]) * masks[:, None, :]
    numbers, slots = np.arange(len(masks)), int(counts.max())

    def remove(rows: Floats, used: Bools) -> Floats:
        length = np.where(used, np.linalg.norm(rows, axis=1), np.inf)
        unit = rows / length[:, None]
        left[...] -= (left @ unit[:, :, None]) * unit[:, None, :]
        return unit

    for plane in range(len(forms), left.shape[1]):
        remove(left[:, plane], np.linalg.norm(left[:, plane], axis=1) > 1e-9)
    chosen = np.empty((len(masks), slots), int)
    basis = np.empty((len(masks), slots, domain.size))
    for slot in range(slots):
        # The slope breaks ties alike for all masks, which keeps their walks close.
        lengths = np.einsum("mfi,mfi->mf", left, left)[:, : len(forms)]
        chosen[:, slot] = (lengths * np.linspace(1, 0.9, len(forms))).argmax(axis=1)
        basis[:, slot] = remove(left[numbers, chosen[:, slot]], slot < counts)
    unused = np.arange(slots) >= counts[:, None]
    order = np.argsort(np.where(unused, len(forms), chosen), axis=1, kind="stable")
    chosen = np.take_along_axis(chosen, order, axis=1)
    square = basis @ (forms * scale)[chosen].transpose(0, 2, 1) * ~unused[:, None, :]
    directions = np.linalg.solve(square + unused[:, :, None] * np.eye(slots), basis)
    size = np.abs(directions).max(axis=2, keepdims=True, initial=0)
    directions[np.abs(directions) < 1e-14 * size] = 0
    return Frame(forms, chosen, directions * masks[:, None, :] * scale, counts)
