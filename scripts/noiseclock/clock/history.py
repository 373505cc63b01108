"""What one clock did: the product of `model`, and what corrections are made from."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from noiseclock.base.files import PathLike
from noiseclock.base.netcdf import read_dataset, to_datetime, to_seconds, write_dataset
from noiseclock.base.times import Interval, merged

# The levels that take a clock as right at some time. That is an assumption unless the data show it.
ZERO_LEVELS = ("first_stretch", "flags")


@dataclass(frozen=True)
class Segment:
    """A part of a clock's history between jumps. The error runs straight from knot to knot.

    The first and the last knot are its limits. An unresolved segment has errors of NaN.
    """

    stamped_s: np.ndarray
    error_s: np.ndarray
    sigma_s: np.ndarray

    @property
    def resolved(self) -> bool:
        return bool(np.isfinite(self.error_s).all())

    def beyond(self, limit_s: float) -> list[Interval]:
        """The stamped times at which the sigma exceeds a limit. The outer sigmas hold without end.

        >>> Segment(np.array([0.0, 100.0]), np.zeros(2), np.array([0.0, 1.0])).beyond(0.25)
        [(25.0, inf)]
        """
        times_s, excess_s = self.stamped_s, np.nan_to_num(self.sigma_s) - limit_s
        over = excess_s > 0
        at = np.flatnonzero(np.diff(over))
        share = excess_s[at] / (excess_s[at] - excess_s[at + 1])
        crossings_s = (times_s[at] + share * np.diff(times_s)[at]).tolist()
        edges_s = [-math.inf] * int(over[0]) + crossings_s + [math.inf] * int(over[-1])
        return merged(zip(edges_s[::2], edges_s[1::2], strict=True))


@dataclass(frozen=True)
class ClockHistory:
    """A clock's error (stamped time - true time) as a function of stamped time.

    The segments are in order, and each ends where the next begins. Where a clock is healthy its
    error is exactly zero. `level` says what fixes the constant: `reference`, `sync`, `symmetry`,
    `earthquakes`, `flags`, `first_stretch`, or `none` for a clock that is unresolved throughout.
    The error is *uncertain* where its sigma, which includes the level's, exceeds `max_sigma_s`.
    """

    station: str
    segments: tuple[Segment, ...]
    level: str
    max_sigma_s: float = math.inf

    @property
    def assumed_sigma_s(self) -> float:
        """What a level that is only assumed adds to every sigma. It is zero for any other."""
        least_s = min((each.sigma_s.min() for each in self.segments if each.resolved), default=0)
        return float(least_s) if self.level in ZERO_LEVELS and least_s > self.max_sigma_s else 0.0

    def segment_index(self, stamped_s: Any) -> np.ndarray:
        """Which segment holds each time. The outer ones reach on without end."""
        starts_s = [segment.stamped_s[0] for segment in self.segments[1:]]
        return np.searchsorted(starts_s, stamped_s, side="right")

    def error_at(self, stamped_s: Any) -> np.ndarray:
        """The error in seconds, or NaN where it is unresolved.

        >>> fast = Segment(np.array([0.0, 100.0]), np.array([1.0, 2.0]), np.zeros(2))
        >>> ClockHistory("XX.A", (fast,), "sync").error_at([50.0, 200.0])
        array([1.5, 2. ])
        """
        return self._interpolate(stamped_s, "error_s")

    def sigma_at(self, stamped_s: Any) -> np.ndarray:
        """The error's standard deviation in seconds."""
        return self._interpolate(stamped_s, "sigma_s")

    def _interpolate(self, stamped_s: Any, name: str) -> np.ndarray:
        times_s = np.asarray(stamped_s, dtype=float)
        index, values = self.segment_index(times_s), np.empty(times_s.shape)
        for number, segment in enumerate(self.segments):
            inside = index == number
            values[inside] = np.interp(times_s[inside], segment.stamped_s, getattr(segment, name))
        return values


def write_histories(
    histories: Iterable[ClockHistory], path: PathLike, parameters: Mapping[str, Any]
) -> None:
    """Write `clock_models.nc`: one list of knots, each with its station and segment.

    The variable that numbers the segments has the released name `stretch`.
    """
    clocks = list(histories)
    parts = [
        (station, number, segment)
        for station, clock in enumerate(clocks)
        for number, segment in enumerate(clock.segments)
    ]
    stations, numbers, segments = zip(*parts, strict=True)
    knots = [len(segment.stamped_s) for segment in segments]

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(segment, name) for segment in segments])

    dataset = xr.Dataset(
        {
            "level": ("station", [clock.level for clock in clocks]),
            "station_index": ("knot", np.repeat(stations, knots), {"units": "1"}),
            "stretch": ("knot", np.repeat(numbers, knots), {"units": "1"}),
            "stamped_time": ("knot", to_datetime(joined("stamped_s"))),
            "clock_error_s": ("knot", joined("error_s"), {"units": "s"}),
            "sigma_s": ("knot", joined("sigma_s"), {"units": "s"}),
        },
        {"station": [clock.station for clock in clocks]},
    )
    write_dataset(dataset, path, parameters)


def read_histories(path: PathLike) -> dict[str, ClockHistory]:
    """Read `clock_models.nc`, by station."""
    dataset = read_dataset(path)
    columns = to_seconds(dataset.stamped_time), dataset.clock_error_s.data, dataset.sigma_s.data
    histories, limit_s = {}, parameters_of(dataset).get("max_sigma_s", math.inf)
    for index, station in enumerate(dataset.station.data.tolist()):
        knots = np.flatnonzero(dataset.station_index.data == index)
        parts = np.split(knots, np.flatnonzero(np.diff(dataset.stretch.data[knots])) + 1)
        segments = tuple(Segment(*(column[part] for column in columns)) for part in parts)
        level = str(dataset.level.data[index])
        histories[station] = ClockHistory(station, segments, level, limit_s)
    return histories


def parameters_of(dataset: xr.Dataset) -> dict[str, Any]:
    """The settings of the clock model. Earlier releases wrote no `max_sigma_s` and no `free`."""
    return json.loads(dataset.attrs.get("parameters", "{}"))
