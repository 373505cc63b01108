"""Whose change is it? Pairs show only differences, so each stack is given a provisional zero.

That decides which clock a jump or a curve belongs to. What a straight drift or a constant does to
all clocks alike is left to the fit.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from noiseclock.clock.evidence import LEAST_EVIDENCE
from noiseclock.clock.fit.course import Series
from noiseclock.clock.fit.priors import PRIORS
from noiseclock.clock.jumps import Curve, find_curve
from noiseclock.clock.numerics import weighted_median

# How many stations are tried as the first of the largest steady group.
_MOST_ANCHORS = 12
# Two free clocks that part at so many times the usual rate do not both run as usual.
_UNUSUAL_RATES = 10


@dataclass(frozen=True)
class Zero:
    """Errors and sigmas (stack, station) against the time that is taken as true.

    `group` are the stations that give it, and `trusted` those of them that are held at zero. In the
    `carried` stacks, other clocks stand in for them. The clocks are `blameless` if they move
    against each other and nothing says which is wrong.
    """

    error_s: np.ndarray
    sigma_s: np.ndarray
    carried: np.ndarray
    group: list[int]
    trusted: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    blameless: bool = False


@dataclass(frozen=True)
class Relative:
    """Errors (stack, station) with an arbitrary zero in each part of each stack."""

    stacks: Series
    error_s: np.ndarray
    covariance: np.ndarray
    part: np.ndarray
    min_fault_s: float
    free: np.ndarray

    def against(self, anchor: int) -> tuple[np.ndarray, np.ndarray]:
        """Errors and sigmas with one station as zero; NaN where no pairs lead to it."""
        joined = self.part == self.part[:, [anchor]]
        joined &= joined.sum(axis=1, keepdims=True) > 1
        own = np.diagonal(self.covariance, axis1=1, axis2=2)
        variance = own + own[:, [anchor]] - 2 * self.covariance[:, anchor]
        error_s = np.where(joined, self.error_s - self.error_s[:, [anchor]], np.nan)
        return error_s, np.sqrt(np.maximum(variance, 1e-10))

    def curves(
        self, error_s: np.ndarray, sigma_s: np.ndarray, stations: Iterable[int]
    ) -> dict[int, Curve]:
        """The curves of those stations that have any value."""
        series = {
            n: replace(self.stacks, value=error_s[:, n], sigma=sigma_s[:, n]) for n in stations
        }
        found = {
            n: find_curve(own, self.min_fault_s, (), self.free[n]) for n, own in series.items()
        }
        return {n: curve for n, curve in found.items() if curve}

    def steady_with(self, anchor: int, others: Iterable[int]) -> dict[int, float]:
        """Those of the others that keep time with one, itself first, and the constant of each."""
        curves = replace(self, free=self.free & False).curves(*self.against(anchor), others)
        levels = {
            n: each.course.coefficients[0] for n, each in curves.items() if each.course.steady
        }
        return {anchor: 0.0} | levels

    @cached_property
    def anchors(self) -> list[int]:
        """The stations in order of how often the others keep their distance from them."""
        unrest = []
        for station in range(self.error_s.shape[1]):
            error_s = np.ma.masked_invalid(np.delete(self.against(station)[0], station, axis=1))
            steady = (np.abs(error_s - np.ma.median(error_s, axis=0)) < self.min_fault_s).sum()
            unrest.append(-np.ma.filled(steady, 0))
        return np.argsort(unrest, kind="stable").tolist()

    def majority(self) -> dict[int, float]:
        """The largest group of clocks with GPS that keep time with each other."""
        best: dict[int, float] = {}
        seen, locked = set[int](), [n for n in self.anchors if not self.free[n]]
        locked = [n for n in locked if np.isfinite(self.against(n)[0]).any()]
        for anchor in locked[:_MOST_ANCHORS]:
            if anchor not in seen and 2 * len(best) <= len(locked):
                group = self.steady_with(anchor, sorted(locked))
                seen.update(group)
                best = max(best, group, key=len)
        return best

    def vote(
        self, expected_s: np.ndarray, spread_s: np.ndarray | float = 0.0, every_part: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Errors, sigmas and votes, about the weighted mean of the clocks whose error is expected.

        A clock that strays from the others' median votes -1, and does not count. Only the part with
        the most voters gets a zero, unless `every_part` does.
        """
        shape = self.error_s.shape
        expected_s, spread_s = np.broadcast_to(expected_s, shape), np.broadcast_to(spread_s, shape)
        (error_s, sigma_s), votes = np.full((2, *shape), np.nan), np.zeros(shape, int)
        for stack, (part, covariance) in enumerate(zip(self.part, self.covariance, strict=True)):
            known = np.isfinite(expected_s[stack]) & (np.bincount(part)[part] > 1)
            counts = np.bincount(part[known], minlength=1)
            for label in np.argsort(-counts)[: None if every_part else 1]:
                if not (voters := np.flatnonzero(known & (part == label))).size:
                    break
                own, spread = np.diag(covariance), spread_s[stack, voters] ** 2
                zero_s = (self.error_s - expected_s)[stack, voters]
                limit_s = np.maximum(self.min_fault_s, LEAST_EVIDENCE * np.sqrt(2 * own[voters]))
                weight = 1 / (own[voters] + spread + 1e-10)
                agree = np.abs(zero_s - weighted_median(zero_s, weight)) < limit_s
                weight = weight * agree / (weight @ agree)
                shared = covariance[:, voters] @ weight
                # A lone voter is zero by definition, which is no reason to call it exact.
                variance = np.maximum(own - 2 * shared + shared[voters] @ weight, 1e-10)
                variance = np.maximum(variance, own * (agree.sum() == 1)) + weight**2 @ spread
                inside, votes[stack, voters] = part == label, 2 * agree - 1
                error_s[stack, inside] = (self.error_s[stack] - zero_s @ weight)[inside]
                sigma_s[stack, inside] = np.sqrt(variance[inside])
        return error_s, sigma_s, votes

    def against_group(self, group: dict[int, float], trusted: bool = False) -> Zero:
        """The zero that a group of steady clocks gives, each with its constant."""
        expected_s = np.array([group.get(n, np.nan) for n in range(self.free.size)])
        error_s, sigma_s, _ = self.vote(expected_s, every_part=trusted)
        never = np.zeros(len(error_s), bool)
        return self.carry(Zero(error_s, sigma_s, never, list(group), list(group) * trusted))

    def carry(self, zero: Zero) -> Zero:
        """Fill the stacks that have no zero, from the clocks whose course is straight.

        Most of those that are there must agree. For a reference station, one alone will do only if
        it was tied to that station both before and after.
        """
        time, alone = self.stacks.time, np.arange(self.free.size)
        linked = np.array([np.bincount(part)[part].max() > 1 for part in self.part])
        if not (down := np.isnan(zero.error_s).all(axis=1) & linked).any():
            return zero
        expected_s, spread_s = np.full((2, *self.error_s.shape), np.nan)
        between = np.zeros(self.error_s.shape, bool)
        for station, curve in self.curves(zero.error_s, zero.sigma_s, alone.tolist()).items():
            course, form = curve.course, curve.course.form
            for number, points in enumerate(curve.segments):
                first, last = time[points[[0, -1]]]
                bent = any(each.curved for each in form.within(number))
                if last > first and not (bent or any(first < at < last for at in form.corners)):
                    beyond = np.abs(time - np.clip(time, first, last))
                    holds = down & ((time >= first) | (number == 0))
                    holds &= (time <= last) | (points is curve.segments[-1])
                    # A drift too slow to have shown so far may go on.
                    unseen_s = self.min_fault_s / 2 * beyond / (last - first)
                    sigma_s = np.hypot(course.sigma_of(form.basis(time, number)), unseen_s)
                    expected_s[holds, station] = course.at(time[holds], number)
                    spread_s[holds, station] = sigma_s[holds]
                    between[:, station] |= beyond == 0
        error_s, sigma_s, votes = self.vote(expected_s, spread_s)
        checked = ((votes > 0).sum(axis=1) > 1) | ((votes > 0) & between).any(axis=1)
        filled = (votes.sum(axis=1) > 0) & (checked | (not zero.trusted))
        zero = replace(
            zero,
            error_s=np.where(filled[:, None], error_s, zero.error_s),
            sigma_s=np.where(filled[:, None], sigma_s, zero.sigma_s),
            carried=filled & bool(zero.trusted),
        )
        # Stations that never met the first are joined by those between.
        return self.carry(zero) if filled.any() and not zero.trusted else zero

    def against_consensus(self, anchor: int) -> Zero | None:
        """For a network in which no two clocks with GPS agree throughout.

        A change that most stations show against the anchor is the anchor's own. Two free clocks
        share a usual drift, and one takes all of it from a clock with GPS. But two stations cannot
        say whose a jump is.
        """
        curves = self.curves(*self.against(anchor), range(self.free.size))
        courses_s = np.full(self.error_s.shape, np.nan)
        for station, curve in curves.items():
            courses_s[:, station] = curve.values(self.stacks.time)
        free, days = self.free[list(curves)], np.ptp(self.stacks.time) + self.stacks.spacing
        usual = all(
            np.ptp(each[np.isfinite(each)]) < _UNUSUAL_RATES * PRIORS.rate_s_day * days
            for each in courses_s.T[list(curves)]
        )
        smooth = all(len(each.segments) == 1 for each in curves.values())
        fewest = 2 if smooth and free.any() and (usual or not free.all()) else 3
        if not (clean := np.flatnonzero(np.isfinite(courses_s).sum(axis=1) >= fewest)).size:
            return None
        steps_s = np.ma.median(np.ma.masked_invalid(np.diff(courses_s[clean], axis=0)), axis=1)
        common_s = np.full(len(courses_s), np.nan)
        common_s[clean] = np.r_[0, np.cumsum(steps_s.filled(0))]
        # A lone clock with GPS gives the time, unless several others bend or jump alike against it.
        if np.count_nonzero(~free) == 1 and not self.free[anchor]:
            line = np.c_[np.ones(clean.size), self.stacks.time[clean]]
            bend_s = common_s[clean] - line @ np.linalg.lstsq(line, common_s[clean])[0]
            if free.size == 2 or np.abs(bend_s).max() < self.min_fault_s / 2:
                return self.against_group({anchor: 0.0})
        error_s, sigma_s, _ = self.vote(courses_s - common_s[:, None])
        return self.carry(Zero(error_s, sigma_s, np.zeros(len(error_s), bool), [anchor]))


