"""Bring one station's corrected files up to date, and list them."""

import json
import math
import os
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np

from noiseclock.base.errors import NoiseclockError
from noiseclock.base.files import digest_of, write_if_changed
from noiseclock.base.times import DAY_S, Interval, common, day_of, day_start_s, merged
from noiseclock.clock.history import ClockHistory
from noiseclock.clock.wording import listed
from noiseclock.correction.coverage import Held, doubts_of, held_in
from noiseclock.correction.day import Day, DayFile, Site, margin_s, name_of
from noiseclock.correction.ledger import SURVEY, Ledger
from noiseclock.correction.miniseed import earlier_correction_s
from noiseclock.correction.records import SAC_UNCERTAIN, Record, Span, between, read_records
from noiseclock.correction.windows import (
    CorrectionWindows,
    Window,
    describe,
    doubted_window,
    error_of,
    joined,
    still_right,
)
from noiseclock.settings.correct import CorrectSettings

_LIMITS = ("min_correction_s", "max_correction_s")
COLUMNS = ("file", "date", "samples", "unresolved_samples", *_LIMITS, "uncertain_samples")

_SHOWN = 10
_UNSHOWN = "the data show it no better"
# A correction is no better than this, and a rerun leaves as much by default.
_HIDDEN_S = 0.01


