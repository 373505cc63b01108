"""A long record is measured in two parts. Here they are shortened to a quarter of their length."""

import os
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from noiseclock.base.times import DAY_S, HOUR_S
from noiseclock.clock.pair import nights
from noiseclock.clock.pair.delays import measure_pair, open_record
from noiseclock.clock.station import resets, search
from noiseclock.clock.timeline import Timeline
from noiseclock.correlation.pair_day import read_substacks, write_pair_day
from noiseclock.settings.clocks import MeasureSettings
from tests.clock.chain import BAND_HZ, run_chain, with_faults, with_faults_on
from tests.clock.synthetic import START_S, network, pair_day, step

PAIR, SETTINGS = ("XX.A", "XX.B"), MeasureSettings()


@pytest.fixture(autouse=True)
def short_parts(monkeypatch):
    monkeypatch.setattr(nights, "STEP_DAYS", 8)
    monkeypatch.setattr(nights, "_LEAST_EARLIER_DAYS", 24)


def days_of(count, error=None, present=None, **options):
    correlations = network(2, count, max_lag_s=180, **options)
    return with_faults(correlations, error and {"XX.B": error}, None, present and {PAIR: present})[
        PAIR
    ]


def record_of(read, count, first=0, stack_s=DAY_S):
    timeline = Timeline(START_S + first * DAY_S, START_S + (first + count) * DAY_S, stack_s)
    return open_record(read, timeline, BAND_HZ)


@cache
def split():
    """The length of a record with 11 recent days, and the first of those."""
    day = days_of(1)[0]
    earlier = nights.earlier_days(record_of(lambda _: day, 36), SETTINGS)
    return earlier + 11, earlier


def both_ways(days, stack_s=DAY_S):
    record = record_of(days.__getitem__, len(days), stack_s=stack_s)
    assert nights.earlier_days(record, SETTINGS)
    return nights.measure_record(record, SETTINGS), measure_pair(record, SETTINGS)


class Archive:
    """Pair-days on disk, and the days that a night reads."""

    def __init__(self, folder):
        self.folder, self.kept = folder, folder / "kept" / "pair.npz"

    def deliver(self, numbers, error_s=0.0):
        for n in numbers:
            day = pair_day(PAIR, n, 30, max_lag_s=100)
            day = with_faults_on(day, PAIR, n, {"XX.B": lambda t: error_s})
            write_pair_day(day, self.folder / f"{n:03}.nc", {})

    def night(self, settings=SETTINGS, method=1):
        paths, self.read = sorted(self.folder.glob("*.nc")), set()

        def read(number):
            self.read.add(number)
            return read_substacks(paths[number])

        self.record = record_of(read, len(paths), int(paths[0].stem))
        return nights.measure_record(self.record, settings, nights.Store(self.kept, paths, method))

    def is_as_from_nothing(self, settings=SETTINGS):
        return self.night(settings).identical(nights.measure_record(self.record, settings))


@pytest.fixture
def archive(tmp_path):
    archive = Archive(tmp_path)
    archive.deliver(range(2, split()[0] + 7))
    archive.night()
    return archive


def test_a_night_reads_only_the_recent_days(archive):
    archive.deliver([split()[0] + 7])
    archive.night()
    assert len(archive.read) == 1 + 11


def test_nights_end_as_a_run_from_nothing(archive):
    for new in [split()[0] + 7], [split()[0] + 8], [0, 1]:
        archive.deliver(new)
        assert archive.is_as_from_nothing()
    assert os.listdir(archive.kept.parent) == [archive.kept.name]


def test_a_late_file_of_an_earlier_day_is_measured(archive):
    archive.deliver([9], error_s=0.3)
    os.utime(archive.folder / "009.nc", ns=(1, 1))
    delay_s = archive.night().delay_s.data
    assert delay_s[7] - np.median(delay_s) == pytest.approx(0.3, abs=0.05)


def test_what_is_kept_holds_for_one_method_and_its_settings(archive):
    assert archive.is_as_from_nothing(MeasureSettings(sides="causal"))
    archive.night(MeasureSettings(sides="causal"), method=2)
    assert len(archive.read) == archive.record.timeline.count
    archive.night(MeasureSettings(method="toolbox"))
    assert not archive.kept.exists()


def test_a_damaged_summary_is_made_again(archive):
    right, content = archive.night(), archive.kept.read_bytes()
    middle = len(content) // 2
    for damaged in b"", content[:middle], content[:middle] + bytes(400) + content[middle + 400 :]:
        archive.kept.write_bytes(damaged)
        assert archive.night().identical(right)


@pytest.mark.parametrize("stack_hours", [5, 24, 48])
def test_the_parts_meet_where_a_day_and_a_stack_end(stack_hours):
    day = days_of(1)[0]
    for count in range(45, 61):
        record = record_of(lambda _: day, count, stack_s=stack_hours * HOUR_S)
        days = nights.earlier_days(record, SETTINGS)
        assert 24 <= days <= count - 4 and days * 24 % stack_hours == 0


