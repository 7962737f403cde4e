"""The results of several outputs, such as the steps of a time series."""

from collections.abc import Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._statistics.budget import Budget, weighted_sum
from .._utils.arrays import Floats
from .._utils.messages import display_name, printable, quoted, suggestion
from .._utils.shapes import (
    VARIABLE,
    Coordinates,
    coordinates_in,
    grid_of,
    labels_of,
    output_names,
    places_of,
)
from .display_names import relabelled
from .indices import (
    MOMENT_FREE,
    Indices,
    budget_of,
    columns_of,
    fill,
    numbers_of,
    record_of,
    set_ranger,
    set_swing_finder,
)
from .methods_text import methods_text
from .overview import Overview
from .procedure import merged
from .result import Result, calibration_text, html_table, text_of


def as_dataset(results: Mapping[str, Indices], dimensions: Coordinates) -> Any:
    """Convert results to an xarray Dataset with these dimensions."""
    try:
        import xarray
    except ImportError:
        raise ValueError(
            'to_xarray needs xarray. Install the extra, as in: pip install ".[xarray]"'
        ) from None
    (axes, cells), every = grid_of(dimensions), list(results.values())
    arrays: dict[str, Any] = {}
    for fact in ("mean", "variance", "surrogate_r2", "noise_share"):
        arrays[f"output_{fact}" if fact in every[0] else fact] = [
            getattr(result, fact) for result in every
        ]
    tables = [numbers_of(result) for result in every]
    for key in dict.fromkeys(key for table in tables for key in table):
        # An output without noise is its own mean.
        arrays[key] = [t.get(key, t.get(key.replace("_of_mean", ""))) for t in tables]
    variables = {}
    for key, values in arrays.items():
        padded = np.array([*values, np.nan * np.asarray(values[0])])
        inputs = [[], ["input"], ["with", "input"]][padded.ndim - 1]
        variables[key] = [*axes, *inputs], padded[cells]
    names = {"input": every[0].names} | (
        {"with": every[0].names} if "S2" in every[0] else {}
    )
    return xarray.Dataset(variables, axes | names)


_MOST_PRINTED = 12


