"""Limits on a few inputs, within which an outcome is likely."""

from dataclasses import dataclass

from .._utils.messages import chance_with_ends, percent, printable


@dataclass(frozen=True)
class Ranges:
    """What `Result.ranges` returns.

    Attributes
    ----------
    constraints : list of str
        The limits, such as ``"clay >= 0.31"``, the most important first. They can be
        added to the problem's own constraints as they are.
    chance, chance_interval : float, (float, float)
        The chance of the outcome within those limits, and its confidence interval.
    covers : float
        The share of all of the outcome that lies within them.
    asked : float
        The chance that was asked for. If `chance` is less, no ranges reach it.
    lost : float
        The share of the runs within the limits that failed or were left out. The chance
        is that among the others.
    """

    constraints: list[str]
    chance: float
    chance_interval: tuple[float, float]
    covers: float
    asked: float
    lost: float = 0.0

    def __str__(self) -> str:
        figure = chance_with_ends(self.chance, *self.chance_interval)
        chance = f"the outcome's chance is {figure}"
        limits = printable(" and ".join(self.constraints))
        short = ""
        if self.chance < self.asked:
            short = (
                f"No ranges were found that give a chance of {percent(self.asked)}. "
            )
        lost = ""
        if self.lost:
            lost = (
                f" But about {percent(self.lost)} of the runs there fail or are left "
                "out, and the chance is that among the rest."
            )
        if not limits:
            return f"{short}Without any limits, {chance}.{lost}"
        return (
            f"{short}{'At best, w' if short else 'W'}here {limits}, {chance}. About "
            f"{percent(self.covers)} of all its cases lie there.{lost}"
        )
