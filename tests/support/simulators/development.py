"""The six simulators that may guide a change to an estimate."""

import numpy as np

from tests.support.simulators.base import register

SIMULATORS = {}
_WEATHER = np.random.default_rng(45)
# Sixty days of spring: precipitation in mm, and temperature in degrees Celsius.
_RAIN = _WEATHER.gamma(0.8, 14, 60) * (_WEATHER.random(60) < 0.45)
_TEMPERATURE = np.linspace(-6, 13, 60) + 3.5 * _WEATHER.normal(size=60)


@register(
    SIMULATORS,
    ["wilting + 0.05 <= field_capacity", "field_capacity <= porosity", "slow <= fast"],
    rain_factor=(0.8, 1.3),
    warming=(-2, 3),
    snow_threshold=(-1, 2),
    melt_rate=(1.5, 6),
    depth=(300, 1500),
    wilting=(0.05, 0.25),
    field_capacity=(0.15, 0.45),
    porosity=(0.35, 0.55),
    infiltration=(15, 70),
    drainage=(2, 15),
    fast=(0.1, 0.7),
    slow=(0.01, 0.2),
)
def catchment(p):
    """Simulate the peak flow of a snowy catchment, in mm a day."""
    soil = p.depth * (p.wilting + p.field_capacity) / 2
    snow = surface = ground = peak = 0 * soil
    for rain, temperature in zip(_RAIN, _TEMPERATURE):
        warmth = temperature + p.warming
        freezing = warmth < p.snow_threshold
        melt = np.minimum(snow, p.melt_rate * np.maximum(warmth, 0))
        snow = snow + rain * p.rain_factor * freezing - melt
        water = melt + rain * p.rain_factor * ~freezing
        room = np.minimum(p.infiltration, p.depth * p.porosity - soil)
        absorbed = np.minimum(water, room)
        soil = soil + absorbed
        drained = np.clip(soil - p.depth * p.field_capacity, 0, p.drainage)
        evaporated = np.clip(0.25 * warmth, 0, soil - p.depth * p.wilting)
        soil = soil - drained - evaporated
        surface, ground = surface + water - absorbed, ground + drained
        peak = np.maximum(peak, p.fast * surface + p.slow * ground)
        surface, ground = (1 - p.fast) * surface, (1 - p.slow) * ground
    return peak


@register(
    SIMULATORS,
    ["sand + clay <= 0.95", "to_flowering + 400 <= to_maturity"],
    sand=(0.1, 0.8),
    clay=(0.05, 0.5),
    root_depth=(0.6, 1.5),
    weekly_rain=(4, 18),
    warming=(-1, 4),
    sowing_week=(0, 5),
    to_flowering=(800, 1300),
    to_maturity=(1500, 2100),
    radiation_use=(1.1, 1.5),
    extinction=(0.4, 0.65),
    soil_nitrogen=(30, 100),
    fertiliser=(40, 200),
    heat_limit=(27, 33),
    harvest_index=(0.42, 0.52),
)
def wheat(p):
    """Simulate the yield of wheat in t/ha, limited by water, nitrogen or heat."""
    capacity = 1000 * p.root_depth * (0.2 - 0.16 * p.sand - 0.05 * p.clay)
    water, nitrogen = 0.9 * capacity, p.soil_nitrogen + 0.6 * p.fertiliser
    degree_days = biomass = 0 * water
    fertility = 1 + 0 * water
    for week in range(26):
        season = np.sin(np.pi * (week + 2) / 36)
        temperature = 4 + 16 * season + p.warming
        degree_days = degree_days + 7 * temperature * (week >= p.sowing_week)
        growing = (degree_days > 0) & (degree_days < p.to_maturity)
        leaf_area = np.minimum(0.3 + 1.6 * biomass, 5)
        cover = growing * (1 - np.exp(-p.extinction * leaf_area))
        water = np.minimum(water + p.weekly_rain * (1 + np.cos(1.7 * week)), capacity)
        supply = np.minimum(water / (0.4 * capacity), np.minimum(nitrogen / 20, 1))
        growth = 1.3 * season * p.radiation_use * cover * supply
        biomass, nitrogen = biomass + growth, np.maximum(nitrogen - 11 * growth, 0)
        water = np.maximum(water - 32 * season * cover * supply - 2, 0)
        flowering = np.abs(degree_days - p.to_flowering) < 120
        excess = np.clip((temperature + 9 - p.heat_limit) / 8, 0, 1)
        fertility = fertility * (1 - flowering * excess)
    return biomass * p.harvest_index * fertility


@register(
    SIMULATORS,
    ["dose <= 25 * weight", "central <= 2 * peripheral"],
    dose=(500, 2000),
    weight=(45, 120),
    creatinine_clearance=(15, 140),
    nonrenal=(1, 4),
    central=(0.12, 0.3),
    peripheral=(0.08, 0.3),
    exchange=(2, 10),
    bound=(0.02, 0.4),
    infusion_hours=(0.5, 3),
    log2_mic=(0, 4.5),
)
def antibiotic(p):
    """Simulate the kill of bacteria in a day, in powers of ten, in two compartments.

    The dose is halved for a patient with poor kidneys.
    """
    rate = np.where(p.creatinine_clearance < 50, 0.5, 1) * p.dose / p.infusion_hours
    clearance = p.nonrenal + 0.09 * p.creatinine_clearance
    mic, step = 2**p.log2_mic, 0.25
    plasma = tissue = kill = 0 * rate
    for hour in np.arange(0, 24, step):
        infused = rate * np.clip(p.infusion_hours - hour % 8, 0, step)
        moved = step * p.exchange * (plasma - tissue)
        volume = p.central * p.weight
        plasma = (plasma + (infused - moved) / volume) / (1 + step * clearance / volume)
        tissue = tissue + moved / (p.peripheral * p.weight)
        potency = np.square(np.square(plasma * (1 - p.bound) / mic))
        kill = np.clip(kill + step * (0.5 * potency / (1 + potency) - 0.25), -2, 5)
    return kill


