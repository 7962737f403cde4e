"""What the samplers have in common."""

from dataclasses import replace

from .._arrays import Problem, Seed
from .._limits import check_design_size, whole_number
from ..data.goodness_of_fit import goodness_of_fit
from ..domain.problem import build_domain
from ..drawing.sampler import Draw, InverseCDFs, Sampler
from ..drawing.sequences import Sequence, generator


def start(
    problem: Problem, N: int, seed: Seed, sequence: Sequence
) -> tuple[Sampler, int]:
    """Check the arguments that every random sampler takes."""
    domain, count = build_domain(problem), whole_number(N, "N")
    check_design_size(count, domain.size)
    return Sampler(domain, generator(seed), sequence), count


def draw_for_redraws(
    sampler: Sampler, count: int, functions: InverseCDFs | None
) -> Draw:
    """Points whose law is the problem's, as their redraws will assume."""
    draw = sampler.draw(count, functions)
    if functions is None:
        return draw
    found = goodness_of_fit(sampler, draw.points, count)
    if found.mismatch:
        raise ValueError(
            "inverse_cdfs do not give the law that the problem describes, from which "
            "the resamples are drawn. Declare the constraints too, and check the "
            "functions against them."
        )
    return replace(draw, acceptance=found.acceptance)
