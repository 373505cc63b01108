from dataclasses import replace

import numpy as np
import pytest

from noiseclock.clock.station.events import Event
from noiseclock.earthquakes.onsets import steadiest
from noiseclock.earthquakes.residuals import table_rows
from tests.earthquakes.made_up import DAY, decided, earthquakes, verdict

HEALTHY = dict.fromkeys("ABCD", 0.0)
UNRESOLVED = {"steps": [(0, np.nan)], "level": "none"}


def steady(names="ABCD", **others):
    return [others.get(name) or verdict(name) for name in names]


def errors_of(clock):
    return clock.rows.clock_error_s


@pytest.mark.parametrize("seed", range(20))
def test_the_crust_and_a_late_network_move_nothing(seed):
    count = (3, 8, 16, 60)[seed % 4]
    quakes = earthquakes(HEALTHY | {"B": 0.2, "C": -0.2}, seed, count, late_s=1.0)
    outcome, clocks = decided(steady(), quakes)
    assert not outcome.warnings
    for clock in clocks.values():
        assert not errors_of(clock).any() and not clock.events
        assert clock.remarks[0].startswith("confirmed by")


def test_an_offset_that_symmetry_cannot_show_becomes_the_level():
    _, clocks = decided(steady(), earthquakes(HEALTHY | {"D": 0.9}))
    assert errors_of(clocks["D"]) == pytest.approx(0.9, abs=0.15)
    assert clocks["D"].history.level == "earthquakes"
    assert [event.kind for event in clocks["D"].events] == ["offset"]
    assert 0.2 < clocks["D"].level_sigma_s < 0.45
    assert not any(errors_of(clocks[name]).any() for name in "ABC")


@pytest.mark.parametrize("why", ["sea floor", "unknown sensors", "sharp symmetry", "rough ground"])
def test_a_second_is_no_clock_error_where_it_has_another_cause(why):
    errors, own = HEALTHY | {"D": 1.0}, verdict("D")
    if why == "sharp symmetry":
        own = verdict("D", symmetry=(0.0, 0.05))
    if why == "rough ground":
        errors |= {"B": 0.3, "C": -0.35, "E": -0.7, "F": 0.55, "G": -0.5}
    quakes = earthquakes(errors, calibrated=why != "unknown sensors")
    _, clocks = decided(steady(errors, D=own), quakes, elevation_m=-3000 * (why == "sea floor"))
    assert not any(errors_of(clock).any() for clock in clocks.values())
    assert np.nan_to_num(clocks["D"].level_sigma_s, nan=np.inf) > 0.9
    assert clocks["D"].remarks[0].startswith("disagrees") == (why == "sharp symmetry")


def test_the_time_at_which_a_clock_was_right_is_exactly_zero():
    quakes = earthquakes(HEALTHY | {"D": lambda day: 0.15 + 30 * (day < 20)})
    _, clocks = decided(steady(D=verdict("D", [(0, 0.0), (20, -30.0)])), quakes)
    assert errors_of(clocks["D"]).round(4).tolist() == [30.0] * 20 + [0.0] * 40
    assert [(each.kind, round(each.value, 4)) for each in clocks["D"].events] == [
        ("offset", 30),
        ("jump", -30),
    ]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("error_s", "within_s"), [(18, 2.5), (-240, 2.5), (-3600, 0), (20700, 0)])
def test_an_error_of_all_clocks(error_s, within_s, seed):
    outcome, clocks = decided(steady(), earthquakes(HEALTHY, seed, late_s=error_s))
    for clock in clocks.values():
        assert errors_of(clock) == pytest.approx(error_s, abs=within_s)
        assert clock.events[0].kind == "offset" and clock.level_sigma_s > 1
    assert "catalogue" in outcome.warnings[0]


def test_later_phases_of_one_sequence_are_no_error_of_all_clocks():
    quakes = [
        replace(quake, due={name: due._replace(distance_deg=60) for name, due in quake.due.items()})
        for quake in earthquakes(HEALTHY, late_s=140)
    ]
    outcome, clocks = decided(steady(), quakes)
    assert not errors_of(clocks["A"]).any() and not outcome.warnings


@pytest.mark.parametrize("errors", [dict.fromkeys("ABCD", -3600.0), HEALTHY | {"A": 18.0}])
def test_a_named_reference_is_doubted_and_nothing_moves(errors):
    given = steady(A=verdict("A", level="reference"))
    outcome, clocks = decided(given, earthquakes(errors), trusted=["A"])
    assert "catalogue's times are not UTC, or the time that is given for A" in outcome.warnings[0]
    assert not any(errors_of(clock).any() or clock.remarks for clock in clocks.values())


def test_a_reference_that_is_alone_against_the_rest_moves_none_of_them():
    given = steady(A=verdict("A", level="reference"))
    outcome, clocks = decided(given, earthquakes(HEALTHY | {"A": 1.5}), trusted=["A"])
    assert "B, C, D disagree with those at A" in outcome.warnings[0]
    assert not any(errors_of(clock).any() for clock in clocks.values())