@register(
    SIMULATORS,
    ["floor_price <= cap_price", "interest <= discount", "debt + grant <= 0.85"],
    capital=(1.15, 1.6),
    grant=(0, 0.2),
    debt=(0.5, 0.8),
    interest=(0.03, 0.08),
    discount=(0.05, 0.11),
    wind_speed=(6.5, 8.5),
    availability=(0.93, 0.99),
    wake_loss=(0.04, 0.12),
    degradation=(0, 0.01),
    price=(35, 80),
    price_trend=(-0.03, 0.03),
    floor_price=(35, 60),
    cap_price=(50, 90),
    operating_cost=(0.035, 0.055),
    inflation=(0.01, 0.04),
    tax=(0.19, 0.3),
    overhaul=(0.05, 0.25),
    covenant=(1, 1.25),
)
def wind_farm(p):
    """Compute the net present value of the equity, in millions for each MW.

    Losses are carried forward. A breach of the loan's covenant raises its interest.
    """
    energy = 8760 * (0.087 * p.wind_speed - 0.3) * p.availability * (1 - p.wake_loss)
    loan, value = p.debt * p.capital, -(1 - p.debt - p.grant) * p.capital
    repayment, losses, breached = loan / 15, 0 * loan, loan < 0
    price, cost, weight = p.price, p.operating_cost, 1
    for year in range(1, 21):
        paid = np.clip(price, p.floor_price, p.cap_price) if year <= 12 else price
        earnings = energy * paid / 1e6 - cost
        interest = loan * (p.interest + 0.04 * breached)
        service = interest + repayment * (year <= 15)
        breached = breached | (earnings < p.covenant * service)
        profit = earnings - interest - p.capital / 10 * (year <= 10) - losses
        losses = np.maximum(-profit, 0)
        cash = earnings - service - p.tax * np.maximum(profit, 0)
        weight = weight / (1 + p.discount)
        value = value + weight * (cash - p.overhaul * (year == 11))
        loan = loan - repayment * (year <= 15)
        energy = energy * (1 - p.degradation)
        price, cost = price * (1 + p.price_trend), cost * (1 + p.inflation)
    return value


@register(
    SIMULATORS,
    ["beam_modulus <= 1.6 * column_modulus", "span >= 1.4 * height"],
    span=(6, 12),
    height=(3.5, 6),
    column_modulus=(600, 1400),
    beam_modulus=(700, 1600),
    strength=(235, 355),
    base_fixity=(0, 1),
    gravity=(80, 260),
    wind=(10, 90),
    lean=(0.001, 0.005),
)
def portal_frame(p):
    """Compute the sway in mm, which plastic hinges and the axial load amplify."""
    column, beam = (p.strength * e / 1000 for e in (p.column_modulus, p.beam_modulus))
    corner, base = np.minimum(column, beam), p.base_fixity * column
    overturning = (p.wind + p.lean * p.gravity) * p.height
    sagging = p.gravity * p.span / 4
    mechanisms = [
        2 * (corner + beam) / sagging,
        2 * (corner + base) / overturning,
        2 * (corner + beam + base) / (sagging + overturning),
    ]
    utilisation = 1 / np.min(mechanisms, axis=0)
    rigidity = 4 * p.column_modulus**1.35
    ratio = (p.column_modulus / p.beam_modulus) ** 1.35 * p.span / p.height
    stiffness = 6 * rigidity / p.height**3 * (1 + 3 * p.base_fixity) / (1 + ratio / 2)
    # Beyond the first hinge, the frame softens to a sixth of its stiffness.
    stiffness = stiffness * np.interp(utilisation, [0.55, 1], [1, 1 / 6])
    amplification = 1 / np.maximum(1 - p.gravity / (stiffness * p.height), 0.25)
    return 1000 * overturning / p.height / stiffness * amplification


@register(
    SIMULATORS,
    ["calls * (talk + wrap_up) <= 0.97 * 60 * agents * (1 - absence)"],
    calls=(60, 150),
    talk=(3, 6),
    wrap_up=(0.3, 1.2),
    agents=(10, 18),
    absence=(0.02, 0.15),
    variability=(0.6, 1.6),
    patience=(8, 40),
)
def call_centre(p):
    """Compute the mean wait in minutes by Erlang's C formula, for whole agents."""
    servers, service = np.ceil(p.agents * (1 - p.absence)), p.talk + p.wrap_up
    load, blocking = p.calls * service / 60, 1 + 0 * service
    for count in range(1, 19):
        fewer = load * blocking / (count + load * blocking)
        blocking = np.where(count <= servers, fewer, blocking)
    queueing = blocking / (1 - load / servers * (1 - blocking))
    wait = service / (servers - load) * (1 + p.variability**2) / 2
    return queueing / (1 / wait + 1 / p.patience)
