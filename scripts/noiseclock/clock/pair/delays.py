"""From lined-up stacks to the dataset of `delays/{pair}.nc`.

Delays far below one sample come from the phase in small tiles of lag and frequency. In a tile at
lag τ and angular frequency ω, a stack that is late by d and stretched by ε has the phase
-ω (d + ε τ) against the reference correlation. Each tile is weighted by its own signal and misfit
in that stack. However strong, it is never trusted beyond `PHASE_BIAS_RAD`, because the direction of
the noise turns the phase of a strong arrival as much as that of a weak one. This spreads the weight
to high frequencies, the weaker side and the coda. A record of some weeks also shows how its tiles
vary together, and `covariance` then improves on these weights.

The same tiles, of the causal side against the mirrored acausal one, give the pair's constant delay.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import uniform_filter1d
from scipy.signal import hilbert

from noiseclock.base.netcdf import to_datetime
from noiseclock.base.times import DAY_S, HOUR_S
from noiseclock.clock.evidence import HELD_OUT, LEAST_EVIDENCE, Probed, evidence, probe
from noiseclock.clock.numerics import advance
from noiseclock.clock.pair.align import (
    CLEAR_RIVAL,
    Alignment,
    Centre,
    Track,
    align,
    held_out_evidence,
    unlinked,
)
from noiseclock.clock.pair.covariance import BLOCK_LENGTH, TileResiduals, choose_examples, reweigh
from noiseclock.clock.pair.stacks import (
    OVERSAMPLING,
    PART_ROLES,
    TILE_VALUES,
    Octave,
    PairRecord,
    Stacks,
    equalise,
    in_chunks,
    match,
    octave_count,
    octaves,
    polarities,
    range_sums,
    reference_ranges,
)
from noiseclock.clock.pair.toolbox import toolbox_delays
from noiseclock.clock.timeline import Timeline
from noiseclock.correlation.pair_day import Substacks
from noiseclock.correlation.pairs import CRUSTAL_KM_S, FASTEST_KM_S, clock_components
from noiseclock.settings.clocks import MeasureSettings

# The length of the file's `candidate` axis. Only its first place is filled.
CANDIDATES = 4
# The arrivals are where the denoised reference exceeds this share of its peak.
_ARRIVAL_SHARE = 0.1
# A delay that is less sure than this many of the shortest periods could be a cycle off.
_WIDEST_SIGMA_PERIODS = 0.5
# The toolbox gives no sigma, so all of its delays get this many of the shortest periods.
_TOOLBOX_SIGMA_PERIODS = 0.1
# In an hour's look, a storm keeps at most this power over the noise, in so many independent values.
_LOOK_CEILING, _LOOK_VALUES = 4, 16

# Name: dimensions after time, value where nothing was measured, units.
_BY_STACK: dict[str, tuple[tuple[str, ...], Any, str]] = {
    "delay_s": ((), np.nan, "s"),
    "sigma_s": ((), np.nan, "s"),
    "continuous_delay_s": ((), np.nan, "s"),
    "coverage": ((), 0.0, "1"),
    "type": ((), "0", ""),
    "evidence": ((), np.nan, "1"),
    "lever_s": ((), 0.0, "s"),
    "phase_rad": (("octave",), np.nan, "rad"),
    "stretch": ((), np.nan, "1"),
    "stretch_sigma": ((), np.nan, "1"),
    "polarity": (("component",), 1, "1"),
    "candidate_delay_s": (("candidate",), np.nan, "s"),
    "candidate_sigma_s": (("candidate",), np.nan, "s"),
    "candidate_score": (("candidate",), 0.0, "1"),
}

PHASE_BIAS_RAD = 0.1
# A wave speed seldom changes by more than half a per cent.
_STRETCH_PRIOR = 0.005
# A tile counts where the reference has this many times the power of its own noise.
_LEAST_TILE_POWER = 3.0
# Fitting a tile's amplitude and phase uses up this many of its independent values.
_FITTED_VALUES = 0.7
# The mean of a misfit with so few values is this many times its median.
_MEAN_TO_MEDIAN = 1.3
# A tile's strength changes from stack to stack by at least this variance, as the noise turns.
_STRENGTH_VARIANCE = 0.1
# Beyond this, a phase is no longer read from its tangent.
_LARGEST_TURN_RAD = 1.5
# The lags that are fitted: those that hold this share of the reference, and half as many again.
_ENERGY_SHARE = 0.98
# Four moving stacks, the slowest to settle, are then within 1 % of their places.
_RELAXATIONS = 16

# A centre is firm if the next best one matches less than this share as well.
_FIRM_RIVAL = 0.6
# A firm centre also has this many tiles, or sides as alike as this.
_FIRM_TILES = 9
_FIRM_COEFFICIENT = 0.8
# The two sides come from different sources, and differ in phase by more than two days of one side.
_SIDE_BIAS_RAD = 0.35
# A tile's phase is read where both sides have this many times the power of the noise.
_LEAST_SIDE_POWER = 3.0
# Nearer than this, the two arrivals overlap (Naranjo et al. 2024).
_LEAST_WAVELENGTHS = 2.5
# A record no longer than one storm has the bias of that storm as well.
_STORM_DAYS = 4.0


@dataclass(frozen=True)
class Tiles:
    """Sums over each tile (trace, tile) of x r*, |r|² and |x|², for traces x and references r."""

    cross: np.ndarray
    reference: np.ndarray
    own: np.ndarray
    omega_rad_s: np.ndarray
    lag_s: np.ndarray

    @property
    def misfit(self) -> np.ndarray:
        """The power of the noise that the reference does not explain."""
        left = self.own - np.abs(self.cross) ** 2 / self.reference
        return np.maximum(left, 0) / (TILE_VALUES - _FITTED_VALUES)


# An octave's number, its tiles, and the power of each trace's noise (trace, 1) in them.
Compared = tuple[int, Tiles, np.ndarray]


@dataclass(frozen=True)
class Fit:
    """Each trace's delay if it is not stretched, and how that changes if it is.

    With a stretch ε the delay is `delay_s - lever_s * ε`. `stretch` is the trace's own estimate.
    `phase_rad` (trace, octave) is the phase that delay and stretch leave unexplained, and `spread`
    the variance of each tile's strength from trace to trace.
    """

    delay_s: np.ndarray
    sigma_s: np.ndarray
    lever_s: np.ndarray
    stretch: np.ndarray
    stretch_sigma: np.ndarray
    phase_rad: np.ndarray
    spread: np.ndarray
    residuals: TileResiduals | None = None


@dataclass(frozen=True)
class Asymmetry:
    """How far the middle of a reference lies from its true centre.

    Sigma is infinite where the sides are not alike, or match nearly as well a cycle away. Unless
    the match is `firm`, in many tiles or very close, it can be whole cycles off even so.
    """

    offset_s: float = 0.0
    sigma_s: float = np.inf
    firm: bool = False


@dataclass(frozen=True)
class Reference:
    """The mean of the lined-up stacks (component, lag), and what they show of its tiles.

    `share` is the part of each tile that is signal, and zero for a tile that is not used. `spread`
    is the variance of each used tile's strength from stack to stack, and `examples` show how the
    tiles vary together.
    """

    traces: np.ndarray
    share: np.ndarray
    spread: np.ndarray
    examples: np.ndarray


@dataclass(frozen=True)
class Measurement:
    """How a record's delays came about, as far as later stacks need it.

    `track` runs through the stacks that `index` numbers. `arrivals` is the sum of those that passed
    the test of evidence, as `arrival_cuts` gives them. `offset_s` is added to every delay.
    """

    index: np.ndarray
    alignment: Alignment
    arrivals: np.ndarray
    reference: Reference
    offset_s: float


class Refiner:
    """Holds the stacks of a pair, cut out about their centres and lined up.

    Each is measured against the `members` of its range of stacks, without itself and any stack that
    overlaps it. Shared noise would match at no delay, and so shrink a drift.
    """

    def __init__(
        self,
        stacks: Stacks,
        track: Track,
        denoised: np.ndarray,
        members: np.ndarray,
        ranges: np.ndarray,
        sides: str,
    ) -> None:
        self.stacks, self.record, self.ranges, self.sides = stacks, stacks.record, ranges, sides
        self.signs, self.members = polarities(self.record.components)[track.polarity], members
        self.reach = _useful_reach(denoised, self.record.rate_hz / self.record.band_hz[0])
        self.lag_s = np.arange(-self.reach, self.reach + 1) / self.record.rate_hz
        noise = np.median(np.abs(stacks.sums[..., ::3]), axis=-1)
        self.scale = (self.signs / np.where(noise > 0, noise, np.inf)).astype(np.float32)
        self.track, self.delay_s = track, track.delay_s
        self.reference: Reference | None = None

    def refine(self, iterations: int, given: Reference | None = None) -> Fit:
        """Line the stacks up better, time after time: with each other, or with `given`."""
        for left in reversed(range(iterations)):
            fit = self._measure_against(given) if given else self.measure()
            moves = self.members & np.isfinite(fit.sigma_s) & (left > 0)
            self.delay_s = np.where(moves, fit.delay_s, self.delay_s)
        return self._reweighed(fit, given)

    def _reweighed(self, fit: Fit, given: Reference | None) -> Fit:
        """Weight each block's tiles by the examples of the other blocks, or by those of `given`."""
        if fit.residuals is None:
            return fit
        length = max(BLOCK_LENGTH, round(BLOCK_LENGTH * DAY_S / self.record.timeline.stack_s))
        time, sigma_s = self.stacks.index, np.where(self.members, fit.sigma_s, np.inf)
        blocks, delay_s, lever_s = time // length, fit.delay_s.copy(), fit.lever_s.copy()
        if not given and self.reference:
            chosen, examples = choose_examples(fit.residuals, delay_s, sigma_s, time, length)
            self.reference = replace(self.reference, examples=examples)
        for block in np.unique(blocks[self.members]):
            rows = np.flatnonzero(self.members & (blocks == block))
            others = given.examples if given else examples[blocks[chosen] != block]
            change_s, lever_s[rows] = reweigh(fit.residuals, rows, others)
            delay_s[rows] += change_s
        return replace(fit, delay_s=delay_s, lever_s=lever_s)

    def measure(self) -> Fit:
        """Refine every stack's delay. Its sigma is infinite where no tile holds a signal."""
        count, cuts = len(self.members), self._cut()
        means, compared, shares = (
            np.zeros(cuts.shape[1:], np.float32),
            [],
            [np.zeros(0, np.float32)],
        )
        for component in range(cuts.shape[1]):
            aligned = cuts[:, component] * self.members[:, None]
            present = aligned.any(axis=1).astype(np.float32)
            summed = np.maximum(self.stacks.unshared_sums(present, self.ranges), 1)
            others = self.stacks.unshared_sums(aligned, self.ranges)
            sound = aligned.any(axis=1) & others.any(axis=1)
            if not sound.any():
                continue
            means[component] = aligned.sum(axis=0) / present.sum()
            for each in self._compare(cuts[:, component], others / summed[:, None]):
                _, tiles, floor = each
                scatter = np.maximum(tiles.own - tiles.reference, floor * TILE_VALUES)
                power = tiles.reference[sound].mean(axis=0) / np.maximum(
                    (scatter / summed[:, None])[sound].mean(axis=0), 1e-20
                )
                side = np.sign(tiles.lag_s[sound].mean(axis=0))
                wanted = side != {"causal": -1, "acausal": 1}.get(self.sides, 2)
                compared.append(each)
                shares.append(
                    (1 - 1 / np.maximum(power, 1)) * (wanted & (power > _LEAST_TILE_POWER))
                )
        share, self.reference = np.concatenate(shares), None
        if not share.any():
            nothing, unknown = np.zeros(count), np.full(count, np.inf)
            fields = self.delay_s, unknown, nothing, nothing, unknown
            return Fit(*fields, phase_rad=np.zeros((count, 0)), spread=np.zeros(0))
        fit = _fit_tiles(compared, share)
        self.reference = Reference(means, share, fit.spread, examples=np.zeros((0, 0)))
        return replace(fit, delay_s=self.delay_s + self._steps_s(fit.delay_s))

    def _steps_s(self, late_s: np.ndarray) -> np.ndarray:
        """How far to move stacks that are so late against their references.

        Moving a stack also moves the reference of the others, which counts where they are few.
        """
        if self.record.stride == 1:
            rows = np.arange(late_s.size)
            inside = (self.ranges[0] <= rows) & (rows < self.ranges[1])
            members = np.maximum(range_sums(self.members.astype(int), self.ranges), 2)
            return late_s * (1 - (inside & self.members) / members)
        # Each moving stack has other references, so step = late + their mean step is iterated.
        others = np.maximum(self.stacks.unshared_sums(self.members.astype(int), self.ranges), 1)
        step_s = np.zeros(late_s.size)
        for _ in range(_RELAXATIONS):
            theirs_s = self.stacks.unshared_sums(step_s * self.members, self.ranges) / others
            step_s = (step_s + late_s + theirs_s) / 2
            step_s -= step_s[self.members].mean()
        return step_s

    def _measure_against(self, given: Reference) -> Fit:
        compared = [
            each
            for traces, mean in zip(self._cut().transpose(1, 0, 2), given.traces, strict=True)
            if mean.any()
            for each in self._compare(traces, np.broadcast_to(mean, traces.shape))
        ]
        fit = _fit_tiles(compared, given.share, given.spread)
        return replace(fit, delay_s=self.delay_s + fit.delay_s)

    def _compare(self, traces: np.ndarray, references: np.ndarray) -> Iterator[Compared]:
        both, record = np.stack([traces, references]), self.record
        used = traces.any(axis=1, keepdims=True) & references.any(axis=1, keepdims=True)
        for number, octave in enumerate(octaves(both, record.rate_hz, record.band_hz)):
            own = replace(octave, signal=octave.signal[0])
            tiles = cut_tiles(own, octave.signal[1], self.lag_s)
            floor = np.median(tiles.misfit, axis=1, keepdims=True) * _MEAN_TO_MEDIAN
            yield number, tiles, np.where(used, floor, 1e6)

    def _cut(self) -> np.ndarray:
        cuts = np.empty((*self.scale.shape, self.lag_s.size), np.float32)
        for rows in in_chunks(len(cuts)):
            cut = self.record.cut(self.stacks.sums[rows], self.delay_s[rows, None], self.reach)
            cuts[rows] = cut * self.scale[rows, :, None]
        return cuts


