"""Plan a run from another tool's correlations: its stations, days, pairs, rate and lags."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from statistics import median_low
from typing import Any

from noiseclock.archive.finding import Finder, Found, indexed
from noiseclock.archive.holdings import day_name, runs_of
from noiseclock.archive.limits import MAX_DAYS, MAX_STATIONS
from noiseclock.base.errors import Finding, NoiseclockError, counted
from noiseclock.base.names import NO_NETWORK, matching_stations, station_name
from noiseclock.base.times import DAY_S, day_of, day_start_s
from noiseclock.correlation.defaults import USABLE_SHARE, resolve_correlate, resolve_preprocess
from noiseclock.correlation.pairs import Pair, make_pair, spacing_km, wanted_links
from noiseclock.imported.layouts import KEY, TEMPLATE, Stored, ToolLayout, find_layout
from noiseclock.imported.record import (
    Imported,
    ReadingRules,
    Slots,
    Source,
    assumptions,
    choose_slots,
    thinned,
)
from noiseclock.metadata.sensor import place_of
from noiseclock.metadata.station import Epoch, Station
from noiseclock.settings.clocks import MeasureSettings
from noiseclock.settings.correlations import CorrelateSettings, PreprocessSettings
from noiseclock.settings.data import DataSettings
from noiseclock.settings.root import Settings
from noiseclock.workflow.plan import Plan
from noiseclock.workflow.plan_inputs import Inputs, metadata_inputs

# So many of a pair's files are opened to plan a run: the first, the last and some between.
_SAMPLED = 5
_CAUSES_SHOWN = 5
# The tools name a component by the last letter of its channel, which is H for a hydrophone.
_LETTERS = str.maketrans("NEUH", "12ZP")

Head = dict[str, Any]
Link = tuple[str, str]


def plan_import(settings: Settings, waveforms: Plan, find: Finder) -> Plan:
    """The plan of `data.correlations`. It keeps of the waveforms' plan what `correct` needs."""
    data, own = settings.data, settings.data.correlations
    assert own
    if settings.clock.rough_errors:
        raise NoiseclockError(
            f"clock.rough_errors starts a search of the waveforms, which a run on {KEY} does not "
            "make. Leave out one of the two."
        )
    layout = find_layout(own, lambda pattern: find([pattern], settings.results))
    found = _open_some(layout, settings.results)
    names = {name for each, head in found for name in head["stations"] or each[1:3]}
    codes = {_full_name(name, ()).partition(".")[2].upper() for name in names}
    inputs = metadata_inputs(settings, codes, find)
    reading = ReadingRules(
        own.sign == "opposite", layout.zero_lag, _window_s(found, layout), Slots()
    )
    sources, heads = _by_pair(found, reading, layout, inputs, waveforms)
    sources = _selected(sources, data, layout)
    stations = _stations(sources, inputs, waveforms, layout)
    sources = {link: each for link, each in sources.items() if set(link) <= set(stations)}
    if not sources:
        causes = sorted(layout.findings, key=lambda finding: not finding.station)
        lines = [f"{each.station or each.file}: {each.detail}" for each in causes[:_CAUSES_SHOWN]]
        lines = lines or ["none lies within data.stations, data.start and data.end"]
        problem = "\n  ".join([f"No correlation of {own.path} can be used:", *lines])
        return Plan(findings=layout.findings, problem=problem)

    overlapping = 0
    if not reading.window_s:
        reading = reading._replace(slots=_slots(list(sources.values()), settings.measure))
        kept = {link: thinned(each, reading.slots) for link, each in sources.items()}
        overlapping = sum(len(sources[link]) - len(kept[link]) for link in kept)
        sources = kept
    notes = assumptions(layout.tool, layout.folder, reading, own.model_fields_set)
    if overlapping:
        why = "sharing days with another"
        if reading.slots.overlap > 1:
            why = "overlapping more than twofold, which adds almost nothing"
        notes.append(f"Left out {counted(overlapping, 'stack')} for {why}.")
    imported = Imported(
        reading,
        sources,
        {link: median_low(_reach_s(head, reading) for head in heads[link]) for link in sources},
        median_low(head["rate_hz"] for link in sources for head in heads[link]),
        layout.band_hz,
        layout.tool == TEMPLATE,
        layout.tool == TEMPLATE and not own.stack_days,
        notes,
    )
    return _with_days(imported, stations, layout, inputs, waveforms)


