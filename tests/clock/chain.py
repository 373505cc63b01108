"""The three clock steps in one process, on correlations into which faults can be put."""

from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.fft import next_fast_len

from noiseclock.base.text import read_table, write_table
from noiseclock.base.times import DAY_S
from noiseclock.clock import results as tables
from noiseclock.clock.network import gather, invert_network
from noiseclock.clock.pair.delays import open_record
from noiseclock.clock.pair.nights import measure_record
from noiseclock.clock.station.hours import unusual_gaps
from noiseclock.clock.station.model import model_network
from noiseclock.clock.station.search import Options, Sources
from noiseclock.clock.timeline import Timeline
from noiseclock.clock.wording import read_accounts
from noiseclock.correlation.pair_day import read_substacks
from noiseclock.settings.clocks import MeasureSettings
from noiseclock.workflow.parameters import free_clocks, usual_max_sigma_s

BAND_HZ = (0.05, 0.8)
HEALTHY = ["2D.N2ST", "2D.N2TV", "2D.NBB14"]


@dataclass
class Outcome:
    verdicts: dict
    warnings: list
    days: np.ndarray
    delays: list
    timeline: Timeline

    def errors(self, station):
        return self.verdicts[station].rows.clock_error_s

    def status(self, station):
        return self.verdicts[station].rows.status

    def events(self, station):
        return self.verdicts[station].events

    def kinds(self):
        """The kinds of event of each station that has any."""
        kinds = {name: [e.kind for e in each.events] for name, each in self.verdicts.items()}
        return {name: found for name, found in kinds.items() if found}

    def tables(self):
        """The rows of `clock_errors.csv` and of `clock_events.csv`, as they are read back."""
        verdicts = list(self.verdicts.values())
        with TemporaryDirectory() as folder:
            errors, events = Path(folder) / "errors.csv", Path(folder) / "events.csv"
            tables.write_errors(tables.error_dataset(verdicts, self.timeline, []), errors)
            write_table(tables.event_rows(verdicts), tables.EVENT_COLUMNS, events)
            return read_table(errors), read_table(events)

    def syncs(self):
        """The rows of `clock_syncs.csv`, as they are read back."""
        rows = tables.sync_rows(list(self.verdicts.values()))
        with TemporaryDirectory() as folder:
            write_table(rows, tables.SYNC_COLUMNS, Path(folder) / "syncs.csv")
            return read_table(Path(folder) / "syncs.csv")

    def sentence(self, station):
        """What the summary says of a station."""
        return self.account(station).verdict

    def account(self, station):
        errors = tables.error_dataset([self.verdicts[station]], self.timeline, [])
        return read_accounts(errors, tables.event_rows([self.verdicts[station]]))[0]

    def reasons(self, station):
        return self.verdicts[station].rows.reason


def read_correlations(results, stations, days=slice(None)):
    """The pair-days of a run, by pair of stations."""
    return {
        (a, b): [
            read_substacks(path)
            for path in sorted((results / "correlations" / f"{a}_{b}").glob("*.nc"))[days]
        ]
        for a, b in combinations(sorted(stations), 2)
    }


def with_faults(correlations, errors=None, signs=None, present=None):
    """Faults are functions of the time in days, by station; `present` may also be by pair."""
    return {
        pair: [with_faults_on(day, pair, n, errors, signs, present) for n, day in enumerate(days)]
        for pair, days in correlations.items()
    }


def with_faults_on(day, pair, number, errors=None, signs=None, present=None):
    """A clock error delays each hour's correlation by e_second - e_first."""
    t = number + day.time_s % DAY_S / DAY_S

    def values_of(given, keys, usual):
        return np.array([(given or {}).get(key, lambda t: usual)(t) + 0 * t for key in keys])

    delay_s = np.diff(values_of(errors, pair, 0), axis=0)[0]
    there = values_of(present, [*pair, pair], 1).prod(axis=0)
    values, size = day.values, next_fast_len(2 * day.lag_s.size)
    if delay_s.any():
        frequency_hz = np.fft.rfftfreq(size, day.lag_s[1] - day.lag_s[0])
        ramp = np.exp(-2j * np.pi * frequency_hz * delay_s[:, None])
        values = np.fft.irfft(np.fft.rfft(values, size) * ramp, size)[..., : day.lag_s.size]
    values = values * (values_of(signs, pair, 1).prod(axis=0) * there)[:, None]
    return replace(day, values=values.astype("f4"), coverage=(day.coverage * there).astype("f4"))


def run_chain(
    correlations,
    reference=(),
    measure=None,
    band_hz=BAND_HZ,
    gaps=None,
    recordings=None,
    free=(),
    **options,
):
    """`gaps` holds, by station, the start and end in POSIX seconds of each time without data."""
    settings = MeasureSettings(**(measure or {}))
    stations = sorted({name for pair in correlations for name in pair})
    start_s, count = next(
        ((day.time_s[0] // DAY_S - number) * DAY_S, len(days))
        for days in correlations.values()
        for number, day in enumerate(days)
        if day.time_s.size
    )
    timeline = Timeline(start_s, start_s + count * DAY_S, (settings.stack_hours or 24) * 3600.0)
    records = [open_record(days.__getitem__, timeline, band_hz) for days in correlations.values()]
    delays = [measure_record(record, settings) for record in records]
    period_s, least_s = 1 / band_hz[1], 0.16 / band_hz[1]
    plain = settings.method == "toolbox"
    free, reference = free_clocks(free, options.get("syncs", {}), reference)
    inversion = invert_network(
        gather(delays, stations), timeline, reference, period_s, least_s, plain, free
    )
    unrecorded = [_gaps_of(gaps[name], timeline) if gaps else lambda *span: [] for name in stations]
    recorded = [(recordings or {}).get(name, lambda _: None) for name in stations]
    sources = Sources(records.__getitem__, delays.__getitem__, unrecorded, recorded)
    options = Options(least_s, 660.0, usual_max_sigma_s(period_s), plain, free=free, **options)
    verdicts, warnings = model_network(inversion, timeline, sources, options)
    days = (timeline.centres_s - start_s) / DAY_S
    return Outcome(dict(zip(stations, verdicts, strict=True)), warnings, days, delays, timeline)


def _gaps_of(gaps_s, timeline):
    """A station's gaps as the workflow finds them: day by day, with nothing outside the record."""

    def on_day(day):
        start_s = timeline.start_s + day * DAY_S
        end_s = start_s + DAY_S
        if not timeline.start_s <= start_s < timeline.end_s:
            return [(start_s, end_s)]
        clipped = [(max(first, start_s), min(last, end_s)) for first, last in sorted(gaps_s)]
        return [(first, last) for first, last in clipped if first < last]

    return unusual_gaps(on_day, timeline.start_s)