def test_onsets_say_which_side_has_a_large_offset_but_not_a_small_one():
    for error_s in (40.0, -40.0, 9.0):
        _, clocks = decided(steady("ABC"), earthquakes({"A": error_s, "B": error_s, "C": 0.0}))
        assert errors_of(clocks["A"]) == pytest.approx(error_s, abs=0.15)
        assert not errors_of(clocks["C"]).any()
    outcome, clocks = decided(steady("AB"), earthquakes({"A": 1.5, "B": 0.0}))
    assert "do not show which" in outcome.warnings[0]
    assert all(each.remarks[0].startswith("disagrees") for each in clocks.values())
    assert not errors_of(clocks["A"]).any() and not errors_of(clocks["B"]).any()


def test_a_jump_that_noise_missed_takes_its_days_out_of_the_account():
    quakes = earthquakes(HEALTHY | {"D": lambda day: 3.0 * (day > 40)})
    outcome, clocks = decided(steady(), quakes)
    assert np.isnan(errors_of(clocks["D"])[40:]).all() and not errors_of(clocks["D"])[:30].any()
    assert clocks["D"].remarks[0].startswith("disagrees with") and "of D" in outcome.warnings[0]
    assert [event.kind for event in clocks["D"].events] == ["unmatched"]
    assert all(clocks[name].remarks[0].startswith("confirmed") for name in "ABC")
    wrong = [row for row in table_rows(quakes, outcome.residuals) if row["status"] == "disagrees"]
    assert {row["station"] for row in wrong} == {"D"}
    assert [row["corrected_residual_s"] for row in wrong] == pytest.approx(
        [3] * len(wrong), abs=0.5
    )


def test_one_blunder_is_named_and_changes_nothing():
    _, clocks = decided(steady(), earthquakes(HEALTHY | {"D": lambda day: 6.0 * (30 < day < 33.7)}))
    assert not errors_of(clocks["D"]).any()
    assert "confirmed" in clocks["D"].remarks[0] and "1 more disagreed" in clocks["D"].remarks[0]


@pytest.mark.parametrize("change_day", [20, 42])
def test_clocks_that_all_jump_together_are_not_called_right(change_day):
    quakes = earthquakes(dict.fromkeys("ABCD", lambda day: 3600.0 * (day > change_day)), count=30)
    outcome, clocks = decided(steady(), quakes)
    assert "changed together" in outcome.warnings[0]
    assert np.isnan(errors_of(clocks["A"])[change_day:]).all()
    assert not errors_of(clocks["A"])[: change_day - 8].any()


@pytest.mark.parametrize(("apart", "within_s"), [((), 0.15), (("D",), 3.0)])
@pytest.mark.parametrize("before_s", [0.0, 25.0])
def test_a_station_that_noise_does_not_reach(before_s, apart, within_s):
    def true_s(day):
        return np.where(day < 30, before_s, -70.0)

    quakes = earthquakes(HEALTHY | {"D": true_s}, count=30, apart=apart)
    _, clocks = decided(steady(D=verdict("D", **UNRESOLVED)), quakes)
    misses_s = errors_of(clocks["D"]) - true_s(np.arange(60) + 0.5)
    assert np.isfinite(misses_s).sum() > 35 and np.nanmax(np.abs(misses_s)) < within_s
    assert np.isnan(clocks["D"].history.error_at([0.0, 30 * DAY, 60 * DAY])).all()
    assert [each.kind for each in clocks["D"].events] == ["offset"] * bool(before_s) + ["jump"]


@pytest.mark.parametrize("rate_s_day", [0.03, -0.1, 2.0])
def test_such_a_station_drifts_after_a_steady_time(rate_s_day):
    def true_s(day):
        return np.where(day < 15, 0.0, 9 + rate_s_day * (day - 15))

    quakes = earthquakes(HEALTHY | {"D": true_s}, count=30)
    _, clocks = decided(steady(D=verdict("D", **UNRESOLVED)), quakes)
    misses_s = errors_of(clocks["D"]) - true_s(np.arange(60) + 0.5)
    assert np.isfinite(misses_s).sum() > 40 and np.nanmax(np.abs(misses_s)) < 0.15
    assert [each.kind for each in clocks["D"].events] == ["jump", "drift"]
    assert clocks["D"].events[1].value == pytest.approx(rate_s_day, abs=0.006)


def test_weeks_between_earthquakes_are_not_bridged():
    quakes = earthquakes(HEALTHY | {"D": 5.0}, count=5)
    _, clocks = decided(steady(D=verdict("D", **UNRESOLVED)), quakes)
    assert np.isfinite(errors_of(clocks["D"])).sum() <= 5
    assert clocks["D"].events[0].value == pytest.approx(5, abs=0.3)


