"""The search: line a pair's stacks up with a reference correlation that is built from them.

No part of the record need be healthy. The first reference is a plain sum of stacks: of all of
them, which suits steady clocks, or of a short block, which no jump or drift has blurred. Each is
tried, and the one whose track explains the stacks best is iterated. The search sees only the
searched part of each stack, and `held_out_evidence` then tests its result on the rest.

The track is the likeliest path through the stacks' best matches. It comes from a Viterbi search in
which every surviving path carries a Kalman filter of delay and drift. So a path follows any steady
drift for free, pays for a jump or a flip, and may skip a stack. Scores and costs are log
likelihoods, and delays are counted in the band's shortest period.

Delays count from the reference's centre: the lag about which its two sides mirror each other.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, signal
from scipy.ndimage import uniform_filter1d

from noiseclock.base.times import DAY_S
from noiseclock.clock.evidence import HELD_OUT, SEARCH, Probed, evidence, probe
from noiseclock.clock.numerics import advance, oversample, phasor, running_median, vertex
from noiseclock.clock.pair.stacks import (
    OVERSAMPLING,
    PART_ROLES,
    PairRecord,
    Stacks,
    denoise,
    equalise,
    in_chunks,
    match,
    polarities,
    score,
    split_sides,
)
from noiseclock.correlation.pairs import CRUSTAL_KM_S, FASTEST_KM_S

# Each stack is matched with a reference that leaves out its fold, or it would match its own noise.
_FOLDS = 4
# The blocks that are tried as a first reference: long for weak pairs, short for restless clocks.
_BLOCK_DAYS = (8, 2)
# A track without a break that takes this share of the stacks needs no further search.
_SETTLED_SHARE = 0.8
# The stacks are lined up once none moves by more than this many of the shortest periods.
_CONVERGED_PERIODS = 0.5
# An arrival that moves to its mirror position is new noise, though a jump fits as well. So a track
# with fewer breaks is favoured by this factor, if its reference's sides mirror each other.
_MIRROR_FAVOUR = 1.2
# The drift scan: its range, the weight of a day's log sharpness, and the cost of drift and change.
FASTEST_DRIFT_S_DAY = 7.0
_SHARPNESS_WEIGHT, _DRIFT_COST, _CHANGE_COST = 8.0, 0.7, 3.0
# An arrival lasts for about so many independent values.
_ARRIVAL_VALUES = 20
# The least correlation coefficient between two groups of stacks that share an arrival.
LEAST_LINK = 0.3

# A jump or a flip costs more than the best match in noise scores. Misleading arrivals grow with the
# true ones, so it also costs a share of the pair's usual score.
_JUMP_COST = 12.0
_JUMP_SHARE = 0.5
# A flip half a cycle away matches nearly as well, so a jump that comes with one costs this more.
_FLIP_SHARE = 0.5
# A match is off by this bias, and by this noise over the root of its score.
_BIAS_PERIODS = 0.06
_NOISE_PERIODS = 0.3
# How far a drift may be from the expected one at first, and how it may change in a day.
_FIRST_DRIFT_S_DAY = 1.5
_DRIFT_CHANGE_PERIODS = 0.04
_DRIFT_CHANGE_SHARE = 0.05
# Misses follow Student's distribution with these degrees of freedom.
_FREEDOM = 6
# A miss of more sigmas than this is a jump: the long tails would let a path slide by whole cycles.
_FARTHEST_SIGMAS = 6
# A stack's drift is the median of so many slopes to each side, which one slip cannot move.
_DRIFT_STACKS = 3
# The size of the search: matches for each stack, and paths that are kept.
_PEAKS, _SURVIVORS = 16, 40

# Centres are tried at quarter samples, as the mirrored sides move against each other twice as fast.
_FACTOR = 4
# Two sides mirror each other if their correlation coefficient exceeds this, and if they hold this
# share of the energy: the two tails of one pulse mirror each other too.
_LEAST_COEFFICIENT = 0.45
_LEAST_ENERGY = 0.25
# An arrival may mirror its own coda by chance. So a centre more than two of the shortest periods
# from where right clocks would put it needs a higher coefficient, and energy on its weaker side.
_NEAR_PERIODS = 2.0
_FAR_COEFFICIENT = 0.55
_FAR_BALANCE = 0.05
# A centre at the very place of right clocks beats one a cycle away that matches this much better.
_ZERO_PERIODS = 0.3
_ZERO_FAVOUR = 1.3
# A centre is clear if the next best one matches less than this share as well.
CLEAR_RIVAL = 0.9


@dataclass(frozen=True)
class Peaks:
    """Each stack's best delays (stack, peak), and their scores (stack, peak, polarity)."""

    delay_s: np.ndarray
    score: np.ndarray


