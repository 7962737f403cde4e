"""SALib's ProblemSpec, aware of constraints."""

from collections.abc import Callable, Iterator
from itertools import cycle
from typing import Any, Self

import SALib

from . import analyze, sample
from ._data.given_inputs import has_no_law, unbounded
from ._domain.problem import build_domain
from ._results.multi_output import Results, by_output
from ._utils.messages import warn

# SALib's analyzers that assume nothing about how X was drawn.
_GIVEN_DATA = (
    "delta",
    "discrepancy",
    "enhanced_hdmr",
    "hdmr",
    "pawn",
    "rbd_fast",
    "rsa",
)


_DOCSTRING = """{summary} with `{function}`.

Parameters
----------
*args : tuple
    Positional arguments for that function, after {given}.
**kwargs : dict
    Keyword arguments for that function.

Returns
-------
ProblemSpec
    This object, so that calls can be chained.

Examples
--------
>>> problem = {{"names": ["a", "b"], "bounds": [[0, 1]] * 2, "constraints": "a < b"}}
>>> spec = ProblemSpec(problem).sample_{sampler}({count}, seed=1)
"""


def _documented(method: Any, module: Any, design: str) -> Any:
    """Name and document the method that calls a module, which samples by `design`."""
    _, verb, name = module.__name__.split(".")
    method.__name__ = f"{verb}_{name}"
    method.__qualname__ = f"ProblemSpec.{method.__name__}"
    method.__doc__ = _DOCSTRING.format(
        summary="Draw a sample" if verb == "sample" else "Analyze the runs",
        function=f"{verb}.{name}.{verb}",
        given="the problem" if verb == "sample" else "the problem, X and Y",
        sampler=design,
        count=256 if design == "rejection" else 32,
    )
    if verb == "analyze":
        call = f"spec.evaluate(lambda X: X @ [1, 2]).{method.__name__}()"
        method.__doc__ += f">>> {call}.analysis.names\n['a', 'b']\n"
    return method


def _sampler(module: Any) -> Callable[..., Any]:
    """Make the method of `ProblemSpec` that calls this module's sampler."""

    def method(self: "ProblemSpec", *args: Any, **kwargs: Any) -> "ProblemSpec":
        return self.sample(module.sample, *args, **kwargs)

    return _documented(method, module, module.__name__.rpartition(".")[2])


def _analyzer(module: Any, design: str) -> Callable[..., Any]:
    """Make the method that calls this module's analyzer, on a sample of `design`."""

    def method(self: "ProblemSpec", *args: Any, **kwargs: Any) -> "ProblemSpec":
        return self.analyze(module.analyze, *args, **kwargs)

    return _documented(method, module, design)


