"""Real waveforms with faults in them, a whole run on those, and a check of what it corrects."""

import re
import shutil
from dataclasses import dataclass
from functools import partial

import numpy as np
import obspy
import xarray as xr
from pymseed import MS3Record

from noiseclock.base.text import read_table
from noiseclock.base.times import DAY_S, day_of
from noiseclock.simulation.faults import clock_error_s
from noiseclock.simulation.inject import with_faults
from noiseclock.simulation.logger import write_traces
from tests.benchmarks.board.networks import data_section
from tests.benchmarks.board.scoring import WRONG_S, Said
from tests.running import locked, snakemake

# A record of quality Q that is further off than this is wrong.
WRONG_RECORD_S = 0.5
_FILES = {
    "neonor2": "{code}/*.{day:%Y%m%d}.mseed",
    "kansas": "{code}/*/*.{day:%Y.%j}.*.sac",
    "gofar": "*.{code}.*.{day:%Y.%j}.mseed",
}
_CODES = ("network", "station", "location", "channel")
_QUALITY_Q = 3
# So many samples tell where in the raw data a record comes from.
_FINGERPRINT = 12


@dataclass(frozen=True)
class Piece:
    """A trace as it is stamped, and the true time of each of its samples."""

    trace: obspy.Trace
    true_s: np.ndarray

    def between(self, start_s, end_s):
        """The samples within two true times, as a list of one piece or none."""
        first, last = np.searchsorted(self.true_s, [start_s, end_s])
        if first >= last:
            return []
        trace = self.changed(self.trace.data[first:last], first * self.trace.stats.delta).trace
        return [Piece(trace, self.true_s[first:last])]

    def changed(self, samples=None, late_s=0.0, **codes):
        """A copy with other samples, later stamps or other codes."""
        stats = self.trace.stats
        header = {key: stats[key] for key in (*_CODES, "sampling_rate")} | codes
        header["starttime"] = stats.starttime + late_s
        samples = self.trace.data if samples is None else samples.astype(self.trace.data.dtype)
        return Piece(obspy.Trace(samples, header), self.true_s)


def healthy_pieces(name, stations, span, folders):
    """Each station's recordings within a span."""
    pieces = {station: [] for station in stations}
    for station, own in pieces.items():
        for start_s in np.arange(*span, DAY_S):
            pattern = _FILES[name].format(
                code=station.split(".")[1], day=obspy.UTCDateTime(start_s).datetime
            )
            for path in sorted((folders.data / name).glob(pattern)):
                for trace in obspy.read(path):
                    own += Piece(trace, _stamps_s(trace)).between(start_s, start_s + DAY_S)
    return pieces


def between(pieces, start_s=-np.inf, end_s=np.inf):
    return [part for piece in pieces for part in piece.between(start_s, end_s)]


def restarted(pieces, at_s, down_s, change):
    """The logger is down for a time, and `change` says what becomes of each piece after it."""
    return [*between(pieces, end_s=at_s), *map(change, between(pieces, at_s + down_s))]


def resampled(pieces, faults):
    """What a clock with these faults would have recorded."""
    traces = [trace for piece in pieces for trace in with_faults(piece.trace, faults)]
    return [Piece(t, _stamps_s(t) - clock_error_s(faults, _stamps_s(t))) for t in traces]


def run_archive(folder, name, pieces, reference, folders, *targets):
    """Write the pieces of each station under `folder`, and run the workflow on them."""
    raw, draft = folder / "raw", folder / "draft.mseed"
    files = {
        raw / f"{station}.{number}.mseed": piece.trace
        for station, own in pieces.items()
        for number, piece in enumerate(own)
    }
    raw.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        for path in set(raw.iterdir()) - set(files):
            path.unlink()
        # Files that are right already keep their dates, and so their correlations.
        for path, trace in files.items():
            write_traces([trace], draft)
            if not path.exists() or path.read_bytes() != draft.read_bytes():
                draft.replace(path)
        draft.unlink(missing_ok=True)
    data = {"waveforms": "raw", "metadata": _metadata(folder, name, folders)}
    return run_workflow(folder, data, reference, *targets)


