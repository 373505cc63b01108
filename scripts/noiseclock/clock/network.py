"""Each stack's own errors, in which the jumps are then searched for: `inversion.nc`.

In each stack, delay = e_second - e_first + c + lever × stretch. A pair's constant c is there since
its delays count from the centre of its own reference correlation, which is never exactly right.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import xarray as xr
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from noiseclock.base.netcdf import to_datetime
from noiseclock.base.times import DAY_S
from noiseclock.clock.blame import Relative, choose_zero
from noiseclock.clock.fit.course import Series
from noiseclock.clock.jumps import find_curve
from noiseclock.clock.numerics import OUTLIER_SIGMAS, incidence, robust_fit, weighted_median
from noiseclock.clock.timeline import Timeline
from noiseclock.correlation.pairs import is_too_far

LETTERS = "Z12P"
VARIABLES = (
    *("coverage", "polarity", "stretch", "stretch_sigma"),
    *("delay_s", "sigma_s", "lever_s", "evidence"),
)
_LETTER_OF = {"R": "1", "T": "2", "N": "1", "E": "2"}

# Loops of pairs close to within this many of the shortest periods, unless one has slipped a cycle.
_CLOSING_PERIODS = 0.16
# A stretch matters if it moves a late arrival, at this quantile of the lags, by half a least fault.
_LATE_QUANTILE = 0.9


@dataclass(frozen=True)
class Pairs:
    """Arrays (stack, pair). A delay that did not pass the test of evidence is NaN.

    `ends` (pair, 2) numbers each pair's stations. A pair is `too_far` if no wave could arrive
    within its lags. `polarity` (stack, pair, letter) is 0 for the components that a pair lacks.
    The stacks are `overlap` times as long as their spacing.
    """

    stations: list[str]
    names: list[str]
    ends: np.ndarray
    too_far: np.ndarray
    coverage: np.ndarray
    polarity: np.ndarray
    stretch: np.ndarray
    stretch_sigma: np.ndarray
    delay_s: np.ndarray
    sigma_s: np.ndarray
    lever_s: np.ndarray
    evidence: np.ndarray
    overlap: float = 1.0


def letter_of(component: str) -> str:
    """The letter under which a flip of a pair of components is reported."""
    return _LETTER_OF.get(component[0], component[0])


def gather(delays: Iterable[xr.Dataset], stations: Sequence[str]) -> Pairs:
    """Put the datasets of `delays/` together."""
    columns: dict[str, list[np.ndarray]] = {name: [] for name in VARIABLES}
    ends, too_far, overlap = [], [], 1.0
    for dataset in delays:
        ends.append([stations.index(dataset.attrs[end]) for end in ("first", "second")])
        too_far.append(is_too_far(dataset.attrs["distance_km"], dataset.attrs["max_lag_s"]))
        overlap = max(overlap, float(dataset.attrs.get("overlap", 1)))
        for name, column in columns.items():
            column.append(dataset[name].data)
        signs = np.zeros((dataset.sizes["time"], len(LETTERS)), np.int8)
        letters = [LETTERS.index(letter_of(name)) for name in dataset.component.data]
        signs[:, letters] = dataset.polarity.data
        columns["polarity"][-1] = signs
    return Pairs(
        list(stations),
        [f"{stations[first]}_{stations[second]}" for first, second in ends],
        np.array(ends),
        np.array(too_far),
        **{name: np.stack(column, axis=1) for name, column in columns.items()},
        overlap=overlap,
    )


def invert_network(
    pairs: Pairs,
    timeline: Timeline,
    reference: Sequence[str],
    period_s: float,
    min_fault_s: float,
    plain: bool = False,
    free: Collection[str] = (),
) -> xr.Dataset:
    """Each station's error in each stack, up to the level and the shared drift that the fit gives.

    `period_s` is the band's shortest. `plain` is the toolbox's least squares, with no checks. The
    `free` clocks have no GPS.
    """
    time_days, count = (timeline.centres_s - timeline.start_s) / DAY_S, len(pairs.stations)
    stacks = Series(time_days, time_days, time_days, timeline.stack_s / DAY_S, pairs.overlap)
    stretch, constants_s = np.zeros(pairs.stretch.shape), np.zeros(len(pairs.names))
    if not plain:
        stretch = _stretches(pairs, stacks, min_fault_s)
    delay_s = pairs.delay_s - pairs.lever_s * stretch
    if not plain:
        constants_s = _constants(pairs, delay_s, _CLOSING_PERIODS * period_s)
    error_s, covariance, part, residual_s = _solve(pairs, delay_s - constants_s, period_s, plain)
    is_free = np.isin(pairs.stations, list(free))
    relative = Relative(stacks, error_s, covariance, part, min_fault_s, is_free)
    named = [pairs.stations.index(name) for name in dict.fromkeys(reference)]
    zero = choose_zero(relative, named, pairs.stations, plain)
    is_trusted = np.isin(np.arange(count), zero.trusted)

    by_station, by_pair = ("time", "station"), ("time", "pair")
    seconds, number = {"units": "s"}, {"units": "1"}
    polarity = _polarities(pairs, np.isfinite(residual_s), is_trusted)
    variables = {
        "error_s": (by_station, zero.error_s, seconds),
        "sigma_s": (by_station, zero.sigma_s, seconds),
        "carried": ("time", zero.carried),
        "blameless": ((), zero.blameless),
        "polarity": ((*by_station, "letter"), polarity, number),
        "trusted": ("station", is_trusted),
        "steady": ("station", np.isin(np.arange(count), zero.group)),
        "coverage": (by_pair, pairs.coverage.astype(np.float32), number),
        "evidence": (by_pair, pairs.evidence.astype(np.float32), number),
        "delay_s": (by_pair, delay_s, seconds),
        "delay_sigma_s": (by_pair, pairs.sigma_s.astype(np.float32), seconds),
        "overlap": ((), pairs.overlap, number),
        "residual_s": (by_pair, residual_s.astype(np.float32), seconds),
        "stretch": (by_pair, stretch.astype(np.float32), number),
        "constant_s": ("pair", constants_s, seconds),
        "too_far": ("pair", pairs.too_far),
        "ends": (("pair", "end"), pairs.ends, number),
    }
    coordinates = {
        "time": to_datetime(timeline.centres_s),
        "station": pairs.stations,
        "pair": pairs.names,
        "letter": list(LETTERS),
    }
    return xr.Dataset(variables, coordinates, {"warnings": "\n".join(zero.warnings)})


def _solve(
    pairs: Pairs, delay_s: np.ndarray, period_s: float, plain: bool
) -> tuple[np.ndarray, ...]:
    """For each stack: the errors, their covariance, each station's part, and the pairs' residuals.

    The errors of each part that pairs connect have a mean of zero. A station is no better known
    than its pairs agree.
    """
    count, solutions = len(pairs.stations), []
    design, last_s = incidence(pairs.ends, count), np.full(len(pairs.names), np.nan)

    # Most stacks have the same pairs as the one before.
    @lru_cache(1)
    def parts_of(used: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        links = coo_array((np.ones(len(used)), tuple(pairs.ends[list(used)].T)), (count, count))
        part = connected_components(links, directed=False)[1]
        return part, np.unique(part)[:, None] == part

    for delays_s, sigmas_s in zip(delay_s, pairs.sigma_s, strict=True):
        used = np.flatnonzero(np.isfinite(delays_s))
        part, means = parts_of(tuple(used.tolist()))
        rows, data_s = np.vstack([design[used], means]), np.r_[delays_s[used], np.zeros(len(means))]
        sigma_s = np.r_[sigmas_s[used], np.full(len(means), sigmas_s[used].min(initial=1) / 10)]
        error_s, covariance, _ = robust_fit(
            rows, data_s, sigma_s, np.inf if plain else OUTLIER_SIGMAS
        )
        if not plain and np.abs(data_s - rows @ error_s).max() > period_s / 2:
            # A loop does not close. A clock moves all of its pairs and a slip only one, so the
            # pairs that have not moved since the stack before count for more.
            moved = np.r_[np.abs(delays_s - last_s)[used] > period_s / 2, np.zeros(len(means))]
            error_s, covariance, _ = robust_fit(rows, data_s, sigma_s * (1 + moved))
        residual_s, last_s = (
            delays_s - design @ error_s,
            np.where(np.isnan(delays_s), last_s, design @ error_s),
        )
        touches = np.abs(design[used]).T
        # A pair that has slipped is set aside, and says nothing of how well the others agree.
        excess = np.maximum(residual_s**2 - sigmas_s**2, 0) * (np.abs(residual_s) < period_s / 2)
        misfit_s = touches @ excess[used]
        covariance += np.diag(misfit_s / np.maximum(touches.sum(axis=1), 1) ** 2) * (not plain)
        solutions.append((error_s, covariance, part, residual_s))
    return tuple(np.array(column) for column in zip(*solutions, strict=True))


def _constants(pairs: Pairs, delay_s: np.ndarray, tolerance_s: float) -> np.ndarray:
    """Add pairs from the best down. One that closes a loop gets the constant that closes it most
    often, and any other gets zero."""
    part = np.tile(np.arange(len(pairs.stations)), (len(delay_s), 1))
    error_s, constants_s = np.zeros(part.shape), np.zeros(len(pairs.names))
    for pair in np.argsort(-np.nansum(pairs.evidence + 0 * delay_s, axis=0)):
        first, second = pairs.ends[pair]
        excess_s = delay_s[:, pair] - (error_s[:, second] - error_s[:, first])
        known, joined = np.isfinite(excess_s), part[:, first] == part[:, second]
        if (closing_s := np.sort(excess_s[known & joined])).size:
            low, high = (np.searchsorted(closing_s, closing_s + s * tolerance_s) for s in (-1, 1))
            best = np.argmax(high - low)
            constants_s[pair] = closing_s[low[best] : high[best]].mean()
        moved = (known & ~joined)[:, None] & (part == part[:, [second]])
        error_s += np.where(moved, excess_s[:, None] - constants_s[pair], 0)
        part = np.where(moved, part[:, [first]], part)
    return constants_s


def _stretches(pairs: Pairs, stacks: Series, min_fault_s: float) -> np.ndarray:
    """The stretch ε = -dv/v (stack, pair) to take out, or zeros where the speed is steady.

    A pair that is lit from one side cannot tell a stretch from a delay, so all pairs share one
    course. Each has its own constant, as each has its own reference correlation.
    """
    known = np.isfinite(pairs.stretch) & np.isfinite(pairs.stretch_sigma)
    weight = np.where(known, pairs.stretch_sigma, np.inf) ** -2.0
    stretch, total = np.where(known, pairs.stretch, 0), weight.sum(axis=1)
    if not total.any():
        return np.zeros(stretch.shape)
    mean = np.array(
        [weighted_median(s, w) if w.any() else np.nan for s, w in zip(stretch, weight, strict=True)]
    )
    travel_s = max(float(np.quantile(np.abs(pairs.lever_s[known]), _LATE_QUANTILE)), 1e-3)
    # A median scatters √(π/2) times as much as a mean.
    sigma = np.sqrt(np.pi / 2) / np.sqrt(np.maximum(total, 1e-12))
    curve = find_curve(replace(stacks, value=mean, sigma=sigma), min_fault_s / 2 / travel_s)
    if not curve or curve.course.steady:
        return np.zeros(stretch.shape)
    # A stack that fits no segment, such as the day of a sudden change, keeps its own value.
    stray = np.isfinite(mean) & np.isnan(curve.values(stacks.time))
    course = np.where(stray, mean, curve.course.at(stacks.time))
    own = np.sum(weight * (stretch - course[:, None]), axis=0) / (weight.sum(axis=0) + 1e-12)
    return course[:, None] + own


def _polarities(pairs: Pairs, used: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """Each station's sign (stack, station, letter), starting from +1.

    A station flips when most of its pairs do. Between two equal suspects the one that is flipped
    already is taken, or else the one that is not `trusted`.
    """
    count, stations, (first, second) = len(used), len(pairs.stations), pairs.ends.T
    result = np.ones((count, stations, pairs.polarity.shape[2]), np.int8)
    for letter, observed in enumerate(pairs.polarity.transpose(2, 0, 1)):
        if not np.ptp(observed, axis=0).any():
            continue
        sign, usual = np.ones(stations, np.int8), np.zeros(len(pairs.names), np.int8)
        for stack in range(count):
            seen = observed[stack] * used[stack]
            for _ in range(stations):
                against = -seen * usual * sign[first] * sign[second]
                votes = np.bincount(pairs.ends.ravel(), against.repeat(2), stations)
                if votes.max() <= 0:
                    break
                sign[np.argmax(4 * votes - trusted + 2 * (sign < 0))] *= -1
            usual = np.where(usual == 0, seen * sign[first] * sign[second], usual)
            result[stack, :, letter] = sign
    # A flip seen in one stack alone is more likely a slip.
    lone = (result[1:-1] != result[:-2]) & (result[1:-1] != result[2:])
    result[1:-1][lone] *= -1
    return result
