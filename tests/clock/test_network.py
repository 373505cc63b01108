"""Each stack's own errors, and whose a change is."""

import numpy as np
import pytest

from noiseclock.clock.numerics import robust_fit
from tests.clock.stacks import SIGMA_S, inverted, pairs_of

DAYS = np.arange(40.0)


def hiss(count=DAYS.size, seed=0):
    return SIGMA_S * np.random.default_rng(seed).normal(size=count)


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
    assert np.isfinite(
        inverted(pairs_of(np.where(there, 0.0, np.nan)), "").error_s.data[there]
    ).all()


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


def test_other_clocks_carry_the_time():
    assert inverted(pairs_of(without_reference_from_day_10(3))).carried[10:].all()


def test_carriers_that_part_carry_nothing():
    error_s = without_reference_from_day_10(3)
    error_s[15:, 2] = 4
    assert inverted(pairs_of(error_s)).error_s[15:].isnull().all()


def test_one_carrier_that_is_never_checked_again_carries_nothing():
    error_s = without_reference_from_day_10(3)
    error_s[:10, 2] = np.nan
    assert not inverted(pairs_of(error_s)).carried.any()
