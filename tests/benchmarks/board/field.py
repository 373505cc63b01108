"""The ways in which field clocks fail, drawn by seed in real stations. Each has its own goals."""

import random
import re
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.signal import bilinear, lfilter, lfilter_zi

from noiseclock.base.times import DAY_S, HOUR_S, day_start_s
from noiseclock.settings.simulate import Fault
from tests.benchmarks.board.archives import (
    audit,
    healthy_pieces,
    resampled,
    restarted,
    run_again,
    run_archive,
)
from tests.benchmarks.board.events import CLOCK_EVENTS
from tests.benchmarks.board.networks import Folders, healthy_network
from tests.benchmarks.board.scoring import TRUSTED, WRONG_S, Said, Truth, score
from tests.benchmarks.board.seeded import draw_span, scatter_s, title, trusted_errors_s
from tests.benchmarks.fault_scenarios import dated_fault, draw_size

NETWORKS = ("neonor2", "kansas", "gofar")
WEEK_ROLLOVER_S = 1024 * 7 * DAY_S


@dataclass(frozen=True)
class Site:
    """Where a fault is put: into the first of the stations, of which the last is the reference."""

    name: str
    stations: list
    span: tuple[float, float]
    seed: int
    folders: Folders

    @property
    def faulty(self):
        return self.stations[0]

    @property
    def folder(self):
        return self.folders.cache / "field" / f"seed{self.seed}"

    def time_s(self, share):
        return round(self.span[0] + share * (self.span[1] - self.span[0]))

    def truth(self, faults, **more):
        return Truth(dict.fromkeys(self.stations, ()) | {self.faulty: faults}, self.span, **more)

    def in_waveforms(self, change, *targets):
        """A whole run, in which `change` acts on the faulty station's pieces."""
        pieces = healthy_pieces(self.name, self.stations, self.span, self.folders)
        pieces[self.faulty] = change(pieces[self.faulty])
        said = run_archive(
            self.folder, self.name, pieces, self.stations[-1], self.folders, *targets
        )
        return said, pieces[self.faulty]

    def in_correlations(self, faults):
        """The truth and the outcome of the clock steps, with faults given by station."""
        faults = dict.fromkeys(self.stations, ()) | faults
        record = healthy_network(self.name, self.folders).record(faults, self.span)
        return Truth(faults, self.span, record.gaps, free=record.free), record.run(
            self.stations[-1]
        )


def far_error(draw, site):
    """From 12 minutes to two days, from the start or from a restart. A third are time zones."""
    late_s = draw_size(draw, 720, 2 * DAY_S)
    if draw.random() < 1 / 3:
        late_s = draw.choice([-1, 1]) * draw.randint(1, 24) * HOUR_S / 2
    if draw.random() < 1 / 3:
        fault = Fault(kind="offset", station=site.faulty, value=late_s)
        return _far(
            site, "far errors", [fault], lambda own: [p.changed(late_s=late_s) for p in own]
        )
    # A clock that falls behind stood still while the logger was down, so no stamp comes twice.
    at_s, down_s = site.time_s(draw.uniform(0.3, 0.5)), draw.uniform(60, HOUR_S) + max(0, -late_s)
    jump = dated_fault("jump", site.faulty, at_s, value=late_s, gap_s=down_s + max(0, late_s))
    return _far(site, "far errors", [jump], _late_from(at_s, down_s, late_s))


def wrong_date(draw, site):
    """A restart 1024 weeks early, in another year, or at the start of 1970 or of 2000."""
    at_s, down_s = site.time_s(draw.uniform(0.4, 0.7)), draw.uniform(60, HOUR_S)
    restarts_s = [day_start_s(f"{year}-01-01") + 30 - (at_s + down_s) for year in (1970, 2000)]
    late_s = round(
        draw.choice([-WEEK_ROLLOVER_S, draw.choice([-365, 365]) * DAY_S, *restarts_s]), 3
    )
    # The second holds for rows that are listed under their stamped dates.
    faults = [
        dated_fault("jump", site.faulty, at_s, value=late_s),
        dated_fault("jump", site.faulty, 0, site.span[0] - 3 * DAY_S, value=late_s),
    ]
    return _far(site, "wrong dates", faults, _late_from(at_s, down_s, late_s), events=False)


