"""The networks of the scoreboard, and the cache of their correlations."""

import json
import shutil
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations
from pathlib import Path

import numpy as np

from noiseclock.base.files import write_text
from noiseclock.base.times import DAY_S, HOUR_S, day_start_s
from noiseclock.correlation.pair_day import read_substacks
from noiseclock.correlation.station_day import read_gaps
from noiseclock.simulation.faults import clock_error_s, polarity
from noiseclock.simulation.layout import recorded
from tests.benchmarks.fault_scenarios import HEALTHY, LARGEST_ERROR_S, SEAFLOOR
from tests.clock.chain import run_chain, with_faults
from tests.running import DATA, ROOT, locked, snakemake

# Seeds from here on are kept out of tuning, and their simulated networks have noise of their own.
FIRST_UNSEEN = 5000
REAL = {
    "neonor2": {"waveforms": "neonor2", "metadata": "neonor2/*/*.pz", "end": "2015-11-16"},
    "kansas": {"waveforms": "kansas"},
    "gofar": {"waveforms": "gofar/*.mseed", "metadata": "gofar/*.csv"},
    "geoscope": {"waveforms": "geoscope"},
    "california": {"waveforms": "california", "metadata": "california"},
}
SIMULATED = {
    "crust": {"stations": 5, "days": 40, "size_km": 140},
    "seafloor": {"stations": 4, "days": 24, **SEAFLOOR},
    "four components": {"stations": 3, "days": 14, "components": "Z12P", **SEAFLOOR},
    "one-sided": {"stations": 4, "days": 16, "directionality": 1.0, "scattering": 0.05},
    "weak": {"stations": 4, "days": 24, "size_km": 160, "local_noise": 2.0},
    "cruise": {"stations": 6, "days": 60, "rate_hz": 1, **SEAFLOOR},
    "dense": {"stations": 6, "days": 10, "size_km": 0.25, "medium": "soil"}
    | {"rate_hz": 25, "band_hz": [1, 11]},
    "long": {"stations": 5, "days": 110, "rate_hz": 1},
}
# California's other stations lie 200 to 900 km from these, or record only for its last 12 days.
CALIFORNIA_CORE, CALIFORNIA_CORE_START = ("TA.BNLO", "TA.Q04C", "TA.R04C", "TA.S05C"), "2005-04-21"
UNDER_WATER = ("gofar", "seafloor", "four components", "cruise")
# Healthy networks are correlated this far beyond the default lags, so that a fault shifts noise
# into the lags that are kept, and not zeros.
SPARE_LAG_S = LARGEST_ERROR_S + 20
DEFAULT_SEARCH_S = 660.0
# These get small faults or none, and so need fewer spare lags.
_SPARE_S = {"geoscope": 0, "cruise": 20, "dense": 2, "long": 0}
_SECTIONS = {
    "dense": {"preprocess": {"rate_hz": 25, "band_hz": [2, 10]}, "clock": {"max_error_s": 5}}
}


@dataclass(frozen=True)
class Folders:
    """Where correlations are kept, and where the real recordings are."""

    cache: Path = ROOT / "results" / "scoreboard"
    data: Path = DATA


@dataclass(frozen=True)
class Record:
    """Some days of some stations: what `run_chain` takes."""

    correlations: dict
    gaps: dict
    span: tuple[float, float]
    band_hz: tuple[float, float]
    free: tuple = ()

    def run(self, reference=None, **known):
        """`known` may hold `syncs` and `breaks`. A reference is trusted even under water."""
        named = [reference] if reference else []
        free = [name for name in self.free if name != reference]
        given = {"band_hz": self.band_hz, "gaps": self.gaps, "free": free}
        return run_chain(self.correlations, named, **given, **known)


class Network:
    """The pair-days and the gaps that one run of the workflow left in the cache."""

    def __init__(self, folder, under_water=False):
        self.results, self.under_water = folder / "results", under_water
        contents = json.loads((folder / "contents.json").read_text())
        self.days, self.gaps = contents["days"], contents["gaps"]
        self.spare_s, self.stations = contents["spare_s"], sorted(self.gaps)

    @cached_property
    def healthy(self):
        return list(HEALTHY) if set(HEALTHY) < set(self.stations) else self.stations

    def span(self, first=0, count=None):
        days = self.days[first:][:count]
        return day_start_s(days[0]), day_start_s(days[-1]) + DAY_S

    def record(self, faults=None, span=None):
        """The stations that `faults` names, with those faults put in. By default all, as is."""
        faults, span = faults or dict.fromkeys(self.stations, ()), span or self.span()
        days = [day for day in self.days if span[0] <= day_start_s(day) < span[1]]
        correlations = {
            pair: [self._pair_day(pair, day, faults) for day in days]
            for pair in combinations(sorted(faults), 2)
        }
        gaps = {name: with_gaps(self.gaps[name], own, span) for name, own in faults.items()}
        band_hz = next(iter(correlations.values()))[0].attributes["band_hz"]
        free = tuple(faults) if self.under_water else ()
        return Record(correlations, gaps, span, tuple(map(float, band_hz)), free)

    def _pair_day(self, pair, day, faults):
        hours = read_substacks(self.results / "correlations" / "_".join(pair) / f"{day}.nc")
        reach_s = hours.lag_s[-1] - self.spare_s
        if hours.time_s.size and any(faults[name] for name in pair):
            hours = _with_faults(hours, pair, faults, reach_s)
        return _cut(hours, reach_s)


