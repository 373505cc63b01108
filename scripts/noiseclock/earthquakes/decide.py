"""What earthquakes confirm, add to, or take from the account that noise gives of each clock."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from noiseclock.base.errors import counted
from noiseclock.base.times import HOUR_S, Interval, day_of
from noiseclock.clock import reasons
from noiseclock.clock.amend import overwritten, remarked, rests_of, shifted, unsure
from noiseclock.clock.station.events import Event
from noiseclock.clock.station.model import Verdict
from noiseclock.clock.timeline import Timeline
from noiseclock.clock.wording import listed
from noiseclock.earthquakes.alone import timed_alone
from noiseclock.earthquakes.event import ZONE_STEP_S, Earthquake
from noiseclock.earthquakes.onsets import GATE_S, SharedDelay, onsets_at, shared_delays
from noiseclock.earthquakes.residuals import (
    LEAST_EVENTS,
    LEVEL,
    SIGNIFICANT,
    Reading,
    ReadingRun,
    Residuals,
    agrees,
    mean_of,
    residuals_of,
    reversed_stations,
    runs_of,
    turned_over,
)

DISAGREES = "disagrees with"

# Neither the ground nor a wrong response delays a P wave by more than this.
_BEYOND_GROUND_S = 5.0
# GPS time has been this far ahead of UTC since 1999.
_GPS_AHEAD_S = (13.0, 18.0)
# A confirmation that would pass a larger error than this says so.
_PLAINLY_CONFIRMED_S = 1.0


@dataclass(frozen=True)
class Network:
    """`sites` have a latitude, longitude and `elevation_m`. The user vouches for the `trusted`."""

    sites: Mapping[str, SimpleNamespace]
    trusted: Collection[str]
    timeline: Timeline
    min_fault_s: float
    crust_s: float | None = None


class Decision(NamedTuple):
    """The verdicts as amended, the readings that they rest on, and warnings."""

    verdicts: list[Verdict]
    residuals: Residuals
    warnings: list[str]


class _Comparison:
    """The P waves beside the clocks as they are at each call.

    `delays` are those that the onsets share, and `late` those of them that show an error.
    """

    def __init__(
        self, verdicts: Sequence[Verdict], quakes: Sequence[Earthquake], network: Network
    ) -> None:
        self.clocks = {verdict.history.station: verdict for verdict in verdicts}
        self.quakes, self.network = quakes, network
        self.delays = shared_delays(onsets_at(quakes, self.clocks, self._error_at))
        # Others that are on time must not hide the error of a trusted clock.
        vouched = shared_delays(onsets_at(quakes, network.trusted, self._error_at))
        self.delays_s = {delay.error_s for delay in self.delays + vouched}
        self.late = [delay for delay in (vouched or self.delays) if delay.error_s]
        if network.trusted and not self.delays_s:
            self.late = _late_alone(self.clocks, quakes, network.trusted)

    def _error_at(self, name: str, time_s: float) -> float:
        within = self.network.timeline.start_s <= time_s < self.network.timeline.end_s
        return float(self.clocks[name].history.error_at(time_s)) if within else np.nan

    def residuals(self) -> Residuals:
        sites, trusted, crust_s = self.network.sites, self.network.trusted, self.network.crust_s
        return residuals_of(self.quakes, sites, self._error_at, self.delays_s, trusted, crust_s)


def level_shifts(
    verdicts: Sequence[Verdict], quakes: Sequence[Earthquake], network: Network
) -> dict[str, tuple[float, float]]:
    """For the fit: the constant that each station's P waves leave after correction, and its sigma.

    There is none where the earthquakes do not show which stations, or which times, are right.
    """
    seen = _Comparison(verdicts, quakes, network)
    residuals = seen.residuals()
    if residuals.tied or (seen.late and network.trusted):
        return {}
    runs = {name: _constant(_compared(residuals, name)) for name in seen.clocks}
    return {
        name: (run.value_s, float(np.hypot(run.sigma_s, residuals.ground_s[name])))
        for name, run in runs.items()
        if run and name not in network.trusted
    }


def decide(verdicts: Sequence[Verdict], quakes: Sequence[Earthquake], network: Network) -> Decision:
    """Check every fitted clock against the earthquakes, and take back what they refute."""
    seen, warnings = _Comparison(verdicts, quakes, network), list[str]()
    clocks, delays, late, residuals = seen.clocks, seen.delays, seen.late, seen.residuals()
    if late and network.trusted:
        warnings.append(_doubted_time(late[0], network.trusted))
        return Decision(list(verdicts), residuals, warnings)

    if residuals.tied:
        warnings.append(_tie(residuals))
    levelled = {name for name, each in clocks.items() if each.history.level == LEVEL}
    if len(delays) == 1 and late:
        common_s, common_sigma_s = late[0].error_s, late[0].sigma_s
        moved = (clocks[name] for name in sorted(levelled))
        common_s = _to_rest(moved, common_s, late[0].bound_s) or common_s
        timed = {name for name, own in residuals.readings.items() if own}
        placed = {name for name, each in clocks.items() if each.level_sigma_s < late[0].bound_s}
        for name, verdict in clocks.items():
            # A clock with no P wave of its own shares the error only if noise ties its level.
            if name not in timed and not (name in placed and placed & timed):
                clocks[name] = _withdrawn(verdict, (-np.inf, np.inf), network)
                continue
            clocks[name] = shifted(
                verdict, common_s, common_sigma_s, LEVEL, network.min_fault_s, "as all clocks were"
            )
        seen.delays_s = {0.0}
        warnings.append(_shared_error(late[0], common_s))

    residuals = seen.residuals()
    upside_down, opposed = reversed_stations(
        (reading for own in residuals.readings.values() for reading in own),
        {name: verdict.events for name, verdict in clocks.items()},
        network.trusted,
    )
    if opposed:
        warnings.append(
            f"The P waves show that some verticals of {', '.join(opposed)} are reversed against "
            "the others, but not which. Name a station that is right in clock.reference."
        )
    changed = late if len(delays) > 1 else []
    # Clocks that are wrong together agree with each other, which confirms none of them.
    residuals = _without_errors(residuals, {event for each in changed for event in each.events})
    for name, verdict in clocks.items():
        if residuals.tied and name in residuals.tied | residuals.datum:
            verdict = _undecided(verdict, residuals)
        elif any(segment.resolved for segment in verdict.history.segments):
            verdict = _checked(verdict, residuals, network, name in levelled)
        else:
            verdict = timed_alone(verdict, quakes, residuals, network.timeline)
        if len(delays) == 1 and not late and np.isfinite(verdict.rows.clock_error_s).any():
            verdict = remarked(verdict, _on_utc(delays[0]))
        elif not delays and not network.trusted and _compared(residuals, name):
            verdict = remarked(
                verdict, "too few earthquakes to show an error that all clocks share"
            )
        if name in upside_down:
            events = turned_over(name, verdict.events, _recorded_span(verdict, network.timeline))
            verdict = replace(verdict, events=events)
        clocks[name] = verdict
    for delay in changed:
        warnings.append(_changed_time(delay, quakes))
        for span in _spans_of(delay, delays, quakes):
            clocks = {name: _withdrawn(each, span, network) for name, each in clocks.items()}
        count = counted(len(delay.events), "earthquake")
        remark = f"{DISAGREES} the onsets of {count}, and is left unresolved around them"
        clocks = {name: remarked(each, remark) for name, each in clocks.items()}
    # From here on a lone station's readings have an error to be corrected by.
    residuals = _with_errors(residuals, clocks)
    if refuted := [name for name, each in clocks.items() if DISAGREES in " ".join(each.remarks)]:
        warnings.append(f"Earthquakes disagree with the clock of {listed(refuted)}.")
    return Decision(list(clocks.values()), residuals, warnings)


def _late_alone(
    clocks: Mapping[str, Verdict], quakes: Sequence[Earthquake], trusted: Collection[str]
) -> list[SharedDelay]:
    """The delays at stations that noise does not reach, unless one shows the catalogue right."""
    delays = {
        name: shared_delays(onsets_at(quakes, [name], lambda *_: 0.0))
        for name, verdict in clocks.items()
        if not any(segment.resolved for segment in verdict.history.segments)
    }
    found = [each for name in trusted for each in delays.get(name, [])]
    found = found or [each for own in delays.values() for each in own]
    return found if all(each.error_s for each in found) else []


def _compared(residuals: Residuals, station: str) -> list[Reading]:
    return [each for each in residuals.readings[station] if np.isfinite(each.corrected_s)]


def _constant(readings: Sequence[Reading]) -> ReadingRun | None:
    """The one value of a station's corrected residuals, if they have one."""
    found = runs_of(readings, [each.corrected_s for each in readings])
    if not found:
        return None
    whole = mean_of([(each, each.corrected_s) for run in found for each in run.readings])
    misfits = [abs(run.value_s - whole.value_s) / run.readings[0].sigma_s for run in found]
    # A slow drift keeps each reading near the mean, but not the two halves near each other.
    values, half = [(each, each.corrected_s) for each in whole.readings], len(whole.readings) // 2
    early, later = mean_of(values[:half]), mean_of(values[half:])
    misfits.append(abs(later.value_s - early.value_s) / np.hypot(early.sigma_s, later.sigma_s))
    return whole if max(misfits) < SIGNIFICANT and 2 * len(whole.readings) > len(readings) else None