def runaway(draw, site):
    start_s = site.time_s(draw.choice([0, draw.uniform(0.2, 0.5)]))
    faults = [dated_fault("drift", site.faulty, start_s, value=draw_size(draw, 8, 60))]
    return _far(site, "runaway drifts", faults, lambda own: resampled(own, faults))


def resets(draw, site):
    """A clock that runs free and is set right: every day, every few days, or in small steps."""
    days = draw.choice([1, draw.uniform(2, 3.5), draw.uniform(0.15, 0.4)])
    rate, first_s = draw_size(draw, 0.6, 2), site.span[0] + draw.uniform(0.1, 1) * days * DAY_S
    faults, last_s = [dated_fault("drift", site.faulty, site.span[0], value=rate)], site.span[0]
    for at_s in np.arange(first_s, site.span[1], days * DAY_S).round():
        faults.append(dated_fault("jump", site.faulty, at_s, value=rate * (last_s - at_s) / DAY_S))
        last_s = at_s
    truth, outcome = site.in_correlations({site.faulty: faults})
    result = score(
        f"{rate:+.2f} s a day, every {days:.2f} days", truth, Said.by(outcome), events=False
    )
    times_s, error_s = truth.hours(site.faulty)
    miss_s = np.abs(outcome.verdicts[site.faulty].history.error_at(times_s) - error_s)
    near, far = np.mean(miss_s <= 0.25), np.mean(miss_s > 0.5)
    result.aim("resets: 80 % of hours within 0.25 s", near >= 0.8, f"{near:.0%}")
    result.aim("resets: at most 3 % over 0.5 s wrong", far <= 0.03, f"{far:.0%}")
    return result


def large_offset(draw, site):
    """A constant that is longer than any wave takes between the stations."""
    least_s = 70 if site.name == "neonor2" else 10
    fault = Fault(kind="offset", station=site.faulty, value=draw_size(draw, least_s, 3 * least_s))
    truth, outcome = site.in_correlations({site.faulty: [fault]})
    result = score(f"{fault.value:+.1f} s", truth, Said.by(outcome))
    result.aim("offsets: found, and no value wrong", result.found and not result.wrong)
    return result


def reference_down(draw, site):
    """For a third of the record, in its middle or up to its end."""
    share, reference = draw.choice([draw.uniform(0.2, 0.5), 2 / 3]), site.stations[-1]
    gap = dated_fault("gap", reference, site.time_s(share), site.time_s(share + 1 / 3))
    truth, outcome = site.in_correlations({reference: [gap]})
    said = Said.by(outcome)
    result = score(f"from {share:.0%} of the record", truth, said)
    right = min(
        np.sum(np.abs(trusted_errors_s(said, name)) <= WRONG_S) for name in site.stations[:-1]
    ) / (len(said.errors) / len(site.stations))
    result.aim("reference down: 28 of 30 days right", right >= 28 / 30, f"{right:.0%}")
    return result


def one_day(draw, site):
    at_s = site.time_s(draw.uniform(0.35, 0.65))
    faults = [dated_fault("jump", site.faulty, at_s, value=draw_size(draw, 2, 30), gap_s=120)]
    said, _ = site.in_waveforms(lambda own: resampled(own, faults))
    result = score(f"a jump of {faults[0].value:+.1f} s", site.truth(faults), said)
    answered = {row["station"] for row in said.errors if row["status"] in TRUSTED}
    right = answered >= set(site.stations[:-1]) and not result.wrong
    result.aim("one day: a right answer for each station", right)
    return result


def small_step(draw, site):
    at_s, size_s = site.time_s(draw.uniform(0.3, 0.7)), draw.choice([-0.15, 0.15])
    faults = [dated_fault("jump", site.faulty, at_s, value=size_s)]
    said, _ = site.in_waveforms(lambda own: resampled(own, faults))
    result = score(f"{size_s:+} s", site.truth(faults), said)
    events = [(row["kind"], float(row["value"] or "nan")) for row in said.events]
    one_jump = len(events) == result.found == 1 and abs(events[0][1] - size_s) < 0.05
    result.aim("small step: one jump", one_jump, str(events))
    rms_s = scatter_s(np.array(result.misses_s or [np.nan]))
    result.aim("small step: a scatter of at most 12 ms", rms_s <= 0.012, f"{1000 * rms_s:.0f} ms")
    return result