def test_a_reversed_vertical_is_named_also_beside_a_reversal_that_noise_found():
    flip = Event("C", "polarity", 40 * DAY, 60 * DAY, -1.0, 0.0, components="Z")
    signs = {"B": lambda day: -1, "C": lambda day: -1 if day < 40 else 1}
    given = steady("ABCDE", C=replace(verdict("C"), events=[flip]))
    _, clocks = decided(given, earthquakes(HEALTHY | {"E": 0.0}, signs=signs))
    found = [(e.station, e.start_s / DAY, e.end_s / DAY) for c in clocks.values() for e in c.events]
    assert found == [("B", 0, 60), ("C", 0, 40)]


def test_of_two_opposite_verticals_only_a_reference_says_which_is_reversed():
    quakes = earthquakes({"A": 0.0, "B": 0.0}, signs={"A": lambda day: -1})
    outcome, clocks = decided(steady("AB"), quakes)
    assert "but not which" in outcome.warnings[0] and not clocks["A"].events + clocks["B"].events
    _, clocks = decided(steady("AB"), quakes, trusted=["B"])
    assert [event.station for event in clocks["A"].events + clocks["B"].events] == ["A"]


@pytest.mark.parametrize("seed", range(10))
def test_the_clock_that_kept_time_is_chosen_and_never_the_other(seed):
    def chosen(errors, zero):
        return steadiest(earthquakes(errors, seed), list(errors), zero)

    def jump(size_s, on_day=30):
        return lambda day: size_s * (day > on_day)

    assert chosen({"A": jump(30), "B": 0.0}, ["A"]) == "B"
    assert chosen({"A": jump(30), "B": jump(30), "C": 0.0}, ["A", "B"]) == "C"
    assert chosen({"A": jump(-3), "B": 0.0}, ["A"]) != "A"
    assert chosen({"A": jump(30), "B": jump(-45, 20)}, ["A"]) is None
    assert chosen({"A": 0.0, "B": 0.0, "C": jump(30)}, ["A", "B"]) is None


@pytest.mark.parametrize(
    ("errors", "trusted"), [({"A": 0.25, "B": -0.25}, []), (HEALTHY | {"A": 0.45}, ["A"])]
)
def test_sides_that_differ_as_the_ground_may_are_both_confirmed(errors, trusted):
    outcome, clocks = decided(steady(errors), earthquakes(errors), trusted=trusted)
    assert not outcome.warnings
    for clock in clocks.values():
        assert clock.remarks[0].startswith("confirmed") and not errors_of(clock).any()


def test_a_drift_that_noise_missed_is_no_offset():
    _, clocks = decided(steady(), earthquakes(HEALTHY | {"D": lambda day: 1.5 * day / 60}))
    assert not np.nan_to_num(errors_of(clocks["D"])).any()
    assert clocks["D"].remarks[0].startswith("disagrees")


def test_clocks_that_are_wrong_together_do_not_confirm_each_other():
    quakes = earthquakes(dict.fromkeys("ABCD", lambda day: 3600.0 * (day > 20)), count=30)
    outcome, clocks = decided(steady(), quakes)
    rows = table_rows(quakes, outcome.residuals)
    agreeing = [row for row in rows if (row["station"], row["status"]) == ("A", "agrees")]
    assert max(row["time_s"] for row in agreeing) < 20 * DAY
    assert clocks["A"].remarks[0] == f"confirmed by {len(agreeing)} earthquakes"
    assert clocks["A"].remarks[1].startswith("disagrees with the onsets")


@pytest.mark.parametrize("picked", ["AB", "B"])
def test_a_late_catalogue_moves_no_lone_station_beside_a_reference(picked):
    given = [verdict(name, **UNRESOLVED) for name in "AB"]
    quakes = earthquakes(dict.fromkeys(picked, 0.0), late_s=-3600)
    outcome, clocks = decided(given, quakes, trusted=["A"])
    assert "catalogue's times are not UTC" in outcome.warnings[0]
    assert all(np.isnan(errors_of(clock)).all() for clock in clocks.values())


def test_one_stations_onsets_move_only_the_clocks_that_noise_ties_to_it():
    given = [verdict("A"), *(verdict(name, symmetry=(0.0, 0.1)) for name in "BC")]
    _, clocks = decided(given, earthquakes({"C": 40.0}))
    assert np.isnan(errors_of(clocks["A"])).all()
    assert errors_of(clocks["B"]) == pytest.approx(40, abs=2.5)


def test_a_weak_confirmation_says_what_it_cannot_show():
    _, clocks = decided(steady(), earthquakes(HEALTHY | {"D": 4.0}, calibrated=False))
    assert clocks["D"].remarks[0].endswith("to within 5 s")
    _, clocks = decided(steady(), earthquakes(HEALTHY, count=2, late_s=12))
    assert "too few earthquakes" in clocks["D"].remarks[1]


def test_an_origin_late_in_its_second_keeps_the_second_that_names_its_file():
    (quake,) = earthquakes(HEALTHY, count=1)
    quakes = [replace(quake, origin=quake.origin._replace(time_s=DAY + 12.997))]
    row = next(table_rows(quakes, decided(steady(), quakes)[0].residuals))
    assert row["origin_time"] == "1970-01-02T00:00:12.99Z"
