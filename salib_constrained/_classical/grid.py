"""The grid of section 3.2: where its nodes lie, and finding them again in X."""

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy.stats import qmc

from .._domain.domain import Domain, bracket
from .._domain.marginals import Marginal
from .._utils.arguments import MAX_GRID_INPUTS, MAX_GRID_NODES
from .._utils.arrays import Bools, Floats, Ints, chunks


@dataclass(frozen=True, eq=False)
class Axis:
    """Evenly spaced `nodes`, in a coordinate that suits the input's distribution.

    That is the share below for a distribution that is flat in the input or its
    logarithm. For the others it is the normal score, in which the trapezoidal rule
    converges quickly even with unbounded tails.
    """

    marginal: Marginal
    nodes: Floats

    @property
    def by_share(self) -> bool:
        """Whether the nodes are spaced in probability, and not in normal scores."""
        family = getattr(getattr(self.marginal.law, "dist", None), "name", "")
        return self.marginal.flat or family in ("loguniform", "reciprocal")

    @property
    def step(self) -> float:
        return float(np.ptp(self.nodes)) / max(1, len(self.nodes) - 1)

    def coordinates(self, values: Floats) -> Floats:
        """Convert an input's values to this axis's coordinate."""
        return (self.marginal.share_below if self.by_share else self.marginal.score)(
            values
        )

    def values(self, coordinates: Floats) -> Floats:
        """Convert this axis's coordinates to the input's values."""
        if self.by_share:
            values = self.marginal.quantile(np.clip(coordinates, 0, 1))
            return np.clip(values, self.marginal.low, self.marginal.high)
        return self.marginal.from_score(coordinates)

    def cells(self) -> tuple[Floats, Floats, Floats]:
        """Start, width and probability of the stretch that is nearest each node."""
        ends = self.nodes + np.array([[-0.5], [0.5]]) * self.step
        if self.by_share:
            ends = np.clip(ends, 0, 1)
        widths = ends[1] - ends[0]
        if self.marginal.fixed:
            return ends[0], widths, np.ones(1)
        density = np.exp(-0.5 * self.nodes**2) / np.sqrt(2 * np.pi)
        return ends[0], widths, widths * (1.0 if self.by_share else density)


def check_grid(domain: Domain, count: int = 1) -> None:
    """Refuse a domain that has no grid, or a grid with too many nodes."""
    domain.refuse("The grid method")
    inputs = int(domain.varying.sum())
    if inputs > MAX_GRID_INPUTS:
        raise ValueError(
            f"The grid method takes up to {MAX_GRID_INPUTS} inputs and the problem has "
            f"{inputs}. Use the sobol method."
        )
    if count**inputs > MAX_GRID_NODES:
        most = int(MAX_GRID_NODES ** (1 / inputs) + 1e-9)
        raise ValueError(
            f"A grid of {count}**{inputs} = {count**inputs:,} nodes is too large: it "
            f"needs {count**inputs * inputs * 8 // 2**20:,} MiB, and the limit is "
            f"{MAX_GRID_NODES:,} nodes. Lower N to {most}, or use the sobol method."
        )


def points_at(axes: list[Axis], flat: Ints) -> Floats:
    """Return the inputs at the grid nodes with these flat indices."""
    places = np.unravel_index(flat, [len(axis.nodes) for axis in axes])
    return np.column_stack([a.values(a.nodes)[at] for a, at in zip(axes, places)])


def feasible_nodes(domain: Domain, axes: list[Axis]) -> Bools:
    """Flag the nodes of the grid that lie in the domain."""
    shape = [len(axis.nodes) for axis in axes]
    inside = np.empty(prod(shape), bool)
    for part in chunks(len(inside), domain.size):
        inside[part] = domain.contains(
            points_at(axes, np.arange(part.start, part.stop))
        )
    return inside.reshape(shape)


def bracketed_axes(domain: Domain, count: int) -> list[Axis]:
    """Place `count` nodes per input in a box around the domain (eqs. 28, 29)."""
    axes = _axes_between(domain, *bracket(domain), count)
    if all(constraint.condition is not None for constraint in domain.curved):
        return axes
    # A function proves nothing, so it is scanned. The box keeps, with room to spare,
    # all that a dense scan finds and all that the grid would have seen without it.
    scan = qmc.Sobol(domain.size, seed=0).random_base2(15 if domain.slow else 18)
    scan = np.column_stack(
        [a.values(a.nodes[0] + np.ptp(a.nodes) * u) for a, u in zip(axes, scan.T)]
    )
    scan, inside = scan[domain.contains(scan)], feasible_nodes(domain, axes)
    if len(scan) < 64:
        return axes
    narrowed = []
    for column, axis in enumerate(axes):
        seen = np.moveaxis(inside, column, 0).reshape(len(axis.nodes), -1).any(axis=1)
        nodes = np.append(axis.coordinates(scan[:, column]), axis.nodes[seen])
        spare = 0.1 * np.ptp(nodes) + np.ptp(axis.nodes) / 128
        ends = np.clip([nodes.min() - spare, nodes.max() + spare], *axis.nodes[[0, -1]])
        narrowed.append(
            Axis(axis.marginal, np.linspace(ends[0], ends[1], len(axis.nodes)))
        )
    return narrowed


def _axes_between(domain: Domain, low: Floats, high: Floats, count: int) -> list[Axis]:
    """Space each input's nodes evenly between two ends, on its own scale."""
    axes = []
    for marginal, ends in zip(domain.marginals, np.column_stack([low, high])):
        axis = Axis(marginal, np.zeros(1))
        if not marginal.fixed:
            ends = axis.coordinates(ends)
            if not axis.by_share:
                # Far enough to leave out a negligible tail, near enough to resolve.
                tail = min(
                    4.5 if np.isfinite(marginal.high - marginal.low) else 6,
                    1.1 * count**0.5,
                )
                reach = np.hypot(tail, np.clip(0, *ends))
                ends = np.clip(ends, -reach, reach)
            axis = Axis(marginal, np.linspace(ends[0], ends[1], count))
        axes.append(axis)
    return axes


def recognise_grid(X: Floats, domain: Domain) -> tuple[list[Axis], Ints] | None:
    """Find the axes of X, and each row's place on them, in shape (inputs, rows).

    An axis gets one more node at an end where the domain may go on, since a cell
    can be partly feasible although its node is not.
    """
    axes, places = [], []
    for marginal, column, ends in zip(
        domain.marginals, X.T, np.transpose(bracket(domain))
    ):
        axis = Axis(marginal, np.zeros(1))
        place = np.zeros(len(X), np.int32)
        if not marginal.fixed:
            values, which = np.unique(column, return_inverse=True)
            nodes = axis.coordinates(values)
            gaps = np.diff(nodes)
            if not gaps.size or gaps.min() * MAX_GRID_NODES < np.ptp(nodes):
                return None
            numbers = np.append(0, np.cumsum(np.round(gaps / gaps.min()))).astype(int)
            step = np.ptp(nodes) / numbers[-1]
            if np.abs(nodes[0] + step * numbers - nodes).max() > 0.1 * step:
                return None
            low, high = axis.coordinates(ends)
            before = int(nodes[0] - low > step / 2)
            after = int(high - nodes[-1] > step / 2)
            axis = Axis(
                marginal, nodes[0] + step * np.arange(-before, numbers[-1] + 1 + after)
            )
            place = (numbers + before).astype(np.int32)[which]
        axes.append(axis)
        places.append(place)
    if prod(len(axis.nodes) for axis in axes) > 4 * MAX_GRID_NODES:
        return None
    return axes, np.array(places)
