"""Calibration in waves (history matching; Craig et al. 1997).

Each wave is drawn in proportion to the likelihood that the emulator expects, and in
part also to the members' variance (Järvenpää et al. 2019). No region is ruled out
permanently: every wave starts again from the stated distribution, with a new emulator
of all runs.
"""

from functools import cached_property

import numpy as np

from .._data.runs import Runs
from .._data.selection import TooFewRunsError
from .._domain.domain import Domain
from .._estimator.calibrated_inputs import calibrated_inputs
from .._learners.cross_fitting import one_thread
from .._sampling.posterior import completed
from .._sampling.sampler import Sampler
from .._statistics.budget import Budget
from .._statistics.weights import systematic
from .._surrogate.calibrated import CalibratedLayout
from .._surrogate.calibration import Calibration
from .._surrogate.conflict import NoMatchError
from .._surrogate.dataset import Dataset, with_limits_observed
from .._surrogate.layout import NOTABLE
from .._utils.arrays import Floats, row_hashes, sums_by
from .._utils.messages import working
from .stopping_rule import Goal, StoppingRule

# The first wave has so many points for each input, within these limits.
_FIRST_AN_INPUT, _FEWEST_FIRST, _MOST_FIRST = 8, 48, 128
# A later one has at least so many, and adds between these shares of the runs so far.
_FEWEST, _LEAST_GROWTH, _MOST_GROWTH = 40, 0.15, 0.4
# Once the members' regions overlap by this much, a wave may double the runs.
_SETTLED = 0.85
# This share of a wave follows the stated distribution.
_PLAIN_SHARE = 0.08
# Another goes where the members disagree, among the points that are plausible within
# this multiple of the error. It is twice the share by which their regions differ,
# within these limits.
_CAUTION, _EXPLORING = 2.0, (0.15, 0.5)
# About this share of a wave counts towards the runs in the region.
_YIELD = 0.65
# If the region is still uncertain after so many runs, these few are run again, to tell
# noise from roughness. If it is noise, so is this share of each later wave.
_FAIR_TRIAL, _TRIAL_REPEATS, _REPEATED_SHARE = 200, 6, 0.15


