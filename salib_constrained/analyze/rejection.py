"""The paper's acceptance-rejection estimators (section 3.3)."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from .._arrays import Bools, Floats, Ints, Problem, Seed
from .._folds import contiguous
from .._limits import whole_number
from ..data.goodness_of_fit import goodness_of_fit
from ..data.outputs import Standardised
from ..data.runs import check_feasible, read_runs
from ..data.selection import check_count
from ..designs.blocks import own_layout
from ..designs.chains import recognise_chains
from ..designs.rejection import find_pairs
from ..domain.domain import Domain
from ..drawing.conditional.slice_probability import slice_probability
from ..drawing.sampler import steady_sampler
from ..estimators.direction import direction_of
from ..estimators.estimate import Estimate
from ..estimators.main_effects.dlr import flat_main_variance
from ..estimators.moments import Moments
from ..estimators.pairs import Pairs
from ..results.reporter import Reporter, deliver
from ..results.result import Result
from ..studies.blocks.order import check_order
from ..studies.each_output import each_output
from ._shared import by_column

__all__ = ["analyze"]

_NOT_OURS = (
    "X is not a rejection sample of this problem: {}. It is shuffled, thinned, or from "
    "another sampler or domain. Pass X as sample.rejection returned it, or use "
    "analyze.surrogate."
)


@by_column
def analyze(
    problem: Problem,
    X: Any = None,
    Y: Any = None,
    *,
    main_effects: Literal["dlr", "modified"] = "dlr",
    num_bins: int | None = None,
    num_auxiliary: int = 64,
    num_resamples: int = 100,
    conf_level: float = 0.95,
    print_to_console: bool = False,
    seed: Seed = None,
) -> Any:
    """Main and total effects from a sample of `sample.rejection`.

    Parameters
    ----------
    problem : dict
    X : array or DataFrame of shape (rows, inputs)
    Y : array or DataFrame of shape (rows,) or (rows, outputs)
    main_effects : "dlr" or "modified"
        Double loop reordering over all rows (eq. 35), or the modified formula
        (eq. 36). A group of several inputs always takes the latter.
    num_bins : int, optional
        Bins for DLR. The default is the square root of the accepted proposals.
    num_auxiliary : int
        Indicator calls behind each marginal density (eq. 38). For one input
        under linear constraints the exact value is used instead.
    num_resamples, conf_level, print_to_console, seed
        As for `analyze.sobol`.

    Returns
    -------
    Result or Results
        With the keys ``S1``, ``S1_conf``, ``ST`` and ``ST_conf``.

    Examples
    --------
    >>> from salib_constrained.sample import rejection
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
    >>> problem["constraints"] = "a + b >= 1"
    >>> X = rejection.sample(problem, 2**15, seed=1)
    >>> analyze(problem, X, X[:, 0] * X[:, 1])["ST"].round(2)
    array([0.74, 0.74])
    """
    if main_effects not in ("dlr", "modified"):
        raise ValueError(
            f'main_effects must be "dlr" or "modified", not {main_effects!r}.'
        )
    auxiliary = whole_number(num_auxiliary, "num_auxiliary")
    runs = read_runs(problem, X, Y)
    domain, X = runs.domain, runs.X
    domain.refuse("The rejection method")
    reporter = Reporter(domain, len(X), num_resamples, conf_level, seed)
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

    found = each_output(runs, kept, results)
    single = [g for g in active if groups[g].sum() == 1]
    pairs = [(int(groups[g].argmax()), alone[g][:, 0], alone[g][:, 1]) for g in single]
    check_order(runs, kept, pairs, len(active) + 2)
    return deliver(found, print_to_console)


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
    found = goodness_of_fit(steady_sampler(domain), X, points)
    if found.mismatch:
        raise ValueError(f"{found.mismatch} Give the problem that X was sampled with.")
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
    return found.acceptance
