"""Set the clock errors and events that were found beside the faults that were put in."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from noiseclock.base.times import DAY_S, Interval, iso_time, parse_time
from noiseclock.settings.simulate import Fault
from noiseclock.simulation.faults import clock_error_s, smooth_parts
from noiseclock.simulation.layout import limits_s

# An event counts as found within these limits. They pair events up, and do not grade them.
TIME_TOLERANCE_S = DAY_S
SIZE_TOLERANCE_S = 0.3
RATE_TOLERANCE = 0.25

Faults = Mapping[str, Sequence[Fault]]

_UNITS = {"jump": "s", "offset": "s", "drift": "s/day"}


@dataclass(frozen=True)
class EventRow:
    """A row of `clock_events.csv`, or what such a row should say."""

    station: str
    kind: str
    start_s: float
    end_s: float
    value: float


@dataclass(frozen=True)
class Match:
    """A true event and the reported one. Either is missing for a false or a missed event.

    A drift's true value is its mean rate over the reported span.
    """

    true: EventRow | None
    found: EventRow | None
    fault: Fault | None = None

    @property
    def time_error_s(self) -> float:
        """How far a jump or a reversal is placed from its true time, or from the gap at it."""
        assert self.true and self.found
        start_s, end_s = self.found.start_s, self.found.end_s
        at_s = (start_s + end_s) / 2 if self.found.kind == "jump" else start_s
        return max(self.true.start_s - at_s, at_s - self.true.end_s, 0.0)


def beside_truth(rows: Sequence[Mapping[str, str]], faults: Faults) -> list[dict[str, Any]]:
    """The rows of `clock_errors.csv` as numbers, with `true_error_s` and `miss_s` = found − true.

    The truth is that at the stack's centre. A stack that holds a jump has the error of either
    side, so there it is the one nearer to the result.
    """
    times_s = sorted({parse_time(row["time"]) for row in rows})
    half_s = min((later - earlier for earlier, later in pairwise(times_s)), default=DAY_S) / 2
    table = []
    for row in rows:
        own, centre_s = faults[row["station"]], parse_time(row["time"])
        jumps = [fault for fault in own if fault.kind == "jump"]
        sides_s = [
            start_s for start_s, _ in smooth_parts(own, centre_s - half_s, centre_s + half_s)
        ]
        truths_s = clock_error_s(jumps, [centre_s, *sides_s])
        truths_s += clock_error_s(own, centre_s) - truths_s[0]
        found_s, sigma_s = (float(row[key] or "nan") for key in ("clock_error_s", "sigma_s"))
        true_s = float(truths_s[np.argmin(np.nan_to_num(np.abs(truths_s - found_s)))])
        numbers = {"clock_error_s": found_s, "sigma_s": sigma_s, "true_error_s": true_s}
        table.append({**row, **numbers, "miss_s": found_s - true_s})
    return table


def match_events(rows: Sequence[Mapping[str, str]], faults: Faults, span: Interval) -> list[Match]:
    """Pair the rows of `clock_events.csv` with the faults of a span of time.

    A further row that is true of the clock, such as a drift's second segment, is left out.
    """
    spare = [reported_event(row, span) for row in rows]
    matches = []
    for station, own in faults.items():
        for fault in own:
            for true in expected_events(station, fault, span):
                options = [_compare(true, found, fault, own) for found in spare]
                best = min(filter(None, options), key=_distance, default=Match(true, None, fault))
                matches.append(best)
                if best.found:
                    spare.remove(best.found)
    return matches + [Match(None, e) for e in spare if not _holds(e, faults[e.station])]


def reported_event(row: Mapping[str, str], span: Interval) -> EventRow:
    """A row of `clock_events.csv` as numbers. An empty limit is that of the span."""
    start_s = parse_time(row["start"]) if row["start"] else span[0]
    end_s = parse_time(row["end"]) if row["end"] else span[1]
    return EventRow(row["station"], row["kind"], start_s, end_s, float(row["value"] or "nan"))


def expected_events(station: str, fault: Fault, span: Interval) -> list[EventRow]:
    """The events that a fault should give within a span."""
    start_s, end_s = limits_s(fault)
    first_s, last_s, value = max(start_s, span[0]), min(end_s, span[1]), fault.value or 0.0
    if fault.kind == "jump":
        steps = [(start_s, start_s + (fault.gap_s or 0), value), (end_s, end_s, -value)]
        return [EventRow(station, "jump", *step) for step in steps if span[0] < step[0] < span[1]]
    if fault.kind == "gap" or first_s >= last_s:
        return []
    if fault.kind == "polarity":
        return [EventRow(station, "polarity", first_s, first_s, math.nan)]
    drift = EventRow(station, fault.kind, first_s, last_s, value)
    return [replace(drift, value=true_value(drift, [fault]))]


def _compare(true: EventRow, found: EventRow, fault: Fault, own: Sequence[Fault]) -> Match | None:
    if (true.station, true.kind) != (found.station, found.kind):
        return None
    if true.kind in ("drift", "offset"):
        overlap = found.start_s < true.end_s and true.start_s <= found.end_s
        match = Match(replace(true, value=true_value(found, own)), found, fault)
        return match if overlap and _holds(found, own) else None
    match = Match(true, found, fault)
    sized = true.kind == "polarity" or abs(found.value - true.value) <= SIZE_TOLERANCE_S
    return match if sized and match.time_error_s <= TIME_TOLERANCE_S else None


def _distance(match: Match) -> float:
    """Of several rows, the nearest in time is the match, or for a drift the longest."""
    assert match.found
    if match.found.kind == "drift":
        return match.found.start_s - match.found.end_s
    return match.time_error_s


def true_value(event: EventRow, own: Sequence[Fault]) -> float:
    """The error where an offset begins, or the mean rate over a drift's span."""
    if event.kind == "offset":
        return float(clock_error_s(own, event.start_s))
    drifts = [fault for fault in own if fault.kind == "drift"]
    first_s, last_s = clock_error_s(drifts, [event.start_s, event.end_s])
    return float((last_s - first_s) / max(event.end_s - event.start_s, 1.0) * DAY_S)


