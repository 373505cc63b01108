"""The one account of a station's time: shown, with a number, or not shown, with a reason."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import xarray as xr

from noiseclock.base.times import DAY_S, HOUR_S, Interval
from noiseclock.clock import reasons
from noiseclock.clock.evidence import LEAST_EVIDENCE, evidence
from noiseclock.clock.fit.course import Series
from noiseclock.clock.history import ClockHistory, Segment
from noiseclock.clock.numerics import OUTLIER_SIGMAS, scatter
from noiseclock.clock.station.clock import Clock
from noiseclock.clock.station.hours import VAGUE_S, Gaps, Hours
from noiseclock.clock.timeline import Timeline
from noiseclock.correlation.masks import runs
from noiseclock.correlation.station_day import Recording

# The model is tried this far from a measured stack, and bridges a hole without data this long.
LONGEST_HOLE_S = 3 * DAY_S

# The reasons that say nothing against a clock's course.
_SILENT = (
    reasons.AMBIGUOUS,
    reasons.TOO_WEAK,
    reasons.TOO_LITTLE,
    reasons.NO_NEIGHBOUR,
    reasons.NO_DATA,
)
# A stack counts as without data when this share of it is missing.
_MISSING_SHARE = 0.95
# A stack is too short to fail if it has under this share of the data that its pairs usually have.
_ENOUGH_SHARE = 0.5
# The root of the evidence scatters by at least this much, as the weather changes.
_LEAST_SPREAD = 0.6
# A sensor records no ground motion if its amplitude falls by this factor, or its record is white.
_AMPLITUDE_DROP = 10.0
_WHITE, _COLOURED = 1.15, 1.3
# So many of the days on which a station matched show what it usually records.
_USUAL_DAYS = 5

# What a station recorded on the day that holds a time, if anything.
Recordings = Callable[[float], Recording | None]


@dataclass(frozen=True)
class Rows:
    """One station's column of `clock_errors`.

    `relative_sigma_s` is a value's own scatter, without the uncertainty of the model and its level.
    The shown values can hide a change of up to `change_bound_s`.
    """

    clock_error_s: np.ndarray
    sigma_s: np.ndarray
    status: np.ndarray
    model_s: np.ndarray
    reason: np.ndarray
    relative_sigma_s: np.ndarray
    change_bound_s: float = np.nan


def shown_stacks(
    hours: Hours, station: int, series: Series, min_fault_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """The stacks whose own value confirms the model, and the others whose hours do.

    The hours cannot speak for a stack whose value points elsewhere, unless it holds a jump.
    """
    clock, timeline = hours.clocks[station], hours.timeline
    measured, edges_s = clock.agrees(series, min_fault_s), timeline.edges_s
    interpolated, jumps_s = np.zeros(timeline.count, bool), clock.jump_times_s
    split = np.diff(np.searchsorted(jumps_s, edges_s[:, None] + [-HOUR_S, HOUR_S]), axis=0)
    split = split.any(axis=1)
    measured &= ~(split & clock.hourly)
    # Where the pairs disagree, a jump may have split the stack. Only its neighbours can deny that.
    disputed = _disputed(hours, station, np.isfinite(series.value)) & ~split
    measured &= ~disputed
    anchors_s = np.r_[timeline.centres_s[measured], jumps_s]
    open_ = ~measured & ~disputed & (split | np.isnan(series.value) | clock.hourly)
    for stack in np.flatnonzero(open_ & hours.coverage[:, hours.pairs_of(station)].any(axis=1)):
        away_s = np.abs(anchors_s - timeline.centres_s[stack]).min(initial=np.inf)
        if away_s <= max(LONGEST_HOLE_S, timeline.stack_s):
            # A stack of a single substack takes in its neighbours, which hold the other role.
            span_s = edges_s[stack : stack + 2] + np.array([-1, 1]) * HOUR_S * (
                timeline.stack_s <= HOUR_S
            )
            claim = hours.probed(station, span_s[0], span_s[1], hours.model(station))
            interpolated[stack] = evidence(claim) > LEAST_EVIDENCE
    return measured, interpolated


def _disputed(hours: Hours, station: int, valued: np.ndarray) -> np.ndarray:
    """The stacks at each end of a record, if the station's pairs disagree on its outermost value.

    The clock may have jumped at any time since the dissenting pairs last agreed, for the others
    can miss a jump that moves their arrival onto its mirror image.
    """
    contested, slipped = hours.contested(station), hours.slipped(station)
    disputed = np.zeros(valued.size, bool)
    for inward in np.arange(valued.size), np.arange(valued.size)[::-1]:
        outermost = inward[valued[inward].argmax()]
        if valued[outermost] and contested[outermost]:
            agreed = (hours.used & ~slipped)[inward][:, slipped[outermost]].any(axis=1)
            disputed[inward] |= ~np.logical_or.accumulate(agreed)
    return disputed


def reasons_of(
    inversion: xr.Dataset,
    timeline: Timeline,
    shown: np.ndarray,
    gaps: Sequence[Gaps],
    recordings: Sequence[Recordings],
) -> np.ndarray:
    """Why each stack (stack, station) that is not `shown` has no number."""
    ends, coverage = inversion.ends.data, inversion.coverage.data
    used, stations = np.isfinite(inversion.residual_s.data), range(shown.shape[1])
    own = [np.flatnonzero((ends == n).any(axis=1)) for n in stations]
    others = [ends[own[n]].sum(axis=1) - n for n in stations]
    paired, matched = (
        np.column_stack([of[:, own[n]].any(axis=1) for n in stations]) for of in (coverage, used)
    )
    # Hours match a part of a cycle off too, so they cannot place a delay that has no zero.
    shown = shown & ~(matched & np.isnan(inversion.error_s.data))
    linked, matched = matched, matched | shown
    still = np.column_stack(
        [_without_motion(timeline, matched[:, n], recordings[n]) for n in stations]
    )
    # A station is at fault for a lost match if its sensor is, or if a neighbour matches others.
    witnessed = np.column_stack(
        [((coverage[:, own[n]] > 0) & linked[:, others[n]]).any(axis=1) for n in stations]
    )
    at_fault = ~matched & (still | witnessed)
    columns = []
    for n in stations:
        # A pair says nothing against a station where its other end alone is at fault.
        usable = coverage[:, own[n]] * (at_fault[:, [n]] | ~at_fault[:, others[n]])
        best = np.where(usable > 0, inversion.evidence.data[:, own[n]], np.nan)
        best, share = np.fmax.reduce(best, axis=1, initial=np.nan), usable.max(axis=1, initial=0)
        short = _is_short(share, timeline.stack_s)
        failing = ~matched[:, n] & (share > 0) & ~short & ~(best > LEAST_EVIDENCE)
        lost = _lost(best, failing, share > 0) if matched[:, n].any() else witnessed[:, n]
        cut_off = matched[:, n] & np.isnan(inversion.error_s.data[:, n])
        cases = {
            "": shown[:, n],
            reasons.NO_MOTION: still[:, n],
            reasons.NO_DATA: ~_has_data(timeline, paired[:, n], gaps[n]),
            reasons.TOO_FAR: ~matched[:, n]
            & bool(own[n].size and inversion.too_far.data[own[n]].all()),
            reasons.NO_NEIGHBOUR: share == 0,
            reasons.WHICH_CLOCK: cut_off & inversion.blameless.item(),
            reasons.NO_PATH: cut_off,
            reasons.TOO_LITTLE: short,
            reasons.AMBIGUOUS: ~failing,
            reasons.NO_MATCH: lost,
        }
        column = np.select(list(cases.values()), list(cases), reasons.TOO_WEAK)
        if inversion.trusted.data[n]:
            # A reference station is right until its sensor or its neighbours say otherwise.
            refuted = (column == reasons.NO_MATCH) & witnessed[:, n]
            column = np.where(
                refuted | np.isin(column, [reasons.NO_MOTION, reasons.NO_DATA]), column, ""
            )
        columns.append(column)
    return np.column_stack(columns)


def _is_short(share: np.ndarray, stack_s: float) -> np.ndarray:
    """The stacks that hold too little data to fail, from the share of each that is covered.

    The test of evidence takes two hours, and a comparison two stacks.
    """
    usual = np.median(share[share > 0]) if share.any() else 0
    short = (share < _ENOUGH_SHARE * usual) | (share * stack_s < HOUR_S * 2)
    return (short & (share < 1 - _ENOUGH_SHARE)) | (np.count_nonzero(share) < 2)


def _has_data(timeline: Timeline, paired: np.ndarray, gaps: Gaps) -> np.ndarray:
    """No pair has data either when only the partners lack them."""
    has_data, edges_s = paired.copy(), timeline.edges_s
    for first, last in runs(~paired):
        limits_s = edges_s[first : last + 1]
        missing_s = sum(np.diff(np.clip(limits_s, *gap)) for gap in gaps(*limits_s[[0, -1]]))
        has_data[first:last] = missing_s < _MISSING_SHARE * np.diff(limits_s)
    return has_data


def _without_motion(timeline: Timeline, matched: np.ndarray, recordings: Recordings) -> np.ndarray:
    """The unmatched stacks in which the record was flat, far too quiet, or white."""
    centres_s, still = timeline.centres_s, np.zeros(timeline.count, bool)
    if matched.all():
        return still
    days = map(recordings, centres_s[matched][:: max(1, matched.sum() // _USUAL_DAYS)])
    usual = [(each.amplitude, each.smoothness) for each in days if each] or [(0.0, _COLOURED)]
    amplitude, smoothness = np.median(usual, axis=0)
    for stack in np.flatnonzero(~matched):
        if day := recordings(centres_s[stack]):
            white = day.smoothness < _WHITE and smoothness >= _COLOURED
            still[stack] = white or day.amplitude <= amplitude / _AMPLITUDE_DROP
    return still


def _lost(best: np.ndarray, failing: np.ndarray, has_data: np.ndarray) -> np.ndarray:
    """The runs of failing stacks that lie too far below the station's usual evidence for chance."""
    lost, stacks = np.zeros(best.size, bool), np.flatnonzero(has_data)
    # The scatter of strong evidence grows with it, and that of its root does not.
    root = np.sqrt(np.maximum(best, 1))
    if (others := root[np.isfinite(root) & ~failing]).size:
        usual = np.median(others)
        spread = max(scatter(others - usual), _LEAST_SPREAD)
        for run in (stacks[first:last] for first, last in runs(failing[stacks])):
            left = np.median(np.nan_to_num(root[run], nan=usual))
            gone = (usual - left) * np.sqrt(run.size) > LEAST_EVIDENCE * spread
            lost[run] = gone and left**2 < OUTLIER_SIGMAS
    return lost