def open_record(
    read: Callable[[int], Substacks], timeline: Timeline, band_hz: tuple[float, float]
) -> PairRecord:
    """The record of a pair whose days `read` gives by their number."""
    day = read(0)
    components, distance_km = clock_components(day.components), day.attributes["distance_km"]
    windows = json.loads(day.attributes.get("parameters", "{}")).get("correlate", {})
    overlap_s = windows.get("overlap", 0) * windows.get("window_s", 0)
    overlaps = overlap_s, float(day.attributes.get("overlap", 1))
    return PairRecord(read, timeline, band_hz, components, day.lag_s, distance_km, *overlaps)


def measure_pair(record: PairRecord, settings: MeasureSettings) -> xr.Dataset:
    """A pair's delays, e_second - e_first, with its reference correlation."""
    return measure_whole(record, settings)[0]


def measure_whole(
    record: PairRecord, settings: MeasureSettings
) -> tuple[xr.Dataset, Measurement | None]:
    """The dataset of `measure_pair`, and how it came about if a track gave delays."""
    record = record.remembering()
    stacks, dataset = Stacks(record), empty_delays(record)
    dataset.coverage.data[:] = stacks.coverage
    if stacks.index.size and settings.method == "toolbox":
        _add_toolbox(dataset, stacks, settings)
    elif stacks.index.size > 1:
        return dataset, _add_tracking(dataset, stacks, settings)
    return dataset, None


