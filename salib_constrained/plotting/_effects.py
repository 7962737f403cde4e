"""Each input's main-effect curve."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._arrays import Floats, evenly
from .._messages import plot_label, warnings_silenced
from ..data.outputs import is_constant
from ..data.selection import TooFewRunsError, check_count
from ..designs.blocks import recognise
from ..domain.domain import UnreachableError
from ..estimators.main_effects.given_data import given_data_main_effects
from ..results.display import MANY_INPUTS
from ..results.pictures.fonts import legible
from ..results.pictures.style import DARK, ORANGE, dots, dress, panels, spans_decades
from ..studies.dlr import fit_to_law, sorted_inputs
from ..studies.surrogate import Surrogate, own_fit, own_runs, source_of
from ..surrogates.threads import one_thread
from ._surrogate import surrogate_of

_POINTS, _MOST_INPUTS, _RUNS_A_CURVE = 1500, 15, 10
_MADE_UP_RUNS = 2**14
# Weights that differ by less than this share of their mean do not show in a curve.
_EVEN = 0.2


@legible
def main_effects(
    problem: Any,
    X: Any = None,
    Y: Any = None,
    *,
    nan_policy: str = "raise",
    where: Any = None,
) -> Figure:
    """The mean output given each input, over the domain. S1 is this curve's variance.

    Give one output's `Result` or its `Surrogate`; or the problem, X and one column of
    Y, with `nan_policy` and `where` as for `analyze.sobol`. Rows that break the
    constraints are left out. Where runs crowd, as those of `run` do, they count less.

    Examples
    --------
    >>> from salib_constrained.sample import feasible
    >>> from salib_constrained.test_functions import soil
    >>> X = feasible.sample(soil.problem(), 512, seed=1)
    >>> figure = main_effects(soil.problem(), X, soil.evaluate(X))
    """
    surrogate = surrogate_of(problem, X, Y, "main_effects", nan_policy, where)
    runs, nan_policy = own_runs(surrogate), source_of(surrogate).nan_policy
    runs, _, nan_policy = runs.finished(nan_policy)
    domain = runs.domain
    feasible = domain.contains(runs.X)
    kept = runs.kept(nan_policy, feasible)[:, 0]
    if not kept.all() or len(kept) < 10:
        check_count(int(kept.sum()), "runs", dropped=not kept.all())
    points, outputs = runs.X[kept], runs.Y[kept, 0]
    some = evenly(len(outputs), _POINTS)
    dotted = points[some], outputs[some]
    whole = kept.sum() == feasible.sum()
    varies = not is_constant(outputs.min(), outputs.max())
    # Our own designs and SALib's follow the distribution, and need no fit to tell.
    layout = recognise(runs.X, domain)
    if varies and not (layout and len(layout) > 1) and (even := _even_runs(surrogate)):
        points, outputs = even
    mean = outputs.mean()

    # A curve is fitted on the scale on which it is shown.
    logged = np.array([spans_decades(each) for each in domain.marginals])
    inputs = sorted_inputs(domain, np.log(points, out=points.copy(), where=logged))
    fit = fit_to_law(domain, points, inputs)
    as_stated = fit.reachable and not fit.mismatch and whole
    components = domain.components if as_stated else None
    sizes = given_data_main_effects(inputs, outputs - mean, True, components).value
    columns = np.flatnonzero(domain.varying)
    ranked = columns[np.argsort(-sizes[columns], kind="stable")][:_MOST_INPUTS]
    columns = ranked if len(columns) > MANY_INPUTS else columns
    strongest = ranked[: len(outputs) // _RUNS_A_CURVE]
    effects = {at: inputs[at].smooth(outputs - mean) for at in strongest}
    size = (2.8, 2.5) if len(columns) <= 4 else (2.1, 1.8)
    figure, axes = panels(len(columns), size, 5, sharey=True)
    for ax, column in zip(axes, columns):
        values, fitted = points[:, column], inputs[column].values
        # What independent inputs explain is taken off, lest it blur or mimic this one.
        apart = [
            e
            for at, e in effects.items()
            if as_stated and domain.components[at] != domain.components[column]
        ]
        own = effects.get(column, np.zeros(len(outputs)))
        curve = inputs[column].main_effect(_partial(outputs - mean, own, apart))[1]
        # One vertex a bin joins the bins' lines without their small steps.
        along = np.array([fitted.min(), *curve.centres, fitted.max()])
        along = np.unique(values) if domain.discrete[column] else np.unique(along)
        ax.plot(dotted[0][:, column], dotted[1], color=DARK, **dots(len(some)))
        ax.axhline(mean, color="black", linewidth=0.6, linestyle=":")
        marginal = domain.marginals[column]
        style = "-" if marginal.ordered else "o"
        ax.plot(
            np.exp(along) if logged[column] else along,
            mean + curve(along),
            style,
            color=ORANGE,
            linewidth=2.5,
        )
        dress(ax, "x", marginal, dotted[0][:, column])
        ax.set_xlabel(plot_label(domain.names[column], 22))
    figure.supylabel(plot_label(runs.outputs[0]), fontsize="medium")
    which = (
        f"the {len(columns)} strongest inputs"
        if len(columns) < domain.varying.sum()
        else "each input"
    )
    figure.suptitle(f"Mean output given {which}")
    return figure


def _even_runs(surrogate: Surrogate) -> tuple[Floats, Floats] | None:
    """Made-up runs that follow the distribution, if the real ones do not."""
    try:
        with warnings_silenced(), one_thread():
            validation = own_fit(surrogate)[0].fit.validation
            if np.ptp(validation.weights) <= _EVEN * validation.weights.mean():
                return None
            X, Y = surrogate.sample(_MADE_UP_RUNS, seed=0)
    except (TooFewRunsError, UnreachableError):
        return None
    return X, np.ravel(Y)


def _partial(outputs: Floats, own: Floats, others: list[Floats]) -> Floats:
    """The outputs less the others' part of a joint fit (Larsen and McCleary 1972)."""
    terms = np.transpose([own, *others])
    return outputs - terms[:, 1:] @ np.linalg.lstsq(terms, outputs)[0][1:]