def choose_zero(relative: Relative, named: list[int], stations: list[str], plain: bool) -> Zero:
    """The named references, or else the largest steady group, or else the fewest changes."""
    never = np.zeros(len(relative.part), bool)
    if plain:
        anchor = (named or sorted(relative.anchors, key=relative.free.__getitem__))[0]
        held = [anchor] * (not relative.free[anchor])
        return Zero(*relative.against(anchor), never, [anchor], held)
    majority = relative.majority()
    if named:
        return _named_zero(relative, named, majority, stations)
    if len(majority) > 1:
        return relative.against_group(majority)
    anchor = next(iter(majority or relative.anchors))
    # A clock with GPS that recorded little must not leave the others without a zero.
    tried = map(relative.against_consensus, dict.fromkeys([anchor, relative.anchors[0]]))
    if zeros := list(filter(None, tried)):
        zero = max(zeros, key=lambda each: np.isfinite(each.error_s).sum())
        warning = (
            "No two clocks keep time with each other throughout, so each change is put down to "
            "the fewest stations. Name a trusted clock in clock.reference if there is one."
        )
        if relative.free.any():
            warning = (
                f"No other clock confirms that {stations[anchor]} had GPS time, and a drift of its "
                "own would show in all the others. Name it in clock.reference or in clock.free."
            )
        return replace(zero, warnings=[warning] * bool(majority))
    error_s, sigma_s = relative.against(anchor)
    zero = Zero(error_s * np.nan, sigma_s, never, [anchor])
    if not np.isfinite(error_s).any():
        return zero
    warning = (
        f"The clocks move against each other by {np.nanmax(error_s) - np.nanmin(error_s):.2f} s, "
        "but two stations cannot show which is wrong. Name the trusted one in clock.reference."
    )
    return replace(zero, warnings=[warning], blameless=True)


