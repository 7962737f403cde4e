"""The paper's acceptance-rejection estimators (section 3.3)."""

from typing import Any, Literal

from .._classical.acceptance_rejection import rejection_indices
from .._data.runs import read_runs
from .._results.builder import Reporter, deliver
from .._utils.arguments import whole_number
from .._utils.arrays import Problem, Seed
from ._shared import by_column

__all__ = ["analyze"]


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
    reporter = Reporter(runs.domain, len(runs.X), num_resamples, conf_level, seed)
    results = rejection_indices(runs, reporter, main_effects, num_bins, auxiliary)
    return deliver(results, print_to_console)