class WaveRule(StoppingRule):
    """The stopping rule of a calibrated study.

    Its `min_runs` counts the runs in the calibrated region. The indices are costly, so
    they are estimated only once there are so many and the inputs' `quantile_error` is
    within the tolerance, or if the study has to end.
    """

    calibration: Calibration | None = None
    layout: CalibratedLayout | None = None
    quantile_error, exact = np.inf, False
    counted_where, needs_runs_between = " in the calibrated region", False

    def _analyse(self, runs: Runs) -> None:
        """Calibrate, and estimate the indices if the study could end here."""
        self.runs, goal = runs, self.goal
        try:
            with working("Calibrating"):
                dataset = Dataset.of(runs, goal.nan_policy)
        except NoMatchError as error:
            if error.confirmed:
                raise
            self.calibration, self.shortage = error.calibration, error
            return
        except TooFewRunsError:
            return super()._analyse(runs)
        assert isinstance(dataset.layout, CalibratedLayout)
        self.calibration, self.layout = dataset.calibration, dataset.layout
        is_last = self.count + goal.replicates > goal.max_runs
        if not self.n_missing or is_last:
            with one_thread():
                calibrated = calibrated_inputs(dataset, goal.conf_level)
            assert calibrated
            self.quantile_error = calibrated.quantile_error
        # An exact region leaves only the chains' error, which no further run lessens.
        self.exact = self.layout.calibration.overlap > 1 - goal.tolerance / 2
        if is_last or (
            not self.n_missing and (self.quantile_error <= goal.tolerance or self.exact)
        ):
            super()._analyse(runs)

    @cached_property
    def n_missing(self) -> int:
        seen = self.layout.n_effective_within if self.layout else 0
        return max(self.goal.min_runs - round(seen), 0)

    @cached_property
    def budgets(self) -> dict[str, dict[str, Budget]]:
        """The budgets of the outputs that were not observed.

        If a `where` limits all outputs, the tolerance applies to those.
        """
        every = super().budgets
        if not every or not (observed := self.runs.observed):
            return every
        others = {k: e for k, e in every.items() if k not in observed.names}
        return others or (every if observed.text else {})

    def _widest(self, level: float) -> float:
        return max(self.quantile_error, super()._widest(level) if self.budgets else 0)

    @cached_property
    def met(self) -> bool:
        return bool(self.results) and super().met

    @cached_property
    def obstacle(self) -> str:
        """The reason to stop, if the chains' own error exceeds the tolerance."""
        if self.met or self.n_missing or not self.exact:
            return ""
        level, tolerance = self.goal.stopping_level, self.goal.tolerance
        budgets = (each for by_key in self.budgets.values() for each in by_key.values())
        errors = (
            float(np.nanmax(e.terms(level)["integration"], initial=0)) for e in budgets
        )
        if (integration := max([self.quantile_error, *errors])) > tolerance:
            return (
                "The surrogates are exact enough, but the calibrated distribution can "
                f"only be integrated to +/- {integration:.2g}. Choose a tolerance of "
                "at least that."
            )
        return ""

    @property
    def remaining(self) -> int:
        """The forecast number of further runs, if errors fall as 1 / runs."""
        if self.met:
            return 0
        runs = self.n_missing / _YIELD
        if self.calibration and self.widest < np.inf:
            excess = self._widest(self.goal.stopping_level) / self.goal.tolerance - 1
            runs = max(runs, excess * self.calibration.n_within / _YIELD)
        return int(float(f"{max(runs, _FEWEST) * self.goal.replicates:.2g}"))

    def status(self, batch: int | None = None) -> str:
        if not self.calibration or self.widest < np.inf:
            return super().status(batch)
        within = 0 if self.calibration.conflict else self.calibration.n_within
        return f"{within:,} runs near the observations, {super().status(batch)}"

    @property
    def _why_go_on(self) -> str:
        if self.n_missing:
            return "too few runs lie in the calibrated region (min_runs)"
        return super()._why_go_on

    def wave(self, sampler: Sampler, room: int) -> Floats:
        """Draw the next wave, of at most `room` points."""
        if not (calibration := self.calibration):
            inputs = int(self.domain.varying.sum())
            first = np.clip(
                _FIRST_AN_INPUT * inputs, _FEWEST_FIRST, max(_MOST_FIRST, 3 * inputs)
            )
            return sampler.draw(
                min(max(int(first) - self.points, self.points), room)
            ).points
        settled = calibration.overlap > _SETTLED and calibration.unexplored < NOTABLE
        most = max(
            _FEWEST, (1 if settled and self.n_missing else _MOST_GROWTH) * self.points
        )
        size = np.clip(
            self.remaining / self.goal.replicates, _LEAST_GROWTH * self.points, most
        )
        size = min(int(size), room)
        # What the runs have left out of the stated domain is not ruled out.
        unseen = min(calibration.emulator.layout.fit.unseen, 0.5)
        repeats = self._repeats(size, sampler)
        n_plain = int(max(_PLAIN_SHARE, unseen) * size)
        rows = sampler.draw(n_plain).points if n_plain else repeats[:0]
        count = size - n_plain - len(repeats)
        exploring = int(np.clip(2 * (1 - calibration.overlap), *_EXPLORING) * count)
        points, probabilities = calibration.candidates(_CAUTION)
        probabilities = probabilities * calibration.disagreement
        rows = np.vstack(
            [rows, self._picked(points, probabilities, exploring, rows, sampler)]
        )
        likely = self._picked(
            *calibration.candidates(1.0), count - exploring, rows, sampler
        )
        return np.vstack([sampler.rng.permutation(np.vstack([rows, likely])), repeats])

    def _picked(
        self,
        points: Floats,
        probabilities: Floats,
        count: int,
        taken: Floats,
        sampler: Sampler,
    ) -> Floats:
        """Pick points with these probabilities, other than any that are taken."""
        assert self.calibration
        probabilities = probabilities / probabilities.sum() + 1e-100
        columns = self.calibration.target.columns
        hashes = row_hashes(points[:, columns])
        first, which = np.unique(hashes, return_index=True, return_inverse=True)[1:]
        probabilities, points = sums_by(which, probabilities), points[first]
        if self.domain.continuous[columns].any():  # Discrete values have to recur.
            used = row_hashes(np.vstack([self.runs.X, taken])[:, columns])
            probabilities[np.isin(hashes[first], used)] = 1e-200
            rows = systematic(probabilities, min(count, len(points) // 2), sampler.rng)
        else:
            rows = sampler.rng.choice(
                len(points), count, p=probabilities / probabilities.sum()
            )
        return completed(points[rows], columns, sampler)

    def _repeats(self, size: int, sampler: Sampler) -> Floats:
        """Choose runs near the observations to run again, if noise is suspected."""
        count, layout = 0, self.layout
        if not layout or self.goal.replicates > 1:
            return np.empty((0, self.domain.size))
        repeats = layout.runs.repeats
        if layout.calibration.emulator.noise.any():
            count = int(_REPEATED_SHARE * size)
        elif (
            not repeats
            and self.points >= _FAIR_TRIAL
            and layout.calibration.overlap < _SETTLED
        ):
            count = min(_TRIAL_REPEATS, size // 4)
        once = (
            repeats.counts[layout.inside].max(axis=1) == 1 if repeats else slice(None)
        )
        return sampler.rng.permutation(layout.X[once])[:count]


def stopping_rule(
    domain: Domain, runs: Runs | None, goal: Goal, calibrated: bool
) -> StoppingRule:
    """Compare the runs with the goal, in waves if the study is calibrated."""
    runs = runs and with_limits_observed(runs, goal.nan_policy)
    in_waves = calibrated or (runs and runs.observed)
    return (WaveRule if in_waves else StoppingRule)(domain, runs, goal)
