"""The scoreboard must not pass a false claim. A quick part of it must find none."""

import random
from types import SimpleNamespace

import numpy as np
import pytest

from noiseclock.base.times import DAY_S, HOUR_S, day_start_s, iso_time
from noiseclock.simulation.faults import clock_error_s
from tests.benchmarks import scoreboard
from tests.benchmarks.board import archives, cruise, field, lock, null, seeded
from tests.benchmarks.board.cases import KANSAS
from tests.benchmarks.board.networks import FIRST_UNSEEN, SIMULATED, Folders, healthy_network
from tests.benchmarks.board.scoring import (
    LOWEST_SCORE,
    UNRESOLVED_SCORE,
    Said,
    Score,
    Truth,
    false_claim,
    log_score,
    score,
)
from tests.benchmarks.fault_scenarios import dated_fault
from tests.benchmarks.scoreboard import PARTS, listing, run_part, seeds_of, totals

START_S = day_start_s("2024-01-01")
SPAN = START_S, START_S + 10 * DAY_S
JUMP = dated_fault("jump", "XX.B", START_S + 5.5 * DAY_S, value=2.0)


@pytest.fixture(scope="module")
def folders(real_data, tmp_path_factory):
    return Folders(tmp_path_factory.mktemp("scoreboard"), real_data)


def row(day, error_s, sigma_s, status="measured", **more):
    time = iso_time(START_S + (day + 0.5) * DAY_S)
    numbers = {"clock_error_s": error_s, "sigma_s": sigma_s, **more}
    return {"station": "XX.B", "time": time, "status": status} | {
        key: str(value) for key, value in numbers.items()
    }


def event(kind, first_day, last_day, value, sigma=0.0, time_sigma_s=0.0):
    start, end = (iso_time(START_S + day * DAY_S) for day in (first_day, last_day))
    numbers = {"value": str(value), "sigma": str(sigma), "time_sigma_s": str(time_sigma_s)}
    return {"station": "XX.B", "kind": kind, "start": start, "end": end, **numbers}


def scored(rows=(), events=(), faults=(), sigma_at=None, **truth):
    said = Said(list(rows), list(events), {}, {"XX.B": sigma_at})
    return totals([score("", Truth({"XX.B": faults}, SPAN, **truth), said)])


def stand_in(stations, days):
    """It has the stations and the days of a network."""
    return SimpleNamespace(
        healthy=[f"XX.S{n}" for n in range(stations)],
        days=range(days),
        span=lambda first, count: (START_S + first * DAY_S, START_S + (first + count) * DAY_S),
    )


@pytest.mark.parametrize(
    ("sentence", "false"),
    [
        ("kept time", True),
        ("kept time (4 of 10 stacks unresolved)", True),
        ("could not be resolved", False),
        ("kept time to within 1 s from 2024-01-01 to 2024-01-10, and was steady to 0.2 s", True),
        ("kept time within 2.5 s from 2024-01-01 to 2024-01-10", False),
        ("kept time within 50 ms from 2024-01-01 to 2024-01-10", True),
        ("kept time within 0.1 s from 2024-01-01 to 2024-01-05", True),
        ("kept time within 0.1 s from 2024-01-01 to 2024-01-06; no match since", False),
        ("kept time within 0.1 s from 2024-01-01 to 2024-01-07; no match since", True),
        ("kept time from 2024-01-01 to 2024-01-06 at 12:00, then jumped on 2024-01-06", False),
        ("kept time from 2024-01-01 to 2024-01-06 at 18:00, then jumped on 2024-01-06", True),
    ],
)
def test_kept_time_is_false_of_a_jump_that_it_covers_or_passes_over(sentence, false):
    assert bool(false_claim(sentence, *Truth({"XX.B": [JUMP]}, SPAN).hours("XX.B"))) == false


def test_an_error_while_there_are_no_data_belies_no_claim():
    truth = Truth({"XX.B": [JUMP]}, SPAN, {"XX.B": [(START_S + 5 * DAY_S, SPAN[1])]})
    assert not false_claim("kept time", *truth.hours("XX.B"))


def test_only_trusted_values_beyond_both_limits_are_wrong():
    rows = [
        row(0, 0.29, 0.01, "measured"),
        row(1, 1.0, 0.6, "measured"),
        row(2, 1.0, 0.1, "measured"),
        row(3, 1.0, "", "interpolated"),
        row(4, "", "", "unresolved"),
        row(5, "", "", "no_data"),
    ]
    result = score("", Truth({"XX.B": [JUMP]}, SPAN), Said(rows, [], {"XX.B": "kept time"}))
    sums = totals([result])
    assert (sums["wrong"], sums["false_kept"], sums["found"], sums["to_find"]) == (2, 1, 0, 1)
    assert (sums["resolved"], sums["covered"]) == (4 / 5, 1 / 4)


