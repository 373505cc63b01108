"""Which statements about the clocks' levels hold, where some of them contradict the others.

A centre of symmetry can be whole cycles off, and a clock may have been right at one of several
rests, or at none. Each statement is therefore a mixture: right, with its sigma, or a blunder. This
module finds the likeliest levels under those mixtures, and says which statements are then right.
The fit takes those as its rows, and gives the numbers.

Levels are counted as shifts of the errors that the clocks have so far.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from noiseclock.clock.fit.priors import PRIORS
from noiseclock.clock.numerics import robust_fit

# A level's doubt is the miss that is exceeded once in a hundred, over that of a normal variable.
_RARELY, _RARE_SIGMAS = 0.01, 2.58
_MOST_SWEEPS = 10
# Each peak of a posterior is sampled at these multiples of its sigma.
_SAMPLES = np.linspace(-4, 4, 17)


class Claims(NamedTuple):
    """design (claim, station) × shifts = value, unless it is a blunder.

    `blunders` (claim, 2) holds the chance of that, and its usual size.
    """

    design: np.ndarray
    value_s: np.ndarray
    sigma_s: np.ndarray
    blunders: np.ndarray


class Rests(NamedTuple):
    """The errors at which one clock may have been right, their sigmas, and the odds of each."""

    error_s: np.ndarray
    sigma_s: np.ndarray
    odds: np.ndarray


@dataclass(frozen=True)
class Levels:
    """Each clock's shift, and the number of the rest that it puts at zero, or -1.

    `believed` marks the claims that hold. `doubt_s` is a sigma that covers the rival levels.
    """

    shift_s: np.ndarray
    rest: np.ndarray
    believed: np.ndarray
    doubt_s: np.ndarray


@dataclass(frozen=True)
class LevelSearch:
    """`lags` are Q and b of a further log likelihood b·x - x·Q x / 2, which has no blunders.

    A clock without `rests` has no preferred level. One that is not `open_` has its level already.
    """

    rests: Sequence[Rests | None]
    claims: Claims
    lags: tuple[np.ndarray, np.ndarray]
    open_: np.ndarray
    min_fault_s: float
    max_error_s: float

    def run(self) -> Levels:
        """Climb from the clocks' first rests, and from the claims' least squares."""
        first_s = self.open_ * [-own.error_s[0] if own else 0.0 for own in self.rests]
        design, count = self.claims.design, first_s.size
        fitted_s = robust_fit(
            np.vstack([design, np.eye(count)]),
            np.r_[self.claims.value_s, first_s],
            np.r_[
                self.claims.sigma_s, np.where(self.open_, self.max_error_s, self.min_fault_s / 99)
            ],
        )[0]
        climbs = (self._climb(start_s) for start_s in (first_s, fitted_s * self.open_))
        shift_s, rest, doubt_s = max(climbs, key=lambda each: self._log_density(each[0]))
        right, blunder = self._densities(self.claims.value_s - design @ shift_s, slice(None))
        return Levels(shift_s, rest, right > blunder, doubt_s)

    def _climb(self, shift_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give each clock in turn its likeliest level, and then move all of them together."""
        shift_s, rest, doubt_s = shift_s.copy(), np.full(shift_s.size, -1), np.zeros(shift_s.size)
        shared_s, stations = 0.0, np.flatnonzero(self.open_)
        for sweep in reversed(range(_MOST_SWEEPS if stations.size else 0)):
            before_s = shift_s.copy()
            for station in stations:
                move_s, rest[station], doubt_s[station] = self._best_level(shift_s, int(station))
                shift_s[station] += move_s
            moves_s, density = self._posterior(shift_s, stations)
            move_s = moves_s[density.argmax()]
            # A tie is no reason to move.
            clear = density.max() > 2 * np.interp(0, moves_s, density)
            if sweep and stations.size > 1 and clear and abs(move_s) > self.min_fault_s:
                shift_s[stations] += move_s
            elif np.abs(shift_s - before_s).max() < self.min_fault_s / 4:
                shared_s = self._doubt_s(moves_s, density)
                break
        return shift_s, rest, np.maximum(doubt_s, shared_s) * self.open_

    def _best_level(self, shift_s: np.ndarray, station: int) -> tuple[float, int, float]:
        """The move to the rest that has most of the posterior, unless no rest at all has more."""
        moves_s, density = self._posterior(shift_s, np.array([station]))
        prior, own = self._prior(station, shift_s[station] + moves_s), self.rests[station]
        shares = prior / prior.sum(axis=0) * density
        move_s, rest = moves_s[shares[-1].argmax()], -1
        if own:
            mass = shares @ np.gradient(moves_s)
            alike = np.abs(own.error_s - own.error_s[:, None]) < self.min_fault_s / 2
            first_s = own.error_s[0] + shift_s[station] + move_s
            vague = abs(first_s) < self._doubt_s(moves_s - move_s, density)
            odds = PRIORS.moving_odds if vague else 1.0
            if odds * (together := alike @ mass[:-1]).max() > mass[-1]:
                rest = int(np.argmax(mass[:-1] * alike[together.argmax()]))
                move_s = -own.error_s[rest] - shift_s[station]
        return move_s, rest, self._doubt_s(moves_s - move_s, density)

    def _doubt_s(self, misses_s: np.ndarray, density: np.ndarray) -> float:
        order = np.argsort(np.abs(misses_s))
        mass = np.cumsum((density * np.gradient(misses_s))[order])
        rare_s = abs(misses_s[order][np.searchsorted(mass, (1 - _RARELY) * mass[-1])])
        return float(rare_s / _RARE_SIGMAS) if rare_s > self.min_fault_s else 0.0

    def _posterior(
        self, shift_s: np.ndarray, stations: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Moves of some clocks together, on a grid that is fine at each peak, and their density."""
        claims, (precision, pull) = self.claims, self.lags
        side = claims.design[:, stations].sum(axis=1)
        rows = np.flatnonzero(side)
        asked_s = (claims.value_s[rows] - claims.design[rows] @ shift_s) / side[rows]
        stiffness = max(precision[np.ix_(stations, stations)].sum(), self.max_error_s**-2)
        lag_s = (pull - precision @ shift_s)[stations].sum() / stiffness
        peaks = [(asked_s, claims.sigma_s[rows]), ([lag_s], [stiffness**-0.5])]
        for station in stations:
            if own := self.rests[station]:
                peaks.append((-own.error_s - shift_s[station], self._widths_s(own)))
        centres_s, widths_s = map(np.concatenate, zip(*peaks, strict=True))
        wide_s = np.geomspace(self.min_fault_s / 16, 2 * self.max_error_s, 80)
        moves_s = np.r_[0, wide_s, -wide_s, np.ravel(centres_s + np.outer(_SAMPLES, widths_s))]
        moves_s = np.unique(np.round(moves_s / self.min_fault_s * 64)) * self.min_fault_s / 64
        log = np.log(sum(self._densities(asked_s - moves_s[:, None], rows))).sum(axis=1)
        log -= stiffness * (moves_s - lag_s) ** 2 / 2
        log += sum(np.log(self._prior(n, shift_s[n] + moves_s).sum(axis=0)) for n in stations)
        return moves_s, np.exp(log - log.max())

    def _log_density(self, shift_s: np.ndarray) -> float:
        misses_s, (precision, pull) = self.claims.value_s - self.claims.design @ shift_s, self.lags
        log = np.log(sum(self._densities(misses_s, slice(None)))).sum()
        log += pull @ shift_s - shift_s @ precision @ shift_s / 2
        priors = (self._prior(n, shift_s[[n]]).sum() for n in np.flatnonzero(self.open_).tolist())
        return float(log + sum(map(np.log, priors)))

    def _densities(
        self, misses_s: np.ndarray, rows: np.ndarray | slice
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of misses (..., claim), if the claim is right, and if it is a blunder (Cauchy's law)."""
        chance, size_s = self.claims.blunders[rows].T
        blunder = chance / np.pi * size_s / (size_s**2 + misses_s**2)
        return (1 - chance) * _normal(misses_s, self.claims.sigma_s[rows]), blunder

    def _prior(self, station: int, shifts_s: np.ndarray) -> np.ndarray:
        """The density (case, shift) of being right at each rest, and last of never being right.

        Errors of every order of magnitude are then equally likely.
        """
        if not (own := self.rests[station]):
            return np.ones((1, shifts_s.size))
        errors_s = own.error_s[:, None] + shifts_s
        chances = (1 - PRIORS.offset_chance) * own.odds / own.odds.sum()
        right = chances[:, None] * _normal(errors_s, self._widths_s(own)[:, None])
        orders = 2 * np.log1p(self.max_error_s / self.min_fault_s)
        never = PRIORS.offset_chance / orders / (np.abs(errors_s[0]) + self.min_fault_s)
        return np.vstack([right, never])

    def _widths_s(self, own: Rests) -> np.ndarray:
        return np.hypot(own.sigma_s, self.min_fault_s / 4)


def _normal(miss: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    return np.exp(-((miss / sigma) ** 2) / 2) / (np.sqrt(2 * np.pi) * sigma)