@dataclass(frozen=True)
class Track:
    """A delay, drift and polarity case for each stack, and the score of those that are on it.

    `segment` counts the jumps and flips before a stack, and is -1 for one skipped between segments.
    """

    taken: np.ndarray
    delay_s: np.ndarray
    drift_s_day: np.ndarray
    polarity: np.ndarray
    segment: np.ndarray
    score: np.ndarray
    merit: float

    @property
    def breaks(self) -> int:
        return int(max(self.segment.max(), 0))


@dataclass(frozen=True)
class LeadIn:
    """The last stacks that a track took. Their times count from the start of the later stacks."""

    time_days: np.ndarray
    delay_s: np.ndarray
    drift_s_day: np.ndarray
    polarity: np.ndarray
    score: np.ndarray


@dataclass(frozen=True)
class Centre:
    """A position in samples. `coefficient` says how alike the sides are, and is 0 for a guess.

    `rival` is the match at the next best position, as a share of the match at this one.
    `at_zero` says that the sides mirror each other about where right clocks would put them.
    """

    position: float
    coefficient: float = 0.0
    rival: float = 1.0
    at_zero: bool = False


@dataclass(frozen=True)
class Alignment:
    """A track, and the denoised references (component, lag) that it was measured against.

    A delay is the lag at which a reference's centre, its middle sample, lies in a stack. `denoised`
    is made of all stacks. Each stack was matched with the one of `denoised_folds` that `fold`
    names. It has `converged` if the stacks were summed just where the track then found them.
    """

    track: Track
    denoised: np.ndarray
    denoised_folds: np.ndarray
    fold: np.ndarray
    centre: Centre
    converged: bool


def align(stacks: Stacks, members: np.ndarray, iterations: int) -> tuple[Stacks, Alignment]:
    """Align the stacks with a reference made of the `members`."""
    best = _start(stacks, members)
    if not _settled(best.track):
        drift_s_day = _scan_drift(stacks.record)
        if drift_s_day.any():
            sharper = Stacks(stacks.record, drift_s_day)
            other = _start(sharper, members)
            if _best([best, other]) is other:
                stacks, best = sharper, other
    for _ in range(iterations):
        changed = stacks.use_drift(best.track.drift_s_day)
        if best.converged and not changed:
            break
        best = _again(stacks, best.track, members)
    return stacks, best


def align_onward(
    stacks: Stacks, denoised: np.ndarray, lead_in: LeadIn, iterations: int
) -> tuple[Alignment, np.ndarray]:
    """Carry a track on through later stacks, against a reference that holds none of them.

    Also returns the segment of the track that each stack of the lead-in then lies on.
    """
    record, count, sides = stacks.record, lead_in.delay_s.size, split_sides(denoised)
    time_days = np.r_[lead_in.time_days, stacks.time_days]
    for left in reversed(range(iterations + 1)):
        chunks = in_chunks(stacks.index.size)
        parts = [find_peaks(stacks.equalised[chunk], sides, record) for chunk in chunks]
        delay_s = np.repeat(lead_in.delay_s[:, None], parts[0].delay_s.shape[1], axis=1)
        scores = np.full((count, *parts[0].score.shape[1:]), -np.inf)
        scores[np.arange(count), 0, lead_in.polarity] = lead_in.score
        peaks = _joined([Peaks(delay_s, scores), *parts])
        drift_s_day = np.r_[lead_in.drift_s_day, stacks.drift_s_day]
        both = follow(peaks, time_days, drift_s_day, 1 / record.band_hz[1])
        if not (left and stacks.use_drift(both.drift_s_day[count:])):
            break
    own = {name: values[count:] for name, values in vars(both).items() if name != "merit"}
    fold, centre = np.zeros(stacks.index.size, int), Centre(record.reach)
    alignment = Alignment(replace(both, **own), denoised, denoised[None], fold, centre, True)
    return alignment, both.segment[:count]