def test_whatever_is_said_of_a_deaf_station_is_false():
    event = {"station": "XX.B", "kind": "jump", "value": "1"}
    event["start"] = event["end"] = iso_time(START_S + DAY_S)
    said = Said([row(0, 0, 9, "measured")], [event], {"XX.B": "kept time within 99 s"})
    result = score("", Truth({"XX.B": []}, SPAN, deaf={"XX.B": SPAN}), said)
    assert (result.wrong, result.false_events, result.false_kept) == (1, 1, 1)


@pytest.mark.parametrize(("kind", "false"), [("unmatched", 0), ("response", 1)])
def test_a_clock_fault_excuses_a_finding_but_not_a_new_response(kind, false):
    said = Said([], [{"station": "XX.B", "kind": kind}], {})
    assert score("", Truth({"XX.B": [JUMP]}, SPAN), said).false_events == false
    assert score("", Truth({"XX.B": []}, SPAN), said).false_events == 1


def test_a_right_answer_beats_silence_which_beats_a_huge_sigma_and_a_wrong_answer():
    answers = [(0.02, 0.03), (0.02, 1), ("", "", "unresolved"), (0.02, 100), (5, 0.03)]
    scores = [scored([row(0, *answer)])["log_score"] for answer in answers]
    assert scores == sorted(set(scores), reverse=True)
    assert scores[2] == UNRESOLVED_SCORE and scores[-1] == pytest.approx(LOWEST_SCORE, abs=0.1)


def test_an_honest_sigma_scores_best_and_one_of_zero_earns_no_fortune():
    miss_s = 0.05 * np.random.default_rng(0).standard_t(4, 20000)
    assert np.argmax([log_score(miss_s, s).mean() for s in (0.03, 0.04, 0.05, 0.06, 0.08)]) == 2
    assert log_score(0.0, 0.0) < 6
    assert log_score(200 * miss_s, 10.0).mean() == pytest.approx(UNRESOLVED_SCORE, abs=0.05)


def test_the_level_counts_in_the_uncertainty():
    def log_score_of(sigma_s, **level):
        return scored([row(0, 1.0, sigma_s, **level)])["log_score"]

    assert log_score_of(0.03, level="symmetry", level_sigma_s=2) == log_score_of(2)
    assert log_score_of(0.03, level="first_stretch", level_sigma_s="") == log_score_of(10)
    assert log_score_of(0.03, level="sync", level_sigma_s="") == log_score_of(0.03)


@pytest.mark.parametrize("sigmas", [(0.03, {}), (2, {"relative_sigma_s": 0.03})])
def test_an_uncertain_level_excuses_a_constant_but_not_a_stray_value(sigmas):
    sigma_s, relative = sigmas
    errors_s = 1.0, 1.01, 0.99, 3.0
    sums = scored(row(*each, sigma_s, level_sigma_s=2, **relative) for each in enumerate(errors_s))
    assert (sums["wrong"], sums["wrong_scenarios"]) == (1, 1)
    assert (sums["covered"], sums["relative_covered"]) == (1, 3 / 4)


def test_a_model_is_not_covered_by_being_rightly_zero():
    models_s = {0: 0, 1: 0, 2: 0.1, 7: 2.01, 8: 0, 9: ""}
    rows = [row(day, "", "", "unresolved", model_s=model_s) for day, model_s in models_s.items()]
    sums = scored(rows, faults=[JUMP], sigma_at=lambda _: 0.02)
    assert (sums["model_covered"], sums["model_close"]) == (1 / 3, 3 / 6)
    assert (sums["model_worst_s"], sums["model_rms_s"]) == pytest.approx((2, 0.8956), abs=1e-4)


@pytest.mark.parametrize(
    ("claim", "found", "false"),
    [
        ((5.5, 5.5, 2.1, 0.02), 1, 0),
        ((5.5, 5.5, 3.0, 0.02), 0, 1),
        ((5.5, 5.5, 3.0, 0.5), 1, 0),
        ((5.5, 5.5, 2.0, 100), 0, 0),
        ((8, 8, 2.0, 0.02), 0, 1),
        ((8, 8, 2.0, 0.02, DAY_S), 1, 0),
        ((5, 9, 2.0, 0.02), 1, 0),
        ((8, 8, 2.0, 0.02, 30 * DAY_S), 0, 0),
        ((0, 10, 2.0, 0.02), 0, 0),
    ],
)
def test_a_jump_is_found_within_its_sigmas_unless_they_are_useless(claim, found, false):
    sums = scored(events=[event("jump", *claim)], faults=[JUMP])
    assert (sums["found"], sums["to_find"], sums["false_events"]) == (found, 1, false)


