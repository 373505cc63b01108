"""The search for each clock's jumps and reversals: in its stacks first, then in single hours.

It leaves a provisional course for every clock, from which the network's fit starts.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import xarray as xr

from noiseclock.base.times import DAY_S, HOUR_S, Interval, iso_time
from noiseclock.clock.far.rough import RoughPiece
from noiseclock.clock.fit.choice import choose_course
from noiseclock.clock.fit.course import Course, Series
from noiseclock.clock.jumps import find_curve
from noiseclock.clock.pair.stacks import PairRecord
from noiseclock.clock.station import account, events
from noiseclock.clock.station.account import Recordings
from noiseclock.clock.station.clock import Clock, Moment, Part
from noiseclock.clock.station.events import Event
from noiseclock.clock.station.excursions import add_excursions, dips, settle
from noiseclock.clock.station.hours import (
    Gaps,
    Hours,
    is_reversal,
    is_shown,
    place_flips,
    place_jumps,
)
from noiseclock.clock.station.resets import follow_resets, is_restless, restlessness_rad
from noiseclock.clock.timeline import Timeline

# A clock is fitted so often, each time without a jump that failed its test, before it is given up.
_MOST_FITS = 6
# Two errors blend in a stack if they are under so many least faults, some two periods, apart.
_BLENDING_FAULTS = 12


@dataclass(frozen=True)
class Sources:
    """How the model reaches the earlier steps: by a pair's number, and by a station's."""

    record: Callable[[int], PairRecord]
    delays: Callable[[int], xr.Dataset]
    gaps: Sequence[Gaps]
    recordings: Sequence[Recordings] = ()


@dataclass(frozen=True)
class Options:
    """`syncs` holds each station's (time, error) in order. `plain` takes the stacks as they are.

    `free` clocks have no GPS, and `unlocked` are the times at which a logger says so. `epochs` are
    the times at which a station's metadata change. `imported` correlations come without the
    stations' gaps. The stations that have `rough` clocks were measured on their time.
    """

    min_fault_s: float
    max_error_s: float
    max_sigma_s: float
    plain: bool = False
    syncs: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)
    breaks: Mapping[str, Sequence[float]] = field(default_factory=dict)
    epochs: Mapping[str, Sequence[float]] = field(default_factory=dict)
    imported: bool = False
    free: Collection[str] = ()
    unlocked: Mapping[str, Sequence[Interval]] = field(default_factory=dict)
    rough: Mapping[str, Sequence[RoughPiece]] = field(default_factory=dict)


@dataclass(frozen=True)
class Searched:
    """What the search has found. Arrays are (stack, station), and `hours` holds the clocks."""

    hours: Hours
    series: list[Series]
    measured: np.ndarray
    reason: np.ndarray
    responses: list[list[Event]]
    warnings: list[str]


def search_network(
    inversion: xr.Dataset, timeline: Timeline, sources: Sources, options: Options
) -> Searched:
    names, trusted = inversion.station.data.tolist(), inversion.trusted.data
    least_s, days = options.min_fault_s, (timeline.centres_s - timeline.start_s) / DAY_S
    recordings = sources.recordings or [lambda _: None] * len(names)
    series = [
        Series(days, error_s.copy(), sigma_s, timeline.stack_s / DAY_S, inversion.overlap.item())
        for error_s, sigma_s in zip(inversion.error_s.data.T, inversion.sigma_s.data.T, strict=True)
    ]
    right = Course.zero(0, (timeline.end_s - timeline.start_s) / DAY_S)
    clocks = [Clock(timeline.start_s, right) for _ in names]
    for n, clock in enumerate(clocks):
        clock.flips = _flips(inversion, timeline, n)
        clock.parts = [Part(Moment(timeline.start_s, timeline.start_s))]
        if not trusted[n]:
            _fit_stacks(clock, series[n], timeline, options, names[n])
    hours = Hours(inversion, timeline, clocks, sources.record, sources.delays)
    warnings = inversion.attrs["warnings"].splitlines()
    measured = np.isfinite(inversion.error_s.data)
    shown, responses = measured.copy(), [list[Event]() for _ in names]
    if not options.plain:
        warnings += _fit_hours(hours, names, series, trusted, sources.gaps, options)
    for n in np.flatnonzero(~trusted).tolist():
        syncs = options.syncs.get(names[n], ())
        clocks[n].parts = [replace(p, since=_when_set(p.since, syncs)) for p in clocks[n].parts]
        refit(clocks[n], series[n], timeline, options, names[n])
    if not options.plain:
        for n in np.flatnonzero(~trusted).tolist():
            measured[:, n], interpolated = account.shown_stacks(hours, n, series[n], least_s)
            # A stack that no pairs join to the zero cannot be shown by its hours either.
            shown[:, n] = measured[:, n] | (interpolated & _beside_zero(inversion, n))
            # One stack has nothing to be compared with, and would be zero whatever it held.
            if shown[:, n].sum() < 2:
                clocks[n].parts, shown[:, n] = [], False
        # So would one clock that is left as the whole consensus.
        if not trusted.any() and (left := np.flatnonzero(shown.any(axis=0))).size == 1:
            clocks[left[0]].parts, shown[:] = [], False
        responses = [
            events.take_out_responses(hours, n, name, series[n], recordings, least_s)
            for n, name in enumerate(names)
        ]
    reason = account.reasons_of(inversion, timeline, shown, sources.gaps, recordings)
    return Searched(hours, series, measured, reason, responses, warnings)


def _when_set(since: Moment, syncs: Sequence[tuple[float, float]]) -> Moment:
    """A sync of zero within a jump's limits is a visit that set the clock, after the jump."""
    inside = sorted(each for each in syncs if since.start_s < each[0] < since.end_s)
    for (before_s, _), (time_s, error_s) in pairwise([(since.start_s, 0.0), *inside]):
        if not error_s:
            return replace(since, start_s=before_s, end_s=time_s)
    return since


