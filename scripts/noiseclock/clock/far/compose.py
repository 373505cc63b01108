"""Add a station's rough clock to the verdict that was reached on its rough true time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from noiseclock.base.times import DAY_S, HOUR_S, Interval
from noiseclock.clock import reasons
from noiseclock.clock.evidence import LEAST_EVIDENCE
from noiseclock.clock.far.rough import FarResults, RoughPiece, unknown, without
from noiseclock.clock.history import ClockHistory, Segment
from noiseclock.clock.numerics import OUTLIER_SIGMAS
from noiseclock.clock.reasons import name_error
from noiseclock.clock.station.account import Recordings, Rows
from noiseclock.clock.station.events import Event, with_circumstances
from noiseclock.clock.station.hours import Gaps
from noiseclock.clock.station.model import Verdict
from noiseclock.clock.timeline import Timeline

# An error that is known no better than this lies near a whole half hour by chance once in 10 times.
_VAGUE_S = 30.0
# Samples between two pieces are those around a jump, or else a time without a match.
_LONGEST_DOUBT_S = DAY_S


def on_rough_time(far: FarResults, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The model's settings, with the rough clocks, and `syncs` and `breaks` on what they leave."""
    syncs, breaks = dict(settings["syncs"]), dict(settings["breaks"])
    for station, pieces in far.clocks.items():
        # A sync's time is true, and its error says which stamp the clock showed.
        given = [(t, s, _nearest(pieces, t + s)) for t, s in syncs.get(station, ())]
        if given:
            syncs[station] = [(t, s - float(piece.error_at(t + s))) for t, s, piece in given]
        moved_s = [float(_nearest(pieces, t).true_of(t)) for t in breaks.get(station, ())]
        breaks[station] = sorted([*moved_s, *far.breaks_s(station)])
    return {**settings, "syncs": syncs, "breaks": breaks, "rough": far.clocks}


def _nearest(pieces: Sequence[RoughPiece], stamped_s: float) -> RoughPiece:
    return min(pieces, key=lambda piece: max(piece.start_s - stamped_s, stamped_s - piece.end_s))


def with_rough_clocks(
    verdicts: Sequence[Verdict],
    far: FarResults,
    as_stamped: Callable[[str], tuple[Gaps, Recordings]],
    timeline: Timeline,
    settings: Mapping[str, Any],
) -> list[Verdict]:
    """Every station's whole verdict. `as_stamped` says what a station recorded, in its own time."""
    return [
        _compose(fine, far.clocks[name], *as_stamped(name), timeline, settings)
        if (name := fine.history.station) in far.clocks
        else fine
        for fine in verdicts
    ]


def _compose(
    fine: Verdict,
    pieces: Sequence[RoughPiece],
    gaps: Gaps,
    recordings: Recordings,
    timeline: Timeline,
    settings: Mapping[str, Any],
) -> Verdict:
    cut, joined = _clear_of_jumps(pieces, fine.events, settings["min_fault_s"])
    clock = _Clock(fine, cut, gaps, timeline, settings["min_fault_s"])
    unmatched = list(clock.unmatched(pieces))
    history = clock.history()
    given, epochs_s = (settings[key].get(history.station, ()) for key in ("syncs", "epochs"))
    others = [event for event in fine.events if event.kind != "offset" and event not in joined]
    events = [*clock.offset(), *clock.drifts(), *unmatched, *clock.moved(others)]
    events += [with_circumstances(jump, epochs_s, recordings) for jump in clock.jumps()]
    syncs = [
        sync._replace(given_s=error_s, found_s=sync.found_s + error_s - sync.given_s)
        for (_, error_s), sync in zip(given, fine.syncs, strict=True)
    ]
    return replace(
        fine,
        rows=clock.rows(history, unmatched),
        history=history,
        events=sorted(events, key=lambda event: (event.start_s, event.kind != "offset")),
        syncs=syncs,
    )


