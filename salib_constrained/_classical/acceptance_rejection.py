"""The acceptance-rejection estimators of section 3.3 (eqs. 30 to 38).

They take the paper's design: crossed blocks from which the infeasible rows are gone.
"""

from collections.abc import Iterator

import numpy as np

from .._data.goodness_of_fit import goodness_of_fit
from .._data.outputs import Standardised
from .._data.runs import Runs, check_feasible
from .._data.selection import check_count
from .._designs.blocks import own_layout, recognise_chains
from .._domain.domain import Domain
from .._estimator.analysis import each_output
from .._results.builder import Reporter
from .._results.multi_output import Results
from .._results.result import Result
from .._sampling.conditional import slice_probability
from .._sampling.sampler import steady_sampler
from .._statistics.dlr import flat_main_variance
from .._statistics.estimate import Estimate, Moments
from .._statistics.pairs import Pairs, direction_of
from .._utils.arguments import whole_number
from .._utils.arrays import Bools, Floats, Ints, chunks, contiguous
from .order_check import check_order

_NOT_OURS = (
    "X is not a rejection sample of this problem: {}. It is shuffled, thinned, or from "
    "another sampler or domain. Pass X as sample.rejection returned it, or use "
    "analyze.surrogate."
)


def find_pairs(X: Floats, domain: Domain) -> tuple[list[Ints], list[Ints]]:
    """Find the pairs of rows that differ in each group alone, and in all but it.

    Which rows were dropped need not be known. Continuous values agree only within
    a block, so near rows that agree in the right inputs are such a pair.
    """
    groups = domain.varying_groups
    active = groups.any(axis=1)
    pairs: list[list[list[Ints]]] = [[[] for _ in groups] for _ in range(2)]
    for lag in range(1, min(active.sum() + 2, len(X))):
        for part in chunks(len(X) - lag, domain.size):
            changed = X[part] != X[part.start + lag : part.stop + lag]
            differs = changed.astype(np.float32) @ groups.T.astype(np.float32) > 0
            for lists, marked in zip(pairs, (differs, active & ~differs)):
                rows = np.flatnonzero(marked.sum(axis=1) == 1)
                which = marked[rows].argmax(axis=1)
                for group in np.unique(which):
                    first = rows[which == group] + part.start
                    lists[group].append(np.column_stack([first, first + lag]))
    none = np.empty((0, 2), int)
    alone, all_but = (
        [np.vstack([none, *arrays]) for arrays in lists] for lists in pairs
    )
    return alone, all_but


def rejection_indices(
    runs: Runs,
    reporter: Reporter,
    main_effects: str,
    num_bins: int | None,
    auxiliary: int,
) -> Results:
    """Estimate s1 by eq. 35, or by eq. 36 if "modified", and ST by eq. 37.

    A pair of rows weighs one over the feasible share of its slice, which is counted
    with so many `auxiliary` points (eq. 38).
    """
    domain, X = runs.domain, runs.X
    domain.refuse("The rejection method")
    kept = runs.kept(None)
    check_feasible(domain, X)

    groups = domain.varying_groups
    active = np.flatnonzero(groups.any(axis=1))
    if len(active) < 2:
        raise ValueError("The rejection method needs two inputs or groups that vary.")
    points = max(1, len(X) // (len(active) + 2))
    bins = max(2, round(points**0.5))
    if num_bins is not None:
        bins = whole_number(num_bins, "num_bins", least=2)
        if 2 * bins > len(X):
            raise ValueError(f"num_bins is {bins} and X has {len(X)} rows. Lower it.")
    alone, all_but = find_pairs(X, domain)
    acceptance = _check_origin(
        domain, X, points, [alone[g] for g in active], groups[active]
    )
    by_pairs = [g for g in active if main_effects == "modified" or groups[g].sum() > 1]
    needed = [alone[g] for g in active] + [all_but[g] for g in by_pairs]
    check_count(
        min(map(len, needed)), "feasible pairs of rows", "Raise N, or use sobol."
    )
    batches = contiguous(len(X))

    def weighted(rows: Ints, mask: Bools) -> Pairs:
        # Both rows lie on the slice, so each gives an estimate of its share.
        weights = sum(
            1 / slice_probability(domain, X[side], mask, auxiliary) for side in rows.T
        )
        return Pairs(rows[:, 0], rows[:, 1], batches[rows[:, 0]], np.asarray(weights))

    total_pairs = {g: weighted(alone[g], groups[g]) for g in active}
    main_pairs = {g: weighted(all_but[g], ~groups[g]).capped() for g in by_pairs}

    def indices(values: Floats, variance: Estimate) -> dict[str, Estimate]:
        main, total = ([Estimate.of(0.0)] * len(groups) for _ in range(2))
        for g in active:
            total[g] = total_pairs[g].variances(values)[0]
            if g in main_pairs:
                left, whole = main_pairs[g].variances(values)
                main[g] = (whole - left) / whole
            else:
                column = groups[g].argmax()
                shares = domain.marginals[column].share_below(X[:, column])
                main[g] = flat_main_variance(shares, values, batches, bins) / variance
        return {"S1": Estimate.join(main), "ST": Estimate.join(total) / variance}

    def direction(values: Floats, group: int) -> float:
        rows = alone[group].T if group in active else np.zeros((2, 0), int)
        return direction_of(values[rows], X[rows, groups[group].argmax()])

    def results(outputs: Standardised) -> Iterator[Result]:
        undefined = dict.fromkeys(("S1", "ST"), Estimate.undefined(len(groups)))
        for place, values in enumerate(outputs.values.T):
            moments = Moments.of(values, batches, points)
            yield reporter.result(
                undefined if outputs.constant else indices(values, moments.variance),
                points,
                direction=np.array([direction(values, g) for g in range(len(groups))]),
                acceptance=acceptance,
                **outputs.facts(place, moments),
            )

    by_output = each_output(runs, kept, results)
    single = [g for g in active if groups[g].sum() == 1]
    pairs = [(int(groups[g].argmax()), alone[g][:, 0], alone[g][:, 1]) for g in single]
    check_order(runs, kept, pairs, len(active) + 2)
    return by_output


def _check_origin(
    domain: Domain, X: Floats, points: int, pairs: list[Ints], groups: Bools
) -> float:
    """Refuse an X for which the weights would be wrong; return the acceptance."""
    # Small samples may look like another method's by chance.
    if points >= 32:
        ours = own_layout(domain, False).fits(X, domain)
        if ours or recognise_chains(X, domain):
            method = "sobol" if ours else "shapley"
            raise ValueError(
                f"X comes from sample.{method}. Analyze it with analyze.{method}."
            )
    test = goodness_of_fit(steady_sampler(domain), X, points)
    if test.mismatch:
        raise ValueError(f"{test.mismatch} Give the problem that X was sampled with.")
    some = X[:: max(1, len(X) // 2048)]
    for rows, group in zip(pairs, groups):
        # With two groups, a block holds two such pairs.
        expected = points * slice_probability(domain, some, group, 32).mean()
        expected *= 2 if len(groups) == 2 else 1
        if abs(len(rows) - expected) > 0.1 * expected + 6 * np.sqrt(expected + 1):
            cause = (
                f"{len(rows)} pairs of rows differ in {domain.named(group)} alone, "
                f"where about {expected:.0f} should"
            )
            raise ValueError(_NOT_OURS.format(cause))
    return test.acceptance
