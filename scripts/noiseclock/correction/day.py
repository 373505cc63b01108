"""The corrected files of one station and one true day."""

import io
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np
from obspy import UTCDateTime
from obspy.io.sac import SACTrace

from noiseclock.archive.mseed import read_chunks
from noiseclock.base.errors import NoiseclockError
from noiseclock.base.names import SDS, file_name
from noiseclock.base.times import DAY_S, Intervals, day_start_s
from noiseclock.clock.station.events import ends_with_leap_second, name_step
from noiseclock.correction.miniseed import corrected, encode, flagged, mark_of, with_leap_second
from noiseclock.correction.pieces import REACH_SAMPLES, Piece, on_grid, pieces_of, within_drift
from noiseclock.correction.records import (
    SAC_CORRECTED,
    SAC_UNCERTAIN,
    SAC_UNRESOLVED,
    Record,
    between,
    decoded,
    records_in,
    samples_of,
)
from noiseclock.correction.traces import even_parts
from noiseclock.correction.windows import Window, stamped_time
from noiseclock.settings.correct import CorrectSettings

# By channel, more SAC header fields, each set with the time up to which it holds.
Site = Mapping[str, Sequence[tuple[float, Mapping[str, float]]]]


@dataclass
class DayFile:
    """A file's content, and the figures for its row in the manifest.

    `hidden_s` is how far off a reader comes that joins records whose tears are under half a sample.
    """

    chunks: list[bytes] = field(default_factory=list)
    shifts_s: list[float] = field(default_factory=list)
    samples: int = 0
    unresolved_samples: int = 0
    uncertain_samples: int = 0
    hidden_s: float = 0.0

    def add(self, chunks: list[bytes], samples: int, shifts_s: list[float]) -> None:
        """Append samples. Without shifts they are unresolved."""
        self.chunks += chunks
        self.samples += samples
        self.shifts_s += [min(shifts_s), max(shifts_s)] if shifts_s else []
        self.unresolved_samples += 0 if shifts_s else samples


def margin_s(rate_hz: float, settings: CorrectSettings) -> float:
    """How far beyond a day's limits samples are needed."""
    return REACH_SAMPLES / rate_hz if settings.resample and rate_hz else 0.0


def name_of(channel: str, day: str, settings: CorrectSettings) -> str:
    """The path of a channel-day's file under `corrected/`."""
    default = f"{SDS}.sac" if settings.format == "sac" else SDS
    return file_name(settings.template or default, channel, day)


@dataclass
class Day:
    """The files of one true day by name, as its channels are added.

    `tally` counts the raw samples that are not in the files, by cause: `repeated`, `damaged`,
    `text`, and `resampled`, which is negative where the true grid has more.
    """

    day: str
    windows: list[Window]
    settings: CorrectSettings
    site: Site
    files: dict[str, DayFile] = field(default_factory=lambda: defaultdict(DayFile))
    problems: list[str] = field(default_factory=list)
    tally: Counter[str] = field(default_factory=Counter)

    def add(self, channel: str, records: list[Record], doubts_s: Intervals) -> None:
        """Add what the windows hold of a channel's records."""
        settings, start_s = self.settings, day_start_s(self.day)
        name = name_of(channel, self.day, settings)
        margin = max(margin_s(rate, settings) for rate in {each.rate_hz for each in records})
        pieces, repeated = pieces_of(records, self.windows, doubts_s, margin)
        self.tally["repeated"] += repeated
        for whole in pieces:
            resampled = settings.resample and whole.can_resample
            grid = (start_s, start_s, start_s + DAY_S) if resampled else None
            if settings.format == "sac":
                self._add_sac(name, whole, grid)
            elif grid:
                for piece in self._sound(whole):
                    self._add_resampled(self.files[name], piece, grid)
            else:
                self._add_records(self.files[name], whole)
        if settings.format == "miniseed" and pieces and _holds_leap_second(pieces[-1], self.day):
            self.files[name].chunks[-1:] = map(with_leap_second, self.files[name].chunks[-1:])

    def finished(self) -> dict[str, DayFile]:
        """Take the files so far away. Their samples are counted from their own bytes."""
        files = {name: file for name, file in self.files.items() if file.chunks}
        self.files.clear()
        for file in files.values() if self.settings.format == "miniseed" else ():
            chunks = read_chunks(io.BytesIO(b"".join(file.chunks)))
            table = np.concatenate([chunk.records for chunk in chunks])
            file.samples = int(table["count"].sum())
            file.hidden_s = _hidden_s(table) if any(file.shifts_s) else 0.0
        return files

    def _sound(self, piece: Piece) -> Iterator[Piece]:
        """The parts of a piece that can be decoded."""
        for damaged, run in groupby(decoded(piece.records), lambda each: each.values is None):
            part = replace(piece, records=list(run))
            if damaged:
                self.problems += [f"{each.damage}, and is left out" for each in part.records]
                self.tally["damaged"] += part.count
            else:
                yield part

    def _add_records(self, file: DayFile, piece: Piece) -> None:
        *records, last = within_drift(piece)
        # The clock drifts within the last record too, which must not seem to run into the next day.
        limit_s = day_start_s(self.day) + DAY_S - piece.shifts_s([last.start_s])[0]
        records += between([last], -math.inf, limit_s) + between([last], limit_s, math.inf)
        # The parts of a record are decoded together.
        cut = iter(decoded([record for record in records if record.first is not None]))
        records = [record if record.first is None else next(cut) for record in records]
        stamped_s = [record.start_s for record in records]
        shifts_s = piece.shifts_s(stamped_s).tolist()
        resolved, chunks, count = piece.resolved, [], 0
        for record, shift_s, sigma_s in zip(
            records, shifts_s, _sigmas_s(piece, stamped_s), strict=True
        ):
            try:
                parts = encode(record)
            except NoiseclockError as error:
                self.problems.append(f"{error}, and is left out")
                self.tally["damaged"] += record.count
                continue
            count += record.count
            uncertain = piece.is_uncertain(record)
            file.uncertain_samples += record.count * uncertain
            if piece.window.done:
                chunks += parts
            else:
                chunks += [
                    corrected(raw, shift_s, sigma_s, uncertain) if resolved else flagged(raw)
                    for raw in parts
                ]
        file.add(chunks, count, shifts_s if resolved else [])

    def _add_resampled(self, file: DayFile, piece: Piece, grid: tuple[float, float, float]) -> None:
        self.tally["resampled"] += piece.count
        for record in on_grid(piece, *grid):
            packed = records_in(b"".join(encode(record, like=piece.records[0])))
            stamped_s = [stamped_time(piece.window.segment, each.start_s) for each in packed]
            shifts_s = piece.shifts_s(stamped_s).tolist()
            chunks, sigmas_s = [], _sigmas_s(piece, stamped_s)
            for each, shift_s, sigma_s in zip(packed, shifts_s, sigmas_s, strict=True):
                uncertain = piece.is_uncertain(each, moved=True)
                file.uncertain_samples += each.count * uncertain
                chunks.append(corrected(each.raw, shift_s, sigma_s, uncertain, moved=True))
            file.add(chunks, record.count, shifts_s)
            self.tally["resampled"] -= record.count

    def _add_sac(self, name: str, whole: Piece, grid: tuple[float, float, float] | None) -> None:
        if not whole.rate_hz:
            self.tally["text"] += whole.count
            return
        for piece in self._sound(whole):
            parts = even_parts(piece, grid)
            if grid:
                self.tally["resampled"] += piece.count - sum(each.count for each, _ in parts)
            for record, shift_s in parts:
                file = self.files[_numbered(name, len(self.files) + 1)]
                uncertain = piece.is_uncertain(record, moved=True)
                file.uncertain_samples += record.count * uncertain
                chunks = [_sac(record, shift_s, uncertain, self.site)]
                file.add(chunks, record.count, [shift_s] * piece.resolved)