def empty_delays(record: PairRecord) -> xr.Dataset:
    """The dataset of a record in which nothing was measured."""
    sizes = {"component": len(record.components), "candidate": CANDIDATES}
    sizes["octave"] = octave_count(record.band_hz)
    variables: dict[str, Any] = {}
    for name, (axes, nothing, units) in _BY_STACK.items():
        values = np.full((record.timeline.count, *(sizes[axis] for axis in axes)), nothing)
        variables[name] = (("time", *axes), values, {"units": units} if units else {})
    lag_s = np.arange(-record.reach, record.reach + 1) / record.rate_hz
    # `template` is the released name of the denoised reference correlation.
    for name in ("reference", "template"):
        values = np.zeros((sizes["component"], lag_s.size), np.float32)
        variables[name] = (("component", "lag"), values, {"units": "1"})
    hours = round((record.timeline.end_s - record.timeline.start_s) / HOUR_S)
    for name in "hour_strength", "hour_quadrature":
        variables[name] = ("hour", np.full(hours, np.nan, np.float32), {"units": "1"})
    variables["symmetry_sigma_s"] = ((), np.inf, {"units": "s"})
    variables["symmetry_firm"] = ((), False)
    coordinates = {
        "time": to_datetime(record.timeline.centres_s),
        "component": record.components,
        "lag": ("lag", lag_s, {"units": "s"}),
    }
    first_day = record.read(0).attributes
    attributes = {key: first_day[key] for key in ("first", "second", "distance_km")}
    attributes["azimuth_deg"] = first_day.get("azimuth_deg", np.nan)
    attributes["overlap"] = record.stack_overlap
    attributes |= {"max_lag_s": float(record.lag_s[-1]), "band_hz": list(record.band_hz)}
    return xr.Dataset(variables, coordinates, attributes)


