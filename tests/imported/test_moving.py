"""Moving stacks, from SAC files to a pair's delays. Neighbours share noise, and must not use it."""

from pathlib import Path

import numpy as np
import pytest

from noiseclock.base.times import DAY_S, day_start_s
from noiseclock.clock.evidence import HELD_OUT, SEARCH
from noiseclock.clock.pair.delays import open_record
from noiseclock.clock.pair.nights import measure_record
from noiseclock.clock.pair.stacks import Stacks
from noiseclock.clock.timeline import Timeline
from noiseclock.settings.clocks import MeasureSettings
from tests.clock.chain import BAND_HZ, with_faults
from tests.clock.synthetic import pair_day, step
from tests.imported import tools
from tests.imported.test_import import AB, TEMPLATE, Run

LENGTH_DAYS = 10


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def moving(count, overlap=2, error_s=lambda t: 0, seed=0, missing=(), **options):
    """The record of `count` days, as stacks of ten days that overlap so many times."""
    days = [pair_day(AB, 1000 * seed + number, 60, **options) for number in range(count)]
    days = with_faults({AB: days}, {AB[1]: error_s})[AB]
    daily = np.array([day.day_stack()[0] for day in days])
    for first in set(range(0, count - LENGTH_DAYS + 1, LENGTH_DAYS // overlap)) - set(missing):
        stack, day = daily[first:][:LENGTH_DAYS].mean(axis=0), tools.dates(count)[first]
        tools.sac_days(Path("cc"), AB, day, lambda _, stack=stack: stack, lag_s=days[0].lag_s)
    run = Run({"path": TEMPLATE, "stack_days": LENGTH_DAYS})
    start_s, stack_s = day_start_s(run.plan.days[0]), run.plan.imported.reading.slots.days * DAY_S
    timeline = Timeline(start_s, start_s + len(run.days) * DAY_S, stack_s)
    return open_record(run.days.__getitem__, timeline, BAND_HZ)


def delays_of(record, **settings):
    return measure_record(record, MeasureSettings(**settings))


@pytest.mark.parametrize("overlap", [2, 5, 10])
@pytest.mark.parametrize("count", [20, 30, 80])
def test_moving_stacks_of_noise_give_no_delay(overlap, count):
    delays = delays_of(moving(count, overlap, seed=overlap, sides=(0, 0)))
    assert delays.overlap > 1 and np.isnan(delays.delay_s).all()


@pytest.mark.parametrize("overlap", [2, 5, 10])
@pytest.mark.parametrize(("count", "drift_s_day"), [(28, 0.015), (80, -0.004)])
def test_a_drift_is_not_shrunk_by_shared_noise(overlap, count, drift_s_day):
    steady = delays_of(moving(count, overlap, noise=1.0))
    record = moving(count, overlap, lambda t: drift_s_day * t, noise=1.0)
    moved_s = delays_of(record).delay_s - steady.delay_s
    slope = np.polyfit(record.timeline.centres_s / DAY_S, moved_s, 1)[0]
    assert slope == pytest.approx(drift_s_day, rel=0.03)


@pytest.mark.parametrize("reference", ["first_days", "surrounding", "previous"])
def test_a_short_reference_holds_stacks_that_do_not_overlap(reference):
    record = moving(60, error_s=lambda t: 0.005 * t)
    delays = delays_of(record, reference=reference, reference_days=5)
    assert np.diff(delays.delay_s) == pytest.approx(0.025, abs=0.015)


@pytest.mark.parametrize("dead", [20, 25, 30, 35])
def test_a_stack_of_noise_is_not_confirmed_by_those_that_it_overlaps(dead):
    record = moving(60, noise=0.6)
    (day,) = record.days(np.array([dead // 5]))
    day.values[:] = pair_day(AB, 99, 60, sides=(0, 0), max_lag_s=day.lag_s[-1]).day_stack()
    lost = np.flatnonzero(np.isnan(delays_of(record).delay_s.data)) - dead // 5
    assert {0} <= set(lost) <= {-1, 0, 1}


def test_searched_and_held_out_stacks_share_no_day():
    record = moving(60, overlap=5, missing=[12, 30])
    roles = {day.time_s[0] / DAY_S: record.roles(day)[0] for day in record.days()}
    searched, held = ([t for t in roles if roles[t] == role] for role in (SEARCH, HELD_OUT))
    assert np.abs(np.subtract.outer(searched, held)).min() >= LENGTH_DAYS


@pytest.mark.parametrize("day", [42, 47, 52, 57])
def test_stacks_clear_of_a_jump_are_right_or_have_no_delay(day):
    record = moving(100, error_s=step(day, 5))
    first_days, delay_s = 5 * np.arange(19), delays_of(record).delay_s.data
    clear = (first_days >= day) | (first_days + LENGTH_DAYS <= day)
    miss_s = (delay_s - delay_s[0] - 5 * (first_days >= day))[clear]
    assert np.nanmax(np.abs(miss_s)) < 0.02 and np.isfinite(miss_s).sum() >= 13


def test_a_reference_leaves_out_just_the_stacks_that_overlap():
    stacks = Stacks(moving(40, missing=[15]))
    used = stacks.unshared_sums(np.eye(6), np.repeat([[0], [6]], 6, axis=1))
    assert (used == (np.abs(np.subtract.outer(stacks.index, stacks.index)) > 1)).all()
