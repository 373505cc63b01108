"""Each kind of fault, in correlations whose truth is written down."""

import numpy as np
import pytest

from noiseclock.base.times import DAY_S
from tests.clock.chain import run_chain, with_faults
from tests.clock.synthetic import START_S, network, step

A, B, C, D = "XX.A", "XX.B", "XX.C", "XX.D"


def day_of(event):
    return (event.start_s - START_S) / DAY_S


def largest_miss_s(outcome, station, truth):
    measured = outcome.status(station) == "measured"
    assert measured.mean() > 0.75
    return np.abs(outcome.errors(station) - truth(outcome.days))[measured].max()


@pytest.mark.parametrize("noise", [0.0005, 0.4])
def test_healthy_clocks_have_no_event_and_are_not_moved(noise):
    outcome = run_chain(network(noise=noise))
    assert outcome.kinds() == {} and outcome.warnings == []
    for verdict in outcome.verdicts.values():
        assert set(verdict.rows.status) == {"measured"}
        assert not verdict.history.error_at(START_S + outcome.days * DAY_S).any()


@pytest.mark.parametrize("seed", range(4))
def test_a_jump_of_any_size_and_time_comes_back(seed):
    random = np.random.default_rng(seed)
    size_s = random.choice([-1, 1]) * np.exp(random.uniform(np.log(0.3), np.log(120)))
    day, station = random.uniform(2, 14), [A, B, C][seed % 3]
    outcome = run_chain(with_faults(network(), {station: step(day, size_s)}))
    assert outcome.kinds() == {station: ["jump"]}
    (jump,) = outcome.events(station)
    assert jump.value == pytest.approx(size_s, abs=0.02)
    assert day_of(jump) == pytest.approx(day, abs=1 / 24)


def test_a_jump_at_noon_leaves_its_day_fit_to_correct():
    outcome = run_chain(with_faults(network(), {B: step(7.5, 4)}), [A])
    assert outcome.status(B)[7] == "unresolved"
    errors_s = outcome.verdicts[B].history.error_at(START_S + np.array([7.4, 7.6]) * DAY_S)
    assert errors_s == pytest.approx([0, 4], abs=0.02)


@pytest.mark.parametrize("rate", [0.02, -5])
def test_a_drift_comes_back(rate):
    outcome = run_chain(with_faults(network(), {C: lambda t: rate * t}), [A])
    assert outcome.kinds() == {C: ["drift"]}
    assert outcome.events(C)[0].value == pytest.approx(rate, abs=0.002)
    assert largest_miss_s(outcome, C, lambda t: rate * t) < 0.05


def test_a_drift_that_turns_round_is_followed():
    def swing(t):
        return np.sin(2 * np.pi * t / 20)

    outcome = run_chain(with_faults(network(2, 40), {B: swing}), [A])
    assert [np.sign(event.value) for event in outcome.events(B)] == [1, -1, 1, -1, 1]
    assert np.abs(outcome.verdicts[B].rows.model_s - swing(outcome.days)).max() < 0.1


def test_an_error_of_hours_is_two_jumps():
    outcome = run_chain(with_faults(network(), {B: step(6.25, 9, until=6.5)}), [A])
    assert outcome.kinds() == {B: ["jump", "jump"]}
    found = [(day_of(event), event.value) for event in outcome.events(B)]
    assert np.ravel(found) == pytest.approx([6.25, 9, 6.5, -9], abs=0.05)


