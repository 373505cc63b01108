"""Changes to what the noise says of a clock, where earthquakes or the logger's flags say more.

Each change is made to the rows, the history and the events alike, since every output reads those.
Flags are hints and never proof, so they choose only among answers that the noise leaves open.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.ndimage import median_filter

from noiseclock.archive.holdings import Flags
from noiseclock.base.errors import counted
from noiseclock.base.netcdf import to_seconds
from noiseclock.base.times import DAY_S, HOUR_S, Interval, iso_time, merged
from noiseclock.clock.history import Segment
from noiseclock.clock.station.events import Event
from noiseclock.clock.station.model import Verdict
from noiseclock.clock.timeline import Timeline

# A clock is at rest where its error stays the same for this long.
_REST_S = 0.9 * DAY_S
_SIGMAS = 3.0
# A logger may take this long to notice that its lock is lost.
_NOTICED_S = HOUR_S
# A drift shows only once it has added up, so its start is known no better than this.
_DRIFT_START_S = 2 * DAY_S

_WORDS = {
    "unlocked": "no lock",
    "low_quality": "a low timing quality",
    "questionable": "a questionable time",
}


def unsure(verdict: Verdict, level_sigma_s: float) -> Verdict:
    """Doubt a clock's level by at least this, and with it every error."""
    rows = replace(verdict.rows, sigma_s=np.maximum(verdict.rows.sigma_s, level_sigma_s))
    segments = tuple(
        replace(each, sigma_s=np.maximum(each.sigma_s, level_sigma_s))
        for each in verdict.history.segments
    )
    history = replace(verdict.history, segments=segments)
    level_sigma_s = float(np.fmax(verdict.level_sigma_s, level_sigma_s))
    return replace(verdict, rows=rows, history=history, level_sigma_s=level_sigma_s)


def remarked(verdict: Verdict, remark: str) -> Verdict:
    """Add a phrase to what is said of a clock."""
    return replace(verdict, remarks=(*verdict.remarks, remark))


def rests_of(verdict: Verdict) -> list[tuple[Interval, float]]:
    """The times over which the error stays the same, with that error."""
    rests: list[tuple[Interval, float]] = []
    for segment in verdict.history.segments:
        for knot in np.flatnonzero(np.diff(segment.error_s) == 0):
            (start_s, end_s), error_s = segment.stamped_s[knot : knot + 2], segment.error_s[knot]
            if rests and rests[-1][1] == error_s and rests[-1][0][1] == start_s:
                start_s = rests.pop()[0][0]
            rests.append(((start_s, end_s), float(error_s)))
    return [(span, error_s) for span, error_s in rests if span[1] - span[0] >= _REST_S]


def shifted(
    verdict: Verdict, shift_s: float, sigma_s: float, level: str, min_fault_s: float, note: str = ""
) -> Verdict:
    """Move a clock by an error of the time that was taken as true, and add its sigma to all."""
    rows, history, shift_s = verdict.rows, verdict.history, round(shift_s, 6)
    known = [segment for segment in history.segments if segment.resolved]
    if not known:
        return verdict
    rows = replace(
        rows,
        clock_error_s=rows.clock_error_s + shift_s,
        model_s=rows.model_s + shift_s,
        sigma_s=np.hypot(rows.sigma_s, sigma_s),
        status=np.where(rows.status == "reference", "measured", rows.status),
    )
    segments = tuple(
        replace(
            each,
            error_s=np.round(each.error_s + shift_s, 6) + 0.0,
            sigma_s=np.hypot(each.sigma_s, sigma_s),
        )
        for each in history.segments
    )
    jumps_s = [event.start_s for event in verdict.events if event.kind == "jump"]
    limits_s = float(known[0].stamped_s[0]), min(jumps_s, default=float(known[-1].stamped_s[-1]))
    none = Event(history.station, "offset", *limits_s, known[0].error_s[0], known[0].sigma_s[0])
    old = next((event for event in verdict.events if event.kind == "offset"), none)
    events = [event for event in verdict.events if event is not old]
    if abs(value_s := float(old.value + shift_s)) > min_fault_s:
        spread_s = float(np.hypot(old.sigma, sigma_s))
        events.insert(0, replace(old, value=value_s, sigma=spread_s, note=note))
    return replace(
        verdict,
        rows=rows,
        history=replace(history, segments=segments, level=level),
        events=events,
        syncs=[sync._replace(found_s=sync.found_s + shift_s) for sync in verdict.syncs],
        level_sigma_s=float(np.hypot(np.nan_to_num(verdict.level_sigma_s), sigma_s)),
    )