def _add_toolbox(dataset: xr.Dataset, stacks: Stacks, settings: MeasureSettings) -> None:
    record, rows = stacks.record, stacks.index
    filtered = sum(
        octave.signal.real for octave in octaves(stacks.sums[:, 0], record.rate_hz, record.band_hz)
    )
    near = np.asarray(filtered)[:, np.abs(record.lag_s) <= settings.toolbox_lag_s]
    time_s = record.timeline.centres_s[rows]
    delay_s, kind, reference = toolbox_delays(near, time_s, record.rate_hz, settings)
    dataset.continuous_delay_s.data[rows], dataset["type"].data[rows] = delay_s, kind
    found = rows[kind != "0"]
    dataset.delay_s.data[found] = dataset.candidate_delay_s.data[found, 0] = delay_s[kind != "0"]
    sigma_s = _TOOLBOX_SIGMA_PERIODS / record.band_hz[1]
    dataset.sigma_s.data[found] = dataset.candidate_sigma_s.data[found, 0] = sigma_s
    first = reference.size // 2 - record.reach
    dataset.reference.data[0] = advance(reference, first, 2 * record.reach + 1)


def _add_tracking(
    dataset: xr.Dataset, stacks: Stacks, settings: MeasureSettings
) -> Measurement | None:
    record, rows = stacks.record, stacks.index
    ranges = reference_ranges(record.timeline.centres_s[rows], settings)
    numbers = np.arange(rows.size)
    # One stack cannot be measured against itself, so a reference has two that do not overlap.
    least = min(2 * record.stride, rows.size)
    ranges = np.clip(ranges, [[0], [least]], [[rows.size - least], [rows.size]])
    ranges[1] = np.maximum(ranges[1], ranges[0] + least)
    members = (numbers >= ranges[0].min()) & (numbers < ranges[1].max())
    stacks, alignment = align(stacks, members, settings.iterations)

    dataset.evidence.data[rows] = evidence = held_out_evidence(stacks, alignment)
    shown = evidence > LEAST_EVIDENCE
    cuts = arrival_cuts(stacks, alignment, shown)
    # Two arrivals that mirror each other about zero lag are tied by that.
    apart = np.zeros(len(cuts), bool) if alignment.centre.at_zero else unlinked(cuts)
    dropped = np.flatnonzero(shown)[apart]
    dataset["type"].data[rows[dropped]], shown[dropped] = "x", False
    if shown.sum() < 2:
        return None

    refiner = Refiner(stacks, alignment.track, alignment.denoised, shown, ranges, settings.sides)
    fit = refiner.refine(settings.iterations)
    offset_s = _add_reference(dataset, refiner, alignment, shown & members, whole=not apart.any())
    add_delays(dataset, refiner, fit, offset_s)
    if refiner.reference is None:
        return None
    return Measurement(rows, alignment, cuts[~apart].sum(axis=0), refiner.reference, offset_s)


