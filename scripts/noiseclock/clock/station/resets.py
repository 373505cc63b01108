"""Clocks that run free and are reset so often that the stacks cannot follow them.

The course is found in single hours: straight runs at one rate, with a step between them.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from noiseclock.base.times import DAY_S, HOUR_S
from noiseclock.clock.evidence import LEAST_EVIDENCE, SEARCH, evidence_of_change
from noiseclock.clock.fit.course import Course, Series
from noiseclock.clock.numerics import robust_fit, scatter, vertex
from noiseclock.clock.pair.align import FASTEST_DRIFT_S_DAY
from noiseclock.clock.station.clock import Clock, Moment, Part
from noiseclock.clock.station.hours import Gaps, Hours, Scores, place_jumps
from noiseclock.correlation.masks import runs

# So many steps of one sign make a habit, which is one event.
FEWEST_RESETS = 4
_ONE_SIGN_SHARE = 0.75
# A step of more than this many usual ones is a jump of its own.
_LARGEST_RESET = 4.0
# A search pays where, for some days, the hours of all pairs stray from their stacks by this phase.
_RESTLESS_RAD = 0.25
_RESTLESS_HOURS = 72
# So it does where jumps and stray values make up this share of the stacks.
_STRAY_SHARE = 0.2
# A record of so many hours is tried first where it strays, with this margin to each side, unless
# that is more than this share of it.
_LONG_HOURS, _TRIAL_MARGIN_HOURS, _TRIAL_SHARE = 96 * 24, 7 * 24, 0.5
# The course is sought within so many of the shortest periods of the stacks' values.
_REACH_PERIODS = 8
# The rates that are tried at first, to each side of zero.
_RATES = 20
# A step costs this log likelihood and this share of an hour's usual score. A new rate costs more.
_STEP_COST, _STEP_SHARE, _NEW_RATE_STEPS = 6.0, 0.4, 4.0
# How often the course and the reference correlations are improved in turn.
_ROUNDS = 3


def restlessness_rad(hours: Hours, station: int) -> np.ndarray:
    """The phase by which all of a station's pairs stray from their stacks, about each hour.

    Noise is not shared by neighbouring hours, so only a lasting phase adds to their product.
    """
    shares = []
    for pair in hours.pairs_of(station).tolist():
        delays = hours.delays(pair)
        looks = np.nan_to_num([delays.hour_quadrature.data, delays.hour_strength.data])
        turned, upright = uniform_filter1d(looks[:, 1:] * looks[:, :-1], _RESTLESS_HOURS)
        # Where a pair shows next to nothing, its phase says nothing.
        shares.append(np.where(turned + upright > 1, turned / (turned + upright + 1e-9), np.inf))
    least = np.min(shares, axis=0) if shares else np.zeros(0)
    return np.sqrt(np.where(np.isfinite(least), np.maximum(least, 0), 0))


def is_restless(
    hours: Hours, station: int, series: Series, min_fault_s: float, phase_rad: np.ndarray
) -> bool:
    """Whether a search through all of a station's hours may pay: they stray, or its stacks do."""
    clock, known = hours.clocks[station], np.isfinite(series.value)
    strays = np.sum(known & ~clock.agrees(series, min_fault_s))
    scattered = (
        clock.course.scale * np.median(series.sigma[known]) > min_fault_s if known.any() else False
    )
    unfit = strays + len(clock.parts) > max(FEWEST_RESETS, _STRAY_SHARE * known.sum()) or scattered
    wandering = any(
        each.bend * series.spacing**1.5 > min_fault_s / 2 for each in clock.course.form.drifts
    )
    straying = phase_rad > _RESTLESS_RAD
    if not known.any() or not (unfit or wandering or straying.any()):
        return False
    short = hours.timeline.end_s - hours.timeline.start_s < _LONG_HOURS * HOUR_S
    if short or unfit or wandering or len(clock.parts) > FEWEST_RESETS:
        return True
    # In a long record some storm turns the phase. So those days are searched first, as a trial.
    near = maximum_filter1d(straying, 2 * _TRIAL_MARGIN_HOURS + 1)
    spans_s = (hours.timeline.start_s + HOUR_S * np.array(run) for run in runs(near))
    return near.mean() > _TRIAL_SHARE or any(
        len(_hourly_course(hours, station, series, tuple(span_s), min_fault_s)[0]) > FEWEST_RESETS
        for span_s in spans_s
    )


