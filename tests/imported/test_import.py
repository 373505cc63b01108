"""Each tool's files become pair-days with the right lags, times and sign."""

from dataclasses import replace
from datetime import timedelta
from functools import partial
from itertools import combinations, pairwise
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import yaml

from noiseclock.base.errors import NoiseclockError
from noiseclock.base.times import DAY_S, HOUR_S, day_of, day_start_s
from noiseclock.command.init import init
from noiseclock.correlation.pair_day import read_substacks
from noiseclock.correlation.pairs import Pair, wanted_links
from noiseclock.imported.pair_days import (
    PairConversion,
    check_independent,
    check_sign,
    check_two_sided,
    import_pair,
    remove_other_days,
)
from noiseclock.settings.correlations import CorrelateSettings
from noiseclock.settings.load import load_settings
from noiseclock.workflow.planning import make_plan, plan_pairs
from noiseclock.workflow.versions import METHOD_VERSIONS
from tests.clock.synthetic import pair_day
from tests.imported import tools
from tests.imported.tools import dates, pulse

AB, CC = ("XX.A", "XX.B"), Path("cc")
TEMPLATE = "cc/{first}-{second}/{date:%Y-%m-%d}.sac"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Run:
    """The plan of some correlations, and the import of the pair XX.A_XX.B."""

    def __init__(self, correlations="cc", **sections):
        data = {"correlations": correlations, "metadata": tools.station_table(Path("sites.csv"))}
        settings = load_settings(sections | {"data": data | sections.get("data", {})})
        self.plan = make_plan(settings)
        self.plan.check()
        self.pairing = pairing = plan_pairs(settings, self.plan)
        self.sources, kept = self.plan.imported.sources[AB], pairing.preprocess
        own = pairing.pairs["XX.A_XX.B"], [tools.PLACES[name] for name in AB]
        self.conversion = PairConversion(
            *own, self.plan.imported.reading, kept.rate_hz, kept.band_hz
        )
        self.paths = {day: f"out/{day}.nc" for day in self.plan.days}
        self.manifest = import_pair(self.conversion, self.sources, self.paths)
        self.days = [read_substacks(path) for path in self.paths.values()]


def assert_shows(day, shape, row=0):
    found, true = day.day_stack()[row], shape(day.lag_s)
    assert np.abs(found / np.abs(found).max() - true / np.abs(true).max()).max() < 0.01


