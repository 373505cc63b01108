"""Write miniSEED: edit the headers of records, and pack samples into new ones.

The layout follows the SEED manual 2.4, chapter 8, and the FDSN's definition of miniSEED 3.
Whatever is not named here stays as it is, byte for byte.
"""

import json
import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
from pymseed import DataEncoding, MiniSEEDError, MS3Record, clibmseed, ffi

from noiseclock.archive.mseed import STEIM, TIME_APPLIED, blockettes_of, byte_order, channel_id
from noiseclock.base.errors import NoiseclockError
from noiseclock.correction.records import Record, samples_of

TICK_S = 1e-4
MARKS = 10**6

_MOST_TICKS = 2**31 - 1
_SEQUENCE, _QUALITY, _CODES, _TIME = slice(0, 6), 6, slice(8, 20), 20
_ACTIVITY, _DATA_QUALITY, _FIELD_16 = 36, 38, 40
_QUESTIONABLE, _POSITIVE_LEAP = 0b1000_0000, 0b1_0000
_CODE_WIDTHS = (2, 5, 2, 3)
_FLAGS_3, _TIME_3, _PUBLICATION_3, _LENGTHS_3, _FIXED_3 = 3, 4, 32, 33, 40
_QUESTIONABLE_3 = 0b10

_PLAIN = {"i": DataEncoding.INT32, "f": DataEncoding.FLOAT32, "d": DataEncoding.FLOAT64}
_WIDTHS = {DataEncoding.INT16: 2, _PLAIN["i"]: 4, _PLAIN["f"]: 4, _PLAIN["d"]: 8}
_FRAME_BYTES, _NEW_RECORD_BYTES = 64, 4096
_BLOCKETTE_BYTES = {100: 12, 1000: 8, 1001: 8}
_COUNT, _RATE, _BLOCKETTES, _DATA, _FIRST_BLOCKETTE, _FIXED = 30, 32, 39, 44, 46, 48
_ENCODING_3, _RATE_3, _COUNT_3 = 15, 16, 24
# miniSEED 2 stamps to 0.1 ms. From this rate up that is over 1 % of a sample, and too coarse.
_FINE_STAMPS_HZ = 200


@dataclass
class Version3:
    """A miniSEED 3 record in its four parts."""

    fixed: bytearray
    source: bytes
    extra: dict[str, Any]
    payload: bytes

    @classmethod
    def parse(cls, raw: bytes) -> "Version3":
        source, extra, payload = struct.unpack_from("<BHI", raw, _LENGTHS_3)
        start = _FIXED_3 + source + extra
        try:
            headers = dict(json.loads(raw[start - extra : start] or b"{}"))
        except (ValueError, TypeError):
            headers = {}
        parts = raw[_FIXED_3 : _FIXED_3 + source], headers, raw[start : start + payload]
        return cls(bytearray(raw[:_FIXED_3]), *parts)

    def section(self, *keys: str) -> dict[str, Any]:
        """An object among the extra headers, which is made if it is not there."""
        found = self.extra
        for key in keys:
            if not isinstance(found.get(key), dict):
                found[key] = {}
            found = found[key]
        return found

    def number(self, *keys: str) -> float:
        """A number among the extra headers, or NaN."""
        found: Any = self.extra
        for key in keys:
            found = found.get(key) if isinstance(found, dict) else None
        return float(found) if isinstance(found, int | float) else math.nan

    @property
    def start_ns(self) -> int:
        nanosecond, year, day, hour, minute, second = struct.unpack_from(
            "<IHHBBB", self.fixed, _TIME_3
        )
        days = (date(year, 1, 1) - date(1970, 1, 1)).days + day - 1
        return (((days * 24 + hour) * 60 + minute) * 60 + second) * 10**9 + nanosecond

    @start_ns.setter
    def start_ns(self, time_ns: int) -> None:
        seconds, nanosecond = divmod(time_ns, 10**9)
        struct.pack_into("<IHHBBB", self.fixed, _TIME_3, nanosecond, *_calendar(1970, 1, seconds))

    def packed(self) -> bytes:
        """The record's bytes, with its lengths and checksum made anew."""
        extra = json.dumps(self.extra, separators=(",", ":")).encode() if self.extra else b""
        lengths = len(self.source), len(extra), len(self.payload)
        struct.pack_into("<BHI", self.fixed, _LENGTHS_3, *lengths)
        raw = bytes(self.fixed + self.source + extra + self.payload)
        # libmseed computes the checksum when it copies a record.
        holder, copy = ffi.new("MS3Record **"), ffi.new("char[]", len(raw) + 64)
        pointer = ffi.from_buffer(raw)
        parsed = clibmseed.msr3_parse(pointer, len(raw), holder, 0, 0) == 0
        length = clibmseed.msr3_repack_mseed3(holder[0], copy, len(copy), 0) if parsed else -1
        clibmseed.msr3_free(holder)
        if length < 0:
            raise NoiseclockError(f"a header of {channel_id(self.source)} cannot be rewritten")
        return ffi.buffer(copy, length)[:]


