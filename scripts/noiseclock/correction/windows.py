"""Which stamped times fall into a span of true time, and whether a written day is still right."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from noiseclock.base.times import DAY_S, HOUR_S, Intervals, common
from noiseclock.clock.history import ClockHistory, Segment

# Files often repeat their last seconds in the next one, for up to about this long.
REPEAT_S = 120.0
# A measured history holds for this long beyond its ends, since files run on past midnight.
MARGIN_S = HOUR_S
# Both ends of a tear must be read for each day that it touches, which bounds its length.
_LONGEST_OVERLAP_S = 3 * DAY_S
_NO_ERROR = Segment(np.array([0.0, 1.0]), np.zeros(2), np.zeros(2))
_UNKNOWN = Segment(np.array([0.0, 1.0]), np.full(2, math.nan), np.full(2, math.nan))


@dataclass(frozen=True)
class Jump:
    """Where one segment ends and the next begins.

    The tear that it left in the time stamps is looked for within `search_s` of `time_s`. Samples
    outside `room_s` never change sides, since the next jumps decide on those.
    """

    time_s: float
    size_s: float = 0.0
    search_s: float = 0.0
    room_s: tuple[float, float] = (-math.inf, math.inf)

    @property
    def is_far(self) -> bool:
        """Whether the stamps go on so far away that the two sides are not compared."""
        return self.size_s > HOUR_S or self.size_s < -_LONGEST_OVERLAP_S

    @property
    def longest_overlap_s(self) -> float:
        return REPEAT_S + (0.0 if self.is_far else abs(self.size_s))

    @property
    def reach_s(self) -> float:
        """How far from `time_s` a sample of the other side may be stamped."""
        return self.search_s + self.longest_overlap_s if self.search_s else 0.0


@dataclass(frozen=True)
class Window:
    """The stamped times from `low_s` up to `high_s`, as far as they lie between two jumps.

    `done` is None if the window holds every record. Otherwise it holds only the records that
    state a correction (True), which stay as they are, or only the others (False). A `doubted`
    window holds the samples that the history does not speak for, and no other window holds those.
    At the stamped times `uncertain_s`, the correction is too uncertain for quality Q.
    """

    segment: Segment
    low_s: float
    high_s: float
    start: Jump
    end: Jump
    done: bool | None = None
    doubted: bool = False
    uncertain_s: Intervals = ()

    @property
    def limits_s(self) -> tuple[float, float]:
        """The stamped times that may belong to the window."""
        return (
            max(self.low_s, self.start.time_s - self.start.reach_s),
            min(self.high_s, self.end.time_s + self.end.reach_s),
        )

    @property
    def near_jumps(self) -> list[Jump]:
        """The jumps that decide which samples belong to the window."""
        return [
            jump
            for jump in (self.start, self.end)
            if math.isfinite(jump.time_s)
            and self.low_s - jump.reach_s < jump.time_s < self.high_s + jump.reach_s
        ]

    @property
    def needed_s(self) -> tuple[float, float]:
        """The stamped times to read. Two days that share a jump must both see all of it."""
        times_s = [self.limits_s[0] - REPEAT_S, self.limits_s[1] + REPEAT_S]
        for jump in self.near_jumps:
            times_s += [jump.time_s - 2 * jump.reach_s, jump.time_s + 2 * jump.reach_s]
        return min(times_s), max(times_s)

    def widened(self, margin_s: float) -> "Window":
        return replace(self, low_s=self.low_s - margin_s, high_s=self.high_s + margin_s)


class CorrectionWindows:
    """All of a history's windows, ready to be cut to any span of true time.

    With `applied`, the records that state a correction have had this very one.
    """

    def __init__(self, history: ClockHistory, applied: bool = False) -> None:
        segments, always = history.segments, (-math.inf, math.inf)
        self.jumps = _apart(list(map(_jump, segments, segments[1:])))
        first, last = map(Jump, always)
        self._all = [
            Window(
                _continued(segment, start, end),
                *always,
                start,
                end,
                done=False if applied else None,
                uncertain_s=segment.beyond(history.max_sigma_s) if segment.resolved else (),
            )
            for segment, start, end in zip(
                segments, [first, *self.jumps], [*self.jumps, last], strict=True
            )
        ]
        if applied:
            self._all.append(Window(_NO_ERROR, *always, first, last, done=True))
        self._true_s = np.array(
            [[true_time(each.segment, time_s) for time_s in each.limits_s] for each in self._all]
        )

    def between(self, start_s: float, end_s: float) -> list[Window]:
        """The windows that hold the true times from `start_s` up to `end_s`."""
        near = (self._true_s[:, 0] < end_s + 1) & (start_s - 1 < self._true_s[:, 1])
        windows = (
            replace(
                window,
                low_s=stamped_time(window.segment, start_s),
                high_s=stamped_time(window.segment, end_s),
            )
            for window in (self._all[number] for number in np.flatnonzero(near))
        )
        return [window for window in windows if window.limits_s[0] < window.limits_s[1]]


def doubted_window(start_s: float, end_s: float) -> Window:
    """The window for the samples of a span that the history does not speak for."""
    return Window(_UNKNOWN, start_s, end_s, Jump(-math.inf), Jump(math.inf), doubted=True)


def error_of(segment: Segment, stamped_s: Any) -> Any:
    """The error that is taken out: none where it is unresolved."""
    return np.interp(stamped_s, segment.stamped_s, np.nan_to_num(segment.error_s))


def true_time(segment: Segment, stamped_s: float) -> float:
    """True time = stamped time - clock error.

    >>> true_time(steady(0.0, 100.0, error_s=2.0), 50.0)
    48.0
    """
    return stamped_s - float(error_of(segment, stamped_s))


def stamped_time(segment: Segment, true_s: float) -> float:
    """The inverse of `true_time`."""
    error_s = np.nan_to_num(segment.error_s)
    return true_s + float(np.interp(true_s, segment.stamped_s - error_s, error_s))


def steady(start_s: float, end_s: float, error_s: float = math.nan) -> Segment:
    """A segment with one error throughout, by default an unresolved one."""
    return Segment(np.array([start_s, end_s]), np.full(2, error_s), np.full(2, math.nan))


def bounded(history: ClockHistory, start_s: float, end_s: float) -> ClockHistory:
    """A history that holds its outer errors out to two times, and is unresolved beyond them."""
    segments = list(history.segments)
    if start_s < segments[0].stamped_s[0]:
        segments[0] = _with_knot(segments[0], 0, start_s)
    if end_s > segments[-1].stamped_s[-1]:
        segments[-1] = _with_knot(segments[-1], len(segments[-1].stamped_s), end_s)
    first_s, last_s = segments[0].stamped_s[0], segments[-1].stamped_s[-1]
    # A sample at the very last knot still belongs to it.
    outer = steady(first_s - 1, first_s), steady(last_s + 1e-5, last_s + 1)
    return replace(history, segments=(outer[0], *segments, outer[1]))


def with_margin(history: ClockHistory) -> ClockHistory:
    """A measured history that holds for `MARGIN_S` beyond its ends, and is unresolved after."""
    first_s, last_s = history.segments[0].stamped_s[0], history.segments[-1].stamped_s[-1]
    return bounded(history, first_s - MARGIN_S, last_s + MARGIN_S)


def _continued(segment: Segment, start: Jump, end: Jump) -> Segment:
    """A segment whose drift goes on as far as a tear may put its samples beyond its limits."""
    times_s = segment.stamped_s
    for place, edge, step_s in (len(times_s), -1, end.reach_s), (0, 0, -start.reach_s):
        if step_s:
            edge_s, error_s = segment.stamped_s[edge], segment.error_s[edge]
            inner_s = np.clip(edge_s - step_s, times_s[0], times_s[-1])
            drift = (error_s - error_of(segment, inner_s)) / (edge_s - inner_s)
            segment = _with_knot(segment, place, edge_s + step_s)
            segment.error_s[edge] += drift * step_s
    return segment


def _with_knot(segment: Segment, place: int, time_s: float) -> Segment:
    nearest = max(place - 1, 0)
    return Segment(
        np.insert(segment.stamped_s, place, time_s),
        np.insert(segment.error_s.astype(float), place, segment.error_s[nearest]),
        np.insert(segment.sigma_s, place, segment.sigma_s[nearest]),
    )


def _jump(before: Segment, after: Segment) -> Jump:
    time_s, size_s = float(after.stamped_s[0]), float(after.error_s[0] - before.error_s[-1])
    if not (before.resolved and after.resolved and size_s):
        return Jump(time_s)
    # The searches of two jumps must not meet.
    shorter_s = min(time_s - before.stamped_s[0], after.stamped_s[-1] - time_s)
    return Jump(time_s, size_s, float(min(HOUR_S, shorter_s / 2)))


def _apart(jumps: list[Jump]) -> list[Jump]:
    """The jumps, each with the room that its neighbours leave it. They share what both need."""
    edges_s = [-math.inf]
    for one, two in pairwise(jumps):
        middle_s = (one.time_s + two.time_s) / 2
        needed_s = sorted([one.time_s + one.reach_s, two.time_s - two.reach_s])
        edges_s.append(min(max(middle_s, needed_s[0]), needed_s[1]))
    rooms_s = pairwise([*edges_s, math.inf])
    return [replace(jump, room_s=room_s) for jump, room_s in zip(jumps, rooms_s, strict=False)]


def describe(window: Window) -> dict[str, Any]:
    """All that a window does to a day's records, as plain values."""
    knots_s, (low_s, high_s) = window.segment.stamped_s, window.limits_s
    stamped_s = [low_s, *knots_s[(low_s < knots_s) & (knots_s < high_s)].tolist(), high_s]
    return {
        "kind": [
            *(window.segment.resolved, window.done, window.doubted),
            [[each.time_s, *_room_s(each)] for each in window.near_jumps],
        ],
        "cuts_s": [window.low_s, window.high_s],
        "stamped_s": stamped_s,
        "error_s": error_of(window.segment, stamped_s).tolist(),
        "uncertain_s": np.ravel(common(window.uncertain_s, [window.limits_s])).tolist(),
    }


