"""Model every clock of a network: search for the jumps, fit all clocks at once, and tell."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from noiseclock.clock import reasons
from noiseclock.clock.fit.skews import FEWEST_RECONCILED, SyncCheck, left_out
from noiseclock.clock.fit.solve import NetworkFit, Solution
from noiseclock.clock.fit.unknowns import Observations
from noiseclock.clock.history import ClockHistory
from noiseclock.clock.station import account, events
from noiseclock.clock.station.account import Rows
from noiseclock.clock.station.anchors import anchors_of
from noiseclock.clock.station.clock import Clock, has_steady_clock
from noiseclock.clock.station.events import Event
from noiseclock.clock.station.search import (
    Options,
    Searched,
    Sources,
    refit,
    search_network,
    whole_stacks,
)
from noiseclock.clock.timeline import Timeline

_ALL_FREE = (
    "The clocks that were taken to have GPS drift, by the skews of the others. So all clocks are "
    "taken as free. List them in clock.free."
)
_REVERSED = (
    "The skews in clock.syncs have the wrong sign: the noise agrees with their opposites, which "
    "are used instead. Give each as the instrument's time minus GPS time."
)


@dataclass(frozen=True)
class Verdict:
    """All that is known of one clock.

    `symmetry` is what the arrivals' lags would still add to the errors, and its sigma.
    `level_sigma_s` says how well the level is known, or is NaN if nothing shows it. Earthquakes
    and the logger's flags may add `remarks`.
    """

    rows: Rows
    history: ClockHistory
    events: list[Event]
    syncs: list[SyncCheck]
    symmetry: tuple[float, float]
    level_sigma_s: float = np.nan
    remarks: tuple[str, ...] = ()


# From a first fit's verdicts to what earthquakes would add to each station, and the sigma of that.
Witness = Callable[[list[Verdict]], Mapping[str, tuple[float, float]]]


def model_network(
    inversion: xr.Dataset,
    timeline: Timeline,
    sources: Sources,
    options: Options,
    witness: Witness | None = None,
) -> tuple[list[Verdict], list[str]]:
    """A verdict for each station of the inversion, and warnings."""
    found = search_network(inversion, timeline, sources, options)
    names, clocks, warnings = inversion.station.data.tolist(), found.hours.clocks, found.warnings
    given = [
        SyncCheck(*sync, station=n)
        for n, name in enumerate(names)
        for sync in options.syncs.get(name, ())
        if clocks[n].parts
    ]
    fit = NetworkFit(_observations(inversion, found, clocks, options))
    syncs = fit.judge(given)
    # Clocks that nobody vouches for are only presumed to have GPS. More skews can outvote them.
    fewest = max(FEWEST_RECONCILED, 1 + sum(has_steady_clock([clock]) for clock in clocks))
    if left_out(syncs) >= fewest and not inversion.trusted.data.any():
        freed = [replace(clock) for clock in clocks]
        for n in (n for n, name in enumerate(names) if name not in options.free):
            refit(freed[n], found.series[n], timeline, replace(options, free=names), names[n])
        other = NetworkFit(_observations(inversion, found, freed, options))
        if left_out(syncs) - left_out(reconciled := other.judge(given)) >= fewest:
            fit, syncs, warnings = other, reconciled, [*warnings, _ALL_FREE]
    warnings = warnings + [_REVERSED] * any(each.sign < 0 for each in syncs)

    solution = fit.solve(syncs)
    verdicts = _verdicts(inversion, found, solution, sources, options)
    if witness and (shifts := witness(verdicts)):
        shown = {
            names.index(name): shift
            for name, shift in shifts.items()
            if clocks[names.index(name)].parts
        }
        solution = fit.solve(syncs, (solution, shown))
        verdicts = _verdicts(inversion, found, solution, sources, options)
    return verdicts, warnings + [
        f"The correlations of {name} lie {abs(miss_s):.2f} s from where its syncs put them. "
        "The syncs are followed, with a larger sigma. Check their values and signs."
        for name, miss_s in zip(names, solution.contested_s, strict=True)
        if miss_s
    ]


def _observations(
    inversion: xr.Dataset, found: Searched, clocks: Sequence[Clock], options: Options
) -> Observations:
    """Gather the observations. A delay counts where both of its stations' stacks are sound."""
    hours, trusted, ends = found.hours, inversion.trusted.data, inversion.ends.data
    timeline, anchors, sound = hours.timeline, [], found.measured.copy()
    for n, (name, clock) in enumerate(zip(inversion.station.data, clocks, strict=True)):
        span_s, rough = account.span_of(found.reason[:, n], timeline), options.rough.get(name, ())
        anchors.append(anchors_of(clock, span_s, options.unlocked.get(name, ()), rough))
        if not trusted[n]:
            sound[:, n] &= whole_stacks(clock, found.series[n], timeline, options.min_fault_s)
    delay_s, residual_s = inversion.delay_s.data, inversion.residual_s.data
    # The toolbox's method leaves no delay out, so its stacks are modelled as it solved them.
    if options.plain:
        delay_s, residual_s = delay_s - residual_s, 0 * residual_s
    used = sound[:, ends].all(axis=2) & (np.abs(residual_s) < hours.period_s / 2)
    # Part of the scatter is a station's own, so its pairs get the scale that its values have.
    scales = np.ma.array([clock.course.scale for clock in clocks], mask=trusted)[ends]
    blur_s = np.array([clock.blur_s for clock in clocks])
    sigma_s = inversion.delay_sigma_s.data * np.sqrt((scales**2).mean(axis=1).filled(1))
    sigma_s = np.hypot(sigma_s, (blur_s * [clock.hourly for clock in clocks])[ends].max(axis=1))
    centres, arrivals, paths = np.full((3, len(ends), 2), np.nan)
    for pair in np.flatnonzero(used.any(axis=0)).tolist():
        delays = hours.delays(pair)
        centres[pair] = (
            np.hypot(delays.symmetry_sigma_s, blur_s[ends[pair]].max()),
            delays.symmetry_firm,
        )
        arrivals[pair] = np.subtract(hours.arrival_s(pair), [hours.constant_s[pair], 0])
        paths[pair] = delays.distance_km, np.radians(delays.azimuth_deg)
    return Observations(
        *(clocks, trusted, anchors, found.series[0], ends),
        *(np.where(used, delay_s, np.nan), sigma_s, centres, arrivals, paths),
        *(hours.period_s, options.min_fault_s, options.max_error_s, options.max_sigma_s),
    )


