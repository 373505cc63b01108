"""`noiseclock status`: each clock's present state by the last run, as a Nagios plugin gives it.

It reads the account that the summary and the report read, and writes nothing.
"""

import argparse
import json
import math
import sys
import time
import traceback
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from noiseclock.base.errors import NoiseclockError
from noiseclock.base.names import matching_stations
from noiseclock.base.netcdf import read_dataset
from noiseclock.base.text import read_table
from noiseclock.base.times import DAY_S, HOUR_S, iso_time, parse_time
from noiseclock.clock import reasons
from noiseclock.clock.wording import Account, Row, listed, read_accounts, seconds, warnings_of
from noiseclock.command.run import DEFAULT_CONFIG
from noiseclock.settings.load import load_settings
from noiseclock.toolbox.file import read_config

# By exit code: Nagios's word for it, and the states of a clock that give it.
CODES = ("OK", "WARNING", "CRITICAL", "UNKNOWN")
STATES = {"wrong": 2, "doubtful": 1, "out_of_date": 1, "well": 0}

_UNKNOWN = 3
# A nightly run's last whole stack is over a day old just before the next run, and two days old
# once a night has been missed.
_MAX_AGE_STACKS = 2
# An error is shown to be one if it is so many sigmas from zero.
_WRONG_SIGMAS = 3
# What a stack may lack merely because it was not over at the time of the run.
_UNFINISHED = (reasons.NO_DATA, reasons.TOO_LITTLE, reasons.NO_NEIGHBOUR)
# The events during which a clock is not right, even if its error passes through zero.
_LASTING = ("offset", "drift", "resets")


@dataclass(frozen=True)
class RunFacts:
    """What holds for all stations. `compared` marks the stacks in which any clock was measured."""

    written_s: float
    stack_s: float
    min_fault_s: float
    compared: np.ndarray
    has_warnings: bool


@dataclass(frozen=True)
class Present:
    """A clock's state, and its error in the last stack that was shown."""

    station: str
    state: str
    text: str
    clock_error_s: float | None
    sigma_s: float | None
    measured_until: str | None
    history: str


def status(arguments: Sequence[str]) -> int:
    """Print the states, and return the exit code. Whatever goes wrong is UNKNOWN, and no alarm."""
    try:
        options = _parser().parse_args(arguments)
        results = _results_of([*options.configs, *options.configfile] or [DEFAULT_CONFIG])
        report = read_status(results, time.time(), options.max_age_hours, options.stations)
    except Exception as error:
        if not isinstance(error, NoiseclockError):
            traceback.print_exc()
        report = _report(_UNKNOWN, " ".join(str(error).split()))
    text = json.dumps(report, indent=1) if "--json" in arguments else "\n".join(_lines(report))
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    return report["exit_code"]


def read_status(
    results: Path, now_s: float, max_age_hours: float | None = None, stations: Sequence[str] = ()
) -> dict[str, Any]:
    """What `--json` prints: the worst state, and each station's, the worst first."""
    paths = results / "clock_errors.nc", results / "clock_events.csv"
    try:
        written_s, events = paths[0].stat().st_mtime, read_table(paths[1])
    except OSError as error:
        raise NoiseclockError(
            f"Cannot read {error.filename}: {error.strerror}. The target `clocks` writes it. "
            "Paths count from the folder that it ran in."
        ) from None
    errors = read_dataset(paths[0])
    accounts, warnings = read_accounts(errors, events), warnings_of(errors)
    names, times_s = [each.station for each in accounts], accounts[0].time_s
    skipped = _skipped_stations(results, names)
    names += skipped
    if unknown := [name for name in stations if not matching_stations(name, names)]:
        raise NoiseclockError(f"--stations: {unknown[0]} is not among {listed(sorted(names))}.")
    chosen = {name for pattern in stations or ["*"] for name in matching_stations(pattern, names)}
    run = RunFacts(
        min(written_s, now_s),
        float(times_s[1] - times_s[0]) if times_s.size > 1 else DAY_S,
        json.loads(errors.attrs["parameters"])["min_fault_s"],
        errors.status.isin(["measured", "interpolated"]).any("station").data,
        bool(warnings),
    )
    max_age_s = (
        HOUR_S * max_age_hours if max_age_hours else _MAX_AGE_STACKS * max(run.stack_s, DAY_S)
    )
    found = [
        Present(name, "doubtful", f"left out of the run: {why}", None, None, None, "was left out")
        for name, why in skipped.items()
        if name in chosen
    ]
    for account in (each for each in accounts if each.station in chosen):
        own = errors.sel(station=account.station)
        # An error that has come about since a level was assumed is known without that level.
        sigma_s = own.relative_sigma_s if account.is_assumed else own.sigma_s
        found.append(present(account, own.model_s.data, sigma_s.data, run, now_s - max_age_s))
    found.sort(key=lambda each: (list(STATES).index(each.state), each.station))
    summary = "; ".join(
        f"{count} well"
        if state == "well"
        else f"{_words(state)}: {listed([each.station for each in found if each.state == state])}"
        for state, count in Counter(each.state for each in found).items()
    )
    details = {"updated": iso_time(written_s), "warnings": warnings}
    stations_found = {"stations": list(map(asdict, found))}
    return _report(STATES[found[0].state], summary) | details | stations_found


