"""Data get quality Q only where their correction is known well enough."""

import io
from dataclasses import replace

import numpy as np
import obspy
import pytest

from noiseclock.clock.history import ClockHistory, Segment, read_histories, write_histories
from noiseclock.correction.applied import fingerprint, headers_agree
from noiseclock.correction.fdsn_file import correction_texts, read_correction_files
from noiseclock.correction.ledger import Ledger
from noiseclock.correction.miniseed import Version3, flagged
from noiseclock.correction.station import (
    StationCorrection,
    manifest_rows,
    remarks_on,
    uncertain_stations,
)
from noiseclock.correction.stationxml import caveats_of, drifts_of, station_xml
from noiseclock.settings.correct import CorrectSettings
from tests.correction.archives import DAY, T0, correct, counter, records, spans_of, trace, write
from tests.correction.test_miniseed import write_version_3
from tests.correction.test_station import rewritten, stamps


def clock(first_s, last_s, level="sync"):
    """It is 5 s slow, and its sigma runs from one value to the other in three days."""
    segment = Segment(T0 + DAY * np.array([0, 3]), np.full(2, -5.0), np.array([first_s, last_s]))
    return ClockHistory("XX.A", (segment,), level, max_sigma_s=0.3)


@pytest.fixture
def raw(tmp_path):
    return [write(tmp_path / "raw", trace(counter(25_000), 0, 0.1), reclen=512)]


def given(folder, history):
    (folder / "clock.txt").write_text(*correction_texts(history))
    return read_correction_files("XX.A", [folder / "clock.txt"])


def uncertain_samples(folder):
    return sum(row["uncertain_samples"] for row in manifest_rows(Ledger(str(folder), "XX.A")))


@pytest.mark.parametrize("resample", [False, True])
def test_quality_follows_the_sigma_and_survives_a_second_run(tmp_path, raw, resample):
    files = correct(tmp_path, clock(0, 0.6), raw, resample=resample)
    found = list(records(files))
    for each in found:
        end_s = each["start_s"] + len(each["samples"]) * 10 - 5
        assert each["quality"] == ("D" if end_s > 1.5 * DAY else "Q")
        assert (each["time_correction"], each["activity_flags"]) == (50_000, 2)
    count = sum(len(each["samples"]) for each in found if each["quality"] == "D")
    assert 0 < count == uncertain_samples(tmp_path) < 13_000

    history = given(tmp_path, clock(0, 0.6))
    assert fingerprint(history) == fingerprint(clock(0, 0.6))
    assert headers_agree(history, spans_of(files))
    correct(tmp_path / "again", history, files, applied=True, resample=resample)
    assert uncertain_samples(tmp_path / "again") == pytest.approx(count, abs=200)
    assert {each["quality"] for each in records(correct(tmp_path / "own", history, raw))} == {"Q"}


@pytest.mark.parametrize(("sigma_s", "version", "questionable"), [(0.3, 3, 0), (2.0, 2, 2)])
def test_version_3_and_the_questionable_flag(tmp_path, sigma_s, version, questionable):
    path = write_version_3(tmp_path / "raw", counter(50), 100)
    path.write_bytes(flagged(path.read_bytes()))
    (found,) = records(correct(tmp_path, clock(sigma_s, sigma_s), [path]))
    assert (found["raw"][32], found["raw"][3] & 2, found["start_s"]) == (version, questionable, 105)
    stated = Version3.parse(found["raw"]).extra["FDSN"]["Time"]
    assert stated == {"Correction": 5, "MaxEstimatedError": pytest.approx(3 * sigma_s)}


def test_sac_says_so_and_is_not_corrected_twice(tmp_path, raw):
    def headers(paths):
        found = (obspy.read(path)[0].stats for path in paths)
        return [(each.sac.kuser0, each.sac.user0, each.starttime) for each in found]

    files = correct(tmp_path, clock(0, 0.6), raw, format="sac")
    assert [each[:2] for each in headers(files)] == [("clockcor", 5), *[("clockest", 5)] * 2]
    history = given(tmp_path, clock(0, 0.6))
    assert headers_agree(history, spans_of(files[1:]))
    again = correct(tmp_path / "again", history, files, applied=True, format="sac")
    assert headers(again) == headers(files)


def test_only_days_whose_quality_changes_are_rewritten(tmp_path, raw):
    before = stamps(correct(tmp_path, replace(clock(0, 9), max_sigma_s=np.inf), raw))
    ledger = Ledger(str(tmp_path), "XX.A")
    # The ledger of an earlier release.
    for day in ledger.days:
        entry = ledger.entries[day]
        del entry["windows"][0]["uncertain_s"]
        next(iter(entry["files"].values())).pop("uncertain_samples")
        ledger.put(day, entry)
    assert rewritten(before, correct(tmp_path, clock(0, 0.3), raw)) == []
    assert uncertain_samples(tmp_path) == 0
    assert rewritten(before, correct(tmp_path, clock(0, 0.4), raw)) == ["002"]
    before = stamps(correct(tmp_path, clock(1, 1), raw))
    assert rewritten(before, correct(tmp_path, clock(2, 2), raw)) == []
    assert len(rewritten(before, correct(tmp_path, clock(0, 0), raw))) == 3


def test_the_run_and_the_notes_say_that_a_level_is_assumed(tmp_path, raw):
    write_histories([clock(2, 2, "first_stretch")], tmp_path / "models.nc", {"max_sigma_s": 0.3})
    history, ledger = read_histories(tmp_path / "models.nc")["XX.A"], Ledger(str(tmp_path), "XX.A")
    job = StationCorrection(history, spans_of(raw), CorrectSettings(), ledger)
    job.update()
    assert "2020-12-31 to 2021-01-02, as its constant part is only assumed" in remarks_on(job)
    assert "clock.syncs" in uncertain_stations({"XX.A": ledger})[0]
    assert "only assumed" in correction_texts(history)[0]
    place = {"position": [0, 0, 0], "channels": {}}
    content = station_xml(
        {"XX.A": drifts_of(history)}, {"XX.A": place}, [], {"XX.A": caveats_of(history)}
    )
    assert "up to 2 s" in obspy.read_inventory(io.BytesIO(content))[0][0].comments[1].value
    assert caveats_of(clock(0.1, 0.3)) == [""]