class Results(dict[str, Result]):
    """A dict with a `Result` for each output, in the order of Y's columns.

    An analyzer returns this for several outputs. A step of a series can also be looked
    up by its place on the axis.

    Parameters
    ----------
    results : mapping of str to Result, optional
        The result of each output.
    axis : sequence, optional
        The outputs' places, such as times. By default, they are read from the names.

    Attributes
    ----------
    names : list of str
        The inputs or groups.
    axis : numpy.ndarray or None
        The outputs' places, if the names of Y's columns are numbers or dates.
    surrogate : Surrogate or None
        The surrogate of all outputs. A pickle omits it.
    calibration : pandas.DataFrame or None
        The calibrated inputs, as for `Result`. They are the same for all outputs.

    Examples
    --------
    >>> from salib_constrained import analyze, sample
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
    >>> X = sample.feasible.sample(problem, 32, seed=1)
    >>> results = analyze.surrogate.analyze(problem, X, X * [1, 3])
    >>> list(results), results["Y2"]["ST"].round(2)
    (['Y1', 'Y2'], array([0., 1.]))
    """

    axis: Any = None
    surrogate: Any = None
    _coordinates: Coordinates | None = None

    def __init__(self, results: Any = (), axis: Sequence[Any] | None = None) -> None:
        super().__init__(results)
        for labels in (axis, list(self)):
            if self.axis is None and labels is not None and len(labels) == len(self):
                self.axis = places_of(labels)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name != "surrogate"
        }

    def __copy__(self) -> "Results":
        """Copy the results. Unlike a pickle, a copy keeps the surrogate."""
        other = type(self)(self)
        other.__dict__.update(self.__dict__)
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> "Results":
        other = memo[id(self)] = type(self)(deepcopy(dict(self), memo))
        other.__dict__.update(deepcopy(self.__getstate__(), memo))
        other.surrogate = self.surrogate
        return other

    def _placed(self, coordinates: Coordinates | None) -> "Results":
        """Set the outputs' dimensions. Variables along the same one share `axis`."""
        self._coordinates = coordinates
        dims = self._dimensions()
        along = [labels for dim, labels in dims.items() if dim != VARIABLE]
        if self.axis is None and len(along) == 1 and (coordinates or len(dims) > 1):
            self.axis = places_of(along[0])
        return self

    def _dimensions(self) -> Coordinates:
        """Return coordinates that tell all outputs apart."""
        coordinates = self._coordinates or coordinates_in(list(self))
        for candidate in (
            coordinates,
            self.axis is not None and {"output": list(self.axis)},
        ):
            if candidate and len(set(zip(*candidate.values()))) == len(self):
                return candidate
        return {"output": list(self)}

    def __missing__(self, key: Any) -> Result:
        """Look an output up by its place on the axis."""
        place = places_of([key]) if self.axis is not None else None
        if (
            place is not None
            and place.dtype.kind == self.axis.dtype.kind
            and np.sum(self.axis == place[0]) == 1
        ):
            return list(self.values())[int(np.argmax(self.axis == place[0]))]
        raise KeyError(key)

    @property
    def names(self) -> list[str]:
        """The inputs, or groups."""
        return next(iter(self.values())).names

    @property
    def calibration(self) -> pd.DataFrame | None:
        return next(iter(self.values())).calibration

    def stack(self, key: str) -> Floats:
        """Stack one key of every result into an array.

        Parameters
        ----------
        key : str
            The key, such as "ST".

        Returns
        -------
        numpy.ndarray of shape (outputs, inputs)
            The values for all outputs.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> results = analyze.surrogate.analyze(problem, X, X * [1, 3])
        >>> results.stack("ST").round(2).tolist()
        [[1.0, 0.0], [0.0, 1.0]]
        """
        first = next(iter(self.values()))
        if key not in first:
            raise KeyError(f"There is no {quoted(key)}. {suggestion(str(key), first)}")
        return np.array([result[key] for result in self.values()])

    def to_df(self) -> pd.DataFrame:
        """Convert the indices of all outputs to one table.

        Returns
        -------
        pandas.DataFrame
            A row for each output and input. Second-order indices are in columns such as
            "S2[a]" and "S2_conf[a]", for the pair of the row's input and the input a.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> results = analyze.surrogate.analyze(problem, X, X * [1, 3])
        >>> results.to_df().columns.tolist()
        ['S1', 'S1_conf', 'ST', 'ST_conf']
        """
        outputs = (
            list(self)
            if self.axis is None or len(set(self.axis)) < len(self)
            else self.axis
        )
        index = pd.MultiIndex.from_product(
            [outputs, self.names], names=["output", "input"]
        )
        keys = columns_of(next(iter(self.values())))
        columns = {key: self.stack(key).ravel() for key in keys}
        for key in ("S2", "S2_conf") if "S2" in next(iter(self.values())) else ():
            upper = self.stack(key)
            pairs = np.where(np.isnan(upper), upper.mT, upper).reshape(len(index), -1)
            columns |= {f"{key}[{name}]": e for name, e in zip(self.names, pairs.T)}
        return pd.DataFrame(columns, index)

    def to_xarray(self) -> Any:
        """Convert the indices to an xarray Dataset, which needs the extra ``xarray``.

        Returns
        -------
        xarray.Dataset
            Its dimensions are those of the outputs, and then ``input``. It has each
            key, the ends of the intervals as in ``ST_low`` and ``ST_high``, and each
            output's ``mean`` and ``variance``.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> results = analyze.surrogate.analyze(problem, X, X * [1, 3])
        >>> results.to_xarray()["ST"].dims
        ('output', 'input')
        """
        return as_dataset(self, self._dimensions())

    def explain(self) -> str:
        """Say which inputs matter for which outputs, and how precise that is.

        Returns
        -------
        str
            The finding for all outputs. `Result.explain` gives more detail for one.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> results = analyze.surrogate.analyze(problem, X, X * [1, 3])
        >>> results.explain().splitlines()[0]
        'Y1: a matters most. Higher a raises the output.'
        """
        overview = overview_of(self)
        return "\n".join([*overview.finding(), *overview.trust()])

    def methods_text(self) -> str:
        """Write a paragraph for the methods section of a paper.

        It describes the analysis of all outputs, as `Result.methods_text` does for one.

        Returns
        -------
        str
            The paragraph, followed by a list of the works that it cites.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> results = analyze.surrogate.analyze(problem, X, X * [1, 3])
        >>> "for each of 2 outputs from 32 model runs" in results.methods_text()
        True
        """
        return methods_text(list(self.values()))

    def aggregate(self) -> Result:
        """Average the indices over the outputs, with their variances as weights.

        These are the generalised sensitivity indices of [1]_. They are meaningful only
        for outputs in the same units.

        Returns
        -------
        Result
            The aggregated indices, with their intervals.

        References
        ----------
        .. [1] Lamboni, Monod and Makowski (2011). Multivariate sensitivity analysis to
           measure global contribution of input factors in dynamic models. Reliability
           Engineering & System Safety 96.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> results = analyze.surrogate.analyze(problem, X, X * [1, 3])
        >>> results.aggregate()["ST"].round(2)
        array([0.1, 0.9])
        """
        results = list(varying(self).values()) or list(self.values())[:1]
        if "mu_star" in results[0]:
            raise ValueError(
                "Elementary effects are not shares of a variance, so they have no "
                "aggregate. Use stack."
            )
        if any(key in results[0] for key in MOMENT_FREE):
            raise ValueError(
                "delta and PAWN are not shares of a variance, so they have no "
                "aggregate. Use stack."
            )
        variances = np.array([result.variance for result in results])
        weights = variances / variances.sum() if variances.sum() else np.ones(1)
        whole = copy(max(results, key=lambda result: result.variance))
        for key in [key for key in whole if key.endswith("_all")]:
            del whole[key]
        budgets = {
            key: _pooled(
                results, np.ones(len(results)) if key == "shapley" else weights, key
            )
            for key in whole
            if f"{key}_conf" in whole
        }
        of_one: dict[str, Any] = {"together": (), "ranges": {}}
        of_one["is_observed"] = all(record_of(e).is_observed for e in results)
        of_one |= dict.fromkeys(["errors", "parts", "direction", "swings", "outcome"])
        procedure = merged(record_of(result).procedure for result in results)
        of_one["procedure"] = procedure and replace(procedure, aggregated=True)
        moments = _pooled_moments(self)
        fill(
            whole, replace(record_of(whole), budgets=budgets, moments=moments, **of_one)
        )
        whole.mean = float(np.mean([result.mean for result in self.values()]))
        whole.variance = float(variances.sum())
        whole.surrogate_r2 = float(
            weights @ [result.surrogate_r2 for result in results]
        )
        whole.control_variate = any(result.control_variate for result in results)
        set_ranger(whole, None)
        set_swing_finder(whole, None)
        whole.probability, whole.surrogate = np.nan, None
        shares = np.array(
            [(result.noise_share, result.noise_share_conf) for result in results]
        )
        whole.noise_share, whole.noise_share_conf = (weights @ shares).tolist()
        if any(result.of_mean is not None for result in results):
            means = (
                result if result.of_mean is None else result.of_mean
                for result in results
            )
            whole.of_mean = Results(enumerate(means)).aggregate()
        return whole

    def plot(self, ax: Any = None) -> Any:
        """Plot the indices along the outputs, as lines, a heat map or maps of a grid.

        Parameters
        ----------
        ax : array of matplotlib.axes.Axes, optional
            One Axes for each panel. There is a panel for each kind of index and each
            variable, or for each of the strongest inputs on a grid. By default, a new
            figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The new figure, or that of `ax`.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> results = analyze.surrogate.analyze(problem, X, X * [1, 3])
        >>> figure = results.plot()
        """
        from .series_plot import series

        return series(self, self._dimensions(), not is_series(self), ax)

    def __str__(self) -> str:
        if len(self) <= _MOST_PRINTED:
            return as_text(self)
        table = self.to_df().rename(
            index=lambda name: printable(name) if isinstance(name, str) else name
        )
        return table.to_string(max_rows=60, float_format="{:.6f}".format)

    def _repr_html_(self) -> str:
        return html_table(self.to_df(), 60)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def varying(results: Mapping[str, Result]) -> dict[str, Result]:
    """Select the results whose output has a positive variance."""
    return {name: result for name, result in results.items() if result.variance > 0}


