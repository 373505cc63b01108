"""The target `picks` and its notebook form, against NEONOR2's earthquakes and a correction file."""

from datetime import datetime

import numpy as np
import obspy
import pytest
from obspy.core.event import Catalog, Event, Pick, WaveformStreamID

import noiseclock
from noiseclock.base.text import read_table
from tests.correction.archives import counter, trace, write
from tests.running import locked, snakemake

# How late three P waves are at NBB15, against N2ST and iasp91. The crust adds some tenths.
LATE_S = {"2015-09-16T23:13:00": 0.96, "2015-10-26T09:17:00": -59.00, "2015-11-13T21:02:00": -71.94}


def catalogue(*more):
    picks = [
        Pick(time=time, waveform_id=WaveformStreamID("2D", code))
        for code, time in [*(("NBB15", time) for time in LATE_S), *more]
    ]
    return Catalog([Event(picks=picks)])


def moves_s(after, before):
    return [a.time - b.time for a, b in zip(after[0].picks, before[0].picks, strict=True)]


def test_picks_lose_the_delays_that_earthquakes_show(neonor2_run, tmp_path):
    folder, config = neonor2_run
    before = catalogue(
        ("NBB15", "2015-10-05T05:50"),
        ("N2TV", "2015-10-26T09:18"),
        ("NBB15", "2015-10-05T05:42"),
        ("NBB15", "2016-01-01"),
        ("BER", "2015-10-26T09:18"),
    )
    before.write(tmp_path / "events.xml", "QUAKEML")
    (tmp_path / "notes.txt").write_text("No picks here.")
    with locked(folder):
        said = snakemake(folder, config | {"picks": {"files": str(tmp_path)}}, "picks").stdout
    results = noiseclock.open_results(folder / config["results"])
    after = obspy.read_events(results.folder / "picks" / "events.xml")
    moved_s = moves_s(after, before)
    assert moved_s[:3] == pytest.approx([-late_s for late_s in LATE_S.values()], abs=0.3)
    assert moved_s[3:] == pytest.approx([57.2, 0, 0, 0, 0], abs=0.2)
    assert "4 moved, and 1 needed no correction" in said
    assert "1 stayed at 2D.BER: unknown station" in said
    assert "notes.txt: it is neither QuakeML" in said
    unread, *rows = read_table(results.folder / "pick_corrections.csv")
    assert (unread["file"], unread["reason"][:7]) == ("notes.txt", "no copy")
    assert [float(row["correction_s"]) for row in rows[:5]] == pytest.approx(moved_s[:5])
    assert [row["reason"][:7] for row in rows[4:]] == ["", "in a ga", "outside", "unknown"]
    healthy = results.clock_errors().level_sigma_s.sel(station="2D.N2TV").item()
    assert float(rows[4]["level_sigma_s"]) == pytest.approx(healthy, abs=1e-3)
    assert ("2D.N2TV is only assumed" in said) == (healthy > 0.3)

    in_notebook = results.correct_picks(before)
    assert moves_s(in_notebook, before) == pytest.approx(moved_s, abs=1e-6)
    assert in_notebook[0].picks[-1].comments[0].text.endswith("unknown station")
    assert results.correct_picks(in_notebook) == in_notebook
    assert not any(moves_s(results.correct_picks(after), after))


def test_the_error_is_given_at_any_kind_of_time(neonor2_run):
    results = noiseclock.open_results(neonor2_run[0] / neonor2_run[1]["results"])
    time = obspy.UTCDateTime("2015-10-26T09:17")
    kinds = [time, time.timestamp, "2015-10-26 10:17+01:00", datetime(2015, 10, 26, 9, 17)]
    header = {"network": "2D", "station": "NBB15", "channel": "HH", "starttime": time}
    (sample,) = results.correct(obspy.Stream([obspy.Trace(np.zeros(2), header)]))
    for each in [*kinds, np.datetime64("2015-10-26T09:17")]:
        assert results.clock_error_at("NBB15", each) == pytest.approx(time - sample.stats.starttime)
    table = results.clock_errors().sel(station="2D.NBB15", time=slice("2015-10", "2015-11-08"))
    assert results.clock_error_at("NBB15", table.time) == pytest.approx(table.model_s, abs=1e-4)
    assert np.isnan(results.clock_error_at("NBB15", "2016-01-01"))
    for station, when, cause in ("BER", time, "BER is not"), ("NBB15", "soon", "is no time"):
        with pytest.raises(noiseclock.NoiseclockError, match=cause):
            results.clock_error_at(station, when)


def test_a_correction_file_needs_no_clock_run(tmp_path):
    write(tmp_path / "raw" / "a.mseed", trace(counter(100), 0))
    (tmp_path / "clock.txt").write_text(
        "type: piecewise_linear\n"
        "2020-12-31T00:00:00Z 2020-12-31T00:00:00Z\n2021-01-01T00:00:00Z 2021-01-01T00:00:02Z\n"
    )
    (tmp_path / "my {1}.csv").write_text("station,time\nA,2020-12-31T06:00:00\n")
    config = {
        "data": {"waveforms": "raw"},
        "correct": {"correction_files": {"A": "clock.txt"}},
        "picks": {"files": "*.csv"},
    }
    snakemake(tmp_path, config, "picks")
    copy = (tmp_path / "results" / "picks" / "my {1}.csv").read_text()
    assert copy == "station,time,time_correction_s\nA,2020-12-31T06:00:00.5,0.5000\n"
