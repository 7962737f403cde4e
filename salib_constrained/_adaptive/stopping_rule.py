"""The goal of a sequential study, and the rule that decides when it is met.

The method is fixed-width sequential sampling (Chow and Robbins 1965). No state is kept
between batches: every decision follows from the runs so far.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from .._answers.indices import OutcomeIndices, sobol_analysis
from .._data.runs import Runs, check_policy
from .._data.selection import TooFewRunsError
from .._domain.domain import Domain
from .._results.builder import check_level
from .._results.indices import Indices, half_widths, of_mean_output, record_of
from .._results.multi_output import Results
from .._statistics.budget import Budget
from .._utils.arguments import whole_number
from .._utils.messages import warnings_silenced
from .forecast import Forecast, Need, PairPlan, cheapest, need_of

_FEWEST_POINTS, _POINTS_AN_INPUT = 48, 3
# Each test of the intervals may stop the study on a lucky batch. Bonferroni's
# correction is applied for this many tests, which are those near the end.
LOOKS = 2


@dataclass(frozen=True)
class Goal:
    """The options of a sequential study. `min_runs` counts distinct points."""

    tolerance: float
    min_runs: int
    replicates: int = 1
    max_runs: float = math.inf
    conf_level: float = 0.95
    nan_policy: str = "raise"
    calc_second_order: bool = False
    shapley: bool = False
    outcome: str | None = None

    @classmethod
    def checked(
        cls,
        tolerance: Any,
        min_runs: Any,
        replicates: Any,
        max_runs: float = math.inf,
        **options: Any,
    ) -> "Goal":
        """Validate the user's options, and derive the default of `min_runs`."""
        if not isinstance(tolerance, Real) or not 0 < float(tolerance) < 1:
            raise ValueError(
                f"tolerance must lie between 0 and 1, as in 0.02, not {tolerance!r}."
            )
        level = check_level(options.get("conf_level", 0.95))
        check_policy(options.get("nan_policy", "raise"), pending=True)
        replicates = whole_number(replicates, "replicates")
        if min_runs is None:
            # So many runs meet any region whose probability is the tolerance.
            min_runs = math.ceil(math.log1p(-level) / math.log1p(-float(tolerance)))
        elif whole_number(min_runs, "min_runs") * replicates > max_runs:
            raise ValueError(f"min_runs is above max_runs, {max_runs:,}. Raise that.")
        return cls(float(tolerance), int(min_runs), replicates, max_runs, **options)

    @property
    def stopping_level(self) -> float:
        """The level of confidence at which the intervals must meet the tolerance."""
        return 1 - (1 - self.conf_level) / LOOKS

    def first_batch(self, domain: Domain) -> int:
        """Return the number of points in the first batch."""
        inputs = int(domain.varying.sum())
        return max(self.min_runs, _FEWEST_POINTS, _POINTS_AN_INPUT * inputs)


# A batch adds at least this share of the runs so far, so that the analyses do not
# dominate the time.
LEAST_GROWTH = 0.1
# An output that has not varied by this many runs is taken to be constant.
_PATIENCE = 500
# A model whose runs have all failed is given up after so many.
_ALL_FAILED = 96
# So many runs must lie on the rare side of a limit, or its place is an extrapolation.
_FEWEST_CROSSINGS = 4
_DECLARE = "If no other values are possible, give it the distribution integer."