def _clear_of_jumps(
    pieces: Sequence[RoughPiece], events: Sequence[Event], min_fault_s: float
) -> tuple[list[RoughPiece], list[Event]]:
    """A jump that may lie at a change of piece is part of that change.

    If it is large enough to matter, the time between the two belongs to neither piece.
    """
    cut, joined = list(pieces), []
    for event in (event for event in events if event.kind == "jump" and len(cut) > 1):
        holes_s = [(a.true_span_s[1], b.true_span_s[0]) for a, b in pairwise(cut)]
        away_s = [max(min(hole) - event.end_s, event.start_s - max(hole)) for hole in holes_s]
        at = int(np.argmin(away_s))
        old, new = cut[at : at + 2]
        end_s = min(old.end_s, float(old.stamp_of(event.start_s)))
        start_s = max(new.start_s, float(new.stamp_of(event.end_s)))
        if (
            away_s[at] < HOUR_S + OUTLIER_SIGMAS * event.time_sigma_s
            and end_s > old.start_s
            and start_s < new.end_s
        ):
            joined.append(event)
            if abs(event.value) > min_fault_s:
                cut[at : at + 2] = old.between(old.start_s, end_s), new.between(start_s, new.end_s)
    return cut, joined


@dataclass
class _Clock:
    """The sum of the rough and the fine clock."""

    fine: Verdict
    pieces: Sequence[RoughPiece]
    gaps: Gaps
    timeline: Timeline
    min_fault_s: float

    def __post_init__(self) -> None:
        self.station = self.fine.history.station
        # The scatter of one stack, which unlike the rows' sigmas is free of the level's doubt.
        self.usual_s = float(np.nan_to_num(self.fine.rows.change_bound_s)) / LEAST_EVIDENCE
        self.shown = [piece for piece in self.pieces if self._resolved(piece)]

    def _parts(self, piece: RoughPiece) -> Iterator[Segment]:
        """The fine segments within a piece, in stamped time and with the whole error."""
        for segment in self.fine.history.segments:
            first_s, last_s = np.clip(piece.stamp_of(segment.stamped_s[[0, -1]]), *_limits(piece))
            if last_s > first_s:
                inner_s = np.r_[piece.stamped_s, piece.stamp_of(segment.stamped_s)]
                inner_s = np.unique(inner_s[(inner_s > first_s + 1) & (inner_s < last_s - 1)])
                knots_s = np.r_[first_s, inner_s, last_s]
                error_s, sigma_s = (
                    np.interp(piece.true_of(knots_s), segment.stamped_s, values)
                    for values in (segment.error_s, segment.sigma_s)
                )
                error_s = np.round(error_s + piece.error_at(knots_s), 6) + 0.0
                # The rough error is itself a measurement, and as good as that of a stack.
                sigma_s = np.hypot(sigma_s, self.usual_s * (not piece.as_stamped))
                yield replace(segment, stamped_s=knots_s, error_s=error_s, sigma_s=sigma_s)

    def _resolved(self, piece: RoughPiece) -> list[Segment]:
        return [part for part in self._parts(piece) if part.resolved]

    def _first_error_s(self, piece: RoughPiece) -> float:
        """The error with which a piece begins. A drift is followed back to the first sample."""
        first, start_s = self._resolved(piece)[0], piece.start_s
        if piece is self.pieces[0] and not self._is_stray(piece):
            span_s = max(self.timeline.start_s, start_s - _LONGEST_DOUBT_S), start_s
            start_s = (without(span_s, self.gaps(*span_s)) or [(start_s, start_s)])[0][0]
        before_s = np.diff(piece.error_at(np.array([start_s, first.stamped_s[0]])))[0]
        return float(first.error_s[0] - before_s)

    def _display_s(self, piece: RoughPiece, stamped_s: float) -> float:
        """The tables give stamped times, but true ones for stamps outside the timeline."""
        return float(piece.true_of(stamped_s)) if self._is_stray(piece) else float(stamped_s)

    def _is_stray(self, piece: RoughPiece) -> bool:
        return not self.timeline.start_s <= piece.start_s < self.timeline.end_s

    def history(self) -> ClockHistory:
        parts = [part for piece in self.pieces for part in self._parts(piece)] if self.shown else []
        parts.sort(key=lambda part: part.stamped_s[0])
        # The outer segments reach on without end, so an error that is far must not be one.
        first_s = min(self.timeline.start_s, *(piece.start_s - 1 for piece in self.pieces))
        last_s = max(self.timeline.end_s, *(piece.end_s + 1 for piece in self.pieces))
        segments, at_s = [], first_s
        for part in parts:
            if part.stamped_s[0] > at_s:
                segments.append(unknown(at_s, part.stamped_s[0]))
            segments.append(part)
            at_s = part.stamped_s[-1]
        segments.append(unknown(at_s, last_s))
        return replace(self.fine.history, segments=tuple(segments))

    def rows(self, history: ClockHistory, unmatched: Sequence[Event]) -> Rows:
        """Each stack takes the fine stack that its centre was moved into."""
        fine, timeline, centres_s = self.fine.rows, self.timeline, self.timeline.centres_s
        stamped_s, true_s = np.full((2, timeline.count), np.nan)
        for piece in self.pieces:
            first_s, last_s = (self._display_s(piece, limit_s) for limit_s in _limits(piece))
            inside = (centres_s >= first_s) & (centres_s < last_s)
            at_s = piece.stamp_of(centres_s[inside]) if self._is_stray(piece) else centres_s[inside]
            stamped_s[inside], true_s[inside] = at_s, piece.true_of(at_s)
        held = np.isfinite(stamped_s)
        source = timeline.index(np.where(held, true_s, centres_s))
        model_s = np.where(held, history.error_at(np.nan_to_num(stamped_s)), np.nan)
        error_s = model_s + (fine.clock_error_s - fine.model_s)[source]
        known, own = np.isfinite(error_s), fine.reason[source]
        lost = np.zeros(timeline.count, bool)
        for event in unmatched:
            lost |= (centres_s >= event.start_s) & (centres_s < event.end_s)
        in_gap = np.zeros(timeline.count, bool)
        for start_s, end_s in self.gaps(timeline.start_s, timeline.end_s):
            in_gap |= (centres_s >= start_s) & (centres_s < end_s)
        cases = {
            reasons.NO_DATA: ~held & ~self._has_data(),
            reasons.NO_MATCH: ~held & lost,
            reasons.TOO_LITTLE: ~held & in_gap,
            reasons.AT_A_JUMP: ~held,
            reasons.NO_NEIGHBOUR: (true_s < timeline.start_s) | (true_s >= timeline.end_s),
            reasons.AMBIGUOUS: ~known & np.isfinite(fine.clock_error_s[source]),
        }
        reason = np.select(list(cases.values()), list(cases), own)
        empty = reason == reasons.NO_DATA
        return replace(
            fine,
            clock_error_s=error_s,
            sigma_s=np.where(known, fine.sigma_s[source], np.nan),
            relative_sigma_s=np.where(known, fine.relative_sigma_s[source], np.nan),
            status=np.select([known, empty], [fine.status[source], "no_data"], "unresolved"),
            model_s=np.where(known, model_s, np.nan),
            reason=reason,
        )

    def _has_data(self) -> np.ndarray:
        """The stacks that hold samples, by their stamps or by the true dates of stray ones."""
        edges_s = self.timeline.edges_s
        recorded_s = np.diff(edges_s)
        for start_s, end_s in self.gaps(edges_s[0], edges_s[-1]):
            recorded_s -= np.diff(np.clip(edges_s, start_s, end_s))
        for piece in filter(self._is_stray, self.pieces):
            recorded_s += np.diff(np.clip(edges_s, *piece.true_span_s))
        return recorded_s > 1

    def unmatched(self, pieces: Sequence[RoughPiece]) -> Iterator[Event]:
        """The times with samples that no piece holds, if they are too long to be a jump's doubt."""
        timeline = self.timeline
        held_s = sorted(_limits(piece) for piece in pieces if not self._is_stray(piece))
        for hole_s in without((timeline.start_s, timeline.end_s), held_s):
            recorded_s = without(hole_s, sorted(self.gaps(*hole_s)))
            if sum(end_s - start_s for start_s, end_s in recorded_s) > _LONGEST_DOUBT_S:
                span_s, note = (recorded_s[0][0], recorded_s[-1][1]), reasons.NO_MATCH
                yield Event(self.station, "unmatched", *span_s, np.nan, np.nan, note=note)

    def _name(self, error_s: float, sigma_s: float, piece: RoughPiece) -> str:
        tolerance_s = min(
            max(OUTLIER_SIGMAS * sigma_s, self.min_fault_s), OUTLIER_SIGMAS * _VAGUE_S
        )
        return name_error(error_s, tolerance_s, piece.start_s)

    def offset(self) -> Iterator[Event]:
        if self.shown:
            piece = self.shown[0]
            first = self._resolved(piece)[0]
            error_s, sigma_s = self._first_error_s(piece), float(first.sigma_s[0])
            if abs(error_s) > max(self.min_fault_s, 2 * sigma_s):
                start_s, end_s = (self._display_s(piece, s) for s in first.stamped_s[[0, -1]])
                note = self._name(error_s, sigma_s, piece)
                yield Event(self.station, "offset", start_s, end_s, error_s, sigma_s, note=note)

    def jumps(self) -> Iterator[Event]:
        for old, new in pairwise(self.shown):
            before, after = self._resolved(old)[-1], self._resolved(new)[0]
            rates = [_slope(before, -2), _slope(after, 0)]
            last_s, next_s = before.stamped_s[-1], after.stamped_s[0]
            # Each side's drift goes on to the middle of the true time between them.
            between_s = max(float(new.true_of(next_s) - old.true_of(last_s)), 0)
            size_s = float(after.error_s[0] - before.error_s[-1] - np.mean(rates) * between_s)
            doubt_s = abs(rates[1] - rates[0]) * between_s / 2
            sigma_s = float(np.hypot(self.usual_s, doubt_s / np.sqrt(3)))
            if abs(size_s) < self.min_fault_s + doubt_s:
                continue
            start_s, end_s = sorted(
                [self._display_s(old, old.end_s), self._display_s(new, new.start_s)]
            )
            in_gap = any(a <= start_s + 1 and b >= end_s - 1 for a, b in self.gaps(start_s, end_s))
            placed = in_gap or self._is_stray(old) or self._is_stray(new)
            time_sigma_s = 0.0 if placed else (end_s - start_s) / 4
            if not placed and end_s - start_s < _LONGEST_DOUBT_S:
                start_s = end_s = round((start_s + end_s) / 120) * 60
            values, note = (size_s, sigma_s, time_sigma_s), self._name(size_s, sigma_s, new)
            yield Event(self.station, "jump", start_s, end_s, *values, note=note)

    def drifts(self) -> Iterator[Event]:
        """The mean rate of each piece that drifts, without the jumps in it."""
        for piece in (piece for piece in self.shown if piece.drifts):
            parts = self._resolved(piece)
            days = sum(np.ptp(part.stamped_s) for part in parts) / DAY_S
            rate = float(sum(part.error_s[-1] - part.error_s[0] for part in parts) / days)
            sigma = self.usual_s * float(np.sqrt(12 / max(days, 1))) / days
            limits_s = parts[0].stamped_s[0], parts[-1].stamped_s[-1]
            start_s, end_s = (self._display_s(piece, limit_s) for limit_s in limits_s)
            note = "curved; the value is the mean rate" * (piece.stamped_s.size > 4)
            if abs(rate) * days > self.min_fault_s:
                yield Event(self.station, "drift", start_s, end_s, rate, sigma, note=note)

    def moved(self, events: Sequence[Event]) -> Iterator[Event]:
        """The fine verdict's events, at the times of the tables."""
        for event in events:
            span_s: Interval = (event.start_s, event.end_s)
            pieces = [piece for piece in self.pieces if _apart_s(piece.true_span_s, span_s) <= 0]
            if event.kind == "drift":
                steady = [p for p in pieces if not p.drifts and _apart_s(p.true_span_s, span_s) < 0]
                groups = [[piece] for piece in steady] if steady != pieces else [pieces]
            else:
                groups = [
                    pieces or [min(self.pieces, key=lambda p: _apart_s(p.true_span_s, span_s))]
                ]
            for own in filter(None, groups):
                start_s, end_s = (
                    self._display_s(piece, np.clip(piece.stamp_of(at_s), *_limits(piece)))
                    for piece, at_s in zip((own[0], own[-1]), span_s, strict=True)
                )
                yield replace(event, start_s=start_s, end_s=end_s)


def _limits(piece: RoughPiece) -> Interval:
    return piece.start_s, piece.end_s


def _apart_s(one: Interval, other: Interval) -> float:
    """The time between two spans, or less than zero if they overlap."""
    return max(one[0] - other[1], other[0] - one[1])


def _slope(segment: Segment, knot: int) -> float:
    return float(
        (segment.error_s[knot + 1] - segment.error_s[knot])
        / np.diff(segment.stamped_s[[knot, knot + 1]])[0]
    )
