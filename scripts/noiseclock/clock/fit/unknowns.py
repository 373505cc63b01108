"""What the fit is given, where each unknown stands in its vector, and each claim's equation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from noiseclock.clock.fit.course import Series
from noiseclock.clock.fit.gaussian import Equations, Gaussian
from noiseclock.clock.fit.priors import PRIORS
from noiseclock.clock.fit.skews import SyncCheck
from noiseclock.clock.numerics import OUTLIER_SIGMAS, incidence
from noiseclock.clock.station.clock import Clock, Part
from noiseclock.correlation.pairs import CRUSTAL_KM_S, SLOWEST_KM_S

_EXACT_S = 1e-7
# The curves of all clocks together have at most so many terms, which bounds time and memory.
_MOST_MODES = 3000

# A part of a clock, and a time at which it is read.
Place = tuple[Part, float]


class Anchor(NamedTuple):
    """Times at which a clock may have been right: its mean error over them is then `error_s`.

    That is zero, except on rough time. Only an anchor `at_rest` can be a lock. A `doubted` one lies
    where the logger says that it had none.
    """

    places: list[Place]
    odds: float
    at_rest: bool
    error_s: float = 0.0
    doubted: bool = False


@dataclass(frozen=True)
class Observations:
    """The clocks as the search left them, and the pairs. Delays are (stack, pair), or NaN.

    By pair, `centres` holds the sigma of the centre of symmetry and whether it is firm,
    `arrivals` their mean lag and its width, and `paths` the distance and the azimuth in radians.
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
    paths: np.ndarray
    period_s: float
    min_fault_s: float
    max_error_s: float
    max_sigma_s: float


