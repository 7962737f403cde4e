"""HYMOD (Boyle 2001) for many parameter sets at once, on the data that spotpy installs.

A run is behavioural if its Nash-Sutcliffe efficiency is above 0.5.
"""

from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd

from tests.support.calibration.models import Observable

WHERE = "efficiency > 0.5"
# The days of warm-up, and litres a second for each millimetre a day on the catchment.
_WARM_UP, _LITRES = 366, 1.783e6 / 86_400
_BOUNDS = {
    "cmax": (1, 500),
    "bexp": (0.1, 2),
    "alpha": (0.1, 0.99),
    "Ks": (0.001, 0.1),
    "Kq": (0.1, 0.99),
}


@cache
def _records():
    path = files("spotpy") / "examples" / "hymod_python" / "hymod_input.csv"
    return pd.read_csv(path, sep=";").iloc[:, 1:].to_numpy()


def hymod(p):
    """Return the efficiency and the peak flow."""
    power = p.bexp + 1
    full = p.cmax / power
    soil, slow, squares, peak, *quick = np.zeros((7, len(power)))
    for day, (rain, demand, measured) in enumerate(_records()):
        runoff = 0
        if rain:
            level = p.cmax * (1 - np.abs(1 - soil / full) ** (1 / power))
            wetter = full * (1 - (1 - np.minimum((level + rain) / p.cmax, 1)) ** power)
            runoff, soil = np.maximum(rain - (wetter - soil), 0), wetter
        soil = np.maximum(soil * (1 - demand / full), 0)
        slow, flow = slow + (1 - p.alpha) * runoff, p.alpha * runoff
        for tank in quick:
            tank += flow
            flow = p.Kq * tank
            tank -= flow
        flow, slow = _LITRES * (flow + p.Ks * slow), slow * (1 - p.Ks)
        if day >= _WARM_UP:
            squares, peak = squares + (flow - measured) ** 2, np.maximum(peak, flow)
    measured = _records()[_WARM_UP:, 2]
    return {"efficiency": 1 - squares / len(measured) / measured.var(), "peak": peak}


class Behavioural(Observable):
    """All inputs are uniform, as in spotpy's example."""

    logged = np.zeros(len(_BOUNDS), bool)


def _with_forecast(output):
    def function(p):
        outputs = hymod(p)
        return outputs | {"forecast": outputs[output]}

    return Behavioural(function, _BOUNDS, {"efficiency": (0.5, np.inf)})


BEHAVIOURAL = {f"hymod_{name}": _with_forecast(name) for name in ("efficiency", "peak")}
