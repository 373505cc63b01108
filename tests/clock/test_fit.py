"""The one fit, on delays whose truth is written down."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from noiseclock.base.times import DAY_S
from noiseclock.clock.fit.gaussian import Equations, Gaussian
from tests.clock.stacks import MAX_SIGMA_S, fitted

COUNT = 60
DAYS = np.arange(COUNT) + 0.5
RATES = np.array([0.001, -0.003, 0.008, -0.015])
FIRM = (0.0, 0.1, True)


def skews(rates=RATES, **wrong_s):
    return {
        name: [(0, 0.0), (COUNT * DAY_S, COUNT * rate + wrong_s.get(name, 0))]
        for name, rate in zip("ABCD", rates, strict=False)
    }


def model(outcome):
    """The models' errors and sigmas (stack, station)."""
    histories = [each.history for each in outcome.verdicts.values()]
    errors_s = np.column_stack([each.error_at(DAYS * DAY_S) for each in histories])
    return errors_s, np.column_stack([each.sigma_at(DAYS * DAY_S) for each in histories])


def last_verdicts(outcome):
    return {row["station"]: row["verdict"] for row in outcome.syncs()}


@given(st.integers(0, 2**32))
def test_rows_added_in_turn_or_left_out_give_what_a_plain_least_squares_does(seed):
    random = np.random.default_rng(seed)
    design, value, sigma = (
        random.normal(size=(9, 3)),
        random.normal(size=9),
        random.uniform(1, 2, 9),
    )
    rows, vague = (
        Equations(sparse.csr_array(design), value, sigma),
        Gaussian(np.zeros(3), 1e7 * np.eye(3)),
    )

    def plain(kept):
        return np.linalg.lstsq((design / sigma[:, None])[kept], (value / sigma)[kept])[0]

    in_turn = vague.given(rows.take(slice(4))).given(rows.take(slice(4, None)))
    assert in_turn.mean == pytest.approx(plain(slice(None)), abs=1e-4)
    miss = value[0] - design[0] @ plain(slice(2, None))
    assert vague.checks(rows).without([0, 1])[0] == pytest.approx(miss, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_skews_and_noise_give_drifts_of_milliseconds_a_curve_and_a_jump(seed):
    true_s = np.outer(DAYS, RATES)
    true_s[:, 1] += 2e-4 * DAYS * (DAYS - COUNT)
    true_s[:, 2] -= DAYS > 25
    syncs = skews(C=-1)
    syncs["D"].pop()
    outcome = fitted(true_s, seed=seed, syncs=syncs, free="D")
    assert np.abs(model(outcome)[0] - true_s).max() < 0.05 and not outcome.warnings
    assert last_verdicts(outcome) == dict.fromkeys("ABC", "agrees") | {"D": "sets the level"}
    assert outcome.events("A")[0].value == pytest.approx(RATES[0], abs=1e-4)


def test_the_sigmas_of_free_clocks_are_of_the_size_of_their_misses():
    true_s, misses = np.outer(DAYS, [0, 0.002, -0.004]), []
    for seed in range(20):
        errors_s, sigmas_s = model(
            fitted(true_s, "ABC", "A", seed, syncs={n: [(0, 0.0)] for n in "BC"}, free="BC")
        )
        misses.append((errors_s - true_s)[:, 1:] / sigmas_s[:, 1:])
    # The made-up noise has no seasons, for which the sigmas allow.
    assert 0.5 < np.std(misses) < 1.1


@pytest.mark.parametrize("free", ["", "B"])
def test_a_small_drift_is_corrected_only_in_a_free_clock(free):
    true_s = np.outer(DAYS, [0, -0.0015, 0])
    centres = {(0, 1): FIRM, (0, 2): FIRM}
    errors_s = model(fitted(true_s, "ABC", "A", 0, centres, free=free))[0]
    assert errors_s[-1, 1] == (pytest.approx(-0.09, abs=0.03) if free else 0)
    assert not errors_s[:, [0, 2]].any()


@pytest.mark.parametrize("reference", ["", "A"])
def test_a_wrong_skew_is_named_and_not_followed(reference):
    rates = RATES * (np.arange(4) >= len(reference))
    true_s = np.outer(DAYS, rates)
    outcome = fitted(true_s, "ABCD", reference, 0, syncs=skews(rates, C=0.6))
    assert last_verdicts(outcome) == dict.fromkeys("ABD", "agrees") | {"C": "disagrees"}
    assert outcome.verdicts["C"].syncs[1].found_s == pytest.approx(COUNT * rates[2], abs=0.04)
    assert np.abs(model(outcome)[0] - true_s).max() < 0.04


def test_what_the_noise_shows_of_a_sync_owes_nothing_to_that_sync():
    def found_s(wrong_s):
        outcome = fitted(np.outer(DAYS, RATES), seed=0, syncs=skews(C=wrong_s))
        return outcome.verdicts["C"].syncs[1].found_s

    assert found_s(0.05) == pytest.approx(found_s(0), abs=1e-4)
    assert found_s(5) == pytest.approx(found_s(0), abs=1e-3)


def test_skews_of_the_wrong_sign_are_named_and_not_followed():
    outcome = fitted(np.outer(DAYS, RATES), seed=0, syncs=skews(-RATES))
    assert (
        set(last_verdicts(outcome).values()) == {"disagrees"}
        and "wrong sign" in outcome.warnings[0]
    )
    assert np.abs(model(outcome)[0] - np.outer(DAYS, RATES)).max() < 0.03


def test_of_two_skews_in_conflict_neither_is_followed():
    true_s = np.outer(DAYS, RATES[:2])
    outcome = fitted(true_s, seed=0, syncs=skews(RATES[:2], B=1.0))
    errors_s, sigmas_s = model(outcome)
    assert set(last_verdicts(outcome).values()) == {"disagrees"}
    assert np.all(np.abs(errors_s - true_s) < 2 * sigmas_s) and sigmas_s[-1, 0] > MAX_SIGMA_S


def test_the_only_skew_is_followed_and_said_to_be_unchecked():
    syncs = {name: own[: 1 + (name == "A")] for name, own in skews().items()}
    outcome = fitted(np.outer(DAYS, RATES), seed=0, syncs=syncs, free="ABCD")
    assert last_verdicts(outcome)["A"] == "unchecked"
    assert np.abs(model(outcome)[0] - np.outer(DAYS, RATES)).max() < 0.04


def test_without_skews_the_drift_that_all_clocks_share_is_in_the_sigma():
    true_s = np.outer(DAYS, 0.008 + RATES / 4)
    syncs = {name: [(0, 0.0)] for name in "ABCD"}
    errors_s, sigmas_s = model(fitted(true_s, seed=0, syncs=syncs, free="ABCD"))
    assert np.abs(errors_s - true_s).max() > 0.3 and np.all(
        np.abs(errors_s - true_s) < 2 * sigmas_s
    )


def test_skews_outweigh_a_clock_that_is_only_presumed_to_have_gps():
    true_s = np.outer(DAYS, RATES)
    outcome = fitted(true_s, seed=0, syncs=skews(RATES[:3]), centres={(0, 3): FIRM})
    assert np.abs(model(outcome)[0] - true_s).max() < 0.05 and "clock.free" in outcome.warnings[0]


def test_a_sync_that_is_seconds_from_every_centre_is_not_followed():
    centres = dict.fromkeys([(0, 1), (0, 2), (1, 2)], FIRM)
    true_s = np.outer(DAYS > 0, [0, 4.0, 0])
    outcome = fitted(true_s, "ABC", "A", 0, centres, syncs={"B": [(0, -4.0)]})
    assert last_verdicts(outcome) == {"B": "disagrees"}
    assert model(outcome)[0] == pytest.approx(true_s, abs=0.05)


def test_a_sensor_s_bias_of_every_centre_does_not_overrule_a_sync():
    centres = {(0, 1): (0.6, 0.1, True), (1, 2): (-0.6, 0.1, True), (0, 2): FIRM}
    outcome = fitted(
        np.zeros((COUNT, 3)), "ABC", "A", 0, centres, syncs={"B": [(0, 0.0)]}, free="B"
    )
    assert np.abs(model(outcome)[0]).max() < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_a_loss_of_lock_is_followed_and_is_exactly_zero_before_and_after(seed):
    lost = np.clip(DAYS - 15, 0, None) * (DAYS < 40)
    true_s = np.outer(0.03 * lost + 0.003 * lost**2, [0, 1, 0])
    outcome = fitted(true_s, "ABC", "A", seed, {(0, 1): FIRM, (0, 2): FIRM})
    errors_s = model(outcome)[0][:, 1]
    assert (
        outcome.kinds() == {"B": ["drift", "jump"]} and np.abs(errors_s - true_s[:, 1]).max() < 0.08
    )
    assert not errors_s[:13].any() and not errors_s[40:].any()


def test_a_level_that_nothing_shows_is_in_every_sigma():
    verdict = fitted(np.outer(DAYS > 30, [0, 40.0]), seed=0, reference="A").verdicts["B"]
    assert verdict.history.level == "first_stretch" and verdict.level_sigma_s > 20
    assert verdict.history.sigma_at(DAYS * DAY_S).min() == pytest.approx(
        verdict.level_sigma_s, rel=0.01
    )
    assert verdict.events[0].sigma < 0.05


@pytest.mark.parametrize(
    ("firm", "pairs", "moved"), [(True, 1, True), (False, 1, False), (False, 2, True)]
)
def test_a_centre_that_may_have_slipped_moves_no_clock_alone(firm, pairs, moved):
    centres = {(0, 2): FIRM} | dict(
        [((0, 1), (3.0, 0.1, firm)), ((1, 2), (-3.0, 0.1, firm))][:pairs]
    )
    verdict = fitted(np.zeros((COUNT, 3)), "ABC", "A", 0, centres).verdicts["B"]
    assert verdict.history.error_at(0) == pytest.approx(3 * moved, abs=0.05)
    assert verdict.level_sigma_s > MAX_SIGMA_S or moved


def test_two_steady_clocks_at_different_levels_are_both_in_doubt():
    outcome = fitted(np.zeros((COUNT, 2)), seed=0, centres={(0, 1): (3.0, 0.1, True)})
    assert model(outcome)[1].min() > 1


def test_two_clocks_that_are_off_alike_are_both_moved():
    centres = {(0, 1): (5.0, 0.1, True), (0, 2): (5.0, 0.1, True), (1, 2): FIRM}
    errors_s = model(fitted(np.zeros((COUNT, 3)), "ABC", "A", 0, centres))[0]
    assert errors_s[0] == pytest.approx([0, 5, 5], abs=0.05)


def test_a_later_rest_that_the_arrivals_favour_is_exactly_zero():
    centres = {(0, 1): (0.08, 0.1, True)}
    errors_s = model(fitted(np.outer(DAYS < 20, [0, 0.9]), "AB", "A", 0, centres))[0][:, 1]
    assert errors_s[0] == pytest.approx(0.9, abs=0.04) and errors_s[-1] == 0


def test_a_land_station_without_delays_does_not_stop_a_cruise():
    true_s = np.outer(DAYS, [np.nan, -0.02, 0.005, 0.03])
    syncs = {name: [(0, 0.0), (DAYS[-1] * DAY_S, true_s[-1, n])] for n, name in enumerate("BCD", 1)}
    verdicts = fitted(true_s, seed=0, syncs=syncs).verdicts
    for n, name in enumerate("BCD", 1):
        assert verdicts[name].rows.model_s == pytest.approx(true_s[:, n], abs=0.05)


def test_a_lone_land_station_keeps_its_own_loss_of_lock():
    true_s = np.outer(DAYS, [0, -0.01, 0.005, 0.012])
    true_s[:, 0] = 0.06 * np.maximum(DAYS - DAYS[-15], 0)
    syncs = {name: [(0, 0.0), (DAYS[-1] * DAY_S, true_s[-1, n])] for n, name in enumerate("BCD", 1)}
    outcome = fitted(true_s, seed=0, syncs=syncs)
    for n, name in enumerate("ABCD"):
        assert outcome.verdicts[name].rows.model_s == pytest.approx(true_s[:, n], abs=0.1)
    assert "No other clock confirms that A" in outcome.warnings[0]


def test_two_skews_with_one_blunder_do_not_outvote_two_clocks_with_gps():
    true_s = np.outer(DAYS, [0, 0, 0.005, 0.012])
    end_s = DAYS[-1] * DAY_S
    syncs = {name: [(0, 0.0), (end_s, true_s[-1, n] + 1)] for n, name in enumerate("CD", 2)}
    verdicts = fitted(true_s, seed=0, syncs=syncs).verdicts
    assert not verdicts["A"].rows.model_s.any()
    assert [sync.sign for name in "CD" for sync in verdicts[name].syncs] == [1, 0, 1, 0]


def test_a_lone_sync_that_the_firm_centres_deny_is_named_and_doubted():
    centres = dict.fromkeys([(0, 1), (0, 2), (1, 2)], FIRM)
    outcome = fitted(np.zeros((COUNT, 3)), "ABC", "A", 0, centres, syncs={"B": [(0, 1.0)]})
    history = outcome.verdicts["B"].history
    assert abs(history.error_at(0)) < 2.2 * history.sigma_at(0)
    assert "The correlations of B lie" in outcome.warnings[0]


def test_a_visit_early_in_a_gap_sets_the_clock_for_the_time_after_it():
    true_s = np.outer(DAYS < 20, [0, 0, 1.0])
    seen_s = true_s.copy()
    seen_s[19:26, 2] = np.nan
    verdict = fitted(seen_s, "ABC", "A", 0, syncs={"C": [(20 * DAY_S, 0.0)]}).verdicts["C"]
    assert verdict.rows.model_s[[0, -1]] == pytest.approx([1, 0], abs=0.05)