class Unknowns:
    """In order: each clock's own, each pair's constant, each clock's level, and the slowness.

    A level adds to all of its clock's errors, and the pairs' constants give way to it.
    """

    def __init__(self, seen: Observations) -> None:
        self.seen, self.clocks = seen, _within_budget(seen.clocks)
        self.starts = np.cumsum([0, *(clock.unknowns.size for clock in self.clocks)])
        self.constants = self.starts[-1] + np.arange(len(seen.ends))
        self.levels = self.constants[-1] + 1 + np.arange(len(self.clocks))
        self.slowness = self.levels[-1] + np.array([1, 2])
        self.size = self.slowness[-1] + 1
        self.sides = incidence(seen.ends, len(self.clocks))
        self.measured = np.isfinite(seen.delay_s).any(axis=0)

    def of(self, station: int) -> np.ndarray:
        return np.arange(*self.starts[station : station + 2])

    def clock(self, known: Gaussian, station: int) -> Clock:
        """A clock with a fit's numbers. Its level goes into the constant of each segment."""
        clock, columns = self.clocks[station], np.r_[self.of(station), self.levels[station]]
        constants = np.arange(columns.size - 1) < len(clock.course.form.edges) - 1
        merge = np.c_[np.eye(constants.size), constants]
        covariance = merge @ known.covariance[np.ix_(columns, columns)] @ merge.T
        return clock.with_unknowns(merge @ known.mean[columns], covariance)

    def errors(self, given: Iterable[tuple[int, Sequence[Place], float, float]]) -> Equations:
        """Each says that a station's mean error at some places has a value, with a sigma."""
        given = list(given)
        design, numbers = sparse.lil_array((len(given), self.size)), np.zeros((2, len(given)))
        for row, (station, places, error_s, sigma_s) in enumerate(given):
            clock = self.clocks[station]
            basis = np.mean([clock.basis(*place)[0] for place in places], axis=0)
            now_s = np.mean([clock.value(*place) for place in places])
            design[row, np.r_[self.of(station), self.levels[station]]] = np.r_[basis, 1]
            numbers[:, row] = error_s - now_s + basis @ clock.unknowns, sigma_s
        return Equations(design.tocsr(), *numbers)

    @cached_property
    def anchors(self) -> list[Equations]:
        """By station, that its clock was right at each of its anchors."""
        return [
            self.errors((station, each.places, each.error_s, _EXACT_S) for each in own)
            for station, own in enumerate(self.seen.anchors)
        ]

    def syncs(self, syncs: Iterable[SyncCheck]) -> Equations:
        def given(sync: SyncCheck) -> tuple[int, list[Place], float, float]:
            place = self.clocks[sync.station].part_at(sync.time_s), sync.time_s
            return sync.station, [place], sync.given_s * (sync.sign or 1), PRIORS.sync_sigma_s

        return self.errors(map(given, syncs))

    def usual_rates(self, known: Gaussian) -> Equations:
        """That each drift's rate is of the usual size, or of its own size if that is more."""
        forms = (clock.course.form for clock in self.clocks)
        own = (np.arange(len(form.edges) - 1, form.plain) for form in forms)
        columns = np.concatenate(
            [start + each for start, each in zip(self.starts, own, strict=False)]
        )
        sigma = np.hypot(PRIORS.rate_s_day, OUTLIER_SIGMAS * known.mean[columns])
        return Equations(self._unit[columns], 0 * sigma, sigma)

    def centres(self) -> tuple[Equations, np.ndarray]:
        """That each centre of symmetry lies at zero lag, and the chance and the size of a slip.

        A firm centre can be cycles off. Any other may lie anywhere among the arrivals.
        """
        pairs = np.flatnonzero(self.measured & np.isfinite(self.seen.centres[:, 0]))
        (sigma_s, firm), far_km = self.seen.centres[pairs].T, self.seen.paths[pairs, 0]
        chance = np.where(firm, PRIORS.firm_slip_chance, PRIORS.slip_chance)
        size_s = PRIORS.blunder_periods * self.seen.period_s + (1 - firm) * far_km / CRUSTAL_KM_S
        return Equations(self._offsets[pairs], 0 * sigma_s, sigma_s), np.c_[chance, size_s]

    def lags(self, known: Gaussian, shift_s: np.ndarray) -> tuple[Equations, float]:
        """That the arrivals' mean lags are those of a plane wave, and the sigma of its slowness.

        The waves are as slow as the slowest that the pairs show without any one station, once the
        levels are shifted.
        """
        pairs = np.flatnonzero(self.measured)
        (lag_s, width_s), (far_km, azimuth) = self.seen.arrivals[pairs].T, self.seen.paths[pairs].T
        offsets, sides = self._offsets[pairs], self.sides[pairs]
        travel_s = lag_s + offsets @ known.mean - sides @ shift_s
        slowness = np.abs(travel_s) / np.maximum(far_km, 1e-3) * (sides == 0).T
        slowest = slowness.max(axis=1, initial=1 / CRUSTAL_KM_S).min()
        vague = max(1 / SLOWEST_KM_S / OUTLIER_SIGMAS, slowest)
        spread = np.where(np.isnan(azimuth), vague, PRIORS.lag_travel_share * slowest)
        sigma_s = np.hypot(PRIORS.lag_width_share * width_s, spread * far_km)
        # A plane wave's lags add up to zero round every loop. As far as these do not, it is none.
        closing, _, rank, _ = np.linalg.lstsq(sides / sigma_s[:, None], travel_s / sigma_s)
        misfit = np.sum(((travel_s - sides @ closing) / sigma_s) ** 2) / max(pairs.size - rank, 1)
        path_km = np.nan_to_num(far_km[:, None] * np.c_[np.sin(azimuth), np.cos(azimuth)])
        design = offsets - sparse.csr_array(path_km) @ self._unit[self.slowness]
        return Equations(design, -lag_s, sigma_s * np.sqrt(max(misfit, 1))), vague

    @cached_property
    def _unit(self) -> sparse.csr_array:
        return sparse.eye_array(self.size, format="csr")

    @cached_property
    def _offsets(self) -> sparse.csr_array:
        """Each pair's constant, less what the levels take of it."""
        return self._unit[self.constants] - sparse.csr_array(self.sides) @ self._unit[self.levels]


def _within_budget(clocks: Sequence[Clock]) -> list[Clock]:
    """The clocks, without the finest terms of the longest sums if there are too many."""
    modes = np.array([drift.modes for clock in clocks for drift in clock.course.form.drifts], int)
    most = modes.max(initial=0)
    while np.minimum(modes, most).sum() > _MOST_MODES:
        most -= 1
    return [replace(clock, course=clock.course.truncated(most)) for clock in clocks]
