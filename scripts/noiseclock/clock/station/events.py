"""The rows of `clock_events.csv`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np
from scipy.signal import find_peaks

from noiseclock.base.times import DAY_S, HOUR_S, day_of, day_start_s
from noiseclock.clock import reasons
from noiseclock.clock.evidence import LEAST_EVIDENCE
from noiseclock.clock.fit.course import Drift, Form, Series, fit_form
from noiseclock.clock.fit.priors import PRIORS
from noiseclock.clock.network import LETTERS
from noiseclock.clock.numerics import MAD_TO_SIGMA, OUTLIER_SIGMAS, scatter
from noiseclock.clock.station.account import LONGEST_HOLE_S, Recordings
from noiseclock.clock.station.clock import Clock, SensorStep
from noiseclock.clock.station.hours import VAGUE_S, Hours
from noiseclock.clock.station.resets import rates_of, resets_of
from noiseclock.clock.timeline import Timeline
from noiseclock.correlation.masks import runs

# The day after each leap second since GPS time began, from IERS Bulletin C.
_DAYS = (
    *("1981-07-01", "1982-07-01", "1983-07-01", "1985-07-01", "1988-01-01", "1990-01-01"),
    *("1991-01-01", "1992-07-01", "1993-07-01", "1994-07-01", "1996-01-01", "1997-07-01"),
    *("1999-01-01", "2006-01-01", "2009-01-01", "2012-07-01", "2015-07-01", "2017-01-01"),
)
_TIMES_S = np.array([day_start_s(day) for day in _DAYS])

# A change of response is tested on up to so many stacks to each side.
_RESPONSE_STACKS = 15
# The noise's direction turns the phase of an octave by this much from one week to the next.
_DIRECTION_RAD = 0.2
# A site's own noise changes an octave's log amplitude by this much from one week to the next.
_SITE_LOG_AMPLITUDE = 0.2
# Stacks of an hour or two lose a healthy pair's match in a lull of the noise, shorter than this.
_LULL_S = 12 * HOUR_S
# A skew that is given counts as an offset from a millisecond on.
_LEAST_SKEW_S = 0.001
# A curve that turns round more often than this is one event.
_MOST_TURNS = 5
_CURVED = "curved; the value is the mean rate"


def ends_with_leap_second(day: str) -> bool:
    """Whether a day has a 23:59:60."""
    return day_start_s(day) + DAY_S in _TIMES_S


def name_step(time_s: float, size_s: float, sigma_s: float) -> str:
    """What a step resembles, or nothing.

    >>> name_step(day_start_s("2017-01-01"), 1.02, 0.03)
    'leap second'
    >>> name_step(day_start_s("2015-10-05"), -17.0, 0.03)
    'GPS-UTC offset'
    >>> name_step(day_start_s("2015-10-05"), 1.0, 0.03)
    ''
    """
    tolerance_s = float(np.clip(3 * sigma_s, 0.15, 0.4))
    if abs(abs(size_s) - 1) < tolerance_s and np.abs(_TIMES_S - time_s).min() < 1.5 * DAY_S:
        return "leap second"
    gps_ahead_s = np.searchsorted(_TIMES_S, time_s)
    return "GPS-UTC offset" if abs(abs(size_s) - gps_ahead_s) < tolerance_s else ""


@dataclass(frozen=True)
class Event:
    """Something that a clock or its sensor did. docs/outputs.md has the kinds and their values."""

    station: str
    kind: str
    start_s: float
    end_s: float
    value: float
    sigma: float
    time_sigma_s: float = np.nan
    components: str = ""
    note: str = ""


def clock_events(
    station: str,
    clock: Clock,
    series: Series,
    level: str,
    timeline: Timeline,
    span_s: tuple[float, float],
    min_fault_s: float,
) -> list[Event]:
    """A clock's events over the span in which it was measured."""
    resets = resets_of(clock)
    events = [
        *_jumps(station, clock, resets, min_fault_s),
        *_drifts(station, clock, span_s, min_fault_s),
    ]
    if resets.size:
        habit = _resets(station, clock, resets, span_s)
        apart_s = [abs(e.start_s + e.end_s - habit.start_s - habit.end_s) for e in events]
        outside = np.array(apart_s) > habit.end_s - habit.start_s
        events = [
            habit,
            *(e for e, out in zip(events, outside, strict=True) if out or e.kind == "jump"),
        ]
    elif len(events) == 1 and events[0].note != _CURVED and level != "sync":
        events = [_step_or_drift(events[0], series, timeline)]
    first = clock.parts[0]
    start_s = float(clock.value(first, span_s[0])[0])
    sigma_s = float(clock.sigma(first, span_s[0])[0])
    # A record that begins between two resets begins with what the clock has gained since the last.
    least_s = max(min_fault_s, abs(clock.step(1)[0])) if 1 in resets else min_fault_s
    if level == "sync":
        least_s = max(_LEAST_SKEW_S, LEAST_EVIDENCE * sigma_s)
    if abs(start_s) > max(least_s, 2 * sigma_s):
        end_s = clock.parts[1].since.start_s if len(clock.parts) > 1 else span_s[1]
        note = name_step(span_s[0], start_s, sigma_s)
        events.append(Event(station, "offset", span_s[0], end_s, start_s, sigma_s, note=note))
    return events