def _to_rest(verdicts: Iterable[Verdict], shift_s: float, within_s: float) -> float | None:
    """A shift near this one that puts a clock exactly right, for a time at which it was at rest.

    It was probably right then, and is not to be moved by the error of the estimate.
    """
    shifts_s = [-error_s for verdict in verdicts for _, error_s in rests_of(verdict)]
    near_s = [each_s for each_s in shifts_s if abs(each_s - shift_s) < within_s]
    return min(near_s, key=lambda each_s: abs(each_s - shift_s), default=None)


def _checked(verdict: Verdict, residuals: Residuals, network: Network, levelled: bool) -> Verdict:
    """Say whether the earthquakes agree, and take back the times at which they firmly do not."""
    name = verdict.history.station
    readings, ground_s = _compared(residuals, name), residuals.ground_s[name]
    if not readings:
        alone = int(np.isfinite([each.error_s for each in residuals.readings[name]]).sum())
        near = f"on time to {GATE_S:.0f} s in {counted(alone, 'earthquake')}, by the onset alone"
        return remarked(verdict, near if alone >= LEAST_EVENTS else "not checked by any earthquake")
    whole = _constant(readings)
    # The ground's delay is the same at all times, and a clock's error need not be.
    in_ground = whole is not None and abs(whole.value_s) < _BEYOND_GROUND_S
    wrong = [not agrees(each, ground_s) for each in readings]
    spans = [] if in_ground or name in network.trusted else list(_wrong_spans(readings, wrong))
    for span in spans:
        start_s, end_s = np.clip(span, *_recorded_span(verdict, network.timeline)).tolist()
        event = Event(name, "unmatched", start_s, end_s, np.nan, np.nan, note=reasons.EARTHQUAKES)
        verdict = _withdrawn(replace(verdict, events=[*verdict.events, event]), span, network)
    if whole:
        sigma_s = float(np.hypot(whole.sigma_s, ground_s))
        shown_s = float(np.hypot(whole.value_s, sigma_s))
        if abs(whole.value_s) > SIGNIFICANT * sigma_s:
            cause = ", from its clock, its response or the ground under it" * in_ground
            remark = (
                f"{DISAGREES} {counted(len(whole.readings), 'earthquake')}, whose P waves are "
                f"off by {whole.value_s:+.2f} s after correction{cause}"
            )
            return remarked(
                verdict if name in network.trusted else unsure(verdict, shown_s), remark
            )
    off = [each for each, is_wrong in zip(readings, wrong, strict=True) if is_wrong]
    worst = max(off, key=lambda each: abs(each.corrected_s), default=readings[0])
    where = f"{worst.corrected_s:+.2f} s on {day_of(worst.time_s)}"
    if 2 * len(off) >= len(readings) or any(_wrong_spans(readings, wrong)):
        remark = (
            f"{DISAGREES} {len(off)} of {counted(len(readings), 'earthquake')}, by up to {where}"
        )
        return remarked(verdict, remark + ", and is left unresolved around them" * bool(spans))
    verb = "level set by" if levelled else "confirmed by"
    remark = f"{verb} {counted(len(readings) - len(off), 'earthquake')}"
    if SIGNIFICANT * ground_s > _PLAINLY_CONFIRMED_S:
        remark += f", to within {np.ceil(SIGNIFICANT * ground_s):.0f} s"
    return remarked(
        verdict, remark + f", but {len(off)} more disagreed, by up to {where}" * bool(off)
    )