@dataclass
class StationCorrection:
    """One station's raw data and clock, and how its corrected files are to be written.

    `applied` says that the records which state a correction have had this one. `version` is that
    of the method, and `site` holds SAC's header fields for position and orientation.
    `measured` are the channels that the history was measured on. Without any it holds for all.
    """

    history: ClockHistory
    spans: Sequence[Span]
    settings: CorrectSettings
    ledger: Ledger
    applied: bool = False
    version: int = 0
    site: Site = field(default_factory=dict)
    measured: Collection[str] = ()

    def __post_init__(self) -> None:
        self.written = 0
        self.added_to_earlier = False
        self.problems: list[str] = []
        self.tally: Counter[str] = Counter()
        self._all = CorrectionWindows(self.history, self.applied)
        self._doubts_s: dict[str, list[Interval]] = {}
        self._ends_s = np.array([(span["start_s"], span["end_s"]) for span in self.spans])
        self._margins_s = np.array(
            [margin_s(each["rate_hz"], self.settings) for each in self.spans]
        )

    def update(self, rewrite: bool = False) -> None:
        """Write the days that are new or no longer right, or all, and delete those without data."""
        held = self._survey()
        if self.measured:
            recording_s = (one for name in self.measured for one in held[name].recorded_s)
            self._doubts_s = doubts_of(held, self.measured, recording_s, self._all.jumps)
        doubted = {
            day_of(span["start_s"])
            for span in self.spans
            if common([(span["start_s"] - 1, span["end_s"] + 1)], self._doubts(span["id"]))
        }
        windows = {day: self._windows(day, day in doubted) for day in {*self._days(), *doubted}}
        for day in set(self.ledger.days) - set(windows):
            self.ledger.settle(day, None)
        kept = {day for day in windows if not rewrite and self._can_keep(day, windows[day])}
        for day in sorted(windows.keys() - kept):
            beside = {day_of(day_start_s(day) + step * DAY_S) for step in (-1, 1)} & kept
            written = [(windows[each], self.ledger.entries[each]["windows"]) for each in beside]
            self._write(day, joined(windows[day], written), self._inputs(windows[day]))
        self._check_count(sum(each.samples for each in held.values()))

    def _survey(self) -> dict[str, Held]:
        """What there is of each channel. The ledger remembers it, stamped day by stamped day."""
        groups: dict[tuple[str, str], list[Span]] = defaultdict(list)
        for span in self.spans:
            groups[span["id"], day_of(span["start_s"] + 1e-6)].append(span)
        known, found = self.ledger.entries.get(SURVEY, {}), {}
        channels: dict[str, Held] = defaultdict(Held)
        for (channel, day), spans in groups.items():
            key = _digest(
                [channel, sorted((each["path"], *_stamp(each)) for each in spans), self.version]
            )
            if key in known:
                held, found[key] = Held(*known[key]), known[key]
            else:
                limits_s = day_start_s(day), day_start_s(day) + DAY_S
                records, problems = read_records(spans, *limits_s)
                held = held_in(between(records.get(channel, []), *limits_s))
                found |= {} if problems else {key: astuple(held)}
            channels[channel].add(held)
        if found.keys() != known.keys():
            self.ledger.put(SURVEY, found)
        return channels

    def _check_count(self, raw: int) -> None:
        """Every raw sample is in a file, or was left out for a cause that is known."""
        entries = [self.ledger.entries[day] for day in self.ledger.days]
        for entry in entries:
            self.tally.update(entry["tally"])
        written = sum(row["samples"] for entry in entries for row in entry["files"].values())
        if written + self.tally.total() != raw:
            for day, entry in zip(self.ledger.days, entries, strict=True):
                self.ledger.put(day, entry | {"inputs": None})
            causes = "".join(f", {count:,} {cause}" for cause, count in self.tally.items() if count)
            raise NoiseclockError(
                f"{self.history.station}: the samples do not add up. The raw files hold {raw:,}, "
                f"but there are {written:,} in {self.ledger.root}{causes}. Do not use those files. "
                "If the raw files changed during the run, run it again."
            )

    def _doubts(self, channel: str) -> list[Interval]:
        return self._doubts_s.get(channel, [])

    def _days(self) -> list[str]:
        """Every true day into which a sample may fall."""
        numbers: set[int] = set()
        for window in self._all.between(-math.inf, math.inf):
            low_s, high_s = window.limits_s
            touching = (self._ends_s[:, 1] >= low_s) & (self._ends_s[:, 0] < high_s)
            stamped_s = np.clip(self._ends_s[touching], low_s, high_s)
            true_s = stamped_s - error_of(window.segment, stamped_s)
            # A day that is kept may have left its neighbour samples that are now just inside it.
            slack_s = np.array([-1, 1]) * (self.settings.tolerance_s + 1e-3)
            for first, last in np.unique((true_s + slack_s) // DAY_S, axis=0).astype(int):
                numbers.update(range(first, last + 1))
        return [day_of(number * DAY_S) for number in sorted(numbers)]

    def _windows(self, day: str, doubted: bool) -> list[Window]:
        limits_s = day_start_s(day), day_start_s(day) + DAY_S
        return self._all.between(*limits_s) + [doubted_window(*limits_s)] * doubted

    def _spans_in(self, start_s: float, end_s: float) -> list[Span]:
        starts_s, ends_s = self._ends_s.T
        touching = (ends_s + self._margins_s >= start_s) & (starts_s - self._margins_s < end_s)
        return [self.spans[number] for number in np.flatnonzero(touching).tolist()]

    def _inputs(self, windows: list[Window]) -> str:
        """A digest of all but the correction that a day's files depend on."""
        spans = [span for window in windows for span in self._spans_in(*window.needed_s)]
        files = sorted({(each["path"], each["id"], *_stamp(each)) for each in spans})
        settings = self.settings.pick("format", "resample", "template")
        needed_s = merged(window.needed_s for window in windows)
        doubts_s = {
            channel: common(needed_s, self._doubts(channel))
            for channel in {span["id"] for span in spans}
        }
        return _digest([files, settings, dict(self.site), doubts_s, self.version])

    def _can_keep(self, day: str, windows: list[Window]) -> bool:
        entry = self.ledger.entries.get(day, {})
        return (
            entry.get("inputs") == self._inputs(windows)
            and still_right(entry["windows"], windows, self.settings.tolerance_s)
            and self.ledger.is_intact(day)
        )

    def _write(self, day: str, windows: list[Window], inputs: str) -> None:
        # Ranges that are not far apart are read as one, so that no record is read twice.
        ranges_s = merged((window.needed_s for window in windows), DAY_S)
        channels: dict[str, set[str]] = {}
        for span in (span for each in ranges_s for span in self._spans_in(*each)):
            channels.setdefault(name_of(span["id"], day, self.settings), set()).add(span["id"])
        known, rows = len(self.problems), dict[str, Any]()
        made = Day(day, windows, self.settings, self.site)
        # One file's channels at a time, to bound the memory.
        for chosen in channels.values():
            rows |= self._write_files(self._read(chosen, ranges_s), made)
        self.problems += made.problems
        entry = {
            # A day with a problem is tried again.
            "inputs": inputs if len(self.problems) == known else None,
            "windows": [describe(window) for window in windows],
            "files": rows,
            "tally": dict(made.tally),
        }
        self.ledger.settle(day, entry)

    def _read(
        self, chosen: set[str], ranges_s: list[tuple[float, float]]
    ) -> dict[str, list[Record]]:
        channels: dict[str, list[Record]] = {}
        for start_s, end_s in ranges_s:
            spans = [span for span in self._spans_in(start_s, end_s) if span["id"] in chosen]
            margin = max((margin_s(span["rate_hz"], self.settings) for span in spans), default=0)
            found, problems = read_records(spans, start_s - margin, end_s + margin)
            self.problems += problems
            for channel, records in found.items():
                # A record may be so long that it reaches into two ranges.
                limits_s = (start_s - DAY_S / 2, end_s + DAY_S / 2) if ranges_s[1:] else ()
                own = between(records, *limits_s) if limits_s else records
                channels.setdefault(channel, []).extend(own)
        return {channel: records for channel, records in channels.items() if records}

    def _write_files(self, channels: dict[str, list[Record]], made: Day) -> dict[str, Any]:
        for channel, records in sorted(channels.items()):
            made.add(channel, records, self._doubts(channel))
        files = made.finished()
        if not self.applied and any(any(file.shifts_s) for file in files.values()):
            stated_s = [earlier_correction_s(records[-1]) for records in channels.values()]
            self.added_to_earlier |= bool(np.nan_to_num(stated_s).any())
        paths = {name: self.ledger.path_of(name) for name in files}
        self.ledger.announce(made.day, list(files))
        for name, file in files.items():
            self.written += write_if_changed(b"".join(file.chunks), paths[name])
        return {name: _row(file) for name, file in files.items()}


def _stamp(span: Span) -> tuple[Any, ...]:
    """A span's limits, and its file's size and date. The plan has none for a simulated file."""
    status = None if span["size"] else os.stat(span["path"])
    file = (status.st_size, status.st_mtime_ns) if status else (span["size"], span["mtime_ns"])
    return span["start_s"], span["end_s"], *file


def _digest(values: Any) -> str:
    return digest_of(json.dumps(values, sort_keys=True).encode())


def _row(file: DayFile) -> dict[str, Any]:
    """A file's entry in the ledger. It is known by its `digest` wherever it is moved."""
    return {
        "bytes": sum(map(len, file.chunks)),
        "digest": digest_of(b"".join(file.chunks)) if any(file.shifts_s) else None,
        "samples": file.samples,
        "unresolved_samples": file.unresolved_samples,
        "uncertain_samples": file.uncertain_samples,
        "min_correction_s": min(file.shifts_s, default=None),
        "max_correction_s": max(file.shifts_s, default=None),
        "hidden_s": file.hidden_s,
    }


def manifest_rows(ledger: Ledger) -> list[dict[str, Any]]:
    """A row for each file."""
    return [
        {"file": name, "date": day, "uncertain_samples": 0, **row}
        for day in ledger.days
        for name, row in sorted(ledger.entries[day]["files"].items())
    ]


def hidden_drift(ledgers: Mapping[str, Ledger]) -> list[str]:
    """A warning if ObsPy will read any of the stations' files with times that are off."""
    hidden_s = {
        name: max((row.get("hidden_s", 0.0) for row in manifest_rows(ledger)), default=0.0)
        for name, ledger in ledgers.items()
    }
    worst = sorted(hidden_s, key=hidden_s.__getitem__, reverse=True)
    named = [f"{hidden_s[name]:.2f} s at {name}" for name in worst if hidden_s[name] > _HIDDEN_S]
    if not named:
        return []
    more = f", and less at {len(named) - _SHOWN} more" if len(named) > _SHOWN else ""
    return [
        "obspy.read joins the records of a day, and so undoes the correction of a drift: by up to "
        f"{', '.join(named[:_SHOWN])}{more}. Set correct.resample: true for files that every "
        "program reads right."
    ]


def uncertain_stations(ledgers: Mapping[str, Ledger]) -> list[str]:
    """The stations with data that are too uncertain for quality Q, if any, and what helps."""
    names = [name for name, ledger in ledgers.items() if _days_with("uncertain_samples", ledger)]
    return [
        f"Some data of {listed(names)} are corrected, but too uncertain for quality Q. The files' "
        "lists count them. A known error in clock.syncs, a station in clock.reference, earthquakes "
        "or more days can help, and clock.max_sigma_s sets the limit."
    ] * bool(names)


def _days_with(column: str, ledger: Ledger) -> str:
    """The days whose files have samples of some kind, in words."""
    days = sorted({row["date"] for row in manifest_rows(ledger) if row[column]})
    return f"{len(days)} days from {days[0]} to {days[-1]}" if len(days) > 1 else "".join(days)


def remarks_on(correction: StationCorrection) -> str:
    """One line on what was done to a station, and more on what needs attention."""
    rows = manifest_rows(correction.ledger)
    limits_s = [row[key] for row in rows for key in _LIMITS if row[key] is not None]
    moved = (
        f"moved by {min(limits_s):+.4f} to {max(limits_s):+.4f} s" if any(limits_s) else "not moved"
    )
    lines = [
        f"{correction.history.station}: {moved}; {correction.written} of {len(rows)} files written."
    ]
    if correction.applied:
        lines.append("Records that have had this correction already were not corrected again.")
    if correction.added_to_earlier:
        lines.append("Some records state an earlier correction, and this one was added to it.")
    history = correction.history
    if not correction.applied and (span := _days_with("uncertain_samples", correction.ledger)):
        why = "its constant part is only assumed" if history.assumed_sigma_s else _UNSHOWN
        mark = f"kuser0 {SAC_UNCERTAIN}" if correction.settings.format == "sac" else "quality D"
        lines.append(
            f"The correction is uncertain by more than {history.max_sigma_s:g} s for all or part "
            f"of {span}, as {why}. Those records have it applied, and have {mark}."
        )
    if span := _days_with("unresolved_samples", correction.ledger):
        lines.append(
            f"No correction is known for all or part of {span}. Those records keep their times, "
            "and are flagged as questionable."
        )
    if text := correction.tally["text"]:
        lines.append(f"SAC cannot hold text or unknown encodings: {text:,} values were left out.")
    problems = list(dict.fromkeys(correction.problems))
    print(*problems[_SHOWN:], sep="\n", end="")
    lines += problems[:_SHOWN]
    if len(problems) > _SHOWN:
        lines.append(f"The log has {len(problems) - _SHOWN} more such problems.")
    return "\n  ".join(lines)