def is_version_3(raw: bytes) -> bool:
    return raw.startswith(b"MS\x03")


def mark_of(shift_s: float) -> int:
    """Six digits that stand for a correction: its last ticks, away from the usual small counts.

    A header states only the sum of its corrections, and miniSEED 2 only up to 214,748 s. Where
    that is not noiseclock's own correction, the mark tells a later run that the record has had it.

    >>> mark_of(-1.5), mark_of(619_315_200.0)
    (485000, 500000)
    """
    return (round(shift_s / TICK_S) + MARKS // 2) % MARKS


def corrected(
    raw: bytes, shift_s: float, sigma_s: float, uncertain: bool = False, moved: bool = False
) -> bytes:
    """Add `shift_s` to a record's start time and to its stated correction, and mark it corrected.

    An `uncertain` record gets quality D in place of Q, and its time stays questionable if it was.
    With `moved`, the start time includes the shift already. The payload is not touched.
    """
    ticks = round(shift_s / TICK_S)
    mended = ticks and not uncertain
    if is_version_3(raw):
        record = Version3.parse(raw)
        earlier_s = record.number("FDSN", "Time", "Correction")
        earlier_s = earlier_s if math.isfinite(earlier_s) else 0.0
        time = record.section("FDSN", "Time")
        time["Correction"] = round(earlier_s + ticks * TICK_S, 9)
        if sigma_s > 0:
            time["MaxEstimatedError"] = round(3 * float(sigma_s), 6)
        if ticks and earlier_s:
            record.section("noiseclock")["Mark"] = mark_of(shift_s)
        if ticks and not moved:
            record.start_ns += ticks * 100_000
        record.fixed[_PUBLICATION_3] = 2 if uncertain else 3
        record.fixed[_FLAGS_3] &= ~_QUESTIONABLE_3 if mended else 0xFF
        return record.packed()
    order, new = byte_order(raw), bytearray(raw)
    (earlier,) = struct.unpack_from(order + "i", raw, _FIELD_16)
    if move := _pending_ticks(raw, order) + (0 if moved else ticks):
        _move_time(new, order, move)
    # A full field says "this much or more", and no later correction can make it exact again.
    total = earlier if abs(earlier) == _MOST_TICKS else earlier + ticks
    stated = min(max(total, -_MOST_TICKS), _MOST_TICKS)
    struct.pack_into(order + "i", new, _FIELD_16, stated)
    if ticks and stated != ticks:
        new[_SEQUENCE] = b"%06d" % mark_of(shift_s)
    new[_QUALITY] = ord("D" if uncertain else "Q")
    new[_ACTIVITY] |= TIME_APPLIED
    new[_DATA_QUALITY] &= ~_QUESTIONABLE if mended else 0xFF
    return bytes(new)


def flagged(raw: bytes) -> bytes:
    """Mark a record's time as questionable, and leave it where it is."""
    if is_version_3(raw):
        record = Version3.parse(raw)
        record.fixed[_PUBLICATION_3] = 2
        record.fixed[_FLAGS_3] |= _QUESTIONABLE_3
        return record.packed()
    new = bytearray(raw)
    new[_QUALITY] = ord("D")
    new[_DATA_QUALITY] |= _QUESTIONABLE
    return bytes(new)


def with_leap_second(raw: bytes) -> bytes:
    """Mark a record as holding a positive leap second."""
    if is_version_3(raw):
        record = Version3.parse(raw)
        record.section("FDSN", "Time")["LeapSecond"] = 1
        return record.packed()
    new = bytearray(raw)
    new[_ACTIVITY] |= _POSITIVE_LEAP
    return bytes(new)


def with_codes(raw: bytes, channel: str) -> bytes | None:
    """A record under the codes NET.STA.LOC.CHA, or None if they are too long for its version."""
    if is_version_3(raw):
        source = raw[_FIXED_3 : _FIXED_3 + raw[_LENGTHS_3]]
        if channel_id(source) == channel and b" " not in source:
            return raw
        record = Version3.parse(raw)
        record.source = source_id(channel).encode()
        return record.packed()
    if (codes := version_2_codes(channel)) is None:
        return None
    return raw if raw[_CODES] == codes else raw[: _CODES.start] + codes + raw[_CODES.stop :]


def source_id(channel: str) -> str:
    """The FDSN's identifier for NET.STA.LOC.CHA.

    >>> source_id("XX.A..LHZ"), source_id("XX.A..HH")
    ('FDSN:XX_A__L_H_Z', 'FDSN:XX_A__H_H_')
    """
    *codes, code = channel.split(".")
    return "FDSN:" + "_".join([*codes, code[:1], code[1:2], code[2:]])


@lru_cache(maxsize=64)
def version_2_codes(channel: str) -> bytes | None:
    """NET.STA.LOC.CHA as miniSEED 2 lays it out, if it fits."""
    codes = zip(channel.split("."), _CODE_WIDTHS, strict=True)
    network, station, location, code = (code.ljust(width) for code, width in codes)
    joined = (station + location + code + network).encode()
    return joined if len(joined) == sum(_CODE_WIDTHS) else None


def set_start(header: bytearray, ticks: int) -> None:
    """Give a miniSEED 2 header the start time at which readers will take it, in POSIX ticks."""
    order = byte_order(header)
    struct.pack_into(order + "HHBBBxH", header, _TIME, 1970, 1, 0, 0, 0, 0)
    _move_time(header, order, ticks - _pending_ticks(header, order))


def earlier_correction_s(record: Record) -> float:
    """The correction that a record's stamped time includes, or NaN if it states none."""
    if not (raw := record.raw):
        return math.nan if record.earlier_s is None else record.earlier_s
    if is_version_3(raw):
        return Version3.parse(raw).number("FDSN", "Time", "Correction")
    (ticks,) = struct.unpack_from(byte_order(raw) + "i", raw, _FIELD_16)
    return ticks * TICK_S if ticks or raw[_ACTIVITY] & TIME_APPLIED else math.nan


def is_uncertain(record: Record) -> bool:
    """Whether a record that states a correction is not vouched for, as by quality Q."""
    if not (raw := record.raw):
        return record.uncertain
    return raw[_PUBLICATION_3] < 3 if is_version_3(raw) else raw[_QUALITY] not in b"QM"


def mark_in(record: Record) -> int | None:
    """What a record has in the place of a mark. In miniSEED 2 that is the sequence number."""
    if not (raw := record.raw):
        return record.mark
    if is_version_3(raw):
        mark = Version3.parse(raw).number("noiseclock", "Mark")
        return int(mark) if math.isfinite(mark) else None
    return int(raw[_SEQUENCE]) if raw[_SEQUENCE].isdigit() else None


def _pending_ticks(raw: bytes | bytearray, order: str) -> int:
    """Readers add a correction that is stated but not applied, so it is part of the stamp."""
    (ticks,) = struct.unpack_from(order + "i", raw, _FIELD_16)
    return 0 if raw[_ACTIVITY] & TIME_APPLIED else ticks


def _move_time(raw: bytearray, order: str, ticks: int) -> None:
    layout = order + "HHBBBBH"
    year, day, hour, minute, second, unused, fraction = struct.unpack_from(layout, raw, _TIME)
    seconds, fraction = divmod(ticks + fraction, 10_000)
    seconds += (hour * 60 + minute) * 60 + second
    struct.pack_into(layout, raw, _TIME, *_calendar(year, day, seconds), unused, fraction)


def _calendar(year: int, day: int, seconds: int) -> tuple[int, ...]:
    """The year, day of the year, hour, minute and second that lie some seconds after a midnight."""
    days, seconds = divmod(seconds, 86_400)
    return *_year_and_day(year, day + days), seconds // 3600, seconds // 60 % 60, seconds % 60


@lru_cache(maxsize=16)
def _year_and_day(year: int, day: int) -> tuple[int, int]:
    moment = date(year, 1, 1) + timedelta(day - 1)
    return moment.year, moment.timetuple().tm_yday


def encode(record: Record, like: Record | None = None) -> list[bytes]:
    """A record's own bytes, or for a part of one, new records with the same header and encoding.

    Samples that have no header of their own take that of the record `like`, or a new one.
    The records carry the codes of `record.channel`.
    """
    model = record if record.raw or like is None else like
    named = with_codes(model.raw, record.channel) if model.raw else None
    if record.raw and record.first is None and (named or not record.rate_hz):
        return [named or record.raw]
    samples = samples_of([record])
    kind = "i" if samples.dtype.kind in "iu" else "f" if samples.itemsize == 4 else "d"
    samples = np.ascontiguousarray(samples, dtype=kind)
    if not (named and model.payload):
        return _new_records(record, samples, earlier_correction_s(model))
    if is_version_3(named):
        return list(_version_3(record, samples, named, model))
    return list(_version_2(record, samples, named, model))


def _new_records(record: Record, samples: np.ndarray, earlier_s: float) -> list[bytes]:
    kind, short = samples.dtype.char, version_2_codes(record.channel)
    header = MS3Record(reclen=_NEW_RECORD_BYTES)
    header.pubversion, header.formatversion = 2, 2 if short else 3
    header.starttime, header.samprate = record.start_ns, record.rate_hz
    # libmseed writes only channel codes of three letters, so the codes go in afterwards.
    header.sourceid = source_id("XX.X..XXX" if short else record.channel)
    if math.isfinite(earlier_s):
        stated_s = min(max(earlier_s, -214_748.0), 214_748.0) if short else earlier_s
        header.set_extra_header("/FDSN/Time/Correction", stated_s)
    packed = _generate(header, samples, DataEncoding.STEIM2 if kind == "i" else _PLAIN[kind])
    return [with_codes(raw, record.channel) or raw for raw in packed]


def _generate(header: MS3Record, samples: np.ndarray, encoding: int) -> list[bytes]:
    """Records in an encoding, or in a plain one where that cannot hold the samples."""
    kind = samples.dtype.char
    short = encoding == DataEncoding.INT16 and (samples.astype("int16") == samples).all()
    if kind == "i" and (encoding in STEIM or short):
        header.encoding = encoding
        try:
            return list(header.generate(samples, kind))
        except MiniSEEDError:
            pass  # A step that is too large for Steim's.
    header.encoding = _PLAIN[kind]
    return list(header.generate(samples, kind))


def _payloads(
    record: Record, samples: np.ndarray, encoding: int, room: int
) -> Iterator[tuple[int, int, int, bytes]]:
    """The start, count, encoding and miniSEED 3 payload of parts that each fit into `room`."""
    source = source_id("XX.X..XXX")
    header = MS3Record(reclen=40 + len(source) + room)
    header.sourceid, header.formatversion, header.samprate, header.starttime = source, 3, 1, 0
    first = 0
    for raw in _generate(header, samples, encoding):
        (count,) = struct.unpack_from("<I", raw, _COUNT_3)
        start_ns = record.start_ns + round(first * 1e9 / record.rate_hz)
        yield start_ns, count, raw[_ENCODING_3], raw[40 + len(source) :]
        first += count


def _version_3(record: Record, samples: np.ndarray, raw: bytes, model: Record) -> Iterator[bytes]:
    new = Version3.parse(raw)
    if record.rate_hz != model.rate_hz:
        # A rate below 1 Hz is stated as a negative period.
        rate = record.rate_hz if record.rate_hz >= 1 else -1 / record.rate_hz
        struct.pack_into("<d", new.fixed, _RATE_3, rate)
    room = max(len(new.payload), _NEW_RECORD_BYTES)
    for start_ns, count, encoding, payload in _payloads(record, samples, raw[_ENCODING_3], room):
        new.start_ns, new.fixed[_ENCODING_3], new.payload = start_ns, encoding, payload
        struct.pack_into("<I", new.fixed, _COUNT_3, count)
        yield new.packed()


def _version_2(record: Record, samples: np.ndarray, raw: bytes, model: Record) -> Iterator[bytes]:
    assert model.payload
    order, header = byte_order(raw), bytearray(raw[: max(model.payload.data_offset, _FIXED)])
    little = bool(model.payload.swapped) != np.little_endian
    format_at = _blockette(header, 1000)
    if record.rate_hz >= _FINE_STAMPS_HZ:
        _blockette(header, 1001)
    places = dict(blockettes_of(header))
    if record.rate_hz != model.rate_hz:
        struct.pack_into(order + "hh", header, _RATE, *_factors(record.rate_hz))
        if 100 in places:
            struct.pack_into(order + "f", header, places[100] + 4, record.rate_hz)
    header += bytes(-len(header) % _FRAME_BYTES if model.payload.encoding in STEIM else 0)
    power = (max(len(raw), len(header) + _FRAME_BYTES) - 1).bit_length()
    header[format_at + 5 : format_at + 7] = not little, power
    struct.pack_into(order + "H", header, _DATA, len(header))
    # The count is a field of 16 bits, and Steim-2 packs up to seven samples into four bytes.
    room = min(2**power - len(header), 2**15)
    for start_ns, count, encoding, payload in _payloads(
        record, samples, model.payload.encoding, room
    ):
        ticks, rest_ns = divmod(start_ns + 50_000, 100_000)
        set_start(header, ticks)
        struct.pack_into(order + "H", header, _COUNT, count)
        header[format_at + 4] = encoding
        if at := places.get(1001):
            frames = len(payload) // _FRAME_BYTES if encoding in STEIM and header[at + 7] else 0
            struct.pack_into("b", header, at + 5, rest_ns // 1000 - 50)
            header[at + 7] = frames if frames < 256 else 0
        yield bytes(header + _in_order(payload, encoding, little)).ljust(2**power, b"\0")


def _factors(nominal_hz: float) -> tuple[int, int]:
    """SEED's factor and multiplier for a whole rate or a whole period.

    >>> _factors(20.0), _factors(0.1), _factors(48_000.0)
    ((20, 1), (-10, 1), (24000, 2))
    """
    whole = round(max(nominal_hz, 1 / nominal_hz))
    times = next(n for n in range(math.ceil(whole / (2**15 - 1)), whole + 1) if whole % n == 0)
    if nominal_hz >= 1:
        return whole // times, times
    return -whole // times, -times if times > 1 else 1


def _blockette(header: bytearray, kind: int) -> int:
    """The offset of a blockette, which is added at the end of the chain if the header lacks it."""
    order, chain = byte_order(header), blockettes_of(header)
    if found := dict(chain).get(kind):
        return found
    last, last_at = chain[-1] if chain else (None, 0)
    at = last_at + _BLOCKETTE_BYTES.get(last, len(header) - last_at) if last else _FIXED
    struct.pack_into(order + "H", header, last_at + 2 if chain else _FIRST_BLOCKETTE, at)
    header[at : at + 8] = struct.pack(order + "H6x", kind)
    header[_BLOCKETTES] = len(chain) + 1
    return at


def _in_order(payload: bytes, encoding: int, little: bool) -> bytes:
    """miniSEED 3 has Steim's frames big-endian and all else little-endian. Version 2 has either."""
    if (encoding in STEIM) != little:
        return payload
    if encoding not in STEIM:
        return np.frombuffer(payload, f"u{_WIDTHS[DataEncoding(encoding)]}").byteswap().tobytes()
    # A frame's first word has a code for each word: 1 for four bytes, in Steim-1 2 for two shorts.
    words = np.frombuffer(payload, "u1").reshape(-1, 4)
    nibbles = np.frombuffer(payload, ">u4")[::16, None] >> np.arange(30, -1, -2) & 3
    shorts = [1, 0, 3, 2] if encoding == DataEncoding.STEIM1 else [3, 2, 1, 0]
    turns = np.array([[3, 2, 1, 0], [0, 1, 2, 3], shorts, [3, 2, 1, 0]])
    return np.take_along_axis(words, turns[nibbles.ravel()], axis=1).tobytes()
