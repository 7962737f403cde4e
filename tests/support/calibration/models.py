"""Six models that each give some observed outputs and a "forecast"."""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy import special, stats

DEVELOPMENT, RESERVED = {}, {}


@dataclass(frozen=True, eq=False)
class Observable:
    """`function` gets an object with an array for each input, and returns a dict.

    An input is uniform within its `bounds`, or log-uniform if they span more than a
    factor of 9. `ordered` names two inputs of which the first is the smaller.
    """

    function: Callable
    bounds: dict
    observed: dict
    ordered: tuple = ()

    @property
    def logged(self):
        return np.array([high > 9 * low > 0 for low, high in self.bounds.values()])

    @property
    def problem(self):
        return {
            "names": list(self.bounds),
            "bounds": [list(ends) for ends in self.bounds.values()],
            "dists": ["logunif" if flag else "unif" for flag in self.logged],
            "constraints": [" <= ".join(self.ordered)] * bool(self.ordered),
        }

    def __call__(self, X):
        columns = np.ascontiguousarray(np.asarray(X).T)
        return self.function(SimpleNamespace(**dict(zip(self.bounds, columns))))

    def points(self, uniforms):
        """Map the unit cube to the inputs, without the constraint."""
        low, high = np.array(list(self.bounds.values()), float).T
        ratios = np.where(self.logged, high / np.where(self.logged, low, 1), 1)
        return np.where(
            self.logged, low * ratios**uniforms, low + (high - low) * uniforms
        )

    def likelihood(self, X):
        """Return the likelihood over its peak, 0 outside the domain, and Y."""
        outputs, total = self(X), np.ones(len(X))
        for name, observation in self.observed.items():
            y = outputs[name]
            if isinstance(observation, tuple):
                total *= (observation[0] <= y) & (y <= observation[1])
            else:
                scores = (y - observation.mean()) / observation.std()
                total *= np.exp(-0.5 * np.sum(scores.reshape(len(X), -1) ** 2, axis=1))
        if self.ordered:
            first, second = map(list(self.bounds).index, self.ordered)
            total *= X[:, first] <= X[:, second]
        return total, outputs["forecast"]


def _register(models, observed, ordered=(), **bounds):
    def decorator(function):
        models[function.__name__] = Observable(function, bounds, observed, ordered)
        return function

    return decorator


@_register(
    DEVELOPMENT,
    {"near": (3.2, 3.7), "far": (1.05, 1.25), "baseflow": (0.21, 0.24)},
    conductivity=(2, 40),
    thickness=(15, 45),
    storage=(2e-4, 4e-3),
    leakage=(1e-5, 1e-3),
    pumping=(600, 1400),
    recharge=(0.1, 0.4),
    anisotropy=(0.6, 1.6),
    drought=(0.5, 0.9),
)
def aquifer(p):
    """Simulate a pumping test and a stream, and forecast a drawdown in a dry year."""
    transmissivity = p.conductivity * p.thickness

    def drawdown(distance, days):
        spread = distance**2 * (p.storage / days + p.leakage) / (4 * transmissivity)
        return p.pumping / (4 * np.pi * transmissivity) * np.log1p(0.56 / spread)

    return {
        "near": drawdown(15, 0.5),
        "far": drawdown(150 * p.anisotropy, 3),
        "baseflow": p.recharge * transmissivity**0.2 / 2.4 - 2e-5 * p.pumping,
        "forecast": drawdown(400, 200) * (1 + 0.1 / (p.recharge * p.drought)),
    }


_WEATHER = np.random.default_rng(46)
_RAIN = _WEATHER.gamma(0.8, 16, 40) * (_WEATHER.random(40) < 0.5)


@_register(
    DEVELOPMENT,
    {
        "volume": stats.norm(88, 2.5),
        "peak": stats.norm(9.0, 0.35),
        "low_flow": stats.norm(1.25, 0.06),
    },
    ("slow", "fast"),
    rain_factor=(0.8, 1.3),
    capacity=(40, 200),
    wetness=(0.3, 0.9),
    infiltration=(12, 45),
    evaporation=(1, 4),
    percolation=(0.5, 4),
    fast=(0.1, 0.7),
    slow=(0.015, 0.13),
)
def bucket(p):
    """Simulate 40 days of a catchment with thresholds, and forecast a storm's peak."""
    soil = p.capacity * p.wetness
    surface = ground = volume = peak = 0 * soil
    for rain in [*_RAIN, 70]:
        observed = {"volume": volume, "peak": peak, "low_flow": p.slow * ground}
        water = rain * p.rain_factor
        entering = np.minimum(water, p.infiltration)
        soil = soil + entering - p.evaporation * soil / p.capacity
        spilling = np.maximum(soil - p.capacity, 0)
        draining = np.minimum(np.maximum(soil - 0.6 * p.capacity, 0), p.percolation)
        soil = soil - spilling - draining
        surface, ground = surface + water - entering + spilling, ground + draining
        flow = p.fast * surface + p.slow * ground
        surface, ground = surface * (1 - p.fast), ground * (1 - p.slow)
        volume, peak = volume + flow, np.maximum(peak, flow)
    return observed | {"forecast": flow}