def _skipped_stations(results: Path, measured: Sequence[str]) -> dict[str, str]:
    """The stations that the run left out, and why. Nothing shows their clocks to be right."""
    path = results / "data_quality.csv"
    return {
        row["station"]: row["detail"].rstrip(".")
        for row in (read_table(path) if path.exists() else ())
        if row["kind"] == "skipped_station" and row["station"] not in measured
    }


def present(
    account: Account, model_s: np.ndarray, sigma_s: np.ndarray, run: RunFacts, oldest_s: float
) -> Present:
    """A clock is well only if it was shown right since `oldest_s`, and nothing since denies it.

    A clock that was wrong when it was last shown stays wrong, however long ago that was.
    `sigma_s` decides whether an error is shown. The account has the whole uncertainty.
    """
    # A reference station is zero by definition, also where nothing was compared with it.
    shown = np.flatnonzero(account.shown & run.compared)
    if not shown.size:
        text = "no clock was compared with it" if account.shown.any() else f"it {account.verdict}"
        return Present(account.station, "doubtful", text, None, None, None, account.verdict)
    last, ends_s = shown[-1], account.time_s + run.stack_s / 2
    start_s, until_s = ends_s[last] - run.stack_s, min(ends_s[last], run.written_s)
    recent = [each for each in account.events if parse_time(each["end"]) > start_s]
    jumps = [each for each in recent if each["kind"] == "jump"]
    lasting = {
        each["kind"]
        for each in recent
        if each["kind"] in _LASTING and all(jump["start"] < each["end"] for jump in jumps)
    }
    late = [each for each in jumps if _is_after(each, account.time_s[shown], model_s[shown])]
    error_s = float(model_s[last]) + sum(float(each["value"]) for each in late)
    sigma, whole_s = (
        math.hypot(own_s[last], *(float(each["sigma"] or 0) for each in late))
        for own_s in (sigma_s, account.sigma_s)
    )
    off, when = f"off by {seconds(error_s, '+')}", iso_time(until_s)
    spread = f" (± {seconds(whole_s)})" if math.isfinite(whole_s) else ""
    assumed = f", but its constant error is only assumed{spread}" * account.is_assumed
    unshown = [
        str(account.reason[stack] or account.status[stack]).replace("_", " ")
        if not account.shown[stack]
        else "no clock was compared with it"
        for stack in range(last + 1, ends_s.size)
        if ends_s[stack] <= run.written_s
        or not (account.shown[stack] or account.reason[stack] in _UNFINISHED)
    ]
    since = f", and not measured since ({unshown[-1]})" if unshown else ""
    cases = [
        (
            "wrong",
            lasting or abs(error_s) >= max(run.min_fault_s, _WRONG_SIGMAS * sigma),
            f"{off}{' and drifting' * bool(lasting - {'offset'})} up to {when}{since}{assumed}",
        ),
        ("doubtful", unshown, f"measured up to {when}{since}"),
        ("out_of_date", until_s < oldest_s, f"not measured since {when}"),
        ("doubtful", start_s > run.written_s, "its data lie in the future"),
        ("doubtful", abs(error_s) >= run.min_fault_s, f"perhaps {off}{assumed or spread}"),
        ("doubtful", jumps, f"it jumped in the last stack, and is now {off}{assumed}"),
        ("doubtful", run.has_warnings, "the run has a warning"),
        ("doubtful", account.reason[last] == reasons.CARRIED, "the reference station is missing"),
        ("doubtful", assumed, f"steady up to {when}{assumed}"),
        (
            "doubtful",
            whole_s > account.max_sigma_s,
            f"its error is more uncertain{spread} than clock.max_sigma_s allows",
        ),
        ("well", account.status[last] == "reference", f"the reference, up to {when}"),
        ("doubtful", not account.is_bounded, "steady, but a constant error would not show"),
        ("well", True, f"correct up to {when}"),
    ]
    state, text = next((state, text) for state, holds, text in cases if holds)
    numbers = round(error_s, 4) + 0.0, round(whole_s, 4) if spread else None
    return Present(account.station, state, text, *numbers, when, account.verdict)


