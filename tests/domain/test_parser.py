import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from salib_constrained._domain import expressions
from salib_constrained._domain.expressions import may_hold
from salib_constrained._domain.parser import parse_condition
from salib_constrained._domain.problem import build_domain
from tests.support.cases import box, total

POINTS = np.random.default_rng(0).uniform(-2, 2, (400, 2))
a, b = POINTS.T


def holds(text, names=("a", "b")):
    return expressions.margin(parse_condition(text, names), POINTS.T) >= 0


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 < a < b", (a > 0) & (a < b)),
        ("a <= 0.2 or b >= a**2", (a <= 0.2) | (b >= a**2)),
        ("not (a < 0 and b < 0)", (a >= 0) | (b >= 0)),
        ("not -1 < a < 1", np.abs(a) >= 1),
        ("-a**2 > -1", a**2 < 1),
        ("2**-a / 4 / b > 1", 2**-a / 4 / b > 1),
        ("a - (b - 1) >= .5e0", a - b >= -0.5),
        ("max(a, b, 0) < sin(pi/2)", np.maximum(a, b) < 1),
        ("a \u2264 b", a <= b),
        ("a +\n b < 1", a + b < 1),
        ("sqrt(a) < 1", (a >= 0) & (a < 1)),
        ("not sqrt(a) < 1", a >= 1),
    ],
)
def test_text_means_what_python_would(text, expected):
    assert np.array_equal(holds(text), expected)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("`k on` < `k-off`", ["k on", "k-off"]),
        ("lambda < e", ["lambda", "e"]),
        ("\u00b5 < \u03bc", ["\u00b5", "\u03bc"]),
        ("soil.sand < max(exp, exp)", ["soil.sand", "exp"]),
        ("_1 < _0", ["_1", "_0"]),
    ],
)
def test_any_name_can_be_used(text, names):
    assert np.array_equal(holds(text, names), a < b)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "sand + cly <= 1",
            'Constraint 1, "sand . cly <= 1": unknown name "cly". Did you mean "clay"',
        ),
        ("sand + clay", "not a comparison"),
        ("", "cannot be read"),
        ("sand^2 < 1", r'"\*\*"'),
        ("sand = 1", "=="),
        ("sand < 1 & clay < 1", '"and"'),
        ("2 sand < 1", "products"),
        ("sand < 0,5", "not a comparison"),
        ("sand.real < 1", "attributes"),
        ("(sand).real < 1", "attributes"),
        ("np.sqrt(sand) < 1", "bare name"),
        ("sand[0] < 1", "subscripts"),
        ("__import__('os').mkdir('x') < 1", "unknown function"),
        ("import os", "not allowed"),
        ("(lambda: 1)() < 2", "not allowed"),
        ("sqrt(sand, clay) < 1", "one argument"),
        ("(sand < 1) + 1 < 2", "number is expected"),
        ("sand < 9**9**9", "too large"),
        ("sand < 1e999", "too large"),
        ("(" * 60 + "sand" + ")" * 60 + " < 1", "nested"),
        ("-" * 1500 + "sand < 1", "nested"),
        ("sand" + "**sand" * 1500 + " < 1", "nested"),
        ("sand" + "+sand" * 2500 + " < 1", "2,000"),
        ("sand < 1" + " " * 50_000, "50,000"),
        ("sand * clay == 0.1", "Solve it for one input"),
        ("sand == 0.1 or clay < 0.1", "Solve it for one input"),
    ],
    ids=lambda text: text[:24],
)
def test_bad_text_is_refused_with_its_cause(text, message):
    with pytest.raises(ValueError, match=message):
        build_domain(box(["sand", "clay"], text))


@pytest.mark.parametrize("terms", [500, 1000])
def test_a_long_sum_is_one_linear_row(terms):
    rows = build_domain(
        box(terms, f"{total(terms, '2*x{}')} <= 7")
    ).polytope.inequalities
    assert np.array_equal(rows.matrix, np.full((1, terms), 2.0))
    assert rows.limits == [7]


def test_linear_text_is_recognised_through_brackets_and_constants():
    domain = build_domain(box("ab", "3*(a - b/2) + tan(pi/4) <= 2**1 - a"))
    assert not domain.curved
    assert np.allclose(domain.polytope.inequalities.matrix, [[4, -1.5]])
    assert np.allclose(domain.polytope.inequalities.limits, [1])


def _wrapped(parts):
    def binary(left, symbol, right):
        return f"({left[0]} {symbol} {right[0]})", expressions.OPERATORS[symbol](
            left[1], right[1]
        )

    def unary(name, inner):
        return f"{name}({inner[0]})", getattr(np, name)(inner[1])

    names = [
        "abs",
        "sqrt",
        "exp",
        "log",
        "sin",
        "cos",
        "tan",
        "cosh",
        "arcsin",
        "floor",
    ]
    symbols = st.sampled_from(["+", "-", "*", "/", "**", "%", "//"])
    return st.builds(
        np.errstate(all="ignore")(binary), parts, symbols, parts
    ) | st.builds(np.errstate(all="ignore")(unary), st.sampled_from(names), parts)


_LEAVES = st.sampled_from(
    [("a", a), ("b", b), ("(a**2)", a**2), ("(b**-3)", b**-3.0), ("(2*b)", 2 * b)]
)
EXPRESSIONS = st.recursive(_LEAVES, _wrapped, max_leaves=6)


@given(EXPRESSIONS)
def test_random_arithmetic_agrees_with_numpy(expression):
    text, values = expression
    assert np.array_equal(holds(f"{text} >= 0.3"), values >= 0.3)


@given(EXPRESSIONS, st.floats(0.001, 1))
def test_interval_arithmetic_never_rules_out_a_feasible_point(expression, reach):
    condition = parse_condition(f"{expression[0]} >= 0.3", "ab")
    possible = may_hold(condition, [(x - reach, x + reach / 2) for x in (a, b)])
    assert np.all(possible | ~(expression[1] >= 0.3))


_TOKENS = "a b 1 2.5 ( ) + - * ** / , < <= == != and or not sqrt max ` . _0 0x1 1j"


@pytest.mark.slow
@given(
    st.text(max_size=20)
    | st.lists(st.sampled_from(_TOKENS.split()), max_size=9).map(" ".join)
)
def test_any_text_is_read_or_refused_with_a_value_error(text):
    try:
        condition = parse_condition(text, "ab")
    except ValueError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert not np.isnan(expressions.margin(condition, POINTS.T)).any()