def follow_resets(
    hours: Hours, station: int, series: Series, min_fault_s: float, gaps: Gaps
) -> bool:
    """Replace a clock's parts by the course of its hours, if the held-out hours confirm it."""
    clock, timeline = hours.clocks[station], hours.timeline
    span_s, before = (timeline.start_s, timeline.end_s), replace(clock)
    known = np.isfinite(series.value)

    def fit(everything: bool) -> bool:
        parts, time_s = _hourly_course(hours, station, series, span_s, min_fault_s, everything)
        if not parts:
            return False
        clock.parts, clock.course = parts, Course.zero(0, clock.days(timeline.end_s).item())
        # Blurred reference correlations leave the constant open. The stacks, being means, fix it.
        stack = timeline.index(time_s)
        counts = np.maximum(np.bincount(stack, minlength=timeline.count), 1)
        mean_s = np.bincount(stack, clock.error_s(time_s), timeline.count) / counts
        shift_s = float(np.median((series.value - mean_s)[known])) * (not everything)
        clock.parts = [replace(part, offset_s=part.offset_s + shift_s) for part in clock.parts]
        return True

    def differing(time_s: np.ndarray) -> np.ndarray:
        apart_s = np.abs(clock.error_s(time_s) - before.error_s(time_s))
        # The searched hours do not say to which run an hour between two of them belongs.
        between = np.abs(time_s[:, None] - clock.jump_times_s).min(axis=1) < HOUR_S
        return np.where((apart_s > min_fault_s) & ~between, 0, np.nan)

    for round_ in range(_ROUNDS):
        if round_:
            hours.restack(station)
        if not (shown := fit(everything=False) and len(clock.parts) > FEWEST_RESETS):
            break
    if shown := shown and resets_of(clock).size > 0:
        new, old = (
            hours.probed(station, *span_s, lambda t, c=each: c.error_s(t) + differing(t))  # type: ignore[misc]
            for each in (clock, before)
        )
        shown = evidence_of_change(new, old) > LEAST_EVIDENCE
    # A clock that wanders can seem to have a habit in half of its hours.
    if not (shown and fit(everything=True) and resets_of(clock).size):
        clock.parts, clock.course = before.parts, before.course
        hours.forget_restacks(station)
        return False
    place_jumps(hours, station, gaps)
    clock.hourly = True
    clock.blur_s = float(np.median([abs(clock.step(n)[0]) for n in range(1, len(clock.parts))])) / 4
    return True


def resets_of(clock: Clock) -> np.ndarray:
    """The parts that begin with a reset: one of many steps of like size that undo the drift.

    The steps of a clock that was fitted to its hours need only share their sign.
    """
    sizes_s = np.array([clock.step(number)[0] for number in range(1, len(clock.parts))])
    if sizes_s.size < FEWEST_RESETS or not (usual_s := np.median(sizes_s)):
        return np.zeros(0, int)
    lengths = np.diff(clock.days([clock.epoch_s, *clock.jump_times_s]))
    gained_s = -rates_of(clock)[:-1] * np.median(lengths) / usual_s > 1 / _LARGEST_RESET
    alike = (sizes_s / usual_s > 0) & (sizes_s / usual_s < _LARGEST_RESET)
    stepping = all(part.offset_sigma_s for part in clock.parts)
    alike &= gained_s | stepping
    habit = alike.sum() >= max(FEWEST_RESETS, _ONE_SIGN_SHARE * alike.size)
    return np.flatnonzero(alike & habit) + 1


def rates_of(clock: Clock) -> np.ndarray:
    """Each part's mean drift in s/day."""
    start_s, end_s = clock.epoch_s + np.array(clock.course.form.edges)[[0, -1]] * DAY_S
    spans_s = pairwise([start_s, *clock.jump_times_s, end_s])
    return np.array(
        [clock.rate_s_day(p, *span)[0] for p, span in zip(clock.parts, spans_s, strict=True)]
    )


def _hourly_course(
    hours: Hours,
    station: int,
    series: Series,
    span_s: tuple[float, float],
    min_fault_s: float,
    everything: bool = False,
) -> tuple[list[Part], np.ndarray]:
    """The best course through a span's searched hours, or through all, and those hours' times."""
    clock, known = hours.clocks[station], np.isfinite(series.value)
    centres_s, stacked_s = hours.timeline.centres_s[known], series.value[known]
    count = round(2 * _REACH_PERIODS * hours.period_s / hours.step_s)
    offsets_s = np.arange(-count, count + 1) * hours.step_s / 2

    def nearest(time_s: np.ndarray) -> np.ndarray:
        return stacked_s[np.searchsorted((centres_s[1:] + centres_s[:-1]) / 2, time_s)]

    scores = hours.scores(station, *span_s, lambda t: nearest(t)[:, None] + offsets_s)
    rows = (scores.role == SEARCH) | everything
    time_s = scores.time_s[rows]
    if time_s.size < 2 * FEWEST_RESETS:
        return [], time_s
    scores = replace(scores, time_s=time_s, score=scores.score[rows])
    rates = np.linspace(-FASTEST_DRIFT_S_DAY, FASTEST_DRIFT_S_DAY, 2 * _RATES + 1)
    rates = np.union1d(rates, rates_of(clock))
    return _parts(clock, scores, nearest(time_s), offsets_s, rates, min_fault_s), time_s