def labelled(results: Results) -> dict[str, Result]:
    """Key the results by their names, or by their places on the outputs' axis."""
    return dict(zip(labels_of(list(results), results.axis), results.values()))


def is_series(results: Results) -> bool:
    """Test whether the outputs follow each other, or else are only named."""
    placed = results._coordinates or coordinates_in(list(results))
    unnamed = list(results) == output_names(None, len(results))
    return bool(placed) or unnamed or results.axis is not None


def of_interest(results: Results) -> Results:
    """Leave out the observed outputs of a calibrated study, if there are others."""
    every = labelled(results)
    others = {k: e for k, e in every.items() if not record_of(e).is_observed}
    return Results(others) if 0 < len(others) < len(results) else results


def displayed(results: Results) -> dict[str, Result]:
    """Key the results by their labels, with labels for their inputs too."""
    return {
        display_name(record_of(result).labels, name): relabelled(result)
        for name, result in labelled(results).items()
    }


def overview_of(results: Results, with_labels: bool = False) -> Overview:
    """Summarise the outputs of interest, under their names or their labels."""
    results = of_interest(results)
    named = displayed(results) if with_labels else labelled(results)
    return Overview(named, is_series(results))


def _pooled(results: list[Result], weights: Floats, key: str) -> Budget:
    """Combine the outputs' budgets. Bounds add, and random errors add by fold."""
    worst = weighted_sum([budget_of(result, key) for result in results], weights)
    worst = replace(worst, freedom=worst.freedom / weights.sum())
    stored = [record_of(result).errors or {} for result in results]
    if not all(key in result for result in stored):
        return worst
    errors = np.array([result[key] for result in stored])
    apart = weights @ np.linalg.norm(errors, axis=1)
    # The weights are estimates too, which the delta method allows for.
    distances = np.array([result[key] for result in results]) - worst.value
    errors += np.array([result["variance"] for result in stored]) * distances[:, None]
    together = np.linalg.norm(np.tensordot(weights, errors, 1), axis=0)
    ratio = np.minimum(together / (apart + 1e-300), 1)
    return replace(
        worst,
        sampling=np.maximum(ratio * worst.sampling, together * (together > apart)),
        noise=ratio * worst.noise,
        integration=ratio * worst.integration,
    )