def run_again(folder, name, reference, folders):
    """Measure the corrected archive of the run in `folder`."""
    shutil.rmtree(folder / "again", ignore_errors=True)
    corrected = str(folder / "results" / "corrected")
    data = {"waveforms": corrected, "metadata": _metadata(folder, name, folders)}
    return run_workflow(folder / "again", data, reference)


def run_workflow(folder, data, reference, *targets):
    """Run `clocks` and other targets with default settings, and read what was said."""
    return run_config(folder, {"data": data, "clock": {"reference": [reference]}}, *targets)


def run_config(folder, config, *targets):
    folder.mkdir(parents=True, exist_ok=True)
    results = folder / "results"
    with locked(folder):
        snakemake(folder, {"results": "results", **config}, "clocks", *targets, "--nolock", cores=1)
        errors, events, syncs = (
            read_table(results / f"clock_{name}.csv") for name in ("errors", "events", "syncs")
        )
        summary = (results / "summary.txt").read_text()
        sigmas = model_sigmas(results / "clock_models.nc")
    sentences = {name: sentence_of(name, summary) for name in {row["station"] for row in errors}}
    return Said(errors, events, dict(sorted(sentences.items())), sigmas, syncs)


def model_sigmas(path):
    """Each station's sigma in `clock_models.nc`, as a function of stamped time."""
    knots = xr.load_dataset(path)
    times_s = (knots.stamped_time.data - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return {
        str(station): partial(np.interp, xp=times_s[own], fp=knots.sigma_s.data[own])
        for index, station in enumerate(knots.station.data)
        if (own := knots.station_index.data == index).any()
    }


def sentence_of(station, summary):
    """What `summary.txt` says in the lines that a station's name heads."""
    lines = re.findall(r"^\W*([^:\n]+): (.*)$", summary, re.MULTILINE)
    said = [text for head, text in lines if station in re.split(r"[,\s]+", head)]
    if not said:
        raise ValueError(f"the summary has no line for {station}:\n{summary}")
    return "; ".join(said)


def audit(folder, station, pieces):
    """The share of true days that were put right, and the number with wrong records of quality Q.

    Correction leaves the samples as they are, so they show when a record was truly made. A day is
    right if nine tenths of its samples, of any quality, lie within 0.3 s of their true times.
    """
    samples = np.concatenate([piece.trace.data for piece in pieces])
    true_s = np.concatenate([piece.true_s for piece in pieces])
    raw, size, at = samples.tobytes(), samples.itemsize, 0
    right, wrong_days = np.zeros(samples.size, bool), set()
    for path in sorted((folder / "results" / "corrected").rglob(f"{station}.*")):
        for record in MS3Record.from_file(str(path), unpack_data=True):
            head = np.array(record.np_datasamples[:_FINGERPRINT], samples.dtype)
            if np.unique(head).size < _FINGERPRINT / 2:
                continue
            ahead = raw.find(head.tobytes(), at * size)
            at = (ahead if ahead >= 0 else raw.index(head.tobytes())) // size
            miss_s = abs(record.starttime / 1e9 - true_s[at])
            right[at : at + record.numsamples] = miss_s <= WRONG_S
            if miss_s > WRONG_RECORD_S and record.pubversion == _QUALITY_Q:
                wrong_days.add(day_of(true_s[at]))
    # Flat intervals cannot be told apart, and a day with few other samples is no day.
    moving = np.r_[False, np.diff(samples) != 0]
    days = np.unique(true_s[moving] // DAY_S, return_inverse=True)[1]
    counts = np.bincount(days)
    shares = (np.bincount(days, right[moving]) / counts)[counts > 0.05 * counts.max()]
    return float(np.mean(shares >= 0.9)), len(wrong_days)


def _stamps_s(trace):
    return trace.stats.starttime.timestamp + trace.times()


def _metadata(folder, name, folders):
    """Kansas has its positions in SAC headers, which miniSEED cannot hold."""
    if given := data_section(name, folders).get("metadata"):
        return given
    text = "network,station,latitude,longitude\n"
    for station in sorted((folders.data / name).iterdir()):
        for path in sorted(station.rglob("*.sac"))[:1]:
            stats = obspy.read(path, headonly=True)[0].stats
            text += f"{stats.network},{stats.station},{stats.sac.stla},{stats.sac.stlo}\n"
    table = folder / "stations.csv"
    if not table.exists():
        table.write_text(text)
    return str(table)
