"""Weights from a learnt covariance lessen the scatter, and hide nothing that a clock does."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from noiseclock.base.times import DAY_S, day_start_s
from noiseclock.clock.pair.covariance import TileResiduals, choose_examples, reweigh
from noiseclock.clock.pair.delays import measure_pair, open_record
from noiseclock.clock.pair.stacks import stretched
from noiseclock.clock.timeline import Timeline
from noiseclock.settings.clocks import MeasureSettings
from tests.benchmarks.precision import independent_tiles, rms
from tests.clock.chain import BAND_HZ, HEALTHY, read_correlations, with_faults
from tests.clock.synthetic import step

DAYS = np.arange(77) + 0.5


def stormy(stacks, tiles, seed=0):
    """A fit's errors and residuals, where storms move and strengthen a third of the tiles."""
    random, hit = np.random.default_rng(seed), np.arange(tiles) < tiles / 3
    storm = random.normal(size=(stacks, 1)) * hit
    seen_s, ones = 2 * storm + random.normal(size=storm.shape), np.ones(storm.shape)
    strength, error_s = 1 + 0.4 * storm + random.normal(0, 0.2, storm.shape), seen_s.mean(axis=1)
    return error_s, TileResiduals(
        seen_s - error_s[:, None], ones, ones * np.arange(tiles), strength
    )


def examples_of(residuals, delay_s):
    return choose_examples(residuals, delay_s, 0.7 + 0 * delay_s, np.arange(delay_s.size), 10)[1]


def test_the_weights_are_those_of_generalised_least_squares():
    error_s, residuals = stormy(40, 6)
    examples, rows = examples_of(residuals, error_s).astype(float), np.arange(5)
    shift = np.repeat([1, 0], 6)
    mean = examples.mean(axis=0) * (1 - shift)
    covariance, share = (examples - mean).T @ (examples - mean), 12 / (12 + len(examples))
    weights = np.linalg.solve(covariance * (1 - share + share * np.eye(12)), shift)
    weights /= weights @ shift
    change_s, lever_s = reweigh(residuals, rows, examples)
    assert change_s == pytest.approx((residuals.values(rows) - mean) @ weights, abs=1e-4)
    assert lever_s == pytest.approx(weights[:6] @ np.arange(6), abs=1e-4)


def test_storms_are_learnt_whatever_the_clock_did_meanwhile():
    (error_s, earlier), (later_s, later) = stormy(80, 30), stormy(200, 30, seed=1)
    days = np.arange(80)
    examples = examples_of(earlier, error_s + 0.5 * days + 50 * (days > 33))
    assert rms(later_s + reweigh(later, np.arange(200), examples)[0]) < 0.5 * rms(later_s)


def test_tiles_that_the_examples_lack_do_not_take_over():
    (error_s, earlier), (later_s, later) = stormy(80, 30), stormy(200, 30, seed=1)
    earlier.sigma_s[:, -2:], earlier.strength[:, -2:] = 1e6, 1 + 1e-6 * error_s[:, None]
    change_s = reweigh(later, np.arange(200), examples_of(earlier, error_s))[0]
    assert rms(later_s + change_s) < 0.75 * rms(later_s)


def test_a_short_record_keeps_its_weights():
    error_s, residuals = stormy(12, 30)
    change_s, lever_s = reweigh(residuals, np.arange(12), examples_of(residuals, error_s))
    assert change_s == pytest.approx(0, abs=1e-12) and lever_s == pytest.approx(14.5)


def test_memory_grows_with_neither_the_stacks_nor_the_square_of_the_tiles():
    error_s, residuals = stormy(2000, 2000)
    tracemalloc.start()
    reweigh(residuals, np.arange(240), examples_of(residuals, error_s))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 80e6


def delays_of(days):
    start_s = day_start_s("2015-09-01")
    timeline = Timeline(start_s, start_s + len(days) * DAY_S, DAY_S)
    return measure_pair(open_record(days.__getitem__, timeline, BAND_HZ), MeasureSettings())


@pytest.fixture(scope="module")
def real_pairs(neonor2_run):
    """The days of NEONOR2's healthy pairs, and their delays."""
    folder, config = neonor2_run
    pairs = read_correlations(folder / config["results"], HEALTHY, slice(DAYS.size))
    return {pair: (days, delays_of(days)) for pair, days in pairs.items()}


def test_real_pairs_scatter_less_and_by_about_their_sigma(real_pairs):
    for days, delays in real_pairs.values():
        with independent_tiles():
            plain_s = delays_of(days).delay_s.data
        miss_s = delays.delay_s.data - np.median(delays.delay_s)
        assert rms(miss_s) < rms(plain_s - np.median(plain_s))
        assert 0.7 < rms(miss_s / delays.sigma_s.data) < 1.2


ERRORS = {
    "1 ms a day": lambda t: 0.001 * t,
    "15 ms a day": lambda t: -0.015 * t,
    "curved": lambda t: 0.3 * (t / 40 - 1) ** 2,
    "small jumps": lambda t: step(24, 0.1)(t) + step(55, -0.15)(t),
}


@pytest.mark.parametrize("name", ERRORS)
def test_an_error_put_into_real_pairs_comes_back_whole(real_pairs, name):
    for pair, (days, delays) in real_pairs.items():
        moved = delays_of(with_faults({pair: days}, {pair[1]: ERRORS[name]})[pair])
        moved_s, true_s = (moved.delay_s - delays.delay_s).data, ERRORS[name](DAYS)
        assert np.polyfit(true_s, moved_s, 1)[0] == pytest.approx(1, abs=0.04)
        assert np.std(moved_s - true_s) < 0.3 * np.median(delays.sigma_s)


def test_a_change_of_wave_speed_in_real_pairs_is_no_clock_error(real_pairs):
    stretch = 0.003 * (DAYS > 35)
    for days, delays in real_pairs.values():
        slower = [
            replace(day, values=stretched(day.values, np.array([-each])).astype("f4"))
            for day, each in zip(days, stretch, strict=True)
        ]
        changed = delays_of(slower)
        assert np.polyfit(stretch, changed.stretch - delays.stretch, 1)[0] == pytest.approx(1, 0.15)
        left_s = changed.delay_s - changed.lever_s * (stretch - stretch.mean()) - delays.delay_s
        assert abs(0.003 * np.polyfit(stretch, left_s, 1)[0]) < 0.003
