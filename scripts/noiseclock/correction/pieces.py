"""Sort one channel's records into pieces: runs of samples, each within one segment of the clock."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage, signal

from noiseclock.base.times import Intervals, common, merged, without
from noiseclock.clock.history import Segment
from noiseclock.correction.miniseed import TICK_S, earlier_correction_s, is_uncertain, mark_in
from noiseclock.correction.records import Record, between, difference, runs_of, samples_of
from noiseclock.correction.windows import REPEAT_S, Jump, Window, error_of, stamped_time, true_time

REACH_SAMPLES = 64

_HALF_BAND = signal.firwin(129, 0.5, window=("kaiser", 9.0))
_CHUNK = 2**20

# One time stamp holds for all of a record's samples. It is split where that would cost more.
LARGEST_DRIFT_S = 0.02


def resample(
    samples: np.ndarray, knot_index: np.ndarray, knot_position: np.ndarray, grid: range
) -> np.ndarray:
    """The signal at the whole positions of `grid`, in the type of `samples`.

    Sample `knot_index[k]` lies at `knot_position[k]`, and the samples between knots are evenly
    spaced. The rate is doubled with a Kaiser-windowed sinc, and a quintic spline is laid through
    the result. The error is under 0.1 % up to 0.85 of the Nyquist frequency, except within 32
    samples of either end. Samples that lie on the grid already come back as they are.

    >>> ramp = np.arange(200.0)
    >>> resample(ramp, np.array([0, 199]), np.array([0.25, 199.25]), range(100, 102)).round(3)
    array([ 99.75, 100.75])
    """
    offsets = knot_position - knot_index
    shift = round(offsets[0])
    if np.abs(offsets - shift).max() < 1e-3:
        return samples[grid.start - shift : grid.stop - shift]
    result = np.empty(len(grid), samples.dtype)
    for first in range(0, len(grid), _CHUNK):
        chunk = grid[first : first + _CHUNK]
        index = np.interp(np.arange(chunk.start, chunk.stop), knot_position, knot_index)
        low = max(int(index[0]) - REACH_SAMPLES, 0)
        values = _interpolate(samples[low : int(index[-1]) + REACH_SAMPLES], index - low)
        if samples.dtype.kind == "i":
            limits = np.iinfo(samples.dtype)
            values = np.clip(np.rint(values), limits.min, limits.max)
        result[first : first + len(chunk)] = values
    return result


def _interpolate(samples: np.ndarray, index: np.ndarray) -> np.ndarray:
    finite = np.isfinite(samples)
    # Without its mean, a large offset leaves no ripple.
    mean = samples[finite].mean(dtype=float) if finite.any() else 0.0
    centred = np.where(finite, samples.astype(float) - mean, 0.0)
    padded = np.pad(centred, REACH_SAMPLES, mode="reflect", reflect_type="odd")
    doubled = signal.resample_poly(padded, 2, 1, window=_HALF_BAND)
    values = ndimage.map_coordinates(doubled, [2 * (index + REACH_SAMPLES)], order=5, mode="mirror")
    return np.where(finite[np.rint(index).astype(int)], values + mean, np.nan)


@dataclass(frozen=True)
class Piece:
    """Records that follow each other without a tear, and the window that they belong to."""

    records: list[Record]
    window: Window

    @property
    def resolved(self) -> bool:
        return self.window.segment.resolved

    @property
    def rate_hz(self) -> float:
        return self.records[0].rate_hz

    @property
    def can_resample(self) -> bool:
        """Whether the true times are known, and there are two samples to interpolate between."""
        several = len(self.records) > 1 or self.records[0].count > 1
        return self.resolved and self.rate_hz > 0 and several

    @property
    def count(self) -> int:
        """The number of samples within the window."""
        inside = between(self.records, self.window.low_s, self.window.high_s)
        return sum(record.count for record in inside)

    @property
    def start_s(self) -> float:
        """The true time of the first sample."""
        return true_time(self.window.segment, self.records[0].start_s)

    @property
    def end_s(self) -> float:
        """The true time at which the next sample is due."""
        return true_time(self.window.segment, self.records[-1].end_s)

    def between(self, start_s: float, end_s: float) -> list["Piece"]:
        """The part between two true times, if there is one."""
        limits_s = (stamped_time(self.window.segment, time_s) for time_s in (start_s, end_s))
        records = between(self.records, *limits_s)
        return [replace(self, records=records)] if records else []

    def trimmed(self, margin_s: float) -> list["Piece"]:
        """The part within a margin of the window, if there is one."""
        window = self.window.widened(margin_s)
        records = between(self.records, window.low_s, window.high_s)
        return [replace(self, records=records)] if records else []

    def shifts_s(self, stamped_s: list[float]) -> np.ndarray:
        """The correction at some stamped times."""
        return correction_at(self.window.segment, stamped_s)

    def is_uncertain(self, record: Record, moved: bool = False) -> bool:
        """Whether any of a record is too uncertain for quality Q. A `moved` one has true times."""
        if not self._uncertain_s:
            return False
        start_s, end_s = record.start_s, record.end_s
        if moved:
            start_s, end_s = (stamped_time(self.window.segment, at_s) for at_s in (start_s, end_s))
        # Records that follow each other may overlap by their drift.
        start_s, end_s = start_s + 2 * LARGEST_DRIFT_S, end_s - 2 * LARGEST_DRIFT_S
        return any(low_s < end_s and start_s < high_s for low_s, high_s in self._uncertain_s)

    @cached_property
    def _uncertain_s(self) -> Intervals:
        """Records that have had the correction already keep the quality that they got then."""
        if not self.window.done:
            return self.window.uncertain_s
        spans_s = ((each.start_s, each.end_s) for each in self.records if is_uncertain(each))
        return merged(spans_s, 1.0)


def correction_at(segment: Segment, stamped_s: float | list[float]) -> np.ndarray:
    """The correction (true - stamped) of samples and of picks, as miniSEED can state it."""
    return np.round(-error_of(segment, stamped_s) / TICK_S) * TICK_S + 0.0


def pieces_of(
    records: Iterable[Record], windows: list[Window], doubts_s: Intervals = (), margin_s: float = 0
) -> tuple[list[Piece], int]:
    """What the windows hold of one channel, in order of true time, and with no sample twice.

    Also returns the number of samples that were repeats. `doubts_s` are the stamped times that
    belong to the doubted window. Pieces that can be resampled reach `margin_s` beyond their
    windows.
    """
    records = list(records)
    ends_s = np.array([(record.start_s, record.end_s) for record in records]).reshape(-1, 2)
    pieces = []
    for window in windows:
        # A repeat is judged whole, also where the window holds only a sample or two of it.
        wide = window.widened(margin_s + REPEAT_S)
        low_s, high_s = window.widened(margin_s).needed_s
        near = np.flatnonzero((low_s <= ends_s[:, 1]) & (ends_s[:, 0] < high_s)).tolist()
        runs = runs_of(
            record
            for record in (records[number] for number in near)
            if window.done in (None, window.done is None or _states_correction(record))
        )
        share = common if window.doubted else without
        own_s = share([(wide.low_s, wide.high_s)], doubts_s)
        placed_s = (_place(jump, runs, window) for jump in (window.start, window.end))
        for run, *limits_s in zip(runs, *placed_s, strict=True):
            for start_s, end_s in common([(limits_s[0], limits_s[1])], own_s):
                if kept := between(run, start_s, end_s):
                    pieces.append(Piece(kept, window))
    single = _without_repeats(pieces)
    whole = set(map(id, pieces)) & set(map(id, single))
    before, after = (sum(p.count for p in some if id(p) not in whole) for some in (pieces, single))
    pieces = []
    for piece in single:
        wide_parts = [part for part in piece.trimmed(margin_s) if part.can_resample]
        pieces += wide_parts or piece.trimmed(0)
    return sorted(pieces, key=lambda piece: piece.start_s), before - after


def within_drift(piece: Piece) -> list[Record]:
    """A piece's records, split so that the clock drifts by at most `LARGEST_DRIFT_S` in each."""
    segment = piece.window.segment
    times_s = np.array([(record.start_s, record.end_s) for record in piece.records])
    # The way that the error has gone, so that a drift that turns round still counts.
    way_s = np.cumsum(np.abs(np.diff(np.nan_to_num(segment.error_s), prepend=0)))
    drifts_s = np.diff(np.interp(times_s, segment.stamped_s, way_s))[:, 0]
    records = []
    for record, drift_s in zip(piece.records, drifts_s.tolist(), strict=True):
        if drift_s <= LARGEST_DRIFT_S:
            records.append(record)
        else:
            records += record.parts(math.ceil(record.count / math.ceil(drift_s / LARGEST_DRIFT_S)))
    return records