def _named_zero(
    relative: Relative, named: list[int], majority: dict[int, float], stations: list[str]
) -> Zero:
    def names(numbers: Iterable[int]) -> str:
        return ", ".join(stations[number] for number in sorted(numbers))

    warnings, others = [], sorted({*named, *majority})
    met = [number for number in named if np.isfinite(relative.against(number)[0]).any()]
    if unlinked := set(named) - set(met):
        warnings.append(f"No pair of the reference {names(unlinked)} gave a delay.")
    groups = [relative.steady_with(number, others) for number in (met or named)[:_MOST_ANCHORS]]
    friends = max(groups, key=lambda group: (len(set(group) & set(named)), len(group)))
    anchor_s = relative.against(next(iter(friends)))[0]
    odd = [n for n in named if n not in friends and np.isfinite(anchor_s[:, n]).any()]
    group = {n: friends.get(n, 0.0) for n in named if n not in odd}
    if odd:
        warnings.append(
            f"The reference {names(odd)} does not keep time with the reference {names(group)}, "
            "and is measured like any other station."
        )
    if len(majority) > len(friends) and not set(group) & set(majority):
        warnings.append(
            f"The reference {names(group)} is the odd one out: {names(majority)} keep time "
            "with each other but not with it, so their errors are probably its own. "
            "Name one of them in clock.reference, or none."
        )
    return replace(relative.against_group(group, trusted=True), warnings=warnings)
