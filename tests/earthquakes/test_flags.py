from dataclasses import replace

import numpy as np
import obspy
import pytest
import xarray as xr
from pymseed import MS3Record

from noiseclock.base.netcdf import to_datetime
from noiseclock.clock.amend import only_locked, with_flags
from noiseclock.clock.station.events import Event
from noiseclock.earthquakes.witnesses import Witnesses
from noiseclock.settings.load import load_settings
from noiseclock.workflow.planning import make_plan
from tests.clock.stacks import fitted
from tests.earthquakes.made_up import DAY, TIMELINE, assert_one_account, verdict

START = obspy.UTCDateTime("2020-01-01")
RECORD_S = 1120


def flags_of(tmp_path, state, version=2, order=">"):
    """The plan's flags for three day files, whose records have the `state` of their hour."""
    for day in range(3):
        header = {
            "station": "A",
            "channel": "LHZ",
            "starttime": START + day * DAY + 1e-6,
            "delta": 10,
        }
        path, trace = tmp_path / f"{day}.mseed", obspy.Trace(np.arange(8640, dtype="i4"), header)
        trace.write(path, "MSEED", encoding="INT32", reclen=512, byteorder=order)
        content = bytearray(path.read_bytes())
        for number, at in enumerate(range(0, len(content), 512)):
            locked, questionable, quality = state(24 * day + number * RECORD_S / 3600)
            content[at + 37], content[at + 38] = 32 * locked, 128 * questionable
            assert 1001 in (
                int.from_bytes(content[at + 48 : at + 50], end) for end in ("big", "little")
            )
            content[at + 52] = quality
        path.write_bytes(content)
        if version == 3:
            parts = []
            for record in MS3Record.from_file(str(path), unpack_data=True):
                record.formatversion = 3
                parts += record.generate()
            path.write_bytes(b"".join(parts))
    (tmp_path / "sites.csv").write_text("station,latitude,longitude\nA,70,0\n")
    data = {"waveforms": str(tmp_path / "*.mseed"), "metadata": str(tmp_path / "sites.csv")}
    plan = make_plan(load_settings({"results": str(tmp_path / "out"), "data": data}))
    return next(iter(plan.flags.values()), None)


def hours(spans):
    return [[round((time_s - START.timestamp) / 3600) for time_s in span] for span in spans]


@pytest.mark.parametrize(("version", "order"), [(2, ">"), (2, "<"), (3, ">")])
def test_a_loss_of_lock_over_a_whole_file(tmp_path, version, order):
    def state(hour):
        lost = 20 <= hour < 55
        return not lost, 60 <= hour < 62, 0 if lost else 90

    flags = flags_of(tmp_path, state, version, order)
    found = {kind: hours(spans) for kind, spans in flags["doubts"].items()}
    assert found == {"unlocked": [[20, 55]], "low_quality": [[20, 55]], "questionable": [[60, 62]]}
    assert flags["quality"] == [0, 90]


def test_flags_that_are_never_set_are_no_doubt(tmp_path):
    assert flags_of(tmp_path, lambda hour: (0, 0, 0)) is None
    assert flags_of(tmp_path, lambda hour: (0, 0, 100))["doubts"] == {"low_quality": []}


def test_a_receiver_that_wakes_once_an_hour_has_lost_no_lock(tmp_path):
    assert flags_of(tmp_path, lambda hour: (hour % 1 < 0.4, 0, 0))["doubts"] == {"unlocked": []}


def unlocked(*days):
    return {"doubts": {"unlocked": [(a * DAY, b * DAY) for a, b in days]}, "quality": []}


def flagged(clock, flags):
    amended = with_flags(clock, flags, TIMELINE)
    assert_one_account(amended)
    return amended


def test_the_zero_is_the_time_with_lock_unless_the_symmetry_or_a_sync_denies_it():
    def first_and_last(**more):
        errors_s = np.outer(np.arange(60) >= 20, [0, -7.0])
        clock = fitted(errors_s, "AB", "A", unlocked={"B": [(0, 20 * DAY)]}, **more).verdicts["B"]
        return clock.history.level, *clock.history.error_at([DAY, 50 * DAY]).round(2)

    assert first_and_last() == ("flags", 7, 0)
    assert first_and_last(centres={(0, 1): (0.0, 0.2, True)}) == ("first_stretch", 0, -7)
    assert first_and_last(syncs={"B": [(0, 0.0)]}) == ("sync", 0, -7)


def test_a_jump_is_noted_as_the_lock_returns():
    clock = flagged(verdict("A", [(0, 7.0), (20, 0.0)]), unlocked((0, 20)))
    assert clock.events[0].note == "as the lock returns"


def test_a_loss_of_lock_alone_is_no_fault():
    clock = flagged(verdict("A"), unlocked((10, 30)))
    assert not clock.events and not clock.rows.clock_error_s.any()
    assert clock.remarks == ("no lock in the headers from 1970-01-11 00:00 to 1970-01-31 00:00",)


@pytest.mark.parametrize(("lost_day", "jump_day"), [(20.1, 20.1), (19.9, 19.9), (21, 20)])
def test_a_jump_moves_to_a_loss_of_lock_only_within_its_own_uncertainty(lost_day, jump_day):
    clock = flagged(verdict("A", [(0, 0.0), (20, 3.0)], vague_s=3600), unlocked((lost_day, 60)))
    assert clock.events[0].start_s == jump_day * DAY
    assert clock.history.error_at(jump_day * DAY + np.array([-1, 1])).tolist() == [0, 3]
    assert ("loss of lock" in clock.events[0].note) == (lost_day == jump_day)


def test_a_drift_that_starts_with_a_loss_of_lock():
    clock = replace(verdict("A"), events=[Event("A", "drift", 20 * DAY, 60 * DAY, 0.1, 0.01)])
    assert flagged(clock, unlocked((19.5, 60))).events[0].note == "starts with a loss of lock"


def test_of_two_clocks_the_locked_one_is_chosen_only_if_both_set_flags():
    assert only_locked({"A": unlocked((5, 9)), "B": unlocked()}, "AB") == "B"
    assert only_locked({"A": unlocked((5, 9))}, "AB") is None
    assert only_locked({"A": unlocked(), "B": unlocked()}, "AB") is None


@pytest.mark.parametrize(("jump_day", "chosen"), [(5, True), (9, True), (40, False)])
def test_a_loss_of_lock_takes_no_blame_for_a_jump_at_another_time(jump_day, chosen):
    def invert(reference=()):
        error_s = np.outer(TIMELINE.centres_s > jump_day * DAY, [30.0, 0.0])
        variables = {
            "error_s": (("time", "station"), error_s),
            "sigma_s": (("time", "station"), np.full(error_s.shape, 0.05)),
            "trusted": ("station", np.isin(["A", "B"], reference)),
            "steady": ("station", [True, False]),
        }
        coordinates = {"time": to_datetime(TIMELINE.centres_s), "station": ["A", "B"]}
        return xr.Dataset(variables, coordinates, {"warnings": ""})

    witnesses = Witnesses([], {"A": unlocked((5, 9)), "B": unlocked()}, [], {}, None)
    assert witnesses.referred(invert).trusted.data.tolist() == [False, chosen]