def span_of(reason: np.ndarray, timeline: Timeline) -> Interval:
    """From the first stack that is shown, or from data shortly before it, to the last."""
    known, edges_s = np.flatnonzero(reason == ""), timeline.edges_s
    first, last = (known[0], known[-1]) if known.size else (0, timeline.count - 1)
    near = edges_s[:-1] >= edges_s[first] - LONGEST_HOLE_S
    first = np.argmax(near & np.isin(reason, ["", reasons.AMBIGUOUS, reasons.TOO_WEAK]))
    return float(edges_s[first]), float(edges_s[last + 1])


def bridged(
    hours: Hours,
    station: int,
    clock: Clock,
    reason: np.ndarray,
    searched_s: np.ndarray,
    synced_s: Sequence[float],
) -> tuple[np.ndarray, np.ndarray]:
    """The reasons that are left once drifts are carried across short holes, and each stack's doubt.

    Such a hole lies between shown stacks or syncs, holds no jump, and nothing in it denies a match.
    A stack whose value in the search points elsewhere may be right, unless its hours confirm the
    course. So half of that miss is its doubt.
    """
    timeline, reason, doubt_s = hours.timeline, reason.copy(), np.zeros(reason.size)
    miss_s = np.abs(searched_s - hours.model(station)(timeline.centres_s))
    for first, last in runs(reason != ""):
        start_s, end_s = timeline.edges_s[[first, last]]
        begin, end = clock.days([start_s, end_s])
        held = first > 0 or min(synced_s, default=np.inf) < end_s
        held &= last < reason.size or max(synced_s, default=-np.inf) > start_s
        smooth = any(each.start <= begin and end <= each.end for each in clock.course.form.drifts)
        smooth &= bool(clock.parts) and not any(
            part.since.start_s - HOUR_S < end_s and part.since.end_s + HOUR_S > start_s
            for part in clock.parts[1:]
        )
        silent = np.isin(reason[first:last], _SILENT).all()
        if held and smooth and silent and end_s - start_s <= LONGEST_HOLE_S:
            for stack in first + np.flatnonzero(reason[first:last] != reasons.NO_DATA):
                reason[stack], doubt_s[stack] = "", np.nan_to_num(miss_s[stack]) / 2
                if miss_s[stack] > hours.period_s / 2:
                    span_s = timeline.edges_s[stack : stack + 2]
                    claim = hours.probed(station, span_s[0], span_s[1], hours.model(station))
                    doubt_s[stack] *= evidence(claim) <= LEAST_EVIDENCE
    return reason, doubt_s


