"""The models behind `answers.json`, written without the package.

The borehole is that of Harper and Gupta (1983), the wing of Forrester et al. (2008),
the piston of Kenett and Zacks (1998), the robot arm of An and Owen (2001), the circuit
of Ben-Ari and Steinberg (2007) and `friedman_10` of Friedman (1991). The spring is the
standard tension/compression spring, and the cattle feed is problem 73 of Hock and
Schittkowski.
"""

import json
from pathlib import Path

import numpy as np
from numpy import cos, exp, log, pi, sin, sqrt

ROUGH = json.loads(Path(__file__).with_name("rough.json").read_text())


def linear(*coefficients):
    return lambda X: X @ np.array(coefficients, float)


def formula(text):
    """A model of x1, x2, ... The texts are this folder's own."""
    return lambda X: eval(text, vars(np) | {f"x{i + 1}": x for i, x in enumerate(X.T)})


def queue(X):
    """Kingman's (1961) mean wait, which soars as the server nears its capacity."""
    arrivals, speed, uptime, c, d = X.T
    capacity = speed * uptime
    return arrivals / (capacity - arrivals) * (c**2 + d**2) / (2 * capacity)


def calibration_score(X):
    """Minus the weighted squared error of a decay curve at four observations."""
    times, observed = np.array([[0.5, 1, 2, 4], [0.6, 0.5, 0.35, 0.2]])[:, :, None]
    curve = X[:, 0] * exp(-X[:, 1] * times) + 0.3 * X[:, 2] * X[:, 3]
    return -np.sum((curve - observed) ** 2, axis=0) / (0.2 + 0.1 * X[:, 4])


def ishigami(X):
    a, b, c = X.T
    return sin(a) * (1 + 0.1 * c**4) + 7 * sin(b) ** 2


def g_8(X):
    a = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
    return np.prod((np.abs(4 * X - 2) + a) / (1 + a), axis=1)


def soil_water(X):
    s, c, o = X.T
    dry = 0.031 - 0.024 * s + 0.487 * c + o * (0.006 + 0.005 * s - 0.013 * c)
    wet = 0.299 - 0.251 * s + 0.195 * c + o * (0.011 + 0.006 * s - 0.027 * c)
    dry, wet = dry + 0.068 * s * c, wet + 0.452 * s * c
    return 1.283 * wet**2 + 0.626 * wet - 1.14 * dry + 0.005


def borehole(X):
    rw, r, Tu, Hu, Tl, Hl, L, Kw = X.T
    spread = log(r / rw)
    return 2 * pi * Tu * (Hu - Hl) / (spread * (1 + Tu / Tl) + 2 * L * Tu / rw**2 / Kw)


def wing(X):
    Sw, Wfw, A, sweep, q, taper, tc, Nz, Wdg, Wp = X.T
    tilt = cos(np.radians(sweep))
    shape = (A / tilt**2) ** 0.6 * taper**0.04 * (100 * tc / tilt) ** -0.3
    load = Wfw**0.0035 * q**0.006 * (Nz * Wdg) ** 0.49
    return 0.036 * Sw**0.758 * shape * load + Sw * Wp


def piston(X):
    M, S, V0, k, P0, Ta, T0 = X.T
    force, gas = P0 * S + 19.62 * M - k * V0 / S, P0 * V0 * Ta / T0
    volume = S / (2 * k) * (sqrt(force**2 + 4 * k * gas) - force)
    return 2 * pi * sqrt(M / (k + S**2 * gas / volume**2))


def growth(X):
    return exp(X[:, :6] @ [4, 0, 0, -2, 1, 0.3] + 3 * X[:, 1] * X[:, 2])


def waves_15(X):
    i, j = np.arange(15), np.arange(7)
    waves = sin((2 + i % 3) * X + i % 4) @ np.round(2 / (1 + 0.35 * i), 3)
    return waves + ((X[:, j] - 0.5) * (X[:, 14 - j] - 0.4)) @ np.round(3 / (1 + j), 3)


def sparse_40(X):
    x3, x8, x17, x22, x29 = X[:, [2, 7, 16, 21, 28]].T
    strong = 6 * x3 * x17 / (0.3 + x29) + 4 * exp(-3 * x8) * (1 + x3)
    return strong + 2 * sin(4 * x22) + 0.1 * X[:, 29:].sum(axis=1)


def robot_arm(X):
    return np.abs(np.sum(X[:, 4:] * exp(1j * np.cumsum(X[:, :4], axis=1)), axis=1))


def threshold_10(X):
    x1, x2, x3, x4, x5, x6 = X[:, :6].T
    return (x1 + x2 * x3 + 0.5 * x4 > 1) * (1 + x5) + 0.3 * x6


def circuit(X):
    b1, b2, f, c1, c2, beta = X.T
    gain = beta * (c2 + 9)
    base = 12 * b2 / (b1 + b2) + 0.74
    return (base * gain + 11.35 * f + 0.74 * f * gain / c1) / (gain + f)


def friedman_10(X):
    a, b, c, d, e = X[:, :5].T
    return 10 * sin(pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


OSCILLATOR = {
    "names": ["mass", "damping", "stiffness", "start", "speed", "load"],
    "bounds": [[0.8, 1.2], [0.1, 0.8], [2, 4], [0.5, 1.5], [-1, 1], [0, 1]],
    "constraints": ["damping * stiffness <= 2 * mass"],
}


def oscillator(X, times):
    """A damped mass on a spring under a steady load: a column for each time."""
    mass, damping, stiffness, start, speed, load = X.T[:, :, None]
    decay, rest = damping / (2 * mass), load / stiffness
    pace = sqrt(stiffness / mass - decay**2)
    swing = (start - rest) * cos(pace * times)
    swing += (speed + decay * (start - rest)) / pace * sin(pace * times)
    return rest + exp(-decay * times) * swing


def peaks(X, times):
    """Two sharp pulses on a base flow. When they come depends on the same inputs."""
    mass, damping, stiffness, start, speed, load = X.T[:, :, None]
    first = start * exp(-(((times - stiffness * mass) / (0.2 + 0.3 * damping)) ** 2))
    second = (1 + load) / (1 + ((times - 7 - speed) / 0.3) ** 2)
    return first + second + 0.2 * load * exp(-damping * times / 4)


FIELD = {
    model.__name__: model
    for model in (
        borehole,
        wing,
        piston,
        growth,
        waves_15,
        sparse_40,
        robot_arm,
        threshold_10,
    )
}
SIMULATED = FIELD | {
    "circuit": circuit,
    "queue": queue,
    "piston_top": piston,
    "kink_5_top": formula(ROUGH["kink_5"]["formula"]),
    "score_top": calibration_score,
    "friedman_10": friedman_10,
    "cattle_feed": linear(24.55, 26.75, 39, 40.5),
    "soil_water": soil_water,
    "spring": lambda X: (X[:, 2] + 2) * X[:, 1] * X[:, 0] ** 2,
    "ishigami_ball": ishigami,
    "step_5": lambda X: (X[:, 0] + X[:, 2] > 0.8) + 0.5 * X[:, 1] * X[:, 3],
    "g_8": g_8,
    "output_above_half": lambda X: X[:, 0] * X[:, 1] ** 2,
}
