"""What is to be imported: each pair's files, and how they are read. Light enough for the Snakefile.

The test of evidence is honest only if it knows which substacks share time. So stacks of a day or
more are laid on a grid of slots, one to a slot. Moving stacks may overlap those of the next slot to
each side, and no others. A denser grid would add almost nothing.
"""

import json
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from statistics import median_low
from typing import Any, NamedTuple

from noiseclock.archive.quality import Row, day_row
from noiseclock.base.errors import Finding, counted
from noiseclock.base.times import DAY_S, HOUR_S

# Two stacks that share less of their length than this only seem to, by the rounding of their times.
_ROUNDED_SHARE = 0.02
_SUBSTACK_HOURS = (1, 2, 3, 4, 6, 8, 12, 24)


class Source(NamedTuple):
    """One component of a pair in one file, which covers a time.

    `stations` are named and ordered as in the file, and `channels` picks among what it holds.
    It is `turned` if that order is not the pair's.
    """

    start_s: float
    end_s: float
    component: str
    path: str
    size: int
    mtime_ns: int
    stations: tuple[str, str]
    channels: str
    turned: bool

    @property
    def centre_s(self) -> float:
        return (self.start_s + self.end_s) / 2


class Slots(NamedTuple):
    """A grid of stacks that are so many `days` apart. One slot starts on the day `origin`.

    `overlap` is a stack's length over that spacing: 1 if they share no time, and at most 2.
    """

    origin: int = 0
    days: int = 1
    overlap: float = 1.0

    @property
    def stride(self) -> int:
        """The slots from one stack to the next that shares no time with it."""
        return math.ceil(self.overlap)

    def number(self, time_s: float) -> int:
        """The slot that holds a time."""
        return int((time_s / DAY_S - self.origin) // self.days)

    def days_at(self, time_s: float) -> range:
        """The days of that slot, counted from 1970."""
        first = self.origin + self.number(time_s) * self.days
        return range(first, first + self.days)


class ReadingRules(NamedTuple):
    """How the files are read. `window_s` is a window's length, or None if they hold stacks."""

    opposite: bool
    zero_lag: str | float
    window_s: float | None
    slots: Slots

    def plain(self) -> dict[str, Any]:
        """Plain values, for a rule's `params`."""
        return self._asdict() | {"slots": list(self.slots)}

    @classmethod
    def from_plain(cls, values: dict[str, Any]) -> "ReadingRules":
        return cls(**values)._replace(slots=Slots(*values["slots"]))

    @property
    def substack_s(self) -> float:
        """The shortest whole part of a day, from an hour up, that holds a window."""
        return next(h * HOUR_S for h in _SUBSTACK_HOURS if h * HOUR_S >= (self.window_s or DAY_S))

    def zero(self, samples: int, by_header: float | None) -> float | None:
        """The sample of zero lag, if there are lags to both sides of it.

        >>> ReadingRules(False, 1, None, Slots()).zero(11, None)
        6
        """
        if self.zero_lag == "header":
            zero = by_header
        else:
            zero = samples // 2 + (0 if isinstance(self.zero_lag, str) else self.zero_lag)
        return zero if zero is not None and 2 <= zero <= samples - 3 else None

    def days_of(self, source: Source) -> range:
        """The pair-days that a file goes into: a stack stands on the day of its centre."""
        if self.window_s:
            return range(int(source.start_s // DAY_S), math.ceil(source.end_s / DAY_S))
        return range(int(source.centre_s // DAY_S), int(source.centre_s // DAY_S) + 1)


@dataclass(frozen=True)
class Imported:
    """The correlations of a run. `sources` and `reach_s`, the largest lag, are by the two stations.

    `band_hz` is the tool's, if it is known. Files of a `template` may be from any tool, and are
    `unchecked` if nothing says how long they are. `notes` say what was assumed and what is lost.
    """

    reading: ReadingRules
    sources: dict[tuple[str, str], list[Source]]
    reach_s: dict[tuple[str, str], float]
    rate_hz: float
    band_hz: tuple[float, float] | None
    template: bool
    unchecked: bool
    notes: list[str] = field(default_factory=list)

    @property
    def single(self) -> bool:
        """Whether each pair has just one stack, which shows no clock."""
        starts = ({each.start_s for each in own} for own in self.sources.values())
        return not self.reading.window_s and all(len(own) == 1 for own in starts)


def choose_slots(pairs: Sequence[Sequence[Source]], stride: int) -> Slots:
    """The shortest grid on which the usual stacks share no time once `stride` slots apart."""
    stacks = [each for own in pairs for each in own]
    length = max(round(median_low(each.end_s - each.start_s for each in stacks) / DAY_S), 1)
    centres_s = (sorted({each.centre_s for each in own}) for own in pairs)
    steps = [round((b - a) / DAY_S) for own in centres_s for a, b in pairwise(own)]
    step = max(median_low(steps), 1) if steps else length
    days = step * math.ceil(length * (1 - _ROUNDED_SHARE) / stride / step)
    origin = round(min(each.centre_s for each in stacks) / DAY_S - days / 2 - 1e-6)
    overlap = min(length / days, stride) if length * (1 - _ROUNDED_SHARE) > days else 1
    return Slots(origin, days, float(overlap))


def thinned(stacks: Iterable[Source], slots: Slots) -> list[Source]:
    """Of each component, the stack nearest each slot's centre that overlaps no more than it may."""

    def place(stack: Source) -> tuple[int, float, str]:
        days = slots.days_at(stack.centre_s)
        return days[0], abs(stack.centre_s / DAY_S - days[0] - len(days) / 2), stack.path

    def may_follow(earlier: Source, stack: Source) -> bool:
        apart = slots.number(stack.centre_s) - slots.number(earlier.centre_s)
        shared = (earlier.end_s - stack.start_s) / (stack.end_s - stack.start_s)
        return apart > 0 and (apart < slots.stride or shared <= _ROUNDED_SHARE)

    kept: dict[str, list[Source]] = {}
    for stack in sorted(stacks, key=place):
        own = kept.setdefault(stack.component, [])
        if all(may_follow(earlier, stack) for earlier in own[-2 * slots.stride :]):
            own.append(stack)
    return sorted(stack for own in kept.values() for stack in own)


def assumptions(tool: str, folder: str, reading: ReadingRules, given: set[str]) -> list[str]:
    """Sentences on the sign, the zero lag and the times. `given` are the keys that the user set."""
    zero_lag = reading.zero_lag
    where = {"header": "where the header `b` puts it", "centre": "at the centre"}.get(
        str(zero_lag), f"at the centre {zero_lag if not isinstance(zero_lag, str) else 0:+g} sample"
    )
    source = {key: "as set" if key in given else "assumed" for key in ("sign", "zero_lag")}
    side = "negative" if reading.opposite else "positive"
    notes = [
        f"The correlations are imported from {folder} ({tool}). Sign, {source['sign']}: a wave "
        f"from a file's first station to its second lies at {side} lags; the wrong sign would "
        f"negate every error. Zero lag, {source['zero_lag']}: {where}."
    ]
    if not reading.window_s:
        days = reading.slots.days
        stacks = "Daily stacks" if days == 1 else f"Stacks every {counted(days, 'day')}"
        notes.append(f"{stacks} cannot place a jump within a stack, or show a briefer error.")
    if reading.slots.overlap > 1:
        length = counted(round(reading.slots.days * reading.slots.overlap), "day")
        notes.append(f"Each holds {length}, so neighbours share noise, and a jump is smeared.")
    return notes


def _read_manifest(path: str) -> tuple[list[str], str, dict[str, dict[str, Any]]]:
    """The stations of a pair, the folder of its days, and what `import_pair` said of each."""
    manifest = json.loads(Path(path).read_bytes())
    stations = manifest.pop("pair")
    ((folder, days),) = manifest.items()
    return stations, folder, days


def is_whole(manifest: str, results: str) -> bool:
    """Whether all the pair-days that a manifest lists are as they were written."""
    try:
        _, folder, days = _read_manifest(manifest)
        sizes = (os.path.getsize(f"{results}/{folder}/{day}.nc") for day in days)
        return all(size == day["size"] for size, day in zip(sizes, days.values(), strict=True))
    except (OSError, ValueError, KeyError):
        return False


def quality_of_imports(manifests: Iterable[str]) -> list[Row]:
    """Rows of the data-quality table: the files that were skipped, and each station's days.

    A station's day is as usable as its best pair's, and a stack counts on all its days.
    """
    shares: dict[tuple[str, str], float] = {}
    skipped: dict[str, str] = {}
    for stations, _, days in map(_read_manifest, manifests):
        for day in days.values():
            skipped |= day["skipped"]
            for key in ((name, date) for name in stations for date in day["stands_for"]):
                shares[key] = max(shares.get(key, 0), day["share"])
    return [
        *(Finding("skipped_file", why, file=path)._asdict() for path, why in skipped.items()),
        *(day_row(*key, share, []) for key, share in shares.items()),
    ]
