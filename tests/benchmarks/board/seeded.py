"""The parts that run in one process on cached correlations, with faults and without."""

import random

import numpy as np

from noiseclock.base.times import DAY_S
from noiseclock.settings.simulate import Fault
from tests.benchmarks.board.networks import cached_network, dealt_network, healthy_network
from tests.benchmarks.board.scoring import TRUSTED, Said, Truth, score
from tests.benchmarks.fault_scenarios import (
    HABITS,
    HEALTHY,
    INCIDENTS,
    LARGEST_ERROR_S,
    dated_fault,
    draw_habit,
    draw_incident,
    draw_size,
    largest_delay_s,
    make_scenario,
)
from tests.benchmarks.fault_scores import scenario_config

# Networks are dealt in turn.
WITH_FAULTS = (
    *("neonor2", "crust", "kansas", "neonor2", "seafloor", "gofar", "neonor2"),
    *("one-sided", "four components", "neonor2", "weak"),
)
WITHOUT = (
    "neonor2",
    "kansas",
    "neonor2",
    "gofar",
    "neonor2",
    "one-sided",
    "neonor2",
    "weak",
    "seafloor",
)
SHORT_DAYS, LONG_DAYS = (4, 10), (11, 40)
# The shortest period of the default band, for which the scores' limits are stated.
USUAL_PERIOD_S = 1.25

# What NBB15's clock did, from an independent estimate that earthquakes confirm.
NBB15 = tuple(
    Fault(station="2D.NBB15", **fault)
    for fault in (
        {"kind": "offset", "value": 0.8},
        {"kind": "jump", "start": "2015-10-05T05:41", "value": -57.9, "gap_s": 180},
        {"kind": "drift", "start": "2015-10-05T05:44", "value": -0.084},
        {"kind": "jump", "start": "2015-11-09T04:26", "value": -11.4, "gap_s": 19920},
    )
)


def fault_benchmark(seed, folders):
    """A scenario of the fault benchmark, whose faults are in the waveforms."""
    scenario, folder = make_scenario(seed), folders.cache / "faults" / f"seed{seed}"
    faults = [fault.pick() for fault in scenario.faults]
    recipe = repr([scenario.stations, scenario.span, scenario.network.simulate, faults])
    network = cached_network(
        folder,
        recipe,
        lambda: scenario_config(scenario, folder, folders.data.resolve()),
        under_water=scenario.network.simulate.get("medium") == "seafloor",
    )
    record = network.record()
    viewpoint = scenario.reference if scenario.network.reference == "faulty" else None
    own = {station: scenario.faults_of(station) for station in scenario.stations}
    truth = Truth(own, record.span, record.gaps, viewpoint=viewpoint, free=record.free)
    result = score(scenario.network.name, truth, Said.by(record.run(scenario.reference)))
    simulate = scenario.network.simulate
    result.network = simulate.get("medium", "crust") if simulate else "neonor2"
    return result


def seeded(seed, folders, names=WITH_FAULTS):
    """Several faults, put into the correlations of some days of a healthy network."""
    name, network = dealt_network(names, seed, folders)
    faults, span, reference = draw_scenario(seed, network)
    # Of two stations without a reference, the noise cannot tell which one is wrong.
    viewpoint = next(iter(faults)) if len(faults) == 2 and not reference else None
    return in_process(name, network, faults, span, reference, viewpoint)


