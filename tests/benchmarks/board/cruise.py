"""Cruises: every clock drifts by milliseconds a day, and is compared with GPS at both ends."""

import random
from dataclasses import dataclass, replace

import numpy as np

from noiseclock.base.times import DAY_S, parse_time
from noiseclock.simulation.faults import clock_error_s
from tests.benchmarks.board.networks import dealt_network
from tests.benchmarks.board.scoring import Said, Truth, score
from tests.benchmarks.board.seeded import draw_span, title
from tests.benchmarks.fault_scenarios import dated_fault, draw_size

NETWORKS = ("cruise", "neonor2", "california", "cruise", "neonor2", "gofar")
MODEL_S = 0.05
# A skew that is wrong by less cannot be told from a true one.
WRONG_SKEW_S = 0.15


@dataclass(frozen=True)
class Cruise:
    """`skews` holds the errors that are said to have been found on recovery, by station."""

    faults: dict
    span: tuple[float, float]
    reference: str | None
    skews: dict
    trouble: str

    @property
    def drifting(self):
        return tuple(name for name in self.faults if name != self.reference)

    def syncs(self):
        syncs = {name: [(self.span[0], 0.0)] for name in self.drifting}
        for name, skew_s in self.skews.items():
            syncs[name].append((self.span[1], skew_s))
        return syncs


def cruise(seed, folders):
    name, network = dealt_network(NETWORKS, seed, folders)
    plan = draw_cruise(seed, network)
    record = network.record(plan.faults, plan.span)
    # On land only the user can say that a clock without a skew ran free.
    unsynced = tuple(station for station in plan.drifting if station not in plan.skews)
    outcome = replace(record, free=record.free or unsynced).run(plan.reference, syncs=plan.syncs())
    truth = Truth(plan.faults, plan.span, record.gaps, free=plan.drifting)
    heading = f"{title(name, plan.faults, plan.span, plan.reference)}, {plan.trouble}"
    result = score(heading, truth, Said.by(outcome))
    result.network = name

    worst_s = {}
    for station in plan.drifting:
        # The goal is for the drift, so the day about a jump is left out.
        miss_s = truth.model_misses_s(station, outcome.verdicts[station].history, DAY_S / 2)[1]
        worst_s[station] = np.nan_to_num(np.abs(miss_s), nan=np.inf, posinf=np.inf).max()
    off = [f"{station} {miss_s:.3f} s" for station, miss_s in worst_s.items() if miss_s > MODEL_S]
    skews = "true skews" if plan.trouble == "true skews" else "wrong skews"
    result.aim(f"cruise, {skews}: every model within 50 ms", not off, ", ".join(off))
    judge_syncs(result, outcome.syncs(), plan.faults)
    return result


def judge_syncs(result, rows, faults):
    """Add the goals for the rows of `clock_syncs.csv`."""
    doubted, followed, any_wrong = [], [], False
    for row in rows:
        true_s = clock_error_s(faults[row["station"]], parse_time(row["time"]))
        off_s, disagrees = abs(float(row["given_s"]) - true_s), row["verdict"] == "disagrees"
        doubted += [row["station"]] * bool(disagrees and off_s < 1e-3)
        followed += [row["station"]] * bool(not disagrees and off_s >= WRONG_SKEW_S)
        any_wrong |= off_s >= WRONG_SKEW_S
    result.aim("cruise: no true skew disagrees", rows and not doubted, ", ".join(doubted))
    if any_wrong:
        result.aim("cruise: each wrong skew disagrees", not followed, ", ".join(followed))


def draw_cruise(seed, network):
    """Only what the noise and the other skews can decide is drawn."""
    draw = random.Random(f"cruise {seed}")
    span = draw_span(draw, network, 2 * len(network.days) // 3, len(network.days))
    count = min(draw.randint(3, 6), len(network.healthy))
    stations, days = draw.sample(network.healthy, count), (span[1] - span[0]) / DAY_S
    reference = stations[-1] if draw.random() < 0.4 else None
    drifting = [name for name in stations if name != reference]
    # Of two free clocks, either could be the one that bends or jumps.
    told_apart = bool(reference) or count > 2
    curved, jumping = (
        told_apart and draw.random() < p and draw.choice(drifting) for p in (0.5, 0.3)
    )
    faults = {name: [] for name in stations}
    for name in drifting:
        rate = draw_size(draw, 0.001, 0.015)
        change = draw_size(draw, 0.006, 0.02) if name == curved else 0.0
        shape = {"value": rate - change / 2, "curvature": change / days}
        faults[name].append(dated_fault("drift", name, span[0], **shape))
        if name == jumping:
            at_s = span[0] + draw.uniform(0.2, 0.8) * days * DAY_S
            faults[name].append(dated_fault("jump", name, at_s, value=draw_size(draw, 0.3, 2)))
    skews = {name: round(float(clock_error_s(faults[name], span[1])), 5) for name in drifting}
    if draw.random() < 0.35:
        del skews[draw.choice(drifting)]
    trouble = draw.choice([*4 * ["true skews"], "one wrong skew", "skews of the wrong sign"])
    known_s = [*skews.values(), *[0.0] * bool(reference)]
    if trouble == "one wrong skew" and skews and (reference or len(skews) > 2):
        skews[draw.choice(list(skews))] += draw_size(draw, 0.3, 2)
    elif trouble == "skews of the wrong sign" and np.ptp(known_s) >= WRONG_SKEW_S:
        skews = {name: -skew_s for name, skew_s in skews.items()}
    else:
        trouble = "true skews"
    return Cruise(faults, span, reference, skews, trouble)