def near_corners(clock: Clock, series: Series) -> np.ndarray:
    """What the uncertain time of a corner adds to each stack's sigma.

    The corner may lie wherever the two rates have not yet parted by more than the values scatter.
    It pins the drift beside it, less with every stack.
    """
    doubt_s, known = np.zeros(series.time.size), np.isfinite(series.value)
    for corner in clock.course.form.corners if clock.parts else ():
        usual_s = np.median(series.sigma[known]) * clock.course.scale
        before_s, at_s, after_s = clock.course.at(corner + np.array([-1e-3, 0, 1e-3]))
        days = np.maximum(np.abs(series.time - corner) - series.spacing / 2, 0)
        apart_s = abs(before_s - 2 * at_s + after_s) / 1e-3 * days
        drifting = np.any(
            [
                (series.time > a) & (series.time < b)
                for a, b, *_ in clock.course.form.drifts
                if corner in (a, b)
            ],
            axis=0,
        )
        share = np.where(
            apart_s < LEAST_EVIDENCE * usual_s, 1, drifting / np.sqrt(1 + days / series.spacing)
        )
        doubt_s = np.maximum(doubt_s, usual_s * share.round(1))
    return doubt_s


def make_rows(
    clock: Clock,
    series: Series,
    timeline: Timeline,
    measured: np.ndarray,
    reason: np.ndarray,
    doubt_s: np.ndarray,
    min_fault_s: float,
) -> Rows:
    """A stack with no `reason` has its own value if it is `measured`, and the model's otherwise."""
    centres_s, reason = timeline.centres_s, reason.astype(object)
    # With a jump at its very centre a stack has no one value, though the times around it have.
    # A clock that is reset at that hour of every day has the step in its sigma instead.
    step_s = np.zeros(timeline.count)
    for number, part in enumerate(clock.parts[1:], 1):
        moment, away_s = part.since, np.abs(centres_s - part.since.time_s)
        vague = moment.sigma_s >= VAGUE_S
        near = away_s < (moment.end_s - moment.time_s if vague else OUTLIER_SIGMAS * moment.sigma_s)
        step_s[near] = abs(clock.step(number)[0])
        reason[near & (reason == "") & (not clock.hourly)] = reasons.AT_A_JUMP
    for start_s, end_s in clock.doubts:
        reason[(centres_s >= start_s) & (centres_s < end_s) & (reason != reasons.NO_DATA)] = (
            reasons.WHICH_CLOCK
        )
    cases = [(reason == "") & measured, reason == "", reason == reasons.NO_DATA]
    status = np.select(cases, ["measured", "interpolated", "no_data"], "unresolved")
    model_s, model_sigma_s = clock.at(centres_s)
    own_sigma_s, known = series.sigma * clock.course.scale, np.isfinite(series.value)
    usual_s = float(np.median(own_sigma_s[known])) if known.any() else 0.0
    model_s = np.where(reason == "", np.round(model_s, 6) + 0.0, np.nan)
    error_s = np.where(cases[0], series.value, model_s)
    guessed_s = np.sqrt(usual_s**2 + doubt_s**2 + step_s**2 / 4)
    relative_s = np.select(cases[:2], [own_sigma_s, guessed_s], np.nan)
    bound_s = max(min_fault_s, LEAST_EVIDENCE * usual_s, np.fmax.reduce(np.abs(error_s - model_s)))
    sigma_s = np.hypot(relative_s, model_sigma_s)
    return Rows(error_s, sigma_s, status, model_s, reason.astype(str), relative_s, bound_s)


