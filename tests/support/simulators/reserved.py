"""The six simulators that are only for final figures. Do not tune anything on them."""

import numpy as np

from tests.support.simulators.base import register

SIMULATORS = {}


@register(
    SIMULATORS,
    ["least_charge + 0.4 <= most_charge", "power <= storage", "export <= night_tariff"],
    solar=(20, 120),
    storage=(20, 250),
    power=(10, 60),
    efficiency=(0.85, 0.97),
    least_charge=(0.05, 0.4),
    most_charge=(0.7, 1),
    base_load=(12, 28),
    evening_load=(10, 45),
    cloud=(0.1, 0.8),
    grid_limit=(25, 55),
    day_tariff=(0.18, 0.35),
    night_tariff=(0.06, 0.16),
    export=(0.02, 0.1),
    diesel_price=(0.35, 0.7),
    start_cost=(5, 30),
    wear=(0.02, 0.07),
)
def microgrid(p):
    """Simulate the cost of three days of dispatch: sun, battery, grid, then diesel."""
    empty, full = p.least_charge * p.storage, p.most_charge * p.storage
    charge, cost, running = (empty + full) / 2, 0 * empty, empty < 0
    for hour in range(72):
        clock = hour % 24
        sun = max(np.sin(np.pi * (clock - 6) / 12), 0) * (
            1 - p.cloud * (hour // 24) / 2
        )
        load = p.base_load + p.evening_load * np.exp(-((clock - 19) ** 2) / 8)
        net = load - p.solar * sun
        stored = np.clip(-net, 0, np.minimum(p.power, (full - charge) / p.efficiency))
        released = np.clip(net, 0, np.minimum(p.power, charge - empty))
        charge = charge + p.efficiency * stored - released
        net = net + stored - released
        diesel = np.maximum(net - p.grid_limit, 0)
        tariff = p.day_tariff if 7 <= clock < 22 else p.night_tariff
        cost = cost + (net - diesel) * np.where(net > 0, tariff, p.export)
        cost += p.diesel_price * diesel + p.wear * released
        cost += p.start_cost * ((diesel > 0) & ~running)
        running = diesel > 0
    return cost


@register(
    SIMULATORS,
    ["release <= 0.7 * trigger", "latent + infectious <= 12"],
    reproduction=(1.5, 3.5),
    latent=(2, 6),
    infectious=(3, 8),
    immune=(0, 0.35),
    admitted=(0.01, 0.04),
    stay=(5, 12),
    trigger=(20, 120),
    release=(5, 50),
    reduction=(0.4, 0.8),
    vaccination=(0, 0.004),
    imported=(0.2, 3),
)
def outbreak(p):
    """Simulate the peak of occupied beds among 100,000 people, with lockdowns."""
    people, susceptible = 1e5, 1e5 * (1 - p.immune)
    exposed, infectious = 20 + 0 * susceptible, 10 + 0 * susceptible
    beds = peak = 0 * susceptible
    locked = beds > 0
    for _ in range(150):
        locked = np.where(locked, beds > p.release, beds > p.trigger)
        contacts = p.reproduction / p.infectious * (1 - p.reduction * locked)
        infected = contacts * infectious * susceptible / people
        onset, recovered = exposed / p.latent, infectious / p.infectious
        susceptible = (susceptible - infected) * (1 - p.vaccination)
        exposed = exposed + infected + p.imported - onset
        infectious = infectious + onset - recovered
        beds = beds + p.admitted * recovered - beds / p.stay
        peak = np.maximum(peak, beds)
    return peak


@register(
    SIMULATORS,
    ["coolant <= start + 5", "concentration * enthalpy <= 420"],
    start=(300, 325),
    coolant=(290, 320),
    concentration=(1.5, 4),
    enthalpy=(60, 130),
    heat_capacity=(3.2, 4.2),
    activation=(8000, 11000),
    rate_constant=(0.004, 0.014),
    cooling=(0.05, 0.16),
    quench_at=(350, 400),
)
def batch_reactor(p):
    """Simulate the peak temperature in K of an exothermic batch, which may run away."""
    rise = p.concentration * p.enthalpy / p.heat_capacity
    temperature, peak, left = p.start, p.start, 1 + 0 * rise
    for _ in range(80):
        rate = p.rate_constant * np.exp(p.activation * (1 / 310 - 1 / temperature))
        reacted = left * rate / (1 + rate)
        temperature = temperature + rise * reacted
        peak = np.maximum(peak, temperature)
        left = (left - reacted) * (temperature < p.quench_at)
        temperature = temperature - p.cooling * (temperature - p.coolant)
    return peak


# Each activity of a building project: its range of days, and those that precede it.
_ACTIVITIES = {
    "design": ((30, 60), []),
    "permit": ((20, 90), ["design"]),
    "tender": ((25, 50), ["design"]),
    "steel_order": ((60, 150), ["tender"]),
    "lift_order": ((120, 260), ["tender"]),
    "glass_order": ((90, 190), ["tender"]),
    "clearing": ((5, 15), ["permit", "tender"]),
    "excavation": ((10, 35), ["clearing"]),
    "piling": ((15, 45), ["excavation"]),
    "drains": ((10, 30), ["excavation"]),
    "slab": ((12, 22), ["piling", "drains"]),
    "frame": ((30, 55), ["slab", "steel_order"]),
    "roof": ((15, 35), ["frame"]),
    "floors": ((20, 35), ["frame"]),
    "facade": ((30, 60), ["floors", "glass_order"]),
    "lifts": ((25, 45), ["roof", "lift_order"]),
    "wiring": ((30, 65), ["roof", "floors"]),
    "plumbing": ((25, 60), ["roof", "floors"]),
    "ducts": ((25, 55), ["roof", "floors"]),
    "walls": ((20, 40), ["facade", "wiring", "plumbing", "ducts"]),
    "finishes": ((25, 50), ["walls"]),
    "grounds": ((20, 60), ["facade"]),
    "testing": ((10, 30), ["walls", "lifts"]),
    "handover": ((5, 15), ["finishes", "grounds", "testing"]),
}


@register(
    SIMULATORS,
    ["wiring + plumbing + ducts >= 105", "drains <= piling + 5"],
    **{name: days for name, (days, _) in _ACTIVITIES.items()},
    first_frost=(240, 290),
    winter_delay=(15, 45),
    deadline=(400, 450),
    overhead=(4, 6),
    damages=(5, 15),
    bonus=(50, 200),
)
def construction(p):
    """Compute the cost of time by the critical path, with a winter stop and damages."""
    finished = {}
    for name, (_, before) in _ACTIVITIES.items():
        start = np.max([0 * p.design, *(finished[each] for each in before)], axis=0)
        finished[name] = start + getattr(p, name)
        if name == "roof":
            finished[name] += p.winter_delay * (finished[name] > p.first_frost)
    late = finished["handover"] - p.deadline
    damages = np.where(late > 0, p.damages * late, -p.bonus)
    return p.overhead * finished["handover"] + damages


@register(
    SIMULATORS,
    ["downstream_bed + 2 <= upstream_bed", "land + 1.5 <= crest"],
    return_level=(0.5, 0.998),
    flood_scale=(400, 650),
    roughness=(24, 38),
    width=(270, 330),
    upstream_bed=(52, 56),
    downstream_bed=(49, 51),
    crest=(54, 56),
    land=(51, 53),
    waves=(0.1, 0.6),
    seepage_length=(25, 70),
    creep_ratio=(10, 18),
    exposure=(80, 200),
    warning_hours=(0, 24),
)
def levee(p):
    """Compute the damage of a flood, from seepage, overtopping or a breach."""
    discharge = 1000 - p.flood_scale * np.log(-np.log(p.return_level))
    slope = (p.upstream_bed - p.downstream_bed) / 5000
    depth = (discharge / (p.roughness * p.width * np.sqrt(slope))) ** 0.6
    head = np.maximum(p.downstream_bed + depth - p.land, 0)
    overtopping = np.maximum(p.downstream_bed + depth + p.waves - p.crest, 0)
    breached = (overtopping > 0.5) | (head * p.creep_ratio > p.seepage_length)
    flooding = np.where(breached, head, 0.05 * head + overtopping)
    saved = 0.3 * np.minimum(p.warning_hours / 12, 1)
    return p.exposure * np.interp(flooding, [0, 1, 6], [0, 0.2, 1]) * (1 - saved)


@register(
    SIMULATORS,
    ["limit + 0.1 <= target", "allee <= 0.6 * initial"],
    growth=(0.25, 0.7),
    allee=(0.02, 0.2),
    initial=(0.2, 0.7),
    fishing=(0.08, 0.35),
    limit=(0.05, 0.3),
    target=(0.25, 0.6),
    survey_bias=(0.8, 1.5),
    bycatch=(0, 0.04),
)
def fishery(p):
    """Simulate the mean catch under a harvest control rule. The stock may collapse."""
    stock = surveyed = p.initial
    total = 0 * stock
    for year in range(40):
        estimate = p.survey_bias * surveyed
        allowed = np.clip((estimate - p.limit) / (p.target - p.limit), 0, 1)
        catch = np.minimum(p.fishing * allowed * estimate, 0.8 * stock)
        depensation = (stock - p.allee) / (stock + p.allee)
        production = p.growth * stock * (1 - stock) * depensation
        climate = 1 + 0.4 * np.sin(0.7 * year)
        surveyed = stock
        stock = np.maximum(stock * (1 - p.bycatch) + climate * production - catch, 0)
        total = total + catch
    return total / 40
