"""The search for jumps in a series of stacks. The course between them is the model's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from noiseclock.clock.fit.choice import choose_course
from noiseclock.clock.fit.course import Course, Drift, Form, Series, fit_form
from noiseclock.clock.fit.priors import PRIORS
from noiseclock.clock.numerics import OUTLIER_SIGMAS, scatter
from noiseclock.correlation.masks import runs

# The fewest points whose scatter can be estimated.
_FEWEST_POINTS = 8
# A wandering course jumps where it takes this many of its usual steps at once.
_JUMP_STEPS = 6.0
# The bias that neighbours share does not show in their differences, and adds about a fifth.
_HIDDEN_BIAS = 1.2
# Scatter that exceeds its own changes by more than this factor is the bend of a curve.
_CURVE_MARGIN = 1.5


@dataclass(frozen=True)
class StraightRun:
    """The points that one constant, or one line, describes."""

    points: np.ndarray
    sloped: bool


@dataclass(frozen=True)
class Curve:
    """The points of each segment, and the course through them. Any other point is an outlier."""

    segments: list[np.ndarray]
    course: Course

    def values(self, time: np.ndarray) -> np.ndarray:
        """The course at its points, and NaN at the others."""
        points, values = np.concatenate(self.segments), np.full(time.size, np.nan)
        values[points] = self.course.at(time[points])
        return values


def find_curve(
    series: Series, least_jump: float, breaks: Sequence[float] = (), free: bool = False
) -> Curve | None:
    """Follow a series with gaps (NaN). At the `breaks` a jump of any significant size is accepted.

    >>> time = np.arange(20.0)
    >>> value = np.where(time < 10, 0, 3 + 0.5 * (time - 10))
    >>> course = find_curve(Series(time, value, np.full(20, 0.03)), 0.2).course
    >>> course.form.edges, (course.at([5, 12]).round(3) + 0).tolist()
    ((-0.5, 9.5, 19.5), [0.0, 4.0])
    """
    time, known = series.time, np.flatnonzero(np.isfinite(series.value))
    if not known.size:
        return None

    # More scatter than this is no noise of the measurement: the clock itself wanders.
    most = np.maximum(OUTLIER_SIGMAS * series.sigma, least_jump / 2)
    excess = _excess(time[known], series.value[known], series.sigma[known])
    scaled = replace(series, sigma=np.minimum(series.sigma * excess, most), scaled=True)
    # A rate outlasts jumps. Without it, a segment too short to show a rate is straight too.
    rates = np.diff(series.value[known]) / np.diff(time[known])
    if rates.size > 2 and abs(rate := np.median(rates)) > OUTLIER_SIGMAS * scatter(rates - rate):
        scaled = replace(scaled, value=series.value - rate * time)
    segments = _segments(scaled, known, least_jump, breaks, free)
    if not breaks:
        segments = _revised(scaled, known, segments, least_jump, free)
    inner = [(time[one[-1]] + time[other[0]]) / 2 for one, other in pairwise(segments)]
    edges = np.r_[time[0] - series.spacing / 2, inner, time[-1] + series.spacing / 2].tolist()
    return Curve(segments, choose_course(series[np.concatenate(segments)], edges, least_jump, free))


def _revised(
    series: Series, known: np.ndarray, segments: list[np.ndarray], least_jump: float, free: bool
) -> list[np.ndarray]:
    """Straight runs misjudge a curve. So take the best of a few changes, as long as one pays."""
    time, value = series.time, series.value

    @cache
    def course_of(points: tuple[int, ...]) -> Course:
        edges = time[points[0]] - series.spacing, time[points[-1]] + series.spacing
        return choose_course(series[list(points)], edges, least_jump, free)

    def cost(trial: list[np.ndarray]) -> float:
        kept = np.concatenate(trial)
        strays = np.setdiff1d(known, kept)
        # Outliers of every order of magnitude are equally likely.
        miss = np.abs(value[strays] - np.interp(time[strays], time[kept], value[kept]))
        sizes = np.log(np.maximum(miss / series.sigma[strays] / OUTLIER_SIGMAS, 1))
        courses = [course_of(tuple(each)) for each in trial]
        firsts = np.array(
            [course.at(time[each[0]])[0] for course, each in zip(courses, trial, strict=True)]
        )
        jumps = np.where(
            np.abs(np.diff(firsts)) < least_jump / 2, PRIORS.return_cost, PRIORS.jump_cost
        )
        # The stack that holds a jump may lie anywhere between its two sides.
        beside = {b[0] - 1: [a[-1], b[0]] for a, b in pairwise(trial) if b[0] - a[-1] == 2}
        blended = [n in beside and np.prod(value[beside[n]] - value[n]) < 0 for n in strays]
        outliers = np.where(blended, 0, PRIORS.outlier_cost) + 2 * sizes
        return sum(course.cost for course in courses) + jumps.sum() + outliers.sum()

    def changes(now: list[np.ndarray]) -> Iterator[list[np.ndarray]]:
        kept, starts = np.concatenate(now), [each[0] for each in now[1:]]

        def cut(points: np.ndarray, at: Any) -> list[np.ndarray]:
            return [
                each for each in np.split(points, np.searchsorted(points, sorted(at))) if each.size
            ]

        for number, points in enumerate(now):
            course = course_of(tuple(points))
            if number and not (course.steady and course_of(tuple(now[number - 1])).steady):
                # A step that is no larger than its neighbours may be a part of their curve.
                around = np.abs(np.diff(value[np.r_[now[number - 1][-3:], points[:3]]]))
                step = around[min(now[number - 1].size, 3) - 1]
                if step < OUTLIER_SIGMAS * np.sort(np.r_[0, around])[-2]:
                    yield cut(kept, set(starts) - {points[0]})
            if (
                not course.steady
                and points.size > 3
                and (steps := _odd_steps(series[points])).max() > least_jump
            ):
                yield cut(kept, [*starts, points[steps.argmax() + 1]])
        # Outliers in a row may be a drift that ends in a jump, or begins with one.
        for first, last in runs(~np.isin(known, kept)):
            if last - first > 1:
                more = np.union1d(kept, known[first:last])
                others = [
                    at for at in starts if not known[first] < at <= known[min(last, known.size - 1)]
                ]
                yield from (cut(more, [*others, at]) for at in (known[first], known[last - 1] + 1))
        # In a clock that wanders, only a step that stands out from all the others is a jump.
        if len(now) > 2 and known.size >= _FEWEST_POINTS:
            walks = cut(known, known[1:][_odd_steps(series[known]) > 0])
            if 0 < len(walks := [each for each in walks if each.size > 1]) < len(now):
                yield walks

    while (best := min([segments, *changes(segments)], key=cost)) is not segments:
        segments = best
    return segments


def _odd_steps(series: Series) -> np.ndarray:
    """The size of each step that stands out from all the others, beyond the usual rate, or zero."""
    spacing, steps = np.diff(series.time), np.diff(series.value)
    steps = np.abs(steps - np.median(steps / spacing) * spacing)
    return steps * (steps / np.sqrt(spacing) > _JUMP_STEPS * scatter(steps / np.sqrt(spacing)))


def _segments(
    series: Series, known: np.ndarray, least_jump: float, breaks: Sequence[float], free: bool
) -> list[np.ndarray]:
    """Split a series into straight runs, and join those that have no jump between them."""
    time, value, noise = series.time, series.value, series.sigma
    lines = [
        StraightRun(part[run.points], run.sloped)
        for part in np.split(known, np.searchsorted(time[known], sorted(breaks)))
        if part.size
        for run in partition(time[part], value[part], noise[part])
    ] or [StraightRun(known[[np.argsort(value[known])[known.size // 2]]], False)]
    segments = [run.points for run in lines]

    def edges_of(points: np.ndarray) -> tuple[float, float]:
        return time[points[0]] - series.spacing, time[points[-1]] + series.spacing

    def is_jump(number: int) -> bool:
        points = segments[number - 1 : number + 1]
        between, pair = time[[points[0][-1], points[1][0]]], courses[number - 1 : number + 1]
        step = pair[1].at(between) - pair[0].at(between)
        sides = (each.sigma_of(each.form.basis(between)) / min(each.scale, 1) for each in pair)
        spread = np.hypot(*sides).mean()
        if any(between[0] < moment <= between[1] for moment in breaks):
            return bool(np.abs(step).mean() > OUTLIER_SIGMAS * spread)
        # Lines that cross between the two points make a corner, however steep they are.
        size = np.abs(step).min() if step[0] * step[1] > 0 else 0
        floor = PRIORS.least_drift_sigmas * np.median(noise[np.concatenate(points)])
        return bool(size > max(least_jump, floor, OUTLIER_SIGMAS * spread))

    forms = (Form(at := edges_of(run.points), (Drift(*at),) * run.sloped) for run in lines)
    courses = [fit_form(series[own], form) for own, form in zip(segments, forms, strict=True)]
    for attempt in range(len(lines)):
        cuts = [0, *filter(is_jump, range(1, len(segments))), len(segments)]
        if attempt and len(cuts) > len(segments):
            break
        segments = [np.concatenate(segments[first:last]) for first, last in pairwise(cuts)]
        if len(segments) == 1:
            break
        courses = [choose_course(series[own], edges_of(own), least_jump, free) for own in segments]
    return segments


def _excess(time: np.ndarray, value: np.ndarray, sigma: np.ndarray) -> float:
    """The noise in units of sigma, from how far each point lies off its neighbours' line."""
    if time.size < _FEWEST_POINTS:
        return 1.0
    share = (time[1:-1] - time[:-2]) / (time[2:] - time[:-2])
    off = value[1:-1] - (1 - share) * value[:-2] - share * value[2:]
    spread = np.sqrt(sigma[1:-1] ** 2 + ((1 - share) * sigma[:-2]) ** 2 + (share * sigma[2:]) ** 2)
    # A curved course is off the line by the same from one point to the next, and noise is not.
    changing = scatter(np.diff(off / spread)) / np.sqrt(10 / 3)
    return max(1.0, _HIDDEN_BIAS * min(scatter(off / spread), _CURVE_MARGIN * changing))


