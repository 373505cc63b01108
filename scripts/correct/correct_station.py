"""Write one station's corrected waveforms, its correction files, and the list of both."""

from pathlib import Path

from noiseclock.base.errors import NoiseclockError
from noiseclock.base.files import write_if_changed
from noiseclock.base.text import write_table
from noiseclock.clock.history import read_histories
from noiseclock.correction.applied import applied_before, fingerprint, headers_agree
from noiseclock.correction.fdsn_file import check_coverage, correction_texts, read_correction_files
from noiseclock.correction.ledger import RUN, Ledger
from noiseclock.correction.station import COLUMNS, StationCorrection, manifest_rows, remarks_on
from noiseclock.correction.stationxml import caveats_of, drifts_of
from noiseclock.correction.windows import with_margin
from noiseclock.settings.correct import CorrectSettings
from noiseclock.workflow.job import Job


def main(job: Job) -> str:
    station, spans, given = job.wildcards.station, job.params.spans, job.params.given
    ledger = Ledger(job.params.results, station)
    earlier = applied_before(spans, given, ledger)
    if given:
        history = read_correction_files(station, given)
    else:
        histories = read_histories(job.input.clock[0])
        if station not in histories:
            raise NoiseclockError(f"{job.input.clock[0]} has no clock for {station}.")
        history = with_margin(histories[station])
    applied = bool(given) and (fingerprint(history) in earlier or headers_agree(history, spans))
    if given and not applied:
        check_coverage(history, [(span["start_s"], span["end_s"]) for span in spans])

    settings = CorrectSettings(**job.params.settings)
    own = (job.params.version, job.params.site, job.params.measured)
    correction = StationCorrection(history, spans, settings, ledger, applied, *own)
    correction.update(rewrite=job.params.forced)

    # Correction files that the user has edited in place are inputs now, and stay as they are.
    in_place = any(Path(path).resolve().parent == ledger.notes.resolve() for path in given)
    texts = [] if in_place else correction_texts(history)
    names = [f"{station}.{number}.txt" for number in range(1, len(texts) + 1)]
    if not in_place:
        ledger.keep_notes(names)
    for name, text in zip(names, texts, strict=True):
        write_if_changed(text.encode(), ledger.notes / name)
    marks = sorted(earlier | {fingerprint(history)})
    comments = {"drifts": drifts_of(history), "caveats": caveats_of(history)}
    ledger.put(RUN, {"given": given, "notes": names, "applied": marks} | comments)
    ledger.compact()
    write_table(manifest_rows(ledger), COLUMNS, job.output.manifest)
    return remarks_on(correction)
