from dataclasses import replace

import numpy as np
import obspy
import pytest
import xarray as xr

from noiseclock.base.errors import NoiseclockError
from noiseclock.clock.history import ClockHistory, Segment
from noiseclock.correlation.pair_day import lag_axis
from noiseclock.greens.function import cut_lags, read_greens, write_files, write_greens
from noiseclock.greens.pair import PairClocks, Reversal, align, stack_pair
from noiseclock.settings.load import load_settings
from tests.greens.synthetic import substacks, wave

DAY = 86400.0
LAG_S = lag_axis(400, 2.0)
TRUE = wave(LAG_S, 100.0)


def clock(*segments):
    """Each segment is its first and last day, and the errors there."""
    parts = [Segment(DAY * np.array(s[:2]), np.array(s[2:], float), np.zeros(2)) for s in segments]
    return ClockHistory("XX.A", tuple(parts), "reference")


HEALTHY = clock((0, 9, 0, 0))


def day_of(number, delays_s=(0,) * 24):
    return substacks(np.array([wave(LAG_S, 100.0, delay) for delay in delays_s]), LAG_S, number)


def stack(days, clocks=None, ranges_s=(), method="linear"):
    return stack_pair([align(day, clocks, ranges_s) for day in days], len(days), method, 2.0)


@pytest.mark.parametrize("method", ["linear", "phase_weighted"])
def test_a_drift_within_the_day_and_a_jump_come_out(method):
    drift_s = 6 * (np.arange(24) + 0.5) / 24
    clocks = PairClocks(clock((0, 2, 1, 1)), clock((0, 1, 0, 6), (1, 2, -50, -50)))
    greens = stack([day_of(0, drift_s - 1), day_of(1, [-51] * 24)], clocks, method=method)
    np.testing.assert_allclose(greens.stack[0], TRUE, atol=0.01)
    np.testing.assert_allclose(greens.daily.values[0], [TRUE, TRUE], atol=0.01)
    assert greens.days == ["1970-01-01", "1970-01-02"]
    mean = np.average(greens.parts.values[0], axis=0, weights=greens.parts.weights[0])
    np.testing.assert_allclose(mean, TRUE, atol=0.01)


def test_unresolved_hours_and_the_hour_of_a_jump_are_left_out():
    clocks = PairClocks(HEALTHY, clock((0, 0.51, 0, 0), (0.51, 1, 0, 0), (1, 2, np.nan, np.nan)))
    greens = stack([day_of(0), day_of(1, [9] * 24)], clocks)
    assert (greens.attributes["substacks"], greens.attributes["substacks_left_out"]) == (23, 25)
    np.testing.assert_allclose(greens.stack[0], TRUE, atol=1e-6)


def test_only_reversed_components_are_turned_back():
    day = day_of(0)
    values = np.array([-1, 1, -1, 5])[:, None, None] * day.values
    day = replace(
        day, components=["ZZ", "ZP", "RP", "PR"], values=values, coverage=np.ones((4, 24))
    )
    reversals = (Reversal(0, "12", 0, DAY), Reversal(1, "Z1", 0, DAY))
    greens = stack([day], PairClocks(HEALTHY, HEALTHY, reversals))
    np.testing.assert_allclose(greens.stack, [TRUE, TRUE, TRUE, 0 * TRUE], atol=1e-9)
    assert greens.weights.tolist() == [24, 24, 24, 0]


def test_ranges_of_days_and_of_hours():
    ranges = [["1970-01-01", "1970-01-01"], ["1970-01-03T06:00", "1970-01-03 09:00"]]
    spans = load_settings({"export": {"ranges": ranges}}).export.ranges
    ranges_s = [[time.timestamp() for time in span] for span in spans]
    greens = stack([day_of(number) for number in range(3)], None, ranges_s)
    assert greens.days == ["1970-01-01", "1970-01-03"]
    assert greens.daily.weights.tolist() == [[24, 3]]


@pytest.mark.parametrize("ranges", [["2020-01-02", "2020-01-01"], "2020-01-01", [["soon", 3]]])
def test_wrong_ranges_are_named(ranges):
    with pytest.raises(NoiseclockError, match=r"export\.ranges"):
        load_settings({"export": {"ranges": ranges}})


def test_a_pair_without_data_has_a_file_and_no_traces(tmp_path):
    write_greens(stack([day_of(0)], PairClocks(None, None)), tmp_path / "a.nc", {})
    write_files(read_greens(tmp_path / "a.nc"), tmp_path / "a")
    assert not list((tmp_path / "a").iterdir())


def test_the_files_agree_as_other_programs_read_them(tmp_path):
    write_greens(stack([day_of(40)]), tmp_path / "a.nc", {})
    write_files(cut_lags(read_greens(tmp_path / "a.nc"), 100), tmp_path)
    with xr.open_dataset(tmp_path / "a.nc") as dataset:
        np.testing.assert_allclose(dataset.daily.sel(day="1970-02-10")[0], TRUE, atol=1e-6)
    (trace,) = obspy.read(tmp_path / "daily" / "XX.A_XX.B.ZZ.1970-02-10.sac")
    np.testing.assert_allclose(trace.data, TRUE[200:-200], atol=1e-6)
    assert trace.stats.starttime == obspy.UTCDateTime("1970-02-10") - 100
    assert (trace.id, trace.stats.sac.kevnm, trace.stats.sac.dist) == ("XX.B..ZZ", "XX.A", 150)
    positive, negative = TRUE[400:601], TRUE[400:199:-1]
    for part, values in {"positive": positive, "negative": negative}.items():
        table = np.loadtxt(tmp_path / f"XX.A_XX.B.ZZ.{part}.txt")
        np.testing.assert_allclose(table.T, [LAG_S[400:601], values], atol=1e-6)
    folded = np.loadtxt(tmp_path / "XX.A_XX.B.ZZ.folded.txt")[:, 1]
    np.testing.assert_allclose(folded, positive + negative, atol=1e-6)


@pytest.mark.parametrize(("level", "sigma_s"), [("first_stretch", 0.0), ("symmetry", 2.0)])
def test_a_level_that_is_only_assumed_is_left_to_the_two_sides(level, sigma_s):
    segment = replace(HEALTHY.segments[0], sigma_s=np.full(2, 2.0))
    clocks = PairClocks(HEALTHY, ClockHistory("XX.B", (segment,), level, max_sigma_s=0.3))
    assert stack([day_of(0)], clocks).attributes["clock_sigma_s"] == sigma_s
