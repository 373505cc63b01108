"""What single hours say about a station's error, and about the time of a change within its day."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
import xarray as xr

from noiseclock.base.times import DAY_S, HOUR_S
from noiseclock.clock.evidence import LEAST_EVIDENCE, SEARCH, Probed, evidence_of_change, probe
from noiseclock.clock.network import LETTERS, letter_of
from noiseclock.clock.numerics import advance, sample_at
from noiseclock.clock.pair.stacks import (
    OVERSAMPLING,
    PairRecord,
    denoise,
    equalise,
    match,
    score,
    split_sides,
    stretched,
    substack_length_s,
)
from noiseclock.clock.station.clock import Clock, Moment
from noiseclock.clock.timeline import Timeline
from noiseclock.correlation.pairs import SLOWEST_KM_S

# Maps the hours' times to errors: one for each, or several trials (hour, trial).
Guess = Callable[[np.ndarray], np.ndarray]

# The cost is bounded: so many pairs of a station are looked at, and so many bytes of matches kept.
_MOST_PAIRS = 8
_KEPT_BYTES = 100 << 20
# The weather halves a match often enough. It counts as gone below this share of the usual.
_FADED_SHARE = 0.4
# Two lags mirror each other if their sum is under this share of their difference.
_MIRROR_SHARE = 0.2

# A station's gaps (start, end) between two times.
Gaps = Callable[[float, float], list[tuple[float, float]]]

# A change that is placed less well than this is given as a span of time, and not corrected in it.
VAGUE_S = 1.5 * HOUR_S

_STEP_S = 120.0
# An hour's match changes by this share of itself as the noise turns.
_STRENGTH_SCATTER = 0.25
# Clocks jump when a logger restarts: a gap is so many times likelier than the hour around it.
_GAP_ODDS = 20.0
# A gap shorter than this, at the same time as the day before or after, is the logger's routine.
_ROUTINE_S = 150.0
# A jump is tested on this many days of data to each side, and one of a part of a cycle on more.
_TESTED_DAYS, _SMALL_JUMP_DAYS = 3, 10


@dataclass(frozen=True)
class Scores:
    """Scores (hour, trial) of the substacks that have data, which are `length_s` long.

    `weight` is in proportion to what the pairs with data in each hour usually score.
    """

    time_s: np.ndarray
    score: np.ndarray
    role: np.ndarray
    length_s: float
    weight: np.ndarray


@dataclass(frozen=True)
class _Matches:
    """One pair-day's z (hour, component, side, delay), for the hours that have data."""

    time_s: np.ndarray
    role: np.ndarray
    length_s: float
    z: np.ndarray


