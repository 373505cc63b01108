"""Turn another tool's correlations into pair-days, and check them against one of our own."""

import json
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft
from scipy.signal import czt

from noiseclock.base.errors import NoiseclockError
from noiseclock.base.files import digest_of
from noiseclock.base.netcdf import read_arrays
from noiseclock.base.times import DAY_S, day_of, day_start_s
from noiseclock.correlation.defaults import USABLE_SHARE
from noiseclock.correlation.pair_day import Substacks, lag_axis, write_pair_day
from noiseclock.correlation.pairs import Pair
from noiseclock.imported.layouts import KEY
from noiseclock.imported.reading import Correlations, read_correlations
from noiseclock.imported.record import ReadingRules, Source

# Two steps change independent stacks as much as one does, and moving stacks twice as much in power.
_MOVING_RATIO = 1.5
_STACKS_COMPARED = 12
# Two sides that differ by less than this share of their rms differ only by rounding.
_ROUNDING = 1e-3
# A sign is shown by a coefficient of so many times that of chance, which is exceeded once in
# 200,000 tries. It must also lead the other sign's, which symmetric arrivals raise as well.
_LEAST_CHANCES, _LEAST_LEAD = 3.5, 1.5
# A zero lag is looked for this many samples to each side.
_SLIP_SAMPLES = 5


@dataclass(frozen=True)
class PairConversion:
    """All but the files that a pair's imported days depend on."""

    pair: Pair
    coordinates: Sequence[Sequence[float]]
    reading: ReadingRules
    rate_hz: float
    band_hz: Sequence[float]
    version: int = 0

    @property
    def lag_s(self) -> np.ndarray:
        return lag_axis(int(self.pair.max_lag_s * self.rate_hz + 1e-6), self.rate_hz)


def import_pair(
    conversion: PairConversion,
    sources: Iterable[Source],
    paths: Mapping[str, str],
    forced: bool = False,
) -> dict[str, dict[str, Any]]:
    """Write those of a pair's days, by YYYY-MM-DD, whose files or settings have changed.

    Returns each day's `digest`, `size` and usable `share`, the files that were `skipped`, with
    why, and the days that it `stands_for`.
    """
    by_day: dict[str, list[Source]] = {}
    for source in sources:
        for number in conversion.reading.days_of(source):
            by_day.setdefault(day_of(number * DAY_S), []).append(source)
    settings, read, days = asdict(conversion), lru_cache(4)(read_correlations), {}
    for day, path in paths.items():
        own = by_day.get(day, [])
        digest = digest_of(json.dumps([settings, own]).encode())
        stored = {} if forced else _attributes(path)
        # A file that could not be opened may be readable now, with the same size and time.
        if stored.get("digest") != digest or stored["skipped"] != "{}":
            substacks = convert_day(conversion, own, day, read)
            substacks.attributes["digest"] = digest
            write_pair_day(substacks, path, {"imported": conversion.reading.plain()})
            stored = substacks.attributes
        skipped = json.loads(stored["skipped"])
        share, size = round(float(stored["usable_share"]), 4), Path(path).stat().st_size
        days[day] = {"digest": digest, "size": size, "share": share, "skipped": skipped}
        slot = conversion.reading.slots.days_at(day_start_s(day)) if own else ()
        days[day]["stands_for"] = [day_of(number * DAY_S) for number in slot]
    return days


def remove_other_days(folder: Path, days: Collection[str]) -> None:
    """Delete the imported pair-days outside a run's days. They may have had another sign."""
    for path in folder.glob("????-??-??.nc"):
        if path.stem not in days and "turn_days" in _attributes(str(path)):
            path.unlink()


def _attributes(path: str) -> dict[str, Any]:
    try:
        return read_arrays(path)[1] if Path(path).exists() else {}
    except NoiseclockError:
        return {}


