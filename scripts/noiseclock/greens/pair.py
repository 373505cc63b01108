"""Stack a pair's substacks into its Green's function, with its clocks and polarities put right."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from noiseclock.base.files import PathLike
from noiseclock.base.text import read_table
from noiseclock.base.times import HOUR_S, day_of, parse_time
from noiseclock.clock.far.rough import FarResults
from noiseclock.clock.history import ClockHistory, read_histories
from noiseclock.correlation.pair_day import Substacks
from noiseclock.greens.function import GreensFunction, WeightedStacks
from noiseclock.greens.stack import Sums, remove_delays, sum_windows

PARTS = 10


@dataclass(frozen=True)
class Reversal:
    """A time in which some components of the first (0) or the second (1) station are reversed."""

    station: int
    components: str
    start_s: float
    end_s: float


@dataclass(frozen=True)
class PairClocks:
    """The clocks of the first and the second station, and their reversals of polarity."""

    first: ClockHistory | None
    second: ClockHistory | None
    reversals: tuple[Reversal, ...] = ()

    def delay_at(self, time_s: np.ndarray) -> np.ndarray:
        """e_second - e_first for substacks with these centres.

        NaN where a clock is unresolved, or jumps within half an hour.
        """
        return _steady_error(self.second, time_s) - _steady_error(self.first, time_s)

    def sigma_at(self, time_s: np.ndarray) -> np.ndarray:
        """The standard deviation of the delay, without that of a level which is only assumed.

        A constant error parts the two sides of the stack, and the dispersion counts it from there.
        """
        if not self.first or not self.second:
            return np.full(len(time_s), np.nan)
        clocks = self.first, self.second
        variance = sum(each.sigma_at(time_s) ** 2 - each.assumed_sigma_s**2 for each in clocks)
        return np.sqrt(np.maximum(variance, 0))

    def sign_at(self, components: str, time_s: np.ndarray) -> np.ndarray:
        """The factor that undoes the reversals in a component pair such as ZR.

        It is 0 where R or T was mixed from one reversed and one sound horizontal.
        """
        signs = np.ones(len(time_s))
        for station, letter in enumerate(components):
            recorded = "12" if letter in "RT" else letter
            signs *= np.mean([self._polarity(station, own, time_s) for own in recorded], axis=0)
        return signs

    def on_rough_time(self, far: FarResults) -> "PairClocks":
        """The clocks that go with the pair-days which `far` names."""
        if not self.first or not self.second:
            return self
        names = self.first.station, self.second.station
        reversals = tuple(
            replace(
                each,
                start_s=far.true_time_s(names[each.station], each.start_s),
                end_s=far.true_time_s(names[each.station], each.end_s),
            )
            for each in self.reversals
        )
        return PairClocks(far.remaining(self.first), far.remaining(self.second), reversals)

    def _polarity(self, station: int, letter: str, time_s: np.ndarray) -> np.ndarray:
        signs = np.ones(len(time_s))
        for reversal in self.reversals:
            if reversal.station == station and letter in reversal.components:
                signs[(time_s >= reversal.start_s) & (time_s < reversal.end_s)] = -1
        return signs


def read_pair_clocks(models: PathLike, events: PathLike, first: str, second: str) -> PairClocks:
    """Take a pair's part from `clock_models.nc` and `clock_events.csv`."""
    histories, stations = read_histories(models), (first, second)
    reversals = tuple(
        Reversal(
            stations.index(event["station"]),
            event["components"],
            parse_time(event["start"]),
            parse_time(event["end"]),
        )
        for event in read_table(events)
        if event["kind"] == "polarity" and event["station"] in stations
    )
    return PairClocks(histories.get(first), histories.get(second), reversals)


def _steady_error(clock: ClockHistory | None, time_s: np.ndarray) -> np.ndarray:
    if clock is None:
        return np.full(len(time_s), np.nan)
    before, after = (clock.segment_index(time_s + side * (HOUR_S / 2 - 1)) for side in (-1, 1))
    return np.where(before == after, clock.error_at(time_s), np.nan)


@dataclass(frozen=True)
class Aligned:
    """Substacks on true time. `weights` (component, substack, lag) is zero beyond their lags."""

    substacks: Substacks
    weights: np.ndarray
    sigma_s: np.ndarray
    left_out: int


