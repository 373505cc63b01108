"""Verdicts and picks with a known truth."""

from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np

from noiseclock.clock.amend import shifted
from noiseclock.clock.history import ClockHistory, Segment
from noiseclock.clock.reasons import TOO_FAR
from noiseclock.clock.station.account import Rows
from noiseclock.clock.station.events import Event
from noiseclock.clock.station.model import Verdict
from noiseclock.clock.timeline import Timeline
from noiseclock.earthquakes.arrivals import BANDS, Arrival, Pick
from noiseclock.earthquakes.decide import Network, decide, level_shifts
from noiseclock.earthquakes.event import Due, Earthquake
from noiseclock.obs.catalogue import Origin
from tests.clock.stacks import fitted

DAY = 86400.0
TIMELINE = Timeline(0.0, 60 * DAY, DAY)
MIN_FAULT_S = 0.2


def verdict(name, steps=((0, 0.0),), level="first_stretch", symmetry=(np.nan, np.nan), vague_s=0.0):
    """What noise says of a clock whose error takes each value of `steps` from its day on."""
    edges_s = [day * DAY for day, _ in steps] + [TIMELINE.end_s]
    segments = tuple(
        Segment(np.array(edges_s[at : at + 2]), np.full(2, error_s), np.full(2, 0.02 + 0 * error_s))
        for at, (_, error_s) in enumerate(steps)
    )
    history = ClockHistory(name, segments, level)
    error_s, sigma_s = history.error_at(TIMELINE.centres_s), history.sigma_at(TIMELINE.centres_s)
    known = "reference" if level == "reference" else "measured"
    status = np.where(np.isnan(error_s), "unresolved", known)
    rows = Rows(
        error_s, sigma_s, status, error_s, np.where(np.isnan(error_s), TOO_FAR, ""), sigma_s
    )
    events = [
        Event(name, "jump", day * DAY, day * DAY, after_s - before_s, 0.02, vague_s)
        for (_, before_s), (day, after_s) in pairwise(steps)
    ]
    return Verdict(rows, history, events, [], symmetry, np.hypot(*symmetry))


def earthquakes(errors, seed=0, count=16, signs=None, late_s=0.0, apart=(), calibrated=True):
    """P waves at clocks whose true errors are numbers or functions of the day, among other waves.

    The stations that are `apart` share no wave with any other.
    """
    random, quakes = np.random.default_rng(seed), []
    groups = [[name for name in errors if name not in apart], *([name] for name in apart)]

    def arrival(names, day, delay_s):
        picks = {}
        for name in names:
            error_s = errors[name](day) if callable(errors[name]) else errors[name]
            sign = (signs or {}).get(name, lambda _: 1)(day)
            residual_s = delay_s + error_s + random.normal(0, 0.12)
            picks[name] = Pick(residual_s, 0.1, sign, 0.97, 6.0, calibrated, np.zeros(240))
        return Arrival(BANDS[0], 2.0, picks)

    for day in (np.arange(count) + random.uniform(0.2, 0.8, count)) * 60 / count:
        distance_deg = random.uniform(30, 95)
        # A fifth of the P waves are hidden and a tenth start slowly. PP, S and strays follow.
        onset_s = random.normal(0, 2) + 10 * (random.random() < 0.1)
        delays_s = [onset_s] * (random.random() < 0.8) + [2.4 * distance_deg, 7 * distance_deg]
        delays_s.append(random.uniform(-1000, 1000))
        arrivals = [arrival(names, day, late_s + each_s) for names in groups for each_s in delays_s]
        due = {name: Due(day * DAY + 600, distance_deg, "") for name in errors}
        quakes.append(Earthquake(Origin(day * DAY, 0, 0, 10, 6), due, arrivals))
    return quakes


def levelled(verdicts, shifts):
    """The verdicts with the levels that the fit gives them, from exact delays and the `shifts`."""
    known = [each for each in verdicts if each.history.level != "none"]
    if not shifts or len(known) < 2:
        return verdicts
    names = [each.history.station for each in known]
    errors_s = np.column_stack([each.rows.clock_error_s for each in known])
    centres = {
        (0, n): (each.symmetry[0], each.symmetry[1], True)
        for n, each in enumerate(known)
        if n and np.isfinite(each.symmetry[1])
    }
    reference = [each.history.station for each in known if each.history.level == "reference"]
    found = fitted(errors_s, names, reference, centres=centres, witness=lambda _: shifts).verdicts

    def moved(old):
        new, start_s = found[old.history.station], TIMELINE.centres_s[0]
        shift_s = float(new.history.error_at(start_s) - old.rows.clock_error_s[0])
        old = shifted(old, shift_s, 0, new.history.level, MIN_FAULT_S) if shift_s else old
        return replace(old, level_sigma_s=new.level_sigma_s)

    return [moved(each) if each.history.station in found else each for each in verdicts]


def decided(verdicts, quakes, trusted=(), elevation_m=0.0):
    """The outcome, and its verdicts by name, for stations that stand 20 km apart."""
    sites = {
        each.history.station: SimpleNamespace(
            latitude=0.2 * at, longitude=0, elevation_m=elevation_m
        )
        for at, each in enumerate(verdicts)
    }
    network = Network(sites, trusted, TIMELINE, MIN_FAULT_S)
    outcome = decide(levelled(verdicts, level_shifts(verdicts, quakes, network)), quakes, network)
    for each in outcome.verdicts:
        assert_one_account(each)
    return outcome, {each.history.station: each for each in outcome.verdicts}


def assert_one_account(verdict):
    """The rows say what the history says, whose segments follow each other."""
    expected_s = verdict.history.error_at(TIMELINE.centres_s)
    np.testing.assert_allclose(verdict.rows.clock_error_s, expected_s, atol=1e-5)
    assert (np.isnan(expected_s) == (verdict.rows.status == "unresolved")).all()
    assert (np.isnan(expected_s) == (verdict.rows.reason != "")).all()
    limits_s = np.array([each.stamped_s[[0, -1]] for each in verdict.history.segments])
    assert (limits_s[1:, 0] == limits_s[:-1, 1]).all()