@_register(
    DEVELOPMENT,
    {"response": (1.55, 1.7), "weight": (1.16, 1.24), "decay": (0.135, 0.155)},
    stiffness=(0.4, 1.8),
    mass=(0.7, 1.4),
    damping=(0.1, 0.45),
    force=(0.7, 1.2),
    fittings=(0, 0.3),
    speed=(1.1, 1.4),
)
def mounting(p):
    """Simulate a machine on springs, which matches on each side of resonance."""
    mass = p.mass + p.fittings

    def response(frequency):
        return p.force / np.hypot(
            p.stiffness - mass * frequency**2, p.damping * frequency
        )

    return {
        "response": response(1.0),
        "weight": p.mass + 0.6 * p.fittings,
        "decay": p.damping / (2 * mass) + 0.02 * p.stiffness,
        "forecast": np.log(response(0.5 * p.speed)),
    }


_HOURS = np.linspace(0.5, 50, 100)


def _breakthrough(p, hours, distance):
    """Compute a tracer's concentration after a pulse, along a fast and a slow path."""
    total = p.background[:, None]
    for share, speed in (
        (p.fast_share, p.speed),
        (1 - p.fast_share, p.speed / p.retardation),
    ):
        travelled = speed[:, None] * hours
        variance = 2 * p.dispersivity[:, None] * travelled
        shape = np.exp(
            -((distance - travelled) ** 2) / (2 * variance) - p.decay[:, None] * hours
        )
        total = total + (share * p.mass)[:, None] * shape / np.sqrt(
            2 * np.pi * variance
        )
    return total


_SITE = {"mass": 100, "speed": 1.5, "dispersivity": 2.5, "retardation": 2.2}
_SITE |= {"fast_share": 0.55, "decay": 0.012, "background": 0.4}
_TRACER = _breakthrough(
    SimpleNamespace(**{k: np.array([v]) for k, v in _SITE.items()}), _HOURS, 18
)[0]


@_register(
    RESERVED,
    {"tracer": stats.norm(_TRACER + np.random.default_rng(1).normal(0, 0.4, 100), 0.4)},
    mass=(60, 140),
    speed=(0.8, 2.5),
    dispersivity=(1, 6),
    retardation=(1.3, 3.5),
    fast_share=(0.2, 0.8),
    decay=(0, 0.03),
    background=(0, 1),
)
def tracer(p):
    """Simulate 100 samples of a tracer test, and forecast a later one downstream."""
    forecast = _breakthrough(p, np.array([70.0]), 50)[:, 0]
    return {"tracer": _breakthrough(p, _HOURS, 18), "forecast": forecast}


@_register(
    RESERVED,
    {"winter": (60, 65), "spring": (30, 32), "summer": (10, 11)},
    walls=(0.3, 1.2),
    windows=(1.2, 3.0),
    air_changes=(0.2, 1.0),
    heating_point=(18, 22),
    cooling_point=(23, 27),
    internal_gain=(0.3, 1.0),
    solar_gain=(0.3, 0.8),
    boiler=(0.7, 0.95),
    chiller=(2, 4),
    heater_size=(3, 7),
    shading=(0.3, 0.9),
    warming=(1, 4),
)
def house(p):
    """Simulate a house's daily energy with thermostats, and forecast a hot spell's."""
    conductance = 0.14 * p.walls + 0.025 * p.windows + 0.1 * p.air_changes

    def energy(mean, swing, sun):
        total = 0
        for phase in np.cos(np.linspace(0, np.pi, 6)):
            light = sun * max(phase + 0.3, 0) * p.solar_gain
            gain = p.internal_gain + np.where(
                light > 1.5, 1.5 + (light - 1.5) * p.shading, light
            )
            outside = mean + swing * phase
            heating = np.clip(
                conductance * (p.heating_point - outside) - gain, 0, p.heater_size
            )
            cooling = np.maximum(gain - conductance * (p.cooling_point - outside), 0)
            total = total + 4 * (heating / p.boiler + cooling / p.chiller)
        return total

    return {
        "winter": energy(5, 4, 1.5),
        "spring": energy(12, 6, 3),
        "summer": energy(23, 6, 4),
        "forecast": energy(27 + p.warming, 7, 4.5),
    }


@_register(
    RESERVED,
    {
        "early": stats.norm(5.2, 0.2),
        "late": stats.norm(1.15, 0.06),
        "urine": stats.norm(105, 5),
    },
    absorption=(0.25, 3),
    availability=(0.5, 1),
    renal=(0.8, 10),
    hepatic=(0.5, 8),
    volume=(15, 70),
    exchange=(0.5, 8),
    tissue=(20, 120),
    lag=(0, 0.5),
    impairment=(0.2, 0.6),
    potency=(1, 4),
)
def drug(p):
    """Simulate an oral dose, and forecast its effect in kidney disease."""

    def level(hours, renal):
        out, back = p.exchange / p.volume, p.exchange / p.tissue
        elimination = (renal + p.hepatic) / p.volume
        total = out + back + elimination
        root = np.sqrt(total**2 - 4 * back * elimination)
        time, amount = hours - p.lag, 0
        for sign in (1, -1):
            rate = (total + sign * root) / 2
            share = sign * (rate - back) / root
            rise = special.exprel((rate - p.absorption) * time) * p.absorption * time
            amount = amount + share * np.exp(-rate * time) * rise
        return 400 * p.availability * amount / p.volume

    impaired = level(24, p.renal * p.impairment)
    return {
        "early": level(1.5, p.renal),
        "late": level(12, p.renal),
        "urine": 400 * p.availability * p.renal / (p.renal + p.hepatic) * 0.7,
        "forecast": impaired / (impaired + p.potency),
    }
