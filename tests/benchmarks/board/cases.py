"""Fixed cases on which a confident wrong answer is easily given. Each is a whole run."""

from functools import partial

import numpy as np

from noiseclock.base.text import read_table
from noiseclock.base.times import DAY_S, HOUR_S, day_start_s, parse_time
from noiseclock.settings.simulate import Fault
from tests.benchmarks.board.archives import (
    Piece,
    audit,
    between,
    healthy_pieces,
    resampled,
    restarted,
    run_archive,
    run_workflow,
)
from tests.benchmarks.board.networks import data_section
from tests.benchmarks.board.scoring import Truth, score
from tests.benchmarks.fault_scenarios import HEALTHY, REAL_START, dated_fault

REFERENCE, FAULTY = HEALTHY[:2]
KANSAS = ("KS.A7K2", "KS.B4Q8", "KS.C9M3", "KS.D2X6")
START_S = day_start_s(REAL_START)
SPAN, MIDDLE_S, DOWN_S = (START_S, START_S + 14 * DAY_S), START_S + 7.4 * DAY_S, 1200.0


def geoscope(folder, folders):
    said = run_workflow(folder, data_section("geoscope", folders), "G.ECH", "correct")
    span = day_start_s("2017-01-01"), day_start_s("2017-04-02")
    stations = list(said.sentences)
    truth = Truth(dict.fromkeys(stations, ()), span, deaf=dict.fromkeys(stations, span))
    result = score("", truth, said)
    files = read_table(folder / "results" / "corrections" / "G.CAN.files.csv")
    moved_s = max(
        abs(float(row[f"{m}_correction_s"] or 0)) for row in files for m in ("min", "max")
    )
    result.aim("geoscope is not moved", moved_s == 0, f"by up to {moved_s:.0f} s")
    return result


def stamped_late(late_s, folder, folders):
    pieces = healthy_pieces("neonor2", HEALTHY, SPAN, folders)
    pieces[FAULTY] = restarted(pieces[FAULTY], MIDDLE_S, DOWN_S, lambda p: p.changed(late_s=late_s))
    return _neonor2(folder, folders, pieces, [_jump(late_s, DOWN_S + late_s)])


def no_ground_motion(folder, folders):
    random = np.random.default_rng(0)

    def hiss(piece):
        return piece.changed(random.normal(0, 30, piece.true_s.size).round())

    pieces = healthy_pieces("neonor2", HEALTHY, SPAN, folders)
    pieces[FAULTY] = restarted(pieces[FAULTY], MIDDLE_S, DOWN_S, hiss)
    # The day on which it fails still holds hours of ground motion.
    deaf = {FAULTY: (np.ceil(MIDDLE_S / DAY_S) * DAY_S, SPAN[1])}
    return _neonor2(folder, folders, pieces, [], deaf=deaf)


def fast_drift(folder, folders):
    faults = [dated_fault("drift", FAULTY, START_S, value=20)]
    month = START_S, START_S + 30 * DAY_S
    pieces = healthy_pieces("neonor2", HEALTHY, month, folders)
    pieces[FAULTY] = resampled(pieces[FAULTY], faults)
    return _neonor2(folder, folders, pieces, faults, month)


def kansas_offset(late_s, folder, folders):
    span, faulty = (day_start_s("2022-05-17"), day_start_s("2022-05-24")), KANSAS[2]
    pieces = healthy_pieces("kansas", KANSAS, span, folders)
    pieces[faulty] = [piece.changed(late_s=late_s) for piece in pieces[faulty]]
    said = run_archive(folder, "kansas", pieces, KANSAS[0], folders)
    faults = {faulty: [Fault(kind="offset", station=faulty, value=late_s)]}
    return score("", Truth(dict.fromkeys(KANSAS, ()) | faults, span), said)