def with_circumstances(event: Event, epochs_s: Sequence[float], recordings: Recordings) -> Event:
    """Say of a jump whether it lies in a gap, and whether the metadata change at it."""
    if event.kind not in ("jump", "response"):
        return event
    notes, length_s = [event.note], event.end_s - event.start_s
    if length_s and event.time_sigma_s:
        notes.append("at some time in this span")
    elif length_s:
        # Samples whose stamps overlap are left out, which looks like a gap no longer than the step.
        day = recordings((event.start_s + event.end_s) / 2)
        overlap = day and day.overlaps and length_s < 1 + OUTLIER_SIGMAS * event.sigma - event.value
        notes.append("where stamps overlap" if overlap else "in a gap")
    slack_s = max(OUTLIER_SIGMAS * event.time_sigma_s * (not length_s), HOUR_S)
    if any(event.start_s - slack_s <= time_s <= event.end_s + slack_s for time_s in epochs_s):
        notes.append("at a change of metadata epoch")
    return replace(event, note="; ".join(filter(None, notes)))


def take_out_responses(
    hours: Hours,
    station: int,
    name: str,
    series: Series,
    recordings: Sequence[Recordings],
    min_fault_s: float,
) -> list[Event]:
    """Find the jumps that are no clock's, and take them out of the clock and its series.

    A clock moves all frequencies by the same time, and so leaves no phase once its delay is fitted.
    A changed sensor or filter does, and it changes the shape of the spectrum.
    How much of such a step was the clock's cannot be known, so it
    goes into the sigma of all that follows.
    """
    clock, centres_s, events = hours.clocks[station], hours.timeline.centres_s, []
    if len(clock.parts) < 2 or clock.hourly:
        return []
    pairs = hours.pairs_of(station)
    sides = np.where(hours.ends[pairs, 1] == station, 1, -1)[:, None, None]
    phases = np.ma.masked_invalid([hours.delays(pair).phase_rad.data for pair in pairs]) * sides
    numbers = [n for n in range(1, len(clock.parts)) if _is_jump(clock, n, min_fault_s)]
    owner = np.searchsorted([clock.parts[n].since.time_s for n in numbers], centres_s)
    for jump, number in enumerate(numbers, 1):
        before, after = (
            np.flatnonzero((owner == n) & np.isfinite(series.value)) for n in (jump - 1, jump)
        )
        before, after = before[-_RESPONSE_STACKS:], after[:_RESPONSE_STACKS]
        if min(before.size, after.size) < 2:
            continue
        stations = [station, *(hours.ends[pairs].sum(axis=1) - station).tolist()]
        reshaping = _reshaping(recordings, stations, centres_s[before], centres_s[after])
        if max(reshaping, _turn(phases[:, before], phases[:, after])) < LEAST_EVIDENCE:
            continue
        (size_s, sigma_s), moment = clock.step(number), clock.parts[number].since
        largest_s = PRIORS.sensor_periods * hours.period_s
        # A step too large for an instrument is the clock's, and only its size is in doubt.
        false_s = size_s if abs(size_s) < largest_s else 0.0
        doubt_s = abs(false_s or hours.period_s) / 2
        for later, each in enumerate(clock.parts[number:], number):
            clock.parts[later] = replace(each, offset_s=each.offset_s - false_s)
        clock.sensors.append(SensorStep(moment.time_s, false_s, doubt_s))
        series.value[owner >= jump] -= false_s
        clock.blur_s = max(clock.blur_s, 2 * doubt_s)
        values = (false_s, sigma_s) if false_s else (np.nan, np.nan)
        events.append(
            Event(name, "response", moment.start_s, moment.end_s, *values, moment.sigma_s)
        )
    return events


