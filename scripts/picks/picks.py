"""Write corrected copies of files of picks, and a table of what was done to each pick."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from noiseclock.base.errors import NoiseclockError, counted
from noiseclock.base.files import write_if_changed
from noiseclock.base.netcdf import read_dataset
from noiseclock.base.text import write_table
from noiseclock.base.times import iso_time
from noiseclock.clock.wording import listed
from noiseclock.correction.applied import applied_before, fingerprint, headers_agree
from noiseclock.correction.fdsn_file import read_correction_files
from noiseclock.correction.ledger import Ledger
from noiseclock.correction.pick_files import keep_copies, read_picks
from noiseclock.correction.picks import StationClock, corrections_of, measured_clocks
from noiseclock.settings.correct import PicksSettings
from noiseclock.workflow.job import Job

COLUMNS = (
    *("file", "line", "station", "stamped_time"),
    *("correction_s", "sigma_s", "reason", "level_sigma_s"),
)

_MOST_FILES_NAMED = 10


def main(job: Job) -> str:
    folder, settings = Path(job.params.results, "picks"), PicksSettings(**job.params.settings)
    files, failures = {}, {}
    for name, path in job.params.names.items():
        try:
            files[name] = read_picks(path, settings)
        except NoiseclockError as error:
            failures[name] = str(error)
    keep_copies(str(folder), list(files))
    said = [f"Cannot use {job.params.names[name]}: {cause}." for name, cause in failures.items()]
    if len(said) > _MOST_FILES_NAMED:
        said[_MOST_FILES_NAMED:] = [f"{len(said)} files cannot be used in all."]
    if not files:
        raise NoiseclockError("\n".join(said))

    every_pick = [pick for file in files.values() for pick in file.picks]
    clocks, level_sigmas_s, uncertain = dict(_clocks(job)), _level_sigmas_s(job), Counter[str]()
    found = iter(corrections_of(every_pick, clocks))
    rows: list[dict[str, Any]] = []
    for name, file in files.items():
        corrections = [next(found) for _ in file.picks]
        write_if_changed(file.corrected(each.value_s for each in corrections), folder / name)
        for pick, (value_s, sigma_s, reason, own) in zip(file.picks, corrections, strict=True):
            station = ".".join(filter(None, (pick.network, pick.station)))
            time = None if math.isnan(pick.stamped_s) else iso_time(pick.stamped_s, 4)
            if own and sigma_s > clocks[own].history.max_sigma_s:
                uncertain[own] += 1
            values = name, pick.line, station, time, value_s, round(sigma_s, 4), reason
            rows.append(dict(zip(COLUMNS, (*values, level_sigmas_s.get(own)), strict=True)))
    unread = [{"file": name, "reason": f"no copy, as {cause}"} for name, cause in failures.items()]
    write_table(unread + rows, COLUMNS, job.output.table)
    if uncertain:
        said.append(
            f"The correction of {counted(uncertain.total(), 'pick')} at "
            f"{listed(sorted(uncertain))} is more uncertain than clock.max_sigma_s."
        )
    if assumed := sorted(name for name in uncertain if clocks[name].history.assumed_sigma_s):
        said.append(f"The constant error of {listed(assumed)} is only assumed.")
    closing = f"The copies are in {folder}, and {job.output.table} lists every pick."
    return "\n".join([*_tally(rows, len(files)), *said, closing])


def _clocks(job: Job) -> Iterator[tuple[str, StationClock]]:
    """The clocks that the target `correct` goes by."""
    results = job.params.results
    if job.input.clock:
        yield from measured_clocks(Path(job.input.clock[0]), job.params.spans).items()
    for name, paths in job.params.given.items():
        history, spans = read_correction_files(name, paths), job.params.spans[name]
        earlier = applied_before(spans, paths, Ledger(results, name))
        applied = fingerprint(history) in earlier or headers_agree(history, spans)
        yield name, StationClock(history, spans=spans, applied=applied)


def _level_sigmas_s(job: Job) -> dict[str, float]:
    if not job.input.errors:
        return {}
    sigmas_s = read_dataset(job.input.errors[0]).level_sigma_s.round(4)
    return dict(zip(sigmas_s.station.data.tolist(), sigmas_s.data.tolist(), strict=True))


def _tally(rows: list[dict[str, Any]], files: int) -> Iterator[str]:
    moved = Counter(bool(row["correction_s"]) for row in rows if not row["reason"])
    yield (
        f"Of {counted(len(rows), 'pick')} in {counted(files, 'file')}, {moved[True]:,} moved, and "
        f"{moved[False]:,} needed no correction."
    )
    for reason, count in Counter(row["reason"] for row in rows if row["reason"]).most_common():
        stations = sorted({row["station"] or "?" for row in rows if row["reason"] == reason})
        yield f"  {count:,} stayed at {listed(stations)}: {reason}."