def has_two_sides(stacks: Stacks, track: Track, members: np.ndarray) -> bool:
    """Whether the sum of some stacks, lined up on a track, has sides that mirror each other."""
    return _again(stacks, track, members).centre.coefficient > 0


def held_out_evidence(stacks: Stacks, alignment: Alignment) -> np.ndarray:
    """How far each stack's held-out windows confirm its delay and polarity on the track."""
    record, track = stacks.record, alignment.track
    signs = polarities(record.components)[track.polarity].astype(np.float32)
    position = (track.delay_s - record.lag_s[0]) * record.rate_hz * OVERSAMPLING
    result = np.zeros(len(signs))
    for rows, sides in _by_fold(alignment.fold, alignment.denoised_folds):
        held = [equalise(stacks.part(rows, n), record.rate_hz, record.band_hz) for n in (1, 2)]
        # Its neighbours cannot speak for a stack that does not show the match itself.
        own = [equalise(stacks.sums[rows], record.rate_hz, record.band_hz)] if stacks.single else []
        parts = []
        for traces in (stacks.equalised[rows], *held, *own):
            z = match(traces * signs[rows, :, None], sides)
            parts.append(probe(z.reshape(rows.size, -1, z.shape[-1]), position[rows]))
        tests = [[0, 1, 2], [0, 3]][: 1 + len(own)]
        result[rows] = [
            min(evidence(Probed(each[test], PART_ROLES[: len(test)])) for test in tests)
            for each in np.stack(parts, axis=1)
        ]
    return np.minimum(result, _unshared_evidence(stacks, track)) if record.stride > 1 else result


def _unshared_evidence(stacks: Stacks, track: Track) -> np.ndarray:
    """How far each moving stack, where the track has it, matches those that it does not overlap."""
    record, count, middle = stacks.record, stacks.index.size, stacks.record.lag_s.size // 2
    signs = polarities(record.components)[track.polarity, :, None].astype(np.float32)
    traces = equalise(stacks.sums, record.rate_hz, record.band_hz) * signs
    lined_up = advance(traces, track.delay_s[:, None] * record.rate_hz)
    others = stacks.unshared_sums(lined_up, np.repeat([[0], [count]], count, axis=1))
    position = (track.delay_s - record.lag_s[0]) * record.rate_hz * OVERSAMPLING
    result = np.zeros(count)
    for row, other in enumerate(others):
        clean = denoise(other, record.rate_hz, record.band_hz)
        z = match(traces[[row]], clean[:, None, middle - record.reach : middle + record.reach + 1])
        result[row] = evidence(Probed(probe(z[:, :, 0], position[[row]]), np.array([HELD_OUT])))
    return result


