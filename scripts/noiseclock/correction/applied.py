"""Tell data that have had a correction file applied from data with some other correction."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from noiseclock.base.files import digest_of
from noiseclock.clock.history import ClockHistory, Segment
from noiseclock.correction.fdsn_file import correction_texts
from noiseclock.correction.ledger import RUN, Ledger
from noiseclock.correction.miniseed import MARKS, TICK_S, earlier_correction_s, mark_in
from noiseclock.correction.records import Record, Span, read_records

_SPANS_SAMPLED = 40
_SAME_CORRECTION_S = 0.02
_AGREEING_SHARE = 0.9


def fingerprint(history: ClockHistory) -> str:
    """The same for a history, and for that history read back from its correction files."""
    without_caveats = replace(history, max_sigma_s=math.inf)
    return digest_of("".join(correction_texts(without_caveats)).encode())


def applied_before(spans: Sequence[Span], given: Iterable[str], own: Ledger) -> set[str]:
    """The fingerprints of what other runs of noiseclock did to these files.

    A run's ledger is looked for above the files, and beside the correction files that are `given`.
    It counts if the files still lie in its `corrected/`, or if one of them is a file that it moved.
    """
    paths = {Path(span["path"]).absolute(): span["size"] for span in spans}
    folders = {path.parent for path in paths} | {Path(path).absolute().parent for path in given}
    above_data = {root for path in paths for root in path.parents}
    marks: set[str] = set()
    for results in {root for folder in folders for root in (folder, *folder.parents)}:
        if not os.path.isdir(results / "corrections"):
            continue
        ledger = Ledger(str(results), own.path.stem)
        if ledger.path.resolve() != own.path.resolve() and (
            ledger.root in above_data or _wrote_any(ledger, paths)
        ):
            marks.update(ledger.entries.get(RUN, {}).get("applied", []))
    return marks


def _wrote_any(ledger: Ledger, sizes: Mapping[Path, int | None]) -> bool:
    rows = (row for day in ledger.days for row in ledger.entries[day]["files"].values())
    moved = {row["digest"]: row["bytes"] for row in rows if row.get("digest")}
    known = set(moved.values())
    alike = [path for path, size in sizes.items() if size in known and os.access(path, os.R_OK)]
    some = alike[:: math.ceil(len(alike) / _SPANS_SAMPLED) or 1]
    return any(digest_of(path.read_bytes()) in moved for path in some)


def headers_agree(history: ClockHistory, spans: Sequence[Span]) -> bool:
    """Whether the records state, or bear the mark of, the corrections that the history would give.

    The records are sampled over all the time in which the history moves them, since another
    correction may cross this one.
    """
    ends_s = np.array([(span["start_s"], span["end_s"]) for span in spans])
    segments = [each for each in history.segments if each.resolved]
    due_s = _due_s(segments, ends_s.ravel()).reshape(len(segments), *ends_s.shape)
    moved = np.abs(history.error_at(ends_s)) > 2 * TICK_S
    moved = np.flatnonzero((moved | (np.abs(due_s) > 2 * TICK_S).any(axis=0)).any(axis=1))
    changes = np.flatnonzero(np.diff(history.segment_index(ends_s))[:, 0])
    agreeing: list[bool] = []
    for numbers in moved, changes:
        for number in numbers[:: math.ceil(len(numbers) / _SPANS_SAMPLED) or 1]:
            for records in read_records([spans[number]], *ends_s[number])[0].values():
                agreeing += _agree(segments, records[:: math.ceil(len(records) / 200)])
    return bool(agreeing) and sum(agreeing) >= _AGREEING_SHARE * len(agreeing)


def _due_s(segments: list[Segment], true_s: np.ndarray) -> np.ndarray:
    """By segment, the correction that brought a record to each true time, or NaN if none did."""
    return np.array(
        [
            np.interp(true_s, each.stamped_s - each.error_s, -each.error_s, math.nan, math.nan)
            for each in segments
        ]
    ).reshape(len(segments), len(true_s))


def _agree(segments: list[Segment], records: list[Record]) -> list[bool]:
    """For each record that states a correction and was due for one, whether it has had that."""
    stated_s = np.array([earlier_correction_s(record) for record in records])
    marks = np.array([mark_in(record) for record in records], dtype=float)
    due_s = _due_s(segments, np.array([record.start_s for record in records]))
    # A mark less half their range is the correction in ticks, but for multiples of that range.
    marked_s = ((marks - due_s / TICK_S) % MARKS - MARKS // 2) * TICK_S
    misfit_s = np.fmin(np.abs(stated_s - due_s), np.abs(marked_s))
    allowed_s = np.minimum(np.abs(due_s) / 2 + TICK_S / 2, _SAME_CORRECTION_S)
    telling = np.isfinite(stated_s) & (np.abs(due_s) > 2 * TICK_S).any(axis=0)
    return (misfit_s <= allowed_s).any(axis=0)[telling].tolist()
