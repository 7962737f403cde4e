"""The parser from a user's text to a condition tree. The text is never evaluated."""

import ast
import keyword
import re
import warnings
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from .._utils.arguments import MAX_NESTING, MAX_OPERATORS, MAX_TEXT_LENGTH
from .._utils.messages import quoted, suggestion
from .expressions import (
    CONSTANTS,
    FUNCTIONS,
    Call,
    Chain,
    Comparison,
    Condition,
    Expression,
    Junction,
    Variable,
    value,
)
from .marginals import Marginal

_EQUALITIES = ("==", "!=")
_LOGIC = (None, "and", "or", "not")


class Label(str):
    """A token that stood in quotes."""


def without_labels(
    tokens: list[str], named: Mapping[str, tuple[str, Marginal]]
) -> list[str]:
    """Replace the labels among the tokens by their positions.

    `named` holds the name and distribution of each input that has labels.
    """
    done: list[str] = []
    rest = tokens[::-1]
    while rest:
        token = rest.pop()
        if (
            isinstance(token, Label)
            and len(rest) > 1
            and rest[-1] in _EQUALITIES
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
    """Rewrite the comparison of the input `token`, taken off the end of `rest`."""
    ahead = [*rest[:-4:-1], None, None]
    if ahead[0] in _EQUALITIES and isinstance(ahead[1], Label):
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
    if ahead[0] in _EQUALITIES and ahead[1] and _is_input(ahead[1], named):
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
        "the levels have no order and are not numbers. Compare it with a level in "
        f'quotes, by "==", "!=" or "in", as in == {quoted(marginal.labels[0])}.'
    )


_BINARY = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.Pow: "**",
}
# Whether the larger side is the right one, and how the excess relates to zero.
_RELATIONS = {
    ast.GtE: (False, ">="),
    ast.Gt: (False, ">"),
    ast.LtE: (True, ">="),
    ast.Lt: (True, ">"),
    ast.Eq: (False, "=="),
    ast.NotEq: (False, "!="),
}
_NEGATED = {">=": ">", ">": ">=", "==": "!=", "!=": "=="}
_OF_SEVERAL = ("min", "max", "hypot")
_OF_LEVELS = {"in": "in", "True": "1.0", "true": "1.0", "False": "0.0", "false": "0.0"}
_ALIASES = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "ln": "log"}
_TYPOGRAPHY = str.maketrans(
    {"\u2264": "<=", "\u2265": ">=", "\u2260": "!=", "\u2212": "-", "\u00d7": "*"}
)
_TOKEN = re.compile(
    r"`(?P<quoted>[^`]*)`"
    r"""|"(?P<label>[^"]*)"|'(?P<other_label>[^']*)'"""
    r"|(?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<word>[^\W\d]\w*(?:\.[^\W\d]\w*)*)"
    r"|(?P<space>\s+)"
    r"|(?P<symbol>\*\*|//|[<>=!]=|.)",
    re.DOTALL,
)
# Only a constraint can be given in another way, so this is taken off other messages.
AS_FUNCTION = " Or pass a function, or a LinearConstraint."
_ONLY_ARITHMETIC = "Only arithmetic, comparisons, and, or and not are allowed."
_SYMBOL_ADVICE = {
    "^": 'write a power with "**", not "^".',
    "=": 'write "==", "<=" or ">=", not "=".',
    "&": 'write "and", not "&".',
    "|": 'write "or", not "|"; for an absolute value, abs(x).',
    "`": "a backtick is not closed.",
    "[": f"subscripts and lists are not allowed. {_ONLY_ARITHMETIC}",
    ".": f"attributes are not allowed. {_ONLY_ARITHMETIC}",
}
_SYMBOLS = {*_BINARY.values(), "(", ")", ",", "<", ">", "<=", ">=", "==", "!="}


def parse_condition(
    text: str, names: Sequence[str], marginals: Sequence[Marginal] = ()
) -> Condition:
    """Read `text` over `names`; the first of which have these `marginals`.

    The message of a ValueError continues a sentence that names the text.
    """
    fixed = {i: marginal.low for i, marginal in enumerate(marginals) if marginal.fixed}
    return _Reader(fixed).condition(
        _tree(text, names, marginals), negated=False, depth=0
    )