def unlinked(cuts: np.ndarray) -> np.ndarray:
    """The stacks outside the larger group, if lined-up stacks (stack, sample) fall into two.

    A reference can hold two arrivals, each from its own group of stacks. Each group then matches
    it, but nothing measures the delay between them: one may be the other, after a jump.

    >>> unlinked(np.array([[1.0, 0], [1, 0], [1, 0], [0, 1], [0, 1]])).tolist()
    [False, False, False, True, True]
    """
    count, apart = len(cuts), np.zeros(len(cuts), bool)
    if count < 3 or cuts.shape[1] < 2:
        return apart
    # In the plane of the two strongest patterns, the groups lie in different directions.
    first, second = (cuts @ np.linalg.svd(cuts, full_matrices=False)[2][:2].T).T
    order = np.argsort(np.arctan2(second, first * np.sign(first.sum())))
    totals = np.cumsum(cuts[order], axis=0)
    before, after = totals[:-1], totals[-1] - totals[:-1]
    norms = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)
    coefficient = np.sum(before * after, axis=1) / (norms + 1e-30)
    if coefficient.min() >= LEAST_LINK:
        return apart
    groups = np.split(order, [int(coefficient.argmin()) + 1])
    return ~np.isin(np.arange(count), max(groups, key=lambda group: (group.size, -group.min())))


def _start(stacks: Stacks, members: np.ndarray) -> Alignment:
    count, trials = len(members), []
    for block in _seeds(stacks, members):
        trials.append(_measure(stacks, block, np.zeros(count), np.zeros(count, int)))
        if len(trials) == 2 and all(_settled(trial.track) for trial in trials):
            return _best(trials)
    return _best([_again(stacks, trial.track, members) for trial in trials])


def _best(trials: list[Alignment]) -> Alignment:
    breaks = max(trials, key=lambda trial: trial.track.merit).track.breaks

    def merit(trial: Alignment) -> float:
        mirrored = trial.centre.at_zero and trial.track.breaks < breaks
        return trial.track.merit * (_MIRROR_FAVOUR if mirrored else 1)

    return max(trials, key=merit)


def _settled(track: Track) -> bool:
    return track.breaks == 0 and bool(track.taken.mean() > _SETTLED_SHARE)


