"""The parameters of the later rules, with names and defaults settled against the plan."""

import json
import math
import os
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from noiseclock.base.errors import NoiseclockError
from noiseclock.base.files import TEMPLATES, digest_of
from noiseclock.base.times import DAY_S, HOUR_S, day_start_s
from noiseclock.clock import reasons
from noiseclock.correlation.defaults import resolve_correlate, resolve_preprocess
from noiseclock.correlation.pairs import Pair, clock_components, is_too_far
from noiseclock.earthquakes import selection
from noiseclock.settings.correlations import CorrelateSettings, PreprocessSettings
from noiseclock.settings.figures import FiguresSettings
from noiseclock.settings.greens import USUAL_METHODS, CompareSettings
from noiseclock.settings.root import Settings
from noiseclock.workflow.plan import Plan

# The least fault in the band's shortest periods: some eight times a healthy clock's scatter.
_MIN_FAULT_PERIODS = 0.16
# A time is sure if its sigma is small for a pick, and small beside a cycle of the measured waves.
_MAX_SIGMA_S, _MAX_SIGMA_PERIODS = 0.3, 0.25
# A record of under a day and a half is cut into the longest of these that gives four stacks.
_SHORT_RECORD_S = 1.5 * DAY_S
_SHORT_STACK_HOURS = (6, 4, 3, 2)
_FEWEST_STACKS = 4
# A station with data on more days than this has no short record, however little each day holds.
_MANY_DAYS = 7

_MOST_OCTAVES = 6

# Each part in the order of the page, with the result whose presence calls for it.
PART_RESULTS = {
    "clocks": "clock_errors.nc",
    "dispersion": "dispersion_summary.csv",
    "denoise": "denoised/reduction.csv",
}


@dataclass(frozen=True)
class ClockParameters:
    timeline: dict[str, float]
    band_hz: list[float]
    invert: dict[str, Any]
    model: dict[str, Any]
    far: dict[str, Any] = field(default_factory=dict)


def clock_parameters(
    settings: Settings, plan: Plan, correlated_hz: tuple[float, float], correlate: CorrelateSettings
) -> ClockParameters:
    """Check the sections `measure` and `clock` against the data, and fill in their defaults."""
    measure, clock = settings.measure, settings.clock
    low_hz, high_hz = measure.band_hz or correlated_hz
    low_hz, high_hz = max(low_hz, correlated_hz[0]), min(high_hz, correlated_hz[1])
    if low_hz >= high_hz:
        raise NoiseclockError(
            f"measure.band_hz lies outside preprocess.band_hz, which is {list(correlated_hz)}."
        )
    stack_hours = measure.stack_hours or _stack_hours(plan, correlate)
    if imported := plan.imported:
        step = imported.reading.slots.days * round(imported.reading.substack_s / HOUR_S)
        stack_hours = measure.stack_hours or max(step, 24)
        if stack_hours % step:
            raise NoiseclockError(
                f"measure.stack_hours must be a multiple of {step}, the hours from one imported "
                "stack to the next."
            )
    if stack_hours * HOUR_S < (correlate.window_s or 0):
        raise NoiseclockError("measure.stack_hours is shorter than correlate.window_s.")
    days = measure.reference_range
    if days and (str(days[1]) < plan.days[0] or str(days[0]) > plan.days[-1]):
        raise NoiseclockError(
            f"measure.reference_range lies outside the data, {plan.days[0]} to {plan.days[-1]}."
        )
    syncs: dict[str, list[tuple[float, float]]] = {}
    for sync in sorted(clock.syncs, key=lambda sync: sync.time):
        name = plan.resolve(sync.station, "clock.syncs")
        syncs.setdefault(name, []).append((sync.time.timestamp(), sync.error_s))
    breaks: dict[str, list[float]] = {}
    for each in clock.breaks:
        breaks.setdefault(plan.resolve(each.station, "clock.breaks"), []).append(
            each.time.timestamp()
        )
    given_s: dict[str, list[float]] = {}
    for rough in clock.rough_errors:
        name = plan.resolve(rough.station, "clock.rough_errors", usable_only=True)
        given_s.setdefault(name, []).append(rough.error_s)
    shared = {
        "min_fault_s": clock.min_fault_s or _MIN_FAULT_PERIODS / high_hz,
        "plain": measure.method == "toolbox",
    }
    reference = [
        plan.resolve(name, "clock.reference", usable_only=True) for name in clock.reference
    ]
    named, locked = (
        {plan.resolve(name, f"clock.{key}") for name in getattr(clock, key)}
        for key in ("free", "locked")
    )
    if both := named & {*locked, *reference}:
        key = "locked" if both & locked else "reference"
        raise NoiseclockError(f"{min(both)} is in both clock.free and clock.{key}. Choose one.")
    under_water = {name for name, each in plan.stations.items() if each.elevation_m < 0}
    free, trusted = free_clocks(named | (under_water - locked), syncs, reference)
    return ClockParameters(
        {
            "start_s": day_start_s(plan.days[0]),
            "end_s": day_start_s(plan.days[-1]) + DAY_S,
            "stack_s": stack_hours * HOUR_S,
        },
        [low_hz, high_hz],
        {**shared, "reference": trusted, "period_s": 1 / high_hz, "free": free},
        {
            **shared,
            **clock.pick("max_error_s"),
            "max_sigma_s": clock.max_sigma_s or usual_max_sigma_s(1 / high_hz),
            "free": free,
            "syncs": syncs,
            "breaks": breaks,
            "epochs": _epochs(plan),
        },
        {
            "min_fault_s": shared["min_fault_s"],
            "reference": reference,
            "given_s": given_s,
            "bound_s": clock.bound_s,
        },
    )