def _fit_stacks(
    clock: Clock, series: Series, timeline: Timeline, options: Options, name: str
) -> None:
    """Fit a clock to its stacks alone. Its jumps are known only to lie between two stacks."""
    clock.parts, edges_s, breaks_s = [], timeline.edges_s, options.breaks.get(name, [])
    if curve := find_curve(
        series, options.min_fault_s, clock.days(breaks_s).tolist(), name in options.free
    ):
        clock.course, clock.parts = curve.course, [Part(Moment(edges_s[0], edges_s[0]))]
        for number, (before, after) in enumerate(pairwise(curve.segments), 1):
            since = Moment(edges_s[before[-1]], edges_s[after[0] + 1], placed=False)
            given_s = [t for t in breaks_s if since.start_s < t < since.end_s]
            clock.parts.append(Part(Moment(given_s[0], given_s[0]) if given_s else since, number))


def whole_stacks(
    clock: Clock, series: Series, timeline: Timeline, min_fault_s: float
) -> np.ndarray:
    """The stacks that a course is fitted to: those that agree with it, and blend no two errors.

    A segment that has no other stack keeps the blended ones.
    """
    agrees, blended = clock.agrees(series, min_fault_s), np.zeros(timeline.count, bool)
    if not clock.parts or clock.hourly:
        return agrees
    for number, time_s in enumerate(clock.jump_times_s, 1):
        near = abs(clock.step(number)[0]) <= _BLENDING_FAULTS * min_fault_s
        blended[timeline.index(time_s)] |= (
            near and np.abs(timeline.edges_s - time_s).min() >= HOUR_S / 2
        )
    segment = np.array([part.segment for part in clock.parts])[clock.owner(timeline.centres_s)]
    return agrees & ~(blended & np.isin(segment, segment[agrees & ~blended]))