def _reshaping(
    recordings: Sequence[Recordings], stations: list[int], before_s: np.ndarray, after_s: np.ndarray
) -> float:
    """How significantly the first station's spectrum changes its shape against the others'."""
    sides = []
    for times_s in (before_s, after_s):
        days = [[recordings[n](time_s) for n in stations] for time_s in times_s]
        if not (
            size := max((len(each.spectrum) for day in days for each in day if each), default=0)
        ):
            return 0.0
        unknown = [np.nan] * size
        spectra = np.ma.masked_invalid(
            [[each.spectrum if each else unknown for each in day] for day in days]
        )
        # The weather is the neighbours' too, and a change of gain turns no phase.
        ratio = spectra[:, 0] - np.ma.median(spectra[:, 1:], axis=1)
        sides.append(ratio - ratio.mean(axis=1)[:, None])
    medians = [np.ma.median(side, axis=0) for side in sides]
    # The day of the change itself is an outlier, so the scatter is read from the median.
    departures = np.ma.concatenate([s - m for s, m in zip(sides, medians, strict=True)])
    spread = MAD_TO_SIGMA * np.ma.median(np.abs(departures), axis=0)
    variance = spread**2 * (1 / before_s.size + 1 / after_s.size) + _SITE_LOG_AMPLITUDE**2
    return float((np.abs(medians[1] - medians[0]) / np.ma.sqrt(variance)).filled(0).max())


def _turn(before: np.ndarray, after: np.ndarray) -> float:
    """How significantly the phases (pair, stack, octave) change, at most over the octaves."""
    medians = [np.ma.median(side, axis=1) for side in (before, after)]
    sides = zip((before, after), medians, strict=True)
    spread = np.ma.concatenate([side - median[:, None] for side, median in sides], axis=1).std(
        axis=1
    )
    # The noise's direction turns a pair's phase for days on end, which does not average out.
    variance = spread**2 * (1 / before.shape[1] + 1 / after.shape[1])
    weight = 1 / (variance + np.ma.maximum(spread, _DIRECTION_RAD) ** 2)
    # A sensor turns all of its pairs alike, so their disagreement is noise as well.
    change, total = medians[1] - medians[0], weight.sum(axis=0)
    mean = (weight * change).sum(axis=0) / total
    misfit = np.ma.maximum((weight * (change - mean) ** 2).mean(axis=0), 1)
    return float(np.abs(mean * np.ma.sqrt(total / misfit)).filled(0).max())