def _holds(event: EventRow, own: Sequence[Fault]) -> bool:
    if event.kind not in ("drift", "offset") or not (true := true_value(event, own)):
        return False
    allowed = RATE_TOLERANCE * abs(true) if event.kind == "drift" else SIZE_TOLERANCE_S
    return abs(event.value - true) <= allowed


def verdict(matches: Sequence[Match], table: Sequence[Mapping[str, Any]]) -> str:
    """Each event beside its truth, and how far the measured errors lie from theirs."""
    rows = [("Station", "Event", "Truth", "Found")]
    for match in matches:
        event = match.true or match.found
        assert event
        true, found = _describe(match.true, "nothing"), _describe(match.found, "missed")
        rows.append((event.station, event.kind, true, found))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if not matches:
        lines = ["No clock had a fault, and none was reported."]
    misses_s = [abs(row["miss_s"]) for row in table if row["status"] == "measured"]
    if misses_s:
        rms_s = math.hypot(*misses_s) / math.sqrt(len(misses_s))
        lines.append(
            f"{len(misses_s)} of {len(table)} values are measured. They miss the truth by "
            f"{rms_s:.3f} s rms, and by {max(misses_s):.3f} s at most."
        )
    else:
        lines.append("No value is measured.")
    return "\n  ".join(["The simulation's truth beside the result:", *lines])


def _describe(event: EventRow | None, otherwise: str) -> str:
    if event is None:
        return otherwise
    size = f"{event.value:+.3f} {_UNITS[event.kind]}" if event.kind in _UNITS else "reversed"
    when = iso_time(event.start_s)[:16].replace("T", " ")
    return (
        size
        if event.kind == "offset"
        else f"{size} {'at' if event.kind == 'jump' else 'from'} {when}"
    )