def _holds_leap_second(last: Piece, day: str) -> bool:
    """Whether a channel's day runs into a leap second that its logger did not know of."""
    midnight_s, window = day_start_s(day) + DAY_S, last.window
    return (
        ends_with_leap_second(day)
        and last.rate_hz > 0
        and last.end_s > midnight_s - 1
        and any(
            jump.size_s > 0 and name_step(jump.time_s, jump.size_s, math.inf) == "leap second"
            for jump in (window.start, window.end)
        )
    )


def _hidden_s(table: np.ndarray) -> float:
    """The most that tears of under half a sample add up to in a table of records."""
    table = table[table["rate_hz"] > 0]
    table = table[np.argsort(table["channel"], kind="stable")]
    tears_s = np.diff(table["start_s"]) - (table["count"] / table["rate_hz"])[:-1]
    joined = (np.abs(tears_s) * table["rate_hz"][1:] <= 0.5) & (np.diff(table["channel"]) == 0)
    summed_s = np.cumsum(np.r_[0, np.where(joined, tears_s, 0)])
    firsts = np.maximum.accumulate(np.r_[0, np.where(joined, 0, np.arange(1, len(table)))])
    return round(float(np.abs(summed_s - summed_s[firsts]).max()), 3)


def _sigmas_s(piece: Piece, stamped_s: list[float]) -> list[float]:
    segment = piece.window.segment
    return np.interp(stamped_s, segment.stamped_s, segment.sigma_s).tolist()


def _sac(record: Record, shift_s: float, uncertain: bool, site: Site) -> bytes:
    word = SAC_UNCERTAIN if uncertain else SAC_CORRECTED
    known = (fields for end_s, fields in site.get(record.channel, ()) if record.start_s < end_s)
    codes = dict(
        zip(("knetwk", "kstnm", "khole", "kcmpnm"), record.channel.split("."), strict=True)
    )
    sac = SACTrace(
        data=samples_of([record]).astype("float32"),
        delta=1 / record.rate_hz,
        kuser0=SAC_UNRESOLVED if math.isnan(shift_s) else word,
        **{key: code for key, code in codes.items() if code},
        **next(known, {}),
    )
    milliseconds, rest_ns = divmod(record.start_ns, 10**6)
    sac.reftime = UTCDateTime(ns=milliseconds * 10**6)
    sac.b = rest_ns / 1e9
    sac.user0 = (record.earlier_s or 0.0) + np.nan_to_num(shift_s)
    if (mark := mark_of(shift_s) if np.nan_to_num(shift_s) else record.mark) is not None:
        sac.kuser1 = f"{mark:06d}"
    content = io.BytesIO()
    sac.write(content)
    return content.getvalue()


def _numbered(name: str, number: int) -> str:
    """A SAC file holds one even run of samples, so a day may need several.

    >>> _numbered("A.BHZ.sac", 1), _numbered("A.BHZ.sac", 2)
    ('A.BHZ.sac', 'A.BHZ_002.sac')
    """
    stem, suffix = (name[:-4], name[-4:]) if name.lower().endswith(".sac") else (name, "")
    return name if number == 1 else f"{stem}_{number:03d}{suffix}"