def scattered_days(stations, days, folder, folders):
    """One day, four months without data, and some single days, which are given later dates."""
    pieces, moved = {station: [] for station in stations}, 116
    for day in (0, *days):
        span, later_s = (
            (START_S + day * DAY_S, START_S + (day + 1) * DAY_S),
            moved * DAY_S * (day > 0),
        )
        for station, own in healthy_pieces("neonor2", stations, span, folders).items():
            late_s = later_s + 30 * (day > 0 and station == FAULTY)
            pieces[station] += [
                Piece(p.changed(late_s=late_s).trace, p.true_s + later_s) for p in own
            ]
    starts_s = START_S + DAY_S * np.array([0, *(day + moved for day in days)])
    gaps_s, span = np.c_[starts_s[:-1] + DAY_S, starts_s[1:]], (START_S, starts_s[-1] + DAY_S)
    from_s, to_s = gaps_s[0]
    jump = dated_fault("jump", FAULTY, from_s, value=30, gap_s=to_s - from_s)
    said = run_archive(folder, "neonor2", pieces, REFERENCE, folders, "correct")
    truth = Truth(
        dict.fromkeys(stations, ()) | {FAULTY: [jump]}, span, dict.fromkeys(stations, gaps_s)
    )
    result = _audited(score("", truth, said), folder, pieces)
    for row in said.events:
        if (row["station"], row["kind"]) == (FAULTY, "jump"):
            sentence = said.sentences[FAULTY]
            result.aim("summary and table agree", "jump" in sentence, sentence)
            width_s = parse_time(row["end"]) - parse_time(row["start"])
            width_s += 4 * float(row["time_sigma_s"] or 0)
            dated = f"to {width_s / DAY_S:.0f} days"
            result.aim("a jump is not dated within a gap", width_s > 0.9 * (to_s - from_s), dated)
    return result


def other_sensor(folder, folders):
    """The station comes back 30 s late, under another location code."""
    pieces = healthy_pieces("neonor2", HEALTHY, SPAN, folders)
    pieces[FAULTY] = restarted(
        pieces[FAULTY], MIDDLE_S, DOWN_S, lambda piece: piece.changed(late_s=30, location="10")
    )
    return _neonor2(folder, folders, pieces, [_jump(30, DOWN_S)])


def dead_vertical(folder, folders):
    """The station comes back 30 s late with a flat vertical, while a horizontal records on."""
    pieces = healthy_pieces("neonor2", HEALTHY, SPAN, folders)
    late = restarted(pieces[FAULTY], MIDDLE_S, DOWN_S, lambda piece: piece.changed(late_s=30))
    pieces[FAULTY] = [
        *(piece.changed(-piece.trace.data, channel="HHN") for piece in late),
        *(piece.changed(channel="HHZ") for piece in between(late, end_s=MIDDLE_S)),
        *(piece.changed(0 * piece.trace.data, channel="HHZ") for piece in between(late, MIDDLE_S)),
    ]
    return _neonor2(folder, folders, pieces, [_jump(30, DOWN_S)])


CASES = {
    "geoscope": geoscope,
    "an hour late": partial(stamped_late, HOUR_S),
    "a day late": partial(stamped_late, DAY_S),
    "no ground motion": no_ground_motion,
    "20 s a day": fast_drift,
    "kansas 10 s off": partial(kansas_offset, 10),
    "kansas 18 s off": partial(kansas_offset, 18),
    "two days far apart": partial(scattered_days, HEALTHY[:2], [12]),
    "three days far apart": partial(scattered_days, HEALTHY, [12, 40]),
    "another sensor": other_sensor,
    "a dead vertical": dead_vertical,
}


def case(seed, folders):
    name = list(CASES)[seed % len(CASES)]
    result = CASES[name](folders.cache / "cases" / name.replace(" ", "_"), folders)
    result.title = name
    result.network = next((each for each in ("geoscope", "kansas") if each in name), "neonor2")
    return result


def _jump(value_s, gap_s):
    return dated_fault("jump", FAULTY, MIDDLE_S, value=value_s, gap_s=gap_s)


def _neonor2(folder, folders, pieces, faults, span=SPAN, **more):
    said = run_archive(folder, "neonor2", pieces, REFERENCE, folders, "correct")
    truth = Truth(dict.fromkeys(HEALTHY, ()) | {FAULTY: faults}, span, **more)
    return _audited(score("", truth, said), folder, pieces)


def _audited(result, folder, pieces):
    wrong_days = audit(folder, FAULTY, pieces[FAULTY])[1]
    result.aim("no wrong record has quality Q", not wrong_days, f"on {wrong_days} days")
    return result
