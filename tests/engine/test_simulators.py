"""The stored answers belong to the simulators as they are now."""

import numpy as np
import pytest

from tests.support.cases import case
from tests.support.functional_answers import plain_points
from tests.support.simulators import SIMULATORS


@pytest.mark.parametrize("name", SIMULATORS)
def test_a_simulator_has_its_stored_mean_and_variance(name):
    known = case(name)
    Y = known.model(plain_points(known.problem, 2**13))
    squares = (Y - known.answer["mean"]) ** 2
    for key, values in (("mean", Y), ("variance", squares)):
        error = values.std() / np.sqrt(len(Y))
        assert values.mean() == pytest.approx(known.answer[key], abs=3 * error)
