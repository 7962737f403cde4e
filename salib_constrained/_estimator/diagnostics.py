"""The warnings about a study's runs and fits, collected over all outputs."""

from collections.abc import Iterator

import numpy as np

from .._data.column_dependence import copied
from .._data.outputs import extreme_value, warn_of_shared_seeds
from .._data.runs import chain_remark
from .._results.trust import LONG_TAIL
from .._surrogate.calibrated import CalibratedLayout
from .._surrogate.dataset import SMALL_REGION, Dataset
from .._surrogate.fit import ABRUPT, Fit
from .._surrogate.layout import FEWEST_RUNS, NOTABLE, RunLayout
from .._surrogate.measure import Measure
from .._surrogate.predictive import Predictive
from .._utils.arrays import FOLDS, Bools, Floats, Ints, any_along
from .._utils.messages import listed, quoted, warn

# A fit that explains less than this leaves the intervals too wide to rank by.
POOR_R2 = 0.5
# A fit that explains less than this has found no signal, as when Y is out of order.
_NO_R2 = 0.05
# An input with at most so many values, or with whole numbers only, may well be
# discrete.
_LIKELY_DISCRETE = 5
_RUN_NEXT = "Add runs from sample.feasible."
_NEXT_WAVE = (
    "suggest, with the same observations or condition, gives the next wave of runs."
)
# A calibrated region is uncertain if its versions overlap by less than the first share,
# or by less than the second while few runs lie in it.
_OVERLAP, _OVERLAP_WITHOUT_RUNS = 0.6, 0.9
# It is also uncertain if this share of it may lie elsewhere. The same threshold applies
# to the relative bias of total indices from slowly mixing chains.
_MUCH = 0.1
_DECLARE = "If only those values are possible, declare them as integer or categorical."


