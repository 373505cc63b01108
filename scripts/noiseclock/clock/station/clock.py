"""One clock: the course that its stacks show, and the changes that its single hours add."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from noiseclock.base.times import DAY_S, HOUR_S
from noiseclock.clock.evidence import LEAST_EVIDENCE
from noiseclock.clock.fit.course import Course, Series
from noiseclock.clock.network import LETTERS


@dataclass(frozen=True)
class Moment:
    """When a change happened: at one estimated time, or between `start_s` and `end_s`.

    Those are the limits of a gap if `sigma_s` is zero.
    """

    start_s: float
    end_s: float
    sigma_s: float = 0.0
    placed: bool = True

    @property
    def time_s(self) -> float:
        return (self.start_s + self.end_s) / 2


@dataclass(frozen=True)
class Part:
    """The clock from one jump to the next: a segment of its course, plus what its hours add.

    An error that lasts only hours is an offset from the segment around it. Between resets, the
    offset grows at a rate from `Clock.epoch_s` on.
    """

    since: Moment
    segment: int = 0
    offset_s: float = 0.0
    offset_sigma_s: float = 0.0
    rate_s_day: float = 0.0


class SensorStep(NamedTuple):
    """A step in the delays that is a new sensor's, and how much of it may be the clock's."""

    time_s: float
    step_s: float
    doubt_s: float


@dataclass
class Clock:
    """Parts in order of time; with none it is unresolved. The course counts days from `epoch_s`.

    `flips` holds each change of polarity, and the signs (by `LETTERS`) after it. `doubts` are times
    in which it or its only partner was wrong. An `hourly` clock was fitted to single hours.
    `blur_s` is how far resets or a change of sensor have blurred its pairs' references.
    """

    epoch_s: float
    course: Course
    parts: list[Part] = field(default_factory=list)
    flips: list[tuple[Moment, np.ndarray]] = field(default_factory=list)
    doubts: list[tuple[float, float]] = field(default_factory=list)
    sensors: list[SensorStep] = field(default_factory=list)
    hourly: bool = False
    blur_s: float = 0.0

    def days(self, time_s: Any) -> np.ndarray:
        return (np.asarray(time_s, float) - self.epoch_s) / DAY_S

    @property
    def jump_times_s(self) -> np.ndarray:
        return np.array([part.since.time_s for part in self.parts[1:]])

    def owner(self, time_s: Any) -> np.ndarray:
        """The number of the part that holds each time."""
        return np.searchsorted(self.jump_times_s, time_s, side="right")

    def part_at(self, time_s: float) -> Part:
        return self.parts[int(self.owner(time_s))]

    def value(self, part: Part, time_s: Any) -> np.ndarray:
        """The error that a part gives, also beyond its limits."""
        days = self.days(time_s)
        return self.course.at(days, part.segment) + part.offset_s + part.rate_s_day * days

    def sigma(self, part: Part, time_s: Any) -> np.ndarray:
        own_s = self.course.sigma_of(self.course.form.basis(self.days(time_s), part.segment))
        doubts_s = [each.doubt_s for each in self.sensors if each.time_s <= part.since.time_s]
        return np.hypot(own_s, np.linalg.norm([part.offset_sigma_s, *doubts_s]))

    def rate_s_day(self, part: Part, start_s: float, end_s: float) -> tuple[float, float]:
        """A part's mean drift between two times, and its sigma."""
        rows = self.course.form.basis(self.days([start_s, end_s]), part.segment)
        row = np.diff(rows, axis=0) / max(end_s - start_s, 1) * DAY_S
        rate = (row @ self.course.coefficients).item() + part.rate_s_day
        return rate, self.course.sigma_of(row).item()

    def at(self, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The error and its sigma."""
        return self._by_part(self.value, time_s), self._by_part(self.sigma, time_s)

    def error_s(self, time_s: np.ndarray) -> np.ndarray:
        return self._by_part(self.value, time_s)

    def _by_part(
        self, of: Callable[[Part, np.ndarray], np.ndarray], time_s: np.ndarray
    ) -> np.ndarray:
        values, owner = np.full(time_s.size, np.nan), self.owner(time_s)
        for number in np.unique(owner) if self.parts else ():
            values[owner == number] = of(self.parts[number], time_s[owner == number])
        return values

    @property
    def _offsets(self) -> list[Part]:
        """The parts whose offset the stacks can improve. A stack averages over resets."""
        return [part for part in self.parts if part.offset_sigma_s and not self.hourly]

    @property
    def unknowns(self) -> np.ndarray:
        """What the network's fit solves for: the course's coefficients, and then the offsets."""
        return np.r_[self.course.coefficients, [part.offset_s for part in self._offsets]]

    def prior(self, vague_s: float) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the sigma of each unknown before the stacks are seen."""
        form, offsets = self.course.form, self._offsets
        modes = self.course.coefficients.size - form.plain
        lengths = [1.0] * (len(form.edges) - 1) + [end - start for start, end, *_ in form.drifts]
        sigma = np.r_[
            vague_s / np.array(lengths), np.ones(modes), [p.offset_sigma_s for p in offsets]
        ]
        return self.unknowns * np.repeat([1, 0, 1], [form.plain, modes, len(offsets)]), sigma

    def basis(self, part: Part, time_s: Any) -> np.ndarray:
        """How a part's error (time, unknown) changes with the unknowns."""
        course = self.course.form.basis(self.days(time_s), part.segment)
        return np.c_[course, np.tile([each is part for each in self._offsets], (len(course), 1))]

    def with_unknowns(self, values: np.ndarray, covariance: np.ndarray) -> "Clock":
        count, sigmas = self.course.coefficients.size, np.sqrt(np.abs(np.diag(covariance)))
        course = replace(
            self.course, coefficients=values[:count], covariance=covariance[:count, :count]
        )
        fitted = {
            id(part): replace(part, offset_s=float(values[at]), offset_sigma_s=float(sigmas[at]))
            for at, part in enumerate(self._offsets, count)
        }
        return replace(self, course=course, parts=[fitted.get(id(p), p) for p in self.parts])

    def as_stacked(self, days: np.ndarray, stack_days: float) -> tuple[np.ndarray, np.ndarray]:
        """The basis at the stacks' centres, and the error that their delays should show."""
        time_s, basis = self.epoch_s + days * DAY_S, np.zeros((days.size, self.unknowns.size))
        owner = self.owner(time_s)
        for number, part in enumerate(self.parts):
            basis[owner == number] = self.basis(part, time_s[owner == number])
        within_s = (np.arange(24) - 11.5) / 24 * stack_days * DAY_S if self.hourly else np.zeros(1)
        error_s = self.error_s(np.add.outer(time_s, within_s).ravel()).reshape(days.size, -1)
        return basis, error_s.mean(axis=1) + sum(
            s.step_s * (time_s >= s.time_s) for s in self.sensors
        )

    def signs(self, time_s: np.ndarray) -> np.ndarray:
        """The polarity (time, letter)."""
        signs = np.array([np.ones(len(LETTERS)), *(after for _, after in self.flips)], np.float32)
        return signs[np.searchsorted([moment.time_s for moment, _ in self.flips], time_s)]

    def step(self, number: int) -> tuple[float, float]:
        """The size of the jump at the start of a part, and its sigma."""
        before, after = self.parts[number - 1 : number + 1]
        time_s = after.since.time_s
        size_s = float((self.value(after, time_s) - self.value(before, time_s))[0])
        rows = self.course.form.basis(
            self.days([time_s] * 2), np.array([before.segment, after.segment])
        )
        course_s = self.course.sigma_of(np.diff(rows, axis=0)).item()
        return size_s, float(
            np.linalg.norm([course_s, before.offset_sigma_s, after.offset_sigma_s])
        )

    def agrees(self, series: Series, min_fault_s: float) -> np.ndarray:
        """The stacks whose own value confirms the course."""
        model_s, model_sigma_s = self.at(self.epoch_s + series.time * DAY_S)
        # A stack far less sure than the others could confirm anything, and so could a vague course.
        usual_s = np.ma.median(np.ma.masked_invalid(series.sigma + 0 * series.value))
        own_s = np.minimum(series.sigma, np.ma.filled(usual_s, np.inf))
        limit_s = LEAST_EVIDENCE * np.hypot(
            own_s * self.course.scale, np.fmin(model_sigma_s, min_fault_s)
        )
        return np.abs(series.value - model_s) < np.maximum(limit_s, min_fault_s)

    def add_offset(
        self, start: Moment, end: Moment | None, offset_s: float, sigma_s: float
    ) -> None:
        """Add to the error from one moment until another, or until the end."""
        first = self._split(start)
        last = len(self.parts) if end is None else self._split(end, after=first)
        for number in range(first, last):
            part = self.parts[number]
            self.parts[number] = replace(
                part, offset_s=part.offset_s + offset_s, offset_sigma_s=sigma_s
            )

    def drop_small_jumps(self, least_s: float) -> None:
        """Join parts of one segment whose offsets hardly differ."""
        self.parts = self.parts[:1] + [
            after
            for before, after in pairwise(self.parts)
            if after.segment != before.segment or abs(after.offset_s - before.offset_s) > least_s
        ]

    def _split(self, moment: Moment, after: int = -1) -> int:
        """The part that begins at a moment. A jump within an hour is taken to be the same."""
        starts_s = np.array([part.since.time_s for part in self.parts])
        nearest = int(np.abs(starts_s - moment.time_s).argmin())
        if nearest > after and abs(starts_s[nearest] - moment.time_s) <= HOUR_S:
            return nearest
        number = max(int(np.searchsorted(starts_s, moment.time_s)), after + 1, 1)
        self.parts.insert(number, replace(self.parts[number - 1], since=moment))
        return number


def has_steady_clock(clocks: Iterable[Clock]) -> bool:
    """Whether some clock never changes, and so shows what all the others do."""
    return any(clock.parts and clock.course.steady and not clock.hourly for clock in clocks)
