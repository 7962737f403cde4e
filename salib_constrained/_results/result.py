"""The result of an analysis."""

from copy import deepcopy
from typing import Any

from .display import bars_of, html_of, text_of
from .indices import Indices, ranges_of
from .keys import shown_keys
from .words.effects import swings_of
from .words.finding import explanation

# These may hold the user's functions. A pickle leaves them out, and a copy shares them.
_UNPICKLED = "surrogate", "_ranger", "_swing_finder", "problem"


class Result(Indices):
    """Index arrays under SALib's keys, with diagnostics as attributes.

    Attributes
    ----------
    names : list of str
        The inputs, or groups, that the arrays run over.
    mean, variance : float
        Of the output, on the domain.
    acceptance : float
        The estimated probability of the domain, less any part left out.
    conf_level : float
        The level of the intervals. `interval` gives their ends, and the ``_conf`` keys
        the distance from each value to the farther end.
    runs : int
        The number of rows of X.
    share_kept : float
        The share of those rows that the indices rest on.
    exclusion : Result or None
        If rows were left out, each input's main effect on whether a row was kept.
    control_variate : bool
        Whether a surrogate was used to lessen the noise.
    surrogate_r2 : float
        The share of the variance of held-out runs that the surrogate predicted;
        NaN if none was fitted.
    runs_outside : int
        How many rows given to `analyze.surrogate` lie outside the domain.
    learned_law : bool
        Whether the inputs' distribution was learned from X, for want of bounds.
    noise_share, noise_share_conf : float
        If rows repeat, the share of the variance that is the model's random noise, and
        its half-width; else NaN.
    of_mean : Result or None
        If repeated rows differ, the indices of the mean output, in which the noise has
        no part. In this result's own, it is part of every ST.
    direction : numpy.ndarray
        For each input, from -1 if the output only falls when that input alone rises, to
        1 if it only rises. It is 0 if it does both alike, or is not seen to change. It
        is NaN for categories, groups and tied inputs, and without a surrogate or pairs.
    probability : float
        The chance of the outcome on the domain, if one was asked for; else NaN.
    EVPI : float
        Of a decision, the worth of knowing all inputs before choosing; else NaN.
    best : str or None
        Of a decision, the option with the best mean.
    options : pandas.DataFrame or None
        Of a decision, each option's ``mean``, ``loss`` against the best and
        ``chance_best``, with the ends ``_low`` and ``_high``.
    surrogate : Surrogate or None
        The one that the analysis fitted. A pickled result leaves it out.
    problem : dict or None
        As in SALib, the one that an analyzer was given. A pickled result leaves it out.
    """

    exclusion: "Result | None" = None
    of_mean: "Result | None" = None
    surrogate: Any = None
    problem: Any = None

    def __getstate__(self) -> dict[str, Any]:
        ranges_of(self)  # The words need these two.
        swings_of(self)
        return {
            name: value for name, value in vars(self).items() if name not in _UNPICKLED
        }

    def __copy__(self) -> "Result":
        """Unlike a pickle, a copy keeps the surrogate."""
        other = type(self)(self)
        other.__dict__.update(self.__dict__)
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> "Result":
        other = memo[id(self)] = type(self)(deepcopy(dict(self), memo))
        for name, value in vars(self).items():
            shared = name in _UNPICKLED
            setattr(other, name, value if shared else deepcopy(value, memo))
        return other

    def __missing__(self, key: Any) -> Any:
        if key in ("S2", "S2_conf") and "ST" in self:
            raise KeyError(
                f"{key}: unlike in SALib, second order has to be asked for. Pass "
                "calc_second_order=True to the sampler and to the analyzer."
            )
        if key in ("EVPI", "best", "options") and self.best is not None:
            return getattr(self, key)
        raise KeyError(key)

    def plot(self, ax: Any = None, normalized: bool = True) -> Any:
        """SALib's bar charts; for Shapley effects, `normalized` ones or not."""
        if "ST" in self:
            keys = [
                key for key in ("ST", "S1", "S2", "shapley_normalized") if key in self
            ]
        else:
            keys = (
                ["shapley"]
                if "shapley" in self and not normalized
                else shown_keys(self)[:1]
            )
        return bars_of(self, keys, ax)

    def explain(self) -> str:
        """The finding, and a few lines on each input, or on the strongest of many."""
        return explanation(self)

    def __str__(self) -> str:
        return text_of(self)

    def _repr_html_(self) -> str:
        return html_of(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
