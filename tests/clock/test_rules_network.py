"""A case for each rule of the inversion and of the curves that are fitted to it."""

from itertools import combinations

import numpy as np
import pytest
from noiseclock.clock.curves import Wander, fit_curve, fit_shape, partition

from noiseclock.base.times import DAY_S
from noiseclock.clock.network import LETTERS, Pairs, invert_network
from noiseclock.clock.numerics import robust_fit
from noiseclock.clock.timeline import Timeline

DAYS = np.arange(40.0)
SIGMA_S = 0.03


def hiss(count=DAYS.size, seed=0):
    return SIGMA_S * np.random.default_rng(seed).normal(size=count)


def pairs_of(error_s):
    """The exact delays of all pairs of stations A, B, ..., from their errors (stack, station)."""
    stations = list("ABCDEF"[: error_s.shape[1]])
    ends = np.array(list(combinations(range(len(stations)), 2)))
    delay_s = error_s[:, ends[:, 1]] - error_s[:, ends[:, 0]]
    ones = np.ones(delay_s.shape)
    return Pairs(
        stations,
        [stations[a] + stations[b] for a, b in ends],
        ends,
        too_far=np.zeros(len(ends), bool),
        coverage=ones,
        polarity=np.ones((*ones.shape, len(LETTERS)), np.int8),
        stretch=np.nan * ones,
        stretch_sigma=np.nan * ones,
        delay_s=delay_s,
        sigma_s=SIGMA_S * ones,
        lever_s=0 * ones,
        evidence=10 * ones,
    )


def inverted(pairs, reference="A"):
    timeline = Timeline(0, len(pairs.delay_s) * DAY_S, DAY_S)
    return invert_network(pairs, timeline, list(reference), period_s=1.25, min_fault_s=0.2)


def curve_of(value, time=DAYS, sigma=SIGMA_S):
    return fit_curve(time, value, np.full(time.size, sigma), 0.2)


def test_outliers_of_very_different_sizes_are_all_set_aside():
    value = hiss(12) + np.array([0] * 8 + [1, 30, 1e3, 1e5])
    assert robust_fit(np.ones((12, 1)), value, np.full(12, SIGMA_S))[0] == pytest.approx(
        0, abs=0.03
    )


def test_a_pair_s_constant_comes_from_the_stacks_in_which_it_has_not_slipped():
    pairs = pairs_of(np.zeros((12, 4)))
    pairs.delay_s[:, -1] += 5 + 30 * (DAYS[:12] > 7)
    assert np.abs(inverted(pairs).error_s).max() < 0.02


def test_a_loop_that_does_not_close_is_put_down_to_the_pair_that_moved():
    pairs = pairs_of(np.zeros((12, 3)))
    pairs.delay_s[6, 2] += 20
    assert np.abs(inverted(pairs).error_s).max() < 0.05


def test_a_station_is_no_surer_than_its_pairs_agree():
    pairs = pairs_of(np.zeros((12, 3)))
    pairs.delay_s[6, 2] += 0.25
    sigma_s = inverted(pairs).sigma_s[:, 1]
    assert sigma_s[6] > 2 * sigma_s[5]


def test_a_change_of_wave_speed_is_taken_out_even_on_its_own_day():
    pairs = pairs_of(np.zeros((20, 3)))
    pairs.stretch[:] = np.interp(DAYS[:20], [9, 11], [0, 0.03])[:, None]
    pairs.stretch[4] = 0.02
    pairs.stretch_sigma[:], pairs.lever_s[:] = 5e-4, [20, 50, 30]
    pairs.delay_s[:] = pairs.lever_s * pairs.stretch
    assert np.ptp(inverted(pairs).error_s.data, axis=0).max() < 0.05


def test_a_flip_of_one_stack_is_none():
    pairs = pairs_of(np.zeros((8, 3)))
    pairs.polarity[4, 1:] = -1
    assert (inverted(pairs).polarity == 1).all()


def test_a_pair_that_flips_back_leaves_both_stations_upright():
    pairs = pairs_of(np.zeros((12, 3)))
    pairs.polarity[3:8, 1:] = -1
    pairs.delay_s[7:, :2] = np.nan
    assert inverted(pairs, "").polarity[[5, 10], :, 0].data.tolist() == [[1, 1, -1], [1, 1, 1]]