def _undecided(verdict: Verdict, residuals: Residuals) -> Verdict:
    """Neither side of a tie is confirmed, and the level of each is in doubt by their difference."""
    apart_s = [
        abs(each.corrected_s) for name in residuals.tied for each in _compared(residuals, name)
    ]
    if not apart_s:
        return verdict
    size_s = float(np.median(apart_s))
    remark = f"{DISAGREES} the P waves at other stations by {size_s:.1f} s"
    if verdict.history.level != "reference":
        verdict = unsure(verdict, size_s)
    return remarked(verdict, remark)


def _wrong_spans(readings: Sequence[Reading], wrong: Sequence[bool]) -> Iterator[Interval]:
    """From the last reading that agrees to the next, around each run of those that do not."""
    times_s = [-np.inf, *(each.time_s for each in readings), np.inf]
    first = 0
    for is_wrong, group in groupby(wrong):
        count = len(list(group))
        if is_wrong and count >= LEAST_EVENTS:
            yield times_s[first], times_s[first + count + 1]
        first += count


def _withdrawn(verdict: Verdict, span: Interval, network: Network) -> Verdict:
    return overwritten(
        verdict, network.timeline, span, (np.nan, np.nan), np.nan, reasons.EARTHQUAKES
    )


def _spans_of(
    delay: SharedDelay, delays: Sequence[SharedDelay], quakes: Sequence[Earthquake]
) -> Iterator[Interval]:
    """The times around a delay's earthquakes, up to the nearest that are on time."""
    on_time = sorted(event for each in delays if not each.error_s for event in each.events)
    for before, after in pairwise([-1, *on_time, len(quakes)]):
        if any(before < event < after for event in delay.events):
            yield (
                quakes[before].origin.time_s if before >= 0 else -np.inf,
                quakes[after].origin.time_s if after < len(quakes) else np.inf,
            )


