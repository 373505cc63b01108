"""Choose a clock's form by its marginal likelihood: its rests, drifts, corners and bends."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from noiseclock.clock.fit.course import Course, Drift, Form, Series, fit_form, sag
from noiseclock.clock.fit.priors import PRIORS
from noiseclock.clock.numerics import running_median

# The terms of a drift's sum end at this share of a stack's sigma, or at this count.
_FINEST_SIGMAS, _MOST_MODES = 0.1, 400
# Each bend that is tried is so many times the one before.
_BEND_STEP = 2.5
# A course that moves by more than this many least jumps from stack to stack cannot be followed.
_WILDEST_JUMPS = 5.0
# A segment with more corners than this is better served by a bend.
_MOST_CORNERS = 6
# A corner is first tried at these shares of a drift's stacks.
_CUT_SHARES = np.r_[0, 0.03, np.linspace(0.1, 0.9, 7), 0.97, 1]


def choose_course(
    series: Series,
    edges: Sequence[float],
    least_jump: float,
    free: bool = False,
    chosen: dict[bytes, tuple[Drift, ...]] | None = None,
) -> Course:
    """The likeliest course with these jumps. A `free` clock never rests.

    `chosen` remembers each segment's drifts, for other calls on stacks of the same series.

    >>> time = np.arange(30.0)
    >>> series = Series(time, 0.5 * np.maximum(time - 12.3, 0), np.full(30, 0.03))
    >>> np.round(choose_course(series, (0, 30), 0.2).form.corners, 1).tolist()
    [12.3]
    """
    owner, drifts = np.searchsorted(edges[1:-1], series.time, side="right"), list[Drift]()
    chosen = {} if chosen is None else chosen
    for number, limits in enumerate(pairwise(edges)):
        if (own := series[owner == number]).time.size >= 3:
            if (key := np.r_[limits, own.time].tobytes()) not in chosen:
                chosen[key] = _Chooser(own, limits, least_jump, free).best_segment().form.drifts
            drifts += chosen[key]
        elif free:
            drifts.append(Drift(limits[0], limits[1]))
    chooser = _Chooser(series, tuple(edges), least_jump, free)
    if len(edges) == 2:
        return chooser.fit(drifts)
    return chooser.joined(drifts)


@dataclass(frozen=True)
class _Chooser:
    """Searches among the forms of one series."""

    series: Series
    edges: tuple[float, ...]
    least_jump: float
    free: bool

    @property
    def least_drift(self) -> float:
        by_noise = PRIORS.least_drift_sigmas * self.series.usual_sigma
        return max(PRIORS.least_drift_share * self.least_jump, by_noise)

    def least_bend(self, drift: Drift) -> float:
        """That of a free clock's crystal. For any other, as much as its stacks could hide."""
        if self.free:
            return PRIORS.least_bend_s_day
        count = np.diff(np.searchsorted(self.series.time, drift[:2])).item()
        # A sine takes half of the values' weight, and the line through them most of the rest.
        hidden = self.series.usual_sigma * np.sqrt(10 / max(count, 10))
        hidden *= 1 if drift.start in self.edges else PRIORS.lost_lock_bends
        return hidden / PRIORS.ageing_factor / sag(drift.end - drift.start)

    def sized(self, drift: Drift) -> Drift:
        """The drift with at least the least bend, and with the terms that can matter."""
        least, length = self.least_bend(drift), drift.end - drift.start
        bend = max(drift.bend, least)
        modes = np.sqrt(bend * sag(length) / _FINEST_SIGMAS / self.series.usual_sigma)
        modes = 1 + min(modes + 1, length / self.series.spacing, _MOST_MODES)
        return Drift(drift.start, drift.end, bend, int(modes), bend > least)

    def fit(self, drifts: Iterable[Drift]) -> Course:
        """The course with these drifts, at a further cost for those that could pass for jumps.

        At a corner, a drift over fewer than three whole stacks would be a jump by another name.
        """
        form, spacing = (
            Form(self.edges, tuple(map(self.sized, sorted(drifts)))),
            self.series.spacing,
        )
        course, cost = fit_form(self.series, form), 0.0
        for start, end, bend, _, curved in form.drifts:
            wildness = curved * (bend * spacing**1.5 / PRIORS.wild_share / self.least_jump) ** 2
            cost += PRIORS.wild_cost * wildness / (1 + wildness)
            margins = (
                np.array([1, -1]) * [start not in self.edges, end not in self.edges] * spacing / 2
            )
            if (
                margins.any()
                and np.diff(np.searchsorted(self.series.time, np.add((start, end), margins))) < 3
            ):
                cost = np.inf
        return replace(course, cost=course.cost + cost)

    def best(self, courses: Iterable[Course]) -> Course:
        """The cheapest course in which no drift is so small that the clock counts as locked."""
        return next(filter(self._drifts_enough, sorted(courses, key=_cost)))

    def _drifts_enough(self, course: Course) -> bool:
        if self.free or not course.form.drifts:
            return True
        time, count = self.series.time, len(self.edges) - 1
        drifted = course.form.basis(time)[:, count:] @ course.coefficients[count:]
        spans = ((time >= start) & (time <= end) for start, end, *_ in course.form.drifts)
        return all(inside.any() and self._range(drifted, inside) for inside in spans)

    def _range(self, drifted: np.ndarray, inside: np.ndarray) -> bool:
        # The stacks beside a drift hold the errors at which it starts and ends.
        beside = inside | (np.convolve(inside, [1, 1, 1])[1:-1] > 0) * (len(self.edges) == 2)
        return bool(np.ptp(drifted[beside]) > self.least_drift)

    def best_segment(self) -> Course:
        """At rest, or one drift. Then corners are added for as long as they pay."""
        courses = [] if self.free else [self.fit([])]
        if courses and np.ptp(self.series.value) < self.least_drift:
            return courses[0]
        course = self.bent([], whole := Drift(self.edges[0], self.edges[1]))
        courses += [self.fit([whole]), course]
        for _ in range(_MOST_CORNERS):
            best = self.best(courses)
            left = running_median(self.series.value - best.at(self.series.time), 1)
            # A clock with GPS that drifts may have rested before or after.
            if np.ptp(left) < self.least_drift and (self.free or best.steady):
                break
            courses.append(cornered := self._cornered(course))
            if cornered.cost >= course.cost:
                break
            course = cornered
        return self.best(courses)

    def bent(self, others: Sequence[Drift], drift: Drift) -> Course:
        """The course in which this drift has its likeliest bend."""
        best = self.fit([*others, drift._replace(bend=0)])
        bend, last = _BEND_STEP * self.least_bend(drift), np.inf
        bend = max(bend, replace(self, free=False).least_bend(drift))
        while bend * self.series.spacing**1.5 < _WILDEST_JUMPS * self.least_jump:
            trial = self.fit([*others, drift._replace(bend=bend)])
            if trial.cost > max(last, best.cost + PRIORS.drift_cost / 2) or np.isinf(trial.cost):
                break
            best, last, bend = min(best, trial, key=_cost), trial.cost, bend * _BEND_STEP
        return best

    def _cornered(self, course: Course) -> Course:
        """The best way to cut a drift in two, or to put a rest before or after it."""
        if not (cuts := [self.fit(each) for each in self._cuts(course.form.drifts)]):
            return course
        course = self._polished(min(cuts, key=_cost))
        drifts = course.form.drifts * (not self.free)
        rested = min((self.fit(set(drifts) - {each}) for each in drifts), key=_cost, default=course)
        return self._polished(rested) if rested.cost < course.cost else course

    def _cuts(self, drifts: Sequence[Drift]) -> Iterator[list[Drift]]:
        for drift in drifts:
            others, time = [each for each in drifts if each != drift], self.series.time
            time = time[(time > drift.start) & (time < drift.end)]
            between = (time[1:-2] + time[2:-1]) / 2
            tried = np.round(_CUT_SHARES * (between.size - 1)).astype(int)
            for at in np.unique(between[tried]).tolist() if between.size else ():
                yield [*others, Drift(drift.start, at), Drift(at, drift.end)]
                for bend in () if self.free else {0.0, drift.asked[2]}:
                    yield [*others, Drift(drift.start, at, bend)]
                    yield [*others, Drift(at, drift.end, bend)]

    def _polished(self, course: Course) -> Course:
        """Move the corners and choose the bends, in turn."""
        for _ in range(2):
            before = course.cost
            for corner in course.form.corners:
                course = self._moved(course, corner)
            for number in range(len(course.form.drifts)):
                others = list(course.form.drifts)
                course = min(course, self.bent(others, others.pop(number)), key=_cost)
            if course.cost > before - 1:
                break
        return course

    def _moved(self, course: Course, corner: float) -> Course:
        """Move a corner to where it fits best, in ever smaller steps."""
        time, spacing = self.series.time, self.series.spacing
        limits = [time[0], *course.form.corners, time[-1]]
        low, high = limits[limits.index(corner, 1) - 1], limits[limits.index(corner, 1) + 1]
        step = (high - low) / 16
        while step > spacing / 64:
            gain = 0.0
            for at in (corner - step, corner + step):
                if low + spacing / 2 < at < high - spacing / 2:
                    trial = self.fit(
                        Drift(at if start == corner else start, at if end == corner else end, bend)
                        for start, end, bend in (each.asked for each in course.form.drifts)
                    )
                    gain = max(gain, abs(min(trial.cost, 1e300) - min(course.cost, 1e300)))
                    if trial.cost < course.cost:
                        course, corner = trial, at
                        break
            else:
                # Nothing is left to gain where the cost is flat.
                step *= 0.5 * (not 0 < gain < 0.1)
        return course

    def joined(self, drifts: Sequence[Drift]) -> Course:
        """Let drifts run on through jumps where that pays, also into segments too short for one."""
        whole = Drift(self.edges[0], self.edges[-1])
        course = self.fit(drifts)
        throughout = self.bent([], whole)
        # A drift that no segment shows by itself must add up to more.
        strict = replace(self, least_jump=self.least_jump * (1 if drifts else 2))
        if strict._drifts_enough(throughout) and self._pays(throughout, course):
            course = throughout
        inner = range(1, len(self.edges) - 1)
        for number in [*inner, *reversed(inner)]:
            form, edge = course.form, self.edges[number]
            before = [each for each in form.within(number - 1) if each.end == edge]
            after = [each for each in form.within(number) if each.start == edge]
            others = [each for each in form.drifts if each not in before + after]
            if (before or not form.within(number - 1)) and (after or not form.within(number)):
                start = before[0].start if before else self.edges[number - 1]
                end = after[0].end if after else self.edges[number + 1]
                if before or after:
                    trial = self.bent(others, Drift(start, end))
                    course = trial if self._pays(trial, course) else course
        return course

    def _pays(self, trial: Course, course: Course) -> bool:
        """A drift is not carried into a rest on a tie, as the clock may have found its lock."""
        return trial.cost < course.cost - PRIORS.bend_cost


def _cost(course: Course) -> float:
    return course.cost
