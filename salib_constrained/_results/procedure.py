"""The record of how a study was carried out, from which its methods text is written."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from typing import Any

from .. import __version__
from .._domain.domain import Domain
from .._learners.bayesian_network import Network
from .._learners.cross_fitting import Stack
from .._learners.gaussian_process import GaussianProcess
from .._learners.polynomial_chaos import SparsePCE

_LEARNERS = {SparsePCE: "chaos", GaussianProcess: "process", Network: "network"}


@cache
def installed_versions() -> tuple[str, ...]:
    """Name this package and the libraries that do its arithmetic, with versions."""
    libraries = (f"{name} {version(name)}" for name in ("SALib", "NumPy", "SciPy"))
    return f"salib_constrained {__version__}", *libraries


@dataclass(frozen=True)
class Stopping:
    """How `run` ended. It began with `n_given` runs that already existed."""

    tolerance: float
    converged: bool
    n_given: int


@dataclass(frozen=True)
class Procedure:
    """What an analysis did, as far as the rest of its record does not show that.

    Attributes
    ----------
    versions
        The software at the time of the analysis.
    n_inputs, n_fixed, uniform, constraints, correlated
        The problem. `n_fixed` of the inputs cannot vary.
    crossed
        Whether the runs are SALib's cross-sampled design for the unconstrained box.
    stopping
        The stopping rule, if `run` chose the runs.
    lost
        The numbers of runs that failed and that a condition excluded, if counted.
    fitted
        Whether the estimates are integrals of a surrogate, or tests of one on a table.
    learners, posterior
        The kinds of surrogate with a weight in the fit, and whether posterior draws of
        a Bayesian network formed the ensemble.
    corrected
        Whether held-out residuals corrected the surrogate's integrals.
    reweighted
        The effective sample size, if the runs were raked to the input distribution.
    serial
        The effective sample size, if the runs are serially correlated.
    narrowed
        The inputs along which the runs were moved into the stated range.
    observed, limits, likelihoods
        The names of the observed outputs, and the kinds of observation.
    weighted, rare, aggregated
        Whether the user weighted the rows, an outcome needed importance sampling, and
        the indices are an aggregate over outputs.
    """

    versions: tuple[str, ...]
    n_inputs: int
    n_fixed: int
    uniform: bool
    constraints: tuple[str, ...]
    correlated: bool
    crossed: bool = False
    stopping: Stopping | None = None
    lost: tuple[int, int] | None = None
    fitted: bool = False
    learners: frozenset[str] = frozenset()
    posterior: bool = False
    corrected: bool = False
    reweighted: float | None = None
    serial: float | None = None
    narrowed: tuple[str, ...] = ()
    observed: tuple[str, ...] = ()
    limits: bool = False
    likelihoods: bool = False
    weighted: bool = False
    rare: bool = False
    aggregated: bool = False

    @classmethod
    def of(cls, domain: Domain) -> "Procedure":
        """Describe the problem and the software."""
        polytope = domain.polytope
        constraints = [*polytope.inequalities.labels, *polytope.equalities.labels]
        constraints += [each.label for each in domain.curved]
        return cls(
            installed_versions(),
            domain.size,
            int((~domain.varying).sum()),
            bool(domain.flat[domain.varying].all()),
            tuple(dict.fromkeys(constraints)),
            domain.copula is not None,
        )


def surrogate_fields(stacks: Iterable[Any]) -> dict[str, Any]:
    """Return the fields of a `Procedure` that describe these stacked surrogates."""
    stacks = [each for each in stacks if isinstance(each, Stack)]
    members = (member for stack in stacks for member in stack.members)
    kinds = (_LEARNERS.get(type(each.learners[0]), "regressor") for each in members)
    posterior = any(stack.network is not None for stack in stacks)
    return {"learners": frozenset(kinds), "posterior": posterior}


def merged(procedures: Iterable[Procedure | None]) -> Procedure | None:
    """Combine the procedures of the outputs of one analysis."""
    known = [each for each in procedures if each]
    if not known:
        return None
    first = next((each for each in known if each.fitted), known[0])
    return replace(
        first,
        lost=first.lost if len({each.lost for each in known}) == 1 else None,
        learners=frozenset().union(*(each.learners for each in known)),
        posterior=any(each.posterior for each in known),
        rare=any(each.rare for each in known),
    )
