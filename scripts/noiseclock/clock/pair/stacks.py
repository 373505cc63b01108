"""From a pair's correlations to stacks, and how a stack is matched with a reference correlation.

The substacks are summed into the stacks of the timeline, with the searched and the held-out ones
apart. To be matched, a trace is split into octaves, equalised, and slid along the reference.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from noiseclock.base.netcdf import to_datetime, to_seconds
from noiseclock.base.times import DAY_S, day_start_s
from noiseclock.clock.evidence import HELD_OUT, SEARCH, UNUSED
from noiseclock.clock.numerics import MAD_TO_SIGMA, advance, middle, oversample, sample_at
from noiseclock.clock.timeline import Timeline
from noiseclock.correlation.pair_day import Substacks
from noiseclock.correlation.pairs import CRUSTAL_KM_S, LONGEST_TRAVEL_S, SLOWEST_KM_S
from noiseclock.settings.clocks import MeasureSettings

# A drift that smears a stack by less than this many of the shortest periods is left in it.
_HARMLESS_SMEAR = 0.05
# The days are gone through twice or more, so those of a short record are kept in memory.
_KEPT_BYTES = 20 << 20

# The parts in which a stack is summed: the held-out substacks before and after its centre apart.
PART_ROLES = np.array([SEARCH, HELD_OUT, HELD_OUT, UNUSED])

# A tile is the patch of lags, in one octave, that holds this many independent complex values.
TILE_VALUES = 1.5
# Delays are tried at half samples: five or more to the shortest period.
OVERSAMPLING = 2

# No arrival keeps more than this many times the power of the noise.
_CEILING = 8.0
# A reference keeps the tiles whose power exceeds the noise by this factor, as 1 in 300 of noise do.
_LEAST_SIGNAL = 3.5
# The filters fall to nothing over this share of the band's ends, and a trace over these samples.
_BAND_RAMP = 0.1
_END_RAMP = 16
# The two sides fade into each other over these samples.
_SIDE_RAMP = 8
# A side with less of the energy than this holds only the other side's ringing.
_EMPTY_SIDE = 1e-4


@dataclass(frozen=True)
class PairRecord:
    """A pair's correlations, read one day at a time. Day 0 starts the timeline.

    `overlap_s` is the time that a window shares with the next. `stack_overlap` is the length of
    imported moving stacks over their spacing, which is then the timeline's. It is at most 2.
    """

    read: Callable[[int], Substacks]
    timeline: Timeline
    band_hz: tuple[float, float]
    components: list[str]
    lag_s: np.ndarray
    distance_km: float
    overlap_s: float = 0.0
    stack_overlap: float = 1.0

    @property
    def stride(self) -> int:
        """The stacks from one to the next that shares no noise with it."""
        return math.ceil(self.stack_overlap)

    @property
    def rate_hz(self) -> float:
        return float((self.lag_s.size - 1) / (self.lag_s[-1] - self.lag_s[0]))

    @property
    def longest_travel_s(self) -> float:
        """The latest lag at which a direct wave can peak."""
        return self.distance_km / SLOWEST_KM_S + 1 / self.band_hz[0]

    @property
    def reach(self) -> int:
        """How many samples from its centre a correlation can hold an arrival."""
        reach_s = min(
            self.distance_km / SLOWEST_KM_S, LONGEST_TRAVEL_S + self.distance_km / CRUSTAL_KM_S
        )
        return min(round((reach_s + 3 / self.band_hz[0]) * self.rate_hz), self.lag_s.size // 2)

    def remembering(self) -> "PairRecord":
        """The same record, which reads a day only once if all days fit in `_KEPT_BYTES`."""
        kept = _KEPT_BYTES // (len(self.components) * self.lag_s.size * 24 * 4)
        return replace(self, read=lru_cache(kept)(self.read))

    def cut(self, traces: np.ndarray, delay_s: np.ndarray, reach: int) -> np.ndarray:
        """The `reach` samples to each side of a delay, of traces on this record's lags."""
        return advance(traces, (delay_s - self.lag_s[0]) * self.rate_hz - reach, 2 * reach + 1)

    def roles(self, day: Substacks) -> np.ndarray:
        """Which of a day's substacks are searched, and which are held out: they take turns.

        Where windows overlap the turns are longer, and the substacks between them are not used.
        An imported stack of a day or more says itself whose turn it is. Of moving stacks, every
        other one is not used, as it overlaps both kinds.
        """
        guard = math.ceil(self.overlap_s / substack_length_s(day))
        turns = np.repeat(
            [SEARCH, UNUSED, HELD_OUT, UNUSED], [guard + 1, guard + self.stride - 1] * 2
        )
        before = day.attributes.get("turn", int(day.time_s[0] // DAY_S) * day.time_s.size)
        return turns[(before + np.arange(day.time_s.size)) % turns.size]

    def days(self, stacks: np.ndarray | None = None) -> Iterator[Substacks]:
        """The days that have data, of all stacks or of the numbered ones."""
        edges = (self.timeline.edges_s - self.timeline.start_s) / DAY_S
        wanted = np.arange(self.timeline.count) if stacks is None else stacks
        numbers = {day for i in wanted for day in range(int(edges[i]), int(np.ceil(edges[i + 1])))}
        for number in sorted(numbers):
            if (day := self.day(number)).time_s.size:
                yield day

    def day(self, number: int) -> Substacks:
        """One day, with only the components that are measured."""
        day = self.read(number)
        if day.components == self.components:
            return day
        rows = [day.components.index(name) for name in self.components]
        values, coverage = day.values[rows], day.coverage[rows]
        return replace(day, components=self.components, values=values, coverage=coverage)


class Stacks:
    """The stacks that have data, as summed along some drift.

    `sums` (stack, component, lag) holds all of each, and `parts` the same by `PART_ROLES`.
    `equalised` is the searched part after `equalise`, and is all that a search may look at.
    They are `single` if each has only one part.
    """

    def __init__(self, record: PairRecord, drift_s_day: np.ndarray | None = None) -> None:
        timeline = record.timeline
        drift_s_day = np.zeros(timeline.count) if drift_s_day is None else drift_s_day
        parts, self.coverage = _sum_parts(record, drift_s_day, np.arange(timeline.count))
        self.record, self.index = record, np.flatnonzero(self.coverage)
        self.parts, self.drift_s_day = parts[self.index], drift_s_day[self.index]
        self.sums = self.parts.sum(axis=1)
        self.single = self.parts.any(axis=(2, 3)).sum(axis=1).max(initial=0) == 1
        self.equalised = self._equalise(np.arange(self.index.size))
        self.time_days = (timeline.centres_s[self.index] - timeline.start_s) / DAY_S

    def use_drift(self, drift_s_day: np.ndarray) -> bool:
        """Sum again those stacks that another drift would make sharper, and say if any were."""
        smear_s = np.abs(drift_s_day - self.drift_s_day) * self.record.timeline.stack_s / DAY_S
        rows = np.flatnonzero(smear_s * self.record.band_hz[1] > _HARMLESS_SMEAR)
        if rows.size:
            self.drift_s_day[rows] = drift_s_day[rows]
            everywhere = np.zeros(self.record.timeline.count)
            everywhere[self.index] = self.drift_s_day
            self.parts[rows] = _sum_parts(self.record, everywhere, self.index[rows])[0]
            self.sums[rows], self.equalised[rows] = (
                self.parts[rows].sum(axis=1),
                self._equalise(rows),
            )
        return bool(rows.size)

    def part(self, rows: np.ndarray, number: int) -> np.ndarray:
        """One part of some stacks. Stacks of a single substack use their neighbours' too."""
        if self.single:
            near = self._within(self.record.stride)[:, rows].T
            return np.array([self.parts[first:end, number].sum(axis=0) for first, end in near])
        return self.parts[rows, number]

    def unshared_sums(self, values: np.ndarray, ranges: np.ndarray) -> np.ndarray:
        """For each stack, the sum of the values in its range that hold none of its noise."""
        first, end = np.clip(self._within(self.record.stride - 1), *ranges)
        return range_sums(values, np.array([[ranges[0], end], [first, ranges[1]]])).sum(axis=0)

    def _within(self, steps: int) -> np.ndarray:
        """The half-open range of stacks (2, stack) that lie at most so many steps from each."""
        return np.searchsorted(self.index, [self.index - steps, self.index + steps + 1])

    def _equalise(self, rows: np.ndarray) -> np.ndarray:
        equalised = np.empty_like(self.sums[rows])
        for chunk in in_chunks(rows.size):
            searched = self.part(rows[chunk], 0)
            equalised[chunk] = equalise(searched, self.record.rate_hz, self.record.band_hz)
        return equalised


def _sum_parts(
    record: PairRecord, drift_s_day: np.ndarray, stacks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The numbered stacks as (stack, part, component, lag), and each one's share of usable time.

    Each substack is first moved to where the stack's drift puts it at the stack's centre.
    """
    timeline, row_of = record.timeline, {stack: row for row, stack in enumerate(stacks.tolist())}
    centres_s, shape = timeline.centres_s, (len(stacks), PART_ROLES.size, len(record.components))
    sums = np.zeros((*shape, record.lag_s.size), np.float32)
    covered_s = np.zeros((len(stacks), len(record.components)))
    for day in record.days(stacks):
        owner, role = timeline.index(day.time_s), record.roles(day)
        part = np.searchsorted(PART_ROLES, role)
        part += (role == HELD_OUT) & (day.time_s > centres_s[owner])
        for stack in set(owner.tolist()) & set(row_of):
            inside = owner == stack
            values, coverage = day.values[:, inside], day.coverage[:, inside]
            if drift_s_day[stack]:
                shift_s = drift_s_day[stack] * (day.time_s[inside] - centres_s[stack]) / DAY_S
                values = advance(values, shift_s * record.rate_hz)
            weights = coverage[:, None] * (part[inside] == np.arange(PART_ROLES.size)[:, None])
            sums[row_of[stack]] += (weights.astype(np.float32) @ values).transpose(1, 0, 2)
            covered_s[row_of[stack]] += coverage.sum(axis=1) * substack_length_s(day)
    share = covered_s.max(axis=1) / np.diff(timeline.edges_s)[stacks]
    return sums, np.minimum(share, 1)


def substack_length_s(day: Substacks) -> float:
    """The time from one substack to the next, or the length of an imported stack."""
    if day.time_s.size > 1:
        return float(np.diff(day.time_s).min())
    return float(day.attributes.get("substack_s", DAY_S))


def in_chunks(count: int, size: int = 64) -> Iterable[slice]:
    """Slices that keep the temporary arrays of a long record small."""
    return (slice(start, start + size) for start in range(0, count, size))


def reference_ranges(time_s: np.ndarray, settings: MeasureSettings) -> np.ndarray:
    """The half-open range of stacks (2, stack) in each one's reference, by the stacks' centres.

    >>> settings = MeasureSettings(reference="surrounding", reference_days=2)
    >>> reference_ranges(np.arange(4) * DAY_S, settings).T.tolist()
    [[0, 2], [0, 3], [1, 4], [2, 4]]
    """
    span_s, first_day_s = settings.reference_days * DAY_S, time_s[0] // DAY_S * DAY_S
    limits: tuple[float | np.ndarray, float | np.ndarray] = (-np.inf, np.inf)
    if settings.reference in ("first_days", "growing"):
        limits = (first_day_s, first_day_s + span_s)
    elif settings.reference_range:
        first, last = settings.reference_range
        limits = (day_start_s(first), day_start_s(last) + DAY_S)
    elif settings.reference == "monthly":
        month = to_datetime(time_s).astype("datetime64[M]")
        limits = (to_seconds(month), to_seconds(month + np.timedelta64(1, "M")))
    elif settings.reference == "surrounding":
        limits = (time_s - span_s / 2, time_s + span_s / 2 + 1)
    elif settings.reference == "previous":
        limits = (time_s - span_s, np.maximum(time_s, first_day_s + span_s))
    ranges = np.array([np.broadcast_to(np.searchsorted(time_s, t), time_s.shape) for t in limits])
    # A pair that has no data in the chosen time is compared with all that it has.
    return np.where(ranges[1] > ranges[0], ranges, [[0], [time_s.size]])


def range_sums(stacks: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """For each range, the sum of the stacks in it."""
    totals = np.concatenate([np.zeros_like(stacks[:1]), np.cumsum(stacks, axis=0)])
    return totals[ranges[1]] - totals[ranges[0]]


@dataclass(frozen=True)
class Octave:
    """One band of a trace, as an analytic signal."""

    signal: np.ndarray
    width_hz: float
    rate_hz: float

    @property
    def tile_samples(self) -> float:
        return TILE_VALUES / self.width_hz * self.rate_hz

    def power(self) -> np.ndarray:
        """|signal|², averaged over a tile to each side of each lag."""
        size, power = 2 * round(self.tile_samples) + 1, self.signal.real**2 + self.signal.imag**2
        return np.maximum(uniform_filter1d(power, size, axis=-1, mode="constant"), 0)

    def noise_power(self) -> np.ndarray:
        """The mean power away from the arrivals, from the median of an exponential distribution."""
        sparse = self.signal[..., :: max(1, int(self.tile_samples / 3))]
        return middle(sparse.real**2 + sparse.imag**2) / np.float32(np.log(2))


def octave_count(band_hz: tuple[float, float]) -> int:
    """How many filters span a band, with one at each of its ends."""
    return max(1, round(np.log2(band_hz[1] / band_hz[0]))) + 1


def octaves(traces: np.ndarray, rate_hz: float, band_hz: tuple[float, float]) -> Iterator[Octave]:
    """Split traces with cosine filters about an octave apart, whose squares sum to one."""
    length = traces.shape[-1]
    size = fft.next_fast_len(length + 2 * _END_RAMP, real=True)
    spectra = fft.rfft(traces.astype(np.float32, copy=False), size)
    frequency_hz = fft.rfftfreq(size, 1 / rate_hz)
    low_hz, high_hz = band_hz
    steps = octave_count(band_hz) - 1
    position = np.log(np.maximum(frequency_hz, low_hz / 2) / low_hz) / np.log(high_hz / low_hz)
    inward = np.minimum(frequency_hz / low_hz - 1 + _BAND_RAMP, 1 - frequency_hz / high_hz)
    edges = np.clip(1 + inward / _BAND_RAMP, 0, 1)
    for step in range(steps + 1):
        distance = np.clip(np.clip(position, 0, 1) * steps - step, -1, 1)
        gain = (np.cos(np.pi / 2 * distance) * edges).astype(np.float32)
        width_hz = float(np.sum(gain**2)) * rate_hz / size
        if width_hz * length > 2 * rate_hz:
            yield Octave(fft.ifft(spectra * (2 * gain), size)[..., :length], width_hz, rate_hz)


def equalise(traces: np.ndarray, rate_hz: float, band_hz: tuple[float, float]) -> np.ndarray:
    """Give each octave the same noise density, and limit how far any arrival rises above it.

    A storm off the line of the stations makes a strong arrival in one octave at a misleading lag.
    After this a match counts by how many tiles agree in phase, and no longer by their strength.
    """
    result = np.zeros(traces.shape, np.float32)
    for octave in octaves(traces, rate_hz, band_hz):
        power = octave.noise_power() + octave.power() / _CEILING
        result += octave.signal.real * np.sqrt(octave.width_hz / np.maximum(power, 1e-30))
    # An abrupt end holds all frequencies, and would match whatever lies outside the band.
    samples = np.arange(traces.shape[-1])
    inward = np.minimum(samples, samples[::-1])
    return result * np.sin(np.pi / 2 * np.minimum(inward / _END_RAMP, 1), dtype=np.float32) ** 2


def denoise(traces: np.ndarray, rate_hz: float, band_hz: tuple[float, float]) -> np.ndarray:
    """Keep of a stack the tiles that rise above its noise, with a Wiener gain."""
    result = np.zeros(traces.shape, np.float32)
    for octave in octaves(traces, rate_hz, band_hz):
        ratio = octave.power() / np.maximum(octave.noise_power(), 1e-30)
        result += octave.signal.real * np.clip(1 - _LEAST_SIGNAL / np.maximum(ratio, 1e-9), 0, 1)
    return result


def polarities(components: list[str]) -> np.ndarray:
    """The signs (case, component) that a pair's components may take together. Case 0 is no flip.

    >>> polarities(["ZZ"]).tolist()
    [[1], [-1]]
    """
    letters = {name[0] for name in components}
    groups = [set(), letters, letters - {"Z", "P"}, letters - {"P"}, *map(set, sorted(letters))]
    cases = (tuple(-1 if name[0] in group else 1 for name in components) for group in groups)
    return np.array(list(dict.fromkeys(cases)))


def split_sides(reference: np.ndarray) -> np.ndarray:
    """The two sides (..., side, lag) of a reference correlation, centred on its middle sample."""
    lag = np.arange(reference.shape[-1]) - reference.shape[-1] // 2
    causal = np.clip(0.5 + lag / _SIDE_RAMP, 0, 1).astype(np.float32)
    sides = reference[..., None, :] * np.array([causal, 1 - causal])
    energy = np.sum(sides**2, axis=-1, keepdims=True)
    return sides * (energy > _EMPTY_SIDE * energy.sum(axis=-2, keepdims=True))


def match(traces: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Slide a reference's sides (component, side, lag) along traces (trace, component, lag).

    Returns z (trace, component, side, delay): the matched filter's output in units of its own
    noise. The delays are the traces' lags, oversampled.
    """
    length, reach = traces.shape[-1], sides.shape[-1] // 2
    size = fft.next_fast_len(length + reach + 1, real=True)
    centred = np.roll(np.pad(sides, ((0, 0), (0, 0), (0, size - 2 * reach - 1))), -reach, -1)
    spectra = fft.rfft(traces, size)[:, :, None] * fft.rfft(centred).conj()
    z = fft.irfft(spectra, size * OVERSAMPLING)[..., : length * OVERSAMPLING]
    sparse = z[..., :: max(1, length // 300)]
    noise = MAD_TO_SIGMA * middle(np.abs(sparse))
    return z / np.where(noise > 0, noise, np.inf).astype(np.float32)


def score(z: np.ndarray, axis: int) -> np.ndarray:
    """Σ max(z, 0)² / 2: the log likelihood ratio of arrivals of unknown, positive strength."""
    return np.sum(np.maximum(z, 0) ** 2, axis=axis) / 2


def stretched(traces: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """y(τ) = x((1 + ε) τ) for traces (trace, component, lag) centred on their middle sample."""
    if not stretch.any():
        return traces
    factor, reach = 4, traces.shape[-1] // 2
    position = reach + np.arange(-reach, reach + 1) * (1 + stretch[:, None, None])
    return sample_at(oversample(traces, factor), position * factor)