def arrival_cuts(stacks: Stacks, alignment: Alignment, rows: np.ndarray) -> np.ndarray:
    """Some lined-up stacks (stack, sample), at the lags where the reference has its arrivals."""
    record, track, size = stacks.record, alignment.track, np.abs(alignment.denoised)
    traces = stacks.equalised[rows]
    if record.stride > 1:  # Most moving stacks have no searched part of their own.
        traces = equalise(stacks.sums[rows], record.rate_hz, record.band_hz)
    cuts = record.cut(traces, track.delay_s[rows, None], record.reach)
    signs = polarities(record.components)[track.polarity[rows]]
    return (cuts * signs[..., None])[:, size > _ARRIVAL_SHARE * size.max()]


def add_delays(dataset: xr.Dataset, refiner: Refiner, fit: Fit, offset_s: float) -> None:
    """Enter the delays of a refiner's members, in a dataset that has its denoised reference."""
    rows = refiner.stacks.index
    latest = np.searchsorted(rows[1:], np.arange(dataset.time.size), side="right")
    dataset.polarity.data[:] = refiner.signs[latest]
    dataset.continuous_delay_s.data[rows] = refiner.delay_s + offset_s

    shown = refiner.members & (fit.sigma_s * refiner.record.band_hz[1] < _WIDEST_SIGMA_PERIODS)
    at = rows[shown]
    dataset["type"].data[at] = "t"
    for name, values in ("delay_s", fit.delay_s + offset_s), ("sigma_s", fit.sigma_s):
        dataset[name].data[at] = dataset[f"candidate_{name}"].data[at, 0] = values[shown]
    dataset.candidate_score.data[at, 0] = refiner.track.score[shown]
    for name in "lever_s", "stretch", "stretch_sigma":
        dataset[name].data[at] = getattr(fit, name)[shown]
    dataset.phase_rad.data[at, : fit.phase_rad.shape[1]] = fit.phase_rad[shown]
    _add_hours(dataset, refiner.stacks, refiner.reach)


