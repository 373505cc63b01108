"""Losses of lock: no error, then a smooth and curved drift, and mostly a step back to zero.

The shapes follow the daily errors of 188 permanent stations that Zhou et al. (2025) published at
github.com/zm05231127/ClockError. Some run straight, many steepen, and some level off.
"""

import random
from itertools import pairwise

import numpy as np

from noiseclock.base.times import DAY_S, HOUR_S
from noiseclock.simulation.faults import clock_error_s
from tests.benchmarks.board.networks import dealt_network
from tests.benchmarks.board.scoring import ZERO_S, Said, Truth, score
from tests.benchmarks.board.seeded import draw_span, title
from tests.benchmarks.fault_scenarios import dated_fault, draw_size

NETWORKS = ("neonor2", "california", "neonor2")
RMS_S, WORST_S, MODELLED = 0.02, 0.1, 0.95
_LOCKED_DAYS = 5


def lock(seed, folders):
    (name, network), draw = dealt_network(NETWORKS, seed, folders), random.Random(f"lock {seed}")
    span = draw_span(draw, network, 30, len(network.days))
    stations = draw.sample(network.healthy, min(draw.randint(3, 5), len(network.healthy)))
    faulty, reference = stations[0], draw.choice([stations[-1], None])
    faults = dict.fromkeys(stations, ()) | {faulty: draw_loss(draw, faulty, span)}
    record = network.record(faults, span)
    truth, outcome = Truth(faults, span, record.gaps), record.run(reference)
    result = score(title(name, stations, span, reference), truth, Said.by(outcome))
    result.network = name

    true_s, miss_s = truth.model_misses_s(faulty, outcome.verdicts[faulty].history, HOUR_S)
    # The hours in which the clock is rightly left alone would thin out the rms.
    miss_s = miss_s[~((np.abs(true_s) < ZERO_S) & (np.abs(miss_s) < ZERO_S))]
    known_s = np.abs(miss_s[np.isfinite(miss_s)])
    share = known_s.size / miss_s.size
    rms_s, worst_s = (np.sqrt(np.mean(known_s**2)), known_s.max()) if share else (np.inf, np.inf)
    enough, of = share >= MODELLED, f"s in {share:.0%} of the hours"
    result.aim("lock: a model within 20 ms rms", enough and rms_s <= RMS_S, f"{rms_s:.3f} {of}")
    result.aim("lock: a model within 0.1 s", enough and worst_s <= WORST_S, f"{worst_s:.3f} {of}")
    return result


def draw_loss(draw, station, span):
    """The faults of one loss. Its rate runs straight between three values of the same sign."""
    room_days = (span[1] - span[0]) / DAY_S - 2 * _LOCKED_DAYS
    days, size_s = abs(draw_size(draw, 4, min(45, room_days))), draw_size(draw, 0.5, 5)
    regained = draw.random() < 0.8
    start_s = span[0] + (_LOCKED_DAYS + draw.uniform(0, room_days - days)) * DAY_S
    if not regained:
        start_s = span[1] - days * DAY_S
    knots_s = np.round(start_s + days * DAY_S * np.array([0, draw.uniform(0.3, 0.7), 1]))
    rates = np.array([draw.uniform(0, 1), draw.uniform(0.6, 1.2), draw.uniform(0.2, 2)])
    rates *= size_s / np.trapezoid(rates, knots_s / DAY_S)
    faults = [
        dated_fault("drift", station, *ends_s, value=rate, curvature=change)
        for ends_s, rate, change in zip(
            pairwise(knots_s), rates, np.diff(rates) / np.diff(knots_s / DAY_S), strict=False
        )
    ]
    if regained:
        # Some loggers find GPS again only when they are restarted.
        gap_s = draw.uniform(60, HOUR_S) if draw.random() < 0.3 else None
        reached_s = float(clock_error_s(faults, knots_s[-1]))
        faults.append(dated_fault("jump", station, knots_s[-1], value=-reached_s, gap_s=gap_s))
    return faults