def _slots(pairs: list[list[Source]], measure: MeasureSettings) -> Slots:
    """Stacks may overlap, unless several are to be summed or the toolbox's method takes them."""
    overlapping = choose_slots(pairs, stride=2)
    if measure.method != "toolbox" and measure.stack_hours in (None, 24 * overlapping.days):
        return overlapping
    return choose_slots(pairs, stride=1)


def _open_some(layout: ToolLayout, results: str) -> list[tuple[Stored, Head]]:
    """Each file with each pair of channels in it. Files with like paths are taken to be alike."""
    groups: dict[Any, list[Stored]] = {}
    # Files whose paths differ only where a template has a wildcard may hold different components.
    repeated = {key[:3] for key, n in Counter(each[1:] for each in layout.files).items() if n > 1}
    for each in layout.files:
        alone = not each.first or each.start_s is None or each[1:4] in repeated
        groups.setdefault(each.file.path if alone else each[1:4], []).append(each)
    sampled = {
        key: dict.fromkeys(
            own[n * (len(own) - 1) // (_SAMPLED - 1)].file.path for n in range(_SAMPLED)
        )
        for key, own in groups.items()
    }
    stored = {each.file.path: each for each in layout.files}

    def scan(file: Found) -> dict[str, Any]:
        from noiseclock.imported.reading import describe

        *_, start_s, end_s = stored[file.path]
        return describe(file.path, None if start_s is None or end_s is None else (start_s, end_s))

    files = [stored[path].file for paths in sampled.values() for path in paths]
    entries, found = indexed(files, results, "correlations", scan), []
    for key, own in groups.items():
        heads: dict[Any, list[Head]] = {}
        for head in (head for path in sampled[key] for head in entries[path].get("heads", [])):
            heads.setdefault((*head["stations"], head["channels"]), []).append(head)
        for path in () if heads else sampled[key]:
            layout.findings.append(Finding("skipped_file", entries[path]["problem"], file=path))
        usual = [_usual(alike) for alike in heads.values()]
        found += [(each, head) for each in own for head in usual]
    undated = [(each, head) for each, head in found if each.start_s is None]
    # Stacks that are the only ones of their pairs need no dates, and seldom have true ones.
    single = len({(*each[1:4], head["component"]) for each, head in undated}) == len(undated)
    first_s = min((head["date_s"] for _, head in undated), default=0)
    dated = [(each, head) for each, head in found if each.start_s is not None]
    for each, head in undated:
        start_s = (first_s if single else head["date_s"]) // DAY_S * DAY_S
        dated.append((each._replace(start_s=start_s, end_s=start_s + layout.stack_s), head))
    return dated


def _usual(heads: list[Head]) -> Head:
    """The most common shape of some files, with the closest bound on a window that any gives."""
    shapes = [(head["rate_hz"], head["samples"], head["zero"]) for head in heads]
    usual = heads[shapes.index(max(shapes, key=shapes.count))]
    return usual | {"window_s": min(head["window_s"] or 0 for head in heads)}


def _window_s(found: list[tuple[Stored, Head]], layout: ToolLayout) -> float | None:
    """The length of the windows, or None if the files hold stacks of a day or more."""
    length_s = min((head["window_s"] for _, head in found), default=0)
    return min(length_s, layout.window_s or DAY_S) if 0 < length_s < DAY_S else None


def _reach_s(head: Head, reading: ReadingRules) -> float:
    zero = reading.zero(head["samples"], head["zero"]) or 0
    return int(min(zero, head["samples"] - 1 - zero)) / head["rate_hz"]


def _by_pair(
    found: list[tuple[Stored, Head]],
    reading: ReadingRules,
    layout: ToolLayout,
    inputs: Inputs,
    waveforms: Plan,
) -> tuple[dict[Link, list[Source]], dict[Link, list[Head]]]:
    """Each pair's files and their shapes. The places that they give are added to `inputs`."""
    names: dict[str, str] = {}
    sources: dict[Link, dict[str, dict[Any, list[Source]]]] = {}
    heads: dict[Link, dict[int, Head]] = {}
    for stored, head in found:
        file, (first, second) = stored.file, head["stations"] or stored[1:3]
        if reading.zero(head["samples"], head["zero"]) is None:
            detail = (
                "its zero lag lies at an end of it or outside, and both sides are needed. If it "
                f"has both, say where zero lag is in {KEY}.zero_lag"
            )
            layout.findings.append(Finding("skipped_file", detail, file=file.path))
            continue
        for name in {first, second} - set(names):
            names[name] = _full_name(name, waveforms.recorded or inputs.epochs)
        ends, turned = (names[first], names[second]), names[first] > names[second]
        component = (stored.component or head["component"] or "ZZ").translate(_LETTERS)
        if not set(component) <= set("Z12RTP"):
            detail = f"its component, {component}, is not two of Z, N, E, 1, 2, R, T and P"
            layout.findings.append(Finding("skipped_file", detail, file=file.path))
            continue
        link, component = (ends[::-1], component[::-1]) if turned else (ends, component)
        assert stored.start_s is not None and stored.end_s is not None
        sensors = (first, second), head["channels"]
        source = Source(stored.start_s, stored.end_s, component, *file[:3], *sensors, turned)
        sources.setdefault(link, {}).setdefault(component, {}).setdefault(sensors, []).append(
            source
        )
        if id(head) not in heads.setdefault(link, {}):
            heads[link][id(head)] = head
            for name, place in zip(ends, head["places"], strict=False):
                _add_place(inputs, name, place)
    for name, place in layout.places.items():
        _add_place(inputs, _full_name(name, ()), place)
    chosen = {link: _one_sensor(own.values(), layout) for link, own in sorted(sources.items())}
    return chosen, {link: list(own.values()) for link, own in heads.items()}


def _full_name(name: str, known: Iterable[str]) -> str:
    """NET.STA. A bare code gets the network of the one known station that has it."""
    network, code = name.split(".")[:2] if "." in name else ("", name)
    alike = [] if network else matching_stations(station_name("", code).partition(".")[2], known)
    return station_name(alike[0].partition(".")[0] if len(alike) == 1 else network, code)


def _add_place(inputs: Inputs, name: str, place: Any) -> None:
    if place and any(place[:2]):
        values = dict(zip(("latitude", "longitude", "elevation_m"), place, strict=False))
        inputs.add(name, "correlations", Epoch(*name.split("."))._replace(**values))  # type: ignore[arg-type]


def _one_sensor(
    components: Iterable[Mapping[Any, list[Source]]], layout: ToolLayout
) -> list[Source]:
    """Of each component, the sensors with the most files. A change of sensor can mimic a jump."""
    chosen = []
    for by_sensors in components:
        keys = sorted(by_sensors, key=lambda key: (-len(by_sensors[key]), key))
        # To take now one of two series and now the other would mimic jumps too.
        neighbours = (two for own in by_sensors.values() for two in pairwise(sorted(own)))
        if alike := next((two for two in neighbours if two[0][:2] == two[1][:2]), None):
            detail = (
                f"it has the stations, the component and the time of {alike[0].path}, so no file "
                "of that pair and component is used. Let the template tell them apart"
            )
            layout.findings.append(Finding("skipped_file", detail, file=alike[1].path))
            continue
        # Files of the same sensors in the other order fill in the days that these lack.
        twin = (keys[0][0][::-1], keys[0][1])
        spans = {each[:2] for each in by_sensors[keys[0]]}
        chosen += by_sensors[keys[0]]
        chosen += [each for each in by_sensors.get(twin, []) if each[:2] not in spans]
        for key in (key for key in keys[1:] if key != twin):
            used, unused = (
                " ".join([*names, channels]).strip() for names, channels in (keys[0], key)
            )
            detail = f"it holds {unused}, and the pair keeps to {used}"
            layout.findings.append(Finding("other_sensor", detail, file=by_sensors[key][0].path))
    return sorted(chosen)


def _selected(
    sources: dict[Link, list[Source]], data: DataSettings, layout: ToolLayout
) -> dict[Link, list[Source]]:
    """What lies within the stations and days of `data`. A stack counts by its centre."""
    names = {name for link in sources for name in link}
    matches = {pattern: matching_stations(pattern, names) for pattern in data.stations}
    for pattern in (pattern for pattern, found in matches.items() if not found):
        detail = "it is in data.stations, but in no correlation"
        layout.findings.append(Finding("skipped_station", detail, pattern))
    names = {name for found in matches.values() for name in found} if matches else names
    if len(names) > MAX_STATIONS:
        raise NoiseclockError(
            f"There are {len(names):,} stations, and the limit is {MAX_STATIONS:,}. "
            "Choose some with data.stations."
        )
    start_s = day_start_s(data.start) if data.start else -float("inf")
    end_s = day_start_s(data.end) + DAY_S if data.end else float("inf")
    within = {
        link: [each for each in own if start_s <= each.centre_s < end_s]
        for link, own in sources.items()
        if set(link) <= names
    }
    return {link: own for link, own in within.items() if own}


def _stations(
    sources: Mapping[Link, list[Source]],
    inputs: Inputs,
    waveforms: Plan,
    layout: ToolLayout,
) -> dict[str, Station]:
    """The stations that have coordinates. One that has waveforms keeps their channels."""
    own: dict[str, list[Source]] = {}
    letters: dict[str, set[str]] = {}
    for link, each in sources.items():
        for side, name in enumerate(link):
            own.setdefault(name, []).extend((each[0], each[-1]))
            held = "".join({source.component[side] for source in each})
            letters.setdefault(name, set()).update(held.replace("R", "12").replace("T", "12"))
    stations = {}
    for name in sorted(own):
        span_s = min(each.start_s for each in own[name]), max(each.end_s for each in own[name])
        keys = name.upper(), f"{NO_NETWORK}.{name.upper().partition('.')[2]}"
        kinds = zip(*(inputs.epochs[key] for key in keys if key in inputs.epochs), strict=True)
        place = place_of([[epoch for each in kind for epoch in each] for kind in kinds], *span_s)
        if name in waveforms.stations:
            stations[name] = waveforms.stations[name]
        elif place and place.latitude is not None and place.longitude is not None:
            longitude = place.longitude - 360 * (place.longitude > 180)
            channels = {letter: f"{name}..{letter}" for letter in sorted(letters[name])}
            site = place.latitude, longitude, place.elevation_m or 0.0
            stations[name] = Station(name, *site, channels, 0.0)
        else:
            detail = "it has no coordinates in data.metadata or with the correlations"
            layout.findings.append(Finding("skipped_station", detail, name))
    return stations


def _with_days(
    imported: Imported, stations: dict[str, Station], layout: ToolLayout, inputs: Inputs, base: Plan
) -> Plan:
    """The plan, whose span is made of whole slots."""
    reading, days = imported.reading, dict[str, set[int]]()
    for link, own in imported.sources.items():
        spans = (
            reading.days_of(e) if reading.window_s else reading.slots.days_at(e.centre_s)
            for e in own
        )
        covered = {day for span in spans for day in span}
        for name in link:
            days.setdefault(name, set()).update(covered)
    first, last = min(map(min, days.values())), max(map(max, days.values()))
    if last - first >= MAX_DAYS:
        raise NoiseclockError(
            f"The correlations run from {day_name(first)} to {day_name(last)}, which is more than "
            f"{MAX_DAYS:,} days, the limit. Narrow it with data.start and data.end."
        )
    unusable = ("skipped_station", "skipped_file", "damaged_file")
    findings = [each for each in base.findings if each.kind in unusable]
    findings += [*inputs.findings, *layout.findings]
    for name, held in sorted(days.items()):
        findings.append(Finding("channels", f"uses the correlations in {layout.folder}", name))
        for start, end in runs_of(set(range(first, last + 1)) - held):
            detail = f"{counted(end - start + 1, 'day')} without a correlation"
            findings.append(Finding("missing_days", detail, name, day_name(start), day_name(end)))
    rate_hz = imported.rate_hz
    return replace(
        base,
        stations={
            name: replace(each, rate_hz=each.rate_hz or rate_hz)
            for name, each in stations.items()
            if name in days
        },
        days=[day_name(day) for day in range(first, last + 1)],
        recorded={name: [] for name in sorted(days)} | base.recorded,
        metadata_files=inputs.metadata_files,
        findings=list(dict.fromkeys(findings)),
        problem="",
        holdings={name: {} for name in days} | base.holdings,
        sensors={name: {} for name in days} | base.sensors,
        days_with_data={name: list(map(day_name, sorted(held))) for name, held in days.items()},
        stray={},
        imported=imported,
    )


def imported_pairs(
    settings: Settings, plan: Plan
) -> tuple[PreprocessSettings, CorrelateSettings, dict[str, Pair]]:
    """The band and the rate that the correlations are brought to, and the pairs that are used."""
    imported, given = plan.imported, settings.preprocess
    assert imported
    rates_hz, spacing = [imported.rate_hz], spacing_km(plan.stations.values())
    preprocess = resolve_preprocess(given, rates_hz, spacing)
    if imported.band_hz and not given.band_hz:
        top_hz = min(imported.band_hz[1], USABLE_SHARE * (given.rate_hz or imported.rate_hz))
        band_hz = min(imported.band_hz[0], top_hz / 2), min(top_hz, USABLE_SHARE * imported.rate_hz)
        preprocess = resolve_preprocess(
            given.model_copy(update={"band_hz": band_hz}), rates_hz, spacing
        )
    max_error_s, wanted = settings.clock.max_error_s, settings.correlate.components
    correlate = resolve_correlate(settings.correlate, preprocess, max_error_s)
    lag_for_error_s = None if settings.correlate.max_lag_s else max_error_s
    pairs = []
    for link, sources in imported.sources.items():
        held = sorted({each.component for each in sources}, key=lambda name: (name != "ZZ", name))
        like = [name for name in held if name[0] == name[1]]
        components = (
            tuple(name for name in wanted if name in held) if wanted else (*(like or held),)
        )
        if components and (link[0] != link[1] or correlate.autocorrelations):
            first, second = (plan.stations[name] for name in link)
            pair = make_pair(first, second, correlate, lag_for_error_s)
            max_lag_s = min(pair.max_lag_s, imported.reach_s[link])
            pairs.append(replace(pair, components=components, max_lag_s=max_lag_s))
    if not pairs:
        held = sorted({each.component for own in imported.sources.values() for each in own})
        raise NoiseclockError(
            f"{KEY} has no pair of two stations with the components of correlate.components. "
            f"It has {', '.join(held)}."
        )
    chosen = {f"{pair.first}_{pair.second}": pair for pair in wanted_links(pairs, correlate)}
    return preprocess, correlate, chosen


def notes_on(plan: Plan, pairs: Mapping[str, Pair]) -> list[str]:
    """What was assumed of imported correlations, and what cannot be found in them."""
    if not plan.imported:
        return []
    if plan.imported.single:
        return plan.imported.notes[:1]
    reach_s = min(pair.max_lag_s for pair in pairs.values())
    bound = (
        f"Their lags end at {reach_s:g} s. An error beyond that, less the travel time, shows only "
        "as no match."
    )
    return [plan.imported.notes[0], bound, *plan.imported.notes[1:]]


def sign_witness(plan: Plan, pairs: Mapping[str, Pair]) -> tuple[Pair, str] | None:
    """The nearest pair that has waveforms, on one component, and its first day that they fill."""
    assert plan.imported

    def share(name: str, letter: str, day: int) -> float:
        channel, held = plan.stations[name].channels.get(letter), plan.holdings[name].get(day, [])
        return sum(one.span.recorded_s for one in held if one.channel == channel) / DAY_S

    candidates = []
    for pair in (pair for pair in pairs.values() if pair.first != pair.second):
        component = pair.components[0]
        letters = component.translate(str.maketrans("RT", "11"))
        for source in plan.imported.sources[pair.first, pair.second]:
            day = int(source.centre_s // DAY_S)
            filled = min(share(pair.first, letters[0], day), share(pair.second, letters[1], day))
            if filled and source.component == component:
                rank = -min(round(filled, 1), 1), pair.distance_km, day
                candidates.append(
                    (rank, replace(pair, components=(component,)), day_of(day * DAY_S))
                )
    return min(candidates, key=lambda each: each[0])[1:] if candidates else None