def _values(found: Searched, clocks: Sequence[Clock]) -> np.ndarray:
    """The stacks' own values (stack, station), moved from the search's zero onto the fit's.

    The two differ by each clock's level, and by a drift of all unless some clock is steady.
    """
    centres_s = found.hours.timeline.centres_s
    both = zip(clocks, found.hours.clocks, strict=True)
    moved_s = np.ma.masked_invalid(
        [new.error_s(centres_s) - old.error_s(centres_s) for new, old in both]
    )
    shared_s = np.zeros(centres_s.size)
    if not has_steady_clock(clocks):
        shared_s[1:] = np.cumsum(np.ma.median(np.diff(moved_s), axis=0).filled(0))
    level_s = np.ma.masked_where(~found.measured.T, moved_s - shared_s).mean(axis=1).filled(0)
    return np.column_stack([each.value for each in found.series]) + level_s + shared_s[:, None]


def _verdicts(
    inversion: xr.Dataset, found: Searched, solution: Solution, sources: Sources, options: Options
) -> list[Verdict]:
    hours, timeline, least_s = found.hours, found.hours.timeline, options.min_fault_s
    values_s, verdicts = _values(found, solution.clocks), []
    for n, name in enumerate(inversion.station.data.tolist()):
        clock, level, responses = solution.clocks[n], solution.levels[n], found.responses[n]
        series = replace(found.series[n], value=values_s[:, n])
        syncs = [each for each in solution.syncs if each.station == n]
        synced_s = [each.time_s for each in syncs if each.sign]
        syncs = syncs or [SyncCheck(*sync) for sync in options.syncs.get(name, ())]
        reason, doubt_s = account.bridged(
            hours, n, clock, found.reason[:, n], inversion.error_s.data[:, n], synced_s
        )
        measured = found.measured[:, n] & (found.reason[:, n] == "")
        rows = account.make_rows(clock, series, timeline, measured, reason, doubt_s, least_s)
        if not has_steady_clock(solution.clocks):
            rows = account.with_unsure_drift(rows, clock, timeline)
        if options.plain:
            rows = replace(rows, sigma_s=rows.relative_sigma_s)
        if level.source == "reference":
            zero, status = np.where(rows.reason == "", 0.0, np.nan), rows.status
            rows = Rows(
                zero, zero, np.where(zero == 0, "reference", status), zero, rows.reason, zero
            )
        carried = inversion.carried.data & (rows.reason == "")
        rows = replace(rows, reason=np.where(carried, reasons.CARRIED, rows.reason))

        span_s = account.span_of(reason, timeline)
        told = [*responses, *events.unmatched_events(name, reason, timeline)]
        if clock.parts:
            told += events.clock_events(
                name, clock, series, level.source, timeline, span_s, least_s
            )
            told += events.polarity_events(name, clock, span_s, responses)
        recordings = sources.recordings[n] if sources.recordings else lambda _: None
        told = [
            events.with_circumstances(e, options.epochs.get(name, []), recordings) for e in told
        ]
        told.sort(key=lambda event: (event.start_s, event.kind != "offset", event.kind == "drift"))
        unshown = account.unshown_spans(hours, n, reason, sources.gaps[n], options.imported)
        doubt_s = np.hypot(doubt_s, account.near_corners(clock, series))
        history = account.make_history(name, clock, unshown, level.source, timeline, doubt_s)
        verdicts.append(Verdict(rows, history, told, syncs, level.left, level.sigma_s))
    return verdicts
