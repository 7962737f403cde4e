"""What was observed of a model's outputs, checked and matched with the columns of Y."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import stats

from .._domain import expressions
from .._domain.expressions import Condition
from .._statistics.likelihood import Likelihood
from .._utils.arrays import Floats, Ints
from .._utils.messages import quoted, suggestion
from .._utils.shapes import numbers, places_of

_ONE_SIDE = "For a limit on one side only, give inf or -inf for the other."
_FORMS = (
    "Give its limits as (low, high), or a frozen SciPy distribution such as "
    "scipy.stats.norm(value, sd)."
)


@dataclass(frozen=True, eq=False)
class Observation:
    """The two limits of an output or a series, or the parameters of its `family`.

    The `parameters` are arrays of one shape, with NaN where nothing was measured. The
    last of them have the `keywords`.
    """

    parameters: tuple[Floats, ...]
    family: Any = None
    keywords: tuple[str, ...] = ()

    @classmethod
    def checked(cls, name: str, given: Any) -> "Observation":
        """Convert one entry of `observed`, or raise an error that names it."""
        if isinstance(given, Observation):
            return given
        subject = f"The observation of {quoted(name)}"
        if isinstance(getattr(given, "dist", None), stats.rv_continuous):
            entries = [*given.args, *given.kwds.values()] or [0.0]
            family, keywords = given.dist, tuple(given.kwds)
        elif (
            isinstance(given, tuple | list | np.ndarray)
            and np.iterable(given)
            and len(given) == 2
        ):
            entries = [
                end if e is None else e for e, end in zip(given, (-np.inf, np.inf))
            ]
            family, keywords = None, ()
        else:
            raise ValueError(
                f"{subject} is neither two limits nor a continuous distribution. "
                f"{_FORMS}"
            )
        arrays = [numbers(entry, subject) for entry in entries]
        if len(shapes := {array.shape for array in arrays if array.size != 1}) > 1:
            raise ValueError(
                f"{subject} has arrays of the shapes "
                f"{' and '.join(map(str, sorted(shapes)))}. Give them all one entry "
                "for each output of the series."
            )
        if family is None and min(e.size for e in arrays) > 1:
            gaps = np.isnan(arrays) & np.isfinite(arrays[::-1])
            if gaps.any():
                raise ValueError(
                    f"{subject} has NaN for only one limit of an entry. {_ONE_SIDE}"
                )
        made = cls(
            tuple(e.ravel() for e in np.broadcast_arrays(*arrays)), family, keywords
        )
        made._check(subject)
        return made

    def state(self) -> tuple[Any, ...]:
        """Convert to plain data. One of SciPy's own families is stored by its name."""
        name = getattr(self.family, "name", "")
        is_scipys = name and type(getattr(stats, name, None)) is type(self.family)
        return self.parameters, name if is_scipys else self.family, self.keywords

    @classmethod
    def restored(cls, state: tuple[Any, ...]) -> "Observation":
        """Rebuild an observation from its `state`."""
        parameters, family, keywords = state
        return cls(
            parameters,
            getattr(stats, family) if isinstance(family, str) else family,
            keywords,
        )

    @property
    def measured(self) -> Ints:
        """The positions of the entries that constrain the output."""
        missing = np.isnan(self.parameters).any(axis=0)
        if self.family is None:
            missing |= (self.parameters[0] == -np.inf) & (self.parameters[1] == np.inf)
        return np.flatnonzero(~missing)

    def _law(self) -> Any:
        """Freeze the distribution for the entries that were measured."""
        values = [parameter[self.measured] for parameter in self.parameters]
        count = len(values) - len(self.keywords)
        return self.family(*values[:count], **dict(zip(self.keywords, values[count:])))

    def likelihood(self) -> Likelihood:
        """Build the likelihood of the entries that were measured."""
        if self.family is None:
            return Likelihood.of_limits(*(e[self.measured] for e in self.parameters))
        with np.errstate(all="ignore"):
            return Likelihood.of_law(self._law(), len(self.measured))

    def _check(self, subject: str) -> None:
        """Refuse an observation that is empty, or that no value could match."""
        if not len(self.measured):
            raise ValueError(
                f"{subject} is NaN or unlimited throughout. Leave it out. {_ONE_SIDE}"
            )
        made = self.likelihood()
        wrong = ~(made.deviations > 0) | ~np.isfinite(made.low + made.deviations)
        fault = "a deviation that is not above 0, or another invalid parameter"
        way_out = "Give the measurement's error, even if it is small."
        if self.family is None and (wrong := made.low >= made.high).any():
            low, high = made.low[wrong][0], made.high[wrong][0]
            fault = (
                f"a low limit of {low:g}, which is not below its high limit of {high:g}"
            )
            way_out = "Give (low, high), with room for the measurement's error."
        if wrong.any():
            entry = self.measured[wrong.argmax()] + 1
            place = f", in entry {entry} (counting from 1)," * (
                len(self.parameters[0]) > 1
            )
            raise ValueError(f"{subject} has{place} {fault}. {way_out}")


def checked_observations(observed: Any) -> dict[str, Observation]:
    """Check `observed` as far as that can be done without the outputs' names."""
    if hasattr(observed, "items") and not hasattr(observed, "columns"):
        observed = dict(observed.items())
    if not isinstance(observed, dict) or not observed:
        raise ValueError(
            'observed must map the names of outputs to observations, as in {"peak": '
            f"(3.1, 3.5)}}. {_FORMS}"
        )
    return {str(k): Observation.checked(str(k), e) for k, e in observed.items()}


