"""The finding of a study with several outputs."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from .._utils.messages import listed, printable, span
from .finding import (
    LITTLE,
    MAY_SET_NOISE,
    NOTHING_KNOWN,
    calibration_lines,
    compensation,
    conditional_ranking,
    headline,
    probability_lines,
    what_to_measure,
    worth_measuring,
)
from .indices import (
    Indices,
    negligible_together,
    of_mean_output,
    record_of,
    share_inside,
)
from .input_text import Ranking, known_to_matter, leading
from .record import Role
from .trust import (
    GRADES,
    WHICH_ANSWERS_WHAT,
    Verdict,
    has_indices,
    lost_runs,
    of_the_output,
    scope,
)

_EACH_ALONE, _MOST_CLAIMS, _MOST_NAMES, _MOST_STRETCHES = 6, 8, 24, 4


@dataclass(frozen=True, eq=False)
class Overview:
    """A summary of the `results`. Steps of a `series` are named as ranges."""

    results: Mapping[str, Indices]
    series: bool

    @cached_property
    def verdicts(self) -> dict[str, Verdict]:
        """The grade of precision of each output that has indices."""
        named = self.results.items()
        return {name: Verdict.of(one) for name, one in named if has_indices(one)}

    def finding(self) -> list[str]:
        """Say which inputs matter for which outputs."""
        if len(self.results) <= _EACH_ALONE:
            lines = [
                f"{printable(name)}: {self.reading(name)}"
                for name, result in self.results.items()
                if name in self.verdicts or record_of(result).outcome
            ]
        else:
            lines = self._chances() + self._leaders() + self._to_measure()
        if not self.verdicts:
            return lines or ["There is no finding: no output varies."]
        if flat := [name for name in self.results if name not in self.verdicts]:
            lines.append(
                f"There are no indices for {self._counted(flat)}, where the output is "
                "constant or has no values."
            )
        first = next(iter(self.results.values()))
        lines += [*calibration_lines(first), *compensation(first)]
        return [*self.low_precision(), *lines, *self._fixable()]

    def low_precision(self) -> list[str]:
        """Write the opening line for the outputs whose intervals are wide."""
        low = self._graded("low")
        return [f"Precision is low for {self._counted(low)}."] if low else []

    def reading(self, name: str) -> str:
        """Give one output's finding in a sentence or two."""
        result = self.results[name]
        said = probability_lines(result) + (
            [headline(result), *conditional_ranking(result), *what_to_measure(result)]
            if name in self.verdicts
            else []
        )
        return " ".join(said) or "It is constant, or has no values."

    def trust(self) -> list[str]:
        """Grade each output's precision, and state what holds for some or all."""
        if not self.verdicts:
            return []
        lines = []
        for grade in GRADES:
            if names := self._graded(grade):
                worst = self.verdicts[max(names, key=lambda n: self.verdicts[n].share)]
                widths = worst.widths(" there")
                lines.append(
                    f"Precision: {grade} for {self._counted(names)}. "
                    f"{widths[0].upper()}{widths[1:]}"
                )
        name = max(self.verdicts, key=lambda name: self.verdicts[name].share)
        least_sure = self.results[name]
        sentences = of_the_output(least_sure)
        if any(
            of_the_output(self.results[n]) != sentences
            for n in list(self.verdicts)[:50]
        ):
            few = list(self.verdicts) if len(self.results) <= _EACH_ALONE else [name]
            sentences = [
                f"For {self._named([name])}: {line}"
                for name in few
                for line in of_the_output(self.results[name])
            ]
            if len(few) < len(self.verdicts) and (losses := self._losses()):
                said = lost_runs(least_sure)
                sentences = [
                    *(e for e in sentences if not said or said not in e),
                    losses,
                ]
        return [
            *lines,
            *sentences,
            *[WHICH_ANSWERS_WHAT] * self._noisy,
            *scope(least_sure),
        ]

    def _losses(self) -> str:
        """State the range of the shares of runs that are lost, and the worst case."""
        shares = {name: 1 - share_inside(self.results[name]) for name in self.verdicts}
        worst = max(shares, key=lambda name: shares[name])
        if not (sentence := lost_runs(self.results[worst])):
            return ""
        least, most = (
            f"{share:.0%}" for share in (min(shares.values()), shares[worst])
        )
        start = "All outputs lose about as many runs"
        if least != most:
            start = f"The outputs lose from {least} to {most} of their runs"
        return (
            f"{start}. For {self._named([worst])}, {sentence[0].lower()}{sentence[1:]} "
            "Each output's indices hold for the part of the domain where its runs are "
            "kept."
        )

    def _graded(self, grade: str) -> list[str]:
        """List the outputs whose precision has this grade."""
        return [
            name for name, verdict in self.verdicts.items() if verdict.grade == grade
        ]

    def _counted(self, names: list[str]) -> str:
        """Name those outputs, after their number if there are many."""
        total = len(self.results)
        if total == 1:
            return self._named(names)
        if len(names) == total:
            return "both outputs" if total == 2 else f"all {total:,} outputs"
        if total <= _EACH_ALONE:
            return self._named(names)
        return f"{len(names):,} of the {total:,} outputs ({self._named(names)})"

    def _named(self, names: list[str]) -> str:
        """Name some outputs, as ranges if they form a series."""
        if not self.series or len(self.results) <= _EACH_ALONE:
            return listed(map(printable, names), _MOST_NAMES)
        chosen, stretches = set(names), []
        # A range of steps ends with its variable.
        for inside, members in groupby(
            self.results, lambda n: n in chosen and _stem(n)
        ):
            if inside:
                first, *rest = map(printable, members)
                stretches.append(" to ".join([first, *rest[-1:]]))
        if len(stretches) > _MOST_STRETCHES:
            stretches[_MOST_STRETCHES - 1 :] = ["others"]
        return listed(stretches)

    def _chances(self) -> list[str]:
        """State the range of the outcomes' probabilities."""
        asked = {n: e for n, e in self.results.items() if record_of(e).outcome}
        if not asked:
            return []
        ends = np.array([result.interval("probability") for result in asked.values()])
        return [
            f"The outcome's probability is {span(ends.min(), ends.max(), 1)}, "
            "depending on the output."
        ]

    def _leaders(self) -> list[str]:
        """State each claim that holds for some outputs, the commonest first."""
        claims: dict[str, tuple[Ranking, list[str]]] = {}
        open_, blank, counts = [], [], Counter[str]()
        for name in self.verdicts:
            judged = of_mean_output(self.results[name])
            led = [ranking for ranking in leading(judged) if ranking.leaders]
            if not (known := known_to_matter(judged)):
                blank.append(name)
                continue
            if not led:
                open_.append(name)
                counts.update(printable(judged.names[at]) for at in known)
            for led_by in led:
                claims.setdefault(led_by.claim(), (led_by, []))[1].append(name)
        by_count = sorted(claims.values(), key=lambda claim: -len(claim[1]))
        lines = [
            f"{ranking.claim(f' for {self._counted(names)}')}."
            for ranking, names in by_count[:_MOST_CLAIMS]
        ]
        said = {name for _, names in by_count[:_MOST_CLAIMS] for name in names}
        led_by_others = {name for _, names in by_count for name in names} - said
        if rest := [name for name in self.verdicts if name in led_by_others]:
            lines.append(f"Other inputs lead for {self._counted(rest)}.")
        if open_:
            lines.append(
                "The runs do not show which input matters most for "
                f"{self._counted(open_)}."
            )
            often = listed((name for name, _ in counts.most_common()), _MOST_CLAIMS)
            lines.append(
                "These inputs matter for some of those outputs, the most frequent "
                f"first: {often}."
            )
        if blank:
            which = self._counted(blank) if by_count or open_ else "any output"
            lines.append(f"{NOTHING_KNOWN} for {which}.")
        return ["These are the findings for the mean outputs."] * self._noisy + lines

    def _to_measure(self) -> list[str]:
        """Name the input whose measurement is among the best for most forecasts."""
        helped: dict[str, list[str]] = {}
        for name in self.verdicts:
            for at in worth_measuring(self.results[name]):
                helped.setdefault(self.results[name].names[at], []).append(name)
        if not helped:
            return []
        best = max(helped, key=lambda name: len(helped[name]))
        return [
            f"Measure {printable(best)} next: no input is known to remove more of the "
            f"remaining variance for {self._counted(helped[best])}."
        ]

    @property
    def _noisy(self) -> bool:
        return any(result.of_mean is not None for result in self.results.values())

    def _fixable(self) -> list[str]:
        """Name the inputs that are negligible for every output."""
        judged = [self.results[name] for name in self.verdicts]
        if "ST" not in judged[0]:
            return []
        sets = (
            {
                at
                for at in negligible_together(result, LITTLE)[0].tolist()
                if record_of(result).roles[at] is Role.FREE
            }
            for result in judged
        )
        names = [
            printable(judged[0].names[at]) for at in sorted(set.intersection(*sets))
        ]
        if not names:
            return []
        whole = "mean output" if self._noisy else "output"
        noise = f" {'It' if len(names) == 1 else 'They'} {MAY_SET_NOISE}" * self._noisy
        return [
            f"{listed(names)} can be held constant, which neglects at most "
            f"{LITTLE:.0%} of any {whole}'s variance.{noise}"
        ]


def _stem(name: str) -> str:
    """Return the variable of a name such as `v[0.5]`, or one stem for all others."""
    return name[: name.find("[") + 1] or "["
