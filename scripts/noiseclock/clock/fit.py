"""One least-squares fit for all clocks, once their jumps are known.

The unknowns are each clock's course (`course.py`) and level, each pair's constant c, and the
slowness s of the noise. The fit minimises

    Σ_pairs r' R⁻¹ r  +  Σ a_j²  +  Σ_statements (miss / sigma)²,    r = delay - (e_B - e_A + c).

R holds the bias that neighbouring stacks share, and the a_j are the bends. The statements are

    a reference station, or a lock    e(t) = 0
    a sync                            e(t) = the error given
    a centre of symmetry              c = 0
    an arrival's mean lag             lag + c = s · (the path from A to B)
    earthquakes                       e = what their P waves show

A statement that is a blunder is left out: `skews.py` and `levels.py` say which. Every level, drift
and sigma that is reported comes from this fit and its covariance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from noiseclock.base.times import DAY_S
from noiseclock.clock.course import Series
from noiseclock.clock.evidence import LEAST_EVIDENCE
from noiseclock.clock.gaussian import Checks, Gaussian, Rows, stacked
from noiseclock.clock.levels import Claims, Levels, LevelSearch, Rests
from noiseclock.clock.numerics import OUTLIER_SIGMAS, incidence
from noiseclock.clock.priors import PRIORS
from noiseclock.clock.skews import Sync, judged
from noiseclock.clock.station.clock import Clock, Part
from noiseclock.correlation.pairs import CRUSTAL_KM_S, SLOWEST_KM_S

# A constant or a drift that nothing shows stays where the search put it, to so many periods.
_VAGUE_PERIODS = 100.0
# So does a level, to this. A sigma of over a third of it says that nothing shows the quantity.
_VAGUE_LEVEL_S = 300.0
_EXACT_S = 1e-7
# The bends of all clocks together have at most so many terms, which bounds the time and the memory.
_MOST_MODES = 3000
# The bends are shared out in so many rounds, or in as many as take so many operations.
_BEND_ROUNDS, _BEND_OPERATIONS = 30, 30 * 1000**3
# A sensor turns the arrivals by half a cycle at most: so many of the shortest periods.
SENSOR_PERIODS = 1.5


class Anchor(NamedTuple):
    """Times at which a clock may have been right: its mean error over them is then `error_s`.

    That is zero, except on rough time. Only an anchor `at_rest` can be a lock. A `doubted` one lies
    where the logger says that it had none.
    """

    places: list[tuple[Part, float]]
    odds: float
    at_rest: bool
    error_s: float = 0.0
    doubted: bool = False


class Level(NamedTuple):
    """What fixes a clock's level, and how well the data show it.

    `left` is what they would add to a level that is taken as zero, and the sigma of that.
    """

    source: str
    sigma_s: float = np.nan
    left: tuple[float, float] = (np.nan, np.nan)


@dataclass(frozen=True)
class Network:
    """What the fit is given. Arrays are by pair, or (stack, pair) with NaN for no delay.

    `arrivals` are each pair's mean lag and its width, and `centres` the sigma of its centre of
    symmetry and the chance of a slip. `places` are its distance and azimuth.
    """

    clocks: Sequence[Clock]
    trusted: np.ndarray
    anchors: Sequence[Sequence[Anchor]]
    stacks: Series
    ends: np.ndarray
    delay_s: np.ndarray
    sigma_s: np.ndarray
    centres: np.ndarray
    arrivals: np.ndarray
    places: np.ndarray
    period_s: float
    min_fault_s: float
    max_error_s: float
    max_sigma_s: float


@dataclass(frozen=True)
class Solution:
    """The fitted clocks, their levels, and each one's syncs beside the fit without them."""

    clocks: list[Clock]
    levels: list[Level]
    syncs: list[list[Sync]]


