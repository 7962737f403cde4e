"""Models that differ in any value or token never share their digests."""

import copy
import re
from collections import OrderedDict, deque
from types import MappingProxyType, SimpleNamespace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as st_numpy

from salib_constrained._execution.models.digests import digests

many = settings(max_examples=300)
LAYOUTS = [
    np.ascontiguousarray,
    np.asfortranarray,
    lambda array: np.flip(np.flip(array).copy()),
    lambda array: np.repeat(array, 2, axis=0)[::2],
]
CONTAINERS = [
    list,
    tuple,
    deque,
    lambda items: dict(enumerate(items)),
    lambda items: {(at,): each for at, each in enumerate(items)},
    lambda items: OrderedDict(enumerate(items)),
    lambda items: MappingProxyType(dict(enumerate(items))),
    lambda items: SimpleNamespace(**{f"k{at}": each for at, each in enumerate(items)}),
    lambda items: [*items, *[0] * 300],
]
leaves = st.sampled_from([0, 1, 1.0, 2, True, None, "", "1", "a", b"a", 2**70, {1}])
# A tree is a leaf, or the number of a container with the trees in it.
trees = st.recursive(
    leaves,
    lambda inner: st.tuples(
        st.integers(0, len(CONTAINERS) - 1), st.lists(inner, max_size=3)
    ),
    max_leaves=8,
)
arrays = st_numpy.arrays(
    st.sampled_from([float, np.int8, bool]),
    st_numpy.array_shapes(min_dims=1, max_dims=3, max_side=3),
    elements=st.booleans(),
)


def built(tree):
    if not isinstance(tree, tuple):
        return copy.copy(tree)
    return CONTAINERS[tree[0]]([built(each) for each in tree[1]])


def digests_with(setting):
    return digests(lambda x: (x, setting))


def regrouped(data, items):
    """A tree of lists with these leaves, in their order."""
    if len(items) == 1 and data.draw(st.booleans()):
        return items[0]
    cuts = sorted(data.draw(st.sets(st.integers(1, len(items)))) | {len(items)})
    parts = [items[start:end] for start, end in zip([0, *cuts], cuts)]
    return 0, items if len(parts) == 1 else [regrouped(data, each) for each in parts]


@many
@given(trees, trees)
def test_nested_values_share_a_digest_only_if_they_are_equal(first, second):
    assert digests_with(built(first)) == digests_with(built(first))
    assume(repr(first) != repr(second))
    assert digests_with(built(first)) != digests_with(built(second))


@many
@given(st.data(), st.lists(leaves, min_size=1, max_size=5))
def test_the_same_leaves_in_other_groups_have_another_digest(data, items):
    first, second = regrouped(data, items), regrouped(data, items)
    same = digests_with(built(first)) == digests_with(built(second))
    assert same == (repr(first) == repr(second))


@many
@given(st.data(), arrays, st.sampled_from(LAYOUTS), st.sampled_from(LAYOUTS))
def test_arrays_count_by_their_elements_in_any_memory_order(data, first, one, other):
    same_bytes = [first, first.T, first.ravel(), first.reshape(first.shape[::-1])]
    second = data.draw(st.sampled_from(same_bytes) | arrays)
    equal = first.dtype == second.dtype and np.array_equal(first, second)
    assert (digests_with(one(first)) == digests_with(other(second))) == equal


# Each «a|b» offers tokens that give the function another meaning.
SOURCE = """
import «math|cmath» as m
K, L = «1|1.0|2», 3
def rate(«k|c», «*|/», «d|e»=«1|2», **rest):
    return k
def flow(«k, c|c, k», «d|*d|**d»):
    return «k|c|K|L» «-|+|//» rate(c, «d|e»=«0|0.0|-0.0|False|'0'»)
def model(x):
    total = «m.sin|m.cos»(x[«0|1|-1»])
    try:
        total «+=|-=» flow(*x)
        «total = 1 / total|pass»
    except «KeyError|ValueError»:
        «return|yield» K + L
    «pass|total = 1 / total»
    for each in «[1, 2]|[2, 1]|{1, 2}|[(1, 2)]»:
        if each «<|<=|is» total «and|or» x:
            «break|continue»
        total = [«v|-v» for v in x if v «in|not in» {'a', «'b'|'c'»}]
    return total, lambda «u, v|v, u»: u - v
"""
PIECES = re.split("[«»]", SOURCE)
CHOICES = [piece.split("|") for piece in PIECES]


def function_of(tokens):
    namespace = {"__name__": "study"}
    exec(compile("".join(tokens), "study.py", "exec"), namespace)
    return namespace["model"]


@pytest.mark.slow
@many
@given(st.data())
def test_functions_that_differ_in_one_token_have_other_digests(data):
    tokens = [data.draw(st.sampled_from(each)) for each in CHOICES]
    at = data.draw(st.sampled_from(range(1, len(tokens), 2)))
    other = data.draw(st.sampled_from([e for e in CHOICES[at] if e != tokens[at]]))
    before = digests(function_of(tokens))
    assert digests(function_of(tokens)) == before
    assert digests(function_of([*tokens[:at], other, *tokens[at + 1 :]])) != before