def on_grid(piece: Piece, origin_s: float, start_s: float, end_s: float) -> list[Record]:
    """The signal at the true times origin_s + n / rate from `start_s` up to `end_s`, if any.

    The record states the correction at its first sample, added to any earlier one.
    """
    first, last, rate_hz = piece.records[0], piece.records[-1], _nominal_hz(piece.rate_hz)
    index = np.cumsum([0, *(record.count for record in piece.records)])
    index[-1] -= 1
    origin_ns = round(origin_s * 1e9)
    stamped_s = np.array([record.start_ns - origin_ns for record in piece.records]) / 1e9
    stamped_s = np.append(stamped_s, stamped_s[-1] + (last.count - 1) / last.rate_hz)
    position = (stamped_s - error_of(piece.window.segment, origin_s + stamped_s)) * rate_hz
    low = max(position[0], (start_s - origin_s) * rate_hz)
    high = min(position[-1] + 2e-3, (end_s - origin_s) * rate_hz)
    grid = range(math.ceil(low - 1e-3), math.ceil(high - 1e-3))
    if not grid:
        return []
    samples = samples_of(piece.records)
    values = resample(samples, index, position, grid)
    start_ns = origin_ns + round(grid.start * 1e9 / rate_hz)
    return [renewed(first, start_ns, rate_hz, values)]