class StoppingRule:
    """The analysis of the runs so far, compared with a goal.

    While too few runs are kept, `results` is None and `shortage` says why. `remarks`
    holds the analysis's warnings, which only matter if it is the last. Of the `rows`,
    `count` are finished and the others `pending`.
    """

    # Where a run must lie to count towards `min_runs`, in the words of a message.
    counted_where = ""

    def __init__(self, domain: Domain, runs: Runs | None, goal: Goal) -> None:
        self.domain, self.goal = domain, goal
        self.pending, self.rows = 0, 0 if runs is None else len(runs.X)
        if runs is not None and goal.nan_policy == "pending":
            self.pending = int(np.isnan(runs.Y).any(axis=1).sum())
        self.count = self.rows - self.pending
        self.points = self.count // goal.replicates
        self.results: Results | None = None
        self.shortage: TooFewRunsError | None = None
        with warnings_silenced() as self.remarks:
            if runs is not None:
                self._analyse(runs)

    def _analyse(self, runs: Runs) -> None:
        """Analyse the runs, or record that too few of them are kept."""
        goal = self.goal
        try:
            self.results, self.questions = sobol_analysis(
                runs,
                goal.nan_policy,
                goal.conf_level,
                goal.calc_second_order,
                goal.shapley,
                goal.outcome,
            )
            self.study = self.questions[0]
            self.misfits = dict(self.study.misfits)
            if goal.outcome is not None:  # Each outcome has an analysis of its own.
                self.misfits = {
                    name: misfit
                    for name, question in zip(self.results, self.questions)
                    for misfit in question.misfits.values()
                }
        except TooFewRunsError as error:
            if self.count >= _ALL_FAILED and not np.isfinite(runs.Y).any():
                message = f"All {self.count:,} runs have failed. Check the model."
                raise ValueError(message) from None
            self.shortage = error

    def analysis(self) -> Results:
        """Return the results, or raise the error that explains their absence."""
        if self.results is None:
            raise self.shortage or TooFewRunsError("max_runs leaves no room for a run.")
        return self.results

    @cached_property
    def budgets(self) -> dict[str, dict[str, Budget]]:
        """The budgets to which the tolerance applies, for each output that varies."""
        return {
            name: {
                key: budget
                for key, budget in record_of(self._judged(result)).budgets.items()
                if key != "shapley"  # That one is in the output's units.
            }
            for name, result in (self.results or {}).items()
            if result.variance > 0
        }

    def _judged(self, result: Indices) -> Indices:
        """Return the result to test, which with replicates is that of the mean."""
        return of_mean_output(result) if self.goal.replicates > 1 else result

    def _widest(self, level: float) -> float:
        """Return the largest half-width of any index at this confidence level."""
        widths = (_widest_of(budget, level) for budget in self.budgets.values())
        return max(widths, default=np.inf)

    @cached_property
    def widest(self) -> float:
        """The largest half-width. It is infinite until some output is seen to vary."""
        return self._widest(self.goal.conf_level)

    @cached_property
    def n_missing(self) -> int:
        """The number of points that are still needed to reach `min_runs`."""
        if not self.results:
            seen: float = self.points
        elif self.needs_runs_between:
            seen = int(self.study.layout.off_levels.sum())
        else:
            seen = self.study.layout.effective_count
        return max(self.goal.min_runs - round(seen), 0)

    @cached_property
    def needs_runs_between(self) -> bool:
        """Whether runs on levels cannot count towards the minimum.

        They count only if the model is smooth across them, and the tolerance is met.
        """
        study, goal = self.study, self.goal
        precise = self._widest(goal.stopping_level) <= goal.tolerance
        stepping = bool(study.diagnostics.stepping.any())
        on_levels = any(not study.layout.counted[e.column] for e in study.layout.levels)
        return on_levels and (stepping or not precise)

    @cached_property
    def met(self) -> bool:
        """Whether the study may stop, because it has reached its goal."""
        goal = self.goal
        precise = self._widest(goal.stopping_level) <= goal.tolerance
        return not self.n_missing and precise and not self._extrapolated

    @property
    def outcomes(self) -> list[OutcomeIndices]:
        questions = self.questions if self.results else []
        return [each for each in questions if isinstance(each, OutcomeIndices)]

    @property
    def _extrapolated(self) -> bool:
        """Whether too few runs have crossed a rare outcome's limit to check it."""
        return any(e.rare and e.n_rarer < _FEWEST_CROSSINGS for e in self.outcomes)

    @cached_property
    def obstacle(self) -> str:
        """The reason why more runs would not help, with advice, or an empty text."""
        if self.met or self.n_missing:
            return ""
        if self.results and not self.budgets and self.count >= _PATIENCE:
            if self.goal.outcome is not None:
                return (
                    "The outcome is almost always or almost never met. Check its "
                    "limits."
                )
            return "No output has varied. Check that the model reads its inputs."
        integration = between = rest = 0.0
        for budget in (b for by_key in self.budgets.values() for b in by_key.values()):
            terms = budget.terms(self.goal.stopping_level)
            integration = float(
                np.nanmax(terms.pop("integration"), initial=integration)
            )
            between = float(np.nanmax(terms["between"], initial=between))
            rest = float(np.nanmax(list(terms.values()), initial=rest))
        if integration > self.goal.tolerance > 2 * rest:
            return (
                "The surrogate is exact enough, but on this domain it can only be "
                f"integrated to +/- {integration:.2g}. Choose a tolerance of at least "
                "that."
            )
        if (
            between > self.goal.tolerance
            and not self.needs_runs_between
            and self._counts
        ):
            return (
                f"The uncertainty lies between the values of {self._counts}. {_DECLARE}"
            )
        return ""

    @cached_property
    def pairing(self) -> PairPlan:
        """The plan of pairs, from each group's largest total index."""
        totals = np.max(
            [budget["ST"].value for budget in self.budgets.values()], axis=0
        )
        return PairPlan.of(self.study.layout, totals.clip(0), self.goal.tolerance)

    @cached_property
    def plan(self) -> Forecast:
        """The cheapest mix of points and pairs that is forecast to meet the goal."""
        goal = self.goal
        if not self.budgets:  # Fill the first batch or, failing that, double the runs.
            points = max(self.points, goal.first_batch(self.domain) - self.points)
            return Forecast(points, np.zeros(len(self.domain.groups)), points)
        had, needs = self.pairing.had * 1.0, []
        for name, budgets in self.budgets.items():
            misfit = self.misfits[name].after(self.points)
            needs.append(
                need_of(budgets, misfit, had, goal.stopping_level, goal.tolerance)
            )
        return cheapest(Need.of_all(needs), self.pairing, self.n_missing)

    @property
    def remaining(self) -> int:
        """The forecast number of further runs, rounded to two digits."""
        runs = max(self.plan.runs, LEAST_GROWTH * self.points) * self.goal.replicates
        if self.results and self.n_missing and self.needs_runs_between:
            return self.n_missing * self.goal.replicates
        return 0 if self.met else int(float(f"{runs:.2g}"))

    @property
    def hardest(self) -> str:
        """Among several outputs, one that has wider intervals than the tolerance."""
        if self.met or len(self.budgets) < 2 or self.widest <= self.goal.tolerance:
            return ""
        level = self.goal.conf_level
        return max(self.budgets, key=lambda name: _widest_of(self.budgets[name], level))

    def status(self, batch: int | None = None) -> str:
        """Say how far the tolerance is, after a `batch` of so many rows."""
        words = [f"tolerance {self.goal.tolerance:g}"]
        if self.widest < np.inf:
            words.insert(0, f"widest interval +/- {self.widest:.2g}")
        if self.met or self.obstacle:
            return ", ".join([*words, "met" if self.met else "out of reach"])
        if self.widest <= self.goal.tolerance:
            words.append(f"but {self._why_go_on}")
        if batch is None:
            least = "about" if self.budgets else "at least"
            return ", ".join([*words, f"{least} {self.remaining:,} runs left"])
        words += [f"{self.pending:,} rows pending"] * bool(self.pending)
        words.append(f"{batch:,} rows to run")
        # The forecast is rough, so it is only worth telling if it is far more.
        if (later := self.remaining - batch - self.pending) > batch:
            words[-1] += f" now, and perhaps {float(f'{later:.1g}'):,.0f} after those"
        return ", ".join(words)

    @property
    def _why_go_on(self) -> str:
        """Why intervals within the tolerance do not yet meet it."""
        if not self.n_missing and self._extrapolated:
            return "too few runs have crossed the outcome's limit"
        if not self.n_missing:
            return "too close to be sure"
        if self.needs_runs_between:
            return "too few runs lie between the levels"
        return "a rare regime could have been missed (min_runs)"

    @property
    def _counts(self) -> str:
        """The names of the continuous inputs that the runs hold at whole numbers."""
        return self.domain.named(self.study.layout.counted) if self.results else ""

    @property
    def notices(self) -> list[str]:
        """What to warn of when rows are suggested."""
        sentences = [self.noise_remark, *(e for e in self.remarks if "pending" in e)]
        if self._counts and not self.met and not self.obstacle:
            sentences.append(
                f"The runs hold {self._counts} at whole numbers only, and so do the "
                f"new rows. {_DECLARE}"
            )
        if self.pending and not self.met:
            sentences.append(
                f"{self.pending:,} rows are pending. They count towards this batch, so "
                "run them too."
            )
        return list(filter(None, sentences))

    @property
    def unexpected_noise(self) -> float:
        """The largest share of noise that a study without replicates has found."""
        if self.goal.replicates > 1:
            return 0.0
        judged = (self.analysis()[name] for name in self.budgets)
        noisy = (result for result in judged if result.of_mean is not None)
        return max((result.noise_share for result in noisy), default=0.0)

    @property
    def noise_remark(self) -> str:
        """A sentence on noise that was found without replicates, or nothing."""
        if not self.unexpected_noise:
            return ""
        return (
            "The model gave different outputs when rows were run again. Random noise "
            f"makes up about {self.unexpected_noise:.0%} of the variance, and is part "
            "of every ST. For the indices of the mean output to the same tolerance, "
            "use replicates=2 (--replicates 2)."
        )


def _widest_of(budgets: dict[str, Budget], level: float) -> float:
    """Return the largest half-width among these budgets."""
    halves = (half_widths(key, budget, level) for key, budget in budgets.items())
    return float(max(np.nanmax(half, initial=0) for half in halves))