def refit(clock: Clock, series: Series, timeline: Timeline, options: Options, name: str) -> None:
    """Choose a clock's course again, with its jumps where the hours have put them.

    The course reaches out to the station's syncs.
    """
    if not clock.parts or clock.hourly:
        return
    whole = whole_stacks(clock, series, timeline, options.min_fault_s)
    owner = clock.owner(timeline.centres_s)
    starts = {part.segment: part.since.time_s for part in reversed(clock.parts)}
    limits_s = [timeline.start_s, timeline.end_s, *(t for t, _ in options.syncs.get(name, ()))]
    edges = clock.days([min(limits_s), *sorted(starts.values())[1:], max(limits_s)])
    offset_s, offset_sigma_s, segment = np.array(
        [(part.offset_s, part.offset_sigma_s, part.segment) for part in clock.parts]
    )[owner].T
    own = replace(
        series, value=series.value - offset_s, sigma=np.hypot(series.sigma, offset_sigma_s)
    )
    # A segment that holds no stack's centre keeps the error that it has, at its own middle.
    empty = [n for n, each in enumerate(sorted(starts)) if not np.any(whole & (segment == each))]
    days = (edges[1:] + edges[:-1])[empty] / 2
    kept_s = clock.course.at(days, np.array(sorted(starts))[empty])
    time, at = np.unique(np.r_[own.time[whole], days], return_index=True)
    value_s = np.r_[own.value[whole], kept_s][at]
    sigma_s = np.r_[own.sigma[whole], np.full(days.size, options.min_fault_s)][at]
    own = replace(own, time=time, value=value_s, sigma=sigma_s)
    clock.course = choose_course(own, edges.tolist(), options.min_fault_s, name in options.free)
    clock.parts = [
        replace(part, segment=sorted(starts).index(part.segment)) for part in clock.parts
    ]


def _fit_hours(
    hours: Hours,
    names: list[str],
    series: list[Series],
    trusted: np.ndarray,
    gaps: Sequence[Gaps],
    options: Options,
) -> list[str]:
    """Follow resets, place and test the jumps, and find the errors of hours. Returns warnings."""
    timeline, least_s, warnings = hours.timeline, options.min_fault_s, []
    numbers = [n for n, clock in enumerate(hours.clocks) if clock.parts and hours.pairs_of(n).size]
    # A restless clock blurs its partners' hours, so the most restless is followed first.
    phase_rad = {n: restlessness_rad(hours, n) for n in numbers}
    restless = [n for n in numbers if is_restless(hours, n, series[n], least_s, phase_rad[n])]
    for n in sorted(restless, key=lambda n: (trusted[n], -phase_rad[n].max(initial=0))):
        # The course of the hours must beat that of the stacks at its best.
        place_jumps(hours, n, gaps[n])
        clock, before = hours.clocks[n], replace(hours.clocks[n])
        if follow_resets(hours, n, series[n], least_s, gaps[n]):
            attributed = settle(hours, n, (timeline.start_s, timeline.end_s), trusted)
            if trusted[n] or not attributed:
                clock.parts, clock.course, clock.hourly = before.parts, before.course, False
            if trusted[n] and attributed:
                warnings.append(
                    f"The reference {names[n]} is the odd one out: it runs free and is reset. "
                    "Name another in clock.reference, or none."
                )
    for n in numbers:
        place_jumps(hours, n, gaps[n])
        place_flips(hours, n, gaps[n])
    for n in numbers:
        if _drop_doubtful_flips(hours, n, series[n]) and not trusted[n]:
            _fit_stacks(hours.clocks[n], series[n], timeline, options, names[n])
        if not (hours.clocks[n].hourly or trusted[n]):
            _settle_jumps(hours, n, series[n], options, names[n], gaps[n])

    suspect = np.zeros((len(names), round((timeline.end_s - timeline.start_s) / DAY_S)), bool)
    for n in numbers:
        suspect[n] = _suspect_days(hours, n, series[n], least_s)
    limits_s = least_s, options.max_error_s
    for n, time_s in add_excursions(hours, suspect, trusted, limits_s, gaps):
        warnings.append(
            f"The reference {names[n]} is the odd one out for some hours from "
            f"{iso_time(time_s)}. That fault is listed, reversed, for the other stations."
        )
    for n in (n for n in numbers if not hours.clocks[n].hourly):
        hours.clocks[n].drop_small_jumps(least_s / 2)
    return warnings