def _pooled_moments(results: Results) -> Budget | None:
    """Combine the outputs' means and variances, with fully correlated errors."""
    budgets = [record_of(result).moments for result in results.values()]
    known = [budget for budget in budgets if budget is not None]
    if len(known) < len(budgets):
        return None
    mean = weighted_sum(known, np.full(len(known), 1 / len(known)))
    return mean.times(np.array([1, len(known)]))


def by_output(
    results: Result | Mapping[str, Result], name: str = "Y"
) -> Mapping[str, Result]:
    """Return results as a mapping, with one `Result` under this `name`."""
    return {name: results} if isinstance(results, Result) else results


def as_text(results: Result | Mapping[str, Result], explained: bool = False) -> str:
    """Format the tables that `print_to_console` and the command line show."""
    parts = [results.explain()] if explained and isinstance(results, Results) else []
    by_name = labelled(results) if isinstance(results, Results) else by_output(results)
    for name, result in by_name.items():
        heading = "" if isinstance(results, Result) else f"{printable(name)}:\n"
        reading = f"\n\n{result.explain()}" if explained else ""
        parts.append(f"{heading}{text_of(result, not heading)}{reading}")
    if isinstance(results, Results) and results.calibration is not None:
        parts.append(f"The calibrated inputs:\n{calibration_text(results.calibration)}")
    return "\n\n".join(parts)
