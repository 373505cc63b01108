"""Whole runs on imported stacks that overlap in time, from three land and three sea-floor stations.

The true errors are unknown, so there are goals and no scores of values. Plain cross-correlation of
the stacks gives O01 and O02 drifts of 2.2 and 2.7 ms a day, and their skews about twice that.
"""

import random
import shutil

import numpy as np
from obspy.io.sac import SACTrace

from noiseclock.base.text import read_table
from noiseclock.base.times import DAY_S, parse_time
from tests.benchmarks.board.archives import run_config
from tests.benchmarks.board.scoring import TRUSTED, Score
from tests.benchmarks.fault_scenarios import draw_size

LAND, DRIFTING, SEA_FLOOR = ("HAH", "HOS", "KEF"), ("O01", "O02"), ("O01", "O02", "O03")
RATES_S_DAY, ADDED_S_DAY = (0.0015, 0.0035), 0.0003
STACKS = 4


def reykjanes(seed, folders):
    """Seed 0 is the stacks as they are, and seed 1 has the skews. The others add a drift."""
    stacks = folders.data / "reykjanes"
    if seed > 1:
        result = _with_drift(seed, stacks, folders)
    else:
        result = _with_skews(stacks, folders) if seed else _as_published(stacks, folders)
    result.network = "reykjanes"
    return result


def _as_published(stacks, folders):
    said, result = _run(0, stacks, folders), Score("as published")
    events = [(_code(row), row["kind"], float(row["value"] or "nan")) for row in said.events]
    rates = {code: value for code, kind, value in events if kind == "drift"}
    found = all(RATES_S_DAY[0] <= rates.get(code, 0) <= RATES_S_DAY[1] for code in DRIFTING)
    result.aim("reykjanes: two drifts of 1.5 to 3.5 ms a day", found, str(rates))
    others = [event for event in events if event[0] in LAND or event[1] == "jump"]
    result.aim("reykjanes: no jump, and no event on land", not others, str(others))
    used = min(len(_values(said, code, "clock_error_s")) for code in SEA_FLOOR)
    result.aim("reykjanes: a value for each of four stacks", used >= STACKS, f"{used}")
    return result


def _with_skews(stacks, folders):
    syncs = [
        {"station": row["Sensor code"], "time": row[time], "error_s": error_s}
        for row in read_table(folders.data / "ocloc" / "skew_values.csv")
        if row["Sensor code"] in SEA_FLOOR
        for time, error_s in (("Start time", 0.0), ("End time", float(row["skew seconds"])))
    ]
    said, result = _run(1, stacks, folders, syncs=syncs), Score("with skews")
    doubted = {_code(row) for row in said.syncs if row["verdict"] == "disagrees"}
    result.aim("reykjanes: two skews disagree", doubted >= set(DRIFTING), str(sorted(doubted)))
    return result


def _with_drift(seed, stacks, folders):
    """The stacks are shifted whole, as those of a clock that drifts so much more would be."""
    code = SEA_FLOOR[seed % len(SEA_FLOOR)]
    rate = draw_size(random.Random(f"reykjanes {seed}"), 0.001, 0.008)
    shifted = _folder(seed, folders) / "stacks"
    if not shifted.exists():
        draft = shutil.copytree(
            stacks, shifted.with_name("draft"), dirs_exist_ok=True, copy_function=shutil.copyfile
        )
        draft.chmod(0o755)
        names = {path: path.stem.split("_") for path in draft.glob("*.sac")}
        first_s = min(int(name[2]) - int(name[3]) * DAY_S / 2 for name in names.values())
        for path, (first, second, centre_s, _) in names.items():
            if sign := (second == code) - (first == code):
                _delay(path, sign * rate * (int(centre_s) - first_s) / DAY_S)
        draft.rename(shifted)
    before, after = (_rate(_run(*run, folders), code) for run in ((0, stacks), (seed, shifted)))
    result = Score(f"{1000 * rate:+.1f} ms a day more at {code}", faults=1)
    found, instead = after - before, f"{1000 * (after - before):+.2f} ms a day"
    result.aim(
        "reykjanes: an added drift to 0.3 ms a day", abs(found - rate) <= ADDED_S_DAY, instead
    )
    return result


def _delay(path, delay_s):
    stack = SACTrace.read(str(path))
    ramp = np.exp(-2j * np.pi * np.fft.rfftfreq(stack.npts, stack.delta) * delay_s)
    stack.data = np.fft.irfft(np.fft.rfft(stack.data) * ramp, stack.npts).astype("f4")
    stack.write(str(path))


def _run(seed, stacks, folders, **clock):
    data = {"correlations": str(stacks), "metadata": str(stacks / "station_info")}
    config = {"data": data, "clock": {"reference": list(LAND), **clock}}
    return run_config(_folder(seed, folders), config)


def _folder(seed, folders):
    return folders.cache / "reykjanes" / f"seed{seed}"


def _code(row):
    return row["station"].split(".")[-1]


def _values(said, code, column):
    """The time and the number of each of a station's stacks that has a value."""
    rows = [row for row in said.errors if _code(row) == code and row["status"] in TRUSTED]
    return [(parse_time(row["time"]), float(row[column] or "nan")) for row in rows]


def _rate(said, code):
    """The mean rate of a station's model in s a day, or NaN."""
    values = _values(said, code, "model_s")
    if len(values) < 2:
        return np.nan
    (first_s, first), (last_s, last) = values[0], values[-1]
    return (last - first) / (last_s - first_s) * DAY_S