def _seeds(stacks: Stacks, members: np.ndarray) -> Iterator[np.ndarray]:
    """All members, then for each of a few lengths the block of them that adds up best."""
    yield members
    rows, record = np.flatnonzero(members), stacks.record
    per_day = max(1, round(DAY_S / record.timeline.stack_s))
    lengths = [max(min(days * per_day, rows.size // 3), 2) for days in _BLOCK_DAYS]
    for length in dict.fromkeys(lengths if rows.size > 2 else []):
        starts = np.unique(np.linspace(0, rows.size - length, 16).astype(int))
        sums = np.array([stacks.equalised[rows[i : i + length]].sum(axis=0) for i in starts])
        clean = denoise(sums, record.rate_hz, record.band_hz)
        start = starts[np.sum(clean**2, axis=(1, 2)).argmax()]
        yield np.isin(np.arange(len(members)), rows[start : start + length])


def _again(stacks: Stacks, track: Track, members: np.ndarray) -> Alignment:
    placed = members & (track.segment >= 0)
    return _measure(stacks, placed if placed.any() else members, track.delay_s, track.polarity)


def _measure(
    stacks: Stacks, members: np.ndarray, delay_s: np.ndarray, polarity: np.ndarray
) -> Alignment:
    """Stack the members as they are believed to lie, and track all stacks against the result."""
    record, reach = stacks.record, stacks.record.reach
    signs = polarities(record.components)[polarity]
    rows = np.flatnonzero(members)
    fold = np.arange(len(members)) % _FOLDS
    fold[rows] = np.arange(rows.size) % _FOLDS
    frame_s = float(np.quantile(delay_s[rows], 0.5, method="lower"))
    folds = np.zeros((_FOLDS, *stacks.equalised.shape[1:]), np.float32)
    for chunk in (rows[part] for part in in_chunks(rows.size)):
        moved, shift = stacks.equalised[chunk], (delay_s[chunk] - frame_s) * record.rate_hz
        moved = (advance(moved, shift[:, None]) if shift.any() else moved) * signs[chunk, :, None]
        for number in range(_FOLDS):
            folds[number] += moved[fold[chunk] == number].sum(axis=0)
    total = folds.sum(axis=0, keepdims=True)
    clean = denoise(np.vstack([total, total - folds]), record.rate_hz, record.band_hz)

    middle = record.lag_s.size // 2
    times = (delay_s[rows[0]], frame_s, delay_s[rows[-1]])
    centre = find_centre(clean[0], record, [middle + (frame_s - t) * record.rate_hz for t in times])
    references = advance(clean, centre.position - reach, 2 * reach + 1)

    chunks = list(_by_fold(fold, references[1:]))
    parts = [find_peaks(stacks.equalised[chunk], sides, record) for chunk, sides in chunks]
    back = np.argsort(np.concatenate([chunk for chunk, _ in chunks]))
    peaks = _joined(parts, back)
    if len(members) == 2:
        # Each of the two would see the whole difference, so the first stays where it is.
        peaks.delay_s[0] = delay_s[0] - frame_s + (centre.position - middle) / record.rate_hz
    track = follow(peaks, stacks.time_days, stacks.drift_s_day, 1 / record.band_hz[1])
    moved_s = (track.delay_s - delay_s)[track.taken]
    converged = (members | ~track.taken).all() and np.array_equal(track.polarity, polarity)
    converged &= not moved_s.size or np.ptp(moved_s) * record.band_hz[1] < _CONVERGED_PERIODS
    return Alignment(track, references[0], references[1:], fold, centre, bool(converged))


def _joined(parts: list[Peaks], order: np.ndarray | slice = slice(None)) -> Peaks:
    delay_s, scores = (np.vstack([vars(part)[name] for part in parts]) for name in vars(parts[0]))
    return Peaks(delay_s[order], scores[order])


def _by_fold(fold: np.ndarray, references: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Chunks of stacks, each with the two sides of the reference that they are not in."""
    for number, sides in enumerate(split_sides(references)):
        inside = np.flatnonzero(fold == number)
        yield from ((inside[part], sides) for part in in_chunks(inside.size))


def _scan_drift(record: PairRecord) -> np.ndarray:
    """A drift in s/day for each stack: the slope along which the searched substacks add up best.

    It needs no reference, and is zero where no slope sharpens the days' correlations.
    """
    timeline, size = record.timeline, fft.next_fast_len(record.lag_s.size, real=True)
    steps = int(np.clip(round(FASTEST_DRIFT_S_DAY * record.band_hz[1]), 2, 20))
    drifts = np.linspace(-FASTEST_DRIFT_S_DAY, FASTEST_DRIFT_S_DAY, 2 * steps + 1)
    frequency_hz = fft.rfftfreq(size, 1 / record.rate_hz)
    inside = (frequency_hz >= record.band_hz[0]) & (frequency_hz <= record.band_hz[1])
    window = max(
        3, round(_ARRIVAL_VALUES * record.rate_hz / (record.band_hz[1] - record.band_hz[0]))
    )
    times_s, gains, ramps = [], [], {}
    for day in record.days():
        searched = record.roles(day) == SEARCH
        hours = tuple((day.time_s[searched] % DAY_S / DAY_S - 0.5).tolist())
        if hours not in ramps:
            ramps = {hours: phasor(np.multiply.outer(frequency_hz, np.outer(drifts, hours)))}
        spectra = fft.rfft((day.values * day.coverage[..., None])[:, searched], size) * inside
        sums = fft.irfft((ramps[hours] @ spectra.T).T, size)
        power = uniform_filter1d(sums**2, window, axis=-1)[..., :: max(1, window // 4)]
        power /= np.maximum(np.median(power, axis=(1, 2), keepdims=True), 1e-30)
        sharpness = np.log(np.maximum(power.sum(axis=0).max(axis=-1), 1e-30))
        times_s.append(day.time_s.mean())
        gains.append(_SHARPNESS_WEIGHT * sharpness - _DRIFT_COST * (drifts != 0))
    nearest = np.searchsorted((np.array(times_s[1:]) + times_s[:-1]) / 2, timeline.centres_s)
    return drifts[_best_path(np.array(gains))][nearest]


def _best_path(gains: np.ndarray) -> np.ndarray:
    """The state of each row that maximises the summed gain, less a cost for each change."""
    values, sources = np.zeros(gains.shape[1]), np.zeros(gains.shape, int)
    for row, gain in enumerate(gains):
        stay = values >= values.max() - _CHANGE_COST
        sources[row] = np.where(stay, np.arange(values.size), values.argmax())
        values = np.maximum(values, values.max() - _CHANGE_COST) + gain
    path = [int(values.argmax())]
    for source in sources[:0:-1]:
        path.append(source[path[-1]])
    return np.array(path[::-1])


def find_peaks(traces: np.ndarray, sides: np.ndarray, record: PairRecord) -> Peaks:
    """The best delays of each trace, with all sides and components moved together.

    One side alone may carry the score. What noise would score is taken off.
    """
    z = match(traces, sides)
    upright, flipped = score(z, axis=2), score(-z, axis=2)
    either = np.maximum(upright, flipped).sum(axis=1)
    middle, rows = either[:, 1:-1], np.arange(len(traces))[:, None]
    heights = np.where((middle > either[:, :-2]) & (middle >= either[:, 2:]), middle, 0)
    count = min(_PEAKS, heights.shape[1] - 1)
    index = np.argpartition(-heights, count, axis=1)[:, :count] + 1
    position = index + vertex(*(either[rows, index + step] for step in (-1, 0, 1)))
    is_upright = (polarities(record.components) > 0).T.astype(np.float32)
    scores = upright[rows, :, index] @ is_upright + flipped[rows, :, index] @ (1 - is_upright)
    delay_s = record.lag_s[0] + position / (record.rate_hz * OVERSAMPLING)
    return Peaks(delay_s, scores - np.count_nonzero(sides.any(axis=-1)) / 2)


def follow(peaks: Peaks, time_days: np.ndarray, drift_s_day: np.ndarray, period_s: float) -> Track:
    """Find the track. `drift_s_day` is what is expected after a jump, `period_s` the shortest."""
    count, _, cases = peaks.score.shape
    flat = peaks.score.reshape(count, -1)
    states = np.argsort(-flat, axis=1)[:, :_PEAKS]
    jump_cost = _JUMP_COST + _JUMP_SHARE * max(float(np.median(flat.max(axis=1))), 0)

    # Columns: value, node, polarity, time, delay, drift, and the filter's covariance (3).
    pool = np.array([[0, -1, -1, time_days[0], np.inf, 0, 1, 0, 1]])
    parents, jumps = np.zeros(states.shape, int), np.zeros(states.shape, bool)
    for step, time in enumerate(time_days):
        peak, polarity = np.divmod(states[step], cases)
        gained, found_s = flat[step, states[step]], peaks.delay_s[step, peak]
        noise = period_s**2 * (_BIAS_PERIODS**2 + _NOISE_PERIODS**2 / np.maximum(gained, 1))
        value, node, sign, then, delay_s, drift, p00, p01, p11 = pool.T
        passed = time - then
        wander = (_DRIFT_CHANGE_PERIODS * period_s) ** 2 + (_DRIFT_CHANGE_SHARE * drift) ** 2
        p00 = p00 + passed * (2 * p01 + passed * p11) + wander * passed**3 / 3
        p01, p11 = p01 + passed * p11 + wander * passed**2 / 2, p11 + wander * passed
        miss_s = np.minimum(np.abs(found_s[:, None] - (delay_s + drift * passed)), 1e6)
        variance = p00 + noise[:, None]
        surprise = miss_s**2 / variance / _FREEDOM
        cost = (_FREEDOM + 1) / 2 * np.log1p(surprise) + np.log(variance / noise[:, None]) / 2
        cost[miss_s**2 > _FARTHEST_SIGMAS**2 * variance] = np.inf
        gains = value - cost - jump_cost * (sign != polarity[:, None])
        best = gains.argmax(axis=1)
        rows = np.arange(len(best))
        flips = (sign[0] >= 0) & (polarity != sign[0])
        restart = value[0] - jump_cost * ((node[0] >= 0) + _FLIP_SHARE * flips)
        jumps[step] = restart > gains[rows, best]
        parents[step] = np.where(jumps[step], node[0], node[best])

        predicted_s = np.where(jumps[step], found_s, (delay_s + drift * passed)[best])
        total = p00[best] + noise * (1 + surprise[rows, best])
        pull, push = p00[best] / total, p01[best] / total
        filtered = [
            predicted_s + pull * (found_s - predicted_s),
            drift[best] + push * (found_s - predicted_s),
            p00[best] * (1 - pull),
            p01[best] * (1 - pull),
            p11[best] - push * p01[best],
        ]
        fresh = [found_s, drift_s_day[step], noise, 0, _FIRST_DRIFT_S_DAY**2]
        new = np.empty((len(rows), 9))
        new[:, 0] = np.maximum(restart, gains[rows, best]) + gained
        new[:, 1], new[:, 2], new[:, 3] = step * states.shape[1] + rows, polarity, time
        for column, (restarted, continued) in enumerate(zip(fresh, filtered, strict=True), 4):
            new[:, column] = np.where(jumps[step], restarted, continued)
        pool = np.vstack([pool, new])
        pool = pool[np.argsort(-pool[:, 0])[:_SURVIVORS]]

    taken, jumped = np.full(count, -1), np.zeros(count, bool)
    last = int(pool[0, 1])
    while last >= 0:
        step, state = divmod(last, states.shape[1])
        taken[step], jumped[step] = states[step, state], jumps[step, state]
        last = parents[step, state]
    return _complete(peaks, time_days, taken, jumped, drift_s_day)


def _complete(
    peaks: Peaks,
    time_days: np.ndarray,
    taken: np.ndarray,
    jumped: np.ndarray,
    drift_s_day: np.ndarray,
) -> Track:
    """Give the skipped stacks the delay and polarity of their neighbours."""
    count, _, cases = peaks.score.shape
    on, scores = np.flatnonzero(taken >= 0), np.zeros(count)
    if not on.size:
        return Track(taken >= 0, scores, scores, scores.astype(int), taken, scores, 0.0)
    peak, polarity = np.divmod(taken[on], cases)
    found_s, scores[on] = peaks.delay_s[on, peak], peaks.score[on, peak, polarity]
    segment = np.cumsum(jumped[on] | np.r_[True, np.diff(polarity) != 0]) - 1
    drift = np.zeros(on.size)
    for number in range(segment[-1] + 1):
        inside = segment == number
        drift[inside] = _local_drift(time_days[on][inside], found_s[inside])
    # A segment too short to show its drift has that of its neighbours, as a rate outlasts a jump.
    known = np.isfinite(drift)
    drift = np.interp(on, on[known], drift[known]) if known.any() else drift_s_day[on]

    before = np.clip(np.searchsorted(on, np.arange(count), side="right") - 1, 0, None)
    after = np.clip(np.searchsorted(on, np.arange(count)), None, on.size - 1)
    within = (segment[before] == segment[after]) & (before != after)
    carried_s = found_s[before] + drift[before] * (time_days - time_days[on][before])
    jump_cost = _JUMP_COST + _JUMP_SHARE * max(np.median(scores[on]), 0)
    return Track(
        taken >= 0,
        np.where(within, np.interp(time_days, time_days[on], found_s), carried_s),
        drift[before],
        polarity[before],
        np.where(segment[before] == segment[after], segment[before], -1),
        scores,
        float(scores.sum() - jump_cost * segment[-1]),
    )


def _local_drift(time_days: np.ndarray, delay_s: np.ndarray) -> np.ndarray:
    """The running median of the slopes between neighbours, where it stands clear of their noise."""
    if time_days.size < 3:
        return np.full(time_days.size, np.nan)
    slopes = np.diff(delay_s) / np.diff(time_days)
    smooth = running_median(slopes, _DRIFT_STACKS)
    smooth = np.where(np.abs(smooth) > np.median(np.abs(np.diff(slopes))), smooth, 0)
    return np.r_[smooth[0], (smooth[1:] + smooth[:-1]) / 2, smooth[-1]]


def find_centre(clean: np.ndarray, record: PairRecord, zeros: list[float]) -> Centre:
    """The centre of a denoised stack (component, lag).

    `zeros` are the positions it would have if the clocks had been right at various times. They
    decide close calls, and stand in where only one side shows.
    """
    fine = oversample(clean, _FACTOR)
    energy = np.sum(fine**2, axis=0)
    peak, reach = int(energy.argmax()), record.reach * _FACTOR
    nearest = max(1, round(record.distance_km / FASTEST_KM_S * record.rate_hz * _FACTOR))
    first = max(0, peak - 2 * reach)
    fine, energy = fine[:, first : peak + 2 * reach], energy[first : peak + 2 * reach]
    nearest = min(nearest, energy.size)

    # Σ x(m + τ) x(m - τ) is the self-convolution. Lags too near m to hold an arrival are taken out,
    # or each single arrival would pass for a centre. Every other lag is enough for that sum.
    mirror = signal.fftconvolve(fine, fine, axes=-1).sum(axis=0)[::2] / 2
    padded, size = np.pad(fine, ((0, 0), (nearest, nearest))), energy.size
    stride = min(nearest, _FACTOR // 2)
    for lag in range(0, nearest, stride):
        late, early = (padded[:, nearest + step :][:, :size] for step in (lag, -lag))
        mirror -= np.sum(late * early, axis=0) * (stride if lag else stride / 2)
    total, positions = np.r_[0, np.cumsum(energy, dtype=float)], np.arange(size)
    before = total[np.maximum(positions - nearest, 0)]
    after = total[-1] - total[np.minimum(positions + nearest, size)]
    coefficient = mirror / np.sqrt(np.maximum(before * after, 1e-5 * total[-1] ** 2) + 1e-30)

    peaks = signal.find_peaks(mirror)[0]
    peaks = peaks[np.abs(peaks + first - peak) < reach]
    miss_s = np.abs((peaks + first)[:, None] / _FACTOR - zeros).min(axis=1) / record.rate_hz
    periods = miss_s * record.band_hz[1]
    balanced = np.minimum(before, after)[peaks] > _FAR_BALANCE * total[-1]
    alike = np.where(
        periods < _NEAR_PERIODS,
        coefficient[peaks] > _LEAST_COEFFICIENT,
        (coefficient[peaks] > _FAR_COEFFICIENT) & balanced,
    )
    alike &= (before + after)[peaks] > _LEAST_ENERGY * total[-1]
    if alike.any():
        favour = np.where(periods < _ZERO_PERIODS, _ZERO_FAVOUR, 1)
        chosen = np.argmax(mirror[peaks] * alike * favour)
        best = peaks[chosen]
        position = (first + best + vertex(*mirror[best - 1 : best + 2])) / _FACTOR
        rival = mirror[peaks[peaks != best]].max(initial=0) / mirror[best]
        at_zero = bool(periods[chosen] < _NEAR_PERIODS)
        if rival < (_ZERO_FAVOUR if at_zero else CLEAR_RIVAL):
            return Centre(float(position), float(min(coefficient[best], 1)), float(rival), at_zero)
    return Centre(_plausible(peak / _FACTOR, record, zeros))


def _plausible(arrival: float, record: PairRecord, zeros: list[float]) -> float:
    """The first of the zeros from which a wave could reach the arrival."""
    for zero in zeros:
        if abs(arrival - zero) / record.rate_hz < record.longest_travel_s:
            return zero
    travel_s = record.distance_km / CRUSTAL_KM_S
    return arrival - np.sign(arrival - zeros[0]) * travel_s * record.rate_hz