class Hours:
    """Goes back to the pair-days. `record` and `delays` give a pair's data by its number."""

    def __init__(
        self,
        inversion: xr.Dataset,
        timeline: Timeline,
        clocks: Sequence[Clock],
        record: Callable[[int], PairRecord],
        delays: Callable[[int], xr.Dataset],
    ) -> None:
        self.timeline, self.clocks = timeline, clocks
        self.ends, self.constant_s = inversion.ends.data, inversion.constant_s.data
        self.stretch, self.used = inversion.stretch.data, np.isfinite(inversion.residual_s.data)
        self._residual_s = inversion.residual_s.data
        self.coverage, self._polarity = inversion.coverage.data, inversion.polarity.data
        self.record, self.delays = lru_cache(None)(record), lru_cache(None)(delays)
        self._matches = lru_cache(self._kept_days())(self._match)
        self._usual = lru_cache(None)(self._usual_strength)
        self._upright = lru_cache(None)(self._upright_signs)
        self._denoised: dict[int, np.ndarray] = {}

    @property
    def period_s(self) -> float:
        """The band's shortest period."""
        return 1 / self.record(0).band_hz[1]

    @property
    def step_s(self) -> float:
        """The spacing of the delays that are scored."""
        return 1 / (self.record(0).rate_hz * OVERSAMPLING)

    @property
    def turn_days(self) -> int:
        """The days from one substack to the next, if imported stacks make that more than one."""
        return int(self.record(0).read(0).attributes.get("turn_days", 1))

    def pairs_of(self, station: int) -> np.ndarray:
        """A station's pairs that the inversion could use, the most often used first."""
        uses = self.used.sum(axis=0) * (self.ends == station).any(axis=1)
        return np.argsort(-uses, kind="stable")[: min(np.count_nonzero(uses), _MOST_PAIRS)]

    def days_s(self, station: int) -> np.ndarray:
        """The start of each day in whose stacks the station's pairs have data."""
        starts_s = np.arange(self.timeline.start_s, self.timeline.end_s, DAY_S)
        total = np.r_[0, np.cumsum(self.coverage[:, self.pairs_of(station)].any(axis=1))]
        first, last = self.timeline.index(starts_s), self.timeline.index(starts_s + DAY_S - 1)
        return starts_s[total[last + 1] > total[first]]

    def slipped(self, station: int) -> np.ndarray:
        """Where (stack, pair) a pair of the station misses the network's solution by cycles."""
        return (np.abs(self._residual_s) > self.period_s / 2) & (self.ends == station).any(axis=1)

    def contested(self, station: int) -> np.ndarray:
        """The stacks in which no majority of a station's pairs agrees on its error."""
        slipped = self.slipped(station).sum(axis=1)
        used = self.used[:, (self.ends == station).any(axis=1)].sum(axis=1)
        return (slipped > 0) & (2 * slipped >= used)

    def presence(self, station: int) -> np.ndarray:
        """Each hour's log likelihood ratio of "the usual match" against "none", by its cheap look.

        It is zero for an hour without data.
        """
        ratio = np.zeros(round((self.timeline.end_s - self.timeline.start_s) / HOUR_S))
        for pair in self.pairs_of(station).tolist():
            usual = self._usual(pair)
            ratio += np.nan_to_num(
                usual * (self.delays(pair).hour_strength.data - _FADED_SHARE * usual)
            )
        return ratio

    def model(self, station: int) -> Guess:
        """The station's error as it is believed to be."""
        return lambda time_s: self.clocks[station].error_s(time_s)

    def partners(self, station: int, start_s: float, end_s: float) -> set[int]:
        """The stations that it is compared with over a time."""
        stacks = slice(self.timeline.index(start_s), self.timeline.index(end_s - 1) + 1)
        pairs = self._pairs(station, start_s, end_s)
        return {other for pair, other, _ in pairs if self.coverage[stacks, pair].any()}

    def scores(
        self, station: int, start_s: float, end_s: float, guess: Guess, sign: int = 1
    ) -> Scores:
        """Score trial errors, summed over the pairs. A `sign` of -1 reverses the polarity."""
        sums: dict[tuple[float, int], np.ndarray] = {}
        length_s = DAY_S
        for pair, hours, position in self._pair_days(station, start_s, end_s, guess):
            # Only the delays that the interpolation between the trials reads are scored.
            ends = np.nanmin(position) - 2, np.nanmax(position) + 3
            first, last = np.clip(ends, 0, hours.z.shape[-1] - 1).astype(int)
            z = hours.z[..., first : last + 1]
            amplitude = sample_at(np.sqrt(score(sign * z, axis=1)), position - first)
            length_s = hours.length_s
            scores = np.c_[np.full(len(amplitude), 1 + self._usual(pair) ** 2), amplitude**2]
            for key, each in zip(zip(hours.time_s, hours.role, strict=True), scores, strict=True):
                sums[key] = sums.get(key, 0) + each
        keys = sorted(sums)
        time_s, role = np.array(keys).reshape(-1, 2).T
        table = np.array([sums[key] for key in keys]) if keys else np.zeros((0, 2))
        return Scores(time_s, table[:, 1:], role, length_s, table[:, 0])

    def probed(self, station: int, start_s: float, end_s: float, course: Guess) -> Probed:
        """The matches along a course, for the test of evidence, but not where it is NaN."""
        found = list(self._pair_days(station, start_s, end_s, course))
        if not found:
            return Probed(probe(np.zeros((0, 1, 2)), np.zeros(0)), np.zeros(0), np.zeros(1))
        times_s = np.unique(np.concatenate([hours.time_s for _, hours, _ in found]))
        role, by_pair = np.zeros(times_s.size, int), dict[int, np.ndarray]()
        for pair, hours, position in found:
            probes, rows = probe(hours.z, position[:, 0]), np.searchsorted(times_s, hours.time_s)
            if pair not in by_pair:
                by_pair[pair] = np.zeros((times_s.size, *probes.shape[1:]), np.float32)
            by_pair[pair][rows], role[rows] = probes, hours.role
        pairs = np.repeat(list(by_pair), [each.shape[1] for each in by_pair.values()])
        return Probed(np.concatenate(list(by_pair.values()), axis=1), role, pairs)

    def rules_out(
        self, station: int, span_s: tuple[float, float], claim: Guess, rival: Guess
    ) -> bool:
        """Whether the held-out hours of a span show one course, and not another of either polarity.

        A turn of the noise moves a pair's arrival to its mirror position, as a jump might. A pair
        on which the two courses differ just so is no witness.
        """
        middle_s, mirrored = np.array([np.mean(span_s)]), []
        for pair, other, side in self._pairs(station, *span_s):
            lag_s, width_s = self.arrival_s(pair)
            new_s, old_s = (
                side * (course(middle_s) - self.model(other)(middle_s))[0] + lag_s
                for course in (claim, rival)
            )
            least_s = max(2 * width_s, abs(new_s + old_s) / _MIRROR_SHARE)
            if least_s < abs(new_s - old_s) < 2 * self.record(pair).distance_km / SLOWEST_KM_S:
                mirrored.append(pair)
        claimed = self.probed(station, *span_s, claim).without(mirrored)
        upright = self.probed(station, *span_s, rival).without(mirrored)
        rivals = upright, replace(upright, match=-upright.match)
        return all(evidence_of_change(claimed, each) > LEAST_EVIDENCE for each in rivals)

    def arrival_s(self, pair: int) -> tuple[float, float]:
        """The mean lag of a pair's arrivals when its two errors are equal, and their width."""
        delays = self.delays(pair)
        # Squared again, the energy of the arrivals outweighs that of their coda.
        traces = delays.template if delays.template.data.any() else delays.reference
        weight = np.sum(traces.data.astype(float) ** 2, axis=0) ** 2 + 1e-300
        mean_s = np.average(delays.lag.data, weights=weight)
        width_s = np.sqrt(np.average((delays.lag.data - mean_s) ** 2, weights=weight))
        return mean_s + self.constant_s[pair], float(np.hypot(width_s, self.period_s / 2))

    def restack(self, station: int) -> None:
        """Make a station's reference correlations anew, with each searched hour on its clock."""
        for pair, other, side in self._pairs(station, self.timeline.start_s, self.timeline.end_s):
            record = self.record(pair)
            total = np.zeros((len(record.components), record.lag_s.size), np.float32)
            for day in record.days():
                rows = (record.roles(day) == SEARCH) & day.coverage.any(axis=0)
                time_s, values = day.time_s[rows], day.values[:, rows].transpose(1, 0, 2)
                between_s = self.model(station)(time_s) - self.model(other)(time_s)
                shift = (side * between_s + self.constant_s[pair]) * record.rate_hz
                moved = advance(values, shift[:, None]) * self._signs(pair, time_s)[..., None]
                total += equalise(moved.sum(axis=0), record.rate_hz, record.band_hz)
            clean = denoise(total, record.rate_hz, record.band_hz)
            first = record.lag_s.size // 2 - record.reach
            self._denoised[pair] = clean[:, first : first + 2 * record.reach + 1]
        self._matches.cache_clear()

    def forget_restacks(self, station: int) -> None:
        """Go back to the reference correlations of `measure`."""
        for pair in self.pairs_of(station).tolist():
            self._denoised.pop(pair, None)
        self._matches.cache_clear()

    def _pair_days(
        self, station: int, start_s: float, end_s: float, guess: Guess
    ) -> Iterator[tuple[int, _Matches, np.ndarray]]:
        """Each pair-day's z (hour, arrival, delay), and the trials' places (hour, trial)."""
        timeline = self.timeline
        limits_s = np.clip([start_s, end_s - 1], timeline.start_s, timeline.end_s - 1)
        first, last = ((limits_s - timeline.start_s) // DAY_S).astype(int)
        for pair, other, side in self._pairs(station, start_s, end_s):
            for day in range(first, last + 1):
                if (hours := self._matches(pair, day)) is None:
                    continue
                time_s = hours.time_s
                between_s = (
                    guess(time_s).reshape(time_s.size, -1) - self.model(other)(time_s)[:, None]
                )
                rows = (time_s >= start_s) & (time_s < end_s) & np.isfinite(between_s[:, 0])
                if rows.any():
                    z = hours.z[rows] * self._signs(pair, time_s[rows])[..., None, None]
                    z = z.reshape(len(z), -1, z.shape[-1])
                    lag_s = side * between_s[rows] + self.constant_s[pair]
                    position = (lag_s - self.record(pair).lag_s[0]) / self.step_s
                    yield (
                        pair,
                        _Matches(time_s[rows], hours.role[rows], hours.length_s, z),
                        position,
                    )

    def _pairs(self, station: int, start_s: float, end_s: float) -> list[tuple[int, int, int]]:
        """Pair, partner and the station's side, where the partner's clock is known over this time.

        Failing those, the partners will do whose jumps are still to be placed.
        """
        found: dict[bool, list[tuple[int, int, int]]] = {False: [], True: []}
        for pair in self.pairs_of(station).tolist():
            side = 1 if self.ends[pair, 1] == station else -1
            other = int(self.ends[pair, (1 - side) // 2])
            moments = [part.since for part in self.clocks[other].parts]
            unsure = any(not m.placed and m.start_s < end_s and m.end_s > start_s for m in moments)
            if moments:
                found[unsure].append((pair, other, side))
        return found[False] or found[True]

    def _kept_days(self) -> int:
        """How many pair-days' matches fit in memory: 24 hours of two sides, in four bytes."""
        record = self.record(0)
        size = len(record.components) * record.lag_s.size * OVERSAMPLING * 24 * 2 * 4
        return max(_MOST_PAIRS, _KEPT_BYTES // size)

    def _usual_strength(self, pair: int) -> float:
        """The median of a pair's cheap looks, in the stacks that gave a delay."""
        strength = self.delays(pair).hour_strength.data
        stack = self.timeline.index(self.timeline.start_s + np.arange(strength.size) * HOUR_S)
        known = strength[self.used[stack, pair] & np.isfinite(strength)]
        return max(float(np.median(known)), 0) if known.size else 0.0

    def _signs(self, pair: int, time_s: np.ndarray) -> np.ndarray:
        """The polarity (hour, component) of a pair against its reference correlation."""
        letters, upright = self._upright(pair)
        first, second = (self.clocks[end].signs(time_s)[:, letters] for end in self.ends[pair])
        return first * second * upright

    def _upright_signs(self, pair: int) -> tuple[list[int], np.ndarray]:
        """Each component's letter, and its polarity while neither station is reversed."""
        letters = [LETTERS.index(letter_of(name)) for name in self.record(pair).components]
        stations = self._polarity[:, self.ends[pair]].prod(axis=1)[:, letters]
        usual = (self.delays(pair)["polarity"].data * stations)[self.used[:, pair]].sum(axis=0)
        return letters, np.where(usual < 0, -1, 1).astype(np.float32)

    def _match(self, pair: int, number: int) -> _Matches | None:
        record, delays = self.record(pair), self.delays(pair)
        day = record.day(number)
        stack = self.timeline.index(day.time_s)
        rows = day.coverage.any(axis=0) & (delays["type"].data[stack] != "x")
        if not rows.any():
            return None
        denoised = self._denoised.get(pair, delays.template.data)
        denoised = stretched(denoised[None], -np.median(self.stretch[stack, pair], keepdims=True))
        traces = equalise(day.values[:, rows].transpose(1, 0, 2), record.rate_hz, record.band_hz)
        z = match(traces, split_sides(denoised[0]))
        return _Matches(day.time_s[rows], record.roles(day)[rows], substack_length_s(day), z)


def place_change(hours: Scores, start_s: float, end_s: float, gaps: Gaps) -> Moment:
    """When the score passes from trial 0 to trial 1. A gap near that time is taken as the cause.

    In the hour of the change, each trial's amplitude is in proportion to its share of the hour.
    """
    time_s = np.arange(start_s, end_s + 1, _STEP_S)
    likelihood = np.zeros(time_s.size)
    if hours.time_s.size:
        old, new = np.sqrt(2 * hours.score).T
        # A jump of less than a cycle leaves much of the match, so only the contrast counts.
        usual = float(np.median(np.abs(old - new)))
        variance = 2 + (_STRENGTH_SCATTER * usual) ** 2
        for centre_s, seen in zip(hours.time_s, np.clip(old - new, -usual, usual), strict=True):
            before = np.clip((time_s - centre_s) / hours.length_s + 0.5, 0, 1)
            likelihood -= (seen - usual * (2 * before - 1)) ** 2 / (2 * variance)
    chance = np.exp(likelihood - likelihood.max())
    chance /= chance.sum()

    def share(gap: tuple[float, float]) -> float:
        slack_s = hours.length_s / 2
        return float(chance[(time_s >= gap[0] - slack_s) & (time_s <= gap[1] + slack_s)].sum())

    mean_s = float(chance @ time_s)
    sigma_s = max(float(np.sqrt(chance @ (time_s - mean_s) ** 2)), hours.length_s / 12)
    # Where the hours leave the time open, only a gap that fills most of that time is its cause.
    odds = _GAP_ODDS if sigma_s < VAGUE_S else 2
    if found := [gap for gap in gaps(start_s, end_s) if odds * share(gap) > 1]:
        return Moment(*max(found, key=lambda gap: (round(share(gap), 1), gap[1] - gap[0])))
    if sigma_s < VAGUE_S:
        return Moment(round(mean_s / 60) * 60, round(mean_s / 60) * 60, sigma_s)
    first, last = np.searchsorted(np.cumsum(chance), [0.005, 0.995])
    limits_s = time_s[[first, last]]
    # The noise changes too much within a day for a stack's two strengths to say when it jumped.
    if hours.length_s >= DAY_S and hours.time_s.size:
        for side, half_s in enumerate([-hours.length_s / 2, hours.length_s / 2]):
            nearest_s = hours.time_s[np.abs(hours.time_s - limits_s[side] + half_s / 1e3).argmin()]
            limits_s[side] = (min, max)[side](limits_s[side], nearest_s + half_s)
        limits_s = np.clip(limits_s, start_s, end_s)
        sigma_s = max(sigma_s, float(np.ptp(limits_s)) / np.sqrt(12))
    return Moment(limits_s[0], limits_s[1], sigma_s)


def place_jumps(hours: Hours, station: int, gaps: Gaps) -> None:
    """Place each jump of a clock, by scoring hours at the old error against the new one."""
    clock = hours.clocks[station]
    for number in range(1, len(clock.parts)):
        before, after = clock.parts[number - 1 : number + 1]
        if after.since.placed:
            continue
        start_s = max(after.since.start_s, before.since.time_s + _STEP_S)
        end_s = max(after.since.end_s, start_s)

        def guess(time_s: np.ndarray, both: tuple = (before, after)) -> np.ndarray:
            return np.column_stack([clock.value(part, time_s) for part in both])

        scores = hours.scores(station, start_s, end_s, guess)
        clock.parts[number] = replace(after, since=place_change(scores, start_s, end_s, gaps))


def is_shown(hours: Hours, station: int, number: int) -> bool:
    """Whether the hours on each side of a part's jump rule out the error of the other side."""
    clock, days_s = hours.clocks[station], hours.days_s(station)
    limits_s = [-np.inf, *clock.jump_times_s, np.inf][number - 1 : number + 2]
    day = np.searchsorted(days_s, limits_s[1]) - 1
    days = _TESTED_DAYS if abs(clock.step(number)[0]) > hours.period_s / 2 else _SMALL_JUMP_DAYS
    days *= hours.turn_days
    first_s, last_s = days_s[np.clip([day - days, day + days], 0, days_s.size - 1)]
    spans_s = (
        (max(limits_s[0], first_s), limits_s[1]),
        (limits_s[1], min(limits_s[2], last_s + DAY_S)),
    )
    old, new = (partial(clock.value, part) for part in clock.parts[number - 1 : number + 1])
    before, after = spans_s
    return hours.rules_out(station, before, old, new) and hours.rules_out(station, after, new, old)


def is_reversal(hours: Hours, station: int, number: int) -> bool:
    """Whether the hours after a flip rule out the old polarity, also half a cycle away."""
    clock, days_s = hours.clocks[station], hours.days_s(station)
    flips, start_s = clock.flips, clock.flips[number][0].time_s
    days = _TESTED_DAYS * hours.turn_days
    last = min(int(np.searchsorted(days_s, start_s)) - 1 + days, days_s.size - 1)
    end_s = min([days_s[last] + DAY_S, *(moment.time_s for moment, _ in flips[number + 1 :])])
    claim, model = hours.probed(station, start_s, end_s, hours.model(station)), hours.model(station)
    clock.flips = flips[:number]
    offsets_s = np.linspace(-2, 2, 41) * hours.period_s
    scores = hours.scores(station, start_s, end_s, lambda t: model(t)[:, None] + offsets_s)
    best_s = offsets_s[scores.score[scores.role == SEARCH].sum(axis=0).argmax()]
    rival = hours.probed(station, start_s, end_s, lambda time_s: model(time_s) + best_s)
    clock.flips = flips
    return evidence_of_change(claim, rival) > LEAST_EVIDENCE


def place_flips(hours: Hours, station: int, gaps: Gaps) -> None:
    """Place each change of polarity, by scoring hours with the old signs against the new ones."""
    clock = hours.clocks[station]
    for number, (moment, signs) in enumerate(clock.flips):
        both = []
        for time_s in (moment.end_s, moment.start_s):
            clock.flips[number] = Moment(time_s, time_s), signs
            both.append(hours.scores(station, moment.start_s, moment.end_s, hours.model(station)))
        scores = replace(both[0], score=np.hstack([each.score for each in both]))
        clock.flips[number] = place_change(scores, moment.start_s, moment.end_s, gaps), signs


def unusual_gaps(days: Callable[[int], list[tuple[float, float]]], epoch_s: float) -> Gaps:
    """Join the gaps of numbered days across midnight, and leave out those that every day has."""

    def gaps(start_s: float, end_s: float) -> list[tuple[float, float]]:
        joined: list[tuple[float, float]] = []
        for day in range(
            int((start_s - epoch_s) // DAY_S) - 2, int((end_s - epoch_s) // DAY_S) + 3
        ):
            for gap in days(day):
                meets = joined and gap[0] - joined[-1][1] < 1
                joined.append((joined.pop()[0], gap[1]) if meets else gap)
        short_s = np.array([first for first, last in joined if last - first < _ROUTINE_S])

        def is_routine(first: float, last: float) -> bool:
            apart_s = np.abs(np.abs(short_s - first) - DAY_S)
            return last - first < _ROUTINE_S and bool(np.any(apart_s < _ROUTINE_S))

        return [
            gap for gap in joined if gap[1] >= start_s and gap[0] <= end_s and not is_routine(*gap)
        ]

    return gaps
