"""A paragraph for the methods section of a paper, written from a result's record.

Every sentence rests on something that the analysis recorded. A result that an earlier
release stored has no `Procedure`, so it gets only the sentences that need none.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from .._utils.arrays import FOLDS
from .._utils.messages import listed, percent, printable, quoted
from .indices import Indices, level_of, record_of, share_inside
from .procedure import merged
from .references import REFERENCES

# A few constraints are quoted, if they were given as text and not as functions.
_MOST_QUOTED, _QUOTED = 4, re.compile(r'(constraint )?".*(?<!\.\.\.)"')
_LEARNERS = {
    "chaos": "a sparse polynomial chaos expansion (after Sudret 2008)",
    "process": "a Gaussian process (Rasmussen and Williams 2006)",
    "network": "a Bayesian neural network (Neal 1996)",
}
# The design and the estimator of each method that does not rest on a surrogate.
_CLASSICAL = {
    "sobol": (
        "Each sampled point was followed by runs in which inputs were redrawn from "
        "their conditional distribution on the domain. Total indices were estimated "
        "from those pairs of runs (Jansen 1999), and first-order indices by double "
        "loop reordering."
    ),
    "crossed": (
        "The runs formed a cross-sampled design on the unconstrained inputs (Saltelli "
        "2002). Total indices were estimated from the pairs of usable runs (Jansen "
        "1999), and first-order indices by double loop reordering."
    ),
    "dlr": (
        "The indices were estimated from the given runs by double loop reordering, "
        "which sorts the runs by one input at a time."
    ),
    "rejection": (
        "The design and the estimators were those of the acceptance-rejection method "
        "of Kucherenko et al. (2017)."
    ),
    "grid": (
        "The runs were the feasible nodes of a regular grid, and the indices were "
        "computed by the trapezoidal rule."
    ),
    "shapley": (
        "Each sampled point was followed by runs in which a growing set of inputs was "
        "redrawn from its conditional distribution (after Song et al. 2016)."
    ),
    "morris": (
        "Each elementary effect came from two feasible runs that differed in one input "
        "or group, and its step was measured as a share of that input's distribution."
    ),
}


def methods_text(results: Sequence[Indices]) -> str:
    """Describe the analysis of these outputs, and list the works that it cites."""
    paragraph = " ".join(_Methods(results).sentences())
    plain = paragraph.replace(" (", " ")
    cited = [reference for key, reference in REFERENCES.items() if key in plain]
    return "\n".join([paragraph, "", "References:", *cited])


def _counted(count: int, noun: str) -> str:
    """Write a count with its noun, in the singular or the plural."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _r_squared(value: float) -> str:
    """Format a coefficient of determination, so that it never rounds up to 1."""
    return "above 0.9999" if value > 0.9999 else f"{np.floor(value * 1e4) / 1e4:.4f}"