class Diagnostics:
    """Collects the problems of a dataset's fits, and gives one warning per topic."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset, self.runs = dataset, dataset.runs
        self.layout, self.domain = dataset.layout, dataset.runs.domain
        self.poor: dict[str, float] = {}
        self.outlier = ""
        self.extrapolated: list[str] = []
        self.shared_noise: list[str] = []
        self.long_tails: list[str] = []
        # Whether a mask leaves a small region that the classifier predicts poorly.
        self.misclassified = False
        # The inputs that matter and change abruptly between two levels.
        self.stepping: Bools = np.zeros(self.domain.size, bool)
        # The groups whose aliases widen the intervals, and those whose aliases might.
        self.confounded, self.aliased = np.zeros((2, len(self.domain.groups)), bool)

    def note_layout(self, predictive: Predictive) -> None:
        """Note the steps, aliases and extrapolation that may affect any answer."""
        self.note_design(predictive.fit)
        self.note_extrapolation(predictive.fit.places, predictive.extrapolation_share)

    def note_design(self, fit: Fit) -> None:
        """Note the steps between levels, and the aliases, that may affect this fit."""
        layout = self.layout
        for gaps in fit.gaps:
            self.stepping[gaps.levels.column] |= gaps.abrupt.max() > ABRUPT
        for columns in (alias for alias in layout.aliases if fit.reads[alias].any()):
            self.aliased |= self.domain.groups[:, columns].any(axis=1)

    def note_extrapolation(self, places: Ints, shares: Floats) -> None:
        """Note the outputs with a notable share of extrapolated variance."""
        affected = places[shares > max(NOTABLE, self.layout.unsampled)]
        self.extrapolated += [self.runs.labels[at] for at in affected]

    def note_fit(self, fit: Fit) -> None:
        """Note the outputs that are fitted poorly, given the noise in their runs."""
        if not fit.of_interest:  # An observed output has little variance left.
            return
        selection = self.runs.selection
        if fit.region and selection.read is None and not self.runs.learned:
            unwanted = 1 - selection.wanted.mean()
            small = unwanted > 1 - SMALL_REGION and fit.region.reads.any()
            self.misclassified |= bool(small and fit.misplaced > _MUCH)
        for at, (column, r2) in enumerate(zip(fit.places, fit.r2.tolist())):
            noise, values = fit.noise(at), fit.outputs.values[:, fit.columns[at]]
            share = noise.left.value[0] / fit.actual(at)[fit.kept].var() if noise else 0
            if r2 < POOR_R2 * (1 - share):
                self.poor[self.runs.labels[column]] = r2
                remark = extreme_value(values, self.runs.Y[:, column])
                self.outlier = f" {remark}" if remark else self.outlier

    def warn(self) -> None:
        """Give at most one warning on each topic."""
        if self.runs.learned:
            of_design = {"columns": self._relations(), "coverage": self._pending()}
        elif isinstance(self.layout, CalibratedLayout):
            of_design = calibration_warnings(self.layout)
        else:
            of_design = {"levels": self._levels(), "coverage": self._unsampled()}
        of_design["fixed"] = self._fixed()
        of_design["unknown"] = self._levels_not_run()
        of_design["mask"] = self._mask()
        for topic, message in (
            of_design | {"aliases": self._aliases(), "fit": self._fit()}
        ).items():
            if message:
                warn(message, topic)
        if self.shared_noise:
            warn_of_shared_seeds(self.shared_noise)

    def _fixed(self) -> str:
        """Describe how the runs were used, if the problem fixes or narrows an input."""
        if not (narrowing := self.layout.narrowing):
            return ""
        named = self.domain.named(narrowing.inputs)
        vary = f"The runs vary {named}, which the problem " + (
            "narrows." if self.domain.varying[narrowing.inputs].any() else "fixes."
        )
        if (n_near := int(narrowing.near.sum())) < FEWEST_RUNS:
            return (
                f"{vary} The number of runs at or near the stated values is "
                f"{n_near}, which is too few to check the surrogate there. "
                f"The intervals may be too short until there are {FEWEST_RUNS}. "
                f"{_RUN_NEXT}"
            )
        return (
            f"{vary} The results come from the surrogate at the stated values, which "
            f"was validated against the {n_near:,} nearest runs."
        )

    def _levels_not_run(self) -> str:
        """Name the levels about which the runs say nothing."""
        domain = self.domain
        clauses = [
            f"{quoted(domain.names[column])} at "
            + listed(quoted(str(e)) for e in domain.marginals[column].shown(levels))
            for column, levels in self.layout.levels_not_run.items()
        ]
        if not clauses:
            return ""
        return (
            f"No run has {' or '.join(clauses)}, so the model is unknown there. The "
            "intervals assume that it differs by about one standard deviation, and are "
            f"wrong if it differs more. {_RUN_NEXT}"
        )

    def _mask(self) -> str:
        """Advise the text form of a `where` that leaves a small, uncertain region."""
        if not self.misclassified:
            return ""
        return (
            "The mask in where keeps few runs, and the inputs predict poorly which "
            "ones. The intervals may be too short. If it was made from another output, "
            'pass that output too, and write where as text, such as "error < 0.1".'
        )

    def _levels(self) -> str:
        """Describe the most serious consequence of inputs on few levels, if any."""
        layout, named = self.layout, self.domain.named
        if layout.between:
            return ""
        if (coarse := layout.gaps > NOTABLE).any():
            return (
                f"The runs hold {named(coarse)} at so few values that the domain "
                f"between them is unsampled, so the intervals are wide. {_RUN_NEXT} "
                f"{_DECLARE}"
            )
        if (stepping := self.stepping & ~layout.counted).any():
            return (
                f"The runs hold {named(stepping)} on levels, and the model changes "
                "abruptly between two of them. The intervals allow for any position of "
                f"that change, and suggest chooses runs that locate it. {_DECLARE}"
            )
        discrete = np.zeros(self.domain.size, bool)
        for input_levels in layout.levels:
            whole = not np.any(input_levels.values % 1)
            discrete[input_levels.column] = (
                whole or len(input_levels.values) <= _LIKELY_DISCRETE
            )
        if discrete.any():
            return (
                f"The runs hold {named(discrete)} at a few values, and the problem "
                "allows any value between. The indices are for the continuous range, "
                f"and assume that the model is smooth between those values. {_DECLARE}"
            )
        return ""

    def _unsampled(self) -> str:
        """Describe the most serious way in which the runs fail to cover the domain."""
        layout = self.layout
        if (layout.gaps > NOTABLE).any() and not layout.between:
            return ""  # The warning about few levels covers this case.
        if copies := undeclared_copies(layout):
            return (
                f"{copies} The rest of the domain is unsampled, so the intervals are "
                "wide. Leave the copies out of the problem."
            )
        if layout.unsampled > NOTABLE and len(layout.pending):
            return self._pending()
        if layout.unsampled > NOTABLE and not layout.levels_not_run:
            place = (
                f" (in {layout.fit.unseen_in})"
                if layout.fit.unseen > layout.unsampled / 2
                else ""
            )
            return (
                f"The runs leave about {layout.unsampled:.0%} of the domain "
                f"unsampled{place}. The surrogate extrapolates there, so the intervals "
                f"are wide. {_RUN_NEXT} If X was drawn under other bounds or "
                "constraints, state those."
            )
        if layout.centres < FOLDS:
            points = f"{layout.centres} points" if layout.centres > 1 else "one point"
            return (
                f"The runs vary one input at a time around only {points}, which leaves "
                f"most interactions unobserved. {_RUN_NEXT}"
            )
        if layout.confounded_terms:
            return (
                "The runs lie along a few lines or surfaces, so some interactions are "
                f"confounded and the intervals are wide. {_RUN_NEXT}"
            )
        if self.extrapolated:
            return (
                f"The surrogate of {listed(map(quoted, self.extrapolated))} may "
                "extrapolate poorly: its predictions at new points are distributed "
                "differently from those at the runs, so the intervals are wide. "
                f"{_RUN_NEXT}"
            )
        return ""

    def _pending(self) -> str:
        """Describe the unsampled region that pending rows will fill, if any."""
        layout = self.layout
        if layout.unsampled <= NOTABLE or not len(layout.pending):
            return ""
        return (
            f"The finished runs leave about {layout.unsampled:.0%} of the domain "
            f"unsampled, so the intervals are wide until the {len(layout.pending):,} "
            "pending rows have been run."
        )

    def _relations(self) -> str:
        """Name the columns of a table that are functions of others, if any."""
        if not (relations := self.dataset.without_region().relations):
            return ""
        stated = " ".join(relation.sentence(self.domain) for relation in relations)
        return (
            f"In X, {stated} An input that is a function of others has an ST of 0, "
            "whatever the model does. The finding gives the indices of each such set "
            "as a whole."
        )

    def _aliases(self) -> str:
        """Name the inputs whose effects are aliased with each other, if any."""
        if not self.aliased.any():
            return ""
        groups = np.flatnonzero(
            self.confounded if self.confounded.any() else self.aliased
        )
        names = listed(quoted(self.domain.group_names[i]) for i in groups)
        consequence = (
            "their effects are confounded and the intervals are wide"
            if self.confounded.any()
            else "the effect of one is confounded with the interaction of the others. "
            "The intervals assume that inputs without an effect of their own do "
            "not interact, and are wrong if they do"
        )
        return (
            f"The runs hold only some combinations of the levels of {names}, so "
            f"{consequence}. {_RUN_NEXT[:-1]} with monte_carlo=True (--monte-carlo)."
        )

    def _fit(self) -> str:
        """Name the outputs that are fitted poorly, with the likeliest remedy."""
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
            else _NEXT_WAVE
            if self.dataset.calibration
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


def calibration_warnings(layout: CalibratedLayout) -> dict[str, str]:
    """Describe, by topic, what the runs and chains leave uncertain in a calibration."""
    calibration, stated, said = layout.calibration, layout.stated, {}
    needed = _OVERLAP if calibration.n_within >= FEWEST_RUNS else _OVERLAP_WITHOUT_RUNS
    cause = ""
    if not calibration.reached:
        cause = "the surrogates match the observations only within their own error"
    elif calibration.overlap < needed:
        cause = f"its plausible versions overlap by only {calibration.overlap:.0%}"
    elif layout.unsampled > _MUCH:
        cause = (
            f"about {layout.unsampled:.0%} of it may lie where the surrogates are "
            "uncertain"
        )
    if cause:
        said["coverage"] = (
            f"The runs do not yet determine the calibrated region: {cause}. So the "
            "intervals are wide, and the inputs' quantiles are imprecise. "
            f"{_NEXT_WAVE}"
        )
    if stated.fit.unseen > _MUCH or stated.values or not stated.scattered:
        part = (
            f"leave about {stated.fit.unseen:.0%} of the stated domain unsampled"
            if stated.fit.unseen > _MUCH
            else "lie on a few levels or lines"
        )
        said["levels"] = (
            f"The runs {part}. The intervals do not allow for a match of the "
            f"observations where no run has been. {_NEXT_WAVE}"
        )
    if (leftover := calibration.design.sampler.leftover) > _MUCH:
        said["chains"] = (
            "The calibrated region is so thin and curved that inputs are hard to "
            f"redraw in it. Total indices may be too low by about {leftover:.0%} of "
            "their value. Indices that need several inputs to be redrawn are affected "
            "too."
        )
    return said


def column_remarks(dataset: Dataset, measure: Measure) -> Iterator[str]:
    """Yield sentences on what the columns of X show, for a result's finding."""
    layout, domain, learned = dataset.layout, measure.domain, dataset.runs.learned
    constant = (np.ptp(layout.runs.X, axis=0) == 0) & (domain.varying | learned)
    if constant.any():
        verb = "has" if constant.sum() == 1 else "have"
        yield f"{domain.named(constant)} {verb} one value in all runs."
    if layout.memory > 1 and (learned or layout.chains is not None):
        yield chain_remark(layout.effective_count, layout.chains)
    yield from (relation.sentence(domain) for relation in measure.relations)
    if not learned and (remark := undeclared_copies(layout)):
        yield remark
    ordered = np.array([marginal.ordered for marginal in domain.marginals])
    if learned and (few := domain.discrete & ordered & ~constant).any():
        verb = "takes" if few.sum() == 1 else "take"
        yield f"{domain.named(few)} {verb} a few values, and no others are assumed."
    if layout.counted.any():
        verb = "takes" if layout.counted.sum() == 1 else "take"
        yield f"{domain.named(layout.counted)} {verb} whole numbers only, like a count."


def undeclared_copies(layout: RunLayout) -> str:
    """Name the inputs that are copies in X, although the problem lets them differ."""
    domain = layout.domain
    copies = any_along(copied(layout.runs.X), 1) & ~domain.tied & domain.continuous
    if not copies.any():
        return ""
    return (
        f"In the runs, {domain.named(copies)} are copies of each other, although the "
        "problem lets them vary independently."
    )
