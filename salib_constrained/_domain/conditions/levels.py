"""Labels in a condition, such as `soil != "clay"`, rewritten as their positions."""

from collections.abc import Mapping

from ..._utils.messages import quoted
from ..distributions.marginals import Marginal

_RELATIONS = ("==", "!=")
_LOGIC = (None, "and", "or", "not")


class Label(str):
    """A token that stood in quotes."""


def without_labels(
    tokens: list[str], named: Mapping[str, tuple[str, Marginal]]
) -> list[str]:
    """`named` holds the name and distribution of each input that has labels."""
    done: list[str] = []
    rest = tokens[::-1]
    while rest:
        token = rest.pop()
        if (
            isinstance(token, Label)
            and len(rest) > 1
            and rest[-1] in _RELATIONS
            and _is_input(rest[-2], named)
        ):
            token, rest[-2] = rest[-2], token
        if isinstance(token, Label):
            raise ValueError(
                f"{quoted(token)} in quotes is a level, which is compared with a "
                'categorical input by "==" or "!=". '
                "A name with spaces goes in backticks."
            )
        if token not in named:
            done.append(token)
            continue
        name, marginal = named[token]
        try:
            done += _comparison(token, marginal, rest, done, named)
        except ValueError as error:
            raise ValueError(f"for {quoted(name)}, {error}") from None
    return done


def _is_input(token: str, named: Mapping[str, object]) -> bool:
    return not isinstance(token, Label) and token in named


def _comparison(
    token: str,
    marginal: Marginal,
    rest: list[str],
    done: list[str],
    named: Mapping[str, tuple[str, Marginal]],
) -> list[str]:
    """Takes what belongs to the input `token` off the end of `rest`."""
    ahead = [*rest[:-4:-1], None, None]
    if ahead[0] in _RELATIONS and isinstance(ahead[1], Label):
        return [token, rest.pop(), repr(marginal.position(rest.pop()))]
    if ahead[0] == "in" or ahead[:2] == ["not", "in"]:
        negated = ["not"] if rest.pop() == "not" and rest.pop() else []
        if not rest or rest.pop() != "(" or ")" not in rest:
            raise ValueError('"in" takes levels in brackets, as in ("clay", "loam").')
        levels = [token for token in iter(rest.pop, ")") if token != ","]
        tests = (
            f"{token} == {marginal.position(Label(input_levels))!r}"
            for input_levels in levels
        )
        return [*negated, "(", " or ".join(tests), ")"]
    if marginal.labels == (False, True):
        before = next((token for token in done[::-1] if token != "("), None)
        after = next((token for token in rest[::-1] if token != ")"), None)
        return (
            ["(", token, ">", "0.5", ")"]
            if before in _LOGIC and after in _LOGIC
            else [token]
        )
    if ahead[0] in _RELATIONS and ahead[1] and _is_input(ahead[1], named):
        relation, other = rest.pop(), rest.pop()
        theirs = named[other][1].labels
        tests = (
            f"{token} == {float(place)} and {other} == {float(theirs.index(label))}"
            for place, label in enumerate(marginal.labels)
            if label in theirs
        )
        return [
            *(["not"] * (relation == "!=")),
            "(",
            " or ".join(tests) or "0.0 > 1.0",
            ")",
        ]
    raise ValueError(
        "the levels have no order and are no numbers. Compare it with a level in "
        f'quotes, by "==", "!=" or "in", as in == {quoted(marginal.labels[0])}.'
    )
