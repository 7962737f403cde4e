"""The calibrated distribution: the stated one times the likelihood on the emulator.

It is reached by tempering, in two parts. First the likelihood is sharpened until it is
wider than the stated one only by the emulator's error. The result is the *envelope*,
which contains every region that the runs cannot distinguish from the true one. Then
that widening, the *blur*, is removed too. Estimates are computed without the blur.
Their uncertainty comes from reweighting points of the envelope to each member of the
ensemble.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from .._sampling.metropolis import Target
from .._sampling.posterior import PosteriorSampler, completed
from .._sampling.tempering import POPULATION, Stage, effective_share, next_stage
from .._statistics.likelihood import Likelihood
from .._utils.arrays import Floats
from .._utils.messages import stage
from .emulator import Emulator, Members
from .measure import PosteriorDesign

# The envelope is blurred by this multiple of the error, so that it holds the members.
_ENVELOPE = 1.5
# It is also blurred by this share of each observation's width. That costs few points,
# and holds members that err far more in some places than on average.
_LEAST_BLUR = 0.15
# Tempering starts at this multiple of the runs' distance, where a likelihood is flat.
_FLAT = 30.0
# The first stage is resampled from this many populations, so that it finds small modes.
_FIRST_POPULATIONS = 8
# Each stage shrinks the region to about a third, so these reach 1e-27 of the domain.
_MOST_STAGES = 60
# The significance level at which a point is said not to match the observations.
_FALSE_ALARM = 1e-4
# Members are compared on points whose effective sample size is at least this share.
_WORTH_COMPARING = 0.1
# A stage holds the values whose log likelihood is within this margin of all but this
# share of its points.
_OUTERMOST, _MARGIN = 0.005, 1.0
_POOLED_A_STAGE = 512
# The members' disagreement is capped at this many widths of an observation.
_ALL_OPEN = 2.0


def _log_likelihood(likelihood: Likelihood, blur: Floats, values: Floats) -> Floats:
    """Add the log likelihood and the log probability that a run is usable."""
    return likelihood(values[:, :-1], blur) + values[:, -1]


class Calibration:
    """The stages from the stated distribution to the calibrated one.

    Attributes
    ----------
    domain
        The stated one, with the inputs that the observations couple.
    stages, envelope
        All stages that were reached, and the last that the whole error blurs.
    closest, conflict
        The quantities at the point that matches best, and whether even that and every
        run miss by more than the errors allow.
    final, reached
        The calibrated distribution. If the emulator matches no point exactly, that has
        not been `reached`, and the envelope takes its place.
    compared, shrinkage
        The stage on which members are compared. If their regions hardly overlap, it
        lies within the envelope, and their deviations are shrunk by as much.
    """

    def __init__(self, emulator: Emulator) -> None:
        self.emulator, self.likelihood = emulator, emulator.observed.likelihood
        stated, reads = emulator.layout.domain, emulator.reads
        self.stated = emulator.layout.sampler.reseeded(
            emulator.layout.seed
        ).with_spacings()
        reads = reads & stated.varying
        reads[stated.varying.argmax()] |= not reads.any()
        self.domain = replace(stated, coupled=reads)
        moved = np.isin(stated.components, stated.components[reads]) & stated.varying
        self.target = Target(
            self.domain, np.flatnonzero(moved), emulator.evaluate, self._blurred(0.0)
        )
        size = POPULATION * (2 if self.stated.walks(POPULATION) else _FIRST_POPULATIONS)
        points = self.stated.draw(size).points
        self.prior = Stage.first(points, emulator.evaluate(points))
        self._of_envelope = np.hypot(
            _ENVELOPE * emulator.errors, _LEAST_BLUR * emulator.widths
        )
        with stage(0.2):
            self.stages = self._to_the_envelope()
        self.envelope = self.final = self.compared = self.stages[-1]
        self.reached, self.shrinkage = False, 1.0
        last = self.envelope if self.envelope.level else self._sharpen()
        misses = self.misses(last.values[:, :-1])
        self.closest = last.values[misses.argmin(), :-1]
        self.conflict = bool(
            min(misses.min(), self.misses(emulator.quantities).min()) > 1
        )

    def _blurred(self, errors: Floats | float) -> partial[Floats]:
        """Return the log likelihood, blurred by these errors and by any noise."""
        blur = np.hypot(self.emulator.noise, errors)
        return partial(_log_likelihood, self.likelihood, blur)

    def misses(self, quantities: Floats) -> Floats:
        """Test each row against all observations. Above 1, it does not match them.

        The statistic is chi-squared over its critical value. It sums the densities'
        deviances and the largest of the limits', each with the emulator's error.
        """
        emulator, limited = self.emulator, self.likelihood.limited
        blur = np.hypot(emulator.noise, emulator.errors)
        deviances = self.likelihood.deviances(quantities, blur)
        statistic = deviances[:, ~limited].sum(axis=1)
        statistic += deviances[:, limited].max(axis=1, initial=0)
        return statistic / self.critical(int(np.sum(~limited) + limited.any()))

    @staticmethod
    def critical(freedom: int) -> float:
        """Return the chi-squared statistic above which a match is rejected."""
        return float(special.chdtri(freedom, _FALSE_ALARM))

    def _to_the_envelope(self) -> list[Stage]:
        """Sharpen the likelihood, until it is the envelope's."""
        quantities, least = self.emulator.quantities, self._of_envelope
        distances = self.likelihood.distances(quantities)
        usual = np.ptp(np.quantile(quantities, [0.05, 0.95], axis=0), axis=0)
        widest = _FLAT * (usual + distances.min(axis=0) + least)
        stages = [self.prior]
        while stages[-1].level and len(stages) <= _MOST_STAGES:
            last = next_stage(
                self.target,
                stages[-1],
                lambda level: self._blurred(least + level * widest),
                self.stated.rng,
            )
            stages.append(last)
        return stages

    def _sharpen(self) -> Stage:
        """Remove the blur while some point matches, and return the last stage."""
        errors, stages = (
            self._of_envelope,
            [replace(self.envelope, level=1)],
        )
        while stages[-1].level:
            last = next_stage(
                self.target,
                stages[-1],
                lambda level: self._blurred(level * errors),
                self.stated.rng,
            )
            stages.append(last)
            blur = np.hypot(self.emulator.noise, last.level * errors)
            deviances = self.likelihood.deviances(last.values[:, :-1], blur)
            of_limits = deviances[:, self.likelihood.limited].max(axis=1, initial=0)
            stuck = of_limits.min() > self.critical(1)
            if stuck or len(stages) > _MOST_STAGES:
                return last
        self.reached, self.final = True, stages[-1]
        self.stages += stages[1:]
        self.compared = next(
            each
            for each in stages
            if effective_share(each.log_ratios(self.final.log_likelihood))
            >= _WORTH_COMPARING
        )
        self.shrinkage = self.compared.level
        return self.final

    def _design(self, of: Stage, number: int) -> PosteriorDesign:
        """Build a design of Markov chains that sample one stage."""
        target = replace(self.target, log_likelihood=of.log_likelihood)
        sampler = PosteriorSampler(self.stated, target, of.points)
        seed = [self.emulator.layout.seed, number]
        return PosteriorDesign(sampler, seed, self.emulator.cost)

    @cached_property
    def design(self) -> PosteriorDesign:
        """Points of the calibrated distribution."""
        return self._design(self.final, 0)

    @cached_property
    def compared_design(self) -> PosteriorDesign:
        return self._design(self.compared, 1)

    def points_of(self, of: Stage) -> Floats:
        """Return a stage's points, with new values of the inputs that it ignores."""
        stated = self.stated.reseeded(0, shuffled=True)
        return completed(of.points, self.target.columns, stated)

    @cached_property
    def members(self) -> Members:
        return self.emulator.members(self.points_of(self.envelope))

    def weights(self, points: Floats) -> Floats:
        """Weight points of the `compared` stage to the calibrated distribution."""
        values = self.emulator.evaluate(points)
        logs = self.final.log_likelihood(values) - self.compared.log_likelihood(values)
        return _normalised(logs)

    def member_weights(self, points: Floats) -> Floats:
        """Weight those points to each member's own, in shape (members, points).

        Each member also has its own edge of the region where runs fail.
        """
        values, region = self.emulator.evaluate(points), self.emulator.region
        before, logs = self.compared.log_likelihood(values), []
        edges = region.probabilities(points, 0) if region and region.edges else None
        for at, quantities in enumerate(
            self.members.quantities(points, self.shrinkage)
        ):
            usable = values[:, -1]
            if edges is not None:
                usable = usable + self.shrinkage * np.log(
                    edges[:, at] / edges.mean(axis=1).clip(1e-30) + 1e-30
                )
            logs.append(
                self.final.log_likelihood(np.column_stack([quantities, usable]))
            )
        return np.array([_normalised(each - before) for each in logs])

    @cached_property
    def overlap(self) -> float:
        """The share of the calibrated distribution that a member's has in common."""
        if not self.reached:
            return 0.0
        points = self.points_of(self.compared)
        common = np.minimum(self.weights(points), self.member_weights(points)).mean()
        return float(common ** (1 / self.shrinkage))

    def scores(self, of: Stage, quantities: Floats) -> Floats:
        """Compute a stage's log likelihood of these quantities, if a run is usable."""
        return of.log_likelihood(np.pad(quantities, ((0, 0), (0, 1))))

    def threshold(self, of: Stage) -> float:
        """Return the least of the `scores` that still lies within a stage."""
        scores = self.scores(of, of.values[:, :-1])
        return float(np.quantile(scores, _OUTERMOST)) - _MARGIN

    @cached_property
    def n_within(self) -> int:
        """The number of runs that lie within the envelope."""
        emulator = self.emulator
        scores = self.scores(
            self.envelope, emulator.quantities[emulator.representative]
        )
        return int(np.sum(scores >= self.threshold(self.envelope)))

    @cached_property
    def _pool(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Points of all stages, their values, log weights and local errors.

        The weights turn them into points of the stated distribution (the balance
        heuristic of Veach and Guibas 1995). An error is the members' spread there.
        """
        parts = [each.some(_POOLED_A_STAGE) for each in self.stages]
        parts.append(self.envelope.some(3 * _POOLED_A_STAGE))
        points = np.vstack([self.points_of(part) for part in parts])
        values = np.vstack([part.values for part in parts])
        densities = [
            part.log_likelihood(values) - part.log_evidence + np.log(len(part.points))
            for part in parts
        ]
        squares, count = np.zeros_like(values[:, :-1]), 0
        for quantities in self.members.quantities(points):
            squares, count = squares + (quantities - values[:, :-1]) ** 2, count + 1
        errors = self.emulator.correlation * np.sqrt(squares / count)
        return points, values, -special.logsumexp(densities, axis=0), errors

    def candidates(self, caution: float) -> tuple[Floats, Floats]:
        """Return points, with probabilities in proportion to their expected likelihood.

        The expectation is over `caution` times the local error. Where the emulator is
        uncertain, that error is large, so the region is not ruled out.
        """
        points, values, log_weights, errors = self._pool
        errors = np.maximum(errors, self.emulator.errors)
        logs = log_weights + self._blurred(caution * errors)(values)
        return points, special.softmax(logs)

    @cached_property
    def disagreement(self) -> Floats:
        """The members' variance at the `candidates`, in the observations' widths."""
        ratios = self._pool[3] / (self.emulator.widths + 1e-100)
        return np.sum(np.minimum(ratios, _ALL_OPEN) ** 2, axis=1) + 1e-100

    @cached_property
    def unexplored(self) -> float:
        """The share of the expected likelihood that lies outside the envelope."""
        scores = self.scores(self.envelope, self._pool[1][:, :-1])
        return float(self.candidates(1.0)[1] @ (scores < self.threshold(self.envelope)))


def _normalised(log_weights: Floats) -> Floats:
    """Scale weights to a mean of 1, and truncate them at sqrt(n) (Ionides 2008)."""
    if not np.isfinite(log_weights.max()):
        return np.ones(len(log_weights))
    weights = np.exp(log_weights - log_weights.max())
    weights = np.minimum(weights / weights.mean(), np.sqrt(len(weights)))
    return weights / weights.mean() + 1e-12
