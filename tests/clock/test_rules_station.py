"""A case for each rule by which a station's clock is modelled."""

from dataclasses import replace

import numpy as np
import pytest

from noiseclock.base.times import DAY_S, HOUR_S
from noiseclock.clock.fit.course import Course, Series
from noiseclock.clock.station.account import _is_short, _lost
from noiseclock.clock.station.clock import Clock, Moment, Part
from noiseclock.clock.station.events import _turn
from noiseclock.clock.station.hours import Scores, place_change, unusual_gaps
from noiseclock.clock.station.resets import _best_course, resets_of
from tests.clock import chain
from tests.clock.chain import run_chain, with_faults
from tests.clock.synthetic import PLACES_KM, network, step

A, B, C, D = PLACES_KM
HOURS_S = (np.arange(24) + 0.5) * HOUR_S
LEVEL = Course.zero(0, 9)


def placed(old, new, gaps=()):
    """When one match gives way to another, from their amplitudes in each hour of a day."""
    scores = Scores(HOURS_S, np.c_[old, new] ** 2 / 2, np.arange(24) % 2, HOUR_S, np.ones(24))
    return place_change(scores, 0, DAY_S, lambda *_: list(gaps))


def test_a_change_is_put_in_a_gap_beside_it():
    early, gap = HOURS_S < DAY_S / 2, (DAY_S / 2 + 600, DAY_S / 2 + 900)
    assert placed(8 * early, 8 * ~early, [gap]) == Moment(*gap)


def test_a_change_that_the_hours_do_not_place_is_a_span():
    moment = placed(np.ones(24), np.ones(24))
    assert moment.end_s - moment.start_s > 20 * HOUR_S


def test_a_gap_that_every_day_has_explains_nothing():
    def on_day(day):
        return [(day * DAY_S, day * DAY_S + 30), *[(1.5 * DAY_S, 1.5 * DAY_S + 30)] * (day == 1)]

    assert unusual_gaps(on_day, 0)(0, 3 * DAY_S) == [(1.5 * DAY_S, 1.5 * DAY_S + 30)]


def test_a_stack_far_less_sure_than_the_others_confirms_nothing():
    series = Series(np.arange(4.0), np.array([0, 0, 0, 1.0]), np.array([0.03, 0.03, 0.03, 0.5]))
    clock = Clock(0, LEVEL, [Part(Moment(0, 0))])
    assert clock.agrees(series, 0.2).tolist() == [1, 1, 1, 0]


def test_steps_of_both_signs_are_no_resets():
    def resets(steps_s):
        offsets_s = enumerate(np.cumsum([0, *steps_s]))
        return resets_of(Clock(0, LEVEL, [Part(Moment(n, n), 0, s, 0.1) for n, s in offsets_s]))

    assert resets([1] * 7).size == 7 and not resets([1, -1] * 3 + [1]).size


def test_a_reset_clock_keeps_its_rate_through_a_short_run_that_suggests_another():
    score, columns = np.zeros((30, 60)), np.r_[np.arange(12), [30] * 5, np.arange(13)]
    score[np.arange(30), columns] = 8
    assert set(_best_course(score, np.tile([0, 1], (29, 1)), 10.0)[1]) == {1}


def test_one_weak_day_of_a_weak_but_even_pair_is_no_lost_match():
    best = np.array([6.0] * 10 + [1.0])
    assert not _lost(best, best < 4, np.ones(11, bool)).any()


def test_a_turn_of_phase_that_the_noise_could_make_is_no_new_sensor():
    before = np.ma.array(0.01 * np.random.default_rng(0).normal(size=(2, 10, 4)))
    assert _turn(before, before + 0.3) < 4 < _turn(before, before + 1)


def test_a_first_value_that_is_dropped_leaves_the_later_ones_unsure():
    only_its_stack = {B: lambda t: (t >= 1) | (t < 0.2)}
    correlations = network(2, 8, noise=0.05, sides=(1, 0))
    outcome = run_chain(with_faults(correlations, {B: step(1, -40)}, present=only_its_stack), [A])
    rows = outcome.verdicts[B].rows
    assert np.all(np.abs(rows.clock_error_s[1:] + 40) < 4 * rows.sigma_s[1:])


def with_odd_hours(correlations, error=None, sign=None, pairs=None):
    """The kinds of event when B's pairs, or some of them, are late, weak or flipped for a time."""
    chosen = {pair: correlations[pair] for pair in pairs or correlations}
    changed = with_faults(chosen, error and {B: error}, sign and {B: sign})
    return run_chain(correlations | changed, [A]).kinds()


def test_hours_in_which_one_pair_alone_is_late_are_no_fault():
    correlations = network(3, 5, noise=0.1) | {(B, C): network(3, 5, noise=0.5)[B, C]}
    assert with_odd_hours(correlations, step(2.1, 9, until=2.6), pairs=[(A, B)]) == {}


def test_hours_of_reversed_polarity_are_no_clock_error():
    def sign(t):
        return 1 - step(2.2, 2, until=2.55)(t)

    assert with_odd_hours(network(2, 5, noise=0.1), sign=sign) == {}


def test_a_storm_that_slowly_biases_some_hours_is_no_fault():
    def bias(t):
        return 0.6 * np.exp(-(((t - 2.5) / 0.4) ** 2))

    assert with_odd_hours(network(2, 6, noise=0.5), bias) == {}


def test_a_faint_arrival_in_hours_that_lack_the_usual_one_is_no_fault():
    correlations = network(2, 5, noise=0.1)
    faint = network(2, 5, noise=0.1, sides=(0.3, 0.3))[A, B][2]
    values = correlations[A, B][2].values.copy()
    values[:, 5:15] = np.roll(faint.values[:, 5:15], 18, axis=-1)
    correlations[A, B][2] = replace(faint, values=values)
    assert with_odd_hours(correlations) == {}


def test_hours_that_are_late_by_less_than_a_storm_s_bias_are_no_fault():
    assert with_odd_hours(network(2, 6, noise=0.1), step(2.1, 0.27, until=2.95)) == {}


def test_an_error_of_hours_is_sought_though_its_stack_looks_right():
    assert with_odd_hours(network(2, 5), step(2.25, 9, until=2.5)) == {B: ["jump", "jump"]}


def test_a_stack_with_far_less_data_than_usual_cannot_fail():
    assert _is_short(np.array([1, 1, 1, 0.3]), DAY_S).tolist() == [False, False, False, True]


def with_slip(monkeypatch, days, name, change):
    """Two healthy clocks, whose pair has wrong values in the second half of its stacks."""
    measure = chain.measure_record

    def slipping(*arguments):
        delays = measure(*arguments).copy(deep=True)
        delays[name].data[days // 2 :] += change
        return delays

    monkeypatch.setattr(chain, "measure_record", slipping)
    try:
        return run_chain(network(2, days), [A])
    finally:
        monkeypatch.undo()


@pytest.mark.parametrize(("name", "change"), [("delay_s", 5), ("polarity", -2)])
def test_a_slip_that_the_hours_do_not_show_is_no_event(monkeypatch, name, change):
    outcome = with_slip(monkeypatch, 8, name, change)
    assert outcome.kinds() == {} and np.nanmax(np.abs(outcome.errors(B))) < 0.1


def test_one_stack_that_is_left_gets_no_number():
    correlations = network(2, 2, noise=0.05, sides=(1, 0))
    outcome = run_chain(with_faults(correlations, {B: step(1, -40)}), [A])
    assert np.isnan(outcome.errors(B)).all()