def check_observed(observed: Any, outputs: Any) -> dict[str, Observation] | None:
    """Check `observed` before any run, with the problem's `outputs` if it has them.

    A name among those may stand for a series, whose length only a run can tell.
    """
    if observed is None:
        return None
    given = checked_observations(observed)
    names = [outputs] if isinstance(outputs, str) else [*map(str, outputs or ())]
    for name in given if names else ():
        if name not in names and name.partition("=")[0] not in names:
            columns_named(name.partition("[")[0], names, names)
    return given


def columns_named(name: str, outputs: Sequence[str], labels: Sequence[str]) -> Ints:
    """Find the one output with this name, or all of the series that has it.

    "Y" stands for all outputs, unless one of them has that name.
    """
    stems = [output.partition("[")[0] for output in outputs]
    for known in (outputs, labels, stems, ["Y"] * len(outputs)):
        if name in known:
            return np.flatnonzero([each == name for each in known])
    if (place := places_of([name])) is not None:  # A time may be written in many ways.
        places = (places_of([label]) for label in labels)
        same = [
            e is not None and e.dtype.kind == place.dtype.kind and e[0] == place[0]
            for e in places
        ]
        if any(same):
            return np.flatnonzero(same)
    raise ValueError(
        f"observed names {quoted(name)}, which is not an output. "
        f"{suggestion(name, dict.fromkeys(stems))}"
    )


@dataclass(frozen=True, eq=False)
class Observed:
    """The `likelihood` of some quantities, and the runs' `values` of their outputs.

    The quantities have `labels`. They are the outputs with these `names` themselves,
    which form a `series` or not. For the `text` of a `where`, they are the margins of
    its `conditions`, in which the outputs are the `variables`. `given` holds the user's
    observations. The runs of one study share the `cache` of its calibration.
    """

    likelihood: Likelihood
    labels: tuple[str, ...]
    names: tuple[str, ...]
    values: Floats
    series: bool = False
    given: tuple[Observation, ...] = ()
    text: str = ""
    conditions: tuple[Condition, ...] = ()
    variables: tuple[int, ...] = ()
    cache: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, observed: Any, Y: Floats, outputs: Sequence[str], labels: Sequence[str]
    ) -> "Observed":
        """Match the user's observations with the columns of Y."""
        given, columns, series = checked_observations(observed), list[int](), False
        for name, observation in given.items():
            named, count = (
                columns_named(name, outputs, labels),
                len(observation.parameters[0]),
            )
            if count != len(named):
                raise ValueError(
                    f"The observation of {quoted(name)} has {count:,} "
                    f"{'entry' if count == 1 else 'entries'}, and the model gives "
                    f"{len(named):,} for that name. Give one for each, with NaN where "
                    "nothing was measured."
                )
            columns += named[observation.measured].tolist()
            series |= count > 1 or "[" in name
        if repeated := [at for at in set(columns) if columns.count(at) > 1]:
            raise ValueError(
                f"observed holds {quoted(labels[repeated[0]])} twice. Give it once."
            )
        return cls(
            Likelihood.join([each.likelihood() for each in given.values()]),
            tuple(labels[at] for at in columns),
            tuple(outputs[at] for at in columns),
            Y[:, columns],
            series,
            tuple(given.values()),
        )

    @classmethod
    def of_condition(
        cls, text: str, condition: Condition, named: Mapping[int, str], values: Floats
    ) -> "Observed | None":
        """Read a `where` as limits, unless it asks for an exact value.

        `named` has the name of each variable that is an output, whose `values` follow.
        """
        relations = {each.relation for each in expressions.comparisons(condition)}
        if not named or relations & {"==", "!="}:
            return None
        parts = expressions.conjuncts(condition)
        labels = [
            " and ".join(named[at] for at in named if at in expressions.variables(part))
            or "the inputs"
            for part in parts
        ]
        return cls(
            Likelihood.of_limits(np.zeros(len(parts)), np.full(len(parts), np.inf)),
            tuple(labels),
            tuple(named.values()),
            values,
            text=text,
            conditions=tuple(parts),
            variables=tuple(named),
        )

    @property
    def inputs(self) -> list[int]:
        """The inputs that the conditions read themselves."""
        read = set[int]().union(*map(expressions.variables, self.conditions))
        return sorted(read - set(self.variables))

    def state(self) -> dict[str, Any]:
        """Convert to plain data, which a pickled surrogate holds."""
        plain = {
            key: getattr(self, key) for key in ("labels", "names", "series", "text")
        }
        observations = [each.state() for each in self.given]
        return plain | {"values": np.array(self.values), "observations": observations}

    def part(self, rows: Any) -> "Observed":
        """Select some runs."""
        return replace(self, values=self.values[rows])

    def quantities(self, X: Floats, values: Floats) -> Floats:
        """Compute the likelihood's arguments from the observed outputs' `values`."""
        if not self.conditions:
            return values
        columns: Any = dict(enumerate(X.T)) | dict(zip(self.variables, values.T))
        margins = [expressions.margin(part, columns) for part in self.conditions]
        return np.transpose(margins).clip(-1e50, 1e50)