def usual_max_sigma_s(period_s: float) -> float:
    """The default of `clock.max_sigma_s`, from the band's shortest period."""
    return min(_MAX_SIGMA_S, _MAX_SIGMA_PERIODS * period_s)


def free_clocks(
    without_gps: Collection[str],
    syncs: Mapping[str, Sequence[tuple[float, float]]],
    reference: Sequence[str],
) -> tuple[list[str], list[str]]:
    """The stations whose clocks run free, and the reference stations that are taken at their word.

    A sync that shows an error frees a clock. A reference station is freed only by its own skew.

    >>> free_clocks(["A"], {"B": [(0, 0.0), (9, 0.4)], "C": [(0, 0.0)]}, ["A", "B"])
    (['B'], ['A'])
    """
    errors_s = {name: {error_s for _, error_s in own} for name, own in syncs.items()}
    trusted = [name for name in reference if len(errors_s.get(name, ())) < 2]
    free = {*without_gps, *(name for name, own in errors_s.items() if any(own))}
    return sorted(free - set(trusted)), trusted


def what_cannot_work(clock: ClockParameters, plan: Plan, pairs: Collection[Pair]) -> Iterator[str]:
    """The stations whose clocks no run could measure, why, and what helps."""
    stack_s, found = clock.timeline["stack_s"], dict[str, list[str]]()
    for name in plan.stations:
        own = [p for p in pairs if name in (p.first, p.second) and p.first != p.second]
        near = [p for p in own if not is_too_far(p.distance_km, p.max_lag_s)]
        shared_s = max((_shared_s(plan, p.first, p.second) for p in near), default=0)
        if own and not near:
            found.setdefault(reasons.TOO_FAR, []).append(name)
        elif any(plan.stray.keys() & {pair.first, pair.second} for pair in near):
            continue  # Their time in common is known only once the true dates are found.
        elif plan.imported:
            continue
        elif shared_s < max(stack_s, 2 * HOUR_S) + 2 * HOUR_S:
            found.setdefault(reasons.TOO_LITTLE if shared_s else reasons.NO_NEIGHBOUR, []).append(
                name
            )
    for reason, names in found.items():
        yield f"{', '.join(names)} cannot be measured: {reason}. {reasons.ADVICE[reason]}"


def _stack_hours(plan: Plan, correlate: CorrelateSettings) -> int:
    """A day, unless the second longest record is too short for two stacks of a day."""
    if sum(len(days) > _MANY_DAYS for days in plan.days_with_data.values()) > 1:
        return 24
    *_, recorded_s, _ = sorted([0.0, 0.0, *(_shared_s(plan, name, name) for name in plan.stations)])
    fitting = [hours for hours in _SHORT_STACK_HOURS if hours * HOUR_S >= 2 * correlate.window_s]
    if recorded_s >= _SHORT_RECORD_S or not fitting:
        return 24
    return next(
        (h for h in fitting if round(recorded_s / HOUR_S / h) >= _FEWEST_STACKS), fitting[-1]
    )


def _shared_s(plan: Plan, first: str, second: str) -> float:
    """About how long two stations recorded on the same days."""

    def on_day(name: str, day: int) -> float:
        channels, held = plan.stations[name].channels.values(), plan.holdings[name].get(day, [])
        sums_s = (sum(one.span.recorded_s for one in held if one.channel == c) for c in channels)
        return min(max(sums_s), DAY_S)

    return sum(min(on_day(first, day), on_day(second, day)) for day in plan.holdings[first])