def still_right(written: list[dict[str, Any]], windows: list[Window], tolerance_s: float) -> bool:
    """Whether the same samples would get the same flags, and times within the tolerance."""
    if len(written) != len(windows):
        return False
    for old, new in zip(written, map(describe, windows), strict=True):
        times_s = np.union1d(old["stamped_s"], new["stamped_s"])
        old_s, new_s = (
            np.r_[
                np.interp(times_s, each["stamped_s"], each["error_s"]),
                each["cuts_s"],
                each.get("uncertain_s", []),
            ]
            for each in (old, new)
        )
        if old["kind"] != new["kind"] or old_s.size != new_s.size:
            return False
        if np.abs(old_s - new_s).max() > tolerance_s + 1e-9:
            return False
    return True


def joined(
    windows: list[Window], kept: list[tuple[list[Window], list[dict[str, Any]]]]
) -> list[Window]:
    """Cut a day at midnight just where its kept neighbours were cut, so that no sample is lost.

    `kept` holds each such neighbour's windows as they are now, and as they were written.
    """
    cuts_s = {
        (id(window.segment), now_s): written_s
        for now, written in kept
        for window, old in zip(now, written, strict=True)
        for now_s, written_s in zip((window.low_s, window.high_s), old["cuts_s"], strict=True)
    }
    return [
        replace(
            window,
            low_s=cuts_s.get((id(window.segment), window.low_s), window.low_s),
            high_s=cuts_s.get((id(window.segment), window.high_s), window.high_s),
        )
        for window in windows
    ]


def _room_s(jump: Jump) -> list[int]:
    """How far to each side a jump's tear may lie, to the minute."""
    return [round(min(abs(edge_s - jump.time_s), jump.reach_s) / 60) for edge_s in jump.room_s]