def with_gaps(gaps_s, faults, span):
    """A station's own gaps, joined with those that its faults make."""
    edges_s = [span[0], *np.ravel(recorded(faults, *span)), span[1]]
    joined = []
    for start_s, end_s in sorted([*map(tuple, gaps_s), *map(tuple, np.reshape(edges_s, (-1, 2)))]):
        if joined and start_s <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], end_s)
        elif start_s < end_s:
            joined.append((start_s, end_s))
    return joined


def _with_faults(hours, pair, faults, reach_s):
    """Each hour takes the error, the sign and the presence of data that its centre has."""
    times_s = hours.time_s
    errors = {name: clock_error_s(faults[name], times_s) for name in pair}
    signs, present = {}, {}
    for name in pair:
        own = faults[name]
        signs[name] = np.array([polarity(own, "Z", time_s) for time_s in times_s])
        kept = [recorded(own, time_s - HOUR_S / 2, time_s + HOUR_S / 2) for time_s in times_s]
        present[name] = np.array([sum(b - a for a, b in parts) > HOUR_S / 2 for parts in kept])
    needed_s = reach_s + np.abs(errors[pair[1]] - errors[pair[0]]).max() + 20
    given = [{name: lambda t, v=v: v for name, v in x.items()} for x in (errors, signs, present)]
    return with_faults({pair: [_cut(hours, needed_s)]}, *given)[pair][0]


def _cut(hours, reach_s):
    """The lags within a reach. As in the workflow, a day without data has no hours."""
    lags = np.flatnonzero(np.abs(hours.lag_s) <= reach_s + 1e-6)
    lags, rows = slice(lags[0], lags[-1] + 1), slice(None if hours.coverage.any() else 0)
    return replace(
        hours,
        lag_s=hours.lag_s[lags],
        time_s=hours.time_s[rows],
        values=np.ascontiguousarray(hours.values[:, rows, lags]),
        coverage=hours.coverage[:, rows],
    )


def data_section(name, folders):
    """The `data` section of a real network's config."""
    return {
        key: value if key == "end" else str(folders.data.resolve() / value)
        for key, value in REAL[name].items()
    }


@lru_cache
def healthy_network(name, folders, unseen=False):
    """A network of `REAL` or `SIMULATED`. A real one keeps its station-days too.

    An `unseen` simulation has other places, scatterers and storms than the one for tuning.
    """
    spare_s, folder = _SPARE_S.get(name, SPARE_LAG_S), name.replace(" ", "_")
    if name in REAL:
        source = {"data": data_section(name, folders)}
    else:
        seed = (FIRST_UNSEEN if unseen else 100) + list(SIMULATED).index(name)
        source, folder = (
            {"simulate": {"seed": seed, **SIMULATED[name]}},
            folder + "_unseen" * unseen,
        )
    config = {"results": "results", "clock": {"max_error_s": DEFAULT_SEARCH_S + spare_s}}
    config |= source | _SECTIONS.get(name, {})
    recipe, kept = repr(source.get("simulate")), name in REAL
    return cached_network(
        folders.cache / folder, recipe, lambda: config, spare_s, kept, name in UNDER_WATER
    )


def dealt_network(names, seed, folders):
    """The name and the network that a seed is dealt. Of California it is the core alone."""
    name = names[seed % len(names)]
    network = healthy_network(name, folders, name in SIMULATED and seed >= FIRST_UNSEEN)
    if name == "california":
        network = copy(network)
        network.stations = network.healthy = list(CALIFORNIA_CORE)
        network.days = [day for day in network.days if day >= CALIFORNIA_CORE_START]
    return name, network


def cached_network(folder, recipe, make_config, spare_s=0, keep_stations=False, under_water=False):
    """Correlate with the workflow, unless `folder` holds the result of the same recipe."""
    folder.mkdir(parents=True, exist_ok=True)
    contents, results = folder / "contents.json", folder / "results"
    with locked(folder):
        if not contents.exists() or json.loads(contents.read_text())["recipe"] != recipe:
            shutil.rmtree(results, ignore_errors=True)
            snakemake(folder, make_config(), "correlations", "--nolock", cores=1)
            days = sorted({path.stem for path in results.glob("correlations/*/*.nc")})
            gaps = {
                station.name: [gap for day in days for gap in _gaps_on(station, day)]
                for station in (results / "stations").iterdir()
            }
            found = {"recipe": recipe, "days": days, "gaps": gaps, "spare_s": spare_s}
            write_text(json.dumps(found), contents)
            spent = [folder / "archive", folder / ".snakemake", results / "simulated"]
            for each in spent if keep_stations else [*spent, results / "stations"]:
                shutil.rmtree(each, ignore_errors=True)
            (folder / "archive.json").unlink(missing_ok=True)
    return Network(folder, under_water)


def _gaps_on(station, day):
    path = station / f"{day}.nc"
    return read_gaps(path) if path.exists() else [(day_start_s(day), day_start_s(day) + DAY_S)]
