"""The course of one series: its jumps, its form, and the noise of its values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import make_smoothing_spline

from noiseclock.clock.fit import course
from noiseclock.clock.fit.course import Drift, Form, Series, fit_form
from noiseclock.clock.fit.priors import PRIORS, Priors
from noiseclock.clock.jumps import find_curve, partition
from noiseclock.clock.numerics import advance
from tests.clock.stacks import SIGMA_S, weather

TIME = np.arange(60.0)
seeds = st.integers(0, 2**32)


def noise(seed=0, count=TIME.size):
    return weather(count, seed)


def curve_of(value, time=TIME, sigma=SIGMA_S, **options):
    return find_curve(Series(time, value, np.full(time.size, sigma)), 0.2, **options)


def test_the_weights_are_the_inverse_of_the_stated_covariance():
    time, sigma = np.array([0, 1, 2, 5, 6, 20.0]), np.array([1, 2, 1, 3, 1, 1.0])
    apart = np.abs(time - time[:, None])
    covariance = np.outer(sigma, sigma) * PRIORS.weather_correlation**apart
    covariance += PRIORS.season_share**2 * np.exp(-apart / PRIORS.season_days)
    assert Series(time, time, sigma).weigh(covariance) == pytest.approx(np.eye(6), abs=1e-9)


def test_stacks_that_overlap_show_less_than_those_that_do_not():
    def weight(overlap):
        return Series(50 * TIME, TIME, np.ones(60), 50, overlap).weigh(np.ones((60, 1))).sum()

    assert weight(2) < weight(1) / 2


def test_a_bend_gives_the_cubic_smoothing_spline(monkeypatch):
    white = Priors(weather_correlation=1e-12, season_share=1e-6, ageing_factor=0)
    monkeypatch.setattr(course, "PRIORS", white)
    value, bend = np.sin(TIME / 6) + noise(), 0.02
    form = Form((0, 59), (Drift(0, 59, bend, 200),))
    found = fit_form(Series(TIME, value, np.full(60, SIGMA_S)), form).at(TIME)
    spline = make_smoothing_spline(TIME, value, lam=(SIGMA_S / bend) ** 2)
    assert found == pytest.approx(spline(TIME), abs=1e-4)


@given(seeds)
def test_noise_alone_is_steady(seed):
    assert curve_of(noise(seed)).course.steady


@given(seeds, st.integers(6, 54), st.floats(0.5, 600), st.sampled_from([0, 0.05, -0.7, 5]))
def test_a_jump_is_found_on_any_slope(seed, day, size, rate):
    curve = curve_of(rate * TIME + size * (day <= TIME) + noise(seed))
    before, after = curve.segments
    assert before[-1] < day <= after[0]
    assert curve.course.at(day, 1) - curve.course.at(day, 0) == pytest.approx(size, abs=0.2)


@given(seeds, st.lists(st.integers(0, 59), max_size=4))
def test_gaps_and_a_stray_value_make_no_event(seed, missing):
    value = noise(seed)
    value[30], value[missing] = 25, np.nan
    assert curve_of(value).course.steady


@pytest.mark.parametrize(("sigma", "rise"), [(0.2, 0.4), (0.01, 0.1)], ids=["season", "tiny"])
def test_a_trend_within_the_noise_or_below_the_least_fault_is_a_drift_only_if_free(sigma, rise):
    time = np.arange(300.0)
    value = rise * time / 300 + noise(0, 300) * sigma / SIGMA_S / 2
    assert curve_of(value, time, sigma).course.steady
    found = curve_of(value, time, sigma, free=True).course.at([0, 300])
    assert np.diff(found) == pytest.approx(rise, rel=0.2)


def test_a_level_is_less_sure_than_independent_days_would_make_it():
    assert curve_of(noise()).course.covariance.item() > 3 * SIGMA_S**2 / TIME.size


def test_a_smooth_curve_is_followed_and_its_bend_is_no_scatter():
    truth = 0.01 * (TIME - 15) ** 2
    found = curve_of(truth + noise()).course
    assert np.abs(found.at(TIME) - truth).max() < 0.06 and found.scale < 1.2


def test_a_curve_through_a_long_gap_is_as_unsure_as_it_is_wrong():
    time, between = np.r_[TIME, TIME + 200], np.arange(260.0)
    found = curve_of(np.sin(time / 8) + noise(0, 120), time).course
    sigma = found.sigma_of(found.form.basis(between))
    assert np.all(np.abs(found.at(between) - np.sin(between / 8)) < 4 * sigma)


def test_a_steep_drift_begins_at_a_corner_and_not_with_a_jump():
    form = curve_of(5 * np.maximum(TIME - 20.3, 0) + noise()).course.form
    assert len(form.edges) == 2 and form.corners == pytest.approx([20.3], abs=0.05)


def test_a_jump_after_a_drift_is_no_steep_drift_back():
    value = -0.28 * np.clip(TIME - 10.5, 0, None) * (TIME < 22) + noise()
    value[22] = np.nan
    assert len(curve_of(value).segments) == 2


def test_a_loss_of_lock_of_three_days_is_no_run_of_outliers():
    value = noise() / 2
    value[15:18] += [0.2, 0.7, 1.5]
    assert [each[-1] for each in curve_of(value, sigma=0.02).segments] == [17, 59]


def test_noise_is_one_flat_run_in_spite_of_a_stray_value():
    (run,) = partition(TIME, noise() + 9 * (TIME == 20), 0 * TIME + SIGMA_S)
    assert not run.sloped and set(TIME) - set(run.points) == {20}


def test_sigmas_that_are_too_small_cost_no_points():
    curve = curve_of(3 * noise())
    assert curve.course.steady and curve.segments[0].size == TIME.size
    assert curve.course.scale == pytest.approx(3, rel=0.3)


@pytest.mark.parametrize("rate", [0, 2])
def test_a_random_walk_jumps_only_where_a_step_stands_out(rate):
    curve = curve_of(np.cumsum(10 * noise()) + rate * TIME + 20 * (TIME >= 25))
    assert [each[0] for each in curve.segments] == [0, 25]


def test_values_that_lie_anywhere_are_no_course():
    value = np.random.default_rng(0).normal(0, 3, TIME.size)
    course = curve_of(value).course
    assert course.steady and course.sigma_of(course.form.basis(TIME)).min() > 3 / np.sqrt(TIME.size)


def test_a_short_segment_keeps_the_rate_of_its_neighbours():
    found = curve_of(0.03 * TIME + 5 * (TIME >= 18) + 5 * (TIME >= 23)).course
    assert np.diff(found.at([19, 22])) == pytest.approx(0.09, abs=1e-3)


@given(st.floats(-40, 40))
def test_a_shift_between_samples_is_that_of_the_closed_form(shift):
    def wavelet(at):
        return np.exp(-(((at - 100) / 8) ** 2)) * np.cos(at)

    samples = np.arange(200.0)
    np.testing.assert_allclose(
        advance(wavelet(samples), shift), wavelet(samples + shift), atol=1e-5
    )
