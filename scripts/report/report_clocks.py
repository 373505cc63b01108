"""Write the report's part on clocks, pairs and data quality."""

import json
from pathlib import Path
from typing import Any

from noiseclock.base.netcdf import read_arrays, read_dataset
from noiseclock.base.text import read_table
from noiseclock.base.times import day_of
from noiseclock.clock.far.rough import read_far
from noiseclock.clock.history import parameters_of
from noiseclock.clock.timeline import Timeline
from noiseclock.clock.wording import free_clocks, remarks_on, sync_remarks, warnings_of, witnessed
from noiseclock.figures.clock_view import read_clocks
from noiseclock.report import quality
from noiseclock.report.clocks import beside_clock, grouped, headline, shown, station_record
from noiseclock.report.page import PagePart, numbers, pack, render, table_file
from noiseclock.report.quality import close_triangles
from noiseclock.workflow.job import Job

_TABLES = {
    "clock_errors.csv": "Each station's error in each stack",
    "clock_events.csv": "Jumps, drifts, offsets and reversals",
    "clock_syncs.csv": "Known errors beside those that the noise shows",
    "earthquakes.csv": "Each P wave's residual, before and after correction",
    "data_quality.csv": "Every station-day, and all that was skipped",
}


def main(job: Job) -> None:
    results, settings = job.params.results, job.params.settings
    timeline, clocks = Timeline(**job.params.timeline), read_clocks(results)
    errors = read_dataset(job.input.errors)
    pairs, delays_s = _read_pairs(job)
    rows, min_fault_s = read_table(job.input.quality), settings["clock"]["min_fault_s"]
    closure = quality.closure_summary(close_triangles(delays_s), min_fault_s)
    days = quality.availability(rows, [clock.name for clock in clocks], timeline)
    picks = read_table(job.input.earthquakes) if hasattr(job.input, "earthquakes") else None
    network = {
        "edges": numbers(timeline.edges_s, 0),
        "band": settings["figures"]["band_hz"],
        "stations": [
            station_record(clock)
            | days[clock.name]
            | job.params.sites[clock.name]
            | beside_clock(clock, picks or [], job.params.flags.get(clock.name))
            for clock in clocks
        ],
        "pairs": [{key: pair[key] for key in pair if key != "packed"} for pair in pairs],
        "closure": closure and closure["course"] | {"limit": min_fault_s},
    }
    syncs = read_table(job.input.syncs)
    values = {
        "headline": headline(clocks),
        "span": (day_of(timeline.start_s), day_of(timeline.end_s - 1)),
        "clocks": clocks,
        "trusted": [clock.name for clock in clocks if "reference" in clock.status],
        "groups": grouped(clocks),
        "warnings": warnings_of(errors),
        "limits": free_clocks(errors) + remarks_on([clock.account for clock in clocks]),
        "witnessed": witnessed([clock.account for clock in clocks]),
        "syncs": syncs,
        "disagreements": sync_remarks(syncs, errors, "disagrees"),
        "fit": parameters_of(errors),
        "pairs": pairs,
        "findings": quality.findings(rows),
        "closure": closure,
        "settings": settings,
        "quakes": None if picks is None else shown(picks, results),
    }
    sections = {"overview": "Clocks", "earthquakes": "Earthquakes", "pairs": "Pairs"}
    tables = dict(_TABLES)
    if picks is None:
        del sections["earthquakes"], tables["earthquakes.csv"]
    PagePart(
        values["headline"],
        sections | {"quality": "Data quality"},
        render("clocks.html", network=pack(network), **values),
        render("clocks_methods.html", **values),
        settings,
        [table_file(results, name, subject) for name, subject in tables.items()],
    ).write(job.output.part)


def _read_pairs(job: Job) -> tuple[list[dict[str, Any]], dict[tuple[str, str], Any]]:
    """Each pair's record with its stations, and its delays as they were measured."""
    batches = (json.loads(Path(path).read_text(encoding="utf-8")) for path in job.input.records)
    records = {record["name"]: record for batch in batches for record in batch}
    pairs, delays_s, far = [], {}, read_far(job.params.results)
    for path in job.input.delays:
        arrays, attributes = read_arrays(far.delays(Path(path).stem), ["delay_s"])
        first, second = attributes["first"], attributes["second"]
        pairs.append(records[Path(path).stem] | {"first": first, "second": second})
        delays_s[first, second] = arrays["delay_s"].values
    return pairs, delays_s
