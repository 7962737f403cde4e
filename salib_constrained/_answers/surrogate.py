"""`Surrogate`: the fitted approximation of the model that an analysis keeps."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from .._data.runs import Runs, read_new_rows, read_runs, rows_phrase
from .._data.selection import Selection, restored_observations
from .._domain.domain import outside_rows
from .._estimator.analysis import analyse
from .._estimator.model import JointModel, constants_of, joint_model, parts_of
from .._learners.cross_fitting import one_thread
from .._results.builder import check_level
from .._results.indices import budget_of, set_swing_finder
from .._results.multi_output import Results
from .._sampling.sequences import generator
from .._sobol.estimator import SobolIndices
from .._statistics.budget import Budget
from .._surrogate.dataset import Dataset
from .._surrogate.predictive import Predictive, fit_all
from .._utils.arguments import check_design_size, whole_number
from .._utils.arrays import Bools, Floats, Ints, Seed, chunks
from .._utils.messages import (
    in_stages,
    listed,
    quoted,
    warn,
    warnings_silenced,
    working,
)
from .._utils.shapes import reshaped
from .curves import Curves, curves_of, decomposition_table, effects_table, swings
from .distribution import estimate_statistic, quantiles

# Format 2 added "axis" and "coordinates", format 3 "weights", format 4 "chains", and
# format 5 "observed".
_FORMAT = 5
# With more outputs than this, the findings omit the sizes of the effects.
_MOST_WITH_SWINGS = 12


class Surrogate:
    """A fast approximation of the model, fitted to its runs and cross-validated.

    An analysis leaves one in ``Result.surrogate``, and one for all outputs in
    ``Results.surrogate``. It is not constructed directly. A pickle stores its problem,
    runs and options, and it is fitted again when it is next used.

    Examples
    --------
    >>> from salib_constrained import run
    >>> from salib_constrained.test_functions import soil
    >>> surrogate = run(soil.problem(), soil.evaluate, seed=1).result.surrogate
    >>> surrogate.predict([[0.4, 0.2, 3.0]]).round(3)
    array([0.145])
    """

    def __init__(
        self,
        runs: Runs,
        nan_policy: str,
        regressor: Any = None,
        predictives: list[Predictive] | None = None,
    ) -> None:
        # The user may go on to change the arrays that they passed.
        self._runs = replace(runs, X=runs.X.copy(), Y=runs.Y.copy())
        self._nan_policy, self._regressor = nan_policy, regressor
        self._column: int | None = None
        # The surrogates of the single outputs share this with that of all outputs.
        self._cache: dict[Any, Any] = (
            {} if predictives is None else {"fits": predictives}
        )

    def predict(self, X: Any) -> Any:
        """Predict the model's output, or its mean output if it is noisy.

        A warning names the rows where the fit has not been validated: outside the
        domain, where runs failed, or far from all runs.

        Parameters
        ----------
        X : array_like, DataFrame or dict of shape (rows, inputs)
            The rows at which to predict.

        Returns
        -------
        numpy.ndarray or dict
            The predictions, in the units and the form of Y.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> surrogate = analyze.surrogate.analyze(problem, X, X @ [1, 2]).surrogate
        >>> surrogate.predict([[0.5, 0.25]]).round(3)
        array([1.])
        """
        return self._shaped(
            self._at(X, 1, lambda predictions, rows: predictions.mean(rows))[0]
        )

    def interval(self, X: Any, conf_level: float = 0.95) -> tuple[Any, Any]:
        """Compute a prediction interval for a single run at each row.

        The intervals include any noise, and are wider where the fit is worse. They
        contain the share `conf_level` of the runs that follow the input distribution.
        The method is adapted from locally weighted conformal prediction [1]_.

        Parameters
        ----------
        X : array_like, DataFrame or dict of shape (rows, inputs)
            The rows at which to predict.
        conf_level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        low : numpy.ndarray or dict
            The lower ends, in the units and the form of Y.
        high : numpy.ndarray or dict
            The upper ends.

        References
        ----------
        .. [1] Lei et al. (2018). Distribution-free predictive inference for regression.
           Journal of the American Statistical Association 113.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> surrogate = analyze.surrogate.analyze(problem, X, X @ [1, 2]).surrogate
        >>> low, high = surrogate.interval([[0.5, 0.25]])
        >>> low.round(2), high.round(2)
        (array([1.]), array([1.]))
        """
        level = check_level(conf_level)
        low, high = self._at(
            X, 2, lambda predictions, rows: predictions.interval(rows, level)
        )
        return self._shaped(low), self._shaped(high)

    def quantile(self, q: Any, conf_level: float = 0.95) -> tuple[Any, Any, Any]:
        """Estimate quantiles of the model's output over the domain.

        The quantiles include any noise, and the held-out runs correct them for the
        surrogate's error.

        Parameters
        ----------
        q : float or array_like
            The probabilities, each between 0 and 1.
        conf_level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        value : float, numpy.ndarray or dict
            The quantiles.
        low, high : float, numpy.ndarray or dict
            The ends of their confidence intervals. An end is infinite if q is too near
            0 or 1 for the number of runs.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> surrogate = analyze.surrogate.analyze(problem, X, X @ [1, 2]).surrogate
        >>> round(surrogate.quantile(0.5)[0], 1)
        1.5
        """
        level, shares = check_level(conf_level), _checked_shares(q)
        estimates = self._quantiles(shares.ravel(), level)
        self._warn_if_guessed("Rely on the quantiles' intervals, not on their values.")
        value, low, high = (self._shaped(array, shares.shape) for array in estimates)
        return value, low, high

    @working("Estimating")
    def estimate(
        self, statistic: Callable[[Floats, Any], Any], conf_level: float = 0.95
    ) -> tuple[Any, Any, Any]:
        """Estimate any statistic of the model over the domain.

        Parameters
        ----------
        statistic : callable
            A function ``statistic(X, Y)`` of many equally likely runs. Y has the units
            and the form in which it was given, and includes any noise. The function
            returns a number or an array of a fixed shape, and is called about eighty
            times.
        conf_level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        value : float or numpy.ndarray
            The statistic.
        low, high : float or numpy.ndarray
            The ends of its confidence interval.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> surrogate = analyze.surrogate.analyze(problem, X, X @ [1, 2]).surrogate
        >>> round(surrogate.estimate(lambda X, Y: Y[X[:, 0] > 0.5].mean())[0], 2)
        1.75
        """
        level = check_level(conf_level)
        if not callable(statistic):
            raise ValueError(
                "statistic must be a function of X and Y, such as "
                "lambda X, Y: Y.mean()."
            )
        with one_thread():
            runs = self._runs.part(columns=self._columns)
            estimates = estimate_statistic(self._model(), runs, statistic, self._shaped)
        self._warn_of_unequal_losses()
        self._warn_if_guessed("Rely on the interval, not on the value.")
        value, low, high = (
            array if array.ndim else float(array)
            for array in (estimates.value, *estimates.interval(level))
        )
        return value, low, high

    @working("Finding effects")
    def effects(self, conf_level: float = 0.95) -> pd.DataFrame:
        """Tabulate how the output changes along each input, in its own units.

        ``mean`` is the conditional mean of the output, given that the input has this
        value. ``own`` is the accumulated local effect [1]_: the output as that input
        varies and the others are held constant, centred on the overall mean. It is NaN
        for an input that cannot vary on its own. The two differ only for dependent
        inputs.

        Parameters
        ----------
        conf_level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        pandas.DataFrame
            A row for each ``input`` and ``value``, from its 1% to its 99% quantile or
            for each level. ``mean`` and ``own`` have the ends ``_low`` and ``_high``.
            With several outputs, there is also a column ``output``.

        References
        ----------
        .. [1] Apley and Zhu (2020). Visualizing the effects of predictor variables in
           black box supervised learning models. Journal of the Royal Statistical
           Society B 82.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> surrogate = analyze.surrogate.analyze(problem, X, X @ [1, 2]).surrogate
        >>> round(float(surrogate.effects().query("input == 'b'")["mean"].max()), 1)
        2.5
        """
        level, several = check_level(conf_level), len(self._columns) > 1
        table = effects_table(self._runs, self._curves(), several, level)
        self._warn_if_guessed("Rely on the intervals, not on the values.")
        return table

    @working("Finding effects")
    def decompose(self, conf_level: float = 0.95) -> pd.DataFrame:
        """Split each first-order index into an own part and a part due to dependence.

        ``structural`` is the variance of the input's own effect over that of the
        output, and ``correlative`` is the rest of S1. The names follow [1]_, whose
        component functions are defined differently.

        Parameters
        ----------
        conf_level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        pandas.DataFrame
            ``S1``, ``structural`` and ``correlative``, each with the ends ``_low`` and
            ``_high``. The rows are the inputs, or pairs of an output and an input.

        References
        ----------
        .. [1] Li et al. (2010). Global sensitivity analysis for systems with
           independent and/or correlated inputs. Journal of Physical Chemistry A 114.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> surrogate = analyze.surrogate.analyze(problem, X, X @ [1, 2]).surrogate
        >>> surrogate.decompose()["structural"].round(2).tolist()
        [0.2, 0.8]
        """
        level, several = check_level(conf_level), len(self._columns) > 1
        self._runs.domain.check_no_groups(
            "decompose splits the main effect of one input"
        )
        curves, main = self._curves(), self._main_effects
        table = decomposition_table(self._runs, curves, main, several, level)
        self._warn_if_guessed("Rely on the intervals, not on the values.")
        return table

    @working("Sampling")
    def sample(self, N: int, seed: Seed = None) -> tuple[Floats, Any]:
        """Simulate runs that follow the input distribution over the domain.

        Resampled residuals are added to the predictions, so that Y varies as much as
        the model's output does. Use the runs for plots, and `Surrogate.estimate` for a
        number with its interval.

        Parameters
        ----------
        N : int
            The number of runs.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same runs.

        Returns
        -------
        X : numpy.ndarray of shape (N, inputs)
            The inputs.
        Y : numpy.ndarray or dict
            The simulated outputs, in the form in which Y was given.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> surrogate = analyze.surrogate.analyze(problem, X, X @ [1, 2]).surrogate
        >>> X, Y = surrogate.sample(100, seed=1)
        >>> X.shape, Y.shape
        ((100, 2), (100,))
        """
        count, domain = whole_number(N, "N"), self._runs.domain
        check_design_size(count, domain.size + len(self._columns))
        with one_thread():
            X, Y = self._simulate(count, generator(seed))
        self._warn_of_unequal_losses()
        self._warn_if_guessed("The model's own runs may be distributed otherwise.")
        return X, self._shaped(Y)

    def _warn_of_unequal_losses(self) -> None:
        """Warn if some outputs are kept in a larger part of the domain than others."""
        runs = self._runs
        usable = runs.usable[:, self._columns]
        losing = usable.sum(axis=0) > np.all(usable, axis=1).sum()
        if losing.any():
            names = listed(quoted(runs.labels[at]) for at in self._columns[losing])
            warn(
                "These runs lie only where all outputs are kept, which is a part of "
                f"the domain of {names}. For the whole distribution of one output, "
                "use the surrogate of its own result."
            )

    def __repr__(self) -> str:
        runs = self._runs
        outputs = f"{len(self._columns):,} outputs"
        if len(self._columns) == 1:
            outputs = repr(runs.outputs[self._columns[0]])
        return f"<Surrogate of {outputs}, from {len(runs.X):,} runs>"

    def __getstate__(self) -> dict[str, Any]:
        """Return only what the user gave, as plain data."""
        runs = self._runs
        inputs = zip(runs.domain.names, runs.domain.marginals, runs.X.T)
        return {
            "format": _FORMAT,
            "problem": {k: v for k, v in runs.problem.items() if k != "outputs"},
            "X": {name: m.shown(x) if m.labels else x for name, m, x in inputs},
            "Y": np.asarray(runs.Y),
            "outputs": runs.outputs,
            "shape": runs.shape,
            "axis": runs.axis,
            "coordinates": runs.coordinates,
            "weights": runs.weights,
            "chains": runs.chains,
            "wanted": np.array(runs.selection.wanted),
            "read": runs.selection.read,
            "nan_policy": self._nan_policy,
            "regressor": self._regressor,
            "column": self._column,
            "observed": runs.observed and runs.observed.state(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise ValueError("This surrogate was pickled by a later release. Upgrade.")
        with warnings_silenced():  # They were given when it was fitted.
            X = pd.DataFrame(state["X"])
            runs = read_runs(state["problem"], X, state["Y"], learn=True)
        wanted = state["wanted"]
        selection = Selection(wanted, np.zeros_like(wanted), state["read"])
        runs = replace(
            runs,
            outputs=state["outputs"],
            shape=state["shape"],
            selection=selection,
            axis=state.get("axis"),
            coordinates=state.get("coordinates"),
            weights=state.get("weights"),
            chains=state.get("chains", runs.chains),
        )
        if stored := state.get("observed"):
            runs = replace(
                runs, observed=restored_observations(stored, runs.domain, runs.X)
            )
        Surrogate.__init__(self, runs, state["nan_policy"], state["regressor"])
        self._column = state["column"]

    @property
    def _columns(self) -> Ints:
        """The columns of Y that this surrogate predicts."""
        every = np.arange(len(self._runs.outputs))
        return every if self._column is None else every[[self._column]]

    @property
    def _predictives(self) -> list[Predictive]:
        """The fits of all outputs, which are made when they are first needed."""
        if "fits" not in self._cache:
            self._cache["fits"] = fit_all(self._runs, self._nan_policy, self._regressor)
        return list(self._cache["fits"])

    @property
    def _main_effects(self) -> list[Budget]:
        """Each output's S1, from the analysis that left this surrogate or a new one."""
        if "S1" not in self._cache:
            with warnings_silenced():
                dataset = Dataset.of(self._runs, self._nan_policy, self._regressor)
                results = analyse(SobolIndices(dataset), 0.95)
            self._cache["S1"] = [budget_of(each, "S1") for each in results.values()]
        return list(self._cache["S1"])

    def _parts(self) -> Iterator[tuple[Predictive, Ints, Ints]]:
        """Yield each relevant fit, the outputs that it serves, and their positions."""
        for each, which in parts_of(self._predictives, self._columns):
            yield each, which, np.searchsorted(self._columns, each.fit.places[which])

    def _model(self) -> JointModel:
        """Return the joint model of this surrogate's outputs."""
        if (key := self._column) not in self._cache:
            self._cache[key] = joint_model(self._runs, self._predictives, self._columns)
        return cast(JointModel, self._cache[key])

    def _curves(self) -> dict[int, Curves]:
        """Find the effects on each output that varies, by its column in Y."""
        by_column: dict[int, Curves] = {}
        for each, which, _ in self._parts():
            if "curves" not in each.cache:
                with one_thread():
                    each.cache["curves"] = curves_of(each, each.fit.places)
            by_column |= {each.fit.places[at]: each.cache["curves"][at] for at in which}
        if not by_column:
            raise ValueError("No output varies, so no input has an effect.")
        return dict(sorted(by_column.items()))

    def _shaped(self, values: Floats, rows: tuple[int, ...] | None = None) -> Any:
        """Give values the shape that the user's Y has after its rows."""
        shape = self._runs.shape if self._column is None else ()
        return reshaped(values, (len(values),) if rows is None else rows, shape)

    @working("Predicting")
    def _at(
        self, X: Any, count: int, answer: Callable[[Predictive, Floats], Floats]
    ) -> Floats:
        """Compute `count` answers per row and output, and warn of unchecked rows."""
        domain = self._runs.domain
        X = read_new_rows(domain, X)
        answers = np.empty((count, len(X), len(self._columns)))
        answers[:] = constants_of(self._runs)[self._columns]
        outside, left_out, far, between, rare = np.zeros((5, len(X)), bool)
        with one_thread():
            for rows in chunks(*X.shape):
                outside[rows] = outside_rows(domain, X[rows])
            for predictions, which, places in in_stages(self._parts()):
                for rows in in_stages(
                    chunks(len(X), domain.size + 16 * len(predictions.fit.columns))
                ):
                    values = predictions.as_output(answer(predictions, X[rows]))
                    answers[:, rows, places] = values[..., which]
                    left_out[rows] |= predictions.support.left_out(X[rows])
                    far[rows] |= predictions.support.far(X[rows])
                    between[rows] |= predictions.support.between_levels(X[rows])
                    rare[rows] |= predictions.support.at_rare_level(X[rows])
        _warn_of_guesses(
            {
                "outside the domain": outside,
                "where runs failed or were excluded": left_out,
                "far from all runs": far,
                "between the levels of the runs": between,
                "at a level that only a few runs have": rare,
            }
        )
        return answers

    @working("Finding quantiles")
    def _quantiles(self, shares: Floats, level: float) -> Floats:
        """Return the values and their two ends, with shape (3, shares, outputs)."""
        found = np.tile(constants_of(self._runs)[self._columns], (3, shares.size, 1))
        with one_thread():
            for each, which, places in self._parts():
                found[..., places] = quantiles(self._runs, each, shares, level)[
                    ..., which
                ]
        return found

    def _simulate(
        self, count: int, rng: np.random.Generator, pooled: bool = False
    ) -> tuple[Floats, Floats]:
        """Draw points where all outputs are kept, and simulate a run at each."""
        runs = self._runs
        if not any(self._parts()):
            X = Dataset.of(runs, self._nan_policy).without_region().draw(count, rng)
            return X, np.tile(constants_of(runs)[self._columns], (count, 1))
        model = self._model()
        X = model.measure.draw(count, rng)
        parts = chunks(count, runs.X.shape[1] + len(self._columns))
        return X, np.vstack([model.simulate(X[rows], rng, pooled) for rows in parts])

    def _warn_if_guessed(self, consequence: str) -> None:
        """Warn if an output's distribution depends much on unsampled regions."""
        if any(
            predictions.guessed[which].any() for predictions, which, _ in self._parts()
        ):
            warn(
                "The runs leave a part of the domain unsampled, where the surrogate "
                f"extrapolates. {consequence} Add runs from sample.feasible."
            )


