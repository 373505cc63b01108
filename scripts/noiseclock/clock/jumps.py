"""The search for jumps in a series of stacks. The course between them is the model's."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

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
    search = _Revision(series, known, least_jump, free)
    curve = search.curve(segments)
    # Straight runs misjudge a curve, and know nothing of each other's rates.
    while not breaks and (trials := [search.curve(each) for each in search.changes(curve)]):
        if (best := min([curve, *filter(search.is_jumping, trials)], key=search.cost)) is curve:
            break
        curve = best
    return curve


@dataclass(frozen=True)
class _Revision:
    """Tries other segments on a series, by the cost of the whole course."""

    series: Series
    known: np.ndarray
    least_jump: float
    free: bool
    chosen: dict[bytes, tuple[Drift, ...]] = field(default_factory=dict)

    def curve(self, segments: list[np.ndarray]) -> Curve:
        time, half = self.series.time, self.series.spacing / 2
        inner = [(time[one[-1]] + time[other[0]]) / 2 for one, other in pairwise(segments)]
        edges, own = np.r_[time[0] - half, inner, time[-1] + half], np.concatenate(segments)
        options = self.least_jump, self.free, self.chosen
        return Curve(segments, choose_course(self.series[own], edges.tolist(), *options))

    def is_jumping(self, curve: Curve) -> bool:
        """Whether each of its jumps is large enough to be one, and leads to more than one stack."""
        inner, numbers = curve.course.form.edges[1:-1], np.arange(len(curve.segments) - 1)
        steps = curve.course.at(inner, numbers + 1) - curve.course.at(inner, numbers)
        return bool(np.all(np.abs(steps) > self.least_jump)) and min(map(len, curve.segments)) > 1

    def cost(self, curve: Curve) -> float:
        time, value, course = self.series.time, self.series.value, curve.course
        strays = np.setdiff1d(self.known, np.concatenate(curve.segments))
        # Outliers of every order of magnitude are equally likely.
        miss = np.abs(value - course.at(time))[strays] / self.series.sigma[strays]
        cost = course.cost + 2 * np.log(np.maximum(miss / OUTLIER_SIGMAS, 1)).sum()
        cost += PRIORS.outlier_cost * strays.size
        for one, other in pairwise(curve.segments):
            # The stack that holds a jump may lie anywhere between its two sides.
            if (
                other[0] - one[-1] == 2
                and np.prod(value[[one[-1], other[0]]] - value[one[-1] + 1]) < 0
            ):
                cost -= PRIORS.outlier_cost
            if np.ptp(course.at(time[[one[0], other[0]]])) < self.least_jump / 2:
                cost -= PRIORS.jump_cost - PRIORS.return_cost
        return float(cost)

    def changes(self, curve: Curve) -> Iterator[list[np.ndarray]]:
        """Segments with one jump less, one more, or a run of outliers taken in."""
        known, value, now = self.known, self.series.value, curve.segments
        kept, starts = np.concatenate(now), {each[0] for each in now[1:]}
        for number, (one, other) in enumerate(pairwise(now)):
            # A step that is no larger than its neighbours may be a part of their curve.
            around = np.abs(np.diff(value[np.r_[one[-3:], other[:3]]]))
            small = around[min(one.size, 3) - 1] < OUTLIER_SIGMAS * np.sort(np.r_[0, around])[-2]
            if small and (curve.course.form.within(number) or curve.course.form.within(number + 1)):
                yield _cut(kept, starts - {other[0]})
        left = (value - curve.values(self.series.time))[kept]
        for apart in 1, 2:
            steps = np.abs(left[apart:] - left[:-apart])
            if steps.size and steps[at := steps.argmax()] > self.least_jump:
                yield _cut(np.delete(kept, slice(at + 1, at + apart)), starts | {kept[at + apart]})
        for first, last in runs(~np.isin(known, kept)):
            if last - first > 1:
                more, ends = (
                    np.union1d(kept, known[first:last]),
                    {known[first], known[last - 1] + 1},
                )
                others = starts - set(known[first : last + 1])
                yield from (_cut(more, others | own) for own in [*({end} for end in ends), ends])
        # In a clock that wanders, only a step that stands out from all the others is a jump.
        if len(now) > 2 and known.size >= _FEWEST_POINTS:
            walks = _cut(known, known[1:][_stands_out(self.series[known])])
            if 0 < len(walks := [each for each in walks if each.size > 1]) < len(now):
                yield walks


def _cut(points: np.ndarray, starts: Iterable[int]) -> list[np.ndarray]:
    parts = np.split(points, np.searchsorted(points, sorted(starts)))
    return [each for each in parts if each.size]


def _stands_out(series: Series) -> np.ndarray:
    """The steps that are far larger than all the others, beyond the usual rate."""
    spacing, steps = np.diff(series.time), np.diff(series.value)
    steps = (steps - np.median(steps / spacing) * spacing) / np.sqrt(spacing)
    return np.abs(steps) > _JUMP_STEPS * scatter(steps)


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