def _parts(
    clock: Clock,
    scores: Scores,
    base_s: np.ndarray,
    offsets_s: np.ndarray,
    rates: np.ndarray,
    min_fault_s: float,
) -> list[Part]:
    """Find the best course through scores (hour, offset from the base), and fit its runs."""
    days, step_s = clock.days(scores.time_s), offsets_s[1] - offsets_s[0]
    moves = np.diff(np.round((np.outer(days, rates) - base_s[:, None]) / step_s), axis=0)
    cost = _STEP_COST + _STEP_SHARE * float(np.median(scores.score.max(axis=1)))
    column, rate, run = _best_course(scores.score, moves.astype(int), cost)

    # Each hour's own peak beside the course, and how sure its strength makes that.
    rows, column = np.arange(days.size), np.clip(column, 2, offsets_s.size - 3)
    around = np.sqrt([scores.score[rows, column + step] for step in (-2, 0, 2)])
    seen_s = base_s + offsets_s[column] + 2 * step_s * vertex(*around)
    sigma_s = 2 * step_s / np.maximum(around[1], 0.1)
    regime = np.r_[0, np.cumsum(np.diff(rate) != 0)]
    starts = np.flatnonzero(np.diff(run, prepend=-1))
    parts = []
    for inside in (regime == number for number in range(regime[-1] + 1)):
        own = np.unique(run[inside])
        steps = run[inside, None] == own
        slope = days[inside, None] - days[starts[run[inside]], None]
        fitted, covariance, residual = robust_fit(
            np.c_[steps, slope], seen_s[inside], sigma_s[inside]
        )
        if not abs(fitted[-1]) * slope.max() > min_fault_s:
            slope = slope[:, :0]
            fitted, covariance, residual = robust_fit(1.0 * steps, seen_s[inside], sigma_s[inside])
        # The rate's own error is in that of the offsets, as each run counts from its start.
        drift = float(fitted[own.size :].sum())
        spread_s = np.sqrt(np.diag(covariance)) * max(scatter(residual), 1)
        for first, offset_s, offset_sigma_s in zip(starts[own], fitted, spread_s, strict=False):
            since = Moment(clock.epoch_s, clock.epoch_s)
            if first:
                # The step lies between two hours, and is looked for a little wider.
                between_s, slack_s = scores.time_s[first - 1 : first + 1], 2 * scores.length_s
                since = Moment(between_s[0] - slack_s, between_s[1] + slack_s, placed=False)
            offset_s -= drift * days[first]
            parts.append(
                Part(since, 0, offset_s, float(np.hypot(offset_sigma_s, step_s / 2)), drift)
            )
    return parts


def _best_course(score: np.ndarray, moves: np.ndarray, cost: float) -> tuple[np.ndarray, ...]:
    """Viterbi's search over (rate, offset). Returns each hour's offset, rate and run, by number.

    `moves` (hour, rate) says by how many offsets each rate goes on from one hour to the next.
    """
    (count, width), rates = score.shape, np.arange(moves.shape[1])
    value = np.tile(score[0].astype(float), (rates.size, 1))
    # Each state knows the hour at which its run began. Each hour keeps its best state by rate.
    began, fresh = np.zeros(value.shape, int), np.zeros((count, rates.size), int)
    ends = np.zeros((count, 2, rates.size), int)
    for hour in range(count):
        if hour:
            best = value.max(axis=1)
            changed = best.max() - _NEW_RATE_STEPS * cost
            fresh[hour] = np.where(best - cost >= changed, rates, best.argmax())
            stepped = np.maximum(best - cost, changed)[:, None]
            source = np.arange(width) - moves[hour - 1][:, None]
            at = rates[:, None], np.clip(source, 0, width - 1)
            kept = np.where(source == at[1], value[at], -np.inf)
            value, began = (
                np.maximum(kept, stepped) + score[hour],
                np.where(kept >= stepped, began[at], hour),
            )
        ends[hour, 0] = value.argmax(axis=1)
        ends[hour, 1] = began[rates, ends[hour, 0]]
    column, rate_of, is_start = np.zeros((3, count), int)
    last, rate = count - 1, int(value.max(axis=1).argmax())
    while last >= 0:
        end, first = ends[last, :, rate]
        column[first : last + 1] = end - np.r_[np.cumsum(moves[first:last, rate][::-1])[::-1], 0]
        rate_of[first : last + 1], is_start[first] = rate, 1
        last, rate = first - 1, fresh[first, rate]
    return column, rate_of, np.cumsum(is_start) - 1