def with_unsure_drift(rows: Rows, clock: Clock, timeline: Timeline) -> Rows:
    """Where no clock is steady, a value against the others is no surer than the course between."""
    if not (shown := np.isfinite(rows.clock_error_s)).any():
        return rows
    basis = clock.course.form.basis(clock.days(timeline.centres_s))
    change_s = clock.course.sigma_of(basis - basis[shown].mean(axis=0))
    return replace(
        rows, relative_sigma_s=np.fmin(np.hypot(rows.relative_sigma_s, change_s), rows.sigma_s)
    )


def unshown_spans(
    hours: Hours, station: int, reason: np.ndarray, gaps: Gaps, imported: bool = False
) -> list[tuple[float, float]]:
    """The times that the account does not cover.

    A short hole without data is bridged if it lies between shown stacks and holds no jump. Any
    other reaches into the stacks beside it as far as their data are missing, or match nothing.

    With `imported` correlations a hole may hold recordings, and no gap shows where a jump lies.
    """
    clock, timeline, spans_s = hours.clocks[station], hours.timeline, []
    for first, last in runs(reason != ""):
        start_s, end_s = timeline.edges_s[[first, last]]
        inner = first > 0 and last < timeline.count and end_s - start_s <= LONGEST_HOLE_S
        empty = (reason[first:last] == reasons.NO_DATA).all()
        steady = not np.ptp(np.searchsorted(clock.jump_times_s, [start_s, end_s]))
        if inner and empty and steady and not imported:
            continue
        if np.isin(reason[first:last], [reasons.NO_MATCH, reasons.NO_MOTION]).any():
            lead, count = -hours.presence(station), round(timeline.stack_s / HOUR_S)
            begin, end = (round((t - timeline.start_s) / HOUR_S) for t in (start_s, end_s))
            before, after = lead[:begin][::-1][:count], lead[end:][:count]
            # The hour in which the match fades holds both.
            start_s -= HOUR_S * (np.argmax(np.cumsum(np.r_[0, before])) + 1)
            end_s += HOUR_S * (np.argmax(np.cumsum(np.r_[0, after])) + 1)
        limits_s = np.r_[start_s, end_s, np.ravel(gaps(start_s, end_s))]
        spans_s.append((limits_s.min(), limits_s.max()))
    for moment in (part.since for part in clock.parts if imported):
        if 0 < moment.sigma_s < VAGUE_S:
            reach_s = OUTLIER_SIGMAS * moment.sigma_s
            spans_s.append((moment.start_s - reach_s, moment.end_s + reach_s))
    vague = (part.since for part in clock.parts if part.since.sigma_s >= VAGUE_S)
    return [*spans_s, *clock.doubts, *((moment.start_s, moment.end_s) for moment in vague)]