def convert_day(
    conversion: PairConversion,
    sources: Sequence[Source],
    day: str,
    read: Callable[[str, str], list[Correlations]] = read_correlations,
) -> Substacks:
    """One pair-day. A file that cannot be used is named in the notes, and leaves a hole."""
    pair, reading, lag_s = conversion.pair, conversion.reading, conversion.lag_s
    windows: dict[str, list[tuple[float, float, np.ndarray]]] = {n: [] for n in pair.components}
    skipped = {}
    for source in sources:
        try:
            windows[source.component] += _windows(source, reading, lag_s, read)
        except NoiseclockError as error:
            skipped[source.path] = str(error)
    attributes = asdict(pair) | {"band_hz": list(conversion.band_hz), "units": "1"}
    del attributes["components"]
    for role, place in zip(("first", "second"), conversion.coordinates, strict=True):
        attributes[f"{role}_latitude"], attributes[f"{role}_longitude"] = place

    start_s, length_s = day_start_s(day), reading.substack_s
    time_s = start_s + length_s * (np.arange(DAY_S // length_s) + 0.5)
    values = np.zeros((len(windows), time_s.size, lag_s.size), np.float32)
    coverage = np.zeros(values.shape[:2])
    for row, own in enumerate(windows.values()):
        if reading.window_s:
            values[row], coverage[row] = _substacks(own, start_s, length_s, lag_s.size)
        elif own:
            (first_s, last_s, values[row, 0]), coverage[row] = own[0], 1
            time_s[0] = (first_s + last_s) / 2
            attributes |= {"substack_s": last_s - first_s, "turn": reading.slots.number(time_s[0])}
    notes = [f"{path}: {why}" for path, why in skipped.items()]
    notes += [] if notes or coverage.any() else ["there is no correlation of this day"]
    attributes |= {"notes": "\n".join(notes), "skipped": json.dumps(skipped)}
    attributes["turn_days"] = reading.slots.days * reading.slots.stride
    attributes["overlap"] = reading.slots.overlap
    attributes["usable_share"] = round(float(coverage.mean(axis=1).max()), 4)
    kept = slice(None if coverage.any() else 0)
    return Substacks(
        list(windows), lag_s, time_s[kept], values[:, kept], coverage[:, kept], attributes
    )


def _windows(
    source: Source,
    reading: ReadingRules,
    lag_s: np.ndarray,
    read: Callable[[str, str], list[Correlations]],
) -> list[tuple[float, float, np.ndarray]]:
    """The start, the end and the correlation of each window in a file, in our sign and lags.

    Each has an rms of 1, since the tools' units are unknown and one loud day would fill a stack.
    """
    held = read(source.path, "_".join(source.stations))
    stored = next((each for each in held if each.channels == source.channels), None)
    if stored is None:
        return []
    if (zero := reading.zero(stored.values.shape[1], stored.zero)) is None:
        raise NoiseclockError("its zero lag does not lie inside it")
    if min(zero, stored.values.shape[1] - 1 - zero) + 1 < lag_s[-1] * stored.rate_hz:
        raise NoiseclockError(f"its lags are shorter than the pair's, {lag_s[-1]:g} s")
    values = stored.values.astype(float)
    sound = np.isfinite(values).all(axis=1) & (values != values[:, :1]).any(axis=1)
    if not sound.any():
        raise NoiseclockError("its samples are constant, or not all numbers")
    values = on_lags(
        values[sound] - values[sound].mean(axis=1)[:, None], stored.rate_hz, zero, lag_s
    )
    values /= np.maximum(np.sqrt(np.mean(values**2, axis=1, keepdims=True)), 1e-300)
    if reading.opposite != source.turned:
        values = values[:, ::-1]
    # From the other station, radial and transverse point the other way.
    if source.turned and sum(letter in "RT" for letter in source.component) == 1:
        values = -values
    start_s, end_s = np.full((2, len(sound)), [[source.start_s], [source.end_s]])
    if reading.window_s and stored.start_s is not None:
        start_s, end_s = stored.start_s, np.minimum(stored.start_s + reading.window_s, end_s)
    elif reading.window_s and stored.end_s is not None:
        start_s, end_s = stored.end_s - reading.window_s, stored.end_s
    if start_s.size != sound.size:
        raise NoiseclockError("it does not have one time for each window")
    return list(zip(start_s[sound].tolist(), end_s[sound].tolist(), values, strict=True))


def on_lags(values: np.ndarray, rate_hz: float, zero: float, lag_s: np.ndarray) -> np.ndarray:
    """Traces (trace, lag) whose sample `zero` is zero lag, at other evenly spaced lags.

    This is Fourier interpolation, without the frequencies that the new lags cannot carry.
    """
    first, step = zero + lag_s[0] * rate_hz, (lag_s[1] - lag_s[0]) * rate_hz
    if abs(step - 1) < 1e-9 and abs(first - round(first)) < 1e-6 and round(first) >= 0:
        cut = values[:, round(first) : round(first) + lag_s.size]
        return np.pad(cut, ((0, 0), (0, lag_s.size - cut.shape[1])))
    size = fft.next_fast_len(2 * values.shape[1], real=True)
    share = fft.rfftfreq(size) * max(step, 1)
    gain = np.sin(np.pi / 2 * np.clip((0.5 - share) / (0.5 - USABLE_SHARE), 0, 1)) ** 2
    gain[0] /= 2
    spectra = (fft.rfft(values, size) * gain)[:, share < 0.5]
    turn = 2j * np.pi / size
    return czt(spectra, lag_s.size, np.exp(turn * step), np.exp(-turn * first)).real * 2 / size


def _substacks(
    windows: list[tuple[float, float, np.ndarray]], start_s: float, length_s: float, lags: int
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the coverage of each substack of a day, from the windows centred in it.

    A window that shares time with an earlier substack is left out, as is one that reaches into
    another day, so that the substacks are independent.
    """
    count = round(DAY_S / length_s)
    sums, members, covered_s = np.zeros((count, lags)), np.zeros(count), np.zeros(count)
    current, free_s, reached_s = -1, start_s, start_s
    for first_s, last_s, values in sorted(windows, key=lambda window: window[:2]):
        number = int(((first_s + last_s) / 2 - start_s) // length_s)
        limit_s = free_s if number == current else reached_s
        if first_s < limit_s - 1 or last_s > start_s + DAY_S + 1 or number >= count:
            continue
        current, free_s = number, limit_s
        covered_s[number] += last_s - max(first_s, reached_s)
        sums[number] += values
        members[number] += 1
        reached_s = max(reached_s, last_s)
    return sums / np.maximum(members, 1)[:, None], np.clip(covered_s / length_s, 0, 1)


def check_independent(conversion: PairConversion, sources: Sequence[Source]) -> None:
    """Refuse moving stacks that are passed off as daily ones: each would confirm its neighbour."""
    own = [each for each in sources if each.component == conversion.pair.components[0]]
    lag_s, stacks = conversion.lag_s, []
    for source in own[:_STACKS_COMPARED]:
        try:
            ((*_, values),) = _windows(source, conversion.reading, lag_s, read_correlations)
        except NoiseclockError:
            continue
        # The outer lags hold the least of the arrivals, which independent stacks share too.
        outer = values[np.abs(lag_s) > lag_s[-1] / 2]
        stacks.append(outer / max(np.linalg.norm(outer), 1e-300))
    if len(stacks) < 4:
        return
    rows = np.array(stacks)
    one, two = (np.median(np.sum((rows[n:] - rows[:-n]) ** 2, axis=1)) for n in (1, 2))
    if two > _MOVING_RATIO * one:
        raise NoiseclockError(
            f"{own[0].path} and the files after it share their noise, as moving stacks do. Say "
            f"how many days each holds in {KEY}.stack_days, or 1 if they do not overlap."
        )


def check_two_sided(conversion: PairConversion, sources: Sequence[Source]) -> None:
    """Refuse a series that was made symmetric: no clock error could move its centre."""
    if conversion.pair.first == conversion.pair.second:
        return
    mirrored = []
    for source in sources:
        with suppress(NoiseclockError):
            for *_, row in _windows(
                source, conversion.reading, conversion.lag_s, read_correlations
            ):
                if np.abs(row - row[::-1]).max() > _ROUNDING:
                    return
                mirrored.append(source)
    if len({each.start_s for each in mirrored}) > 1:
        raise NoiseclockError(
            f"{mirrored[0].path} and the files after it are the same at positive and negative "
            f"lags, so they show no clock. {KEY} needs them as they were before their two sides "
            "were averaged."
        )


def check_sign(ours: Substacks, theirs: Substacks, day: str) -> str:
    """Compare a pair-day from the waveforms with the imported one, and say what that shows.

    Both hold the same noise, which unlike the arrivals is not symmetric. Raises NoiseclockError if
    the imported one runs the other way.
    """
    name = f"{theirs.attributes['first']}_{theirs.attributes['second']} on {day}"
    unknown = f"The sign could not be checked on the waveforms of {name}"
    if not (ours.time_s.size and theirs.time_s.size):
        return f"{unknown}: that day has no usable data."
    row = theirs.components.index(ours.components[0])
    rate_hz, lags = 1 / (ours.lag_s[1] - ours.lag_s[0]), min(ours.lag_s.size, theirs.lag_s.size)
    own, other = (
        _flattened(trace[(trace.size - lags) // 2 :][:lags], rate_hz, theirs.attributes["band_hz"])
        for trace in (ours.day_stack()[0], theirs.day_stack()[row])
    )
    shifts = np.arange(-_SLIP_SAMPLES, _SLIP_SAMPLES + 1)
    moved = np.array([np.roll(own, shift) for shift in shifts]).conj()
    same, opposite = moved @ other, moved @ other[::-1].conj()
    least = _LEAST_CHANCES / np.sqrt(lags / rate_hz * np.ptp(theirs.attributes["band_hz"]))
    # The tools remove other responses than we do, so the phase may differ but not the envelope.
    peak, rival = np.abs(same).max(), np.abs(opposite).max()
    figures = f"coefficients of {peak:.2f} as imported and {rival:.2f} reversed"
    if rival > max(least, _LEAST_LEAD * peak):
        raise NoiseclockError(
            f"The imported correlations have the other sign: the waveforms of {name} give "
            f"{figures}. Change {KEY}.sign, which is `same` unless it is set."
        )
    if not peak > max(least, _LEAST_LEAD * rival):
        return f"{unknown}, which give {figures}."
    late_s = float(shifts[np.abs(same).argmax()] / rate_hz)
    doubt = f" But the imported lags are {late_s:+g} s off: check {KEY}.zero_lag." * bool(late_s)
    return f"The waveforms of {name} confirm the sign, with {figures}.{doubt}"


def _flattened(trace: np.ndarray, rate_hz: float, band_hz: Sequence[float]) -> np.ndarray:
    """A trace's instantaneous phase in a band, with unit energy, so that no arrival stands out."""
    frequency_hz = fft.fftfreq(trace.size, 1 / rate_hz)
    inside = (frequency_hz >= band_hz[0]) & (frequency_hz <= band_hz[1])
    spectrum = np.exp(1j * np.angle(fft.fft(trace))) * inside
    return np.exp(1j * np.angle(fft.ifft(spectrum))) / np.sqrt(trace.size)