def parse_expression(text: str, names: Sequence[str]) -> Expression:
    """Parse arithmetic in the same language, without a comparison."""
    return _Reader({}).expression(_tree(text, names, ()), depth=0)


def _tree(text: str, names: Sequence[str], marginals: Sequence[Marginal]) -> ast.expr:
    """Check a text's length and tokens, and parse it into Python's syntax tree."""
    if len(text) > MAX_TEXT_LENGTH:
        raise ValueError(
            f"it has {len(text):,} characters and the limit is {MAX_TEXT_LENGTH:,}. "
            f"Shorten it.{AS_FUNCTION}"
        )
    named = {f"_{i}": (names[i], m) for i, m in enumerate(marginals) if m.labels}
    tokens = _sanitise(text, {name: i for i, name in enumerate(names)}, bool(named))
    source = " ".join(without_labels(tokens, named))
    if " in " in f" {source} ":
        raise ValueError(f'"in" is only for a categorical input. {_ONLY_ARITHMETIC}')
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SyntaxWarning)
            return ast.parse(source, mode="eval").body
    except SyntaxError:
        raise ValueError(
            "it cannot be read. Check the brackets and operators, write products "
            'with "*", and put a name with spaces in backticks.'
        ) from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None


def _sanitise(text: str, columns: Mapping[str, int], levels: bool) -> list[str]:
    """Rewrite a text with only known tokens, and with input i spelt `_i`.

    With `levels`, labels are tokens too.

    Names are swapped out first because Python would reject `lambda`, and would
    fold a micro sign into a mu.
    """
    tokens, depth = [], 0
    for match in _TOKEN.finditer(text):
        kind, token = match.lastgroup, match[match.lastgroup or 0]
        if kind == "symbol":
            token = token.translate(_TYPOGRAPHY)
            if token not in _SYMBOLS:
                fallback = f"{quoted(token)} is not allowed. {_ONLY_ARITHMETIC}"
                raise ValueError(_SYMBOL_ADVICE.get(token, fallback))
            depth += (token == "(") - (token == ")")
            if depth > MAX_NESTING:
                raise _too_deep()
        elif kind in ("label", "other_label"):
            token = Label(token)
        elif kind == "word" and levels and token not in columns and token in _OF_LEVELS:
            token = _OF_LEVELS[token]
        elif kind == "number":
            token = _number(token)
        elif kind == "word":
            called = text[match.end() : match.end() + 20].lstrip().startswith("(")
            token = _word(token, columns, called)
        elif kind == "quoted":
            if token not in columns:
                raise _unknown(token, list(columns))
            token = f"_{columns[token]}"
        if kind != "space":
            tokens.append(token)
    operators = sum(token in _BINARY.values() for token in tokens)
    if operators > MAX_OPERATORS:
        raise ValueError(
            f"it has {operators:,} operators and the limit is {MAX_OPERATORS:,}. "
            f"Shorten it.{AS_FUNCTION}"
        )
    return tokens


def _number(token: str) -> str:
    """Convert a numeric token to Python's spelling, refusing an overflow."""
    number = float(token.replace("_", ""))
    if not np.isfinite(number):
        raise ValueError(f"{quoted(token)} is too large to be a number.")
    return repr(number)


def _word(word: str, columns: Mapping[str, int], called: bool) -> str:
    """Translate one word to a keyword, a function, an input or a constant."""
    if word in ("and", "or", "not"):
        return word
    function = _ALIASES.get(word, word)
    if called and (function in FUNCTIONS or function in _OF_SEVERAL):
        return function
    if word in columns:
        return f"_{columns[word]}"
    if word in CONSTANTS:
        return repr(CONSTANTS[word])
    if "." in word:
        raise ValueError(
            f"attributes such as {quoted(word)} are not allowed. "
            'Write a function by its bare name, as in "sqrt(x)".'
        )
    if keyword.iskeyword(word):
        raise ValueError(f"{quoted(word)} is not allowed. {_ONLY_ARITHMETIC}")
    if called:
        known = [*FUNCTIONS, *_OF_SEVERAL]
        raise ValueError(f"unknown function {quoted(word)}. {suggestion(word, known)}")
    raise _unknown(word, list(columns))


