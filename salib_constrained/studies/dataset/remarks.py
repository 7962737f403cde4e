"""What a look at the columns of X has found, in a few lines."""

from collections.abc import Iterator

import numpy as np

from ..._arrays import any_along
from ...data.columns.relations import copied
from .design import DesignDiagnostics
from .empirical import Table


def column_remarks(given: DesignDiagnostics, table: Table | None) -> Iterator[str]:
    """There is a `table` if the rows themselves are the distribution."""
    domain, learned = given.domain, table is not None
    constant = (np.ptp(given.X, axis=0) == 0) & (domain.varying | learned)
    if constant.any():
        verb = "has" if constant.sum() == 1 else "have"
        yield f"{domain.named(constant)} {verb} one value in all runs."
    if table:
        yield from (each.sentence(domain) for each in table.relations)
    elif remark := undeclared_copies(given):
        yield remark
    ordered = np.array([each.ordered for each in domain.marginals])
    if learned and (few := domain.discrete & ordered & ~constant).any():
        verb = "takes" if few.sum() == 1 else "take"
        yield f"{domain.named(few)} {verb} a few values, and no others are assumed."
    if given.counted.any():
        verb = "takes" if given.counted.sum() == 1 else "take"
        yield f"{domain.named(given.counted)} {verb} whole numbers only, like a count."


def undeclared_copies(given: DesignDiagnostics) -> str:
    """A sentence on inputs that move as one in X, but not in the problem."""
    domain = given.domain
    copies = any_along(copied(given.X), 1) & ~domain.tied & domain.continuous
    if not copies.any():
        return ""
    return (
        f"In the runs, {domain.named(copies)} are copies of each other, although the "
        "problem lets them vary apart."
    )