def partition(time: np.ndarray, value: np.ndarray, sigma: np.ndarray) -> list[StraightRun]:
    """Split a series. Points that fit no straight run belong to none.

    >>> value = np.array([0, 0, 0, 9, 0, 0, 5, 5, 5.0])
    >>> [s.points.tolist() for s in partition(np.arange(9.0), value, np.full(9, 0.1))]
    [[0, 1, 2, 4, 5], [6, 7, 8]]
    """
    kept = np.arange(time.size)
    for _ in range(3):
        found = _partition(time[kept], value[kept], sigma[kept])
        lines = [StraightRun(kept[run.points], run.sloped) for run in found]
        # An outlier cuts its run in two, so the search is repeated without it.
        if not lines or sum(run.points.size for run in lines) == kept.size:
            break
        kept = np.concatenate([run.points for run in lines])
    return lines


def _partition(time: np.ndarray, value: np.ndarray, sigma: np.ndarray) -> list[StraightRun]:
    count, weight = time.size, sigma**-2.0
    best, origin = np.zeros(count + 1), np.full(count + 1, -1)
    sloped, first = np.zeros(count + 1, bool), 0
    for end in range(1, count + 1):
        # Sums run back from the newest point, and are taken about it, to keep their precision.
        back = slice(end - 1, first - 1 if first else None, -1)
        w, t, y = weight[back], time[back] - time[end - 1], value[back] - value[end - 1]
        wt, wy = w * t, w * y
        sw, st, sy, stt, sty, syy = np.array([w, wt, wy, wt * t, wt * y, wy * y]).cumsum(1)
        flat = syy - sy**2 / sw
        line = flat - (sty - st * sy / sw) ** 2 / np.maximum(stt - st**2 / sw, 1e-30)
        line[:2] = flat[:2]
        total = best[back] + np.minimum(flat, line + PRIORS.drift_cost) + PRIORS.jump_cost
        length = int(total.argmin())
        best[end] = min(total[length], best[end - 1] + PRIORS.outlier_cost)
        if total[length] <= best[end]:
            origin[end], sloped[end] = (
                end - 1 - length,
                line[length] + PRIORS.drift_cost < flat[length],
            )
        hopeful = np.flatnonzero(total <= best[end] + 2 * PRIORS.jump_cost + PRIORS.drift_cost)
        # A start stays in the running until it has the three points that a line needs.
        first = max(first, end - 1 - max(int(hopeful.max()), 1))
    lines, end = [], count
    while end > 0:
        if origin[end] >= 0:
            lines.append(StraightRun(np.arange(origin[end], end), bool(sloped[end])))
        end = origin[end] if origin[end] >= 0 else end - 1
    return lines[::-1]