def polarity_events(
    station: str, clock: Clock, span_s: tuple[float, float], responses: Sequence[Event]
) -> Iterator[Event]:
    """The times in which some components had the reverse of their first sign.

    A new response may turn the phase by half a cycle, which is no reversal of its own.
    """
    ends_s = [*(moment.time_s for moment, _ in clock.flips[1:]), span_s[1]]
    for (moment, signs), end_s in zip(clock.flips, ends_s, strict=False):
        flipped, time_s = "".join(np.array(list(LETTERS))[signs < 0]), moment.time_s
        if flipped and not any(e.start_s - VAGUE_S < time_s < e.end_s + VAGUE_S for e in responses):
            yield Event(station, "polarity", time_s, end_s, -1.0, 0.0, moment.sigma_s, flipped)


def unmatched_events(station: str, reason: np.ndarray, timeline: Timeline) -> Iterator[Event]:
    """The times in which a station that matches its neighbours at others had data, and did not."""
    stacks, edges_s = np.flatnonzero(reason != reasons.NO_DATA), timeline.edges_s
    failing = np.isin(reason, [reasons.NO_MATCH, reasons.NO_MOTION])
    if not (reason == "").any():
        return
    # A stack that could have shown nothing either way does not end such a time.
    stacks = stacks[failing[stacks] | (reason[stacks] == "")]
    for first, last in runs(failing[stacks]):
        run = stacks[first:last]
        names, counts = np.unique(reason[run], return_counts=True)
        start_s, end_s = edges_s[run[0]], edges_s[run[-1] + 1]
        # The noise can turn away for one stack, and loggers fill a gap of days with zeros.
        lasting = end_s - start_s > LONGEST_HOLE_S
        if reasons.NO_MATCH in names:
            lasting = run.size > 1 and end_s - start_s >= _LULL_S
        if lasting or last == stacks.size:
            note = str(names[counts.argmax()])
            yield Event(station, "unmatched", start_s, end_s, np.nan, np.nan, note=note)


def _is_jump(clock: Clock, number: int, min_fault_s: float) -> bool:
    """A step that is too small, once it is placed to the hour, is only a change of rate."""
    size_s, sigma_s = clock.step(number)
    sensors = any(
        each.time_s == clock.parts[number].since.time_s and each.step_s for each in clock.sensors
    )
    return not sensors and abs(size_s) >= np.clip(
        OUTLIER_SIGMAS * sigma_s, _LEAST_SKEW_S, min_fault_s
    )


def _jumps(station: str, clock: Clock, resets: np.ndarray, min_fault_s: float) -> Iterator[Event]:
    for number, part in enumerate(clock.parts[1:], 1):
        (size_s, sigma_s), moment = clock.step(number), part.since
        if number not in resets and _is_jump(clock, number, min_fault_s):
            note = name_step(moment.time_s, size_s, sigma_s)
            limits_s = moment.start_s, moment.end_s
            # A jump that was never placed is equally likely at any time between its two stacks.
            spread_s = moment.sigma_s if moment.placed else np.ptp(limits_s) / np.sqrt(12)
            yield Event(station, "jump", *limits_s, size_s, sigma_s, spread_s, note=note)


def _resets(station: str, clock: Clock, resets: np.ndarray, span_s: tuple[float, float]) -> Event:
    """One event for all of a clock's resets. Its value is the rate between them."""
    limits_s = np.r_[span_s[0], clock.jump_times_s, span_s[1]]
    every_s = float(np.median(np.diff(limits_s[resets])))
    rates = rates_of(clock)[resets - 1]
    sizes_s, sigmas_s = np.array([clock.step(number) for number in resets]).T
    every = (
        f"{every_s / HOUR_S:.0f} hours" if every_s < 2 * DAY_S else f"{every_s / DAY_S:.1f} days"
    )
    note = f"{resets.size} steps of about {np.median(sizes_s):+.2g} s, some {every} apart"
    start_s = max(limits_s[resets[0] - 1], limits_s[resets[0]] - 2 * every_s)
    end_s = limits_s[resets[-1] + 1]
    spread = np.hypot(scatter(rates - np.median(rates)), np.median(sigmas_s) * DAY_S / every_s)
    sigma = float(spread / np.sqrt(resets.size))
    return Event(station, "resets", start_s, end_s, float(np.median(rates)), sigma, note=note)


