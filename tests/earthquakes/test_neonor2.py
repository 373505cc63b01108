"""Real P waves. NBB15's clock is about 0.75 s fast in September 2015, and the others are right."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

from noiseclock.base.text import read_table
from noiseclock.base.times import day_start_s
from noiseclock.clock.timeline import Timeline
from noiseclock.earthquakes.decide import Network, level_shifts
from noiseclock.earthquakes.event import measure_earthquake
from noiseclock.obs.catalogue import Origin
from noiseclock.settings.load import load_settings
from noiseclock.workflow.parameters import plan_earthquakes
from noiseclock.workflow.planning import make_plan
from tests.earthquakes.made_up import DAY, TIMELINE, levelled, verdict
from tests.report.browser import opened
from tests.running import ROOT, needs_data, snakemake


def config_of(real_data, results, **data):
    folder = real_data / "neonor2"
    return yaml.safe_load((ROOT / "config/examples/neonor2.yaml").read_text()) | {
        "results": str(results),
        "data": {"waveforms": str(folder), "metadata": f"{folder}/*/*.pz", **data},
        "earthquakes": {"catalogue": str(real_data / "neonor2-quakes.csv")},
    }


@needs_data("neonor2-quakes.csv")
def test_two_weeks_of_earthquakes_find_the_offset_without_the_noise(real_data, tmp_path):
    settings = load_settings(config_of(real_data, tmp_path, end="2015-09-14"))
    plan, quakes = make_plan(settings), []
    for event in plan_earthquakes(settings, plan).values():
        origin, *rivals = (Origin(*each) for each in event["origins"])
        quakes.append(measure_earthquake(origin, rivals, event["sources"], [], 660.0))
    start_s = day_start_s("2015-09-01")
    timeline = Timeline(start_s, start_s + TIMELINE.end_s, DAY)
    assumed = []
    for clock in map(verdict, plan.stations):
        segments = tuple(
            replace(s, stamped_s=s.stamped_s + start_s) for s in clock.history.segments
        )
        assumed.append(replace(clock, history=replace(clock.history, segments=segments)))
    sites = {name: SimpleNamespace(**vars(station)) for name, station in plan.stations.items()}
    for trusted in ([], ["2D.N2ST"]):
        shifts = level_shifts(assumed, quakes, Network(sites, trusted, timeline, 0.2))
        given = [verdict(n, level="reference" if n in trusted else "first_stretch") for n in sites]
        found = {
            each.history.station: each.rows.clock_error_s[0] for each in levelled(given, shifts)
        }
        assert found.pop("2D.NBB15") == pytest.approx(0.75, abs=0.15)
        assert not any(found.values())


@needs_data("neonor2-quakes.csv")
def test_a_run_with_a_report_and_a_night_that_redoes_no_earthquake(real_data, tmp_path):
    days = {"start": "2015-10-25", "end": "2015-10-27", "stations": ["N2ST", "NBB15"]}
    config = config_of(real_data, "results", **days)
    # Three days of one pair cannot show that this clock is a minute slow.
    config["clock"]["syncs"] = {"station": "NBB15", "time": "2015-10-26T12:00", "error_s": -59.1}
    snakemake(tmp_path, config, cores=1)
    assert "confirmed by 1 earthquake" in (tmp_path / "results/summary.txt").read_text()
    rows = [r for r in read_table(tmp_path / "results/earthquakes.csv") if "NBB15" in r["station"]]
    double, great = (row for row in rows if row["origin_time"].startswith("2015-10-26T09"))
    assert double["note"].startswith("same waves") and not double["residual_s"]
    assert float(great["residual_s"]) == pytest.approx(-59.0, abs=0.15)
    assert abs(float(great["corrected_residual_s"])) < 0.25
    errors = read_table(tmp_path / "results/clock_errors.csv")
    assert np.isfinite([float(row["level_sigma_s"]) for row in errors]).all()

    config["data"]["end"] = "2015-10-28"
    night = snakemake(tmp_path, config, "--dry-run", cores=1).stdout
    assert "rule model:" in night and "rule earthquake:" not in night
    with opened(tmp_path / "results/report/index.html") as page:
        assert page.locator("#earthquakes polyline").count() == 4
        page.goto(f"{page.url}#station/2D.NBB15")
        page.wait_for_selector(".legend .quake")
