"""What the page says of the clocks: the headline, the verdicts, the charts and the earthquakes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from noiseclock.archive.holdings import Flags
from noiseclock.base.errors import counted
from noiseclock.base.times import parse_time
from noiseclock.clock.amend import doubted
from noiseclock.clock.reasons import NO_DATA
from noiseclock.figures.clock_view import ClockView, event_time_s
from noiseclock.obs.catalogue import name_events
from noiseclock.report.page import numbers

_LISTED_SINGLY_UP_TO = 8
_NO_CLOCKS = {"polarity", "response", "unmatched"}

Row = Mapping[str, str]

_MOST_EVENTS = 4
_MOST_TRACES = 12
_WIDTH, _ROW_HEIGHT = 500, 30
_COMPARED = ("agrees", "disagrees")


def headline(clocks: Sequence[ClockView]) -> str:
    """The whole result in one line. A reversed sensor is not counted as a wrong clock."""
    kinds = [{event["kind"] for event in clock.events} for clock in clocks]
    wrong = sum(bool(own - _NO_CLOCKS) for own in kinds)
    flipped = sum("polarity" in own for own in kinds)
    unresolved = sum(clock.state == "unresolved" for clock in clocks)
    if not wrong and not any((clock.status == "measured").any() for clock in clocks):
        return "No clock error could be measured"
    if wrong:
        claims = [f"{wrong} of {len(clocks)} clocks {'was' if wrong == 1 else 'were'} wrong"]
    else:
        claims = [f"No fault was found in {counted(len(clocks) - unresolved, 'clock')}"]
    if lost := [clock for clock in clocks if clock.account.findings]:
        who = lost[0].name if len(lost) == 1 else counted(len(lost), "station")
        since = min(clock.account.findings[0]["start"] for clock in lost)[:10]
        claims = [f"{who} stopped matching on {since}", *claims[: bool(wrong)]]
    if unresolved:
        claims.append(f"{unresolved} could not be checked")
    if flipped:
        claims.append(f"{counted(flipped, 'station')} had reversed polarity")
    if changed := sum("response" in own for own in kinds):
        claims.append(f"{counted(changed, 'station')} had a change of response")
    return ", ".join(claims[:-1]) + " and " * (len(claims) > 1) + claims[-1]


def grouped(clocks: Sequence[ClockView]) -> list[list[ClockView]]:
    """The lines of the list of verdicts. In a large network, equal verdicts share one."""
    groups: dict[str, list[ClockView]] = {}
    for clock in clocks:
        single = len(clocks) <= _LISTED_SINGLY_UP_TO or clock.state == "fault"
        groups.setdefault(clock.name if single else clock.verdict, []).append(clock)
    return list(groups.values())


def station_record(clock: ClockView) -> dict[str, Any]:
    """The data of a station's view. `status` has the first letter of each stack's."""
    knots_s, line_s = clock.model_line()
    return {
        "name": clock.name,
        "state": clock.state,
        "verdict": clock.verdict,
        "level": clock.history.level,
        "assumed": clock.account.is_assumed,
        "status": "".join(status[0] for status in clock.status),
        "reasons": {
            str(n): why
            for n, why in enumerate(clock.account.reason.tolist())
            if why and why != NO_DATA
        },
        "error": numbers(clock.error_s),
        "sigma": numbers(clock.sigma_s),
        "wholeSigma": numbers(clock.account.sigma_s),
        "model": numbers(clock.model_s),
        "scatter": numbers([clock.scatter_s])[0],
        "knots": numbers(knots_s, 0),
        "line": numbers(line_s),
        "stepped": numbers(clock.stepped_s(clock.time_s)) if clock.steps else None,
        "lineLessSteps": numbers(clock.model_line(with_steps=False)[1]),
        "largest": float(np.abs(np.nan_to_num(line_s)).max()),
        "events": [{**event, "time": event_time_s(event)} for event in clock.events],
    }


def beside_clock(clock: ClockView, rows: Sequence[Row], flags: Flags | None) -> dict[str, Any]:
    """For a station's view: the error that each P wave gives, and the times that flags doubt."""
    own = [row for row in rows if row["station"] == clock.name and row["residual_s"]]
    points = {
        "time": [parse_time(row["onset_time"]) for row in own],
        "error": [float(row["residual_s"]) for row in own],
        "sigma": [float(row["sigma_s"]) for row in own],
        "model": numbers([float(row["clock_error_s"] or "nan") for row in own]),
    }
    doubts = doubted(flags) if flags else []
    return {"quakes": points, "doubts": doubts, "remarks": clock.account.remarks}


