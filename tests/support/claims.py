"""The claims in the text of a finding, checked against the true values."""

import re

import numpy as np

# The error of simulated answers.
_SLACK = 0.004
_NAMES = r"(x\d+(?:(?:, | and | or )x\d+)*)"
_LEADS = r"(?:matters? most|ha(?:s|ve) the largest (first-order|total) ind(?:ex|ices))"
_KEYS = {"": "ST", "first-order": "S1", "total": "ST"}
# The directions for which each phrase is true.
_WAYS = {
    "raises": (0.75, 1),
    "tends to raise": (0, 1),
    "lowers": (-1, -0.75),
    "tends to lower": (-1, 0),
    "can push": (-0.55, 0.55),
}


def _places(names):
    return [int(number) - 1 for number in re.findall(r"\d+", names)]


def leaders(text):
    """Each claim of rank: its index, its inputs, and the rest of the sentence."""
    for names, kind, rest in re.findall(rf"{_NAMES} {_LEADS}([^.]*)", text):
        yield _KEYS[kind], _places(names), rest
        # Among dependent inputs, "matters most" is a claim about both indices.
        if not kind and "With the other inputs held" in text:
            yield "S1", _places(names), rest


def false_claims(text, truth, direction_of):
    """`truth` has S1 and ST, and `direction_of` takes an input's place."""

    def first_among(key, names):
        return truth[key][_places(names)].max() > truth[key].max() - _SLACK

    for key, places, rest in leaders(text):
        own, others = truth[key][places], np.delete(truth[key], places)
        first = re.search(rf"{_NAMES} comes first", rest)
        alike = "equally" in rest or "similar" in rest
        if (
            own.min() < others.max(initial=0) - _SLACK
            or (alike and np.ptp(own) > 0.1 * own.max() + _SLACK)
            or (first and not first_among(key, first[1]))
        ):
            yield f"the rank of {places}"
    for kind, names in re.findall(rf"input {_LEADS}[^.:]*: it may be {_NAMES}", text):
        if not first_among(_KEYS[kind], names):
            yield f"that one of {names} leads"
    pushes = re.sub(
        "(From its 5%|Nevertheless).*", "", text
    )  # That line is of an average change.
    for names, way in re.findall(rf"{_NAMES} ({'|'.join(_WAYS)})", pushes):
        low, high = _WAYS[way]
        for place in _places(names):
            if not low - 1e-9 <= direction_of(place) <= high + 1e-9:
                yield f"that x{place + 1} {way}"
    held = rf"(?m)^{_NAMES}.* can be held constant, which neglects at most ([\d.]+)%"
    for names, cost in re.findall(held, text):
        # The sum is at least the joint effect, so this errs towards a false claim.
        if truth["ST"][_places(names)].sum() > float(cost) / 100 + _SLACK:
            yield f"that {names} can be held constant"
