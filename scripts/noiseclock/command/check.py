"""`noiseclock check`: what was found, what is missing and what a run will cost."""

import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from noiseclock.base.errors import Finding, NoiseclockError, counted, kilometres
from noiseclock.base.times import DAY_S, HOUR_S
from noiseclock.clock.fit.priors import PRIORS
from noiseclock.columns.survey import plan_survey
from noiseclock.correlation.pairs import needed_components
from noiseclock.settings.root import Settings
from noiseclock.toolbox.file import read_config
from noiseclock.workflow.config import merged, settle
from noiseclock.workflow.importing import notes_on
from noiseclock.workflow.parameters import clock_parameters, plan_earthquakes, what_cannot_work
from noiseclock.workflow.plan import Plan
from noiseclock.workflow.planning import Pairing, make_plan, plan_pairs
from noiseclock.workflow.resources import pair_days_mb

_MOST_STATIONS = 40
_MOST_EXAMPLES = 5
_HEADINGS = {
    "skipped_station": "Stations that are left out",
    "missing_days": "Days without data",
    "no_response": "Channels without a response, whose change of sensor would look like a jump",
    "response": "Responses to check",
    "position": "Positions to check",
    "orientation": "Orientations to check",
    "skipped_file": "Files that are left out",
    "damaged_file": "Damaged files",
    "skipped_metadata": "Metadata that are left out",
    "stray_date": "Stray dates",
}


class Work(NamedTuple):
    """The size of a run, in the units that its costs follow."""

    station_days: int
    pair_days: int
    raw_samples: float
    working_samples: float
    correlated_samples: float
    pair_day_bytes: float


# Set on simulated networks with a two-core AMD EPYC, where they are good to a factor of two.
# Reading from a slow disk is not counted. tests/benchmarks/cost.py sets them beside real costs.
START_CPU_S = 4.0
# CPU seconds for one of each unit of Work.
UNIT_CPU_S = (0.008, 0.003, 5e-9, 7e-8, 1.5e-8, 3.5e-8)

_HEADER_BYTES = 4096
_SAMPLE_BYTES = 4


def work_of(plan: Plan, pairing: Pairing) -> Work:
    """Count the work."""
    correlate, rate_hz = pairing.correlate, pairing.preprocess.rate_hz
    assert rate_hz
    days = {name: set(plan.days_of(name)) for name in pairing.stations}
    seconds = {
        name: len(own)
        * DAY_S
        * len(needed_components(plan.stations[name].channels, correlate.components))
        for name, own in days.items()
    }
    pairs = [(p, len(days[p.first] & days[p.second])) for p in pairing.pairs.values()]
    traces = sum(count * len(pair.components) for pair, count in pairs)
    return Work(
        sum(map(len, days.values())),
        len(pairs) * len(plan.days),
        sum(plan.stations[name].rate_hz * time_s for name, time_s in seconds.items()),
        sum(seconds.values()) * rate_hz,
        traces * DAY_S * rate_hz / (1 - correlate.overlap),
        sum(pair_days_mb([pair], pairing) * count for pair, count in pairs) * 1e6,
    )


def estimate(work: Work) -> tuple[float, float]:
    """CPU time in seconds, and the size of the results in bytes."""
    cpu_s = START_CPU_S + sum(unit_s * n for unit_s, n in zip(UNIT_CPU_S, work, strict=True))
    headers = _HEADER_BYTES * (work.station_days + work.pair_days)
    return cpu_s, headers + _SAMPLE_BYTES * work.working_samples + work.pair_day_bytes


def stations_found(plan: Plan) -> Iterator[str]:
    """The span, and a row for each station."""
    yield f"Found {counted(len(plan.stations), 'station')}, {plan.days[0]} to {plan.days[-1]}:"
    width = max(map(len, plan.stations))
    for name, station in list(plan.stations.items())[:_MOST_STATIONS]:
        channels = " ".join(code.split(".", 2)[2].lstrip(".") for code in station.channels.values())
        yield (
            f"  {name:{width}} {station.latitude:9.4f} {station.longitude:9.4f}  "
            f"{len(plan.days_of(name))} of {counted(len(plan.days), 'day')}, "
            f"{channels} at {station.rate_hz:g} Hz"
        )
    if len(plan.stations) > _MOST_STATIONS:
        yield f"  and {len(plan.stations) - _MOST_STATIONS:,} more"