def _add_reference(
    dataset: xr.Dataset, refiner: Refiner, alignment: Alignment, rows: np.ndarray, whole: bool
) -> float:
    """Add the reference, centred by its symmetry. Returns what that adds to the delays."""
    stacks, record = refiner.stacks, refiner.record
    signs = refiner.signs[..., None].astype(np.float32)
    cuts = record.cut(stacks.sums[rows] * signs[rows], refiner.delay_s[rows, None], record.reach)
    reference = cuts.sum(axis=0) / max(np.abs(cuts.sum(axis=0)).max(), 1e-30)
    days = stacks.coverage[stacks.index[rows]].sum() * record.timeline.stack_s / DAY_S
    off = asymmetry(reference, record, alignment.centre, days) if whole else Asymmetry()
    if np.isfinite(off.sigma_s):
        held_out = stacks.parts[rows][:, PART_ROLES == HELD_OUT].sum(axis=1) * signs[rows]
        held_out = advance(held_out, alignment.track.delay_s[rows, None] * record.rate_hz)
        halves = np.array([half.sum(axis=0) for half in np.array_split(held_out, 2)])
        off = off if is_mirrored(halves, alignment.denoised, record) else Asymmetry()
    dataset.symmetry_sigma_s.data[...], dataset.symmetry_firm.data[...] = off.sigma_s, off.firm
    dataset.reference.data[:] = advance(reference, off.offset_s * record.rate_hz)
    dataset.template.data[:] = advance(alignment.denoised, off.offset_s * record.rate_hz)
    return off.offset_s