WRITERS = {
    "msnoise 1": (tools.msnoise_1, "cc", 1),
    "msnoise 2": (tools.msnoise_2, "cc", 1),
    "msnoise 2 windows": (partial(tools.msnoise_2, windows=True), "cc", 24),
    "noisepy": (tools.noisepy_numpy, "cc", 1),
    "noisepy windows": (partial(tools.noisepy_numpy, windows=True), "cc", 24),
    "noisepy asdf": (tools.noisepy_asdf, "cc", 1),
    "noisepy asdf windows": (partial(tools.noisepy_asdf, windows=True), "cc", 24),
    "ocloc": (tools.ocloc, "cc", 1),
    "sac": (tools.sac_days, TEMPLATE, 1),
    "sac between samples": (
        partial(tools.sac_days, lag_s=np.arange(-900, 1300) / 5 + 0.07),
        TEMPLATE,
        1,
    ),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("order", [1, -1])
def test_an_arrival_keeps_its_lag_and_its_day(name, order):
    write, path, substacks = WRITERS[name]
    first, _, last = dates(3)
    write(CC, AB[::order], first, pulse(order * 17.3))
    write(CC, AB[::order], last, pulse(order * -30.1))
    write(CC, AB[::order], dates(4)[-1], pulse(0))
    write(CC, AB[::order], dates(5)[-1], pulse(0))
    days = Run(path).days
    assert [day.time_s.size for day in days[:3]] == [substacks, 0, substacks]
    assert days[2].time_s.mean() == day_start_s(last) + DAY_S / 2
    assert_shows(days[0], pulse(17.3))
    assert_shows(days[2], pulse(-30.1))


@pytest.mark.parametrize(
    ("keys", "lag_s"),
    [
        ({"zero_lag": "centre"}, 10),
        ({"zero_lag": 3}, 8.5),
        ({"zero_lag": "Center", "sign": "opposite"}, -10),
    ],
)
def test_the_sign_and_the_zero_lag_can_be_set(keys, lag_s):
    tools.sac_days(CC, AB, dates(1)[0], pulse(10), b=0.0)
    run = Run({"path": TEMPLATE, **keys})
    assert_shows(run.days[0], pulse(lag_s))
    assert "Zero lag, as set" in run.plan.imported.notes[0]
    assert ("Sign, assumed" in run.plan.imported.notes[0]) == ("sign" not in keys)


def test_a_turned_pair_swaps_its_components_and_reverses_the_radial():
    for component in "ZR", "NE":
        tools.msnoise_1(CC, AB[::-1], dates(1)[0], pulse(9), component=component)
    day = Run().days[0]
    assert day.components == ["21", "RZ"]
    assert_shows(day, pulse(-9), row=0)
    assert_shows(day, lambda lag_s: -pulse(-9)(lag_s), row=1)


@pytest.mark.parametrize(
    ("template", "name"),
    [
        ("cc/{first}_{second}_{year}.{doy}.SAC", "cc/XX_A_XX_B_2024.002.SAC"),
        ("cc/{date:%Y/%m/%d}/{first}_{second}.{component}", "cc/2024/01/02/A_B.ZZ"),
        ("./cc/**/{first}/*{date:%d%b%y}.{first}_{second}", "cc/x/XX.A/c_02Jan24.XX.A_XX.B"),
    ],
)
def test_templates(template, name):
    tools.sac(Path(name), AB, pulse(5))
    assert Run(template).plan.days == ["2024-01-02"]


def test_files_of_hours_are_substacks():
    for hour in 0, 2, 4, 10:
        tools.sac(Path(f"cc/A_B_2024-01-01T{hour:02}"), AB, pulse(5))
    (day,) = Run("cc/{first}_{second}_{date:%Y-%m-%dT%H}").days
    assert (day.time_s[day.coverage[0] == 1] % DAY_S / HOUR_S).tolist() == [1, 3, 5, 11]


def test_overlapping_windows_go_into_one_hour_each():
    """Each window has a spike at a lag of its own, so a substack shows which it holds."""
    tools.noisepy_asdf(CC, AB, dates(1)[0], pulse(0), windows=True)
    Path("cc/config.yaml").write_text(
        "{freqmin: 0.1, freqmax: 2, substack: true, substack_windows: 1, cc_len: 1800}"
    )
    with netCDF4.Dataset(next(CC.glob("*.h5")), "a") as file:
        stored = file["AuxiliaryData/XX.A_XX.B/HHZ_HHZ"]
        stored[:] = np.eye(*stored.shape, k=300)
    run = Run()
    assert run.pairing.preprocess.band_hz == (0.1, 0.8)
    held = [np.flatnonzero(hour > hour.max() / 2) for hour in run.days[0].values[0]]
    starts_s = [(numbers - held[0][0]) * 450 for numbers in held]
    for hour, (earlier, later) in enumerate(pairwise(starts_s), 1):
        assert earlier.max() + 1800 <= later.min()
        assert (hour * HOUR_S <= later + 900).all() and (later + 900 < (hour + 1) * HOUR_S).all()
    assert run.days[0].coverage[0, :-1].min() == 1


@pytest.mark.parametrize("tool", ["msnoise", "template", "ocloc"])
@pytest.mark.parametrize(
    ("measure", "spacing"), [({}, 2), ({"stack_hours": 96}, 4), ({"method": "toolbox"}, 4)]
)
def test_moving_stacks_are_thinned_to_a_twofold_overlap_or_to_none(tool, measure, spacing):
    for day in dates(12):
        if tool == "msnoise":
            # The first four files are left out. MSNoise fills them all with the same days.
            tools.msnoise_1(CC, AB, day - timedelta(1), pulse(0), "01/004_DAYS")
            tools.msnoise_1(CC, AB, dates(4, day)[-1], pulse(0), "01/004_DAYS")
        else:
            {"template": tools.sac_days, "ocloc": partial(tools.ocloc, days=4)}[tool](
                CC, AB, day, pulse(0)
            )
    given = {"msnoise": "cc/STACKS/01/004_DAYS", "template": {"path": TEMPLATE, "stack_days": 4}}
    run = Run(given.get(tool, "cc"), measure=measure)
    held = [day for day in run.days if day.time_s.size]
    first_days = [day_of(day.time_s[0] - 2 * DAY_S) for day in held]
    assert first_days == list(map(str, dates(12)[::spacing]))
    assert [day.attributes["turn"] for day in held] == list(range(12 // spacing))
    assert {day.attributes["overlap"] for day in run.days} == {4 / spacing}
    assert run.plan.days == list(map(str, dates(13)[2 - spacing // 2 :][:12]))
    assert f"Left out {12 - len(held)} stacks" in run.plan.imported.notes[-1]


def test_a_long_stack_may_overlap_its_neighbours_and_no_others():
    for number, day in enumerate(dates(16)[::2]):
        tools.ocloc(CC, AB, day, pulse(0), days=7 if number == 3 else 4)
    kept = Run().sources
    assert len(kept) == 7
    assert all(one.end_s <= other.start_s for one, other in zip(kept, kept[2:], strict=False))


@pytest.mark.parametrize("days", [1, 2, 5])
def test_moving_stacks_that_pass_for_daily_ones_are_refused(days):
    noise = np.random.default_rng(days).normal(size=(20, tools.LAG_S.size))
    for number, day in enumerate(dates(12)):
        stack = noise[number : number + days].mean(axis=0) + 5 * pulse(20)(tools.LAG_S)
        tools.sac_days(CC, AB, day, lambda _, stack=stack: stack)
    run = Run(TEMPLATE)
    assert run.plan.imported.unchecked
    if days == 1:
        check_independent(run.conversion, run.sources)
    else:
        with pytest.raises(NoiseclockError, match=r"share their noise.*stack_days"):
            check_independent(run.conversion, run.sources)


@pytest.mark.parametrize("lag_s", [tools.LAG_S, np.arange(-900, 901) / 5])
def test_a_series_whose_sides_were_averaged_is_refused(lag_s):
    noise = np.random.default_rng(0).normal(size=(3, lag_s.size))
    for day, row in zip(dates(3), noise + noise[:, ::-1], strict=True):
        path = tools.sac_days(CC, AB, day, lambda _, row=row: row, lag_s=lag_s)
    run = Run(TEMPLATE)
    with pytest.raises(NoiseclockError, match="the same at positive and negative lags"):
        check_two_sided(run.conversion, run.sources)
    check_two_sided(run.conversion, run.sources[:1])
    tools.sac(path, AB, pulse(5), lag_s)
    check_two_sided(run.conversion, run.sources)


def test_files_that_differ_only_in_a_wildcard_are_never_mixed():
    def write(name, days, at_s, component):
        for day in days:
            tools.sac(Path(f"cc/A_B_{day}.{name}"), AB, pulse(at_s), kcmpnm=component)

    template = "cc/{first}_{second}_{date}.*"
    write("radial", dates(3)[::2], 30, "RR")
    write("vertical", dates(3), 5, "ZZ")
    run = Run(template)
    assert run.days[0].components == ["ZZ", "RR"]
    for day in run.days:
        assert_shows(day, pulse(5))
    write("narrow", dates(2), 6, "ZZ")
    run = Run(template)
    assert run.days[0].components == ["RR"]
    assert any("tell them apart" in finding.detail for finding in run.plan.findings)


def test_the_days_of_files_that_are_gone_are_removed():
    paths = [tools.sac_days(CC, AB, day, pulse(5)) for day in dates(3)]
    Run(TEMPLATE)
    paths[0].unlink()
    Path("out/2020-01-01.nc").write_text("not imported")
    remove_other_days(Path("out"), Run(TEMPLATE).paths)
    assert sorted(path.stem[3:] for path in Path("out").iterdir()) == [
        "0-01-01",
        "4-01-02",
        "4-01-03",
    ]


def test_the_pair_days_are_those_of_their_version():
    """If this fails as intended, raise the version, so that users' files are imported again."""
    tools.ocloc(CC, AB, dates(1)[0], pulse(17.3))
    day = Run().days[0]
    found = day.lag_s.size, day.values.max(), day.values.argmax(), day.time_s[0] % DAY_S
    assert found == pytest.approx(
        {2: (799, 13.37, 434, 43200)}[METHOD_VERSIONS["import"]], abs=0.02
    )


def test_only_changed_days_are_written_again():
    paths = [tools.sac_days(CC, AB, day, pulse(5)) for day in dates(4)]
    Run(TEMPLATE)
    before = {path.name: path.stat().st_ino for path in Path("out").iterdir()}
    tools.sac(paths[1], AB, pulse(6))
    Path("out/2024-01-03.nc").write_bytes(Path("out/2024-01-03.nc").read_bytes()[:-9])
    tools.sac_days(CC, AB, dates(5)[-1], pulse(5))
    days = Run(TEMPLATE).days
    changed = [p.stem[-1] for p in Path("out").iterdir() if before.get(p.name) != p.stat().st_ino]
    assert sorted(changed) == ["2", "3", "5"]
    assert_shows(days[1], pulse(6))
    assert_shows(Run({"path": TEMPLATE, "sign": "opposite"}).days[0], pulse(-5))


def test_a_bad_file_is_named_and_stops_nothing():
    paths = [tools.sac_days(CC, AB, day, pulse(5)) for day in dates(9)]
    paths[0].write_bytes(paths[0].read_bytes()[:900])
    tools.sac(paths[1], AB, lambda lag_s: lag_s * np.nan)
    tools.sac(paths[3], AB, pulse(5), tools.LAG_S[300:-300])
    tools.sac(paths[5], AB, pulse(5), b=0.0)
    tools.sac(paths[0].with_name("2024-02-31.sac"), AB, pulse(5))
    run = Run(TEMPLATE)
    skipped = [why for day in run.manifest.values() for why in day["skipped"].values()]
    causes = ["cannot be read", "not all numbers", "lags are shorter", "zero lag"]
    assert all(cause in why for cause, why in zip(causes, skipped, strict=True))
    assert sum(day.time_s.size for day in run.days) == 5
    assert any("no date that exists" in finding.detail for finding in run.plan.findings)


def test_a_pair_keeps_to_one_sensor_and_one_filter():
    for number, day in enumerate(dates(5)):
        tools.msnoise_2(CC, AB, day, pulse(5), location="10" if number < 2 else "00")
    Path("cc/OUTPUT/preprocess_1/cc_1/filter_2/_output").mkdir(parents=True)
    run = Run()
    assert run.plan.days == list(map(str, dates(5)[2:]))
    details = " ".join(finding.detail for finding in run.plan.findings)
    assert "it holds XX.A.10 XX.B.10" in details and "another filter" in details


@pytest.mark.parametrize(
    ("correlations", "sections", "message"),
    [
        ("nowhere", {}, "there is no folder nowhere"),
        ("cc", {}, "holds no correlations of MSNoise"),
        ("cc/*/*.sac", {}, "needs the fields {first} and {second}"),
        ("cc/{first}-{station}/*", {}, "{station} is no field"),
        ("cc/{first}-{second}/2024-{date:%m-%d}.sac", {}, "needs a year and a day"),
        ("cc/{first}+{second}/{date}.sac", {}, "no correlation was found"),
        ([TEMPLATE, "cc"], {}, "data.correlations: give one folder or template"),
        ({"path": TEMPLATE, "zero_lag": "middle"}, {}, "zero_lag: give `header`, `centre`"),
        ({"path": TEMPLATE, "zero_lag": -400}, {}, "both sides are needed"),
        (TEMPLATE, {"data": {"start": "2025-01-01"}}, "none lies within"),
        (TEMPLATE, {"data": {"metadata": []}}, "XX.A: it has no coordinates"),
        (TEMPLATE, {"correlate": {"components": "TT"}}, "It has ZZ"),
        (TEMPLATE, {"preprocess": {"band_hz": [1, 3]}}, "data at 2 Hz hold only"),
    ],
)
def test_bad_input_gets_a_message(correlations, sections, message):
    tools.sac_days(CC, AB, dates(1)[0], pulse(5), evla=0.0, evlo=0.0)
    with pytest.raises(NoiseclockError) as caught:
        Run(correlations, **sections)
    assert message in str(caught.value)


@pytest.mark.parametrize("name", ["msnoise 1", "msnoise 2", "noisepy", "noisepy asdf", "ocloc"])
def test_init_recognises_a_tool_and_finds_its_coordinates(name):
    WRITERS[name][0](CC, AB, dates(1)[0], pulse(5))
    if name == "msnoise 1":
        tools.msnoise_database(CC)
    elif name == "ocloc":
        rows = (f"P {n[3:]} True {tools.PLACES[n][0]} {tools.PLACES[n][1]} -9 OBS\n" for n in AB)
        head = "PROJECT\tSENSORCODE needs_correction LATITUDE\tLONGITUDE ELEVATION(m) SENSORTYPE\n"
        (CC / "station_info").write_text(head + "".join(rows))
    elif name == "msnoise 2":
        tools.station_table(CC / "stations.csv")
    assert "Found correlations of" in next(init("cc", "my.yaml"))
    plan = make_plan(load_settings(yaml.safe_load(Path("my.yaml").read_text())))
    assert {n: (s.latitude, s.longitude) for n, s in plan.stations.items()} == {
        name: tools.PLACES[name] for name in AB
    }
    assert plan.imported.band_hz == ((0.1, 0.7) if name == "msnoise 1" else None)


def test_neighbours_are_chosen_among_the_pairs_that_exist():
    places_km = {"A": 0, "B": 1, "C": 3, "D": 50, "E": 51}
    links = [link for link in combinations(places_km, 2) if link != ("C", "D")]
    pairs = [Pair(a, b, places_km[b] - places_km[a], 0, 0, ("ZZ",), 9) for a, b in links]
    chosen = wanted_links(pairs, CorrelateSettings(neighbours=1))
    assert [pair.first + pair.second for pair in chosen] == ["AB", "BC", "CE", "DE"]


def test_the_sign_is_checked_on_the_noise_though_the_arrivals_are_symmetric():
    ours, another_day = (pair_day(AB, number, 60, noise=1) for number in (0, 1))
    ours.attributes["band_hz"] = another_day.attributes["band_hz"] = [0.05, 0.8]
    theirs = replace(ours, values=ours.values + another_day.values)
    assert check_sign(ours, theirs, "").endswith("reversed.")
    assert "confirm" in check_sign(ours, theirs, "")
    late = replace(theirs, values=np.roll(theirs.values, 1, axis=-1))
    assert "lags are +0.5 s off" in check_sign(ours, late, "")
    assert "could not be checked" in check_sign(ours, another_day, "")
    with pytest.raises(NoiseclockError, match="have the other sign"):
        check_sign(ours, replace(theirs, values=theirs.values[..., ::-1]), "")