def make_history(
    station: str,
    clock: Clock,
    unshown: list[Interval],
    level: str,
    timeline: Timeline,
    doubt_s: np.ndarray,
) -> ClockHistory:
    """Cut the model into segments, and leave the `unshown` times unresolved.

    `doubt_s` is what each stack adds to the model's sigma.
    """
    edges_s, jumps_s = timeline.edges_s, clock.jump_times_s
    cuts_s = np.unique(
        np.clip(np.r_[edges_s[[0, -1]], jumps_s, np.ravel(unshown)], *edges_s[[0, -1]])
    )
    # Straight lines between these knots follow a curve's finest term to 2 %.
    days = [
        np.linspace(each.start, each.end, 2 + 8 * each.modes) for each in clock.course.form.drifts
    ]
    beside_s = np.add.outer(edges_s[1:-1][np.diff(doubt_s) != 0], [-2, 2]).ravel()
    inner_s = np.concatenate([beside_s, *(clock.epoch_s + DAY_S * each for each in days)]).round()
    segments = []
    for start_s, end_s in pairwise(cuts_s):
        knots_s, middle_s = np.array([start_s, end_s]), (start_s + end_s) / 2
        if not clock.parts or any(first < middle_s < last for first, last in unshown):
            segments.append(Segment(knots_s, np.full(2, np.nan), np.full(2, np.nan)))
            continue
        part = clock.part_at(middle_s)
        knots_s = np.union1d(knots_s, inner_s[(inner_s > start_s + 1) & (inner_s < end_s - 1)])
        own_s = doubt_s[timeline.index(np.clip(knots_s, start_s + 1, end_s - 1))]
        sigma_s = np.round(np.hypot(clock.sigma(part, knots_s), own_s), 4)
        segments.append(Segment(knots_s, np.round(clock.value(part, knots_s), 6) + 0.0, sigma_s))
    return ClockHistory(station, tuple(segments), level)
