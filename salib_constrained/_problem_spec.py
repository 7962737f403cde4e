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


def _sampler(module: Any) -> Callable[..., Any]:
    def method(self: "ProblemSpec", *args: Any, **kwargs: Any) -> "ProblemSpec":
        return self.sample(module.sample, *args, **kwargs)

    method.__doc__ = f"Sample with `{module.__name__}.sample`, given N and its options."
    return method


def _analyzer(module: Any) -> Callable[..., Any]:
    def method(self: "ProblemSpec", *args: Any, **kwargs: Any) -> "ProblemSpec":
        return self.analyze(module.analyze, *args, **kwargs)

    method.__doc__ = f"Analyze with `{module.__name__}.analyze`, given its options."
    return method


class ProblemSpec(SALib.ProblemSpec):
    """A SALib ``ProblemSpec`` whose methods honour ``constraints`` and ``corr``.

    ``sample_sobol``, ``sample_feasible``, ``sample_rejection``, ``sample_grid``,
    ``sample_shapley``, ``sample_morris`` and their analyzers are this package's.
    SALib's other samplers are refused when they would ignore part of the problem.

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
    analyze_morris = _analyzer(analyze.morris)
    analyze_sobol = _analyzer(analyze.sobol)
    analyze_dlr = _analyzer(analyze.dlr)
    analyze_rejection = _analyzer(analyze.rejection)
    analyze_grid = _analyzer(analyze.grid)
    analyze_surrogate = _analyzer(analyze.surrogate)
    analyze_shapley = _analyzer(analyze.shapley)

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
        """Draw a sample with `func`, unless it would ignore the constraints."""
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
        """Analyze with `func`. This package's analyzers take all outputs at once."""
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
        """As `analyze`, with several outputs at once."""
        if _ours(func):
            return self.analyze(func, *args, nprocs=nprocs, **kwargs)
        self._check_analyzer(func)
        return super().analyze_parallel(func, *args, nprocs=nprocs, **kwargs)

    def _check_analyzer(self, func: Callable[..., Any]) -> None:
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
    return getattr(getattr(func, "func", func), "__module__", None) or ""


def _ours(func: Any) -> bool:
    return _module(func).startswith(f"{__package__}.")


def _from_salib(func: Any) -> bool:
    return _module(func).startswith("SALib.")