def test_a_huge_sigma_does_not_excuse_an_event_of_a_healthy_clock():
    claims = [event(kind, 2, 3, 1.0, 100) for kind in ("jump", "drift", "offset")]
    assert scored(events=claims)["false_events"] == 3


def test_a_tiny_drift_need_not_be_reported_and_is_not_false_if_true():
    tiny = [dated_fault("drift", "XX.B", START_S, value=0.002)]
    claim = [event("drift", 0, 10, 0.0015, 0.0003)]
    assert scored(faults=tiny)["to_find"] == 0
    assert scored(events=claim, faults=tiny)["false_events"] == 0
    assert scored(events=claim)["false_events"] == 1
    assert scored(events=claim, free=("XX.B",))["false_events"] == 0
    assert scored(events=[event("drift", 0, 10, 0.01, 0.001)], free=("XX.B",))["false_events"] == 1


def test_the_limits_shrink_with_the_period():
    jump = dated_fault("jump", "XX.B", START_S + 5.5 * DAY_S, value=0.05)
    said = [row(0, 0.1, 0.001)], [event("jump", 5.5, 5.5, 0.1, 0.001)], [jump]
    usual, dense = scored(*said), scored(*said, scale=0.08)
    assert (usual["wrong"], usual["found"], dense["wrong"], dense["found"]) == (0, 1, 1, 0)


def test_a_loss_of_lock_is_one_drift_that_reaches_its_size_and_ends_at_zero():
    span, regained = (START_S, START_S + 40 * DAY_S), 0
    for seed in range(40):
        faults = lock.draw_loss(random.Random(seed), "XX.B", span)
        error_s = clock_error_s(faults, np.arange(*span, 600))
        steps = sum(fault.kind == "jump" for fault in faults)
        assert error_s[0] == 0 and 0.49 < np.abs(error_s).max() <= 5
        assert (abs(error_s[-1]) < 1e-9) == steps
        assert score("", Truth({"XX.B": faults}, span), Said([], [], {})).to_find == 1 + steps
        regained += steps
    assert 25 < regained < 40


def test_a_cruise_has_true_skews_unless_it_says_otherwise():
    plans = [cruise.draw_cruise(seed, stand_in(2 + seed % 5, 60)) for seed in range(100)]
    for plan in plans:
        true_s = {name: clock_error_s(plan.faults[name], plan.span[1]) for name in plan.skews}
        wrong = sum(abs(true_s[name] - skew_s) > 1e-4 for name, skew_s in plan.skews.items())
        assert wrong == {"true skews": 0, "one wrong skew": 1}.get(plan.trouble, len(plan.skews))
        assert plan.reference or plan.skews
        assert not plan.faults.get(plan.reference) and plan.reference not in plan.syncs()
    assert len({plan.trouble for plan in plans}) == 3


@pytest.mark.parametrize(
    ("given_s", "verdict", "met"),
    [
        (2, "agrees", [True]),
        (2, "disagrees", [False]),
        (-2, "disagrees", [True, True]),
        (-2, "unresolved", [True, False]),
    ],
)
def test_only_a_wrong_skew_may_disagree_and_it_must(given_s, verdict, met):
    sync = {"station": "XX.B", "time": iso_time(SPAN[1]), "given_s": given_s, "verdict": verdict}
    cruise.judge_syncs(result := Score(""), [sync], {"XX.B": [JUMP]})
    assert [each for _, each in result.goals] == met


def test_unseen_seeds_are_dealt_the_same_networks_and_kinds():
    rounds = [seeded.WITH_FAULTS, seeded.WITHOUT, null.SOURCES, cruise.NETWORKS, lock.NETWORKS]
    lengths = [*map(len, rounds), *(len(field.KINDS) * len(k[1]) for k in field.KINDS.values())]
    assert all(scoreboard.UNSEEN_SHIFT % length == 0 for length in lengths)
    for part in PARTS:
        assert max(seeds_of(part)) < FIRST_UNSEEN
        assert (min(seeds_of(part, unseen=True)) >= FIRST_UNSEEN) != (part in scoreboard.FIXED)