def overwritten(
    verdict: Verdict,
    timeline: Timeline,
    span: Interval,
    errors_s: tuple[float, float],
    sigma_s: float,
    reason: str = "",
) -> Verdict:
    """Give a span the errors at its two ends, or with NaN leave it unresolved for a `reason`."""
    segments = verdict.history.segments
    start_s, end_s = np.clip(span, segments[0].stamped_s[0], segments[-1].stamped_s[-1])
    if end_s <= start_s:
        return verdict
    new = Segment(np.array([start_s, end_s]), np.array(errors_s), np.full(2, sigma_s))
    error_s = np.interp(timeline.centres_s, new.stamped_s, new.error_s)
    segments = (*_cut(segments, -np.inf, start_s), new, *_cut(segments, end_s, np.inf))
    rows = verdict.rows
    inside = (timeline.centres_s >= start_s) & (timeline.centres_s < end_s)
    inside &= rows.status != "no_data"
    rows = replace(
        rows,
        clock_error_s=np.where(inside, error_s, rows.clock_error_s),
        reason=np.where(inside, reason, rows.reason),
        model_s=np.where(inside, error_s, rows.model_s),
        sigma_s=np.where(inside, sigma_s, rows.sigma_s),
        relative_sigma_s=np.where(inside, sigma_s, rows.relative_sigma_s),
        status=np.where(inside, "interpolated" if new.resolved else "unresolved", rows.status),
    )
    return replace(verdict, rows=rows, history=replace(verdict.history, segments=segments))


def _cut(segments: Sequence[Segment], start_s: float, end_s: float) -> list[Segment]:
    """The parts of segments that lie between two times."""
    parts = []
    for each in segments:
        knots_s = np.unique(np.clip(each.stamped_s, start_s, end_s))
        if knots_s.size > 1:
            parts.append(resampled(each, knots_s))
    return parts


def resampled(segment: Segment, knots_s: np.ndarray) -> Segment:
    """A segment with other knots. Beyond its ends the error stays as it is there."""
    return replace(
        segment,
        stamped_s=knots_s,
        error_s=np.interp(knots_s, segment.stamped_s, segment.error_s),
        sigma_s=np.interp(knots_s, segment.stamped_s, segment.sigma_s),
    )


def doubted(flags: Flags) -> list[Interval]:
    """The times at which a logger doubts its clock, in any way."""
    return merged(span for spans in flags["doubts"].values() for span in spans)


def only_locked(flags: Mapping[str, Flags], stations: Sequence[str]) -> str | None:
    """The one station whose logger never doubts its clock, if all the others do."""
    sure = [name for name in stations if name not in flags or not doubted(flags[name])]
    return sure[0] if len(sure) == 1 and sure[0] in flags and flags[sure[0]]["doubts"] else None


def steady_in_lock(flags: Mapping[str, Flags], inversion: xr.Dataset) -> bool:
    """Whether each clock changes only while its logger doubts it.

    If one changes in lock, a logger's word is wrong, and it may as well be the reference station's.
    """
    time_s = to_seconds(inversion.time)
    margin_s = np.diff(time_s).max(initial=0) / 2 + _NOTICED_S
    for at, name in enumerate(inversion.station.data.tolist()):
        error_s, sigma_s = inversion.error_s.data[:, at], inversion.sigma_s.data[:, at]
        limits_s = np.r_[-np.inf, np.ravel(doubted(flags[name])), np.inf].reshape(-1, 2)
        for start_s, end_s in limits_s:
            own = (time_s > start_s + margin_s) & (time_s < end_s - margin_s) & np.isfinite(error_s)
            # The running median passes over a single stack that has slipped.
            if own.any() and np.ptp(median_filter(error_s[own], 3, mode="mirror")) > (
                2 * _SIGMAS * np.median(sigma_s[own])
            ):
                return False
    return True


