"""A surrogate of the same runs is fitted once, however many tests ask for it.

A fit depends on its arguments and on the learners' constants, which some tests change.
That it depends on nothing else is checked by the tests marked `fresh_fits`. Fits are
kept in a folder, so that the processes of one test run share them.
"""

import hashlib
import os
import pickle
import sys
import threading
from dataclasses import replace

from salib_constrained._learners import stacking


def _constants():
    return [
        repr(value)
        for path, module in sorted(sys.modules.copy().items())
        if path.startswith("salib_constrained._learners.")
        for name, value in vars(module).items()
        if name.isupper()
    ]


def fit_surrogate(folder, runs, kinds):
    key = hashlib.sha256(pickle.dumps((runs, kinds, _constants()))).hexdigest()
    if (path := folder / key).exists():
        return pickle.loads(path.read_bytes())
    stack = stacking.fit_surrogate(runs, kinds)
    # A new member has none of the predictors that the old one holds as closures.
    members = [replace(member) for member in stack.members]
    network = stack.network and replace(stack.network)
    bare = replace(stack, members=members, network=network)
    unfinished = folder / f"{key}.{os.getpid()}.{threading.get_ident()}"
    unfinished.write_bytes(pickle.dumps(bare))
    unfinished.replace(path)
    return stack