def new_response(draw, site):
    """The sensor is replaced by one with a short period, and the metadata do not say so."""
    at_s, corner_hz = site.time_s(draw.uniform(0.3, 0.7)), abs(draw_size(draw, 0.1, 0.4))

    def filtered(piece):
        corner, samples = 2 * np.pi * corner_hz, piece.trace.data.astype(float)
        sensor = bilinear([1, 0, 0], [1, 1.4 * corner, corner**2], piece.trace.stats.sampling_rate)
        return piece.changed(lfilter(*sensor, samples, zi=lfilter_zi(*sensor) * samples[0])[0])

    said, _ = site.in_waveforms(lambda own: restarted(own, at_s, 600, filtered))
    truth = site.truth([], changed=(site.faulty,))
    result = score(f"a corner at {corner_hz:.2f} Hz", truth, said)
    kinds = {row["kind"] for row in said.events if row["station"] == site.faulty}
    moved = kinds & {"jump", "drift", "offset"}
    result.aim("new response: no clock fault", not moved, ", ".join(sorted(moved)))
    result.aim("new response: a kind of its own", kinds - set(CLOCK_EVENTS))
    return result


# Each kind's function, the networks that it is dealt to, and the days that it takes of them.
KINDS = {
    "far error": (far_error, NETWORKS, 10),
    "wrong date": (wrong_date, NETWORKS, 10),
    "runaway drift": (runaway, NETWORKS, 10),
    "resets": (resets, NETWORKS, 20),
    "large offset": (large_offset, ("kansas", *NETWORKS, "kansas"), 14),
    "reference down": (reference_down, ("neonor2", "kansas", "neonor2"), 30),
    "one day": (one_day, ("kansas",), 1),
    "small step": (small_step, ("gofar",), 12),
    "new response": (new_response, NETWORKS, 12),
}
_IN_PROCESS = (resets, large_offset, reference_down)
# Three rounds of every kind, and nine more of those that need no whole run.
SEEDS = [
    seed
    for seed, (make, *_) in zip(count(), 12 * list(KINDS.values()))
    if seed < 3 * len(KINDS) or make in _IN_PROCESS
]


def field(seed, folders):
    turn, number = divmod(seed, len(KINDS))
    kind, (make, names, days) = list(KINDS.items())[number]
    name, draw = names[turn % len(names)], random.Random(f"field {seed}")
    network = healthy_network(name, folders)
    stations = draw.sample(network.healthy, min(3, len(network.healthy)))
    site = Site(name, stations, draw_span(draw, network, days, days), seed, folders)
    result = make(draw, site)
    result.title = f"{kind}: {result.title}; {title(name, stations, site.span, stations[-1])}"
    result.faults, result.network = 1, name
    return result


def _late_from(at_s, down_s, late_s):
    return lambda own: restarted(own, at_s, down_s, lambda piece: piece.changed(late_s=late_s))


def _far(site, kind, faults, change, events=True):
    """Score an error by the tables, by the corrected records, and by measuring those again."""
    said, pieces = site.in_waveforms(change, "correct")
    result = score(f"{faults[0].kind} {faults[0].value:+.1f}", site.truth(faults), said, events)
    right, wrong_days = audit(site.folder, site.faulty, pieces)
    result.aim(f"{kind}: 90 % of days put right", right >= 0.9, f"{right:.0%}")
    wrong = f"{result.wrong} values, and records of quality Q on {wrong_days} days"
    result.aim(f"{kind}: none wrong", not result.wrong and not wrong_days, wrong)
    # An archive that was not put right need not be measured to know that it does not keep time.
    sentence, clean = "it was not put right", False
    if right >= 0.9:
        again = run_again(site.folder, site.name, site.stations[-1], site.folders)
        sentence, clean = again.sentences[site.faulty], not again.events
    result.aim(
        f"{kind}: keeps time once corrected",
        clean and re.search("kept time|was steady", sentence),
        sentence,
    )
    return result
