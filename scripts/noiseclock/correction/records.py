"""The data records of a station's raw files, with their bytes as they are."""

import io
import math
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import IO, Any, Self

import numpy as np

from noiseclock.archive.formats import SAC_HEADER_BYTES, open_unpacked, read_up_to, sac_byte_order
from noiseclock.archive.mseed import DECODABLE, Chunk, Payload, decode_payloads, read_chunks
from noiseclock.archive.sac import read_sac
from noiseclock.base.errors import NoiseclockError
from noiseclock.base.times import iso_time

_LARGEST_JITTER_S = 0.05
_OPEN_RUNS = 4
# A record of 4096 bytes holds this many 32-bit samples, whichever blockettes it needs.
_SAMPLES_PER_RECORD = 992
# Copies from files that were filtered apart differ a bit. Two signals are compared in blocks of
# this many samples, and are one where they differ by less than this share of their spread.
_COMPARED_SAMPLES, _ALIKE_SHARE = 256, 0.25

# What SAC's `kuser0` says of the time. `user0` then holds the correction in seconds, and `kuser1`
# the mark of noiseclock's own share of it.
SAC_CORRECTED, SAC_UNCERTAIN, SAC_UNRESOLVED = "clockcor", "clockest", "clockbad"

_USER0, _KUSER0, _KUSER1 = 160, slice(576, 584), slice(584, 592)

# What one file holds of one channel on one day: a row of `Plan.all_spans`.
Span = Mapping[str, Any]


@dataclass(slots=True)
class Record:
    """Evenly spaced samples with one time stamp.

    A miniSEED record keeps its bytes in `raw`, and its `payload` is decoded only if it has to be.
    Once it is cut, `first` says where in `raw` the part begins. Other formats give `values`
    instead, any correction that their time stamp includes as `earlier_s`, and noiseclock's `mark`.
    It is `uncertain` if a SAC header says so of that correction.
    A record that cannot be cut, such as one of text, has a rate of zero.
    """

    channel: str
    start_ns: int
    rate_hz: float
    count: int
    raw: bytes = b""
    payload: Payload | None = None
    first: int | None = None
    values: np.ndarray | None = None
    earlier_s: float | None = None
    mark: int | None = None
    uncertain: bool = False

    @property
    def start_s(self) -> float:
        return self.start_ns / 1e9

    @property
    def end_s(self) -> float:
        """The time at which the next sample is due."""
        return self.start_s + (self.count / self.rate_hz if self.rate_hz else 0.0)

    @property
    def damage(self) -> str:
        """What to say if the samples cannot be had."""
        return f"the record of {self.channel} at {iso_time(self.start_s)} cannot be decoded"

    def index_at(self, time_s: float) -> int:
        """The number of samples that lie before a time."""
        position = (time_s - self.start_s - 1e-6) * self.rate_hz
        return math.ceil(min(max(position, 0), self.count))

    def part(self, first: int, stop: int) -> Self:
        """The samples from `first` up to `stop`."""
        if stop - first == self.count:
            return self
        return replace(
            self,
            start_ns=self.start_ns + round(first * 1e9 / self.rate_hz),
            count=stop - first,
            first=(self.first or 0) + first,
            values=None if self.values is None else self.values[first:stop],
        )

    def parts(self, count: int = _SAMPLES_PER_RECORD) -> Iterator[Self]:
        """The record in parts of at most `count` samples."""
        for first in range(0, self.count, count):
            yield self.part(first, min(first + count, self.count))


def decoded(records: Sequence[Record]) -> list[Record]:
    """The records with their `values`. Those that cannot be decoded are left without."""
    packed = {
        id(each.raw): (each.raw, each.payload)
        for each in records
        if each.values is None and each.payload
    }
    found = dict(zip(packed, decode_payloads(list(packed.values())), strict=True))
    return [
        each
        if each.values is not None or (values := found.get(id(each.raw))) is None
        else replace(each, values=values[each.first or 0 :][: each.count])
        for each in records
    ]


def samples_of(records: Sequence[Record]) -> np.ndarray:
    """The samples of some records, in one array."""
    parts = []
    for record in decoded(records):
        if record.values is None:
            raise NoiseclockError(record.damage)
        parts.append(record.values)
    return np.concatenate(parts)