class Fit:
    """The pairs' delays are fitted once. `solve` then adds the statements."""

    def __init__(self, network: Network) -> None:
        self.network, count = network, len(network.clocks)
        self.clocks = _within_budget(network.clocks)
        sizes = [clock.unknowns.size for clock in self.clocks]
        self.starts = np.cumsum([0, *sizes])
        self.constants = self.starts[-1] + np.arange(len(network.ends))
        self.levels = self.starts[-1] + len(network.ends) + np.arange(count)
        self.size = self.levels[-1] + 3
        self.design = incidence(network.ends, count)
        self.measured = np.isfinite(network.delay_s).any(axis=0)
        self.noise = self._fit_delays()

    def _block(self, station: int) -> np.ndarray:
        return np.arange(*self.starts[station : station + 2])

    def _fit_delays(self) -> Gaussian:
        """Solve the normal equations for corrections to the courses that the search left.

        The levels and the slowness are in no delay. They join with their vague priors.
        """
        network, size = self.network, self.levels[0]
        vague_s, time = _VAGUE_PERIODS * network.period_s, network.stacks.time
        mean = np.zeros(self.size)
        mean[: self.starts[-1]] = np.concatenate([clock.unknowns for clock in self.clocks])
        priors = [clock.prior(vague_s) for clock in self.clocks]
        expected, spread = (np.concatenate(each) for each in zip(*priors, strict=True))
        normal = np.diag(np.r_[spread**-2.0, np.full(len(network.ends), vague_s**-2)])
        pull = np.zeros(size)
        pull[: self.starts[-1]] = (expected - mean[: self.starts[-1]]) / spread**2
        seen = [clock.as_stacked(time, network.stacks.spacing) for clock in self.clocks]
        for pair in np.flatnonzero(self.measured):
            rows, (first, second) = np.isfinite(network.delay_s[:, pair]), network.ends[pair]
            miss_s = (network.delay_s[:, pair] - seen[second][1] + seen[first][1])[rows]
            mean[self.constants[pair]] = constant_s = np.median(miss_s)
            # The search's courses are robust, so what lies far from them loses weight.
            sigma_s = np.maximum(
                network.sigma_s[rows, pair], abs(miss_s - constant_s) / OUTLIER_SIGMAS
            )
            series = replace(network.stacks, time=time[rows], value=miss_s, sigma=sigma_s)
            design = np.c_[-seen[first][0], seen[second][0], np.ones(time.size)][rows]
            columns = np.r_[self._block(first), self._block(second), self.constants[pair]]
            weighed = series.weigh(design)
            normal[np.ix_(columns, columns)] += design.T @ weighed
            pull[columns] += (miss_s - constant_s) @ weighed
        if not any(clock.parts and clock.course.steady for clock in self.clocks):
            self._share_bends(normal, pull, mean[:size])
        covariance = np.zeros((self.size, self.size))
        factor = linalg.cho_factor(normal, overwrite_a=True)
        covariance[:size, :size] = linalg.cho_solve(factor, np.eye(size), overwrite_b=True)
        mean[:size] += linalg.cho_solve(factor, pull)
        covariance[self.levels, self.levels] = _VAGUE_LEVEL_S**2
        return Gaussian(mean, covariance)

    def _share_bends(self, normal: np.ndarray, pull: np.ndarray, mean: np.ndarray) -> None:
        """With no steady clock to show whose a curve is, the marginal likelihood of all decides.

        This is MacKay's iteration on each drift's bend. It changes the priors in the equations.
        """
        columns, drift, least = list[int](), list[int](), list[float]()
        for start, clock in zip(self.starts, self.clocks, strict=False):
            first = start + clock.course.form.plain
            for each in clock.course.form.drifts:
                columns, drift = [*columns, *range(first, first + each.modes)], drift + [len(least)] * each.modes
                first += each.modes
                least.append(min(PRIORS.least_bend_s_day / each.bend, 1) ** 2)
        if not (rounds := min(_BEND_ROUNDS, _BEND_OPERATIONS // max(len(columns), 1) ** 3)) or not columns:
            return
        rest = np.setdiff1d(np.arange(pull.size), columns)
        tied = linalg.solve(normal[np.ix_(rest, rest)], normal[np.ix_(rest, columns)], assume_a="pos")
        seen = normal[np.ix_(columns, columns)] - normal[np.ix_(columns, rest)] @ tied - np.eye(len(columns))
        asked = pull[columns] - pull[rest] @ tied + mean[columns] + seen @ mean[columns]
        # All start as curved as the most curved, so that the search's guess does not decide.
        variance = np.maximum(np.array(least) / min(least), 1)
        for _ in range(rounds):
            covariance = np.linalg.inv(seen + np.diag(1 / variance[drift]))
            shown = np.bincount(drift, 1 - np.diag(covariance) / variance[drift])
            variance = np.maximum(np.bincount(drift, (covariance @ asked) ** 2) / np.maximum(shown, 1e-6), least)
        normal[columns, columns] += 1 / variance[drift] - 1
        pull[columns] -= mean[columns] * (1 / variance[drift] - 1)

    def _errors(
        self, entries: Sequence[tuple[int, Sequence[tuple[Part, float]], float]], sigma_s: float
    ) -> Rows:
        """Rows that give a station's mean error at some places a value."""
        design, value_s = sparse.lil_array((len(entries), self.size)), np.zeros(len(entries))
        for row, (station, places, error_s) in enumerate(entries):
            clock = self.clocks[station]
            basis = np.mean([clock.basis(part, time_s)[0] for part, time_s in places], axis=0)
            now_s = np.mean([clock.value(part, time_s) for part, time_s in places])
            design[row, np.r_[self._block(station), self.levels[station]]] = np.r_[basis, 1]
            value_s[row] = error_s - now_s + basis @ clock.unknowns
        return Rows(design.tocsr(), value_s, np.full(len(entries), sigma_s))

    def _anchors(self, chosen: Sequence[tuple[int, int]]) -> Rows:
        anchors = ((station, self.network.anchors[station][number]) for station, number in chosen)
        return self._errors([(n, each.places, each.error_s) for n, each in anchors], _EXACT_S)

    def _syncs(self, syncs: Sequence[Sync]) -> Rows:
        places = ([(self.clocks[each.station].part_at(each.time_s), each.time_s)] for each in syncs)
        entries = [
            (s.station, at, s.given_s * (s.sign or 1)) for s, at in zip(syncs, places, strict=True)
        ]
        return self._errors(entries, PRIORS.sync_sigma_s)

    @cached_property
    def _references(self) -> list[tuple[int, int]]:
        return [(station, 0) for station in np.flatnonzero(self.network.trusted).tolist()]

    @cached_property
    def _pairs(self) -> sparse.csr_array:
        """Each pair's constant, less what the levels take of it."""
        count = len(self.design)
        blocks = (count, self.starts[-1]), sparse.eye_array(count), -self.design, (count, 2)
        return sparse.hstack([sparse.csr_array(each) for each in blocks], "csr")

    def _rates(self) -> Rows:
        """Where no skew shows the drift that all clocks share, their rates are of the usual size."""
        columns = np.concatenate(
            [
                start + np.arange(len(clock.course.form.edges) - 1, clock.course.form.plain)
                for start, clock in zip(self.starts, self.clocks, strict=False)
            ]
        )
        sigma = np.hypot(PRIORS.rate_s_day, OUTLIER_SIGMAS * self.noise.mean[columns])
        return Rows(sparse.eye_array(self.size, format="csr")[columns], 0 * sigma, sigma)

    def _lags(self, known: Gaussian, shift_s: np.ndarray) -> tuple[Rows, float]:
        """The arrivals' mean lags as one plane wave, and the sigma of its slowness.

        The waves are as slow as the slowest that the pairs show without any one station.
        """
        (lag_s, width_s), (distance_km, azimuth) = self.network.arrivals.T, self.network.places.T
        pairs = np.flatnonzero(self.measured & np.isfinite(lag_s))
        path_km = distance_km[:, None] * np.c_[np.sin(azimuth), np.cos(azimuth)]
        travel_s = (lag_s + self._pairs @ known.mean - self.design @ shift_s)[pairs]
        slowness = np.abs(travel_s) / np.maximum(distance_km[pairs], 1e-3)
        without = np.max(slowness * (self.design[pairs] == 0).T, axis=1, initial=1 / CRUSTAL_KM_S)
        vague = max(1 / SLOWEST_KM_S / OUTLIER_SIGMAS, without.min())
        spread = np.where(np.isnan(azimuth), vague, PRIORS.lag_travel_share * without.min())
        sigma_s = np.hypot(PRIORS.lag_width_share * width_s, spread * distance_km)[pairs]
        # A plane wave's lags add up to zero round every loop. As far as these do not, it is none.
        loops = self.design[pairs] / sigma_s[:, None]
        fitted, _, rank, _ = np.linalg.lstsq(loops, travel_s / sigma_s)
        misfit = np.sum((travel_s / sigma_s - loops @ fitted) ** 2) / max(pairs.size - rank, 1)
        wave = sparse.csr_array(np.nan_to_num(path_km[pairs])) @ sparse.eye_array(
            2, self.size, k=self.size - 2
        )
        lags = Rows(self._pairs[pairs] - wave, -lag_s[pairs], sigma_s * np.sqrt(max(misfit, 1)))
        return lags, vague

    def _near(self, syncs: Sequence[Sync]) -> Gaussian:
        """The fit of the delays, with each level about its station's first sync."""
        mean = self.noise.mean.copy()
        for each, miss_s in reversed(
            [*zip(syncs, self.noise.misses(self._syncs(syncs)), strict=True)]
        ):
            mean[self.levels[each.station]] = miss_s * (not self.network.trusted[each.station])
        return replace(self.noise, mean=mean)

    def judge(self, syncs: Sequence[Sync]) -> list[Sync]:
        """Set the syncs against each other, and against the changes that the noise shows."""
        references = self._anchors(self._references)

        def checks_of(signed: Sequence[Sync]) -> Checks:
            return self._near(signed).checks(stacked([self._syncs(signed), references]))

        return judged(syncs, checks_of, self.network.min_fault_s / 2) if syncs else []

    def _drifted(self, followed: Sequence[Sync]) -> tuple[Gaussian, Gaussian]:
        """The fit with the drift that all clocks share: before the exact rows, and after them."""
        skews = len(followed) > len({each.station for each in followed})
        known = self._near(followed).given(self._rates().take(slice(0 if skews else None)))
        return known, known.given(stacked([self._syncs(followed), self._anchors(self._references)]))

    def _search(
        self,
        known: Gaussian,
        claims: Rows,
        chance: np.ndarray,
        synced: Sequence[int],
        open_: np.ndarray,
    ) -> tuple[Levels, Rows, float]:
        """The likeliest levels; and the rows of the arrivals' lags, with their slowness's sigma."""
        network, rests = self.network, list[Rests | None]()
        for station, anchors in enumerate(network.anchors):
            rows = self._anchors([(station, number) for number in range(len(anchors))])
            odds = np.array([each.odds for each in anchors])
            own = (
                Rests(-known.misses(rows), self._apart_s(known, rows, 0), odds) if anchors else None
            )
            rests.append(None if station in synced else own)
        of_levels = Claims(
            claims.design[:, self.levels].toarray(), known.misses(claims), claims.sigma, chance
        )
        limits_s = network.period_s, network.min_fault_s, network.max_error_s
        no_lags = np.zeros((open_.size, open_.size)), np.zeros(open_.size)
        search = LevelSearch(rests, of_levels, no_lags, open_, *limits_s)
        lags, vague = self._lags(known, search.run().shift_s)
        design = lags.design[:, np.r_[self.levels, -2, -1]].toarray() / lags.sigma[:, None]
        normal, pull = design.T @ design, design.T @ (known.misses(lags) / lags.sigma)
        # The slowness is integrated out.
        wave = normal[:-2, -2:] @ np.linalg.inv(normal[-2:, -2:] + np.eye(2) / vague**2)
        of_lags = normal[:-2, :-2] - wave @ normal[-2:, :-2], pull[:-2] - wave @ pull[-2:]
        return replace(search, lags=of_lags).run(), lags, vague

    @staticmethod
    def _apart_s(known: Gaussian, rows: Rows, number: int) -> np.ndarray:
        """The sigma of each row's difference from one of them."""
        among = known.among(rows)
        return np.sqrt(np.maximum(np.diag(among) + among[number, number] - 2 * among[number], 0))

    def witnessed(
        self, solution: Solution, shifts: Mapping[int, tuple[float, float]]
    ) -> dict[int, tuple[float, float]]:
        """From what earthquakes would add to a solution, to the error at each first anchor."""
        errors = {}
        for station, (shift_s, sigma_s) in shifts.items():
            old, new = self.clocks[station], solution.clocks[station]
            places = self.network.anchors[station][0].places
            now_s = np.mean([new.value(new.parts[old.parts.index(p)], at_s) for p, at_s in places])
            errors[station] = float(now_s + shift_s), sigma_s
        return errors

    def solve(
        self, syncs: Sequence[Sync], quakes: Mapping[int, tuple[float, float]] | None = None
    ) -> Solution:
        """`quakes` holds, by station, the error that they show at its first anchor, and its sigma."""
        network, quakes = self.network, quakes or {}
        pairs = np.flatnonzero(self.measured & np.isfinite(network.centres[:, 0]))
        places = [(n, network.anchors[n][0].places, error_s) for n, (error_s, _) in quakes.items()]
        claims = stacked(
            [
                Rows(self._pairs[pairs], np.zeros(pairs.size), network.centres[pairs, 0]),
                self._errors(places, 0)._replace(sigma=np.array([s for _, s in quakes.values()])),
            ]
        )
        chance = np.r_[network.centres[pairs, 1], [PRIORS.earthquake_blunder_chance] * len(quakes)]
        open_ = ~network.trusted & [bool(own) for own in network.anchors]
        syncs = self._unless_overruled(syncs, claims, chance, open_)
        followed = [each for each in syncs if each.sign]
        synced = sorted({each.station for each in followed})
        open_[synced] = False

        known, drifted = self._drifted(followed)
        levels, lags, vague = self._search(drifted, claims, chance, synced, open_)
        known.mean[self.levels] = drifted.mean[self.levels] + levels.shift_s
        known.covariance[[-2, -1], [-2, -1]] = vague**2
        known = known.given(stacked([claims.take(np.flatnonzero(levels.believed)), lags]))
        locks = [*self._references, *self._locks(drifted, levels, synced)]
        exact = stacked([self._anchors(locks), self._syncs(followed)])
        checks, fitted = known.checks(exact), known.given(exact)

        touched = claims.design[:, self.levels].toarray() * levels.believed[:, None] != 0
        # Each lock's gain says how an error of its level would move all else.
        gains, found = checks.precision @ (exact.design @ known.covariance), []
        doubts = np.zeros((len(self.clocks), self.size))
        for station, anchors in enumerate(network.anchors):
            own = [row for row, (n, _) in enumerate(locks) if n == station]
            source = self._source(
                station, levels, synced, claims.sigma, touched[:, station], pairs.size
            )
            miss_s, sigma_s = checks.without(own) if own else (0.0, np.nan)
            left = (-miss_s, sigma_s) if sigma_s < _VAGUE_LEVEL_S / 3 else (np.nan, np.nan)
            shown_s = np.fmax(np.hypot(*left), levels.doubt_s[station]) or sigma_s
            if source in ("reference", "none"):
                found.append(Level(source, 0.0 if anchors else np.nan, left))
            elif own:
                is_lock = anchors[locks[own[0]][1]].at_rest and shown_s <= network.max_sigma_s
                doubts[station] = gains[own].sum(axis=0) * (
                    levels.doubt_s[station] if is_lock else shown_s
                )
                found.append(Level(source, shown_s, left))
            else:
                doubts[station, self.levels[station]] = levels.doubt_s[station]
                found.append(Level(source))
        fitted.covariance[:] += doubts.T @ doubts

        clocks = [self._clock(fitted, station) for station in range(len(found))]
        for station, level in enumerate(found):
            if clocks[station].parts and np.isnan(level.sigma_s):
                sigma_s = float(
                    np.nanmin(
                        clocks[station].at(clocks[station].epoch_s + network.stacks.time * DAY_S)[1]
                    )
                )
                found[station] = Level(level.source, sigma_s, (0.0, sigma_s))
        return Solution(clocks, found, self._compared(syncs, checks, len(locks), clocks))

    def _unless_overruled(
        self, syncs: Sequence[Sync], claims: Rows, chance: np.ndarray, open_: np.ndarray
    ) -> list[Sync]:
        """Leave out the syncs of a station whose level is further off than a sensor could put it."""
        followed = [each for each in syncs if each.sign]
        firsts = {each.station: each for each in reversed(followed) if open_[each.station]}
        if not firsts:
            return list(syncs)
        limit_s = SENSOR_PERIODS * self.network.period_s
        given = self._syncs(list(firsts.values()))
        claims = stacked(
            [claims, given._replace(sigma=np.full(len(firsts), limit_s / OUTLIER_SIGMAS))]
        )
        chance = np.r_[chance, [PRIORS.skew_blunder_chance] * len(firsts)]
        levels = self._search(self._drifted(followed)[1], claims, chance, list(firsts), open_)[0]
        wrong = [
            n for n, holds in zip(firsts, levels.believed[-len(firsts) :], strict=True) if not holds
        ]
        return [each._replace(sign=0) if each.station in wrong else each for each in syncs]

    def _locks(
        self, known: Gaussian, levels: Levels, synced: Sequence[int]
    ) -> list[tuple[int, int]]:
        """Each clock's anchor that is taken as right, and then its other rests that agree with it."""
        locks = []
        for station, anchors in enumerate(self.network.anchors):
            chosen = int(levels.rest[station])
            if (
                self.network.trusted[station]
                or not anchors
                or (chosen < 0 and station not in synced)
            ):
                continue
            rows = self._anchors([(station, number) for number in range(len(anchors))])
            miss_s = np.abs(known.misses(rows) - levels.shift_s[station])
            sigma_s = (
                self._apart_s(known, rows, chosen)
                if chosen >= 0
                else np.sqrt(np.abs(np.diag(known.among(rows))))
            )
            near = miss_s < np.clip(
                LEAST_EVIDENCE * sigma_s, self.network.min_fault_s / 4, self.network.min_fault_s
            )
            rests = [n for n in np.flatnonzero(near).tolist() if anchors[n].at_rest]
            # Rests that are one and the same in the fit are one row.
            design = rows.design[:, self._block(station)].toarray().round(9)
            unique = {design[n].tobytes(): n for n in reversed(rests or [chosen] * (chosen >= 0))}
            locks += [(station, number) for number in sorted(unique.values())]
        return locks

    def _source(
        self,
        station: int,
        levels: Levels,
        synced: Sequence[int],
        sigma_s: np.ndarray,
        own: np.ndarray,
        centres: int,
    ) -> str:
        """The word for what fixes a level, from the claims that are its `own` and are believed."""
        anchors = self.network.anchors[station]
        if self.network.trusted[station] or not anchors:
            return "reference" if anchors else "none"
        if station in synced:
            return "sync"
        if levels.rest[station] == 0:
            return "first_stretch"
        if own.any():
            weights = own / sigma_s**2
            return (
                "symmetry" if weights[:centres].sum() > weights[centres:].sum() else "earthquakes"
            )
        return "flags" if levels.rest[station] > 0 and anchors[0].doubted else "travel_time"

    def _clock(self, fitted: Gaussian, station: int) -> Clock:
        """A clock with the fit's numbers. Its level goes into the constant of each segment."""
        clock, columns = self.clocks[station], np.r_[self._block(station), self.levels[station]]
        constants = np.arange(columns.size - 1) < len(clock.course.form.edges) - 1
        merge = np.c_[np.eye(constants.size), constants]
        return clock.with_unknowns(
            merge @ fitted.mean[columns],
            merge @ fitted.covariance[np.ix_(columns, columns)] @ merge.T,
        )

    @staticmethod
    def _compared(
        syncs: Sequence[Sync], checks: Checks, first: int, clocks: Sequence[Clock]
    ) -> list[list[Sync]]:
        """The syncs by station. Those that are followed are the checks' rows from the `first` on."""
        compared: list[list[Sync]] = [[] for _ in clocks]
        rows = iter(range(first, checks.misses.size))
        for each in syncs:
            found_s, sigma_s = np.ravel(clocks[each.station].at(np.array([each.time_s])))
            if each.sign:
                miss_s, sigma_s = checks.without([next(rows)])
                found_s = each.sign * each.given_s - miss_s
            compared[each.station].append(each._replace(found_s=found_s, sigma_s=sigma_s))
        return compared


def _within_budget(clocks: Sequence[Clock]) -> list[Clock]:
    """The clocks, without the finest terms of the longest sums if there are too many."""
    modes = np.array([drift.modes for clock in clocks for drift in clock.course.form.drifts], int)
    most = modes.max(initial=0)
    while np.minimum(modes, most).sum() > _MOST_MODES:
        most -= 1
    return [replace(clock, course=clock.course.truncated(most)) for clock in clocks]