def what_is_missing(plan: Plan) -> Iterator[str]:
    """The first few findings of each kind."""
    groups: dict[str, list[Finding]] = {}
    for finding in plan.findings:
        if finding.kind != "channels":
            groups.setdefault(finding.kind, []).append(finding)
    if not groups:
        yield "\nNothing is missing."
    for kind, findings in groups.items():
        yield f"\n{_HEADINGS.get(kind, kind.replace('_', ' ').capitalize())}:"
        for finding in findings[:_MOST_EXAMPLES]:
            days = " to ".join(dict.fromkeys([finding.start, finding.end]))
            subject = f"{finding.station or finding.file} {days}".strip()
            named = finding.detail.startswith(subject)
            yield f"  {finding.detail}" if named else f"  {subject}: {finding.detail}"
        if len(findings) > _MOST_EXAMPLES:
            yield f"  and {len(findings) - _MOST_EXAMPLES:,} more"


def check(paths: Sequence[str]) -> Iterator[str]:
    """Lines for the terminal. Raises NoiseclockError for whatever would stop a run at its start."""
    if folder := next(filter(os.path.isdir, paths), None):
        raise NoiseclockError(f"{folder} is a folder. `noiseclock init` writes a config for it.")
    config = settle(merged(*map(read_config, paths)))
    settings = config.settings
    if config.notes:
        yield "\n  ".join(["The toolbox settings file:", *config.notes]) + "\n"
    if settings.columns:
        yield f"Found a two-column recording, which gives the pair {plan_survey(settings).pair}."
        return
    plan = make_plan(settings)
    if settings.download and not plan.stations and not plan.findings:
        yield f"The config is sound. {plan.problem}"
        return
    plan.check()
    yield from stations_found(plan)
    yield from what_is_missing(plan)
    pairing = plan_pairs(settings, plan)
    if plan.imported:
        yield "\n" + "\n".join(notes_on(plan, pairing.pairs))
        if plan.imported.single:
            yield f"Each of {counted(len(pairing.pairs), 'pair')} has one stack, for `dispersion`."
            return
    distances_km = [p.distance_km for p in pairing.pairs.values() if p.first != p.second]
    if not distances_km:
        yield "\nThere is no pair of stations, so clock errors cannot be measured."
        return
    band_hz = pairing.preprocess.band_hz
    assert band_hz
    clock = clock_parameters(settings, plan, band_hz, pairing.correlate)
    verb = "measured" if plan.imported else "correlated"
    yield (
        f"\n{counted(len(distances_km), 'pair')}, {kilometres(*distances_km)} apart, will be "
        f"{verb} from {band_hz[0]:g} to {band_hz[1]:g} Hz at a rate of "
        f"{pairing.preprocess.rate_hz:g} Hz."
    )
    least_s, hours = clock.model["min_fault_s"], round(clock.timeline["stack_s"] / HOUR_S)
    yield (
        f"The smallest fault that can be found is a jump of {least_s:.2g} s, or a drift that adds "
        f"up to {PRIORS.least_drift_share * least_s:.2g} s, in stacks of {counted(hours, 'hour')}. "
        "Weak pairs raise that limit, and a free clock is corrected for any drift."
    )
    for warning in what_cannot_work(clock, plan, pairing.pairs.values()):
        yield f"Warning: {warning}"
    yield from settings.measure.idle_keys()
    if settings.earthquakes:
        count = counted(len(plan_earthquakes(settings, plan)), "earthquake")
        yield f"The catalogue has {count} of these days within the stations' range."
    elif len(pairing.stations) < 3:
        yield "With two stations, the data cannot say which clock is wrong: set clock.reference."
    if not plan.imported:
        yield from _cost(work_of(plan, pairing), settings)


def _cost(work: Work, settings: Settings) -> Iterator[str]:
    cpu_s, disk_bytes = estimate(work)
    folder = Path(settings.results).resolve()
    free_bytes = shutil.disk_usage(next(f for f in (folder, *folder.parents) if f.exists())).free
    yield (
        f"From nothing, the target `clocks` makes {counted(work.station_days, 'station-day')} and "
        f"{counted(work.pair_days, 'pair-day')}. It takes about {_duration(cpu_s)} of CPU time, "
        f"which the cores share, and {_size(disk_bytes)} in {settings.results} "
        f"({_size(free_bytes)} free)."
    )
    if disk_bytes > free_bytes:
        yield "That does not fit. Put `results` on another disk, or take fewer days or stations."


def _duration(seconds: float) -> str:
    unit_s, name = next(
        unit for unit in ((3600, "h"), (60, "min"), (1, "s")) if seconds >= 2 * unit[0] - 2
    )
    return f"{float(f'{seconds / unit_s:.2g}'):g} {name}"


def _size(count: float) -> str:
    unit, name = (1e9, "GB") if count >= 1e9 else (1e6, "MB")
    return f"{float(f'{count / unit:.2g}'):,g} {name}"