def difference(first: list[Record], second: list[Record]) -> tuple[int, int] | None:
    """The range of samples in which two runs that start together hold different signals, if any."""
    if [(each.raw, each.first) for each in first if each.raw] == [
        (each.raw, each.first) for each in second
    ]:
        return None
    # No signal lies beyond single precision, so these stand for samples that cannot be had.
    one, two = (
        np.concatenate(
            [np.full(r.count, lost) if r.values is None else r.values for r in decoded(run)]
        ).astype(float)
        for run, lost in ((first, 1e39), (second, -1e39))
    )
    count = min(len(one), len(two))
    one, two = (np.nan_to_num(each[:count], posinf=0, neginf=0) for each in (one, two))
    edges = np.linspace(0, count, max(count // _COMPARED_SAMPLES, 1) + 1).astype(int)
    unequal = np.flatnonzero(np.logical_or.reduceat(one != two, edges[:-1])).tolist()

    def differs(block: int) -> bool:
        ours, theirs = (each[edges[block] : edges[block + 1]] for each in (one, two))
        spread = np.median(np.abs(ours - np.median(ours)))
        return bool(np.median(np.abs(ours - theirs)) > _ALIKE_SHARE * spread)

    if (low := next(filter(differs, unequal), None)) is None:
        return None
    high = next(filter(differs, unequal[::-1]))
    # The difference may begin in the lesser half of the block before, and end in the one after.
    return int(edges[max(low - 1, 0)]), int(edges[min(high + 2, len(edges) - 1)])


def between(records: Iterable[Record], start_s: float, end_s: float) -> list[Record]:
    """The samples with start_s <= stamped time < end_s. Only records at the limits are cut."""
    kept = []
    for record in records:
        if start_s <= record.start_s < end_s and record.end_s <= end_s:
            kept.append(record)
        elif not record.rate_hz:
            continue
        elif (first := record.index_at(start_s)) < (stop := record.index_at(end_s)):
            kept.append(record.part(first, stop))
    return kept


def runs_of(records: Iterable[Record]) -> list[list[Record]]:
    """Chain one channel's records. Where a clock stepped back, two runs cover the same times."""
    runs: list[list[Record]] = []
    for record in sorted(records, key=lambda record: record.start_ns):
        for place in range(len(runs) - 1, max(len(runs) - _OPEN_RUNS, 0) - 1, -1):
            if _follows(record, runs[place][-1]):
                runs.append(runs.pop(place))
                runs[-1].append(record)
                break
        else:
            runs.append([record])
    return sorted(runs, key=lambda run: run[0].start_ns)


def _follows(record: Record, last: Record) -> bool:
    if not record.rate_hz or not math.isclose(record.rate_hz, last.rate_hz, rel_tol=1e-4):
        return False
    return abs(record.start_s - last.end_s) < min(0.5 / record.rate_hz, _LARGEST_JITTER_S)


def read_records(
    spans: Iterable[Span], start_s: float, end_s: float
) -> tuple[dict[str, list[Record]], list[str]]:
    """By channel, the records of some spans that touch a time range, and what could not be read."""
    grouped: dict[tuple[str, str, str], list[Span]] = defaultdict(list)
    for span in spans:
        grouped[span["path"], span["channel"], span["id"]].append(span)
    channels: dict[str, list[Record]] = defaultdict(list)
    problems = []
    for (path, _, channel), own in grouped.items():
        try:
            with open_unpacked(path) as file:
                records = list(_records_of(file, own, start_s, end_s))
        except NoiseclockError as error:
            problems.append(str(error) if path in str(error) else f"{path}: {error}")
            continue
        # A record may run on into a day that the user has left out.
        limits_s = min(span["start_s"] for span in own), max(span["end_s"] for span in own)
        whole = [
            each
            for each in records
            if not each.rate_hz and (not each.count or any(_holds(span, each) for span in own))
        ]
        if records := between((each for each in records if each.rate_hz), *limits_s) + whole:
            channels[channel] += records
    return channels, problems


def records_in(content: bytes) -> list[Record]:
    """The miniSEED records that some bytes consist of."""
    chunks = list(read_chunks(io.BytesIO(content)))
    if damaged := sum(chunk.damaged_bytes for chunk in chunks):
        raise NoiseclockError(f"{damaged} of {len(content)} bytes are no whole records")
    return [record for chunk in chunks for record in _listed(chunk, chunk.records, chunk.channels)]


def _holds(span: Span, record: Record) -> bool:
    return span["start_s"] - 1e-5 <= record.start_s <= span["end_s"] + 1e-5


def _records_of(
    file: IO[bytes], spans: list[Span], start_s: float, end_s: float
) -> Iterator[Record]:
    head, named, channel = read_up_to(file, SAC_HEADER_BYTES), spans[0]["channel"], spans[0]["id"]
    if order := sac_byte_order(head):
        word = head[_KUSER0].decode("latin-1")
        stated, uncertain = word in (SAC_CORRECTED, SAC_UNCERTAIN), word == SAC_UNCERTAIN
        earlier_s = round(struct.unpack_from(f"{order}f", head, _USER0)[0], 4) if stated else None
        digits = head[_KUSER1].strip(b" \0")
        mark = int(digits) if stated and digits.isdigit() else None
        for block in read_sac(file, start_s, end_s):
            timing = round(block.start_s * 1e6) * 1000, block.rate_hz, len(block.samples)
            record = Record(channel, *timing, values=block.samples, earlier_s=earlier_s, mark=mark)
            yield from replace(record, uncertain=uncertain).parts()
        return
    places = [place for span in spans for place in span["bytes"] or ()]
    for chunk in read_chunks(file, min(places, default=0), max(places, default=None)):
        if named in chunk.channels:
            table = chunk.records[chunk.records["channel"] == chunk.channels.index(named)]
            ends_s = table["start_s"] + table["count"] / np.where(
                table["rate_hz"], table["rate_hz"], np.inf
            )
            table = table[(table["start_s"] < end_s) & (ends_s >= start_s)]
            yield from _listed(chunk, table, [channel] * len(chunk.channels))


def _listed(chunk: Chunk, table: np.ndarray, channels: list[str]) -> Iterator[Record]:
    columns = table[["offset", "length", "start_s", "rate_hz", "channel"]].tolist()
    # Most records are packed alike, and share one description.
    rows = table[["data_offset", "count", "encoding", "swapped"]].tolist()
    packing = map(cache(Payload._make), rows)
    for (offset, length, start_s, rate_hz, number), payload in zip(columns, packing, strict=True):
        raw, start_ns = chunk.content[offset : offset + length], round(start_s * 1e6) * 1000
        # A record with no samples, or with samples in an unknown encoding, goes on whole.
        rate_hz *= payload.samples > 0 and payload.encoding in DECODABLE
        yield Record(channels[number], start_ns, rate_hz, payload.samples, raw, payload)
