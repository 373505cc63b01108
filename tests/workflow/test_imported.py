"""Whole runs on another tool's correlations."""

import numpy as np
import obspy
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import correlate

from noiseclock.base.times import day_start_s
from tests.imported import tools
from tests.running import snakemake

TEMPLATE = "cc/{first}-{second}/{date}.sac"
AB, JUMP_S, JUMP_DAY = ("XX.A", "XX.B"), 4.0, 6


def record(folder, day, number):
    """A day of noise that reaches B 18 s after A, and its correlation. B's clock jumps."""
    random = np.random.default_rng(number)
    wave, late = random.normal(size=172800), round(2 * (18 + JUMP_S * (number >= JUMP_DAY)))
    samples = [each + 3 * random.normal(size=wave.size) for each in (wave, np.roll(wave, late))]
    for name, data in zip("AB", samples, strict=True):
        header = {"network": "XX", "station": name, "channel": "MHZ", "sampling_rate": 2}
        trace = obspy.Trace((100 * data).astype("i4"), header | {"starttime": day_start_s(day)})
        if number in (0, 10):
            trace.write(folder / f"{name}.{day}.mseed", "MSEED")
    return correlate(*samples[::-1])[wave.size - 1 - tools.LAGS : wave.size + tools.LAGS]


def test_waveforms_check_the_sign_and_are_corrected(tmp_path):
    (tmp_path / "raw").mkdir()
    for number, day in enumerate(tools.dates(13)):
        stack = record(tmp_path / "raw", day, number)
        path = tools.sac_days(tmp_path / "cc", AB, day, lambda _, stack=stack: stack[::-1])
    path.write_text("damaged")
    data = {"waveforms": "raw", "metadata": tools.station_table(tmp_path / "sites.csv")}
    config = {"data": data | {"correlations": TEMPLATE}, "clock": {"reference": "A"}}
    refused = snakemake(tmp_path, config, "correct", check=False, cores=1)
    assert "The imported correlations have the other sign" in refused.stdout
    assert refused.returncode and not (tmp_path / "results/clock_errors.csv").exists()

    config["data"]["correlations"] = {"path": TEMPLATE, "sign": "opposite"}
    said = snakemake(tmp_path, config, "clocks", "correct", "report", cores=1).stdout
    for words in "Sign, as set", "confirm the sign", "lags end at 200 s", f"{path.name}: it cannot":
        assert words in said
    events = pd.read_csv(tmp_path / "results/clock_events.csv")
    assert events[["station", "kind"]].values.tolist() == [["XX.B", "jump"]]
    assert events.value[0] == pytest.approx(JUMP_S, abs=0.05)
    stream = obspy.read(f"{tmp_path}/results/corrected/2024/XX/B/*/*.01[01]")
    start_s = min(trace.stats.starttime.timestamp for trace in stream)
    assert start_s - day_start_s("2024-01-11") == pytest.approx(-JUMP_S, abs=0.05)
    assert f"imported from {TEMPLATE}" in (tmp_path / "results/report/index.html").read_text()


def test_a_single_stack_gives_the_curve_of_aftan(real_data, tmp_path):
    data = {"correlations": f"{real_data}/aftan/COR_{{first}}_{{second}}.SAC"}
    config = {"data": data, "preprocess": {"band_hz": [0.02, 0.4]}}
    table = "results/dispersion/TA.M14A_TA.M17A.csv"
    snakemake(tmp_path, config, table, cores=1)
    ours = pd.read_csv(tmp_path / table).dropna(subset="group_velocity_km_s")
    theirs = np.loadtxt(real_data / "aftan/COR_TA.M14A_TA.M17A.SAC_1_DISP.1")
    expected = np.interp(ours.period_s, theirs[:, 2], theirs[:, 3])
    assert len(ours) > 15
    assert ours.group_velocity_km_s.values == pytest.approx(expected, rel=0.01)


def test_the_three_stacks_of_ocloc_give_the_drift_of_the_whole_cruise(real_data, tmp_path):
    folder = real_data / "ocloc"
    data = {"correlations": str(folder), "metadata": str(folder / "stations.csv")}
    snakemake(tmp_path, {"data": data, "clock": {"reference": "KEF"}}, "clocks", cores=1)
    errors = pd.read_csv(tmp_path / "results/clock_errors.csv")
    first_s, _, last_s = errors.query("station == 'XX.O01'").clock_error_s
    assert (last_s - first_s) / 100 == pytest.approx(0.0022, abs=0.0005)
    assert "neighbours share noise" in (tmp_path / "results/summary.txt").read_text()


def test_overlapping_stacks_from_the_sea_floor_all_get_a_delay(real_data, tmp_path):
    """Plain cross-correlation of these stacks gives drifts of 2.2 and 2.7 ms a day."""
    folder, drifts_s_day = real_data / "reykjanes", {"O01": 0.0022, "O02": 0.0027}
    data = {"correlations": str(folder), "metadata": str(folder / "station_info")}
    files = {
        f"results/delays/XX.{land}_XX.{name}.nc": drift_s_day
        for land in ("HAH", "HOS", "KEF")
        for name, drift_s_day in drifts_s_day.items()
    }
    snakemake(tmp_path, {"data": data}, *files, cores=1)
    for path, drift_s_day in files.items():
        delays = xr.load_dataset(tmp_path / path)
        assert delays.overlap == 2 and (np.diff(delays.time) == np.timedelta64(50, "D")).all()
        slope = np.polyfit(50 * np.arange(4), delays.delay_s, 1)[0]
        assert slope == pytest.approx(drift_s_day, abs=0.0005)
