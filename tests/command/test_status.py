"""`noiseclock status` calls a clock well only if it was shown right up to the present."""

import json
import os
import re
import time
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from noiseclock.base.netcdf import to_datetime, write_dataset
from noiseclock.base.text import write_table
from noiseclock.base.times import DAY_S, iso_time
from noiseclock.clock import reasons
from noiseclock.clock.results import EVENT_COLUMNS, SYNC_COLUMNS
from noiseclock.command.main import main
from noiseclock.command.status import read_status
from noiseclock.workflow.job import Job
from noiseclock.workflow.worker import execute

START_S = (time.time() // DAY_S - 4) * DAY_S
HEALTHY = [0, 0, 0, 0]


def write_run(folder, days, events=(), ran=4.2, other=HEALTHY, symmetry_s=0.0, warnings="", **fit):
    """A run in which each day of XX.A and XX.B has an error, or a reason. XX.R is the reference.

    Without `fit`, which describes XX.A, the results are those of an earlier release.
    """
    table = [days, other, HEALTHY]
    model_s = np.array([[np.nan if isinstance(x, str) else x for x in row] for row in table], float)
    reason = np.array([[x if isinstance(x, str) else "" for x in row] for row in table])
    status = np.select(
        [reason == "", reason == reasons.NO_DATA], ["measured", "no_data"], "unresolved"
    )
    status[2], both, seconds = "reference", ("station", "time"), {"units": "s"}
    variables = {
        "model_s": (both, model_s, seconds),
        "sigma_s": (both, model_s * 0 + 0.1, seconds),
        "status": (both, status),
        "reason": (both, reason),
        "level": ("station", ["first_stretch", "first_stretch", "reference"]),
        "symmetry_s": ("station", [symmetry_s, 0, 0], seconds),
        "symmetry_sigma_s": ("station", [0.1] * 3, seconds),
        "change_bound_s": ("station", [0.2, 0.2, np.nan], seconds),
    }
    parameters = {"min_fault_s": 0.2}
    if fit:
        parameters |= {"max_sigma_s": 0.3, "free": fit.get("free", [])}
        variables["level"][1][0] = fit.get("level", "first_stretch")
        variables["level_sigma_s"] = ("station", [fit["level_sigma_s"], 0.1, 0], seconds)
        variables["relative_sigma_s"] = (both, variables["sigma_s"][1].copy(), seconds)
        variables["sigma_s"][1][0] = np.hypot(model_s[0] * 0 + 0.1, fit.get("model_sigma_s", 0))
    times = to_datetime(START_S + DAY_S * (np.arange(4) + 0.5))
    axes = {"station": ["XX.A", "XX.B", "XX.R"], "time": times}
    path = folder / "clock_errors.nc"
    write_dataset(xr.Dataset(variables, axes, {"warnings": warnings}), path, parameters)
    os.utime(path, (START_S + ran * DAY_S,) * 2)
    rows = [
        {"station": "XX.A", "kind": kind, "value": value, "sigma": 0.01}
        | {"start": iso_time(START_S + first * DAY_S), "end": iso_time(START_S + last * DAY_S)}
        for kind, first, last, value in events
    ]
    write_table(rows, EVENT_COLUMNS, folder / "clock_events.csv")


CASES = {
    "healthy": ("well", 0, HEALTHY, [], {}),
    "mended": ("well", 0, [5, 5, 5, 0], [("offset", 0, 3, 5), ("jump", 3, 3, -5)], {}),
    "matches again": ("well", 0, [0, reasons.NO_MATCH, 0, 0], [("unmatched", 1, 2, None)], {}),
    "today is not over": ("well", 0, [0, 0, 0, reasons.TOO_LITTLE], [], {"ran": 3.1}),
    "no match today": ("doubtful", 0, [0, 0, 0, reasons.NO_MATCH], [], {"ran": 3.1}),
    "stopped": ("doubtful", 0, [0, 0, 0, reasons.NO_DATA], [], {}),
    "never shown": ("doubtful", None, [reasons.TOO_WEAK] * 4, [], {}),
    "no bound on the constant": ("doubtful", 0, HEALTHY, [], {"symmetry_s": np.nan}),
    "a warning": ("doubtful", 0, HEALTHY, [], {"warnings": "The reference is the odd one out."}),
    "stamps in the future": ("doubtful", 0, HEALTHY, [], {"ran": 2.9}),
    "within its sigma": ("doubtful", 0.25, [0, 0.25, 0.25, 0.25], [("jump", 1, 1, 0.25)], {}),
    "just mended": ("doubtful", 0, [5] * 4, [("offset", 0, 3.9, 5), ("jump", 3.9, 3.9, -5)], {}),
    "jumped": ("wrong", 5, [0, 5, 5, 5], [("jump", 1, 1, 5)], {}),
    "jumped last evening": ("wrong", 5, HEALTHY, [("jump", 3.8, 3.8, 5)], {}),
    "jumped after noon in a gap": ("wrong", 5, HEALTHY, [("jump", 3.4, 3.7, 5)], {}),
    "jumped before noon in a gap": ("wrong", 5, [0, 0, 0, 5], [("jump", 3.4, 3.7, 5)], {}),
    "wrong, and then lost": ("wrong", 5, [0, 5, 5, reasons.NO_DATA], [("jump", 1, 1, 5)], {}),
    "drifts through zero": ("wrong", 0, [3, 2, 1, 0], [("drift", 0, 4, -1)], {}),
    "reset at noon": ("wrong", 0, HEALTHY, [("resets", 0, 4, 2)], {}),
}


@pytest.mark.parametrize(("state", "error_s", "days", "events", "more"), CASES.values(), ids=CASES)
def test_the_state_is_the_present_one(tmp_path, state, error_s, days, events, more):
    write_run(tmp_path, days, events, **more)
    (found,) = read_status(tmp_path, START_S + 4.5 * DAY_S, stations=["a"])["stations"]
    assert (found["state"], found["clock_error_s"]) == (state, error_s)


LOCK, ASSUMED = {"level_sigma_s": 0.25}, {"level_sigma_s": 2.0, "model_sigma_s": 2.0}
SYNCED = {"level": "sync", "level_sigma_s": 0.001}
JUMP = [("jump", 1, 1, 1)]
# The state, words of its text and of the summary's verdict, and the sigma.
FITTED = {
    "a lock that is shown": (
        "well",
        "correct",
        "kept time to within 0.3 s",
        0.25,
        HEALTHY,
        [],
        LOCK,
    ),
    "an assumed level": (
        "doubtful",
        "only assumed (± 2.00 s)",
        "only assumed",
        2,
        HEALTHY,
        [],
        ASSUMED,
    ),
    "a jump since": ("wrong", "only assumed", "only assumed", 2, [0, 1, 1, 1], JUMP, ASSUMED),
    "no level at all": (
        "doubtful",
        "only assumed",
        "only assumed",
        None,
        HEALTHY,
        [],
        {"level_sigma_s": np.nan},
    ),
    "a rough level": (
        "doubtful",
        "clock.max_sigma_s",
        "off by up to 7 s",
        2,
        HEALTHY,
        [],
        ASSUMED | {"level": "symmetry"},
    ),
    "a rough drift": (
        "doubtful",
        "clock.max_sigma_s",
        "showed no fault",
        0.51,
        HEALTHY,
        [],
        SYNCED | {"model_sigma_s": 0.5},
    ),
    "a drift without an event": (
        "well",
        "correct",
        "kept time to within 0.4 s",
        0.1,
        [0, 0.05, 0.1, 0.15],
        [],
        SYNCED,
    ),
    "milliseconds": (
        "wrong",
        "+0.0040 s",
        "+0.0010 s a day",
        0.1,
        [0.001, 0.002, 0.003, 0.004],
        [("drift", 0, 4, 0.001)],
        SYNCED,
    ),
}


@pytest.mark.parametrize("case", FITTED.values(), ids=FITTED)
def test_the_whole_uncertainty_decides_and_the_summary_agrees(tmp_path, case):
    state, text, history, sigma_s, days, events, fit = case
    write_run(tmp_path, days, events, **fit)
    (found,) = read_status(tmp_path, START_S + 4.5 * DAY_S, stations=["a"])["stations"]
    assert (found["state"], found["sigma_s"]) == (state, pytest.approx(sigma_s, abs=0.01))
    assert text in found["text"] and history in found["history"]
    assert ("kept time" in found["history"]) == (state == "well")


def summary_of(folder, syncs):
    write_table(
        [dict(zip(SYNC_COLUMNS, row, strict=True)) for row in syncs], SYNC_COLUMNS, folder / "syncs"
    )
    inputs = {"errors": folder / "clock_errors.nc", "events": folder / "clock_events.csv"}
    inputs |= {"syncs": folder / "syncs", "table": "", "sign": []}
    parts = inputs, {"text": folder / "summary"}, {"notes": [], "idle_keys": []}, {}
    succeeded, text = execute("summary", Job(*(SimpleNamespace(**part) for part in parts)))
    assert succeeded, text
    return (folder / "summary").read_text(encoding="utf-8")


def test_the_summary_names_free_clocks_assumed_levels_and_syncs(tmp_path):
    write_run(tmp_path, HEALTHY, free=["XX.A", "XX.B"], **ASSUMED)
    rows = [
        (0.0042, 0.004, 0.0004, "agrees"),
        (0.5, -0.49, 0.01, "disagrees"),
        (9, None, None, "disagrees"),
    ]
    syncs = [("XX.A", "T", *row) for row in [*rows, (1, None, None, "unchecked")]]
    said = summary_of(tmp_path, syncs)
    assert "XX.A, XX.B: taken as free" in said and "error of XX.A is only assumed" in said
    assert "+0.0042 s given for T; the fit without it shows +0.0040 ± 0.0004 s." in said
    assert (said.count("not followed"), said.count("check its sign")) == (2, 1)
    assert "nan" not in said
    many = summary_of(tmp_path, syncs * 50)
    assert many.count("\n") < 20 and "agrees with 50 given errors" in many


def test_old_results_and_a_lone_reference_are_not_well(tmp_path):
    def states(day, **options):
        found = read_status(tmp_path, START_S + day * DAY_S, **options)
        return found["exit_code"], {each["state"] for each in found["stations"]}

    write_run(tmp_path, HEALTHY)
    assert states(5.9) == states(6.9, max_age_hours=72) == (0, {"well"})
    assert states(6.1) == (1, {"out_of_date"})
    write_run(tmp_path, [0, 0, 0, reasons.NO_DATA], other=[0, 0, 0, reasons.TOO_WEAK])
    assert states(4.5) == (1, {"doubtful"})


def test_a_station_that_the_run_left_out_is_doubtful(tmp_path):
    write_run(tmp_path, HEALTHY)
    row = {"kind": "skipped_station", "station": "XX.C", "detail": "it has no coordinates"}
    write_table([row], list(row), tmp_path / "data_quality.csv")
    now_s = START_S + 4.5 * DAY_S
    found = read_status(tmp_path, now_s)
    assert (found["exit_code"], found["summary"]) == (1, "doubtful: XX.C; 3 well")
    assert "no coordinates" in read_status(tmp_path, now_s, stations=["C"])["stations"][0]["text"]
    assert read_status(tmp_path, now_s, stations=["A", "B"])["exit_code"] == 0


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(["status", *arguments])
    said = capsys.readouterr()
    assert not said.err
    return ended.value.code, said.out


def test_it_speaks_as_a_nagios_plugin_and_changes_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "noiseclock.yaml").write_text("results: out\ndata: {waveforms: unmounted}")
    assert run(capsys)[0] == 3
    write_run(tmp_path / "out", [0, 5, 5, 5], [("jump", 1, 1, 5)], ran=4)
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    code, said = run(capsys)
    first = "CLOCKS CRITICAL - wrong: XX.A; 2 well | XX.A=5.0000s XX.B=0.0000s XX.R=0.0000s"
    assert (code, said.splitlines()[0], said.count("\n")) == (2, first, 4)
    code, said = run(capsys, "noiseclock.yaml", "--json", "--stations", "B", "*.R")
    assert (code, json.loads(said)["status"], len(json.loads(said)["stations"])) == (0, "OK", 2)
    for wrong in ["--stations", "Z"], ["--max-age-hours", "-1"], ["--what"], ["no.yaml"], ["out"]:
        code, said = run(capsys, *wrong)
        assert code == 3 and re.fullmatch(f"CLOCKS UNKNOWN - .*{wrong[0]}.*\n", said)
    assert before == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    (tmp_path / "out" / "clock_errors.nc").write_bytes(b"CDF")
    code, said = run(capsys, "--json")
    assert code == 3 and "clock_errors.nc" in json.loads(said)["summary"]


def test_neonor2_ends_with_one_wrong_clock(neonor2_run):
    folder, config = neonor2_run
    wrong, *others = read_status(folder / config["results"], time.time(), 1e7)["stations"]
    assert (wrong["station"], wrong["state"]) == ("2D.NBB15", "wrong")
    # An earthquake three days before shows -71.94 s, and the clock loses 0.08 s a day.
    assert wrong["clock_error_s"] == pytest.approx(-72.2, abs=0.3)
    assert [each["state"] for each in others] == ["well"] * 3