def align(
    day: Substacks, clocks: PairClocks | None, ranges_s: Sequence[Sequence[float]] = ()
) -> Aligned:
    """Keep the substacks whose centres lie in the ranges, and take the clocks' delay out."""
    wanted = day.coverage.any(axis=0)
    if ranges_s:
        wanted &= np.any([(day.time_s >= a) & (day.time_s < b) for a, b in ranges_s], axis=0)
    delay_s = clocks.delay_at(day.time_s) if clocks else np.zeros(len(day.time_s))
    keep = wanted & (np.abs(delay_s) < day.lag_s[-1])
    time_s, coverage = day.time_s[keep], day.coverage[:, keep]
    values, inside = remove_delays(day.values[:, keep], delay_s[keep], day.lag_s[1] - day.lag_s[0])
    if clocks:
        signs = np.array([clocks.sign_at(name, time_s) for name in day.components])
        values, coverage = values * signs[..., None], coverage * np.abs(signs)
    return Aligned(
        replace(day, time_s=time_s, values=values, coverage=coverage),
        coverage[..., None] * inside,
        clocks.sigma_at(time_s) if clocks else np.zeros(len(time_s)),
        int((wanted & ~keep).sum()),
    )


def stack_pair(
    pieces: Iterable[Aligned], count: int, method: str, power: float, dated: bool = True
) -> GreensFunction:
    """Stack `count` pieces, which are days if `dated`. Only one is in memory at a time."""
    parts: dict[int, Sums] = {}
    daily: dict[str, tuple[np.ndarray, np.ndarray]] = {}
    sigmas_s, left_out = [], 0
    for number, piece in enumerate(pieces):
        day, size = piece.substacks, len(piece.substacks.time_s)
        whole = Sums.zeros(len(day.components), len(day.lag_s))
        part_of = (number * size + np.arange(size)) * PARTS // max(count * size, 1)
        for part in np.unique(part_of):
            own = part_of == part
            sums = sum_windows(day.values[:, own], piece.weights[:, own], method)
            parts[part] = parts[part] + sums if part in parts else sums
            whole += sums
        if size and dated:
            stack = whole.stack(method, power).astype(np.float32)
            daily[day_of(float(np.median(day.time_s)))] = stack, whole.weight.max(axis=1)
        sigmas_s += piece.sigma_s.tolist()
        left_out += piece.left_out
    total = sum(parts.values(), Sums.zeros(*whole.values.shape))
    attributes = {
        **{key: value for key, value in day.attributes.items() if key not in _OF_ONE_DAY},
        "stack": method,
        "substacks": len(sigmas_s),
        "substacks_left_out": left_out,
        "clock_sigma_s": float(np.median(np.nan_to_num(sigmas_s))) if sigmas_s else 0.0,
        "reach_s": reach_s(total.weight.sum(axis=0), day.lag_s),
    }
    return GreensFunction(
        day.components,
        day.lag_s,
        total.stack(method, power),
        _gather([_share(part, total) for part in parts.values()], total),
        list(daily),
        _gather(list(daily.values()), total),
        attributes,
    )


_OF_ONE_DAY = {"notes", "parameters", "noiseclock_version", "format_version"}


def _share(part: Sums, total: Sums) -> tuple[np.ndarray, np.ndarray]:
    """A part's stack and weight, scaled so that the parts' mean is the whole at every lag."""
    weight = part.weight.max(axis=1, keepdims=True)
    scale = weight * total.weight / np.maximum(total.weight.max(axis=1, keepdims=True), 1e-300)
    return part.values / np.where(scale > 0, scale, 1), weight[:, 0]


def _gather(stacks: list[tuple[np.ndarray, np.ndarray]], like: Sums) -> WeightedStacks:
    if not stacks:
        nothing = like.values[:, None][:, :0]
        return WeightedStacks(nothing, nothing[..., 0])
    values, weights = zip(*stacks, strict=True)
    return WeightedStacks(np.stack(values, axis=1), np.stack(weights, axis=1))


def reach_s(weight: np.ndarray, lag_s: np.ndarray) -> float:
    """The lag up to which, on both sides, there is half of the largest weight."""
    thin = np.abs(lag_s[weight < weight.max() / 2])
    return float(thin.min(initial=lag_s[-1]))