def _epochs(plan: Plan) -> dict[str, list[float]]:
    """The times inside the record at which a station's metadata begin a new epoch."""
    start_s, end_s = day_start_s(plan.days[0]), day_start_s(plan.days[-1]) + DAY_S
    changes_s = {
        name: {
            time_s
            for sensor in sensors.values()
            for time_s, *_ in [*sensor.orientations[1:], *sensor.response_intervals[1:]]
            if start_s < time_s < end_s
        }
        for name, sensors in plan.sensors.items()
    }
    return {name: sorted(times_s) for name, times_s in changes_s.items() if times_s}


def has_rough_files(results: str) -> bool:
    """Whether the files are there that `rough_clocks.json` lists, which `far` keeps beside it."""
    try:
        listed = json.loads(Path(results, "rough_clocks.json").read_bytes())
        files = []
        for name, days in listed["days"].items():
            kind = "stations" if name in listed["clocks"] else "correlations"
            files += [f"{kind}/{name}/{day}.nc" for day in days]
            files += [f"delays/{name}.nc"] if kind == "correlations" else []
    except (OSError, ValueError, KeyError, TypeError):
        return False
    return all(Path(results, "rough_time", name).is_file() for name in files)


def plan_earthquakes(settings: Settings, plan: Plan) -> dict[str, dict[str, Any]]:
    """By name, each earthquake that a station may have recorded: all that its job depends on."""
    own, download = settings.earthquakes, settings.download
    if not own or not plan.stations:
        return {}
    if download and own.service and not os.path.exists(download.catalogue_path(settings.results)):
        return {}
    origins, events = selection.origins_of(settings), {}
    verticals = {name: each for name, each in plan.stations.items() if "Z" in each.channels}
    for name, origin in selection.named(origins, plan.days).items():
        near = [each for each in verticals if selection.in_range(origin, verticals[each])]
        zones = selection.searches_zones(origin)
        reach_s = settings.clock.max_error_s + zones * selection.FURTHEST_ZONE_S
        sources = {each: _vertical(plan, each, *selection.span_s(origin, reach_s)) for each in near}
        if sources := {each: source for each, source in sources.items() if source["files"]}:
            events[name] = {
                "origins": [
                    tuple(each) for each in (origin, *selection.rivals_of(origin, origins))
                ],
                "sources": sources,
                "scouts": selection.scouts_of(origin, list(sources)) if zones else [],
            }
    return events


def witnesses_of(settings: Settings, plan: Plan) -> dict[str, Any]:
    """What `invert` and `model` need to weigh earthquakes and flags, but for the files."""
    own, clock = settings.earthquakes, settings.clock
    names = [*clock.reference, *(sync.station for sync in clock.syncs)] if own else []
    sites = {
        name: {key: getattr(station, key) for key in ("latitude", "longitude", "elevation_m")}
        for name, station in plan.stations.items()
    }
    return {
        "flags": plan.flags,
        "trusted": sorted({plan.resolve(name, "clock") for name in names} & set(sites)),
        "sites": sites if own else {},
        "crust_s": own and own.crust_s,
    }


def _vertical(plan: Plan, station: str, start_s: float, end_s: float) -> dict[str, Any]:
    source = plan.source_between(station, start_s, end_s)
    return source | {
        "files": [file for file in source["files"] if file["component"] == "Z"],
        "responses": {"Z": source["responses"].get("Z", [])},
    }


def resolve_methods(
    settings: Settings, preprocess: PreprocessSettings, correlate: CorrelateSettings
) -> list[dict[str, Any]]:
    """Each method with all of its settings, as plain values. The sections given are resolved."""
    assert preprocess.rate_hz and correlate.max_lag_s
    resolved = []
    for method in settings.compare.methods or USUAL_METHODS:
        changes = method.preprocess.model_dump(exclude_unset=True)
        own = preprocess.model_copy(update=changes | {"rate_hz": preprocess.rate_hz})
        changes = method.correlate.model_dump(exclude_unset=True)
        lag_s = min(correlate.max_lag_s, correlate.model_copy(update=changes).longest_lag_s)
        windows = correlate.model_copy(update={"max_lag_s": lag_s} | changes)
        try:
            if method.preprocess.rate_hz not in (None, preprocess.rate_hz):
                raise NoiseclockError("all methods work at the one preprocess.rate_hz.")
            own = resolve_preprocess(own, [preprocess.rate_hz], 0)
            windows = resolve_correlate(windows, own, 0)
        except NoiseclockError as error:
            raise NoiseclockError(f"compare.methods, {method.name}: {error}") from None
        whole = {"preprocess": own, "correlate": windows}
        whole_method = method.model_copy(
            update=whole | {"stack": method.stack or settings.export.stack}
        )
        resolved.append(whole_method.pick())
    return resolved