def _add_hours(dataset: xr.Dataset, stacks: Stacks, reach: int) -> None:
    """Give every hour a cheap look at its stack's delay, to show where a search may pay.

    The match with the reference and with its Hilbert transform is A exp(iωδ) in units of the noise,
    for an hour that is late by δ.
    """
    record, timeline = stacks.record, stacks.record.timeline
    margin, centres_s = record.reach - reach, timeline.centres_s
    denoised = hilbert(dataset.template.data[:, margin : margin + 2 * reach + 1])
    drift_s_day = np.zeros(timeline.count)
    drift_s_day[stacks.index] = stacks.drift_s_day
    centre_s, signs = np.nan_to_num(dataset.continuous_delay_s.data), dataset.polarity.data
    samples = record.rate_hz / 2 / (record.band_hz[1] - record.band_hz[0])
    energy, looks = np.sum(denoised.real**2, axis=-1), np.full(dataset.sizes["hour"], np.nan + 0j)
    for day in record.days():
        stack = timeline.index(day.time_s)
        delay_s = centre_s[stack] + drift_s_day[stack] * (day.time_s - centres_s[stack]) / DAY_S
        cuts = record.cut(day.values, delay_s, reach) * signs[stack].T[..., None]
        noise = np.mean(day.values[..., ::7] ** 2, axis=-1, keepdims=True)
        local = uniform_filter1d(cuts**2, round(_LOOK_VALUES * samples), axis=-1)
        power = np.maximum(noise, local / _LOOK_CEILING)
        cuts /= np.sqrt(np.where(power > 0, power, np.inf))
        look = np.einsum("csl,cl->s", cuts, denoised)
        look /= np.sqrt(np.maximum(energy @ (day.coverage > 0), 1e-30) * samples)
        hour = ((day.time_s - timeline.start_s) // HOUR_S).astype(int)
        looks[hour] = np.where(day.coverage.max(axis=0) > 0.5, look, np.nan)
    dataset.hour_strength.data[:] = looks.real
    dataset.hour_quadrature.data[:] = np.where(np.isnan(looks), np.nan, looks.imag)


def cut_tiles(traces: Octave, references: np.ndarray, lag_s: np.ndarray) -> Tiles:
    """Compare an octave of traces (trace, lag) with the same octave of their references."""
    step_s = traces.tile_samples / traces.rate_hz
    centres_s = (np.arange(np.floor(lag_s[0] / step_s), np.ceil(lag_s[-1] / step_s)) + 0.5) * step_s
    windows = np.cos(np.pi / 2 * np.clip((lag_s[:, None] - centres_s) / step_s, -1, 1)) ** 2
    windows = (windows * traces.width_hz / traces.rate_hz).astype(np.float32)
    power = np.abs(references) ** 2
    reference = np.maximum(power @ windows, 1e-20)
    turning = (references[:, 1:] * references[:, :-1].conj()) @ windows[1:]
    return Tiles(
        (traces.signal * references.conj()) @ windows,
        reference,
        np.abs(traces.signal) ** 2 @ windows,
        np.maximum(np.angle(turning) % (2 * np.pi), 1e-3) * traces.rate_hz,
        (power * lag_s.astype(np.float32)) @ windows / reference,
    )


def select(parts: list[tuple[Tiles, np.ndarray]]) -> Tiles:
    """Join the chosen tiles of several octaves and components."""
    fields = Tiles.__dataclass_fields__
    return Tiles(*(np.hstack([getattr(t, name)[:, keep] for t, keep in parts]) for name in fields))


def _fit_tiles(
    compared: list[Compared], share: np.ndarray, spread: np.ndarray | None = None
) -> Fit:
    """Fit those of all the tiles that have a share of signal."""
    numbers, tiles, floors = zip(*compared, strict=True)
    kept = np.split(share > 0, np.cumsum([each.cross.shape[1] for each in tiles])[:-1])
    counts = [keep.sum() for keep in kept]
    octave, noise = np.repeat(numbers, counts), np.repeat(np.hstack(floors), counts, axis=1)
    chosen, in_octave = select(list(zip(tiles, kept, strict=True))), np.eye(octave.max() + 1)
    return fit_delays(chosen, noise.astype(float), share[share > 0], in_octave[octave], spread)


def fit_delays(
    tiles: Tiles,
    noise: np.ndarray,
    share: np.ndarray,
    octave: np.ndarray,
    known_spread: np.ndarray | None = None,
) -> Fit:
    """Weighted least squares for delay and stretch, iterated for the phase's curvature.

    `noise` is the power of each trace's noise in each tile. `share` is the part of each tile's
    reference that is signal, and `octave` (tile, octave) says which octave each is in.
    `known_spread` stands in for that of these traces, where others have shown it better.
    """
    omega, lag_s, reference = tiles.omega_rad_s, tiles.lag_s, tiles.reference.astype(float)
    noise = np.maximum(np.maximum(noise, tiles.misfit), 1e-12 * reference)
    delay_s, stretch = np.zeros((2, len(omega), 1))
    for _ in range(4):
        moved_s = delay_s + stretch * lag_s
        ratio = tiles.cross * np.exp(1j * omega * moved_s) / reference
        # A tile's strength in one stack is noisy, so it is drawn towards that of the reference.
        scatter = noise / 2 / reference
        spread = np.maximum(ratio.real.var(axis=0) - np.median(scatter, axis=0), _STRENGTH_VARIANCE)
        spread = spread if known_spread is None else known_spread
        strength = np.maximum(share + spread / (spread + scatter) * (ratio.real - share), 0.01)
        turn = np.clip(ratio.imag / strength, -_LARGEST_TURN_RAD, _LARGEST_TURN_RAD)
        seen_s = moved_s - turn / omega
        weight = omega**2 / (scatter / share / strength**2 + PHASE_BIAS_RAD**2)
        total = weight.sum(axis=1, keepdims=True) + 1e-12
        lever_s = np.sum(weight * lag_s, axis=1, keepdims=True) / total
        plain_s = np.sum(weight * seen_s, axis=1, keepdims=True) / total
        leverage = np.sum(weight * (lag_s - lever_s) ** 2, axis=1, keepdims=True) + 1e-12
        moment = np.sum(weight * (lag_s - lever_s) * seen_s, axis=1, keepdims=True)
        stretch = moment / (leverage + _STRETCH_PRIOR**-2)
        delay_s = plain_s - lever_s * stretch
    columns = plain_s, total**-0.5, lever_s, moment / leverage, leverage**-0.5
    sureness = weight / omega**2
    left_rad = sureness * (seen_s - delay_s - stretch * lag_s) * omega @ octave
    phase_rad = left_rad / np.where(octave.any(axis=0), sureness @ octave, np.nan)
    residuals = TileResiduals(seen_s - plain_s, weight**-0.5, lag_s, strength)
    return Fit(*(column[:, 0] for column in columns), phase_rad, spread, residuals)  # type: ignore[call-arg]


def _useful_reach(denoised: np.ndarray, period_samples: float) -> int:
    """The lags that hold nearly all of the denoised reference's energy, and a margin for coda."""
    reach = denoised.shape[-1] // 2
    energy = np.sum(denoised.astype(float) ** 2, axis=0)
    folded = np.cumsum(energy[reach:] + energy[reach::-1])
    return min(
        reach, round(1.5 * np.searchsorted(folded, _ENERGY_SHARE * folded[-1]) + 2 * period_samples)
    )


def is_mirrored(held_out: np.ndarray, denoised: np.ndarray, record: PairRecord) -> bool:
    """Whether held-out sums (part, component, lag), centred like the reference, hold its mirror."""
    lag_s = (np.arange(denoised.shape[-1]) - denoised.shape[-1] // 2) / record.rate_hz
    mirror = denoised[:, None, ::-1] * (np.abs(lag_s) > record.distance_km / FASTEST_KM_S)
    z = match(equalise(held_out, record.rate_hz, record.band_hz), mirror)[:, :, 0]
    middle = np.full(len(z), held_out.shape[-1] // 2 * OVERSAMPLING)
    return evidence(Probed(probe(z, middle), np.full(len(z), HELD_OUT))) > LEAST_EVIDENCE


def asymmetry(reference: np.ndarray, record: PairRecord, centre: Centre, days: float) -> Asymmetry:
    """Compare the causal side of a reference (component, lag) with the mirrored acausal one."""
    if centre.coefficient == 0 or centre.rival > CLEAR_RIVAL:
        return Asymmetry()
    reach, parts = reference.shape[-1] // 2, []
    lag_s = np.arange(-reach, reach + 1) / record.rate_hz
    for trace in reference:
        for octave in octaves(np.stack([trace, trace[::-1]]), record.rate_hz, record.band_hz):
            tiles = cut_tiles(replace(octave, signal=octave.signal[:1]), octave.signal[1:], lag_s)
            # Arrivals may fill half of the lags, so the noise is read from the lower quartile.
            noise = np.quantile(np.abs(octave.signal[0]) ** 2, 0.25) / -np.log(0.75)
            keep = (
                (np.minimum(tiles.own, tiles.reference) > _LEAST_SIDE_POWER * TILE_VALUES * noise)
                & (tiles.lag_s > record.distance_km / FASTEST_KM_S)
                & (tiles.lag_s * tiles.omega_rad_s > 2 * np.pi * _LEAST_WAVELENGTHS)
            )
            parts.append((tiles, keep[0]))
    if not parts or (tiles := select(parts)).cross.size < 2:
        return Asymmetry()
    coherence = np.clip(np.abs(tiles.cross) ** 2 / tiles.own / tiles.reference, 1e-3, 1)
    weight = tiles.omega_rad_s**2 / ((1 - coherence) / coherence + _SIDE_BIAS_RAD**2)
    seen_s = -np.angle(tiles.cross) / tiles.omega_rad_s
    between_s = np.average(seen_s, weights=weight)
    misfit = np.sum(weight * (seen_s - between_s) ** 2) / (seen_s.size - 1)
    # The bias is shared by the tiles of an arrival, so it does not average out over them.
    omega = np.sqrt(np.average(tiles.omega_rad_s**2, weights=weight))
    sigma_s = np.sqrt(max(misfit, 1) / weight.sum() + (_SIDE_BIAS_RAD / omega) ** 2) / 2
    sigma_s *= np.sqrt(1 + _STORM_DAYS / days) / centre.coefficient
    firm = seen_s.size >= _FIRM_TILES or centre.coefficient > _FIRM_COEFFICIENT
    firm &= record.distance_km / CRUSTAL_KM_S * record.band_hz[1] > _LEAST_WAVELENGTHS
    return Asymmetry(float(between_s / 2), float(sigma_s), firm and centre.rival < _FIRM_RIVAL)
