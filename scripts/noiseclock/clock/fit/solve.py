"""One least-squares fit for all clocks, once their jumps are known.

The unknowns are each clock's course (`course.py`) and level, each pair's constant c, and the
slowness s of the noise. The fit minimises

    Σ_pairs r' R⁻¹ r  +  Σ a_j²  +  Σ_claims (miss / sigma)²,    r = delay - (e_B - e_A + c).

R holds the bias that neighbouring stacks share, and the a_j are the curves' terms. The claims are

    a reference station, or a lock    e(t) = 0
    a sync                            e(t) = the error given
    a centre of symmetry              c = 0
    an arrival's mean lag             lag + c = s · (the path from A to B)
    earthquakes                       e = what their P waves show

A claim that is a blunder is left out: `skews.py` and `levels.py` say which. The levels, drifts and
sigmas that are reported come from this fit and its covariance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from noiseclock.base.times import DAY_S
from noiseclock.clock.evidence import LEAST_EVIDENCE
from noiseclock.clock.fit.gaussian import Checks, Equations, Gaussian, stacked
from noiseclock.clock.fit.levels import Claims, Levels, LevelSearch, Rests
from noiseclock.clock.fit.normal import VAGUE_LEVEL_S, fit_delays
from noiseclock.clock.fit.priors import PRIORS
from noiseclock.clock.fit.skews import SyncCheck, judged
from noiseclock.clock.fit.unknowns import Observations, Unknowns
from noiseclock.clock.numerics import OUTLIER_SIGMAS
from noiseclock.clock.station.clock import Clock

# By station, what earthquakes would add to a solution's errors, and the sigma of that.
Shifts = Mapping[int, tuple[float, float]]


class Level(NamedTuple):
    """What fixes a clock's level, and how well the data show it.

    `left` is what they would add to a level that is taken as zero, and the sigma of that.
    """

    source: str
    sigma_s: float = np.nan
    left: tuple[float, float] = (np.nan, np.nan)


@dataclass(frozen=True)
class Solution:
    """The fitted clocks, their levels, and the syncs beside the fit without each.

    `contested_s` is what the firm centres would add to each clock whose syncs overrule them all.
    """

    clocks: list[Clock]
    levels: list[Level]
    syncs: list[SyncCheck]
    contested_s: np.ndarray


class NetworkFit:
    """The delays are fitted once. `judge` then tries the syncs on that, and `solve` adds all."""

    def __init__(self, seen: Observations) -> None:
        self.seen, self.unknowns = seen, Unknowns(seen)
        self.noise = fit_delays(self.unknowns)
        self.references = [self.unknowns.anchors[n].take([0]) for n in np.flatnonzero(seen.trusted)]
        self.unnamed = ~seen.trusted & [bool(own) for own in seen.anchors]

    def judge(self, syncs: Sequence[SyncCheck]) -> list[SyncCheck]:
        """Set the syncs against each other, and against the changes that the noise shows."""

        def checks_of(signed: Sequence[SyncCheck]) -> Checks:
            rows = stacked([self.unknowns.syncs(signed), *self.references])
            return self._about(signed).checks(rows)

        return judged(syncs, checks_of, self.seen.min_fault_s / 2) if syncs else []

    def solve(
        self, syncs: Sequence[SyncCheck], witnessed: tuple[Solution, Shifts] | None = None
    ) -> Solution:
        """Choose the claims that hold, and fit them. Earthquakes have `witnessed` a first fit."""
        unknowns, (centres, blunders) = self.unknowns, self.unknowns.centres()
        quakes = self._quakes(*witnessed) if witnessed else unknowns.errors([])
        claims = stacked([centres, quakes])
        blunders = self._with_blunders(
            blunders, PRIORS.earthquake_blunder_chance, quakes.value.size
        )
        syncs = self._unless_overruled(syncs, claims, blunders)
        followed = [each for each in syncs if each.sign]
        synced = np.isin(np.arange(self.unnamed.size), [each.station for each in followed])

        known, drifted = self._drifted(followed)
        levels, lags, vague = self._levels(
            drifted, claims, blunders, synced, self.unnamed & ~synced
        )
        known.mean[unknowns.levels] = drifted.mean[unknowns.levels] + levels.shift_s
        known.covariance[unknowns.slowness, unknowns.slowness] = vague**2
        locks = [self._locks(drifted, levels, n, synced[n]) for n in range(synced.size)]
        known = known.given(stacked([claims.take(np.flatnonzero(levels.believed)), lags]))
        anchors = (own.take(chosen) for own, chosen in zip(unknowns.anchors, locks, strict=True))
        exact = stacked([*anchors, unknowns.syncs(followed)])
        checks, fitted = known.checks(exact), known.given(exact)

        # A level that is in doubt is so at every clock that leans on it: by the gain of its locks.
        gains = checks.precision @ (exact.design @ known.covariance)
        *lock_rows, sync_rows = np.split(np.arange(len(gains)), np.cumsum(list(map(len, locks))))
        weights = abs(claims.design[:, unknowns.levels]).T * (levels.believed / claims.sigma**2)
        by_centres = weights @ np.r_[np.ones(centres.value.size), -np.ones(quakes.value.size)]
        contested_s = self._contested_s(fitted, centres, blunders, levels) * synced
        rivals_s = np.maximum(levels.doubt_s, np.abs(contested_s) / 2)
        found, doubts = [], np.zeros((synced.size, unknowns.size))
        for n, rows in enumerate(lock_rows):
            source = "sync" if synced[n] else self._source(n, levels.rest[n], by_centres[n])
            level, doubt_s = self._shown(n, locks[n], checks, rows, rivals_s[n])
            found.append(level._replace(source=level.source or source))
            doubts[n] = doubt_s * gains[rows].sum(axis=0)
            doubts[n, unknowns.levels[n]] += doubt_s * (not rows.size)
        fitted.covariance[:] += doubts.T @ doubts
        clocks = [unknowns.clock(fitted, n) for n in range(synced.size)]
        found = list(map(self._with_sigma, found, clocks))
        return Solution(clocks, found, _compared(syncs, checks, sync_rows, clocks), contested_s)

    def _contested_s(
        self, fitted: Gaussian, centres: Equations, blunders: np.ndarray, levels: Levels
    ) -> np.ndarray:
        """By station, the move that its firm centres ask for, if all are taken for slips."""
        firm = np.flatnonzero(blunders[: centres.value.size, 0] == PRIORS.firm_slip_chance)
        misses_s, contested_s = fitted.misses(centres)[firm], np.zeros(self.unnamed.size)
        for n, side in enumerate(centres.design[firm][:, self.unknowns.levels].toarray().T):
            asked_s = (misses_s * side)[side != 0]
            if self.unnamed[n] and asked_s.size and not levels.believed[firm][side != 0].any():
                contested_s[n] = np.median(asked_s)
        return contested_s * (np.abs(contested_s) > self.seen.min_fault_s)

    def _with_blunders(self, blunders: np.ndarray, chance: float, count: int) -> np.ndarray:
        size_s = PRIORS.blunder_periods * self.seen.period_s
        return np.vstack([blunders, np.tile([chance, size_s], (count, 1))])

    def _about(self, syncs: Sequence[SyncCheck]) -> Gaussian:
        """The fit of the delays, with each vague level centred on its station's first sync."""
        mean, misses_s = self.noise.mean.copy(), self.noise.misses(self.unknowns.syncs(syncs))
        for sync, miss_s in zip(syncs[::-1], misses_s[::-1], strict=True):
            mean[self.unknowns.levels[sync.station]] = miss_s * self.unnamed[sync.station]
        return replace(self.noise, mean=mean)

    def _drifted(self, followed: Sequence[SyncCheck]) -> tuple[Gaussian, Gaussian]:
        """The fit before the syncs and the references are added, and after.

        Where no skew shows the drift that all clocks share, the usual size of a rate bounds it.
        """
        skews = len(followed) > len({each.station for each in followed})
        rates = self.unknowns.usual_rates(self.noise).take(slice(0 if skews else None))
        known = self._about(followed).given(rates)
        return known, known.given(stacked([self.unknowns.syncs(followed), *self.references]))

    def _quakes(self, before: Solution, shifts: Shifts) -> Equations:
        """The error that earthquakes show at each station's first anchor."""
        given = []
        for station, (shift_s, sigma_s) in shifts.items():
            places, fitted = self.seen.anchors[station][0].places, before.clocks[station]
            parts = dict(zip(self.unknowns.clocks[station].parts, fitted.parts, strict=True))
            error_s = np.mean([fitted.value(parts[part], time_s) for part, time_s in places])
            given.append((station, places, float(error_s + shift_s), sigma_s))
        return self.unknowns.errors(given)

    def _levels(
        self,
        known: Gaussian,
        claims: Equations,
        blunders: np.ndarray,
        synced: np.ndarray,
        open_: np.ndarray,
    ) -> tuple[Levels, Equations, float]:
        """The likeliest levels; the claims of the arrivals' lags; and their slowness's sigma."""
        seen, unknowns = self.seen, self.unknowns
        rests = [
            Rests(-known.misses(rows), known.apart(rows, 0), np.array([each.odds for each in own]))
            if own and not has_sync
            else None
            for rows, own, has_sync in zip(unknowns.anchors, seen.anchors, synced, strict=True)
        ]
        design = claims.design[:, unknowns.levels].toarray()
        search = LevelSearch(
            rests,
            Claims(design, known.misses(claims), claims.sigma, blunders),
            (np.zeros((open_.size, open_.size)), np.zeros(open_.size)),
            *(open_, seen.min_fault_s, seen.max_error_s),
        )
        lags, vague = unknowns.lags(known, search.run().shift_s)
        design = lags.design[:, unknowns.levels[0] :].toarray() / lags.sigma[:, None]
        normal, pull = design.T @ design, design.T @ (known.misses(lags) / lags.sigma)
        # The slowness is integrated out.
        wave = normal[:-2, -2:] @ np.linalg.inv(normal[-2:, -2:] + np.eye(2) / vague**2)
        of_levels = normal[:-2, :-2] - wave @ normal[-2:, :-2], pull[:-2] - wave @ pull[-2:]
        return replace(search, lags=of_levels).run(), lags, vague

    def _unless_overruled(
        self, syncs: Sequence[SyncCheck], claims: Equations, blunders: np.ndarray
    ) -> list[SyncCheck]:
        """Leave out the syncs of a station whose level is further off than any sensor puts it."""
        followed = [each for each in syncs if each.sign]
        firsts = {each.station: each for each in reversed(followed) if self.unnamed[each.station]}
        if not firsts:
            return list(syncs)
        sigma_s = np.full(len(firsts), PRIORS.sensor_periods * self.seen.period_s / OUTLIER_SIGMAS)
        claims = stacked([claims, self.unknowns.syncs(firsts.values())._replace(sigma=sigma_s)])
        blunders = self._with_blunders(blunders, PRIORS.skew_blunder_chance, len(firsts))
        synced = np.isin(np.arange(self.unnamed.size), list(firsts))
        levels = self._levels(self._drifted(followed)[1], claims, blunders, synced, self.unnamed)[0]
        holds = dict(zip(firsts, levels.believed[-len(firsts) :].tolist(), strict=True))
        return [each._replace(sign=each.sign * holds.get(each.station, 1)) for each in syncs]

    def _locks(self, known: Gaussian, levels: Levels, station: int, synced: bool) -> list[int]:
        """A clock's anchors that are taken as right: the chosen one, and the rests that agree."""
        rows, chosen = self.unknowns.anchors[station], int(levels.rest[station])
        if self.seen.trusted[station] or (chosen < 0 and not synced):
            return [0] * bool(self.seen.trusted[station])
        sigma_s = known.apart(rows, chosen) if chosen >= 0 else np.diag(known.among(rows)) ** 0.5
        limit_s = np.clip(LEAST_EVIDENCE * sigma_s, *self.seen.min_fault_s * np.array([0.25, 1]))
        near = np.abs(known.misses(rows) - levels.shift_s[station]) < limit_s
        rests = [n for n, each in enumerate(self.seen.anchors[station]) if each.at_rest and near[n]]
        # Rests that are one and the same in the fit make one claim.
        design = rows.design[:, self.unknowns.of(station)].toarray().round(9)
        unique = {design[n].tobytes(): n for n in reversed(rests or [chosen] * (chosen >= 0))}
        return sorted(unique.values())

    def _source(self, station: int, rest: int, by_centres: float) -> str:
        """The word for what fixes a level. `by_centres` is their weight less the earthquakes'."""
        if rest == 0:
            return "first_stretch"
        if by_centres:
            return "symmetry" if by_centres > 0 else "earthquakes"
        return "flags" if rest > 0 and self.seen.anchors[station][0].doubted else "travel_time"

    def _shown(
        self, station: int, locks: list[int], checks: Checks, rows: np.ndarray, rivals_s: float
    ) -> tuple[Level, float]:
        """How well the fit without a clock's locks shows its level, and the doubt that it keeps.

        A lock that is shown to within the limit is exact, but for its rivals. Any other anchor is
        an assumption, and keeps all of its doubt.
        """
        if not locks:
            return Level("" if self.seen.anchors[station] else "none"), rivals_s
        miss_s, sigma_s = checks.without(rows.tolist())
        # The only lock of a network defines its time, and nothing is left to show it.
        left = (-miss_s, sigma_s) if sigma_s < VAGUE_LEVEL_S / 3 else (np.nan, np.nan)
        if self.seen.trusted[station]:
            return Level("reference", 0.0, left), 0.0
        shown_s = float(np.fmax(np.hypot(*left), rivals_s) or sigma_s)
        is_lock = self.seen.anchors[station][locks[0]].at_rest and shown_s <= self.seen.max_sigma_s
        return Level("", shown_s, left), rivals_s if is_lock else shown_s

    def _with_sigma(self, level: Level, clock: Clock) -> Level:
        """A level that no anchor sets is known as well as the clock is at its best."""
        if not (clock.parts and np.isnan(level.sigma_s)):
            return level
        sigma_s = float(clock.at(clock.epoch_s + self.seen.stacks.time * DAY_S)[1].min())
        return Level(level.source, sigma_s, (0.0, sigma_s))


def _compared(
    syncs: Sequence[SyncCheck], checks: Checks, rows: np.ndarray, clocks: Sequence[Clock]
) -> list[SyncCheck]:
    """Each sync with what the fit without it shows. The followed ones are those `rows`."""
    compared, followed = [], iter(rows.tolist())
    for sync in syncs:
        found_s, sigma_s = np.ravel(clocks[sync.station].at(np.array([sync.time_s])))
        if sync.sign:
            miss_s, sigma_s = checks.without([next(followed)])
            found_s = sync.sign * sync.given_s - miss_s
        compared.append(sync._replace(found_s=found_s, sigma_s=sigma_s))
    return compared