def choose_pair(
    settings: CompareSettings, plan: Plan, pairs: Mapping[str, Pair]
) -> tuple[Pair, str, list[str]]:
    """The pair, its component, and the days on which both its stations have data."""

    def days_of(pair: Pair) -> list[str]:
        shared = set(plan.days_of(pair.first)) & set(plan.days_of(pair.second))
        return sorted(day for day in shared if day >= str(settings.start or ""))[: settings.days]

    if settings.pair:
        name = "_".join(sorted(plan.resolve(name, "compare.pair") for name in settings.pair))
        if name not in pairs:
            raise NoiseclockError(
                f"compare.pair: {name} is not among the pairs that are correlated."
            )
        pair = pairs[name]
    else:
        ranked = sorted(filter(days_of, pairs.values()), key=lambda pair: pair.distance_km)
        ranked = [pair for pair in ranked if pair.distance_km] or ranked or list(pairs.values())
        pair = ranked[len(ranked) // 2]
    if not days_of(pair):
        since = f" from compare.start, {settings.start}" if settings.start else ""
        raise NoiseclockError(f"{pair.first} and {pair.second} share no day with data{since}.")
    usual = "ZZ" if "ZZ" in pair.components else pair.components[0]
    component = (settings.component or usual).upper()
    if component not in pair.components:
        raise NoiseclockError(f"compare.component must be one of {', '.join(pair.components)}.")
    return pair, component, days_of(pair)


def resolve_figures(
    figures: FiguresSettings,
    days: Sequence[str],
    components_by_pair: Iterable[Sequence[str]],
    max_lag_s: float,
    correlated_hz: Sequence[float],
    measured_hz: Sequence[float],
) -> FiguresSettings:
    """The section `figures` with its bands filled in. Limits that leave nothing are errors."""
    if str(figures.start or days[0]) > days[-1] or str(figures.end or days[-1]) < days[0]:
        raise NoiseclockError(
            f"figures.start and figures.end hold no day of the data, {days[0]} to {days[-1]}."
        )
    band_hz = figures.band_hz or tuple(measured_hz)
    if band_hz[0] >= correlated_hz[1] or band_hz[1] <= correlated_hz[0]:
        raise NoiseclockError(
            f"figures.band_hz lies outside preprocess.band_hz, which is {list(correlated_hz)}."
        )
    if figures.lag_s and (figures.lag_s[0] >= max_lag_s or figures.lag_s[1] <= -max_lag_s):
        raise NoiseclockError(f"figures.lag_s lies beyond the largest lag, {max_lag_s:g} s.")
    components = {name for own in components_by_pair for name in clock_components(own)}
    if figures.component and figures.component not in components:
        raise NoiseclockError(
            f"figures.component: no pair is measured on {figures.component}. "
            f"There are {', '.join(sorted(components))}."
        )
    filled: dict[str, Any] = {"band_hz": band_hz}
    filled["bank_hz"] = figures.bank_hz or octave_bank(*correlated_hz)
    return figures.model_copy(update=filled)


def octave_bank(low_hz: float, high_hz: float) -> list[tuple[float, float]]:
    """A band cut into parts of about an octave, or into six where it is wider than that.

    >>> octave_bank(0.1, 0.8)
    [(0.1, 0.2), (0.2, 0.4), (0.4, 0.8)]
    """
    count = min(max(round(math.log2(high_hz / low_hz)), 1), _MOST_OCTAVES)
    edges = [float(f"{low_hz * (high_hz / low_hz) ** (n / count):.3g}") for n in range(count + 1)]
    return [(edges[n], edges[n + 1]) for n in range(count)]


def part_path(results: str, part: str) -> str:
    return f"{results}/report_parts/{part}.json"


def is_behind(results: str, part: str) -> bool:
    """Whether there are results that a part does not show yet."""
    return _written_s(f"{results}/{PART_RESULTS[part]}") > _written_s(part_path(results, part))


def predates_clocks(results: str, part: str) -> bool:
    """Whether the clock errors have been computed again since a part was made."""
    return _written_s(f"{results}/{PART_RESULTS['clocks']}") > _written_s(part_path(results, part))


def templates_digest() -> str:
    """A fingerprint of the templates, so that a change to one redoes the page."""
    paths = sorted(path for path in TEMPLATES.rglob("[!.]*") if path.is_file())
    return digest_of(b"".join(path.read_bytes() for path in paths))


def _written_s(path: str) -> float:
    return Path(path).stat().st_mtime if Path(path).exists() else 0.0
