"""The clocks of NEONOR2 against reference values, the gaps, and faults put into it."""

import numpy as np
import pandas as pd
import pytest

from noiseclock.base.netcdf import read_dataset
from noiseclock.base.times import DAY_S, day_start_s
from noiseclock.clock.network import gather, invert_network
from noiseclock.clock.timeline import Timeline
from noiseclock.settings.simulate import Fault
from noiseclock.simulation.inject import copy_with_faults
from tests.clock.chain import HEALTHY, read_correlations, run_chain, with_faults
from tests.running import needs_data, snakemake

FAULTY = "2D.NBB15"


@pytest.fixture(scope="module")
def results(neonor2_run):
    folder, config = neonor2_run
    return folder / config["results"]


def tables(results):
    errors = pd.read_csv(results / "clock_errors.csv")
    errors.index = errors.time.str[:10]
    return dict(list(errors.groupby("station"))), pd.read_csv(results / "clock_events.csv")


@pytest.mark.parametrize("station", HEALTHY[1:])
def test_the_healthy_clocks_are_steady_and_their_sigmas_hold(results, station):
    rows = tables(results)[0][station]
    assert len(rows) == 77
    rows = rows[rows.status == "measured"]
    miss_s = (rows.clock_error_s - rows.clock_error_s.median()).abs()
    rms_s = np.sqrt(np.mean(miss_s**2))
    assert len(rows) == 77 and miss_s.max() < 0.11 and rms_s < 0.03
    assert np.mean(miss_s < 2 * rows.sigma_s) >= 0.9 and rows.sigma_s.median() < 2 * rms_s


@needs_data("expected")
def test_the_faulty_clock_agrees_with_the_reference_values(results, real_data):
    expected_s = pd.read_csv(real_data / "expected" / "neonor2_nbb15.csv", index_col=0).iloc[:, 0]
    found_s = tables(results)[0][FAULTY].clock_error_s
    found_s = found_s - found_s[:"2015-09-30"].median()
    assert np.sum((found_s - expected_s).abs() < 0.25) == 75


def test_the_events_are_those_of_the_faulty_clock_alone(results):
    events = tables(results)[1]
    assert set(events.station) == {FAULTY}
    assert events.kind.tolist() == ["offset", "jump", "drift", "jump", "drift"]
    assert events.start[[1, 3]].str[:13].tolist() == ["2015-10-05T05", "2015-11-09T04"]
    assert events.value[[0, 1, 3]].tolist() == pytest.approx([0.8, -57.9, -11.4], abs=0.15)
    assert events.value[2] == pytest.approx(-0.084, abs=0.002)
    assert f"{FAULTY}: was off by +0." in (results / "summary.txt").read_text()


@pytest.mark.parametrize("reference", [[], ["2D.NBB14"]])
def test_the_choice_of_a_healthy_reference_does_not_matter(results, reference):
    pairs = gather(map(read_dataset, sorted(results.glob("delays/*.nc"))), [*HEALTHY, FAULTY])
    timeline = Timeline(day_start_s("2015-09-01"), day_start_s("2015-11-17"), DAY_S)
    inversion = invert_network(pairs, timeline, reference, period_s=1.25, min_fault_s=0.2)
    assert not inversion.warnings and not inversion.steady.sel(station=FAULTY)
    apart_s = inversion.error_s - read_dataset(results / "inversion.nc").error_s
    assert apart_s.std("time").max() < 0.05


def test_a_shift_of_real_correlations_comes_back(results):
    correlations = read_correlations(results, HEALTHY, slice(16))
    shift = {"2D.NBB14": lambda t: 1.37 * (t >= 8)}
    plain, shifted = (
        run_chain(each, HEALTHY[:1]) for each in (correlations, with_faults(correlations, shift))
    )
    moved_s = shifted.errors("2D.NBB14") - plain.errors("2D.NBB14")
    assert moved_s[8:].mean() - moved_s[:8].mean() == pytest.approx(1.37, abs=0.02)


@pytest.mark.parametrize("first", [24, 36, 40, 52, 60])
def test_three_healthy_days_give_no_event(results, first):
    """These are days on which the short pair's two sides match whole cycles off."""
    correlations = read_correlations(results, HEALTHY, slice(first, first + 3))
    assert run_chain(correlations, HEALTHY[:1]).kinds() == {}


def test_four_days_lit_from_one_side_give_the_jump_or_no_number(real_data, tmp_path):
    """In this band the arrival before the jump and the one after it mirror each other."""
    source = real_data / "neonor2-10hz"
    config = {
        "results": "out",
        "data": {"waveforms": str(source), "metadata": f"{source}/*/*.pz", "end": "2015-10-06"},
        "measure": {"band_hz": [0.14, 0.5]},
        "clock": {"reference": "N2ST"},
    }
    snakemake(tmp_path, config, "clocks")
    errors, events = tables(tmp_path / "out")
    miss_s = errors[FAULTY].clock_error_s - [0.8, 0.8, -57.1, -57.2]
    assert miss_s.notna().any() and miss_s.abs().max() < 1.2
    assert set(events.query("kind == 'jump'").value.round()) <= {-58}


def test_the_original_rate_runs_and_a_late_stamp_is_a_positive_error(real_data, tmp_path):
    source = real_data / "neonor2-10hz"
    jump = Fault(kind="jump", station="N2TV", start="2015-10-04T00:00", value=2.25)
    for station in (name.split(".")[1] for name in [*HEALTHY, FAULTY]):
        faults = [jump] if station == jump.station else []
        copy_with_faults(source.glob(f"{station}/*.mseed"), faults, tmp_path / "raw" / station)
    data = {"waveforms": "raw", "metadata": f"{source}/*/*.pz", "end": "2015-10-06"}
    snakemake(tmp_path, {"results": "out", "data": data, "clock": {"reference": "N2ST"}}, "clocks")
    jumps = tables(tmp_path / "out")[1].query("kind == 'jump'")
    assert jumps.station.tolist() == ["2D.N2TV", FAULTY]
    assert jumps.value.tolist() == pytest.approx([2.25, -57.9], abs=0.2)


def test_the_toolbox_method_models_the_drift_although_its_loops_do_not_close(results):
    correlations = read_correlations(results, [*HEALTHY, FAULTY], slice(None))
    events = run_chain(correlations, HEALTHY[:1], {"method": "toolbox"}).verdicts[FAULTY].events
    assert (events[-1].kind, events[-1].value) == ("drift", pytest.approx(-0.083, abs=0.02))
    assert max(event.sigma for event in events) < 0.3