def _unknown(word: str, names: list[str]) -> ValueError:
    """Make the error for an unknown name, with a suggestion."""
    longer = [n for n in names if word in re.split(r"\W+", n) and n != word]
    advice = f"Did you mean `{longer[0]}`, in backticks?" if longer else None
    return ValueError(
        f"unknown name {quoted(word)}. {advice or suggestion(word, names)}"
    )


def _too_deep() -> ValueError:
    """Make the error for a text that is nested too deeply."""
    return ValueError(
        f"it is nested deeper than the limit of {MAX_NESTING} levels. "
        f"Simplify it.{AS_FUNCTION}"
    )


class _Reader:
    """Walks Python's tree, folding constants and pushing `not` into comparisons."""

    def __init__(self, fixed: Mapping[int, float]) -> None:
        self.fixed = fixed

    def condition(self, node: ast.expr, negated: bool, depth: int) -> Condition:
        """Convert a syntax tree to a condition, which may be `negated`."""
        if depth > MAX_NESTING:
            raise _too_deep()
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return self.condition(node.operand, not negated, depth + 1)
        if isinstance(node, ast.BoolOp):
            parts = [self.condition(v, negated, depth + 1) for v in node.values]
            return Junction(isinstance(node.op, ast.And) != negated, tuple(parts))
        if not isinstance(node, ast.Compare):
            raise ValueError(
                'it is not a comparison. Write one such as "a + b <= 1", and give '
                "several as a list."
            )
        sides = [self.expression(s, depth) for s in (node.left, *node.comparators)]
        parts = []
        for operator, (left, right) in zip(node.ops, pairwise(sides)):
            swapped, relation = _RELATIONS[type(operator)]
            if swapped != negated:
                left, right = right, left
            excess = _folded(Chain(left, (("-", right),)))
            parts.append(
                Comparison(excess, _NEGATED[relation] if negated else relation)
            )
        return parts[0] if len(parts) == 1 else Junction(not negated, tuple(parts))

    def expression(self, node: ast.expr, depth: int) -> Expression:
        """Convert a syntax tree to an arithmetic expression."""
        if depth > MAX_NESTING:
            raise _too_deep()
        if isinstance(node, ast.Constant) and isinstance(node.value, float):
            return node.value
        if isinstance(node, ast.Name):
            column = int(node.id[1:])
            return self.fixed.get(column, Variable(column))
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.UAdd | ast.USub):
            sign = "-" if isinstance(node.op, ast.USub) else "+"
            operand = self.expression(node.operand, depth + 1)
            return _folded(Chain(0.0, ((sign, operand),)))
        if isinstance(node, ast.BinOp):
            steps = []
            while isinstance(node, ast.BinOp):
                operand = self.expression(node.right, depth + 1)
                steps.append((_BINARY[type(node.op)], operand))
                node = node.left
            return _folded(Chain(self.expression(node, depth + 1), tuple(steps[::-1])))
        if isinstance(node, ast.Call):
            return self.call(node, depth)
        raise ValueError(
            "a number is expected where a comparison or a list stands. Join "
            'comparisons with "and" or "or", and write decimals with a point.'
        )

    def call(self, node: ast.Call, depth: int) -> Expression:
        """Convert a call of a known function to an expression."""
        name = node.func.id if isinstance(node.func, ast.Name) else "_"
        if name.startswith("_") or node.keywords:
            raise ValueError('a bracket follows a value. Write products with "*".')
        arguments = [self.expression(a, depth + 1) for a in node.args]
        if name in _OF_SEVERAL:
            if len(arguments) < 2:
                raise ValueError(f"{name}() takes two or more arguments.")
            return _folded(Chain(arguments[0], tuple((name, a) for a in arguments[1:])))
        if len(arguments) != 1:
            raise ValueError(f"{name}() takes one argument.")
        return _folded(Call(name, arguments[0]))


def _folded(node: Call | Chain) -> Expression:
    """Evaluate arithmetic on constants. Floats keep `9**9**9` instant."""
    if isinstance(node, Call):
        operands = [node.argument]
    else:
        operands = [node.first, *(operand for _, operand in node.steps)]
    if not all(isinstance(operand, float) for operand in operands):
        return node
    with np.errstate(all="ignore"):
        number = float(value(node, []))
    if not np.isfinite(number):
        raise ValueError("a constant part of it is too large or undefined.")
    return number