def with_flags(verdict: Verdict, flags: Flags, timeline: Timeline) -> Verdict:
    """Say what the flags show, and let them choose the times of jumps."""
    lost = doubted(flags)
    for number, event in enumerate(verdict.events):
        verdict, event = _explained(verdict, event, lost, timeline)
        events = [*verdict.events[:number], event, *verdict.events[number + 1 :]]
        verdict = replace(verdict, events=events)
    return remarked(verdict, _remark(flags, lost))


def _explained(
    verdict: Verdict, event: Event, lost: Sequence[Interval], timeline: Timeline
) -> tuple[Verdict, Event]:
    """Note the change of lock that an event starts with, and move a jump of vague time onto it."""
    changes = [(start_s, "starts with a loss of lock") for start_s, _ in lost]
    if event.kind == "jump":
        vague_s = _SIGMAS * float(np.nan_to_num(event.time_sigma_s))
        changes += [
            (end_s, "as the lock returns")
            for _, end_s in lost
            if end_s < timeline.end_s - _NOTICED_S
        ]
        first_s, last_s = event.start_s - vague_s - _NOTICED_S, event.end_s + vague_s + _NOTICED_S
    elif event.kind == "drift":
        first_s, last_s = event.start_s - _DRIFT_START_S, event.start_s + _DRIFT_START_S
    else:
        return verdict, event
    near = [(time_s, note) for time_s, note in changes if first_s <= time_s <= last_s]
    if not near:
        return verdict, event
    time_s, note = min(near, key=lambda change: abs(change[0] - event.start_s))
    event = replace(event, note="; ".join(filter(None, [event.note, note])))
    if event.kind == "jump" and len(near) == 1 and 0 < abs(time_s - event.start_s) < vague_s:
        return _moved_jump(verdict, event, time_s, timeline)
    return verdict, event


def _moved_jump(
    verdict: Verdict, jump: Event, time_s: float, timeline: Timeline
) -> tuple[Verdict, Event]:
    """Move the border between two segments. The time's sigma stays, as the flag proves nothing."""
    segments = list(verdict.history.segments)
    at = int(verdict.history.segment_index(jump.start_s))
    before, after = segments[at - 1], segments[at]
    is_border = at > 0 and after.stamped_s[0] == jump.start_s == jump.end_s
    if not (is_border and before.stamped_s[0] < time_s < after.stamped_s[-1]):
        return verdict, jump
    knots_s = before.stamped_s[:-1], after.stamped_s[1:]
    segments[at - 1] = resampled(before, np.r_[knots_s[0][knots_s[0] < time_s], time_s])
    segments[at] = resampled(after, np.r_[time_s, knots_s[1][knots_s[1] > time_s]])
    history, rows = replace(verdict.history, segments=tuple(segments)), verdict.rows
    crossed = (timeline.centres_s - time_s) * (timeline.centres_s - jump.start_s) <= 0
    crossed &= np.isfinite(rows.clock_error_s)
    error_s = history.error_at(timeline.centres_s)
    rows = replace(
        rows,
        clock_error_s=np.where(crossed, error_s, rows.clock_error_s),
        model_s=np.where(crossed, error_s, rows.model_s),
        status=np.where(crossed, "interpolated", rows.status),
    )
    return replace(verdict, history=history, rows=rows), replace(jump, start_s=time_s, end_s=time_s)


def _remark(flags: Flags, lost: Sequence[Interval]) -> str:
    lowest, highest = flags["quality"] or (0, 0)
    quality = f" (timing quality {f'{lowest} to ' * (lowest < highest)}{highest} %)" * bool(highest)
    if not lost:
        return f"no loss of lock in the headers{quality}"
    what = " or ".join(_WORDS[kind] for kind, spans in flags["doubts"].items() if spans)
    start_s, end_s = max(lost, key=lambda span: span[1] - span[0])
    when = " to ".join(iso_time(time_s)[:16].replace("T", " ") for time_s in (start_s, end_s))
    others = f", and {counted(len(lost) - 1, 'shorter time')}" * (len(lost) > 1)
    return f"{what} in the headers from {when}{others}{quality}"