def draw_scenario(seed, network):
    """Each station's faults, the faulty ones first; the span; and the reference, if any."""
    draw = random.Random(f"seeded {seed}")
    span = draw_span(draw, network, *draw.choice([SHORT_DAYS, LONG_DAYS, LONG_DAYS]))
    count = min(draw.choice([2, 3, 3, 4, 5]), len(network.healthy))
    stations = draw.sample(network.healthy, count)
    reference = stations[-1] if draw.random() < (0.85 if count == 2 else 0.5) else None
    # Without a reference the healthy clocks must be the majority.
    faulty = draw.randint(1, min(2, count - 1) if reference else max(1, (count - 1) // 2))
    while True:
        faults = {name: [] for name in stations}
        faults |= {name: _draw_faults(draw, name, span) for name in stations[:faulty]}
        if largest_delay_s(faults.values(), span) <= LARGEST_ERROR_S:
            return faults, span, reference


def healthy(seed, folders):
    """Two to ten days of two or three healthy stations."""
    (name, network), draw = dealt_network(WITHOUT, seed, folders), random.Random(f"healthy {seed}")
    stations = draw.sample(network.healthy, min(draw.choice([2, 3]), len(network.healthy)))
    span, reference = draw_span(draw, network, 2, 10), draw.choice([stations[0], None])
    return in_process(name, network, dict.fromkeys(stations, ()), span, reference)


def california(seed, folders):
    """Faults as in `seeded`. Every third seed is healthy, and every sixth has all the stations."""
    if seed % 3:
        return seeded(seed, folders, ["california"])
    if seed % 6:
        return _unharmed("california", seed, folders, 3)
    network, draw = healthy_network("california", folders), random.Random(f"california {seed}")
    span = draw_span(draw, network, 10, len(network.days))
    faults, reference = dict.fromkeys(network.stations, ()), draw.choice(["TA.R04C", None])
    return in_process("california", network, faults, span, reference)


def long(seed, folders):
    """Months of healthy clocks, in which chance has time to mimic a fault."""
    result = _unharmed("long", seed, folders, 80)
    moved_s = np.abs(result.model_misses_s).max(initial=0)
    result.aim("long: no clock is moved", moved_s == 0, f"by up to {moved_s:.3f} s")
    return result


def dense(seed, folders):
    """Errors of milliseconds in an array of 250 m. A quarter of the scenarios are healthy."""
    (name, network), draw = dealt_network(["dense"], seed, folders), random.Random(f"dense {seed}")
    span, stations = (
        draw_span(draw, network, 6, 10),
        draw.sample(network.healthy, draw.randint(3, 6)),
    )
    faults, reference = {each: [] for each in stations}, draw.choice([stations[-1], None])
    for station in stations[: draw.randint(1, (len(stations) - 1) // 2) if seed % 4 else 0]:
        for kind in draw.sample(["jump", "jump", "drift", "drift", "offset"], draw.randint(1, 2)):
            size_s = draw_size(draw, 0.02, 0.3)
            if kind == "jump":
                at_s = draw.uniform(span[0] + DAY_S, span[1] - DAY_S)
                faults[station].append(dated_fault(kind, station, at_s, value=size_s))
            elif kind == "offset":
                faults[station].append(Fault(kind=kind, station=station, value=size_s))
            elif not any(fault.kind == kind for fault in faults[station]):
                rate = draw_size(draw, 0.001, 0.02)
                faults[station].append(dated_fault(kind, station, span[0], value=rate))
    return in_process(name, network, faults, span, reference, scaled=True)


def night(seed, folders, reference=HEALTHY[0]):
    """All four stations of NEONOR2, as far as the night that the seed counts."""
    network = healthy_network("neonor2", folders)
    record = network.record(span=network.span(0, max(1, seed)))
    truth = Truth({**dict.fromkeys(HEALTHY, ()), "2D.NBB15": NBB15}, record.span, record.gaps)
    said = Said.by(record.run(reference))
    result = score(f"neonor2 to {network.days[: max(1, seed)][-1]}", truth, said)
    result.network = "neonor2"
    return result, said


def nights(seed, folders):
    return night(seed, folders)[0]


def neonor2(seed, folders):
    """The whole of NEONOR2: with N2ST as the reference for an even seed, and else with none."""
    reference = None if seed % 2 else HEALTHY[0]
    result, said = night(len(healthy_network("neonor2", folders).days), folders, reference)
    result.title = f"neonor2, reference {reference}"
    for station in HEALTHY:
        if (error_s := trusted_errors_s(said, station)).size:
            result.notes.append(f"{station}: {error_s.size} days, rms {scatter_s(error_s):.4f} s")
    for row in said.events:
        result.notes.append(" ".join(row[key] for key in ("station", "kind", "start", "value")))
    return result


def in_process(name, network, faults, span, reference, viewpoint=None, scaled=False):
    """Put faults into a network's correlations, run the clock steps, and score them.

    If `scaled`, the limits of the scores go with the shortest period of the network's band.
    """
    record = network.record(faults, span)
    scale = 1 / record.band_hz[1] / USUAL_PERIOD_S if scaled else 1.0
    truth = Truth(faults, span, record.gaps, viewpoint=viewpoint, free=record.free, scale=scale)
    result = score(title(name, faults, span, reference), truth, Said.by(record.run(reference)))
    result.network = name
    return result


def title(name, stations, span, reference):
    days = round((span[1] - span[0]) / DAY_S)
    return f"{name}, {len(stations)} stations, {days} days, reference {reference}"


def draw_span(draw, network, fewest, most):
    available = len(network.days)
    count = draw.randint(min(fewest, available), min(most, available))
    return network.span(draw.randint(0, available - count), count)


def trusted_errors_s(said, station):
    rows = [row for row in said.errors if row["station"] == station and row["status"] in TRUSTED]
    return np.array([float(row["clock_error_s"]) for row in rows])


def scatter_s(error_s):
    """The rms about the median."""
    return float(np.sqrt(np.mean((error_s - np.median(error_s)) ** 2)))


def _unharmed(name, seed, folders, fewest_days):
    """Two to five stations of a network, as they are."""
    network, draw = dealt_network([name], seed, folders)[1], random.Random(f"{name} {seed}")
    stations = draw.sample(network.healthy, min(draw.randint(2, 5), len(network.healthy)))
    span = draw_span(draw, network, fewest_days, len(network.days))
    reference = draw.choice([stations[0], None])
    return in_process(name, network, dict.fromkeys(stations, ()), span, reference)


def _draw_faults(draw, station, span):
    """A habit of the whole record, and an incident every four days or so."""
    days, faults = (span[1] - span[0]) / DAY_S, []
    habit = draw.choice(HABITS)
    early = habit in ("late start", "wrong at first")
    if habit == "drift":
        # It adds up to enough to matter, however short the record.
        faults.append(
            dated_fault("drift", station, span[0], value=draw_size(draw, 0.6 / days, 0.8))
        )
    elif habit and (days > 8 or not early):
        faults.append(draw_habit(draw, habit, station, span))
    time_s = span[0] + (draw.uniform(1, 2.5) + 4 * (early and days > 8)) * DAY_S
    while time_s < span[1] - DAY_S:
        name = draw.choice(INCIDENTS)
        reversed_already = name == "polarity" and any(f.kind == name for f in faults)
        if reversed_already or (name == "missing days" and time_s > span[1] - 4 * DAY_S):
            name = "jump"
        faults.append(draw_incident(draw, name, station, time_s))
        time_s += (draw.uniform(2, 6) + 2 * (name == "missing days")) * DAY_S
    return faults