def shown(rows: Sequence[Row], results: str) -> dict[str, Any]:
    """All that the page's section shows."""
    return {"summaries": _summaries(rows), "sections": _sections(rows, results)}


def _summaries(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """For each station, how many earthquakes were compared, and the size of their residuals."""
    by_station: dict[str, list[Row]] = {row["station"]: [] for row in rows}
    for row in rows:
        by_station[row["station"]] += [row] * (row["status"] in _COMPARED)
    found = []
    for station, own in by_station.items():
        before_s, after_s = (
            np.array([float(row[name]) for row in own] or [np.nan])
            for name in ("residual_s", "corrected_residual_s")
        )
        found.append(
            {
                "station": station,
                "count": len(own),
                "disagree": sum(row["status"] == "disagrees" for row in own),
                "before_s": before_s[np.abs(before_s).argmax()],
                "median_s": np.median(after_s),
                "after_s": after_s[np.abs(after_s).argmax()],
            }
        )
    return found


def _sections(rows: Sequence[Row], results: str) -> list[dict[str, Any]]:
    """The P waves of a few earthquakes, as recorded and as corrected: the best of each period."""
    by_event: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: row["origin_time"]):
        if row["status"] in _COMPARED:
            by_event.setdefault(row["origin_time"], []).append(row)
    events = list(by_event.values())

    def merit(event: Sequence[Row]) -> tuple[bool, int, float]:
        disagrees = any(row["status"] == "disagrees" for row in event)
        return disagrees, len(event), min(float(row["snr"]) for row in event)

    periods = np.array_split(np.arange(len(events)), _MOST_EVENTS)
    best = (max((events[at] for at in period), key=merit) for period in periods if period.size)
    return [_section(event, results) for event in best]


def _section(rows: Sequence[Row], results: str) -> dict[str, Any]:
    # Imported here, so that a report without earthquakes is no slower.
    from noiseclock.earthquakes.event import read_earthquake

    (name,) = name_events([parse_time(rows[0]["origin_time"])])
    quake = read_earthquake(f"{results}/earthquakes/{name}.nc")
    rows = sorted(rows, key=lambda row: -abs(float(row["residual_s"])))[:_MOST_TRACES]
    rows = sorted(rows, key=lambda row: row["station"])
    waves = []
    for row in rows:
        own = [each for each in quake.arrivals if row["station"] in each.picks]
        picks = [(each.band, each.picks[row["station"]]) for each in own]
        onset_s = float(row["onset_residual_s"])
        band, pick = min(picks, key=lambda item: abs(item[1].residual_s - onset_s))
        waves.append((np.arange(pick.shape.size) / band.rate_hz - band.whole_s, pick.shape))
    panels = {
        title: _panel(waves, [float(row[column]) for row in rows])
        for title, column in (
            ("As recorded", "onset_residual_s"),
            ("As corrected", "corrected_onset_residual_s"),
        )
    }
    return {"row": rows[0], "stations": [row["station"] for row in rows], "panels": panels}


def _panel(waves: Sequence[tuple[np.ndarray, np.ndarray]], onsets_s: list[float]) -> dict[str, Any]:
    """Lines, marks and ticks in the units of an SVG, against the time after the predicted P."""
    first_s = min(onsets_s) + max(times_s[0] for times_s, _ in waves) / 2
    last_s = max(onsets_s) + max(times_s[-1] for times_s, _ in waves)

    def x_of(time_s: Any) -> np.ndarray:
        return np.round((time_s - first_s) / (last_s - first_s) * _WIDTH, 1)

    lines = []
    for row, ((times_s, shape), onset_s) in enumerate(zip(waves, onsets_s, strict=True)):
        middle, inside = (row + 0.5) * _ROW_HEIGHT, times_s + onset_s >= first_s
        heights = np.round(middle - 0.55 * _ROW_HEIGHT * shape / np.abs(shape).max(), 1)
        points = zip(x_of(times_s + onset_s)[inside], heights[inside], strict=True)
        text = " ".join(f"{x:g},{y:.1f}" for x, y in points)
        lines.append({"points": text, "onset": x_of(onset_s), "middle": middle})
    rough_s = (last_s - first_s) / 7
    step_s = min(
        s for s in 10 ** np.floor(np.log10(rough_s)) * np.array([1, 2, 5, 10]) if s >= rough_s
    )
    ticks_s = np.arange(np.ceil(first_s / step_s), last_s / step_s) * step_s + 0.0
    ticks = {f"{tick_s:g}": x_of(tick_s) for tick_s in ticks_s}
    return {"lines": lines, "ticks": ticks, "width": _WIDTH, "height": len(waves) * _ROW_HEIGHT}