def attach(results: Results, dataset: Dataset, predictives: list[Predictive]) -> None:
    """Give the results of an analysis the surrogate of their runs."""
    whole = Surrogate(dataset.given, dataset.nan_policy, dataset.regressor, predictives)
    results.surrogate = whole
    for column, result in enumerate(results.values()):
        result.surrogate = of_output(whole, column) if len(results) > 1 else whole
        if "S1" in result:
            whole._cache.setdefault("S1", []).append(budget_of(result, "S1"))
            if len(results) <= _MOST_WITH_SWINGS and result.variance > 0:
                about = column, budget_of(result, "S1"), result.conf_level
                set_swing_finder(result, partial(swings, predictives, *about))


def of_output(surrogate: Surrogate, column: int) -> Surrogate:
    """Return the surrogate of one column of Y, which shares the fits of all."""
    view = object.__new__(Surrogate)
    vars(view).update(vars(surrogate), _column=column)
    return view


def all_runs(surrogate: Surrogate) -> Runs:
    """Return the runs of all outputs of the analysis that left a surrogate."""
    return surrogate._runs


def is_fitted(surrogate: Surrogate) -> bool:
    return bool(surrogate._cache.get("fits"))


class SingleOutput:
    """What plots and reports need of the surrogate of one output."""

    def __init__(self, surrogate: Surrogate) -> None:
        if len(surrogate._columns) > 1:
            raise ValueError("This shows one output. Take one Result from the Results.")
        self._surrogate, self.nan_policy = surrogate, surrogate._nan_policy
        self.runs = surrogate._runs.part(columns=surrogate._columns)
        self.title = surrogate._runs.title(int(surrogate._columns[0]))

    def fitted(self) -> tuple[Predictive, int]:
        """Return the output's fit, and its place among that fit's outputs."""
        for predictive, which, _ in self._surrogate._parts():
            return predictive, int(which[0])
        raise ValueError("No output that varies remains, so there is nothing to fit.")

    def curves(self) -> Curves:
        """Return the output's effect curves, without repeating any warning."""
        with warnings_silenced():
            return next(iter(self._surrogate._curves().values()))

    def simulate(self, count: int) -> Floats:
        """Simulate runs for a histogram, which are the same at every call."""
        with one_thread():
            return self._surrogate._simulate(count, generator(0), True)[1][:, 0]

    def quantiles(self, shares: Floats, level: float) -> Floats:
        """Return rows of values, lower ends and upper ends, without any warning."""
        return self._surrogate._quantiles(shares, level)[..., 0]


def _checked_shares(q: Any) -> Floats:
    """Convert q to an array, and refuse any value outside (0, 1)."""
    try:
        shares = np.asarray(q, float)
    except (TypeError, ValueError):
        shares = np.array(np.nan)
    if not shares.size or not ((shares > 0) & (shares < 1)).all():
        raise ValueError(f"q must lie between 0 and 1, as in 0.95, not {q!r}.")
    return shares


def _warn_of_guesses(places: Mapping[str, Bools]) -> None:
    """Warn of the rows in each of these places, naming each for its first only."""
    causes, named = [], np.zeros(1, bool)
    for place, rows in places.items():
        if (fresh := rows & ~named).any():
            causes.append(f"{rows_phrase(fresh)} lie {place}.")
        named = named | rows
    if causes:
        warn(
            f"{' '.join(causes)} The surrogate has not been validated there, so its "
            "predictions are extrapolations. Run the model itself at those rows."
        )