def test_stations_that_never_met_are_joined_by_those_between():
    there = np.abs(DAYS[:30, None] // 6 + 0.5 - np.arange(6)) < 1
    assert np.isfinite(inverted(pairs_of(np.where(there, 0, np.nan)), "").error_s.data[there]).all()


def test_one_member_s_bad_day_does_not_move_the_others():
    error_s = np.zeros((12, 4))
    error_s[5, 1] = 8
    assert inverted(pairs_of(error_s), "").error_s[5].data == pytest.approx(error_s[5], abs=0.01)


def test_the_only_member_that_is_there_is_not_exact():
    error_s = np.zeros((12, 3))
    error_s[:, 2], error_s[5, 1] = DAYS[:12], np.nan
    assert inverted(pairs_of(error_s), "").sigma_s[5, 0] > SIGMA_S / 3


def without_reference_from_day_10(stations):
    error_s = np.zeros((30, stations))
    error_s[10:, 0] = np.nan
    return error_s


def test_carried_time_gets_less_sure_as_it_goes_on():
    inversion = inverted(pairs_of(without_reference_from_day_10(3)))
    assert inversion.carried[10:].all() and inversion.sigma_s[-1, 1] > 3 * inversion.sigma_s[10, 1]


def test_carriers_that_part_carry_nothing():
    error_s = without_reference_from_day_10(3)
    error_s[15:, 2] = 4
    assert inverted(pairs_of(error_s)).error_s[15:].isnull().all()


def test_one_carrier_that_is_never_checked_again_carries_nothing():
    error_s = without_reference_from_day_10(3)
    error_s[:10, 2] = np.nan
    assert not inverted(pairs_of(error_s)).carried.any()


@pytest.mark.parametrize(("sigma", "rise"), [(0.2, 0.4), (0.01, 0.1)], ids=["season", "tiny"])
def test_a_trend_within_the_noise_or_below_the_least_fault_is_no_drift(sigma, rise):
    time = np.arange(300.0)
    assert curve_of(rise * time / 300 + hiss(300) * sigma / SIGMA_S / 2, time, sigma).steady


def test_a_level_is_less_sure_than_independent_days_would_make_it():
    (segment,) = curve_of(hiss()).segments
    assert segment.shape.sigma_at(0) > 1.2 * SIGMA_S / np.sqrt(DAYS.size)


def test_a_smooth_curve_is_followed_and_its_bend_is_no_scatter():
    truth = 0.02 * (DAYS - 15) ** 2
    (segment,) = curve_of(truth + hiss()).segments
    assert segment.shape.degree == 2 and np.abs(segment.shape.at(DAYS) - truth).max() < 0.05


def test_a_few_points_get_no_curve():
    time = DAYS[:5]
    assert not fit_shape(time, (time - 2) ** 2, np.full(5, SIGMA_S), [], 0.15).degree


def test_a_bend_below_the_least_fault_leaves_a_drift_straight():
    assert fit_shape(DAYS, DAYS + 0.1 * (DAYS / 20 - 1) ** 2, 0 * DAYS + 0.005, [], 0.15).straight


def test_no_spline_swings_through_a_long_gap():
    time = np.r_[DAYS, DAYS + 200]
    shape = fit_shape(time, np.sin(time / 8) + hiss(80), np.full(80, SIGMA_S), [], 0.15)
    assert np.abs(shape.at(np.arange(240))).max() < 3


def test_a_steep_drift_begins_at_a_corner_and_not_with_a_jump():
    (segment,) = curve_of(5 * np.maximum(DAYS - 20.3, 0) + hiss()).segments
    assert np.ravel(segment.shape.ramps) == pytest.approx([20.3, np.inf], abs=0.05)


def test_a_trend_too_weak_to_report_still_counts_as_doubt():
    (segment,) = curve_of(0.1 * DAYS / 40).segments
    assert segment.shape.steady and segment.shape.tilt == pytest.approx(0.05, rel=0.1)


def test_noise_is_one_flat_run_in_spite_of_a_stray_value():
    (run,) = partition(DAYS, hiss() + 9 * (DAYS == 20), 0 * DAYS + SIGMA_S)
    assert not run.sloped and set(DAYS) - set(run.points) == {20}


def test_sigmas_that_are_too_small_cost_no_points():
    curve = curve_of(3 * hiss())
    assert curve.steady and curve.segments[0].points.size == DAYS.size
    assert curve.scale == pytest.approx(3, rel=0.3)


def test_a_random_walk_jumps_only_where_a_step_stands_out():
    before, after = curve_of(np.cumsum(10 * hiss()) + 20 * (DAYS >= 25)).segments
    assert isinstance(before.shape, Wander) and after.points[0] == 25


def test_a_random_walk_drifts_on_up_to_its_jump():
    walk = np.cumsum(10 * hiss())
    before, after = curve_of(walk + 2 * DAYS + 20 * (DAYS >= 25)).segments
    assert isinstance(before.shape, Wander) and before.shape.sigma_at(26) > before.shape.sigma_at(
        24
    )
    assert after.shape.at(24.5) - before.shape.at(24.5) == pytest.approx(20, abs=0.6)


def test_values_that_lie_anywhere_are_no_course():
    assert sum(segment.points.size for segment in curve_of(100 * hiss()).segments) < DAYS.size / 2


def test_a_short_segment_keeps_the_rate_of_its_neighbours():
    segments = curve_of(0.03 * DAYS + 5 * (DAYS >= 18) + 5 * (DAYS >= 23)).segments
    assert [segment.shape.coefficients[-1] for segment in segments] == pytest.approx([0.03] * 3)