def _without_errors(residuals: Residuals, events: Collection[int]) -> Residuals:
    readings = {
        name: [replace(each, error_s=np.nan) if each.event in events else each for each in own]
        for name, own in residuals.readings.items()
    }
    return replace(residuals, readings=readings)


def _with_errors(residuals: Residuals, clocks: Mapping[str, Verdict]) -> Residuals:
    readings = {
        name: [
            each
            if np.isfinite(each.error_s)
            else replace(each, error_s=float(clocks[name].history.error_at(each.time_s)))
            for each in own
        ]
        for name, own in residuals.readings.items()
    }
    return replace(residuals, readings=readings)


def _recorded_span(verdict: Verdict, timeline: Timeline) -> Interval:
    stacks = np.flatnonzero(verdict.rows.status != "no_data")
    first, last = (stacks[0], stacks[-1]) if stacks.size else (0, timeline.count - 1)
    return float(timeline.edges_s[first]), float(timeline.edges_s[last + 1])


def _lateness(delay: SharedDelay) -> str:
    """How late the onsets are, and what is known to cause that."""
    side = "late" if delay.delay_s > 0 else "early"
    text = (
        f"The P waves of {counted(len(delay.events), 'earthquake')} are stamped "
        f"{abs(delay.delay_s):.1f} ± {delay.sigma_s:.1f} s {side}"
    )
    if delay.error_s % ZONE_STEP_S == 0:
        return f"{text}, as in the time zone UTC{delay.error_s / HOUR_S:+g}"
    if abs(np.clip(delay.delay_s, *_GPS_AHEAD_S) - delay.delay_s) < 2 * delay.sigma_s:
        return f"{text}, as in GPS time"
    return text


def _on_utc(delay: SharedDelay) -> str:
    events = counted(len(delay.events), "earthquake")
    return f"the common time is UTC to within {delay.bound_s:.0f} s, by the onsets of {events}"


def _doubted_time(delay: SharedDelay, trusted: Collection[str]) -> str:
    return (
        f"{_lateness(delay)}. Either the catalogue's times are not UTC, or the time that is given "
        f"for {', '.join(sorted(trusted))} is wrong. The earthquakes have moved no clock. If the "
        "catalogue is right, run without clock.reference and clock.syncs."
    )


def _shared_error(delay: SharedDelay, error_s: float) -> str:
    return (
        f"{_lateness(delay)}. All clocks share that error, and {error_s:+.1f} s is added to "
        "each. Make sure that the catalogue's times are UTC before you correct the data."
    )


def _changed_time(delay: SharedDelay, quakes: Sequence[Earthquake]) -> str:
    first, last = (day_of(quakes[pick(delay.events)].origin.time_s) for pick in (min, max))
    return (
        f"{_lateness(delay)}, from {first} to {last}, and those of other times are not. All clocks "
        "changed together, or the catalogue's times did. The clocks are left unresolved there."
    )


def _tie(residuals: Residuals) -> str:
    one, other = (", ".join(sorted(names)) for names in (residuals.datum, residuals.tied))
    return (
        f"The P waves at {other} disagree with those at {one} by a constant, and do not show which "
        "side is wrong. Name a clock that is known to be right in clock.reference."
    )