def test_pairs_take_turns():
    day = days_of(1)[0]
    renamed = (replace(day, attributes=day.attributes | {"first": f"XX.S{n}"}) for n in range(60))
    ends = {nights.earlier_days(record_of(lambda _, d=d: d, 50), SETTINGS) for d in renamed}
    assert len(ends) == nights.STEP_DAYS


@pytest.mark.parametrize("drift_s_day", [0, 1.5])
def test_recent_days_are_measured_as_well_as_in_one_piece(drift_s_day):
    count, first = split()
    parts, whole = both_ways(days_of(count, lambda t: drift_s_day * (t - 18)))
    miss_s = parts.delay_s.data - drift_s_day * (np.arange(count) + 0.5 - 18)
    assert not parts.identical(whole) and np.abs(miss_s).max() < 0.05
    assert abs(miss_s[first:].mean() - miss_s[:first].mean()) < 0.01
    for name in "sigma_s", "hour_strength", "evidence":
        assert parts[name][-5:].mean() == pytest.approx(whole[name][-5:].mean().item(), rel=0.15)


@pytest.mark.parametrize(
    "case",
    [
        lambda first: {"error": step(first + 5, 7.0)},
        lambda first: {"error": step(first - 2, 7.0)},
        lambda first: {"error": lambda t: 6 * np.maximum(t - first - 3, 0)},
        lambda first: {"speed": lambda day: 1 if day < first + 5 else 0.5},
        lambda first: {"sides": lambda day: (day < first + 4, day >= first + 4)},
        lambda first: {"present": lambda t: (t < first - 9) | (t > first + 7)},
        lambda first: {"present": lambda t: t > first - 4},
        lambda first: {"sides": lambda day: (day >= first, day >= first)},
        lambda first: {"sides": lambda day: (1, day >= first), "error": step(first + 6, 40.55)},
        lambda first: {"present": lambda t: (t < 1) | (t > first + 10)},
    ],
    ids=[
        *("a jump", "a jump just before", "a fast drift", "another arrival", "the other side"),
        *("a long outage", "a new station", "a first signal", "a second side", "two days"),
    ],
)
def test_anything_new_is_decided_on_the_whole_record(case):
    count, first = split()
    parts, whole = both_ways(days_of(count, **case(first)))
    assert parts.identical(whole)


def test_an_arrival_that_was_never_tied_to_the_others_gives_no_delay_when_it_returns():
    count, first = split()
    days, usual = days_of(count, sides=(0, 0)), range(8, first + 5)
    for number, day in enumerate(days):
        at_s, hz = (20, 0.6) if number in usual else (45, 0.12)
        late_s = day.lag_s - at_s
        day.values[:] += np.exp(-((late_s * hz / 1.5) ** 2)) * np.cos(2 * np.pi * hz * late_s)
    delay_s = both_ways(days)[0].delay_s.data
    assert np.flatnonzero(np.isfinite(delay_s)).tolist() == list(usual)


def test_stacks_of_one_substack_are_measured_in_one_piece():
    days = [
        replace(day, time_s=day.time_s[:1], values=day.values[:, :1], coverage=day.coverage[:, :1])
        for day in days_of(split()[0], noise=0.05)
    ]
    parts, whole = both_ways(days)
    assert parts.identical(whole) and whole.delay_s.notnull().mean() > 0.8


def test_a_station_that_turns_to_noise_or_stops_gets_no_delay():
    count, first = split()
    signal, present = (lambda day: (day < first + 2,) * 2), (lambda t: t < count - 2)
    parts, whole = both_ways(days_of(count, present=present, sides=signal))
    assert not parts.identical(whole)
    assert np.isfinite(parts.delay_s.data).tolist() == [day < first + 2 for day in range(count)]
    assert parts.coverage.equals(whole.coverage)


def test_the_search_of_recent_days_sees_no_held_out_hour():
    count, first = split()
    days = days_of(count)
    for day in days[first:]:
        # The odd hours alone show an error, and far more clearly than the even ones show none.
        day.values[:, 1::2] = (
            5 * np.roll(pair_day(PAIR, 99, 61, 0, max_lag_s=180).values, 60)[:, :1]
        )
    assert np.isnan(both_ways(days)[0].delay_s.data[first:]).all()


def test_a_long_record_is_searched_for_resets_only_if_its_restless_days_take_steps(monkeypatch):
    def searched(error):
        stations = []
        monkeypatch.setattr(search, "follow_resets", lambda hours, n, *_: stations.append(n))
        run_chain(with_faults(network(2, 20, max_lag_s=180), {"XX.B": error}), ["XX.A"])
        return stations

    restless_days = step(9.5, 0.6, until=10.5)
    assert 1 in searched(restless_days)
    monkeypatch.setattr(resets, "_LONG_HOURS", 20 * 24)
    monkeypatch.setattr(resets, "_TRIAL_MARGIN_HOURS", 24)
    assert 1 not in searched(restless_days)
    assert 1 in searched(lambda t: 1.2 * (2 * t % 1 - 0.5) * (abs(t - 10) < 2))