def test_failures_of_unseen_seeds_are_counted_but_neither_listed_nor_saved(tmp_path):
    scores = [Score("a", 2, failures=["shown"]), Score("b", 5000, wrong=7, failures=["hidden"])]
    scoreboard.save({"lock": scores}, tmp_path / "run.json")
    for text in "".join(listing("lock", scores)), (tmp_path / "run.json").read_text():
        assert "shown" in text and "hidden" not in text
    assert totals(scoreboard.load(tmp_path / "run.json")["lock"])["wrong"] == 7


def test_two_runs_are_compared_on_the_seeds_that_both_have(tmp_path, capsys):
    paths = [str(tmp_path / name) for name in "abc"]
    scoreboard.save({"lock": [Score("", n, "gofar", wrong=7) for n in (1, 2)]}, paths[0])
    scoreboard.save({"lock": [Score("", 1, crashes=1)]}, paths[1])
    scoreboard.save({"lock": [Score("", 3)]}, paths[2])
    assert scoreboard.main(["--compare", *paths[:2], "--by", "network"]) == 0
    first, second = capsys.readouterr().out.splitlines()[-2:]
    assert "gofar, A" in first and "7 (0)" in first and "gofar, B" in second and "0 (0)" in second
    with pytest.raises(SystemExit):
        scoreboard.main(["--compare", *paths[1:]])
    assert "no part and seed in common" in capsys.readouterr().err


def test_the_seeds_hold_a_thousand_faults():
    sizes = {name: (own["stations"], own["days"]) for name, own in SIMULATED.items()}
    sizes |= {"neonor2": (3, 77), "kansas": (4, 7), "gofar": (2, 12)}
    names, count = seeded.WITH_FAULTS, 0
    for seed in PARTS["seeded"][1]:
        faults = seeded.draw_scenario(seed, stand_in(*sizes[names[seed % len(names)]]))[0]
        count += sum(fault.kind != "gap" for own in faults.values() for fault in own)
    assert count >= 1000


def tuning_seeds(dealt, names, count):
    """The first seeds that are dealt one of these networks."""
    return [seed for seed in range(2, 999) if dealt[seed % len(dealt)] in names][:count]


def test_nothing_is_said_of_pairs_that_cannot_correlate(folders):
    scores = run_part("null", tuning_seeds(null.SOURCES, ["noise", "kansas"], 6), folders)
    assert list(listing("null", scores)) == []


def test_short_healthy_records_have_no_event(folders):
    scores = run_part("healthy", tuning_seeds(seeded.WITHOUT, ["kansas"], 3), folders)
    assert list(listing("healthy", scores)) == [] and totals(scores)["resolved"] > 0.5


def test_a_fault_in_cached_correlations_is_scored_as_found(folders):
    network = healthy_network("kansas", folders)
    jump = dated_fault("jump", KANSAS[1], network.span()[0] + 3.3 * DAY_S, value=-400, gap_s=7200)
    faults = dict.fromkeys(KANSAS, ()) | {KANSAS[1]: [jump]}
    result = seeded.in_process("kansas", network, faults, network.span(), KANSAS[0])
    assert (result.found, result.to_find, result.wrong, result.false_kept) == (1, 1, 0, 0)


def test_corrected_records_are_held_to_the_true_times_of_their_samples(folders, monkeypatch):
    start_s, (reference, faulty) = day_start_s("2022-05-17"), KANSAS[:2]
    pieces = archives.healthy_pieces("kansas", KANSAS[:3], (start_s, start_s + 4 * DAY_S), folders)
    pieces[faulty] = archives.restarted(
        pieces[faulty], start_s + 2.1 * DAY_S, HOUR_S, lambda piece: piece.changed(late_s=30)
    )
    folder = folders.cache / "late"
    said = archives.run_archive(folder, "kansas", pieces, reference, folders, "correct")
    assert "jump" in said.sentences[faulty]
    assert archives.audit(folder, faulty, pieces[faulty]) == (1.0, 0)
    assert said.model_sigmas[faulty](start_s + 3.5 * DAY_S) > 0
    # Had the stamps been true, the same correction would have spoilt the last two days.
    true = [archives.Piece(p.trace, p.trace.times("timestamp")) for p in pieces[faulty]]
    assert archives.audit(folder, faulty, true) == (0.5, 0)
    # Four days do not show the level, so those records have quality D, whose version is 2.
    monkeypatch.setattr(archives, "_QUALITY_Q", 2)
    assert archives.audit(folder, faulty, true) == (0.5, 2)
