"""A surrogate of the same runs is fitted once, however many tests ask for it.

A fit depends on its arguments and on the learners' constants, which some tests change.
That it depends on nothing else is checked by the tests marked `fresh_fits`.
"""

import hashlib
import pickle
import sys
from collections import OrderedDict

from salib_constrained._learners import stacking

_MOST_KEPT = 256
_stacks = OrderedDict()


def _constants():
    return [
        repr(value)
        for path, module in sorted(sys.modules.copy().items())
        if path.startswith("salib_constrained._learners.")
        for name, value in vars(module).items()
        if name.isupper()
    ]


def fit_surrogate(runs, kinds):
    key = hashlib.sha256(pickle.dumps((runs, kinds, _constants()))).digest()
    stack = _stacks.pop(key, None) or stacking.fit_surrogate(runs, kinds)
    _stacks[key] = stack
    if len(_stacks) > _MOST_KEPT:
        _stacks.popitem(last=False)
    return stack