def _drop_doubtful_flips(hours: Hours, station: int, series: Series) -> bool:
    """Drop the first reversal that fails the test of evidence, with the values that rest on it."""
    clock = hours.clocks[station]
    for number, (moment, _) in enumerate(clock.flips):
        if not is_reversal(hours, station, number):
            series.value[hours.timeline.centres_s > moment.time_s] = np.nan
            clock.flips, clock.hourly = clock.flips[:number], False
            return True
    return False


def _settle_jumps(
    hours: Hours, station: int, series: Series, options: Options, name: str, gaps: Gaps
) -> None:
    """Place a clock's jumps, and fit it again until all of them pass the test of evidence.

    A small jump that fails is scatter. A large one may be a slip of whole cycles or of sides, and
    the values on its shorter side are dropped.
    """
    clock, timeline = hours.clocks[station], hours.timeline
    breaks_s = options.breaks.get(name, [])
    for _ in range(_MOST_FITS):
        place_jumps(hours, station, gaps)
        if len(clock.parts) > 1:
            refit(clock, series, timeline, options, name)
        # A small step at a time that the user gave was not searched for, and cannot be a slip.
        numbers = [
            n
            for n, part in enumerate(clock.parts[1:], 1)
            if part.since.time_s not in breaks_s or abs(clock.step(n)[0]) > hours.period_s / 2
        ]
        if not (failed := [n for n in numbers if not is_shown(hours, station, n)]):
            return
        owner = clock.owner(timeline.centres_s)
        counts = np.bincount(owner[np.isfinite(series.value)], minlength=len(clock.parts))
        for number in failed:
            if (size_s := abs(clock.step(number)[0])) < hours.period_s / 2:
                options = replace(options, min_fault_s=max(options.min_fault_s, 1.5 * size_s))
            else:
                series.value[owner == number - (counts[number - 1] < counts[number])] = np.nan
        _fit_stacks(clock, series, timeline, options, name)
    clock.parts = []


def _suspect_days(hours: Hours, station: int, series: Series, min_fault_s: float) -> np.ndarray:
    """The days worth a search through their hours: a stray or missing value, a jump, or a dip."""
    timeline, clock, pairs = hours.timeline, hours.clocks[station], hours.pairs_of(station)
    hour_s = np.arange(timeline.start_s, timeline.end_s, HOUR_S) + HOUR_S / 2
    stray = ~clock.agrees(series, min_fault_s) & hours.coverage[:, pairs].any(axis=1)
    # Where a jump splits a stack, its pairs may each take another side, and their loop opens.
    stray |= hours.contested(station)
    flagged = stray[timeline.index(hour_s)]
    flagged |= dips(hours.presence(station))
    flagged[np.clip(np.searchsorted(hour_s, clock.jump_times_s), 0, hour_s.size - 1)] = True
    return flagged.reshape(-1, 24).any(axis=1) & bool(clock.parts) & (not clock.hourly)


def _flips(
    inversion: xr.Dataset, timeline: Timeline, station: int
) -> list[tuple[Moment, np.ndarray]]:
    """Each change of polarity, between the last stack of the old signs and the first new one."""
    pairs, edges_s = (inversion.ends.data == station).any(axis=1), timeline.edges_s
    seen = np.flatnonzero(np.isfinite(inversion.residual_s.data[:, pairs]).any(axis=1))
    signs = inversion.polarity.data[seen, station]
    return [
        (Moment(edges_s[seen[row]], edges_s[seen[row + 1] + 1], timeline.stack_s), signs[row + 1])
        for row in np.flatnonzero(np.diff(signs, axis=0).any(axis=1))
    ]


def _beside_zero(inversion: xr.Dataset, station: int) -> np.ndarray:
    """The stacks in which a station has data in common with one whose error is known."""
    ends = inversion.ends.data
    pairs = np.flatnonzero((ends == station).any(axis=1))
    known = np.isfinite(inversion.error_s.data) | inversion.steady.data
    return (
        known[:, ends[pairs].sum(axis=1) - station] & (inversion.coverage.data[:, pairs] > 0)
    ).any(axis=1)