class ProblemSpec(SALib.ProblemSpec):
    """A SALib ``ProblemSpec`` whose methods honour ``constraints`` and ``corr``.

    The methods that are listed here use this package. All others are inherited from
    SALib, whose samplers are refused where they would ignore a part of the problem.

    Parameters
    ----------
    *args : tuple
        The problem, as for ``dict``.
    **kwargs : dict
        Further keys of the problem.

    Examples
    --------
    >>> from salib_constrained.test_functions import soil
    >>> spec = ProblemSpec(soil.problem()).sample_sobol(256, seed=1)
    >>> spec.evaluate(soil.evaluate).analyze_sobol().analysis["ST"].round(2)
    array([0.85, 0.48, 0.05])
    """

    _own_samples: Any = None
    _asked_for_second_order = False

    sample_sobol = _sampler(sample.sobol)
    sample_feasible = _sampler(sample.feasible)
    sample_rejection = _sampler(sample.rejection)
    sample_grid = _sampler(sample.grid)
    sample_shapley = _sampler(sample.shapley)
    sample_morris = _sampler(sample.morris)
    analyze_morris = _analyzer(analyze.morris, "morris")
    analyze_sobol = _analyzer(analyze.sobol, "sobol")
    analyze_dlr = _analyzer(analyze.dlr, "feasible")
    analyze_rejection = _analyzer(analyze.rejection, "rejection")
    analyze_grid = _analyzer(analyze.grid, "grid")
    analyze_surrogate = _analyzer(analyze.surrogate, "feasible")
    analyze_shapley = _analyzer(analyze.shapley, "shapley")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        problem = dict(*args, **kwargs)
        domain = build_domain(unbounded(problem) if has_no_law(problem) else problem)
        if problem.get("bounds") is None:
            problem["bounds"] = [None] * domain.size
        super().__init__(problem)
        # SALib puts its methods on the instance, where they would hide ours.
        for name in list(vars(self)):
            if name.startswith(("sample_", "analyze_")) and hasattr(type(self), name):
                delattr(self, name)

    def sample(self, func: Callable[..., Any], *args: Any, **kwargs: Any) -> Self:
        """Draw a sample with any sampler that honours the problem.

        Parameters
        ----------
        func : callable
            The sampler. One of SALib's is refused if the problem has constraints or
            correlation.
        *args : tuple
            Positional arguments for `func`.
        **kwargs : dict
            Keyword arguments for `func`.

        Returns
        -------
        ProblemSpec
            This object, so that calls can be chained.

        Examples
        --------
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> problem["constraints"] = "a < b"
        >>> spec = ProblemSpec(problem)
        >>> spec.sample(sample.feasible.sample, 16, seed=1).samples.shape
        (16, 2)
        """
        if _from_salib(func) and self._non_rectangular():
            raise ValueError(
                f"{_module(func)} would ignore this problem's constraints or "
                "correlation. Use sample_sobol or sample_shapley, or sample_feasible "
                "for analyze_surrogate, analyze_dlr, analyze_delta and analyze_pawn."
            )
        super().sample(func, *args, **kwargs)
        self._own_samples = self.samples if _ours(func) else None
        self._asked_for_second_order = bool(kwargs.get("calc_second_order"))
        return self

    def analyze(self, func: Callable[..., Any], *args: Any, **kwargs: Any) -> Self:
        """Analyze the runs with any analyzer that suits the sample.

        Parameters
        ----------
        func : callable
            The analyzer. Those of this package take all outputs at once. One of SALib's
            is refused if it would give wrong numbers.
        *args : tuple
            Positional arguments for `func`.
        **kwargs : dict
            Keyword arguments for `func`.

        Returns
        -------
        ProblemSpec
            This object, so that calls can be chained.

        Examples
        --------
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> problem["constraints"] = "a < b"
        >>> spec = ProblemSpec(problem)
        >>> spec = spec.sample_morris(8, seed=1).evaluate(lambda X: X @ [1, 2])
        >>> spec.analyze(analyze.morris.analyze).analysis["mu"].round(2)
        array([1., 2.])
        """
        if not _ours(func):
            self._check_analyzer(func)
            return super().analyze(func, *args, **kwargs)
        told = args or "calc_second_order" in kwargs or self._own_samples is not None
        if func is analyze.sobol.analyze and self._asked_for_second_order and not told:
            warn(
                "X was sampled with second order, but unlike in SALib the analysis "
                "leaves it out unless it is passed calc_second_order=True too."
            )
        workers = kwargs.pop("nprocs", 1)
        if workers != 1 and func is analyze.sobol.analyze:
            kwargs |= {"parallel": True, "n_processors": workers}

        def in_turn() -> Iterator[Any]:
            analysis = func(self, self.samples, self.results, *args, **kwargs)
            yield from cycle(by_output(analysis).values())

        results = in_turn()
        super().analyze(lambda problem, Y: next(results))
        if len(self["outputs"]) > 1:
            first, second, *_ = self.analysis.values()
            # An outcome has one result, however many outputs it reads.
            self._analysis = first if first is second else Results(self.analysis)
        return self

    def analyze_parallel(
        self, func: Callable[..., Any], *args: Any, nprocs: Any = None, **kwargs: Any
    ) -> Self:
        """Analyze several outputs at once, where the analyzer can.

        Parameters
        ----------
        func : callable
            The analyzer, as for `ProblemSpec.analyze`.
        *args : tuple
            Positional arguments for `func`.
        nprocs : int, optional
            The number of workers. By default, it depends on the number of processors.
        **kwargs : dict
            Keyword arguments for `func`.

        Returns
        -------
        ProblemSpec
            This object, so that calls can be chained.

        Examples
        --------
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> problem["constraints"] = "a < b"
        >>> spec = ProblemSpec(problem)
        >>> spec = spec.sample_morris(8, seed=1).evaluate(lambda X: X * [1, 2])
        >>> spec.analyze_parallel(analyze.morris.analyze).analysis["Y2"]["mu"].round(2)
        array([0., 2.])
        """
        if _ours(func):
            return self.analyze(func, *args, nprocs=nprocs, **kwargs)
        self._check_analyzer(func)
        return super().analyze_parallel(func, *args, nprocs=nprocs, **kwargs)

    def _check_analyzer(self, func: Callable[..., Any]) -> None:
        """Refuse an analyzer of SALib's that would give wrong numbers here."""
        is_ours = self._own_samples is not None and self._own_samples is self.samples
        needs_its_sample = _module(func).rpartition(".")[2] not in _GIVEN_DATA
        if (
            _from_salib(func)
            and needs_its_sample
            and (is_ours or self._non_rectangular())
        ):
            raise ValueError(
                f"{_module(func)} assumes a sample of its own in a box, and would give "
                "wrong numbers here. Use analyze_sobol, analyze_surrogate or "
                "analyze_shapley."
            )

    def _non_rectangular(self) -> bool:
        domain = build_domain(self)
        return domain.constrained or domain.copula is not None


def _module(func: Any) -> str:
    """Return the name of the module of a function or a partial one."""
    return getattr(getattr(func, "func", func), "__module__", None) or ""


def _ours(func: Any) -> bool:
    """Test whether a function belongs to this package."""
    return _module(func).startswith(f"{__package__}.")


def _from_salib(func: Any) -> bool:
    return _module(func).startswith("SALib.")