def _is_after(jump: Row, centres_s: np.ndarray, model_s: np.ndarray) -> bool:
    """Whether a jump came after the last stack's centre, so that the model's value lacks it."""
    start_s, end_s = parse_time(jump["start"]), parse_time(jump["end"])
    if not start_s <= centres_s[-1] <= end_s:
        return start_s > centres_s[-1]
    step_s = np.diff(model_s[-2:]).sum()
    return abs(step_s) < abs(step_s - float(jump["value"]))


def _report(code: int, summary: str) -> dict[str, Any]:
    head = {"format_version": 1, "status": CODES[code], "exit_code": code, "summary": summary}
    return head | {"updated": None, "warnings": [], "stations": []}


def _lines(report: dict[str, Any]) -> Iterator[str]:
    """A line with the verdict and, after a bar, the numbers to plot. No other bar may follow."""
    stations = report["stations"]
    numbers = [
        f"{each['station']}={each['clock_error_s']:.4f}s"
        for each in sorted(stations, key=lambda each: each["station"])
        if each["clock_error_s"] is not None
    ]
    first, *rest = (
        line.replace("|", "/")
        for line in (
            f"CLOCKS {report['status']} - {report['summary']}",
            *(f"{each['station']}: {_words(each['state'])}, {each['text']}." for each in stations),
            *(f"Warning: {warning}" for warning in report["warnings"]),
        )
    )
    yield f"{first} | {' '.join(numbers)}" if numbers else first
    yield from rest


def _words(state: str) -> str:
    return state.replace("_", " ")


def _results_of(paths: Sequence[str]) -> Path:
    """The last config that names a folder decides. The recordings are not looked at."""
    if folder := next((path for path in paths if Path(path).is_dir()), None):
        raise NoiseclockError(f"{folder} is a folder. Give the config of the run.")
    keys = [{"results": each["results"]} for each in map(read_config, paths) if "results" in each]
    return Path(load_settings(keys[-1] if keys else {}).results)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """argparse would exit with 2, which means that a clock is wrong."""
        raise NoiseclockError(f"{message}. See noiseclock status --help.")


def _hours(text: str) -> float:
    try:
        if (hours := float(text)) > 0:
            return hours
    except ValueError:
        pass
    raise argparse.ArgumentTypeError("give a number of hours above zero")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="noiseclock status",
        description="Print each clock's present state from the last run. The exit code is 0 if all "
        "are well, 1 if one is doubtful or out of date, 2 if one is wrong, and 3 without results.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("configs", nargs="*", metavar="config", help=f"the run's (default: {DEFAULT_CONFIG})")
    add("--configfile", nargs="+", default=[], help="the same, as `run` takes it")
    add("--json", action="store_true", help="print JSON")
    add("--stations", nargs="+", default=[], help="only these stations; wildcards are allowed")
    add(
        "--max-age-hours",
        type=_hours,
        help="a clock last measured longer ago is out of date (default: 48, or two stacks)",
    )
    return parser
