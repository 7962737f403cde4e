"""What a study of any runs must warn of, gathered over its outputs."""

import numpy as np

from .._data.outputs import Standardised, extreme_value, warn_of_shared_seeds
from .._data.runs import Runs
from .._results.trust import LONG_TAIL
from .._utils.arrays import FOLDS, Bools
from .._utils.messages import listed, quoted, warn
from .assembly import Answer
from .dataset.design import NOTABLE, DesignDiagnostics
from .dataset.table import EmpiricalTable, TableDiagnostics, undeclared_copies
from .fit.between_levels import ABRUPT
from .fit.fit import Fit
from .fit.predictions import Predictions
from .sobol.correction import SobolUncertainty
from .sobol.estimator import SobolEstimator

# A fit that explains less than this leaves the intervals too wide to rank by.
POOR_R2 = 0.5
# One that explains less than this has found nothing, as when Y is out of order.
_NO_R2 = 0.05
# An input with at most so many values, or with whole numbers only, may well be
# discrete.
_LIKELY_DISCRETE = 5
_RUN_NEXT = "Add runs from sample.feasible."
_DECLARE = "If only those values are possible, declare them as integer or categorical."


class Diagnostics:
    def __init__(self, given: DesignDiagnostics, runs: Runs) -> None:
        self.given, self.runs, self.domain = given, runs, given.domain
        self.poor: dict[str, float] = {}
        self.outlier = ""
        self.extrapolated: list[str] = []
        self.shared_noise: list[str] = []
        self.long_tails: list[str] = []
        # The inputs that matter and change abruptly between two levels.
        self.stepping: Bools = np.zeros(self.domain.size, bool)
        # The groups whose aliases widen the intervals, and those whose aliases might.
        self.confounded, self.aliased = np.zeros((2, len(self.domain.groups)), bool)

    def note_design(
        self,
        name: str,
        estimator: SobolEstimator,
        answer: Answer,
        uncertainty: SobolUncertainty,
        extrapolation_share: float,
    ) -> None:
        """For one output."""
        values = {key: budget.value for key, budget in answer.budgets.items()}
        self.confounded |= estimator.confounded(values) > NOTABLE
        self.aliased |= estimator.confounded(values, heredity=False) > NOTABLE
        totals = values["ST"][self.domain.groups.argmax(axis=0)]
        for gaps in estimator.fit.gaps:
            column = gaps.levels.column
            doubt = uncertainty.of_steps(column)
            abrupt = gaps.abrupt.max() > ABRUPT and totals[column] > NOTABLE
            self.stepping[column] |= doubt > NOTABLE or (
                abrupt and doubt > NOTABLE / 10
            )
        if extrapolation_share > max(NOTABLE, self.given.hole):
            self.extrapolated.append(name)

    def note_predictions(self, predictions: Predictions) -> None:
        """For an analysis without Sobol' indices, which cannot weigh the doubts."""
        fit, given = predictions.fit, self.given
        self.note_fits(fit)
        if given.empirical:
            return
        for gaps in fit.gaps:
            self.stepping[gaps.levels.column] |= gaps.abrupt.max() > ABRUPT
        for columns in (alias for alias in given.aliases if fit.reads[alias].any()):
            self.aliased |= self.domain.groups[:, columns].any(axis=1)
        doubted = predictions.extrapolation_share > max(NOTABLE, given.hole)
        self.extrapolated += [
            self.runs.labels[at] for at in predictions.outputs[doubted]
        ]

    def note_fits(self, fit: Fit) -> None:
        """For each of a fit's outputs, with the noise that its runs show."""
        runs = fit.validation
        for place, r2 in zip(fit.columns.tolist(), fit.r2):
            noise = runs.noise(place)
            share = noise.left.value[0] / runs.Y[:, place].var() if noise else 0.0
            self.note_fit(runs.outputs, place, float(r2), share)

    def note_fit(
        self, outputs: Standardised, place: int, r2: float, noise: float
    ) -> None:
        """No fit can explain the share `noise` of the variance."""
        column = outputs.columns[place]
        if r2 < POOR_R2 * (1 - noise):
            self.poor[self.runs.labels[column]] = r2
            remark = extreme_value(outputs.values[:, place], self.runs.Y[:, column])
            self.outlier = f" {remark}" if remark else self.outlier

    def warn(self) -> None:
        of_design = {
            "levels": self._levels(),
            "coverage": self._holes(),
            "fixed": self._fixed(),
        }
        if isinstance(self.given, TableDiagnostics):
            of_design = {
                "columns": self._relations(self.given.table()),
                "coverage": self._pending(),
            }
        for topic, message in (
            of_design | {"aliases": self._aliases(), "fit": self._fit()}
        ).items():
            if message:
                warn(message, topic)
        if self.shared_noise:
            warn_of_shared_seeds(self.shared_noise)

    def _fixed(self) -> str:
        if not (fixed := self.given.newly_fixed).any():
            return ""
        return (
            f"The runs vary {self.domain.named(fixed)}, which the problem fixes. The "
            "answers are the surrogate's at the fixed value, and the intervals allow "
            "for its usual error."
        )

    def _levels(self) -> str:
        given, named = self.given, self.domain.named
        if given.between:
            return ""
        if (coarse := given.gaps > NOTABLE).any():
            return (
                f"The runs hold {named(coarse)} at so few values that the domain "
                f"between them is unseen, so the intervals are wide. {_RUN_NEXT} "
                f"{_DECLARE}"
            )
        if (stepping := self.stepping & ~given.counted).any():
            return (
                f"The runs hold {named(stepping)} on levels, and the model "
                "changes abruptly between two of them. The intervals allow for any "
                f"place of that change, and suggest picks runs to find it. {_DECLARE}"
            )
        discrete = np.zeros(self.domain.size, bool)
        for input_levels in given.levels:
            whole = not np.any(input_levels.values % 1)
            discrete[input_levels.column] = (
                whole or len(input_levels.values) <= _LIKELY_DISCRETE
            )
        if discrete.any():
            return (
                f"The runs hold {named(discrete)} at a few values, and the problem "
                "allows any value between. The indices are for the latter, with the "
                f"model taken to be smooth there. {_DECLARE}"
            )
        return ""

    def _holes(self) -> str:
        given = self.given
        if (given.gaps > NOTABLE).any() and not given.between:
            return ""  # The warning of few values says it all.
        if copies := undeclared_copies(given):
            return (
                f"{copies} The rest of the domain is unseen, so the intervals are "
                "wide. Leave the copies out of the problem."
            )
        if given.hole > NOTABLE and len(given.pending):
            return self._pending()
        if given.hole > NOTABLE:
            place = (
                f" (in {given.fit.unseen_in})"
                if given.fit.unseen > given.hole / 2
                else ""
            )
            return (
                f"The runs leave about {given.hole:.0%} of the domain unseen{place}. "
                "There the surrogate only guesses, so the intervals are wide. "
                f"{_RUN_NEXT} If X was drawn under other bounds or constraints, state "
                "those."
            )
        if given.centres < FOLDS:
            points = f"{given.centres} points" if given.centres > 1 else "one point"
            return (
                f"The runs vary one input at a time around only {points}, which "
                f"leaves most interactions unseen. {_RUN_NEXT}"
            )
        if given.confounded_terms:
            return (
                "The runs lie along a few lines or surfaces, so some interactions "
                f"cannot be told apart and the intervals are wide. {_RUN_NEXT}"
            )
        if self.extrapolated:
            return (
                "The runs do not bear out the surrogate of "
                f"{listed(map(quoted, self.extrapolated))}: between or beyond the runs "
                "it behaves otherwise than at them, so the intervals are wide. "
                f"{_RUN_NEXT}"
            )
        return ""

    def _pending(self) -> str:
        given = self.given
        if given.hole <= NOTABLE or not len(given.pending):
            return ""
        return (
            f"The finished runs leave about {given.hole:.0%} of the domain unseen, so "
            f"the intervals are wide until the {len(given.pending):,} pending rows "
            "have been run."
        )

    def _relations(self, table: EmpiricalTable) -> str:
        if not (relations := table.relations):
            return ""
        stated = " ".join(relation.sentence(self.domain) for relation in relations)
        return (
            f"In X, {stated} An input "
            "that follows from others has an ST of 0, whatever the model does. "
            "The finding gives the indices of each such set as a whole."
        )

    def _aliases(self) -> str:
        if not self.aliased.any():
            return ""
        groups = np.flatnonzero(
            self.confounded if self.confounded.any() else self.aliased
        )
        names = listed(quoted(self.domain.group_names[i]) for i in groups)
        consequence = (
            "their effects cannot be told apart and the intervals are wide"
            if self.confounded.any()
            else "the effect of one cannot be told apart from the joint effect of the "
            "others. The intervals take inputs that do nothing alone to do nothing "
            "together, and are wrong if they do"
        )
        return (
            f"The runs hold only some combinations of the levels of {names}, so "
            f"{consequence}. {_RUN_NEXT[:-1]} with monte_carlo=True (--monte-carlo)."
        )

    def _fit(self) -> str:
        if not self.poor:
            return ""
        best = max(self.poor.values())
        order = self.outlier or (
            " If it is not noise, check that Y is in the order of X."
            if best < _NO_R2 and len(self.poor) == len(self.runs.outputs)
            else ""
        )
        least = " or less" if len(self.poor) > 1 else ""
        advice = (
            "More rows would help, unless the output has noise or depends on something "
            "that is not among the inputs."
            if self.runs.learned
            else "Add runs from sample.feasible or, for a rough or noisy model, from "
            "sample.sobol, whose pairs need no fit."
        )
        if self.poor.keys() <= set(self.long_tails):
            order, advice = self.outlier, LONG_TAIL
        return (
            f"The surrogate explains little of {listed(map(quoted, self.poor))} "
            f"(held-out R2 {best:.2f}{least}), so the intervals are wide.{order} "
            f"{advice}"
        )