def _step_or_drift(event: Event, series: Series, timeline: Timeline) -> Event:
    """Say so where one step and one straight drift fit a clock's values about equally well."""
    known = np.flatnonzero(np.isfinite(series.value))
    if known.size < 3:
        return event
    own, weight = series[known], series.sigma[known] ** -2.0
    # The best single step is where the summed departures from the mean are largest for their noise.
    sums = np.cumsum(weight * (own.value - np.average(own.value, weights=weight)))[:-1]
    share = np.cumsum(weight)[:-1]
    after = int(np.argmax(sums**2 / share / (weight.sum() - share)))
    span = own.time[0], own.time[-1]
    line = fit_form(own, Form(span, (Drift(*span),)))
    step = fit_form(own, Form((span[0], own.time[after : after + 2].mean(), span[1])))
    apart = line.cost - PRIORS.drift_cost - (step.cost - PRIORS.jump_cost)
    # Three values lie on a line whenever a step blends the middle one.
    blended = event.kind == "drift" and known.size == 3
    if abs(apart) > OUTLIER_SIGMAS**2 and not blended:
        return event
    other = f"a drift of {line.coefficients[1]:+.2g} s a day"
    if event.kind == "drift":
        size_s, time_s = np.diff(step.coefficients)[0], timeline.edges_s[known[after] + 1]
        if blended:
            size_s, time_s = own.value[-1] - own.value[0], timeline.centres_s[known[1]]
        other = f"a step of {size_s:+.2g} s near {day_of(time_s)}"
    return replace(event, note="; ".join(filter(None, [event.note, f"{other} fits as well"])))


def _drifts(
    station: str, clock: Clock, span_s: tuple[float, float], min_fault_s: float
) -> Iterator[Event]:
    """Each drift within each segment, if it is significant. A curve is cut where it turns round."""
    for segment, group in groupby(enumerate(clock.parts), key=lambda item: item[1].segment):
        numbers = [number for number, _ in group]
        part, after = clock.parts[numbers[0]], clock.parts[numbers[-1] + 1 :]
        limits_s = (
            part.since.end_s if numbers[0] else span_s[0],
            after[0].since.start_s if after else span_s[1],
        )
        for drift in clock.course.form.within(segment):
            first_s, last_s = np.clip(clock.epoch_s + np.array(drift[:2]) * DAY_S, *limits_s)
            times_s = np.linspace(first_s, last_s, 2 + 8 * drift.modes)
            error_s = clock.value(part, times_s)
            turns = [find_peaks(sign * error_s, prominence=min_fault_s)[0] for sign in (1, -1)]
            cuts = np.unique(np.r_[0, *turns, times_s.size - 1])
            bend_s = np.ptp(error_s - np.linspace(error_s[0], error_s[-1], error_s.size))
            note = _CURVED * bool(bend_s > min_fault_s / 2)
            if wanders := cuts.size > _MOST_TURNS + 2:
                cuts, note = (
                    cuts[[0, -1]],
                    f"wanders over {np.ptp(error_s):.2g} s; the value is the mean rate",
                )
            for start_s, end_s in pairwise(times_s[cuts].tolist()):
                rate, sigma = clock.rate_s_day(part, start_s, end_s)
                # A drift that is too small to be a fault needs firmer evidence.
                large = abs(rate) * (end_s - start_s) / DAY_S > min_fault_s / 2
                if wanders or abs(rate) > LEAST_EVIDENCE * sigma / (1 + large):
                    yield Event(station, "drift", start_s, end_s, rate, sigma, note=note)