class _Methods:
    """The sentences on one analysis, which gave a result for each of its outputs."""

    def __init__(self, results: Sequence[Indices]) -> None:
        self.results, self.first = results, results[0]
        self.record = record_of(self.first)
        self.procedure = merged(record_of(each).procedure for each in results)
        self.method = str(self.record.recipe.get("Method", "")).rpartition(".")[2]
        self.is_table = any(each.learned_law for each in results)
        self.several = len(results) > 1 or bool(
            self.procedure and self.procedure.aggregated
        )

    def sentences(self) -> Iterator[str]:
        """Yield the sentences in the order of a methods section."""
        yield self._estimands()
        for part in (
            self._distribution,
            self._design,
            self._lost_runs,
            self._calibration,
            self._surrogates,
            self._estimator,
            self._noise,
            self._intervals,
        ):
            yield from part()
        software = "the Python package salib_constrained"
        if self.procedure:
            ours, *others = self.procedure.versions
            software = f"{ours}, with {listed(others)}"
        yield (
            f"The computations used {software}. The package is a plug-in for SALib "
            "(Herman and Usher 2017; Iwanaga et al. 2022)."
        )

    def _estimands(self) -> str:
        """Name the indices, and what they were computed for."""
        first, kinds = self.first, []
        orders = {"S1": "first-order", "S2": "second-order", "ST": "total"}
        if present := [name for key, name in orders.items() if key in first]:
            kinds.append(
                f"{listed(present)} Sobol' indices (Sobol' 2001; Kucherenko et al. "
                "2017)"
            )
        others = {
            "shapley": "Shapley effects (Owen 2014)",
            "mu_star": "elementary effects (Morris 1991; Campolongo et al. 2007)",
            "delta": "the moment-independent index delta (Borgonovo 2007)",
            "median": "PAWN indices (Pianosi and Wagener 2018)",
            "EVPPI": (
                "the expected value of partial perfect information (Felli and Hazen "
                "1998)"
            ),
        }
        kinds += [name for key, name in others.items() if key in first]
        target = ""
        if asked := self.record.outcome:
            kinds.insert(0, f"the probability of the outcome {quoted(asked.text, 300)}")
            target = " of its indicator"
        elif decision := self.record.decision:
            target = f" for a choice between {len(decision.options)} options"
        if len(self.results) > 1:
            target += f" for each of {len(self.results):,} outputs"
        elif self.procedure and self.procedure.aggregated:
            target += (
                ", averaged over the outputs with their variances as weights (Lamboni "
                "et al. 2011),"
            )
        runs = _counted(first.runs, "model run")
        return f"We estimated {listed(kinds)}{target} from {runs}."

    def _distribution(self) -> Iterator[str]:
        """Describe the inputs and their distribution."""
        procedure = self.procedure
        if self.is_table:
            yield (
                "The input distribution was taken to be the empirical distribution of "
                "the runs."
            )
        if not procedure:
            return
        n_varying = procedure.n_inputs - procedure.n_fixed
        text = f"The analysis varied {_counted(n_varying, 'input')}"
        if len(self.first.names) < procedure.n_inputs:
            text += f" in {len(self.first.names)} groups"
        if procedure.uniform and not self.is_table:
            text += f", {'each ' * (n_varying > 1)}uniform between its bounds"
            text += "," * bool(procedure.n_fixed)
        if procedure.n_fixed:
            text += f" and held {procedure.n_fixed} constant"
        yield f"{text}."
        if procedure.correlated:
            yield "Correlations between inputs were represented by a Gaussian copula."
        if given := procedure.constraints:
            constraints = _counted(len(given), "constraint")
            if len(given) <= _MOST_QUOTED and all(map(_QUOTED.fullmatch, given)):
                constraints = listed(each[each.index('"') :] for each in given)
            yield (
                "The distribution was restricted to the domain defined by "
                f"{constraints}."
            )
        if self.record.weights is not None and (
            procedure.weighted or not procedure.observed
        ):
            size = f", with an effective sample size of {self.record.covering:,.0f}"
            is_known = np.isfinite(self.record.covering)
            yield (
                "The runs were weighted by the weights "
                f"supplied{size * bool(is_known)}."
            )

    def _design(self) -> Iterator[str]:
        """Say how the runs were chosen, and how they were adjusted."""
        if not (procedure := self.procedure):
            return
        if stopping := procedure.stopping:
            if (n_chosen := self.first.runs - stopping.n_given) > 0:
                which = f"{n_chosen:,} of the runs" if stopping.n_given else "the runs"
                how = "in waves" if self.record.calibrated else "in batches"
                yield f"A sequential design chose {which} {how}."
            yield (
                f"The stopping rule, with a tolerance of {stopping.tolerance:g} on the "
                "half-widths of the intervals, was "
                f"{'met' if stopping.converged else 'not met'}."
            )
        elif procedure.crossed or self.method in _CLASSICAL:
            yield _CLASSICAL["crossed" if procedure.crossed else self.method]
        if self.record.on_levels:
            count = _counted(len(self.record.on_levels), "continuous input")
            yield f"The design held {count} at discrete levels."
        if procedure.reweighted:
            yield (
                "Because the runs did not follow the input distribution, they were "
                "reweighted to it by raking, with an effective sample size of "
                f"{procedure.reweighted:,.0f}."
            )
        if procedure.serial:
            yield (
                "The runs were serially correlated, with an effective sample size of "
                f"about {procedure.serial:,.0f}."
            )
        if procedure.narrowed:
            yield (
                f"The runs varied {self._named(procedure.narrowed)} more widely than "
                "the problem allows, so they were moved to the stated values by "
                "regression adjustment (after Beaumont et al. 2002)."
            )

    def _named(self, names: Sequence[str]) -> str:
        """List these names by their display labels."""
        labels = self.record.labels
        return listed(printable(labels.get(name, name)) for name in names)

    def _lost_runs(self) -> Iterator[str]:
        """Count the runs that failed or were excluded, and state the consequence."""
        if outside := self.first.runs_outside:
            yield f"Of the runs, {outside:,} lay outside the domain."
        if pending := self.record.pending:
            yield (
                f"The analysis also had {_counted(pending, 'row')} without results yet."
            )
        losing = [each for each in self.results if each.exclusion is not None]
        if not losing:
            return
        lost = self.procedure and self.procedure.lost
        if lost and any(lost):
            counts = zip(lost, ("failed", "did not meet the stated condition"))
            which = listed(f"{count:,} {fate}" for count, fate in counts if count)
        else:
            share = percent(max(1 - share_inside(each) for each in losing))
            failed = [record_of(each).failed for each in losing]
            fates = ["failed"] * (max(failed) > 0) + ["were excluded"] * (
                min(failed) < 1
            )
            fate = " or ".join(fates)
            which = f"{'up to' if self.several else 'about'} {share} {fate}"
        where = self.record.recipe.get("where")
        condition = f" The condition was {quoted(where, 300)}." * isinstance(where, str)
        yield (
            f"Of the runs, {which}, and the results refer to the remaining part of the "
            f"domain.{condition}"
        )

    def _calibration(self) -> Iterator[str]:
        """Describe how the inputs were conditioned on the observations."""
        procedure = self.procedure
        if not self.record.calibrated:
            return
        if not procedure:
            yield "The input distribution was calibrated to observations."
            return
        forms = ["acceptance limits"] * procedure.limits
        forms += ["likelihoods"] * procedure.likelihoods
        if procedure.observed:
            yield (
                "The inputs were calibrated to observations of "
                f"{self._named(procedure.observed)}, which were given as "
                f"{listed(forms)} and treated as independent."
            )
        if self.is_table:
            yield (
                "Each run was weighted by its likelihood (after Beven and Binley 1992)."
            )
        else:
            yield (
                "The conditioned distribution was sampled by sequential Monte Carlo "
                "(Del Moral et al. 2006) on surrogates of the outputs concerned, and "
                "all results refer to it."
            )

    def _surrogates(self) -> Iterator[str]:
        """Name the surrogates that had a weight, and give their validation."""
        procedure = self.procedure
        used = [
            each
            for each in self.results
            if each.control_variate or (procedure and procedure.fitted)
        ]
        if not procedure:
            used = list(self.results)
        elif not used:
            return
        elif "regressor" in procedure.learners:
            name = printable(str(self.record.recipe.get("regressor", "regressor")))
            yield f"The surrogate was a regressor supplied by the user ({name})."
        elif kinds := [_LEARNERS[e] for e in _LEARNERS if e in procedure.learners]:
            if len(kinds) == 1:
                yield f"The surrogate{' of each output' * self.several} was {kinds[0]}."
            elif self.several or self.record.decision or self.record.outcome:
                yield (
                    f"The surrogates were built from {listed(kinds)}, used singly or "
                    "combined by stacked regression (Breiman 1996)."
                )
            else:
                yield f"The surrogate was a stack (Breiman 1996) of {listed(kinds)}."
        of_interest = [each for each in used if not record_of(each).is_observed]
        scores = [e.surrogate_r2 for e in of_interest or used]
        if scores := [score for score in scores if np.isfinite(score)]:
            least = "The least" if len(scores) > 1 else "The"
            how = (
                f"in {FOLDS}-fold cross-validation"
                if procedure
                else "of a surrogate on held-out runs"
            )
            if procedure and procedure.aggregated:
                least = "The variance-weighted mean"
            yield (
                f"{least} coefficient of determination {how} was "
                f"{_r_squared(min(scores))}."
            )

    def _estimator(self) -> Iterator[str]:
        """Say how the surrogate entered the estimates."""
        procedure = self.procedure
        if any(each.control_variate for each in self.results):
            yield "The surrogate served as a control variate."
        if not (procedure and procedure.fitted):
            return
        if self.is_table and "ST" in self.first:
            yield (
                "First-order indices were estimated by double loop reordering, and "
                "total indices from the increase in held-out prediction error when an "
                "input is left out (after Williamson et al. 2023)."
            )
        elif procedure.corrected:
            yield (
                "The estimates were computed on the surrogate, and corrected for its "
                "error with cross-fitted residuals (after Chernozhukov et al. 2018)."
            )
        else:
            yield (
                "The estimates were computed on the surrogate without a correction, "
                "because the runs did not represent the input distribution."
            )
        if procedure.rare:
            yield (
                "The outcome or its complement was rare, so the surrogate was "
                "integrated by importance sampling, with points from sequential Monte "
                "Carlo (Del Moral et al. 2006)."
            )

    def _noise(self) -> Iterator[str]:
        """State what replicates showed."""
        if self.record.is_mean:
            yield "The indices refer to the mean output over replicates."
        elif shares := [e.noise_share for e in self.results if e.noise_share > 0]:
            yield (
                "Replicated runs showed that random noise made up "
                f"{'up to ' * (len(shares) > 1)}{percent(max(shares))} of the output "
                "variance."
            )

    def _intervals(self) -> Iterator[str]:
        """Say what the intervals contain."""
        procedure, level = self.procedure, f"{100 * level_of(self.first):.10g}%"
        if np.isnan(self.first.conf_level):
            yield (
                "Errors were estimated by repeating the quadrature on every second "
                "node."
            )
        elif not procedure:
            yield f"Intervals have a nominal confidence level of {level}."
        elif "mu_star" in self.first:
            yield (
                f"The {level} confidence intervals follow from Student's t "
                "distribution."
            )
        elif not procedure.fitted:
            yield (
                f"The {level} confidence intervals are based on the variation between "
                "batches of runs."
            )
        elif self.is_table:
            yield (
                f"The {level} confidence intervals combine the variation between "
                "batches of runs with an allowance for the error of the surrogate."
            )
        else:
            members = (
                "posterior draws of a Bayesian neural network (Neal 1996)"
                if procedure.posterior
                else "the cross-validation fits"
            )
            if procedure.posterior and (self.several or self.record.outcome):
                members += " or the cross-validation fits"
            sources = [
                "the sampling error of the runs",
                "the integration error",
                f"the spread of an ensemble of {members}",
                *["the uncertainty of the conditioned distribution"]
                * bool(self.record.calibrated),
                "allowances for unsampled regions and tails",
            ]
            yield f"The {level} confidence intervals combine {listed(sources)}."