def test_a_clock_that_keeps_jumping_is_not_put_down_to_the_others():
    levels_s = np.array([0, 4, -3, 6, 1, -5, 2])
    outcome = run_chain(
        with_faults(network(), {B: lambda t: levels_s[(t // 2.7).astype(int)]}), [A]
    )
    assert outcome.kinds() == {B: ["jump"] * 5} and outcome.warnings == []


def test_a_clock_that_is_wrong_at_first_comes_out_that_way_round():
    truth = step(0, 6, until=10.2)
    outcome = run_chain(with_faults(network(), {B: truth}))
    assert outcome.kinds() == {B: ["offset", "jump"]}
    assert outcome.verdicts[B].history.level == "symmetry"
    assert largest_miss_s(outcome, B, truth) < 0.05


def test_noise_from_one_side_shows_no_offset_unless_a_sync_gives_it():
    correlations = with_faults(network(2, sides=(1, 0)), {B: lambda t: 2 + 0.1 * t})
    assert run_chain(correlations, [A]).verdicts[B].history.level == "first_stretch"
    syncs = {B: [(START_S, 2.0), (START_S + 16 * DAY_S, 9.0)]}
    outcome = run_chain(correlations, [A], syncs=syncs)
    assert outcome.verdicts[B].history.level == "sync"
    assert largest_miss_s(outcome, B, lambda t: 2 + 0.1 * t) < 0.1
    assert outcome.verdicts[B].syncs[1][1:3] == pytest.approx((9.0, 3.6), abs=0.06)


@pytest.mark.parametrize("reference", [[], [A]])
def test_skews_give_the_drift_that_all_clocks_share(reference):
    rates = {A: 0.1, B: 0.2, C: 0.35}
    errors = {name: np.polynomial.Polynomial([0, rate]) for name, rate in rates.items()}
    syncs = {name: [(START_S, 0), (START_S + 16 * DAY_S, 16 * rates[name])] for name in (A, B)}
    outcome = run_chain(with_faults(network(), errors), reference, syncs=syncs)
    assert outcome.kinds() == {name: ["drift"] for name in rates}
    for name, truth in errors.items():
        assert largest_miss_s(outcome, name, truth) < 0.06


def test_a_given_break_admits_a_small_jump():
    correlations = with_faults(network(2), {B: step(8, 0.1)})
    outcome = run_chain(correlations, [A], breaks={B: [START_S + 8 * DAY_S]})
    assert [(e.kind, day_of(e), round(e.value, 2)) for e in outcome.events(B)] == [("jump", 8, 0.1)]


def test_a_flip_is_no_clock_error():
    outcome = run_chain(with_faults(network(), signs={B: lambda t: np.where(t < 8.25, 1, -1)}))
    assert outcome.kinds() == {B: ["polarity"]}
    assert day_of(outcome.events(B)[0]) == pytest.approx(8.25, abs=1 / 24)
    assert largest_miss_s(outcome, B, np.zeros_like) < 0.05


def test_a_change_of_wave_speed_is_no_clock_error():
    outcome = run_chain(network(sides=(1, 0.4), speed=lambda day: 1 - 0.015 * (day >= 8)))
    assert outcome.kinds() == {}


@pytest.mark.parametrize("turns", [[(1, 0), (0, 1)], [(1, 0), (1, 1), (0, 1), (1, 0)]])
def test_noise_that_changes_side_is_no_clock_error(turns):
    outcome = run_chain(network(sides=lambda day: turns[day * len(turns) // 16]))
    assert outcome.kinds() == {}
    assert largest_miss_s(outcome, C, np.zeros_like) < 0.05


def test_a_faulty_reference_is_warned_of():
    outcome = run_chain(with_faults(network(), {A: step(8.2, 3)}), [A])
    assert "The reference XX.A is the odd one out" in outcome.warnings[0]


def test_of_several_references_a_faulty_one_is_measured():
    outcome = run_chain(with_faults(network(4), {A: step(8.2, 3)}), [A, B, C])
    assert outcome.kinds() == {A: ["jump"]} and "XX.A does not keep time" in outcome.warnings[0]


def test_two_stations_without_a_reference_blame_neither():
    outcome = run_chain(with_faults(network(2), {B: step(8.2, 3)}))
    assert set(outcome.status(A)) == set(outcome.status(B)) == {"unresolved"}
    assert "cannot show which is wrong" in outcome.warnings[0]


def test_a_part_that_is_cut_off_is_unresolved():
    across = dict.fromkeys([(A, C), (A, D), (B, C), (B, D)], lambda t: (t < 5) | (t >= 7))
    outcome = run_chain(with_faults(network(4, 12), present=across), [A])
    assert set(outcome.status(B)) == {"measured"}
    for station in C, D:
        assert np.flatnonzero(outcome.status(station) == "unresolved").tolist() == [5, 6]
        assert np.isnan(outcome.errors(station)[5:7]).all()
        assert np.isnan(outcome.verdicts[station].history.error_at(START_S + 6 * DAY_S))


def test_stations_that_share_no_noise_get_no_number():
    outcome = run_chain(network(sides=(0, 0)), [A])
    assert set(outcome.status(B)) == set(outcome.status(C)) == {"unresolved"}


@pytest.mark.parametrize("days", [1, 2, 3])
def test_the_shortest_records(days):
    outcome = run_chain(with_faults(network(days=days), {B: step(1, 2.5)}), [A])
    expected_s = [np.nan] if days == 1 else [0, 2.5, 2.5][:days]
    assert outcome.errors(B) == pytest.approx(expected_s, abs=0.06, nan_ok=True)


@pytest.mark.parametrize(
    "measure",
    [
        {"reference": "first_days", "reference_days": 4},
        {"reference": "range", "reference_range": ("2024-01-10", "2024-01-14")},
        {"reference": "monthly"},
        {"reference": "surrounding", "reference_days": 6},
        {"reference": "previous", "reference_days": 4},
        {"sides": "causal"},
        {"sides": "acausal"},
        {"stack_hours": 4},
        {"stack_hours": 48},
        {"method": "toolbox", "reference": "first_days", "reference_days": 4},
        {"method": "toolbox", "reference": "growing", "reference_days": 4},
    ],
    ids=str,
)
def test_every_way_to_measure_finds_the_same_jump(measure):
    outcome = run_chain(with_faults(network(2), {B: step(8, -1.3)}), [A], measure)
    assert largest_miss_s(outcome, B, step(8, -1.3)) < 0.15
    assert [(e.kind, round(e.value, 1)) for e in outcome.events(B)] == [("jump", -1.3)]
    assert "in a gap" not in outcome.events(B)[0].note


@pytest.mark.parametrize("cause", ["short", "slipped"])
def test_a_drift_is_carried_across_a_day_without_a_value(cause):
    def truth(t):
        return 0.05 * t

    there = {A: lambda t: (t < 7.05) | (t > 8)} if cause == "short" else {}
    fault = truth if cause == "short" else lambda t: truth(t) + step(7, 0.27, until=8)(t)
    outcome = run_chain(with_faults(network(2), {B: fault}, present=there), [A])
    rows, history = outcome.verdicts[B].rows, outcome.verdicts[B].history
    assert rows.status[7] == "interpolated" and rows.model_s[7] == pytest.approx(0.375, abs=0.03)
    noon_s = START_S + 7.5 * DAY_S
    assert abs(history.error_at(noon_s) - fault(7.5)) < 2.5 * history.sigma_at(noon_s)
