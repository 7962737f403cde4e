"""A user's text to a condition tree. The text is never evaluated."""

import ast
import keyword
import re
import warnings
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from ..._utils.limits import MAX_NESTING, MAX_OPERATORS, MAX_TEXT_LENGTH
from ..._utils.messages import quoted, suggestion
from ..distributions.marginals import Marginal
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
from .levels import Label, without_labels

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
    """Arithmetic in the same language, without a comparison."""
    return _Reader({}).expression(_tree(text, names, ()), depth=0)


def _tree(text: str, names: Sequence[str], marginals: Sequence[Marginal]) -> ast.expr:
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
    """Only known tokens of Python, input i spelt `_i`; with `levels`, labels too.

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
    number = float(token.replace("_", ""))
    if not np.isfinite(number):
        raise ValueError(f"{quoted(token)} is too large to be a number.")
    return repr(number)


def _word(word: str, columns: Mapping[str, int], called: bool) -> str:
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
    longer = [n for n in names if word in re.split(r"\W+", n) and n != word]
    advice = f"Did you mean `{longer[0]}`, in backticks?" if longer else None
    return ValueError(
        f"unknown name {quoted(word)}. {advice or suggestion(word, names)}"
    )


def _too_deep() -> ValueError:
    return ValueError(
        f"it is nested deeper than the limit of {MAX_NESTING} levels. "
        f"Simplify it.{AS_FUNCTION}"
    )


class _Reader:
    """Walks Python's tree, folding constants and pushing `not` into comparisons."""

    def __init__(self, fixed: Mapping[int, float]) -> None:
        self.fixed = fixed

    def condition(self, node: ast.expr, negated: bool, depth: int) -> Condition:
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
    """A number in place of arithmetic on numbers. Floats keep `9**9**9` instant."""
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
