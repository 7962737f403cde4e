"""Where a study stands, and its next batch (sampling to a fixed width; Chow and Robbins
1965). Nothing is remembered between batches: all follows from the runs so far."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Floats, any_along
from ..._messages import warnings_given
from ...data.runs import Runs
from ...data.selection import TooFewRunsError
from ...domain.domain import Domain
from ...drawing.sampler import Sampler
from ...estimators.budget import Budget
from ...results.several import Results
from ...surrogates.stacking import NETWORK_FLOOR
from ...surrogates.threads import one_thread
from ..control.fit import Fit
from ..surrogate import SurrogateStudy
from .forecast import GROWTHS, PAIRS, Need, need_of
from .goal import Goal
from .pairing import Pairing
from .placing import placed_points

# A batch adds between these shares of the runs so far. Within them it adds only a part
# of what is forecast, since runs that turn out not to be needed cannot be taken back.
_LEAST_GROWTH, _MOST_GROWTH, _OF_FORECAST = 0.1, 0.5, 0.6
# A fit that leaves less than this unexplained often becomes exact all at once, when its
# last term is found. So the batches are then smaller.
_CLOSE_FIT, _CAREFUL_GROWTH = 0.02, 0.2
# An output that has not varied by this many runs is taken to be constant.
_PATIENCE = 500
# A model whose runs have all failed is given up after so many.
_ALL_FAILED = 96
# A misfit that stays large or falls more slowly than this power of the runs, after so
# many, may be noise. So many rows are then repeated, and if it is noise, this share of
# each later batch.
_STUBBORN, _FAIR_TRIAL, _TRIAL_REPEATS, _REPEATED_SHARE = 0.4, 100, 8, 0.25
_MOST_ROWS = 2**20
# Points teach the surrogate more than pairs do, so they win unless pairs save this
# much.
PAIRS_MUST_SAVE = 1.3


@dataclass(frozen=True)
class _Plan:
    """All that the tolerance is forecast to need: points, and more pairs for each
    group."""

    points: float
    pairs: Floats
    runs: float


class Outlook:
    """`results` is None while too few runs are kept to analyze, and `shortage` says
    why.

    `remarks` holds the analysis's warnings, which only matter if it is the last.
    """

    def __init__(self, domain: Domain, runs: Runs | None, goal: Goal) -> None:
        self.domain, self.goal, self.count = (
            domain,
            goal,
            0 if runs is None else len(runs.X),
        )
        self.results: Results | None = None
        self.shortage: TooFewRunsError | None = None
        with warnings.catch_warnings(), warnings_given(alone=True) as self.remarks:
            warnings.simplefilter("ignore", UserWarning)
            try:
                if runs is not None:
                    self.study = SurrogateStudy(
                        runs,
                        goal.nan_policy,
                        goal.calc_second_order,
                        goal.shapley,
                        None,
                    )
                    self.results = self.study.analysed(goal.conf_level)
            except TooFewRunsError as error:
                if (
                    runs is not None
                    and self.count >= _ALL_FAILED
                    and not np.isfinite(runs.Y).any()
                ):
                    raise ValueError(
                        f"All {self.count:,} runs have failed. Mend the model."
                    ) from None
                self.shortage = error

    def analysis(self) -> Results:
        if self.results is None:
            raise self.shortage or TooFewRunsError("max_runs leaves no room for a run.")
        return self.results

    @cached_property
    def _budgets(self) -> dict[str, dict[str, Budget]]:
        """For each output that varies, those of the indices that have the tolerance."""
        found = {}
        for name, result in (self.results or {}).items():
            of_mean = self.goal.replicates > 1 and result.of_mean is not None
            judged: Any = result.of_mean if of_mean else result
            if result.variance > 0:
                found[name] = {
                    k: e for k, e in judged._budgets.items() if k != "shapley"
                }
        return found

    def _widest(self, level: float) -> float:
        widths = []
        for key, each in (item for e in self._budgets.values() for item in e.items()):
            least = -1.0 if key == "S2" else 0.0
            reach = np.abs(each.interval(level, least, 1) - each.value.clip(least, 1))
            widths.append(np.nanmax(reach, initial=0))
        return float(max(widths, default=np.inf))

    @cached_property
    def widest(self) -> float:
        """The largest half-width. It is infinite until some output is seen to vary."""
        return self._widest(self.goal.conf_level)

    @property
    def _points(self) -> int:
        return self.count // self.goal.replicates

    @cached_property
    def _lacking(self) -> int:
        """How many runs are missing to the minimum."""
        seen = self.study.given.effective_count if self.results else self._points
        return max(self.goal.min_runs - round(seen), 0)

    @cached_property
    def met(self) -> bool:
        return (
            not self._lacking
            and self._widest(self.goal.stopping_level) <= self.goal.tolerance
        )

    @cached_property
    def obstacle(self) -> str:
        """Why more runs would not help, and what would; or nothing."""
        if self.met or self._lacking:
            return ""
        if self.results and not self._budgets and self.count >= _PATIENCE:
            return "No output has varied. Check that the model reads its inputs."
        terms = [
            b.terms(self.goal.stopping_level)
            for each in self._budgets.values()
            for b in each.values()
        ]
        floor = max(
            (np.nanmax(each.pop("integration"), initial=0) for each in terms), default=0
        )
        rest = max(
            (np.nanmax(list(each.values()), initial=0) for each in terms), default=0
        )
        if floor > self.goal.tolerance > 2 * rest:
            return (
                "The surrogate is exact enough, but on this domain it can only be "
                f"integrated to +/- {floor:.2g}. Ask for no finer a tolerance."
            )
        return ""

    @cached_property
    def _pairing(self) -> Pairing:
        totals = np.max([each["ST"].value for each in self._budgets.values()], axis=0)
        return Pairing.of(self.study.given, totals.clip(0), self.goal.tolerance)

    @cached_property
    def _plan(self) -> _Plan:
        none = np.zeros(len(self.domain.groups))
        if not self._budgets:
            points = max(
                self._points, self.goal.first_batch(self.domain) - self._points
            )
            return _Plan(points, none, points)
        goal, pairing, had = self.goal, self._pairing, self._pairing.had
        need = Need.of_all(
            [
                need_of(
                    budgets,
                    self.study.misfits[name].after(self._points),
                    had * 1.0,
                    goal.stopping_level,
                    goal.tolerance,
                )
                for name, budgets in self._budgets.items()
            ]
        )
        units, more = self.study.given.units, np.maximum(need.pairs - had, 0)
        points = np.maximum(units * (GROWTHS - 1), self._lacking)
        possible = need.enough & (need.pairs.max(axis=1) <= 0.8 * (units + points))
        costs = np.where(
            possible, points + PAIRS_MUST_SAVE * pairing.runs(more), np.inf
        )
        if not possible.any():
            return _Plan(points[-1], none, points[-1])
        best = costs.argmin()
        return _Plan(points[best], more[best], points[best] + pairing.runs(more[best]))

    @property
    def remaining(self) -> int:
        """About how many more runs the tolerance needs."""
        runs = max(self._plan.runs, _LEAST_GROWTH * self._points) * self.goal.replicates
        return 0 if self.met else int(float(f"{runs:.2g}"))

    @property
    def status(self) -> str:
        """A few words on how far the tolerance is."""
        words = [f"tolerance {self.goal.tolerance:g}"]
        if self.widest < np.inf:
            words.insert(0, f"widest interval +/- {self.widest:.2g}")
        if self.met or self.obstacle:
            return ", ".join([*words, "met" if self.met else "out of reach"])
        least = "about" if self._budgets else "at least"
        return ", ".join([*words, f"{least} {self.remaining:,} runs left"])

    @property
    def noise_remark(self) -> str:
        """A sentence if a study without replicates has found that the model has
        noise."""
        shares = [
            each.noise_share
            for each in (self.results or {}).values()
            if each.of_mean is not None
        ]
        if not shares or self.goal.replicates > 1:
            return ""
        return (
            "The model gave other outputs when rows were run again. Random noise makes "
            f"up about {max(shares):.0%} of the variance, and is part of every ST. For "
            "the indices of the mean output to the same tolerance, use replicates=2 "
            "(--replicates 2)."
        )

    def next_rows(self, entropy: int) -> Floats:
        """They depend only on the runs and on the `entropy`. None if the study is
        over."""
        goal = self.goal
        room = int(min((goal.max_runs - self.count) / goal.replicates, _MOST_ROWS))
        if self.met or self.obstacle or room <= 0:
            return np.empty((0, self.domain.size))
        sampler = Sampler(self.domain, np.random.default_rng([entropy, self.count]))
        # Sobol' coordinates that have aliased so far are dealt out anew.
        if self.count:
            sampler = sampler.reseeded(sampler.rng, shuffled=True)
        with one_thread():
            return self._batch(sampler, room).repeat(goal.replicates, axis=0)

    def _batch(self, sampler: Sampler, room: int) -> Floats:
        plan = self._plan
        if not self._budgets:
            return sampler.draw(min(int(plan.points), room)).points
        close = max(each.size for each in self.study.misfits.values()) < _CLOSE_FIT
        least = _LEAST_GROWTH * self._points
        most = (_CAREFUL_GROWTH if close else _MOST_GROWTH) * self._points
        size = max(np.clip(_OF_FORECAST * plan.runs, least, most), self._lacking)
        pairs = self._repeats(int(size), sampler)
        pairs = np.vstack([pairs, self._pairs(size - plan.points, sampler)])[:room]
        if (count := min(int(np.ceil(size)), room) - len(pairs)) <= 0:
            return pairs
        return np.vstack([placed_points(sampler, count, self._placing_fits()), pairs])

    def _repeats(self, size: int, sampler: Sampler) -> Floats:
        """A few earlier rows again, if a poor fit may be due to noise.

        If it is, more follow: they raise the lower ends of all total effects at once.
        """
        study, results = self.study, self.analysis().values()
        stubborn = self._points >= _FAIR_TRIAL and any(
            each.size > self.goal.tolerance
            and (each.decay < _STUBBORN or each.size * self._points > _FAIR_TRIAL / 2)
            for each in study.misfits.values()
        )
        if self.goal.replicates > 1 or all(each.noise_share == 0 for each in results):
            count = 0
        elif self.noise_remark:
            count = int(_REPEATED_SHARE * size)
        else:
            # Counts and yes/no outputs are often equal by chance.
            few_values = any(len(np.unique(y)) < len(y) / 2 for y in study.runs.Y.T)
            count = _TRIAL_REPEATS * (3 if few_values else 1) * stubborn
        fresh = any_along(study.kept, 1)
        if study.runs.repeats:
            fresh &= study.runs.repeats.counts.max(axis=1) == 1
        return sampler.rng.permutation(study.runs.X[fresh])[:count]

    def _pairs(self, spare: float, sampler: Sampler) -> Floats:
        """Pairs wait until the points that the plan needs leave some runs to
        `spare`."""
        wanted, pairing = self._plan.pairs, self._pairing
        if spare <= 0 or not wanted.any():
            return np.empty((0, self.domain.size))
        part = min(1.0, spare / float(pairing.runs(wanted)))
        more = np.maximum(part * wanted, np.minimum(wanted, PAIRS[0] - pairing.had))
        kept = any_along(self.study.kept[self.study.given.inside], 1)
        return pairing.rows(np.ceil(more).astype(int), kept, sampler)

    def _placing_fits(self) -> list[Fit]:
        """Those of the rough outputs. Runs are placed only if the analysis can weigh
        them for every output, and only once plain ones have covered the domain."""
        fits = self.study.fits
        together = len({id(each.evidence) for each in fits.values()}) == 1
        if self._lacking or not together or fits.keys() != self._budgets.keys():
            return []
        rough = {
            name: fit for name, fit in fits.items() if fit.r2[0] < 1 - NETWORK_FLOOR
        }
        return [
            fit
            for name, fit in rough.items()
            if not self.study.misfits[name].mostly_noise
        ]
