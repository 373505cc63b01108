"""Which syncs the fit follows. Each is judged by the fit without it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from noiseclock.clock.fit.gaussian import Checks
from noiseclock.clock.fit.priors import PRIORS
from noiseclock.clock.numerics import OUTLIER_SIGMAS

# One cause, such as a wrong sign, is believed if it reconciles so many syncs. One may be luck.
FEWEST_RECONCILED = 2
# The blame is shared by the syncs that would explain a conflict to within this cost: odds of 20.
_RIVAL_COST = 6.0


class SyncCheck(NamedTuple):
    """An error that was given, beside what the fit without it shows, and the sigma of that.

    `sign` is 1 if the fit follows it, -1 if it follows its opposite, and 0 if neither.
    """

    time_s: float
    given_s: float
    found_s: float = np.nan
    sigma_s: float = np.nan
    sign: int = 1
    station: int = 0


def judged(
    syncs: Sequence[SyncCheck],
    checks_of: Callable[[Sequence[SyncCheck]], Checks],
    tolerance_s: float,
) -> list[SyncCheck]:
    """The syncs with their signs: as given, or all reversed, and without those that are wrong.

    They are in order of station and time. `checks_of` may put rows beyond doubt after them.
    """
    stations = [each.station for each in syncs]
    first = np.diff(stations, prepend=-1) != 0

    def followed(sign: int) -> list[SyncCheck]:
        signed = [each._replace(sign=sign if each.given_s else 1) for each in syncs]
        kept = _consistent(checks_of(signed), PRIORS.first_sync_cost * first, tolerance_s)
        return [
            each._replace(sign=each.sign * keep)
            for each, keep in zip(signed, kept.tolist(), strict=True)
        ]

    given = followed(1)
    if left_out(given) >= FEWEST_RECONCILED:
        opposite = followed(-1)
        if left_out(given) - left_out(opposite) >= FEWEST_RECONCILED:
            return opposite
    return given


def left_out(syncs: Sequence[SyncCheck]) -> int:
    return sum(not each.sign for each in syncs)


def _consistent(checks: Checks, costs: np.ndarray, tolerance_s: float) -> np.ndarray:
    """Leave out the sync that is furthest from the fit without it, until all the others agree."""
    kept, count = np.ones(checks.misses.size, bool), costs.size
    while (rows := np.flatnonzero(kept[:count])).size:
        miss_s, sigma_s = (each[: rows.size] for each in checks.take(kept).each_left_out())
        wrong = np.abs(miss_s) > np.maximum(OUTLIER_SIGMAS * sigma_s, tolerance_s)
        if not wrong.any():
            break
        gain = np.where(wrong, (miss_s / sigma_s) ** 2 - costs[rows], -np.inf)
        # The sigmas are themselves in doubt, which blurs the difference between two large gains.
        rivals = gain >= gain.max() - max(_RIVAL_COST, gain.max() / 100)
        later = rivals & (costs[rows] == 0)
        kept[rows[later if later.any() else rivals]] = False
    return kept[:count]
