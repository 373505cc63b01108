"""The tables of clock errors and events."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from noiseclock.base.files import PathLike
from noiseclock.base.netcdf import to_datetime, to_seconds
from noiseclock.base.text import write_table
from noiseclock.base.times import iso_time
from noiseclock.clock.station.model import Verdict
from noiseclock.clock.timeline import Timeline

ERROR_COLUMNS = (
    "station",
    "time",
    "clock_error_s",
    "sigma_s",
    "status",
    "model_s",
    "level",
    "reason",
    "level_sigma_s",
    "relative_sigma_s",
)
EVENT_COLUMNS = (
    *("station", "kind", "start", "end", "value", "sigma"),
    *("time_sigma_s", "components", "note"),
)
SYNC_COLUMNS = ("station", "time", "given_s", "found_s", "sigma_s", "verdict")

# Where the fit without a sync has a larger sigma than this, nothing else shows that error.
_UNCHECKED_S = 5.0


def error_dataset(
    verdicts: Sequence[Verdict], timeline: Timeline, warnings: Sequence[str]
) -> xr.Dataset:
    """The dataset of `clock_errors.nc`."""
    variables: dict[str, Any] = {"level": ("station", [each.history.level for each in verdicts])}
    for name in ("clock_error_s", "sigma_s", "status", "model_s", "reason", "relative_sigma_s"):
        values = np.array([getattr(each.rows, name) for each in verdicts])
        variables[name] = (("station", "time"), values, {"units": "s"} if "_s" in name else {})
    bounds_s = [each.rows.change_bound_s for each in verdicts]
    variables["change_bound_s"] = ("station", bounds_s, {"units": "s"})
    symmetry_s = np.array([each.symmetry for each in verdicts]).T
    for name, values in zip(("symmetry_s", "symmetry_sigma_s"), symmetry_s, strict=True):
        variables[name] = ("station", values, {"units": "s"})
    variables["level_sigma_s"] = (
        "station",
        [each.level_sigma_s for each in verdicts],
        {"units": "s"},
    )
    variables["remarks"] = ("station", ["\n".join(each.remarks) for each in verdicts])
    coordinates = {
        "station": [each.history.station for each in verdicts],
        "time": to_datetime(timeline.centres_s),
    }
    attributes = {"convention": "stamped time - true time", "warnings": "\n".join(warnings)}
    return xr.Dataset(variables, coordinates, attributes)


def write_errors(errors: xr.Dataset, path: PathLike) -> None:
    """Write `clock_errors.csv`."""
    times = [iso_time(time_s) for time_s in to_seconds(errors.time)]
    numbers = {
        name: errors[name].data.round(5)
        for name in ("clock_error_s", "sigma_s", "model_s", "relative_sigma_s")
    }
    columns, levels = (
        numbers | {name: errors[name].data for name in ("status", "reason")},
        errors.level.data,
    )
    level_sigmas_s = errors.level_sigma_s.data.round(4)
    rows = (
        {"station": station, "time": time, "level": levels[row]}
        | {"level_sigma_s": level_sigmas_s[row]}
        | {name: values[row, column] for name, values in columns.items()}
        for row, station in enumerate(errors.station.data)
        for column, time in enumerate(times)
    )
    write_table(rows, ERROR_COLUMNS, path)


def event_rows(verdicts: Sequence[Verdict]) -> list[dict[str, Any]]:
    """The rows of `clock_events.csv`."""
    return [
        asdict(event)
        | {"start": iso_time(event.start_s), "end": iso_time(event.end_s)}
        | {"value": round(event.value, 6), "sigma": round(event.sigma, 6)}
        | {"time_sigma_s": np.round(event.time_sigma_s)}
        for each in verdicts
        for event in each.events
    ]


def sync_rows(verdicts: Sequence[Verdict]) -> list[Mapping[str, Any]]:
    """The rows of `clock_syncs.csv`: each given error beside the fit without it."""
    rows: list[Mapping[str, Any]] = []
    for each in verdicts:
        for number, sync in enumerate(each.syncs):
            cases = {
                "unresolved": np.isnan(sync.found_s),
                "disagrees": sync.sign != 1,
                "sets the level": number == 0 and each.history.level == "sync",
                "unchecked": sync.sigma_s > _UNCHECKED_S,
                "agrees": True,
            }
            found = np.round(sync[2:4], 5) if sync.sigma_s <= _UNCHECKED_S else (np.nan, np.nan)
            values = each.history.station, iso_time(sync.time_s), sync.given_s, *found
            verdict = next(word for word, holds in cases.items() if holds)
            rows.append(dict(zip(SYNC_COLUMNS, (*values, verdict), strict=True)))
    return rows