def renewed(first: Record, start_ns: int, rate_hz: float, values: np.ndarray) -> Record:
    """Samples without a header, which keep what the record `first` says of earlier corrections."""
    earlier_s = float(np.nan_to_num(earlier_correction_s(first)))
    timing, mark = (start_ns, rate_hz, len(values)), mark_in(first) if earlier_s else None
    return Record(first.channel, *timing, values=values, earlier_s=earlier_s, mark=mark)


def _nominal_hz(rate_hz: float) -> float:
    """The rate that a logger was set to, where its header gives a measured one.

    >>> _nominal_hz(99.99999), _nominal_hz(0.100001), _nominal_hz(31.25)
    (100.0, 0.1, 31.25)
    """
    nominal_hz = float(round(rate_hz)) if rate_hz > 0.9 else 1 / round(1 / rate_hz)
    return nominal_hz if math.isclose(nominal_hz, rate_hz, rel_tol=1e-4) else rate_hz


def _states_correction(record: Record) -> bool:
    return not math.isnan(earlier_correction_s(record))


def _place(jump: Jump, runs: list[list[Record]], window: Window) -> list[float]:
    """The stamped time of a jump, for each run.

    A logger that steps its clock leaves a tear between two runs, which places the jump better than
    noise can. After a step back the two runs overlap, and no single time could part them.
    """
    if not (jump.search_s and jump in window.near_jumps):
        return [jump.time_s] * len(runs)
    if jump.is_far:
        return [_in_gap(jump, runs)] * len(runs)
    best = min(_tears(jump, runs), key=lambda tear: tear[0], default=None)
    if best is None:
        return [jump.time_s] * len(runs)
    _, before, after = best
    return [math.inf if run is before else min(after[0].start_s, jump.room_s[1]) for run in runs]


def _in_gap(jump: Jump, runs: list[list[Record]]) -> float:
    """The time nearest to a far jump at which the stamps break off for long, if one is in reach."""
    # The second of room keeps a record without length, and the first sample after the gap, clear.
    held_s = merged(((run[0].start_s - 1, run[-1].end_s + 1) for run in runs), jump.search_s)
    gaps_s = without([(jump.time_s - jump.search_s, jump.time_s + jump.search_s)], held_s)
    nearest_s = (min(max(jump.time_s, start_s), end_s) for start_s, end_s in gaps_s)
    return min(nearest_s, key=lambda time_s: abs(time_s - jump.time_s), default=jump.time_s)


def _tears(
    jump: Jump, runs: list[list[Record]]
) -> Iterator[tuple[tuple[int, float], list[Record], list[Record]]]:
    """The pairs of runs that a jump may have parted, each with how badly it fits."""
    ending = [run for run in runs if abs(run[-1].end_s - jump.time_s) < jump.reach_s]
    starting = [run for run in runs if abs(run[0].start_s - jump.time_s) < jump.reach_s]
    for before in ending:
        for after in starting:
            end_s, start_s = before[-1].end_s, after[0].start_s
            distance_s = max(min(end_s, start_s) - jump.time_s, jump.time_s - max(end_s, start_s))
            in_order = before[0].start_s < start_s and end_s < after[-1].end_s
            in_room = jump.room_s[0] <= start_s and end_s <= jump.room_s[1]
            if not (in_order and in_room) or distance_s > jump.search_s:
                continue
            if abs(start_s - end_s - jump.size_s) < min(abs(jump.size_s) / 2, 1.0):
                yield (0, distance_s), before, after
            elif 1 < end_s - start_s < jump.longest_overlap_s and not _alike(
                between(before, start_s, end_s), between(after, start_s, end_s)
            ):
                yield (1, distance_s), before, after


def _without_repeats(pieces: list[Piece]) -> list[Piece]:
    """Of two copies of a signal, keep the one that runs on longer. Different signals both stay."""
    kept: list[Piece] = []
    running: list[Piece] = []
    for piece in sorted(pieces, key=lambda piece: (-piece.end_s, piece.start_s)):
        running = [other for other in running if other.start_s <= piece.end_s]
        parts = [piece]
        # Equal samples with a correction and without one are two recordings, such as two of zeros.
        for other in (other for other in running if _comparable(other, piece)):
            parts = [rest for part in parts for rest in _without(part, other)]
        kept += parts
        running += parts
    return kept


def _comparable(one: Piece, other: Piece) -> bool:
    return one.resolved == other.resolved or one.window.done is not None


def _without(piece: Piece, other: Piece) -> list[Piece]:
    if not piece.rate_hz:
        return [] if piece.records[0].raw == other.records[0].raw else [piece]
    if not math.isclose(piece.rate_hz, other.rate_hz, rel_tol=1e-4):
        return [piece]
    half_s = 0.5 / piece.rate_hz
    start_s, end_s = max(piece.start_s, other.start_s), min(piece.end_s, other.end_s)
    ours, theirs = (each.between(start_s - half_s, end_s - half_s) for each in (piece, other))
    if not (ours and theirs and _alike(ours[0].records, theirs[0].records)):
        return [piece]
    return piece.between(-math.inf, start_s - half_s) + piece.between(end_s - half_s, math.inf)


def _alike(first: list[Record], second: list[Record]) -> bool:
    return bool(first and second) and difference(first, second) is None
