"""The page of made-up results, whose truth is known."""

import os
import re
from pathlib import Path

import pytest

from noiseclock.base.text import write_table
from noiseclock.clock.results import SYNC_COLUMNS
from tests.report.browser import opened, point_at
from tests.report.made_up import JUMP_S, TRAVEL_S, Results

MARKUP = '</script><img src="gone.png"> & {{ 1 + 1 }} <b>Å'


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    results = Results(tmp_path_factory.mktemp("page") / "<i>a & b#", drift_s_day=0.0)
    results.write_clocks(warnings=MARKUP)
    skipped = {"kind": "skipped_station", "station": "XX.GONE", "detail": MARKUP, "file": MARKUP}
    results.write_quality([skipped])
    return results


@pytest.fixture(scope="module")
def page(results):
    with opened(results.write_report()) as page:
        yield page


def show(page, fragment, heading):
    page.evaluate("(fragment) => { location.hash = fragment; }", fragment)
    page.get_by_role("heading", name=heading, exact=True).wait_for()


def test_the_headline_tells_wrong_from_unchecked_and_reversed(page):
    assert page.locator("#overview h1").text_content() == (
        "1 of 4 clocks was wrong, 1 could not be checked and 1 station had reversed polarity "
        "(see the warning)"
    )
    assert (
        "The constant error of XX.S00 is known only roughly"
        in page.locator("#overview").inner_text()
    )


def test_a_users_text_stays_text(page):
    assert page.locator("#overview p.warning").text_content() == MARKUP
    assert f"XX.GONE was skipped: {MARKUP}" in page.locator("#overview .verdicts").text_content()
    assert page.locator("#quality code").text_content() == MARKUP
    assert page.locator(".brand").text_content() == "<i>a & b#"
    assert page.locator("img").count() == 0


def test_a_network_across_the_date_line_has_its_true_size(page):
    show(page, "overview", "Pairs")
    # It is 95 km long, and the scale bar is the first round length above a seventh of that.
    assert page.locator("#map svg > text", has_text="km").text_content() == "20 km"


def test_the_images_show_the_pulse_where_it_was_put(page):
    show(page, "pair/XX.S00_XX.S01", "XX.S00 – XX.S01")
    for title, expected_s in ("As recorded", TRAVEL_S + JUMP_S), ("Corrected", TRAVEL_S):
        chart = page.locator("#detail").get_by_role("img", name=title, exact=True)
        # The reddest pixel near the right edge, and what the tooltip says of that place.
        share = chart.evaluate(
            """(canvas) => {
                const copy = new OffscreenCanvas(1, canvas.height).getContext("2d");
                copy.drawImage(canvas, 20 - canvas.width, 0);
                const { data } = copy.getImageData(0, 0, 1, canvas.height);
                const rows = [...Array(canvas.height).keys()];
                const dark = rows.filter((row) => data[4 * row] > 90 && data[4 * row + 1] < 20);
                return (dark[0] + dark.at(-1) + 1) / 2 / canvas.height;
            }"""
        )
        said = point_at(chart, 0.95, share).replace("−", "-")
        lag_s, amplitude = map(float, re.search(r"lag (\S+) s, amplitude (\S+)", said).groups())
        assert lag_s == pytest.approx(expected_s, abs=0.4)
        assert amplitude > 0.7


def test_every_view_opens_and_fits_a_telephone(page, results):
    page.set_viewport_size({"width": 360, "height": 700})
    views = [("quality", "Data quality"), *((f"station/{name}", name) for name in results.stations)]
    views += [(f"pair/{name}", " – ".join(ends)) for name, ends in results.pairs.items()]
    for fragment, heading in views:
        show(page, fragment, heading)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert not re.search(r"NaN|undefined|null", page.locator("body").inner_text())
    page.set_viewport_size({"width": 1280, "height": 800})


def test_the_copy_of_a_table_is_the_table(page, results):
    show(page, "files", "Tables")
    with page.expect_download() as saved:
        page.locator("button[data-name='clock_events.csv']").click()
    assert saved.value.path().read_bytes() == (results.folder / "clock_events.csv").read_bytes()


def test_a_part_that_is_older_than_the_clock_errors_says_so(tmp_path):
    results = Results(tmp_path, stations=4, pairs=1)
    assert "computed again" not in results.write_report().read_text()
    part = tmp_path / "report_parts" / "clocks.json"
    os.utime(part, (0, 1))
    made = results.run("report", {"parts": [part]}, {"page": "old.html", "notice": "notice.txt"})
    assert "computed again" in Path(made["page"]).read_text()


def test_syncs_that_nothing_checks_have_no_found_error(tmp_path):
    results = Results(tmp_path, stations=4, pairs=1)
    rows = [
        {"station": "XX.S00", "given_s": 0.0021, "verdict": word}
        for word in ("unchecked", "disagrees")
    ]
    write_table(rows, SYNC_COLUMNS, tmp_path / "clock_syncs.csv")
    text = results.write_report().read_text()
    assert "<td>unchecked</td>" in text and "+0.0021" in text and "– ± –" not in text
    assert "which is not followed." in text
