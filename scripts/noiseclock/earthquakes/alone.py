"""The time of a station that noise does not reach, between earthquakes that agree on its error."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from noiseclock.base.errors import counted
from noiseclock.base.times import DAY_S, Interval, merged, without
from noiseclock.clock import reasons
from noiseclock.clock.amend import overwritten, remarked
from noiseclock.clock.station.account import LONGEST_HOLE_S
from noiseclock.clock.station.events import Event
from noiseclock.clock.station.model import Verdict
from noiseclock.clock.timeline import Timeline
from noiseclock.correlation.masks import runs
from noiseclock.earthquakes.event import Earthquake
from noiseclock.earthquakes.onsets import GATE_S, onsets_at, shared_delays
from noiseclock.earthquakes.residuals import (
    LEAST_EVENTS,
    LEVEL,
    SIGNIFICANT,
    Reading,
    Residuals,
    runs_of,
)

# Any two readings lie on a line, and a third may do so by chance.
_LEAST_FOR_DRIFT = 4


class Timing(NamedTuple):
    """A clock from one earthquake to a later one: its error at the first, and its rate."""

    times_s: list[float]
    error_s: float
    sigma_s: float
    rate_s_day: float = 0.0
    rate_sigma_s_day: float = 0.0

    def at(self, time_s: float) -> float:
        return self.error_s + self.rate_s_day * (time_s - self.times_s[0]) / DAY_S


def timed_alone(
    verdict: Verdict, quakes: Sequence[Earthquake], residuals: Residuals, timeline: Timeline
) -> Verdict:
    """Compare the station's P waves with those of other stations, or else with the prediction."""
    name = verdict.history.station
    shared = [each for each in residuals.readings[name] if np.isfinite(each.recorded_s)]
    if courses := list(_against_others(shared, residuals.ground_s[name])):
        bound_s = SIGNIFICANT * max(each.sigma_s for each in shared)
    elif courses := list(_by_onsets(quakes, name)):
        bound_s = GATE_S
    else:
        return remarked(verdict, "not timed by earthquakes either")

    # No earthquake speaks for the days on which the sensor recorded nothing.
    unseen = runs(np.isin(verdict.rows.reason, [reasons.NO_DATA, reasons.NO_MOTION]))
    silent = [(timeline.edges_s[first], timeline.edges_s[last]) for first, last in unseen]
    for course in courses:
        for span in without(_covered(course.times_s, timeline), silent):
            errors_s = course.at(span[0]), course.at(span[1])
            verdict = overwritten(verdict, timeline, span, errors_s, course.sigma_s)
    times_s = [time_s for course in courses for time_s in course.times_s]
    status, seen = verdict.rows.status, np.isin(np.arange(timeline.count), timeline.index(times_s))
    status = np.where(seen & (status == "interpolated"), "measured", status)
    verdict = replace(
        verdict,
        rows=replace(verdict.rows, status=status, change_bound_s=bound_s),
        history=replace(verdict.history, level=LEVEL),
        events=[*_events(name, courses), *verdict.events],
        level_sigma_s=max(course.sigma_s for course in courses),
    )
    return remarked(verdict, f"timed by {counted(len(times_s), 'earthquake')} alone")


def _against_others(readings: Sequence[Reading], ground_s: float) -> Iterator[Timing]:
    """The drifts that the readings show, and their steady runs before, between and after those."""
    steady_from = first = 0
    while first + _LEAST_FOR_DRIFT <= len(readings):
        ends = range(len(readings), first + _LEAST_FOR_DRIFT - 1, -1)
        line = next(filter(None, (_line(readings[first:end]) for end in ends)), None)
        if line and abs(line.rate_s_day) > SIGNIFICANT * line.rate_sigma_s_day:
            yield from _steady(readings[steady_from:first], ground_s)
            yield line._replace(sigma_s=float(np.hypot(line.sigma_s, ground_s)))
            steady_from = first + len(line.times_s)
        first += len(line.times_s) if line else 1
    yield from _steady(readings[steady_from:], ground_s)


def _line(readings: Sequence[Reading]) -> Timing | None:
    """The straight line through the readings, if none of them is far off it."""
    times_s, values_s, sigmas_s = np.array(
        [(r.time_s, r.recorded_s, r.sigma_s) for r in readings]
    ).T
    days = (times_s - times_s[0]) / DAY_S
    (rate, error_s), covariance = np.polyfit(days, values_s, 1, w=1 / sigmas_s, cov="unscaled")
    if (np.abs(values_s - error_s - rate * days) > SIGNIFICANT * sigmas_s).any():
        return None
    rate_sigma, sigma_s = np.sqrt(np.diag(covariance))
    return Timing(times_s.tolist(), error_s, sigma_s, rate, rate_sigma)


def _steady(readings: Sequence[Reading], ground_s: float) -> Iterator[Timing]:
    for run in runs_of(readings, [each.recorded_s for each in readings]):
        sigma_s = float(np.hypot(run.sigma_s, ground_s))
        error_s = run.value_s if abs(run.value_s) > SIGNIFICANT * sigma_s else 0.0
        yield Timing([each.time_s for each in run.readings], error_s, sigma_s)


def _by_onsets(quakes: Sequence[Earthquake], station: str) -> Iterator[Timing]:
    delays = shared_delays(onsets_at(quakes, [station], lambda *_: 0.0))
    delay_of = {event: delay for delay in delays for event in delay.events}
    for delay, events in groupby(sorted(delay_of), key=delay_of.__getitem__):
        times_s = [quakes[event].due[station].time_s + delay.delay_s for event in events]
        if len(times_s) >= LEAST_EVENTS:
            yield Timing(times_s, delay.error_s, delay.sigma_s)


def _covered(times_s: Sequence[float], timeline: Timeline) -> list[Interval]:
    """From the first earthquake to the last: the short gaps, and the stacks that hold one."""
    spans = [(time_s - GATE_S, time_s + GATE_S) for time_s in times_s]
    for before_s, after_s in pairwise(times_s):
        if after_s - before_s <= 2 * LONGEST_HOLE_S:
            spans.append((before_s, after_s))
        else:
            ends_s = timeline.edges_s[timeline.index([before_s, after_s]) + np.array([1, 0])]
            spans.append((before_s, min(ends_s[0], before_s + DAY_S)))
            spans.append((max(ends_s[1], after_s - DAY_S), after_s))
    return merged(spans)


def _events(station: str, courses: Sequence[Timing]) -> Iterator[Event]:
    for before, course in pairwise([courses[0], *courses]):
        start_s, end_s = course.times_s[0], course.times_s[-1]
        if before is course:
            if abs(course.error_s) > SIGNIFICANT * course.sigma_s:
                yield Event(station, "offset", start_s, end_s, course.error_s, course.sigma_s)
        elif step_s := course.error_s - before.at(last_s := before.times_s[-1]):
            sigmas_s = float(np.hypot(course.sigma_s, before.sigma_s)), (start_s - last_s) / 12**0.5
            note = "or drifted, between two earthquakes"
            yield Event(station, "jump", last_s, start_s, step_s, *sigmas_s, note=note)
        if course.rate_s_day:
            yield Event(station, "drift", start_s, end_s, *course[-2:])
