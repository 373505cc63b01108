"""Model every clock, and write the clock errors and events."""

from functools import cache, lru_cache

from noiseclock.base.netcdf import read_dataset, write_dataset
from noiseclock.base.text import write_table
from noiseclock.base.times import DAY_S, day_of
from noiseclock.clock import results
from noiseclock.clock.far.compose import on_rough_time, with_rough_clocks
from noiseclock.clock.far.rough import FarResults, read_far
from noiseclock.clock.history import write_histories
from noiseclock.clock.pair.delays import open_record
from noiseclock.clock.pair.stacks import PairRecord
from noiseclock.clock.station.account import Recordings
from noiseclock.clock.station.hours import Gaps, unusual_gaps
from noiseclock.clock.station.model import Verdict, model_network
from noiseclock.clock.station.search import Options, Sources
from noiseclock.clock.timeline import Timeline
from noiseclock.correlation.pair_day import read_substacks
from noiseclock.correlation.station_day import Recording, read_gaps, read_recording
from noiseclock.earthquakes.witnesses import Witnesses
from noiseclock.workflow.job import Job

_OF_DELAYS = (
    "template",
    "reference",
    "type",
    "polarity",
    "phase_rad",
    "hour_strength",
    "hour_quadrature",
    "symmetry_sigma_s",
    "symmetry_firm",
)


def main(job: Job) -> None:
    inversion, timeline = read_dataset(job.input.inversion), Timeline(**job.params.timeline)
    settings = job.params.settings | ({"imported": True} if job.params.imported else {})
    far = read_far(job.params.results)

    def name_of(day: int) -> str:
        return day_of(timeline.start_s + day * DAY_S)

    def record(pair: int) -> PairRecord:
        name, band_hz = str(inversion.pair.data[pair]), tuple(job.params.band_hz)
        return open_record(
            lambda day: read_substacks(far.pair_day(name, name_of(day))), timeline, band_hz
        )

    def path_at(station: str, time_s: float, far: FarResults) -> str | None:
        day = day_of(time_s)
        absent = day in job.params.missing_days[station] and day not in far.days.get(station, ())
        if absent or not timeline.start_s <= time_s < timeline.end_s:
            return None
        return far.station_day(station, day)

    def gaps_of(station: str, far: FarResults = far) -> Gaps:
        @cache
        def on_day(day: int) -> list[tuple[float, float]]:
            start_s = timeline.start_s + day * DAY_S
            path = path_at(station, start_s, far)
            if not path:
                return [(start_s, start_s + DAY_S)]
            # Imported correlations come without station-days, and so without gaps and amplitudes.
            return [] if job.params.imported else read_gaps(path)

        return unusual_gaps(on_day, timeline.start_s)

    recording_in = lru_cache(read_recording)

    def recordings_of(station: str, far: FarResults = far) -> Recordings:
        def at(time_s: float) -> Recording | None:
            path = path_at(station, time_s, far)
            return recording_in(path) if path and not job.params.imported else None

        return at

    def as_stamped(station: str) -> tuple[Gaps, Recordings]:
        stamped = FarResults(far.results)
        return gaps_of(station, stamped), recordings_of(station, stamped)

    sources = Sources(
        record,
        lambda pair: read_dataset(far.delays(str(inversion.pair.data[pair])), _OF_DELAYS),
        [gaps_of(station) for station in inversion.station.data],
        [recordings_of(station) for station in inversion.station.data],
    )
    witnesses, least_s = (
        Witnesses(job.input.earthquakes, **job.params.witnesses),
        settings["min_fault_s"],
    )
    options = Options(**on_rough_time(far, settings), unlocked=witnesses.unlocked)

    def whole(fine: list[Verdict]) -> list[Verdict]:
        return with_rough_clocks(fine, far, as_stamped, timeline, settings)

    def witness(fine: list[Verdict]) -> dict[str, tuple[float, float]]:
        return witnesses.level_shifts(whole(fine), timeline, least_s) if witnesses.paths else {}

    fine, warnings = model_network(inversion, timeline, sources, options, witness)
    table = getattr(job.output, "earthquakes", None)
    verdicts, doubts = witnesses.amended(whole(fine), timeline, least_s, table)
    errors = results.error_dataset(verdicts, timeline, [*doubts, *far.warnings, *warnings])
    write_dataset(errors, job.output.errors, settings)
    results.write_errors(errors, job.output.table)
    write_histories((each.history for each in verdicts), job.output.models, settings)
    write_table(results.event_rows(verdicts), results.EVENT_COLUMNS, job.output.events)
    write_table(results.sync_rows(verdicts), results.SYNC_COLUMNS, job.output.syncs)
